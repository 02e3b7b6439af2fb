"""The four points at which the event loop turns to the rules.

`next_ruled_move` is called when no other place or device can take a unit. It does the first of these that it can:

1. A unit takes the way that a split names, or a place with rules takes a unit or brings its requests up to date.
2. People are assigned, if that is due. Then a person is given, or else a vehicle.
3. An urgent unit interrupts the work on another.
4. A unit whose patience has ended gives up.
5. A unit is lost at a split.

After each, the loop goes through its earlier phases again.
"""

from __future__ import annotations

from typing import Any

from sojourn.engine.simulation.compiling import called, inlined, uint
from sojourn.engine.simulation.merging import choose_transition
from sojourn.engine.simulation.records import NONE, STORE
from sojourn.engine.simulation.rules.assignment import assign_people
from sojourn.engine.simulation.rules.machines import proceed, seat
from sojourn.engine.simulation.rules.queues import give_up, join_queue, leave_queue
from sojourn.engine.simulation.rules.records import (
    AGAIN,
    ASSIGNMENT_TIMER,
    EMPTY,
    MACHINE_TIMER,
    PATIENCE_TIMER,
    START_TIMER,
    VEHICLE_TIMER,
)
from sojourn.engine.simulation.rules.stations import interrupt, review_station, take_next
from sojourn.engine.simulation.rules.steps import remind, set_activity, start_timer
from sojourn.engine.simulation.rules.teams import give_person
from sojourn.engine.simulation.rules.vehicles import dispatch, end_drive_or_charge, end_trip, load, review_transport
from sojourn.engine.simulation.rules.ways import close_way, open_way
from sojourn.engine.simulation.units import discard, wake


@called
def enter_ruled(net: Any, state: Any, rules: Any, place: Any, id: int, rng: Any) -> None:
    """The unit is already counted in the place."""
    if place.kind == STORE:
        join_queue(net, state, rules.slots, rules.queues[uint(place.rule)], id, rng)
        return
    station = rules.stations[uint(place.rule)]
    if station.fleet != NONE:
        load(net, state, rules.members, station, id, rng)
    else:
        seat(net, state, station, rules.machines[uint(station.taker)], id, rng)
        proceed(net, state, rules, station.taker, rng)


@called
def leave_ruled(net: Any, state: Any, rules: Any, transition: Any, id: int, rng: Any) -> None:
    """The unit is no longer counted in the transition's origin."""
    clock = state.clocks[0]
    place = state.places[uint(transition.origin)]
    if place.kind == STORE:
        if not transition.gives_up:
            leave_queue(net, state, rules.slots, rules.queues[uint(place.rule)], id, rng)
        return
    station = rules.stations[uint(place.rule)]
    holder = int(state.units[uint(id)].holder)
    remind(clock, state.places, transition.origin)
    if station.fleet == NONE:
        rules.machines[uint(holder)].unit = NONE
        set_activity(rules.machines[uint(holder)], EMPTY, clock.now)
    elif holder != NONE:
        # A carrier that stood here at the start has no vehicle.
        end_trip(state, rules.resources, rules.members, holder, station.dropoff)


@called
def handle_timer(net: Any, state: Any, rules: Any, id: int, rng: Any) -> None:
    clock = state.clocks[0]
    timer = state.units[uint(id)]
    kind = timer.place
    holder = timer.holder + 0
    if kind == START_TIMER:
        timer.place = holder
        join_queue(net, state, rules.slots, rules.queues[state.places[holder].rule], id, rng)
        return
    if kind == PATIENCE_TIMER and holder != NONE:
        timer.next = clock.expired
        clock.expired = id
        return
    discard(clock, state.units, id)
    if kind == MACHINE_TIMER and rules.machines[uint(holder)].timer == id:
        rules.machines[uint(holder)].timer = NONE
        proceed(net, state, rules, holder, rng)
    elif kind == VEHICLE_TIMER:
        end_drive_or_charge(clock, state.places, rules.stations, rules.resources, rules.members, holder)
    elif kind == ASSIGNMENT_TIMER:
        assignment = rules.assignments[uint(holder)]
        assignment.is_due = 1
        assignment.made += 1
        start_timer(clock, state.units, state.events, ASSIGNMENT_TIMER, holder, assignment.made * assignment.interval)


