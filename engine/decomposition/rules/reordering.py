"""The wait if the last unit to come, or a random one, is next.

Neither rule looks at service times. So the queue's length, its departures, the mean wait and the probability to wait
are those of first come, and only the spread of the wait changes. For M/G/1, its second moment grows by the standard
factors 1 / (1 − load) and 2 / (2 − load).
"""

from __future__ import annotations

import numpy as np

from sojourn.engine.decomposition.rules.busy_period import clearing_time
from sojourn.engine.decomposition.rules.equivalents import completion_time, queue_memory
from sojourn.engine.distributions.algebra import above, or_zero, residual
from sojourn.engine.distributions.build import assemble
from sojourn.engine.distributions.coarse import coarse
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.families import gamma

_NEGLIGIBLE_OVERTAKING = 1e-3
_PRODUCT_EDGES = np.concatenate([[0.0], np.geomspace(1e-4, 1, 300)])
"""Relative to the longest wait, or to a few mean waits."""
_BULK_IN_MEANS = 8


def overtaking_load(rate: float, load: float, wait: Distribution, length: Distribution) -> float:
    """The load at which Poisson arrivals would overtake one another as often as these. `wait` is that of first come.

    Units can only overtake while two wait. With Poisson arrivals, E Q(Q − 1) = λ² E W². If regular arrivals leave
    the share r of those pairs, the load is multiplied by 1 − (1 − r)². That is Sojourn's own.
    """
    if not wait.mean:
        return 0.0
    pairs = length.variance + length.mean**2 - length.mean
    share = min(max(pairs, 0.0) / (rate**2 * (wait.variance + wait.mean**2)), 1.0)
    return load * (1 - (1 - share) ** 2)


def last_come_wait(wait: Distribution, service: Distribution, servers: int, load: float) -> Distribution:
    """From the `wait` of first come and the `overtaking_load`.

    A unit that finds all servers busy waits for the next completion, and for one more for each unit that comes
    meanwhile. That is a busy period, and exact for M/G/1 and M/M/c. Elsewhere it is scaled to the known mean.
    """
    if load < _NEGLIGIBLE_OVERTAKING:
        return wait
    between = completion_time(service, servers, queue_memory(service.mean / servers, load))
    first = between if between.is_exponential else residual(between)
    return _with_chance_and_mean_of(wait, clearing_time(first, load / between.mean, between))


def random_order_wait(wait: Distribution, load: float) -> Distribution:
    """From the `wait` of first come and the `overtaking_load`.

    The wait is multiplied by an independent gamma factor with the mean 1 and the scv load / (2 − load). For M/G/1
    and M/M/c that has the exact second moment, and the exact shape in light traffic and in heavy traffic, where the
    factor is exponential. The interpolation is Sojourn's own.
    """
    if load < _NEGLIGIBLE_OVERTAKING:
        return wait
    positive = above(wait, 0.0)
    factor = gamma(1.0, load / (2 - load))
    # Few atoms would leave steps in the product, so the time that is known to be smooth is the one that is read.
    values, weights = coarse(positive).points
    longest = values[-1] * factor.quantile(1 - 1e-4)
    bulk = np.linspace(0, min(_BULK_IN_MEANS * positive.mean / positive.total, longest), _PRODUCT_EDGES.size)
    edges = np.union1d(longest * _PRODUCT_EDGES, bulk)
    survival = factor.survival(edges[:, None] / values) @ weights
    survival[-1] = 0.0
    return _with_chance_and_mean_of(wait, assemble(Distribution(), edges, -np.diff(survival)))


def _with_chance_and_mean_of(wait: Distribution, shape: Distribution) -> Distribution:
    """`shape` is that of the waits above 0."""
    part = shape.weighted(float(wait.survival(0.0)) / shape.total)
    return or_zero(part.affine(wait.mean / part.mean))
