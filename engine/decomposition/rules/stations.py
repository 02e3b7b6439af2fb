"""The results of stations whose waits and flows were found together, and the streams on the ways to them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion, renewal_dispersion
from sojourn.engine.decomposition.node_solver import Congestion, InnerPath, NodeResult
from sojourn.engine.decomposition.queues.analysis import QueueAnalysis, saturated_output
from sojourn.engine.decomposition.queues.departures import multi_server_departures, single_server_departures
from sojourn.engine.decomposition.queues.server_solver import ServerSolver, doubt_about_arrivals, time_shares
from sojourn.engine.decomposition.rules.equivalents import with_scv
from sojourn.engine.decomposition.rules.order_solver import type_services
from sojourn.engine.decomposition.rules.pool import Machines, Pool
from sojourn.engine.decomposition.streams import Stream, make_stream
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.build import ZERO, exponential
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.lattice import on_grid
from sojourn.engine.distributions.sums import geometric_sum
from sojourn.engine.messages import Message
from sojourn.engine.network.repairs import WEAR_IGNORED, does_wear_matter, time_with_repairs
from sojourn.engine.results import Figure

LEAST_SHARE = 1e-6
"""Each way gets at least so much of the flow, so that its elements are solved."""
_SATURATED = 0.999
_QUEUE_FIGURES = frozenset({"waiting_time", "queue_length"})


def machines_of(station: ServerSolver) -> Machines:
    return Machines(time_with_repairs(station.server), station.servers)


def station_result(
    station: ServerSolver, arrivals: Stream, wait: Distribution, length: Distribution, *, is_exact: bool = False
) -> NodeResult:
    """`arrivals` are the units that it serves, and `wait` is theirs."""
    service = time_with_repairs(station.server)
    load = min(arrivals.rate / station.capacity, 1.0)
    figures: dict[str, Figure] = {**time_shares(station.server, load, 0.0), "load": load}
    if station.time_figure:
        figures[station.time_figure] = station.server.time.distribution
    stay = add(wait, service)
    return NodeResult(
        _departures(arrivals, service, station.servers, wait, stay),
        stay,
        {**figures, "waiting_time": wait, "queue_length": length},
        approximate=frozenset() if is_exact else _QUEUE_FIGURES,
        exact_stay=is_exact,
        queues=wait.high > 0,
        type_stays={type: add(wait, time) for type, time in type_services(station.server).items()},
        inside=length.mean + arrivals.rate * service.mean,
        queues_at={0: (length, wait)},
        warnings=(WEAR_IGNORED,) if does_wear_matter(station.server) else (),
    )


def with_congestion(result: NodeResult, arrivals: Stream, service_scv: float, load: float) -> NodeResult:
    """For a station that shares the ups and downs of its queue with others. `load` is that of all together."""
    wait = result.queues_at[0][1]
    if not isinstance(wait, Distribution) or not wait.mean:
        return result
    memory = 2 * wait.mean / (load * (1 - min(load, _SATURATED)))
    dispersion = float(arrivals.dispersion.at(1 / memory))
    return replace(result, congestion=Congestion(memory, dispersion, service_scv, wait.std, float(wait.survival(0.0))))


def _departures(
    arrivals: Stream, service: Distribution, servers: int, wait: Distribution, stay: Distribution
) -> Stream:
    if arrivals.rate * service.mean > _SATURATED * servers:
        full = saturated_output(service, servers, None)
        return make_stream(arrivals.rate, full.interarrival, counts.ONE, None, full.dispersion)
    if servers > 1:
        return replace(multi_server_departures(arrivals, service, servers, wait), renewal=False)
    return single_server_departures(arrivals, service, wait, stay)


def doubts_about_queue(stream: Stream, pool: Pool, queue: QueueAnalysis) -> tuple[Message, ...]:
    """Those of a plain station, for the queue of equal servers that stands in for several stations."""
    doubt = doubt_about_arrivals(stream, pool.service, stream.rate / pool.capacity, queue)
    return (doubt,) if doubt else ()


def routing_noise(stream: Stream, services: Sequence[tuple[float, Distribution]], load: float) -> Dispersion:
    """What takes the place of a random split's 1 in the dispersion share · I + 1 − share of a way.

    A server gets a unit when it has finished one and then been idle for a while. So it is the dispersion of such
    cycles, with exponential idle times, weighted by the shares in `services`. This is Sojourn's own.
    """
    scales = stream.dispersion.scales
    shares: dict[Distribution, float] = defaultdict(float)
    for share, service in services:
        shares[service] += share
    values = np.zeros(scales.size)
    for service, share in shares.items():
        cycle = add(service, exponential(service.mean * (1 / load - 1))) if load < _SATURATED else service
        values += share * renewal_dispersion(cycle, counts.ONE, None, scales)
    return Dispersion(scales, np.maximum(values, 0.0))


def stream_on_way(stream: Stream, share: float, noise: Dispersion) -> Stream:
    """The units of a batch are dealt out as evenly as they can be."""
    if share > 1 - LEAST_SHARE:
        return stream
    dealt = on_grid(counts.as_distribution(stream.batch).affine(share), 0.0, 1.0, stream.batch.size)
    passed_over = float(dealt[0])
    interarrival = stream.interarrival
    if not interarrival.is_exponential:
        interarrival = add(interarrival, geometric_sum(interarrival, passed_over))
    interarrival = with_scv(interarrival, interarrival.scv - passed_over * max(1 - noise.long_run, 0.0))

    def curve(scales: Array) -> Array:
        return share * stream.dispersion.at(scales) + (1 - share) * noise.at(scales)

    rate = share * stream.rate
    return make_stream(rate, interarrival, counts.positive(dealt), None, Dispersion.sampled(rate, curve))


def split_result(stream: Stream, ways: dict[int, Stream], noise: Dispersion) -> NodeResult:
    """`ways` are by outgoing link. Waits count towards the stays of the stations."""
    paths = {exit: InnerPath(way.rate / stream.rate, ZERO) for exit, way in ways.items()}
    return NodeResult(stream, outputs=ways, inner_paths={0: paths}, routing_noise=noise)
