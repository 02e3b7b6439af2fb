"""Solves the stocks of a network that supply one another, each when the decomposition comes to it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import networkx as nx
import numpy as np

from sojourn.engine.cache import Cache
from sojourn.engine.decomposition.echelons.askers import Demand, Orders
from sojourn.engine.decomposition.echelons.coverage import is_exact, is_one_for_one
from sojourn.engine.decomposition.echelons.doubts import doubt_about
from sojourn.engine.decomposition.echelons.lost_sales import levels_with_lost_sales, served_demand
from sojourn.engine.decomposition.echelons.scatter import added_variance, rescaled_waits, with_added_variance
from sojourn.engine.decomposition.echelons.supplier import shortfalls_of, waits_at
from sojourn.engine.decomposition.echelons.supply import (
    SolvedStock,
    Waits,
    Way,
    lead_time_of,
    supply_of,
)
from sojourn.engine.decomposition.echelons.ways import (
    elements_before,
    is_never_a_queue,
    visits_on_way,
    way_from_outside,
    way_through,
)
from sojourn.engine.decomposition.node_solver import NodeResult
from sojourn.engine.decomposition.pull.levels import StockLevels, levels_with_backorders
from sojourn.engine.decomposition.pull.stocks import node_result
from sojourn.engine.decomposition.streams import Stream, arriving_stream, superpose, thin
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import add, mix, residual
from sojourn.engine.distributions.build import ZERO, constant
from sojourn.engine.distributions.core import Array
from sojourn.engine.distributions.lattice import convolve
from sojourn.engine.network.echelons import family_of, mix_of_orders
from sojourn.engine.network.graph import Link, Network
from sojourn.engine.network.order_types import share_of
from sojourn.engine.network.primitives import Arrivals, OnOrder, Stock

_MOST_ROUNDS = 30
_SETTLED = 1e-3
"""Lost sales have settled when no stock's sales change by this share in a round."""


