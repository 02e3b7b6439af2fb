"""Moves the part of each wait that does not fit into its lane upstream. No time is added or taken away.

Let V be a unit's wait for a machine if the lane before it were unlimited, and t the wait at which the lane is full
(`episodes.spacing_in_overflow`). Then the unit enters the lane later by the *hold*

    H = max(V − t, 0) + lost time.

Had its feeder been idle for I before the next unit, that one now starts later by the *delay* max(H − I, 0), which adds
to V at the feeder. The rest of the hold, min(H, I), is time for which the feeder is blocked.

A machine with several exits is delayed by each of them, and so are the units for the others. Where branches meet again,
a queue behind that point holds them all at once: it counts once, and delays no unit that would not wait in it anyway.

The recursion is exact for a line with constant times. Taking H and I as independent is Sojourn's own approximation.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from sojourn.engine.decomposition.backup.aggregation import Aggregation
from sojourn.engine.decomposition.backup.catching_up import Pauses, largest, with_slow_catching_up
from sojourn.engine.decomposition.backup.episodes import (
    Traffic,
    episode_length,
    idle_time,
    memory_of,
    rare_delay,
    spacing_in_overflow,
    without_filling,
)
from sojourn.engine.decomposition.backup.layout import Exit, Lane, Machine
from sojourn.engine.decomposition.backup.lost_time import LostTime
from sojourn.engine.decomposition.backup.merging import is_first_come, rule_factors, waits_by_input
from sojourn.engine.decomposition.backup.saturated_line import tilted_mean
from sojourn.engine.distributions.build import ZERO, constant
from sojourn.engine.distributions.coarse import either, plus, resized, surplus
from sojourn.engine.distributions.core import Distribution

_NEGLIGIBLE_UNITS = 1e-7
"""Of a hold, times its flow."""


@dataclass(frozen=True)
class Holding:
    """How one machine is held up."""

    holds: Mapping[Exit, Distribution]
    delays: Mapping[Exit, Distribution]
    """That each exit alone causes."""
    common_delay: Distribution
    """From behind where the `rejoining` exits meet again."""
    rejoining: frozenset[Exit]
    delay: Distribution
    """In all."""
    blocked_by: Mapping[Exit, float]
    blocked: float
    """The mean number of blocked units, in all."""
    pauses: tuple[Pauses, ...] = ()
    """The parts of `delay` that single branches cause."""

    def delay_by_others(self, exit: Exit | None) -> Distribution:
        """For the units that take an exit. `None` stands for all ways that cannot block."""
        delays = [delay for other, delay in self.delays.items() if other is not exit]
        return reduce(plus, delays, ZERO if exit in self.rejoining else self.common_delay)


@dataclass(frozen=True)
class Queue:
    """The queue for one input of a machine."""

    wait: Distribution
    """V."""
    spacing: float
    """Between its units while its lane overflows."""
    overflow: Distribution
    pauses: tuple[Pauses, ...] = ()
    """The parts of `overflow` that single branches cause."""


_NOT_HELD = Holding({}, {}, ZERO, frozenset(), ZERO, {}, 0.0)


class Spillback:
    """`holdings` has the result by machine, and `queues` by lane."""

    def __init__(self, aggregation: Aggregation, traffic: Traffic) -> None:
        self.aggregation = aggregation
        self.traffic = traffic
        self.added_holds = LostTime(aggregation, traffic).holds
        self._downstream = aggregation.layout.downstream
        self._solved: dict[tuple[Machine, frozenset[Machine]], tuple[Holding, dict[Lane, Queue]]] = {}
        self.holdings: dict[Machine, Holding] = {}
        self.queues: dict[Lane, Queue] = {}
        for machine in reversed(aggregation.layout.machines):
            self.holdings[machine], queues = self._solve(machine, frozenset())
            self.queues |= queues

    def _solve(self, machine: Machine, ignored: frozenset[Machine]) -> tuple[Holding, dict[Lane, Queue]]:
        """As if the `ignored` machines never held up anything."""
        ignored &= self._downstream[machine]
        if (machine, ignored) not in self._solved:
            holding = self._holding(machine, ignored) if machine.outputs else _NOT_HELD
            group, split = self.aggregation.group_from(machine), self.aggregation.dominators[machine]
            waits = waits_by_input(self.traffic.waits, holding.delay, group, split)
            queues = {lane: self._queue(lane, wait, holding) for lane, wait in waits.items()}
            self._solved[machine, ignored] = holding, queues
        return self._solved[machine, ignored]

    def _queue(self, lane: Lane, wait: Distribution, holding: Holding) -> Queue:
        backlog = without_filling(wait, lane.machine)
        if not lane.feeders or not backlog.mean:
            return Queue(wait, 1 / lane.flow, ZERO)
        served = partial(self._service_spacing, lane, holding)
        stream = self.traffic.streams[lane]
        spacing = spacing_in_overflow(backlog, stream, lane.flow, lane.places, lane.travel_time, served)
        threshold = max(lane.places * spacing - lane.travel_time, 0.0)
        overflow = surplus(backlog, constant(threshold)) if threshold else backlog
        return Queue(wait, spacing, overflow, tuple(part.through_lane(threshold) for part in holding.pauses))

    def _service_spacing(self, lane: Lane, holding: Holding, decay: float, wait: float) -> float:
        """The machine's own time, or the spacing at the exit that holds it up, as far as that is why waits are long.

        A share p of units with the spacing u has the spacing u', where exp(θ u) = 1 − p + p exp(θ u').
        """
        machine = lane.machine
        if not is_first_come(machine):
            return math.inf
        spacing = tilted_mean(machine.time, decay)
        from_behind = float(holding.delay.excess(wait))
        if from_behind > 0:
            exit = max(holding.holds, key=lambda exit: exit.flow * holding.holds[exit].mean)
            at_exit = self.queues[exit.lane].spacing * exit.lane.flow / exit.flow
            share = exit.flow / machine.flow
            when_held = at_exit + math.log(share + (1 - share) * math.exp(-decay * at_exit)) / decay
            weight = from_behind / (from_behind + float(self.traffic.waits[lane].excess(wait)))
            spacing += weight * max(when_held - spacing, 0.0)
        share = lane.flow / machine.flow
        return spacing + math.log((1 - (1 - share) * math.exp(-decay * spacing)) / share) / decay

    def _hold(self, exit: Exit, ignored: frozenset[Machine]) -> Distribution:
        lane = exit.lane
        if lane.machine in ignored:
            return ZERO
        _, queues = self._solve(lane.machine, ignored)
        hold = queues[lane].overflow.affine(self.feeder_factor(exit))
        longer_by, episodes = self.added_holds[exit].split(hold.mean)
        hold = with_slow_catching_up(hold.affine(1 + longer_by), queues[lane].pauses, 1 - exit.machine.load)
        return plus(hold, episodes)

    def lost_time_at(self, exit: Exit) -> Distribution:
        overflow = self.queues[exit.lane].overflow
        longer_by, episodes = self.added_holds[exit].split(overflow.mean)
        if not longer_by:
            return episodes
        return plus(episodes, rare_delay(longer_by * overflow.mean, episode_length(overflow) * (1 + longer_by)))

    def feeder_factor(self, exit: Exit) -> float:
        """Feeders that merge into one lane share its overflow by their rule."""
        feeders = exit.lane.feeders
        if len(feeders) == 1:
            return 1.0
        flows = np.array([feeder.flow for feeder in feeders])
        group = self.aggregation.group_from(exit.lane.machine)
        load = group.load * exit.lane.flow / exit.lane.machine.flow
        factors = rule_factors(flows, [feeder.choice for feeder in feeders], load, group.time.scv)
        return float(factors[feeders.index(exit)])

    def _holding(self, machine: Machine, ignored: frozenset[Machine]) -> Holding:
        behind = {exit: self._downstream[exit.lane.machine] - ignored for exit in machine.outputs}
        common = _in_several(behind)
        holds = {exit: self._hold(exit, ignored) for exit in machine.outputs}
        own_holds = {exit: self._hold(exit, ignored | common) for exit in machine.outputs} if common else holds
        delays = {exit: self._delay(machine, exit.flow, hold) for exit, hold in own_holds.items()}
        blocked_by = {exit: exit.flow * (hold.mean - delays[exit].mean) for exit, hold in own_holds.items()}

        rejoining = [exit for exit in machine.outputs if behind[exit] & common]
        flow = sum(exit.flow for exit in rejoining)
        common_hold = either(
            (exit.flow, resized(holds[exit], holds[exit].mean - own_holds[exit].mean)) for exit in rejoining
        )
        common_delay = self._delay(machine, flow, common_hold)
        blocked = sum(blocked_by.values()) + flow * (common_hold.mean - common_delay.mean)
        delay = reduce(plus, delays.values(), common_delay)
        pauses = largest(part for exit, hold in own_holds.items() for part in self._pauses(exit, hold, delays[exit]))
        return Holding(holds, delays, common_delay, frozenset(rejoining), delay, blocked_by, blocked, pauses)

    def _pauses(self, exit: Exit, hold: Distribution, delay: Distribution) -> list[Pauses]:
        """The parts of an exit's delay. If it is a branch, all that is not from further branches is its own."""
        if not delay.mean:
            return []
        machine = exit.machine
        from_behind = self.queues[exit.lane].pauses
        kept_share = delay.mean / max(hold.mean, sum(part.mean for part in from_behind))
        parts = [part.through_machine(1 - machine.load, kept_share) for part in from_behind]
        own = delay.mean - sum(part.mean for part in parts)
        if exit.flow < machine.flow * (1 - 1e-9):
            parts.append(Pauses(own, exit.flow, episode_length(hold), 1 - machine.load))
        return parts

    def _delay(self, machine: Machine, flow: float, hold: Distribution) -> Distribution:
        """max(H − I, 0), where I is all the idle time between two units of that flow."""
        if hold.mean * flow < _NEGLIGIBLE_UNITS:
            return ZERO
        share = min(flow / machine.flow, 1.0)
        waiting = machine.load if machine.wait_when_idle else float(self.traffic.wait(machine).survival(0.0))
        never_idle = share * waiting / (1 - (1 - share) * waiting)
        scv = self.traffic.dispersion(machine, memory_of(episode_length(hold), 1 / flow))
        mean_idle = machine.servers * machine.batch * (1 - machine.load) / flow
        return surplus(hold, idle_time(mean_idle, never_idle, share * scv / machine.servers + 1 - share))


def _in_several(machines: Mapping[Exit, frozenset[Machine]]) -> frozenset[Machine]:
    seen: frozenset[Machine] = frozenset()
    several: frozenset[Machine] = frozenset()
    for some in machines.values():
        several |= seen & some
        seen |= some
    return several
