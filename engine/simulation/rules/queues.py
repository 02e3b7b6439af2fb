"""Stores that a unit can leave from anywhere: to be served out of turn, or because it gives up.

The units are linked both ways in their order of arrival. As in any store, the first has lined up on a transition. A
server that prefers another swaps the two just before the move. No step takes longer in a long queue: in random order
the units also fill a row of slots, and by priority each rank has a pointer that only ever moves towards the end.
"""

from __future__ import annotations

from typing import Any

from sojourn.engine.simulation.compiling import called, inlined, uint
from sojourn.engine.simulation.counting import account, observe
from sojourn.engine.simulation.records import NONE
from sojourn.engine.simulation.rules.records import AT_RANDOM, BY_PRIORITY, LAST_COME, PATIENCE_TIMER
from sojourn.engine.simulation.rules.steps import start_timer
from sojourn.engine.simulation.sampling import draw
from sojourn.engine.simulation.units import discard, line_up, pick_transition, wake


@called
def join_queue(net: Any, state: Any, slots: Any, queue: Any, id: int, rng: Any) -> None:
    """The unit is already counted in the place."""
    clock = state.clocks[0]
    unit = state.units[uint(id)]
    if queue.balking_count:
        share = net.floats[queue.first_balking + min(queue.length, queue.balking_count - 1)]
        if rng.random() < share:
            queue.balked += 1
            _line_up(net, state, queue, id, True, rng)
            return
    _link(net.integers, state.units, slots, queue, id)
    unit.timer = NONE
    if queue.patience != NONE:
        gives_up_at = clock.now + draw(net.times[uint(queue.patience)], net.atoms, clock.step, rng)
        unit.timer = start_timer(clock, state.units, state.events, PATIENCE_TIMER, id, gives_up_at)
    if queue.length > queue.limit:
        # Urgent units still get through an overloaded station, so one of the lowest rank is dropped.
        dropped = id
        for rank in range(queue.rank_count):
            if slots[queue.first_slot + rank] != NONE:
                dropped = slots[queue.first_slot + rank]
        _take_out(net.integers, state, slots, queue, dropped, False)
        state.places[uint(queue.place)].count -= 1
        state.places[uint(queue.place)].dropped += 1
        discard(clock, state.units, dropped)
    _line_up(net, state, queue, queue.first, False, rng)


@called
def leave_queue(net: Any, state: Any, slots: Any, queue: Any, id: int, rng: Any) -> None:
    """The unit at the front has gone on."""
    clock = state.clocks[0]
    unit = state.units[uint(id)]
    wait = clock.now - unit.entered_at
    if queue.stay_histogram != NONE:
        observe(clock, state.histograms, net.first_bins, queue.stay_histogram, wait, 1.0)
    if queue.first_type_histogram != NONE:
        histogram = net.integers[queue.first_type_histogram + unit.type]
        observe(clock, state.histograms, net.first_bins, histogram, wait, 1.0)
    _take_out(net.integers, state, slots, queue, id, True)
    _line_up(net, state, queue, queue.first, False, rng)


@called
def give_up(net: Any, state: Any, slots: Any, queue: Any, id: int, rng: Any) -> None:
    """The unit's patience has ended."""
    account(state.clocks[0], state.histograms, net.first_bins, state.places[uint(queue.place)])
    _take_out(net.integers, state, slots, queue, id, False)
    _line_up(net, state, queue, id, True, rng)
    _line_up(net, state, queue, queue.first, False, rng)


@called
def preferred_unit(slots: Any, queue: Any, rng: Any) -> int:
    """The one that the order of work names, or `NONE` if the queue is empty."""
    if queue.length > 1:
        if queue.order == LAST_COME:
            return int(queue.last)
        if queue.order == AT_RANDOM:
            return int(slots[queue.first_slot + int(rng.random() * queue.length)])
        for rank in range(queue.rank_count):
            if slots[queue.first_slot + rank] != NONE:
                return int(slots[queue.first_slot + rank])
    return int(queue.first)


@inlined
def bring_to_front(transitions: Any, units: Any, queue: Any, id: int) -> int:
    """Returns the transition on which the unit must now move."""
    transition = transitions[uint(queue.front_transition)]
    transition.head = id
    transition.tail = id
    units[uint(id)].next = NONE
    queue.front = id
    return int(queue.front_transition)


@inlined
def rank_of(integers: Any, units: Any, queue: Any, id: int) -> int:
    return int(integers[queue.first_rank + units[uint(id)].type])


@called
def _line_up(net: Any, state: Any, queue: Any, id: int, gives_up: bool, rng: Any) -> None:
    """On a transition for units that give up, or else at the front if that is vacant. The server hears of it."""
    clock = state.clocks[0]
    place = state.places[uint(queue.place)]
    if place.watcher != NONE:
        wake(clock, state.places, place.watcher)
    if gives_up:
        number = pick_transition(net.routing, queue, state.units[uint(id)], rng)
    elif queue.front == NONE and id != NONE:
        number = pick_transition(net.routing, place, state.units[uint(id)], rng)
        queue.front = id
        queue.front_transition = number
    else:
        return
    line_up(clock, state.places, state.transitions, state.units, place, id, number)


@inlined
def _link(integers: Any, units: Any, slots: Any, queue: Any, id: int) -> None:
    unit = units[uint(id)]
    unit.earlier = queue.last
    unit.later = NONE
    if queue.last == NONE:
        queue.first = id
    else:
        units[uint(queue.last)].later = id
    queue.last = id
    if queue.order == AT_RANDOM:
        unit.holder = queue.first_slot + queue.length
        slots[unit.holder] = id
    elif queue.order == BY_PRIORITY:
        slot = queue.first_slot + rank_of(integers, units, queue, id)
        if slots[slot] == NONE:
            slots[slot] = id
    queue.length += 1


@called
def _take_out(integers: Any, state: Any, slots: Any, queue: Any, id: int, has_moved: bool) -> None:
    units = state.units
    unit = units[uint(id)]
    if unit.timer != NONE:
        units[uint(unit.timer)].holder = NONE
    if id == queue.front:
        queue.front = NONE
        if not has_moved:
            state.transitions[uint(queue.front_transition)].head = NONE
            state.transitions[uint(queue.front_transition)].waiting = 0
            state.places[uint(queue.place)].finished -= 1
    queue.length -= 1
    _free_slot(integers, units, slots, queue, id)
    if unit.earlier == NONE:
        queue.first = unit.later
    else:
        units[uint(unit.earlier)].later = unit.later
    if unit.later == NONE:
        queue.last = unit.earlier
    else:
        units[uint(unit.later)].earlier = unit.earlier


@inlined
def _free_slot(integers: Any, units: Any, slots: Any, queue: Any, id: int) -> None:
    """The unit no longer counts in the queue's length."""
    if queue.order == AT_RANDOM:
        in_last_slot = slots[queue.first_slot + queue.length]
        slots[units[uint(id)].holder] = in_last_slot
        units[uint(in_last_slot)].holder = units[uint(id)].holder
    elif queue.order == BY_PRIORITY:
        rank = rank_of(integers, units, queue, id)
        if slots[queue.first_slot + rank] == id:
            following = int(units[uint(id)].later)
            while following != NONE and rank_of(integers, units, queue, following) != rank:
                following = units[uint(following)].later
            slots[queue.first_slot + rank] = following
