"""The small steps that all rules use."""

from __future__ import annotations

from typing import Any

from sojourn.engine.simulation.compiling import called, inlined, uint
from sojourn.engine.simulation.event_queue import schedule
from sojourn.engine.simulation.pools import has_tokens
from sojourn.engine.simulation.records import NONE, SUPPLY
from sojourn.engine.simulation.rules.records import FREE
from sojourn.engine.simulation.units import new_unit


@inlined
def remind(clock: Any, places: Any, number: int) -> None:
    """Puts a place on the stack of those that the rules look at next."""
    place = places[uint(number)]
    if not place.is_due:
        place.is_due = 1
        place.next_due = clock.due_ruled
        clock.due_ruled = number


@inlined
def put_first(clock: Any, places: Any, number: int) -> None:
    """The same, but on top even if it is on that stack already. The loop's other stacks must be empty."""
    place = places[uint(number)]
    if place.is_due and clock.due_ruled != number:
        above = places[uint(clock.due_ruled)]
        while above.next_due != number:
            above = places[uint(above.next_due)]
        above.next_due = place.next_due
        place.is_due = 0
    remind(clock, places, number)


@called
def start_timer(clock: Any, units: Any, events: Any, kind: int, holder: int, time: float) -> int:
    id = new_unit(clock, units, NONE)
    units[uint(id)].place = kind
    units[uint(id)].holder = holder
    schedule(clock, events, time, id)
    return id


@inlined
def set_activity(actor: Any, activity: int, now: float) -> None:
    """`actor` is a machine or a member."""
    actor.time_in[uint(actor.activity)] += now - actor.since
    actor.since = now
    actor.activity = activity


@called
def set_free(resources: Any, member: Any, now: float) -> None:
    set_activity(member, FREE, now)
    member.freed_at = now
    resources[uint(member.resource)].free += 1


@called
def accepts(integers: Any, station: Any, role: int, team: int) -> bool:
    index = station.first_team[role]
    end = index + station.team_count[role]
    while index < end and integers[uint(index)] != team:
        index += 1
    return bool(index < end)


@called
def waiting_units(net: Any, state: Any, queues: Any, station: Any, supplied: int) -> int:
    """How many units could enter the station next. An unlimited supply counts as `supplied`."""
    if station.queue != NONE:
        return int(queues[uint(station.queue)].length)
    place = state.places[uint(station.place)]
    count = 0
    for index in range(place.first_entering, place.first_entering + place.entering_count):
        transition = state.transitions[uint(net.integers[index])]
        if transition.is_closed:
            continue
        if transition.takes:
            # There may be tokens for no more than one.
            if has_tokens(state.pools, net.integers, transition.first_pool, transition.takes, transition.keeps):
                count += min(transition.waiting, 1)
        elif state.places[uint(transition.origin)].kind == SUPPLY:
            count += supplied
        else:
            count += transition.waiting
    return count
