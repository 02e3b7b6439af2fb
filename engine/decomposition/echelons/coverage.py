"""What the echelon method declines, and where it is exact."""

from __future__ import annotations

import math

from sojourn.engine.decomposition.echelons.ways import elements_before, is_never_a_queue, visits_on_way
from sojourn.engine.decomposition.pull.periodic import is_chain_too_large
from sojourn.engine.decomposition.pull.reordering import method_for_lost_sales
from sojourn.engine.distributions.build import exponential
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import Packer
from sojourn.engine.network.echelons import demand_rate, family_of
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import ForkJoin, Server, Stock

_MOST_UNITS = 4000
"""On hand or on order at one stock."""
_MOST_REVIEWS = 14
"""Of one stock, in the longest time between two reviews of another."""
_LEAD_TIME_TAIL = 1e-7


def _stock(network: Network, id: str) -> Stock:
    stock = network.stage(id, Stock)
    assert stock is not None
    return stock


def _intervals(network: Network, ids: list[str]) -> list[float]:
    """Between the reviews of these stocks."""
    orderings = [_stock(network, id).ordering for id in ids]
    return [interval for ordering in orderings if ordering for interval in ordering.reviews]


def reason_to_decline(network: Network, id: str) -> Message | None:
    """For a stock that supplies another or is supplied by one."""
    stock = _stock(network, id)
    if stock.ordering is None:
        return Message("supplier_without_orders", "{element} supplies other inventories, but does not order itself.")
    if network.step:
        return Message("reorders_on_time_step", "{element} reorders in a model with a time step.")
    lead_time = stock.lead_time.distribution.quantile(1 - _LEAD_TIME_TAIL) if stock.lead_time else 0.0
    on_order = (lead_time + max(stock.ordering.reviews, default=0.0)) * demand_rate(network, id)
    if max(on_order, stock.ordering.top) > _MOST_UNITS or is_chain_too_large(stock.ordering):
        return Message(
            "stock_too_large", "{element} holds or has on order more than {limit} units.", limit=f"{_MOST_UNITS:,}"
        )
    if any(network.stage(other, ForkJoin) or network.stage(other, Packer) for other in elements_before(network, id)):
        return Message("orders_assembled_units", "{element} orders units that are assembled, packed or taken apart.")
    return _calendar_fault(network, id, stock) or (_lost_sales_fault(network, id, stock) if stock.loses else None)


def _calendar_fault(network: Network, id: str, stock: Stock) -> Message | None:
    own = _intervals(network, [id])
    if stock.supplier and not own and _intervals(network, list(stock.customers)):
        return Message(
            "reviews_only_behind_stock", "{element} passes periodic orders on to another inventory, without a review."
        )
    if not own:
        return None
    reviews = max(_intervals(network, family_of(network, id))) / own[0]
    if not math.isclose(min(own), max(own)) or not math.isclose(reviews, round(reviews)) or reviews > _MOST_REVIEWS:
        return Message(
            "reviews_out_of_step",
            "{element} has reviews that are uneven, or out of step with those of other inventories.",
        )
    if stock.lead_time and stock.lead_time.distribution.high - stock.lead_time.distribution.low > own[0]:
        return Message("deliveries_overtake", "{element} has lead times so variable that deliveries can overtake.")
    return None


def _lost_sales_fault(network: Network, id: str, stock: Stock) -> Message | None:
    assert stock.ordering is not None
    if stock.customers:
        return Message("supplier_loses_demand", "{element} loses demand of its own, and supplies other inventories.")
    for member in family_of(network, id):
        between = () if _stock(network, member).lead_time else visits_on_way(network, member)
        if not all(is_never_a_queue(network, other) for other in between):
            return Message("lost_sales_behind_queues", "{element} loses demand, and its supply can meet a queue.")
    # A wait at the supplier makes any lead time random.
    method = method_for_lost_sales(stock.only_demand, stock.ordering, exponential(1.0))
    return method if isinstance(method, Message) else None


def is_one_for_one(network: Network, id: str) -> bool:
    """Whether its supplier is asked for single units, purely at random."""
    supplier = _stock(network, id).supplier
    return supplier is not None and _is_asked_at_random(network, supplier)


def _is_asked_at_random(network: Network, id: str) -> bool:
    stock = _stock(network, id)
    if stock.loses or (stock.demand and not stock.demand.is_poisson):
        return False
    orderings = [_stock(network, customer).ordering for customer in stock.customers]
    are_base_stocks = all(ordering and ordering.is_base_stock for ordering in orderings)
    return are_base_stocks and all(_is_asked_at_random(network, customer) for customer in stock.customers)


def is_exact(network: Network, id: str) -> bool:
    """Whether its levels are: with Poisson demand that base stocks pass on, and times that let no unit overtake."""
    stock = _stock(network, id)
    assert stock.ordering is not None
    if not _is_asked_at_random(network, id) or stock.ordering.reviews:
        return False
    if stock.lead_time:
        return stock.ordering.is_base_stock or stock.lead_time.distribution.is_constant
    if stock.supplier is None or not is_one_for_one(network, id) or not is_exact(network, stock.supplier):
        return False
    for other, visits in visits_on_way(network, id).items():
        server = network.stage(other, Server)
        is_steady = server is None or (server.time.distribution.is_constant and math.isclose(visits[0][1], 1))
        if not is_steady or not is_never_a_queue(network, other):
            return False
    return True
