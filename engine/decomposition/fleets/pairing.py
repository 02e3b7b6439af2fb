"""How often a trip follows a certain other one on the same vehicle, beyond what chance would give.

With Poisson requests, where a vehicle stands says nothing about the next request. But units of a batch follow one
another, a regular flow keeps its units apart, and a unit that has been delivered may soon call again from there. Each
function gives these *ties* as flows by the earlier and the later transport. The approximations are Sojourn's own.
"""

from __future__ import annotations

import numpy as np

from sojourn.engine.decomposition.fleets.trips import Trips
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.core import Array

_MOST_VEHICLES_APART = 40
"""With more vehicles, the order of the requests has no bearing on which of them gets which."""
_SOLE = 1 - 1e-9
"""A transport with this share of the trips is the only one."""


def ties_in_order(trips: Trips, levels: Array) -> Array:
    """Under "fifo". `levels` are the probabilities that a unit leaves 0, 1, … others behind in the fleet.

    A vehicle that finds j others idle gets the request after the next j. That is its own unit's if just j others come
    during the pause.
    """
    ties = np.zeros_like(trips.onward)
    others_idle = np.arange(trips.vehicles)
    for first, second in np.argwhere(trips.onward):
        calls = max(trips.spare_times[first, second], 0.0) * trips.rate
        ties[first, second] = (
            trips.onward[first, second] * levels[others_idle[::-1]] @ _calls_in_pause(calls, others_idle.astype(float))
        )
    return _within_rates(ties + np.diag(ties_within_flows(trips)), trips)


def ties_within_flows(trips: Trips) -> Array:
    """By transport, if the vehicles take turns, so that each gets every c-th request. They are negative if regular.

    The other transports' batches are taken to come at purely random times. If a(z) generates the number of all requests
    from one of a transport to its next, the c-th request after one of its own is another with the probability
    [z^c] 1 / (1 − a(z)).
    """
    ties = np.zeros_like(trips.rates)
    if trips.vehicles > _MOST_VEHICLES_APART or all(stream.is_poisson for stream in trips.streams):
        return ties
    batch_flows = np.zeros((ties.size, max(trips.vehicles, *(stream.batch.size for stream in trips.streams))))
    for flows, stream in zip(batch_flows, trips.streams, strict=True):
        flows[: stream.batch.size] = stream.batch / stream.interarrival.mean
    all_batches = batch_flows.sum(axis=0)
    for number, stream in enumerate(trips.streams):
        share = stream.rate / trips.rate
        if share < _SOLE:
            again = _chance_of_own_turn(stream, all_batches - batch_flows[number], trips.vehicles)
            ties[number] = stream.rate * (again - share) / (1 - share)
    return ties


def _chance_of_own_turn(stream: Stream, other_batches: Array, vehicles: int) -> float:
    """`other_batches` are flows by the size of the batch."""
    times, weights = stream.unit_interarrival.points
    means = other_batches.sum() * times
    factors = np.vstack([weights * np.exp(-means), means / np.arange(1, vehicles)[:, None]])
    sizes = other_batches[:vehicles] / other_batches.sum()
    others_between = np.zeros(vehicles)
    for chance in factors.cumprod(axis=0).sum(axis=1)[::-1]:
        others_between = np.convolve(others_between, sizes)[:vehicles]
        others_between[0] += chance
    own = np.zeros(vehicles + 1)
    own[0] = 1.0
    for turn in range(1, vehicles + 1):
        own[turn] = others_between[:turn] @ own[turn - 1 :: -1]
    return float(own[-1])


def ties_by_nearness(trips: Trips, levels: Array, turnover: Array) -> tuple[Array, Array]:
    """Under "nearest": those in which the vehicle goes straight on, and those in which it is idle for the pause.

    A unit that calls at once is the nearest to the vehicle that brought it. If that must charge first, it gets the unit
    only if no other is idle. After a longer pause the vehicle is still there if it found no queue, and if none of the
    requests since has picked it from the j idle ones. By drop-off, `turnover` says how much more often than 1 / j
    they do.
    """
    straight_on, after_pause = np.zeros((2, *trips.onward.shape))
    idle = np.arange(1, trips.vehicles + 1)
    idle_chances = levels[trips.vehicles - idle]
    for first, second in np.argwhere(trips.onward):
        drives = trips.empty_drives[trips.dropoffs[first]]
        if drives[trips.pickups[second]] > drives.min():
            continue
        flow, pause = trips.onward[first, second], trips.spare_times[first, second]
        if pause < 0:
            straight_on[first, second] = flow * (1 - idle_chances[1:].sum())
        elif pause == 0:
            straight_on[first, second] = flow
        else:
            calls = pause * trips.rate * turnover[trips.dropoffs[first]] / idle
            after_pause[first, second] = flow * idle_chances @ _calls_in_pause(calls, np.zeros(1))
    return straight_on, after_pause


def _calls_in_pause(mean: float | Array, numbers: Array) -> Array:
    """The probability of so many Poisson calls in a pause that has two exponential phases."""
    call_first = mean / (2 + mean)
    return np.asarray((numbers + 1) * (1 - call_first) ** 2 * call_first**numbers)


def _within_rates(ties: Array, trips: Trips) -> Array:
    """No transport has more ties than trips."""
    most = np.maximum(ties.sum(axis=0), ties.sum(axis=1)) / trips.rates
    return ties / max(float(most.max()), 1.0)
