"""Where the echelon method is weak. The limits were chosen on random models with seeds below 7000."""

from __future__ import annotations

from collections.abc import Callable

from sojourn.engine.decomposition.echelons.askers import Orders
from sojourn.engine.decomposition.echelons.supply import SolvedStock, Waits
from sojourn.engine.decomposition.echelons.ways import is_never_a_queue, visits_on_way
from sojourn.engine.distributions import counts
from sojourn.engine.messages import Message
from sojourn.engine.network.echelons import family_of
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Stock

_RARE_SHORTAGE = 2e-3
_NOTABLE_WAITS = 0.05
_FREQUENT_WAITS = 0.4
_NOTABLE_SCATTER = 0.4
"""As a share of the variance of the net stock."""
_REGULAR_SCV = 0.02
_ERRATIC_SCV = 3

_BURSTS_AT_QUEUE = Message(
    "uncertain_bursts_from_supplier",
    "{element} gets its units through a queue, which its supplier floods after each shortage, so it may run out more "
    "often than shown.",
)
_SCATTERED_ORDERS = Message(
    "uncertain_scattered_orders",
    "{element} gets the units of an order at very different times, so its shortages are a rough estimate.",
)
_ORDERS_ABOVE_STOCK = Message(
    "uncertain_orders_above_stock",
    "{element} orders more at once than its supplier keeps, so its shortages are a rough estimate.",
)
_LOST_BEHIND_SHORTAGE = Message(
    "uncertain_lost_sales_behind_shortage",
    "{element} loses demand and often waits for its supplier, so what it loses is a rough estimate.",
)
_UNUSUAL_DEMAND = Message(
    "uncertain_unusual_demand_in_echelons",
    "{element} belongs to inventories whose demand comes like clockwork or in long bursts, so its shortages are a "
    "rough estimate.",
)


def doubt_about(
    network: Network, id: str, solved: SolvedStock, waits: Waits | None, orders_of: Callable[[str], Orders]
) -> Message | None:
    """`waits` are those of its units at its supplier."""
    stocks = network.all_stages(Stock)
    stock, orders = stocks[id], solved.orders
    if solved.shortfalls[orders.ordering.top :].sum() < _RARE_SHORTAGE:
        return None
    if stock.supplier and waits:
        supplier = orders_of(stock.supplier)
        wait_chance = float(waits.longer[0].sum())
        has_queue = not all(is_never_a_queue(network, other) for other in visits_on_way(network, id))
        if has_queue and wait_chance > _NOTABLE_WAITS and not supplier.ordering.is_base_stock:
            return _BURSTS_AT_QUEUE
        if stocks[stock.supplier].supplier and counts.moment(orders.sizes) > max(supplier.ordering.top, 1):
            return _ORDERS_ABOVE_STOCK
        if stock.loses and wait_chance > _FREQUENT_WAITS:
            return _LOST_BEHIND_SHORTAGE
    variance = counts.moment(solved.shortfalls, 2) - counts.moment(solved.shortfalls) ** 2
    if abs(solved.scatter) > _NOTABLE_SCATTER * variance:
        return _SCATTERED_ORDERS
    demands = [demand for member in family_of(network, id) if (demand := stocks[member].demand)]
    is_usual = all(_REGULAR_SCV < demand.interarrival.distribution.scv <= _ERRATIC_SCV for demand in demands)
    return None if is_usual or stock.supplier else _UNUSUAL_DEMAND
