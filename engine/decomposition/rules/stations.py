"""The results of stations whose waits and flows were found together, and the streams on the ways to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion, renewal_dispersion
from sojourn.engine.decomposition.node_solver import Congestion, InnerPath, NodeResult
from sojourn.engine.decomposition.queues.analysis import saturated_output
from sojourn.engine.decomposition.queues.departures import multi_server_departures, single_server_departures
from sojourn.engine.decomposition.queues.server_solver import ServerSolver, time_shares
from sojourn.engine.decomposition.rules.equivalents import with_scv
from sojourn.engine.decomposition.rules.order_solver import type_services
from sojourn.engine.decomposition.rules.pool import Machines
from sojourn.engine.decomposition.streams import Stream, make_stream, thin, without_bursts
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.repairs import time_with_repairs
from sojourn.engine.results import Figure

LEAST_SHARE = 1e-9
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


def routing_noise(stream: Stream, services: Sequence[tuple[float, Distribution]], load: float) -> Dispersion:
    """What takes the place of a random split's 1 in the dispersion share · I + 1 − share of a way.

    A way that is idle gets units at random, and a busy one as it finishes them. So it is 1 + load · (I_S − 1), where
    I_S is the dispersion of the completions, weighted by the shares in `services`. This is Sojourn's own.
    """
    scales = stream.dispersion.scales
    completions = sum(share * renewal_dispersion(service, counts.ONE, None, scales) for share, service in services)
    return Dispersion(scales, np.maximum(1 + min(load, 1.0) * (completions - np.ones(scales.size)), 0.0))


def stream_on_way(stream: Stream, share: float, noise: Dispersion) -> Stream:
    if share > 1 - LEAST_SHARE:
        return stream
    thinned = thin(without_bursts(stream), share)
    scales = thinned.dispersion.scales
    values = share * stream.dispersion.at(scales) + (1 - share) * noise.at(scales)
    scv = thinned.unit_interarrival.scv
    interarrival = thinned.interarrival
    if not thinned.has_batches:
        interarrival = with_scv(interarrival, scv - (1 - share) * max(1 - noise.long_run, 0.0))
    return make_stream(thinned.rate, interarrival, thinned.batch, None, Dispersion(scales, values))


def split_result(stream: Stream, ways: dict[int, Stream], noise: Dispersion) -> NodeResult:
    """`ways` are by outgoing link. Waits count towards the stays of the stations."""
    paths = {exit: InnerPath(way.rate / stream.rate, ZERO) for exit, way in ways.items()}
    return NodeResult(stream, outputs=ways, inner_paths={0: paths}, routing_noise=noise)
