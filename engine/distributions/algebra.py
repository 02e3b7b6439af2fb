"""Sums, mixtures and parts of independent random times."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from sojourn.engine.distributions.build import ZERO, assemble, discrete, with_mean
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import common_step, convolve, from_grid, on_grid, steps_to

GRID_POINTS = 504
TRANSFORM_SIZE = 1024
_ZOOM = 8
_MAX_ZOOMS = 8
_MAX_ATOM_PAIRS = 4096


def add(first: Distribution, second: Distribution) -> Distribution:
    """The distribution of the sum."""
    for one, other in ((first, second), (second, first)):
        if one.is_constant:
            return other if one.low == 0 and one.total == 1 else other.affine(shift=one.low).weighted(one.total)
    low = first.low + second.low
    span = first.high + second.high - low
    if first.is_discrete and second.is_discrete:
        if first.atoms.size * second.atoms.size <= _MAX_ATOM_PAIRS:
            return _add_atoms(first, second)
        step = common_step(np.concatenate([first.atoms - first.low, second.atoms - second.low]), span / 4)
        if step is not None:
            grids = [on_grid(part, part.low, step, steps_to(part.high - part.low, step)) for part in (first, second)]
            return from_grid(convolve(*grids), low, step)

    sharp_first, smooth_first = _heaviest_atoms(first, _MAX_ATOM_PAIRS // min(max(second.atoms.size, 1), 64))
    sharp_second, smooth_second = _heaviest_atoms(second, _MAX_ATOM_PAIRS // max(sharp_first.atoms.size, 1))

    parts = [
        (smooth_first, first.low),
        (smooth_second, second.low),
        (sharp_first, first.low),
        (sharp_second, second.low),
    ]
    used = [number for number, (part, _) in enumerate(parts) if part.atoms.size or part.masses.size]

    def on_step(step: float) -> Array:
        grids = np.array([on_grid(*parts[number], step, GRID_POINTS + 2) for number in used])
        own = dict(zip(used, np.fft.rfft(grids, TRANSFORM_SIZE), strict=True))
        products = [own[a] * own[b] for a, b in ((0, 1), (0, 3), (2, 1)) if a in own and b in own]
        return np.fft.irfft(sum(products[1:], products[0]), TRANSFORM_SIZE) if products else np.zeros(TRANSFORM_SIZE)

    atoms = _add_atoms(sharp_first, sharp_second)
    edges, masses = zoomed_histogram(on_step, low, span, first.total * second.total - atoms.total)
    return assemble(atoms, edges, masses, first.mean * second.total + second.mean * first.total)


def zoomed_histogram(
    on_step: Callable[[float], Array], low: float, span: float, total: float, points: int = GRID_POINTS
) -> tuple[Array, Array]:
    """Edges and masses of a result that `on_step` computes at `low + k * step` for k up to `points`.

    The start of a sum depends only on the starts of its terms. So wherever the first eighth of the range is not
    resolved, it is computed again on a grid eight times as fine.
    """
    edges: list[Array] = []
    cumulative: list[Array] = []
    step = span / points
    start = points // _ZOOM
    for zoom in range(_MAX_ZOOMS):
        masses = on_step(step)[: points + 1]
        masses = np.where(masses > 1e-16 * total, masses, 0.0)
        resolved = masses[:start].max() < 0.025 * total or step < 1e-5 * abs(low) or zoom == _MAX_ZOOMS - 1
        cells = slice(0 if resolved else start, None)
        edges.insert(0, low + np.minimum(step * (np.arange(points + 1) + 0.5), span)[cells])
        cumulative.insert(0, np.cumsum(masses)[cells])
        if resolved:
            break
        step /= _ZOOM
    curve = np.maximum.accumulate(np.concatenate([[0.0], *cumulative]))
    return np.concatenate([[low], *edges]), np.diff(curve) * (total / curve[-1] if curve[-1] > 0 else 0.0)


def _add_atoms(first: Distribution, second: Distribution) -> Distribution:
    if not (first.atoms.size and second.atoms.size):
        return Distribution()
    sums = np.add.outer(first.atoms, second.atoms)
    # A difference of equal times must be zero, not a rounding error on either side of it.
    sums[np.abs(sums) < 1e-12 * np.abs(first.atoms)[:, None]] = 0.0
    return discrete(sums.ravel(), np.outer(first.weights, second.weights).ravel())


def _heaviest_atoms(distribution: Distribution, most: int) -> tuple[Distribution, Distribution]:
    """The atoms worth keeping exact, and all the rest."""
    atoms, weights = distribution.atoms, distribution.weights
    if not atoms.size or (atoms.size == 1 and weights[0] > 1e-5 and most):
        return Distribution(atoms, weights), Distribution(edges=distribution.edges, masses=distribution.masses)
    sharp = np.zeros(atoms.size, dtype=bool)
    sharp[np.argsort(-weights, kind="stable")[:most]] = True
    if not distribution.is_discrete:
        sharp &= weights > 1e-5 * distribution.total
    rest = Distribution(atoms[~sharp], weights[~sharp], distribution.edges, distribution.masses)
    return Distribution(atoms[sharp], weights[sharp]), rest


def mix(parts: Iterable[tuple[float, Distribution]]) -> Distribution:
    """One of the distributions, picked with the given weights, which are normalised."""
    used = [(weight, part) for weight, part in parts if weight > 0]
    if len(used) == 1:
        return used[0][1]
    total = sum(weight for weight, _ in used)
    return join([part.weighted(weight / total) for weight, part in used])


def join(parts: list[Distribution]) -> Distribution:
    """The parts' masses laid together as they are."""
    atoms = discrete(np.concatenate([p.atoms for p in parts]), np.concatenate([p.weights for p in parts]))
    smooth = [part for part in parts if not part.is_discrete]
    if not smooth:
        return atoms
    if len(smooth) == 1:
        return Distribution(atoms.atoms, atoms.weights, smooth[0].edges, smooth[0].masses)
    edges = np.unique(np.concatenate([part.edges for part in smooth]))
    return assemble(atoms, edges, -np.diff(np.sum([part.cell_survival(edges) for part in smooth], axis=0)))


