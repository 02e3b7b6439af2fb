"""The flow of units along a connection, and what splitting, merging and delaying do to it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from sojourn.engine.decomposition.bursts import Spacing, Surge
from sojourn.engine.decomposition.dispersion import Dispersion, laplace_transform, renewal_dispersion
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import absolute, add, mix
from sojourn.engine.distributions.batches import merge_simultaneous_batches
from sojourn.engine.distributions.build import ZERO, assemble, discrete, exponential
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import MAX_POINTS, from_grid, steps_to
from sojourn.engine.distributions.sums import geometric_sum
from sojourn.engine.network.primitives import Arrivals

# The histogram of a merged interarrival time has even edges over its whole range, and finer ones over its bulk.
_RANGE_EDGES = 500
_BULK_EDGES = 800
_BULK_IN_MEANS = 12
_MOST_FINE_INPUTS = 8
_NEGLIGIBLE_ATOM = 1e-14
NOTABLE_HOLDING = 0.1
"""With fewer units held upstream, the unspaced stream is not worth splitting or merging."""


@dataclass(frozen=True, eq=False)
class Stream:
    rate: float
    """Units per time."""
    interarrival: Distribution
    """Time between batches; never zero."""
    batch: Array
    """Entry k is the probability that k units arrive at one instant."""
    step: float | None
    """The model's time step."""
    dispersion: Dispersion
    renewal: bool
    """Whether times and sizes are known to be independent, so that `interarrival` and `batch` describe it fully."""
    contents: tuple[Array, ...] = ()
    """For units that were packed: how many each holds, how many each of those holds, and so on."""
    unspaced: Stream | None = None
    """The stream as it would be without the servers of `spacings`."""
    spacings: tuple[Spacing, ...] = ()
    surges: tuple[Surge, ...] = ()
    feedback: Feedback | None = None
    """Of the element that it reaches, if that is on a cycle."""

    @property
    def has_batches(self) -> bool:
        return self.batch.size > 2

    @property
    def is_poisson(self) -> bool:
        return self.renewal and not self.has_batches and self.interarrival.is_exponential

    @cached_property
    def unit_interarrival(self) -> Distribution:
        """Time between units, which is zero within a batch."""
        return mix([(1.0, self.interarrival), (counts.moment(self.batch) - 1, ZERO)])


@dataclass(frozen=True, eq=False)
class Feedback:
    """How the arrivals at a queue on a cycle depend on its own departures."""

    returning: Dispersion
    """By scale, the share of a fluctuation of the departures that comes back."""
    soon: float
    """The share that comes back while the queue still remembers."""
    echo: Dispersion
    """The part of the arrivals' dispersion, beyond 1, that stems from the departures."""
    first_visits: Stream | None
    """Known if nothing on the cycle changes the units' arrivals before their first visit."""


def make_stream(
    rate: float, interarrival: Distribution, batch: Array, step: float | None, dispersion: Dispersion | None = None
) -> Stream:
    """A stream from an interarrival time that may be zero or off the time step, and is scaled to fit the rate.

    Without `dispersion` it is a renewal stream.
    """
    interarrival, batch = merge_simultaneous_batches(rate, interarrival, batch, step)
    if dispersion is not None:
        return Stream(rate, interarrival, batch, step, dispersion, renewal=False)
    curve = Dispersion.sampled(rate, lambda scales: renewal_dispersion(interarrival, batch, step, scales))
    return Stream(rate, interarrival, batch, step, curve, renewal=True)


def arriving_stream(source: Arrivals) -> Stream:
    batch = counts.counts_of(source.batch.distribution)
    return make_stream(source.rate, source.interarrival.distribution, batch, source.interarrival.clock.step)


def first_guess(rate: float, step: float | None) -> Stream:
    """Stands in for the stream that returns in a cycle until that is known."""
    return replace(make_stream(rate, exponential(1 / rate), counts.ONE, step), renewal=False)


