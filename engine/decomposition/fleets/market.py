"""The requests and freed vehicles of a fleet that are paired by distance, because they have no tie."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn.engine.cache import remembered
from sojourn.engine.decomposition.fleets.pairing import ties_by_nearness
from sojourn.engine.decomposition.fleets.trips import Trips
from sojourn.engine.distributions.core import TINY, Array

LEAST_SHARE = 1e-9


def shares_of(flows: Array) -> Array:
    """They add up to 1, and none is 0."""
    flows = np.maximum(flows, LEAST_SHARE * flows.max() + TINY)
    return np.asarray(flows / flows.sum())


@dataclass(frozen=True)
class Market:
    trips: Trips
    straight_on: Array
    """The ties in which a vehicle goes straight on, as flows by drop-off and transport."""
    after_pause: Array
    """The same for those in which it is idle in between."""
    awaiting_charge: Array
    """By transport, the mean number of units that wait for the vehicle that brought them to charge."""

    @staticmethod
    def at(trips: Trips, levels: Array, turnover: Array | None = None) -> Market:
        """See `ties_by_nearness`."""
        if turnover is None:
            turnover = np.ones(trips.empty_drives.shape[0])
        straight_on, after_pause = ties_by_nearness(trips, levels, turnover)
        awaiting_charge = (straight_on * np.maximum(-trips.spare_times, 0.0)).sum(axis=0)
        return Market(trips, trips.from_dropoffs(straight_on), trips.from_dropoffs(after_pause), awaiting_charge)

    @remembered
    def calls(self) -> Array:
        """By transport, the flow of requests but those for which a vehicle goes straight on."""
        rates = self.trips.rates
        return np.asarray(np.maximum(rates - self.straight_on.sum(axis=0), LEAST_SHARE * rates))

    @remembered
    def pickups(self) -> Array:
        """Their shares of the calls."""
        return shares_of(self.trips.by_pickup(self.calls))

    @remembered
    def dropoffs(self) -> Array:
        """Their shares of the vehicles that do not go straight on."""
        return shares_of(self.trips.by_dropoff(self.trips.rates) - self.straight_on.sum(axis=1))

    @remembered
    def _travelling_straight_on(self) -> float:
        return self.trips.travelling(self.straight_on)

    def travelling(self, drives: Array) -> Array:
        """The vehicles that drive empty, for these mean empty drives per call."""
        return np.asarray(self._travelling_straight_on + self.calls.sum() * drives)
