"""What a shop with lost sales orders. The rule is Sojourn's own.

It is taken to order as a shop with backorders would, if the demand were only what it serves. It runs out when demands
come in a burst, so that stream is more even than a random share of them.
"""

from __future__ import annotations

from dataclasses import replace

from sojourn.engine.decomposition.echelons.askers import Demand
from sojourn.engine.decomposition.pull.served_demand import served_from_base_stock
from sojourn.engine.decomposition.streams import arriving_stream, thin
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.primitives import Stock

_STEP = 0.6
"""A round goes this share of the way to the new sales, since more sales lead to fewer in the next."""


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
