"""A stock with an outside supplier, whose lead times are independent: the choice of method, and overtaking orders."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sojourn.engine.decomposition.pull import lost_sales
from sojourn.engine.decomposition.pull.levels import (
    COMPOUND_DEVIATIONS,
    POISSON_DEVIATIONS,
    StockLevels,
    are_single_units,
    demand_during,
    levels_with_backorders,
)
from sojourn.engine.decomposition.pull.periodic import is_chain_too_large, solve_periodic_review
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import narrowed
from sojourn.engine.distributions.build import constant
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.markov.product_form import log_poisson, normalised
from sojourn.engine.messages import Message
from sojourn.engine.network.inventory_position import demand_sizes, position_shortfalls
from sojourn.engine.network.primitives import Arrivals, Ordering, Stock

StockMethod = Callable[[], StockLevels]

LOST_DEMAND_NOT_POISSON = Message(
    "lost_demand_not_poisson", "{element} loses demand that does not come purely at random."
)

_MOST_UNITS = 50_000
"""On hand or on order."""
_MOST_CHAIN_LEVELS = 1500
"""For the dense chain of a periodic review with lost sales."""
_MOST_OPERATIONS = 2e8
"""For the recursion over the ages of overtaking orders."""
_LEAD_TIME_TAIL = 1e-7
"""The chance of the longest lead times, which are left out."""


def choose_method(stock: Stock) -> StockMethod | Message:
    """What solves the stock, or else why nothing does."""
    assert stock.ordering is not None
    assert stock.lead_time is not None
    demand = stock.only_demand
    ordering = stock.ordering
    lead_time = stock.lead_time.distribution
    if demand.interarrival.clock.step:
        return Message("reorders_on_time_step", "{element} reorders in a model with a time step.")
    longest_wait = lead_time.quantile(1 - _LEAD_TIME_TAIL) + max(ordering.reviews, default=0)
    if max(longest_wait * demand.rate, ordering.top) > _MOST_UNITS:
        return Message(
            "stock_too_large", "{element} holds or has on order more than {limit} units.", limit=f"{_MOST_UNITS:,}"
        )
    if stock.loses:
        return method_for_lost_sales(demand, ordering, lead_time)
    if ordering.reviews:
        if lead_time.high - lead_time.low > min(ordering.reviews):
            return Message("deliveries_overtake", "{element} has lead times so variable that deliveries can overtake.")
        if is_chain_too_large(ordering):
            return Message(
                "maximum_too_far", "{element} has too many positions between its reorder point and its maximum."
            )
        return partial(solve_periodic_review, demand, ordering, lead_time)
    if lead_time.is_constant:
        return partial(levels_with_backorders, demand, ordering, lead_time)
    if not _can_follow_overtaking(demand, ordering, lead_time, longest_wait):
        return Message(
            "overtaking_orders_without_formula",
            "{element} has orders that can overtake, and a demand for which that has no formula.",
        )
    return partial(_solve_overtaking, demand, ordering, lead_time)


def method_for_lost_sales(demand: Arrivals, ordering: Ordering, lead_time: Distribution) -> StockMethod | Message:
    if not demand.interarrival.distribution.is_exponential:
        return LOST_DEMAND_NOT_POISSON
    if ordering.reviews:
        arrives_before_review = lead_time.is_constant and lead_time.high <= min(ordering.reviews) * (1 + 1e-9)
        if arrives_before_review and ordering.top <= _MOST_CHAIN_LEVELS:
            return partial(lost_sales.solve_periodic_review, demand, ordering, lead_time.high)
        return Message(
            "periodic_lost_sales_without_formula",
            "{element} loses demand, and has a random lead time, several orders under way or a very large stock.",
        )
    if are_single_units(demand_sizes(demand)):
        quantity = ordering.top - ordering.point
        if quantity == 1:
            return partial(lost_sales.solve_one_for_one, demand, ordering, lead_time)
        if ordering.point < quantity:
            return partial(lost_sales.solve_order_cycle, demand, ordering, lead_time)
    return Message(
        "lost_sales_without_formula",
        "{element} loses demand, and has several orders under way or demands of several units.",
    )


def _can_follow_overtaking(demand: Arrivals, ordering: Ordering, lead_time: Distribution, longest_wait: float) -> bool:
    """It takes Poisson demand, orders in whole packs, and a recursion that is not too long."""
    interarrival = demand.interarrival.distribution
    sizes = demand_sizes(demand)
    if not interarrival.is_exponential or not (ordering.pack or are_single_units(sizes)):
        return False
    pack = ordering.top - ordering.point
    states = lead_time.mean * demand.rate + 4 * pack
    operations = longest_wait / interarrival.mean * states * sizes.size
    return pack == 1 or operations <= _MOST_OPERATIONS


def _solve_overtaking(demand: Arrivals, ordering: Ordering, lead_time: Distribution) -> StockLevels:
    """The levels are exact. The shape of the wait is a heuristic of Sojourn's own."""
    pack = ordering.top - ordering.point
    if pack == 1:
        # With an order for each demand, only the mean lead time counts (Palm's theorem).
        shortfalls = demand_during(demand, constant(lead_time.mean))
    else:
        shortfalls = _shortfalls_with_overtaking(demand, ordering, lead_time)
    # A customer takes whichever order comes first, so the closer the orders, the less their lead times seem to vary.
    time_between_orders = pack / demand.rate
    apparent_lead_time = narrowed(lead_time, time_between_orders / (time_between_orders + lead_time.std))
    return levels_with_backorders(demand, ordering, apparent_lead_time, shortfalls)


