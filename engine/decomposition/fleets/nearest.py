"""A fleet that pairs requests and vehicles by distance.

A request that finds j vehicles idle takes the nearest of j, and a freed vehicle that finds q requests the nearest of q.
`choice` gives the mean empty trip for each such number, and from those `levels` gives how often each number occurs.
`balance` fits the weights of the two product forms until vehicles leave each drop-off, and requests each pickup, as
often as they come. That also gives the mean queue at each pickup, from which `overtaking` finds its wait.

Where a vehicle stands is taken as independent of where requests wait. The method is Sojourn's own.
"""

from __future__ import annotations

import numpy as np

from sojourn.engine.decomposition.fleets.balance import Balance, Pairing
from sojourn.engine.decomposition.fleets.choice import Takers, chances_among_endless
from sojourn.engine.decomposition.fleets.common_queue import all_requests, analyse_common_queue
from sojourn.engine.decomposition.fleets.dispatching import Dispatching, Saturation
from sojourn.engine.decomposition.fleets.fixed_point import find_root
from sojourn.engine.decomposition.fleets.levels import LevelLaw
from sojourn.engine.decomposition.fleets.market import Market, shares_of
from sojourn.engine.decomposition.fleets.overtaking import mean_waits, wait_spreads
from sojourn.engine.decomposition.fleets.trips import Trips
from sojourn.engine.distributions.core import TINY, Array

_ROUGH_TOLERANCE = 1e-2
_TOLERANCE = 3e-4
_MOST_SATURATED_STEPS = 200
_FIRST_STEEPNESS = 1.6
"""Of Poisson requests and a usual spread of trips."""
_HIGHEST_COMMON_LOAD = 0.97
"""A fleet can be all but fully used with a short queue. The common queue is then analysed in less heavy traffic."""


def saturate_nearest(trips: Trips) -> Saturation:
    """The least favoured pickup then always has a request, and each other as often as it takes to get its share."""
    market = Market.at(trips, np.zeros(trips.vehicles))
    vehicles = Takers(trips.empty_drives)

    def residual(logs: Array) -> tuple[Array, Array]:
        chances = chances_among_endless(vehicles, np.exp(logs - logs.max()))
        return np.log(market.pickups / shares_of(market.dropoffs @ chances)), chances

    chances, _ = find_root(residual, np.log(market.pickups), market.pickups, _TOLERANCE, _MOST_SATURATED_STEPS)
    travelling = float(market.travelling(market.dropoffs @ (chances * trips.empty_drives).sum(axis=1)))
    return Saturation(travelling, trips.load_with(travelling))


def dispatch_nearest(trips: Trips, saturation: Saturation) -> Dispatching:
    """A rough fixed point gives the mean trip for the common queue, and that the law of the levels for a fine one."""

    def refined(balance: Balance, pairing: Pairing, law: LevelLaw) -> Balance:
        market = Market.at(trips, pairing.levels, balance.turnover(pairing))
        return Balance(market, pairing.levels, law, saturation.load, pairing)

    law = LevelLaw(trips.vehicles, _FIRST_STEEPNESS, saturation.load * np.log(_FIRST_STEEPNESS))
    levels = law.at_load(saturation.load)
    balance = Balance(Market.at(trips, levels), levels, law, saturation.load)
    pairing, _ = balance.solve(_ROUGH_TOLERANCE)
    if trips.onward.any():
        balance = refined(balance, pairing, law)
        pairing, _ = balance.solve(_ROUGH_TOLERANCE)

    origins = sum(_origins(balance, pairing), start=balance.market.straight_on)
    load = min(trips.load_with(trips.travelling(origins)), _HIGHEST_COMMON_LOAD)
    queue = analyse_common_queue(trips, all_requests(trips), origins, load, balance.market.calls)
    balance = refined(balance, pairing, queue.law)
    pairing, error = balance.solve(_TOLERANCE)

    waits = mean_waits(balance.market, pairing, queue)
    spreads = wait_spreads(balance.market, pairing, queue, waits)
    at_once, after_wait, transport_waits = _with_straight_on(balance.market, *_origins(balance, pairing), waits)
    return Dispatching(
        at_once, after_wait, transport_waits, trips.pickups, spreads, queue, pairing.levels, error < _ROUGH_TOLERANCE
    )


def _origins(balance: Balance, pairing: Pairing) -> tuple[Array, Array]:
    """The flows of empty trips by drop-off and transport, to calls that have not waited and to those that have."""
    market = balance.market
    trips = market.trips
    waiting_probability = min(float(pairing.levels[trips.vehicles :].sum()), 1.0)
    to_waiting, to_new = (_by_column(shares)[:, trips.pickups] for shares in (pairing.to_waiting, pairing.to_new))
    to_idle = _by_column(market.after_pause + to_new * balance.new_calls)
    return to_idle * (1 - waiting_probability) * market.calls, to_waiting * waiting_probability * market.calls


def _by_column(flows: Array) -> Array:
    return np.asarray(flows / np.maximum(flows.sum(axis=0), TINY))


def _with_straight_on(market: Market, at_once: Array, after_wait: Array, waits: Array) -> tuple[Array, Array, Array]:
    """Adds the units that call at once from where they were delivered. `waits` are by pickup, and then by transport.

    If others wait there, the vehicle takes the oldest and the unit stays in its place, so the same queue is shared
    among more units. With a mean queue N, that is taken to happen with the probability N / (1 + N).
    """
    trips = market.trips
    queues = trips.by_pickup(after_wait.sum(axis=0)) * waits
    replacing = market.straight_on * (queues / (1 + queues))[trips.pickups]
    joining = after_wait + replacing
    to_pickups = np.array([trips.by_pickup(flows) for flows in joining])
    after_wait = _by_column(to_pickups)[:, trips.pickups] * joining.sum(axis=0)
    waiting = after_wait.sum(axis=0) * (queues / np.maximum(to_pickups.sum(axis=0), TINY))[trips.pickups]

    keeping = market.straight_on - replacing
    is_delayed = market.awaiting_charge > 0
    after_wait += keeping * is_delayed
    waits = (waiting + market.awaiting_charge + TINY * waits[trips.pickups]) / (after_wait.sum(axis=0) + TINY)
    return at_once + keeping * ~is_delayed, after_wait, waits
