"""The number present in a queue that turns units away by its length, for general times and batches.

Interarrival times and the times between completions are fitted by phases, and the standard Markov chain of the number
present and both phases is solved. That is exact at one server if the times have such phases and the patience is
exponential. Several servers are one fast server, which is slower while some are idle; that is Sojourn's own.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn.engine.decomposition.rules.birth_death import Impatience, giving_up_rates, waiting_at
from sojourn.engine.decomposition.rules.pool import Pool, added_scv, few_phases_for
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.network.phases import MOST_FITTED, Phases

_AFFORDABLE_WORK = 4e7
"""The levels, times the cube of the phases, times the largest batch."""
_LEAST_PHASES = 4
MOST_ENTRIES = 60_000
"""The levels times the largest batch."""


@dataclass(frozen=True, eq=False)
class Counts:
    """By the number present."""

    over_time: Array
    at_arrivals: Array
    leaving: Array
    """The units per time whose patience ends."""
    added_variability: float = 0.0
    """By how much the fitted times' scvs exceed the true ones."""


def count_with_phases(
    interarrival: Distribution,
    batch: Array,
    between: Distribution,
    pool: Pool,
    impatience: Impatience,
    levels: int,
    randomness: float,
) -> Counts:
    """While a server is idle, the share `randomness` of the completions comes purely at random."""
    # These load SciPy's sparse matrices, which the first window should not wait for.
    from scipy import sparse

    from sojourn.engine.markov.stationary import stationary_probabilities

    arrival, service = _affordable_phases(interarrival, between, levels * (batch.size - 1))
    joining = np.append(impatience.joining(waiting_at(levels - 1, pool)), 0.0)
    one_unit = sparse.diags_array([1 - joining, joining[:-1]], offsets=[0, 1], format="csr")
    whole_batch = batch[-1] * sparse.eye_array(levels, format="csr")
    for chance in batch[-2::-1]:
        whole_batch = whole_batch @ one_unit + chance * sparse.eye_array(levels, format="csr")

    present = np.arange(levels)
    speeds = pool.speeds[np.minimum(present, pool.servers)]
    at_random = np.where(present < pool.servers, randomness * speeds, 0.0)
    pace = (speeds - at_random) / pool.capacity
    leaving = giving_up_rates(impatience, pool, between, levels)
    same_arrival, same_service = np.eye(arrival.start.size), np.eye(service.start.size)
    terms: list[tuple[Any, Array, Array]] = [
        (sparse.eye_array(levels), arrival.moves, same_service),
        (whole_batch, np.outer(arrival.ends, arrival.start), same_service),
        (sparse.diags_array(pace), same_arrival, service.moves),
        (sparse.diags_array(pace[1:], offsets=-1), same_arrival, np.outer(service.ends, service.start)),
        (sparse.diags_array((at_random + leaving)[1:], offsets=-1), same_arrival, same_service),
    ]
    parts = [sparse.kron(level, sparse.coo_array(np.kron(first, second)), "csr") for level, first, second in terms]
    probabilities = stationary_probabilities(sum(parts[1:], start=parts[0]), width=1)
    if probabilities is None:
        raise ArithmeticError("the chain of its queue has no solution")
    by_phase = probabilities.reshape(levels, arrival.start.size, -1).sum(axis=2)

    at_position = by_phase @ arrival.ends / (by_phase @ arrival.ends).sum()
    at_arrivals = np.zeros(levels)
    for share in counts.positions(batch):
        at_arrivals += share * at_position
        at_position = at_position * (1 - joining) + np.append(0.0, (at_position * joining)[:-1])
    added = counts.moment(batch) * added_scv(interarrival, arrival) + added_scv(between, service)
    return Counts(by_phase.sum(axis=1), at_arrivals, leaving, added)


def _affordable_phases(interarrival: Distribution, between: Distribution, size: int) -> tuple[Phases, Phases]:
    affordable = max((_AFFORDABLE_WORK / size) ** (1 / 3), _LEAST_PHASES)
    for most in range(MOST_FITTED, 1, -1):
        arrival, service = few_phases_for(interarrival, most), few_phases_for(between, most)
        if arrival.start.size * service.start.size <= affordable:
            break
    return arrival, service
