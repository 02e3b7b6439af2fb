"""Distributions of whole numbers, as arrays in which entry k is the probability of k."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sojourn.engine.distributions.build import NEGLIGIBLE, discrete
from sojourn.engine.distributions.core import Array, Distribution, tail_sums

ONE = np.array([0.0, 1.0])


def counts_of(distribution: Distribution) -> Array:
    return trimmed(np.bincount(np.rint(distribution.atoms).astype(np.intp), distribution.weights).astype(float))


def as_distribution(counts: Array) -> Distribution:
    return discrete(np.arange(counts.size), counts)


def trimmed(counts: Array) -> Array:
    """Normalised, and without a negligible tail."""
    kept = np.maximum(counts[: int(np.count_nonzero(tail_sums(counts) > NEGLIGIBLE * counts.sum()))], 0.0)
    return np.asarray(kept / kept.sum())


def moment(counts: Array, power: int = 1) -> float:
    return float((np.arange(counts.size, dtype=float) ** power * counts).sum())


def positions(batch: Array) -> Array:
    """How many units of its own batch are ahead of a unit."""
    return tail_sums(batch)[1:-1] / moment(batch)


def blend(parts: Iterable[tuple[float, Array]]) -> Array:
    listed = list(parts)
    total = np.zeros(max(counts.size for _, counts in listed))
    for weight, counts in listed:
        total[: counts.size] += weight * counts
    return trimmed(total)


def thinned(counts: Array, share: float) -> Array:
    """What remains when each unit stays with probability `share`."""
    result = counts[-1:]
    for probability in counts[-2::-1]:
        result = np.convolve(result, [1 - share, share])
        result[0] += probability
    return result


def positive(counts: Array) -> Array:
    """The distribution given that the number is not zero."""
    return trimmed(np.concatenate([[0.0], counts[1:]]))
