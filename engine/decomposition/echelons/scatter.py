"""What it does to a stock that each unit takes a random time T of its own on the way. The method is Sojourn's own.

Let Y(a) be the shortfall of the net stock if all took the time a. Given what was shipped when, the true shortfall has
the mean E Y(T), and a binomial noise about it. With N(d) the units shipped in a time d, at the rate λ, and with
D = |T₁ − T₂| for two such times, its variance therefore is

    Var Y(E T) + E[λ D − Var N(D)] / 2.

For single Poisson orders nothing changes, as Palm's theorem says. Large orders trickle in, so the stock varies less.
The stock is solved with the constant time E T, and the result is narrowed or widened to that variance.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.echelons.askers import Orders
from sojourn.engine.decomposition.echelons.supply import Waits, few_points
from sojourn.engine.decomposition.echelons.windows import mixed
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import absolute, add
from sojourn.engine.distributions.core import Array, Distribution, tail_sums

_PHASES = 6
_LEAST_VARIANCE_SHARE = 0.1
_NO_CHANGE = 1e-3
_RARE = 1e-12


def added_variance(orders: Orders, time: Distribution) -> float:
    """The second term. What is shipped is taken to vary as what is ordered."""
    if time.is_constant:
        return 0.0
    differences, chances = few_points(absolute(add(time, time.affine(-1))))
    ends = orders.cycle * (np.arange(_PHASES) + 0.5) / _PHASES if orders.cycle else [0.0]
    shipped = mixed((1.0, orders.units(end, differences)) for end in ends)
    units = np.arange(shipped.shape[1])
    variances = shipped @ units**2 - (shipped @ units) ** 2
    return float(chances @ (orders.rate * differences - variances)) / 2


def with_added_variance(shortfalls: Array, added: float) -> Array:
    """The same mean and shape. The cumulative probabilities are interpolated as normal scores."""
    from scipy.special import ndtr, ndtri

    mean = counts.moment(shortfalls)
    variance = counts.moment(shortfalls, 2) - mean**2
    if abs(added) <= _NO_CHANGE * variance or not variance:
        return shortfalls
    factor = math.sqrt(max(1 + added / variance, _LEAST_VARIANCE_SHARE))
    scores = ndtri(np.clip(tail_sums(shortfalls), _RARE, 1 - _RARE))
    edges = np.arange(scores.size) - 0.5
    new_edges = np.arange(math.ceil(scores.size * max(factor, 1.0)) + 1) - 0.5
    at_least = ndtr(np.interp(new_edges, mean + factor * (edges - mean), scores))
    return counts.trimmed(-np.diff(np.append(1.0, at_least[1:])))


def rescaled_waits(waits: Waits, top: int, unscattered: Array, shortfalls: Array) -> Waits:
    """Waits become as much rarer as backorders do, and as much shorter as Little's law then asks."""
    before, after = (tail_sums(np.pad(own, (0, top + 2)))[top + 1 :] for own in (unscattered, shortfalls))
    if min(before[0], after[0]) < _RARE:
        return waits
    how_often = min(after[0] / before[0], 1.0)
    return replace(waits, times=waits.times * after.sum() / before.sum() / how_often, longer=waits.longer * how_often)
