"""Chooses the method for each solution of a card system, and knows where the one chosen is weak."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sojourn.engine.cache import Cancelled
from sojourn.engine.decomposition.aggregation.level_process import AggregationError
from sojourn.engine.decomposition.event_graph import solve_steady_cycle
from sojourn.engine.decomposition.pull.aggregated import (
    aggregate_saturated,
    aggregate_with_demand,
    aggregate_with_parts,
)
from sojourn.engine.decomposition.pull.card_system import CardSystem, ExternalArrivals
from sojourn.engine.decomposition.pull.product_form import solve_by_product_form
from sojourn.engine.decomposition.pull.state import CardState
from sojourn.engine.messages import Message
from sojourn.engine.network.repairs import time_with_repairs
from sojourn.engine.network.saturation import saturate

_FAILURES = (AggregationError, np.linalg.LinAlgError)
_NEAR_BOUND = 0.95
_OFFERED_FLOW = 1.2
"""To place the units of a saturated system, its parts are tried at no more than so many times its capacity.

A trial loses arrivals while it is full, so it must be offered more than is to pass.
"""
_CLEAR_SHORTFALL = 1.015
"""Two estimates of a capacity that are closer than this factor do not show which of them is off."""
_SENSITIVE_LOAD = 0.95
_ERRATIC_SCV = 3
_NOTICED_ERROR = 0.1
_RARE_WAIT = 1e-3

_NEAR_CAPACITY = Message(
    "uncertain_near_estimated_capacity",
    "{element} runs above {percent} % of an estimated capacity, where a small error in that changes its waits greatly.",
    percent=round(100 * _SENSITIVE_LOAD),
)
_ROUGH_METHOD = Message(
    "uncertain_rough_card_method",
    "{element} belongs to loops of cards that are too large or too entangled for the finer method, so its figures are "
    "a rough estimate.",
)
_ERRATIC_TIMES = Message(
    "uncertain_erratic_times_in_loop",
    "{element} depends on times that are now and then very long, so its shortages and waits are a rough estimate.",
)
_STEADY_TIMES = Message(
    "uncertain_steady_times_in_loop",
    "{element} depends on nearly constant times and barely enough cards, so its shortages and waits are a rough "
    "estimate.",
)


class CardSystemSolver:
    """Solves the saturated system at once, for the `capacity`, which the caller may know already."""

    def __init__(self, system: CardSystem, known_capacity: float | None, cancelled: Callable[[], bool]) -> None:
        self._system = system
        self._cancelled = cancelled
        self._is_rough = False
        """Whether the last solution is Marie's."""
        bound = system.throughput_bound
        self._saturated = self._solve_saturated(min(_OFFERED_FLOW * known_capacity, bound) if known_capacity else bound)
        estimate = self._saturated.throughput
        self._is_well_placed = bool(known_capacity) or self._is_rough or _OFFERED_FLOW * estimate >= bound

        saturated_net = saturate(system.net)
        steady = solve_steady_cycle(saturated_net) if saturated_net else None
        self._steady = steady if steady and (system.is_deterministic or steady.is_at_least(estimate)) else None
        self.capacity = max(min(self._steady.throughput, bound), estimate) if self._steady else estimate
        if system.is_deterministic:
            self.capacity = bound
            self._saturated = replace(self._saturated, saturated_scv=0.0)
        is_understated = not self._is_rough and self.capacity > _CLEAR_SHORTFALL * estimate
        self._shortfall = self.capacity / estimate if is_understated else 1.0
        """By this factor the aggregation understates the capacity, because it makes steady times vary a little."""
        self.capacity = known_capacity or self.capacity

    def solve(self, parts: ExternalArrivals | None, demand: ExternalArrivals | None, load: float = 0.0) -> CardState:
        """Without `parts` or `demand`, the system never lacks them. `load` is that of an unlimited queue."""
        if not (parts or demand):
            return self._placed_saturated_state()
        if self._cancelled():
            raise Cancelled
        state = None
        with suppress(*_FAILURES):
            state = self._aggregate(parts, demand)
        self._is_rough = state is None
        state = state or self._solve_roughly(parts, demand, load)
        return replace(state, throughput=min(state.throughput, self.capacity))

    def doubt(self, state: CardState, backlogged: ExternalArrivals | None, load: float) -> Message | None:
        """About the last solution. `backlogged` is a side that waits without limit, at a load below 1."""
        system = self._system
        queue = state.stock if system.stock_point else state.entrances.get(system.first_stage)
        is_often_short = queue is not None and queue.awaited[0] < 1 - _RARE_WAIT
        times = [time_with_repairs(system.net.servers[place]) for place in state.servers]
        # Marie's method errs towards a slower pace, so it cannot be far off near the fastest that is possible.
        is_pace_rough = queue is None and not self._steady and self.capacity < _NEAR_BOUND * system.throughput_bound
        suits_marie = backlogged is None and all(time.is_exponential for time in times)
        if self._is_rough and not suits_marie and (is_often_short or is_pace_rough):
            return _ROUGH_METHOD
        if backlogged is None or not is_often_short:
            return None
        if load > _SENSITIVE_LOAD and not system.is_deterministic:
            return _NEAR_CAPACITY
        if max(time.scv for time in [*times, backlogged.interarrival]) > _ERRATIC_SCV:
            return _ERRATIC_TIMES
        return _STEADY_TIMES if (self._shortfall - 1) * load > _NOTICED_ERROR * (1 - load) else None

    def _solve_saturated(self, guess: float) -> CardState:
        with suppress(*_FAILURES):
            return self._aggregate_saturated(guess)
        self._is_rough = True
        return self._solve_roughly(None, None, 0.0)

    def _placed_saturated_state(self) -> CardState:
        state = self._saturated
        if not self._is_well_placed:
            with suppress(*_FAILURES):
                state = self._aggregate_saturated(_OFFERED_FLOW * self.capacity)
                state = replace(state, saturated_scv=self._saturated.saturated_scv)
        if self._steady:
            stays = self._steady.stays
            waits = {server: 0.0 if queue is None else stays[queue] for server, queue in self._system.queues.items()}
            variances = self._steady.loop_variances
            lap_variance = (
                variances[self._system.first_stage.loop.pool] if len(self._system.outer_stages) == 1 else None
            )
            state = replace(state, mean_waits=waits, lap_variance=lap_variance)
        return replace(state, throughput=self.capacity)

    def _aggregate(self, parts: ExternalArrivals | None, demand: ExternalArrivals | None) -> CardState:
        """Where the capacity is understated, arrivals are slowed to match, the more so the higher the load."""
        if parts and demand:
            raise AggregationError
        arrivals = parts or demand
        assert arrivals is not None
        slowing = self._shortfall ** min(arrivals.rate / self.capacity, 1.0)
        if slowing > 1:
            arrivals = replace(
                arrivals, interarrival=arrivals.interarrival.affine(slowing), rate=arrivals.rate / slowing
            )
        state = self._aggregate_open(arrivals, are_parts=parts is not None)
        return replace(state, throughput=state.throughput * slowing)

    def _aggregate_saturated(self, guess: float) -> CardState:
        return aggregate_saturated(self._system, guess)

    def _aggregate_open(self, arrivals: ExternalArrivals, *, are_parts: bool) -> CardState:
        aggregate = aggregate_with_parts if are_parts else aggregate_with_demand
        return aggregate(self._system, arrivals, self._saturated)

    def _solve_roughly(self, parts: ExternalArrivals | None, demand: ExternalArrivals | None, load: float) -> CardState:
        return solve_by_product_form(self._system, parts, demand, load, self._cancelled)
