"""From the number of units in a queue to the wait, and to a queue of another mean."""

from __future__ import annotations

from sojourn.engine.decomposition.queues.queue_length import round_to_whole_units
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import above, add, as_whole, or_zero, residual
from sojourn.engine.distributions.build import ZERO, exponential
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.sums import compound

_MOST_SUMMED = 400
"""Behind more units, the spread of their times is nothing against that of their number."""
_SAME_MEAN = 1e-6
_LEAST_TO_STRETCH = 0.5
"""A number with a smaller mean has too few values to keep its shape as it grows."""


def with_mean_length(length: Distribution, mean: float, chance_factor: float = 1.0) -> Distribution:
    """A queue that is there `chance_factor` times as often, if its mean allows. The units behind the first adapt."""
    there = above(length, 0.5)
    if not there.total or not mean:
        return or_zero(ZERO.affine(shift=1.0).weighted(min(mean, 1.0))) if mean else ZERO
    chance = min(there.total * chance_factor, mean, 1.0)
    behind_first = with_mean_number(as_whole(there).affine(shift=-1.0), mean / chance - 1)
    return or_zero(behind_first.affine(shift=1.0).weighted(chance))


def with_mean_number(number: Distribution, mean: float) -> Distribution:
    """A whole number of about the same shape. One that is nearly always 0 grows by a geometric one."""
    if abs(mean - number.mean) <= _SAME_MEAN * mean:
        return number
    if mean <= 0:
        return ZERO
    if mean > number.mean and number.mean < _LEAST_TO_STRETCH:
        return round_to_whole_units(add(number, exponential(mean - number.mean)))
    return round_to_whole_units(number.affine(mean / number.mean))


def wait_behind(ahead: Distribution, between: Distribution) -> Distribution:
    """While all servers work: the rest of one time `between` completions, and one more for each unit `ahead`."""
    first = between if between.is_exponential else residual(between)
    if ahead.high > _MOST_SUMMED:
        return add(first, ahead.affine(between.mean))
    return add(first, compound(between, counts.counts_of(ahead)))
