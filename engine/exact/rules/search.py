"""Finds the states that matter, and their long-run probabilities.

Unlimited queues give infinitely many states, and a box with a limit for each queue is mostly empty: the shortest queue
keeps them about equal, and queues that share a person are never all long. So the search goes by probability, in rounds:

1. The states that have been explored, and from which the chain can get back within them, form a finite chain. A jump
   that would leave it is left out, as a unit is that finds a queue at its limit. That chain is solved.
2. The *escape* is the long-run rate Σ π_i q_ij of the jumps that were left out. The search ends when that is below the
   share `RARE` of the slowest stream of units, as in `exact.cutoffs`.
3. Otherwise the escaping flow is passed on from state to state, and those that get most of it are explored next.

A net with few states is explored whole in the first round. The method is Sojourn's own.
"""

from __future__ import annotations

import heapq
import math
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from sojourn.engine.cache import Cancelled
from sojourn.engine.distributions.core import Array
from sojourn.engine.exact.cutoffs import RARE
from sojourn.engine.exact.explore import TooManyStatesError
from sojourn.engine.exact.rules.events import Dynamics
from sojourn.engine.exact.rules.plan import Plan
from sojourn.engine.exact.rules.state import NONE, State, Step
from sojourn.engine.exact.rules.symmetry import Symmetry
from sojourn.engine.exact.steady import DEPENDS_ON_START, DeadlockError, solve_balance
from sojourn.engine.network.primitives import Arrivals
from sojourn.engine.results import NotCoveredError

_AIMED_SHARE = 0.3
"""A round aims at this share of the accepted escape."""
_LEAST_GROWTH = 0.15
_MOST_GROWTH = 1.0
"""In one round, as shares of the states so far."""
_FORECAST_FROM = 0.125
"""From this share of the budget on, the search ends if the escape falls too slowly to get within it."""
_STATES_PER_CHECK = 256
_MOST_CLASSES = 20

Numbers = NDArray[np.int32]


@dataclass(frozen=True)
class Chain:
    """The states that were kept, and the jumps between them."""

    states: Sequence[State]
    probabilities: Array
    origins: Numbers
    targets: Numbers
    rates: Array
    first_steps: Numbers
    step_counts: Numbers
    """By jump, which part of `step_numbers` is its own."""
    step_numbers: Numbers
    steps: Sequence[Step]
    step_rates: Array
    """In the long run. The jumps that were left out count too."""
    escape: float

    @property
    def total_rates(self) -> Array:
        """Out of each state."""
        return np.bincount(self.origins, self.rates, len(self.states)).astype(float)


