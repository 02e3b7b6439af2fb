"""Which unit a server with rules takes, when it asks for an operator, and whose work it interrupts."""

from __future__ import annotations

from typing import Any

from sojourn.engine.simulation.compiling import called, inlined, uint
from sojourn.engine.simulation.merging import choose_transition
from sojourn.engine.simulation.records import NONE
from sojourn.engine.simulation.rules.machines import switch
from sojourn.engine.simulation.rules.queues import bring_to_front, preferred_unit, rank_of
from sojourn.engine.simulation.rules.records import (
    AGAIN,
    ASKING,
    AWAITING_WALK,
    EMPTY,
    IN_WORK,
    MACHINE_TIMER,
    OPERATOR,
)
from sojourn.engine.simulation.rules.steps import remind, set_activity, start_timer, waiting_units


@inlined
def review_station(net: Any, state: Any, rules: Any, station: Any, rng: Any) -> int:
    """The transition from which it takes a unit, `AGAIN` or `NONE`. One that needs an operator only asks for one."""
    place = state.places[uint(station.place)]
    room = place.capacity - place.count
    pairs = min(room, waiting_units(net, state, rules.queues, station, room) + station.displaced_count)
    if station.team_count[OPERATOR]:
        _adjust_requests(net.integers, rules.resources, rules.machines, station, pairs, state.clocks[0].now, rng)
        return NONE
    if pairs <= 0:
        return NONE
    if station.machine_count:
        station.taker = _empty_machine(rules.machines, station)
    return take_next(net, state, rules, station, rng)


@inlined
def _empty_machine(machines: Any, station: Any) -> int:
    number = station.first_machine
    while machines[uint(number)].activity != EMPTY:
        number += 1
    return int(number)


@inlined
def _adjust_requests(
    integers: Any, resources: Any, machines: Any, station: Any, pairs: int, now: float, rng: Any
) -> None:
    """So many empty machines are to ask. If units have gone, the newest requests are withdrawn."""
    while station.asking < pairs:
        switch(integers, resources, station, machines[_empty_machine(machines, station)], ASKING + OPERATOR, now, rng)
    while station.asking > pairs:
        newest = NONE
        for number in range(station.first_machine, station.first_machine + station.machine_count):
            machine = machines[uint(number)]
            is_newer = newest == NONE or machine.asked_at > machines[uint(newest)].asked_at
            if machine.activity == ASKING + OPERATOR and is_newer:
                newest = number
        switch(integers, resources, station, machines[uint(newest)], EMPTY, now, rng)


@called
def take_next(net: Any, state: Any, rules: Any, station: Any, rng: Any) -> int:
    """The transition of the unit that the station's `taker` gets, or `AGAIN` if it resumes an interrupted one."""
    clock = state.clocks[0]
    remind(clock, state.places, station.place)
    if station.machine_count:
        set_activity(rules.machines[uint(station.taker)], AWAITING_WALK + OPERATOR, clock.now)
    if station.queue == NONE:
        return choose_transition(net, state, state.places[uint(station.place)], rng)
    queue = rules.queues[uint(station.queue)]
    id = preferred_unit(rules.slots, queue, rng)
    resumed = station.displaced
    if resumed == NONE or (
        id != NONE
        and rank_of(net.integers, state.units, queue, id) < rank_of(net.integers, state.units, queue, resumed)
    ):
        return bring_to_front(state.transitions, state.units, queue, id)

    unit = state.units[uint(resumed)]
    station.displaced = unit.next
    _count_displaced(state.places, station, -1, clock.now)
    unit.holder = station.taker
    machine = rules.machines[uint(station.taker)]
    machine.unit = resumed
    machine.work_left = unit.due_progress
    machine.timer = start_timer(clock, state.units, state.events, MACHINE_TIMER, station.taker, clock.now)
    return AGAIN


@inlined
def interrupt(net: Any, state: Any, rules: Any, station: Any, rng: Any) -> bool:
    """Clears a machine for the most urgent waiting unit, if one works on a lower rank. Its operator stays."""
    units = state.units
    queue = rules.queues[uint(station.queue)]
    if queue.length == 0:
        return False
    lowest_rank = rank_of(net.integers, units, queue, preferred_unit(rules.slots, queue, rng))
    id = NONE
    for number in range(station.first_machine, station.first_machine + station.machine_count):
        machine = rules.machines[uint(number)]
        if machine.activity == IN_WORK:
            rank = rank_of(net.integers, units, queue, machine.unit)
            came_later = id != NONE and units[uint(machine.unit)].entered_at > units[uint(id)].entered_at
            if rank > lowest_rank or (rank == lowest_rank and came_later):
                lowest_rank = rank
                id = machine.unit
    if id == NONE:
        return False

    now = state.clocks[0].now
    station.taker = units[uint(id)].holder
    units[uint(id)].due_progress = rules.machines[uint(station.taker)].ends_at - now
    _set_aside(net.integers, units, queue, station, id)
    _count_displaced(state.places, station, 1, now)
    return True


@inlined
def _set_aside(integers: Any, units: Any, queue: Any, station: Any, id: int) -> None:
    """Behind those of a higher rank. Those of its own rank came later, as they were interrupted first."""
    rank = rank_of(integers, units, queue, id)
    ahead = NONE
    behind = station.displaced
    while behind != NONE and rank_of(integers, units, queue, behind) < rank:
        ahead = behind
        behind = units[uint(behind)].next
    units[uint(id)].next = behind
    if ahead == NONE:
        station.displaced = id
    else:
        units[uint(ahead)].next = id


@inlined
def _count_displaced(places: Any, station: Any, change: int, now: float) -> None:
    station.displaced_time += station.displaced_count * (now - station.displaced_at)
    station.displaced_at = now
    station.displaced_count += change
    places[uint(station.place)].capacity += change
