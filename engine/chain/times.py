"""Whole distributions of times from a solved chain.

A time between departures is a first passage in the chain itself. Waits, sojourn times and laps are first passages in
a larger chain, whose states also say where one tagged unit is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.engine.chain.cells import TAG
from sojourn.engine.chain.dynamics import Dynamics
from sojourn.engine.chain.explore import Chunk, Explorer
from sojourn.engine.chain.passage import Passage
from sojourn.engine.chain.steady import Steady, Transitions
from sojourn.engine.distributions.core import Array, Distribution


def _whole(part: Distribution) -> Distribution:
    return part.weighted(1 / part.total)


def gap_between(steady: Steady, transitions: Transitions, events: tuple[int, ...]) -> Distribution | None:
    """From one of these events to the next."""
    counts, size = transitions.events[list(events)].sum(axis=0), steady.totals.size
    origins, targets, rates, hit = transitions.origins, transitions.targets, transitions.rates, counts > 0
    flows = steady.probabilities[origins] * rates
    if not flows[hit].any():
        return None
    within = sparse.csr_array((rates[~hit], (origins[~hit], targets[~hit])), shape=(size, size))
    start, ends = np.bincount(targets[hit], flows[hit], size), np.bincount(origins[hit], rates[hit], size)
    at_once = np.array([(flows[hit] * (counts[hit] - 1)).sum()])
    found = Passage(within, steady.totals, steady.cells.circuit.step).times(start.astype(float), ends[None, :], at_once)
    return _whole(found[0]) if found else None


class TaggedChain:
    """Raises `TooManyStatesError` beyond `limit` states."""

    def __init__(self, steady: Steady, limit: int, cancelled: Callable[[], bool]) -> None:
        self._cells = steady.cells
        self._explorer = Explorer(Dynamics(steady.cells, tagging=True), limit, cancelled)
        recurrent = np.flatnonzero(steady.probabilities)
        born = [self._read(chunk) for chunk in self._explorer.leaving(steady.states[:, recurrent])]
        origins, self._born_into, rates, self._born_at = map(np.concatenate, zip(*born, strict=True))
        self._born_flows = steady.probabilities[recurrent][origins] * rates
        chunks = [(*self._read(chunk)[:3], chunk.totals) for chunk in self._explorer.explore()]
        origins, targets, rates, self._totals = (
            map(np.concatenate, zip(*chunks, strict=True)) if chunks else (origins[:0],) * 4
        )
        self._states = states = self._explorer.states
        self._tags, size, stays = states[TAG], states.shape[1], targets >= 0
        self._within = sparse.csr_array((rates[stays], (origins[stays], targets[stays])), shape=(size, size))
        arrives = ~stays & (-targets <= len(self._cells.ends))
        self._ends = sparse.csr_array(
            (rates[arrives], (-targets[arrives] - 1, origins[arrives])), shape=(len(self._cells.ends), size)
        )
        self._steady = steady

    def _read(self, chunk: Chunk) -> tuple[Any, Any, Array, Any]:
        """Origins, targets (negative for the end that the tag reached), rates, and where the tag was given."""
        batch = chunk.batch.take(chunk.batch[TAG].nonzero()[0])
        targets = batch[TAG].astype(np.int32)
        targets[targets > 0] = self._explorer.number(batch.data[:, targets > 0])
        return chunk.first + batch.origin, targets, batch.weight, batch[self._cells.tagged_at] - 1

    def journeys(self) -> Iterator[tuple[int, int, Distribution | None]]:
        """From where tags are given to where they end, as indices of `Cells.ends`, with the flow as weight."""
        passage = Passage(self._within, self._totals, self._cells.circuit.step)
        for start in np.unique(self._born_at).tolist():
            own, size = self._born_at == start, self._tags.size
            into, flows = self._born_into[own], self._born_flows[own]
            at_once = np.bincount(-into[into < 0] - 1, flows[into < 0], len(self._cells.ends))[: len(self._cells.ends)]
            ends = np.flatnonzero(self._ends.sum(axis=1) + at_once)
            parts = passage.times(
                np.bincount(into[into >= 0], flows[into >= 0], size).astype(float),
                self._ends[ends],
                at_once[ends].astype(float),
            )
            yield from ((start, int(end), parts[k] if parts else None) for k, end in enumerate(ends))

    def wait_in(self, store: int, flow: float) -> Distribution | None:
        """The time in a store, through which `flow` units pass per time.

        The store is a line, so a wait depends only on the state in which a unit joins it. Those states follow from
        the balance of the tagged chain, in which each state is as likely as the same one without the tag.
        """
        members = np.flatnonzero(np.isin(self._tags, self._cells.cells_of(store)))
        within, totals = self._within[members][:, members], self._totals[members]
        likely = self._untagged_probabilities(members)
        start = np.maximum(likely * totals - within.T @ likely, 0.0)
        ends = np.maximum(totals - within.sum(axis=1), 0.0)
        at_once = np.array([flow - start.sum()])
        at_once[at_once < 1e-7 * flow] = 0.0
        found = Passage(within, totals, self._cells.circuit.step).times(start, ends[None, :], at_once)
        return _whole(found[0]) if found and found[0].total > 0 else None

    def _untagged_probabilities(self, members: Any) -> Array:
        plain = self._states[:, members]
        plain[:2] = 0
        return np.asarray(self._steady.probabilities[self._steady.explorer.number(plain)])
