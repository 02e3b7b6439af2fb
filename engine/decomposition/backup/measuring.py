"""Reads the waits, contents and blocking of a region's places, and what its sojourn times gain."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce

from sojourn.engine.decomposition.backup.layout import Exit, Lane, Machine
from sojourn.engine.decomposition.backup.shapes import content_from_wait, cut_content, cut_wait
from sojourn.engine.decomposition.backup.spillback import Spillback
from sojourn.engine.decomposition.backup.unlimited import Passage
from sojourn.engine.decomposition.blocking.buffers import divide_among_stores
from sojourn.engine.decomposition.blocking.devices import stops_on_rigid_belt
from sojourn.engine.decomposition.blocking.measuring import empty_measurements
from sojourn.engine.distributions.build import ZERO, discrete
from sojourn.engine.distributions.coarse import either, plus, smoothed, times
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.devices import HELD_UP, BatchServer, Belt
from sojourn.engine.network.primitives import Store

_NEGLIGIBLE_UNITS = 1e-5
"""Of a time, times its flow."""
_FULL_WHILE_YIELDING = 0.6
"""For the rest of that time, the lane behind the branch is still filling. Fitted."""


class BackUpReader:
    """`measurements` has the figures by place. The other results are those of `solver.BackUp`."""

    def __init__(
        self, spillback: Spillback, passages: Sequence[Passage], added_waits: Mapping[Machine, Distribution]
    ) -> None:
        self._spillback = spillback
        self._layout = spillback.aggregation.layout
        self._net = self._layout.net
        self._passages = passages
        self._added_waits = added_waits
        self._yielding = self._blocked_by_yielding()
        self.added_times: dict[int, Distribution] = {}
        self.shifts: dict[int, tuple[float, float]] = {}
        self.added_units: dict[int, float] = defaultdict(float)
        self.measurements = empty_measurements(self._net)
        self.measurements.flows[:] = self._layout.flows
        for place, server in self._net.servers.items():
            flow = sum(self._layout.flows[transition] for transition in self._net.leaving[place])
            self.measurements.inside[place] = flow * server.mean_time
        for machine in self._layout.machines:
            self._measure_machine(machine)
            self._add_times(machine)

    # Places

    def _measure_machine(self, machine: Machine) -> None:
        place = self._layout.plain_net.places[machine.place]
        blocked = self._spillback.holdings[machine].blocked
        self.added_units[machine.place] += blocked
        if isinstance(place.kind, Store):
            self._measure_lane(machine.inputs[0], self._blocked_time(machine))
            return
        for lane in machine.inputs:
            self._measure_lane(lane, None)
        if place.is_queue:
            self._measure_single_place(machine)
            return
        # The inputs of a server with time windows are held up together, and only one unit is in it.
        in_place = blocked / len(self._layout.machines_at[machine.place])
        in_place = max(in_place, self._yielding.get(machine, 0.0))
        in_place = min(in_place, machine.servers * machine.batch * (1 - machine.load))
        self.measurements.blocked[machine.place] += in_place
        self.measurements.inside[machine.place] += in_place
        if isinstance(place.kind, BatchServer):
            self._measure_batches(machine, place.kind)

    def _blocked_by_yielding(self) -> dict[Machine, float]:
        """While units queue for the split and the merge sets the pace, a branch that yields is blocked, not starved.

        Those units are no further ones, since they would otherwise wait before the branch's busiest machine.
        """
        blocked = {}
        for join in self._spillback.aggregation.joins:
            machine = max(join.downstream.weights, key=join.downstream.weights.__getitem__)
            if join.yielding and isinstance(machine, Machine):
                split = join.exits[0].machine
                held_up = self._spillback.holdings[split].blocked / (split.servers * (1 - split.load))
                full = _FULL_WHILE_YIELDING * join.yielding.share_of_time * held_up
                blocked[machine] = full * machine.servers * (1 - machine.load)
        return blocked

    def _measure_batches(self, machine: Machine, server: BatchServer) -> None:
        """While a batch leaves one by one, half of it is still there on average."""
        sizes = self._passages[machine.inputs[0].last].batch_size
        self.measurements.sizes[machine.place] = sizes
        batches = machine.flow / sizes.mean
        held_up = self.measurements.blocked[machine.place] * 2 / (sizes.mean + 1)
        held_up = max(held_up, batches * self._layout.batch_rooms[machine.place].unloading_time(sizes))
        not_in_work = max(server.machines - batches * server.mean_cycle, 0.0)
        self.measurements.tallies[machine.place] = {HELD_UP: (batches, min(held_up, not_in_work))}

    def _measure_single_place(self, machine: Machine) -> None:
        """Of a conveyor on which only one unit can wait. A rigid one then stands with all its units."""
        wait = self._blocked_time(machine)
        standing = min(machine.flow * wait.mean, 1.0)
        self._record(machine.place, smoothed(wait, self._net.step), discrete([0, 1], [1 - standing, standing]))
        belt = self._net.places[machine.place].kind
        if isinstance(belt, Belt):
            stops = stops_on_rigid_belt(belt, machine.flow, wait)
            self.added_units[machine.place] += machine.flow * stops.mean
            for transition in self._net.leaving[machine.place]:
                self._add_time(transition, stops)

    def _blocked_time(self, machine: Machine) -> Distribution:
        """No unit is blocked for longer than one service behind it."""
        holding = self._spillback.holdings[machine]
        unheld_flow = max(machine.flow - sum(exit.flow for exit in machine.outputs), 0.0)
        holds = either([(unheld_flow, ZERO), *((exit.flow, hold) for exit, hold in holding.holds.items())])
        services = either((exit.flow * hold.mean, self._service(exit.lane)) for exit, hold in holding.holds.items())
        return cut_wait(holds, services, holding.blocked / machine.flow)

    def _service(self, lane: Lane) -> Distribution:
        """The time between a full lane's departures."""
        joins = [self._spillback.aggregation.join_at.get(exit) for exit in lane.feeders]
        return next((join.downstream.time for join in joins if join), lane.machine.time)

    def _measure_lane(self, lane: Lane, in_first_place: Distribution | None) -> None:
        """If the machine is the first place of a store, the time there counts as part of the wait."""
        passage, queue = self._passages[lane.last], self._spillback.queues[lane]
        self.added_units[lane.machine.place] += lane.flow * (queue.wait.mean - queue.overflow.mean - passage.wait.mean)
        if not lane.buffer.stores:
            return
        assert passage.stream is not None
        whole_wait = plus(queue.wait, in_first_place or ZERO)
        places = lane.places if in_first_place is None else lane.places + 1
        is_changed = abs(whole_wait.mean - passage.wait.mean) * lane.flow > _NEGLIGIBLE_UNITS
        if queue.overflow.mean * lane.flow > _NEGLIGIBLE_UNITS:
            clearing = times(self._service(lane), max(places, 1))
            wait = smoothed(cut_wait(whole_wait, clearing, whole_wait.mean - queue.overflow.mean), self._net.step)
        else:
            wait = smoothed(whole_wait, self._net.step) if is_changed else passage.wait
        if is_changed:
            content = content_from_wait(passage.stream, whole_wait, places, lane.flow * wait.mean)
        else:
            content = cut_content(passage.queue_length, places, lane.flow * wait.mean)
        for store, *figures in divide_among_stores(self._layout.plain_net, lane.buffer, wait, content, is_whole=True):
            self._record(store, *figures)

    def _record(self, place: int, wait: Distribution, content: Distribution) -> None:
        self.measurements.stays[place] = wait
        self.measurements.contents[place] = content
        self.measurements.inside[place] += content.mean
        if not isinstance(self._net.places[place].kind, Store):
            self.measurements.blocked[place] = content.mean

    # Sojourn times

    def _add_times(self, machine: Machine) -> None:
        holding = self._spillback.holdings[machine]
        exits = {transition: exit for exit in machine.outputs for transition in exit.transitions}
        machines_here = self._layout.machines_at[machine.place]
        share = machine.flow / sum(other.flow for other in machines_here)
        for transition in self._net.leaving[machine.place]:
            exit = exits.get(transition)
            parts = [self._added_waits.get(machine, ZERO), holding.delay_by_others(exit)]
            if exit:
                parts.append(self._spillback.lost_time_at(exit))
                self._share_overflow(transition, exit)
            self._add_time(transition, either([(share, reduce(plus, parts)), (1 - share, ZERO)]))
        if len(machine.inputs) > 1 and not self._spillback.aggregation.dominators[machine]:
            for lane in machine.inputs:
                plain = plus(self._spillback.traffic.waits[lane], holding.delay)
                shared = self._spillback.queues[lane].wait
                self._add_shift(lane.last, shared.mean - plain.mean, shared.variance - plain.variance)

    def _share_overflow(self, transition: int, exit: Exit) -> None:
        """The part O of a wait V that does not fit into the lane counts f times for this feeder: V + (f − 1) O.

        For f > 1 that is a busy period of the units that go first. With their service time S, it has the further
        variance f² (f − 1) E O E S² / E S, a standard result.
        """
        queue, factor = self._spillback.queues[exit.lane], self._spillback.feeder_factor(exit)
        overflow = queue.overflow
        if factor == 1 or not overflow.mean:
            return
        fitting = queue.wait.quantile(max(1 - float(overflow.survival(0.0)), 0.0))
        covariance = overflow.variance + overflow.mean * (fitting - queue.wait.mean + overflow.mean)
        variance = 2 * (factor - 1) * covariance + (factor - 1) ** 2 * overflow.variance
        if factor > 1:
            service = self._service(exit.lane)
            variance += factor**2 * (factor - 1) * overflow.mean * service.mean * (1 + service.scv)
        self._add_shift(transition, (factor - 1) * overflow.mean, variance)

    def _add_shift(self, transition: int, mean: float, variance: float) -> None:
        """What the rule of a merge changes in the wait that the sojourn time has for all units alike."""
        if abs(mean) * self._layout.flows[transition] > _NEGLIGIBLE_UNITS:
            self.shifts[transition] = (mean, variance)

    def _add_time(self, transition: int, time: Distribution) -> None:
        if time.mean * self._layout.flows[transition] > _NEGLIGIBLE_UNITS:
            self.added_times[transition] = plus(self.added_times.get(transition, ZERO), time)
