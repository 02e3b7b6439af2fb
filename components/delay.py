"""A time that passes for any number of units at once."""

from __future__ import annotations

from pydantic import Field

from sojourn.components._base import Component, Declaration, Ports, Surroundings
from sojourn.components._captions import time_caption
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.decomposition.queues.row_solver import DelaySolver
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import Server


class Delay(Component):
    declaration = Declaration(
        type="delay",
        title="Delay",
        summary="Travel, drying or cooling: holds any number of units at once, so nothing waits.",
        order=40,
        keywords="transport travel time drying",
        symbol='<rect x="1" y="9" width="62" height="22" rx="11" fill="tint"/>'
        '<circle cx="12" cy="20" r="3.5" stroke-width="1.3"/><circle cx="52" cy="20" r="3.5" stroke-width="1.3"/>'
        '<path d="M23 20h17M35 15l5 5-5 5" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("wip",),
        example={"time": "30 s"},
    )

    time: RandomTime = Field(title="Time", description="How long each unit stays. With a random time, units overtake.")

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return DelaySolver(self.time)

    def expand(self, around: Surroundings) -> Expansion:
        return Expansion((Server(None, self.time),), lambda gauges: {"wip": gauges.inside})

    def caption(self) -> str:
        return time_caption(self.time)
