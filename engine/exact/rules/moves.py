"""Units go from place to place, are lost, give up, and displace one another."""

from __future__ import annotations

from itertools import groupby

from sojourn.engine.exact.rules.instant import Instant
from sojourn.engine.exact.rules.kinds import FORGOTTEN
from sojourn.engine.exact.rules.requests import release_vehicle
from sojourn.engine.exact.rules.service import begin, line_up, pick_route
from sojourn.engine.exact.rules.state import DISPLACED, FINISHED, NONE, QUEUED, WALKING, WORKING, Unit
from sojourn.engine.exact.rules.ways import first_to_enter, has_tokens, open_ways, ready_routes, wanted_ways

_ALONE = Unit(WORKING, FORGOTTEN)
"""How a unit enters a server that needs no person and no vehicle."""


def make_unit(instant: Instant, source: int) -> None:
    kind = instant.plan.new_kinds[source]
    instant.make(kind)
    kind, route = line_up(instant, source, kind)
    instant.put(source, Unit(FINISHED, kind, route=route))


def advance(instant: Instant, place: int) -> None:
    """Lets one unit leave the place if any can. That wakes the place again."""
    plan = instant.plan.places[place]
    units = instant.units[place]
    if plan.store and units and plan.only_route == NONE and units[0].stage == QUEUED:
        unit = instant.take(place, 0)
        kind, route = line_up(instant, place, unit.kind)
        instant.put(place, Unit(FINISHED, kind, unit.phase, route=route))
    for route in ready_routes(instant, place):
        if ways := open_ways(instant, plan.routes[route]):
            admit(instant, instant.plan.net.transitions[instant.any_of(ways)].target)
            return


def admit(instant: Instant, place: int, escort: Unit = _ALONE, position: int = 0) -> None:
    """The next of the units that wait for a place enters it. `escort` tells of its person or its vehicle.

    A vehicle may have come for a unit at a later `position` in the queue.
    """
    number = first_to_enter(instant, place)
    unit = _take_next(instant, number, position)
    _pass(instant, number, unit, escort)
    _after_leaving(instant, number, unit)


def lose_one(instant: Instant) -> bool:
    """Loses a unit that may not wait, if there is one. It is called only when none can move."""
    plan = instant.plan
    for store in plan.impatient:
        if instant.units[store]:
            give_up(instant, store, 0)
            return True
    for place in plan.losing_places:
        for route in ready_routes(instant, place):
            if ways := _losing_ways(instant, place, route):
                number = instant.any_of(ways)
                unit = _take_next(instant, number)
                _lose(instant, number)
                _after_leaving(instant, number, unit)
                return True
    return False


def give_up(instant: Instant, store: int, first: int, among: int = 1) -> None:
    """The unit is never blocked: what its way out cannot take is lost."""
    plan = instant.plan.places[store]
    unit = instant.take(store, first, among)
    if unit.stage == FINISHED and unit.route in plan.timed_routes:
        instant.blocked.remove((store, unit.route))
    kind, route = pick_route(instant, plan.aside, unit.kind)
    if ways := open_ways(instant, plan.routes[route]):
        _pass(instant, instant.any_of(ways), Unit(FINISHED, kind), _ALONE)
    else:
        _lose(instant, instant.any_of(_losing_ways(instant, store, route)))


def enter(instant: Instant, place: int, kind: int, event: int, escort: Unit = _ALONE) -> None:
    """Puts the unit in hand into a place."""
    plan = instant.plan.places[place]
    if place not in instant.plan.needs_types:
        kind = FORGOTTEN
    if plan.is_exit:
        instant.drop(place, event)
    elif plan.store:
        _join_queue(instant, place, kind, event)
    else:
        unit = Unit(escort.stage, kind, *escort[2:])
        instant.put(place, unit if unit.stage == WALKING else begin(instant, place, unit), event)


def _join_queue(instant: Instant, store: int, kind: int, event: int) -> None:
    plan = instant.plan.places[store]
    assert plan.store is not None
    balking = plan.store.balking
    share = balking[min(len(instant.units[store]), len(balking) - 1)] if balking else 0.0
    phase = instant.start(plan.patience) if plan.patience else NONE
    position = instant.put(store, Unit(QUEUED, instant.reveal(kind, plan.ranks), phase), event)
    if share == 1 or (share > 0 and instant.choose((1 - share, share))):
        instant.count(instant.plan.events.balked + store)
        give_up(instant, store, position)


