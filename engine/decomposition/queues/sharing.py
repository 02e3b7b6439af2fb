"""Processor sharing: all units are in work at once, and slow each other down."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.decomposition.queues.analysis import analyse_queue
from sojourn.engine.decomposition.queues.usual_wait import usual_wait
from sojourn.engine.decomposition.streams import Stream, make_stream
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import above, as_whole, mix, residual
from sojourn.engine.distributions.build import exponential
from sojourn.engine.distributions.core import TINY, Array, Distribution
from sojourn.engine.distributions.lattice import convolve
from sojourn.engine.markov.product_form import log_poisson, normalised

_LOG_NEGLIGIBLE = -27
"""The logarithm of the relative probability at which a geometric tail ends."""
_MAX_QUEUE_LENGTH = 1e6
_NEGLIGIBLE_SLOWDOWN = 1e-9
_SLICE_TAILS = np.concatenate([np.linspace(1, 0.1, 19), np.geomspace(0.07, 1e-5, 14), [0.0]])
"""The probability beyond each edge of the slices that stand for the slowdown. They get finer towards the tail."""


@dataclass(frozen=True)
class SharingAnalysis:
    slowdown: float
    """The mean stay over the mean service time."""
    crowded: float
    """The probability to find all servers taken."""
    load: float
    memory: Distribution
    """The work that a unit receives until a crowd that it has found is forgotten."""
    output: Stream

    def stay(self, service: Distribution) -> Distribution:
        """Of the units with this service time S. Its variance is exact for one server with Poisson arrivals.

        There, by a standard result (Yashkov's), a unit with the work x has a stay of the variance

            2 / (1 − load)² ∫ (x − u) P(W > u) du,   for u from 0 to x,

        where W is the wait in order of arrival. That is the variance of the momentary slowdown, integrated with the
        autocorrelation P(W > u | W > 0). Other queues are taken to have the same form.
        """
        if not (service.mean and self.crowded):
            return service
        momentary_scv = (1 + self.load - self.crowded) / self.crowded
        values, weights = residual(service).points
        # E S² / 2 is the integral of E max(S − u, 0), and E min(memory, u) that of the autocorrelation.
        persistence = float(weights @ (self.memory.mean - self.memory.excess(values))) / float(weights @ values)
        spread = momentary_scv * persistence * self.crowded * (2 - self.crowded)
        return shared_stay(service, self.slowdown * service.mean, self.crowded, spread)


def poisson_counts(servers: int | None, work: float, share: float = 1.0) -> Array:
    """The number of units at a node of an open product-form network that gets so much work per time.

    By the standard result it is distributed as in M/M/c, whatever the shape of the service time under sharing:

        P(n) ∝ workⁿ / n!   up to c servers, and from there on falling by work / c for each unit.

    `servers` is `None` if they are unlimited. Only the units that bring this `share` of the work are counted.
    """
    share = min(share, 1.0)
    # Eight standard deviations, and a margin for small means.
    most_in_work = int(work + 8 * work**0.5 + 20)
    if servers is None or servers > most_in_work or not work:
        return counts.trimmed(normalised(log_poisson(work * share, most_in_work)))

    load = work / servers
    log_weights = log_poisson(work, servers)
    log_weights[-1] -= np.log1p(-load)
    busy_servers = normalised(log_weights)
    all_busy = np.zeros(busy_servers.size)
    all_busy[servers] = busy_servers[servers]
    # When all are busy the queue is geometric, and so is a random share of it.
    ratio = load * share / (1 - load + load * share)
    longest_queue = min(_LOG_NEGLIGIBLE / np.log(ratio), _MAX_QUEUE_LENGTH)
    queue = (1 - ratio) * ratio ** np.arange(longest_queue + 1)
    present = convolve(counts.thinned(all_busy, share), queue)
    present[:servers] += counts.thinned(busy_servers[:-1], share)
    return counts.trimmed(present)


def shared_stay(service: Distribution, mean: float, crowded: float, spread: float = 1.0) -> Distribution:
    """Approximates the stay, for a known `mean` and the probability `crowded` to find all servers taken.

        stay = service · (1 + G)

    G is an independent gamma variable that gives the stay its mean. Its shape is crowded (2 − crowded) / spread, which
    with `spread` 1 makes the variance of the stay exact for M/M/1 sharing. The approximation is Sojourn's own.
    """
    from scipy.special import gammainc, gammaincinv

    mean_slowdown = mean / service.mean - 1
    if mean_slowdown < _NEGLIGIBLE_SLOWDOWN or crowded < _NEGLIGIBLE_SLOWDOWN:
        return service
    shape = crowded * (2 - crowded) / spread
    # Each slice of the gamma distribution stands at its own mean, here relative to the mean of all.
    shares = -np.diff(_SLICE_TAILS)
    edges = gammaincinv(shape, 1 - _SLICE_TAILS)
    relative_means = np.diff(gammainc(shape + 1, edges)) / shares
    return mix(
        (share, service.affine(1 + mean_slowdown * relative_mean))
        for share, relative_mean in zip(shares, relative_means, strict=True)
    )


def analyse_sharing(stream: Stream, service: Distribution, servers: int) -> SharingAnalysis:
    """With Poisson arrivals, the mean stay follows exactly from `poisson_counts` by Little's law.

    Other streams are taken to change the delay, which is the stay beyond the service time, by the factor by which
    they change the wait in order of arrival.

    Poisson arrivals leave as a Poisson stream whatever the service time, as they do from exponential servers in order.
    Units that never meet leave as they would in order. So the departures are those of a queue in order whose service
    is exponential for a share of the units: the probability to wait, over that for Poisson arrivals.

    Both approximations are Sojourn's own.
    """
    load = stream.rate * service.mean / servers
    present = poisson_counts(servers, stream.rate * service.mean)
    delay = counts.moment(present) / stream.rate - service.mean
    crowded = float(present[servers:].sum())
    poisson = make_stream(stream.rate, exponential(1.0), counts.ONE, None)
    poisson_wait = usual_wait(poisson, service, service, servers).time
    memory = as_whole(above(poisson_wait, 0.0)).affine(servers) if poisson_wait.mean else service
    if stream.is_poisson:
        return SharingAnalysis(1 + max(delay, 0.0) / service.mean, crowded, load, memory, stream)

    wait = usual_wait(stream, service, service, servers).time
    delay *= wait.mean / poisson_wait.mean if poisson_wait.mean else 0.0
    meeting = float(wait.survival(0.0)) / max(float(poisson_wait.survival(0.0)), TINY)
    exponential_share = min(meeting, 1.0)
    in_effect = mix([(1 - exponential_share, service), (exponential_share, exponential(service.mean))])
    output = replace(analyse_queue(stream, in_effect, servers).output, renewal=False)
    crowded = min(crowded * meeting, 1.0)
    return SharingAnalysis(1 + max(delay, 0.0) / service.mean, crowded, load, memory, output)
