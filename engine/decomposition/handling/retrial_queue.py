"""A station with limited room whose rejected units try again after a constant time T: a retrial queue.

The units that wait to try again are the orbit. A state of the Markov chain is the size m of the orbit, the number of
units in the station, the phases of its servers and the phase of the next arrival (see `two_phases`). So far that is the
standard model, in which the orbit tries at the rate m / T. Four steps of Sojourn's own allow for the constant time:

- Room appears when the units in orbit are already part of the way round. If they are spread evenly, the first of m
  comes after T / (m + 1). So the rate is (m + θ) / T, with θ chosen so that a single unit, which finds the station
  full for an exponential time, stays in orbit as long as it would with a constant T.
- Units that are rejected close together come back close together. So a share of the tries is made in pairs.
- Each tray holds one unit, so a try leaves the station a headway h to itself. That service is done with the try,
  and is taken from the time between tries. With the generators R of the tries and S of the service, this adds h R S.
- For the number of rounds, one rejected unit is followed. The chain of all others runs for T, and the unit gets in if
  there is then room. Each T is taken as a few exponential stages, which needs only one factorisation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sojourn.engine.decomposition.handling.two_phases import phases_like_gamma, phases_of
from sojourn.engine.distributions.core import Array, Distribution

_MOST_SERVERS_APART = 6
"""More servers share one phase, as if they were one fast server."""
_LIKE_EXPONENTIAL = 0.02
"""A time whose scv is so close to 1 gets a single phase."""
_NEGLIGIBLE_TAIL = 1e-4
_LEAST_ORBIT = 4
_MOST_STATES = 60_000
_PAIRING = 1.2
_DRAINS_FOR_HALF_PAIRING = 4.0
"""A drain is the time that the full station takes to empty. Both constants were fitted on random loops."""
_STAGES = 4
_FOLLOWED_ROUNDS = 12
"""After so many, the chance of a further one counts as constant."""


@dataclass(frozen=True)
class Retrials:
    """What happens to the units at a retrial queue."""

    present: Array
    """Entry n is the share of time with n units in the station."""
    mean_orbit: float
    found_at_once: Array
    """Entry n is the share of all units that get in at their first try, and find n others."""
    found_later: Array
    """The same for a later try."""
    still_in_orbit: Array
    """Entry k is the share of all units that are rejected more than k times, for the first few k."""


class RetrialQueue:
    """`places` include the servers. The orbit is followed up to `most_in_orbit` units, or as far as it matters."""

    def __init__(
        self,
        interarrival: Distribution,
        service: Distribution,
        servers: int,
        places: int,
        round_time: float,
        most_in_orbit: int,
        headway: float,
    ) -> None:
        self._headway = headway
        self._round_time = round_time
        load = service.mean / servers / interarrival.mean
        reach = _reach_of_queue(load, interarrival.scv, service.scv)
        # Room that the queue never reaches is left out.
        places = min(places, servers + 2 * reach)
        self._station = _Station(_phases(interarrival), _service_phases(service, servers, places), servers, places)
        services_per_round = round_time * servers / service.mean
        self._head_start = _head_start(services_per_round)
        self._pair_share = _pair_share(load, service.scv, services_per_round / places)

        affordable = max(_MOST_STATES // self._station.size, _LEAST_ORBIT)
        limit = min(most_in_orbit, affordable)
        largest = min(max(reach - (places - servers), _LEAST_ORBIT), limit)
        while True:
            self._generator, self._trying = self._build_generator(largest)
            self._states = _stationary(self._generator).reshape(largest + 1, -1)
            self.orbit: Array = np.maximum(self._states.sum(axis=1), 0.0)
            """Entry m is the share of time with m units in orbit."""
            is_enough = self.orbit[-1] < _NEGLIGIBLE_TAIL
            if is_enough or largest == limit:
                break
            largest = min(2 * largest, limit)
        self.is_cut_off = not is_enough and limit < most_in_orbit
        """Whether the orbit grows larger than the chain could afford."""

    def _build_generator(self, largest: int) -> tuple[sparse.csc_array, sparse.csr_array]:
        """Also gives its part R. A unit that would enlarge the largest orbit is left out."""
        station = self._station
        sizes = np.arange(largest + 1)
        pair_shares = np.where(sizes > 1, self._pair_share, 0.0)
        tries = np.where(sizes > 0, (sizes + self._head_start) / self._round_time / (1 + pair_shares), 0.0)
        pairs = tries * pair_shares
        growing = sparse.eye_array(largest + 1, k=1) + sparse.diags_array(1.0 * (sizes == largest))
        two_enter = station.entry @ station.entry
        first_of_two: sparse.sparray = sparse.diags_array(two_enter.sum(axis=1)) @ station.entry
        orbits = sparse.eye_array(largest + 1)
        serving = sparse.kron(orbits, station.serving)
        fresh = sparse.kron(orbits, station.arriving) + sparse.kron(growing, station.rejection)
        again = (
            sparse.kron(sparse.diags_array(tries[1:], offsets=-1), station.entry)
            - sparse.kron(sparse.diags_array(pairs[1:], offsets=-1), first_of_two)
            + sparse.kron(sparse.diags_array(pairs[2:], offsets=-2), two_enter)
            - sparse.kron(sparse.diags_array(tries), sparse.diags_array(1.0 - station.is_full))
        )
        return sparse.csc_array(serving + fresh + again + self._headway * again @ serving), sparse.csr_array(again)

    def retrials(self, orbit: Array) -> Retrials:
        """If the orbit has this distribution instead of its own, and the station is as usual for each size of it."""
        station = self._station
        weights = np.divide(orbit, self.orbit, out=np.zeros_like(orbit), where=self.orbit > 0)
        states = self._states * weights[:, None]
        at_arrivals = states @ station.arrival
        at_arrivals /= at_arrivals.sum()
        found_at_once = station.by_count(at_arrivals * ~station.is_full)

        rejected = at_arrivals * station.is_full
        still_in_orbit = [max(float(rejected.sum()), 0.0)]
        found_later = np.zeros_like(found_at_once)
        for _ in range(_FOLLOWED_ROUNDS):
            if still_in_orbit[-1] <= _NEGLIGIBLE_TAIL * max(still_in_orbit[0], _NEGLIGIBLE_TAIL):
                break
            back = self._after_one_round(rejected)
            found_later += station.by_count(back * ~station.is_full)
            rejected = back * station.is_full
            still_in_orbit.append(float(np.clip(rejected.sum(), 0.0, still_in_orbit[-1])))
        mean_orbit = float(orbit @ np.arange(orbit.size))
        over_time = states + self._headway * (self._trying.T @ states.ravel()).reshape(states.shape)
        return Retrials(station.by_count(over_time), mean_orbit, found_at_once, found_later, np.array(still_in_orbit))

    def _after_one_round(self, states: Array) -> Array:
        flat = states.ravel()
        for _ in range(_STAGES):
            flat = self._one_stage.solve(flat)
        return flat.reshape(states.shape)

    @cached_property
    def _one_stage(self) -> sparse.linalg.SuperLU:
        identity = sparse.eye_array(self._generator.shape[0])
        return _factorised(identity - self._generator.T * (self._round_time / _STAGES))


def _reach_of_queue(load: float, arrival_scv: float, service_scv: float) -> int:
    """About the length that a queue with unlimited room rarely exceeds, by its geometric tail in heavy traffic."""
    variability = max(load * arrival_scv + service_scv, 0.1)
    decay = 2 * max(1 - load, _NEGLIGIBLE_TAIL) / variability
    return math.ceil(-math.log(_NEGLIGIBLE_TAIL) / decay) + _LEAST_ORBIT


def _head_start(services_per_round: float) -> float:
    """θ. With x services in a round, a single unit waits T (1 / (1 − exp(−x)) − 1 / x) after room has appeared."""
    services = max(services_per_round, _NEGLIGIBLE_TAIL)
    return 1 / (-1 / math.expm1(-services) - 1 / services) - 1


def _pair_share(load: float, service_scv: float, drains_per_round: float) -> float:
    """It grows with the chance that a second unit is rejected before the station next has room.

    On a loop so short that the station stays nearly full, all of the orbit is one cluster, and pairs add nothing.
    """
    arrivals_until_room = load * (1 + service_scv) / 2
    another_comes = arrivals_until_room / (1 + arrivals_until_room)
    length_of_loop = drains_per_round / (_DRAINS_FOR_HALF_PAIRING + drains_per_round)
    return _PAIRING * another_comes * length_of_loop


def _phases(time: Distribution) -> Array:
    """The generator of a time that begins in its first phase."""
    if abs(time.scv - 1) < _LIKE_EXPONENTIAL:
        return np.array([[-1 / time.mean]])
    return phases_of(time).generator


def _service_phases(service: Distribution, servers: int, places: int) -> Array:
    """Many servers end as if at random, over the short time in which a few waiting places fill."""
    if servers <= _MOST_SERVERS_APART:
        return _phases(service)
    crossing = (places - servers) ** 2
    return phases_like_gamma(service.mean, 1 + (service.scv - 1) * crossing / (crossing + servers)).generator


def _factorised(matrix: sparse.sparray) -> sparse.linalg.SuperLU:
    try:
        return splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    except RuntimeError as error:
        raise ArithmeticError("its chain has no solution") from error


def _stationary(generator: sparse.csc_array) -> Array:
    """By inverse iteration with a tiny shift, which keeps the matrix sparse and needs no likely state to start from."""
    size = generator.shape[0]
    shift = 1e-11 * np.abs(generator.diagonal()).max()
    factors = _factorised(shift * sparse.eye_array(size) - generator.T)
    states = np.eye(1, size)[0]
    for _ in range(2):
        states = factors.solve(states)
        states /= states.sum()
    return np.asarray(states)


class _Station:
    """The rates among its states, which are in the order of units present, servers' phases and arrival phase."""

    def __init__(self, arrivals: Array, service: Array, servers: int, places: int) -> None:
        are_apart = len(service) == 2 and servers <= _MOST_SERVERS_APART
        moves = _moves_of_servers(service, servers, places) if are_apart else _moves_as_one(service, servers, places)
        counts, serving, starting = moves
        same_servers = sparse.eye_array(len(counts))
        same_arrival = np.eye(len(arrivals))
        renewal = np.outer(-arrivals.sum(axis=1), same_arrival[0])

        self._counts = np.repeat(counts, len(arrivals))
        self.size = len(self._counts)
        self.is_full = self._counts == places
        self.serving = sparse.kron(serving, same_arrival)
        self.arriving = sparse.kron(same_servers, arrivals) + sparse.kron(starting, renewal)
        """Of new units, but for those that are rejected."""
        self.rejection = sparse.kron(sparse.diags_array(counts == places, dtype=float), renewal)
        self.entry = sparse.kron(starting, same_arrival)
        """Where a unit from the orbit leads."""
        self.arrival = sparse.csr_array(sparse.kron(same_servers, renewal))
        """To the state that an arrival finds."""

    def by_count(self, states: Array) -> Array:
        """Adds up over the orbit and the phases."""
        return np.maximum(np.bincount(self._counts, states.sum(axis=0)), 0.0)


