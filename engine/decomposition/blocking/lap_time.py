"""The distribution of a carrier's lap. The rules are Sojourn's own.

Adding up independent waits would overstate the spread: a carrier that is slow here finds the way clear there. Instead,
a carrier's stay at a machine is its own time, the stoppages of all other carriers there, and as many of their services
as give the lap its mean. Those stays are added over all ways round the ring.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.blocking.mean_value_analysis import RingStation, has_stoppages
from sojourn.engine.decomposition.overtaking import own_variance
from sojourn.engine.distributions.algebra import add, narrowed, stretched
from sojourn.engine.distributions.build import ZERO, constant
from sojourn.engine.distributions.coarse import coarse, either, gather, plus, resized, smoothed, times, until_success
from sojourn.engine.distributions.core import Array, Distribution

_MOST_STOPPAGE_SHARE = 0.8
"""At most this share of a lap's lost time is put down to stoppages.

It was chosen on random rings with seeds below 500, which the benchmark does not use.
"""
_STOPPAGE_FROM_CYCLES = 2
"""What a service lasts beyond so many of its machine's cycles is a stoppage."""
_NO_FLOW = 1e-12
_ALL_CARRIERS = 1 - 1e-6


@dataclass(frozen=True)
class _Way:
    chance: float
    time: Distribution


def lap_time(
    stations: Sequence[RingStation], waits: Sequence[Distribution], flows: Array, carriers: int, mean_lap: float
) -> Distribution:
    """`waits` are for one visit to each station. `flows` are those per lap, with the lap's start and end last."""
    visits = np.array([station.visits for station in stations])
    own_times = [coarse(station.time) for station in stations]
    services, stoppages = [], []
    for station, time in zip(stations, own_times, strict=True):
        ordinary = time.atoms
        if has_stoppages(time, station.servers):
            ordinary = np.minimum(time.atoms, _STOPPAGE_FROM_CYCLES * mean_lap / carriers / station.visits)
        services.append(gather(ordinary / (station.servers or 1), time.weights))
        stoppages.append(times(gather(time.atoms - ordinary, time.weights), carriers - 1))

    lost_time = max(mean_lap - visits @ [time.mean for time in own_times], 0.0)
    in_stoppages = float(visits @ [stoppage.mean for stoppage in stoppages])
    stoppage_share = min(_MOST_STOPPAGE_SHARE * lost_time / in_stoppages, 1.0) if in_stoppages else 0.0
    in_services = lost_time - stoppage_share * in_stoppages
    can_queue = [bool(station.servers and station.time.mean) for station in stations]
    weights = (np.array([wait.mean for wait in waits]) + 1e-9 * mean_lap) * can_queue

    stays = []
    for number, (time, service, stoppage) in enumerate(zip(own_times, services, stoppages, strict=True)):
        stay = plus(time, resized(stoppage, stoppage_share * stoppage.mean))
        if weights[number]:
            mean, wait = in_services * weights[number] / (visits @ weights), waits[number]
            # A station that only some carriers visit gets them at random, and its queue varies as an open one does.
            is_on_branch = visits[number] < _ALL_CARRIERS and wait.mean > 0
            stay = plus(
                stay, coarse(wait).affine(mean / wait.mean) if is_on_branch else _services_lasting(service, mean)
            )
        stays.append(stay)
    lap = _over_all_ways([*stays, ZERO], flows)
    return add(smoothed(lap, None), constant(mean_lap - lap.mean))


def with_known_spread(
    lap: Distribution, stations: Sequence[RingStation], carriers: int, variance: float, has_blocking: bool
) -> Distribution:
    """`variance` is that of the time in which all carriers pass once, if nothing blocks. Blocking only adds to it.

    That time is a carrier's lap where all keep their order. Servers side by side add to it. A ring with several ways
    keeps the spread that it has.
    """
    if not lap.variance or not all(math.isclose(station.visits, 1) for station in stations):
        return lap
    per_completion = variance / carriers
    for station in stations:
        variance += own_variance(station.time.variance, min(station.servers or carriers, carriers), per_completion)
    factor = math.sqrt(variance / lap.variance)
    return stretched(lap, max(factor, 1.0) if has_blocking else factor)


def _services_lasting(service: Distribution, mean: float) -> Distribution:
    """The sum of as many services as have that mean, which need not be a whole number of them."""
    count = mean / service.mean
    rounded_up = times(service, math.ceil(count))
    if rounded_up.mean <= rounded_up.low:
        return constant(mean)
    # Scaling down to the count keeps the variance per time, as far as the times stay positive.
    scale = count / math.ceil(count)
    widening = min(scale**-0.5, rounded_up.mean / (rounded_up.mean - rounded_up.low))
    return narrowed(rounded_up.affine(scale), widening)


def _over_all_ways(stays: Sequence[Distribution], flows: Array) -> Distribution:
    """From the last node back to it. The others are eliminated one by one, as in any semi-Markov process."""
    ways = {
        (origin, target): _Way(flow / flows[origin].sum(), stay)
        for origin, stay in enumerate(stays)
        for target, flow in enumerate(flows[origin])
        if flow > _NO_FLOW
    }
    for node in range(len(stays) - 1):
        again = ways.pop((node, node), _Way(0.0, ZERO))
        rounds = until_success(again.time, again.chance)
        entering = {origin: ways.pop((origin, target)) for origin, target in list(ways) if target == node}
        leaving = {target: ways.pop((origin, target)) for origin, target in list(ways) if origin == node}
        for origin, first in entering.items():
            for target, second in leaving.items():
                chance = first.chance * second.chance / (1 - again.chance)
                time = plus(plus(first.time, rounds), second.time)
                direct = ways.get((origin, target), _Way(0.0, ZERO))
                both = either([(chance, time), (direct.chance, direct.time)])
                ways[origin, target] = _Way(chance + direct.chance, both)
    (lap,) = ways.values()
    return lap.time
