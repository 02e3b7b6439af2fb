"""The wait at a later stop of a milk run, whose train the earlier stops can fill for many tours in a row.

The earlier stops have priority. So the queues of this stop and of all before it are together one queue that is served
in batches. With the room C, and the arrivals A in a tour, its length at the train's calls follows

    N' = max(N − C, 0) + A.

A unit has x ahead of it when the train next calls: those left behind, all that have come to earlier stops, and those
that have come to its own stop before it. It gets on if x < C. Otherwise it waits a further tour T, which brings U units
to the earlier stops, and x becomes x − C + U. The first two moments of that first passage solve linear equations.

The chain counts the arrivals of different tours as independent, and all loading as part of the next tour. So it is used
only in a ratio: to the same chain without earlier stops, whose room is drawn anew. The method is Sojourn's own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn.engine.decomposition.handling.ages import quadrature_points
from sojourn.engine.decomposition.handling.renewal import relaxation_time
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import stretched
from sojourn.engine.distributions.core import TINY, Array, Distribution
from sojourn.engine.distributions.lattice import fast_size, snap
from sojourn.engine.markov.dense import solve_stationary

_TOUR_VALUES = 6
_TAIL_IN_MEANS = 9
"""The chain follows the queue up to so many times its mean in heavy traffic."""
_MOST_STATES = 500
_AMPLE_ROOM = 5
"""In standard deviations of a tour's arrivals. A train with so much room to spare leaves the wait as it is."""
_NEARLY_POISSON = 1e-3


