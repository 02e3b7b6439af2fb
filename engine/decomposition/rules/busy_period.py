"""The time until a server has cleared some work, and all that arrives meanwhile and goes first."""

from __future__ import annotations

import math

import numpy as np

from sojourn.engine.distributions.algebra import above, join, stretched
from sojourn.engine.distributions.build import assemble, with_mean
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import fast_size, on_grid

_POINTS = 260
_TRANSFORM_SIZE = 512
_ZOOM = 8
_FIRST_KEPT = 33
"""The cells before this one are computed again on the next finer grid, which ends where this one begins."""
_MAX_ZOOMS = 9
_DAMPING = 7 / _TRANSFORM_SIZE
"""Per point. It keeps long sums from wrapping around in the transform."""
_POINTS_PER_TIME = 12
"""A grid resolves a time if so many points make up its mean."""
_MOST_OVERSAMPLING = 256
_DEVIATIONS = 6
_NEGLIGIBLE_FREQUENCY = 1e-3
_NEGLIGIBLE_START = 1e-4
"""A finer grid is not worth it for a smaller share of the probability."""
_NEGLIGIBLE_TAIL = 1e-8
_NEGLIGIBLE_LOAD = 1e-7
_VARIANCE_TOLERANCE = 0.02


def clearing_time(work: Distribution, rate: float, service: Distribution) -> Distribution:
    """The busy period T that `work` X starts, if Poisson arrivals at `rate` each bring a `service` S.

    The load must be below 1. With Y(t) the work that arrives within t, the standard hitting time theorem (Kendall's
    identity) gives

        P(T ∈ dt) = E[X / t; X + Y(t) ∈ dt]
        E T = E X / (1 − load),    Var T = Var X / (1 − load)² + λ E X E S² / (1 − load)³

    The part in which nothing arrives is kept exact. The rest comes from Fourier transforms, on ever finer grids for
    ever shorter times. That scheme is Sojourn's own.
    """
    load = rate * service.mean
    if load < _NEGLIGIBLE_LOAD or work.high == 0:
        return work
    values, weights = work.points
    weights = weights * np.exp(-rate * values)
    undisturbed = Distribution(work.atoms, weights[: work.atoms.size], work.edges, weights[work.atoms.size :])
    edges, masses = _disturbed_histogram(work, rate, service, 1 - undisturbed.total)
    mean = work.mean / (1 - load)
    time = with_mean(join([undisturbed, assemble(Distribution(), edges, masses, mean - undisturbed.mean)]), mean)

    variance = work.variance / (1 - load) ** 2 + rate * mean * (service.variance + service.mean**2) / (1 - load) ** 2
    if abs(time.variance / variance - 1) > _VARIANCE_TOLERANCE:
        # Times of very different sizes are beyond the grids.
        return stretched(time, math.sqrt(variance / time.variance))
    return time


def _disturbed_histogram(work: Distribution, rate: float, service: Distribution, total: float) -> tuple[Array, Array]:
    """Edges and masses of the times in which something arrives. Their probability is `total`."""
    positive_work = above(work, 0.0)
    finest_step = min(positive_work.mean / positive_work.total, service.mean) / _POINTS_PER_TIME
    step = _longest_time(work, rate, service) / _POINTS
    edges: list[Array] = []
    masses: list[Array] = []
    for zoom in range(_MAX_ZOOMS):
        on_step = _hitting_probabilities(work, rate, service, step)
        on_step[-1] /= 2
        upper_edges = step * np.minimum(np.arange(_POINTS + 1) + 0.5, _POINTS)
        left = total - sum(part.sum() for part in masses) - on_step[_FIRST_KEPT:].sum()
        has_no_start = _FIRST_KEPT * step < work.low or abs(left) < _NEGLIGIBLE_START * total
        is_last = step <= finest_step or has_no_start or zoom == _MAX_ZOOMS - 1
        first = 0 if is_last else _FIRST_KEPT
        edges.insert(0, upper_edges[first:])
        masses.insert(0, on_step[first:])
        if is_last:
            break
        step /= _ZOOM
    all_edges, cumulative = np.concatenate(edges), np.cumsum(np.concatenate(masses))
    is_possible = all_edges > work.low
    shares = np.diff(cumulative[is_possible], prepend=0.0) / cumulative[-1]
    return np.append(work.low, all_edges[is_possible]), total * shares


