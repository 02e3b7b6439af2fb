"""Corrects a wait for the dependence between interarrival times, from the dispersion curve of the arrivals."""

from __future__ import annotations

import math

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion, renewal_dispersion
from sojourn.engine.decomposition.fitted import FITTED
from sojourn.engine.decomposition.streams import Feedback, Stream
from sojourn.engine.distributions.core import Array, Distribution

_INTERVAL_LENGTHS = np.geomspace(1e-3, 1e7, 200)
"""In interarrival times. These are tried in the search for the largest surplus of work."""
_LEAST_FEEDBACK_FACTOR = 0.1


def correction_for_dependence(stream: Stream, service: Distribution, servers: int) -> float:
    """The factor for a wait that was computed as if the interarrival times were independent.

    Robust queueing [Whitt2018]_ estimates the work in a queue as the largest surplus that a typical fluctuation builds
    up over an interval of any length t:

        Z = max over t of  √(2 load τ t (I(t) + c_s²)) − (1 − load) t

    Here τ is the mean service time divided by the servers, c_s² the scv of the service, and I the index of
    dispersion of the arrivals. The wait keeps its shape and is scaled by a power of

        Z(the true curve) / Z(the curve of independent interarrival times).

    The power is 1 in heavy traffic, and rises by a fitted slope at lower loads, where a wait is only the top of the
    work. Using the estimate only in this ratio is Sojourn's own. It leaves the wait of a renewal stream exact.

    References
    ----------
    .. [Whitt2018] W. Whitt and W. You (2018). Using Robust Queueing to Expose the Impact of Dependence in
       Single-Server Queues. Operations Research 66(1), 184-199.
    """
    if stream.renewal:
        return 1.0
    scales = stream.dispersion.scales
    renewal_values = renewal_dispersion(stream.interarrival, stream.batch, stream.step, scales)
    renewal_curve = Dispersion(scales, np.maximum(renewal_values, 0))
    if_independent = robust_workload(renewal_curve, stream.rate, service, servers)
    if_dependent = robust_workload(stream.dispersion, stream.rate, service, servers)
    if min(if_dependent, if_independent) <= 0:
        return 1.0
    idle_share = 1 - stream.rate * service.mean / servers
    shortening = FITTED["shortening_power" if servers == 1 else "shortening_power_of_several"]
    power = 1 + idle_share * (FITTED["lengthening_power"] if if_dependent > if_independent else shortening)
    correction = float((if_dependent / if_independent) ** power)
    if stream.feedback:
        with_feedback = robust_workload(stream.dispersion, stream.rate, service, servers, stream.feedback)
        correction *= max(with_feedback / if_dependent, _LEAST_FEEDBACK_FACTOR)
    return correction


def robust_workload(
    curve: Dispersion, rate: float, service: Distribution, servers: int, feedback: Feedback | None = None
) -> float:
    """Z. The curve is a transform, so I(t) is taken as the mean of its values at two scales around a fitted 1 / t.

    While a queue on a cycle is busy, the share q of its output comes back within t. That slows its draining, and
    cancels a part of the variation of its services. With the `echo` E of its usual departures taken out,

        I + c_s²  becomes  I − E − q² + (1 − q)² c_s²,   and   1 − load  becomes  (1 − load) (1 − q).

    For immediate feedback in heavy traffic, that is the queue whose units do all their rounds at once.
    """
    time_per_unit = service.mean / servers
    load = rate * time_per_unit
    lengths = _INTERVAL_LENGTHS / rate
    scales = FITTED["reading_scale"] / servers / lengths
    variability = np.maximum(_read(curve, scales), 0.0) + service.scv
    draining = (1 - load) * lengths
    if feedback:
        returning = feedback.returning.at(scales)
        from_others = np.maximum(_read(curve, scales) - _read(feedback.echo, scales) - returning**2, 0.0)
        variability = from_others + (1 - returning) ** 2 * service.scv
        draining *= 1 - returning
    return float(np.max(np.sqrt(2 * load * time_per_unit * lengths * variability) - draining))


def _read(curve: Dispersion, scales: Array) -> Array:
    at_shorter_times = curve.at(scales * math.exp(FITTED["reading_breadth"]))
    at_longer_times = curve.at(scales * math.exp(-FITTED["reading_breadth"]))
    return (at_shorter_times + at_longer_times) / 2
