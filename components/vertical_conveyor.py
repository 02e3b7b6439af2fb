"""A circulating vertical conveyor (paternoster)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from sojourn.components import _polling as polling
from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.components._geometry import Metric, fixed_seconds
from sojourn.engine.decomposition.handling.conveying import ConveyorSolver
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.distributions.written import RandomVariable
from sojourn.engine.messages import Message
from sojourn.engine.model.parameters import Mark
from sojourn.engine.model.units import format_number
from sojourn.engine.network.devices import PollingServer
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Server
from sojourn.engine.results import Figure


class VerticalConveyor(Component):
    declaration = Declaration(
        type="vertical_conveyor",
        title="Vertical conveyor",
        summary="Platforms circulate without stopping. A unit waits for the next free one, and rides up or down.",
        order=110,
        keywords="paternoster circulating lift elevator",
        symbol='<path d="M0 20h19M45 20h19"/><rect x="19" y="1" width="26" height="38" rx="13" fill="tint"/>'
        '<path d="M27.5 28V12M24 15.5l3.5-3.5 3.5 3.5M36.5 12v16M33 24.5l3.5 3.5 3.5-3.5" stroke="accent" '
        'stroke-width="2.2"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("utilization", "waiting_time", "queue_length", "load", "blocked"),
        example={"length": 8, "speed": 0.5, "pitch": 2},
    )

    length: Metric = Field(title="Way in m", description="From where units board to where they leave.")
    speed: Annotated[Metric, Mark.CAPACITY] = Field(title="Speed in m/s", description="Of the platforms.")
    pitch: Metric = Field(title="Pitch in m", description="From one platform to the next. Each takes one unit.")

    def takes_offers(self) -> bool:
        return True

    def _times(self, around: Surroundings) -> tuple[RandomVariable, RandomVariable]:
        """From one platform to the next, and for the rest of the way."""
        headway = self.pitch / self.speed
        rest = (self.length - self.pitch) / self.speed
        return fixed_seconds(headway, around.clock), fixed_seconds(rest, around.clock)

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return ConveyorSolver(*self._times(around), is_cyclic=True)

    def expand(self, around: Surroundings) -> Expansion:
        if self.length < self.pitch:
            raise NotSolvableError(
                Message(
                    "way_shorter_than_pitch",
                    "{element} has a way of {length} m, which is shorter than its pitch of {pitch} m.",
                    length=f"{self.length:g}",
                    pitch=f"{self.pitch:g}",
                )
            )
        headway, rest = self._times(around)
        if headway.is_off_steps:
            raise NotSolvableError(
                Message(
                    "platforms_between_steps",
                    "{element} has platforms that do not come at whole time steps; change its pitch, speed or the "
                    "step.",
                )
            )

        def report(gauges: Gauges) -> Mapping[str, Figure]:
            figures = polling.single_input_figures(gauges, around, gauges.throughput * headway.distribution.mean)
            return figures | {"blocked": gauges.waits_to_leave}

        # A window as long as the boarding leaves only its first instant to start in.
        boarding = PollingServer(((headway,),), ((1.0,),), window=headway.distribution.mean)
        return Expansion((*polling.single_input_stages(boarding, around), Server(None, rest)), report)

    def caption(self) -> str:
        return f"{format_number(self.length)} m, {format_number(self.speed)} m/s"
