"""What a solver returns, whatever its method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from sojourn.engine.distributions.core import Distribution

Figure = float | Distribution | None
"""`None` is a figure that does not exist or cannot be computed; a problem says why."""

Path = tuple[str, ...]
"""The element's id and the figure's name, such as ("out", "sources", "in", "sojourn_time")."""

SYSTEM = "system"


@dataclass(frozen=True)
class Problem:
    """Something the planner must know. After an error, some figures are missing; after a warning, none is."""

    element: str | None
    severity: Literal["error", "warning"]
    message: str


@dataclass(frozen=True)
class Solution:
    method: str
    figures: Mapping[Path, Figure]
    approximate: frozenset[Path]
    problems: tuple[Problem, ...]
    flows: Mapping[int, float] = field(default_factory=dict)
    """Units per time on each connection, by its index in the model, where that is known."""
    bottleneck: str | None = None
    seconds: float = 0.0

    def distribution(self, *path: str) -> Distribution | None:
        figure = self.figures.get(path)
        return figure if isinstance(figure, Distribution) else None

    def number(self, *path: str) -> float | None:
        figure = self.figures.get(path)
        return None if isinstance(figure, Distribution) else figure
