"""The lower echelon of a spare-parts network, where demands arise."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from sojourn.components._base import (
    Component,
    DecisionVariable,
    Declaration,
    Ports,
    Surroundings,
    check_demand,
)
from sojourn.components._captions import count_caption, join_captions, rate_caption
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.model.fields import Cost, CostRate, Time, between, group
from sojourn.engine.model.parameters import Declared, Kind, Mark
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.standalone.spare_parts.network import WAYS, LocalWarehousePart

_HOURS = dict(zip(WAYS, (4, 24, 36, 48), strict=True))
_EXAMPLE = {channel: {"time": f"{hours} h", "cost": 0} for channel, hours in _HOURS.items()}


class _Delivery(Declared):
    time: Time = Field(title="Time", description="The mean time until the part is where it is needed.")
    cost: Cost = Field(default=0, title="Cost", description="Per delivery.")


_DeliveryGroup = Annotated[_Delivery, *group(_Delivery, {})]


class _Deliveries(Declared):
    local: _DeliveryGroup = Field(title="From its own stock", description="The first choice.")
    central: _DeliveryGroup = Field(title="From the central warehouse", description="If it has none itself.")
    lateral: _DeliveryGroup = Field(
        title="From another local one", description="From the fullest, if the central one is empty too."
    )
    external: _DeliveryGroup = Field(title="From the repair shop", description="If no warehouse has a part.")


class LocalWarehouse(Component):
    declaration = Declaration(
        type="local_warehouse",
        title="Local warehouse",
        summary="Serves the demand for a spare part in its region, with emergency shipments when it has none.",
        order=420,
        keywords="spare parts depot field service lateral",
        symbol='<path d="M0 20h14"/><path d="M14 38V16L32 5l18 11v22z" fill="tint"/>'
        '<path d="M23.5 27h7v7h-7zM33.5 27h7v7h-7z" fill="accent" stroke="accent" stroke-width="0.5"/>',
        inputs=Ports("one", carries="spare parts"),
        outputs=Ports("none"),
        figures=(
            "mean_delay",
            *(f"shares.{channel}" for channel in WAYS),
            *(f"delays.{channel}" for channel in WAYS),
            "mean_on_hand",
            "cost",
            *(f"costs.{item}" for item in (*WAYS, "holding", "replenishment", "delay")),
        ),
        example={
            "base_stock": 2,
            "demand": {"dist": "exponential", "mean": "10 week"},
            "lead_time": "1 week",
            "delivery": _EXAMPLE,
        },
        roles=(),
        decision_variable=DecisionVariable("base_stock", "spare parts", "Set spare-parts levels", 0, is_stock=True),
    )

    base_stock: Annotated[int, Kind.WHOLE, between(0, 1000, whole=True), Mark.CAPACITY] = Field(
        title="Base stock", description="Its parts on the shelf and on order."
    )
    demand: Annotated[RandomTime, Mark.DEMAND] = Field(
        title="Time between demands", description="From one failure in its region to the next."
    )
    lead_time: RandomTime = Field(
        title="Replenishment time",
        description="Until the failed part is at the central warehouse, which then sends one.",
    )
    holding_cost: CostRate = Field(default=0, title="Holding cost", description="Per part of the base stock, per time.")
    replenishment_cost: Cost = Field(default=0, title="Cost of replenishing", description="Per part.")
    delay_cost: CostRate = Field(
        default=0, title="Delay cost", description="Per time that a demand waits for its part."
    )
    delivery: Annotated[_Deliveries, *group(_Deliveries, _EXAMPLE)] = Field(
        title="Deliveries", description="The time and the cost of each way to serve a demand."
    )

    def expand(self, around: Surroundings) -> Expansion:
        check_demand(self.demand)
        deliveries = [getattr(self.delivery, channel) for channel in WAYS]
        part = LocalWarehousePart(
            self.base_stock,
            self.holding_cost,
            self.demand,
            self.lead_time,
            self.replenishment_cost,
            self.delay_cost,
            times=tuple(delivery.time for delivery in deliveries),
            costs=tuple(delivery.cost for delivery in deliveries),
        )
        return Expansion((), standalone=part)

    def caption(self) -> str:
        return join_captions(count_caption(self.base_stock, "part", "parts"), rate_caption(self.demand))
