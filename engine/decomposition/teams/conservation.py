"""Sets the queues before a team's stations to the total that their work demands, and shares that out by its rule.

With one person who is never idle while a unit waits, the work present is that of one M/G/1 queue, in whatever order he
works. That fixes the sum

    Σ_j Q_j R_j

of the mean queues Q_j, each times the work R_j that a unit there still needs before it leaves the team's hands: the
standard conservation law, with feedback. With several people the sum is taken from `pooled_queues`, in which a waiting
unit counts with

    h_j s_j / 2 + I_j (h_j / 2 + R_j − h_j)

for a task of the mean h_j and the scv s_j, and arrivals of the dispersion I_j. That is exact for one person and Poisson
arrivals. The part of a station's queue that it would have alone counts so only as far as the team is what limits it.
This extension, and the ways of sharing out, are Sojourn's own.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion
from sojourn.engine.decomposition.teams.claims import Claim, Station
from sojourn.engine.decomposition.teams.person_wait import PersonWait
from sojourn.engine.decomposition.teams.pool import NEARLY_ALWAYS, Pool
from sojourn.engine.decomposition.teams.pooled_queues import erlang_queue, weighted_queues
from sojourn.engine.distributions.core import Array

TUNE = {"lq": 0.5, "least": 1.0, "theta": 1.0}
_BISECTIONS = 40
_TINY = 1e-12


@dataclass(frozen=True)
class Surroundings:
    """What the layout tells of one station."""

    dispersion: Dispersion
    """Of its arrivals."""
    position: int
    """How far downstream it lies."""
    successors: tuple[tuple[str, float], ...]
    """The stations that its units reach next without losing time, each with its share of them."""


@dataclass(frozen=True)
class QueueTarget:
    """The mean wait of a station's unit until a machine is free for it."""

    estimate: float
    """What two moments give for it, if the waits for people are independent."""
    wanted: float
    team_share: float
    """How far the team decides it, and not the station's own machines."""
    by_team: float
    """The mean of all the waiting that a unit would be spared with enough people."""


def queue_targets(pool: Pool, claims: Sequence[Claim], around: Mapping[str, Surroundings]) -> dict[str, QueueTarget]:
    """For the pool's stations with these claims for their work. Under a rule, it also changes the claims' waits."""
    queues = _Queues(pool, around)
    factor = queues.correlation_factor()
    waits = np.array([queues.total_wait(row, queues.person_waits[row], factor) for row in range(queues.size)])
    rule = claims[0].station.teams[next(iter(claims[0].portions))].rule
    if rule != "fifo":
        waits = queues.shared_out(rule, waits)
    targets = {}
    for claim in claims:
        row = pool.stations.index(claim.station)
        if rule != "fifo":
            claim.wait = queues.person_wait_for(row, float(waits[row]), factor)
        targets[claim.station.element] = QueueTarget(
            estimate=queues.machine_wait(row, claim.wait),
            wanted=max(float(waits[row]) - claim.wait.mean, 0.0),
            team_share=float(queues.team_shares[row]),
            by_team=max(float(waits[row] - queues.alone[row]), 0.0),
        )
    return targets


def handover_shares(stations: Sequence[Station], around: Mapping[str, Surroundings]) -> Array:
    """Entry i, j: the share of station i's units that reach j at the moment when a person whom both use is freed."""
    rows = {station.element: row for row, station in enumerate(stations)}
    shares = np.zeros((len(stations), len(stations)))
    for row, station in enumerate(stations):
        if station.work is None or station.is_loaded_only:
            continue
        for element, share in around[station.element].successors:
            onward = stations[rows[element]].work if element in rows else None
            if onward is not None:
                common = sum(portion for team, portion in station.work.portions.items() if team in onward.portions)
                shares[row, rows[element]] = share * common
    return shares


