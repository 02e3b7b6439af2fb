"""A first idea of the flows in a circuit, before anything is solved."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations

import networkx as nx

from sojourn.engine.circuit.primitives import Arrivals, Server, Supply
from sojourn.engine.circuit.structure import Circuit


def capacity_of(circuit: Circuit, place: int) -> float:
    """The most units per time that a server, or a store that leads straight into one, can pass."""
    kind, leaving = circuit.places[place].kind, circuit.leaving[place]
    if isinstance(kind, Server):
        served = kind.servers / kind.mean_time if kind.servers and kind.mean_time else math.inf
        return served * circuit.top_speed(place) + (kind.signals.rate if kind.signals else 0.0)
    if len(leaving) == 1 and circuit.needs_room(route := circuit.routes[leaving[0]]):
        return capacity_of(circuit, route.target)
    return math.inf


def offered_flows(circuit: Circuit) -> list[float]:
    """Units per time that reach each place if nothing is blocked: exact without coupling, else an upper bound."""
    count = len(circuit.places)
    capacity = [capacity_of(circuit, place) for place in range(count)]
    made = {shelf.maker: shelf.stock.demand.rate for shelf in circuit.shelves}
    for loop in circuit.loops:
        times = [kind.mean_time for p in loop.places if isinstance(kind := circuit.places[p].kind, Server)]
        for route in circuit.routes:
            if loop.pool in route.takes and isinstance(circuit.places[route.origin].kind, Supply):
                made.setdefault(route.origin, 2 * loop.cards / (sum(times) or 1e-30))
    arriving, leaving = [0.0] * count, [0.0] * count
    for _ in range(5000):
        before = list(leaving)
        for number in circuit.order:
            place = circuit.places[number]
            if number in made:
                arriving[number] = made[number]
            elif isinstance(place.kind, Arrivals | Supply):
                arriving[number] = place.kind.rate if isinstance(place.kind, Arrivals) else min(capacity[number], 1e30)
            elif place.kit is not None and circuit.leaving[number]:
                kits = min(leaving[slot] / (circuit.places[slot].capacity or 1) for slot in circuit.kits[place.kit][0])
                arriving[number] = kits * (place.capacity or 1)
            else:
                routes = [circuit.routes[route] for route in circuit.entering[number]]
                arriving[number] = sum(leaving[route.origin] * route.share for route in routes)
            leaving[number] = min(arriving[number], capacity[number])
        if all(math.isclose(old, new, rel_tol=1e-13) for old, new in zip(before, leaving, strict=True)):
            break
    return arriving


def unmatched_kits(circuit: Circuit) -> Iterator[str]:
    """Kits whose scarcest parts come equally often, at random and unchecked, from sources that have nothing in common.

    The lead of one side over the other is then a random walk without drift, so a queue grows without end.
    """
    flows = offered_flows(circuit) if circuit.kits else []
    for slots, _ in circuit.kits:
        rates = {slot: flows[slot] / (circuit.places[slot].capacity or 1) for slot in slots}
        scarce = [nx.ancestors(circuit.graph, slot) for slot in slots if math.isclose(rates[slot], min(rates.values()))]
        free = [before for before in scarce if _comes_unchecked(circuit, before)]
        for one, other in combinations(free, 2):
            gaps = [kind.gap for place in one | other if isinstance(kind := circuit.places[place].kind, Arrivals)]
            if not one & other and not all(gap.distribution.is_constant for gap in gaps):
                yield circuit.places[slots[0]].element
                break


def _comes_unchecked(circuit: Circuit, places: set[int]) -> bool:
    routes = [circuit.routes[number] for place in places for number in circuit.leaving[place]]
    is_supplied = any(isinstance(circuit.places[place].kind, Supply) for place in places)
    return not is_supplied and not any(route.loses_at or route.lap or route.takes for route in routes)
