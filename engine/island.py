"""Elements that form a system of their own, with its own mathematics, which no stream of units enters or leaves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

Numbers = Mapping[tuple[str, ...], float]
"""Figures by path. Those under the id "system" are the island's share of the totals."""


class IslandError(Exception):
    """`text` is the predicate of a sentence about the element."""

    def __init__(self, element: str, text: str) -> None:
        super().__init__(element, text)
        self.element, self.text = element, text


class Run(Protocol):
    """One replication of a simulation."""

    units: int

    def advance(self, events: int) -> None: ...

    def forget(self) -> None:
        """Starts counting anew from the present state."""

    def figures(self) -> Numbers: ...


class Island(Protocol):
    @property
    def warm_up(self) -> int:
        """Events after which the start no longer shows."""

    def analyse(self) -> tuple[Numbers, frozenset[tuple[str, ...]]]:
        """The figures, and those of them that are exact. May raise `NotCoveredError`."""

    def replication(self, rng: np.random.Generator) -> Run: ...


class Part:
    """What one element contributes."""

    @classmethod
    def island(cls, parts: Mapping[str, Part], links: Sequence[tuple[str, str]]) -> Island:
        """Puts connected parts together. May raise `IslandError`."""
        raise NotImplementedError
