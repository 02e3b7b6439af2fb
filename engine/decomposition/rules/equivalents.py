"""One fast server and independent arrivals, which stand in for several servers and a stream.

How variable either is depends on the time over which one looks. A queue looks over its *memory*, the time for which a
fluctuation still shows in it. Reading the dispersion curves there is Sojourn's own.
"""

from __future__ import annotations

import math

import numpy as np

from sojourn.engine.decomposition.dispersion import renewal_dispersion
from sojourn.engine.decomposition.queues.departures import time_between_completions
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import narrowed, stretched
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.families import gamma

_SAME_SCV = 0.005
_MOST_STRETCH = 1.6
"""A time that must widen by a larger factor gives way to a gamma distribution."""


def dispersion_over(stream: Stream, time: float) -> float:
    """The variance of the number of units in about that time, over its mean."""
    return float(stream.dispersion.at(_scale_of(time))[0])


def _scale_of(time: float) -> np.ndarray:
    """A dispersion curve at the scale s is a mean over times that average 2 / s."""
    return np.array([2 / time])


def completion_time(service: Distribution, servers: int, memory: float) -> Distribution:
    """The time between completions while all servers work, taken as independent.

    Over short times, many servers finish nearly at random, and over long ones as regularly as each. So the true time
    between completions is narrowed or widened until its renewal stream varies as much as theirs over the memory.
    """
    if servers == 1 or service.is_exponential:
        return service if servers == 1 else service.affine(1 / servers)
    between = time_between_completions(service, servers)
    true, if_independent = (renewal_dispersion(one, counts.ONE, None, _scale_of(memory)) for one in (service, between))
    return with_scv(between, between.scv + float((true - if_independent)[0]))


def independent_interarrival(stream: Stream, memory: float) -> Distribution:
    """The time between batches of the renewal stream that varies as much as this one over the memory."""
    time = stream.interarrival
    if stream.renewal:
        return time
    if_independent = float(renewal_dispersion(time, stream.batch, None, _scale_of(memory))[0])
    return with_scv(time, time.scv + (dispersion_over(stream, memory) - if_independent) / counts.moment(stream.batch))


def with_scv(time: Distribution, scv: float) -> Distribution:
    """A time with the same mean and, as far as it can, the same shape."""
    if abs(scv - time.scv) < _SAME_SCV:
        return time
    if scv < time.scv:
        return narrowed(time, math.sqrt(max(scv, 0.0) / time.scv))
    if scv < _MOST_STRETCH**2 * time.scv:
        return stretched(time, math.sqrt(scv / time.scv))
    return gamma(time.mean, scv)


def queue_memory(time_per_unit: float, load: float, variability: float = 2.0) -> float:
    """That of a queue with unlimited room. `variability` is the dispersion of arrivals plus the scv of the service."""
    return time_per_unit * max(variability / 2 / (1 - load) ** 2, 1.0)


def erlang_loss(servers: int, work: float) -> float:
    """The probability that all servers are busy if no unit can wait, by the standard recursion for Erlang's formula."""
    loss = 1.0
    for count in range(1, servers + 1):
        loss = work * loss / (count + work * loss)
    return loss


def erlang_delay(servers: int, load: float) -> float:
    """The same if all wait, at a load below 1."""
    loss = erlang_loss(servers, servers * load)
    return loss / (1 - load + load * loss)
