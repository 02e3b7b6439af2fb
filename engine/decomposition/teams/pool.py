"""The people of some teams, taken as one pool, and the stations that draw on it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sojourn.engine.decomposition.teams.claims import Claim, Station
from sojourn.engine.decomposition.teams.finite_source import (
    activity,
    binomial_weights,
    queue_weights,
    tilt_for_work,
)
from sojourn.engine.decomposition.teams.moments import Moments
from sojourn.engine.decomposition.teams.person_wait import PersonWait, wait_in_turn
from sojourn.engine.distributions.core import Array

NEARLY_ALWAYS = 0.9999
"""No machine is taken to be active, and no pool to be busy, for a larger share of the time."""
_TINY = 1e-12


class Pool:
    """Fits the finite-source model to the flows, one step at a time.

    Its tilts are right when each station has as many active machines as Little's law gives it, requests per time times
    wait and task, and as many people are busy as there is work. The model's own waiting is shared among the stations
    in proportion to their requests and to what those find. This way of fitting is Sojourn's own.
    """

    def __init__(self, teams: frozenset[str], people: int, claims: Sequence[Claim]) -> None:
        self.teams = teams
        self.people = people
        self.claims = [claim for claim in claims if not teams.isdisjoint(claim.portions)]
        self.stations: list[Station] = list(dict.fromkeys(claim.station for claim in self.claims))
        self.machines = np.array([station.machines for station in self.stations])
        self.rates = np.zeros(len(self.stations))
        self.tasks = [Moments()] * len(self.stations)
        self.waits = dict.fromkeys(self.stations, PersonWait())
        self.is_full_share = 0.0
        """Of the time, that in which all its people are busy."""
        self._tilts: Array | None = None
        self._active = np.zeros(len(self.stations))

    def portion(self, claim: Claim) -> float:
        return sum(share for team, share in claim.portions.items() if team in self.teams)

    @property
    def work(self) -> Array:
        """By station, the people that it keeps busy."""
        return np.asarray(self.rates * [task.mean for task in self.tasks])

    def gather(self) -> None:
        """Takes the requests of each station together."""
        for number, station in enumerate(self.stations):
            parts = [(claim.rate * self.portion(claim), claim.task) for claim in station.claims.values()]
            rate = self.rates[number] = max(sum(rate for rate, _ in parts), _TINY * station.flow)
            self.tasks[number] = Moments.mixed((part / rate, task) for part, task in parts)

    def others_tasks(self) -> list[Moments]:
        """By station, the task of any other machine."""
        moments = np.array(self.tasks) * self.rates[:, None]
        of_one_machine = 1 / self.machines
        rates = np.maximum(self.rates.sum() - self.rates * of_one_machine, _TINY * self.rates.sum())
        means = (moments.sum(axis=0) - moments * of_one_machine[:, None]) / rates[:, None]
        return [Moments(max(float(mean), 0.0), max(float(second), 0.0)) for mean, second in means]

    def step(self, handed: Mapping[Station, float]) -> None:
        """`handed` is the share of a station's units that come at the moment when a person of its team is freed."""
        self.gather()
        people, machines = self.people, self.machines
        if people >= machines.sum():
            return
        work = np.clip(self.work, _TINY, NEARLY_ALWAYS * machines)
        if self._tilts is None:
            self._active = work
            self._tilts = np.log(work / (machines - work))
        weights = self._weights()
        total_work = min(float(work.sum()), NEARLY_ALWAYS * people)
        self._tilts += tilt_for_work(activity(weights, self._tilts, people).total, people, total_work)
        model = activity(weights, self._tilts, people)
        self.is_full_share = float(model.total[people:].sum())

        others = self.others_tasks()
        awaited = np.maximum(np.arange(machines.sum()) - people + 1, 0)
        exponential_waits = model.found @ awaited * np.array([task.mean for task in others]) / people
        waiting = max(float(model.active.sum()) - total_work, 0.0)
        scale = waiting / max(float(self.rates @ exponential_waits), _TINY)
        self._active = np.minimum(work + scale * self.rates * exponential_waits, NEARLY_ALWAYS * machines)
        self._tilts += _log_odds(self._active, machines) - _log_odds(model.active, machines)

        for number, station in enumerate(self.stations):
            at_task_end = self._at_task_end(number, others[number], handed.get(station, 0.0))
            wait = wait_in_turn(model.found[number], people, others[number], at_task_end)
            # Uneven tasks lengthen the wait, but cannot by themselves leave a machine without spare time.
            most = ((machines[number] + self._active[number]) / 2 - work[number]) / self.rates[number]
            self.waits[station] = wait.with_mean(min(scale * wait.mean, float(most)))

    def _weights(self) -> list[Array]:
        weights = []
        for station, active in zip(self.stations, self._active, strict=True):
            has_queue = station.machines > 1 and station.work is not None and not station.is_loaded_only
            load = min(active / station.machines, NEARLY_ALWAYS)
            weights.append(queue_weights(station.machines, load) if has_queue else binomial_weights(station.machines))
        return weights

    def _at_task_end(self, number: int, others: Moments, handed: float) -> float:
        """The share of a station's requests that follow so soon on a task that the next has hardly begun."""
        active_share = float(self._active[number] / self.machines[number])
        station = self.stations[number]
        if station.work is not None and not station.is_loaded_only:
            backlogged = math.pow(active_share, math.sqrt(station.machines))
            return backlogged + (1 - backlogged) * handed
        pause = (1 - active_share) * station.machines / self.rates[number]
        return float(others.mean / (others.mean + self.people * pause))


def _log_odds(active: Array, machines: Array) -> Array:
    share = np.clip(active / machines, _TINY, 1 - _TINY)
    return np.asarray(np.log(share / (1 - share)))