def _longest_time(work: Distribution, rate: float, service: Distribution) -> float:
    """By Chernoff's bound, P(T > t) ≤ E exp(θ X) · exp(−t (θ − λ (E exp(θ S) − 1))) for every θ."""
    longest = max(work.high, service.high)
    slowest_decay = (1 - rate * service.mean) / longest
    tilts = np.geomspace(slowest_decay / 10, 200 / longest, 24)
    work_values, work_weights = work.points
    service_values, service_weights = service.points
    decays = tilts - rate * (np.expm1(np.outer(tilts, service_values)) @ service_weights)
    heights = np.log(np.exp(np.outer(tilts, work_values)) @ work_weights / _NEGLIGIBLE_TAIL)
    return float(np.min(heights[decays > 0] / decays[decays > 0]))


def _hitting_probabilities(work: Distribution, rate: float, service: Distribution, step: float) -> Array:
    """Entry n: the probability that the time is n steps and something has arrived.

    Where many arrivals have smoothed Y(t), few frequencies describe it, and those need only cover the spread of
    Y(t) − t, which in heavy traffic is far less than t. Elsewhere the work is put on the steps themselves.
    """
    span = _POINTS * step
    deviation = math.sqrt(rate * span * (service.variance + service.mean**2))
    spread = (1 - rate * service.mean) * span + _DEVIATIONS * deviation + work.high + service.high
    cell = min(spread, span) / _POINTS
    per_step = _step_transform(rate, service, step, cell)
    is_smooth = np.abs(per_step[-per_step.size // 4 :]).max() ** _FIRST_KEPT < _NEGLIGIBLE_FREQUENCY
    if not is_smooth and cell < step:
        cell, per_step = step, _step_transform(rate, service, step, step)
    parts = _oversampling(cell, work.mean / float(work.survival(0.0))) if is_smooth else 1
    work_grid = _on_cells(work, cell, parts)
    work_transform = _low_frequencies(work_grid * np.arange(work_grid.size) / parts, parts)
    # The transform of real numbers leaves out the mirror image of each inner frequency.
    work_transform[1:-1] *= 2

    numbers = np.arange(1, _POINTS + 1)
    powers = np.cumprod(np.broadcast_to(per_step, (_POINTS, per_step.size)), axis=0)
    hitting = (powers @ work_transform).real / _TRANSFORM_SIZE / numbers
    undisturbed = on_grid(work, 0.0, step, _POINTS + 1)[1:-1] * np.exp(-rate * step * numbers)
    return np.append(0.0, np.maximum(hitting - undisturbed, 0.0))


def _step_transform(rate: float, service: Distribution, step: float, cell: float) -> np.ndarray:
    """The damped Fourier transform of Y(step) − step, at the frequencies of a grid with cells of that width."""
    parts = _oversampling(cell, service.mean)
    of_service = _low_frequencies(_on_cells(service, cell, parts), parts)
    angles = 2 * np.pi * np.arange(of_service.size) / _TRANSFORM_SIZE
    return np.asarray(np.exp(rate * step * (of_service - 1) + (_DAMPING + 1j * angles) * step / cell))


def _oversampling(cell: float, mean: float) -> int:
    """Into how many parts a cell must be divided to resolve a time of that mean."""
    needed = math.ceil(cell * _POINTS_PER_TIME / mean)
    return min(fast_size(needed), _MOST_OVERSAMPLING) if needed > 1 else 1


def _on_cells(time: Distribution, cell: float, parts: int) -> Array:
    """What lies beyond the grid lands on one more point, which is dropped."""
    last = min(_POINTS * parts, math.ceil(time.high / cell * parts))
    return on_grid(time, 0.0, cell / parts, last + 1)[:-1]


def _low_frequencies(grid: Array, parts: int) -> np.ndarray:
    damped = grid * np.exp(-_DAMPING / parts * np.arange(grid.size))
    return np.fft.rfft(damped, _TRANSFORM_SIZE * parts)[: _TRANSFORM_SIZE // 2 + 1]
