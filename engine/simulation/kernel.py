"""The event loop. The package's docstring tells the phases of an instant, which `run` goes through."""

from __future__ import annotations

import math
from typing import Any

from sojourn.engine.simulation.compiling import compiled, inlined, uint
from sojourn.engine.simulation.counting import account
from sojourn.engine.simulation.devices import end_turn, handle_device_event
from sojourn.engine.simulation.event_queue import pop_event, schedule
from sojourn.engine.simulation.merging import choose_transition
from sojourn.engine.simulation.moves import enter, leave, lose, note_departures, pass_along
from sojourn.engine.simulation.pools import deliver_order, has_tokens, review_stock
from sojourn.engine.simulation.records import (
    FIRST_DEVICE,
    JOIN_INPUT,
    LAST_PLAIN,
    NEEDS_UNITS,
    NO_EVENTS,
    NONE,
    PAUSED,
    PLACE_EVENT,
    ROUNDING,
    SHARED_SERVER,
    SUPPLY,
)
from sojourn.engine.simulation.rules.hooks import handle_timer, next_ruled_move
from sojourn.engine.simulation.sampling import CONSTANT, draw
from sojourn.engine.simulation.sharing import end_shared_service, signal_or_review
from sojourn.engine.simulation.units import finish, make_unit, wake

_DELIVERY_SHARE = 0.5
"""Of the reserve of unit records, the share that one delivery may take. The rest is for the steps that follow it."""


@compiled
def run(net: Any, state: Any, rules: Any, rng: Any, moves: int, instants: int, until: float, reserve: int) -> int:
    """Simulates until the end of the instant that uses up `moves` or `instants`, or until the time `until`.

    The loop allocates nothing. With fewer than `reserve` free unit records it returns `NEEDS_UNITS` at once, and the
    next call takes up the same instant. After any other return, the time-weighted counts are added up to the present.

    For a model without rules, `rules` is `None`. Numba then compiles the loop without them, in half the time.
    """
    clock = state.clocks[0]
    events = state.events
    instant_end = _instant_end(clock)
    while True:
        # 1. Events
        if clock.due == NONE:
            while clock.event_count and events[0].time <= instant_end and clock.free_count >= reserve:
                _handle_event(net, state, rules, pop_event(clock, events), reserve, rng)
        if clock.free_count < reserve:
            return NEEDS_UNITS

        if clock.due != NONE:
            # 2. Moves
            chosen = _next_move(net, state, rng)
            is_lost = False
        elif clock.due_device != NONE:
            # 3. Devices
            _give_device_its_turn(clock, state.places)
            continue
        else:
            # 4. Rules, and 5. Losses
            chosen, is_lost = _last_resort(net, state, rules, rng)
            if chosen == NONE:
                # The instant is over.
                if clock.event_count == 0 or moves <= 0 or instants <= 0 or clock.now >= until:
                    break
                instants -= 1
                clock.now = min(events[0].time, until)
                instant_end = _instant_end(clock)

        if chosen >= 0:
            moves -= 1
            _move(net, state, rules, state.transitions[uint(chosen)], is_lost, rng)
    return _pause(clock, state.places, state.pools, state.histograms, net.first_bins, until)


@inlined
def _instant_end(clock: Any) -> float:
    """Events up to this time belong to the present instant."""
    return float(clock.now * (1 + ROUNDING) + clock.resolution)


@inlined
def _handle_event(net: Any, state: Any, rules: Any, id: int, reserve: int, rng: Any) -> None:
    """What an event means depends on its kind of place, and on whether it is about a unit or the place itself."""
    clock = state.clocks[0]
    is_about_unit = id >= 0
    number = state.units[uint(id)].place if is_about_unit else PLACE_EVENT - id
    if rules is not None and number < 0:
        handle_timer(net, state, rules, id, rng)
        return
    place = state.places[uint(number)]
    account(clock, state.histograms, net.first_bins, place)
    if place.kind <= LAST_PLAIN:
        if is_about_unit:
            finish(clock, state.places, state.transitions, state.units, net.routing, place, id, rng)
        else:
            _arrive(net, state, place, id, rng)
    elif place.kind == SHARED_SERVER:
        if is_about_unit:
            end_shared_service(net, state, id, rng)
        else:
            signal_or_review(net, state, number, rng)
    elif place.kind >= FIRST_DEVICE:
        handle_device_event(net, state, number, id, rng)
    # What remains is a place of orders.
    elif is_about_unit:
        deliver_order(net, state, id, int(reserve * _DELIVERY_SHARE), rng)
    else:
        review_stock(net, state, number, rng)


