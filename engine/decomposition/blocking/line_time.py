"""The time through a whole line, whose stays depend on one another.

A unit that is slow at one machine finds the way ahead clear, and full buffers come together. To see how much that
changes the spread of the sum, each two-machine line is made linear. With Y = X + D − A its level before the cuts,

    blocking = b Y + noise,   starving = s Y + noise,

where b and s are the slopes of the least-squares fit. The levels of all buffers then follow X' = F X + G e with white
noise e, and their steady covariance solves a discrete Lyapunov equation. Each stay is a linear function of levels and
noise, so the variance of the sum is known both with and without the dependence. The sum of independent stays is
stretched by the ratio of the two standard deviations. The method is Sojourn's own.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from sojourn.engine.decomposition.blocking.fixed_point import BlockingIteration
from sojourn.engine.decomposition.blocking.network import BlockingNetwork, InputBuffer, Machine
from sojourn.engine.decomposition.blocking.two_machine_line import level_change
from sojourn.engine.distributions.algebra import add, stretched
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import snap
from sojourn.engine.messages import Message
from sojourn.engine.network.measurements import Measurements

_LAGGED_SHARE = 0.1
"""The part of the blocking in a wait that counts as coming on top of the level.

It was chosen on random lines with seeds below 500, which the benchmark does not use.
"""
_MOST_LAGS = 30
"""A wait holds the blocking of at most so many units ahead."""
_MOST_PLACES = 1e4
"""A larger buffer counts as unlimited, so that the region is no line."""
_LEAST_STRETCH = 0.5
_MOST_STRETCH = 2.0
_MOST_RELIABLE_CHANGE = 0.045
"""Of the standard deviation, relative to the mean time."""
_DAMPING = 1 - 1e-6
"""Keeps the linear system stable where a level never reaches either end."""
DEPENDENT_STAYS = Message(
    "uncertain_line_spread",
    "{element} ends a line whose stays depend much on one another, so long lead times are less certain than usual.",
)


@dataclass(frozen=True)
class LineTime:
    places: frozenset[int]
    """From the first machine to the last."""
    last_place: int
    time: Distribution
    """Through them all."""
    is_doubtful: bool
    """Whether the dependence changes the spread by more than the linear system is good for."""


def time_through_line(
    iteration: BlockingIteration, measurements: Measurements, holding_times: Mapping[int, Distribution]
) -> LineTime | None:
    """`None` unless the region is a plain line."""
    net = iteration.network.net
    machines = list(iteration.network.machines.values())
    if not _is_line(iteration.network, machines):
        return None
    machine_places = {machine.buffers[0].end for machine in machines}
    stores_between = {store for machine in machines[1:] for store in machine.buffers[0].stores}
    places = machine_places | stores_between
    if any(net.places[place].fork_join is not None or place in measurements.overloaded for place in places):
        return None
    stays = [holding_times.get(place, measurements.stays.get(place)) for place in places]
    independent_sum = reduce(add, [stay for stay in stays if isinstance(stay, Distribution)])
    stretch = _LinearLine(iteration, machines).stretch()
    time = stretched(independent_sum, stretch)
    is_doubtful = abs(time.std - independent_sum.std) > _MOST_RELIABLE_CHANGE * time.mean
    return LineTime(frozenset(places), machines[-1].place, snap(time, net.step), is_doubtful)


def _is_line(network: BlockingNetwork, machines: Sequence[Machine]) -> bool:
    """Whether every unit that the first machine takes passes all of them, with limited buffers between."""
    if len(machines) < 2 or network.net.carriers:
        return False
    if any(len(machine.buffers) > 1 or machine.buffers[0].parts > 1 for machine in machines):
        return False
    for before, machine in pairwise(machines):
        (buffer,) = machine.buffers
        is_only_way = len(buffer.transitions) == 1 and buffer.transitions == network.net.leaving[before.place]
        if not is_only_way or buffer.loses or buffer.places > _MOST_PLACES:
            return False
    return True


def _regress_on_level(iteration: BlockingIteration, buffer: InputBuffer) -> tuple[Array, Array]:
    """The slopes b and s, and the covariance matrix of what they leave unexplained."""
    line = iteration.lines[buffer]
    change = level_change(iteration.upstream_times[buffer], iteration.downstream_time(buffer))
    uncut = np.add.outer(line.level.atoms, change.atoms).ravel()
    weights = np.outer(line.level.weights, change.weights).ravel()
    blocking = np.maximum(uncut - line.limit, 0.0)
    starving = np.maximum(-uncut, 0.0)
    deviations = np.array([uncut, blocking, starving])
    deviations -= (deviations @ weights)[:, None]
    covariances = (deviations * weights) @ deviations.T
    level_variance = covariances[0, 0]
    if level_variance <= 0:
        return np.array([0.5, -0.5]), np.zeros((2, 2))
    slopes = covariances[0, 1:] / level_variance
    return slopes, covariances[1:, 1:] - np.outer(slopes, slopes) * level_variance


class _LinearLine:
    """The linear system, in which each machine handles one unit a step.

    Every quantity is a row of coefficients on the inputs of a step. These are, in order: the levels before the step,
    the machines' times, and for each buffer the noise of its blocking and of its starving. Buffer i follows machine i.
    """

    def __init__(self, iteration: BlockingIteration, machines: Sequence[Machine]) -> None:
        from scipy.linalg import block_diag, solve_discrete_lyapunov

        self._iteration = iteration
        self._buffers = [machine.buffers[0] for machine in machines[1:]]
        count = len(self._buffers)
        regressions = [_regress_on_level(iteration, buffer) for buffer in self._buffers]
        blocking_slopes = np.diag([slopes[0] for slopes, _ in regressions])
        starving_slopes = np.diag([slopes[1] for slopes, _ in regressions])

        # To the line, the first machine's time includes its starving. To a unit, only the service counts.
        variances = [iteration.service[machine].variance for machine in machines]
        variances[0] += iteration.starving(machines[0]).variance
        self._first_service_share = iteration.service[machines[0]].std / (variances[0] ** 0.5 or 1)
        self._noise_covariance = block_diag(np.diag(variances), *(residual for _, residual in regressions))

        inputs = np.eye(4 * count + 1)
        self._levels = inputs[:count]
        self._times = inputs[count : 2 * count + 1]
        blocking_noise = inputs[2 * count + 1 :: 2]
        starving_noise = inputs[2 * count + 2 :: 2]

        # Y = X + (next machine's time + next buffer's blocking) − (this machine's time + previous buffer's starving).
        of_next = np.eye(count, k=1)
        of_previous = np.eye(count, k=-1)
        direct = (
            self._levels + self._times[1:] - self._times[:-1] + of_next @ blocking_noise - of_previous @ starving_noise
        )
        coupling = np.eye(count) * (1 + 1e-9) - of_next @ blocking_slopes + of_previous @ starving_slopes
        uncut = np.linalg.solve(coupling, direct)
        self._blocking = blocking_slopes @ uncut + blocking_noise
        next_levels = uncut - self._blocking + starving_slopes @ uncut + starving_noise

        from_levels = next_levels[:, :count] * _DAMPING
        from_noise = next_levels[:, count:]
        self._next_levels = np.hstack([from_levels, from_noise])
        self._level_covariance = solve_discrete_lyapunov(
            from_levels, from_noise @ self._noise_covariance @ from_noise.T
        )

    def stretch(self) -> float:
        """The standard deviation of the time through the line, over what it would be with independent stays."""
        stays = [self._stay(machine) for machine in range(len(self._buffers) + 1)]
        independent_variance = sum(self._variance_of_sum([stay]) for stay in stays)
        if not independent_variance > 0:
            return 1.0
        ratio = (self._variance_of_sum(stays) / independent_variance) ** 0.5
        return float(min(max(ratio, _LEAST_STRETCH), _MOST_STRETCH))

    def _stay(self, machine: int) -> dict[int, Array]:
        """A unit's wait, service and blocking at a machine, as coefficients by step.

        Machine m has the unit in step m, and its wait ends as that step begins.
        """
        in_machine = self._times[machine]
        if machine == 0:
            in_machine = in_machine * self._first_service_share
        if machine < len(self._buffers):
            in_machine = in_machine + self._blocking[machine]
        if machine == 0:
            return {0: in_machine}

        buffer = self._buffers[machine - 1]
        by_step = {machine: in_machine + self._levels[machine - 1]}
        lagged_blocking = _LAGGED_SHARE * self._iteration.lines[buffer].downstream_share * self._blocking[machine - 1]
        for lag in range(1, min(int(buffer.places), _MOST_LAGS) + 1):
            by_step[machine - lag] = lagged_blocking
        return by_step

    def _variance_of_sum(self, stays: Sequence[Mapping[int, Array]]) -> float:
        """Goes back step by step, and replaces the levels by the inputs of the step before."""
        count = len(self._buffers)
        steps = [step for stay in stays for step in stay]
        variance = 0.0
        on_levels = np.zeros(count)
        for step in range(max(steps), min(steps) - 1, -1):
            coefficients = on_levels @ self._next_levels + sum(stay.get(step, 0.0) for stay in stays)
            on_levels = coefficients[:count]
            on_noise = coefficients[count:]
            variance += float(on_noise @ self._noise_covariance @ on_noise)
        return variance + float(on_levels @ self._level_covariance @ on_levels)
