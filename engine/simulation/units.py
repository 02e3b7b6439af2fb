"""The life of a unit: it is made, stands in lines, finishes in a place, and is discarded."""

from __future__ import annotations

from typing import Any

from sojourn.engine.simulation.compiling import inlined, uint
from sojourn.engine.simulation.records import NEVER, NONE


@inlined
def new_unit(clock: Any, units: Any, unit_class: int) -> int:
    """Takes a free record. The loop sees to it that there are enough."""
    id = clock.free
    unit = units[uint(id)]
    clock.free = unit.next
    clock.free_count -= 1
    unit.part = NONE
    unit.unit_class = unit_class
    unit.born_at = clock.now
    unit.entered_at = clock.now
    unit.lap_began_at = NEVER
    unit.pack_depth = 0
    return int(id)


@inlined
def make_unit(clock: Any, units: Any, classes: Any, source: Any, rng: Any) -> int:
    """A new unit, with an order type drawn from the source's mix."""
    unit_class = source.first_class
    if source.class_count > 1:
        level = rng.random()
        while classes[uint(unit_class)].cumulative_share <= level:
            unit_class += 1
    id = new_unit(clock, units, unit_class)
    units[uint(id)].type = classes[uint(unit_class)].type
    clock.made += 0 if source.is_demand else 1
    return id


@inlined
def discard(clock: Any, units: Any, id: int) -> None:
    """Frees the records of a unit and of all its parts."""
    while id != NONE:
        units[uint(id)].next = clock.free
        clock.free = id
        clock.free_count += 1
        id = units[uint(id)].part


@inlined
def append(units: Any, line: Any, id: int) -> None:
    """`line` is a place or a transition."""
    units[uint(id)].next = NONE
    if line.head == NONE:
        line.head = id
    else:
        units[uint(line.tail)].next = id
    line.tail = id


@inlined
def wake(clock: Any, places: Any, number: int) -> None:
    """Puts a place on the stack of those that may be able to take a unit."""
    place = places[uint(number)]
    if place.is_due:
        return
    place.is_due = 1
    if not place.is_late:
        place.next_due = clock.due
        clock.due = number
    else:
        place.next_due = clock.due_device
        clock.due_device = number


@inlined
def finish(clock: Any, places: Any, transitions: Any, units: Any, routing: Any, place: Any, id: int, rng: Any) -> None:
    """The unit picks its transition and lines up on it. It stays in its place until it moves."""
    line_up(clock, places, transitions, units, place, id, pick_transition(routing, place, units[uint(id)], rng))


@inlined
def pick_transition(routing: Any, place: Any, unit: Any, rng: Any) -> int:
    number = place.first_transition
    if place.transition_count > 1:
        level = rng.random()
        while routing[uint(number), uint(unit.type)] <= level:
            number += 1
    return int(number)


@inlined
def line_up(clock: Any, places: Any, transitions: Any, units: Any, place: Any, id: int, number: int) -> None:
    transition = transitions[uint(number)]
    append(units, transition, id)
    transition.waiting += 1
    place.finished += 1
    units[uint(id)].finished_at = clock.now
    target = places[uint(transition.target)]
    if target.count < target.capacity:
        wake(clock, places, transition.target)
