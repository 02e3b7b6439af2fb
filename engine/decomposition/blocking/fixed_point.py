"""Couples the two-machine lines of a region by a fixed-point iteration.

Each input buffer is a two-machine line. For a machine with the service time S,

    the buffer after it sees the upstream time     A = starving + S,
    the buffer before it sees the downstream time  D = S + blocking,

where the starving comes from the line before the machine and the blocking from the line after it. The terms are taken
as independent. Sweeps down the region and back solve each line with the latest times, until the means have settled.

What is not a plain line is made into one, by rules that are Sojourn's own:

- c servers count as one that is c times as fast, with further places to make up for it (`equivalent_places`).
- Behind a split, A also holds the machine's time for the units that go other ways in between.
- The feeders of a merge count as one fast machine, whose blocking is then shared out among them (`_merged_offer`).
- A join starves until its last input is there. To one input, the wait for the others is a part of D.
- A machine that takes k parts at once sees the sum of k upstream times, and a k-th of the places.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import reduce

import networkx as nx
import numpy as np

from sojourn.engine.cache import Cancelled
from sojourn.engine.decomposition.blocking.network import BlockingNetwork, InputBuffer, Machine
from sojourn.engine.decomposition.blocking.two_machine_line import (
    NEVER_EMPTY,
    TwoMachineLine,
    equivalent_places,
    solve_blocking_line,
    solve_losing_line,
    solve_unlimited_line,
)
from sojourn.engine.decomposition.streams import merged_interarrival
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.coarse import coarse, either, longer, plus, resized, surplus, times, until_success
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.repairs import time_with_repairs

TINY_TIME = 1e-150
"""Stands for a time of 0 in a divisor. The square of its reciprocal is still a float."""
TRIAL_TOLERANCE = 5e-4
"""For a copy of the iteration that only tries out a saturated buffer."""

_TOLERANCE = 2e-4
"""The change of a mean in one sweep, as a share of its machine's cycle, at which the iteration has settled."""
_MOST_SWEEPS = 100
_PATIENT_SWEEPS = 20
"""After so many sweeps the tolerance has doubled. Regrouping point masses makes a little noise that never dies out."""
_RING_TOLERANCE = 0.003
_LEAST_FREE_SHARE = 1e-3
"""Keeps the weight of a feeder finite where those of higher priority fill the machine."""
_LOG_SEARCH_RANGE = 25
"""A feeder's blocking is sought down to exp(−25) times that of all feeders as one machine."""