def thin(stream: Stream, share: float) -> Stream:
    """The units that take an exit which each picks independently with the probability `share`.

    These are the standard results for Bernoulli splitting. Batches are thinned binomially, the interarrival time spans
    a geometric number of batches that lose all their units, and the dispersion becomes share · I + 1 − share.
    """
    if share >= 1:
        return stream
    rate = stream.rate * share
    batch = counts.thinned(stream.batch, share)
    if stream.interarrival.is_exponential:
        interarrival = exponential(stream.interarrival.mean / batch[1:].sum())
    else:
        empty_probability = float(batch[0])
        interarrival = add(stream.interarrival, geometric_sum(stream.interarrival, empty_probability))
    curve = None
    if not stream.renewal:
        curve = Dispersion.sampled(rate, lambda scales: share * stream.dispersion.at(scales) + 1 - share)
    spacings = _if_notable([spacing.thinned(share) for spacing in stream.spacings])
    return replace(
        make_stream(rate, interarrival, counts.positive(batch), stream.step, curve),
        unspaced=thin(stream.unspaced, share) if stream.unspaced and spacings else None,
        spacings=spacings,
        surges=tuple(surge.thinned(share) for surge in stream.surges),
    )


def superpose(streams: Sequence[Stream]) -> Stream:
    """The merged flow of independent streams.

    The variances of their counts add up, so its dispersion is the mean of theirs, weighted by their rates. It is a
    renewal stream only if all are Poisson.
    """
    if len(streams) == 1:
        return streams[0]
    rate = sum(stream.rate for stream in streams)
    step = streams[0].step
    if all(stream.is_poisson for stream in streams):
        return make_stream(rate, exponential(1 / rate), counts.ONE, step)

    longest_interarrival = min(stream.interarrival.high for stream in streams)
    if step is not None and longest_interarrival <= step * MAX_POINTS:
        interarrival, batch = _superpose_on_steps(streams, step, longest_interarrival)
    else:
        interarrival = merged_interarrival([(stream.interarrival, 1) for stream in streams])
        batch = counts.blend((1 / stream.interarrival.mean, stream.batch) for stream in streams)

    def curve(scales: Array) -> Array:
        variances = [stream.rate * stream.dispersion.at(scales) for stream in streams]
        return np.asarray(np.sum(variances, axis=0) / rate)

    spacings = _if_notable([spacing for stream in streams for spacing in stream.spacings])
    return replace(
        make_stream(rate, interarrival, batch, step, Dispersion.sampled(rate, curve)),
        unspaced=superpose([stream.unspaced or stream for stream in streams]) if spacings else None,
        spacings=spacings,
        surges=tuple(surge for stream in streams for surge in stream.surges),
        feedback=streams[0].feedback,
    )


def _if_notable(spacings: Sequence[Spacing]) -> tuple[Spacing, ...]:
    return tuple(spacings) if sum(spacing.held for spacing in spacings) > NOTABLE_HOLDING else ()


def without_bursts(stream: Stream) -> Stream:
    """The stream as its interarrival times and its dispersion describe it."""
    if stream.spacings or stream.surges:
        return replace(stream, unspaced=None, spacings=(), surges=())
    return stream


def merged_interarrival(inputs: Sequence[tuple[Distribution, int]]) -> Distribution:
    """The interarrival time of merged streams, from each input's interarrival time and its number of copies.

    After an arrival from one input, nothing comes for a time t if that input's interarrival time A and the residual
    times R of all others exceed t. This is the standard result for independent stationary streams of the rates λ_i:

        P(merged > t) = Σ_i (λ_i / λ) P(A_i > t) Π_{j ≠ i} P(R_j > t),   where   P(R > t) = E max(A − t, 0) / E A
    """
    rate = sum(copies / time.mean for time, copies in inputs)
    longest = min(time.high for time, _ in inputs)
    knots = [np.linspace(0, longest, _RANGE_EDGES), np.linspace(0, _BULK_IN_MEANS / rate, _BULK_EDGES)]
    for time, _ in inputs:
        # Among many inputs, the corners of any one histogram hardly show.
        knots += [time.edges[:: math.ceil(len(inputs) / _MOST_FINE_INPUTS)], time.atoms]
    edges = np.unique(np.concatenate(knots))
    edges = edges[edges <= longest]

    log_residuals = [np.log(np.maximum(time.excess(edges) / time.mean, 1e-300)) for time, _ in inputs]
    log_of_copies = [copies * logs for logs, (_, copies) in zip(log_residuals, inputs, strict=True)]
    log_of_all = np.sum(log_of_copies, axis=0)
    survival = np.zeros(edges.size)
    atom_weights = np.zeros(edges.size)
    for log_residual, (time, copies) in zip(log_residuals, inputs, strict=True):
        weight = copies / time.mean / rate * np.exp(log_of_all - log_residual)
        survival += weight * time.survival(edges)
        is_in_range = time.atoms <= longest
        atom_edges = np.searchsorted(edges, time.atoms[is_in_range])
        atom_weights[atom_edges] += weight[atom_edges] * time.weights[is_in_range]
    atom_weights[atom_weights < _NEGLIGIBLE_ATOM] = 0.0
    return assemble(discrete(edges, atom_weights), edges, -np.diff(survival) - atom_weights[1:], 1 / rate)


