"""Moving distributions onto an even grid and back."""

from __future__ import annotations

import math

import numpy as np

from sojourn.engine.distributions.core import Array, Distribution

MAX_POINTS = 1 << 16
"""Up to this many grid points, times with a common divisor are computed on it, and so without any rounding."""


def on_grid(distribution: Distribution, origin: float, step: float, last: int) -> Array:
    """Probabilities of `origin + k * step` for k = 0 ... `last`.

    Mass between two points is shared between them so that the mean is kept. Mass beyond `last` lands on it.
    """
    grid = np.zeros(last + 2)
    if distribution.atoms.size:
        position = np.minimum(np.maximum((distribution.atoms - origin) / step, 0), last)
        nearest = np.rint(position)
        position = np.where(np.abs(position - nearest) < 1e-7, nearest, position)
        below = position.astype(np.intp)
        upper = (position - below) * distribution.weights
        grid += np.bincount(below, distribution.weights - upper, last + 2) + np.bincount(below + 1, upper, last + 2)
    if not distribution.is_discrete:
        used = min(last, max(math.ceil((distribution.edges[-1] - origin) / step), 0))
        excess = distribution.cell_excess(origin + step * np.arange(used + 1.0))
        at_least = np.concatenate([[distribution.masses.sum()], (excess[:-1] - excess[1:]) / step, [0.0]])
        grid[: used + 1] += np.maximum(at_least[:-1] - at_least[1:], 0.0)
    return grid[:-1]


def steps_to(value: float, step: float) -> int:
    """The first grid index at or above `value`."""
    return math.ceil(value / step - 1e-7)


def from_grid(probabilities: Array, origin: float, step: float) -> Distribution:
    """Point masses on the grid, without the noise that a Fourier transform leaves."""
    used = np.flatnonzero(probabilities > 1e-15 * probabilities.max())
    kept = probabilities[used]
    return Distribution(origin + step * used, kept * (probabilities.sum() / kept.sum()))


def snap(distribution: Distribution, step: float | None) -> Distribution:
    """The distribution on multiples of the model's time step. A step too fine to matter is ignored."""
    if step is None or distribution.high - distribution.low > step * MAX_POINTS:
        return distribution
    first = math.floor(distribution.low / step + 1e-7)
    grid = on_grid(distribution, first * step, step, steps_to(distribution.high, step) - first)
    return from_grid(grid, first * step, step)


def common_step(values: Array, span: float) -> float | None:
    """The largest step of which all `values` are multiples, unless `span` would take too many such steps."""
    values = np.abs(values)
    tolerance = 1e-10 * float(values.max())
    rest = values[values > tolerance]
    if not rest.size:
        return None
    while rest.size:
        step = float(rest.min())
        if step * MAX_POINTS < span:
            return None
        # Euclid's remainders gather rounding errors; measuring the step on the largest value sheds them.
        multiple = float(values.max()) / step
        if abs(multiple - round(multiple)) < 1e-4:
            step = float(values.max()) / round(multiple)
        remainders = np.abs(values - np.rint(values / step) * step)
        rest = remainders[remainders > tolerance]
    return step


def fast_size(points: int) -> int:
    """A length of at least `points` that transforms quickly."""
    power = 1 << max(points - 1, 1).bit_length()
    return power * 3 // 4 if power * 3 // 4 >= points and power >= 8 else power


def convolve(first: Array, second: Array) -> Array:
    """`numpy.convolve`, by transform where that is faster. (Importing `scipy.signal` would cost a second.)"""
    if first.size * second.size <= 200_000 or min(first.size, second.size) <= 32:
        return np.convolve(first, second).astype(float, copy=False)
    length = first.size + second.size - 1
    size = fast_size(length)
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)[:length]
