"""A chute of a sorter with the station behind it: how it is read from a flat net, and its times and figures."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.decomposition.blocking.solver import RegionSolution
from sojourn.engine.decomposition.handling.effective_arrivals import at_least, with_effective_scv
from sojourn.engine.decomposition.handling.renewal import relaxation_time, renewal_interarrival
from sojourn.engine.decomposition.queues.analysis import analyse_queue
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import add, mix, residual
from sojourn.engine.distributions.build import ZERO, discrete
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import snap
from sojourn.engine.distributions.sums import compound
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import Sorter
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.measurements import Measurements
from sojourn.engine.network.primitives import Exit, Inlet, Server, Store
from sojourn.engine.network.repairs import time_with_repairs
from sojourn.engine.results import NotCoveredError

_NOT_A_PLAIN_CHUTE = Message(
    "chute_not_plain", "{element} has a chute that is more than one buffer before a station which nothing blocks."
)
_NEGLIGIBLE_SHARE = 1e-7
_MOST_ROUNDS = 3000
_MOST_REPEATED = 0.995
"""The highest chance of yet another round."""
_WIDEST_TILT = 4.0
_NEGLIGIBLE_OVERFLOW = 1e-6

_SOMETIMES_ROUND, _OFTEN_ROUND = 0.03, 0.1
_BURSTY_SCV = 2.5
_REGULAR_SCVS = 0.55
"""Of arrivals and service together. Two phases cannot tell that such a queue is never long."""
_FAST_CHUTE = 0.33
"""Services per headway. The retrial queue knows only roughly that units come at least a headway apart."""
_BURSTS = Message(
    "uncertain_bursts_at_chute",
    "{element} has a chute that fills in bursts, so its rounds and times are less certain than usual.",
)
_REGULAR = Message(
    "uncertain_regular_chute",
    "{element} has a chute that fills and empties very evenly, so its rounds are probably overstated.",
)
_FAST_STATION = Message(
    "uncertain_fast_chute",
    "{element} has a chute that empties nearly as fast as trays pass it, so its rounds are probably overstated.",
)


@dataclass(frozen=True)
class Chute:
    server: Server
    servers: int
    waiting_places: int

    @property
    def capacity(self) -> float:
        """Units per time."""
        return self.servers / self.server.mean_time

    @property
    def places(self) -> int:
        return self.servers + self.waiting_places

    @property
    def type_services(self) -> dict[str, Distribution]:
        """With repairs, of each order type that has a time of its own."""
        without_types = replace(self.server, type_times=())
        return {type: time_with_repairs(replace(without_types, time=time)) for type, time in self.server.type_times}

    def memory(self, rate: float, round_time: float) -> float:
        """The time over which the variability of its arrivals matters.

        On a short loop that is the relaxation time of an unlimited queue. On one so long that the chute empties
        between the rounds, it is at most the time in which a random walk crosses its places.
        """
        unlimited = relaxation_time(1 / self.capacity, rate / self.capacity)
        crossing = self.places**2 / 2 / self.capacity
        length_of_loop = round_time / (round_time + self.places / self.capacity)
        return 1 / (1 / unlimited + length_of_loop / crossing)


def can_be_full(net: FlatNet) -> bool:
    """For the region behind an output of a sorter: whether it ever refuses a unit."""
    return any(net.can_block(way) for way in net.transitions if isinstance(net.places[way.origin].kind, Inlet))


def read_chute(sorter: str, net: FlatNet) -> Chute:
    """Raises `NotCoveredError` for all but a buffer before a station."""
    kinds = [place.kind for place in net.places if not isinstance(place.kind, Exit)]
    stores = [kind for kind in kinds if isinstance(kind, Store) and kind.capacity]
    servers = list(net.servers.items())
    if len(servers) != 1 or len(stores) > 1 or len(kinds) != len(stores) + 2 or net.loops:
        raise NotCoveredError(sorter, _NOT_A_PLAIN_CHUTE)
    ((place, server),) = servers
    is_last = all(isinstance(net.places[net.transitions[way].target].kind, Exit) for way in net.leaving[place])
    is_only_way = len(net.transitions) - len(net.leaving[place]) == len(stores) + 1
    is_plain_station = server.mean_time > 0 and not (server.changeovers or server.is_queue or server.shared)
    if not (is_last and is_only_way and is_plain_station and server.capacity):
        raise NotCoveredError(sorter, _NOT_A_PLAIN_CHUTE)
    return Chute(server, server.capacity, sum(store.capacity or 0 for store in stores))


@dataclass(frozen=True)
class ChuteTimes:
    rounds: Array
    """Entry k is the share of units with k extra rounds."""
    until_service: Distribution
    """From a unit's first coming to the chute. The rounds and the wait in the chute depend on each other."""
    wait: Distribution
    """In the chute."""
    waiting: Array
    """Entry n is the share of time with n units in the chute."""
    departures: Stream
    """From the station."""


