"""An oven or a washer that works on several units at once."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.components._batching import batch_expansion
from sojourn.components._captions import time_caption
from sojourn.engine.decomposition.handling.batch_machines import MOST_MACHINES
from sojourn.engine.decomposition.handling.batch_solver import BatchSolver
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import between
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.network.devices import BatchServer
from sojourn.engine.network.expansion import Expansion

_Count = Annotated[int, Kind.WHOLE, between(1, 500, whole=True)]


class BatchStation(Component):
    declaration = Declaration(
        type="batch_station",
        title="Batch station",
        summary="Starts when it is free and enough units wait, takes as many as fit, and releases them together.",
        order=170,
        keywords="bulk service oven furnace washer machines",
        symbol='<rect x="1" y="2" width="62" height="36" rx="6" fill="tint"/>'
        '<rect x="12" y="10" width="40" height="20" rx="3" stroke="accent" stroke-width="2"/>'
        '<path d="M17.5 16.5h7v7h-7zM28.5 16.5h7v7h-7zM39.5 16.5h7v7h-7z" fill="accent" '
        'stroke="accent" stroke-width="0.5"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("utilization", "waiting_time", "queue_length", "batch_size", "load", "blocked"),
        example={"service": "5 min", "capacity": 8},
    )

    service: RandomTime = Field(title="Time for a batch", description="Whatever its size.")
    capacity: Annotated[_Count, Mark.CAPACITY] = Field(title="Most units", description="In one batch.")
    minimum: _Count = Field(default=1, title="Least units", description="It waits until so many are there.")
    machines: Annotated[int, Kind.WHOLE, between(1, MOST_MACHINES, whole=True), Mark.CAPACITY] = Field(
        default=1, title="Machines", description="They share one queue, and each works on a batch of its own."
    )

    @property
    def _server(self) -> BatchServer:
        return BatchServer(self.minimum, self.capacity, self.service, self.machines)

    def takes_offers(self) -> bool:
        return True

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return BatchSolver(self._server)

    def expand(self, around: Surroundings) -> Expansion:
        if self.minimum > self.capacity:
            raise NotSolvableError(
                Message(
                    "batch_minimum_above_capacity",
                    "{element} waits for {minimum} units, but holds only {capacity}.",
                    minimum=self.minimum,
                    capacity=self.capacity,
                )
            )
        if not self.service.distribution.mean:
            raise NotSolvableError(Message("zero_batch_time", "{element} needs a time above 0."))
        return batch_expansion(self._server, around)

    def caption(self) -> str:
        sizes = f"{self.minimum} to {self.capacity}" if self.minimum < self.capacity else str(self.capacity)
        machines = f"{self.machines} × " if self.machines > 1 else ""
        return f"{machines}{time_caption(self.service)}, {sizes}"
