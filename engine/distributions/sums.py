"""Sums of a fixed or random number of independent, equally distributed times."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sojourn.engine.distributions.algebra import add, zoomed_histogram
from sojourn.engine.distributions.build import NEGLIGIBLE, ZERO, assemble, discrete
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import common_step, fast_size, from_grid, on_grid, steps_to

_POINTS, _SIZE = 1016, 2048
"""Finer than for a sum of two, because every term adds its own rounding."""
_Generating = Callable[[np.ndarray], np.ndarray]


def repeat(term: Distribution, count: int) -> Distribution:
    """The sum of `count` terms, by doubling."""
    total = ZERO
    while count:
        if count & 1:
            total = add(total, term)
        count >>= 1
        if count:
            term = add(term, term)
    return total


def compound(term: Distribution, counts: Array) -> Distribution:
    """The sum of k terms with probability `counts[k]`."""
    used = np.flatnonzero(counts)
    if term.is_constant:
        return discrete(term.low * used, counts[used])
    fixed = repeat(term, int(used[0]))
    if used.size == 1:
        return fixed
    more = counts[used[0] : used[-1] + 1]
    mean = float((np.arange(more.size) * more).sum())
    return add(fixed, _random_sum(term, lambda z: np.polyval(more[::-1], z), mean, more.size - 1))


def geometric_sum(term: Distribution, again: float) -> Distribution:
    """The sum of k terms with probability `(1 - again) * again**k`, from k = 0."""
    if again < NEGLIGIBLE or term.high == 0:
        return ZERO
    most = math.ceil(math.log(NEGLIGIBLE) / math.log(again))
    return _random_sum(term, lambda z: (1 - again) / (1 - again * z), again / (1 - again), most)


def _random_sum(term: Distribution, generating: _Generating, mean_count: float, most: int) -> Distribution:
    reach = min(most * term.high, most * term.mean + 8 * math.sqrt(most) * term.std + term.high)
    step = common_step(term.atoms, reach) if term.is_discrete else None
    if step is not None:
        size = fast_size(2 * steps_to(reach, step) + 2)
        transform = np.fft.rfft(on_grid(term, 0.0, step, steps_to(term.high, step)), size)
        return from_grid(np.fft.irfft(generating(transform), size), 0.0, step)

    nothing = float(generating(np.array([term.cdf(0.0) if term.low == 0 else 0.0]))[0])

    def on_step(step: float) -> Array:
        # A zoomed grid ends before the sum does. Damping keeps what lies beyond from wrapping around.
        damping = np.exp(-np.arange(_POINTS + 3) * (0.0 if step * _POINTS > reach / 2 else 7 / _POINTS))
        transform = np.fft.rfft(on_grid(term, 0.0, step, _POINTS + 2) * damping, _SIZE)
        return np.asarray(np.fft.irfft(generating(transform) - nothing, _SIZE)[: damping.size] / damping)

    edges, masses = zoomed_histogram(on_step, 0.0, reach, 1 - nothing, _POINTS)
    return assemble(discrete([0.0], [nothing]), edges, masses, mean_count * term.mean)
