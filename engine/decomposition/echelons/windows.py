"""The units in windows of time, as a *table*: a row for each window, with the probabilities of 0, 1, 2, ... units."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import accumulate

import numpy as np

from sojourn.engine.decomposition.pull.levels import COMPOUND_DEVIATIONS, are_single_units
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.core import Array
from sojourn.engine.distributions.lattice import fast_size

NO_UNITS = np.ones((1, 1))
"""A table with one row holds for all windows."""
_NEGLIGIBLE = 1e-12
_LEAST_SCV = 1e-4
_SPARE_COUNTS = 25


def trimmed(table: Array) -> Array:
    """Without the last columns, as far as they are negligible in all rows."""
    width = int(np.flatnonzero(table.max(axis=0) > _NEGLIGIBLE)[-1]) + 1
    return np.maximum(table[:, :width], 0.0)


def added(first: Array, second: Array) -> Array:
    """The table of the sum of two independent numbers."""
    if first.shape[1] == 1 or second.shape[1] == 1:
        return first * second
    width = first.shape[1] + second.shape[1] - 1
    length = fast_size(width)
    return trimmed(np.fft.irfft(np.fft.rfft(first, length) * np.fft.rfft(second, length), length)[:, :width])


def added_up(tables: Iterable[Array]) -> Array:
    return reduce(added, tables, NO_UNITS)


def all_but_each(tables: Sequence[Array]) -> list[Array]:
    """For each table, the sum of all the others."""
    before = list(accumulate(tables[:-1], added, initial=NO_UNITS))
    after = list(accumulate(tables[:0:-1], added, initial=NO_UNITS))[::-1]
    return [added(earlier, later) for earlier, later in zip(before, after, strict=True)]


def mixed(parts: Iterable[tuple[float, Array]]) -> Array:
    """One of the tables, picked with the given weights."""
    listed = list(parts)
    total = np.zeros(np.max([table.shape for _, table in listed], axis=0))
    for weight, table in listed:
        total[:, : table.shape[1]] += weight * table
    return total / sum(weight for weight, _ in listed)


def renewals(lengths: Array, scv: float, *, ends_at_one: bool) -> Array:
    """The events of a renewal process with gamma intervals of mean 1, in windows of these lengths.

    With S_n the sum of n intervals, a window of length a that `ends_at_one` has n earlier ones or more if S_n ≤ a.
    One at a random instant has n or more with the chance E(a − S_(n−1))⁺ − E(a − S_n)⁺. Both are standard results.
    """
    from scipy.special import gammainc

    scv = max(scv, _LEAST_SCV)
    longest = float(lengths.max())
    numbers = np.arange(1, int(longest + COMPOUND_DEVIATIONS * math.sqrt(scv * longest) + _SPARE_COUNTS * (1 + scv)))
    ages = lengths[:, None]
    at_least = gammainc(numbers / scv, ages / scv)
    if not ends_at_one and scv != 1:
        excess = ages * at_least - numbers * gammainc(numbers / scv + 1, ages / scv)
        at_least = -np.diff(excess, axis=1, prepend=ages)
    return trimmed(-np.diff(at_least, axis=1, prepend=1.0))


def in_units(demands: Array, sizes: Array) -> Array:
    """From the table of the numbers of demands: the generating function of that number, at that of a demand's size."""
    if are_single_units(sizes):
        return demands
    most = demands.shape[1]
    deviation = math.sqrt(most * max(counts.moment(sizes, 2) - counts.moment(sizes) ** 2, 0.0))
    length = fast_size(int(most * counts.moment(sizes) + COMPOUND_DEVIATIONS * deviation) + 2 * sizes.size)
    powers = np.vander(np.fft.rfft(sizes, length), most, increasing=True)
    return trimmed(np.fft.irfft(demands @ powers.T, length))
