"""A storage and retrieval machine in one aisle."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, Declaration, Ports, Surroundings
from sojourn.components._geometry import Metric
from sojourn.components._serving import server_expansion
from sojourn.engine.decomposition.handling.rack import RackAxis, cycle_time
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.decomposition.queues.server_solver import ServerSolver
from sojourn.engine.distributions.written import ConstantTime, Known, RandomVariable
from sojourn.engine.model.fields import choice
from sojourn.engine.model.parameters import Mark
from sojourn.engine.model.units import SECONDS, format_time
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import Server


class StorageMachine(Component):
    declaration = Declaration(
        type="storage_machine",
        title="Storage machine",
        summary="Serves one aisle from a lower corner, with all places used equally often. Each unit is one cycle.",
        order=140,
        keywords="asrs stacker crane retrieval rack aisle miniload",
        symbol='<rect x="1" y="2" width="62" height="36" rx="3" fill="tint"/>'
        '<path d="M1 14h62M1 26h62M16.5 2v36M47.5 2v36" stroke-width="0.9"/>'
        '<path d="M32 3v34M25 36h14" stroke="accent" stroke-width="3" stroke-linecap="butt"/>'
        '<path d="M33 15.5h10v9H33z" fill="accent" stroke="accent" stroke-width="0.5"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=(
            "utilization",
            "waiting_time",
            "queue_length",
            "machine_cycle",
            "load",
            "working",
            "starved",
            "blocked",
        ),
        example={
            "rack_length": 60,
            "rack_height": 20,
            "travel_speed": 3,
            "lift_speed": 1,
            "travel_acceleration": 0.5,
            "lift_acceleration": 0.5,
            "handling_time": "6 s",
        },
    )

    cycle: Annotated[str, *choice(single="Single", dual="Dual")] = Field(
        default="single",
        title="Cycle",
        description="A `single` cycle stores or retrieves one load. A `dual` one stores one and retrieves another.",
    )
    rack_length: Metric = Field(title="Rack length in m", description="Along the aisle.")
    rack_height: Metric = Field(title="Rack height in m", description="Above the transfer point.")
    travel_speed: Annotated[Metric, Mark.CAPACITY] = Field(
        title="Travel speed in m/s", description="The highest, along the aisle."
    )
    travel_acceleration: Metric = Field(title="Travel acceleration in m/s²", description="The same for braking.")
    lift_speed: Annotated[Metric, Mark.CAPACITY] = Field(
        title="Lift speed in m/s", description="The highest. It lifts while it travels."
    )
    lift_acceleration: Metric = Field(title="Lift acceleration in m/s²", description="The same for braking.")
    handling_time: ConstantTime = Field(
        title="Handling time",
        description="To pick up or set down one load: twice in a single cycle, four times in a dual.",
    )

    @property
    def _server(self) -> Server:
        along = RackAxis(self.rack_length, self.travel_speed, self.travel_acceleration)
        up = RackAxis(self.rack_height, self.lift_speed, self.lift_acceleration)
        clock = self.handling_time.clock
        handling = self.handling_time.distribution.mean
        time = cycle_time(along, up, handling, SECONDS[clock.unit], is_dual=self.cycle == "dual")
        return Server(1, RandomVariable(Known(time=time), clock))

    def takes_offers(self) -> bool:
        return True

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return ServerSolver(self._server, 1, "machine_cycle")

    def expand(self, around: Surroundings) -> Expansion:
        return server_expansion(self._server, around, "machine_cycle")

    def caption(self) -> str:
        time = self._server.time
        return f"{self.cycle}, ø {format_time(time.distribution.mean, time.clock.unit)}"
