"""Where the failed parts of a spare-parts network are repaired."""

from __future__ import annotations

from pydantic import Field

from sojourn.components._base import Component, Declaration, Ports, Surroundings
from sojourn.components._captions import time_caption
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.model.fields import Cost
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.standalone.spare_parts.network import RepairShopPart


class RepairShop(Component):
    declaration = Declaration(
        type="repair_shop",
        title="Repair shop",
        summary="Repairs any number of failed parts at once for a central warehouse, and delivers in an emergency.",
        order=400,
        keywords="spare parts supplier workshop",
        symbol='<path d="M56 20h8"/><path d="M8 38V14l12-9v9l12-9v9l12-9v9h12v24z" fill="tint"/>'
        '<path d="M21 32l14-7M41.5 27a4.5 4.5 0 1 1-3-7.5" stroke="accent" stroke-width="2.8"/>',
        inputs=Ports("none"),
        outputs=Ports("one", carries="repaired parts"),
        figures=("wip", "cost"),
        example={"lead_time": "10 week", "repair_cost": 1000},
        roles=(),
    )

    lead_time: RandomTime = Field(title="Repair time", description="From the central warehouse and back to it.")
    repair_cost: Cost = Field(default=0, title="Cost of a repair", description="Per part, with its transport.")

    def expand(self, around: Surroundings) -> Expansion:
        return Expansion((), standalone=RepairShopPart(self.lead_time, self.repair_cost))

    def caption(self) -> str:
        return time_caption(self.lead_time)
