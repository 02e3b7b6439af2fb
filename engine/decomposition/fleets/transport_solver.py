"""One transport, once its fleet has been solved: its queue and its departures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion
from sojourn.engine.decomposition.fleets.common_queue import CommonQueue, correlation_after
from sojourn.engine.decomposition.node_solver import Congestion, NodeResult, NodeSolver
from sojourn.engine.decomposition.queues.analysis import analyse_queue
from sojourn.engine.decomposition.queues.queue_length import batch_queue_length, queue_length
from sojourn.engine.decomposition.queues.server_solver import congestion_of
from sojourn.engine.decomposition.streams import Stream, displace, make_stream
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import add, narrowed
from sojourn.engine.distributions.build import constant, discrete
from sojourn.engine.distributions.core import Array, Distribution

_MOST_POISSON_MEAN = 40.0
"""Of the arrivals during the longest wait. Beyond it, the cells of the wait are too wide to count as points."""
_POISSON_DEVIATIONS = 6
_NEGLIGIBLE_SHARE = 1e-4
_MOST_WAIT_IN_BATCH = 0.7
"""At most this share of a wait is put down to the unit's own batch."""


@dataclass(frozen=True, eq=False)
class TransportSolver(NodeSolver):
    queue: CommonQueue
    wait: Distribution
    """Until loading begins."""
    trip: Distribution
    stay: Distribution
    queueing_variance: float
    """Of the wait until a vehicle is given."""
    covariance: float
    """Of its wait with the unit's earlier waits for the same fleet."""
    service: Distribution | None
    """The time for which a unit takes a vehicle. Only known if it has enough of the trips to queue behind itself."""

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        (stream,) = inputs
        length = self._batch_queue_length(stream) if stream.has_batches else _queue_length(stream, self.wait)
        output, congestion = self._departures(stream)
        return NodeResult(
            output,
            self.stay,
            {"waiting_time": self.wait, "queue_length": length, "trip_time": self.trip},
            approximate=frozenset({"waiting_time", "queue_length"}),
            exact_stay=False,
            queues=True,
            queues_at={0: (length, self.wait)},
            congestion=congestion,
            covariance=self.covariance,
        )

    def _departures(self, stream: Stream) -> tuple[Stream, Congestion | None]:
        """The other transports delay its units, and it is then a G/G/c queue as if it had the fleet to itself.

        Two units in a row meet much the same queue, so only the part of its variance displaces them that has been
        renewed in between. A transport with few of the trips is only displaced. The approximation is Sojourn's own.
        """
        queue = self.queue
        if self.service is None:
            common = self.queueing_variance * self._correlation(stream.unit_interarrival)
            return displace(stream, self._stay_with_variance(self.stay.variance - common)), None
        from_others = self.queueing_variance * (1 - stream.rate / queue.arrivals.rate)
        delay = self._stay_with_variance(from_others * (1 - self._correlation(stream.interarrival)))
        alone = analyse_queue(_displace_batches(stream, delay), self.service, queue.law.vehicles)
        load = stream.rate * self.service.mean / queue.law.vehicles
        return alone.output, congestion_of(stream, self.service, load, alone.waiting_time)

    def _correlation(self, time: Distribution) -> float:
        values, weights = time.points
        return float(weights @ correlation_after(values, self.queue.memory))

    def _stay_with_variance(self, variance: float) -> Distribution:
        share = variance / self.stay.variance if self.stay.variance else 0.0
        return narrowed(self.stay, math.sqrt(min(share, 1.0)) if share > _NEGLIGIBLE_SHARE else 0.0)

    def _batch_queue_length(self, stream: Stream) -> Distribution:
        """Each unit of a batch waits one turn longer than the one before, if the fleet has a queue."""
        positions = counts.positions(stream.batch)
        ahead = counts.moment(positions)
        turn = min(self.queue.turn * self.queue.waiting_probability, _MOST_WAIT_IN_BATCH * self.wait.mean / ahead)
        if not turn:
            return queue_length(stream.unit_interarrival, self.wait)
        first = self.wait.affine(1 - ahead * turn / self.wait.mean)
        of_any = add(first, discrete(turn * np.arange(positions.size), positions))
        return batch_queue_length(stream.interarrival, stream.batch, constant(turn), first, of_any)


def _displace_batches(stream: Stream, time: Distribution) -> Stream:
    """Each batch is held for an independent time, and stays together."""
    if not stream.has_batches or time.is_constant:
        return displace(stream, time)
    size = counts.moment(stream.batch)
    batches = make_stream(stream.rate / size, stream.interarrival, counts.ONE, stream.step)
    if batches.is_poisson:
        return stream
    displaced = displace(batches, time)

    def curve(scales: Array) -> Array:
        return stream.dispersion.at(scales) + size * (displaced.dispersion.at(scales) - batches.dispersion.at(scales))

    dispersion = Dispersion.sampled(stream.rate, curve)
    moved = make_stream(stream.rate, displaced.interarrival, stream.batch, stream.step, dispersion)
    return replace(moved, surges=stream.surges)


def _queue_length(stream: Stream, wait: Distribution) -> Distribution:
    """By the distributional form of Little's law. For Poisson arrivals, it is the number that come during a wait."""
    most = stream.rate * wait.high
    if not stream.is_poisson or most > _MOST_POISSON_MEAN:
        return queue_length(stream.interarrival, wait)
    times, weights = wait.points
    means = stream.rate * times
    numbers = np.arange(1, math.ceil(most + _POISSON_DEVIATIONS * (math.sqrt(most) + 1)))
    factors = np.vstack([weights * np.exp(-means), means / numbers[:, None]])
    return counts.as_distribution(counts.trimmed(factors.cumprod(axis=0).sum(axis=1)))
