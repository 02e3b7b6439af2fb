"""A stock that orders one unit for each demand from an open network, which other products may share.

The net stock is the base stock less the orders outstanding, and those are the product's units at all elements together.

- In a product-form network the numbers at the elements are independent and known, so their convolution is exact. See
  Sections 2 and 3 of [Cruz2015]_.
- Elsewhere each element adds a time in which as many units would be demanded as it holds, and the sum of those times is
  taken as a lead time that keeps the order. This is Sojourn's own.

References
----------
.. [Cruz2015] N.-N. de la Cruz and H. Daduna (2015). Monotonicity of base stock policies. Preprint 2015-02, Department
   Mathematik, Universität Hamburg.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import networkx as nx

from sojourn.engine.decomposition.node_solver import NodeResult, Occupancy, solver_of
from sojourn.engine.decomposition.pull.levels import StockLevels, levels_with_backorders
from sojourn.engine.decomposition.queues.sharing import poisson_counts
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Array
from sojourn.engine.distributions.counts import trimmed
from sojourn.engine.distributions.lattice import convolve
from sojourn.engine.network.graph import Network
from sojourn.engine.network.order_types import link_flows, made_at
from sojourn.engine.network.primitives import Arrivals, Stock


@dataclass(frozen=True)
class _UpstreamElement:
    """An element before the stock. It may carry only other products."""

    result: NodeResult
    visits: float
    """By one order of this stock."""
    occupancy: Occupancy
    is_source: bool
    has_product_form: bool


def base_stock_levels(network: Network, id: str, source: str, results: Mapping[str, NodeResult]) -> StockLevels | None:
    """`source` makes the stock's orders. `None` if they pass an overloaded element."""
    stock = network.stage(id, Stock)
    assert stock is not None
    assert stock.ordering is not None
    demand = stock.only_demand
    upstream = _upstream_elements(network, id, source, demand, results)
    visited = [element for element in upstream if element.visits]
    if any(element.result.stay is None for element in visited):
        return None

    keeps_order = all(abs(element.visits - 1) < 1e-9 and element.occupancy.keeps_order for element in visited)
    lead_time = reduce(add, [element.occupancy.in_order.affine(element.visits) for element in visited], ZERO)
    if all(element.has_product_form for element in upstream):
        levels = levels_with_backorders(demand, stock.ordering, lead_time, _outstanding_orders(visited, demand.rate))
        return replace(levels, is_wait_exact=keeps_order)
    levels = levels_with_backorders(demand, stock.ordering, lead_time)
    return replace(levels, is_exact=keeps_order and _is_lead_time_exact(upstream, demand))


def _upstream_elements(
    network: Network, stock_id: str, source: str, demand: Arrivals, results: Mapping[str, NodeResult]
) -> list[_UpstreamElement]:
    ancestors = nx.ancestors(network.graph, stock_id)
    _, type_shares = made_at(network, source)
    flows_by_type = {order_type: link_flows(network, {source: share}, order_type) for order_type, share in type_shares}
    regularity = max(1 - demand.interarrival.distribution.scv, 0.0) / demand.rate
    elements = []
    for id in network.nodes:
        if id not in ancestors:
            continue
        result = results[id]
        incoming = network.incoming(id)
        visits_by_type = {
            order_type: sum(flows[link.index] for link in incoming) for order_type, flows in flows_by_type.items()
        }
        visits = 1.0 if id == source else sum(visits_by_type.values())

        occupancy = None
        if result.stay is not None and "throughput" not in result.approximate:
            solver = solver_of(network, id)
            if solver:
                occupancy = solver.occupancy(result, tuple(visits_by_type.items()), regularity)
            else:
                occupancy = Occupancy(ZERO, (None, 0.0, 0.0))
        if occupancy is None:
            occupancy = Occupancy(result.stay or ZERO)

        starts_a_flow = not incoming or network.stage(id, Stock) is not None
        has_product_form = occupancy.poisson_law is not None and (not starts_a_flow or result.output.is_poisson)
        elements.append(_UpstreamElement(result, visits, occupancy, not incoming, has_product_form))
    return elements


def _outstanding_orders(visited: Sequence[_UpstreamElement], demand_rate: float) -> Array:
    """In a product-form network, each unit at an element is this product's with the product's share of the work."""
    outstanding = poisson_counts(None, 0.0)
    for element in visited:
        assert element.occupancy.poisson_law is not None
        servers, total_work, mean_work = element.occupancy.poisson_law
        if mean_work:
            product_share = demand_rate * element.visits * mean_work / total_work
            outstanding = trimmed(convolve(outstanding, poisson_counts(servers, total_work, product_share)))
    return outstanding


def _is_lead_time_exact(upstream: Sequence[_UpstreamElement], demand: Arrivals) -> bool:
    """Exact stays with at most one queue among them, which only Poisson demand may share with other sources."""
    queues = [element for element in upstream if element.result.queues]
    sources = [element for element in upstream if element.is_source]
    if len(queues) > 1 or not all(element.result.exact_stay for element in upstream):
        return False
    return len(sources) == 1 or demand.interarrival.distribution.is_exponential
