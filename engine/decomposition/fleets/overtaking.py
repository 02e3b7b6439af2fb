"""The wait at each pickup, where later requests elsewhere may be served first. The approximations are Sojourn's own."""

from __future__ import annotations

import numpy as np

from sojourn.engine.decomposition.fleets.balance import Pairing
from sojourn.engine.decomposition.fleets.common_queue import CommonQueue
from sojourn.engine.decomposition.fleets.levels import mean_of
from sojourn.engine.decomposition.fleets.market import LEAST_SHARE, Market
from sojourn.engine.distributions.core import TINY, Array

_LEAST_SCV = 0.01


def mean_waits(market: Market, pairing: Pairing, queue: CommonQueue) -> Array:
    """By pickup, of the requests that find no vehicle.

    Such a request waits until the next vehicle is freed, and then one turn for each vehicle that takes another. By
    Little's law, it sees as many freed vehicles as those see requests at its pickup, over the pickup's share. A turn is
    so long that the waiting work is that of the common queue, times the factor by which trips of changing length alter
    the number of requests.
    """
    trips = market.trips
    found, found_in_common = (mean_of(levels[trips.vehicles :]) for levels in (pairing.levels, queue.levels))
    mean = queue.positive_wait.mean * found / max(found_in_common, TINY)
    first_turn = min(_time_to_next_vehicle(queue), mean)
    further_turns = np.maximum(pairing.among_requests.mean_numbers(pairing.queues) / market.pickups - 1, LEAST_SHARE)
    work = trips.by_pickup(market.calls * queue.work_ahead)
    return np.asarray(first_turn + (mean - first_turn) * further_turns * work.sum() / (work @ further_turns))


def _time_to_next_vehicle(queue: CommonQueue) -> float:
    """For Poisson requests, by the Pollaczek-Khinchine formula. Bunched ones wait at most a whole turn."""
    return min(queue.positive_wait.mean * (1 - queue.load), queue.turn)


def wait_spreads(market: Market, pairing: Pairing, queue: CommonQueue, waits: Array) -> Array:
    """By pickup, the factor for the coefficient of variation of the common queue's positive wait.

    Each pickup is taken as a class in a queue with fixed priorities, below classes of the load u. For its own load L_i
    and the mean time r until the next vehicle is freed, Cobham's formula gives the mean of a positive wait as

        r / ((1 − u) (1 − u − L_i))

    which is solved for u. The busy periods of those classes then add to the scv v of a wait in order at the load
    u + L_i:

        scv = v + (1 + v) u (1 − u − L_i) / (1 − u)

    With one pickup, u is 0. With many that are alike, the scv tends to 3 in heavy traffic, as it does in random order.
    """
    vehicles = market.trips.vehicles
    mean_wait = float(market.pickups @ waits)
    load = max(1 - _time_to_next_vehicle(queue) / mean_wait, 0.0)
    own_loads = load * market.pickups
    free = np.minimum(own_loads / 2 + np.sqrt(own_loads**2 / 4 + (1 - load) * mean_wait / waits), 1.0)

    common_scv = queue.positive_wait.scv
    narrowing = _unevenness(pairing.levels[vehicles:]) / _unevenness(queue.levels[vehicles:])
    of_all = max((1 + common_scv) * narrowing - 1, _LEAST_SCV)
    # In M/G/1, a positive wait has the scv load + (1 − load) times that of a service's residual.
    residual_scv = _residual_scv(queue.service.scv, vehicles)
    in_order = of_all * (1 - (free - own_loads) * (1 - residual_scv)) / (1 - (1 - load) * (1 - residual_scv))
    scvs = in_order + (1 + in_order) * (1 - free) * (1 - own_loads / free)
    return np.asarray(np.sqrt(scvs / max(common_scv, _LEAST_SCV)))


def _unevenness(queue: Array) -> float:
    """E W² / (E W)² of a wait that takes an exponential time for each request found, and one more."""
    turns = np.arange(1, queue.size + 1)
    chances = (queue + TINY) / (queue + TINY).sum()
    return float((turns * (turns + 1)) @ chances / (turns @ chances) ** 2)


def _residual_scv(service_scv: float, vehicles: int) -> float:
    """Of the time until the next is freed. Exact for one gamma time, and for any number of constant ones."""
    of_one = (1 + 5 * service_scv) / (3 + 3 * service_scv)
    return 1 - (1 - of_one) * 3 / (vehicles + 2)
