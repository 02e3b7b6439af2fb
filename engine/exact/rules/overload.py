"""Tells a queue that grows without end from one that merely needs more states."""

from __future__ import annotations

import networkx as nx
import numpy as np

from sojourn.engine.exact.cutoffs import overloaded
from sojourn.engine.exact.rules.loads import Loads
from sojourn.engine.exact.rules.means import Twins, measure_means
from sojourn.engine.exact.rules.plan import Plan
from sojourn.engine.exact.rules.search import Chain
from sojourn.engine.network.graph import Network

_FULL_LOAD = 1 - 1e-9
_OVERLOAD_LENGTH = 90
_SELDOM_SHORT = 0.02
"""A queue that reaches that many batches is overloaded if it is this seldom within a quarter of its longest."""


def _may_grow(plan: Plan) -> list[int]:
    """The stores that nothing keeps short."""
    stores = [(number, place.store) for number, place in enumerate(plan.places) if place.store]
    unlimited = [(number, store) for number, store in stores if not (store.capacity or plan.net.population(number))]
    return [number for number, store in unlimited if not store.patience and 1 not in store.balking]


def check_offered_loads(network: Network, plan: Plan, loads: Loads) -> None:
    """Where no unit is ever held back or led aside, the offered flows are the true ones."""
    net = plan.net
    if net.pools or net.carriers or any(_holds_units_back(plan, place) for place in range(len(plan.places))):
        return
    ways = {way[0] for decision in net.decisions for way in decision.ways}
    guessed = ways.union(*(nx.descendants(net.graph, place) for place in ways))
    for store in _may_grow(plan):
        if store not in guessed and loads.flows[store] > _FULL_LOAD * loads.capacity(store):
            raise overloaded(network, net, store, loads.flows[store], loads.capacity(store))


def _holds_units_back(plan: Plan, number: int) -> bool:
    place = plan.places[number]
    if place.store:
        return place.can_lose or place.store.lets_units_give_up
    return place.can_lose or any(plan.net.needs_room(plan.net.transitions[way]) for way in plan.net.leaving[number])


def check_growth(network: Network, plan: Plan, twins: Twins, chain: Chain) -> None:
    """A queue that is not overloaded is often short. One that is stays at the edge of the states that were kept."""
    largest_batch = max(max(place.batch_sizes, default=1) for place in plan.places)
    for store in _may_grow(plan):
        lengths = np.array([len(state.units[store]) for state in chain.states])
        kind = plan.places[store].store
        assert kind is not None
        if lengths.max() < _OVERLOAD_LENGTH * largest_batch + len(kind.balking):
            continue
        if chain.probabilities[lengths < lengths.max() / 4].sum() < _SELDOM_SHORT:
            flows = measure_means(plan, chain, twins).flows
            arriving, passing = (
                sum(flows[way] for way in ways[store]) for ways in (plan.net.entering, plan.net.leaving)
            )
            raise overloaded(network, plan.net, store, arriving, passing)
