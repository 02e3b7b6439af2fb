"""The number of units that a new request finds in a fleet, where the length of a trip depends on that number.

The *level* n counts the busy vehicles and the waiting requests. Its distribution is that of a birth-death process,

    P(n + 1) / P(n) = c L_n / (n + 1)   below c vehicles,   and   L_n^θ   from there on,

where L_n is the load if every trip were like those begun around that level. For exponential times θ is 1, and in heavy
traffic it is 2 / (c_a² + c_s²). Here θ, and a factor between the two parts, are set so that a constant L gives the
probability to wait and the mean queue of a full analysis. The method is Sojourn's own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sojourn.engine.distributions.core import TINY, Array

TAIL_LENGTH = 12.0
"""After so many of its means, an exponential tail is left out."""
MOST_LEVELS = 20_000
_RARE = 1e-12


def mean_of(probabilities: Array) -> float:
    """Of a number from 0 on. The probabilities need not add up to 1."""
    return float(np.arange(probabilities.size) @ probabilities / max(probabilities.sum(), TINY))


@dataclass(frozen=True)
class LevelLaw:
    vehicles: int
    steepness: float = 1.0
    """The power θ."""
    log_boundary_factor: float = 0.0

    @staticmethod
    def matching(vehicles: int, load: float, waiting_probability: float, queue: float) -> LevelLaw:
        """`queue` is the mean number of requests that one finds waiting, if it has to wait itself."""
        queue = max(queue, _RARE)
        ratio = queue / (1 + queue)
        probability = min(max(waiting_probability, _RARE), 1 - _RARE)
        logs_below = np.concatenate([[0.0], np.log(vehicles * load / np.arange(1, vehicles))]).cumsum()
        log_at_boundary = math.log(probability / (1 - probability) * (1 - ratio)) + np.logaddexp.reduce(logs_below)
        log_factor = float(log_at_boundary - logs_below[-1]) - math.log(load)
        return LevelLaw(vehicles, math.log(ratio) / math.log(load), log_factor)

    def queue_levels(self, load: float) -> int:
        """How many are worth counting at a constant load below 1."""
        return min(math.ceil(TAIL_LENGTH / -math.log(load) / self.steepness) + 2, MOST_LEVELS)

    def at_load(self, load: float) -> Array:
        return self.probabilities(np.full(self.vehicles + self.queue_levels(load), load))

    def probabilities(self, loads: Array) -> Array:
        """Of the levels from 0 on, for which `loads` are given."""
        logs = np.concatenate([[0.0], self._log_ratios(loads).cumsum()])
        weights = np.exp(logs - logs.max())
        return np.asarray(weights / weights.sum())

    def _log_ratios(self, loads: Array) -> Array:
        count = self.vehicles
        ratios = np.log(np.maximum(loads[:-1], TINY))
        ratios[:count] += np.log(count / np.arange(1, count + 1))
        ratios[count - 1] += self.log_boundary_factor
        ratios[count:] *= self.steepness
        return np.asarray(ratios)

    def felt_loads(self, loads: Array) -> Array:
        """The loads L_n, from those of the trips that are given out for requests that came at each level.

        A longer trip is felt when it ends, and by then the other vehicles have each begun another. So each level
        takes the mean over the levels that the process has been at, an exponential time of c − 1 requests earlier.
        """
        from scipy.linalg.lapack import dgtsv

        count = self.vehicles
        if count == 1:
            return loads
        drifts = np.tanh(self._log_ratios(loads) / 2)
        moves = np.full(drifts.size, count - 1.0)
        moves[count:] /= self.steepness
        up, down = moves * (1 + drifts), moves * (1 - drifts)
        diagonal = 1 + np.append(up, 0.0) + np.append(0.0, down)
        return np.asarray(dgtsv(-down, diagonal, -up, loads)[3])