@called
def next_ruled_move(net: Any, state: Any, rules: Any, rng: Any) -> tuple[int, bool]:
    """A transition, `AGAIN` or `NONE`, and whether the unit on that transition is lost."""
    for station in rules.watched:
        remind(state.clocks[0], state.places, rules.stations[uint(station)].place)
    losing = NONE
    for decision in rules.decisions:
        if state.transitions[uint(decision.gate)].waiting:
            open_way(net, state, decision, rng)
            losing = max(losing, decision.losing)

    chosen = _review_places(net, state, rules, rng)
    if chosen == NONE:
        chosen = _meet_request(net, state, rules, rng)
    if chosen == NONE:
        chosen = _interrupt_or_give_up(net, state, rules, rng)
    is_lost = chosen == NONE and losing != NONE
    if is_lost:
        chosen = losing

    for decision in rules.decisions:
        close_way(state.transitions, state.units, decision, chosen)
    return chosen, is_lost


@inlined
def _review_places(net: Any, state: Any, rules: Any, rng: Any) -> int:
    """Goes through the stack of those that were woken, until one takes a unit."""
    clock = state.clocks[0]
    chosen = NONE
    while chosen == NONE and clock.due_ruled != NONE:
        number = clock.due_ruled
        place = state.places[uint(number)]
        clock.due_ruled = place.next_due
        place.is_due = 0
        if place.rule == NONE or place.kind == STORE:
            # A way of a split begins here, or units may balk.
            chosen = choose_transition(net, state, place, rng) if place.count < place.capacity else NONE
            if chosen != NONE:
                wake(clock, state.places, number)
        elif rules.stations[uint(place.rule)].fleet != NONE:
            chosen = review_transport(net, state, rules, place.rule, rng)
        else:
            chosen = review_station(net, state, rules, rules.stations[uint(place.rule)], rng)
    return chosen


@inlined
def _meet_request(net: Any, state: Any, rules: Any, rng: Any) -> int:
    for assignment in rules.assignments:
        if assignment.is_due:
            assignment.is_due = 0
            assign_people(net, state, rules, assignment, rng)
    for number in range(len(rules.resources)):
        resource = rules.resources[number]
        if resource.free and resource.listed != NONE:
            if dispatch(net.floats, state, rules.stations, rules.members, resource):
                return AGAIN
        elif resource.free and resource.requests:
            given = give_person(net, state, rules, number, rng)
            if given == NONE:
                continue
            machine = rules.machines[uint(given)]
            if machine.unit != NONE:
                clock = state.clocks[0]
                machine.timer = start_timer(clock, state.units, state.events, MACHINE_TIMER, given, clock.now)
                return AGAIN
            station = rules.stations[uint(machine.station)]
            station.taker = given
            return take_next(net, state, rules, station, rng)
    return NONE


@inlined
def _interrupt_or_give_up(net: Any, state: Any, rules: Any, rng: Any) -> int:
    clock = state.clocks[0]
    for number in rules.interrupting:
        if interrupt(net, state, rules, rules.stations[uint(number)], rng):
            return take_next(net, state, rules, rules.stations[uint(number)], rng)
    if clock.expired == NONE:
        return NONE
    timer = clock.expired
    clock.expired = state.units[uint(timer)].next
    id = state.units[uint(timer)].holder + 0
    if id != NONE:
        place = state.places[uint(state.units[uint(id)].place)]
        give_up(net, state, rules.slots, rules.queues[uint(place.rule)], id, rng)
    discard(clock, state.units, timer)
    return AGAIN
