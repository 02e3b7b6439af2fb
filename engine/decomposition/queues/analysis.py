"""All figures of one first-come, first-served queue, and the stream that leaves it.

The wait is the `usual_wait`, plus what `surges` add after repairs upstream. The departures follow from it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from sojourn.engine.decomposition.bursts import Spacing
from sojourn.engine.decomposition.queues.departures import (
    MAX_LOAD,
    leaves_unchanged,
    multi_server_departures,
    single_server_departures,
    time_between_completions,
)
from sojourn.engine.decomposition.queues.immediate_feedback import with_rounds_at_once
from sojourn.engine.decomposition.queues.multi_server import multi_server_waiting_time
from sojourn.engine.decomposition.queues.queue_length import round_to_whole_units
from sojourn.engine.decomposition.queues.single_server import waiting_time
from sojourn.engine.decomposition.queues.spacing import with_spacing
from sojourn.engine.decomposition.queues.surges import own_surge, surge_queue, surges_behind
from sojourn.engine.decomposition.queues.usual_wait import UsualWait, usual_wait
from sojourn.engine.decomposition.queues.wear import with_wear
from sojourn.engine.decomposition.streams import Stream, make_stream
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.lattice import snap
from sojourn.engine.distributions.sums import compound
from sojourn.engine.network.primitives import Server
from sojourn.engine.network.repairs import is_memoryless

_MAX_DETERMINISTIC_LOAD = 1 + 1e-12
"""A load of 1, with room for rounding."""


@dataclass(frozen=True)
class QueueAnalysis:
    waiting_time: Distribution
    queue_length: Distribution
    output: Stream
    exact: bool
    """Whether the wait and the queue length rest on no approximation but the grid."""
    resolved: bool
    """False if the grid had to be coarser than the times call for."""
    stay: Distribution | None = None
    """Wait and service together, where that was needed anyway."""
    correction: float = 1.0
    """The factor by which dependent interarrival times changed the wait."""


def is_overloaded(stream: Stream, service: Distribution, servers: int) -> bool:
    """At a load of exactly 1 the queue stays finite only if nothing is random."""
    load = stream.rate * service.mean / servers
    has_constant_batches = stream.batch[-1] == 1
    if service.is_constant and stream.interarrival.is_constant and has_constant_batches:
        return load > _MAX_DETERMINISTIC_LOAD
    return load > MAX_LOAD


def saturated_output(service: Distribution, servers: int, step: float | None) -> Stream:
    """What leaves servers that never run out of work: the superposition of a renewal stream from each."""
    from_one_server = make_stream(1 / service.mean, service, counts.ONE, step)
    if servers == 1:
        return from_one_server
    rate = servers / service.mean
    return make_stream(rate, time_between_completions(service, servers), counts.ONE, step, from_one_server.dispersion)


def analyse_queue(stream: Stream, service: Distribution, servers: int, server: Server | None = None) -> QueueAnalysis:
    """The queue must not be overloaded. The `server` tells which part of the service time is repairs."""
    if service.high == 0:
        return QueueAnalysis(ZERO, ZERO, stream, exact=True, resolved=True)
    work = server.time.distribution if server else service
    usual = usual_wait(stream, service, work, servers)
    if server and not is_memoryless(server):
        usual = with_wear(usual, stream, server, servers)
    if stream.feedback:
        usual = with_rounds_at_once(usual, stream, stream.feedback, service, servers)
    wait = usual.time
    length = usual.length
    capacity = servers / service.mean
    spare = (capacity - stream.rate) * (1 - stream.feedback.soon if stream.feedback else 1.0)
    if surges := surge_queue(stream.surges, stream.rate, spare, stream.rate * wait.mean):
        wait = snap(add(wait, surges.wait), stream.step)
        length = round_to_whole_units(add(length, surges.length))

    stay = add(wait, service)
    output = stream
    if not leaves_unchanged(stream, service, wait):
        surge = own_surge(server, stream) if server and servers == 1 else None
        if servers > 1:
            output = multi_server_departures(stream, service, servers, wait)
        else:
            output = single_server_departures(stream, service, wait, usual.batch_stay or stay, has_surges=bool(surge))
        output = replace(output, surges=surges_behind(stream.surges, capacity - stream.rate, surge))
        output = with_spacing(output, stream, _own_spacing(stream, service, servers, usual, work.scv), servers)
    is_exact = stream.renewal
    if servers > 1:
        is_exact &= not stream.has_batches and (service.is_exponential or service.is_constant)
    return QueueAnalysis(wait, length, output, is_exact, usual.resolved, stay, usual.correction)


def mean_wait(stream: Stream, service: Distribution, servers: int) -> float:
    """For independent interarrival times. Much quicker than the whole analysis."""
    if servers > 1:
        return multi_server_waiting_time(stream.interarrival, stream.batch, service, servers).time.mean
    if stream.is_poisson:
        # The Pollaczek-Khinchine formula.
        second_moment = service.variance + service.mean**2
        return stream.rate * second_moment / 2 / (1 - stream.rate * service.mean)
    batch_wait = waiting_time(stream.interarrival, compound(service, stream.batch)).time
    return batch_wait.mean + service.mean * counts.moment(counts.positions(stream.batch))


def _own_spacing(stream: Stream, service: Distribution, servers: int, usual: UsualWait, work_scv: float) -> Spacing:
    """The part of the queue that the service times cause is that of the Pollaczek-Khinchine formula."""
    time = service.mean / servers
    load = min(stream.rate * time, MAX_LOAD)
    waiting_probability = load if servers == 1 else float(usual.time.survival(0.0))
    length = stream.rate * usual.time.mean
    by_service = min(waiting_probability * load * service.scv / 2 / (1 - load), length)
    by_work = by_service * min(work_scv / service.scv, 1.0) if service.scv else 0.0
    return Spacing(length - by_service, by_work, (1 - load) / time, time, work_scv)