class EchelonSolver:
    """`results` is that of the decomposition, and grows as it goes on."""

    def __init__(self, network: Network, results: Mapping[str, NodeResult], cache: Cache) -> None:
        self._network = network
        self._results = results
        self._cache = cache
        self._stocks = {
            id: stock for id, stock in network.all_stages(Stock).items() if stock.supplier or stock.customers
        }
        self._sales: dict[str, Demand] = {}
        """What the stocks with lost sales serve."""
        self._solved: dict[str, SolvedStock | None] = {}
        self._families_begun: set[str] = set()

    def solves(self, id: str) -> bool:
        """Whether it is such a stock, or the source that one orders from."""
        source = self._network.stage(id, OnOrder)
        return (source.stock if source else id) in self._stocks

    def solve(self, id: str) -> NodeResult:
        source = self._network.stage(id, OnOrder)
        self._find_sales(source.stock if source else id)
        if source:
            return self._cache.call(NodeResult, self._orders(source.stock).stream)
        solved = self._solve_stock(id)
        if solved is None:
            asked = self._orders(id).asked_stream
            return NodeResult(asked, None, {"stockout_probability": 1.0, "on_hand": ZERO}, queues=True)
        result = self._supplier_result(id, solved) if self._stocks[id].customers else self._shop_result(id, solved)
        doubt = doubt_about(self._network, id, solved, self._waits_of(id), self._orders)
        return replace(result, warnings=(doubt,)) if doubt else result

    def with_routed_orders(self, id: str, result: NodeResult) -> NodeResult:
        """Where the ways to several stocks part, each gets the units that it has ordered, and no random share."""
        network = self._network
        links = network.outgoing(id)
        if len(links) < 2 or not self._stocks or result.outputs or result.inner_paths:
            return result
        before = elements_before(network, id)
        origins = [other for other in before if other in self._stocks or not network.incoming(other)]
        if len(origins) != 1 or origins[0] not in self._stocks:
            return result
        customers = [other for other in self._stocks[origins[0]].customers if id in visits_on_way(network, other)]
        if not customers or not nx.descendants(network.graph, id).isdisjoint(before):
            return result
        outputs = {link.exit: self._orders_on(link, customers) for link in links}
        if not all(is_never_a_queue(network, other) for other in {id, *before}.difference(origins)):
            total = sum(stream.rate for stream in outputs.values())
            outputs = {exit: self._cache.call(thin, result.output, own.rate / total) for exit, own in outputs.items()}
        return replace(result, outputs=outputs)

    def _orders_on(self, link: Link, customers: list[str]) -> Stream:
        network = self._network
        shares = {id: share_of(network, link, mix_of_orders(network, id)[0][0]) for id in customers}
        streams = [self._cache.call(thin, self._orders(id).stream, share) for id, share in shares.items() if share]
        return self._cache.call(_together, *streams)

    # Upwards

    def _own_demand(self, id: str) -> list[Demand]:
        demand = self._stocks[id].demand
        return [self._sales.get(id) or self._cache.call(_as_asker, demand)] if demand else []

    def _orders(self, id: str) -> Orders:
        stock = self._stocks[id]
        return self._cache.call(Orders, stock.ordering, *self._own_demand(id), *map(self._orders, stock.customers))

    # Downwards

    def _find_sales(self, id: str) -> None:
        """The less the shops of a family sell, the less they wait for their supplier, and the more they sell."""
        family = family_of(self._network, id)
        if family[0] in self._families_begun:
            return
        self._families_begun.add(family[0])
        losing = [member for member in family if self._stocks[member].loses]
        for _ in range(_MOST_ROUNDS if losing else 0):
            before = np.array([self._orders(member).rate for member in losing])
            self._sales |= {member: self._next_sales(member) for member in losing}
            for member in family:
                self._solved.pop(member, None)
            if np.allclose([self._sales[member].rate for member in losing], before, rtol=_SETTLED, atol=0.0):
                return

    def _next_sales(self, id: str) -> Demand:
        stock = self._stocks[id]
        solved, supplier = self._solve_stock(id), self._solve_stock(stock.supplier or id)
        assert solved is not None
        assert supplier is not None
        levels = levels_with_lost_sales(stock, solved)
        known_rate = self._sales[id].rate if id in self._sales else None
        return self._cache.call(
            served_demand, stock, levels.served_rate, known_rate, solved.lead_time, supplier.lead_time
        )

    def _waits_of(self, id: str) -> Waits | None:
        """At its supplier."""
        supplier_id = self._stocks[id].supplier
        supplier = self._solve_stock(supplier_id) if supplier_id else None
        return supplier.waits[self._orders(id)] if supplier else None

    def _solve_stock(self, id: str) -> SolvedStock | None:
        """`None` if its units pass an element that is overloaded."""
        if id not in self._solved:
            stock, orders = self._stocks[id], self._orders(id)
            way: Way | None
            if stock.lead_time:
                way = self._cache.call(way_from_outside, orders, stock.lead_time.distribution)
            else:
                way = way_through(self._network, id, orders, self._results)
            waits = self._waits_of(id)
            is_cut_off = way is None or (stock.supplier is not None and waits is None)
            self._solved[id] = None if is_cut_off or way is None else self._solve_with(id, orders, waits, way)
        return self._solved[id]

    def _solve_with(self, id: str, orders: Orders, waits: Waits | None, way: Way) -> SolvedStock:
        stock = self._stocks[id]
        supply = supply_of(orders, waits, way)
        if stock.supplier and is_one_for_one(self._network, id):
            unscattered = self._shared_shortfalls(stock.supplier, orders, way)
        else:
            unscattered = shortfalls_of(orders, supply)
        scatter = added_variance(orders, way.scattered)
        shortfalls = with_added_variance(unscattered, scatter)
        own_waits = waits_at(orders, supply) if stock.customers else []
        own_waits = [rescaled_waits(own, orders.ordering.top, unscattered, shortfalls) for own in own_waits]
        by_asker = dict(zip(orders.askers, own_waits, strict=False))
        return SolvedStock(orders, lead_time_of(waits, way), shortfalls, scatter, by_asker)

    def _shared_shortfalls(self, supplier_id: str, orders: Orders, way: Way) -> Array:
        """With Poisson demand and base stocks, each backorder at the supplier is a customer's by its share."""
        supplier = self._solve_stock(supplier_id)
        assert supplier is not None
        backorders = StockLevels(supplier.orders.ordering.top, supplier.shortfalls, 0.0, 0.0).backorders
        own = counts.thinned(counts.counts_of(backorders), orders.rate / supplier.orders.rate)
        return counts.trimmed(convolve(own, shortfalls_of(orders, supply_of(orders, None, way))))

    # Results

    def _shop_result(self, id: str, solved: SolvedStock) -> NodeResult:
        stock, orders = self._stocks[id], solved.orders
        demand = stock.only_demand
        if stock.loses:
            levels = replace(levels_with_lost_sales(stock, solved), served_rate=orders.rate)
        else:
            exposure = solved.lead_time
            if orders.reviews:
                exposure = add(exposure, residual(constant(orders.reviews.interval)))
            levels = levels_with_backorders(demand, orders.ordering, exposure, solved.shortfalls, orders.position)
        levels = replace(levels, order_rate=orders.order_rate, is_exact=is_exact(self._network, id))
        return node_result(self._network, id, self._cache.call(arriving_stream, demand), levels)

    def _supplier_result(self, id: str, solved: SolvedStock) -> NodeResult:
        network, stock, orders = self._network, self._stocks[id], solved.orders
        types = [""] * len(self._own_demand(id)) + [mix_of_orders(network, other)[0][0] for other in stock.customers]
        stays = {type: solved.waits[asker].distribution for type, asker in zip(types, orders.askers, strict=True)}
        shares = tuple((type, asker.rate / orders.rate) for type, asker in zip(types, orders.askers, strict=True))
        wait = mix((share, stays[type]) for type, share in shares)
        levels = StockLevels(orders.ordering.top, solved.shortfalls, orders.rate, orders.order_rate, wait)
        levels = replace(levels, is_exact=is_exact(network, id), is_wait_exact=False)
        outputs = {}
        for link in network.outgoing(id):
            streams = [
                one.stream for type, one in zip(types, orders.askers, strict=True) if share_of(network, link, type)
            ]
            outputs[link.exit] = self._cache.call(_together, *streams)
        result = node_result(network, id, orders.asked_stream, levels)
        return replace(result, outputs=outputs, type_stays=stays, made=shares)


def _as_asker(demand: Arrivals) -> Demand:
    interarrival = demand.interarrival.distribution
    return Demand(arriving_stream(demand), 1.0 if interarrival.is_exponential else interarrival.scv)


def _together(*streams: Stream) -> Stream:
    """Waits at the supplier move units in time, so these are no longer known to be independent."""
    return replace(superpose(streams), renewal=False)