@inlined
def _arrive(net: Any, state: Any, source: Any, event_id: int, rng: Any) -> None:
    """A batch of units arrives, and the next arrival is scheduled."""
    clock = state.clocks[0]
    batch_size = net.times[uint(source.batch_size)]
    size = int(batch_size.a if batch_size.family == CONSTANT else draw(batch_size, net.atoms, 0.0, rng))
    for _ in range(size):
        id = make_unit(clock, state.units, net.classes, source, rng)
        finish(clock, state.places, state.transitions, state.units, net.routing, source, id, rng)
    source.count += size
    interarrival_time = draw(net.times[uint(source.time)], net.atoms, clock.step, rng)
    schedule(clock, state.events, clock.now + interarrival_time, event_id)


@inlined
def _next_move(net: Any, state: Any, rng: Any) -> int:
    """The transition from which the topmost woken place takes a unit, or `NONE`.

    The place stays on the stack while it may be able to take more. A device goes back to its own stack instead.
    """
    clock = state.clocks[0]
    number = clock.due
    place = state.places[uint(number)]
    is_device = place.kind >= FIRST_DEVICE
    chosen = NONE
    is_last = False
    if place.count < place.capacity and not (place.kind == JOIN_INPUT and state.fork_joins[place.fork_join].pending):
        if place.entering_count == 1 and not is_device:
            only = net.integers[uint(place.first_entering)]
            transition = state.transitions[uint(only)]
            if transition.waiting and has_tokens(
                state.pools, net.integers, transition.first_pool, transition.takes, transition.keeps
            ):
                chosen = only
                # Whatever lines up next wakes the place again.
                is_last = transition.waiting == 1 and state.places[uint(transition.origin)].kind != SUPPLY
        else:
            chosen = choose_transition(net, state, place, rng)
    if chosen == NONE or is_last or is_device:
        clock.due = place.next_due
        place.is_due = 0
    if is_device:
        if chosen == NONE:
            end_turn(net, state, number)
        else:
            wake(clock, state.places, number)
    return chosen


@inlined
def _give_device_its_turn(clock: Any, places: Any) -> None:
    """Moves the topmost woken device to the stack of woken places, which is empty. Other late places wait on."""
    number = clock.due_device
    place = places[uint(number)]
    clock.due_device = place.next_due
    if place.kind >= FIRST_DEVICE:
        place.next_due = NONE
        clock.due = number
    else:
        place.next_due = clock.due_ruled
        clock.due_ruled = number


@inlined
def _last_resort(net: Any, state: Any, rules: Any, rng: Any) -> tuple[int, bool]:
    """What the rules do next, or else the next loss: a transition, `AGAIN` or `NONE`, and whether its unit is lost."""
    if rules is not None:
        chosen, is_lost = next_ruled_move(net, state, rules, rng)
        if chosen != NONE:
            return chosen, is_lost
    return _next_loss(net.losing, net.integers, state.transitions, state.pools), True


@inlined
def _next_loss(losing: Any, integers: Any, transitions: Any, pools: Any) -> int:
    """The last of the losing transitions on which a unit still waits, or `NONE`. A loss may need tokens too."""
    chosen = NONE
    for number in losing:
        transition = transitions[uint(number)]
        first_pool = transition.first_pool + transition.takes + transition.gives
        if transition.waiting and has_tokens(pools, integers, first_pool, transition.takes_when_lost, 0):
            chosen = number
    return chosen


@inlined
def _move(net: Any, state: Any, rules: Any, transition: Any, is_lost: bool, rng: Any) -> None:
    """The first unit on the transition leaves its place, and is lost or enters the next."""
    id = leave(net, state, rules, transition, rng)
    note_departures(net, state, transition, is_lost)
    if is_lost:
        lose(net, state, transition, id)
    else:
        pass_along(net, state, transition, id)
        enter(net, state, rules, transition, id, rng)


@inlined
def _pause(clock: Any, places: Any, pools: Any, histograms: Any, first_bins: Any, until: float) -> int:
    """Closes the time-weighted counts. If nothing will ever happen again, the present state lasts until `until`."""
    if clock.event_count == 0 and until < math.inf:
        clock.now = until
    for place in places:
        account(clock, histograms, first_bins, place)
    for pool in pools:
        account(clock, histograms, first_bins, pool)
    return PAUSED if clock.event_count else NO_EVENTS
