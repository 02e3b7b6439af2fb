"""One independent run of a flat net, which can be continued."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sojourn.engine.messages import Message
from sojourn.engine.results import NotCoveredError
from sojourn.engine.simulation import kernel
from sojourn.engine.simulation.driver import ALL_EVENTS, require_reachable
from sojourn.engine.simulation.initial_state import initial_state, with_more_units
from sojourn.engine.simulation.layout import NetLayout
from sojourn.engine.simulation.records import NEEDS_UNITS, NO_EVENTS, NONE
from sojourn.engine.simulation.rules.reading import forget_counts
from sojourn.engine.simulation.rules.records import PATIENCE_TIMER

_INSTANTS_PER_MOVE = 10
"""Bounds a round in which time windows, trains or reviews make many instants at which no unit moves."""
_FEW_UNITS = 4000
"""With fewer records, it is quicker to add some than to look for void timers."""


class Replication:
    """A `Run` whose events are moves. It may raise `NotCoveredError` if its units outgrow the memory."""

    def __init__(self, layout: NetLayout, rng: np.random.Generator) -> None:
        self._layout = layout
        self._rng = rng
        self.rules = layout.rules.new_arrays()
        self.state = initial_state(layout, self.rules, rng)
        self._counting_since = 0.0
        self.has_stopped = False
        """Whether nothing will ever happen again."""

    @property
    def now(self) -> float:
        return float(self.state.clocks[0]["now"])

    @property
    def duration(self) -> float:
        """The simulated time that the counts cover."""
        return self.now - self._counting_since

    @property
    def histograms(self) -> Any:
        """By histogram, bin and column."""
        return self.state.histograms.reshape(len(self._layout.histograms), self._layout.bins, 3)

    def advance(self, events: int) -> None:
        self._run(moves=events, instants=_INSTANTS_PER_MOVE * events, until=math.inf)

    def advance_to(self, time: float, most_events: int = ALL_EVENTS) -> bool:
        require_reachable(self, time)
        # Time windows, trains and reviews can fill a long time with instants at which no unit moves.
        self._run(moves=most_events, instants=most_events, until=float(time))
        return self.now >= time

    def _run(self, moves: int, instants: int, until: float) -> None:
        layout = self._layout
        rules = self.rules if layout.rules.has_rules else None
        while True:
            moves_before = self._moves
            try:
                status = kernel.run(layout.arrays, self.state, rules, self._rng, moves, instants, until, layout.reserve)
            except MemoryError:
                message = Message("unit_with_too_many_parts", "The model makes units of more parts than fit in memory.")
                raise NotCoveredError(None, message) from None
            if status != NEEDS_UNITS:
                self.has_stopped = status == NO_EVENTS
                return
            self._free_void_timers()
            if 2 * self.state.clocks[0]["free_count"] < max(len(self.state.units), 2 * layout.reserve):
                self.state = with_more_units(layout, self.state, len(self.state.units))
            else:
                # Unlike the growth of the records, this can go on for ever.
                moves -= self._moves - moves_before

    @property
    def _moves(self) -> int:
        return int(self.state.transitions["passed"].sum() + self.state.transitions["lost"].sum())

    def _free_void_timers(self) -> None:
        """Those of units that were served long before their patience would have ended could fill the memory."""
        clock, units = self.state.clocks[0], self.state.units
        if len(units) < _FEW_UNITS:
            return
        events = self.state.events[: clock["event_count"]]
        timers = units[np.maximum(events["id"], 0)]
        is_void = (events["id"] >= 0) & (timers["place"] == PATIENCE_TIMER) & (timers["holder"] == NONE)
        if not is_void.any():
            return
        void = events["id"][is_void]
        units["next"][void] = np.append(void[1:], clock["free"])
        clock["free"] = void[0]
        clock["free_count"] += len(void)
        # A sorted array is a heap.
        kept = np.sort(events[~is_void], order="time")
        events[: len(kept)] = kept
        clock["event_count"] = len(kept)

    def forget(self) -> None:
        self._counting_since = self.now
        # Fresh zeros take no memory until they are written to, and most bins never are.
        self.state = state = self.state._replace(histograms=np.zeros(self.state.histograms.shape))
        state.places["unit_time"] = 0
        state.places["blocked_time"] = 0
        state.places["emptied"] = 0
        state.transitions["passed"] = 0
        state.transitions["lost"] = 0
        state.pools["emptied"] = 0
        state.orderings["placed"] = 0
        forget_counts(self.rules, self.now)
