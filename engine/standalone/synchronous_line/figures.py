"""Turns what a method finds for a synchronous line into the figures of its elements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from sojourn.engine.distributions.algebra import mix
from sojourn.engine.distributions.build import ZERO, discrete
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.messages import Message
from sojourn.engine.network.expansion import Gauges
from sojourn.engine.network.graph import Network
from sojourn.engine.network.overall_figures import derived_figures
from sojourn.engine.network.standalone_part import StandaloneError
from sojourn.engine.results import SYSTEM, Figure, Path, path_of
from sojourn.engine.standalone.synchronous_line.drawing import LineDrawing
from sojourn.engine.standalone.synchronous_line.line import Behaviour, Way
from sojourn.engine.standalone.synchronous_line.parts import DwellLimitPart

_ROUNDING = 1e-7
"""A smaller share of blocked cycles is what is left of subtracting the others."""
_BACKWARDS = Message("dwell_limit_backwards", "{element} must end at a later machine than it begins at.")

_Times = Mapping[Way, Distribution | None]


class _SourceToSink(NamedTuple):
    source: str
    sink: str
    way: Way


@dataclass(frozen=True)
class _BufferGauges:
    """All that a buffer reads of its `Gauges`."""

    throughput: float
    level: Figure
    time: Figure
    lost: float = 0.0

    def content(self) -> Figure:
        return self.level

    def wait(self) -> Figure:
        return self.time


class LineFigures:
    """Raises `StandaloneError` for a dwell limit that covers no buffer."""

    def __init__(self, network: Network, drawing: LineDrawing) -> None:
        self._network = network
        self._drawing = drawing
        self._journeys = _journeys(drawing)
        self._dwell_ways: dict[str, Way] = {}
        for id, dwell_limit in drawing.dwell_limits.items():
            way = drawing.way(drawing.machines[dwell_limit.first], drawing.machines[dwell_limit.last])
            if not way:
                raise StandaloneError(id, _BACKWARDS)
            self._dwell_ways[id] = way

    @property
    def ways(self) -> list[Way]:
        """All whose times the figures need."""
        ways: list[Way] = [(number,) for number in self._drawing.buffers.values()]
        ways += self._drawing.laps.values()
        ways += self._dwell_ways.values()
        ways += [journey.way for journey in self._journeys if journey.way]
        return list(dict.fromkeys(ways))

    def read(self, behaviour: Behaviour) -> dict[Path, Figure]:
        drawing = self._drawing
        throughput = float(np.mean(behaviour.working)) / drawing.cycle
        levels = [discrete(np.arange(shares.size), shares) for shares in behaviour.levels]
        times: dict[Way, Distribution | None] = {(): ZERO}
        for way, cycles in behaviour.times.items():
            times[way] = None if cycles is None else cycles.affine(drawing.cycle)

        figures: dict[Path, Figure] = {}
        for id in self._network.nodes:
            figures[id, "throughput"] = throughput
            for name, figure in self._element_figures(id, behaviour, throughput, levels, times).items():
                figures[path_of(id, name)] = figure
        for sink in drawing.sinks:
            figures |= self._sink_figures(sink, throughput, times)
        outputs = sum(len(machines) for machines in drawing.sinks.values()) or len(drawing.carriers)
        figures[SYSTEM, "throughput"] = throughput * outputs
        figures[SYSTEM, "wip"] = float(sum(level.mean for level in levels))
        figures[SYSTEM, "cost"] = 0.0
        return figures | derived_figures(self._network, figures)

    def _element_figures(
        self, id: str, behaviour: Behaviour, throughput: float, levels: Sequence[Distribution], times: _Times
    ) -> Mapping[str, Figure]:
        drawing = self._drawing
        expansion = self._network.nodes[id].expansion
        if id in drawing.machines:
            return _machine_figures(behaviour, drawing.machines[id])
        if id in drawing.buffers and expansion:
            number = drawing.buffers[id]
            return expansion.report(cast(Gauges, _BufferGauges(throughput, levels[number], times[number,])))
        if id in drawing.laps:
            return {"cycle_time": times[drawing.laps[id]]}
        if id in drawing.dwell_limits:
            return _dwell_figures(drawing.dwell_limits[id], times[self._dwell_ways[id]], throughput)
        return {}

    def _sink_figures(self, sink: str, throughput: float, times: _Times) -> dict[Path, Figure]:
        all_times = []
        by_source: dict[str, list[Distribution | None]] = {}
        for journey in self._journeys:
            if journey.sink == sink:
                all_times.append(times[journey.way])
                by_source.setdefault(journey.source, []).append(times[journey.way])
        figures: dict[Path, Figure] = {
            (sink, "throughput"): throughput * len(self._drawing.sinks[sink]),
            (sink, "sojourn_time"): _even_mixture(all_times),
        }
        for source, source_times in by_source.items():
            figures[sink, "sources", source, "throughput"] = throughput * len(source_times)
            figures[sink, "sources", source, "sojourn_time"] = _even_mixture(source_times)
        return figures


def _journeys(drawing: LineDrawing) -> list[_SourceToSink]:
    """One from each source through each last machine that its units reach."""
    journeys = []
    for source, first in drawing.sources.items():
        for sink, last_machines in drawing.sinks.items():
            for last in last_machines:
                way = drawing.way(first, last)
                if way is not None:
                    journeys.append(_SourceToSink(source, sink, way))
    return journeys


def _machine_figures(behaviour: Behaviour, machine: int) -> dict[str, Figure]:
    working = behaviour.working[machine]
    down = behaviour.down[machine]
    starved = behaviour.starved[machine]
    blocked = 1 - working - down - starved
    return {
        "utilization": working,
        "load": working + down,
        "working": working,
        "starved": starved,
        "blocked": blocked if blocked > _ROUNDING else 0.0,
        "down": down,
    }


def _dwell_figures(dwell_limit: DwellLimitPart, lead_time: Distribution | None, throughput: float) -> dict[str, Figure]:
    if not dwell_limit.spoils:
        return {"lead_time": lead_time}
    if lead_time is None:
        return {"yield": None, "good_throughput": None, "lead_time": None}
    good_share = dwell_limit.yield_of(lead_time)
    return {"yield": good_share, "good_throughput": good_share * throughput, "lead_time": lead_time}


def _even_mixture(times: Sequence[Distribution | None]) -> Distribution | None:
    """`None` unless there are times, and all are known."""
    known = [time for time in times if time is not None]
    if not known or len(known) < len(times):
        return None
    return mix((1.0, time) for time in known)
