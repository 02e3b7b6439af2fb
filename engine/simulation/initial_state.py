"""The state in which a replication begins: empty but for carriers, with stocks about to be filled."""

from __future__ import annotations

from typing import Any

import numpy as np

from sojourn.engine.messages import Message
from sojourn.engine.network.devices import PollingServer, Train
from sojourn.engine.network.flat_net import Orders
from sojourn.engine.network.inventory_position import demand_sizes, position_shortfalls
from sojourn.engine.network.primitives import Server
from sojourn.engine.results import NotCoveredError
from sojourn.engine.simulation import records
from sojourn.engine.simulation.layout import NetLayout
from sojourn.engine.simulation.records import MOST_UNITS, NEVER, NONE, PLACE_EVENT, StateArrays
from sojourn.engine.simulation.rules.records import ASSIGNMENT_TIMER, FINISHED, START_TIMER, RuleArrays
from sojourn.engine.simulation.sampling import draw

_RESOLUTION = 1e-9
"""Times that differ by less than this share of the shortest mean time are the same instant."""
_EVENTS_PER_PLACE = 2
"""Room in the event queue, beyond one event for each unit."""

_Event = tuple[float, int]
"""A time and an id."""


def initial_state(layout: NetLayout, rules: RuleArrays, rng: np.random.Generator) -> StateArrays:
    net = layout.net
    unit_count = 2 * layout.reserve + sum(net.carriers.values()) + len(rules.assignments)
    state = with_more_units(layout, _empty_state(layout), unit_count)
    events = _first_arrivals(layout, state, rng) + _first_place_events(layout)
    ids, timers = _take_units(state, ASSIGNMENT_TIMER, len(rules.assignments))
    timers["holder"] = range(len(ids))
    events += [(0.0, id) for id in ids]
    for number, place in enumerate(net.places):
        if isinstance(place.kind, Orders):
            events += _first_order(layout, state, number, place.kind, rng)
    for id in net.carriers:
        for number, count in net.starting_places(id).items():
            events += _put_carriers(layout, state, rules, number, count)
    # A sorted array is a heap.
    events.sort()
    state.events[: len(events)] = [(id, time) for time, id in events]
    state.clocks["event_count"] = len(events)
    return state


def with_more_units(layout: NetLayout, state: StateArrays, count: int) -> StateArrays:
    """The state with so many further free unit records, and room for their events. May raise `NotCoveredError`."""
    old_size = len(state.units)
    new_size = old_size + count
    if new_size > MOST_UNITS:
        fullest = layout.net.places[int(state.places["count"].argmax())].element
        message = Message("too_many_units", "{element} holds more units at once than can be kept in memory.")
        raise NotCoveredError(fullest, message)
    clock = state.clocks[0]
    units = np.concatenate([state.units, np.zeros(count, records.UNIT)])
    units["next"][old_size:] = np.arange(old_size, new_size) + 1
    units["next"][-1] = clock["free"]
    clock["free"] = old_size
    clock["free_count"] += count
    more_events = new_size + _EVENTS_PER_PLACE * len(state.places) - len(state.events)
    events = np.concatenate([state.events, np.zeros(more_events, records.EVENT)])
    return state._replace(units=units, events=events)


def _empty_state(layout: NetLayout) -> StateArrays:
    """All places are on a stack of woken ones, so that supplies begin to deliver."""
    places = layout.places.copy()
    places["is_due"] = 1
    clocks = records.blank_records(1, records.CLOCK, "free", "due", "due_device", "due_ruled", "expired")
    for number, place in enumerate(places):
        stack = "due_ruled" if place["is_late"] and place["kind"] < records.FIRST_DEVICE else "due"
        place["next_due"] = clocks[0][stack]
        clocks[stack] = number
    clocks["step"] = layout.net.step or 0
    clocks["resolution"] = layout.shortest_time * _RESOLUTION
    clocks["bins"] = layout.bins
    return StateArrays(
        clocks=clocks,
        places=places,
        transitions=layout.transitions.copy(),
        fork_joins=layout.fork_joins.copy(),
        pools=layout.pools.copy(),
        orderings=layout.orderings.copy(),
        devices=layout.devices.copy(),
        units=np.zeros(0, records.UNIT),
        events=np.zeros(0, records.EVENT),
        turns=np.zeros(layout.junction_count, records.TURN),
        lifetimes=np.full(layout.lifetime_count, NEVER),
        trays=np.zeros(layout.devices["tray_count"].sum(), bool),
        departed_at=np.full(len(layout.histograms), NEVER),
        histograms=np.zeros(len(layout.histograms) * layout.bins * 3),
        candidates=np.zeros(len(layout.transitions) + 1, np.int64),
    )


