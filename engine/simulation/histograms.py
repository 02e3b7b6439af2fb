"""Histograms of a fixed size, with bins about 1 % wide.

A value's bin is given by the leading bits of its float, so the bins grow with the values and finding one takes a
shift. Each bin holds a weight, a weighted sum and a weighted sum of squares.
"""

from __future__ import annotations

import math

import numpy as np

from sojourn.engine.distributions.build import discrete
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import snap
from sojourn.engine.simulation.records import BIN_SHIFT, FRACTION_BITS

WEIGHT = 0
SUM = 1
"""Two of the columns of a histogram."""
LOWEST_COUNT = 0.5
"""Where a histogram of whole numbers begins. Its first bin then holds just the zeros."""
_DOUBLINGS_BELOW = 12
"""A histogram of times begins at 1/4096 of the shortest mean time."""
_DOUBLINGS_ABOVE = 20
"""It ends at a million times the longest."""
_ATOM_WIDTH = 1e-5
"""A bin whose values lie within this share of their mean holds a single value."""
_ZERO_MEAN = 0.25
"""A first bin whose mean is below this share of its half width holds zeros, but for a quarter at most."""


def leading_bits(value: float) -> int:
    """A bin's number is this for its values, less this for the histogram's lowest value."""
    return int(np.float64(value).view(np.int64)) >> BIN_SHIFT


def first_bin_for_times(shortest: float) -> int:
    return leading_bits(shortest / 2**_DOUBLINGS_BELOW)


def bin_count(shortest: float, longest: float) -> int:
    """For a model with these mean times."""
    doublings_between = math.ceil(math.log2(max(longest / shortest, 1)))
    return (_DOUBLINGS_BELOW + doublings_between + _DOUBLINGS_ABOVE) << FRACTION_BITS


def distribution_of(histogram: Array, step: float | None) -> Distribution | None:
    """The distribution of what was observed, or `None` if nothing was.

    A bin without spread becomes an atom. Any other becomes a uniform cell around its mean, so the overall mean is
    exact. The cell's half width is sqrt(3 variance), which keeps the bin's variance too, unless its neighbours leave
    less room. The method is Sojourn's own.
    """
    weights, sums, squares = histogram[histogram[:, WEIGHT] > 0].T
    if not weights.size:
        return None
    means = sums / weights
    half_widths = np.sqrt(3 * np.maximum(squares / weights - means**2, 0.0))
    weights = weights / weights.sum()

    is_atom = half_widths <= _ATOM_WIDTH * means
    # The first bin also takes times that rounding alone keeps from being zero.
    uses_first_bin = histogram[0, WEIGHT] > 0
    if uses_first_bin:
        is_atom[0] = True
    values = _to_nine_digits(means[is_atom])
    if uses_first_bin and means[0] < _ZERO_MEAN * half_widths[0]:
        values[0] = 0.0
    atoms = discrete(values, weights[is_atom])
    if is_atom.all():
        return atoms
    edges, masses = _cells(means[~is_atom], half_widths[~is_atom], weights[~is_atom])
    return snap(Distribution(atoms.atoms, atoms.weights, edges, masses), step)


def _cells(means: Array, half_widths: Array, weights: Array) -> tuple[Array, Array]:
    """The edges and masses of cells that neither overlap nor reach below zero, with empty ones between them."""
    room = np.diff(means, prepend=-means[0], append=np.inf) / 2
    half_widths = np.minimum(half_widths, np.minimum(room[:-1], room[1:]))
    edges = np.maximum.accumulate(np.column_stack([means - half_widths, means + half_widths]).ravel())
    masses = np.column_stack([weights, np.zeros_like(weights)]).ravel()[:-1]
    return edges, masses


def _to_nine_digits(values: Array) -> Array:
    """Removes what summing a constant many times has added to it."""
    with np.errstate(divide="ignore"):
        decimals = np.clip(8 - np.floor(np.log10(np.abs(values))), -100, 100)
    scale = 10.0 ** np.abs(decimals)
    return np.asarray(np.where(decimals >= 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale))
