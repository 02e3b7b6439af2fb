"""Random times that are known by their first two moments."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from sojourn.engine.distributions.written import RandomVariable


class Moments(NamedTuple):
    mean: float = 0.0
    second: float = 0.0

    @staticmethod
    def of(time: RandomVariable | None) -> Moments:
        if time is None:
            return Moments()
        distribution = time.distribution
        return Moments(distribution.mean, distribution.variance + distribution.mean**2)

    @staticmethod
    def mixed(parts: Iterable[tuple[float, Moments]]) -> Moments:
        """Each part has a probability. With what those lack to 1, the time is 0."""
        listed = list(parts)
        return Moments(sum(p * part.mean for p, part in listed), sum(p * part.second for p, part in listed))

    @property
    def variance(self) -> float:
        return max(self.second - self.mean**2, 0.0)

    @property
    def scv(self) -> float:
        return self.variance / self.mean**2 if self.mean else 0.0

    def plus(self, other: Moments) -> Moments:
        """The sum of two independent times."""
        return Moments(self.mean + other.mean, self.second + 2 * self.mean * other.mean + other.second)

    def with_chance(self, probability: float) -> Moments:
        return Moments(probability * self.mean, probability * self.second)

    def scaled(self, factor: float) -> Moments:
        return Moments(factor * self.mean, factor**2 * self.second)