class _Queues:
    """The mean waits at the stations of one pool, from two moments. Arrays have a row for each station."""

    def __init__(self, pool: Pool, around: Mapping[str, Surroundings]) -> None:
        self._pool = pool
        self._stations = pool.stations
        self.size = len(pool.stations)
        self._work = np.clip(pool.work, _TINY, NEARLY_ALWAYS * pool.machines)
        self._load = float(self._work.sum()) / pool.people
        self._tasks = np.array([task.mean for task in pool.tasks])
        self._handovers = handover_shares(pool.stations, around)
        self._remaining = np.linalg.solve(np.eye(self.size) - self._handovers, self._tasks)
        self._positions = np.array([around[station.element].position for station in pool.stations])
        self._has_queue = np.array([one.work is not None and pool.portion(one.work) > 0 for one in pool.stations])
        self.person_waits = [pool.waits[station] for station in pool.stations]
        self._dispersions = np.array(
            [float(around[one.element].dispersion.at(1 / self._memory(row))) for row, one in enumerate(pool.stations)]
        )
        self.alone = np.array([self.machine_wait(row, PersonWait()) for row in range(self.size)])
        self.team_shares = np.array([self._team_share(row) for row in range(self.size)])

    def _memory(self, row: int) -> float:
        """The relaxation time in heavy traffic of the team's queue or of the station's, whichever is longer."""
        station = self._stations[row]
        of_team = self._load * float(self._work @ self._remaining) / self._work.sum() / self._pool.people
        time = station.machine_time.mean / station.machines
        load = min(station.flow * time, NEARLY_ALWAYS)
        return 2 * max(of_team / (1 - self._load) ** 2, load * time / (1 - load) ** 2, _TINY / station.flow)

    def _team_share(self, row: int) -> float:
        """The chance that the other stations keep all other people busy, or would if they had them."""
        pool = self._pool
        if pool.people <= self._stations[row].machines:
            return 1.0
        return float(min(pool.is_full_share / self._load, 1.0) ** TUNE["theta"])

    def machine_wait(self, row: int, person_wait: PersonWait) -> float:
        """Allen and Cunneen's formula, for a service that begins with this wait."""
        station = self._stations[row]
        if station.work is None:
            return 0.0
        service = station.machine_time.plus(station.work.walk).plus(person_wait.moments)
        work = min(station.flow * service.mean, NEARLY_ALWAYS * station.machines)
        return float(erlang_queue(work, station.machines) / station.flow * (self._dispersions[row] + service.scv) / 2)

    def total_wait(self, row: int, person_wait: PersonWait, factor: float) -> float:
        """`factor` is on the queueing that the waits for people add."""
        alone = float(self.alone[row])
        return max(person_wait.mean + alone + factor * (self.machine_wait(row, person_wait) - alone), person_wait.mean)

    def correlation_factor(self) -> float:
        """The factor with which the conservation law holds."""
        pool, tasks = self._pool, self._tasks
        scvs = np.array([task.scv for task in pool.tasks])
        weights = tasks * scvs / 2 + self._dispersions * (self._remaining - tasks / 2)
        if not weights.any() or not self._has_queue.any():
            return 1.0
        as_exponential = np.array([erlang_queue(*pair) for pair in zip(self._work, pool.machines, strict=True)])
        counted = pool.rates * self._remaining
        demanded = weighted_queues(self._work, pool.machines, pool.people, weights)
        is_tied = np.array([not station.is_loaded_only for station in self._stations])
        own_part = np.where(is_tied, (1 - self.team_shares) * (counted * self.alone - weights * as_exponential), 0.0)
        demanded += float(own_part.sum())

        uncorrected, corrected = (
            float(counted @ [self.total_wait(row, wait, factor) for row, wait in enumerate(self.person_waits)])
            for factor in (0.0, 1.0)
        )
        if corrected <= uncorrected:
            return 1.0
        factor = (demanded - uncorrected) / (corrected - uncorrected)
        # Only one person who does nothing else is sure to lose no time, so elsewhere the law gives a lower bound.
        return factor if pool.people == 1 and is_tied.all() else max(factor, TUNE["least"])

    def shared_out(self, rule: str, waits: Array) -> Array:
        """The waits under a rule, with the same weighted total as these under "fifo"."""
        pool = self._pool
        counted = pool.rates * self._remaining
        handed = np.minimum(pool.rates @ self._handovers / pool.rates, 1.0)
        own = self.alone * (1 - self.team_shares)
        if rule == "longest_queue":
            queues = np.maximum(pool.rates * (waits - own), _TINY)
            evenness = TUNE["lq"] * queues.mean() / (queues.mean() + TUNE.get("lq2", 0.3))
            shape = queues ** (1 - evenness) / pool.rates
        else:
            ranks = self._positions if rule == "upstream_first" else -self._positions
            higher = np.array([self._work[ranks < rank].sum() for rank in ranks]) / pool.people
            as_high = np.array([self._work[ranks <= rank].sum() for rank in ranks]) / pool.people
            by_team = np.maximum(waits - own, _TINY)
            in_rank = np.array([np.average(by_team[ranks == rank], weights=counted[ranks == rank]) for rank in ranks])
            shape = by_team / in_rank / (1 - higher) / (1 - as_high)
            if rule == "downstream_first":
                shape *= np.maximum(1 - handed, _TINY)
        return np.asarray(own + shape * max(float(counted @ (waits - own)), 0.0) / float(counted @ shape))

    def person_wait_for(self, row: int, total: float, factor: float) -> PersonWait:
        """The wait for a person with which a unit waits so long in all, by bisection."""
        station, wait = self._stations[row], self.person_waits[row]
        assert station.work is not None
        low = 0.0
        high = NEARLY_ALWAYS * station.machines / station.flow - station.machine_time.mean - station.work.walk.mean
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self.total_wait(row, wait.with_mean(middle), max(factor, 1.0)) < total:
                low = middle
            else:
                high = middle
        return wait.with_mean(low)
