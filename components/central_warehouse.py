"""The upper echelon of a spare-parts network."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, DecisionVariable, Declaration, Ports, Surroundings
from sojourn.components._captions import count_caption
from sojourn.engine.model.fields import CostRate, between
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.standalone.spare_parts.network import CentralWarehousePart


class CentralWarehouse(Component):
    declaration = Declaration(
        type="central_warehouse",
        title="Central warehouse",
        summary="Gets spare parts from a repair shop and replenishes local warehouses. Ships direct if one is empty.",
        order=410,
        keywords="spare parts depot hub",
        symbol='<path d="M0 20h5M59 20h5"/><path d="M5 38V13L32 2l27 11v25z" fill="tint"/>'
        '<path d="M18.5 28h7v7h-7zM28.5 28h7v7h-7zM38.5 28h7v7h-7zM23.5 18h7v7h-7zM33.5 18h7v7h-7z" fill="accent" '
        'stroke="accent" stroke-width="0.5"/>',
        inputs=Ports("one", carries="repaired parts"),
        outputs=Ports("many", carries="spare parts"),
        figures=("empty_probability", "mean_on_hand", "cost"),
        example={"base_stock": 5},
        roles=(),
        decision_variable=DecisionVariable("base_stock", "spare parts", "Set spare-parts levels", 0, is_stock=True),
    )

    base_stock: Annotated[int, Kind.WHOLE, between(0, 10_000, whole=True), Mark.CAPACITY] = Field(
        title="Base stock", description="Its parts on the shelf and in repair, less those that it owes."
    )
    holding_cost: CostRate = Field(default=0, title="Holding cost", description="Per part of the base stock, per time.")

    def expand(self, around: Surroundings) -> Expansion:
        return Expansion((), standalone=CentralWarehousePart(self.base_stock, self.holding_cost))

    def caption(self) -> str:
        return count_caption(self.base_stock, "part", "parts")
