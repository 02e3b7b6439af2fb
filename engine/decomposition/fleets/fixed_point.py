"""Fits the weights of a product form to the shares in which items must be taken."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from sojourn.engine.distributions.core import Array

_Found = TypeVar("_Found")

_MEMORY = 8
_LONGEST_STEP = 1.0
_DAMPING = 0.7
_SETBACK = 2.0
"""A residual that is so many times the least so far is a setback."""
_RIDGE = 1e-8


def find_root(
    residual: Callable[[Array], tuple[Array, _Found]],
    start: Array,
    importance: Array,
    tolerance: float,
    most_steps: int,
) -> tuple[_Found, float]:
    """Iterates x ← x + residual(x). Gives what else `residual` found at the best point, and the residual's size.

    That size is the root of the sum of squares, each weighted by its `importance`. The iteration is sped up by
    Anderson's standard method: each step starts from the combination of the latest points whose residuals, combined
    alike, are least. After a setback it forgets them, and goes on from the best point with shorter steps.
    """
    scale = np.sqrt(importance)
    points: list[Array] = []
    residuals: list[Array] = []
    point, damping = start, _DAMPING
    missing, best_found = residual(point)
    size = least = float(np.linalg.norm(scale * missing))
    best = point, missing
    for _ in range(most_steps):
        if least < tolerance:
            break
        if not size < _SETBACK * least:
            point, missing = best
            damping /= 2 if len(points) < _MEMORY / 2 else 1
            points, residuals = [], []
        points, residuals = [*points[-_MEMORY:], point], [*residuals[-_MEMORY:], missing]
        step = damping * missing
        if len(points) > 1:
            moves, changes = np.diff(points, axis=0), np.diff(residuals, axis=0)
            shares = np.linalg.lstsq((changes * scale).T, missing * scale, rcond=_RIDGE)[0]
            step -= shares @ (moves + damping * changes)
        point = point + step * min(1.0, _LONGEST_STEP / np.abs(step).max(initial=_RIDGE))
        missing, found = residual(point)
        size = float(np.linalg.norm(scale * missing))
        if size < least:
            best, best_found, least = (point, missing), found, size
    return best_found, least