def _first_arrivals(layout: NetLayout, state: StateArrays, rng: np.random.Generator) -> list[_Event]:
    events = []
    for number in np.flatnonzero(state.places["kind"] == records.ARRIVALS).tolist():
        interarrival_time = layout.arrays.times[state.places["time"][number]]
        time = draw(interarrival_time, layout.arrays.atoms, state.clocks[0]["step"], rng)
        events.append((time, PLACE_EVENT - number))
    return events


def _first_place_events(layout: NetLayout) -> list[_Event]:
    """Of the places that act by themselves."""
    events = []
    for number, (place, row) in enumerate(zip(layout.net.places, layout.places, strict=True)):
        has_signals_or_thresholds = row["signal_rate"] or row["review_rate"]
        has_windows = isinstance(place.kind, PollingServer) and place.kind.window
        if has_signals_or_thresholds or has_windows or isinstance(place.kind, Train):
            events.append((0.0, PLACE_EVENT - number))
        elif isinstance(place.kind, Orders) and place.kind.ordering.reviews:
            events.append((place.kind.ordering.first_review, PLACE_EVENT - number))
    return events


def _first_order(
    layout: NetLayout, state: StateArrays, number: int, orders: Orders, rng: np.random.Generator
) -> list[_Event]:
    """It arrives at once, and fills the stock to an inventory position that is drawn from its long-run distribution.

    A stock that supplies others starts at its top, and one that another supplies has its units without an order.
    """
    (stock_point,) = [stock_point for stock_point in layout.net.stock_points if stock_point.supplier == number]
    stock = stock_point.stock
    shortfall = 0
    if stock.demand and not stock.customers:
        chances = position_shortfalls(orders.ordering, demand_sizes(stock.demand))
        shortfall = rng.choice(chances.size, p=chances)
    state.pools["count"][orders.pool] = shortfall
    if stock.supplier:
        state.pools["count"][stock_point.on_hand] -= shortfall
        return []
    ids, order = _take_units(state, number, 1)
    order["units_left"] = orders.ordering.top - shortfall
    return [(0.0, ids[0])]


def _put_carriers(layout: NetLayout, state: StateArrays, rules: RuleArrays, number: int, count: int) -> list[_Event]:
    """Carriers in a server all finish at once. In a store the first does, and the others line up behind it."""
    place = state.places[number]
    place["count"] = count
    ids, carriers = _take_units(state, number, count)
    carriers["unit_class"] = NONE
    carriers["lap_began_at"] = NEVER
    carriers["server_lifetime"] = NEVER
    if place["kind"] == records.SHARED_SERVER:
        carriers["starts_finished"] = 1
    if place["time_to_failure"] != NONE:
        place["idle_servers"] -= count
    if place["is_ruled"]:
        _introduce_to_rules(rules, place, ids, carriers)
    if place["is_ruled"] or isinstance(layout.net.places[number].kind, Server):
        return [(0.0, id) for id in ids]
    if count > 1:
        place["head"] = ids[1]
        place["tail"] = ids[-1]
        carriers["next"][-1] = NONE
    return [(0.0, id) for id in ids[:1]]


def _introduce_to_rules(rules: RuleArrays, place: Any, ids: range, carriers: Any) -> None:
    """Carriers join a queue by their events. In a station each has a machine, but needs no person and no vehicle."""
    if place["kind"] == records.STORE:
        carriers["holder"] = carriers["place"]
        carriers["place"] = START_TIMER
        return
    station = rules.stations[place["rule"]]
    carriers["holder"] = NONE
    if station["machine_count"]:
        machines = station["first_machine"] + np.arange(len(ids))
        carriers["holder"] = machines
        rules.machines["unit"][machines] = ids
        rules.machines["activity"][machines] = FINISHED


def _take_units(state: StateArrays, place: int, count: int) -> tuple[range, Any]:
    """The ids and records of new units in a place. At the start, the free records are linked in the order of ids."""
    clock = state.clocks[0]
    first = int(clock["free"])
    clock["free"] += count
    clock["free_count"] -= count
    units = state.units[first : first + count]
    units["part"] = NONE
    units["place"] = place
    return range(first, first + count), units
