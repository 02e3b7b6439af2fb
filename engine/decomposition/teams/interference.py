"""Machines that slow down when people are scarce: the classical problem of machine interference.

A machine runs alone for a time, asks for a person, waits, and is served. Its flow is not given, but follows from that
cycle. With exponential tasks, `finite_source` has the exact answer, whatever the distribution of the running times.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from sojourn.engine.decomposition.teams.claims import Station
from sojourn.engine.decomposition.teams.finite_source import activity, binomial_weights
from sojourn.engine.decomposition.teams.moments import Moments
from sojourn.engine.decomposition.teams.person_wait import wait_in_turn
from sojourn.engine.decomposition.teams.pool import Pool
from sojourn.engine.distributions.core import Array

_SHORTEST_RUN = 1e-6
"""Relative to the task. It stands for no running time at all."""
_LEAST_SCV = 1e-3
_NEWTON_STEPS = 30
_TINY = 1e-12


class InterferencePool(Pool):
    """The wait has two parts: the least that lets the people keep up, and what randomness adds.

    For tasks that are not exponential, the second part is multiplied by the ratio that Takács' formula gives for equal
    machines and one person who works as fast as all. Where tasks and running times are both regular, equal machines
    fall into step, and the part shrinks further. These corrections are Sojourn's own.
    """

    def step(self, handed: Mapping[Station, float]) -> None:
        self.gather()
        people, machines = self.people, self.machines
        if people >= machines.sum():
            return
        tasks = np.maximum([task.mean for task in self.tasks], _TINY)
        waits = np.array([self.waits[station].mean for station in self.stations])
        runs = np.maximum(machines / self.rates - tasks - waits, _SHORTEST_RUN * tasks)
        model = activity([binomial_weights(count) for count in machines], np.log(tasks / runs), people)
        self.is_full_share = float(model.total[people:].sum())

        others = self.others_tasks()
        awaited = np.maximum(np.arange(machines.sum()) - people + 1, 0)
        shape = model.found @ awaited * np.array([task.mean for task in others]) / people
        busy = float(model.total @ np.minimum(np.arange(model.total.size), people))
        if_exponential, least = (_scale_for_work(machines, tasks, runs, shape, work) for work in (busy, people))
        task = Moments.mixed(zip(self.rates / self.rates.sum(), self.tasks, strict=True))
        run = float(self.rates @ runs / self.rates.sum())
        ratio = _ratio_to_exponential(int(machines.sum()), people, task, run) * self._out_of_step(runs + tasks)
        scale = least + (if_exponential - least) * ratio
        for number, station in enumerate(self.stations):
            at_task_end = others[number].mean / (others[number].mean + people * runs[number])
            wait = wait_in_turn(model.found[number], people, others[number], at_task_end)
            self.waits[station] = wait.with_mean(float(scale * shape[number]))

    def _out_of_step(self, cycles: Array) -> float:
        """1 if running times or tasks are exponential, and 0 for equal machines with constant times."""
        shares = self.rates / self.rates.sum()
        task_spread = math.sqrt(shares @ [task.scv for task in self.tasks])
        run_spread = math.sqrt(shares @ [station.run_scv for station in self.stations])
        drift = float(cycles.std()) / float(shares @ [task.mean for task in self.tasks])
        return 1 - max(1 - task_spread, 0.0) * max(1 - math.hypot(run_spread, drift), 0.0)


def _scale_for_work(machines: Array, tasks: Array, runs: Array, shape: Array, work: float) -> float:
    """The factor on the waits `shape` with which the machines keep no more than `work` people busy.

    The work falls convexly with it, so Newton's method from 0 does not overshoot.
    """
    scale = 0.0
    for _ in range(_NEWTON_STEPS):
        cycles = runs + tasks + scale * shape
        excess = float(machines @ (tasks / cycles)) - work
        slope = float(machines @ (tasks * shape / cycles**2))
        if excess < _TINY * work or slope < _TINY:
            break
        scale += excess / slope
    return scale


def _ratio_to_exponential(machines: int, people: int, task: Moments, run: float) -> float:
    """Of the part of the wait that randomness adds. All but one of the people are taken out, each with a machine."""
    fast_task = task.mean / people
    scv = max(1 + 2 * (task.scv - 1) / (people + 1), _LEAST_SCV)
    count = machines - people + 1
    run *= count / machines
    least = max((count - 1) * fast_task - run, 0.0)
    general, exponential = (takacs_wait(count, fast_task, own, run) - least for own in (scv, 1.0))
    return general / exponential if exponential > _TINY**0.5 * fast_task else (1 + scv) / 2


def takacs_wait(machines: int, task: float, scv: float, run: float) -> float:
    """The mean wait in M/G/1//N with gamma tasks, by Takács' standard formula.

    The person is idle for the share 1 / (1 + N (task / run) Σ_k C(N − 1, k) Π_{i ≤ k} (1 − φ_i) / φ_i) of the time,
    where φ_i is the Laplace transform of a task at i / run.
    """
    others = np.arange(1, machines)
    minus_log_transform = np.log1p(others * task * scv / run) / scv
    log_odds = minus_log_transform + np.log(-np.expm1(-minus_log_transform))
    log_terms = np.cumsum(log_odds + np.log((machines - others) / others))
    log_sum = float(np.logaddexp.reduce(np.append(0.0, log_terms)))
    return (machines - 1) * task - run * -math.expm1(-log_sum)
