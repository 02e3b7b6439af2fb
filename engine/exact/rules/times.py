"""Replaces the mean times of a solved chain by whole distributions, as `exact.times` does for a plain net."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable

import networkx as nx
import numpy as np

from sojourn.engine.cache import Cancelled
from sojourn.engine.distributions.algebra import as_whole, join
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.exact.budget import Budget
from sojourn.engine.exact.rules.plan import Plan
from sojourn.engine.exact.rules.search import Chain
from sojourn.engine.exact.rules.state import NONE
from sojourn.engine.exact.rules.tagged import Passage, TaggedChains
from sojourn.engine.exact.steady import JumpList
from sojourn.engine.exact.times import add_times_between_departures
from sojourn.engine.network.measurements import Measurements

_MOST_EVENT_CELLS = 50_000_000
"""Times between departures need a table of events by jumps."""


class TimeDistributions:
    """Adds those whose tagged chain is within the budget."""

    def __init__(
        self,
        plan: Plan,
        chain: Chain,
        measurements: Measurements,
        budget: Budget,
        cancelled: Callable[[], bool],
    ) -> None:
        self._plan = plan
        self._net = plan.net
        self._chain = chain
        self._measurements = measurements
        self._budget = budget
        self._cancelled = cancelled
        self._tagged = TaggedChains(plan, chain)
        self._is_complete = True

    def add(self) -> bool:
        """Returns whether all waits, sojourn times and laps are now distributions."""
        for store in self._measurements.stays:
            self._add_wait(store)
        for ring in self._net.carriers:
            self._add_lap(ring)
        self._add_sojourn_times()
        if self._goes_on:
            self._add_times_between_departures()
        return self._is_complete

    @property
    def _goes_on(self) -> bool:
        """A caller in a hurry waits for no further passage once one has failed."""
        return self._is_complete or math.isinf(self._budget.effort_with_rules)

    def _times(self, passage: Passage, type: int | None = None) -> dict[int, Distribution] | None:
        if self._cancelled():
            raise Cancelled
        is_affordable = self._tagged.size(passage.places) <= self._budget.tagged
        times = (
            self._tagged.times(passage, type, self._budget.effort_with_rules)
            if is_affordable and self._goes_on
            else None
        )
        if times is None:
            self._is_complete = False
            return None
        return {end: time for end, time in times.items() if time.total > 0}

    def _add_times_between_departures(self) -> None:
        chain, event_count = self._chain, self._plan.events.balked
        if event_count * chain.rates.size > _MOST_EVENT_CELLS:
            return
        events_of_steps = np.array([step.event for step in chain.steps], dtype=np.intp)
        counts = np.zeros((event_count, chain.rates.size), np.int16)
        for rank in range(int(chain.step_counts.max(initial=0))):
            jumps = np.flatnonzero(chain.step_counts > rank)
            events = events_of_steps[chain.step_numbers[chain.first_steps[jumps] + rank]]
            is_move = (events != NONE) & (events < event_count)
            counts[events[is_move], jumps[is_move]] += 1
        jump_list = JumpList(chain.origins, chain.targets, chain.rates, counts)
        add_times_between_departures(
            self._net,
            jump_list,
            chain.probabilities,
            chain.total_rates,
            self._measurements,
            self._budget.effort_with_rules,
        )

    def _add_wait(self, store: int) -> None:
        """Of the units that do not give up."""
        transitions, events = self._net.transitions, self._plan.events
        moves = [(number, step) for number, step in enumerate(self._chain.steps) if step.event != NONE]
        beginnings = [number for number, step in moves if step.target == store]
        endings = {
            number: NONE if transitions[step.event % events.lost].gives_up else 0
            for number, step in moves
            if step.origin == store
        }
        passage = Passage([store], beginnings, endings)
        discipline = self._plan.places[store].discipline
        if not (discipline and discipline.priorities and store in self._plan.needs_types):
            if times := self._times(passage):
                self._measurements.stays[store] = as_whole(times[0])
            return
        parts = []
        for number, type in enumerate(self._net.types):
            times = self._times(passage, number)
            if times is None:
                return
            if times:
                self._measurements.type_stays[store, type] = as_whole(times[0])
                parts.append(times[0])
        self._measurements.stays[store] = as_whole(join(parts))

    def _add_lap(self, ring: str) -> None:
        laps = {number for number, transition in enumerate(self._net.transitions) if transition.lap == ring}
        passing = [number for number, step in enumerate(self._chain.steps) if step.event in laps]
        if times := self._times(Passage(self._net.rings[ring], passing, dict.fromkeys(passing, 0))):
            self._measurements.laps[ring] = as_whole(times[0])

    def _add_sojourn_times(self) -> None:
        """From each source to each sink, from all sources together, and by order type."""
        net, measurements = self._net, self._measurements
        by_source: dict[tuple[str | None, str], list[Distribution]] = defaultdict(list)
        by_type: dict[tuple[str, str], list[Distribution]] = defaultdict(list)
        for source in self._plan.new_kinds:
            parts = self._journeys_from(source)
            if parts is None:
                return
            for type, sink, time in parts:
                by_source[net.places[source].element, sink].append(time)
                by_source[None, sink].append(time)
                by_type[type, sink].append(time)
        for (element, sink), times in by_source.items():
            measurements.sojourns[element, sink] = as_whole(join(times))
            if element is not None:
                measurements.delivered[element, sink] = sum(time.total for time in times)
        for (type, sink), times in by_type.items():
            if type:
                measurements.type_sojourns[type, sink] = (sum(time.total for time in times), as_whole(join(times)))

    def _journeys_from(self, source: int) -> list[tuple[str, str, Distribution]] | None:
        """For each order type and sink, a time whose weights add up to the flow."""
        net, steps = self._net, list(enumerate(self._chain.steps))
        beginnings = [number for number, step in steps if step.origin == NONE and step.target == source]
        endings = {number: NONE for number, step in steps if step.target == NONE}
        for number, step in steps:
            if step.target != NONE and self._plan.places[step.target].is_exit:
                endings[number] = step.target if net.places[step.target].element else NONE
        passage = Passage(nx.descendants(net.graph, source), beginnings, endings)
        mix = net.places[source].mix
        if source not in self._plan.needs_types:
            times = self._times(passage)
            if times is None:
                return None
            return [(type, net.places[end].element, times[end].weighted(share)) for type, share in mix for end in times]
        journeys = []
        for type, _ in mix:
            times = self._times(passage, net.types.index(type))
            if times is None:
                return None
            journeys += [(type, net.places[end].element, time) for end, time in times.items()]
        return journeys
