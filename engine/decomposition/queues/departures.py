"""The stream that leaves a queue: its interdeparture time, and its dispersion on each time scale."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion, renewal_dispersion
from sojourn.engine.decomposition.fitted import FITTED
from sojourn.engine.decomposition.queues.single_server import waiting_time
from sojourn.engine.decomposition.streams import Stream, displace, make_stream, merged_interarrival
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import above, add, below, mix, or_zero
from sojourn.engine.distributions.build import ZERO, constant
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.sums import compound

MAX_LOAD = 1 - 1e-6
"""A higher load counts as 1."""
_MIN_IDLE_SHARE = 1e-6
"""Keeps a queue's memory finite at a load of 1."""
_MOST_FITTED_SCV = 4.0
_RARE_WAIT = 0.03
"""If fewer units wait for a constant service, their stay is taken as constant, which saves a convolution."""
_LONGEST_STAY_QUANTILE = 0.9999
"""Leaving out the stays beyond it keeps the grid of the idle time fine. The known mean makes up for them."""


def leaves_unchanged(stream: Stream, service: Distribution, wait: Distribution) -> bool:
    """A constant time without waiting only shifts a stream, and M/M/c gives Poisson for Poisson (Burke's theorem)."""
    is_shifted = service.is_constant and wait.high == 0
    return is_shifted or (stream.is_poisson and service.is_exponential)


def single_server_departures(
    stream: Stream, service: Distribution, wait: Distribution, batch_stay: Distribution, *, has_surges: bool = False
) -> Stream:
    """`batch_stay` is the time from the arrival of a batch until its last unit leaves.

    A rare long service is followed by a run of short ones, in which the pile behind it leaves. Such runs show for
    longer than the mean wait suggests, by a fitted power of the scv. That is left out if `surges` follow them anyway,
    and on a cycle, where `feedback` does.
    """
    if service.is_constant and not stream.step and wait.survival(0.0) < _RARE_WAIT:
        batch_stay = constant(batch_stay.mean)
    interdeparture = _interdeparture_time(stream.interarrival, stream.batch, service, batch_stay)
    unevenness = 1.0 if has_surges or stream.feedback else min(max(service.scv, 1.0), _MOST_FITTED_SCV)
    lengthening = unevenness ** FITTED["memory_power_of_scv"]
    return _departure_stream(stream, interdeparture, service, wait, servers=1, lengthening=lengthening)


def multi_server_departures(stream: Stream, service: Distribution, servers: int, wait: Distribution) -> Stream:
    """Approximates the departures from several servers by a mixture of two extremes.

    If no unit waits, the servers merely delay the stream. If all servers are busy, they act as one fast server whose
    service time is the time between their completions. The weight of the second extreme is

        min(1, P(wait > 0) / P(wait > 0 at the fast server)).

    The heuristic is Sojourn's own.
    """
    delayed = displace(stream, service)
    if wait.high == 0:
        return delayed
    fast_service = time_between_completions(service, servers)
    fast_work = compound(fast_service, stream.batch)
    busy_weight = 0.0
    interdeparture = delayed.unit_interarrival
    if stream.interarrival.mean * MAX_LOAD > fast_work.mean:
        fast_wait = waiting_time(stream.interarrival, fast_work).time
        fast_waiting_probability = 1 - fast_wait.cdf(0.0) / counts.moment(stream.batch)
        busy_weight = min(1.0, float(wait.survival(0.0)) / max(fast_waiting_probability, 1e-12))
        fast_stay = add(fast_wait, fast_work)
        when_busy = _interdeparture_time(stream.interarrival, stream.batch, fast_service, fast_stay)
        interdeparture = mix([(1 - busy_weight, interdeparture), (busy_weight, when_busy)])
    arrivals = replace(stream, dispersion=delayed.dispersion)
    return _departure_stream(arrivals, interdeparture, service, wait, servers, FITTED["busy_regularity"] * busy_weight)


def time_between_completions(service: Distribution, servers: int) -> Distribution:
    """While all servers are busy."""
    return merged_interarrival([(service, servers)])


