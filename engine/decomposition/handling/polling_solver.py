"""The node solver of a polling server, which several queues share: a merge or a crossing.

It picks the method for the waits: `windows` for time windows, and otherwise the plain queue, `two_queues` or
`many_queues` by the number of inputs. Each input is replaced by a renewal process that is as variable over the queue's
relaxation time. An input's number here is its rank at the junction.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from sojourn.engine.decomposition.handling.age_chain import TwoQueues
from sojourn.engine.decomposition.handling.common_queue import correct_by_common_queue, correct_by_steady_server
from sojourn.engine.decomposition.handling.many_queues import ManyQueues
from sojourn.engine.decomposition.handling.polling_outputs import divide_departures
from sojourn.engine.decomposition.handling.queue_figures import length_from_wait
from sojourn.engine.decomposition.handling.renewal import relaxation_time, renewal_interarrival
from sojourn.engine.decomposition.handling.transfers import Transfer, Transfers
from sojourn.engine.decomposition.handling.two_queues import solve_two_queues
from sojourn.engine.decomposition.handling.windows import TimeWindow
from sojourn.engine.decomposition.node_solver import InnerPath, NodeResult, NodeSolver
from sojourn.engine.decomposition.queues.analysis import analyse_queue, is_overloaded, saturated_output
from sojourn.engine.decomposition.queues.spacing import Absorption, absorption, shortened
from sojourn.engine.decomposition.queues.usual_wait import usual_wait
from sojourn.engine.decomposition.streams import Stream, make_stream, superpose
from sojourn.engine.distributions.algebra import add, mix
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.counts import ONE, moment
from sojourn.engine.distributions.lattice import snap
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import PollingServer
from sojourn.engine.network.primitives import Junction
from sojourn.engine.results import Figure, starved_message

_UNSETTLED = Message(
    "uncertain_polling_waits",
    "{element} has waits that the numerical method could not settle, so they are less certain than usual.",
)
_SWITCHED_BATCHES = Message(
    "uncertain_switched_batches",
    "{element} switches between three or more inputs of which some bring batches, so its waiting times are less "
    "certain than usual.",
)
_NOTABLE_BATCH = 2
_BURSTY_SCV = 1.5
_MOST_DOUBT = 0.25
"""Of the units that are held upstream, relative to their number."""
_NEGLIGIBLE_OVERRUN = 2e-3
"""As a share of the window."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _PolledInput:
    link: int
    rank: int
    arrivals: Stream


@dataclass(frozen=True)
class _PolledQueue:
    """What a method finds for one input."""

    wait: Distribution | None
    throughput: float
    positions: Array
    """The probabilities of where the server stood before a unit."""
    metered: Stream | None = None
    """Its stream as a time window lets it through."""


