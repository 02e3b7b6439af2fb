"""The number of units on each way, if each of Poisson arrivals takes the way with the fewest, for exponential times.

For each kind of way, a Markov chain follows the number on one such way and the number on all ways together. It needs
the chance that the way is the shortest, and the rate at which the others finish units. Both are estimated from the
other chains, and scaled so that each arrival takes one way and each departure is from one; that is repeated until it
settles. With two ways, the others are one way and the chain is exact. The method is Sojourn's own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.distributions.core import TINY, Array
from sojourn.engine.distributions.counts import trimmed
from sojourn.engine.distributions.lattice import convolve

MOST_DOMINANCE = 4.0
"""Among more than two ways, the estimates fail if one is more than so many times as fast as all the others together."""
_MOST_ROUNDS = 14
_SETTLED = 4e-3
_NEARLY_SETTLED = 0.02
_RARE_LAG = 1e-3
_LEAST_REACH = 3
_MOST_REACH = 20
_NEGLIGIBLE_LOG = 23.0
_MOST_QUADRATURE_POINTS = 12
_LEAK = 1e-10
"""Relative to the arrival rate. It makes the balance equations solvable."""
_LONGEST_TAIL = 60_000


@dataclass(frozen=True)
class Way:
    """A delay and then a station."""

    delay: float
    mean_service: float
    servers: int

    @property
    def capacity(self) -> float:
        return self.servers / self.mean_service

    @property
    def saturation(self) -> int:
        """With so many units on it, its servers are hardly ever idle."""
        travelling = self.capacity * self.delay
        return self.servers + math.ceil(travelling + 4 * math.sqrt(travelling))

    def station_speeds(self, size: int) -> Array:
        return np.minimum(np.arange(size), self.servers) / self.mean_service

    def at_station(self, size: int) -> Array:
        """Entry (n, j): the chance that j of n units on the way are at the station, by the standard product form."""
        if not self.delay:
            return np.eye(size)
        numbers = np.arange(size)
        of_station = -np.append(0.0, np.cumsum(np.log(self.station_speeds(size)[1:])))
        of_delay = np.append(0.0, np.cumsum(np.log(self.delay / numbers[1:])))
        travelling = numbers[:, None] - numbers
        logs = np.where(travelling >= 0, of_station + of_delay[np.maximum(travelling, 0)], -np.inf)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def numbers_at_stations(rate: float, ways: Sequence[Way]) -> tuple[dict[Way, Array], bool]:
    """The probabilities of 0, 1, 2, ... units at the station of each kind of way, and whether they have settled.

    The load must be below 1.
    """
    chains = _Chains(rate, ways)
    for _ in range(_MOST_ROUNDS if len(ways) > 2 else 1):
        if (change := chains.improve()) < _SETTLED:
            break
    return dict(zip(chains.kinds, chains.at_stations(), strict=True)), len(ways) == 2 or change < _NEARLY_SETTLED


class _Chains:
    """Arrays are by kind of way, by *level*, which is the number on all ways, and by the number on the one way."""

    def __init__(self, rate: float, ways: Sequence[Way]) -> None:
        self.kinds = list(dict.fromkeys(ways))
        self._rate, self._ways = rate, len(ways)
        self._copies = np.array([ways.count(way) for way in self.kinds])
        self._load = rate / sum(way.capacity for way in ways)
        reach = self._reach(ways)
        self._repeating = self._ways * (max(way.saturation for way in ways) + reach + 1)
        """From this level on, one more unit on each way changes nothing."""
        size = self._repeating // self._ways + 2 * reach + 4
        self._at_station = [way.at_station(size) for way in self.kinds]
        self._speeds = np.array(
            [table @ way.station_speeds(size) for way, table in zip(self.kinds, self._at_station, strict=True)]
        )
        self._levels = np.arange(self._repeating + self._ways + reach)
        self._lowest = np.maximum(self._levels // self._ways - reach, 0)
        self._numbers = self._lowest[:, None] + np.arange(2 * reach + 1)
        """For each level, the numbers on the one way that are followed."""
        self._others = np.maximum(self._levels[:, None] - self._numbers, 0)
        even = np.maximum(1 - np.abs(np.arange(size) - self._levels[:, None] / self._ways), 0.0)
        self._given_level = np.array([even] * len(self.kinds))

    def _reach(self, ways: Sequence[Way]) -> int:
        """How far a way gets from the mean. The fastest falls behind geometrically, as in a queue turned around."""
        fastest = max(way.capacity for way in ways)
        ratio = fastest / (self._rate + sum(way.capacity for way in ways) - fastest)
        lag = math.log(_RARE_LAG) / math.log(ratio) if ratio < 1 else math.inf
        return math.ceil(min(max(lag * (1 - 1 / len(ways)), _LEAST_REACH), _MOST_REACH))

    @property
    def _mean_speeds(self) -> Array:
        """By kind and level."""
        return np.asarray(np.einsum("kln,kn->kl", self._given_level, self._speeds))

    def _level_probabilities(self) -> Array:
        """The number on all ways is a birth and death process. They are not normalised."""
        logs = np.append(0.0, np.cumsum(np.log(self._rate / (self._copies @ self._mean_speeds)[1:])))
        return np.asarray(np.exp(np.maximum(logs - logs.max(), -10 * _NEGLIGIBLE_LOG)))

    def improve(self) -> float:
        """Solves each chain once. Returns by how much its probabilities have changed."""
        weights = self._level_probabilities()
        chosen, finishing = self._estimates()
        solved = np.zeros_like(self._given_level)
        for kind in range(len(self.kinds)):
            probabilities = self._solve(self._speeds[kind], chosen[kind], finishing[kind], weights)
            solved[kind, self._levels[:, None], self._numbers] = probabilities / probabilities.sum(axis=1)[:, None]
        change = np.abs(solved - self._given_level).sum(axis=2) @ weights / weights.sum()
        self._given_level = solved
        return float(change.max())

    def _estimates(self) -> tuple[Array, Array]:
        """The chance that an arrival takes the way, and the rate at which the others finish units.

        One other way holds just the rest of the units, and very many are independent. With m − 1 others, the first
        view spreads the rest evenly and has the weight 1 / (m − 1), or less if their means differ.
        """
        rest = self._ways - 1
        fewest, fuller = np.divmod(self._others, rest)
        if_even = np.where(self._numbers == fewest, 1 / (rest - fuller + 1), self._numbers < fewest)
        even_speeds = np.array([np.interp(self._others / rest, np.arange(row.size), row) for row in self._speeds])
        like_level = np.minimum(np.rint(self._others * self._ways / rest).astype(int), self._levels[-1])
        weight = np.maximum(1 - self._spread_of_others()[:, like_level], 0.0) / rest
        if_independent = self._chosen_if_independent(like_level) * (self._numbers <= fewest)
        chosen = weight * if_even + (1 - weight) * if_independent
        even, independent = (
            np.tensordot(self._copies, speeds, 1) - speeds for speeds in (even_speeds, self._mean_speeds[:, like_level])
        )
        finishing = weight * even + (1 - weight) * independent
        if rest == 1:
            return chosen, finishing

        followed = self._given_level[:, self._levels[:, None], self._numbers]
        all_chosen = self._copies @ (followed * chosen).sum(axis=2)
        wanted = self._copies @ self._mean_speeds - self._mean_speeds
        finishing *= (wanted / np.maximum((followed * finishing).sum(axis=2), TINY))[:, :, None]
        return np.minimum(chosen / np.maximum(all_chosen, TINY)[:, None], 1.0), finishing

    def _spread_of_others(self) -> Array:
        """By kind and level, the largest difference between the mean numbers on two other ways."""
        means = self._given_level @ np.arange(self._given_level.shape[2])
        are_others = self._copies > np.eye(len(self.kinds))
        return np.array([np.ptp(means[others], axis=0) for others in are_others])

    def _chosen_if_independent(self, level: np.ndarray) -> Array:
        """With t others as short, the chance is 1 / (t + 1), the integral of uᵗ from 0 to 1."""
        longer = 1 - np.cumsum(self._given_level, axis=2)
        points, weights = np.polynomial.legendre.leggauss(min(self._ways // 2 + 1, _MOST_QUADRATURE_POINTS))
        as_short = self._given_level[:, level, self._numbers, None] * (points + 1) / 2
        logs = np.log(np.maximum(longer[:, level, self._numbers, None] + as_short, 1e-30))
        return np.asarray(np.exp(np.tensordot(self._copies, logs, 1) - logs) @ weights / 2)

    def _solve(self, speeds: Array, chosen: Array, finishing: Array, level_weights: Array) -> Array:
        """The balance equations of one chain are a banded system."""
        from scipy.linalg import solve_banded

        levels, width = self._numbers.shape
        states = np.arange(levels * width).reshape(levels, width)
        moves = [
            (1, 1, self._rate * chosen),
            (1, 0, self._rate * (1 - chosen)),
            (-1, -1, speeds[self._numbers]),
            (-1, 0, finishing),
        ]
        half = width + 1
        bands = np.zeros((2 * half + 1, states.size))
        bands[half] = _LEAK * self._rate
        for level_change, own_change, rates in moves:
            level = np.clip(self._levels + level_change, 0, levels - 1)
            rates = rates * (level != self._levels)[:, None]
            target = level[:, None] * width + np.clip(
                self._numbers + own_change - self._lowest[level, None], 0, width - 1
            )
            bands[half] += rates.ravel()
            bands[half + (target - states).ravel(), states.ravel()] -= rates.ravel()
        start = np.where(self._numbers == (self._levels // self._ways)[:, None], level_weights[:, None], 0.0)
        solution = solve_banded((half, half), bands, start.ravel(), overwrite_ab=True, check_finite=False)
        return np.asarray(np.abs(solution).reshape(levels, width) + TINY)

    def at_stations(self) -> list[Array]:
        """The last levels before `_repeating` recur for ever, one unit higher and load^ways times as likely."""
        weights = self._level_probabilities()
        first = self._repeating - self._ways
        ratio = self._load**self._ways
        periods = min(math.ceil(-_NEGLIGIBLE_LOG / math.log(ratio + TINY)) + 1, _LONGEST_TAIL)
        repeats = np.power(ratio, np.arange(periods), dtype=np.float64)
        found = []
        for given_level, table in zip(self._given_level, self._at_station, strict=True):
            numbers = convolve(weights[first : self._repeating] @ given_level[first : self._repeating] @ table, repeats)
            numbers[: len(table)] += weights[:first] @ given_level[:first] @ table
            found.append(trimmed(np.maximum(numbers, 0.0)))
        return found