def _interdeparture_time(
    interarrival: Distribution, batch: Array, service: Distribution, batch_stay: Distribution
) -> Distribution:
    """The time between departures from one server, by the standard result for GI/G/1.

    It is a service time, which for the first unit of a batch follows the idle time

        max(interarrival − batch_stay, 0).

    The mean of that is known from the load, and the computed idle time is made to match it.
    """
    batch_size = counts.moment(batch)
    mean_idle = interarrival.mean - batch_size * service.mean
    idle = _idle_time(interarrival, batch_stay)
    if idle.mean <= 0 or mean_idle <= 1e-12 * interarrival.mean:
        return service
    # The probability of being idle is adjusted first, and the length only if that is not enough.
    idle = or_zero(idle.weighted(mean_idle / idle.mean))
    if abs(idle.mean - mean_idle) > 1e-9 * mean_idle:
        idle = idle.affine(mean_idle / idle.mean)
    idle_before_unit = mix([(1.0, idle), (batch_size - 1, ZERO)])
    return add(idle_before_unit, service)


def _idle_time(interarrival: Distribution, batch_stay: Distribution) -> Distribution:
    """The part above 0. Only its shape matters."""
    if interarrival.is_exponential:
        return interarrival
    longest_stay = math.inf
    if not batch_stay.is_discrete:
        longest_stay = batch_stay.quantile(_LONGEST_STAY_QUANTILE) + 1e-9 * interarrival.mean
    short_stay = below(batch_stay, min(interarrival.high, longest_stay))
    if short_stay.total <= 0:
        return Distribution()
    return above(add(interarrival, short_stay.affine(-1)), 0.0)


def _departure_stream(
    arrivals: Stream,
    interdeparture: Distribution,
    service: Distribution,
    wait: Distribution,
    servers: int,
    busy_weight: float = 0,
    lengthening: float = 1,
) -> Stream:
    """Gives the departures a dispersion curve: over long times that of the arrivals, over short times their own.

        I_d(s) = w(s) I_a(s) + (1 − w(s)) ((1 − b) I_renewal(s) + b I_service(s))

    I_renewal is the curve of independent interdeparture times, and the weight w is `arrival_weight`. With the
    `busy_weight` b, several servers are each as regular as their service, which their merged departures hide. The
    queue's memory is multiplied by `lengthening`.

    Describing the flows of a network by such curves follows [Whitt2020]_. This formula is Sojourn's own.

    References
    ----------
    .. [Whitt2020] W. Whitt and W. You (2020). A Robust Queueing Network Analyzer Based on Indices of Dispersion.
       arXiv:2003.11174.
    """
    as_renewal = make_stream(arrivals.rate, interdeparture, counts.ONE, arrivals.step)

    def curve(scales: Array) -> Array:
        idle_share = 1 - arrivals.rate * service.mean / servers
        weight = arrival_weight(lengthening * scales, wait, service.mean / servers, idle_share)
        short_term = as_renewal.dispersion.at(scales)
        if busy_weight:
            of_service = renewal_dispersion(service, counts.ONE, arrivals.step, scales)
            short_term = (1 - busy_weight) * short_term + busy_weight * of_service
        return np.asarray(weight * arrivals.dispersion.at(scales) + (1 - weight) * short_term)

    return replace(as_renewal, dispersion=Dispersion.sampled(arrivals.rate, curve), renewal=False)


def arrival_weight(scales: Array, wait: Distribution, time_per_unit: float, idle_share: float) -> Array:
    """How much of the departures' variability on each scale is that of the arrivals.

        w(s) = ((1 − E exp(−s T)) / (s E T))²,   where   T = (a W + b τ) / (1 − load)

    With the wait W, the time per unit τ and fitted a and b, T stands for the time until the queue is empty. So rare
    long waits, as in a repair, are remembered for as long as they last.
    """
    waits, weights = wait.points
    idle_share = max(idle_share, _MIN_IDLE_SHARE)
    memories = (FITTED["memory_per_wait"] * waits + FITTED["memory_per_service"] * time_per_unit) / idle_share
    forgotten = -np.expm1(-scales[:, None] * memories) @ weights
    return np.asarray((forgotten / (scales * (memories @ weights))) ** 2)
