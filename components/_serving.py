"""The expansion of anything that serves one queue."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sojourn.components._base import Surroundings
from sojourn.engine.decomposition.queues.changeovers import changeover_figures
from sojourn.engine.decomposition.queues.server_solver import time_shares
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Server, Stage, Store
from sojourn.engine.results import Figure


def load_of(gauges: Gauges, utilization: float) -> float:
    """The utilization, unless the element is overloaded."""
    return gauges.overload if gauges.overload > 1 else utilization


def server_expansion(server: Server, around: Surroundings, time_figure: str = "") -> Expansion:
    """Under `time_figure`, it reports its own time."""
    servers = server.servers or 1

    def report(gauges: Gauges) -> Mapping[str, Figure]:
        busy = gauges.work if server.shared else gauges.in_service
        # Finished units on a shared server take none of its time.
        blocked = 0.0 if server.shared else gauges.blocked
        absences = gauges.absences
        without_person = (absences.empty + absences.occupied) / servers
        figures = time_shares(
            server, min(busy / servers, 1.0), blocked / servers, without_person, absences.broken / servers
        )
        if server.staffing:
            figures["without_person"] = without_person
        if server.discipline and server.discipline.priorities:
            figures |= {f"types.{type}.waiting_time": wait for type, wait in gauges.type_waits(around.queue).items()}
        figures["waiting_time"] = gauges.wait(around.queue)
        figures["queue_length"] = gauges.content(around.queue)
        figures["load"] = load_of(gauges, busy / servers)
        if time_figure:
            figures[time_figure] = server.time.distribution
        if server.changeovers:
            figures |= changeover_figures(gauges.tallies)
        if server.shared:
            figures["in_work"] = gauges.in_service
        return figures

    return Expansion((Store(None), server) if around.needs_queue else (server,), report)


def row_expansion(servers: Sequence[Server], around: Surroundings) -> Expansion:
    """Servers one after the other. It reports the queue of the first and the utilization of the busiest."""
    stages: list[Stage] = []
    for server in servers:
        is_first = not stages
        if server.capacity and (around.needs_queue or not is_first):
            stages.append(Store(None))
        stages.append(server)
    bottleneck_time = max((server.mean_time / server.capacity for server in servers if server.capacity), default=0.0)
    has_queue = bool(servers[0].capacity)

    def report(gauges: Gauges) -> Mapping[str, Figure]:
        utilization = min(gauges.throughput * bottleneck_time, 1.0)
        return {
            "utilization": utilization,
            "load": load_of(gauges, utilization),
            "waiting_time": gauges.wait(around.queue) if has_queue else ZERO,
            "queue_length": gauges.content(around.queue) if has_queue else ZERO,
        }

    return Expansion(tuple(stages), report)
