"""Solves one region with blocking. The package's docstring describes the steps."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sojourn.engine.decomposition.blocking.belts import (
    belt_travel_times,
    moving_units,
    travel_times_with_inlets,
    with_belts_as_stores,
)
from sojourn.engine.decomposition.blocking.buffers import limited_wait
from sojourn.engine.decomposition.blocking.departures import independent_interarrival
from sojourn.engine.decomposition.blocking.devices import ROUGH_BATCHES, restore_devices, with_devices_as_servers
from sojourn.engine.decomposition.blocking.doubts import find_doubts
from sojourn.engine.decomposition.blocking.fixed_point import TRIAL_TOLERANCE, BlockingIteration
from sojourn.engine.decomposition.blocking.line_time import DEPENDENT_STAYS, LineTime, time_through_line
from sojourn.engine.decomposition.blocking.measuring import RegionReader
from sojourn.engine.decomposition.blocking.network import BlockingNetwork, InputBuffer
from sojourn.engine.decomposition.blocking.pacing import Pace, settle_at
from sojourn.engine.decomposition.blocking.ring import Ring
from sojourn.engine.decomposition.blocking.two_machine_line import FULL_LOAD
from sojourn.engine.decomposition.covariance import Stocking
from sojourn.engine.decomposition.streams import Stream, arriving_stream, thin
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import BatchServer
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.measurements import Measurements
from sojourn.engine.network.primitives import Arrivals, Inlet

_MEMORY = 10
"""Arrivals are made to vary as their stream does over so many units, about what a limited buffer remembers."""
_LOSES_BATCHES = Message(
    "uncertain_losses_of_batches", "{element} gets batches, for which its losses are only a rough estimate."
)


@dataclass(frozen=True)
class RegionSolution:
    """The answer of the blocking or the kanban method.

    It holds only what does not depend on the elements' names, and can therefore be reused after an edit.
    """

    found: Measurements
    streams: Mapping[str, Stream]
    """What leaves each element."""
    holding_times: Mapping[int, Distribution]
    """By place, what it adds to a unit's sojourn time, where that is not the stay in the measurements."""
    is_settled: bool
    warnings: Mapping[str, Message]
    """By element."""
    link_blocking: Mapping[int, Distribution] = field(default_factory=dict)
    """Blocking that only the units on one link suffer, and that `holding_times` therefore leaves out."""
    line: LineTime | None = None
    """If the region is a plain line."""
    headrooms: Mapping[str, float] = field(default_factory=dict)
    """By element, where known: see `NodeResult.headroom`."""
    stockings: Sequence[Stocking] = ()


def solve_region(net: FlatNet, inlets: Mapping[int, Stream], cancelled: Callable[[], bool]) -> RegionSolution:
    """`inlets` are the streams on the links that lead in."""
    if net.carriers:
        return _solve_ring(net, inlets, cancelled)
    estimate = None
    if net.devices or belt_travel_times(net):
        estimate = OpenRegion(net, inlets, None, cancelled).flows
    return OpenRegion(net, inlets, estimate, cancelled).solution()


def _solve_ring(net: FlatNet, inlets: Mapping[int, Stream], cancelled: Callable[[], bool]) -> RegionSolution:
    """It always counts as settled, since its pace does not come from the iteration."""
    external = external_streams(net, inlets)
    interarrivals = {transition: stream.unit_interarrival for transition, stream in external.items()}
    iteration = BlockingIteration(BlockingNetwork(net), interarrivals, cancelled)
    ring = Ring(iteration)
    lap_time = ring.lap_time()
    solution = _read_solution(iteration, external, ring.waits, {})
    solution.found.laps = dict.fromkeys(net.carriers, lap_time)
    return replace(solution, warnings=_warn_of_lost_batches(net, external) | ring.warnings())


