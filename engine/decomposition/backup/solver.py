"""Solves one region that backs up. The package's docstring describes the steps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sojourn.engine.decomposition.backup.aggregation import Aggregation
from sojourn.engine.decomposition.backup.bunching import waits_from_bunching
from sojourn.engine.decomposition.backup.capacity import Headroom, find_headroom
from sojourn.engine.decomposition.backup.doubts import find_doubts
from sojourn.engine.decomposition.backup.episodes import Traffic
from sojourn.engine.decomposition.backup.layout import Layout
from sojourn.engine.decomposition.backup.measuring import BackUpReader
from sojourn.engine.decomposition.backup.spillback import Spillback
from sojourn.engine.decomposition.backup.switching import AddedSwitching
from sojourn.engine.decomposition.backup.unlimited import Passage
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.coarse import coarse, plus
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.messages import Message
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.measurements import Measurements


@dataclass(frozen=True)
class BackUp:
    measurements: Measurements
    added_times: Mapping[int, Distribution]
    """By transition, what the sojourn time of its units has beyond that with unlimited room."""
    shifts: Mapping[int, tuple[float, float]]
    """By transition into a merge, the change in the mean and the variance of that time by its rule."""
    added_units: Mapping[int, float]
    """By machine, how many more units wait for it or are blocked in it than with unlimited room."""
    added_loads: Mapping[int, float]
    """By machine, the share of time that it switches more than with unlimited room."""
    headroom: Headroom | None
    doubts: Mapping[int, Message]
    """By place."""


def solve_back_up(net: FlatNet, passages: Sequence[Passage]) -> BackUp | None:
    """`None` if the region cannot carry its flow."""
    layout = Layout(net, [passage.flow for passage in passages])
    aggregation = Aggregation(layout)
    if aggregation.is_overloaded:
        return None
    streams = {lane: stream for lane in layout.lanes if (stream := passages[lane.last].stream)}
    waits = {lane: coarse(passages[lane.last].wait) for lane in layout.lanes}
    spillback = Spillback(aggregation, Traffic(streams, waits))
    added_waits = waits_from_bunching(spillback)
    switching = AddedSwitching(spillback, passages)
    for machine, wait in switching.waits.items():
        added_waits[machine] = plus(added_waits.get(machine, ZERO), wait)
    if added_waits:
        waits = {lane: plus(wait, added_waits.get(lane.machine, ZERO)) for lane, wait in waits.items()}
        spillback = Spillback(aggregation, Traffic(streams, waits))
    reader = BackUpReader(spillback, passages, added_waits)
    headroom = find_headroom(aggregation)
    doubts = find_doubts(aggregation, headroom, passages, reader.added_units) if headroom else {}
    added_loads = {machine.place: load for machine, load in switching.loads.items()}
    return BackUp(
        reader.measurements, reader.added_times, reader.shifts, reader.added_units, added_loads, headroom, doubts
    )
