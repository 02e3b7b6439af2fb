"""The long-run inventory position under an ordering rule. It does not depend on the lead times."""

from __future__ import annotations

import math

import numpy as np

from sojourn.engine.distributions import counts
from sojourn.engine.distributions.core import Array
from sojourn.engine.network.primitives import Arrivals, Ordering


def demand_sizes(demand: Arrivals) -> Array:
    """The probabilities that one demand is for 0, 1, 2, ... units."""
    return counts.counts_of(demand.batch.distribution)


def position_shortfalls(ordering: Ordering, sizes: Array) -> Array:
    """The probabilities that the position is 0, 1, 2, ... below its top, just after a review.

    `sizes` holds the probabilities f_k that the position falls by k from one review to the next. These falls are
    independent and above 0, and no demand is lost. The position stays above the reorder point s and at most at its
    top S. Both cases are standard results of inventory theory:

    - With whole packs, an (s, nQ) policy, it is uniform on the values that demands of these sizes can reach.
    - When it orders up to the top, an (s, S) policy, each order starts a renewal cycle. The probabilities are
      proportional to the chance m_j that a cycle visits the shortfall j, with m_0 = 1 and m_j = Σ_k f_k m_(j-k).

    With demands for single units, the two are the same.
    """
    positions = ordering.top - ordering.point
    has_single_demands = sizes.size == 2
    if ordering.pack or has_single_demands:
        spacing = math.gcd(ordering.pack or positions, *np.flatnonzero(sizes).tolist())
        is_reached = np.arange(positions) % spacing == 0
        return np.asarray(is_reached / np.count_nonzero(is_reached))
    visits = np.zeros(positions)
    visits[0] = 1.0
    for shortfall in range(1, positions):
        falls = sizes[1 : shortfall + 1]
        earlier_visits = visits[shortfall - falls.size : shortfall]
        visits[shortfall] = falls @ earlier_visits[::-1]
    return np.asarray(visits / visits.sum())
