"""A lift with one car that goes to the other level and comes back."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from sojourn.components._base import Component, Declaration, Ports, Surroundings
from sojourn.components._batching import batch_expansion
from sojourn.components._captions import count_caption, join_captions
from sojourn.components._geometry import Metric, fixed_seconds
from sojourn.engine.decomposition.handling.batch_solver import BatchSolver
from sojourn.engine.decomposition.handling.rack import RackAxis
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.model.fields import Time, between
from sojourn.engine.model.parameters import Clock, Kind, Mark
from sojourn.engine.model.units import SECONDS, format_number
from sojourn.engine.network.devices import BatchServer
from sojourn.engine.network.expansion import Expansion


class Lift(Component):
    declaration = Declaration(
        type="lift",
        title="Lift",
        summary="Takes the units that wait, as many as fit, up or down, and comes back empty for the next load.",
        order=115,
        keywords="elevator hoist reciprocating vertical lifter floor level",
        symbol='<path d="M0 20h15M49 20h15"/><rect x="15" y="1" width="34" height="38" rx="4" fill="tint"/>'
        '<path d="M27.5 1v17M20.5 18h14v14h-14z" stroke-width="1.4"/>'
        '<path d="M23.5 23.5h8v8h-8z" fill="accent" stroke="accent" stroke-width="0.5"/>'
        '<path d="M41.5 9v22M38.5 12l3-3.2 3 3.2M38.5 28l3 3.2 3-3.2" stroke="accent" stroke-width="2"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("utilization", "waiting_time", "queue_length", "batch_size", "load", "blocked"),
        example={"height": 6, "speed": 1, "loading_time": "4 s", "unloading_time": "4 s"},
    )

    height: Metric = Field(title="Height in m", description="From one level to the other.")
    speed: Annotated[Metric, Mark.CAPACITY] = Field(title="Speed in m/s", description="The highest, loaded or empty.")
    acceleration: Annotated[Metric, "at once"] | None = Field(
        default=None, title="Accel. in m/s²", description="Its acceleration, and the same for braking."
    )
    places: Annotated[int, Kind.WHOLE, between(1, 500, whole=True), Mark.CAPACITY] = Field(
        default=1,
        title="Places",
        description="It takes the units that wait when loading begins, and waits for no more.",
    )
    loading_time: Time = Field(default=0, title="Loading time", description="For one load, whatever its size.")
    unloading_time: Time = Field(
        default=0, title="Unloading time", description="For one load. It then stays until all its units have left."
    )

    @property
    def _trip_seconds(self) -> float:
        if self.acceleration is None:
            return self.height / self.speed
        return float(RackAxis(self.height, self.speed, self.acceleration).time(np.array(self.height)))

    def _server(self, clock: Clock) -> BatchServer:
        handling_seconds = (self.loading_time + self.unloading_time) * SECONDS[clock.unit]
        loaded = fixed_seconds(handling_seconds + self._trip_seconds, clock)
        return BatchServer(1, self.places, loaded, return_time=fixed_seconds(self._trip_seconds, clock))

    def takes_offers(self) -> bool:
        return True

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return BatchSolver(self._server(around.clock))

    def expand(self, around: Surroundings) -> Expansion:
        return batch_expansion(self._server(around.clock), around)

    def caption(self) -> str:
        travel = f"{format_number(self.height)} m, {format_number(self.speed)} m/s"
        if self.places == 1:
            return travel
        return join_captions(f"{format_number(self.height)} m", count_caption(self.places, "place", "places"))
