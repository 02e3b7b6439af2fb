"""The time that units lose because a machine that was blocked lets the next one starve later.

Take one join of `aggregation`, with the names of `saturated_line`. Let Y be the wait before the upstream group, and
Z = Y + G(X) the backlog of both. While Y > 0, Z moves as the wait for one machine with the time ξ, whose mean is m.
With unlimited room the same holds up to the limit L. Beyond it, by an overflow O, the downstream group starves less
than it really would, and Z grows by a *deficit* d(O) less for each unit.

Square the recursion for Z in both systems, take means, and subtract. With the slack s = mean interarrival time − m,

    s ΔY = E[d (Z + r − d / 2); O > 0] + ΔVar / 2.

ΔY is the lost time, r the mean remainder of an interarrival time as Z sees it, and ΔVar what the limit changes in the
variance of ξ. The distribution of O is known from the wait with unlimited room. The deficits lengthen each overflow by
the factor κ = 1 + E[d | O > 0] / s, and during it the level spreads down from L towards its distribution in saturation,
which gives ΔVar. So the result is 0 if nothing overflows, and tends to the wait for ξ at full load.

The lost time holds up the machines that set the group's pace. The share 1 / κ of it falls into the overflows that there
are anyway, and the rest into new episodes with the tail of the joined group's queue.

The formula is Sojourn's own. It takes Y and O as independent, and the times that successive units bring too. A
factor makes up for that before a branch and before a merge. The former is fitted to 175 simulated random layouts.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.backup.aggregation import Aggregation, Join
from sojourn.engine.decomposition.backup.episodes import (
    Traffic,
    idle_time,
    rare_delay,
    spacing_in_overflow,
    tail_length,
    without_filling,
)
from sojourn.engine.decomposition.backup.groups import Group
from sojourn.engine.decomposition.backup.layout import Exit, Lane, Machine
from sojourn.engine.decomposition.backup.merging import waits_by_input
from sojourn.engine.decomposition.backup.saturated_line import SaturatedLine, tilted_mean
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.coarse import gather, plus, resized
from sojourn.engine.distributions.core import Distribution

_NO_CHANCE = 1e-6
_ROUNDED_UP = 1.01
"""Keeps the last unit of a batch, which waits just the unloading time, from counting as overflow by rounding."""
_MOST_SCV = 3.0
"""Of the interarrival time, in the remainder r. Larger batches are already part of Y."""
_INTO_BRANCH = 1.25
"""The bursts that fill a branch also queue before the split, so Y is longer while O > 0."""
_MOST_PROLONGING = 2.0
"""As a multiple of the overflow."""
_NEGLIGIBLE_UNITS = 1e-5
"""Of a lost time, times its flow."""
_OVERFLOW_GRID = np.array([0.0, 0.15, 0.5, 1.2, 3.0])
"""In mean overflows: where the variance of ξ is computed."""


@dataclass
class AddedHold:
    """What lost time adds to the wait for room at one exit."""

    prolonging: float = 0.0
    """The mean by which the overflows last longer."""
    episodes: Distribution = ZERO
    length: float = 0.0
    """Of the longest episodes."""

    def split(self, overflow: float) -> tuple[float, Distribution]:
        """By what share overflows with that mean last longer, and the new episodes.

        A machine far from the lane that fills may hardly ever meet an overflow of its own to prolong.
        """
        kept = min(self.prolonging, _MOST_PROLONGING * overflow)
        episodes = plus(self.episodes, rare_delay(self.prolonging - kept, self.length))
        return kept / overflow if kept else 0.0, episodes


@dataclass(frozen=True)
class _Overflow:
    """The level that the upstream group finds when it starts a unit, if room is unlimited."""

    chance: float
    """That it is above the limit."""
    amount: Distribution
    """By how much, if so."""
    level_otherwise: float


class LostTime:
    """`holds` has the result by exit."""

    def __init__(self, aggregation: Aggregation, traffic: Traffic) -> None:
        self._aggregation = aggregation
        self._traffic = traffic
        self.holds: dict[Exit, AddedHold] = defaultdict(AddedHold)
        self._backlogs = {
            group: without_filling(traffic.wait(machine), machine)
            for machine, group in aggregation.single_groups.items()
        }
        """By group, the wait for its equivalent machine."""
        for join in aggregation.joins:
            self._backlogs[join.joined] = self._solve(join)

    def _backlog_of(self, group: Group) -> Distribution:
        if group.part_of is None:
            return self._backlogs[group]
        (lane,) = group.weights
        assert isinstance(lane, Lane)
        whole = self._backlogs[group.part_of]
        behind_merge = resized(whole, whole.mean - self._traffic.wait(group.entry).mean)
        return waits_by_input(self._traffic.waits, behind_merge, group.part_of, None)[lane]

    def _solve(self, join: Join) -> Distribution:
        """Charges the join's lost time to exits, and returns the backlog of the joined group."""
        before, behind = self._backlog_of(join.upstream), self._backlog_of(join.downstream)
        if not behind.mean:
            return before
        line, joined = join.line, join.joined
        levels = self._levels(join, behind)
        ahead = np.maximum(line.value(levels.atoms) - max(line.value_within_reach, 0.0), 0.0)
        backlog = plus(before, gather(ahead, levels.weights))

        scv = min(self._traffic.dispersion(joined.entry, 1 / joined.flow), _MOST_SCV)
        busy_share = join.upstream.load if before.mean else 0.0
        overflow = _overflow(line, levels, idle_time(1 / joined.flow - join.upstream.time.mean, busy_share, scv))
        if overflow is None:
            return backlog
        lost, lengthening = _lost_time(join, overflow, before.mean, scv)
        lost *= _dependence_factor(join)
        if lost * joined.flow < _NEGLIGIBLE_UNITS:
            return backlog
        relaxation_time = 1 / joined.flow / (1 - joined.load) ** 2
        length = tail_length(joined.time, joined.flow, self._traffic.dispersion(joined.entry, relaxation_time))
        for exit, share in self._shares_by_exit(join).items():
            if share * lost * joined.flow < _NEGLIGIBLE_UNITS:
                continue
            hold = self.holds[exit]
            hold.prolonging += share * lost / lengthening
            hold.episodes = plus(hold.episodes, rare_delay(share * lost * (1 - 1 / lengthening), length))
            hold.length = max(hold.length, length)
        return plus(backlog, rare_delay(lost, length))

    def _levels(self, join: Join, wait: Distribution) -> Distribution:
        """The waits as levels of the saturated line, which is full where the lane is."""
        downstream, limit = join.downstream, join.line.limit
        stream = self._traffic.streams[join.exits[0].lane]

        def served(decay: float, _: float) -> float:
            return tilted_mean(downstream.time, decay)

        threshold = 0.0
        if join.places > 0:
            spacing = spacing_in_overflow(wait, stream, downstream.flow, join.places, join.travel_time, served)
            threshold = max(join.places * spacing - join.travel_time, 0.0)
        # A unit that waits for its turn to leave a batch server does not overflow: that time is in the server's.
        threshold += join.exits[0].machine.unloading_time * _ROUNDED_UP
        within = wait.atoms * (limit / threshold if threshold else 0.0)
        return Distribution(np.where(wait.atoms > threshold, limit + wait.atoms - threshold, within), wait.weights)

    def _shares_by_exit(self, join: Join) -> dict[Exit, float]:
        """A machine on the way to the join gets the share for which it sets the pace. The join's exits get the rest."""
        target = join.downstream.entry
        downstream = self._aggregation.layout.downstream
        shares = {}
        for part, weight in join.upstream.weights.items():
            outputs = part.outputs if isinstance(part, Machine) else []
            ways = [exit for exit in outputs if target in downstream[exit.lane.machine]]
            if ways:
                shares[max(ways, key=lambda exit: exit.flow)] = weight * (1 - join.line.downstream_weight)
        rest = 1 - sum(shares.values())
        return shares | {exit: shares.get(exit, 0.0) + rest for exit in join.exits}


