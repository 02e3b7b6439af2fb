"""The node solver of a split that sends each unit to the shortest queue.

`shortest_queue` gives the flows and queues for Poisson arrivals and exponential times. The units that wait are then
split in two: those that would also wait in one common queue, and those that wait only because a server on another way
stands idle. The first number is found again for the true arrivals and times. The second is multiplied by
(1 + c²) / 2 with the scv of the services, and by a power of how much more often a common queue forms.
That is Sojourn's own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver
from sojourn.engine.decomposition.queues.analysis import analyse_queue, is_overloaded
from sojourn.engine.decomposition.queues.server_solver import ServerSolver
from sojourn.engine.decomposition.rules.equivalents import completion_time, erlang_delay, queue_memory
from sojourn.engine.decomposition.rules.lengths import wait_behind, with_mean_length, with_mean_number
from sojourn.engine.decomposition.rules.pool import Pool, equal_pool
from sojourn.engine.decomposition.rules.shortest_queue import Way, numbers_at_stations
from sojourn.engine.decomposition.rules.stations import (
    LEAST_SHARE,
    doubts_about_queue,
    machines_of,
    routing_noise,
    split_result,
    station_result,
    stream_on_way,
    with_congestion,
)
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import above, as_whole, mix, or_zero
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import TINY, Array, Distribution
from sojourn.engine.messages import Message

_CHANCE_POWER = 0.7
"""Fitted to simulations of random ways."""
_NEGLIGIBLE_WAITING = 1e-9

_UNSETTLED = Message(
    "uncertain_unlike_ways", "{element} has ways that differ so much that their queues are only a rough estimate."
)


@dataclass(frozen=True)
class StationWay:
    """One way out of the split."""

    exit: int
    id: str
    station: ServerSolver
    delay: float
    """The mean time from the split to the station."""

    @property
    def exponential(self) -> Way:
        return Way(self.delay, self.station.server.mean_time, self.station.servers)


@dataclass(frozen=True)
class _Scaling:
    """From exponential times to the true ones."""

    waiting: float = 1.0
    """The factor for the mean number that wait."""
    odds: float = 1.0
    """That for the odds of having to wait."""
    common_wait: Distribution = ZERO
    common_share: float = 0.0
    """Of the units that wait, those that would also wait in a common queue."""
    warnings: tuple[Message, ...] = ()


@dataclass(frozen=True)
class ShortestQueueSolver(NodeSolver):
    ways: tuple[StationWay, ...]

    @property
    def capacity(self) -> float:
        return sum(way.station.capacity for way in self.ways)

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        (stream,) = inputs
        pool = equal_pool([machines_of(way.station) for way in self.ways])
        if is_overloaded(stream, pool.service, pool.servers):
            # All queues grow alike, and each station's own solver says so.
            return self._split(stream, [way.station.capacity for way in self.ways])
        numbers, has_settled = numbers_at_stations(stream.rate, [way.exponential for way in self.ways])
        at_stations = [numbers[way.exponential] for way in self.ways]
        flows = [
            float(present @ way.exponential.station_speeds(present.size))
            for way, present in zip(self.ways, at_stations, strict=True)
        ]
        split = self._split(stream, flows)
        waiting = sum(
            counts.moment(present[way.station.servers :]) for way, present in zip(self.ways, at_stations, strict=True)
        )
        scaling = _scaling(stream, pool, waiting)

        load = stream.rate / pool.capacity
        alike: dict[tuple[ServerSolver, float], NodeResult] = {}
        for way, present in zip(self.ways, at_stations, strict=True):
            if (way.station, way.delay) not in alike:
                result = _result_on_way(way, split.outputs[way.exit], present, scaling, load)
                alike[way.station, way.delay] = with_congestion(result, stream, pool.service.scv, load)
        results = {way.id: alike[way.station, way.delay] for way in self.ways}
        return replace(split, solved_with=results, warnings=scaling.warnings if has_settled else (_UNSETTLED,))

    def _split(self, stream: Stream, flows: Sequence[float]) -> NodeResult:
        shares = np.maximum(np.array(flows) / sum(flows), LEAST_SHARE)
        shares /= shares.sum()
        services = [(share, machines_of(way.station).service) for share, way in zip(shares, self.ways, strict=True)]
        noise = routing_noise(stream, services, stream.rate / self.capacity)
        streams = {share: stream_on_way(stream, share, noise) for share in set(map(float, shares))}
        ways = {way.exit: streams[float(share)] for way, share in zip(self.ways, shares, strict=True)}
        result = split_result(stream, ways, noise)
        if len({(way.station, way.delay) for way in self.ways}) == 1:
            return result
        return replace(result, approximate=frozenset({"throughput"}))


def _scaling(stream: Stream, pool: Pool, waiting: float) -> _Scaling:
    """`waiting` is the mean number that wait on all ways, for exponential times."""
    if (stream.is_poisson and pool.service.is_exponential) or waiting < _NEGLIGIBLE_WAITING:
        return _Scaling()
    load = stream.rate / pool.capacity
    chance_if_exponential = erlang_delay(pool.servers, load)
    for_idle_servers = max(waiting - chance_if_exponential * load / (1 - load), 0.0)
    queue = analyse_queue(stream, pool.service, pool.servers)
    common = queue.waiting_time
    chance = float(common.survival(0.0))
    more_often = (chance / max(chance_if_exponential, TINY)) ** _CHANCE_POWER
    scaled = stream.rate * common.mean + for_idle_servers * more_often * (1 + pool.service.scv) / 2
    odds = more_often * (1 - chance_if_exponential) / max(1 - chance, TINY)
    return _Scaling(
        scaled / waiting,
        odds,
        common,
        stream.rate * common.mean / max(scaled, TINY),
        doubts_about_queue(stream, pool, queue),
    )


def _result_on_way(way: StationWay, arrivals: Stream, present: Array, scaling: _Scaling, load: float) -> NodeResult:
    """`present` has the probabilities of the numbers at the station, for exponential times."""
    servers = way.station.servers
    queue = present[servers + 1 :]
    if queue.sum() < _NEGLIGIBLE_WAITING or not scaling.waiting:
        return station_result(way.station, arrivals, ZERO, ZERO)
    # As many units arrive and find n waiting as start and leave n waiting.
    chance_if_exponential = min(float(queue.sum()) * way.station.capacity / arrivals.rate, 1.0)
    chance = chance_if_exponential * scaling.odds / (1 + chance_if_exponential * (scaling.odds - 1))
    length = counts.as_distribution(np.append(1 - queue.sum(), queue))
    length = with_mean_length(length, scaling.waiting * length.mean, chance / chance_if_exponential)

    service = machines_of(way.station).service
    between = completion_time(service, servers, queue_memory(service.mean / servers, load))
    mean_if_waiting = length.mean / arrivals.rate / chance
    mean_ahead = mean_if_waiting / between.mean - (1 + between.scv) / 2
    wait: Distribution = wait_behind(with_mean_number(counts.as_distribution(queue / queue.sum()), mean_ahead), between)
    shapes = [(1 - scaling.common_share, wait)]
    if scaling.common_share:
        shapes.append((scaling.common_share, as_whole(above(scaling.common_wait, 0.0))))
    wait = mix((share, shape.affine(mean_if_waiting / shape.mean)) for share, shape in shapes)
    wait = or_zero(wait.weighted(chance))
    return station_result(way.station, arrivals, wait, length)
