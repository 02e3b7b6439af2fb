"""Cuts a distribution into the bars of a histogram."""

from __future__ import annotations

import math

import numpy as np

from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import common_step


def histogram(distribution: Distribution, bars: int, reach: float = 0.995) -> tuple[Array, Array]:
    """Edges from 0 to a little beyond the quantile `reach`, and the probability between them.

    Values on a grid, such as counts, get the same number of grid points in each bar; anything else would show a comb.
    """
    end = distribution.quantile(reach) or distribution.quantile(0.99999) or 1.0
    step = common_step(distribution.atoms, end) if distribution.is_discrete and not distribution.is_constant else None
    if step is not None and (distribution.atoms.size > 8 or end / step > 8 or step == 1):
        width = step * math.ceil(end / step / bars)
        edges = np.arange(math.ceil(end * 1.05 / width) + 2) * width - step / 2
    else:
        rough = end / bars
        decade = 10 ** math.floor(math.log10(rough))
        width = decade * min(nice for nice in (1, 2, 2.5, 5, 10) if nice * decade >= rough * 0.8)
        edges = np.arange(math.ceil(end * 1.08 / width) + 2) * width
    beyond = distribution.survival(edges)
    beyond[0] = 1.0
    return edges, np.maximum(-np.diff(beyond), 0.0)
