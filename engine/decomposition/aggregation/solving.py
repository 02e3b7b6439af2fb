"""Solves a merged network: closed, or under a renewal stream of arrivals. Both are standard Markov computations."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.engine.decomposition.aggregation.level_process import AggregationError, LevelProcess
from sojourn.engine.decomposition.aggregation.reduction import ALL_COORDINATES
from sojourn.engine.decomposition.aggregation.remaining_time import expand
from sojourn.engine.decomposition.aggregation.subnets import Contents, Gated, Reduced, Subnet, as_probabilities
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.counts import trimmed
from sojourn.engine.markov.dense import solve_stationary

_OWN_WAITING_LEVELS = 4
"""So many levels with waiting units get coordinates of their own. Longer queues use those of the last."""
_MOST_PLACES = 2000
_DOUBLINGS = 20
"""A queue is followed up to 2 to this power."""
_NEGLIGIBLE = 1e-11
_MOST_NEGATIVE = 0.1
"""If the levels' probabilities below 0 add up to more than this, the solution is void."""


@dataclass(frozen=True)
class Completions:
    """Those of a process in which each completion lets the next unit in: a Markovian arrival process."""

    rate: float
    state: Array
    """At a random instant."""
    _within: Array
    _turnover: Array
    _one: Array

    @classmethod
    def of(cls, process: LevelProcess) -> Completions:
        within, one = process.within[-1], process.ones[-1]
        state = solve_stationary(within + process.turnover, weights=one, clips=False)
        rate = float(state @ process.turnover @ one)
        if not rate > 0:
            raise AggregationError
        return cls(rate, state, within, process.turnover, one)

    def variance_of(self, count: int) -> float:
        """Of the time that so many completions take, from the one before them."""
        stays = np.linalg.inv(-self._within)
        mean_interval = stays @ self._one
        # The state at a completion, times the length of the interval that it ended.
        weighted = self.state @ stays @ self._turnover / self.rate
        variance = count * (2 * self.state @ mean_interval / self.rate - self.rate**-2)
        for lag in range(1, count):
            variance += 2 * (count - lag) * (weighted @ mean_interval - self.rate**-2)
            weighted = weighted @ stays @ self._turnover
        return max(float(variance), 0.0)

    @cached_property
    def long_run_scv(self) -> float:
        return self.dispersion_at(0.0)

    def dispersion_at(self, scale: float) -> float:
        """The index of dispersion of their number over times of about 1 / `scale`, as `dispersion` defines it."""
        excess_rates = self._turnover @ self._one - self.rate * self._one
        # The added term changes nothing for a function with the mean 0, and gives the matrix an inverse at the scale 0.
        outflow = scale * np.eye(self._one.size) - self._within - self._turnover
        outflow += self.rate * np.outer(self._one, self.state)
        return max(1 + 2 * float(self.state @ self._turnover @ np.linalg.solve(outflow, excess_rates)) / self.rate, 0.0)


@dataclass(frozen=True)
class Solved:
    throughput: float
    contents: dict[Hashable, Contents]
    """Of all named subnetworks."""


@dataclass(frozen=True)
class SolvedOpen(Solved):
    _process: LevelProcess
    _found: Array
    """For each level at which arrivals get in, the rate at which they find each state."""

    def time_variance(self) -> float | None:
        """Of the time until an arrival and all that it finds have been completed. `None` for a very long queue."""
        levels = trimmed(np.maximum(self._found[:, 0], 0.0)).size
        return None if levels > _MOST_PLACES else self.time_moments(levels)[1]

    def time_moments(self, levels: int) -> tuple[float, float]:
        """The mean and the variance of that time, for the arrivals that find fewer than so many."""
        process = self._process
        found = self._found[:levels]
        stays = [np.linalg.inv(-within) for within in process.within[1:]]
        # The first two moments of the time until empty, from each state of a level.
        first = second = np.zeros(process.cell_size)
        moments = np.zeros(2)
        for level, row in enumerate(found):
            own = min(level, process.top - 1)
            first = stays[own] @ (process.ones[-1] + process.down[own + 1] @ first)
            second = stays[own] @ (2 * first + process.down[own + 1] @ second)
            moments += (row @ process.up[level] if level < process.top else row) @ np.column_stack([first, second])
        mean, mean_square = moments / found[:, 0].sum()
        return float(mean), max(float(mean_square - mean**2), 0.0)


def solve_closed(subnet: Subnet, units: int) -> tuple[Solved, Completions]:
    """The subnetwork always holds so many units, which must be its top level."""
    process = subnet.build(lowest=units - 1)
    completions = Completions.of(process)
    state = [np.zeros(one.size) for one in process.ones[:-1]] + [completions.state]
    return Solved(completions.rate, subnet.read(state)), completions


