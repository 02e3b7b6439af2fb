"""The jumps out of a state. Each begins with the end of a phase, and goes on until nothing more can happen at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

import networkx as nx

from sojourn.engine.exact.jumps import check_outcomes
from sojourn.engine.exact.rules import service
from sojourn.engine.exact.rules.instant import Instant
from sojourn.engine.exact.rules.kinds import FORGOTTEN
from sojourn.engine.exact.rules.moves import advance, enter, give_up, interrupt_one, lose_one, make_unit
from sojourn.engine.exact.rules.people import give_person
from sojourn.engine.exact.rules.plan import Plan
from sojourn.engine.exact.rules.requests import update_requests
from sojourn.engine.exact.rules.state import (
    LOADING,
    NONE,
    REPAIRER_WALKING,
    REPAIRING,
    SETTER_WALKING,
    SETTING_UP,
    WALKING,
    WORKING,
    Errand,
    State,
    Step,
    Unit,
)
from sojourn.engine.exact.rules.timers import Timer, standing_places
from sojourn.engine.exact.rules.vehicles import give_vehicle, pick_up
from sojourn.engine.exact.steady import DeadlockError
from sojourn.engine.messages import Message
from sojourn.engine.network.primitives import UNTYPED
from sojourn.engine.results import NotCoveredError

_MOST_OUTCOMES = 2000
"""Of one event."""

_Action = Callable[[Instant], None]
_Event = tuple[float, _Action]
"""With its rate."""
_Change = Callable[[Instant, int, Unit], Unit]

_AT_THE_END: dict[int, _Change] = {
    WALKING: service.begin,
    SETTER_WALKING: service.begin_setup,
    SETTING_UP: service.end_setup,
    LOADING: service.end_loading,
    WORKING: service.end_work,
    REPAIRER_WALKING: service.begin_repair,
    REPAIRING: service.end_repair,
}
"""By stage."""
_MAIN_STAGES = (SETTING_UP, WORKING)
"""Those in which a machine can fail, and whose phase must outlast the repair."""


class Jump(NamedTuple):
    rate: float
    target: State
    steps: list[Step]


class Dynamics:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._sources = [number for number, place in enumerate(plan.places) if place.interarrival]
        self._timed_places = [number for number, place in enumerate(plan.places) if place.server or place.patience]
        self._known_events: dict[tuple[int, tuple[Unit, ...]], list[_Event]] = {}

    def first_state(self) -> State:
        """One that the net can start in: all people and vehicles free, carriers on their rings, no other units."""
        plan, net = self._plan, self._plan.net
        free = [(NONE,) * team.count for team in plan.teams]
        for id, fleet in net.fleets:
            free.append(tuple(standing_places(net, id, fleet)[:1] * fleet.vehicles))
        clocks = tuple(place.interarrival.start_phases[0] if place.interarrival else NONE for place in plan.places)
        turns = (0,) * len(plan.round_robins)
        instant = Instant(plan, State(((),) * len(net.places), clocks, net.pools, turns, (), (), tuple(free), ()), ())
        instant.woken.update(range(len(net.places)))
        for ring, carriers in net.carriers.items():
            for _ in range(carriers):
                _add_carrier(instant, ring)
        _settle(instant)
        return instant.state()

    def jumps_from(self, state: State) -> Iterator[Jump]:
        """Raises `DeadlockError` if there are units, and yet no time runs but those between arrivals."""
        events = [event for errand in state.errands for event in self._errand_events(errand)]
        for place in self._timed_places:
            if units := state.units[place]:
                if (place, units) not in self._known_events:
                    self._known_events[place, units] = list(self._unit_events(place, units))
                events += self._known_events[place, units]
        if not events and any(state.units):
            raise DeadlockError([place for place, units in enumerate(state.units) if units])
        for source in self._sources:
            timer = self._plan.places[source].interarrival
            assert timer is not None
            events += [(rate, partial(_tick, source, phase)) for rate, phase in timer.exits[state.clocks[source]]]
        for rate, action in events:
            script: list[int] | None = []
            outcomes = 0
            while script is not None:
                instant = Instant(self._plan, state, script)
                action(instant)
                _settle(instant)
                yield Jump(rate * instant.chance, instant.state(), instant.steps)
                script = instant.next_script()
                outcomes += 1
                check_outcomes(outcomes, _MOST_OUTCOMES)

    def _unit_events(self, place: int, units: tuple[Unit, ...]) -> Iterator[_Event]:
        """Neighbours that are alike share an event, unless it matters which of them has changed."""
        plan = self._plan.places[place]
        only_ends = plan.patience is not None and len(plan.patience.exits) == 1
        runs = [1] * len(units) if plan.keeps_order and not only_ends else [len(list(run)) for _, run in groupby(units)]
        first = 0
        for among in runs:
            unit = units[first]
            if plan.patience:
                for rate, phase in plan.patience.exits[unit.phase]:
                    yield rate * among, partial(_wait_on, place, first, among, phase)
            else:
                for rate, change in self._changes(place, unit):
                    yield rate * among, partial(_change_unit, place, first, among, change)
            first += among

    def _changes(self, server: int, unit: Unit) -> Iterator[tuple[float, _Change]]:
        """What can happen next to a unit in a server, and at which rate."""
        timers = self._plan.places[server].timers
        assert timers is not None
        timer: Timer | None = None
        if unit.stage in _MAIN_STAGES:
            timer = timers.main_timer(unit.setup, self._plan.kinds.examples[unit.kind])
            if timers.failure_rate:
                yield timers.failure_rate, service.break_down
        elif unit.walker != NONE:
            timer = self._plan.walks[unit.walker]
        elif unit.stage in (LOADING, REPAIRING):
            timer = timers.loading if unit.stage == LOADING else timers.repair
        for rate, phase in timer.exits[unit.phase if unit.stage in _MAIN_STAGES else unit.side_phase] if timer else ():
            yield rate, _AT_THE_END[unit.stage] if phase == NONE else partial(_in_phase, phase)

    def _errand_events(self, errand: Errand) -> list[_Event]:
        timers = self._plan.places[errand.server].timers
        assert timers is not None
        timer = (timers.charges if errand.unit == NONE else timers.drives)[errand.start]
        assert timer is not None
        return [(rate, partial(_run_errand, errand, phase)) for rate, phase in timer.exits[errand.phase]]


def _settle(instant: Instant) -> None:
    """Units move as long as any can. Only then are people and vehicles given, units displaced, and last units lost."""
    turn = instant.plan.turn.__getitem__
    woken = instant.woken
    while True:
        askers = set()
        while woken:
            place = max(woken, key=turn)
            woken.remove(place)
            advance(instant, place)
            if instant.plan.places[place].asks:
                askers.add(place)
        for server in askers:
            update_requests(instant, server)
        has_given = bool(instant.requests) and (give_person(instant) or give_vehicle(instant))
        if not (has_given or interrupt_one(instant) or lose_one(instant)):
            return


def _add_carrier(instant: Instant, ring: str) -> None:
    """In the first place after its element that has room, and needs no person or vehicle."""
    plan, net = instant.plan, instant.plan.net
    first = next(transition.target for transition in net.transitions if transition.lap == ring)
    for place in nx.bfs_tree(net.graph.subgraph(net.rings[ring]), first):
        if not plan.places[place].asks and len(instant.units[place]) < plan.places[place].capacity:
            instant.make(FORGOTTEN)
            enter(instant, place, plan.kinds.of_mix(UNTYPED), NONE)
            return
    message = Message(
        "carriers_start_at_shared_stations",
        "{element} has more carriers than the places that need no person or vehicle can start with.",
    )
    raise NotCoveredError(ring, message)


def _tick(source: int, phase: int, instant: Instant) -> None:
    """The interarrival time goes on to a phase, or ends."""
    plan = instant.plan.places[source]
    if phase == NONE:
        assert plan.interarrival is not None
        phase = instant.start(plan.interarrival)
        for _ in range(plan.batch_sizes[instant.choose(plan.batch_chances)]):
            make_unit(instant, source)
    instant.clocks[source] = phase


def _wait_on(store: int, first: int, among: int, phase: int, instant: Instant) -> None:
    """A unit's patience goes on to a phase, or ends."""
    if phase == NONE:
        give_up(instant, store, first, among)
    else:
        instant.put(store, instant.take(store, first, among)._replace(phase=phase))


def _change_unit(server: int, first: int, among: int, change: _Change, instant: Instant) -> None:
    instant.put(server, change(instant, server, instant.take(server, first, among)))


def _in_phase(phase: int, instant: Instant, server: int, unit: Unit) -> Unit:
    return unit._replace(phase=phase) if unit.stage in _MAIN_STAGES else unit._replace(side_phase=phase)


def _run_errand(errand: Errand, phase: int, instant: Instant) -> None:
    """A drive or a charge goes on to a phase, or ends."""
    instant.errands.remove(errand)
    plan = instant.plan.places[errand.server]
    if phase != NONE:
        instant.errands.append(errand._replace(phase=phase))
    elif errand.unit == NONE:
        instant.free[plan.fleet] += (plan.dropoff,)
    else:
        pick_up(instant, errand.server, errand.unit, errand.start)
