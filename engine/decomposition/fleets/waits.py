"""Each transport's wait until loading begins: that for a vehicle, and then the vehicle's empty trip."""

from __future__ import annotations

import numpy as np

from sojourn.engine.decomposition.fleets.common_queue import correlation_after, with_few_atoms
from sojourn.engine.decomposition.fleets.dispatching import Dispatching
from sojourn.engine.decomposition.fleets.trips import Trips
from sojourn.engine.distributions.algebra import add, join, stretched
from sojourn.engine.distributions.build import discrete
from sojourn.engine.distributions.core import TINY, Array, Distribution, tail_sums

_DIGITS = 3
"""Transports whose probabilities agree in so many digits share one distribution."""
_RARE_WAIT = 1e-9


def waits_until_loading(trips: Trips, dispatching: Dispatching) -> list[Distribution]:
    """By transport. Those that are alike get the same object."""
    at_once, after_wait, mean_waits = _with_own_bunching(trips, dispatching)
    shape = dispatching.queue.positive_wait
    shapes: dict[float, Distribution] = {}
    known: dict[bytes, Distribution] = {}
    waits = []
    for number, pickup in enumerate(trips.pickups.tolist()):
        values = [np.array([pickup, np.log(mean_waits[number])]), at_once[:, number], after_wait[:, number]]
        key = np.concatenate(values).round(_DIGITS).tobytes()
        if key not in known:
            drives = trips.empty_drives[:, pickup]
            parts = [with_few_atoms(discrete(drives, at_once[:, number]))]
            if after_wait[:, number].sum() > _RARE_WAIT:
                spread = float(dispatching.wait_spreads[dispatching.lines[number]])
                if spread not in shapes:
                    shapes[spread] = stretched(shape, spread)
                for_vehicle = shapes[spread].affine(mean_waits[number] / shape.mean)
                parts.append(add(for_vehicle, with_few_atoms(discrete(drives, after_wait[:, number]))))
            known[key] = join(parts)
        waits.append(known[key])
    return waits


def _with_own_bunching(trips: Trips, dispatching: Dispatching) -> tuple[Array, Array, Array]:
    """The probabilities of `at_once` and `after_wait` for each transport, and its mean positive wait.

    A unit of a batch finds others of its own flow ahead, and a unit of a regular flow fewer than chance would give.
    With the index of dispersion I, that is (I − 1) / 2 units more. Each transport sees the levels shifted by its excess
    over the mean of all, and each line keeps its mean wait. The approximation is Sojourn's own.
    """
    at_once, after_wait = dispatching.at_once / trips.rates, dispatching.after_wait / trips.rates
    queue = dispatching.queue
    if all(stream.is_poisson for stream in trips.streams):
        return at_once, after_wait, dispatching.mean_waits
    scale = 1 / (queue.memory + queue.service.mean)
    ahead = np.array([(stream.dispersion.at(scale) - 1) / 2 for stream in trips.streams])
    shares = trips.rates / trips.rate
    least_levels = trips.vehicles - (ahead - shares @ ahead)

    tails = tail_sums(dispatching.levels)
    probabilities = np.interp(least_levels, np.arange(tails.size), tails) + TINY
    turns = np.interp(least_levels, np.arange(tails.size), tail_sums(tails)[:-1]) + np.maximum(-least_levels, 0) + TINY
    waiting = after_wait.sum(axis=0) + TINY
    new_waiting = np.minimum(waiting * probabilities / (shares @ probabilities), 1.0)
    lines = dispatching.lines
    turns_in_line = np.bincount(lines, shares * turns) / np.bincount(lines, shares)
    mean_waits = dispatching.mean_waits * waiting * turns / turns_in_line[lines] / new_waiting
    not_waiting = np.maximum(at_once.sum(axis=0), TINY)
    return at_once * (1 - new_waiting) / not_waiting, after_wait * new_waiting / waiting, mean_waits


def queueing_variances(trips: Trips, dispatching: Dispatching) -> Array:
    """By transport, the part of its wait's variance that comes from the length of the fleet's queue."""
    waiting = np.minimum(dispatching.after_wait.sum(axis=0) / trips.rates, 1.0)
    return np.asarray(dispatching.mean_waits**2 * waiting * (1 + dispatching.queue.positive_wait.scv - waiting))


def covariances_with_earlier_waits(trips: Trips, dispatching: Dispatching, waits: list[Distribution]) -> Array:
    """By transport. A unit that soon calls again meets much the same queue.

    Two waits in a row are given the queue's correlation over the time between the calls, for the part of their
    variance that comes from the queue's length. Sojourn's own.
    """
    if not trips.onward.any():
        return np.zeros_like(trips.rates)
    queue = dispatching.queue
    deviations = np.sqrt(queueing_variances(trips, dispatching))
    stays = np.array([wait.mean for wait in waits]) + trips.loaded_times
    carried = (trips.onward / trips.rates * correlation_after(trips.pauses + stays[:, None], queue.memory)).T
    return np.asarray(deviations * np.linalg.solve(np.eye(stays.size) - carried, carried @ deviations))
