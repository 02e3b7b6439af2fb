"""The time until a chain first leaves a set of states, by uniformisation [Uniformization]_.

The chain is taken to move at the ticks of a Poisson clock whose rate λ exceeds the total rate out of every state, by
the matrix P = I + Q / λ. With Q limited to the set, the starting flow b and the rates of leaving s, the flow that ends
at tick k is a_k = b Pᵏ⁻¹ s / λ, and the flow that takes longer than t is

    Σ_n exp(−λ t) (λ t)ⁿ / n! · Σ_{k > n} a_k

So the time is a mixture of Erlang distributions. In a chain on a time step, each step is a tick and the a_k are the
result. Once b Pᵏ keeps its shape, all further a_k are taken as geometric; that rule for stopping is Sojourn's own.

References
----------
.. [Uniformization] Wikipedia. Uniformization (probability theory).
   https://en.wikipedia.org/wiki/Uniformization_(probability_theory)
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import gammaln

from sojourn.engine.distributions.algebra import add, join
from sojourn.engine.distributions.build import assemble, discrete, exponential
from sojourn.engine.distributions.core import TINY, Array, Distribution, tail_sums

_CLOCK_MARGIN = 1.02
"""A clock a little faster than the fastest state keeps the ticking chain from being periodic."""
_TAIL_ERROR = 1e-6
"""The share of the flow that taking the rest as geometric may misplace."""
_NEGLIGIBLE_REST = 1e-3 * _TAIL_ERROR
"""The share of the flow that may be left when no geometric tail has formed."""
_TICKS_PER_CHECK = 16
_MOST_TICKS = 40_000
"""A chain with both very fast and very slow times needs many."""
_MOST_WORK = 2e9
"""Multiplications, over all ticks."""
_TICK_OVERHEAD = 5000
"""A tick of the smallest chain takes as long as so many."""

_TAIL_END = 1e-10
"""A geometric tail is written out until this share is left."""
_SHORT_TAIL = 1000
"""In continuous time, a tail of more ticks is not written out but added as an exponential time."""
_LONGEST_TAIL = 1e6

_TABLE_ROUNDING = 64
"""A Poisson table starts at a multiple of so many ticks and ends at one of twice as many, so that it can be reused."""
_TABLE_TIMES = 600
_DEVIATIONS = 7
"""A Poisson count is taken to lie within so many standard deviations of its mean."""
_LOWEST_LOG = -60
"""Smaller chances are raised to this, which keeps them from being subnormal numbers."""

_Tick = Callable[[Array], tuple[Array, Array]]
"""From the flow in each state: λ times what ends at the next tick, and the flow in each state after it."""


class _Endings(NamedTuple):
    flows: Array
    """Row k ends at tick k + 1."""
    tail_ratios: Array
    """For each column of the starting flow, the ratio of each further tick's flow to that before; 0 without a tail."""