@dataclass(frozen=True)
class PollingSolver(NodeSolver):
    server: PollingServer
    junction: Junction

    @property
    def capacity(self) -> float:
        shortest = min(time.distribution.mean for row in self.server.times for time in row)
        return 1 / shortest if shortest else math.inf

    @property
    def at_rest(self) -> Mapping[str, Figure]:
        return {"utilization": 0.0, "load": 0.0}

    def solve_at(self, inputs: Mapping[int, Stream]) -> NodeResult:
        polled = [_PolledInput(link, self.junction.order[link], stream) for link, stream in inputs.items()]
        polled.sort(key=lambda input: input.rank)
        streams = [input.arrivals for input in polled]
        absorbed = [self._held_upstream(input) for input in polled]
        unspaced = [
            replace(input, arrivals=_unspaced(input.arrivals)) if held else input
            for input, held in zip(polled, absorbed, strict=True)
        ]
        queues, has_converged = self._solve_queues(unspaced)

        times = [
            self._times_by_output(input.rank, queue.positions) for input, queue in zip(polled, queues, strict=True)
        ]
        throughputs = np.array([queue.throughput for queue in queues])
        flows = throughputs[:, None] * np.array([self.server.routing[input.rank] for input in polled])
        service = mix(zip(flows.ravel(), chain.from_iterable(times), strict=True))
        offered = [queue.metered or stream for queue, stream in zip(queues, streams, strict=True)]
        common = _common_queue(offered, float(throughputs.sum()), service)
        if any(absorbed):
            as_solved = [input.arrivals for input in unspaced]
            common_wait = common.wait and usual_wait(superpose(as_solved), service, service, 1).time
            queues = self._corrected(as_solved, queues, service, common_wait)
            queues = [_less_held(*each) for each in zip(queues, streams, absorbed, strict=True)]
        else:
            queues = self._corrected(streams, queues, service, common.wait)

        input_figures: dict[str, Figure] = {}
        queues_at: dict[int, tuple[Figure, Figure]] = {}
        paths = {}
        errors = []
        for input, queue, times_by_output in zip(polled, queues, times, strict=True):
            paths[input.link] = self._paths(input, queue, times_by_output)
            number = self.server.numbers[input.rank]
            if queue.wait is None:
                length = None
                unit = self.server.times[0][0].clock.unit
                errors.append(starved_message(number, input.arrivals.rate, queue.throughput, unit))
            else:
                length = length_from_wait(input.arrivals, queue.wait)
            queues_at[input.link] = (length, queue.wait)
            input_figures[f"inputs.{number}.waiting_time"] = queue.wait
            input_figures[f"inputs.{number}.queue_length"] = length

        utilization = min(float(flows.sum()) * service.mean, 1.0)
        if errors:
            load = max(1.0, sum(stream.rate for stream in streams) * service.mean)
            wait = None
        else:
            load = utilization
            wait = mix((queue.throughput, queue.wait) for queue in queues if queue.wait is not None)
        figures: dict[str, Figure] = {"utilization": utilization, "load": load, "waiting_time": wait, **input_figures}
        approximate = frozenset(figures)
        if errors:
            approximate |= {"throughput"}
        elif not self.server.switch:
            approximate -= {"utilization", "load"}
        departures = common.departures
        return NodeResult(
            departures,
            None if wait is None else add(wait, service),
            figures,
            approximate,
            exact_stay=False,
            queues=True,
            outputs=divide_departures(departures, offered, flows, service, utilization),
            inner_paths=paths,
            queues_at=queues_at,
            errors=tuple(errors),
            warnings=self._doubts(streams) if has_converged else (_UNSETTLED,),
        )

    def _held_upstream(self, input: _PolledInput) -> Absorption | None:
        """For units that only faster servers have spaced out: those just hold a part of the queue (see `spacing`)."""
        stream = input.arrivals
        if stream.unspaced is None or stream.surges or self.server.window or len(self.server.times) == 1:
            return None
        shares = self.server.routing[input.rank]
        service = mix(zip(shares, (time.distribution for time in self.server.times[input.rank]), strict=True))
        if not service.mean:
            return None
        held = absorption(stream, service, service, 1)
        return held if held.doubt < _MOST_DOUBT * held.units else None

    def _doubts(self, streams: Sequence[Stream]) -> tuple[Message, ...]:
        is_pooled = len(streams) > 2 and not self.server.window
        sorts_units = self.junction.rule != "arrival"
        has_batches = any(moment(stream.batch) >= _NOTABLE_BATCH for stream in streams)
        is_uneven = self.server.switch or any(stream.interarrival.scv > _BURSTY_SCV for stream in streams)
        return (_SWITCHED_BATCHES,) if is_pooled and sorts_units and is_uneven and has_batches else ()

    def _corrected(
        self, streams: Sequence[Stream], queues: list[_PolledQueue], service: Distribution, common: Distribution | None
    ) -> list[_PolledQueue]:
        """By the wait in a `common` queue for all inputs."""
        waits = [queue.wait for queue in queues if queue.wait is not None]
        if common is None or len(waits) < max(len(queues), 2) or self.server.window:
            return queues
        takes_turns = self.junction.rule == "round_robin"
        corrected = correct_by_common_queue(waits, streams, service, common, bool(self.server.switch), takes_turns)
        return [replace(queue, wait=wait) for queue, wait in zip(queues, corrected, strict=True)]

    def _paths(self, input: _PolledInput, queue: _PolledQueue, times: Sequence[Distribution]) -> dict[int, InnerPath]:
        paths = {}
        for output, time in enumerate(times):
            share = self.server.routing[input.rank][output] * queue.throughput / input.arrivals.rate
            if share:
                paths[output] = InnerPath(share, None if queue.wait is None else add(queue.wait, time))
        return paths

    @property
    def _position_count(self) -> int:
        """Without a switching time, it does not matter where the server stands."""
        if not self.server.switch:
            return 1
        return 1 + max(max(row) for row in self.server.needs + self.server.stands)

    def _time(self, rank: int, output: int, position: int) -> Distribution:
        time = self.server.times[rank][output].distribution
        if self.server.switch and position != self.server.needs[rank][output]:
            return add(time, self.server.switch.distribution)
        return time

    def _times_by_output(self, rank: int, positions: Array) -> list[Distribution]:
        times = []
        for output in range(len(self.server.times[0])):
            parts = [(max(chance, 0.0), self._time(rank, output, start)) for start, chance in enumerate(positions)]
            times.append(mix(parts))
        return times

    def _transfers(self, rank: int) -> Transfers:
        by_position = []
        for position in range(self._position_count):
            transfers = []
            for output, share in enumerate(self.server.routing[rank]):
                if share:
                    position_after = self.server.stands[rank][output] if self.server.switch else 0
                    transfers.append(Transfer(share, self._time(rank, output, position), position_after))
            by_position.append(transfers)
        return by_position

    def _positions_after(self, rank: int) -> Array:
        """The probabilities of where a unit of this input leaves the server."""
        shares, _, positions = zip(*self._transfers(rank)[0], strict=True)
        return np.bincount(positions, shares, self._position_count).astype(float)

    def _service_parts(self, rank: int, positions: Array) -> list[tuple[float, Distribution]]:
        """The times of an input's units with their probabilities, given those of where the server stands."""
        parts = []
        for chance, transfers in zip(positions, self._transfers(rank), strict=True):
            parts += [(chance * transfer.share, transfer.time) for transfer in transfers]
        return parts

    def _runs(self, polled: Sequence[_PolledInput]) -> tuple[float, ...] | None:
        """How many units in a row each input may send; infinite under priority, and `None` in order of arrival."""
        if self.junction.rule == "arrival":
            return None
        if self.junction.rule == "priority":
            return (math.inf,) * len(polled)
        limits = self.junction.runs or (1,) * len(self.server.times)
        return tuple(float(limits[input.rank]) for input in polled)

    def _solve_queues(self, polled: Sequence[_PolledInput]) -> tuple[list[_PolledQueue], bool]:
        """Also tells whether the method converged."""
        positions_after = np.array([self._positions_after(input.rank) for input in polled])
        if self.server.window:
            return self._solve_windows(polled, positions_after), True
        rates = np.array([input.arrivals.rate for input in polled])
        usual_positions = rates @ positions_after / rates.sum()
        services = [self._service_parts(input.rank, usual_positions) for input in polled]
        mean_services = []
        for parts in services:
            mean_services.append(sum(chance * time.mean for chance, time in parts))
        if not rates @ mean_services:
            return [_PolledQueue(ZERO, input.arrivals.rate, usual_positions) for input in polled], True
        if len(polled) == 1:
            return [_solve_single(polled[0].arrivals, mix(services[0]), usual_positions)], True
        if len(polled) == 2:
            return self._solve_two(polled, rates, mean_services)
        return self._solve_many(polled, positions_after, usual_positions), True

    def _solve_two(
        self, polled: Sequence[_PolledInput], rates: Array, mean_services: Sequence[float]
    ) -> tuple[list[_PolledQueue], bool]:
        first, second = polled
        step = first.arrivals.step
        runs = self._runs(polled)
        load = float(rates @ mean_services)
        horizon = relaxation_time(load / rates.sum(), load)
        first_horizon = horizon
        if self.junction.rule == "priority":
            first_horizon = relaxation_time(mean_services[0], rates[0] * mean_services[0])
        result = solve_two_queues(
            TwoQueues(
                (renewal_interarrival(first.arrivals, first_horizon), renewal_interarrival(second.arrivals, horizon)),
                [self._transfers(first.rank), self._transfers(second.rank)],
                (runs[0], runs[1]) if runs else None,
                step,
            )
        )
        queues = []
        for input, wait, rate, positions in zip(polled, result.waits, result.rates, result.positions, strict=True):
            if wait is None:
                queues.append(_PolledQueue(None, rate, positions))
            else:
                queues.append(_PolledQueue(snap(wait, step), input.arrivals.rate, positions))
        return queues, result.has_converged

    def _solve_many(
        self, polled: Sequence[_PolledInput], positions_after: Array, usual_positions: Array
    ) -> list[_PolledQueue]:
        switch = self.server.switch
        system = ManyQueues(
            [input.arrivals for input in polled],
            self.server.times[0][0].distribution,
            switch.distribution if switch else ZERO,
            self._runs(polled),
        )
        queues = []
        for (wait, repeat_share, _), throughput, here in zip(
            system.solve(), system.throughputs, positions_after, strict=True
        ):
            positions = usual_positions
            if switch:
                elsewhere = usual_positions - here * usual_positions
                chance_elsewhere = max(1 - here @ usual_positions, 1e-12)
                positions = here * repeat_share + elsewhere * (1 - repeat_share) / chance_elsewhere
            queues.append(_PolledQueue(wait, float(throughput), positions))
        return queues

    def _solve_windows(self, polled: Sequence[_PolledInput], positions_after: Array) -> list[_PolledQueue]:
        """A random time can outlast its window. The first input is solved again if the last one's does."""
        windows = len(self.server.times)
        overruns: dict[int, Distribution] = {}
        queues = {}
        for index in [*range(len(polled)), 0]:
            rank = polled[index].rank
            late_start = overruns.get((rank - 1) % windows, ZERO)
            if late_start.mean < _NEGLIGIBLE_OVERRUN * self.server.window:
                late_start = ZERO
            if index not in queues or late_start.mean:
                queues[index], overruns[rank] = self._solve_window(polled, positions_after, index, late_start)
        return list(queues.values())

    def _solve_window(
        self, polled: Sequence[_PolledInput], positions_after: Array, index: int, late_start: Distribution
    ) -> tuple[_PolledQueue, Distribution]:
        """When an input's window opens, the server stands as the latest input that had a unit left it."""
        server = self.server
        windows = len(server.times)
        cycle = server.window * windows
        positions = np.zeros(self._position_count)
        none_since = 1.0
        for back in range(1, len(polled)):
            other = (index - back) % len(polled)
            interarrival = polled[other].arrivals.interarrival
            had_unit = 1 - float(interarrival.excess(cycle)) / interarrival.mean
            positions += none_since * had_unit * positions_after[other]
            none_since *= 1 - had_unit
        positions += none_since * positions_after[index]

        arrivals = polled[index].arrivals
        transfers = self._transfers(polled[index].rank)
        last_start = server.window - server.guard
        window = TimeWindow(transfers, positions, last_start, server.window, cycle, arrivals.step, late_start)
        load = arrivals.rate * server.guard * windows
        horizon = max(cycle, relaxation_time(1 / arrivals.rate, load))
        stand_in = renewal_interarrival(arrivals, horizon)
        queue = window.solve(stand_in)
        if queue.wait is None:
            return _PolledQueue(None, queue.throughput, queue.positions), queue.overrun
        wait, metered = correct_by_steady_server(queue.wait, arrivals, stand_in, queue.capacity, server.window, cycle)
        return _PolledQueue(wait, queue.throughput, queue.positions, metered), queue.overrun


