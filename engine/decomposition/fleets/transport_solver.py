"""One transport, once its fleet has been solved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion
from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver
from sojourn.engine.decomposition.queues.queue_length import queue_length
from sojourn.engine.decomposition.streams import Stream, displace, make_stream, thin
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import mix
from sojourn.engine.distributions.core import Array, Distribution

_NOTABLE_SHARE = 0.1
"""The fleet's queue is taken not to space out a transport with a smaller share of the trips."""
_MOST_POISSON_MEAN = 40.0
"""Of the arrivals during the longest wait. Beyond it, the cells of the wait are too wide to count as points."""
_POISSON_DEVIATIONS = 6


@dataclass(frozen=True, eq=False)
class Spacing:
    """What the common queue does to the stream of all units."""

    rate: float
    output: Stream
    added_dispersion: Dispersion
    """That of the output, less what independent stays would give."""


@dataclass(frozen=True, eq=False)
class TransportSolver(NodeSolver):
    wait: Distribution
    """Until loading begins."""
    trip: Distribution
    stay: Distribution
    spacing: Spacing
    covariance: float
    """Of its wait with the unit's earlier waits for the same fleet."""

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        (stream,) = inputs
        length = _queue_length(stream, self.wait)
        return NodeResult(
            self._departures(stream),
            self.stay,
            {"waiting_time": self.wait, "queue_length": length, "trip_time": self.trip},
            approximate=frozenset({"waiting_time", "queue_length"}),
            exact_stay=False,
            queues=True,
            queues_at={0: (length, self.wait)},
            covariance=self.covariance,
        )

    def _departures(self, stream: Stream) -> Stream:
        """Between two limits: a transport among many only delays its units, and a fleet's only one is a G/G/c queue.

        With its share p of the trips, it has p times the change in dispersion that the queue gives all units, as a
        random choice from them would. The interpolation is Sojourn's own.
        """
        share = min(stream.rate / self.spacing.rate, 1.0)
        delayed = displace(stream, self.stay)
        if share < _NOTABLE_SHARE:
            return delayed
        chosen = thin(self.spacing.output, share)
        weight = 1.0 if stream.is_poisson else share
        interarrival = mix([(weight, chosen.unit_interarrival), (1 - weight, delayed.unit_interarrival)])

        def curve(scales: Array) -> Array:
            return delayed.dispersion.at(scales) + share * self.spacing.added_dispersion.at(scales)

        spaced = make_stream(stream.rate, interarrival, counts.ONE, None, Dispersion.sampled(stream.rate, curve))
        return replace(spaced, surges=delayed.surges)


def _queue_length(stream: Stream, wait: Distribution) -> Distribution:
    """By the distributional form of Little's law. For Poisson arrivals, it is the number that come during a wait."""
    most = stream.rate * wait.high
    if not stream.is_poisson or most > _MOST_POISSON_MEAN:
        return queue_length(stream.unit_interarrival, wait)
    times, weights = wait.points
    means = stream.rate * times
    numbers = np.arange(1, math.ceil(most + _POISSON_DEVIATIONS * (math.sqrt(most) + 1)))
    factors = np.vstack([weights * np.exp(-means), means / numbers[:, None]])
    return counts.as_distribution(counts.trimmed(factors.cumprod(axis=0).sum(axis=1)))