class FirstPassage:
    def __init__(
        self, origins: Any, targets: Any, rates: Array, totals: Array, step: float | None, effort: float = math.inf
    ) -> None:
        """The jumps are those within the set. `totals`, the rates out of each state, also count those that leave it.

        A caller in a hurry limits the `effort`, in multiplications.
        """
        self._effort = effort
        self._step = step
        if step:
            self._clock_rate = 1 / step
        else:
            fastest = float(totals.max(initial=0)) or 1.0
            self._clock_rate = _CLOCK_MARGIN * fastest
        states = np.arange(totals.size, dtype=np.int32)
        chances = np.append(rates, self._clock_rate - totals) / self._clock_rate
        self._tick_matrix = sparse.csr_array(
            (chances, (np.append(targets, states), np.append(origins, states))), shape=(states.size, states.size)
        )
        """The transpose of P."""

    def times(self, start: Array, ends: Array, at_once: Array) -> list[Distribution] | None:
        """For each row of `ends`, which are rates of leaving, the part of the flow `start` that leaves that way.

        `at_once` is the further flow that takes no time. Returns `None` if it would take too long to compute.
        """

        def tick(flow: Array) -> tuple[Array, Array]:
            return ends @ flow, np.asarray(self._tick_matrix @ flow)

        endings = self._follow(start, tick)
        if endings is None:
            return None
        return [
            self._as_time(by_tick, endings.tail_ratios[0], instant_flow)
            for by_tick, instant_flow in zip(endings.flows.T, at_once, strict=True)
        ]

    def times_to_marked(
        self, marked: Sequence[tuple[Any, Any, Array]], starts: Array, at_once: Array
    ) -> list[Distribution] | None:
        """For each set of marked jumps, given as origins, targets and rates, the time until one is taken.

        Column k of `starts` is the flow that begins for set k. All sets advance in one product, which is much faster.
        """
        state_count, set_count = starts.shape
        marked_matrix = self._marked_matrix(marked, state_count)
        clock_rates = np.full(state_count, self._clock_rate)

        def tick(flow: Array) -> tuple[Array, Array]:
            ending = (marked_matrix @ flow.ravel()).reshape(flow.shape)
            return clock_rates @ ending, np.maximum(self._tick_matrix @ flow - ending, 0.0)

        endings = self._follow(starts, tick)
        if endings is None:
            return None
        return [self._as_time(endings.flows[:, k], endings.tail_ratios[k], at_once[k]) for k in range(set_count)]

    def _marked_matrix(self, marked: Sequence[tuple[Any, Any, Array]], state_count: int) -> Any:
        """The marked part of the tick matrix for all sets at once. State i of set k has the index i × sets + k."""
        set_count = len(marked)
        columns = []
        rows = []
        chances = []
        for k, (origins, targets, rates) in enumerate(marked):
            columns.append(origins * set_count + k)
            rows.append(targets * set_count + k)
            chances.append(rates / self._clock_rate)
        size = state_count * set_count
        entries = (np.concatenate(chances), (np.concatenate(rows), np.concatenate(columns)))
        return sparse.csr_array(entries, shape=(size, size))

    def _follow(self, flow: Array, tick: _Tick) -> _Endings | None:
        """Ticks until the rest of each column of `flow` is geometric or negligible. `None` if that takes too long."""
        first_mass = np.atleast_1d(flow.sum(axis=0))
        work_per_tick = max(self._tick_matrix.nnz * first_mass.size, 1)
        most_ticks = min(_MOST_TICKS, _MOST_WORK / work_per_tick, self._effort / (work_per_tick + _TICK_OVERHEAD))
        ended: list[Array] = []
        while len(ended) <= most_ticks:
            for _ in range(_TICKS_PER_CHECK):
                previous = flow
                ending, flow = tick(previous)
                ended.append(ending)
            mass = np.atleast_1d(flow.sum(axis=0))
            ratios = mass / np.maximum(previous.sum(axis=0), TINY)
            # A change of shape goes on for about 1 / (1 - ratio) ticks.
            shape_change = np.abs(flow - ratios * previous).sum(axis=0)
            is_geometric = shape_change < _TAIL_ERROR * first_mass * (1 - ratios)
            if np.all(is_geometric | (mass <= _NEGLIGIBLE_REST * first_mass)):
                return _Endings(np.array(ended) / self._clock_rate, np.where(is_geometric & (mass > 0), ratios, 0.0))
        return None

    def _as_time(self, by_tick: Array, ratio: float, instant_flow: float) -> Distribution:
        """`by_tick[k]` ends at tick k + 1; after the last, each is `ratio` times the one before."""
        tail_flow = by_tick[-1] * ratio / (1 - ratio) if ratio and by_tick[-1] > 0 else 0.0
        tail_ticks = 0.0
        if tail_flow:
            tail_share = float(tail_flow / by_tick.sum())
            if tail_share > _TAIL_END:
                tail_ticks = math.log(_TAIL_END / tail_share) / math.log(ratio)
        has_long_tail = not self._step and tail_ticks >= _SHORT_TAIL
        if not has_long_tail:
            by_tick = np.append(by_tick, by_tick[-1] * ratio ** np.arange(1, min(tail_ticks, _LONGEST_TAIL)))
        if self._step or not by_tick.any():
            return discrete((self._step or 1) * np.arange(by_tick.size + 1), np.append(instant_flow, by_tick))

        parts = [discrete([0.0], [instant_flow]), self._erlang_mixture(by_tick)]
        if has_long_tail:
            # A geometric number of exponential times is exponential.
            until_last_tick = self._erlang_mixture(np.append(np.zeros(by_tick.size - 1), tail_flow))
            if until_last_tick.total:
                parts.append(add(until_last_tick, exponential(1 / (self._clock_rate * (1 - ratio)))))
        return join(parts)

    def _erlang_mixture(self, by_tick: Array) -> Distribution:
        """The time of k + 1 ticks, with the weight `by_tick[k]`."""
        first_tick = int(np.flatnonzero(by_tick)[0])
        size = 2 * _TABLE_ROUNDING * math.ceil(by_tick.size / (2 * _TABLE_ROUNDING))
        table = _poisson_table(first_tick - first_tick % _TABLE_ROUNDING, size)
        unfinished = tail_sums(np.append(by_tick, np.zeros(size - by_tick.size)))
        survival = np.einsum("ij,ij->i", table.chances, unfinished.take(table.counts))
        falling = np.minimum.accumulate(np.concatenate([[float(by_tick.sum())], survival[:-1], [0.0]]))
        edges = np.append(table.earliest, table.times) / self._clock_rate
        mean_ticks = float((np.arange(1, by_tick.size + 1) * by_tick).sum())
        return assemble(Distribution(), edges, -np.diff(falling), mean_ticks / self._clock_rate)


class _PoissonTable(NamedTuple):
    """Times are in mean ticks. `counts` and `chances` have a row for each: the likely numbers of ticks by then."""

    earliest: float
    times: Array
    counts: NDArray[np.intp]
    chances: Array


@lru_cache(maxsize=8)
def _poisson_table(first: int, size: int) -> _PoissonTable:
    """Covers the times at which the ticks `first` to `size` can fall."""
    # The added constants allow for the skew of small counts.
    earliest = max(first - _DEVIATIONS * math.sqrt(first), 0.0)
    latest = size + _DEVIATIONS * math.sqrt(size) + 18
    width = min(int(2 * _DEVIATIONS * math.sqrt(latest)) + 20, size)
    # The times lie closer together at the start, most of all where that is 0.
    crowding = 1.3 if earliest else 2.4
    times = earliest + (latest - earliest) * np.linspace(0, 1, _TABLE_TIMES)[1:] ** crowding
    lowest_counts = np.clip(times - _DEVIATIONS * np.sqrt(times) - 2, 0, size - width).astype(np.intp)
    counts = lowest_counts[:, None] + np.arange(width)
    log_factorials = gammaln(np.arange(size) + 1)
    logs = counts * np.log(times)[:, None] - times[:, None] - log_factorials[counts]
    return _PoissonTable(earliest, times, counts, np.exp(np.maximum(logs, _LOWEST_LOG)))
