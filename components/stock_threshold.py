"""Extra capacity that is called in when a stock runs low."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, DecisionVariable, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import CostRate, PositiveTime, between, reference
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.model.units import format_share
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Threshold
from sojourn.engine.results import Figure


class StockThreshold(Component):
    declaration = Declaration(
        type="stock_threshold",
        title="Stock threshold",
        summary="Gives a station extra capacity, such as another shift, while an inventory is below a level. It "
        "switches on and off after a delay. Several for one station add up.",
        order=540,
        keywords="shift plan overtime capacity control hedging reaction",
        symbol='<rect x="8" y="2" width="48" height="36" rx="6" fill="tint"/>'
        '<path d="M15 11h11v9h11v9h12" stroke="accent" stroke-width="2.6"/>',
        inputs=Ports("none"),
        outputs=Ports("none"),
        figures=("switched_on", "cost"),
        example={"level": 5, "extra_capacity": 0.25, "delay": "10 min"},
        may_couple=True,
        roles=(),
        decision_variable=DecisionVariable("level", "thresholds", "Set the thresholds", is_stock=True),
    )

    station: Annotated[str, *reference("station")] | None = Field(
        default=None, title="Station", description="The one that gets faster, with its repairs and the unit in work."
    )
    inventory: Annotated[str, *reference("stock")] | None = Field(
        default=None, title="Inventory", description="The one whose stock decides."
    )
    level: Annotated[int, Kind.WHOLE, between(1, 30_000, whole=True), Mark.CAPACITY] = Field(
        title="Below", description="It is wanted while fewer units than this are on hand."
    )
    extra_capacity: Annotated[float, Kind.SHARE, between(0, 100), Mark.CAPACITY] = Field(
        title="Extra capacity", description="As a share of the station's own."
    )
    delay: PositiveTime = Field(
        title="Delay", description="The mean of an exponential time until it follows what the stock then calls for."
    )
    extra_cost: CostRate = Field(default=0, title="Extra cost", description="Per time that it is switched on.")

    def expand(self, around: Surroundings) -> Expansion:
        if self.station is None or self.inventory is None:
            raise NotSolvableError(Message("threshold_not_attached", '{element} needs a "station" and an "inventory".'))
        if around.clock.step:
            raise NotSolvableError(
                Message(
                    "threshold_with_time_step",
                    "{element} changes the speed of work under way, which cannot be combined with a time step.",
                )
            )
        threshold = Threshold(self.station, self.inventory, self.level, self.extra_capacity, self.delay)
        return Expansion((threshold,), self._report, couples=True)

    def _report(self, gauges: Gauges) -> Mapping[str, Figure]:
        share = gauges.switched_on
        return {"switched_on": share, "cost": None if share is None else share * self.extra_cost}

    def caption(self) -> str:
        return f"+{format_share(self.extra_capacity)} below {self.level}"
