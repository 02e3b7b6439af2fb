"""What a shop with lost sales holds and orders. The rules are Sojourn's own.

It is taken to order as a shop with backorders would, if the demand were only what it serves. It runs out when demands
come in a burst, so that stream is more even than a random share of them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.echelons.askers import Demand
from sojourn.engine.decomposition.echelons.supplier import shortfalls_of
from sojourn.engine.decomposition.echelons.supply import SolvedStock, Supply, few_points
from sojourn.engine.decomposition.pull.levels import StockLevels
from sojourn.engine.decomposition.pull.lost_sales import solve_one_for_one, solve_order_cycle
from sojourn.engine.decomposition.pull.served_demand import served_from_base_stock
from sojourn.engine.decomposition.streams import arriving_stream, thin
from sojourn.engine.distributions.build import constant
from sojourn.engine.distributions.core import TINY, Distribution
from sojourn.engine.network.primitives import Stock

_STEP = 0.6
"""A round goes this share of the way to the new sales, since more sales lead to fewer in the next."""


def levels_with_lost_sales(stock: Stock, solved: SolvedStock) -> StockLevels:
    """A shortage at the supplier lasts for many orders, so a base stock is solved for each lead time by itself.

    Where a larger order trickles in, the stock runs out as much less often as it would with backorders.
    """
    demand, ordering = stock.only_demand, solved.orders.ordering
    times, chances = few_points(solved.lead_time)
    if ordering.is_base_stock:
        each = [solve_one_for_one(demand, ordering, constant(max(time, TINY))).shortfalls for time in times]
        shortfalls = chances @ np.array(each)
    else:
        shortfalls = solve_order_cycle(demand, ordering, solved.lead_time).shortfalls
        if_whole = shortfalls_of(solved.orders, Supply(times, np.outer(chances, solved.orders.position)))
        shortfalls[-1] *= solved.shortfalls[ordering.top :].sum() / (if_whole[ordering.top :].sum() or 1.0)
    shortfalls /= shortfalls.sum()
    served_rate = demand.rate * (1 - shortfalls[-1])
    return StockLevels(ordering.top, shortfalls, served_rate, served_rate / (ordering.top - ordering.point))


def served_demand(
    stock: Stock, rate: float, last_rate: float | None, lead_time: Distribution, supplier_lead_time: Distribution
) -> Demand:
    """`rate` is what it sells with that lead time. Its variability counts over the lead time of its supplier."""
    assert stock.ordering is not None
    demand = arriving_stream(stock.only_demand)
    rate += (1 - _STEP) * ((last_rate or rate) - rate)
    if not stock.ordering.is_base_stock or not supplier_lead_time.mean:
        return Demand(replace(thin(demand, rate / demand.rate), renewal=False), 1.0)
    served = served_from_base_stock(demand, rate, stock.ordering.top, lead_time)
    return Demand(served, float(served.dispersion.at(1 / supplier_lead_time.mean)))
