"""A branch that yields, at a priority merge, to the flow that it was split from.

Usually a branch runs empty while the merge and what follows it set the pace, and its free places are room for the time
when it is slow itself. A branch that yields fills up instead, until it blocks the split. Only then does the main lane
run empty and let it pass. So its machine can get ahead of the merge by just the n units that it can finish in one such
round, which is one more than the places behind it. A random walk of n steps gets about √n far. In units of the branch,
which has the share p of the flow, that leaves the room

    r = a √n + b p n + c × (places between the merge and what sets the pace) + d.

The second term is the work that the branch's finished units are for the merge. The room r takes the place of the usual
one for the share q = 1 − (1 − w)^e of the time, where w is the share for which the merge's side sets the pace of the
rest. The two are mixed by what a balanced line loses, which is in proportion to 1 / (places + 2).

The model is Sojourn's own. Its five constants are fitted to simulated capacities of 37 random bypasses.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from sojourn.engine.decomposition.backup.groups import Distance, Group
from sojourn.engine.decomposition.backup.layout import Exit, Lane, Layout, Machine

_BY_CHANCE = 0.8
"""a."""
_BY_FINISHED_UNITS = 1.2
"""b."""
_BEHIND_MERGE = 2.0
"""c."""
_LEAST_ROOM = 0.25
"""d."""
_POWER = 0.6
"""e."""


@dataclass(frozen=True)
class YieldingBranch:
    last: Exit
    """Into the merge."""
    share: float
    """p."""

    @property
    def merge(self) -> Machine:
        return self.last.lane.machine

    def share_of_time(self, rest: Group, layout: Layout) -> float:
        """q. `rest` is the group with the split and the merge."""
        merges_side = layout.downstream[self.merge]
        weight = 0.0
        for part, part_weight in rest.weights.items():
            if (part.machine if isinstance(part, Lane) else part) in merges_side:
                weight += part_weight
        return float(1 - max(1 - weight, 0.0) ** _POWER)

    def usable_places(self, places: float, rest: Group, branch: Group, share_of_time: float) -> float:
        """Of the `places` between the two groups."""
        to_merge = branch.distances.get(self.last.machine, Distance()) + Distance.through_lane(self.last.lane)
        finished = to_merge.room * branch.flow + 1
        behind_merge = rest.distances.get(self.merge, Distance()).room * branch.flow
        room = _BY_CHANCE * math.sqrt(finished) + _BY_FINISHED_UNITS * self.share * finished
        room = min(room + _BEHIND_MERGE * behind_merge + _LEAST_ROOM, places)
        return 1 / ((1 - share_of_time) / (places + 2) + share_of_time / (room + 2)) - 2


def find_yielding_branches(layout: Layout, dominators: Mapping[Machine, Machine | None]) -> dict[Exit, YieldingBranch]:
    """By their exit from the split. Only those count that yield to more than their own flow."""
    branches = {}
    for merge, split in dominators.items():
        ranks = _priority_ranks(merge)
        if split is None or len(ranks) < 2:
            continue
        for first in split.outputs:
            ends = [exit for exit in ranks if exit.machine in layout.downstream[first.lane.machine]]
            if not ends:
                continue
            last = min(ends, key=ranks.__getitem__)
            flow_ahead = sum(exit.flow for exit, rank in ranks.items() if rank < ranks[last])
            if flow_ahead > last.flow * (1 + 1e-6):
                branches[first] = YieldingBranch(last, first.flow / split.flow)
    return branches


def _priority_ranks(merge: Machine) -> dict[Exit, int]:
    """Of the exits into a machine, if it takes them by priority."""
    ranks = {}
    for lane in merge.inputs:
        for exit in lane.feeders:
            choice = lane.choice if len(merge.inputs) > 1 else exit.choice
            if choice and choice.rule == "priority":
                ranks[exit] = choice.rank
    return ranks
