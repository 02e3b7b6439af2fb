"""A fleet's work as arrays: by transport, by pickup and by drop-off."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.cache import remembered
from sojourn.engine.decomposition.fleets.successions import Succession
from sojourn.engine.decomposition.shared.answers import User
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.network.shared import Fleet

Numbers = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Trips:
    vehicles: int
    charging: float
    """The time for which a vehicle charges, per time of its trip."""
    streams: tuple[Stream, ...]
    """By transport, as are the next four."""
    rates: Array
    pickups: Numbers
    dropoffs: Numbers
    loaded_drives: Array
    handling: Distribution
    """Loading and unloading together."""
    empty_drives: Array
    """By drop-off and pickup. Locations that lie at the same distance from all others count as one."""
    onward: Array
    """By two transports, the flow of units whose next trip after the first is the second."""
    pauses: Array
    """By the same two, the mean time from the end of one trip to the call for the next."""

    @remembered
    def rate(self) -> float:
        return float(self.rates.sum())

    @remembered
    def loaded_times(self) -> Array:
        return self.loaded_drives + self.handling.mean

    @remembered
    def working(self) -> float:
        """The mean number of vehicles with a unit."""
        return float(self.rates @ self.loaded_times)

    @remembered
    def dispersions(self) -> Array:
        """By transport, the index of dispersion of its requests over the time of a trip."""
        return np.array([stream.dispersion.at(self.rate / self.working) for stream in self.streams])

    @remembered
    def spare_times(self) -> Array:
        """What is left of the `pauses` when the vehicle has charged. Negative if the unit calls before that."""
        return self.pauses - self.charging * self.loaded_times[:, None]

    @property
    def load_per_vehicle_on_trips(self) -> float:
        return (1 + self.charging) / self.vehicles

    def load_with(self, travelling: float) -> float:
        """The fleet's load if so many vehicles drive empty."""
        return (self.working + travelling) * self.load_per_vehicle_on_trips

    def travelling(self, origins: Array) -> float:
        """The mean number of vehicles that drive empty, for flows by drop-off and transport."""
        return float((origins * self.drives_to_transports).sum())

    def by_pickup(self, values: Array) -> Array:
        """Adds up values that are by transport."""
        return np.bincount(self.pickups, values, self.empty_drives.shape[1]).astype(float)

    def by_dropoff(self, values: Array) -> Array:
        return np.bincount(self.dropoffs, values, self.empty_drives.shape[0]).astype(float)

    def from_dropoffs(self, pairs: Array) -> Array:
        """Adds up the rows of a matrix by two transports, which gives one by drop-off and transport."""
        summed = np.zeros((self.empty_drives.shape[0], pairs.shape[1]))
        if pairs.any():
            np.add.at(summed, self.dropoffs, pairs)
        return summed

    @remembered
    def drives_to_transports(self) -> Array:
        """The empty drives by drop-off and transport."""
        return self.empty_drives[:, self.pickups]


def trips_of(fleet: Fleet, users: Sequence[User], successions: Sequence[Succession]) -> Trips:
    routes = [user.server.trip for user in users if user.server.trip]
    starts = np.array([fleet.numbers[route.pickup] for route in routes])
    ends = np.array([fleet.numbers[route.dropoff] for route in routes])
    times = np.array(fleet.drive_times)
    loaded_drives = times[starts, ends]
    handling = users[0].server.time.distribution.affine(shift=-loaded_drives[0])

    start_locations, pickups = np.unique(starts, return_inverse=True)
    end_locations, dropoffs = np.unique(ends, return_inverse=True)
    empty_drives, same_pickup = _distinct_rows(times[np.ix_(end_locations, start_locations)].T)
    empty_drives, same_dropoff = _distinct_rows(empty_drives.T)

    numbers = {user.element: number for number, user in enumerate(users)}
    onward, pauses = np.zeros((2, len(users), len(users)))
    for succession in successions:
        pair = numbers[succession.first], numbers[succession.second]
        onward[pair], pauses[pair] = succession.rate, succession.pause
    return Trips(
        fleet.vehicles,
        fleet.charging,
        tuple(user.arrivals for user in users),
        np.array([user.arrivals.rate for user in users]),
        same_pickup[pickups],
        same_dropoff[dropoffs],
        loaded_drives,
        handling,
        empty_drives,
        onward,
        pauses,
    )


def _distinct_rows(matrix: Array) -> tuple[Array, Numbers]:
    """Each row once, and for each row of the matrix its number among those."""
    numbers: dict[bytes, int] = {}
    same = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in matrix])
    _, firsts = np.unique(same, return_index=True)
    return matrix[firsts], same