def above(distribution: Distribution, limit: float) -> Distribution:
    """The part above `limit`, with its weights as they are."""
    kept = distribution.atoms > limit
    edges = distribution.edges[distribution.edges > limit]
    if edges.size and distribution.edges[0] <= limit:
        edges = np.concatenate([[limit], edges])
    masses = -np.diff(distribution.cell_survival(edges))
    if masses.sum() <= 0:
        return Distribution(distribution.atoms[kept], distribution.weights[kept])
    return Distribution(distribution.atoms[kept], distribution.weights[kept], edges, masses)


def below(distribution: Distribution, limit: float) -> Distribution:
    """The part below `limit`, with its weights as they are."""
    return above(distribution.affine(-1), -limit).affine(-1)


def or_zero(part: Distribution) -> Distribution:
    """Completes a part to a whole distribution by putting the missing probability on zero."""
    if part.total > 1 - 1e-12:
        return part.weighted(1 / part.total)
    return join([part, ZERO.weighted(1 - part.total)])


def absolute(distribution: Distribution) -> Distribution:
    return or_zero(join([above(distribution, 0.0), above(distribution.affine(-1), 0.0)]))


def residual(time: Distribution) -> Distribution:
    """What is left of a running time at a random instant."""
    edges = np.unique(np.concatenate([np.linspace(0, time.high, 200), time.curve[0]]))
    return assemble(Distribution(), edges, -np.diff(time.excess(edges)) / time.mean)


def narrowed(distribution: Distribution, factor: float) -> Distribution:
    """The same mean and shape, with the standard deviation multiplied by `factor`."""
    return distribution.affine(factor, (1 - factor) * distribution.mean)


def stretched(time: Distribution, factor: float) -> Distribution:
    """The same mean and least value, and `factor` times the standard deviation, by a power of the time above that."""
    values, weights = time.points
    excess = time.mean - time.low
    if excess <= 0 or abs(factor - 1) < 1e-3:
        return time
    scaled, power = np.maximum(values - time.low, 0) / excess, 1.0

    def spread(power: float) -> float:
        raised = scaled**power
        return math.sqrt(max(float(weights @ raised**2) / float(weights @ raised) ** 2 - 1, 1e-300))

    # The spread grows about as the power does.
    wanted = factor * spread(1.0)
    for _ in range(6):
        power = min(max(power * (wanted / spread(power)) ** 0.75, 0.3), 2.5)
    atoms, edges = (
        time.low + excess * ((own - time.low) / excess) ** power / float(weights @ scaled**power)
        for own in (time.atoms, time.edges)
    )
    return with_mean(Distribution(atoms, time.weights, edges, time.masses), time.mean)
