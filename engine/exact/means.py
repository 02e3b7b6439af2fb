"""Reads flows and contents off the solved chain, and the means of times by Little's law: content = flow × time."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.distributions.core import Array, tail_sums
from sojourn.engine.distributions.counts import as_distribution, positions
from sojourn.engine.exact.steady import SteadyState
from sojourn.engine.network.flat_net import FlatNet, StockPoint
from sojourn.engine.network.measurements import Measurements
from sojourn.engine.network.primitives import Exit, Store
from sojourn.engine.results import MeanOnly


def measure_means(steady: SteadyState) -> Measurements:
    layout = steady.layout
    net = layout.net
    passed, lost = _flows(steady)
    inside = [steady.cell_mean(cell) for cell in layout.count]
    blocked = [sum(steady.cell_mean(layout.waiting[transition]) for transition in leaving) for leaving in net.leaving]
    measurements = Measurements(passed, lost, inside, blocked)
    _add_stores(steady, measurements)
    add_departures(net, steady.event_rates, measurements)
    for pool, cell in enumerate(layout.pools):
        measurements.tokens[pool] = as_distribution(steady.cell_probabilities(cell))
    if not net.step:
        for stock_point in net.stock_points:
            measurements.unserved[stock_point.element] = _unserved_share(steady, stock_point)
    add_sojourn_time(net, measurements)
    return measurements


def departure_events(net: FlatNet) -> dict[str, tuple[int, ...]]:
    """By element, the events in which a unit leaves it. A unit that is lost further on has left it too."""
    events: dict[str, tuple[int, ...]] = defaultdict(tuple)
    for number, transition in enumerate(net.transitions):
        loss_event = number + len(net.transitions)
        for position, element in enumerate(transition.leaves):
            events[element] += (number,)
            if position < transition.left_when_lost or not transition.loses_at:
                events[element] += (loss_event,)
    return events


def outflow(net: FlatNet, measurements: Measurements, place: int) -> float:
    """Including the units that are lost on their way out."""
    return sum(measurements.flows[transition] + measurements.lost[transition] for transition in net.leaving[place])


def _flows(steady: SteadyState) -> tuple[list[float], list[float]]:
    """By transition, what passes and what is lost."""
    passed_rates, lost_rates = steady.passed_and_lost()
    passed = passed_rates.tolist()
    lost = lost_rates.tolist()
    for number, transition in enumerate(steady.layout.net.transitions):
        # What a cutoff drops is too little to matter, and is not a loss of the model.
        if not transition.loses_at:
            passed[number] += lost[number]
            lost[number] = 0.0
    return passed, lost


def _add_stores(steady: SteadyState, measurements: Measurements) -> None:
    net = steady.layout.net
    for number, place in enumerate(net.places):
        flow = outflow(net, measurements, number)
        if isinstance(place.kind, Store) and flow:
            measurements.contents[number] = as_distribution(steady.cell_probabilities(steady.layout.count[number]))
            measurements.stays[number] = MeanOnly(measurements.inside[number] / flow)


def add_departures(net: FlatNet, event_rates: Array, measurements: Measurements) -> None:
    """The mean times between departures, and those of laps."""
    for element, events in departure_events(net).items():
        flow = float(event_rates[list(events)].sum())
        measurements.gaps[element] = MeanOnly(1 / flow) if flow else None
        if element in net.carriers and flow:
            measurements.laps[element] = MeanOnly(net.carriers[element] / flow)


def _unserved_share(steady: SteadyState, stock_point: StockPoint) -> float:
    """The share of demanded units that find nothing on hand: Σ_k P(a batch finds k) P(k or more of it are ahead).

    A batch finds each state in proportion to the state's probability times the rate at which demand arrives in it. A
    stock that supplies another is asked for all that the last one in the row does not lose.
    """
    layout = steady.layout
    last = stock_point
    while last.demand is None:
        last = next(point for point in layout.net.stock_points if point.element in last.stock.customers)
    interarrival = layout.phases[last.demand]
    arrivals = interarrival.ends @ steady.states[layout.phase[last.demand]] * steady.probabilities
    on_hand = steady.states[layout.pools[stock_point.on_hand]]
    at_least_ahead = tail_sums(positions(interarrival.batch))

    def share_beyond(units: NDArray[np.int16]) -> Array:
        """By state, the share of a batch's units that have so many or more of it ahead."""
        return np.append(at_least_ahead, 0.0)[np.minimum(units, at_least_ahead.size)]

    lost = np.zeros(arrivals.size)
    if last is not stock_point and last.stock.loses:
        lost = share_beyond(steady.states[layout.pools[last.on_hand]])
    return float(arrivals @ np.maximum(share_beyond(on_hand) - lost, 0.0) / (arrivals @ (1 - lost)))


def add_sojourn_time(net: FlatNet, measurements: Measurements) -> None:
    """The mean from source to sink. Little's law gives it only if every unit that gets in leaves by the one sink."""
    goods_places = [number for number, place in enumerate(net.places) if not place.is_demand]
    reached = {transition.target for transition in net.transitions if transition.origin in goods_places}
    exits = [place for place in reached if isinstance(net.places[place].kind, Exit)]
    loses_inside = any(
        transition.loses_at and not net.places[transition.origin].is_source for transition in net.transitions
    )
    has_suppliers = any(point.stock.lead_time or point.stock.supplier for point in net.stock_points)
    if len(exits) != 1 or loses_inside or net.fork_joins or net.carriers or has_suppliers:
        return
    sink = net.places[exits[0]].element
    if sink:
        content = sum(measurements.inside[place] for place in goods_places)
        throughput = sum(measurements.flows[transition] for transition in net.entering[exits[0]])
        measurements.sojourns[None, sink] = MeanOnly(content / throughput)
