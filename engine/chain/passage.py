"""The time until a chain first leaves a set of states."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import gammaln

from sojourn.engine.distributions.algebra import add, join
from sojourn.engine.distributions.build import assemble, discrete, exponential
from sojourn.engine.distributions.core import Array, Distribution, tail_sums

_REST = 1e-6
_MOST_TICKS, _MOST_WORK = 40_000, 2e9
"""A chain with both very fast and very slow times needs many ticks; a large one, much work for each."""


class Passage:
    """By uniformisation: the chain moves at the ticks of a Poisson clock, or at each time step."""

    def __init__(self, origins: Any, targets: Any, rates: Array, totals: Array, step: float | None) -> None:
        """The transitions are those within the set; `totals` also count those that leave it."""
        self._step = step
        # A clock a little faster than the fastest state keeps the ticking chain from being periodic.
        self._pace = 1 / step if step else 1.02 * float(totals.max(initial=1e-300))
        own = np.arange(totals.size, dtype=np.int32)
        entries = np.append(rates, self._pace - totals) / self._pace
        self._moves = sparse.csr_array(
            (entries, (np.append(targets, own), np.append(origins, own))), shape=(own.size,) * 2
        )

    def times(self, start: Array, ends: Array, at_once: Array) -> list[Distribution] | None:
        """For each row of `ends`, which are rates of leaving, the part of the flow `start` that leaves that way.

        `at_once` is the further flow that takes no time. Returns `None` if it would take too long to compute.
        """
        ended: list[Array] = []
        mass, ratios = [float(start.sum())], [0.0]
        state, is_geometric = start, False
        while mass[-1] > 0 and not is_geometric:
            if len(ended) > min(_MOST_TICKS, _MOST_WORK / max(self._moves.nnz, 1)):
                return None
            for _ in range(16):
                ended.append(ends @ state)
                previous, state = state, self._moves @ state
            mass.append(float(state.sum()))
            ratios.append(mass[-1] / float(previous.sum()) if mass[-1] else 0.0)
            # Once the shape no longer changes, or hardly anything is left, the rest is a geometric tail.
            change = float(np.abs(state - ratios[-1] * previous).sum())
            is_geometric = 0 < ratios[-1] < 1 and change < _REST * mass[0] * (1 - ratios[-1])
            if mass[-1] < 1e-3 * _REST * mass[0]:
                break
        ticks = np.array(ended).reshape(len(ended), at_once.size) / self._pace
        ratio = ratios[-1] if is_geometric else 0.0
        return [self._in_time(own, ratio, float(instant)) for own, instant in zip(ticks.T, at_once, strict=True)]

    def _in_time(self, ticks: Array, ratio: float, at_once: float) -> Distribution:
        """`ticks[k]` ends at tick k + 1; after the last, each is `ratio` times the one before."""
        rest = float(ticks[-1] * ratio / (1 - ratio) / ticks.sum()) if ratio and ticks[-1] > 0 else 0.0
        further = math.log(1e-10 / rest) / math.log(ratio) if rest > 1e-10 else 0.0
        if self._step or further < 1000:
            ticks, rest = np.append(ticks, ticks[-1:] * ratio ** np.arange(1, min(further, 1e6))), 0.0
        if self._step or not ticks.any():
            return discrete((self._step or 1) * np.arange(ticks.size + 1), np.append(at_once, ticks))
        parts = [discrete([0.0], [at_once]), self._erlangs(ticks)]
        if rest:
            tail = self._erlangs(np.append(np.zeros(ticks.size - 1), ticks[-1] * ratio / (1 - ratio)))
            parts += [add(tail, exponential(1 / (self._pace * (1 - ratio))))] if tail.total else []
        return join(parts)

    def _erlangs(self, ticks: Array) -> Distribution:
        total, first = float(ticks.sum()), int(np.flatnonzero(ticks)[0])
        size = 128 * math.ceil(ticks.size / 128)
        low, times, counts, chances = _poisson(first - first % 64, size)
        survival = np.einsum("ij,ij->i", chances, tail_sums(np.append(ticks, np.zeros(size - ticks.size))).take(counts))
        masses = -np.diff(np.minimum.accumulate(np.concatenate([[total], survival[:-1], [0.0]])))
        mean = float((np.arange(1, ticks.size + 1) * ticks).sum())
        return assemble(Distribution(), np.append(low, times) / self._pace, masses, mean / self._pace)


@lru_cache(maxsize=8)
def _poisson(first: int, size: int) -> tuple[float, Array, NDArray[np.intp], Array]:
    """Times that cover `first` to `size` ticks, and for each the likely numbers of ticks by then with their chances."""
    low, high = max(first - 7 * math.sqrt(first), 0.0), size + 7 * math.sqrt(size) + 18
    times = low + (high - low) * np.linspace(0, 1, 600)[1:] ** (1.3 if low else 2.4)
    width = min(int(14 * math.sqrt(high)) + 20, size)
    counts = np.clip(times - 7 * np.sqrt(times) - 2, 0, size - width).astype(np.intp)[:, None] + np.arange(width)
    logs = counts * np.log(times)[:, None] - times[:, None] - gammaln(np.arange(size) + 1)[counts]
    return low, times, counts, np.exp(np.maximum(logs, -60))