class ChuteQueue:
    """A retrial queue, unless the chute has all the room that its queue ever needs."""

    def __init__(self, chute: Chute, arrivals: Stream, sorter: Sorter, most_in_orbit: int) -> None:
        self._chute = chute
        self._arrivals = arrivals
        self._sorter = sorter
        self._service = time_with_repairs(chute.server)
        self._unlimited = analyse_queue(arrivals, self._service, chute.servers)
        self._retrial_queue = None
        self.orbit = np.ones(1)
        """Entry m is the share of time with m of its units going round again, if the loop has trays for all."""
        self.is_cut_off = False
        if self._unlimited.queue_length.survival(chute.waiting_places + 0.5) > _NEGLIGIBLE_OVERFLOW:
            # It loads SciPy's sparse matrices, which the first window should not wait for.
            from sojourn.engine.decomposition.handling.retrial_queue import RetrialQueue

            self._interarrival = renewal_interarrival(arrivals, chute.memory(arrivals.rate, sorter.round_time))
            effective = with_effective_scv(
                at_least(self._interarrival, sorter.headway), self._service.affine(1 / chute.servers)
            )
            self._retrial_queue = queue = RetrialQueue(
                effective, self._service, chute.servers, chute.places, sorter.round_time, most_in_orbit, sorter.headway
            )
            self.orbit, self.is_cut_off = queue.orbit, queue.is_cut_off

    def times(self, orbit: Array) -> ChuteTimes:
        """With this distribution of its orbit. Both the rounds and the wait get the means that Little's law demands."""
        chute, rate, step = self._chute, self._arrivals.rate, self._arrivals.step
        # The station works nearly as it would with unlimited room.
        departures = replace(self._unlimited.output, renewal=False)
        if self._retrial_queue is None:
            wait, lengths = self._unlimited.waiting_time, counts.counts_of(self._unlimited.queue_length)
            return ChuteTimes(np.ones(1), wait, wait, lengths[: chute.waiting_places + 1], departures)

        retrials = self._retrial_queue.retrials(orbit)
        present = retrials.present / retrials.present.sum()
        waiting = np.append(present[: chute.servers + 1].sum(), present[chute.servers + 1 :])
        rounds = _extra_rounds(retrials.still_in_orbit, retrials.mean_orbit / (rate * self._sorter.round_time))
        at_once, later = self._wait_behind(retrials.found_at_once), self._wait_behind(retrials.found_later)
        mean_wait = rounds[0] * at_once.mean + (1 - rounds[0]) * later.mean
        if mean_wait:
            factor = counts.moment(waiting) / rate / mean_wait
            at_once, later = snap(at_once.affine(factor), step), snap(later.affine(factor), step)
        if rounds.size == 1:
            return ChuteTimes(rounds, at_once, at_once, waiting, departures)
        on_loop = discrete(self._sorter.round_time * np.arange(1, rounds.size), rounds[1:] / rounds[1:].sum())
        until_service = mix([(rounds[0], at_once), (1 - rounds[0], add(on_loop, later))])
        wait = mix([(rounds[0], at_once), (1 - rounds[0], later)])
        return ChuteTimes(rounds, until_service, wait, waiting, departures)

    def _wait_behind(self, found: Array) -> Distribution:
        """Of units that find so many others. The busy servers count as one that is as fast as all."""
        servers = self._chute.servers
        behind = found[servers:]
        if behind.sum() <= _NEGLIGIBLE_SHARE * found.sum():
            return ZERO
        gap = self._service.affine(1 / servers)
        wait = add(residual(gap), compound(gap, counts.trimmed(behind)))
        return mix([(found[:servers].sum(), ZERO), (behind.sum(), wait)])

    def doubts(self, times: ChuteTimes) -> list[Message]:
        going_round = 1 - times.rounds[0]
        if going_round < _SOMETIMES_ROUND:
            return []
        doubts = [_REGULAR] if self._interarrival.scv + self._service.scv < _REGULAR_SCVS else []
        if going_round > _OFTEN_ROUND and self._interarrival.scv > _BURSTY_SCV:
            doubts.append(_BURSTS)
        if self._chute.capacity * self._sorter.headway > _FAST_CHUTE:
            doubts.append(_FAST_STATION)
        return doubts


