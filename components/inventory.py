"""Finished goods that demands take, and the rule by which they are replaced."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain, pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sojourn.components._base import (
    Component,
    DecisionVariable,
    Declaration,
    NotSolvableError,
    Ports,
    Setting,
    Surroundings,
    check_demand,
)
from sojourn.components._captions import join_captions, rate_caption
from sojourn.components._overflow import excess_over
from sojourn.engine.distributions.algebra import above, join
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.written import RandomCount, RandomTime, RandomVariable
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import Cost, CostRate, PositiveTime, WholeNumbers, between, choice
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Arrivals, Ordering, Stock
from sojourn.engine.results import Figure

_Level = Annotated[int, Kind.WHOLE, between(0, 1_000_000, whole=True)]
_Size = Annotated[int, Kind.WHOLE, between(1, 1_000_000, whole=True)]
_PARAMETERS_BY_POLICY = {
    "base_stock": ("base_stock",),
    "reorder_quantity": ("reorder_point", "order_quantity"),
    "order_up_to": ("reorder_point", "maximum"),
    "periodic": ("reorder_point", "maximum", "pack_size", "day", "days", "delivery_days"),
}
_POLICY_PARAMETERS = tuple(dict.fromkeys(chain.from_iterable(_PARAMETERS_BY_POLICY.values())))
_POLICY_TITLES = {
    "base_stock": "Base stock",
    "reorder_quantity": "(r, Q)",
    "order_up_to": "(s, S)",
    "periodic": "Periodic review",
}
_USUAL_STOCKOUT = 0.02
"""What a ready-made study accepts where there are no costs to weigh."""
_OTHER_POLICY = Message("no_effect_other_policy", "The policy goes by other values.")
_DAILY_DELIVERY = Message("no_effect_daily_delivery", "Every day is a delivery day.")
_NEVER_ORDERS = Message(
    "no_effect_never_orders", 'The inventory orders from no other, and no source names it as "ordered_by".'
)
_NO_DEMAND = Message("no_effect_no_own_demand", "The inventory has no demand of its own.")
_SUPPLIED = Message("no_effect_supplied_from_before", "The inventory is supplied by the elements before it.")
_DEMAND_LOST = Message("no_effect_demand_lost", "Demand without stock is lost.")
_DEMAND_WAITS = Message("no_effect_demand_waits", "Demand without stock waits.")
_UNLIMITED_SHELF = Message("no_effect_unlimited_shelf", "The shelf is unlimited.")


def _service_target(values: Mapping[str, Any]) -> tuple[str, float] | None:
    """What a warehouse without demand of its own lacks shows at the inventories that it supplies."""
    has_costs = values.get("holding_cost") and (values.get("backorder_cost") or values.get("lost_sale_cost"))
    return None if has_costs or values.get("demand") is None else ("stockout_probability", _USUAL_STOCKOUT)


class Inventory(Component):
    declaration = Declaration(
        type="inventory",
        title="Inventory",
        summary="Finished goods that demands take. It is filled by a kanban loop, by a source that makes what it "
        "orders, by another inventory before it or, without an input, by an outside supplier.",
        order=310,
        keywords="stock store shelf supermarket demand reorder base finished goods warehouse shop retailer echelon",
        symbol='<path d="M0 20h20.5M43.5 20H64"/><path d="M32 2l23 36H9z" fill="tint"/>'
        '<path d="M23.5 29h7v6h-7zM33.5 29h7v6h-7zM28.5 20.5h7v6h-7z" fill="accent" '
        'stroke="accent" stroke-width="0.5"/>',
        inputs=Ports("one", is_optional=True),
        outputs=Ports("many", is_optional=True),
        figures=(
            "stockout_probability",
            "on_hand",
            "backorders",
            "waiting_time",
            "backlog_probability",
            "outstanding_orders",
            "best_base_stock",
            "order_rate",
            "back_room",
            "overflow_probability",
            "sojourn_time",
            "cost",
        ),
        example={"demand": {"dist": "exponential", "mean": "60 s"}},
        may_couple=True,
        roles=("flow", "store", "stock"),
        decision_variable=DecisionVariable(
            "base_stock", "base stocks", "Set base stocks", 0, is_stock=True, shortage=_service_target
        ),
    )
    always_factors = ("back_room_cost",)

    demand: Annotated[RandomTime, Mark.DEMAND, "none"] | None = Field(
        default=None,
        title="Time between demands",
        description="From one demand to the next. Needed unless it supplies other inventories, whose orders are added.",
    )
    shortage: Annotated[str, *choice(backorder="Demand waits", lost="Demand is lost")] = Field(
        default="backorder", title="Without stock", description="What becomes of a demand that finds nothing."
    )
    policy: Annotated[str, *choice(**_POLICY_TITLES)] = Field(
        default="base_stock",
        title="Policy",
        description="How it orders. Each goes by the position: stock on hand and on order, less backorders.",
    )
    base_stock: Annotated[_Level, Mark.CAPACITY] = Field(
        default=0,
        title="Base stock",
        description="For `base_stock`: each unit taken is reordered, to keep this position.",
    )
    reorder_point: _Level | None = Field(
        default=None, title="Reorder point", description="The other policies order when the position is at or below it."
    )
    order_quantity: _Size | None = Field(
        default=None,
        title="Order quantity",
        description="For `reorder_quantity`, (r, Q): it orders this or a multiple.",
    )
    maximum: _Size | None = Field(
        default=None,
        title="Order up to",
        description="For `order_up_to`, (s, S), and if you wish for `periodic`: it orders up to this position.",
    )
    pack_size: _Size = Field(
        default=1,
        title="Pack size",
        description="For `periodic`: it orders the fewest packs that lift the position above the reorder point or, "
        "with a `maximum`, as many as fit.",
    )
    day: PositiveTime = Field(
        default="1 day",
        validate_default=True,
        title="Length of a day",
        description="For `periodic`: the time of demand in one day.",
    )
    days: Annotated[int, Kind.WHOLE, between(1, 366, whole=True)] = Field(
        default=7, title="Days in a cycle", description="For `periodic`: after so many, the delivery days repeat."
    )
    delivery_days: Annotated[WholeNumbers, "every day"] | None = Field(
        default=None,
        title="Delivery days",
        description="For `periodic`, such as `[1, 3, 5]`. It orders one lead time before each of them begins.",
    )
    lead_time: RandomTime | None = Field(
        default=None, title="Lead time", description="From an order to its delivery. Needed if nothing leads into it."
    )
    holding_cost: CostRate = Field(default=0, title="Holding cost", description="Per unit on hand, per time.")
    backorder_cost: CostRate = Field(default=0, title="Backorder cost", description="Per unit that waits, per time.")
    lost_sale_cost: Cost = Field(default=0, title="Cost of a lost sale", description="Per unit.")
    order_cost: Annotated[Cost, Mark.ADVANCED] = Field(default=0, title="Cost of an order", description="Per order.")
    accepted_backorders: Annotated[_Level, Mark.ADVANCED] = Field(
        default=0,
        title="Accepted backorders",
        description="`backlog_probability` tells how often more than these wait.",
    )
    shelf_capacity: Annotated[_Level, Mark.ADVANCED, "unlimited"] | None = Field(
        default=None, title="Shelf places", description="What does not fit is kept in a back room, and still sold."
    )
    back_room_cost: Annotated[CostRate, Mark.ADVANCED] = Field(
        default=0, title="Back-room cost", description="Per unit there, per time, on top of the holding cost."
    )
    demand_size: Annotated[RandomCount, Mark.ADVANCED] = Field(
        default=1, validate_default=True, title="Units per demand", description="Each is served as soon as it can be."
    )

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        used = _PARAMETERS_BY_POLICY.get(str(values.get("policy") or "base_stock"), ())
        idle = {name: _OTHER_POLICY for name in _POLICY_PARAMETERS if name not in used}
        if "days" in used and values.get("delivery_days") is None:
            idle["days"] = _DAILY_DELIVERY
        if not _orders(setting) and not setting.stocks_before:
            idle |= dict.fromkeys(("policy", "order_cost", *_POLICY_PARAMETERS), _NEVER_ORDERS)
        if setting.has_input:
            idle["lead_time"] = _SUPPLIED
        idle |= _idle_shortage_parameters(values, setting)
        if values.get("shelf_capacity") is None:
            idle["back_room_cost"] = _UNLIMITED_SHELF
        return idle

    def expand(self, around: Surroundings) -> Expansion:
        setting = around.setting
        self._check_demand_and_supplier(setting)
        has_outside_supplier = not around.setting.has_input
        if has_outside_supplier and "ordered_by" in around.setting.named_in:
            raise NotSolvableError(
                Message("orders_without_input", "{element} orders from a source, but nothing leads into it.")
            )
        if has_outside_supplier and self.lead_time is None:
            raise NotSolvableError(
                Message(
                    "inventory_without_supply",
                    '{element} has no supply: lead a connection into it, or give its supplier\'s "lead_time".',
                )
            )
        lead_time = self.lead_time if has_outside_supplier else None
        ordering = self._ordering(lead_time) if _orders(setting) else None
        loses = self.shortage == "lost" and self.demand is not None
        if ordering and loses and ordering.top == 0:
            raise NotSolvableError(
                Message(
                    "inventory_never_sells",
                    "{element} has a base stock of 0 and loses what it cannot serve, so it would never sell a unit.",
                )
            )
        stock = Stock(
            Arrivals(self.demand, self.demand_size) if self.demand else None,
            loses,
            ordering,
            lead_time,
            setting.supplier,
            setting.customers,
            holding_cost=self.holding_cost,
            shortage_cost=self.lost_sale_cost if loses else self.backorder_cost,
        )
        # With lost sales, a base stock limits the units on order as a loop of cards does.
        from_source = "ordered_by" in setting.named_in
        is_loop = ordering is not None and ordering.is_base_stock and from_source and not stock.has_backlog
        return Expansion((stock,), lambda gauges: self._report(stock, gauges), couples=is_loop)

    def _check_demand_and_supplier(self, setting: Setting) -> None:
        if self.demand:
            check_demand(self.demand)
        elif not setting.customers:
            raise NotSolvableError(
                Message(
                    "inventory_without_demand",
                    '{element} has no demand: give it a time between demands ("demand"), or lead it into an inventory '
                    "that orders from it.",
                )
            )
        if len(setting.stocks_before) > 1:
            raise NotSolvableError(
                Message(
                    "stock_behind_several_stocks",
                    "{element} can be reached from {count} inventories, but can order from one only.",
                    count=len(setting.stocks_before),
                )
            )

    def _ordering(self, lead_time: RandomVariable | None) -> Ordering:
        if self.policy == "base_stock":
            return Ordering(self.base_stock - 1, self.base_stock, pack=1)
        point = self._required("reorder_point")
        if self.policy == "reorder_quantity":
            quantity = self._required("order_quantity")
            return Ordering(point, point + quantity, quantity)
        if self.policy == "periodic":
            return self._periodic_ordering(point, lead_time.distribution.mean if lead_time else 0.0)
        return Ordering(point, self._maximum_above(point))

    def _periodic_ordering(self, point: int, lead_time: float) -> Ordering:
        reviews = self._reviews()
        first_review = ((min(self.delivery_days or (1,)) - 1) * self.day - lead_time) % sum(reviews)
        if self.maximum is None:
            return Ordering(point, point + self.pack_size, self.pack_size, reviews, first_review)
        maximum = self._maximum_above(point)
        if maximum < point + self.pack_size:
            raise NotSolvableError(
                Message(
                    "pack_above_maximum",
                    "{element} has no room for a pack of {pack} between its reorder point of {point} and its maximum "
                    "of {maximum}.",
                    pack=self.pack_size,
                    point=point,
                    maximum=maximum,
                )
            )
        return Ordering(point, maximum, self.pack_size if self.pack_size > 1 else 0, reviews, first_review)

    def _maximum_above(self, point: int) -> int:
        maximum = self._required("maximum")
        if maximum <= point:
            raise NotSolvableError(
                Message(
                    "maximum_not_above_reorder_point",
                    "{element} orders up to {maximum}, which must be above its reorder point of {point}.",
                    maximum=maximum,
                    point=point,
                )
            )
        return maximum

    def _required(self, key: str) -> int:
        value: int | None = getattr(self, key)
        if value is None:
            raise NotSolvableError(
                Message("policy_parameter_missing", '{element} needs "{key}" for its policy.', key=key)
            )
        return value

    def _reviews(self) -> tuple[float, ...]:
        """The times from each delivery day to the next, around the cycle."""
        days = sorted(set(self.delivery_days or range(1, self.days + 1)))
        if days[-1] > self.days:
            raise NotSolvableError(
                Message(
                    "delivery_day_outside_cycle",
                    "{element} has the delivery day {day}, but only {days} days in its cycle.",
                    day=f"{days[-1]:g}",
                    days=self.days,
                )
            )
        return tuple((after - before) * self.day for before, after in pairwise([*days, days[0] + self.days]))

    def _report(self, stock: Stock, gauges: Gauges) -> Mapping[str, Figure]:
        on_hand = gauges.tokens
        backorders = gauges.content()
        figures: dict[str, Figure] = {
            "stockout_probability": gauges.unserved,
            "on_hand": on_hand,
            "backorders": backorders,
            "waiting_time": gauges.wait(),
            "order_rate": gauges.orders,
        }
        if stock.lead_time:
            figures["sojourn_time"] = stock.lead_time.distribution
        if not isinstance(on_hand, Distribution) or not isinstance(backorders, Distribution):
            return figures | {"cost": None}
        cost = self.holding_cost * on_hand.mean + self.order_cost * gauges.orders
        cost += self.lost_sale_cost * gauges.lost + self.backorder_cost * backorders.mean
        if stock.has_backlog:
            figures["backlog_probability"] = float(backorders.survival(self.accepted_backorders + 0.5))
        if self.shelf_capacity is not None:
            back_room = excess_over(on_hand, self.shelf_capacity)
            figures["back_room"] = back_room
            figures["overflow_probability"] = float(back_room.survival(0.0))
            cost += self.back_room_cost * back_room.mean
        if stock.ordering and stock.ordering.is_base_stock:
            figures |= self._outstanding(stock, stock.ordering.top, on_hand, backorders)
        return figures | {"cost": cost}

    def _outstanding(
        self, stock: Stock, level: int, on_hand: Distribution, backorders: Distribution
    ) -> dict[str, Figure]:
        """The orders outstanding under a base stock S: N = S - on hand + backorders.

        Where demand waits, N does not depend on S. With the holding cost h and the backorder cost b, the best level is
        then the b / (b + h) quantile of N. This is the critical fractile of the newsvendor, a standard result.
        """
        # At most one of the two is above 0, so N - S is put together from its negative, positive and zero parts.
        parts = [above(on_hand, 0.5).affine(-1), above(backorders, 0.5)]
        neither = Distribution(np.zeros(1), np.array([max(1 - sum(part.total for part in parts), 0.0)]))
        orders = join([*parts, neither]).affine(shift=level)
        # What a supplier's shortages cost shows at its customers.
        if stock.loses or stock.customers or not (self.holding_cost and self.backorder_cost):
            return {"outstanding_orders": orders}
        best = orders.quantile(self.backorder_cost / (self.backorder_cost + self.holding_cost))
        return {"outstanding_orders": orders, "best_base_stock": round(best)}

    def caption(self) -> str:
        demand = rate_caption(self.demand, self.demand_size.distribution.mean) if self.demand else ""
        return join_captions(demand, self._policy_caption())

    def _policy_caption(self) -> str:
        """Empty while a value is missing."""
        if self.policy == "base_stock":
            return f"S {self.base_stock}" if self.base_stock else ""
        if self.policy == "periodic" and self.maximum is None:
            return f"packs of {self.pack_size}"
        if self.reorder_point is None:
            return ""
        if self.policy == "reorder_quantity":
            return f"r {self.reorder_point}, Q {self.order_quantity}" if self.order_quantity else ""
        return f"s {self.reorder_point}, S {self.maximum}" if self.maximum else ""


def _orders(setting: Setting) -> bool:
    """Whether it places orders, with an outside supplier, a source or an inventory. Otherwise it takes what comes."""
    return not setting.has_input or "ordered_by" in setting.named_in or setting.supplier is not None


def _idle_shortage_parameters(values: Mapping[str, Any], setting: Setting) -> dict[str, Message]:
    """The orders of other inventories always wait."""
    if setting.customers and values.get("demand") is None:
        return dict.fromkeys(("shortage", "lost_sale_cost", "demand_size"), _NO_DEMAND)
    if values.get("shortage") != "lost":
        return {"lost_sale_cost": _DEMAND_WAITS}
    return {} if setting.customers else dict.fromkeys(("backorder_cost", "accepted_backorders"), _DEMAND_LOST)
