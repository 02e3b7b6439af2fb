"""A fleet as one queue before its vehicles, whose service is an empty and a loaded trip."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver
from sojourn.engine.decomposition.queues.analysis import analyse_queue
from sojourn.engine.decomposition.queues.queue_length import queue_length
from sojourn.engine.decomposition.shared.answers import ResourceAnswer, User
from sojourn.engine.decomposition.streams import Stream, displace, superpose
from sojourn.engine.distributions.algebra import add, mix
from sojourn.engine.distributions.build import discrete
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.primitives import ResourceUse
from sojourn.engine.network.shared import Fleet


def solve_fleet(fleet: Fleet, users: tuple[User, ...]) -> ResourceAnswer:
    """For the dispatch "fifo", under which a vehicle comes from any drop-off in proportion to its flow."""
    rates = np.array([user.arrivals.rate for user in users])
    trips = [user.server.trip for user in users if user.server.trip]
    dropoffs = [fleet.numbers[trip.dropoff] for trip in trips]
    times = np.array(fleet.drive_times)
    empty = [discrete(times[dropoffs, fleet.numbers[trip.pickup]], rates / rates.sum()) for trip in trips]
    loaded = [user.server.time.distribution for user in users]
    working, travelling = (float(rates @ [time.mean for time in part]) for part in (loaded, empty))
    load = (working + travelling) / fleet.vehicles
    if load >= 1:
        return ResourceAnswer(ResourceUse(working / load, travelling / load, rates.sum() / load, load=load))
    service = mix(zip(rates, map(add, empty, loaded), strict=True))
    queue = analyse_queue(superpose([user.arrivals for user in users]), service, fleet.vehicles)
    waits = [add(queue.waiting_time, drive) for drive in empty]
    solvers = {
        user.element: _TransportSolver(wait, trip) for user, wait, trip in zip(users, waits, loaded, strict=True)
    }
    use = ResourceUse(working, travelling, float(rates.sum()), wait=mix(zip(rates, waits, strict=True)))
    return ResourceAnswer(use, solvers, headroom=1 / load)


@dataclass(frozen=True)
class _TransportSolver(NodeSolver):
    wait: Distribution
    trip: Distribution

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        (stream,) = inputs
        length = queue_length(stream.interarrival, self.wait)
        return NodeResult(
            displace(stream, self.trip),
            add(self.wait, self.trip),
            {"waiting_time": self.wait, "queue_length": length, "trip_time": self.trip},
            approximate=frozenset({"waiting_time", "queue_length"}),
            exact_stay=False,
            queues=True,
            queues_at={0: (length, self.wait)},
        )