class BlockingIteration:
    """The state of the iteration. All times are per unit, with a machine's servers taken as one."""

    def __init__(
        self, network: BlockingNetwork, interarrivals: Mapping[int, Distribution], cancelled: Callable[[], bool]
    ) -> None:
        """`interarrivals` are the interarrival times on the transitions that come from outside."""
        self.network = network
        self._transitions = network.net.transitions
        self._cancelled = cancelled
        self._external = {transition: coarse(time) for transition, time in interarrivals.items()}
        self.service = {machine: _pooled_service(machine) for machine in network.machines.values()}
        self.lines: dict[InputBuffer, TwoMachineLine] = {}
        self.upstream_times: dict[InputBuffer, Distribution] = {}
        """A, for as many parts as the machine takes at once."""
        self.blocking_on: dict[int, Distribution] = {}
        """The blocking of a unit, by the transition that it takes."""
        self.saturated: set[InputBuffer] = {buffer for buffer in network.buffers if buffer.is_supplied}
        """The buffers that are taken never to run empty."""
        self.overloaded: set[InputBuffer] = set()
        self.imposed_starving: dict[Machine, float] = {}
        """On a ring, one machine's mean starving is set from outside, and so decides the pace."""
        self._balanced_cycles: dict[Machine, float] = {}

    def with_saturated(self, buffer: InputBuffer) -> BlockingIteration:
        """A copy in which that buffer never runs empty. It has yet to settle."""
        trial = copy.copy(self)
        trial.lines = dict(self.lines)
        trial.upstream_times = dict(self.upstream_times)
        trial.blocking_on = dict(self.blocking_on)
        trial.saturated = self.saturated | {buffer}
        trial.overloaded = set(self.overloaded)
        return trial

    def slow_down(self, places: Collection[int], factor: float) -> None:
        """Stretches all times of the machines at these places. The iteration has then to settle anew."""
        for place in self.network.machines.keys() & places:
            machine = self.network.machines[place]
            self.service[machine] = self.service[machine].affine(factor)
            for buffer in machine.buffers:
                self.lines[buffer] = replace(self.lines[buffer], starving=self.lines[buffer].starving.affine(factor))
            for transition in self.blocking_on.keys() & self.network.net.leaving[place]:
                self.blocking_on[transition] = self.blocking_on[transition].affine(factor)

    def shown_blocking_factor(self, machine: Machine) -> float:
        """What slowing down and balancing add to a cycle is blocking and starving, in the proportion of the two."""
        lost = self.starving(machine).mean + self.blocking(machine).mean
        return max(self.mean_cycle(machine) - _pooled_service(machine).mean, 0.0) / lost if lost else 1.0

    def balance_flows(self, rates: Mapping[InputBuffer, float] | None = None) -> None:
        """Makes each machine pass what reaches it. Behind splits and merges, the settled lines miss that by a little.

        Buffers that never run empty may be given the `rates` at which they are drawn from. Where flows meet in a join
        or go round, they stay as they are.
        """
        net = self.network.net
        if net.fork_joins or not nx.is_directed_acyclic_graph(net.graph):
            return
        self._balanced_cycles = {}
        settled_flows = [self.flow(transition) for transition in range(len(self._transitions))]
        for machine in self.network.machines.values():
            (buffer,) = machine.buffers
            inflow = sum(map(self.flow, buffer.transitions))
            if rates and buffer in rates:
                inflow = rates[buffer]
            elif buffer.is_supplied or buffer in self.overloaded or not inflow:
                continue
            if buffer.loses:
                settled_inflow = sum(settled_flows[transition] for transition in buffer.transitions)
                inflow *= min(1 / self.mean_cycle(machine) / settled_inflow, 1.0)
            self._balanced_cycles[machine] = 1 / inflow

    def starving(self, machine: Machine) -> Distribution:
        starving = reduce(longer, map(self._starving_at, machine.buffers))
        if machine not in self.imposed_starving:
            return starving
        shape = starving if starving.mean > 0 else self.service[machine]
        return resized(shape, self.imposed_starving[machine])

    def blocking(self, machine: Machine, *, except_on: int | None = None) -> Distribution:
        """Of an average unit, or of one that does not take the transition `except_on`."""
        leaving = [number for number in self.network.net.leaving[machine.place] if number != except_on]
        return either((self._transitions[number].share, self.blocking_on.get(number, ZERO)) for number in leaving)

    def mean_cycle(self, machine: Machine) -> float:
        """The mean time between its units."""
        if machine in self._balanced_cycles:
            return self._balanced_cycles[machine]
        return self.starving(machine).mean + self.service[machine].mean + self.blocking(machine).mean

    def downstream_time(self, buffer: InputBuffer) -> Distribution:
        """D: from taking a unit out of the buffer until the machine is free again."""
        machine = buffer.machine
        time = plus(self.service[machine], self.blocking(machine))
        other_inputs = [self._starving_at(other) for other in machine.buffers if other is not buffer]
        if not other_inputs:
            return time
        return plus(time, surplus(reduce(longer, other_inputs), self._starving_at(buffer)))

    def flow(self, transition: int) -> float:
        """Units per time that take a transition, lost ones included. It is 0 out of waiting room or a supply."""
        if transition in self._external:
            return 1 / self._external[transition].mean
        machine = self.network.machines.get(self._transitions[transition].origin)
        if machine is None or not self._is_running(machine):
            return 0.0
        return self._transitions[transition].share / (self.mean_cycle(machine) or 1e-300)

    def settle(self, tolerance: float = _TOLERANCE, sweeps: int = _MOST_SWEEPS) -> bool:
        """Sweeps until each machine's mean starving and cycle stand still. Returns whether they did."""
        self._balanced_cycles = {}
        forwards = self._sweep_order()
        # Blocking travels upstream. The two ends need no second update in a row.
        backwards = [buffer for buffer in reversed(forwards[1:-1]) if self.network.can_be_held_up(buffer.machine)]
        if not forwards:
            return True
        previous = np.zeros((len(forwards), 2))
        for sweep in range(sweeps):
            if self._cancelled():
                raise Cancelled
            for buffer in forwards + backwards:
                self._update(buffer)
            means = np.array([[self._starving_at(buffer).mean, self.mean_cycle(buffer.machine)] for buffer in forwards])
            cycles = means[:, 1:]
            if np.all(np.abs(means - previous) <= tolerance * (1 + (sweep / _PATIENT_SWEEPS) ** 2) * cycles):
                return True
            previous = means
        return False

    def _sweep_order(self) -> list[InputBuffer]:
        """Downstream. On a ring it begins behind the machine whose starving is imposed."""
        buffers = self.network.buffers
        if not self.imposed_starving:
            return buffers
        (machine,) = self.imposed_starving
        start = buffers.index(machine.buffers[0]) + 1
        return buffers[start:] + buffers[:start]

    def _starving_at(self, buffer: InputBuffer) -> Distribution:
        return self.lines[buffer].starving if buffer in self.lines else ZERO

    def _is_running(self, machine: Machine) -> bool:
        """Whether the iteration has brought units as far as this machine."""
        return machine in self.imposed_starving or all(buffer in self.lines for buffer in machine.buffers)

    def _offers(self, buffer: InputBuffer) -> dict[int, Distribution]:
        """By transition into the buffer, the time between its units while the buffer does not block it."""
        offers: dict[int, Distribution] = {}
        if buffer.is_supplied:
            return offers
        for transition in buffer.transitions:
            if transition in self._external:
                offers[transition] = self._external[transition]
                continue
            feeder = self.network.feeder(transition)
            if self._is_running(feeder):
                this_unit = plus(self.starving(feeder), self.service[feeder])
                other_unit = plus(this_unit, self.blocking(feeder, except_on=transition))
                units_between = until_success(other_unit, 1 - self._transitions[transition].share)
                offers[transition] = plus(this_unit, units_between)
        return offers

    def _update(self, buffer: InputBuffer) -> None:
        """Solves one buffer's line with the latest times of its neighbours."""
        offers = self._offers(buffer)
        if not offers and buffer not in self.saturated:
            return
        rates = {transition: 1 / max(offer.mean, TINY_TIME) for transition, offer in offers.items()}
        total_rate = sum(rates.values())
        arrival = times(self._merged_offer(buffer, offers, rates), buffer.parts)
        self.upstream_times[buffer] = arrival
        servers = buffer.machine.servers
        if buffer in self.saturated:
            self.lines[buffer] = NEVER_EMPTY
            return
        if servers is None:
            self.lines[buffer] = TwoMachineLine(starving=arrival, blocking=ZERO)
            return

        service = self.downstream_time(buffer)
        load = service.mean * total_rate / buffer.parts
        places = _places_in_sets(buffer)
        ring_places = self._places_that_carriers_can_fill(buffer, servers)
        if ring_places < places:
            ring_places = equivalent_places(load, ring_places, servers, 1)
            self.lines[buffer] = self._solve_ring_line(buffer, arrival, service, ring_places)
        elif math.isinf(places):
            self._update_unlimited(buffer, arrival, service)
        elif buffer.loses:
            self.lines[buffer] = solve_losing_line(arrival, service, equivalent_places(load, places, servers, 0))
        else:
            places = equivalent_places(load, places, servers, self._effective_feeders(rates))
            self.lines[buffer] = solve_blocking_line(arrival, service, places)
            self._share_blocking(buffer, offers)

    def _merged_offer(
        self, buffer: InputBuffer, offers: Mapping[int, Distribution], rates: Mapping[int, float]
    ) -> Distribution:
        """At full load, feeders count as one fast machine, which keeps the long-run variability of their sum.

        At a light load it matters more that units of two even feeders still meet by chance. So the true time between
        their units takes over, with the weight 1 − load².
        """
        total_rate = sum(rates.values())
        as_one = either((rate, offers[transition].affine(rate / total_rate)) for transition, rate in rates.items())
        if len(offers) < 2 or self.imposed_starving or not all(offer.mean for offer in offers.values()):
            return as_one
        load = self.downstream_time(buffer).mean * total_rate / buffer.parts
        weight = 1 - load**2
        if weight <= 0:
            return as_one
        by_chance = coarse(merged_interarrival([(offer, 1) for offer in offers.values()]))
        return either([(1 - weight, as_one), (weight, by_chance)])

    def _update_unlimited(self, buffer: InputBuffer, arrival: Distribution, service: Distribution) -> None:
        line = solve_unlimited_line(arrival, service)
        if line is None:
            self.overloaded.add(buffer)
            self.lines[buffer] = NEVER_EMPTY
        else:
            self.overloaded.discard(buffer)
            self.lines[buffer] = line

    def _effective_feeders(self, rates: Mapping[int, float]) -> float:
        """How many equal servers the feeders amount to: (Σ r)² / Σ r², over the rates of all their servers."""
        squares = sum(rate**2 / (self.network.feeder(transition).servers or 1) for transition, rate in rates.items())
        return sum(rates.values()) ** 2 / squares

    def _places_that_carriers_can_fill(self, buffer: InputBuffer, servers: int) -> float:
        """On a ring: all carriers but those in the machine and one in its feeder. Elsewhere there is no such limit."""
        population = self.network.net.population(buffer.end)
        if population is None or not self.imposed_starving:
            return math.inf
        return population - servers - 1

    def _solve_ring_line(
        self, buffer: InputBuffer, arrival: Distribution, service: Distribution, places: float
    ) -> TwoMachineLine:
        """Here the buffer is "full" when all carriers are in it. The machine before is then starved, not blocked.

        That time is already in A, and would count twice. So starving is taken out of A until the line passes the ring's
        flow, which it does when its own starving has the mean E A − E D.
        """
        from scipy.optimize import brentq

        never_starved = self._upstream_time_without_starving(buffer, arrival)
        wanted_starving = max(arrival.mean - service.mean, 0.0)
        solved: dict[float, TwoMachineLine] = {}

        def line_with(kept_share: float) -> TwoMachineLine:
            if kept_share not in solved:
                upstream_time = either([(kept_share, arrival), (1 - kept_share, never_starved)])
                solved[kept_share] = solve_blocking_line(upstream_time, service, places)
            return solved[kept_share]

        def excess_starving(kept_share: float) -> float:
            return math.sqrt(line_with(kept_share).starving.mean) - math.sqrt(wanted_starving)

        if excess_starving(1.0) <= _RING_TOLERANCE * math.sqrt(wanted_starving):
            line = line_with(1.0)
        elif excess_starving(0.0) >= 0:
            line = line_with(0.0)
        else:
            line = line_with(brentq(excess_starving, 0.0, 1.0, xtol=_RING_TOLERANCE))
        # What the line takes for blocking is the wait of the last carrier.
        return replace(
            line,
            starving=resized(line.starving, wanted_starving),
            level=plus(line.level, line.blocking),
            blocking=ZERO,
            work_per_place=max(line.work_per_place, service.mean),
        )

    def _upstream_time_without_starving(self, buffer: InputBuffer, arrival: Distribution) -> Distribution:
        shares = [self._transitions[transition].share for transition in buffer.transitions]
        services = [self.service[self.network.feeder(transition)] for transition in buffer.transitions]
        if shares == [1]:
            return services[0]
        top_rate = sum(share / max(service.mean, TINY_TIME) for share, service in zip(shares, services, strict=True))
        return arrival.affine(min(1 / top_rate / max(arrival.mean, TINY_TIME), 1.0))

    def _share_blocking(self, buffer: InputBuffer, offers: Mapping[int, Distribution]) -> None:
        """A feeder of the weight w is blocked for b w, with the b at which all their flows add up to the line's."""
        blocking = self.lines[buffer].blocking
        if len(offers) == 1 or blocking.mean <= 0:
            # Only one part of each set is blocked.
            self.blocking_on |= dict.fromkeys(offers, either([(1, blocking), (buffer.parts - 1, ZERO)]))
            return
        from scipy.optimize import brentq

        throughput = buffer.parts / (self.upstream_times[buffer].mean + blocking.mean)
        weights = self._priority_weights(buffer, offers, throughput)

        def excess_flow(log_time: float) -> float:
            time = math.exp(log_time)
            return sum(1 / (offer.mean + time * weights[number]) for number, offer in offers.items()) - throughput

        low = math.log(blocking.mean) - _LOG_SEARCH_RANGE
        high = math.log(2 * len(offers) / throughput)
        time = math.exp(brentq(excess_flow, low, high, xtol=1e-7)) if excess_flow(low) > 0 else 0.0
        for transition in offers:
            self.blocking_on[transition] = blocking.affine(time * weights[transition] / blocking.mean)

    def _priority_weights(
        self, buffer: InputBuffer, offers: Mapping[int, Distribution], throughput: float
    ) -> dict[int, float]:
        """A feeder is blocked the longer, the more flow goes before it: w = 1 / ((1 − h) (1 − e)).

        h is the machine's load from feeders of higher priority, and e that from all others of at least the same. This
        has the form of Cobham's formula for priority queues, a standard result, but without the feeder's own load: a
        blocked feeder offers no further unit.
        """
        blocking = self.lines[buffer].blocking
        ranks = {}
        flows = {}
        for transition, offer in offers.items():
            choices = self._transitions[transition].choices
            ranks[transition] = [choice.rank if choice.rule == "priority" else 0 for choice in choices]
            flows[transition] = 1 / max(offer.mean + self.blocking_on.get(transition, blocking).mean, TINY_TIME)
        load_per_flow = self.downstream_time(buffer).mean * throughput / buffer.parts / sum(flows.values())
        weights = {}
        for transition, rank in ranks.items():
            higher = load_per_flow * sum(flows[other] for other in offers if ranks[other] < rank)
            not_lower = load_per_flow * sum(flows[other] for other in offers if ranks[other] <= rank)
            left_by_higher = max(1 - higher, _LEAST_FREE_SHARE)
            left_by_others = max(1 - not_lower + load_per_flow * flows[transition], _LEAST_FREE_SHARE)
            weights[transition] = 1 / left_by_higher / left_by_others
        return weights


def _pooled_service(machine: Machine) -> Distribution:
    if machine.server and machine.servers:
        return coarse(time_with_repairs(machine.server)).affine(1 / machine.servers)
    return ZERO


def _places_in_sets(buffer: InputBuffer) -> float:
    """The places, counted in the sets of parts that the machine takes at once."""
    if buffer.loses:
        return buffer.places / buffer.parts
    # A blocked feeder holds one part, where the two-machine line lets it hold a whole set.
    return (buffer.places + 1) / buffer.parts - 1