def _unspaced(stream: Stream) -> Stream:
    return stream.unspaced or stream


def _less_held(queue: _PolledQueue, stream: Stream, held: Absorption | None) -> _PolledQueue:
    if held is None or queue.wait is None:
        return queue
    wait = shortened(queue.wait, queue.wait.mean - held.units / stream.rate, held.speed_ratio)
    return replace(queue, wait=snap(wait, stream.step))


def _solve_single(arrivals: Stream, service: Distribution, positions: Array) -> _PolledQueue:
    wait = None if is_overloaded(arrivals, service, 1) else analyse_queue(arrivals, service, 1).waiting_time
    return _PolledQueue(wait, min(arrivals.rate, 1 / service.mean), positions)


class _CommonQueue(NamedTuple):
    wait: Distribution | None
    departures: Stream


def _common_queue(streams: Sequence[Stream], throughput: float, service: Distribution) -> _CommonQueue:
    """One queue for all inputs, served in the order of arrival."""
    arrivals = superpose(streams)
    if not service.mean:
        return _CommonQueue(None, arrivals)
    if is_overloaded(arrivals, service, 1) or throughput < arrivals.rate * (1 - _ROUNDING):
        interdeparture = saturated_output(service, 1, arrivals.step).interarrival
        departures = make_stream(throughput, interdeparture, ONE, arrivals.step, arrivals.dispersion)
        return _CommonQueue(None, replace(departures, renewal=False))
    queue = analyse_queue(arrivals, service, 1)
    return _CommonQueue(queue.waiting_time, replace(queue.output, renewal=False))
