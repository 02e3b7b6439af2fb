"""Reads flows and contents off the solved chain, and the means of times by Little's law: content = flow × time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import networkx as nx
import numpy as np

from sojourn.engine.distributions.core import Array
from sojourn.engine.distributions.counts import as_distribution
from sojourn.engine.exact.means import add_departures, add_sojourn_time
from sojourn.engine.exact.rules.plan import Plan
from sojourn.engine.exact.rules.search import Chain
from sojourn.engine.exact.rules.state import (
    AWAITING_SETTER,
    BROKEN,
    DISPLACED,
    FINISHED,
    NONE,
    REPAIRER_WALKING,
    SETTER_WALKING,
    SETTING_UP,
    WALKING,
    Request,
    Unit,
)
from sojourn.engine.network.expansion import Absences, ResourceUse
from sojourn.engine.network.measurements import Measurements
from sojourn.engine.network.primitives import Tallies
from sojourn.engine.results import MeanOnly

Twins = Mapping[int, Sequence[int]]
"""See `symmetry.Symmetry`. Empty unless the chain is lumped."""


def measure_means(plan: Plan, chain: Chain, twins: Twins) -> Measurements:
    return _Averages(plan, chain, twins).measurements()


class _Averages:
    def __init__(self, plan: Plan, chain: Chain, twins: Twins) -> None:
        self._plan = plan
        self._net = plan.net
        self._chain = chain
        self._twins = twins
        self._weighted_states = list(zip(chain.states, chain.probabilities.tolist(), strict=True))
        self._lengths: list[Array] = []
        """By place, the share of time with 0, 1, 2, ... units."""
        self._units: list[dict[Unit, float]] = []
        """By place, the mean number of units in each condition."""
        for place in range(len(plan.places)):
            self._add_place(place)
        self._event_rates = self._rates_of_events()

    def _add_place(self, place: int) -> None:
        twins = self._twins.get(place, (place,))
        shares: dict[tuple[Unit, ...], float] = defaultdict(float)
        for twin in twins:
            for state, probability in self._weighted_states:
                shares[state.units[twin]] += probability / len(twins)
        means: dict[Unit, float] = defaultdict(float)
        for units, share in shares.items():
            for unit in units:
                means[unit] += share
        self._units.append(means)
        self._lengths.append(np.bincount([len(units) for units in shares], list(shares.values())).astype(float))

    def _rates_of_events(self) -> Array:
        events = self._plan.events
        numbers = np.array([step.event for step in self._chain.steps], dtype=np.intp)
        is_event = numbers != NONE
        rates = np.bincount(numbers[is_event], self._chain.step_rates[is_event], events.count).astype(float)
        for twins in set(map(tuple, self._twins.values())):
            leaving = np.array([self._net.leaving[twin] for twin in twins], dtype=np.intp)
            for alike in (leaving, events.lost + leaving, events.balked + np.array(twins)):
                rates[alike] = rates[alike].mean(axis=0)
        return rates

    def _mean(self, place: int, weight: Callable[[Unit], float]) -> float:
        return float(sum(mean * weight(unit) for unit, mean in self._units[place].items()))

    def _in_stages(self, place: int, *stages: int) -> float:
        return self._mean(place, lambda unit: unit.stage in stages)

    def measurements(self) -> Measurements:
        events, rates = self._plan.events, self._event_rates
        places = range(len(self._plan.places))
        measurements = Measurements(
            flows=rates[: events.lost].tolist(),
            lost=rates[events.lost : events.balked].tolist(),
            inside=[float(sum(self._units[place].values())) for place in places],
            blocked=[self._in_stages(place, FINISHED) for place in places],
        )
        for place, plan in enumerate(self._plan.places):
            if plan.store:
                self._add_store(measurements, place)
            if plan.interrupts:
                measurements.displaced[place] = self._in_stages(place, DISPLACED)
            if plan.server and plan.server.changeovers:
                measurements.tallies[place] = self._changeovers(place)
            if plan.all_teams:
                measurements.absences[place] = self._absences(place)
        self._add_resources(measurements)
        for pool in range(len(self._net.pools)):
            tokens = [state.tokens[pool] for state in self._chain.states]
            measurements.tokens[pool] = as_distribution(np.bincount(tokens, self._chain.probabilities).astype(float))
        add_departures(self._net, rates, measurements)
        add_sojourn_time(self._net, measurements)
        self._add_sojourn_times_by_type(measurements)
        return measurements

    # Queues

    def _add_store(self, measurements: Measurements, store: int) -> None:
        """Little's law counts the waits of those who give up too, so with patience it tells nothing of the others."""
        plan = self._plan.places[store]
        onward = [number for number in self._net.leaving[store] if not self._net.transitions[number].gives_up]
        flow = sum(measurements.flows[number] + measurements.lost[number] for number in onward)
        if not flow:
            return
        measurements.contents[store] = as_distribution(self._lengths[store])
        measurements.stays[store] = None if plan.patience else MeanOnly(measurements.inside[store] / flow)
        measurements.balked[store] = float(self._event_rates[self._plan.events.balked + store])
        if plan.patience or not (plan.discipline and plan.discipline.priorities):
            return
        for number, type in enumerate(self._net.types):
            if type_flow := self._flow_of_type(onward, number, with_lost=True):
                measurements.type_stays[store, type] = MeanOnly(self._content_of_type(store, number) / type_flow)

    def _content_of_type(self, place: int, type: int) -> float:
        return self._mean(place, lambda unit: self._plan.kinds.shares[unit.kind][type])

    def _flow_of_type(self, transitions: Sequence[int], type: int, *, with_lost: bool = False) -> float:
        """On transitions out of places that know the types."""
        flow = 0.0
        for number in transitions:
            origin = self._net.transitions[number].origin
            position = self._net.leaving[origin].index(number)
            alike = [self._net.leaving[twin][position] for twin in self._twins.get(origin, (origin,))]
            events = {*alike, *(self._plan.events.lost + twin for twin in alike if with_lost)}
            for step, rate in zip(self._chain.steps, self._chain.step_rates.tolist(), strict=True):
                if step.event in events:
                    flow += rate * self._plan.kinds.shares[step.kind_after][type] / len(alike)
        return flow

    def _add_sojourn_times_by_type(self, measurements: Measurements) -> None:
        """Where Little's law gives the mean of all units, and the types are known up to the sink."""
        for _, sink in measurements.sojourns:
            exit = next(number for number, place in enumerate(self._net.places) if place.element == sink)
            places = nx.ancestors(self._net.graph, exit)
            if not places <= self._plan.needs_types:
                continue
            for number, type in enumerate(self._net.types):
                if type and (flow := self._flow_of_type(self._net.entering[exit], number)):
                    content = sum(self._content_of_type(place, number) for place in places)
                    measurements.type_sojourns[type, sink] = (flow, MeanOnly(content / flow))

    def _changeovers(self, server: int) -> Tallies:
        setting_up = [0.0] * len(self._net.types)
        for unit, mean in self._units[server].items():
            if unit.stage == SETTING_UP:
                setting_up[self._plan.kinds.examples[unit.kind]] += mean
        rates = [float(self._event_rates[self._plan.events.changeover(server, k)]) for k in range(len(setting_up))]
        return dict(zip(self._net.types, zip(rates, setting_up, strict=True), strict=True))

    # People and vehicles

    def _add_resources(self, measurements: Measurements) -> None:
        for number, id in enumerate(self._plan.resources):
            measurements.uses[id] = self._fleet_use(number) if number in self._plan.fleets else self._team_use(number)

    def _absences(self, server: int) -> Absences:
        asking = [Request(twin) for twin in self._twins.get(server, (server,))]
        requests = sum(share * state.requests.count(one) for state, share in self._weighted_states for one in asking)
        return Absences(
            empty=requests / len(asking),
            occupied=self._in_stages(server, WALKING, AWAITING_SETTER, SETTER_WALKING),
            broken=self._in_stages(server, BROKEN, REPAIRER_WALKING),
        )

    def _team_use(self, team: int) -> ResourceUse:
        busy = walking = 0.0
        for means in self._units:
            for unit, mean in means.items():
                busy += mean * (unit.operator, unit.setter, unit.repairer).count(team)
                if unit.walker == team:
                    walking += mean
        return ResourceUse(busy - walking, walking, float(self._event_rates[self._plan.events.given + team]))

    def _fleet_use(self, fleet: int) -> ResourceUse:
        transports = [number for number, place in enumerate(self._plan.places) if place.fleet == fleet]
        driving = charging = 0.0
        for state, probability in self._weighted_states:
            for errand in state.errands:
                if errand.server in transports and errand.unit == NONE:
                    charging += probability
                elif errand.server in transports:
                    driving += probability
        loaded = float(sum(sum(self._units[transport].values()) for transport in transports))
        return ResourceUse(loaded, driving, float(self._event_rates[self._plan.events.given + fleet]), charging)
