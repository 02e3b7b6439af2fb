"""Stocks that order from other stocks: what each is asked for, and by whom.

The supplier serves its own demand and its customers' orders from one backlog, unit by unit, first come first served.
Where it serves more than one of these, the units for each customer have an order type of their own, by which they are
routed. No figure is reported for such a type.
"""

from __future__ import annotations

from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import UNTYPED, Mix, Stock

_ORDERS_MARK = "→ "


def type_of_orders(customer: str) -> str:
    return _ORDERS_MARK + customer


def is_planners_type(type: str) -> bool:
    """Whether it is one that the model names, and so has figures."""
    return bool(type) and not type.startswith(_ORDERS_MARK)


def mix_of_orders(network: Network, customer: str) -> Mix:
    """That of the units which a stock gets from its supplier."""
    type = type_of_orders(customer)
    return ((type, 1.0),) if type in network.types else UNTYPED


def demand_rates(network: Network, id: str) -> dict[str, float]:
    """The units per time that a stock would be asked for if no demand were lost, by the stock that asks."""
    stock = network.stage(id, Stock)
    if stock is None:
        return {}
    rates = {id: stock.demand.rate} if stock.demand else {}
    return rates | {customer: demand_rate(network, customer) for customer in stock.customers}


def demand_rate(network: Network, id: str) -> float:
    return sum(demand_rates(network, id).values())


def served_mix(network: Network, id: str) -> Mix:
    """The order types of the units that leave a stock, if no demand were lost."""
    rates = demand_rates(network, id)
    total = sum(rates.values())
    if len(rates) < 2 or not total:
        return UNTYPED
    return tuple(("" if asker == id else type_of_orders(asker), rate / total) for asker, rate in rates.items())


def loses_demand(network: Network, id: str) -> bool:
    """Whether demand is lost at a stock, or at one that it supplies directly or not. Its flow is then not known."""
    stock = network.stage(id, Stock)
    return stock is None or stock.loses or any(loses_demand(network, customer) for customer in stock.customers)


def family_of(network: Network, id: str) -> list[str]:
    """A stock and all that are tied to it by orders, each after its supplier."""
    stocks = network.all_stages(Stock)
    while supplier := stocks[id].supplier:
        id = supplier
    family = [id]
    for member in family:
        family += stocks[member].customers
    return family
