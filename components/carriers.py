"""A fixed number of pallets or vehicles on a closed ring."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from sojourn.components._base import Component, DecisionVariable, Declaration, Ports, Surroundings
from sojourn.components._captions import count_caption
from sojourn.engine.model.fields import between
from sojourn.engine.model.parameters import Kind
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import Junction


class Carriers(Component):
    declaration = Declaration(
        type="carriers",
        title="Carriers",
        summary="Puts pallets or vehicles on the closed ring that it lies on, and tells their cycle time.",
        order=66,
        keywords="pallets vehicles agv fleet ring closed loop",
        symbol='<path d="M0 20h9M55 20h9"/><path d="M19 3h26l10 17-10 17H19L9 20z" fill="tint"/>'
        '<path d="M40.5 17a9 9 0 1 0-.7 7.5M41.5 11.5v6h-6" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("cycle_time",),
        example={"count": 5},
        may_couple=True,
        decision_variable=DecisionVariable("count", "carriers", "Find the carriers needed"),
    )

    count: Annotated[int, Kind.WHOLE, between(1, 10_000, whole=True)] = Field(
        title="Count", description="How many carriers go round."
    )

    def offer(self) -> Literal["through"]:
        return "through"

    def holds_nothing(self) -> bool:
        return True

    def expand(self, around: Surroundings) -> Expansion:
        return Expansion((Junction(carriers=self.count),), lambda gauges: {"cycle_time": gauges.lap}, couples=True)

    def caption(self) -> str:
        return count_caption(self.count, "carrier", "carriers")