def solve_open(name: Hashable, subnet: Subnet, interarrival: Distribution, room: float, flow: float) -> SolvedOpen:
    """Arrivals wait while the subnetwork is full, as far as there is `room`. `flow` is about the throughput.

    The contents under `name` include those that wait, and are as all arrivals see them, the lost ones too.
    """
    if _MOST_PLACES < room < math.inf:
        raise AggregationError
    places = int(min(room, _OWN_WAITING_LEVELS))
    gated: Subnet = Gated(name, subnet, places)
    if not gated.size:
        gated = Reduced(gated, flow, ALL_COORDINATES, repeats=room > places)
    process = gated.build()
    arrivals = expand(interarrival)

    rows = _solve_levels(process, arrivals.moves, np.outer(arrivals.ends, arrivals.start), room - places)
    by_phase = rows.reshape(len(rows), process.cell_size, -1) / rows[:, 0].sum()
    states = by_phase[:, :, 0]
    if not np.minimum(states[:, 0], 0.0).sum() > -_MOST_NEGATIVE:
        raise AggregationError
    state = [*states[: process.top], states[process.top :].sum(axis=0)]
    throughput = sum(row @ rates for row, rates in zip(state, process.completion_rates, strict=True))
    found = by_phase @ arrivals.ends
    whole = Contents(as_probabilities(states[:, 0]), as_probabilities(found[:, 0]))
    return SolvedOpen(
        float(throughput), gated.read(state) | {name: whole}, process, found if math.isinf(room) else found[:-1]
    )


def _solve_levels(process: LevelProcess, waiting: Array, arriving: Array, further_levels: float) -> Array:
    """The stationary row of each level, but for a factor. Its coordinates are the process's times the arrivals'.

    `waiting` and `arriving` are the rates of the arrivals' coordinates without and with an arrival. The further levels
    are like the top one. Each row is that of the level below times a matrix R, and these follow from the top down.
    """
    same_arrivals, same_process = np.eye(len(waiting)), np.eye(process.cell_size)
    no_arrival = _product(same_process, waiting)
    within = [_product(matrix, same_arrivals) + no_arrival for matrix in process.within]
    down = [_product(matrix, same_arrivals) for matrix in process.down]
    up = [_product(matrix, arriving) for matrix in process.up]
    joining = _product(same_process, arriving)

    is_unlimited = math.isinf(further_levels)
    if is_unlimited:
        at_top = within[-1] + joining @ _first_fall(joining, within[-1], down[-1])
    else:
        within += [within[-1]] * int(further_levels)
        down += [down[-1]] * int(further_levels)
        up += [joining] * int(further_levels)
        # An arrival that finds no room is lost.
        at_top = within[-1] + joining

    ratios = []
    censored = at_top
    for level in range(len(up) - 1, -1, -1):
        ratios.append(up[level] @ np.linalg.inv(-censored))
        censored = within[level] + ratios[-1] @ down[level + 1]
        # No probability is lost. Saying so keeps rounding errors from growing from level to level.
        censored[:, 0] = -down[level][:, 0]
    rows = [solve_stationary(censored, weights=np.eye(len(censored))[0], clips=False)]
    log_scales = [0.0]
    for ratio in reversed(ratios):
        row = rows[-1] @ ratio
        scale = max(np.abs(row).max(), _NEGLIGIBLE)
        rows.append(row / scale)
        log_scales.append(log_scales[-1] + math.log(scale))
    scaled = np.array(rows) * np.exp(np.array(log_scales) - max(log_scales))[:, None]
    if not is_unlimited:
        return np.asarray(scaled)
    return np.vstack([scaled[:-1], _geometric_tail(scaled[-1], joining @ np.linalg.inv(-at_top))])


def _product(first: Array, second: Array) -> Array:
    """Kronecker's. NumPy's own takes several times as long on such small ones."""
    return (first[:, None, :, None] * second[:, None, :]).reshape(np.multiply(first.shape, second.shape))


def _first_fall(up: Array, within: Array, down: Array) -> Array:
    """The state in which the level below is first reached, if all levels are alike. By logarithmic reduction."""
    rise, fall = np.linalg.solve(-within, up), np.linalg.solve(-within, down)
    first_fall, all_rises = fall, rise
    for _ in range(_DOUBLINGS):
        returning = np.linalg.inv(np.eye(len(rise)) - rise @ fall - fall @ rise)
        rise, fall = returning @ rise @ rise, returning @ fall @ fall
        first_fall = first_fall + all_rises @ fall
        all_rises = all_rises @ rise
        if np.abs(all_rises).max() < _NEGLIGIBLE:
            return np.asarray(first_fall)
        if np.abs(all_rises).max() > 1 / _NEGLIGIBLE:
            break
    raise AggregationError


def _geometric_tail(row: Array, ratio: Array) -> Array:
    """The row times each power of the matrix, until that is negligible."""
    rows = row[None]
    for _ in range(_DOUBLINGS):
        if np.abs(ratio).max() < _NEGLIGIBLE:
            return rows
        if np.abs(ratio).max() > 1 / _NEGLIGIBLE:
            break
        rows = np.vstack([rows, rows @ ratio])
        ratio = ratio @ ratio
    raise AggregationError
