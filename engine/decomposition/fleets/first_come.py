"""A fleet that gives the oldest request to the vehicle that has been idle longest.

The rule ignores where vehicles are. So with Poisson requests a vehicle comes to any pickup from each drop-off in
proportion to its flow, whatever the load, and the shares of time are exact. `pairing` corrects that for other requests.
The wait for a vehicle is that of the `common_queue`, and the same at all pickups.
"""

from __future__ import annotations

import numpy as np

from sojourn.engine.decomposition.fleets.common_queue import all_requests, analyse_common_queue
from sojourn.engine.decomposition.fleets.dispatching import MAX_LOAD, Dispatching, Saturation
from sojourn.engine.decomposition.fleets.levels import LevelLaw
from sojourn.engine.decomposition.fleets.pairing import ties_in_order
from sojourn.engine.decomposition.fleets.trips import Trips
from sojourn.engine.distributions.core import TINY, Array

_ROUNDS = 4
"""The ties depend on the load, and that a little on them."""


def saturate_first_come(trips: Trips) -> Saturation:
    travelling = trips.travelling(_origins(trips, np.zeros(trips.vehicles)))
    return Saturation(travelling, trips.load_with(travelling))


def dispatch_first_come(trips: Trips, saturation: Saturation) -> Dispatching:
    load = saturation.load
    for _ in range(_ROUNDS if trips.onward.any() else 1):
        origins = _origins(trips, LevelLaw(trips.vehicles).at_load(load))
        load = min(trips.load_with(trips.travelling(origins)), MAX_LOAD)
    queue = analyse_common_queue(trips, all_requests(trips), origins, load, trips.rates)
    return Dispatching(
        at_once=origins * (1 - queue.waiting_probability),
        after_wait=origins * queue.waiting_probability,
        mean_waits=np.full(trips.rates.size, queue.positive_wait.mean),
        lines=np.zeros_like(trips.pickups),
        wait_spreads=np.ones(1),
        queue=queue,
        levels=queue.levels,
    )


def _origins(trips: Trips, levels: Array) -> Array:
    """The flows of empty trips by drop-off and transport: the ties, and the other trips paired at random."""
    ties = ties_in_order(trips, levels)
    freed = trips.by_dropoff(trips.rates - ties.sum(axis=1))
    at_random = np.outer(freed / max(freed.sum(), TINY), trips.rates - ties.sum(axis=0))
    origins = np.maximum(trips.from_dropoffs(ties) + at_random, 0.0)
    return np.asarray(origins * trips.rates / origins.sum(axis=0))