def _take_next(instant: Instant, number: int, position: int = 0) -> Unit:
    """Takes in hand the unit whose turn it is on a transition."""
    origin = instant.plan.net.transitions[number].origin
    plan = instant.plan.places[origin]
    if plan.is_supply:
        make_unit(instant, origin)
    units = instant.units[origin]
    route = instant.plan.route_of[number]
    if route in plan.timed_routes:
        instant.blocked.remove((origin, route))
    if not plan.store:
        return instant.take(origin, [unit.route for unit in units].index(route))
    rule = plan.discipline.rule if plan.discipline else ""
    if rule != "random":
        return instant.take(origin, len(units) - 1 if rule == "lifo" else position)
    runs = [len(list(alike)) for _, alike in groupby(units)]
    run = instant.choose([size / len(units) for size in runs])
    return instant.take(origin, sum(runs[:run]), runs[run])


def _pass(instant: Instant, number: int, unit: Unit, escort: Unit) -> None:
    plan = instant.plan
    transition = plan.net.transitions[number]
    _move_tokens(instant, transition.takes, transition.gives)
    for choice in transition.choices:
        if choice.element in plan.round_robins:
            instant.turns[plan.round_robins.index(choice.element)] = (choice.rank + 1) % choice.ranks
    instant.woken |= plan.woken[number]
    enter(instant, transition.target, unit.kind, number, escort)


def _losing_ways(instant: Instant, place: int, route: int) -> list[int]:
    transitions = instant.plan.net.transitions
    ways = wanted_ways(instant, instant.plan.places[place].routes[route])
    return [way for way in ways if transitions[way].loses_at and has_tokens(instant, transitions[way].takes_when_lost)]


def _lose(instant: Instant, number: int) -> None:
    transition = instant.plan.net.transitions[number]
    _move_tokens(instant, transition.takes_when_lost, transition.gives_when_lost)
    instant.woken |= instant.plan.woken[number]
    instant.drop(NONE, instant.plan.events.lost + number)


def _move_tokens(instant: Instant, taken: tuple[int, ...], given: tuple[int, ...]) -> None:
    for pool in taken:
        instant.tokens[pool] -= 1
    for pool in given:
        instant.tokens[pool] += 1


def _after_leaving(instant: Instant, number: int, unit: Unit) -> None:
    """Frees the unit's vehicle, or gives its machine to a displaced unit."""
    origin = instant.plan.net.transitions[number].origin
    plan = instant.plan.places[origin]
    if plan.fleet != NONE:
        release_vehicle(instant, origin, unit.fetched_from)
    elif plan.interrupts and not plan.teams:
        resume(instant, origin)


def resume(instant: Instant, server: int, escort: Unit = _ALONE) -> bool:
    """Gives a free machine to the first displaced unit, unless there is none or a more urgent one waits."""
    rank = instant.plan.places[server].rank
    displaced = [position for position, unit in enumerate(instant.units[server]) if unit.stage == DISPLACED]
    if not displaced:
        return False
    waiting = _most_urgent(instant, server)
    if waiting and rank(waiting) < rank(instant.units[server][displaced[0]]):
        return False
    unit = instant.take(server, displaced[0])
    instant.put(server, unit._replace(stage=escort.stage, side_phase=escort.side_phase, operator=escort.operator))
    return True


def interrupt_one(instant: Instant) -> bool:
    """Lets a waiting unit displace a less urgent one, if any can. It takes over the machine and the person."""
    for server in instant.plan.interrupting:
        rank = instant.plan.places[server].rank
        waiting = _most_urgent(instant, server)
        working = [position for position, unit in enumerate(instant.units[server]) if unit.stage == WORKING]
        if waiting and working and rank(waiting) < rank(instant.units[server][working[-1]]):
            unit = instant.take(server, working[-1])
            instant.put(server, unit._replace(stage=DISPLACED, operator=NONE))
            admit(instant, server, Unit(WORKING, FORGOTTEN, operator=unit.operator))
            return True
    return False


def _most_urgent(instant: Instant, server: int) -> Unit | None:
    """The first unit in the server's queue, if it has one that could enter."""
    transition = instant.plan.net.transitions[instant.plan.net.entering[server][0]]
    queue = instant.plan.places[transition.origin]
    units = instant.units[transition.origin]
    return units[0] if queue.store and queue.discipline and units and has_tokens(instant, transition.takes) else None
