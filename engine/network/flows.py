"""A first idea of the flows in a flat net, before anything is solved."""

from __future__ import annotations

import math
from collections.abc import Sequence

from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.primitives import Arrivals, Server, Supply

_MOST_SWEEPS = 5000
_SETTLED = 1e-13
"""The relative change of all flows in a sweep below which the iteration ends."""
_HUGE_RATE = 1e30
_TINY_TIME = 1e-30
"""These two stand for an infinite rate and for no time at all, so that sums and shares stay finite."""
_LOOP_HEADROOM = 2
"""A supply before a loop offers this many times the flow that its cards would carry if no unit ever waited."""


def capacity_of(net: FlatNet, place: int) -> float:
    """The most units per time that a server, or a store that leads straight into one, can pass."""
    if isinstance(server := net.places[place].kind, Server):
        return _server_capacity(server, net.top_speed(place))
    if len(net.leaving[place]) == 1:
        transition = net.transitions[net.leaving[place][0]]
        if net.needs_room(transition):
            return capacity_of(net, transition.target)
    return math.inf


def _server_capacity(server: Server, speed: float) -> float:
    if not server.servers or not server.mean_time:
        return math.inf
    capacity = server.servers / server.mean_time * speed
    if server.signals:
        capacity += server.signals.rate
    return capacity


def offered_flows(net: FlatNet) -> list[float]:
    """Units per time that reach each place if nothing is blocked: exact without coupling, else an upper bound.

    These are the standard traffic equations, with the flow out of each place cut off at its capacity:

        λ_j = Σ_i min(λ_i, μ_i) p_ij

    μ_i is the capacity of place i, and p_ij the share of its transitions to j. A source has its own rate, and a
    fork-join works at the rate of its scarcest part. Gauss-Seidel sweeps from upstream to downstream solve them.
    """
    capacities = [capacity_of(net, place) for place in range(len(net.places))]
    source_rates = _source_rates(net, capacities)
    arriving = [0.0] * len(net.places)
    leaving = [0.0] * len(net.places)
    for _ in range(_MOST_SWEEPS):
        before = list(leaving)
        for place in net.order:
            arriving[place] = source_rates[place] if place in source_rates else _inflow(net, place, leaving)
            leaving[place] = min(arriving[place], capacities[place])
        if all(math.isclose(old, new, rel_tol=_SETTLED) for old, new in zip(before, leaving, strict=True)):
            break
    return arriving


def _source_rates(net: FlatNet, capacities: Sequence[float]) -> dict[int, float]:
    """By place. A stock's supplier follows its demand, and a supply the loop or else the server that it feeds."""
    rates = {point.supplier: point.demand_rate for point in net.stock_points if point.supplier is not None}
    for loop in net.loops:
        work = sum(net.servers[place].mean_time for place in loop.places if place in net.servers)
        for transition in net.transitions:
            if loop.pool in transition.takes and isinstance(net.places[transition.origin].kind, Supply):
                rates.setdefault(transition.origin, _LOOP_HEADROOM * loop.cards / (work or _TINY_TIME))
    for number, place in enumerate(net.places):
        if isinstance(place.kind, Arrivals):
            rates.setdefault(number, place.kind.rate)
        elif isinstance(place.kind, Supply):
            rates.setdefault(number, min(capacities[number], _HUGE_RATE))
    return rates


def _inflow(net: FlatNet, number: int, leaving: Sequence[float]) -> float:
    """The flow into a place that is no source, given the flows out of all places."""
    place = net.places[number]
    if place.fork_join is not None and not net.is_join_input(number):
        inputs, _ = net.fork_joins[place.fork_join]
        join_rate = min(leaving[input] / (net.places[input].capacity or 1) for input in inputs)
        return join_rate * (place.capacity or 1)
    transitions = [net.transitions[transition] for transition in net.entering[number]]
    return sum(leaving[transition.origin] * transition.share for transition in transitions)