class Search:
    def __init__(self, plan: Plan, symmetry: Symmetry | None, cancelled: Callable[[], bool]) -> None:
        self._plan = plan
        self._dynamics = Dynamics(plan)
        self._symmetry = symmetry
        self._cancelled = cancelled
        self._numbers: dict[State, int] = {}
        self._step_numbers: dict[Step, int] = {}
        self._states: list[State] = []
        self._jumps_of: dict[int, range] = {}
        """By explored state."""
        self._origins, self._targets, self._rates = array("i"), array("i"), array("d")
        self._step_counts, self._steps = array("i"), array("i")

    def run(self, first_round: int, most_states: int, inspect: Callable[[Chain], None]) -> Chain:
        """Raises `TooManyStatesError` beyond `most_states`. `inspect` sees each chain that is not yet large enough."""
        accepted = RARE * _slowest_stream(self._plan)
        flows = {self._number(self._dynamics.first_state()): 1.0}
        kept: set[int] = set()
        goal = min(first_round, most_states)
        before = (0, math.inf)
        while True:
            self._explore(flows, kept, goal)
            chain, kept, flows = self._solve()
            if chain.escape <= accepted:
                return chain
            inspect(chain)
            explored = len(self._jumps_of)
            missing = _states_missing(before, (explored, chain.escape), _AIMED_SHARE * accepted)
            is_hopeless = explored > _FORECAST_FROM * most_states and explored + missing / 2 > most_states
            if explored >= most_states or is_hopeless:
                raise TooManyStatesError
            growth = min(max(missing, _LEAST_GROWTH * explored), _MOST_GROWTH * explored)
            goal = min(explored + math.ceil(growth), most_states)
            before = (explored, chain.escape)

    def _number(self, state: State) -> int:
        if self._symmetry:
            state = self._symmetry.sorted_state(state)
        number = self._numbers.setdefault(state, len(self._states))
        if number == len(self._states):
            self._states.append(state)
        return number

    def _explore(self, flows: dict[int, float], kept: set[int], goal: int) -> None:
        """Passes flows on, the largest first, until `goal` states are explored. `flows` and `kept` are used up."""
        heap = [(-flow, number) for number, flow in flows.items()]
        heapq.heapify(heap)
        while heap and len(self._jumps_of) < goal:
            _, number = heapq.heappop(heap)
            if number in kept:
                continue
            kept.add(number)
            if number not in self._jumps_of:
                self._add_jumps(number)
            jumps = [jump for jump in self._jumps_of[number] if self._targets[jump] != number]
            flow_per_rate = flows[number] / (sum(self._rates[jump] for jump in jumps) or 1.0)
            for jump in jumps:
                target = self._targets[jump]
                if target not in kept:
                    flows[target] = flows.get(target, 0.0) + flow_per_rate * self._rates[jump]
                    heapq.heappush(heap, (-flows[target], target))

    def _add_jumps(self, origin: int) -> None:
        if len(self._jumps_of) % _STATES_PER_CHECK == 0 and self._cancelled():
            raise Cancelled
        first = len(self._rates)
        numbers = self._step_numbers
        for rate, target, steps in self._dynamics.jumps_from(self._states[origin]):
            self._origins.append(origin)
            self._targets.append(self._number(target))
            self._rates.append(rate)
            self._step_counts.append(len(steps))
            self._steps.extend([numbers.setdefault(step, len(numbers)) for step in steps])
        self._jumps_of[origin] = range(first, len(self._rates))

    def _solve(self) -> tuple[Chain, set[int], dict[int, float]]:
        """The chain so far, the numbers of its states, and the flow that escapes to each other one."""
        origins, targets = np.array(self._origins, np.int32), np.array(self._targets, np.int32)
        rates = np.array(self._rates)
        size = len(self._states)
        changes = origins != targets
        matrix = sparse.csr_array((rates[changes], (origins[changes], targets[changes])), shape=(size, size))
        members = self._class_to_solve(matrix, origins, targets)
        within = matrix[members][:, members]
        distances = csgraph.dijkstra(within, indices=[0], unweighted=True)[0]
        probabilities = np.zeros(size)
        probabilities[members] = solve_balance(within, int(np.bincount(distances.astype(np.intp)).max()))

        renumbered = np.full(size, NONE, np.int32)
        renumbered[members] = np.arange(members.size)
        flows = probabilities[origins] * rates
        stays = (renumbered[origins] != NONE) & (renumbered[targets] != NONE)
        escapes = (renumbered[origins] != NONE) & ~stays
        step_counts, step_numbers = np.array(self._step_counts, np.int32), np.array(self._steps, np.int32)
        chain = Chain(
            states=[self._states[number] for number in members.tolist()],
            probabilities=probabilities[members],
            origins=renumbered[origins[stays]],
            targets=renumbered[targets[stays]],
            rates=rates[stays],
            first_steps=(np.cumsum(step_counts, dtype=np.int32) - step_counts)[stays],
            step_counts=step_counts[stays],
            step_numbers=step_numbers,
            steps=list(self._step_numbers),
            step_rates=np.bincount(step_numbers, np.repeat(flows, step_counts), len(self._step_numbers)).astype(float),
            escape=float(flows[escapes].sum()),
        )
        escaping = np.bincount(targets[escapes], flows[escapes], size)
        outside = np.unique(targets[escapes])
        return chain, set(members.tolist()), dict(zip(outside.tolist(), escaping[outside].tolist(), strict=True))

    def _class_to_solve(self, matrix: Any, origins: Numbers, targets: Numbers) -> NDArray[np.intp]:
        """Of the sets of states that can all reach one another: that which the chain never leaves, else the largest."""
        count, classes = csgraph.connected_components(matrix, connection="strong")
        is_closed = np.zeros(count, dtype=bool)
        is_closed[classes[list(self._jumps_of)]] = True
        sizes = np.bincount(classes) * is_closed
        is_closed[classes[origins[classes[origins] != classes[targets]]]] = False
        closed = [np.flatnonzero(classes == number) for number in np.flatnonzero(is_closed)[:_MOST_CLASSES]]
        for members in closed:
            self._check_for_deadlock(members.tolist(), np.isin(origins, members))
        if len(closed) > 1:
            raise NotCoveredError(None, DEPENDS_ON_START)
        return closed[0] if closed else np.flatnonzero(classes == sizes.argmax())

    def _check_for_deadlock(self, members: Sequence[int], is_own_jump: NDArray[np.bool_]) -> None:
        """In a closed class, it shows as a place that holds units and that none ever leaves."""
        steps = list(self._step_numbers)
        taken = np.unique(np.array(self._steps)[np.repeat(is_own_jump, self._step_counts)])
        left = {steps[number].origin for number in taken.tolist() if steps[number].event != NONE}
        if self._symmetry:
            left.update(*(self._symmetry.twins.get(place, ()) for place in tuple(left)))
        if stuck := [
            place for place, units in enumerate(self._states[members[0]].units) if units and place not in left
        ]:
            raise DeadlockError(stuck)


def _slowest_stream(plan: Plan) -> float:
    """The units per time of the slowest source, or a guess at them from the slowest server."""
    net = plan.net
    rates = [place.kind.rate for place in net.places if isinstance(place.kind, Arrivals)]
    if not rates or net.carriers or any(place.is_supply for place in plan.places):
        rates += [1 / server.mean_time for server in net.servers.values() if server.mean_time]
    return min(rates, default=1.0)


def _states_missing(before: tuple[int, float], now: tuple[int, float], aim: float) -> float:
    """From two rounds' states and escapes, as if the escape fell geometrically. It mostly falls more slowly."""
    (states_before, escape_before), (states, escape) = before, now
    if math.isinf(escape_before) or escape >= escape_before:
        return states
    return (states - states_before) * math.log(escape / aim) / math.log(escape_before / escape)