class OpenRegion:
    """A settled region without carriers.

    Conveyors and devices need an `estimate` of the flows by transition. Without one, each conveyor is a machine with a
    server for each place, and all inputs of a device count alike.
    """

    def __init__(
        self,
        net: FlatNet,
        inlets: Mapping[int, Stream],
        estimate: Sequence[float] | None,
        cancelled: Callable[[], bool],
        pace: Pace | None = None,
    ) -> None:
        self._net = net
        self._external = external_streams(net, inlets)
        self._travel_times = travel_times_with_inlets(net, estimate) if estimate else {}
        flows = estimate or [1.0] * len(net.transitions)
        plain_net = with_belts_as_stores(with_devices_as_servers(net, flows), self._travel_times, flows)
        interarrivals = {number: independent_interarrival(stream, _MEMORY) for number, stream in self._external.items()}
        self._iteration = BlockingIteration(BlockingNetwork(plain_net), interarrivals, cancelled)
        self._is_settled = True
        self._saturated_times: dict[InputBuffer, Distribution] = {}
        if pace:
            settle_at(self._iteration, pace)
        else:
            self._is_settled, self._saturated_times = _settle_open_region(self._iteration)

    @property
    def flows(self) -> list[float]:
        """By transition. Into an overloaded queue, they are only as large as gets through."""
        flows = RegionReader(self._iteration, self._external).measurements.flows
        for buffer in self._iteration.overloaded:
            arriving = sum(flows[transition] for transition in buffer.transitions)
            passing = buffer.parts / self._iteration.mean_cycle(buffer.machine)
            for transition in buffer.transitions:
                flows[transition] *= passing / arriving
        return flows

    def solution(self) -> RegionSolution:
        iteration, net = self._iteration, self._net
        limited = [buffer for buffer in iteration.network.buffers if buffer.places < math.inf]
        waits = {buffer: limited_wait(iteration, buffer) for buffer in limited}
        solution = _read_solution(iteration, self._external, waits, self._saturated_times)
        solution = _add_travel_times(solution, net, self._travel_times)
        holding_times = dict(solution.holding_times)
        restore_devices(net, solution.found, holding_times)
        warnings = find_doubts(iteration, solution.found) | _warn_of_lost_batches(net, self._external)
        warnings |= {place.element: ROUGH_BATCHES for place in net.devices if isinstance(place.kind, BatchServer)}
        line = None if net.devices else solution.line
        if line and line.is_doubtful:
            warnings.setdefault(net.places[line.last_place].element, DEPENDENT_STAYS)
        return replace(solution, holding_times=holding_times, is_settled=self._is_settled, warnings=warnings, line=line)


def _read_solution(
    iteration: BlockingIteration,
    external: Mapping[int, Stream],
    waits: Mapping[InputBuffer, Distribution],
    saturated_times: Mapping[InputBuffer, Distribution],
) -> RegionSolution:
    reader = RegionReader(iteration, external)
    reader.measure(waits, saturated_times)
    streams = reader.streams.by_element()
    measurements = reader.measurements
    measurements.gaps = {element: stream.unit_interarrival for element, stream in streams.items()}
    line = time_through_line(iteration, measurements, reader.holding_times)
    return RegionSolution(
        measurements, streams, reader.holding_times, True, {}, reader.link_blocking, line, stockings=reader.stockings
    )


def external_streams(net: FlatNet, inlets: Mapping[int, Stream]) -> dict[int, Stream]:
    """By transition, for those that come from a source or from outside the region."""
    streams = {}
    for number, transition in enumerate(net.transitions):
        origin = net.places[transition.origin].kind
        if isinstance(origin, Arrivals):
            streams[number] = thin(arriving_stream(origin), transition.share)
        elif isinstance(origin, Inlet):
            streams[number] = thin(inlets[origin.link], transition.share)
    return streams


def _settle_open_region(iteration: BlockingIteration) -> tuple[bool, dict[InputBuffer, Distribution]]:
    """Returns whether it settled, and the downstream time in saturation of each unlimited queue that can be held up.

    A machine is blocked more while its queue never runs empty. If it then cannot keep up, the queue is overloaded,
    however well it does with the usual blocking.
    """
    network = iteration.network
    is_settled = iteration.settle()
    saturated_times = {}
    overloaded = set()
    for buffer in network.buffers:
        if buffer.places == math.inf and network.can_be_held_up(buffer.machine):
            trial = iteration.with_saturated(buffer)
            trial.settle(TRIAL_TOLERANCE)
            time = trial.downstream_time(buffer)
            saturated_times[buffer] = time
            if time.mean > iteration.upstream_times[buffer].mean * FULL_LOAD and time.variance:
                overloaded.add(buffer)
    if overloaded:
        iteration.saturated |= overloaded
        iteration.overloaded |= overloaded
        is_settled = iteration.settle()
    iteration.balance_flows()
    return is_settled, saturated_times


def _warn_of_lost_batches(net: FlatNet, external: Mapping[int, Stream]) -> dict[str, Message]:
    warnings = {}
    for transition, stream in external.items():
        losing_element = net.transitions[transition].loses_at
        if losing_element and stream.has_batches:
            warnings[losing_element] = _LOSES_BATCHES
    return warnings


def _add_travel_times(
    solution: RegionSolution, net: FlatNet, travel_times: Mapping[int, Distribution]
) -> RegionSolution:
    """Turns the stores that stood for conveyors back into conveyors."""
    measurements = solution.found
    holding_times = dict(solution.holding_times)
    line = solution.line
    for belt, travel_time in travel_times.items():
        measurements.blocked[belt] = measurements.inside[belt]
        measurements.inside[belt] += moving_units(net, belt, travel_time, measurements.flows)
        wait = holding_times.get(belt, measurements.stays.get(belt))
        holding_times[belt] = add(travel_time, wait) if isinstance(wait, Distribution) else travel_time
        if line and belt in line.places:
            line = replace(line, time=add(line.time, travel_time))
    return replace(solution, holding_times=holding_times, line=line)