def _superpose_on_steps(streams: Sequence[Stream], step: float, longest: float) -> tuple[Distribution, Array]:
    """The interarrival time and the batch on a time grid, where units of different inputs can arrive together."""
    times = step * np.arange(steps_to(longest, step) + 2)
    residual_survivals = [stream.interarrival.excess(times) / stream.interarrival.mean for stream in streams]
    # The residual time of the merged stream is the least of them. Its second difference gives the interarrival time.
    weights = np.maximum(np.diff(np.prod(residual_survivals, axis=0), 2), 0.0)
    interarrival = from_grid(weights / weights.sum(), step, step)

    no_units = np.ones(1)
    units_per_step = []
    for stream in streams:
        arrival_probability = step / stream.interarrival.mean
        units_per_step.append(counts.blend([(1 - arrival_probability, no_units), (arrival_probability, stream.batch)]))
    return interarrival, counts.positive(reduce(np.convolve, units_per_step))


def displace(stream: Stream, time: Distribution) -> Stream:
    """The stream after each unit was held for an independent `time`, free to overtake.

    Exact for a constant time and for Poisson arrivals. Otherwise an interarrival time A becomes |A + D|, where D is
    the difference of two holding times. With the probability that |D| exceeds two mean interarrival times, units are
    taken as shuffled, and it is exponential instead. The dispersion becomes

        1 + (I(s) − 1) E exp(−s |D|),

    so the stream turns Poisson over times shorter than D, and surges last E|D| longer. These approximations are
    Sojourn's own.
    """
    if time.is_constant or stream.is_poisson:
        return stream
    difference = add(time, time.affine(-1))
    distance = absolute(difference)
    # Among the k times of a batch, neighbours in order lie closer together than two picked at random.
    batch_of_a_unit = counts.moment(stream.batch, 2) / counts.moment(stream.batch)
    closeness = min(1.0, 3 / (batch_of_a_unit + 1))
    perturbed = absolute(add(stream.unit_interarrival, difference.affine(closeness)))
    shuffled_share = float(distance.survival(2 * stream.interarrival.mean))
    mean = 1 / stream.rate
    interarrival = mix(
        [(1 - shuffled_share, perturbed.affine(mean / perturbed.mean)), (shuffled_share, exponential(mean))]
    )

    def curve(scales: Array) -> Array:
        return 1 + (stream.dispersion.at(scales) - 1) * laplace_transform(distance, scales)

    displaced = make_stream(stream.rate, interarrival, counts.ONE, stream.step, Dispersion.sampled(stream.rate, curve))
    surges = [replace(surge, spare=1 / (1 / surge.spare + distance.mean / surge.size)) for surge in stream.surges]
    return replace(displaced, surges=tuple(surges))


def inherit_contents(stream: Stream, *inputs: Stream) -> Stream:
    """The stream with the contents of the units that it was made from."""
    depth = max(len(source.contents) for source in inputs)
    contents = []
    for level in range(depth):
        contents.append(counts.blend((source.rate, _contents_at(source, level)) for source in inputs))
    return replace(stream, contents=tuple(contents))


def _contents_at(stream: Stream, level: int) -> Array:
    """A unit that is packed less deeply holds just itself."""
    return stream.contents[level] if level < len(stream.contents) else counts.ONE


def distance_between(old: Stream, new: Stream) -> float:
    """How much a stream changed in one pass around a cycle: the largest relative change in curve, scv or rate."""
    old_curve = old.dispersion.at(new.dispersion.scales)
    curve_changes = np.abs(new.dispersion.values - old_curve) / (1 + new.dispersion.values)
    scv_change = abs(new.unit_interarrival.scv - old.unit_interarrival.scv) / (1 + new.unit_interarrival.scv)
    rate_change = abs(math.log(new.rate / old.rate))
    return max(float(curve_changes.max()), scv_change, rate_change)
