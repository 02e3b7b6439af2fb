"""A closed ring of carriers. The method is Sojourn's own.

Three things can limit the pace, and the longest of their three laps is taken:

1. Too few carriers: the ring as if its buffers had no limits.
2. Too few free places: they go round the other way, and get a mean value analysis as if they were carriers.
3. Blocking: the ring is cut open, and solved as a line that never lacks units.

With steady times these err on the slow side. So does `event_graph`, whose lap is taken if it is shorter. No lap is
shorter than the sum of its times, or than what the bottleneck takes for all carriers.

The two-machine lines then only say how each machine's lost time divides into starving and blocking, and how the
carriers that are not in a machine divide among the buffers.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.blocking.buffers import limited_wait
from sojourn.engine.decomposition.blocking.fixed_point import TRIAL_TOLERANCE, BlockingIteration
from sojourn.engine.decomposition.blocking.lap_time import lap_time, with_known_spread
from sojourn.engine.decomposition.blocking.mean_value_analysis import RingStation, mean_lap_and_waits
from sojourn.engine.decomposition.blocking.network import InputBuffer, Machine
from sojourn.engine.decomposition.blocking.unlimited_ring import UnlimitedRing, shortest_lap, solve_unlimited_ring
from sojourn.engine.decomposition.event_graph import solve_steady_cycle
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.coarse import coarse, plus, resized
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import snap
from sojourn.engine.messages import Message
from sojourn.engine.network.repairs import time_with_repairs

_SEVERAL_WAYS = Message(
    "uncertain_ring_with_several_ways",
    "{element} goes round by several ways, for which the longest laps are only a rough estimate.",
)
_MOST_WAIT_FACTOR = 1.5
"""The waits are scaled up by at most this to hold all carriers."""

# The ring as an open line.
_CUTS_TRIED = 3
_CUT_SWEEPS = 40

# The search for the share of the bottleneck's lost time that is starving. It only shapes the result, and can be rough.
_LEAST_STARVING_SHARE = 0.01
_STARVING_SHARE_TOLERANCE = 0.03
_SEARCH_TOLERANCE = 3e-3
_SEARCH_SWEEPS = 8


class Ring:
    """Solves the ring, and leaves the iteration with the starving and blocking that belong to its pace."""

    def __init__(self, iteration: BlockingIteration) -> None:
        network = iteration.network
        self._iteration = iteration
        self._buffers = network.buffers
        self._machines = list(network.machines.values())
        (self._carriers,) = network.net.carriers.values()
        self._stations: dict[Machine, RingStation] = {}
        for machine, visits in zip(self._machines, self._visits_per_lap(), strict=True):
            time = time_with_repairs(machine.server) if machine.server else ZERO
            self._stations[machine] = RingStation(time, machine.servers, visits)
        self._has_blocking = any(self._can_fill(buffer) for buffer in self._buffers)

        self._flows = self._flows_per_lap()
        unlimited = solve_unlimited_ring(list(self._stations.values()), self._flows, self._carriers)
        self._mean_lap = unlimited.mean_lap
        if self._has_blocking:
            self._mean_lap = max(self._mean_lap, self._lap_by_free_places(), self._lap_as_line())
        steady = solve_steady_cycle(network.net)
        if steady and steady.is_at_least(self._carriers / self._mean_lap):
            shortest = shortest_lap(list(self._stations.values()), self._carriers)
            self._mean_lap = max(self._carriers / steady.throughput, shortest)
            waits = [sum(steady.stays[store] for store in buffer.stores) for buffer in self._buffers]
            unlimited = replace(unlimited, waits=np.array(waits))
        # The aggregation method overstates how much steady times vary.
        self._lap_variance = None if steady else unlimited.lap_variance

        bottleneck = max(self._machines, key=lambda machine: iteration.service[machine].mean / self._cycle(machine))
        self._search_starving(bottleneck)
        self._scale_lost_times()
        self.waits = {buffer: limited_wait(iteration, buffer) for buffer in self._buffers}
        if not self._has_blocking:
            self._take_waits_from(unlimited)
        self._place_all_carriers(bottleneck)

    def _take_waits_from(self, unlimited: UnlimitedRing) -> None:
        """Scaled so that they fill the lap."""
        stations = list(self._stations.values())
        in_all = max(self._mean_lap - sum(station.visits * station.time.mean for station in stations), 0.0)
        for number, (buffer, station) in enumerate(zip(self._buffers, stations, strict=True)):
            share = unlimited.waits[number] / unlimited.waits.sum() if unlimited.waits.sum() > 0 else 0.0
            shape = self.waits[buffer]
            if station.servers and number in unlimited.contents:
                shape = coarse(unlimited.contents[number].wait(station.time, station.servers))
            self.waits[buffer] = resized(shape, share * in_all / station.visits)

    def _can_fill(self, buffer: InputBuffer) -> bool:
        servers = buffer.machine.servers
        return servers is not None and buffer.places + servers < self._carriers

    def _visits_per_lap(self) -> list[float]:
        """Solves the traffic equations. The first is replaced by the condition that the visits make one lap."""
        network = self._iteration.network
        index = {machine: number for number, machine in enumerate(self._machines)}
        equations = -np.eye(len(index))
        laps_per_visit = np.zeros(len(index))
        for number, transition in enumerate(network.net.transitions):
            buffer = network.buffer_of.get(number)
            if buffer:
                equations[index[buffer.machine], index[network.feeder(number)]] += transition.share
            if transition.lap:
                laps_per_visit[index[network.pacemaker(number)]] += transition.share
        equations[0] = laps_per_visit
        return list(map(float, np.linalg.solve(equations, np.eye(len(index))[0])))

    def _flows_per_lap(self) -> Array:
        """From each machine to each. A last node stands for the point at which laps are counted."""
        network = self._iteration.network
        transitions = network.net.transitions
        index = {machine: number for number, machine in enumerate(self._machines)}
        flows = np.zeros((len(index) + 1,) * 2)
        # Where laps are counted within a buffer, a carrier's lap begins about when the machine behind it has served it.
        counting_machines = {
            buffer.machine
            for buffer in self._buffers
            for store in buffer.stores
            if store != buffer.end and transitions[network.net.leaving[store][0]].lap
        }
        for number, buffer in network.buffer_of.items():
            feeder = network.feeder(number)
            flow = self._stations[feeder].visits * transitions[number].share
            if transitions[number].lap or feeder in counting_machines:
                flows[index[feeder], -1] += flow
                flows[-1, index[buffer.machine]] += flow
            else:
                flows[index[feeder], index[buffer.machine]] += flow
        return flows

    def _cycle(self, machine: Machine) -> float:
        """The mean time between its units, at the ring's pace."""
        return self._mean_lap / self._carriers / self._stations[machine].visits

    def _lap_by_free_places(self) -> float:
        """The lap if free places, taken as carriers, set the pace. In their number, each server counts as two."""
        places = sum(buffer.places + 2 * (buffer.machine.servers or math.inf) for buffer in self._buffers)
        if math.isinf(places):
            return 0.0
        free_places = places - self._carriers
        lap_of_free_place, _ = mean_lap_and_waits(list(self._stations.values()), free_places)
        return lap_of_free_place * self._carriers / free_places

    def _lap_as_line(self) -> float:
        """Cuts the ring before machines that every carrier passes once, where the buffers are largest."""
        cuts = []
        for buffer in self._buffers:
            machine = buffer.machine
            if machine.server and machine.servers and abs(self._stations[machine].visits - 1) < 1e-9:
                cuts.append(buffer)
        cuts.sort(key=lambda buffer: -buffer.places)
        longest = 0.0
        for cut in cuts[:_CUTS_TRIED]:
            line = self._iteration.with_saturated(cut)
            line.settle(TRIAL_TOLERANCE, _CUT_SWEEPS)
            slowest = max(line.mean_cycle(machine) * station.visits for machine, station in self._stations.items())
            longest = max(longest, self._carriers * slowest)
        return longest

    def _carriers_in_machines(self) -> float:
        iteration = self._iteration
        return sum(
            (station.time.mean + (machine.servers or 0) * iteration.blocking(machine).mean)
            / iteration.mean_cycle(machine)
            for machine, station in self._stations.items()
        )

    def _search_starving(self, bottleneck: Machine) -> None:
        """Settles the iteration with that starving of the bottleneck at which the ring holds its carriers."""
        from scipy.optimize import brentq

        iteration = self._iteration
        cycle = self._cycle(bottleneck)
        lost_time = max(cycle - iteration.service[bottleneck].mean, 1e-6 * cycle)

        def settle_and_count_excess(starving_share: float) -> float:
            iteration.imposed_starving[bottleneck] = starving_share * lost_time
            iteration.settle(_SEARCH_TOLERANCE, _SEARCH_SWEEPS)
            waiting = sum(
                limited_wait(iteration, buffer).mean / iteration.mean_cycle(buffer.machine) for buffer in self._buffers
            )
            return (self._carriers_in_machines() + waiting) / self._carriers - 1

        # The less the bottleneck starves, the more carriers the ring holds.
        holds_too_few = settle_and_count_excess(1.0) < 0
        if holds_too_few and self._has_blocking and settle_and_count_excess(_LEAST_STARVING_SHARE) > 0:
            # Each trial goes on from the last, so a sign can change when it is tried again. The last trial then stands.
            with contextlib.suppress(ValueError):
                share = brentq(settle_and_count_excess, _LEAST_STARVING_SHARE, 1.0, xtol=_STARVING_SHARE_TOLERANCE)
                settle_and_count_excess(share)

    def _scale_lost_times(self) -> None:
        """Scales each machine's starving and blocking alike, so that its cycle is that of the ring's pace."""
        iteration = self._iteration
        starving = {machine: iteration.starving(machine) for machine in self._machines}
        iteration.imposed_starving.clear()
        for machine in self._machines:
            lost_time = max(self._cycle(machine) - iteration.service[machine].mean, 0.0)
            mean_blocking = iteration.blocking(machine).mean
            factor = lost_time / (starving[machine].mean + mean_blocking) if mean_blocking else 0.0
            for transition in iteration.network.net.leaving[machine.place]:
                blocking = iteration.blocking_on.get(transition, ZERO)
                iteration.blocking_on[transition] = resized(blocking, factor * blocking.mean)
            (buffer,) = machine.buffers
            scaled_starving = resized(starving[machine], lost_time - factor * mean_blocking)
            iteration.lines[buffer] = replace(iteration.lines[buffer], starving=scaled_starving)

    def _place_all_carriers(self, bottleneck: Machine) -> None:
        """Scales the waits to hold all carriers. What then does not fit backs up from the bottleneck."""
        buffers = self._buffers
        waits = self.waits
        rates = {buffer: 1 / self._cycle(buffer.machine) for buffer in buffers}

        def content(buffer: InputBuffer) -> float:
            return waits[buffer].mean * rates[buffer]

        to_place = max(self._carriers - self._carriers_in_machines(), 0.0)
        placed = sum(map(content, buffers))
        factor = min(to_place / placed, _MOST_WAIT_FACTOR) if placed else 0.0
        for buffer in buffers:
            waits[buffer] = resized(waits[buffer], min(factor * waits[buffer].mean, buffer.places / rates[buffer]))

        left_over = to_place - sum(map(content, buffers))
        after_bottleneck = buffers.index(bottleneck.buffers[0]) + 1
        for buffer in reversed(buffers[after_bottleneck:] + buffers[:after_bottleneck]):
            added = min(left_over, buffer.places - content(buffer))
            if buffer.machine.servers and added > 1e-9:
                waits[buffer] = waits[buffer].affine(shift=added / rates[buffer])
                left_over -= added

    def warnings(self) -> dict[str, Message]:
        """By element."""
        has_one_way = all(math.isclose(station.visits, 1) for station in self._stations.values())
        if has_one_way or not any(wait.mean for wait in self.waits.values()):
            return {}
        return dict.fromkeys(self._iteration.network.net.carriers, _SEVERAL_WAYS)

    def _wait_on_conveyor(self, machine: Machine) -> Distribution:
        """On a conveyor, blocking is waiting."""
        if not (machine.server and machine.server.is_queue):
            return ZERO
        return self._iteration.blocking(machine).affine(machine.servers or 0)

    def lap_time(self) -> Distribution:
        waits = [plus(self.waits[buffer], self._wait_on_conveyor(buffer.machine)) for buffer in self._buffers]
        stations = list(self._stations.values())
        lap = lap_time(stations, waits, self._flows, self._carriers, self._mean_lap)
        if self._lap_variance is not None:
            lap = with_known_spread(lap, stations, self._carriers, self._lap_variance, self._has_blocking)
        return snap(lap, self._iteration.network.net.step)
