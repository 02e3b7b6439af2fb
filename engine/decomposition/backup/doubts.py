"""Where the back-up method knows that it is weak. The limits were chosen on random layouts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sojourn.engine.decomposition.backup.aggregation import Aggregation
from sojourn.engine.decomposition.backup.capacity import Headroom
from sojourn.engine.decomposition.backup.layout import Layout, Machine
from sojourn.engine.decomposition.backup.merging import is_first_come
from sojourn.engine.decomposition.backup.unlimited import Passage
from sojourn.engine.distributions.counts import moment
from sojourn.engine.messages import Message

_MOST_USED_SHARE = 0.9
"""Of the capacity. Beyond it, an error of 1 % in the capacity is one of over 10 % in the waits."""
_CAPACITY_LOST_TO_BACK_UP = 0.05
"""Where back-up takes less of the capacity, that is known well enough at any load."""
_MOST_ADDED_SHARE = 0.4
"""Of all units in the region, those that are there because of back-up."""
_MOST_ADDED_PER_HEADROOM = 2.3
"""That share over the unused share of the capacity. An error in the capacity counts in proportion to this."""
_USED_SHARE_FOR_PRIORITY = 0.85
_NOTABLE_YIELDING = 0.05
"""The share of the time that a branch yields, times that for which it sets the pace."""
_BUSY_MERGE = 0.5

_OVERTAKEN_BATCHES = Message(
    "uncertain_overtaken_batches",
    "{element} gets batches that do not fit into their lane, so each input's wait is less certain than usual.",
)
_NEAR_CAPACITY = Message(
    "uncertain_back_up_near_capacity",
    "{element} backs up so often that the layout runs close to its capacity, so waits are less certain than usual.",
)
_DEEP_BACK_UP = Message(
    "uncertain_deep_back_up",
    "{element} backs up so far that this makes much of the lead time, which is then less certain than usual.",
)
_YIELDING_BRANCH = Message(
    "uncertain_yielding_branch",
    "{element} makes a branch yield to a busy flow that it was split from, so the capacity and the waits are less "
    "certain than usual.",
)


def find_doubts(
    aggregation: Aggregation, headroom: Headroom, passages: Sequence[Passage], added_units: Mapping[int, float]
) -> dict[int, Message]:
    """By place."""
    layout = aggregation.layout
    used_share = 1 / headroom.factor
    doubts = yielding_branches(aggregation) if used_share > _USED_SHARE_FOR_PRIORITY else {}
    for machine in layout.machines:
        if _is_overtaking_batches(machine, passages):
            doubts.setdefault(machine.place, _OVERTAKEN_BATCHES)
    added = sum(added_units.values())
    lost_to_back_up = used_share - max(machine.load for machine in layout.machines)
    most_added_share = min(_MOST_ADDED_SHARE, _MOST_ADDED_PER_HEADROOM * (1 - min(used_share, _MOST_USED_SHARE)))
    if used_share > _MOST_USED_SHARE and lost_to_back_up > _CAPACITY_LOST_TO_BACK_UP:
        doubts.setdefault(headroom.bottleneck, _NEAR_CAPACITY)
    elif added > most_added_share * (added + _units_with_unlimited_room(layout, passages)):
        doubts.setdefault(headroom.bottleneck, _DEEP_BACK_UP)
    return doubts


def _is_overtaking_batches(machine: Machine, passages: Sequence[Passage]) -> bool:
    """Whether batches do not fit into their lane before a busy merge, so that later units of other lanes come first."""
    if len(machine.inputs) == 1 or not is_first_come(machine) or machine.load < _BUSY_MERGE:
        return False
    streams = ((lane, passages[lane.last].stream) for lane in machine.inputs)
    return any(stream and moment(stream.batch) > max(lane.places_in_order, 1) for lane, stream in streams)


def _units_with_unlimited_room(layout: Layout, passages: Sequence[Passage]) -> float:
    in_lanes = sum(lane.flow * (passages[lane.last].wait.mean + lane.travel_time) for lane in layout.lanes)
    return in_lanes + sum(machine.load * machine.servers * machine.batch for machine in layout.machines)


def yielding_branches(aggregation: Aggregation) -> dict[int, Message]:
    """By the place of the merge, where a branch that yields has a part in setting the pace."""
    doubts = {}
    for join in aggregation.joins:
        if join.yielding and join.yielding.share_of_time * join.line.downstream_weight > _NOTABLE_YIELDING:
            doubts[join.yielding.merge.place] = _YIELDING_BRANCH
    return doubts
