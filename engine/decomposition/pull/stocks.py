"""The decomposition's results for stocks outside loops, and for the sources that they order from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from sojourn.engine.cache import Cache
from sojourn.engine.decomposition.blocking.measuring import empty_measurements
from sojourn.engine.decomposition.echelons import coverage
from sojourn.engine.decomposition.node_solver import NodeResult
from sojourn.engine.decomposition.pull.base_stock import base_stock_levels
from sojourn.engine.decomposition.pull.levels import StockLevels
from sojourn.engine.decomposition.pull.reordering import LOST_DEMAND_NOT_POISSON, choose_method
from sojourn.engine.decomposition.pull.served_demand import served_from_base_stock
from sojourn.engine.decomposition.queues.analysis import analyse_queue, is_overloaded
from sojourn.engine.decomposition.queues.queue_length import queue_length
from sojourn.engine.decomposition.streams import Stream, arriving_stream, thin
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.lattice import on_grid
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import Packer
from sojourn.engine.network.flattening import flatten
from sojourn.engine.network.graph import Network
from sojourn.engine.network.measurements import OVERFLOWING, FigureReader
from sojourn.engine.network.primitives import ForkJoin, OnOrder, Stock
from sojourn.engine.results import Figure, NotCoveredError


def check_covered(network: Network, members: Sequence[str]) -> None:
    """Raises `NotCoveredError` for a stock among elements that are solved one by one, if it has no method."""
    for id in members:
        stock = network.stage(id, Stock)
        if stock is None:
            continue
        if stock.supplier or stock.customers:
            reason = coverage.reason_to_decline(network, id)
        else:
            reason = _reason_to_decline(network, id, stock, is_on_cycle=len(members) > 1)
        if reason:
            raise NotCoveredError(id, reason)


def _reason_to_decline(network: Network, id: str, stock: Stock, *, is_on_cycle: bool) -> Message | None:
    if stock.lead_time:
        method = choose_method(stock)
        return method if isinstance(method, Message) else None
    if is_on_cycle:
        return Message("stock_on_cycle", "{element} lies on a cycle.")
    if stock.only_demand.batch.distribution.high > 1:
        return Message(
            "batch_demand_on_network", "{element} has demands of several units, and is supplied by other elements."
        )
    if stock.ordering is None:
        return None if stock.only_demand.interarrival.distribution.is_exponential else LOST_DEMAND_NOT_POISSON
    if not stock.ordering.is_base_stock:
        return Message("batch_orders_to_network", "{element} orders several units at once from other elements.")
    if stock.loses:
        return Message(
            "lost_sales_on_shared_network", "{element} loses demand, and shares the elements that supply it."
        )
    if any(network.stage(other, ForkJoin) or network.stage(other, Packer) for other in nx.ancestors(network.graph, id)):
        return Message("orders_assembled_units", "{element} orders units that are assembled, packed or taken apart.")
    return None


def solve_stock_node(
    network: Network, id: str, inputs: Sequence[Stream], outcomes: Mapping[str, NodeResult], cache: Cache
) -> NodeResult:
    """Solves a stock, or a source that makes units on order. `outcomes` are the results of the elements upstream."""
    on_order = network.stage(id, OnOrder)
    stock = network.stage(on_order.stock if on_order else id, Stock)
    assert stock is not None
    demand = cache.call(arriving_stream, stock.only_demand)
    if on_order:
        # It makes one unit for each demand.
        return cache.call(NodeResult, demand)
    if stock.lead_time:
        supplied = cache.call(_levels_with_supplier, stock)
        result = node_result(network, id, demand, supplied)
        if stock.loses and stock.ordering and stock.ordering.is_base_stock and network.outgoing(id):
            served = (demand, supplied.served_rate, supplied.top, stock.lead_time.distribution)
            return replace(result, output=cache.call(served_from_base_stock, *served))
        return result

    source = _source_on_order(network, id)
    if source:
        levels = base_stock_levels(network, id, source, outcomes)
        if levels is None:
            return NodeResult(inputs[0], None, {"stockout_probability": 1.0, "on_hand": ZERO}, queues=True)
        return node_result(network, id, demand, levels)

    if is_overloaded(inputs[0], stock.only_demand.interarrival.distribution, 1):
        return NodeResult(demand, None, {"stockout_probability": 0.0}, errors=(OVERFLOWING,))
    return node_result(network, id, demand, cache.call(_levels_when_pushed, inputs[0], stock))


def _source_on_order(network: Network, stock_id: str) -> str | None:
    return next((id for id, source in network.all_stages(OnOrder).items() if source.stock == stock_id), None)


def _levels_with_supplier(stock: Stock) -> StockLevels:
    method = choose_method(stock)
    assert not isinstance(method, Message)
    return method()


def _levels_when_pushed(stream: Stream, stock: Stock) -> StockLevels:
    """Units that come unasked queue for the Poisson demands, which serve them as an exponential server would.

    The stock on hand is the number in that queue, with the unit in service.
    """
    service = stock.only_demand.interarrival.distribution
    queue = analyse_queue(stream, service, 1)
    if stream.has_batches:
        waiting = on_grid(queue.queue_length, 0.0, 1.0, int(queue.queue_length.high) + 1)
        load = stream.rate * service.mean
        only_one = max(waiting[0] - 1 + load, 0.0)
        on_hand = np.concatenate([[1 - load, only_one], waiting[1:]])
    else:
        present = queue_length(stream.interarrival, add(queue.waiting_time, service))
        on_hand = on_grid(present, 0.0, 1.0, int(present.high) + 1)
    return StockLevels(on_hand.size - 1, on_hand[::-1], stream.rate, order_rate=0.0, is_exact=queue.exact)


def node_result(network: Network, id: str, demand: Stream, levels: StockLevels) -> NodeResult:
    figures = _stock_figures(network, id, demand.rate, levels)
    approximate: frozenset[str] = frozenset()
    if not levels.is_exact:
        approximate = frozenset(figures)
    elif not levels.is_wait_exact:
        approximate = frozenset({"waiting_time"})
    serves_all_at_once = levels.wait.high == 0 and levels.served_rate > demand.rate * (1 - 1e-9)
    served = demand if serves_all_at_once else replace(thin(demand, levels.served_rate / demand.rate), renewal=False)
    return NodeResult(
        served,
        levels.wait,
        figures,
        approximate,
        exact_stay=levels.is_exact and levels.is_wait_exact,
        queues=levels.wait.high > 0,
        inside=levels.on_hand.mean,
    )


def _stock_figures(network: Network, id: str, demand_rate: float, levels: StockLevels) -> dict[str, Figure]:
    """Enters the levels as measurements of the stock's own flat net, so that they are read as every solver's are."""
    net = flatten(network, [id])
    (stock_point,) = net.stock_points
    measurements = empty_measurements(net)
    for number, transition in enumerate(net.transitions):
        measurements.flows[number] = levels.served_rate * transition.share
        if transition.loses_at == id:
            measurements.lost[number] = demand_rate - levels.served_rate
    measurements.tokens[stock_point.on_hand] = levels.on_hand
    measurements.orders[id] = levels.order_rate
    if stock_point.backlog is not None:
        measurements.contents[stock_point.backlog] = levels.backorders
        measurements.stays[stock_point.backlog] = levels.wait
    figures = FigureReader(network, net, measurements).element_figures(id)
    # The decomposition takes these two from the stream.
    return {name: figure for name, figure in figures.items() if name not in ("throughput", "interdeparture_time")}