def _dependence_factor(join: Join) -> float:
    if whole := join.downstream.part_of:
        # The other inputs of a merge fill up too, so a minor input's turns vary far less than independent draws.
        return min(2 * join.downstream.flow / whole.flow, 1.0)
    # A branch that gets nearly all units is like a line.
    other_share = max(1 - join.downstream.flow / join.upstream.flow, 0.0)
    return 1 + (_INTO_BRANCH - 1) * min(2 * other_share, 1.0)


def _overflow(line: SaturatedLine, levels: Distribution, idle: Distribution) -> _Overflow | None:
    """The level sinks while the upstream group waits for its next unit."""
    found = np.subtract.outer(levels.atoms, idle.atoms)
    weights = np.outer(levels.weights, idle.weights)
    is_over = found > line.limit + 1e-9 * line.mean
    chance = float(weights[is_over].sum())
    if chance < _NO_CHANCE:
        return None
    level_otherwise = float(weights[~is_over] @ np.maximum(found[~is_over], 0.0)) / max(1 - chance, _NO_CHANCE)
    return _Overflow(chance, gather(found[is_over] - line.limit, weights[is_over]), level_otherwise)


def _lost_time(join: Join, overflow: _Overflow, wait_before: float, arrival_scv: float) -> tuple[float, float]:
    """ΔY and κ."""
    line, amount = join.line, overflow.amount
    interarrival = 1 / join.joined.flow
    slack = interarrival - line.mean
    values_before = line.top_value + amount.atoms
    values_after = line.value(np.add.outer(line.limit + amount.atoms, line.change.atoms)) @ line.change.weights
    deficits = np.maximum(line.blocking - (values_after - values_before), 0.0)
    lengthening = 1 + float(amount.weights @ deficits) / slack

    remainder = (slack + arrival_scv * (interarrival + line.mean)) / 2
    backlogs = wait_before + values_before - line.value_within_reach
    drift_term = overflow.chance * float(amount.weights @ (deficits * (backlogs + remainder - deficits / 2)))
    variance_term = _change_of_variance(join, overflow, lengthening) / 2
    return max((drift_term + variance_term) / slack, 0.0), lengthening


def _change_of_variance(join: Join, overflow: _Overflow, lengthening: float) -> float:
    """ΔVar. With unlimited room the level is L + O during an overflow; in truth it is L, or on its way down."""
    line, amount, chance = join.line, overflow.amount, overflow.chance
    grid = amount.mean * _OVERFLOW_GRID
    variances = line.variances_at(np.append(line.limit + grid, overflow.level_otherwise))
    at_limit, otherwise, saturated = variances[0], variances[-1], join.joined.time.variance
    above_limit = float(amount.weights @ np.interp(amount.atoms, grid, variances[:-1]))

    depth_reached = (lengthening - 1) * amount.mean
    depth_in_saturation = line.limit - line.mean_level
    spread = depth_reached / (depth_reached + depth_in_saturation) if depth_in_saturation > 0 else 1.0
    added_chance = chance * lengthening / (1 - chance + chance * lengthening) - chance
    in_old_overflows = at_limit + spread * (saturated - at_limit) - above_limit
    return float(chance * in_old_overflows + added_chance * spread * (saturated - otherwise))
