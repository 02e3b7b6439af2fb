"""The expansion of anything that takes several units from one queue at once."""

from __future__ import annotations

from collections.abc import Mapping

from sojourn.components._base import NotSolvableError, Surroundings
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import HELD_UP, BatchServer
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Store
from sojourn.engine.results import Figure

_ON_SUPPLY = Message(
    "batch_station_on_supply", "{element} cannot draw on an unlimited supply; put a station between them."
)


def batch_expansion(server: BatchServer, around: Surroundings) -> Expansion:
    if around.is_supplied:
        raise NotSolvableError(_ON_SUPPLY)

    def report(gauges: Gauges) -> Mapping[str, Figure]:
        # By Little's law, if each unit counts for its machine's whole cycle.
        units_per_machine = gauges.throughput * server.mean_cycle / server.machines
        sizes = gauges.sizes
        return {
            "utilization": min(units_per_machine / sizes.mean, 1.0) if isinstance(sizes, Distribution) else 0.0,
            "load": gauges.overload * units_per_machine / server.most,
            "waiting_time": gauges.wait(around.queue),
            "queue_length": gauges.content(around.queue),
            "batch_size": sizes,
            "blocked": gauges.tallies.get(HELD_UP, (0.0, 0.0))[1] / server.machines,
        }

    return Expansion((server,) if around.queue else (Store(None), server), report)