def _shortfalls_with_overtaking(demand: Arrivals, ordering: Ordering, lead_time: Distribution) -> Array:
    """Follows the demands from long ago until now. An order of age t is still out with the chance P(lead time > t).

    A row of the state is the number of packs that will still be out now, and a column the shortfall of the position.
    Read row by row, the state is therefore the shortfall of the net stock. The recursion is Sojourn's own.
    """
    sizes = demand_sizes(demand)
    pack = ordering.top - ordering.point
    demand_rate = 1 / demand.interarrival.distribution.mean
    deviation = math.sqrt(lead_time.mean * demand_rate * counts.moment(sizes, 2))
    packs = (lead_time.mean * demand.rate + COMPOUND_DEVIATIONS * deviation + 2 * sizes.size) / pack
    state = np.zeros((int(packs + POISSON_DEVIATIONS * math.sqrt(packs)) + 8, pack))
    state[0] = position_shortfalls(ordering, sizes)

    ages = _age_grid(lead_time)
    durations = np.diff(ages)
    still_out_chances = -np.diff(lead_time.excess(ages)) / durations
    for duration, still_out in zip(durations[::-1], still_out_chances[::-1], strict=True):
        mean_demands = demand_rate * duration
        most_demands = int(mean_demands + POISSON_DEVIATIONS * math.sqrt(mean_demands) + 8)
        after_interval = np.zeros(state.shape)
        for chance in counts.trimmed(normalised(log_poisson(mean_demands, most_demands))):
            after_interval += chance * state
            state = _after_one_demand(state, sizes, still_out)
        state = after_interval
    return state.ravel()


def _age_grid(lead_time: Distribution) -> Array:
    """Ages in even steps of probability, in ever smaller ones in the tail, and in even steps of time."""
    probabilities = np.concatenate([np.linspace(0, 0.98, 99), 1 - np.geomspace(0.01, _LEAD_TIME_TAIL, 30)])
    even_ages = np.linspace(0, lead_time.quantile(0.99), 60)
    return np.unique([0.0, *map(lead_time.quantile, probabilities), *even_ages])


def _after_one_demand(state: Array, sizes: Array, still_out: float) -> Array:
    """A position that passes the last column causes an order. It moves to a further row if that is still out now."""
    if_arrived = sum(sizes[size] * np.roll(state, size, axis=1) for size in np.flatnonzero(sizes))
    if_still_out = np.convolve(state.ravel(), sizes)[: state.size].reshape(state.shape)
    return np.asarray(still_out * if_still_out + (1 - still_out) * if_arrived)
