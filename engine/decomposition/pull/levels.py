"""A stock's level and its customers' wait, from what it orders and how long that takes.

The *net stock* is what is on hand less the backorders, and the *position* is that plus what is on order. If orders
arrive in the order placed, all that was on order a lead time ago has come, and nothing else. So

    net stock now = position a lead time ago − demand since,

with the two terms taken as independent. This is a standard result of inventory theory. Both the net stock and the
position are counted as their *shortfall* from the highest position.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.queues.queue_length import queue_length
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import above, add, mix
from sojourn.engine.distributions.build import ZERO, constant, exponential
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import convolve, fast_size, on_grid
from sojourn.engine.distributions.sums import compound
from sojourn.engine.network.inventory_position import demand_sizes, position_shortfalls
from sojourn.engine.network.primitives import Arrivals, Ordering

POISSON_DEVIATIONS = 7
"""A Poisson number is followed up to so many standard deviations above its mean, and a few counts more."""
COMPOUND_DEVIATIONS = 8
"""The same for a sum of demand sizes."""
_NEGLIGIBLE = 1e-12
_LEAST_SHAPED_CHANCE = 1e-8
"""A wait that is rarer than this is lost in the grid's noise, and is given an exponential shape."""


@dataclass(frozen=True)
class StockLevels:
    top: int
    """The highest net stock."""
    shortfalls: Array
    """The probabilities, over time, that the net stock is 0, 1, 2, ... below `top`."""
    served_rate: float
    """Units per time."""
    order_rate: float
    wait: Distribution = ZERO
    is_exact: bool = True
    is_wait_exact: bool = True

    @property
    def on_hand(self) -> Distribution:
        shortfalls = np.pad(self.shortfalls, (0, max(self.top + 1 - self.shortfalls.size, 0)))
        return counts.as_distribution(np.append(shortfalls[self.top :].sum(), shortfalls[: self.top][::-1]))

    @property
    def backorders(self) -> Distribution:
        none_waiting = self.shortfalls[: self.top + 1].sum()
        return counts.as_distribution(np.append(none_waiting, self.shortfalls[self.top + 1 :]))


def are_single_units(sizes: Array) -> bool:
    """Whether demands with these probabilities of 0, 1, 2, ... units are all for one."""
    return sizes.size == 2


def demand_during(demand: Arrivals, time: Distribution) -> Array:
    """The probabilities of the units demanded in a time that ends at a random instant."""
    interarrival = demand.interarrival.distribution
    if interarrival.is_exponential:
        demands = _poisson_mixture(time, interarrival.mean)
    else:
        # They are as many as a queue holds in which each stays for that time.
        number = queue_length(interarrival, time)
        demands = on_grid(number, 0.0, 1.0, math.ceil(number.high))
    return _units_of(counts.trimmed(demands), demand_sizes(demand))


def _poisson_mixture(time: Distribution, mean_interarrival: float) -> Array:
    from scipy.special import gammaln, xlogy

    times, weights = time.points
    largest_mean = time.quantile(1 - 1e-10) / mean_interarrival
    numbers = np.arange(int(largest_mean + POISSON_DEVIATIONS * math.sqrt(largest_mean) + 12))
    log_factorials = gammaln(numbers + 1.0)
    probabilities = np.zeros(numbers.size)
    for mean, weight in zip(times / mean_interarrival, weights, strict=True):
        probabilities += weight * np.exp(xlogy(numbers, mean) - mean - log_factorials)
    return probabilities


def _units_of(demands: Array, sizes: Array) -> Array:
    """The units in a random number of demands: the generating function of the number, at that of the size."""
    if are_single_units(sizes):
        return demands
    mean_size = counts.moment(sizes)
    size_variance = counts.moment(sizes, 2) - mean_size**2
    most_units = int(demands.size * mean_size + COMPOUND_DEVIATIONS * math.sqrt(demands.size * size_variance))
    length = fast_size(most_units + 2 * sizes.size)
    transform = np.polyval(demands[::-1], np.fft.rfft(sizes, length))
    return counts.trimmed(np.maximum(np.fft.irfft(transform, length), 0.0))


