"""Follows one tagged unit along the jumps of a solved chain, without any further search.

A tagged state is a state together with the place and position of one of its units. The steps of each jump tell where
each position goes, so the jumps of the tagged chain follow from those of the plain one, all at once in NumPy. A
passage begins in some steps, with the long-run flow of their jumps, and ends in others.

The tagged unit may be given an order type t that the state does not know (see `kinds`). By Bayes' rule, a step that
turns its kind from the mix p into the mix p' then has its chance multiplied by p'(t) / p(t). The construction is
Sojourn's own.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.exact.rules.plan import Plan
from sojourn.engine.exact.rules.search import Chain, Numbers
from sojourn.engine.exact.rules.state import NONE, Step
from sojourn.engine.markov.passage import FirstPassage

_ENDED = -2
"""The place of a unit whose passage is over. Its position is then the number of the end, or `NONE`."""


class Passage(NamedTuple):
    """Steps are given by their numbers."""

    places: Collection[int]
    """Those that the unit can be in."""
    beginnings: Collection[int]
    """The steps that begin it."""
    endings: Mapping[int, int]
    """The steps that end it, each with a number for that end. With `NONE`, the unit does not count."""


class _Rows(NamedTuple):
    """Jumps of the tagged chain, under construction."""

    jumps: Numbers
    origins: Numbers
    """The tagged state before the jump, or `NONE` if the passage begins in it."""
    places: Numbers
    positions: Numbers
    chances: Array
    """The factor on the jump's rate."""

    def select(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> _Rows:
        return _Rows(*(column[rows] for column in self))  # type: ignore[arg-type]


def _joined(parts: Collection[_Rows]) -> _Rows:
    return _Rows(*map(np.concatenate, zip(*parts, strict=True)))


class TaggedChains:
    def __init__(self, plan: Plan, chain: Chain) -> None:
        self._chain = chain
        self._shares = np.array(plan.kinds.shares)
        self._counts = np.array([list(map(len, state.units)) for state in chain.states], np.int32)
        """By state and place."""
        columns = np.array(chain.steps, np.int32).reshape(-1, len(Step._fields)).T
        self._steps = dict(zip(Step._fields, columns, strict=True))
        self._total_rates = chain.total_rates

    def size(self, places: Collection[int]) -> int:
        """The number of tagged states."""
        return int(self._counts[:, list(places)].sum())

    def times(self, passage: Passage, type: int | None, effort: float) -> dict[int, Distribution] | None:
        """By end, for the units of one type or for all. The weights of each add up to the flow of such units.

        `None` if that would take more than the `effort` of `markov.passage`.
        """
        chain = self._chain
        counts = self._counts * np.isin(np.arange(self._counts.shape[1]), list(passage.places))
        first_slots = (np.cumsum(counts, dtype=np.int32) - counts.ravel()).reshape(counts.shape)
        rows = self._follow(passage, type, self._rows_before(counts, first_slots))
        rates = rows.chances * chain.rates[rows.jumps]
        is_new, goes_on = rows.origins == NONE, rows.places != _ENDED
        rates[is_new] *= chain.probabilities[chain.origins[rows.jumps[is_new]]]
        targets = np.where(goes_on, first_slots[chain.targets[rows.jumps], rows.places] + rows.positions, NONE)

        slot_count = int(counts.sum())
        slots = _reachable(rows.origins[goes_on], targets[goes_on], slot_count)
        renumbered = np.full(slot_count + 1, NONE, np.int32)
        renumbered[slots] = np.arange(slots.size)
        origins, targets = renumbered[rows.origins], renumbered[targets]
        is_old = origins != NONE

        counted = ~goes_on & (rows.positions != NONE) & (is_old | is_new)
        ends = np.unique(rows.positions[counted]).tolist()
        end_rates, at_once = np.zeros((len(ends), slots.size)), np.zeros(len(ends))
        for number, end in enumerate(ends):
            ends_here = counted & (rows.positions == end)
            end_rates[number] = np.bincount(origins[ends_here & is_old], rates[ends_here & is_old], slots.size)
            at_once[number] = rates[ends_here & is_new].sum()
        start = np.bincount(targets[is_new & goes_on], rates[is_new & goes_on], slots.size).astype(float)
        totals = np.repeat(self._total_rates, counts.sum(axis=1))[slots]
        within = is_old & goes_on
        solver = FirstPassage(origins[within], targets[within], rates[within], totals, None, effort)
        times = solver.times(start, end_rates, at_once) if ends else []
        return None if times is None else dict(zip(ends, times, strict=True))

    def _rows_before(self, counts: Numbers, first_slots: Numbers) -> _Rows:
        """One for each jump and each unit in its origin that can be the tagged one."""
        origins = self._chain.origins
        parts = []
        for place in np.flatnonzero(counts.any(axis=0)).tolist() or [0]:
            units = counts[origins, place]
            jumps = np.repeat(np.arange(origins.size, dtype=np.int32), units)
            positions = np.arange(jumps.size, dtype=np.int32) - (np.cumsum(units, dtype=np.int32) - units)[jumps]
            slots = first_slots[origins[jumps], place] + positions
            parts.append(_Rows(jumps, slots, np.full(jumps.size, place, np.int32), positions, np.ones(jumps.size)))
        return _joined(parts)

    def _follow(self, passage: Passage, type: int | None, rows: _Rows) -> _Rows:
        """Applies the first step of all jumps, then the second, and so on."""
        chain, steps = self._chain, self._steps
        step_count = len(chain.steps)
        begins = np.isin(np.arange(step_count), list(passage.beginnings))
        places_after, positions_after = steps["target"].copy(), steps["position"].copy()
        places_after[list(passage.endings)] = _ENDED
        positions_after[list(passage.endings)] = list(passage.endings.values())
        shares_after, factors = self._type_factors(type)
        done = []
        for rank in range(int(chain.step_counts.max(initial=0))):
            goes_on = (chain.step_counts[rows.jumps] > rank) & (rows.places != _ENDED)
            done.append(rows.select(~goes_on))
            rows = rows.select(goes_on)
            moved, others = self._take(rows, chain.step_numbers[chain.first_steps[rows.jumps] + rank])
            numbers = chain.step_numbers[chain.first_steps[others.jumps] + rank]
            is_behind = (others.places == steps["target"][numbers]) & (others.positions >= steps["position"][numbers])
            others.positions[is_behind] += 1
            numbers = chain.step_numbers[chain.first_steps[moved.jumps] + rank]
            chances = moved.chances * factors[numbers]
            moved = _Rows(moved.jumps, moved.origins, places_after[numbers], positions_after[numbers], chances)

            jumps = np.flatnonzero(chain.step_counts > rank).astype(np.int32)
            numbers = chain.step_numbers[chain.first_steps[jumps] + rank]
            jumps, numbers = jumps[begins[numbers]], numbers[begins[numbers]]
            no_origin = np.full(jumps.size, NONE, np.int32)
            new = _Rows(jumps, no_origin, steps["target"][numbers], steps["position"][numbers], shares_after[numbers])
            rows = _joined([others, moved.select(moved.chances > 0), new.select(new.chances > 0)])
        return _joined([*done, rows])

    def _take(self, rows: _Rows, numbers: Numbers) -> tuple[_Rows, _Rows]:
        """The rows in which their step takes the tagged unit in hand, and those in which it takes another.

        If the step takes any of n alike units and k of them are ahead of the tagged one, that is taken with the chance
        1 / n, moves up with the chance k / n, and otherwise stays.
        """
        is_there = rows.places == self._steps["origin"][numbers]
        among = self._steps["among"][numbers]
        ahead = rows.positions - self._steps["first"][numbers]
        rows.positions[is_there & (ahead >= among)] -= 1
        is_candidate = is_there & (ahead >= 0) & (ahead < among)
        candidates, ahead, among = rows.select(is_candidate), ahead[is_candidate], among[is_candidate]
        taken = candidates._replace(chances=candidates.chances / among)
        moves_up = candidates._replace(positions=candidates.positions - 1, chances=taken.chances * ahead)
        stays = candidates._replace(chances=taken.chances * (among - 1 - ahead))
        return taken, _joined([rows.select(~is_candidate), moves_up.select(ahead > 0), stays.select(ahead < among - 1)])

    def _type_factors(self, type: int | None) -> tuple[Array, Array]:
        """By step: the chance that its unit is of the type, and the factor on its chance if that is known."""
        ones = np.ones(len(self._chain.steps))
        if type is None:
            return ones, ones
        kinds_before, kinds_after = self._steps["kind_before"], self._steps["kind_after"]
        before, after = self._shares[kinds_before, type], self._shares[kinds_after, type]
        return after, np.where(kinds_before == kinds_after, 1.0, after / np.where(before > 0, before, 1.0))


def _reachable(origins: Numbers, targets: Numbers, count: int) -> NDArray[np.intp]:
    """The tagged states that a passage can get to. It starts at the origin `NONE`."""
    start = count
    edges = (np.where(origins == NONE, start, origins), targets)
    graph = sparse.csr_array((np.ones(origins.size, dtype=bool), edges), shape=(count + 1, count + 1))
    return np.sort(csgraph.breadth_first_order(graph, start, return_predecessors=False)[1:]).astype(np.intp)
