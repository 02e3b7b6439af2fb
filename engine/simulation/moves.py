"""The steps of one move: a unit leaves its place, passes along its transition or is lost, and enters the next."""

from __future__ import annotations

from typing import Any

from sojourn.engine.simulation.compiling import inlined, uint
from sojourn.engine.simulation.counting import account, observe
from sojourn.engine.simulation.devices import enter_device, leave_device
from sojourn.engine.simulation.fork_joins import join_if_complete
from sojourn.engine.simulation.pools import exchange_tokens
from sojourn.engine.simulation.records import (
    EXIT,
    FIRST_DEVICE,
    JOIN_INPUT,
    LAST_PLAIN,
    NONE,
    SERVER,
    SHARED_SERVER,
    STORE,
    SUPPLY,
)
from sojourn.engine.simulation.rules.hooks import enter_ruled, leave_ruled
from sojourn.engine.simulation.service import start_service
from sojourn.engine.simulation.units import append, discard, finish, make_unit, wake


@inlined
def leave(net: Any, state: Any, rules: Any, transition: Any, rng: Any) -> int:
    """Takes the transition's first unit out of its place, and wakes the places that this gives room to."""
    clock = state.clocks[0]
    places = state.places
    units = state.units
    origin = places[uint(transition.origin)]
    if origin.kind == SUPPLY:
        return make_unit(clock, units, net.classes, origin, rng)

    id = transition.head
    unit = units[uint(id)]
    transition.head = unit.next
    transition.waiting -= 1
    account(clock, state.histograms, net.first_bins, origin)
    origin.count -= 1
    origin.finished -= 1
    origin.emptied += 1 if origin.count == 0 else 0
    if origin.stay_histogram != NONE:
        waiting_since = unit.entered_at if origin.kind == STORE else unit.finished_at
        observe(clock, state.histograms, net.first_bins, origin.stay_histogram, clock.now - waiting_since, 1.0)

    if origin.head != NONE and origin.kind <= LAST_PLAIN:
        # The next unit in a store moves up to the front.
        following = origin.head
        origin.head = units[uint(following)].next
        finish(clock, places, state.transitions, units, net.routing, origin, following, rng)
    if origin.time_to_failure != NONE:
        state.lifetimes[origin.first_lifetime + origin.idle_servers] = unit.server_lifetime
        origin.idle_servers += 1

    if origin.fork_join != NONE:
        fork_join = state.fork_joins[origin.fork_join]
        fork_join.pending -= 1
        for index in range(fork_join.first_input, fork_join.first_input + fork_join.input_count):
            wake(clock, places, net.integers[index])
    elif origin.kind >= FIRST_DEVICE:
        wake(clock, places, transition.origin)
        leave_device(net, state, transition.origin, id, rng)
    elif origin.count + 1 == origin.capacity:
        wake(clock, places, transition.origin)
    if rules is not None and origin.is_ruled:
        leave_ruled(net, state, rules, transition, id, rng)
    return int(id)


@inlined
def note_departures(net: Any, state: Any, transition: Any, is_lost: bool) -> None:
    """Observes the interdeparture time of each element that the unit leaves on its way."""
    clock = state.clocks[0]
    count = transition.departures_when_lost if is_lost else transition.departures
    for index in range(transition.first_departure, transition.first_departure + count):
        histogram = net.integers[uint(index)]
        previous = state.departed_at[uint(histogram)]
        if previous >= 0:
            observe(clock, state.histograms, net.first_bins, histogram, clock.now - previous, 1.0)
        state.departed_at[uint(histogram)] = clock.now


@inlined
def lose(net: Any, state: Any, transition: Any, id: int) -> None:
    transition.lost += 1
    first_pool = transition.first_pool + transition.takes + transition.gives
    exchange_tokens(net, state, first_pool, transition.takes_when_lost, transition.gives_when_lost)
    discard(state.clocks[0], state.units, id)


@inlined
def pass_along(net: Any, state: Any, transition: Any, id: int) -> None:
    """The unit takes and gives its tokens, uses its turn at each junction, and may end a carrier's lap."""
    clock = state.clocks[0]
    transition.passed += 1
    if transition.takes + transition.gives:
        exchange_tokens(net, state, transition.first_pool, transition.takes, transition.gives)
    for index in range(transition.first_choice, transition.first_choice + transition.choice_count):
        choice = net.choices[uint(index)]
        turn = state.turns[uint(choice.junction)]
        turn.sent = turn.sent + 1 if turn.next_rank == choice.rank + 1 else 1
        turn.next_rank = choice.rank + 1
    if transition.lap_histogram != NONE:
        carrier = state.units[uint(id)]
        if carrier.lap_began_at >= 0:
            lap_time = clock.now - carrier.lap_began_at
            observe(clock, state.histograms, net.first_bins, transition.lap_histogram, lap_time, 1.0)
        discard(clock, state.units, carrier.part)
        carrier.lap_began_at = clock.now
        carrier.part = NONE
        carrier.unit_class = NONE
        carrier.type = 0


@inlined
def enter(net: Any, state: Any, rules: Any, transition: Any, id: int, rng: Any) -> None:
    """Puts the unit into the transition's target, and begins what happens to it there."""
    clock = state.clocks[0]
    units = state.units
    number = transition.target
    place = state.places[uint(number)]
    if place.kind == EXIT or place.count >= place.drop_limit:
        if place.kind != EXIT:
            place.dropped += 1
        elif place.sink != NONE:
            _note_sojourn_times(clock, units, state.histograms, net.first_bins, net.sojourn_histograms, place.sink, id)
        discard(clock, units, id)
        return

    account(clock, state.histograms, net.first_bins, place)
    place.count += 1
    units[uint(id)].entered_at = clock.now
    units[uint(id)].place = number
    if rules is not None and place.is_ruled:
        enter_ruled(net, state, rules, place, id, rng)
    elif place.kind == SERVER or place.kind == SHARED_SERVER:
        start_service(net, state, number, id, rng)
    elif place.kind == STORE and place.finished == 0:
        finish(clock, state.places, state.transitions, units, net.routing, place, id, rng)
    elif place.kind >= FIRST_DEVICE:
        enter_device(net, state, transition, id, rng)
    else:
        append(units, place, id)
        if place.watcher != NONE:
            wake(clock, state.places, place.watcher)
        if place.kind == JOIN_INPUT:
            join_if_complete(net, state, state.fork_joins[place.fork_join], rng)


@inlined
def _note_sojourn_times(
    clock: Any, units: Any, histograms: Any, first_bins: Any, sojourn_histograms: Any, sink: int, id: int
) -> None:
    """Of the unit and of each part that it carries."""
    while id != NONE:
        part = units[uint(id)]
        if part.unit_class != NONE:
            histogram = sojourn_histograms[uint(sink), uint(part.unit_class)]
            observe(clock, histograms, first_bins, histogram, clock.now - part.born_at, 1.0)
        id = part.part
