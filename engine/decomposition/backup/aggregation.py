"""Joins the machines of a region, two groups at a time, into equivalent machines. That gives its capacity.

A *segment* is all that lies behind one head: a machine with an unlimited queue, or a merge of independent flows. Within
a segment all flows are fixed shares of one. Its machines start as groups of one. The two groups with the least slack
between them are solved as a `saturated_line` and replaced by its equivalent machine, and so on until one is left.

- A group remembers which machines set its pace. The lanes between those and its ends count as room for later joins.
- Behind a split, a unit brings the branch's time only if it goes there, so all branches can hold up the split.
- Where branches meet again, the merge is joined by the tightest way. The others end there without effect, unless
  they are `yielding`.
- Segments are joined from the last to the first. To each one before it, a merge is a machine that serves others between
  its units.

Aggregating a line pair by pair is a standard idea. The equivalent machine and these rules are Sojourn's own.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx

from sojourn.engine.decomposition.backup.groups import (
    Distance,
    Group,
    distances_within,
    places_of_servers,
    room_of_batches,
    share_of_merge,
    steps_between,
)
from sojourn.engine.decomposition.backup.layout import Exit, Layout, Machine
from sojourn.engine.decomposition.backup.saturated_line import SaturatedLine, tendency, work_limit
from sojourn.engine.decomposition.backup.yielding import find_yielding_branches
from sojourn.engine.decomposition.blocking.two_machine_line import FULL_LOAD
from sojourn.engine.distributions.coarse import gather

_NEGLIGIBLE_WEIGHT = 1e-3


class Yielding(NamedTuple):
    merge: Machine
    share_of_time: float


@dataclass(frozen=True, eq=False)
class Join:
    upstream: Group
    downstream: Group
    joined: Group
    exits: list[Exit]
    """From the one into the other, the narrowest first."""
    line: SaturatedLine
    places: float
    """For how many units of the downstream group there is room between the two."""
    travel_time: float
    yielding: Yielding | None
    """If the downstream group is a branch that yields to the upstream one."""


class Aggregation:
    """`joins` are in the order in which they were made, and `segments` has the whole group behind each head.

    The other flows into a merge are taken `growth` times. Segments that cannot become the busiest by that are then
    copied from `earlier`, and so are the joins that it does not touch.
    """

    def __init__(self, layout: Layout, growth: float = 1.0, earlier: Aggregation | None = None) -> None:
        self.layout = layout
        self._growth = growth
        self._ranks = {machine: rank for rank, machine in enumerate(layout.machines)}
        self.single_groups: dict[Machine, Group] = (
            earlier.single_groups if earlier else {machine: Group.of(machine) for machine in layout.machines}
        )
        self._groups = dict(self.single_groups)
        self.dominators: dict[Machine, Machine | None] = (
            earlier.dominators if earlier else _immediate_dominators(layout)
        )
        self._yielding_branches = find_yielding_branches(layout, self.dominators)
        self._earlier_joins = {(join.upstream, join.downstream): join for join in earlier.joins} if earlier else {}
        self._heads: dict[Machine, Machine] = {}
        members: dict[Machine, list[Machine]] = defaultdict(list)
        for machine in layout.machines:
            dominator = self.dominators[machine]
            self._heads[machine] = self._heads[dominator] if dominator else machine
            members[self._heads[machine]].append(machine)

        self.joins: list[Join] = []
        self.segments: dict[Machine, Group] = {}
        for head, machines in reversed(members.items()):
            if earlier and not self._can_become_busiest(head, machines, earlier):
                self.segments[head] = earlier.segments[head]
            else:
                self._join_segment(head, machines)
                self.segments[head] = self._groups[head]
        self.join_at: dict[Exit, Join] = {exit: join for join in self.joins for exit in join.exits}

    def with_growth(self, growth: float) -> Aggregation:
        return Aggregation(self.layout, growth, self)

    @property
    def has_shared_merges(self) -> bool:
        return any(join.downstream.part_of for join in self.joins)

    @property
    def busiest(self) -> Group:
        return max(self.segments.values(), key=lambda group: group.load)

    @property
    def is_overloaded(self) -> bool:
        return any(group.load > FULL_LOAD for group in self.segments.values())

    def group_from(self, machine: Machine) -> Group:
        """The largest group that begins with the machine."""
        if machine in self.segments:
            return self.segments[machine]
        exits = (exit for lane in machine.inputs for exit in lane.feeders if exit in self.join_at)
        return self.join_at[next(exits)].downstream

    def _can_become_busiest(self, head: Machine, members: list[Machine], earlier: Aggregation) -> bool:
        """A segment's load grows by no more than that of its shares of merges."""
        joins = {earlier.join_at.get(exit) for machine in members for exit in machine.outputs}
        added_load = 0.0
        for join in joins:
            if join and join.downstream.part_of:
                grown = share_of_merge(self.segments[join.downstream.entry], join.exits, self._growth)
                added_load += grown.load - join.downstream.load
        return added_load > 0 and earlier.segments[head].load + added_load > earlier.busiest.load

    def _join_segment(self, head: Machine, members: list[Machine]) -> None:
        """The narrowest gap goes first, since what happens across it is over before a wider one feels it."""
        gaps = {exit: self._gap(exit) for machine in members for exit in machine.outputs}
        while gaps:
            by_gap = sorted(gaps, key=gaps.__getitem__)
            in_turn = sorted(by_gap, key=self._waits_for_merge)
            narrowest = next(exit for exit in in_turn if self._is_ready(exit, head, gaps))
            upstream = self._groups[narrowest.machine]
            target = narrowest.lane.machine
            into_target = [exit for exit in by_gap if exit.lane.machine is target]
            exits = [exit for exit in into_target if self._groups[exit.machine] is upstream]
            downstream = self._groups[target]
            if self._heads[target] is not head:
                downstream = share_of_merge(self.segments[target], exits, self._growth)
            join = self._earlier_joins.get((upstream, downstream)) or self._join(upstream, exits, downstream)
            self.joins.append(join)
            self._groups |= dict.fromkeys(join.joined.distances, join.joined)
            for exit in into_target:
                del gaps[exit]
            for exit in gaps:
                if join.joined in (self._groups[exit.machine], self._groups[exit.lane.machine]):
                    gaps[exit] = self._gap(exit)

    def _is_ready(self, exit: Exit, head: Machine, pending: dict[Exit, float]) -> bool:
        """A machine joins a group through which all its units come. Its other lanes are then left out."""
        group = self._groups[exit.machine]
        target = exit.lane.machine
        if self._heads[target] is head:
            return self.dominators[target] in group.distances
        feeders = [other for lane in target.inputs for other in lane.feeders if other in pending]
        return all(self._groups[other.machine] is group for other in feeders)

    def _waits_for_merge(self, exit: Exit) -> bool:
        """A branch that yields is joined as a whole, and after its merge."""
        branch = self._yielding_branches.get(exit)
        if branch is None:
            return False
        is_whole = self._groups[branch.last.machine] is self._groups[exit.lane.machine]
        return not is_whole or self._groups[branch.merge] is not self._groups[exit.machine]

    def _distance_across(self, exit: Exit, upstream: Group, downstream: Group) -> Distance:
        lane = exit.lane
        return upstream.distances[exit.machine] + Distance.through_lane(lane) + downstream.distances[lane.machine]

    def _gap(self, exit: Exit) -> float:
        distance = self._distance_across(exit, self._groups[exit.machine], self._groups[exit.lane.machine])
        if branch := self._yielding_branches.get(exit):
            distance += Distance.through_lane(branch.last.lane)
        return distance.slack

    def _join(self, upstream: Group, exits: list[Exit], downstream: Group) -> Join:
        exit = exits[0]
        share = min(downstream.flow / upstream.flow, 1.0)
        steps = steps_between(upstream, exits, downstream, self._ranks)
        change = gather(steps.changes, steps.weights)
        decay = tendency(change)
        distance = self._distance_across(exit, upstream, downstream)
        # Behind a split, the units that go other ways pass while the lane is full, until the next one for it comes.
        places = distance.room * downstream.flow + (1 - share)
        further_places, feeder_places = places_of_servers(upstream, downstream, places)
        yielding = None
        if branch := self._yielding_branches.get(exit):
            yielding = Yielding(branch.merge, branch.share_of_time(upstream, self.layout))
            further_places += branch.usable_places(places, upstream, downstream, yielding.share_of_time) - places
        least_work = upstream.time.low / share if decay == math.inf else 0.0
        limit = work_limit(downstream.time, decay, places + further_places, distance.latency, least_work)
        line = SaturatedLine(steps, change, decay, limit + room_of_batches(upstream, downstream, change.std))

        weight = line.downstream_weight
        weights = {part: old * (1 - weight) for part, old in upstream.weights.items()}
        weights |= {part: old * weight for part, old in downstream.weights.items()}
        weights = {part: weight for part, weight in weights.items() if weight > _NEGLIGIBLE_WEIGHT}
        distances = self._distances_after(upstream, exit, downstream, line)
        joined = Group(upstream.entry, upstream.flow, line.equivalent_time(), weights, distances)
        return Join(upstream, downstream, joined, exits, line, places + feeder_places, distance.latency, yielding)

    def _distances_after(
        self, upstream: Group, exit: Exit, downstream: Group, line: SaturatedLine
    ) -> dict[Machine, Distance]:
        lane = exit.lane
        sides = [(upstream, exit.machine, downstream.distances[lane.machine], line.share_of_room_upstream)]
        if downstream.part_of is None:
            sides.append((downstream, lane.machine, upstream.distances[exit.machine], line.share_of_room_downstream))
        distances: dict[Machine, Distance] = {}
        for group, end, beyond, share in sides:
            distances |= group.distances
            if share < _NEGLIGIBLE_WEIGHT:
                continue
            to_other_side = Distance.through_lane(lane) + beyond
            for machine, to_end in distances_within(group, end).items():
                distances[machine] = group.distances[machine].towards(to_end + to_other_side, share)
        return distances


def _immediate_dominators(layout: Layout) -> dict[Machine, Machine | None]:
    """For each machine, the nearest one that all its units have passed since their last unlimited queue."""
    graph: nx.DiGraph[Machine | str] = nx.DiGraph()
    graph.add_node("outside")
    graph.add_edges_from(layout.graph.edges)
    graph.add_edges_from(("outside", lane.machine) for lane in layout.lanes if not lane.feeders)
    dominators = nx.immediate_dominators(graph, "outside")
    return {
        machine: found if isinstance(found := dominators[machine], Machine) else None for machine in layout.machines
    }
