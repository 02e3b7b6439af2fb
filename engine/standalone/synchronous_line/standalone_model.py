"""Picks the method for a synchronous line: its exact chain, its decomposition, or its simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.engine.messages import Message
from sojourn.engine.network.graph import Network
from sojourn.engine.network.standalone_part import StandaloneRun
from sojourn.engine.results import Figure, NotCoveredError, Path, Solution
from sojourn.engine.standalone.synchronous_line.chain import LineChain
from sojourn.engine.standalone.synchronous_line.decomposition import decompose_line
from sojourn.engine.standalone.synchronous_line.drawing import LineDrawing
from sojourn.engine.standalone.synchronous_line.figures import LineFigures

_QUICK_TRANSITIONS = 7e5
"""Up to so many, "auto" prefers the exact chain. Five machines with five places between them are within it."""
_WORTHWHILE_TRANSITIONS = 3e6
"""The same where the decomposition is weak, as on a ring, or does not apply."""
_WHOLE_RING_TRANSITIONS = 7e5
"""The decomposition does not cut up a ring with so few. Its buffers are tied too closely for two-machine lines."""
_WHOLE_LINE_LEVELS = 200
_MOST_TRANSITIONS = 2e7
"""For "exact"."""
_WARM_UP_REPAIRS = 50
_WARM_UP_PER_PLACE = 20
_MOST_WARM_UP = 1e6
"""In cycles."""
_ROUGH_RING = Message("uncertain_clocked_ring", "{element} is on a clocked ring, where the decomposition is rough.")
_UNLIKE_REPAIR_RATIO = 4
_UNLIKE_REPAIRS = Message(
    "uncertain_unlike_repairs",
    "{element} has far longer repairs than others on its line, so lead times are less certain than usual.",
)


class SynchronousLineModel:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._drawing = LineDrawing(network)
        self._line = self._drawing.line
        self._figures = LineFigures(network, self._drawing)

    @property
    def warm_up(self) -> int:
        """Time for many repairs, to fill the buffers, and for their levels to wander from end to end.

        A level moves by about the length of a breakdown for each one that happens, so with a variance of the order of
        p / r² per cycle.
        """
        line = self._line
        variance = max(failure / repair**2 for failure, repair in zip(line.failures, line.repairs, strict=True))
        places = sum(buffer.places for buffer in line.gaps)
        wandering = places**2 / variance if variance else 0
        return int(min(_WARM_UP_REPAIRS / min(line.repairs) + _WARM_UP_PER_PLACE * places + wandering, _MOST_WARM_UP))

    def analyse(self, method: str, cancelled: Callable[[], bool]) -> Solution:
        if method == "exact":
            return self._solve_exactly(_MOST_TRANSITIONS, cancelled)
        if method != "auto":
            if self._line.loops or self._is_quicker_whole:
                with suppress(NotCoveredError):
                    return replace(self._solve_exactly(_WHOLE_RING_TRANSITIONS, cancelled), method="decomposition")
            return self._decompose(cancelled)
        with suppress(NotCoveredError):
            return self._solve_exactly(_WORTHWHILE_TRANSITIONS if self._line.loops else _QUICK_TRANSITIONS, cancelled)
        with suppress(NotCoveredError):
            return self._decompose(cancelled)
        return self._solve_exactly(_WORTHWHILE_TRANSITIONS, cancelled)

    @property
    def _is_quicker_whole(self) -> bool:
        """The lead times of a decomposed line need chains of three machines, so a short line gains nothing by it."""
        line = self._line
        return len(line.failures) == 3 and math.prod(buffer.places + 1 for buffer in line.gaps) <= _WHOLE_LINE_LEVELS

    def _solve_exactly(self, most_transitions: float, cancelled: Callable[[], bool]) -> Solution:
        behaviour = LineChain(self._line, most_transitions, cancelled).behaviour(self._figures.ways)
        return Solution("exact", self._figures.read(behaviour), frozenset(), (), states=behaviour.states)

    def _decompose(self, cancelled: Callable[[], bool]) -> Solution:
        figures = self._figures.read(decompose_line(self._line, self._figures.ways, cancelled))
        # With one buffer, the decomposition is the line itself.
        is_exact = len(self._line.gaps) < 2
        approximate = [] if is_exact else [path for path, figure in figures.items() if figure]
        warnings = tuple(self._network.warning(id, _ROUGH_RING) for id in self._drawing.laps)
        if not (is_exact or warnings) and (slowest := self._machine_with_unlike_repairs()):
            warnings = (self._network.warning(slowest, _UNLIKE_REPAIRS),)
        return Solution("decomposition", figures, frozenset(approximate), warnings)

    def _machine_with_unlike_repairs(self) -> str | None:
        """An equivalent machine has one mean repair for all that it stands for, which blurs the longest waits."""
        line = self._line
        repairs = {id: line.repairs[number] for id, number in self._drawing.machines.items() if line.failures[number]}
        if not repairs or max(repairs.values()) < _UNLIKE_REPAIR_RATIO * min(repairs.values()):
            return None
        return min(repairs, key=repairs.__getitem__)

    def replication(self, rng: np.random.Generator) -> StandaloneRun:
        from sojourn.engine.standalone.synchronous_line.simulation import SynchronousRun

        return SynchronousRun(self._line, self._figures.ways, rng, self._drawing.cycle)

    def read(self, runs: Sequence[Any]) -> Mapping[Path, Figure]:
        from sojourn.engine.standalone.synchronous_line.simulation import measure_runs

        return self._figures.read(measure_runs(runs))
