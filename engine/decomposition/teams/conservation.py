"""Sets the queues before a team's stations to the total that their work demands, and shares that out by its rule.

With one person who is never idle while a unit waits, the work present is that of one M/G/1 queue, whatever the order of
work. That fixes the sum

    Σ_j Q_j R_j

of the mean queues Q_j, each times the work R_j that a unit there still needs before it leaves the team's hands: the
standard conservation law, with feedback. With several people the sum is taken from `pooled_queues`, in which a waiting
unit counts with

    h_j s_j / 2 + I_j (h_j / 2 + R_j − h_j)

for a task of the mean h_j and the scv s_j, and arrivals of the dispersion I_j. With the wait within a batch, that is
exact for one person and Poisson arrivals of batches. The part of a station's queue that it would have alone counts so
only as far as the team is what limits it. This extension, and the ways of sharing out, are Sojourn's own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion
from sojourn.engine.decomposition.teams import fitted
from sojourn.engine.decomposition.teams.claims import Claim, Station
from sojourn.engine.decomposition.teams.moments import Moments
from sojourn.engine.decomposition.teams.pool import NEARLY_ALWAYS, Pool
from sojourn.engine.decomposition.teams.pooled_queues import erlang_queues, weighted_queues
from sojourn.engine.distributions.core import Array

_BISECTIONS = 20
_WIDEST_STRETCH = 8.0
_TINY = 1e-12


@dataclass(frozen=True)
class Surroundings:
    """What the layout tells of one station."""

    dispersion: Dispersion
    """Of its arrivals."""
    companions: float
    """The mean number of other units that arrive together with one."""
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
    has_batches: bool


def queue_targets(pool: Pool, claims: Sequence[Claim], around: Mapping[str, Surroundings]) -> dict[str, QueueTarget]:
    """For the pool's stations with these claims for their work. Under a rule, it also changes the claims' waits."""
    queues = _Queues(pool, around)
    person_waits, factor = queues.corrected()
    waits = queues.total_waits(person_waits, factor)
    rule = claims[0].station.teams[next(iter(claims[0].portions))].rule
    if rule != "fifo":
        waits = queues.shared_out(rule, waits)
        person_waits = queues.person_waits_for(waits, factor)
    estimates = queues.machine_waits(person_waits)
    targets = {}
    for claim in claims:
        row = pool.stations.index(claim.station)
        claim.wait = claim.wait.with_mean(float(person_waits[row]))
        targets[claim.station.element] = QueueTarget(
            estimate=float(estimates[row]),
            wanted=max(float(waits[row] - person_waits[row]), 0.0),
            team_share=float(queues.team_shares[row]),
            has_batches=around[claim.station.element].companions > 0,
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
    """The mean waits at the stations of one pool, from two moments. Arrays have an entry for each station."""

    def __init__(self, pool: Pool, around: Mapping[str, Surroundings]) -> None:
        stations = pool.stations
        self._pool = pool
        self._work = np.clip(pool.work, _TINY, NEARLY_ALWAYS * pool.machines)
        self._load = float(self._work.sum()) / pool.people
        self._tasks = np.array([task.mean for task in pool.tasks])
        handovers = handover_shares(stations, around)
        self._remaining = np.linalg.solve(np.eye(len(stations)) - handovers, self._tasks)
        self._counted = pool.rates * self._remaining
        """The weight of each station's wait in the conservation law."""
        self._positions = np.array([around[station.element].position for station in stations])
        self._companions = np.array([around[station.element].companions for station in stations])
        self._flows = np.array([station.flow for station in stations])
        self._has_queue = np.array([station.work is not None for station in stations])
        attended = [station.machine_time.plus(station.work.walk if station.work else Moments()) for station in stations]
        self._attended, self._attended_second = np.array(attended).T
        independent = [pool.waits[station] for station in stations]
        self._independent = np.array([wait.mean for wait in independent])
        self._wait_seconds = np.array([wait.with_mean(1.0).moments.second for wait in independent])
        """The second moment of a wait for a person, over the square of its mean."""
        self._longest = np.maximum(NEARLY_ALWAYS * pool.machines / self._flows - self._attended, 0.0)
        """The wait for a person that would leave a station no spare time."""
        memories = zip(stations, self._memories(), strict=True)
        self._dispersions = np.array([float(around[one.element].dispersion.at(1 / time)) for one, time in memories])
        self.team_shares = np.where(
            pool.people <= pool.machines, 1.0, min(pool.is_full_share / self._load, 1.0) ** fitted.TEAM_SHARE_POWER
        )
        self.alone = self.machine_waits(np.zeros(len(stations)))
        came_from = handovers * self._flows[:, None] / self._flows
        self._handed = np.minimum(came_from.sum(axis=0), 1.0)
        active = self._flows * (self._attended + self._independent) / pool.machines
        absorbing = np.minimum(active[:, None] / active, 1.0) ** fitted.PACING_POWER
        self._paced = np.minimum((came_from * absorbing).sum(axis=0), 1.0)
        """How far a station's units come in the team's own rhythm, from a station that is as short of turns."""

    def _memories(self) -> Array:
        """The relaxation time in heavy traffic of the team's queue or of the station's, whichever is longer."""
        pool = self._pool
        of_team = self._load * float(self._work @ self._remaining) / self._work.sum() / pool.people
        times = self._attended / pool.machines
        loads = np.minimum(self._flows * times, NEARLY_ALWAYS)
        return np.asarray(2 * np.maximum(max(of_team / (1 - self._load) ** 2, _TINY), loads * times / (1 - loads) ** 2))

    def machine_waits(self, person_waits: Array) -> Array:
        """Allen and Cunneen's formula, and the wait within a batch, for services that begin with such waits."""
        machines = self._pool.machines
        means = np.maximum(self._attended + person_waits, _TINY)
        seconds = self._attended_second + 2 * self._attended * person_waits + self._wait_seconds * person_waits**2
        queues = erlang_queues(np.minimum(self._flows * means, NEARLY_ALWAYS * machines), machines)
        variability = (self._dispersions + np.maximum(seconds / means**2 - 1, 0.0)) / 2
        behind_companions = self._companions / 2 * means / machines
        return np.where(self._has_queue, queues / self._flows * variability + behind_companions, 0.0)

    def total_waits(self, person_waits: Array, factor: float) -> Array:
        """`factor` is on the queueing that the waits for people add."""
        own = self.alone * (1 - fitted.OWN_QUEUE_PACED * self.team_shares * self._paced)
        added = (self.machine_waits(person_waits) - self.alone) * (1 - fitted.ADDED_QUEUE_PACED * self._paced)
        return np.asarray(person_waits + np.maximum(own + factor * added, 0.0))

    def _demanded(self) -> float:
        """The weighted total of the waits that the conservation law asks for."""
        pool, tasks = self._pool, self._tasks
        scvs = np.array([task.scv for task in pool.tasks])
        weights = np.maximum(tasks * scvs / 2 + self._dispersions * (self._remaining - tasks / 2), _TINY * tasks.max())
        as_exponential = erlang_queues(self._work, pool.machines)
        is_tied = np.array([not station.is_loaded_only for station in pool.stations])
        own_part = is_tied * (1 - self.team_shares) @ (self._counted * self.alone - weights * as_exponential)
        demanded = weighted_queues(self._work, pool.machines, pool.people, weights) + float(own_part)
        within_batches = self._work * self._companions * (self._remaining - tasks / 2) / pool.people
        demanded += float(np.where(is_tied, self.team_shares, 1.0) @ within_batches)
        if pool.people <= pool.machines.min() and is_tied.all():
            return demanded
        # Here people can be idle while units wait, so the law is a lower bound, and so are independent waits.
        alone = float(self._counted @ self.total_waits(np.zeros(tasks.size), 0.0))
        if_independent = float(self._counted @ self.total_waits(self._independent, 1.0))
        bounds = np.maximum([demanded - alone, if_independent - alone], 0.0)
        return alone + float(np.linalg.norm(bounds, fitted.BOUNDS_NORM))

    def corrected(self) -> tuple[Array, float]:
        """The waits for people and the factor on the queueing that they add, with which the law holds.

        Both are to blame for what is missing. The waits go a fixed share of the way to those that would make it up.
        """
        demanded = self._demanded()

        def stretched(factor: float) -> Array:
            """Each wait approaches the longest that its station can bear, and does not pass it."""
            odds = factor * self._independent / np.maximum(self._longest - self._independent, _TINY)
            return np.where(self._has_queue, self._longest * odds / (1 + odds), self._independent)

        low, high = -_WIDEST_STRETCH, _WIDEST_STRETCH
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self._counted @ self.total_waits(stretched(math.exp(middle)), 1.0) < demanded:
                low = middle
            else:
                high = middle
        person_waits = stretched(math.exp(fitted.SHARE_OF_PERSON_WAITS * low))
        without, once = (float(self._counted @ self.total_waits(person_waits, factor)) for factor in (0.0, 1.0))
        return person_waits, (demanded - without) / (once - without) if once > without else 1.0

    def shared_out(self, rule: str, waits: Array) -> Array:
        """The waits under a rule, with the same weighted total as these under "fifo"."""
        pool, counted = self._pool, self._counted
        own = self.alone * (1 - self.team_shares)
        by_team = np.maximum(waits - own, _TINY)
        if rule == "longest_queue":
            queues = pool.rates * by_team
            evenness = fitted.EVENING * queues.mean() / (queues.mean() + fitted.HALF_EVENED_QUEUE)
            shape = queues ** (1 - evenness) / pool.rates
        else:
            ranks = self._positions if rule == "upstream_first" else -self._positions
            higher = np.array([self._work[ranks < rank].sum() for rank in ranks]) / pool.people
            as_high = np.array([self._work[ranks <= rank].sum() for rank in ranks]) / pool.people
            in_rank = np.array([np.average(by_team[ranks == rank], weights=counted[ranks == rank]) for rank in ranks])
            shape = by_team / in_rank / (1 - higher) / (1 - as_high)
            if rule == "downstream_first":
                shape *= np.maximum(1 - self._handed, _TINY)
        return np.asarray(own + shape * float(counted @ by_team) / float(counted @ shape))

    def person_waits_for(self, totals: Array, factor: float) -> Array:
        """The waits for people with which units wait so long in all, by bisection."""
        low, high = np.zeros(totals.size), self._longest
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_short = self.total_waits(middle, max(factor, 1.0)) < totals
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return low
