"""The fixed point of a fleet that pairs by distance: the weights at which every location gets its due."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.fleets.choice import Choices, Takers, choose
from sojourn.engine.decomposition.fleets.fixed_point import find_root
from sojourn.engine.decomposition.fleets.levels import MOST_LEVELS, LevelLaw
from sojourn.engine.decomposition.fleets.market import LEAST_SHARE, Market, shares_of
from sojourn.engine.distributions.core import TINY, Array

_REQUEST_SPREADING = 1.5
"""The factor b of `choice` for requests, of which some have only just come. Idle vehicles have 1."""
_LEAST_DISPERSION = _REQUEST_SPREADING / 2
"""Keeps that factor at 2 or less."""
_MOST_STEPS = 60
_SHORTEST_TABLE = 12
_LONGEST_TABLE = 400
_MOST_CHANCES = 3_000_000
"""In the table of choices, which has one for each length of the queue, drop-off and pickup."""
_RARE_QUEUE = 2e-3
"""Longer queues than the table has may be so likely."""


@dataclass(frozen=True)
class Pairing:
    """The fleet for given weights."""

    log_weights: Array
    """Of the pickups, and then of the drop-offs."""
    levels: Array
    among_requests: Choices
    among_vehicles: Choices
    queues: Array
    """The probability that a freed vehicle finds 1, 2, … requests, if any. The last is for that many or more."""
    idle: Array
    """The probability that a request finds 1, 2, … idle vehicles, if any."""
    to_waiting: Array
    """By drop-off and pickup, the shares of the empty trips to requests that have waited."""
    to_new: Array
    """The same for those that have not, without the ties."""


class Balance:
    """For one law of the levels. `levels` are those that the market's ties were found for.

    To take a near request first only puts a far one off. So at each level a drive counts by how much longer it is than
    the usual drive to its pickup, or from its drop-off, and the usual drives count in their long-run mix. They come
    from an earlier pairing, the `start`, or else from pairing at random.
    """

    def __init__(
        self, market: Market, levels: Array, law: LevelLaw, saturated_load: float, start: Pairing | None = None
    ) -> None:
        self.market, self._law, self._saturated_load = market, law, saturated_load
        trips = market.trips
        self._vehicles, self._requests = Takers(trips.empty_drives), Takers(trips.empty_drives.T)
        bunched = trips.rates * np.maximum(trips.dispersions, _LEAST_DISPERSION)
        self._request_spreading = _REQUEST_SPREADING * trips.by_pickup(trips.rates) / trips.by_pickup(bunched)
        self._vehicle_spreading = trips.by_dropoff(trips.rates) / trips.by_dropoff(bunched)

        # The requests that find a vehicle idle, and the vehicles that find no request, less those with a tie.
        finding_idle = max(float(levels[: trips.vehicles].sum()), LEAST_SHARE) * market.calls
        self.new_calls = np.maximum(finding_idle - market.after_pause.sum(axis=0), LEAST_SHARE * finding_idle)
        self._new_pickups = shares_of(trips.by_pickup(self.new_calls))
        self._idle_dropoffs = shares_of(finding_idle.sum() * market.dropoffs - market.after_pause.sum(axis=1))
        self._untied_share = self.new_calls.sum() / finding_idle.sum()
        self._tied_drive = trips.travelling(market.after_pause) / finding_idle.sum()
        self._targets = np.concatenate([market.pickups, self._idle_dropoffs])

        self._start = start
        at_random = np.outer(market.dropoffs, market.pickups)
        to_waiting, to_new = (start.to_waiting + TINY, start.to_new + TINY) if start else (at_random, at_random)
        self._to_pickups = np.average(trips.empty_drives, axis=0, weights=to_waiting)
        self._from_dropoffs = np.average(trips.empty_drives, axis=1, weights=to_new)

    def solve(self, tolerance: float) -> tuple[Pairing, float]:
        """The best pairing and its error. The table of choices grows as the queue needs it."""
        start = self._start
        logs, longest = (start.log_weights, start.queues.size) if start else (np.log(self._targets), _SHORTEST_TABLE)
        most = min(max(_MOST_CHANCES // self._vehicles.drives.size, _SHORTEST_TABLE), _LONGEST_TABLE)
        while True:
            pairing, error = self._fit(logs, longest, tolerance)
            at_least = pairing.levels[self._law.vehicles :][::-1].cumsum()
            needed = min(int(np.count_nonzero(at_least > _RARE_QUEUE)), most)
            if needed <= longest:
                return pairing, error
            logs, longest = pairing.log_weights, min(needed + needed // 2, 4 * longest, most)

    def turnover(self, pairing: Pairing) -> Array:
        """By drop-off, how much more often than others an idle vehicle there is taken."""
        return self._idle_dropoffs / shares_of(pairing.among_vehicles.mean_numbers(pairing.idle))

    def _fit(self, logs: Array, longest: int, tolerance: float) -> tuple[Pairing, float]:
        def residual(logs: Array) -> tuple[Array, Pairing]:
            pairing = self._pair(logs, longest)
            taken = [shares_of(pairing.to_waiting.sum(axis=0)), shares_of(pairing.to_new.sum(axis=1))]
            return np.log(self._targets / np.concatenate(taken)), pairing

        return find_root(residual, logs, self._targets, tolerance, _MOST_STEPS)

    def _pair(self, logs: Array, longest: int) -> Pairing:
        count, market = self._law.vehicles, self.market
        requests, vehicles = (np.exp(part - part.max()) for part in np.split(logs, [market.pickups.size]))
        among_requests = choose(self._vehicles, requests, self._request_spreading, longest)
        among_vehicles = choose(self._requests, vehicles, self._vehicle_spreading, count)
        to_new = among_vehicles.extra_drives(self._new_pickups, self._from_dropoffs)
        to_new = self._tied_drive + self._untied_share * (to_new + self._idle_dropoffs @ self._from_dropoffs)
        to_waiting = among_requests.extra_drives(market.dropoffs, self._to_pickups) + market.pickups @ self._to_pickups
        drives = np.concatenate([to_new[::-1], to_waiting])
        loads = market.trips.load_per_vehicle_on_trips * (market.trips.working + market.travelling(drives))
        levels = self._law.probabilities(self._extended(self._law.felt_loads(loads)))

        last = count + longest - 1
        queues = shares_of(np.append(levels[count:last], levels[last:].sum()))
        idle = shares_of(levels[count - 1 :: -1] + TINY)
        return Pairing(
            logs,
            levels,
            among_requests,
            among_vehicles,
            queues,
            idle,
            to_waiting=market.dropoffs[:, None] * among_requests.chances(queues),
            to_new=self._new_pickups * among_vehicles.chances(idle).T,
        )

    def _extended(self, loads: Array) -> Array:
        """Beyond the table, the load nears that of the saturated fleet as 1 / (length of the queue)."""
        known, least = loads.size - self._law.vehicles, self._saturated_load
        excess = max(float(loads[-1]) - least, 0.0)
        halfway = (1 + least) / 2
        count = min(int(known * excess / (halfway - least)) + self._law.queue_levels(halfway), MOST_LEVELS)
        return np.append(loads, min(least, loads[-1]) + excess * known / np.arange(known + 1, known + count))
