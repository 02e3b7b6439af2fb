"""Where the methods for fleets are known to be weak. The limits come from random fleets."""

from __future__ import annotations

import numpy as np

from sojourn.engine.decomposition.fleets.dispatching import Dispatching, Saturation
from sojourn.engine.decomposition.fleets.trips import Trips
from sojourn.engine.messages import Message

_NOTABLE_WAIT = 0.2
"""For a vehicle, relative to the mean time of a trip."""
_NOTABLE_UNLIKENESS = 0.5
"""The standard deviation of the transports' indices of dispersion."""
_FEW_VEHICLES = 2
_LONG_WAIT = 2.0
"""Relative to the mean time of a trip."""
_NEAR_CAPACITY = 0.93

_UNLIKE_REQUESTS = Message(
    "uncertain_fleet_batches",
    "{element} serves batches or bursts together with more even flows, so its waiting times are less certain than "
    "usual.",
)
_VEHICLES_LINGER = Message(
    "uncertain_fleet_few_vehicles",
    "{element} has few vehicles and long queues. Its vehicles then linger where there is work, so remote pickups may "
    "wait longer than shown.",
)
_AT_CAPACITY = Message(
    "uncertain_fleet_capacity",
    "{element} keeps up only while long queues shorten its empty trips, so its waiting times are a rough estimate.",
)


def doubt_about(trips: Trips, dispatching: Dispatching, saturation: Saturation, is_in_order: bool) -> Message | None:
    wait = dispatching.after_wait.sum(axis=0) @ dispatching.mean_waits / trips.rate / dispatching.queue.service.mean
    if not is_in_order and (saturation.load > _NEAR_CAPACITY or not dispatching.is_settled):
        return _AT_CAPACITY
    if not is_in_order and trips.vehicles <= _FEW_VEHICLES and wait > _LONG_WAIT:
        return _VEHICLES_LINGER
    shares = trips.rates / trips.rate
    unlikeness = np.sqrt(shares @ (trips.dispersions - shares @ trips.dispersions) ** 2)
    return _UNLIKE_REQUESTS if wait > _NOTABLE_WAIT and unlikeness > _NOTABLE_UNLIKENESS else None
