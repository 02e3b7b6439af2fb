"""The way from a supplier to a stock, as a time that keeps the order of units. The rules are Sojourn's own.

Where orders overtake, a stock takes whichever comes first, so their times seem to vary less. If they are placed purely
at random, only the mean time counts (Palm's theorem). If they are evenly spaced, what counts is the time from the k-th
order to the k-th delivery. Between the two, the variance of that is scaled by 1 − c², for intervals with the scv c².
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import reduce

import networkx as nx
import numpy as np

from sojourn.engine.decomposition.echelons.askers import Orders
from sojourn.engine.decomposition.echelons.supply import Way
from sojourn.engine.decomposition.node_solver import NodeResult, solver_of
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import add, narrowed
from sojourn.engine.distributions.build import ZERO, constant, discrete
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.echelons import mix_of_orders
from sojourn.engine.network.graph import Network
from sojourn.engine.network.order_types import link_flows
from sojourn.engine.network.primitives import Junction, Mix, OnOrder, Server, Stock, Store

_NO_VISITS = 1e-9
_TAIL = 1e-6
_QUANTILES = np.concatenate([np.linspace(0, 0.96, 49), 1 - np.geomspace(0.03, _TAIL, 12)])
_MOST_OVERLAPPING = 200
"""With more orders within the range of their times, these are taken to be further apart, and the time is narrowed."""
_CIRCLE = np.exp(-2j * np.pi * np.arange(33) / 64)
"""For the generating function of a number that lies between -32 and 31."""


def origin_of(network: Network, id: str) -> tuple[str, Mix]:
    """The stock or the source that a stock orders from, and the order types of what it gets."""
    stock = network.stage(id, Stock)
    if stock and stock.supplier:
        return stock.supplier, mix_of_orders(network, id)
    return next((source, made.mix) for source, made in network.all_stages(OnOrder).items() if made.stock == id)


def elements_before(network: Network, id: str) -> set[str]:
    """Those from which a unit gets to this one without passing a stock, and the stocks at which it can start."""
    stocks = network.all_stages(Stock)
    return nx.ancestors(nx.subgraph_view(network.graph, filter_edge=lambda _, to: to == id or to not in stocks), id)


def visits_on_way(network: Network, id: str) -> dict[str, Mix]:
    """For each element between a stock and its origin, how often a unit passes it, by order type."""
    origin, mix = origin_of(network, id)
    flows = {type: link_flows(network, {origin: share}, type) for type, share in mix}
    between = elements_before(network, id) - {origin}
    visits = {
        other: tuple((type, sum(own[link.index] for link in network.incoming(other))) for type, own in flows.items())
        for other in network.nodes
        if other in between
    }
    return {other: own for other, own in visits.items() if sum(count for _, count in own) > _NO_VISITS}


def is_never_a_queue(network: Network, id: str) -> bool:
    """Whether a unit's time at an element is known before any is solved."""
    stages = network.nodes[id].stages
    is_free = [isinstance(stage, Server) and stage.servers is None and not stage.type_times for stage in stages]
    is_passage = [isinstance(stage, Junction) or stage == Store(None) for stage in stages]
    return all(free or passage for free, passage in zip(is_free, is_passage, strict=True))


def way_from_outside(orders: Orders, lead_time: Distribution) -> Way:
    """All units of an order come together."""
    return Way(_in_order(lead_time, orders))


def way_through(network: Network, id: str, orders: Orders, results: Mapping[str, NodeResult]) -> Way | None:
    """`results` are needed only of the elements that can have a queue. `None` if one of them is overloaded."""
    parts = []
    delays = []
    for other, visits in visits_on_way(network, id).items():
        count = sum(own for _, own in visits)
        servers = [stage for stage in network.nodes[other].stages if isinstance(stage, Server)]
        if is_never_a_queue(network, other):
            delays += [server.time.distribution.affine(count) for server in servers]
            continue
        result, solver = results[other], solver_of(network, other)
        if result.stay is None:
            return None
        occupancy = None
        if solver and "throughput" not in result.approximate:
            occupancy = solver.occupancy(result, visits, _regularity(orders) / counts.moment(orders.sizes))
        spacing = max((server.mean_time / server.servers for server in servers if server.servers), default=0.0)
        parts.append((count, Way(occupancy.in_order if occupancy else result.stay, spacing)))
    scattered = reduce(add, delays, ZERO)
    time = reduce(add, [way.time.affine(count) for count, way in parts], constant(scattered.mean))
    return Way(time, math.hypot(*(count * way.spacing for count, way in parts)), scattered)


def _regularity(orders: Orders) -> float:
    return max(1 - orders.interval_scv, 0.0) / orders.order_rate


def _in_order(time: Distribution, orders: Orders) -> Distribution:
    """From the k-th order to the k-th delivery.

    With evenly spaced orders that is over by the time x if no more of the first k are out than later ones have come.
    """
    if time.is_constant:
        return time
    edges = np.unique([time.low, *time.quantiles(_QUANTILES)])
    span = edges[-1] - edges[0]
    interval = max(1 / orders.order_rate, span / _MOST_OVERLAPPING)
    lags = interval * np.arange(int(span / interval) + 1)
    still_out = time.survival(edges[:, None] + lags)[:, :, None]
    have_come = 1 - time.survival(edges[:, None] - lags - interval)[:, :, None]
    transform = ((1 - still_out + still_out * _CIRCLE) * (1 - have_come + have_come / _CIRCLE)).prod(axis=1)
    longer = np.fft.irfft(transform)[:, 1 : _CIRCLE.size - 1].sum(axis=1)
    lead = (still_out - have_come).sum(axis=(1, 2))
    longer = np.where(np.abs(lead) < _CIRCLE.size / 2, longer, lead > 0)
    chances = np.maximum(-np.diff(longer, prepend=1.0), 0.0)
    chances /= chances.sum()
    even = discrete(edges, chances) if time.is_discrete else Distribution(edges[:1], chances[:1], edges, chances[1:])
    centred = even.affine(time.mean / even.mean)
    return narrowed(centred, math.sqrt(_regularity(orders) / interval))