def _order_rate(demand: Arrivals, ordering: Ordering, position: Array) -> float:
    """An order is placed when the demand since the last look takes the position down to the reorder point."""
    span = ordering.top - ordering.point
    sizes = demand_sizes(demand)
    if not ordering.reviews:
        return float(convolve(position, sizes)[span:].sum() / demand.interarrival.distribution.mean)
    chances = [convolve(position, demand_during(demand, constant(time)))[span:].sum() for time in ordering.reviews]
    return float(sum(chances) / sum(ordering.reviews))


def levels_with_backorders(
    demand: Arrivals,
    ordering: Ordering,
    lead_time: Distribution,
    shortfalls: Array | None = None,
    position: Array | None = None,
) -> StockLevels:
    """For a stock whose unmet demand waits.

    Where orders overtake or depend on one another, the caller gives the `shortfalls` of the net stock. `lead_time`
    then only shapes the wait. `position` is the shortfall of that after a review, if the demand's sizes do not tell it.
    """
    if position is None:
        position = position_shortfalls(ordering, demand_sizes(demand))
    keeps_order = shortfalls is None
    if shortfalls is None:
        shortfalls = convolve(position, demand_during(demand, lead_time))
    shortfalls = counts.trimmed(shortfalls)
    wait = _customer_wait(demand, ordering.top, lead_time, position, shortfalls)
    order_rate = _order_rate(demand, ordering, position)
    return StockLevels(ordering.top, shortfalls, demand.rate, order_rate, wait, is_wait_exact=keeps_order)


def _customer_wait(
    demand: Arrivals, top: int, lead_time: Distribution, position: Array, shortfalls: Array
) -> Distribution:
    """A unit waits for what is left of the lead time of the order that serves it. Little's law gives the mean."""
    sizes = demand_sizes(demand)
    interarrival = demand.interarrival.distribution
    age_of_order = compound(interarrival, _demands_since_order(top, position, sizes))
    positive_wait = above(add(lead_time, age_of_order.affine(-1)), 0.0)
    wait_chance = positive_wait.total
    if interarrival.is_exponential:
        # Poisson demands find the net stock as it is over time. A unit also comes after those before it in its demand.
        wait_chance = float(convolve(shortfalls, counts.positions(sizes))[top:].sum())
    mean_backorders = float(shortfalls[top:] @ np.arange(max(shortfalls.size - top, 0)))
    if min(wait_chance, mean_backorders) < _NEGLIGIBLE:
        return ZERO
    if positive_wait.total > _LEAST_SHAPED_CHANCE:
        shape = positive_wait.weighted(1 / positive_wait.total)
    else:
        shape = exponential(1.0)
    mean_if_waiting = mean_backorders / demand.rate / wait_chance
    return mix([(1 - wait_chance, ZERO), (wait_chance, shape.affine(mean_if_waiting / shape.mean))])


def _demands_since_order(top: int, position_shortfall: Array, sizes: Array) -> Array:
    """The probabilities that a unit is served by an order that was placed 0, 1, 2, ... demands before its own."""
    position = np.zeros(top + 1)
    position[top + 1 - position_shortfall.size :] = position_shortfall[::-1]
    if are_single_units(sizes):
        return position
    position_at_least = position[::-1].cumsum()[::-1]
    # The units asked for up to and including this one: at first in its own demand, then in ever more before it.
    units_asked = np.append(0.0, counts.positions(sizes))[: top + 1]
    # Entry k is the chance of k demands or more.
    at_least = [1.0]
    while at_least[-1] > _NEGLIGIBLE:
        at_least.append(float(units_asked @ position_at_least[: units_asked.size]))
        units_asked = convolve(units_asked, sizes)[: top + 1]
    return counts.trimmed(np.maximum(-np.diff(np.append(at_least, 0.0)), 0.0))
