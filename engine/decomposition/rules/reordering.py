"""The wait if the last unit to come, or a random one, is next.

Neither rule looks at service times. So the queue's length, its departures, the mean wait and the probability to wait
are those of first come, and only the spread of the wait changes. For M/G/1, its second moment grows by the standard
factors 1 / (1 − load) and 2 / (2 − load).
"""

from __future__ import annotations

import numpy as np

from sojourn.engine.decomposition.rules.busy_period import clearing_time
from sojourn.engine.decomposition.rules.equivalents import completion_time, queue_memory
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.algebra import above, or_zero, residual
from sojourn.engine.distributions.build import assemble
from sojourn.engine.distributions.coarse import coarse
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.families import gamma

_PRODUCT_EDGES = np.concatenate([[0.0], np.geomspace(1e-4, 1, 300)])
"""Relative to the longest wait, or to a few mean waits."""
_BULK_IN_MEANS = 8


def overtaking_share(stream: Stream, wait: Distribution) -> float:
    """The weight of the wait that Poisson arrivals would have under the rule, against the `wait` of first come.

    A unit can only be overtaken if the next batch comes while it waits. If that is r times as likely as for Poisson
    arrivals, and r is below 1, the weight is 1 − (1 − r)². That is Sojourn's own.
    """
    if stream.is_poisson:
        return 1.0
    values, weights = wait.points
    overtaken = float(weights @ (1 - stream.interarrival.survival(values)))
    if_poisson = float(weights @ -np.expm1(-values / stream.interarrival.mean))
    return 1 - (1 - min(max(overtaken, 0.0) / if_poisson, 1.0)) ** 2


def last_come_wait(wait: Distribution, service: Distribution, servers: int, load: float) -> Distribution:
    """From the `wait` of first come, which must not be 0.

    A unit that finds all servers busy waits for the next completion, and for one more for each unit that comes
    meanwhile. That is a busy period, and exact for M/G/1 and M/M/c. Elsewhere it is scaled to the known mean.
    """
    between = completion_time(service, servers, queue_memory(service.mean / servers, load))
    first = between if between.is_exponential else residual(between)
    return _with_chance_and_mean_of(wait, clearing_time(first, load / between.mean, between))


def random_order_wait(wait: Distribution, load: float) -> Distribution:
    """From the `wait` of first come, which must not be 0.

    The wait is multiplied by an independent gamma factor with the mean 1 and the scv load / (2 − load). For M/G/1
    and M/M/c that has the exact second moment, and the exact shape in light traffic and in heavy traffic, where the
    factor is exponential. The interpolation is Sojourn's own.
    """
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
