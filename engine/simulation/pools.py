"""Pools of tokens (free cards, stock on hand, demand not yet ordered), and the orders of a stock."""

from __future__ import annotations

from typing import Any

from sojourn.engine.simulation.compiling import called, inlined, uint
from sojourn.engine.simulation.counting import account
from sojourn.engine.simulation.event_queue import schedule
from sojourn.engine.simulation.records import NONE, ORDERS, PLACE_EVENT, ROUNDING
from sojourn.engine.simulation.sampling import draw
from sojourn.engine.simulation.units import discard, finish, make_unit, new_unit, wake


@inlined
def has_tokens(pools: Any, integers: Any, first: int, count: int, keeps: int) -> bool:
    """Whether each pool in a list has more than `keeps`."""
    end = first + count
    while first < end and pools[uint(integers[uint(first)])].count > keeps:
        first += 1
    return first >= end


@called
def exchange_tokens(net: Any, state: Any, first: int, takes: int, gives: int) -> None:
    """Takes a token from each of the first `takes` pools in a list, and gives one to each of the next `gives`."""
    clock = state.clocks[0]
    for index in range(first, first + takes + gives):
        pool = state.pools[uint(net.integers[index])]
        account(clock, state.histograms, net.first_bins, pool)
        if index < first + takes:
            pool.count -= 1
            pool.emptied += 1 if pool.count == 0 else 0
            continue
        pool.count += 1
        for taker in range(pool.first_entering, pool.first_entering + pool.entering_count):
            transition = state.transitions[uint(net.integers[taker])]
            if transition.waiting:
                wake(clock, state.places, transition.target)
        if pool.ordering != NONE:
            ordering = state.orderings[uint(state.places[uint(pool.ordering)].ordering)]
            if pool.count >= ordering.least and not ordering.is_due:
                # As an event, the review comes after all demands of this instant.
                ordering.is_due = 1
                schedule(clock, state.events, clock.now, PLACE_EVENT - pool.ordering)


@called
def review_stock(net: Any, state: Any, number: int, rng: Any) -> None:
    """Places an order if enough has been demanded and, under periodic review, schedules the next review."""
    clock = state.clocks[0]
    place = state.places[uint(number)]
    ordering = state.orderings[uint(place.ordering)]
    pool = state.pools[uint(ordering.pool)]
    demanded = pool.count
    if ordering.lateness:
        ordering.is_put_off = 1 - ordering.is_put_off
        if ordering.is_put_off:
            delay = ordering.lateness * (clock.now * ROUNDING + clock.resolution)
            schedule(clock, state.events, clock.now + delay, PLACE_EVENT - number)
            return
        demanded += _just_ordered(net, state, state.places[uint(ordering.backlog)])
    if demanded >= ordering.least:
        size = demanded - demanded % ordering.pack
        pool.count -= size
        ordering.placed += 1
        id = new_unit(clock, state.units, NONE)
        state.units[uint(id)].place = number
        state.units[uint(id)].units_left = size
        state.units[uint(id)].finished_at = clock.now
        if place.is_demand:
            # Orders of one instant then reach another stock in random order, each as a whole.
            state.units[uint(id)].finished_at -= rng.random() * (clock.now * ROUNDING + clock.resolution)
        lead_time = 0.0
        if place.time != NONE:
            lead_time = draw(net.times[uint(place.time)], net.atoms, clock.step, rng)
        schedule(clock, state.events, clock.now + lead_time, id)
    if ordering.interval_count:
        interval = net.floats[ordering.first_interval + ordering.next_interval]
        schedule(clock, state.events, clock.now + interval, PLACE_EVENT - number)
        ordering.next_interval = (ordering.next_interval + 1) % ordering.interval_count
    else:
        ordering.is_due = 0


@inlined
def _just_ordered(net: Any, state: Any, backlog: Any) -> int:
    """The units that customers have ordered at this instant. They have yet to join the backlog and give tokens."""
    units = 0
    for index in range(backlog.first_entering, backlog.first_entering + backlog.entering_count):
        transition = state.transitions[uint(net.integers[index])]
        if state.places[uint(transition.origin)].kind == ORDERS:
            units += transition.waiting
    return units


@called
def deliver_order(net: Any, state: Any, order_id: int, most: int, rng: Any) -> None:
    """Makes up to `most` of an order's units. The rest follow at the same instant, when there are records for them."""
    clock = state.clocks[0]
    order = state.units[uint(order_id)]
    place = state.places[uint(order.place)]
    placed_at = order.finished_at
    size = min(order.units_left, most)
    order.units_left -= size
    if order.units_left:
        schedule(clock, state.events, clock.now, order_id)
    else:
        discard(clock, state.units, order_id)
    place.count += size
    for _ in range(size):
        id = make_unit(clock, state.units, net.classes, place, rng)
        finish(clock, state.places, state.transitions, state.units, net.routing, place, id, rng)
        if place.is_demand:
            state.units[uint(id)].finished_at = placed_at
