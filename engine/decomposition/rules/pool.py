"""The servers that share one queue, as far as the queue can tell."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sojourn.engine.decomposition.rules.equivalents import dispersion_over
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.algebra import mix
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.network.phases import Phases, fit_phases

_LEAST_PEAKEDNESS = 0.02
_SAME_SPEED = 1e-9


@dataclass(frozen=True, eq=False)
class Machines:
    """Equal servers."""

    service: Distribution
    servers: int

    @property
    def capacity(self) -> float:
        return self.servers / self.service.mean


@dataclass(frozen=True, eq=False)
class Pool:
    """Equal servers, or those that stand in for unlike ones."""

    service: Distribution
    speeds: Array
    """Entry n: the completions per time while n servers work."""

    @property
    def servers(self) -> int:
        return self.speeds.size - 1

    @property
    def capacity(self) -> float:
        return float(self.speeds[-1])

    def peakedness(self, stream: Stream) -> float:
        """The variance over the mean of the number of busy servers, if there were enough.

        The standard formula of heavy traffic is 1 + (I − 1) E min(S₁, S₂) / E S, with the dispersion I of the arrivals.
        """
        values, weights = self.service.points
        overlap = 1 - float(weights @ self.service.excess(values)) / self.service.mean
        dispersion = dispersion_over(stream, 4 * self.service.mean)
        return max(1 + (dispersion - 1) * overlap, _LEAST_PEAKEDNESS)

    def log_idle_odds(self, rate: float, peakedness: float = 1.0) -> float:
        """For Poisson arrivals, the logarithm of P(a server is idle) / P(exactly one is).

        With another peakedness z, servers and arrivals count in lots of z, as in Hayward's standard approximation.
        """
        busy = np.arange(self.servers - 1, 0, -peakedness)
        ratios = np.interp(busy, np.arange(self.speeds.size), self.speeds) / rate
        return float(np.logaddexp.reduce(np.append(0.0, np.cumsum(np.log(ratios)))))


def equal_pool(machines: Sequence[Machines]) -> Pool:
    """As many equal servers with the same capacity. The differences between the means are not part of the service."""
    servers = sum(group.servers for group in machines)
    mean = servers / sum(group.capacity for group in machines)
    service = machines[0].service
    if len(machines) > 1:
        services = [(group.capacity, group.service.affine(mean / group.service.mean)) for group in machines]
        shapes = [shape for _, shape in services]
        is_one_shape = all(shape.is_exponential for shape in shapes) or all(shape.is_constant for shape in shapes)
        service = shapes[0] if is_one_shape else mix(services)
    return Pool(service, np.arange(servers + 1) / mean)


def by_speed(mean_times: Sequence[float]) -> list[list[int]]:
    """The numbers of the machines, the fastest first, and equally fast ones together."""
    groups: list[list[int]] = []
    for number in sorted(range(len(mean_times)), key=mean_times.__getitem__):
        if groups and math.isclose(mean_times[number], mean_times[groups[-1][0]], rel_tol=_SAME_SPEED):
            groups[-1].append(number)
        else:
            groups.append([number])
    return groups


def few_phases_for(time: Distribution, most: int) -> Phases:
    if most == 1 or time.is_exponential:
        return Phases(np.ones(1), np.zeros((1, 1)), np.array([1 / time.mean]), is_fitted=not time.is_exponential)
    return fit_phases(time, most)


def added_scv(time: Distribution, phases: Phases) -> float:
    """No time of k phases has an scv below 1 / k."""
    return 0.0 if time.is_exponential else max(1 / phases.start.size - time.scv, 0.0)


def matrix_polynomial(coefficients: Array, matrix: Array) -> Array:
    """Σ c_k Mᵏ with about twice the root of the degree in products, by the method of Paterson and Stockmeyer."""
    block = max(math.isqrt(coefficients.size), 2)
    powers = [np.eye(len(matrix)), matrix]
    while len(powers) < min(block + 1, coefficients.size):
        powers.append(powers[-1] @ matrix)
    parts = [
        sum(factor * power for factor, power in zip(coefficients[start : start + block], powers, strict=False))
        for start in range(0, coefficients.size, block)
    ]
    return np.asarray(reduce(lambda higher, part: higher @ powers[block] + part, reversed(parts)))
