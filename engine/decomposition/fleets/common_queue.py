"""All requests of a fleet as one first-come, first-served queue before its vehicles."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.cache import remembered
from sojourn.engine.decomposition.fleets.levels import LevelLaw
from sojourn.engine.decomposition.fleets.trips import Trips
from sojourn.engine.decomposition.queues.analysis import analyse_queue
from sojourn.engine.decomposition.streams import Stream, superpose
from sojourn.engine.distributions.algebra import above, add, as_whole
from sojourn.engine.distributions.build import discrete, exponential
from sojourn.engine.distributions.core import TINY, Array, Distribution
from sojourn.engine.distributions.lattice import on_grid

_MOST_ATOMS = 64
_RARE_WAIT = 1e-9
_LEAST_FACTOR = 0.2
"""Dependence between trips leaves at least this share of a wait."""


@dataclass(frozen=True)
class CommonQueue:
    arrivals: Stream
    service: Distribution
    """The time for which a request takes a vehicle: the empty and the loaded trip, and charging."""
    load: float
    waiting_probability: float
    positive_wait: Distribution
    """Until a vehicle is given, for a request that finds none. Its mean counts the dependence between trips."""
    work_ahead: Array
    """By transport, the vehicle time of a trip and of those of the same unit that follow soon."""
    turn: float
    """The mean time between two vehicles that are freed for a waiting request."""
    law: LevelLaw

    @remembered
    def levels(self) -> Array:
        return self.law.at_load(self.load)

    @property
    def memory(self) -> float:
        return memory_of(self.positive_wait.mean, self.load)


def memory_of(positive_wait: float, load: float) -> float:
    """For how long a queue's length is correlated with itself, in heavy traffic."""
    return positive_wait / max(1 - load, TINY)


def correlation_after(time: Array, memory: float) -> Array:
    """Of a queue's length with itself. The curve has the area `memory`, and a long tail as in heavy traffic."""
    return np.asarray((1 + time / (2 * memory)) ** -3.0)


def all_requests(trips: Trips) -> Stream:
    return replace(superpose(trips.streams), feedback=None)


def analyse_common_queue(trips: Trips, arrivals: Stream, origins: Array, load: float, calls: Array) -> CommonQueue:
    """A G/G/c queue at this `load`. `origins` are the flows of empty trips by drop-off and transport.

    `calls` are by transport, and leave out the units for which a vehicle goes straight on.

    Two kinds of dependence change the mean wait. A trip's drop-off is the start of its vehicle's next empty trip, which
    adds twice their covariance to the variance of the work, as long as the vehicle stays busy. And a unit that soon
    needs another trip brings that work along. By the conservation of work, which is exact for one vehicle, Poisson
    arrivals and no pauses, the waits W_k at the transports then satisfy

        Σ λ_k W_k R_k = (1 + 2 c_a² Σ λ_k S_k (R_k − S_k) / (λ E[S]² (c_a² + c_s²))) λ W E[S]

    where W is the wait without dependence, S_k the trip's own time and R_k the work ahead. A later trip counts in R_k
    with the queue's correlation over the pause. The combination is Sojourn's own.
    """
    service = _service_time(trips, origins)
    scale = load * trips.vehicles / trips.rate / service.mean
    service = service.affine(scale)
    waiting = above(analyse_queue(arrivals, service, trips.vehicles).waiting_time, 0.0)
    probability = waiting.total
    wait = as_whole(waiting) if probability > _RARE_WAIT else exponential(service.mean / trips.vehicles)

    empty = origins * trips.drives_to_transports
    times = scale * (trips.loaded_times + empty.sum(axis=0) / trips.rates)
    next_empty = scale * (empty.sum(axis=1) / np.maximum(origins.sum(axis=1), TINY))[trips.dropoffs]
    memory = memory_of(wait.mean, load)
    soon = trips.onward * correlation_after(trips.pauses, memory)
    ahead = np.linalg.solve(np.diag(trips.rates) - soon, trips.rates * times) if soon.any() else times
    last_trips = np.maximum(trips.rates - soon.sum(axis=1), TINY)
    deviations = times - last_trips @ times / last_trips.sum()
    covariance = last_trips @ (deviations * next_empty) / trips.rate
    dispersion = float(arrivals.dispersion.at(1 / memory))
    brought_along = trips.rates @ (times * (ahead - times)) / trips.rate
    added = 2 * (probability * covariance + dispersion * brought_along)
    factor = max(1 + added / (dispersion * service.mean**2 + service.variance + TINY), _LEAST_FACTOR)
    wait = wait.affine(factor * (trips.rates @ times) / (calls @ ahead))

    # Poisson arrivals find the mean queue. A unit late in its batch finds more: its wait less one turn.
    turn = load / calls.sum()
    turns = wait.mean / turn
    law = LevelLaw.matching(trips.vehicles, load, probability, max(load * turns, turns - 1))
    return CommonQueue(arrivals, service, load, probability, wait, ahead, turn, law)


def _service_time(trips: Trips, origins: Array) -> Distribution:
    """Without charging."""
    drives = discrete((trips.drives_to_transports + trips.loaded_drives).ravel(), origins.ravel() / origins.sum())
    return add(with_few_atoms(drives), trips.handling)


def with_few_atoms(time: Distribution) -> Distribution:
    """A discrete time, on an even grid if it has many values. The mean stays."""
    if time.atoms.size <= _MOST_ATOMS:
        return time
    last = _MOST_ATOMS - 1
    step = (time.high - time.low) / last
    return discrete(time.low + step * np.arange(_MOST_ATOMS), on_grid(time, time.low, step, last))
