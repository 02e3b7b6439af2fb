"""Gives numbers to what the records refer to, while a flat net is laid out."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import accumulate

from sojourn.engine.distributions.written import RandomVariable
from sojourn.engine.simulation.records import WHOLE

HistogramKey = tuple[Hashable, ...]
"""What is observed, and where:

("stay", place)                      the time that units wait in a place
("type_stay", place, type)           the same for one order type
("content", place)                   the number that wait there
("size", place)                      the units that a device releases at once
("rounds", place)                    how often a unit goes round a sorter again
("tally", place, name)               the times of one kind of work
("tokens", pool)                     the tokens in a pool
("lap", element)                     the cycle time of carriers or of a train
("sojourn", source, type, sink)      the time from a source to a sink
("interdeparture", *transitions)     the time between units on these transitions
"""

ALMOST_ALL = 1 - 1e-12
"""A cumulative share that comes so close to the total is the last of its row."""


class Numbering:
    def __init__(self) -> None:
        self.histograms: dict[HistogramKey, int] = {}
        self.times: dict[RandomVariable, int] = {}
        self.integers: list[int] = []
        self.floats: list[float] = []

    def histogram(self, *key: Hashable) -> int:
        """Equal keys share a histogram."""
        return self.histograms.setdefault(key, len(self.histograms))

    def time(self, variable: RandomVariable) -> int:
        return self.times.setdefault(variable, len(self.times))

    def add_integers(self, values: Iterable[int]) -> int:
        """Returns where they begin."""
        first = len(self.integers)
        self.integers.extend(values)
        return first

    def add_floats(self, values: Iterable[float]) -> int:
        """Returns where they begin."""
        first = len(self.floats)
        self.floats.extend(values)
        return first


def cumulative_shares(shares: Iterable[float]) -> list[float]:
    """For drawing one of several alternatives: the first whose entry is above a uniform random number."""
    sums = list(accumulate(shares))
    if sums:
        sums[-1] = WHOLE
    return sums
