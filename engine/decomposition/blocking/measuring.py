"""Reads the flows of a settled region, and the stays and contents of its places."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from functools import reduce

from sojourn.engine.decomposition.blocking.buffers import (
    divide_among_stores,
    limited_content,
    unlimited_wait_and_content,
    with_full_share,
)
from sojourn.engine.decomposition.blocking.departures import RegionStreams
from sojourn.engine.decomposition.blocking.fixed_point import BlockingIteration
from sojourn.engine.decomposition.blocking.kitting import Kitting, solve_kitting
from sojourn.engine.decomposition.blocking.network import InputBuffer, Machine
from sojourn.engine.decomposition.covariance import Stocking
from sojourn.engine.decomposition.queues.queue_length import queue_length
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.build import ZERO, discrete
from sojourn.engine.distributions.coarse import plus, resized, smoothed
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.measurements import Measurements
from sojourn.engine.network.primitives import Server
from sojourn.engine.network.repairs import time_with_repairs

_MOST_SUMMED_TIMES = 50
"""The stay in a larger full store is the sum of so many downstream times, stretched."""


def empty_measurements(net: FlatNet) -> Measurements:
    transitions = len(net.transitions)
    places = len(net.places)
    return Measurements([0.0] * transitions, [0.0] * transitions, [0.0] * places, [0.0] * places)


class RegionReader:
    """Counts the flows at once. `measure` then adds the stays and contents."""

    def __init__(self, iteration: BlockingIteration, external: Mapping[int, Stream]) -> None:
        self._iteration = iteration
        self._net = iteration.network.net
        self._external = external
        self.measurements = empty_measurements(self._net)
        self.streams = RegionStreams(iteration, external, self.measurements)
        self.holding_times: dict[int, Distribution] = {}
        self.link_blocking: dict[int, Distribution] = {}
        self.stockings: list[Stocking] = []
        self.measurements.flows[:] = map(iteration.flow, range(len(self._net.transitions)))
        for buffer in iteration.network.buffers:
            self._count_flows(buffer)

    def _count_flows(self, buffer: InputBuffer) -> None:
        """Finds the losses before a buffer, and the flows that its machine draws through it."""
        net = self._net
        flows = self.measurements.flows
        drawn = 1 / self._iteration.mean_cycle(buffer.machine) * buffer.parts
        arriving = sum(flows[transition] for transition in buffer.transitions)
        if buffer in self._iteration.overloaded:
            unlimited_store = next(store for store in buffer.stores if net.places[store].capacity is None)
            self.measurements.overloaded[unlimited_store] = arriving
        elif buffer.loses and math.isfinite(buffer.places):
            accepted_share = min(drawn / arriving, 1.0)
            for transition in buffer.transitions:
                self.measurements.lost[transition] = flows[transition] * (1 - accepted_share)
                flows[transition] *= accepted_share
        for store in buffer.stores:
            if store != buffer.end:
                flows[net.leaving[store][0]] = drawn
        if buffer.is_supplied:
            for transition in buffer.transitions:
                flows[transition] = drawn

    def measure(
        self, waits: Mapping[InputBuffer, Distribution], saturated_times: Mapping[InputBuffer, Distribution]
    ) -> None:
        """Each limited buffer comes with its wait.

        An unlimited one whose machine can be held up comes with that machine's downstream time in saturation.
        """
        for machine in self._iteration.network.machines.values():
            self.streams.pass_on_dispersion(machine)
            for buffer in machine.buffers:
                self._measure_buffer(buffer, waits.get(buffer), saturated_times.get(buffer))
            if kitting := solve_kitting(self._iteration, self.streams, machine):
                self._measure_parts(kitting, waits[kitting.parts])
                self._measure_shortage(kitting)
                self.stockings.append(kitting.stocking(self._net))
                self.streams.blend_output(machine, kitting.output)
            elif len(machine.buffers) > 1 and not self._net.carriers:
                self._count_blocked_sets_once(machine)

    def _count_blocked_sets_once(self, join: Machine) -> None:
        """Parts that wait for room behind a join are one unit already."""
        blocked_share = self._iteration.blocking(join).mean / self._iteration.mean_cycle(join)
        parts = sum(buffer.parts for buffer in join.buffers)
        for buffer in join.buffers:
            self.measurements.inside[buffer.end] -= blocked_share * buffer.parts * (1 - 1 / parts)

    def _measure_parts(self, kitting: Kitting, wait: Distribution) -> None:
        """The buffer gets what the feeder and the slot leave of a part's time, and the slot stands for all three."""
        buffer = kitting.parts
        rate = buffer.parts / self._iteration.mean_cycle(buffer.machine)
        self.measurements.inside[buffer.end] = rate * kitting.time_in_slot
        if wait.mean:
            in_buffer = kitting.part_time.mean - 1 / rate - kitting.time_in_slot
            self._measure_stores(buffer, rate, resized(wait, min(in_buffer, buffer.places / rate)), None)
        self.holding_times |= dict.fromkeys([kitting.feeder.place, *buffer.stores], ZERO)
        self.holding_times[buffer.end] = smoothed(kitting.part_time, self._net.step)

    def _measure_shortage(self, kitting: Kitting) -> None:
        """In an unlimited queue. If the join is blocked too, the wait that was found for that may be the longer."""
        buffer, step = kitting.main, self._net.step
        if buffer.places < math.inf:
            return
        blocking = self._iteration.blocking(buffer.machine)
        rate = 1 / self._iteration.mean_cycle(buffer.machine)
        queued = sum(self.measurements.inside[store] for store in buffer.stores)
        if blocking.mean and queued > rate * kitting.wait_for_slot.mean:
            return
        wait = smoothed(kitting.wait_for_slot, step)
        self._record_stores(buffer, rate, wait, queue_length(self.streams.into(buffer).unit_interarrival, wait))
        self.measurements.inside[buffer.end] = rate * (kitting.shortage.mean - wait.mean)
        self.holding_times |= dict.fromkeys(buffer.stores, ZERO)
        self.holding_times[buffer.end] = smoothed(plus(kitting.shortage, blocking), step)

    def _measure_buffer(
        self, buffer: InputBuffer, wait: Distribution | None, saturated_time: Distribution | None
    ) -> None:
        """And the place that it feeds."""
        rate = buffer.parts / self._iteration.mean_cycle(buffer.machine)
        if buffer.machine.server:
            self._measure_server(buffer, buffer.machine.server, rate)
        else:
            self._measure_instant_machine(buffer, rate)
        if buffer in self._iteration.overloaded:
            self._measure_full_stores(buffer)
        elif buffer.stores:
            self._measure_stores(buffer, rate, wait, saturated_time)

    def _measure_server(self, buffer: InputBuffer, server: Server, rate: float) -> None:
        measurements = self.measurements
        machine = buffer.machine
        factor = (machine.servers or 0) * self._iteration.shown_blocking_factor(machine)
        blocking = self._iteration.blocking(machine).affine(factor)
        shown_blocking = smoothed(blocking, self._net.step)
        by_link = self._blocking_by_link(machine, factor)
        if by_link is None:
            self.holding_times[buffer.end] = add(time_with_repairs(server), shown_blocking)
        else:
            self.holding_times[buffer.end] = add(time_with_repairs(server), ZERO)
            self.link_blocking |= by_link
        measurements.blocked[buffer.end] = rate * blocking.mean
        measurements.inside[buffer.end] = rate * (server.mean_time + blocking.mean)
        if server.is_queue:
            # On a conveyor, blocking is waiting.
            interarrival = self.streams.on(buffer.transitions[0]).unit_interarrival
            measurements.stays[buffer.end] = shown_blocking
            measurements.contents[buffer.end] = queue_length(interarrival, shown_blocking)

    def _blocking_by_link(self, machine: Machine, factor: float) -> dict[int, Distribution] | None:
        """Behind a split, a unit is blocked only by the transition that it takes.

        `None` if there is no split, or if a transition that blocks has no link of its own to charge that to.
        """
        net = self._net
        leaving = net.leaving[machine.place]
        if len(leaving) == 1:
            return None
        uses = Counter(link for transition in net.transitions for link in transition.links)
        by_link = {}
        for transition in leaving:
            blocking = self._iteration.blocking_on.get(transition)
            if blocking is None:
                continue
            unshared = [link for link in net.transitions[transition].links if uses[link] == 1]
            if not unshared:
                return None
            by_link[unshared[0]] = smoothed(blocking.affine(factor), net.step)
        return by_link

    def _measure_instant_machine(self, buffer: InputBuffer, rate: float) -> None:
        """A unit stays there while it is held up, and in a slot also while the rest of its set comes in."""
        collecting = self._iteration.lines[buffer].starving.affine((1 - 1 / buffer.parts) / 2)
        time = smoothed(plus(self._iteration.downstream_time(buffer), collecting), self._net.step)
        self.holding_times[buffer.end] = time
        self.measurements.inside[buffer.end] = rate * time.mean

    def _measure_full_stores(self, buffer: InputBuffer) -> None:
        """The limited stores between an overloaded queue and its machine are always full."""
        for store in buffer.stores:
            places = self._net.places[store].capacity
            if places is None:
                break
            terms = min(places, _MOST_SUMMED_TIMES)
            total = reduce(plus, [self._iteration.downstream_time(buffer)] * terms)
            self.measurements.stays[store] = smoothed(total.affine(places / terms / buffer.parts), self._net.step)
            self.measurements.contents[store] = ZERO.affine(shift=places)
            self.measurements.inside[store] = places

    def _measure_stores(
        self, buffer: InputBuffer, rate: float, wait: Distribution | None, saturated_time: Distribution | None
    ) -> None:
        if wait is None:
            arriving = self.streams.into(buffer)
            wait, content = unlimited_wait_and_content(self._iteration, buffer, arriving, saturated_time)
        else:
            content = limited_content(self._iteration, buffer, rate * wait.mean)
            if (lost_share := self._share_lost_by_poisson_arrivals(buffer)) is not None:
                content = with_full_share(content, round(buffer.places), lost_share)
            wait = smoothed(wait, self._net.step)
        self._record_stores(buffer, rate, wait, content)

    def _record_stores(self, buffer: InputBuffer, rate: float, wait: Distribution, content: Distribution) -> None:
        measurements = self.measurements
        in_machine = self.holding_times.pop(buffer.end) if buffer.end in buffer.stores else ZERO
        if len(buffer.stores) > 1:
            # Sojourn times add up stays as if they were independent, so the last store stands for the whole wait.
            self.holding_times |= dict.fromkeys(buffer.stores, ZERO)
            self.holding_times[buffer.stores[0]] = add(wait, in_machine)
        for store, store_wait, store_content in divide_among_stores(self._net, buffer, wait, content):
            if store == buffer.end:
                # The store's first place has been measured as the machine.
                store_wait = add(store_wait, in_machine)
                store_content = _with_first_place(store_content, measurements.inside[store])
            measurements.stays[store] = store_wait
            measurements.contents[store] = store_content
            measurements.inside[store] = rate * store_wait.mean

    def _share_lost_by_poisson_arrivals(self, buffer: InputBuffer) -> float | None:
        """Such arrivals see time averages, so this is also the share of time that the buffer is full."""
        streams = [self._external.get(transition) for transition in buffer.transitions]
        if not buffer.loses or buffer.parts > 1 or not all(stream and stream.is_poisson for stream in streams):
            return None
        lost = sum(self.measurements.lost[transition] for transition in buffer.transitions)
        return lost / (lost + sum(self.measurements.flows[transition] for transition in buffer.transitions))


def _with_first_place(other_places: Distribution, occupied_share: float) -> Distribution:
    """A store's content with its first place, which is taken whenever any other is."""
    contents, weights = other_places.points
    others_are_empty = contents == 0
    empty_share = min(max(1 - occupied_share, 0.0), float(weights[others_are_empty].sum()))
    occupied_weights = weights.copy()
    occupied_weights[others_are_empty] -= empty_share
    return discrete([0.0, *(contents + 1)], [empty_share, *occupied_weights])
