"""The wait of a request for a person, from the other requests that it finds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sojourn.engine.decomposition.teams.moments import Moments
from sojourn.engine.distributions.algebra import or_zero
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.families import gamma

_NEGLIGIBLE_CHANCE = 1e-7
_LEAST_SCV = 0.01


@dataclass(frozen=True)
class PersonWait:
    chance: float = 0.0
    """That there is one."""
    mean: float = 0.0
    scv_if_any: float = 1.0

    @property
    def moments(self) -> Moments:
        if self.chance < _NEGLIGIBLE_CHANCE:
            return Moments()
        return Moments(self.mean, self.mean**2 / self.chance * (1 + self.scv_if_any))

    def with_mean(self, mean: float) -> PersonWait:
        return replace(self, mean=mean)

    def distribution(self) -> Distribution:
        """With a gamma distribution for the wait, if there is one."""
        if self.chance < _NEGLIGIBLE_CHANCE or not self.mean:
            return ZERO
        shape = _gamma_of_mean_one(max(round(self.scv_if_any, 2), _LEAST_SCV))
        return or_zero(shape.affine(self.mean / self.chance).weighted(self.chance))


@lru_cache(maxsize=512)
def _gamma_of_mean_one(scv: float) -> Distribution:
    return gamma(1.0, scv)


def wait_in_turn(found: Array, people: int, task: Moments, at_task_end: float) -> PersonWait:
    """A request that finds a ≥ c others, for c people, waits for a − c + 1 of their tasks to end.

    While all are busy, a task of the mean h and the scv s ends every h / c. The first ends sooner or later than that:

        (h / c) (1 + (s − 1) / (c + 1))

    This is the mean residual time for one person, and exact for constant and for exponential tasks. It does not hold
    for the share `at_task_end` of the requests that are made just as a task ends and another begins. The further
    intervals have the scv 1 + 2 (s − 1) / (c + 1), which is s for one person. The interpolations are Sojourn's own.
    """
    waiting = found[people:]
    chance = float(waiting.sum())
    if chance < _NEGLIGIBLE_CHANCE or not task.mean:
        return PersonWait()
    ahead = np.arange(waiting.size)
    mean_ahead = float(waiting @ ahead) / chance
    variance_ahead = max(float(waiting @ ahead**2) / chance - mean_ahead**2, 0.0)
    unevenness = (task.scv - 1) / (people + 1)
    first = 1 + (1 - at_task_end) * unevenness
    interval_scv = 1 + 2 * unevenness
    # A residual time varies as the mean of a uniform and an exponential one would between the two extremes.
    first_scv = at_task_end * interval_scv + (1 - at_task_end) * (1 + 2 * min(interval_scv, 2.0)) / 3
    intervals = first + mean_ahead
    variance = first**2 * first_scv + mean_ahead * interval_scv + variance_ahead
    return PersonWait(min(chance, 1.0), chance * intervals * task.mean / people, variance / intervals**2)