_Moves = tuple[Array, sparse.sparray, sparse.sparray]
"""For the states without the arrival phase: the units present, the servers' rates, and where one more unit leads."""


def _moves_of_servers(service: Array, servers: int, places: int) -> _Moves:
    """A state is the units present and how many servers are in the second phase."""
    states = [(count, second) for count in range(places + 1) for second in range(min(count, servers) + 1)]
    number = {state: index for index, state in enumerate(states)}
    ends = -service.sum(axis=1)
    serving = sparse.dok_array((len(states), len(states)))
    starting = sparse.dok_array((len(states), len(states)))
    for (count, second), index in number.items():
        first = min(count, servers) - second
        serving[index, index] = first * service[0, 0] + second * service[1, 1]
        if first:
            serving[index, number[count, second + 1]] = first * service[0, 1]
            serving[index, number[count - 1, second]] = first * ends[0]
        if second:
            serving[index, number[count, second - 1]] = second * service[1, 0]
            serving[index, number[count - 1, second - 1]] = second * ends[1]
        if count < places:
            starting[index, number[count + 1, second]] = 1.0
    return np.array([count for count, _ in states]), serving.tocsr(), starting.tocsr()


def _moves_as_one(service: Array, servers: int, places: int) -> _Moves:
    """A state is the units present and the phase of one service, whose speed is the number of busy servers."""
    counts = np.arange(places + 1)
    busy = np.minimum(counts, servers).astype(float)
    same_phase = np.eye(len(service))
    ending = np.outer(-service.sum(axis=1), same_phase[0])
    serving = sparse.kron(sparse.diags_array(busy), service) + sparse.kron(
        sparse.diags_array(busy[1:], offsets=-1), ending
    )
    return np.repeat(counts, len(service)), serving, sparse.kron(sparse.eye_array(places + 1, k=1), same_phase)
