"""A queue in which units give up, for Poisson arrivals and exponential service.

The number present is then a birth and death process, whatever the patience. With its survival function Ḡ, G = 1 − Ḡ,
H(x) = ∫₀ˣ Ḡ and the capacity μ, it is a standard result that n units wait and a new one would have to wait x with a
density in proportion to H(x)ⁿ exp(−μ x), and that each of the n then gives up at the rate G(x) / H(x).

For other times, the process still tells how long the queue remembers, and how bursty its streams are.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.engine.decomposition.rules.pool import Pool
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.build import assemble
from sojourn.engine.distributions.coarse import coarse
from sojourn.engine.distributions.core import TINY, Array, Distribution, tail_sums

_FIRST_LEVELS = 64
_MOST_LEVELS = 1 << 20
_NEGLIGIBLE_LOG = 28.0
_SAMPLED_LENGTHS = 48
"""So many short queues have their own rate of giving up, and as many longer ones, between which it is interpolated."""
_GRID_EDGES = 400
_TAIL_IN_SERVICES = 40
_LEAST_SCV = 0.05
_MOST_ATOMS = 8
_RELEVANT = 1e-12


@dataclass(frozen=True, eq=False)
class Impatience:
    """Why a unit may not be served."""

    patience: Distribution | None = None
    balking: tuple[float, ...] = ()
    places: int | None = None

    @property
    def turns_away(self) -> bool:
        return self.places is not None or any(self.balking)

    @property
    def longest_queue(self) -> int | None:
        limits = [self.balking.index(1.0)] if 1.0 in self.balking else []
        return min(limits if self.places is None else [*limits, self.places], default=None)

    def lost(self, waiting: np.ndarray) -> Array:
        """The share of the units that find so many waiting."""
        return np.zeros(waiting.size) if self.places is None else (waiting >= self.places).astype(float)

    def balked(self, waiting: np.ndarray) -> Array:
        shares = np.array(self.balking or (0.0,))
        return np.asarray(shares[np.minimum(waiting, shares.size - 1)] * (1 - self.lost(waiting)))

    def joining(self, waiting: np.ndarray) -> Array:
        return 1 - self.lost(waiting) - self.balked(waiting)


def waiting_at(levels: int, pool: Pool) -> np.ndarray:
    """By the number present."""
    return np.maximum(np.arange(levels) - pool.servers, 0)


def mean_time_waited(patience: Distribution, offered: Array) -> Array:
    """H: the mean of the patience or the offered wait, whichever is less."""
    return np.maximum(patience.mean - patience.excess(offered), offered * patience.survival(offered))


def lengths_given_wait(impatience: Impatience, rate: float, offered: Array) -> Array:
    """Entry (i, n): the chance that n wait when the offered wait is x_i.

    It is in proportion to (λ H(x))ⁿ / n!, times the shares that joined the shorter queues.
    """
    assert impatience.patience is not None
    means = rate * mean_time_waited(impatience.patience, offered)
    longest = math.ceil(means.max() + 8 * math.sqrt(means.max()) + 8)
    lengths = np.arange(min(longest, impatience.longest_queue or longest) + 1)
    logs = np.append(0.0, np.cumsum(np.log(impatience.joining(lengths[:-1]) / lengths[1:])))
    logs = logs + np.outer(np.log(np.maximum(means, TINY)), lengths)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


class WaitGivenLength:
    """The wait that a new unit is offered if it finds all servers busy and a number of others waiting.

    If the time between completions has the scv s and not 1, the density is taken in proportion to
    (H(x)^(n + (1 − s) / 2) exp(−μ x))^(1 / s). Without patience, that has the right mean and variance for each further
    unit. This is Sojourn's own.
    """

    def __init__(self, patience: Distribution, between: Distribution, longest: int) -> None:
        self._patience = patience
        self._scv = 1.0 if between.is_exponential else max(between.scv, _LEAST_SCV)
        time = between.mean
        end = min(2 * longest * time, patience.high) + _TAIL_IN_SERVICES * time * max(self._scv, 1.0)
        knots = [np.linspace(0, end, _GRID_EDGES), np.geomspace(min(time, patience.mean) / 1000, end, _GRID_EDGES)]
        near = time * np.append(0.0, np.geomspace(1e-3, _TAIL_IN_SERVICES, 60))
        for atom in patience.atoms[np.argsort(patience.weights)[-_MOST_ATOMS:]]:
            knots += [atom - near, atom + near]
        self._edges = np.unique(np.clip(np.concatenate(knots), 0.0, end))
        self._middles = (self._edges[1:] + self._edges[:-1]) / 2
        self._waited = np.maximum(mean_time_waited(patience, self._middles), TINY)
        self._completions = self._middles / time

    def _masses(self, lengths: Array) -> Array:
        """A row for each length."""
        exponents = (np.outer(lengths + (1 - self._scv) / 2, np.log(self._waited)) - self._completions) / self._scv
        masses = np.exp(np.maximum(exponents - exponents.max(axis=1, keepdims=True), -200)) * np.diff(self._edges)
        return np.asarray(masses / masses.sum(axis=1, keepdims=True))

    def giving_up_rates(self, longest: int) -> Array:
        """Entry n: the units per time whose patience ends while n wait."""
        lengths = np.arange(longest + 1.0)
        if self._patience.is_exponential:
            return lengths / self._patience.mean
        sampled = lengths
        if longest > 2 * _SAMPLED_LENGTHS:
            sampled = np.append(lengths[:_SAMPLED_LENGTHS], np.geomspace(_SAMPLED_LENGTHS, longest, _SAMPLED_LENGTHS))
        hazards = (1 - self._patience.survival(self._middles)) / self._waited
        return np.asarray(np.interp(lengths, sampled, sampled * (self._masses(sampled) @ np.maximum(hazards, 0.0))))

    def mixed(self, lengths: Array) -> Distribution:
        """For these probabilities of finding 0, 1, 2, ... others."""
        values, weights = coarse(counts.as_distribution(lengths)).points
        return assemble(Distribution(), self._edges, weights @ self._masses(values))


def giving_up_rates(impatience: Impatience, pool: Pool, between: Distribution, levels: int) -> Array:
    """By the number present."""
    if impatience.patience is None:
        return np.zeros(levels)
    waiting = waiting_at(levels, pool)
    longest = max(int(waiting[-1]), 1)
    return np.take(WaitGivenLength(impatience.patience, between, longest).giving_up_rates(longest), waiting)


class BirthDeath:
    """Arrays are by the number present. The queue must not grow without end."""

    def __init__(self, rate: float, pool: Pool, impatience: Impatience, between: Distribution) -> None:
        self._rate, self._pool = rate, pool
        longest = impatience.longest_queue
        length = _FIRST_LEVELS
        while True:
            levels = pool.servers + 1 + (length if longest is None else min(length, longest))
            self.joining = impatience.joining(waiting_at(levels, pool))
            self.completing = pool.speeds[np.minimum(np.arange(levels), pool.servers)]
            self.leaving = giving_up_rates(impatience, pool, between, levels)
            ratios = rate * self.joining[:-1] / (self.completing + self.leaving)[1:]
            logs = np.append(0.0, np.cumsum(np.log(ratios)))
            if not self.joining[-1] or logs[-1] < logs.max() - _NEGLIGIBLE_LOG:
                break
            if length >= _MOST_LEVELS:
                raise OverflowError("the queue grows too long")
            length *= 4
        weights = np.exp(logs - logs.max())
        self.probabilities: Array = weights / weights.sum()

    @property
    def relevant_levels(self) -> int:
        return max(int(np.count_nonzero(tail_sums(self.probabilities) > _RELEVANT)), self._pool.servers + 2)

    @property
    def memory(self) -> float:
        """The time in which the queue's length changes by about its spread. For M/M/1 it is τ / (1 − load)²."""
        queued = self.probabilities[self._pool.servers :] + TINY
        length = counts.as_distribution(queued / queued.sum())
        return (length.variance + length.mean + 1) / self._pool.capacity

    @cached_property
    def _unserved(self) -> Array:
        return np.asarray(self._rate * (1 - self.joining) + self.leaving)

    @property
    def unserved_rate(self) -> float:
        return float(self.probabilities @ self._unserved)

    @property
    def peak_unserved_rate(self) -> float:
        """The rate at which units are not served just after one was not."""
        after_leaving = self.leaving[1:] * self._unserved[:-1]
        after_turning_away = self._rate * (1 - self.joining) * self._unserved
        pairs = self.probabilities @ after_turning_away + self.probabilities[1:] @ after_leaving
        return float(pairs) / max(self.unserved_rate, TINY)

    def dispersions(self, of_arrivals: float, of_service: float) -> tuple[float, float]:
        """The long-run dispersions of the units that are served, and of all others.

        Let d be the number of further units that go unserved because one more is present, which follows from the
        standard Poisson equation. Each event then adds the square of its effect on a count to the count's variance.
        Weighting arrivals and completions by their own dispersions is Sojourn's own.
        """
        probabilities = self.probabilities
        surplus = probabilities * (self._unserved - self.unserved_rate)
        # Each sum is taken from its short end, where it does not cancel.
        across = np.where(np.cumsum(probabilities) < 0.5, -np.cumsum(surplus), tail_sums(surplus)[1:])
        costs = np.clip(across / np.maximum(probabilities * self._rate * self.joining, TINY), 0.0, 1.0)
        kept = self.joining * (1 - costs)
        by_choice = self._rate * probabilities @ (self.joining * (1 - self.joining) * (1 - costs) ** 2)
        by_completions = of_service * self.completing[1:] * costs[:-1] ** 2
        common = by_choice + probabilities[1:] @ (by_completions + self.leaving[1:] * (1 - costs[:-1]) ** 2)
        served = common + of_arrivals * self._rate * probabilities @ kept**2
        unserved = common + of_arrivals * self._rate * probabilities @ (1 - kept) ** 2
        return float(served / (probabilities @ self.completing)), float(unserved / max(self.unserved_rate, TINY))
