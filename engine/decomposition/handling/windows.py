"""A queue that is served only in a fixed window of each cycle.

The age of the queue (see `ages`) when its window opens is a Markov chain, if the arrivals are a renewal process. Its
transition matrix comes from following the window tick by tick. Where the server stands at the opening, and for how long
the last unit of the window before still occupies it, are taken as independent of the age. The method is Sojourn's own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn.engine.decomposition.handling.ages import SATURATED, AgeGrid, quadrature_points, stationary_weights
from sojourn.engine.decomposition.handling.queue_figures import CRITICAL_LOAD
from sojourn.engine.decomposition.handling.transfers import Transfers, mean_time
from sojourn.engine.distributions.build import ZERO, discrete
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import common_step, on_grid, steps_to

_MOST_TICKS = 120
"""In a window, unless that would make a tick longer than a service."""
_TICKS_PER_SERVICE = 16
_MOST_UNITS = 2000
"""In a window. Shorter services are lengthened to fit."""
_ROUNDING = 1e-7
_GRID_GROWTH = 0.13


class _TickedTransfer(NamedTuple):
    position_before: int
    position_after: int
    ticks: int
    chance: float


class WindowQueue(NamedTuple):
    wait: Distribution | None
    throughput: float
    positions: Array
    """The probabilities of where the server stood before a unit."""
    capacity: float
    overrun: Distribution
    """By how long its last unit outlasts the window."""


class _Cycle(NamedTuple):
    at_opening: Array
    """From each row of the ages at one opening, those at the next."""
    chosen: Array
    """The units, by position and age."""
    overrun: Distribution


@dataclass(frozen=True)
class TimeWindow:
    transfers: Transfers
    positions: Array
    """The probabilities of where the server stands when the window opens."""
    last_start: float
    """From the opening, the latest time at which a unit may start."""
    length: float
    cycle: float
    step: float | None
    late_start: Distribution = ZERO
    """The overrun of the window before."""

    def solve(self, interarrival: Distribution) -> WindowQueue:
        service = max(mean_time(self.transfers[0]), self.last_start / _MOST_UNITS, self.cycle * 1e-6)
        tick = self._tick(service)
        saturated = self._follow_cycle(SATURATED, np.ones((1, 1)), np.ones((1, 1)), tick)
        units_per_cycle = float(saturated.chosen.sum())
        capacity = units_per_cycle / self.cycle
        load = 1 / interarrival.mean / capacity
        if load > CRITICAL_LOAD:
            return WindowQueue(None, capacity, saturated.chosen[:, 0] / units_per_cycle, capacity, saturated.overrun)
        grid = self._grid(interarrival, service, tick, load)
        departure = grid.after_departure(interarrival)
        transitions = self._follow_cycle(grid, np.eye(grid.nodes.size), departure, tick).at_opening
        _, chosen, overrun = self._follow_cycle(grid, stationary_weights(transitions)[None, :], departure, tick)
        wait = grid.waiting_time(chosen.sum(axis=0), self.step)
        return WindowQueue(wait, 1 / interarrival.mean, chosen.sum(axis=1) / chosen.sum(), capacity, overrun)

    def _grid(self, interarrival: Distribution, service: float, tick: float, load: float) -> AgeGrid:
        """It reaches beyond a cycle, by many times the mean wait in heavy traffic."""
        oldest = 1.5 * self.cycle + 7 * interarrival.mean * load * (interarrival.scv + 0.6) / (1 - load)
        is_on_steps = tick == self.step
        cell = tick if is_on_steps else min(max(tick, service / 3), self.cycle / 8)
        fine = 2 * max(service, cell)
        return AgeGrid.spanning(cell, fine, interarrival, oldest, is_on_steps=is_on_steps, growth=_GRID_GROWTH)

    def _tick(self, service: float) -> float:
        """The clock within the window. Where it can, it divides all times, so that as many units fit as really do."""
        coarsest = max(service / _TICKS_PER_SERVICE, self.last_start / _MOST_TICKS)
        if self.step and self.step >= coarsest / 2:
            return self.step
        times = [transfer.time for transfers in self.transfers for transfer in transfers]
        if all(time.is_discrete and time.high for time in times):
            divisor = common_step(np.concatenate([time.atoms for time in times]), 0)
            if divisor and divisor >= coarsest / 2:
                return divisor if self.step else divisor / math.ceil(divisor / coarsest - 1e-9)
            # Windows are often a multiple of the longest time, which must then not be rounded.
            service = max(service, *(time.high for time in times))
        return service / math.ceil(service / coarsest)

    def _in_ticks(self, tick: float) -> list[_TickedTransfer]:
        """A time between two numbers of ticks is shared among them so that its mean stays."""
        ticked = []
        for position, transfers in enumerate(self.transfers):
            for share, time, position_after in transfers:
                for value, weight in zip(*quadrature_points(time), strict=True):
                    exact_ticks = max(value / tick, 1.0)
                    whole = math.floor(exact_ticks + _ROUNDING)
                    fraction = max(exact_ticks - whole, 0.0)
                    for ticks, part in ((whole, 1 - fraction), (whole + 1, fraction)):
                        if share * part > _ROUNDING:
                            ticked.append(_TickedTransfer(position, position_after, ticks, share * weight * part))
        return ticked

    def _follow_cycle(self, grid: AgeGrid, start: Array, departure: Array, tick: float) -> _Cycle:
        has_unit = grid.nodes >= 0
        transfers = self._in_ticks(tick)
        durations = {1} | {transfer.ticks for transfer in transfers}
        ageing = {ticks: grid.after_time(ticks * tick) for ticks in durations}
        serving = {ticks: departure[has_unit] @ matrix for ticks, matrix in ageing.items()}
        # For each tick at which the server can become free: the weights by position, row of `start` and age.
        last_tick = math.floor(self.last_start / tick + _ROUNDING)
        late = on_grid(self.late_start, 0.0, tick, min(steps_to(self.late_start.high, tick), last_tick + 1))
        free_at = {
            now: chance * self.positions[:, None, None] * (start @ grid.after_time(now * tick) if now else start)
            for now, chance in enumerate(late)
            if chance > _ROUNDING
        }
        chosen = np.zeros((len(self.transfers), grid.nodes.size))
        for now in range(last_tick + 1):
            if now not in free_at:
                continue
            state = free_at.pop(now)
            ready = state[:, :, has_unit]
            chosen[:, has_unit] += ready.sum(axis=1)
            free_at[now + 1] = free_at.get(now + 1, 0) + state[:, :, ~has_unit] @ ageing[1][~has_unit]
            for before, after, ticks, chance in transfers:
                later = free_at.setdefault(now + ticks, np.zeros(state.shape))
                later[after] += chance * ready[before] @ serving[ticks]
        at_opening = [state.sum(axis=0) @ grid.after_time(self.cycle - now * tick) for now, state in free_at.items()]
        # The tick at which an idle server is next looked at may lie beyond the window, but is no overrun.
        overruns = [max(now * tick - self.length, 0.0) if now > last_tick + 1 else 0.0 for now in free_at]
        weights = np.array([max(float(state.sum()), 0.0) for state in free_at.values()])
        return _Cycle(np.sum(at_opening, axis=0), chosen, discrete(overruns, weights / weights.sum()))