class _Arrivals(NamedTuple):
    rate: float
    dispersion: float

    def counts_within(self, times: Array, size: int) -> Array:
        """By time, the probabilities of the counts below `size`: binomial, Poisson or negative binomial."""
        means = self.rate * times[:, None]
        points = fast_size(4 * size)
        one_minus_z = -np.expm1(-2j * np.pi * np.arange(points // 2 + 1) / points)
        excess = self.dispersion - 1
        if abs(excess) < _NEARLY_POISSON:
            transform = np.exp(-means * one_minus_z)
        elif excess > 0:
            transform = (1 + excess * one_minus_z) ** (-means / excess)
        else:
            one_trial = 1 + excess * one_minus_z
            trials, chance_of_one_more = np.divmod(means / -excess, 1)
            transform = one_trial**trials * (1 + chance_of_one_more * (one_trial - 1))
        return np.asarray(np.maximum(np.fft.irfft(transform, points)[:, :size], 0.0))


class _Tours(NamedTuple):
    """A few values that stand for a tour, and for each the probabilities of how many units come meanwhile."""

    times: Array
    chances: Array
    own: Array
    earlier: Array

    @staticmethod
    def of(tour: Distribution, here: _Arrivals, before: _Arrivals, size: int) -> _Tours:
        times, chances = quadrature_points(tour, _TOUR_VALUES)
        return _Tours(times, chances, here.counts_within(times, size), before.counts_within(times, size))

    @property
    def arrivals(self) -> Array:
        both = [np.convolve(own, earlier)[: own.size] for own, earlier in zip(self.own, self.earlier, strict=True)]
        return np.asarray(self.chances @ both)


def with_runs_of_full_trains(
    wait: Distribution, streams: Sequence[Stream], room: Array, tour: Distribution, by_load: Sequence[Distribution]
) -> Distribution | None:
    """Corrects a `wait` that was found for a `room` and a `tour` that are drawn anew. `None` if the chain is too large.

    `streams` are those of the stops up to this one. Entry k of `room` is the probability of k free places, up to an
    empty train. `by_load` are the tours for evenly spaced loads behind this stop, from an empty train to a full one.
    """
    *earlier, own = streams
    places = room.size - 1
    rate = sum(stream.rate for stream in streams)
    load = rate * by_load[-1].mean / places
    horizon = max(tour.mean, relaxation_time(1 / rate, load))
    here, before = _pooled([own], horizon), _pooled(earlier, horizon)

    variance = tour.mean * (here.rate * here.dispersion + before.rate * before.dispersion) + rate**2 * tour.variance
    spare = places * max(1 - load, TINY)
    if spare**2 > _AMPLE_ROOM**2 * variance:
        return wait
    size = places + 4 + _TAIL_IN_MEANS * (math.sqrt(variance) + variance / spare) / 2
    if size > 2 * _MOST_STATES or places > _MOST_STATES / 2:
        return None
    size = min(math.ceil(size), _MOST_STATES)
    mean, scv = _mean_and_scv([_Tours.of(one, here, before, size) for one in by_load], np.eye(places + 1)[places])
    mean_if_anew, scv_if_anew = _mean_and_scv([_Tours.of(tour, here, _Arrivals(0.0, 1.0), size)], room)
    return snap(stretched(wait, math.sqrt(scv / scv_if_anew)).affine(mean / mean_if_anew), own.step)


def _pooled(streams: Sequence[Stream], horizon: float) -> _Arrivals:
    rate = sum(stream.rate for stream in streams)
    return _Arrivals(rate, sum(stream.rate * float(stream.dispersion.at(1 / horizon)) for stream in streams) / rate)


def _mean_and_scv(by_load: Sequence[_Tours], room: Array) -> tuple[float, float]:
    """Of the time from a unit's arrival until the call of the train that takes it."""
    size = by_load[0].own.shape[1]
    lengths = np.arange(size)
    # From a number of units to those that remain, where the train leaves at least the next one behind.
    taken = lengths[:, None] - lengths
    passing_by = np.where(taken >= 0, np.pad(room, (0, size))[taken], 0.0)
    serving = passing_by.copy()
    serving[:, 0] += 1 - passing_by.sum(axis=1)
    # A load between two of those given shares their tours.
    loads = np.linspace(0, room.size - 1, len(by_load))
    shares = [np.interp(lengths, loads, row) for row in np.eye(len(by_load))]
    steps = [share[:, None] * serving @ _adding(one.arrivals, 1.0) for share, one in zip(shares, by_load, strict=True)]
    at_calls = solve_stationary(np.sum(steps, axis=0), in_steps=True)
    delays, squared_delays = _delays(by_load[-1], passing_by)

    moments = np.zeros(3)
    for share, tours in zip(shares, by_load, strict=True):
        left = at_calls * share @ serving
        for time, chance, own, earlier in zip(*tours, strict=True):
            if not own[1:].any():
                continue
            ahead = np.convolve(np.convolve(left, earlier)[:size], counts.positions(own))[:size]
            ahead[-1] += left.sum() - ahead.sum()
            terms = [np.ones(size), time / 2 + delays, time**2 / 3 + time * delays + squared_delays]
            # A unit comes at a random instant, so more likely in a long tour.
            moments += chance * time * (terms @ ahead)
    total, mean, second_moment = moments
    return float(mean / total), float(second_moment * total / mean**2 - 1)


def _delays(full: _Tours, passing_by: Array) -> tuple[Array, Array]:
    """By the units ahead at a call, the mean and the mean square of the time until the call that takes a unit."""
    weights = [full.chances * full.times**power for power in range(3)]
    staying, timed, timed_twice = (passing_by @ _adding(one @ full.earlier, one.sum()) for one in weights)
    visits = np.linalg.inv(np.eye(len(staying)) - staying)
    delays = visits @ timed.sum(axis=1)
    return delays, visits @ (timed_twice.sum(axis=1) + 2 * timed @ delays)


def _adding(weights: Array, total: float) -> Array:
    """The matrix that adds a count with these weights. What they lack to `total` goes to the last state."""
    added = np.arange(weights.size) - np.arange(weights.size)[:, None]
    matrix = np.where(added >= 0, weights[added], 0.0)
    matrix[:, -1] += total - matrix.sum(axis=1)
    return matrix
