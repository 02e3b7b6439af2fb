"""Further customers of an inventory, who must leave its last units to the others."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from sojourn.components._base import (
    Component,
    DecisionVariable,
    Declaration,
    NotSolvableError,
    Ports,
    Surroundings,
    check_demand,
)
from sojourn.components._captions import join_captions, rate_caption
from sojourn.engine.distributions.written import RandomTime, read_random_count
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import Cost, between, reference
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Arrivals, RationedDemand
from sojourn.engine.results import Figure


class DemandClass(Component):
    declaration = Declaration(
        type="demand_class",
        title="Demand class",
        summary="A further demand for single units of an inventory. It is served only while more than a reserve is on "
        "hand (rationing), and is otherwise lost.",
        order=550,
        keywords="rationing customers priority reserve critical level lost sales",
        symbol='<rect x="8" y="2" width="48" height="36" rx="6" fill="tint"/>'
        '<path d="M32 8l13 23H19zM15 24h34" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("none"),
        outputs=Ports("none"),
        figures=("stockout_probability", "cost"),
        example={"demand": {"dist": "exponential", "mean": "120 s"}},
        may_couple=True,
        roles=("exit",),
        decision_variable=DecisionVariable("reserve", "reserves", "Set the reserves", 0, is_stock=True),
    )

    inventory: Annotated[str, *reference("stock")] | None = Field(
        default=None, title="Inventory", description="The one that it draws from."
    )
    demand: Annotated[RandomTime, Mark.DEMAND] = Field(
        title="Time between demands", description="From one demand to the next."
    )
    reserve: Annotated[int, Kind.WHOLE, between(0, 1_000_000, whole=True)] = Field(
        default=0, title="Reserve", description="The last units on hand, which it may not take."
    )
    lost_sale_cost: Cost = Field(default=0, title="Cost of a lost sale", description="Per unit.")

    def expand(self, around: Surroundings) -> Expansion:
        if self.inventory is None:
            raise NotSolvableError(Message("demand_without_inventory", '{element} needs an "inventory" to draw from.'))
        check_demand(self.demand)
        rationed = RationedDemand(
            self.inventory, Arrivals(self.demand, read_random_count(1)), self.reserve, self.lost_sale_cost
        )
        return Expansion((rationed,), self._report, couples=True)

    def _report(self, gauges: Gauges) -> Mapping[str, Figure]:
        return {"stockout_probability": gauges.unserved, "cost": gauges.lost * self.lost_sale_cost}

    def caption(self) -> str:
        return join_captions(rate_caption(self.demand), f"leaves {self.reserve}" if self.reserve else "")
