"""Convolutions for product-form networks. Weights are kept as logarithms, as they span far more than a float does."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from sojourn.engine.distributions.core import Array


def log_convolve(first: Array, second: Array, size: int) -> Array:
    """The first `size` entries, each to full relative precision."""
    first, second = first[:size], second[:size]
    size = min(size, first.size + second.size - 1)
    tilt = max((own[-1] - own[0]) / max(own.size - 1, 1) for own in (first, second))
    a, b = (own - tilt * np.arange(own.size) for own in (first, second))
    plain = np.convolve(np.exp(a - a.max()), np.exp(b - b.max()))[:size]
    result = np.log(np.maximum(plain, 1e-300)) + a.max() + b.max() + tilt * np.arange(size)
    for n in map(int, np.flatnonzero(plain < 1e-250)):
        low, high = max(n - second.size + 1, 0), min(n, first.size - 1)
        result[n] = np.logaddexp.reduce(first[low : high + 1] + second[n - high : n - low + 1][::-1])
    return np.asarray(result)


def complements(weights: Sequence[Array], size: int) -> list[Array]:
    """For each, the convolution of all the others."""

    def running(row: Sequence[Array]) -> list[Array]:
        return list(accumulate(row, lambda a, b: log_convolve(a, b, size), initial=np.zeros(1)))

    before, after = running(weights[:-1]), running(weights[:0:-1])[::-1]
    return [log_convolve(a, b, size) for a, b in zip(before, after, strict=True)]


def normalised(logs: Array) -> Array:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def log_poisson(mean: float, last: int) -> Array:
    """Without the normalising factor."""
    return np.concatenate([[0.0], np.cumsum(np.log(max(mean, 1e-200) / np.arange(1, last + 1)))])
