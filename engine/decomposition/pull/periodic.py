"""A stock with backorders whose position is looked at only from time to time.

The time since the last review adds to the lead time. That is exact for Poisson demand, and a standard result. With
whole packs just above the reorder point, the position after a review is uniform. With a maximum, an (s, S) policy, it
follows a Markov chain from review to review.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from sojourn.engine.decomposition.pull.levels import StockLevels, demand_during, levels_with_backorders
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import add, residual
from sojourn.engine.distributions.build import constant, discrete
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import convolve
from sojourn.engine.markov.dense import solve_stationary
from sojourn.engine.network.inventory_position import position_shortfalls
from sojourn.engine.network.primitives import Arrivals, Ordering

_MOST_POSITIONS = 1500
"""For the dense chain."""
_RESTART = 1e-10
"""A faint pull towards the top picks the long run from there, if some positions can never be reached."""


def is_chain_too_large(ordering: Ordering) -> bool:
    return _needs_chain(ordering) and ordering.top - ordering.point > _MOST_POSITIONS


def _needs_chain(ordering: Ordering) -> bool:
    """Otherwise the position has one of the two formulas of `position_shortfalls`."""
    if ordering.pack:
        return ordering.pack != ordering.top - ordering.point
    return len(set(ordering.reviews)) > 1


def solve_periodic_review(demand: Arrivals, ordering: Ordering, lead_time: Distribution) -> StockLevels:
    intervals = discrete(ordering.reviews, np.full(len(ordering.reviews), 1 / len(ordering.reviews)))
    exposure = add(lead_time, residual(intervals))
    if ordering.pack == ordering.top - ordering.point:
        levels = levels_with_backorders(demand, ordering, exposure)
    else:
        levels = _levels_with_maximum(demand, ordering, lead_time, exposure)
    return replace(levels, is_exact=demand.interarrival.distribution.is_exponential)


def _levels_with_maximum(
    demand: Arrivals, ordering: Ordering, lead_time: Distribution, exposure: Distribution
) -> StockLevels:
    """Each review counts as much as the interval after it lasts."""
    intervals = ordering.reviews
    falls = {time: demand_during(demand, constant(time)) for time in set(intervals)}
    exposed = {time: demand_during(demand, add(lead_time, residual(constant(time)))) for time in set(intervals)}
    reviews = list(zip(intervals, positions_after_reviews(ordering, [falls[time] for time in intervals]), strict=True))
    shortfalls = counts.blend((time, convolve(position, exposed[time])) for time, position in reviews)
    orders = sum(convolve(position, falls[time])[ordering.top - ordering.point :].sum() for time, position in reviews)
    levels = levels_with_backorders(demand, ordering, exposure, shortfalls, counts.blend(reviews))
    return replace(levels, order_rate=float(orders / sum(intervals)))


def positions_after_reviews(ordering: Ordering, falls: Sequence[Array]) -> list[Array]:
    """For each review of the cycle, the probabilities that it leaves the position 0, 1, 2, ... below the top.

    `falls` has for each the probabilities of the units demanded until the next.
    """
    if not _needs_chain(ordering):
        return [position_shortfalls(ordering, counts.positive(falls[0]))] * len(falls)
    steps = [_step_matrix(ordering, fall) for fall in falls]
    positions = [solve_stationary(reduce(np.matmul, steps), in_steps=True, restart=_RESTART)]
    for step in steps[:-1]:
        positions.append(positions[-1] @ step)
    return positions


def _step_matrix(ordering: Ordering, fall: Array) -> Array:
    span = ordering.top - ordering.point
    step = np.zeros((span, span))
    for shortfall in range(span):
        reached = shortfall + np.arange(fall.size)
        after_order = np.where(reached < span, reached, reached % (ordering.pack or 1))
        step[shortfall] = np.bincount(after_order, fall, span)
    return step
