"""Builds the chain of a flat net, and finds its long-run probabilities and the rates of its events.

An *event* is a unit taking a transition or being lost on it. With T transitions, event k is the passing of transition
k, and event T + k is a loss on it. The long-run rate of an event is

    Σ π_i q_j n_j

over all jumps j, where i is the jump's origin, q_j its rate, and n_j how often the event happens in it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.engine.distributions.core import Array
from sojourn.engine.exact.dynamics import Dynamics
from sojourn.engine.exact.explore import Chunk, Explorer, StateNumbers
from sojourn.engine.exact.jumps import Columns
from sojourn.engine.exact.layout import StateLayout, States
from sojourn.engine.markov.stationary import closed_classes, stationary_probabilities
from sojourn.engine.messages import Message
from sojourn.engine.network.checks.deadlock import stuck_places
from sojourn.engine.results import NotCoveredError

DEPENDS_ON_START = Message(
    "markov_chain_depends_on_start", "The model has times so regular that its long run depends on how it starts."
)


class DeadlockError(Exception):
    def __init__(self, places: list[int]) -> None:
        self.places = places


@dataclass(frozen=True)
class JumpList:
    """Jumps one by one, even where they join the same states. `events[k]` counts event k in each."""

    origins: StateNumbers
    targets: StateNumbers
    rates: Array
    events: States


@dataclass(frozen=True)
class SteadyState:
    layout: StateLayout
    states: States
    probabilities: Array
    total_rates: Array
    """Out of each state, including the jumps that lead back to it."""
    explorer: Explorer
    event_rates: Array
    jumps: JumpList | None
    """Kept only for a chain small enough for first-passage times."""

    def passed_and_lost(self) -> tuple[Array, Array]:
        """By transition: the units per time that take it, and those that are lost on it or dropped by a cutoff."""
        count = len(self.layout.net.transitions)
        return self.event_rates[:count], self.event_rates[count:]

    def cell_probabilities(self, cell: int) -> Array:
        """Entry k is the share of time in which the cell holds k."""
        return np.bincount(self.states[cell], self.probabilities).astype(float)

    def cell_mean(self, cell: int) -> float:
        return float((self.states[cell] * self.probabilities).sum())


def solve_steady(
    layout: StateLayout, most_states: int, most_listed_states: int, cancelled: Callable[[], bool]
) -> SteadyState:
    """Raises `TooManyStatesError` beyond `most_states`, and keeps the jumps up to `most_listed_states`."""
    dynamics = Dynamics(layout, tagging=False)
    explorer = Explorer(dynamics, most_states, cancelled)
    explorer.number(dynamics.first_states())
    collector = _JumpCollector(layout, most_listed_states)
    for chunk in explorer.explore():
        collector.add(chunk, explorer.number(chunk.jumps.data))
    states = explorer.states
    state_count = states.shape[1]
    rate_matrix, listed = collector.finish(state_count)

    probabilities = _long_run_probabilities(layout, states, rate_matrix, collector.widest_chunk)
    listed_flows = probabilities[listed.origins] * listed.rates
    event_rates = np.array([(counts * listed_flows).sum() for counts in listed.events])
    for event, first_state, rates in collector.summed_events:
        event_rates[event] += (probabilities[first_state : first_state + rates.size] * rates).sum()
    total_rates = np.concatenate(collector.total_rates)
    all_jumps = listed if state_count <= most_listed_states else None
    return SteadyState(layout, states, probabilities, total_rates, explorer, event_rates, all_jumps)


class _JumpCollector:
    """Gathers the chunks. Beyond `most_listed_states`, events are summed up by origin, which takes much less memory."""

    def __init__(self, layout: StateLayout, most_listed_states: int) -> None:
        self._event_cells = slice(layout.passed.start, layout.lost.stop)
        self._most_listed_states = most_listed_states
        self._origins: list[StateNumbers] = []
        self._targets: list[StateNumbers] = []
        self._rates: list[Array] = []
        self._listed_events: list[States] = []
        self.summed_events: list[tuple[int, int, Array]] = []
        """An event, the first state of a chunk, and the event's rate in each state from there on."""
        self.total_rates: list[Array] = []
        self.widest_chunk = 0

    def add(self, chunk: Chunk, targets: StateNumbers) -> None:
        jumps = chunk.jumps
        self._origins.append((chunk.first_state + jumps.origin).astype(np.int32))
        self._targets.append(targets)
        self._rates.append(jumps.rate)
        self.total_rates.append(chunk.total_rates)
        self.widest_chunk = max(self.widest_chunk, chunk.total_rates.size)
        events = jumps.data[self._event_cells]
        if chunk.first_state < self._most_listed_states:
            self._listed_events.append(events.copy())
            return
        for event in np.flatnonzero(events.any(axis=1)).tolist():
            rates = np.bincount(jumps.origin, jumps.rate * events[event]).astype(float)
            self.summed_events.append((event, chunk.first_state, rates))

    def finish(self, state_count: int) -> tuple[Any, JumpList]:
        """The sparse matrix of the rates between different states, and the jumps whose events were not summed up."""
        origins = np.concatenate(self._origins)
        targets = np.concatenate(self._targets)
        rates = np.concatenate(self._rates)
        events = np.concatenate(self._listed_events, axis=1)
        # Solving needs the memory.
        for parts in (self._origins, self._targets, self._rates, self._listed_events):
            parts.clear()
        count = events.shape[1]
        listed = JumpList(origins[:count].copy(), targets[:count].copy(), rates[:count].copy(), events)
        is_change = origins != targets
        entries = (rates[is_change], (origins[is_change], targets[is_change]))
        return sparse.csr_array(entries, shape=(state_count, state_count)), listed


def _long_run_probabilities(layout: StateLayout, states: States, rate_matrix: Any, width: int) -> Array:
    """Those of transient states are 0."""
    state_count = states.shape[1]
    recurrent = _recurrent_states(layout, states, rate_matrix)
    if recurrent.size < state_count:
        rate_matrix = rate_matrix[recurrent][:, recurrent]
    probabilities = np.zeros(state_count)
    probabilities[recurrent] = solve_balance(rate_matrix, width)
    return probabilities


def solve_balance(rate_matrix: Any, width: int) -> Array:
    """`markov.stationary_probabilities`, with a refusal where that fails."""
    probabilities = stationary_probabilities(rate_matrix, width)
    if probabilities is None:
        message = Message(
            "markov_chain_not_converged",
            "The model gives a Markov chain of {states} states whose equations did not converge.",
            states=f"{rate_matrix.shape[0]:,}",
        )
        raise NotCoveredError(None, message)
    return probabilities


def _recurrent_states(layout: StateLayout, states: States, rate_matrix: Any) -> Columns:
    """The one closed class. A deadlock lasts, so any one state of a class tells whether it has one."""
    classes = closed_classes(rate_matrix)
    for members in classes:
        state = states[:, members[0]].tolist()
        content = [state[cell] for cell in layout.count]
        waiting = [state[cell] for cell in layout.waiting]
        tokens = [state[cell] for cell in layout.pools]
        if stuck := stuck_places(layout.net, content, waiting, tokens):
            raise DeadlockError(stuck)
    if len(classes) > 1:
        raise NotCoveredError(None, DEPENDS_ON_START)
    return classes[0]