def _extra_rounds(still_in_orbit: Array, mean: float) -> Array:
    """Continues the tail geometrically, and tilts it by a factor for each round until it has this mean."""
    first = still_in_orbit[0]
    if first < _NEGLIGIBLE_SHARE:
        return np.ones(1)
    chances = np.divide(still_in_orbit[1:], still_in_orbit[:-1])
    chances = np.pad(chances, (0, _MOST_ROUNDS - chances.size), mode="edge")

    def tail(tilt: float) -> Array:
        """The tilt acts on the odds of a further round, which keeps each chance below 1."""
        odds = chances * tilt
        return np.asarray(first * np.cumprod(np.append(1.0, np.minimum(odds / (odds + 1 - chances), _MOST_REPEATED))))

    def surplus(tilt: float) -> float:
        return float(tail(tilt).sum()) - mean

    if surplus(1 / _WIDEST_TILT) >= 0:
        tilt = 1 / _WIDEST_TILT
    elif surplus(_WIDEST_TILT) <= 0:
        tilt = _WIDEST_TILT
    else:
        from scipy.optimize import brentq

        tilt = brentq(surplus, 1 / _WIDEST_TILT, _WIDEST_TILT, rtol=1e-6)
    more_than = tail(tilt)
    return -np.diff(more_than[more_than >= _NEGLIGIBLE_SHARE], prepend=1.0, append=0.0)


def chute_solution(net: FlatNet, chute: Chute, times: ChuteTimes) -> RegionSolution:
    """The wait in the chute is part of a unit's stay on the sorter, so here it adds nothing to the sojourn time."""
    departures = times.departures
    rate = departures.rate
    inside = [0.0] * len(net.places)
    found = Measurements([rate * way.share for way in net.transitions], [0.0] * len(net.transitions), inside, [*inside])
    holding_times = {}
    for number, place in enumerate(net.places):
        if isinstance(place.kind, Server):
            inside[number] = rate * chute.server.mean_time
            holding_times[number] = time_with_repairs(chute.server)
        elif isinstance(place.kind, Store):
            inside[number] = counts.moment(times.waiting)
            found.stays[number] = times.wait
            found.contents[number] = counts.as_distribution(times.waiting)
            holding_times[number] = ZERO
    streams = {id: departures for way in net.transitions for id in way.leaves}
    found.gaps = dict.fromkeys(streams, departures.unit_interarrival)
    return RegionSolution(found, streams, holding_times, is_settled=True, warnings={})
