"""Where units enter the system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Setting, Surroundings
from sojourn.components._captions import rate_caption
from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver
from sojourn.engine.decomposition.streams import Stream, arriving_stream
from sojourn.engine.distributions.written import RandomCount, RandomTime, RandomVariable
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import TypeShares, choice, reference
from sojourn.engine.model.parameters import Mark
from sojourn.engine.model.units import format_number
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import UNTYPED, Arrivals, Mix, OnOrder, Supply


class Source(Component):
    declaration = Declaration(
        type="source",
        title="Source",
        summary="Where units or orders enter, one by one or in batches.",
        order=10,
        keywords="arrivals orders goods in start raw material supply",
        symbol='<path d="M7 3h33l23 17-23 17H7a4 4 0 0 1-4-4V7a4 4 0 0 1 4-4z" fill="tint"/>'
        '<path d="M17 13l8 7-8 7M28 13l8 7-8 7" stroke="accent" stroke-width="2.6"/>',
        inputs=Ports("none"),
        outputs=Ports("one"),
        example={"interarrival": {"dist": "exponential", "mean": "60 s"}},
    )

    supply: Annotated[str, *choice(arrivals="Arrivals", unlimited="Unlimited", on_order="On order")] = Field(
        default="arrivals",
        title="Supply",
        description="With `unlimited`, a unit is made whenever the next station or assembly can take it or, where a "
        "loop begins there, a card is free. With `on_order`, it makes what an inventory orders.",
    )
    ordered_by: Annotated[str, *reference("stock")] | None = Field(
        default=None, title="Ordered by", description="The inventory whose orders it fills. Needed for `on_order`."
    )
    interarrival: Annotated[RandomTime, Mark.DEMAND] | None = Field(
        default=None, title="Time between arrivals", description="From one arrival to the next. Needed for arrivals."
    )
    batch_size: RandomCount = Field(
        default=1, validate_default=True, title="Units per arrival", description="How many units arrive together."
    )

    types: Annotated[TypeShares, "none"] | None = Field(
        default=None,
        title="Order types",
        description="The product or order type of its units, or several with weights, such as "
        '`{"express": 1, "normal": 4}`. Splits and stations can treat each type differently.',
    )

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        supply = values.get("supply") or "arrivals"
        idle: dict[str, Message] = {}
        if supply != "arrivals":
            reason = Message("no_effect_supply_not_arrivals", "The supply is not by arrivals.")
            idle |= dict.fromkeys(("interarrival", "batch_size"), reason)
        if supply != "on_order":
            idle["ordered_by"] = Message("no_effect_supply_not_on_order", "The supply is not on order.")
        return idle

    def made_types(self) -> tuple[str, ...]:
        return tuple(type for type, _ in self.types or ())

    @property
    def _mix(self) -> Mix:
        if not self.types:
            return UNTYPED
        total = sum(weight for _, weight in self.types)
        if not total:
            raise NotSolvableError(
                Message("order_types_without_weight", "{element} has order types whose weights are all 0.")
            )
        return tuple((type, weight / total) for type, weight in self.types if weight)

    def offer(self) -> Literal["supply", "nothing"]:
        return "supply" if self.supply == "unlimited" else "nothing"

    def node_solver(self, around: Surroundings) -> NodeSolver | None:
        if self.interarrival and self.supply == "arrivals":
            return _SourceSolver(self.interarrival, self.batch_size)
        return None

    def expand(self, around: Surroundings) -> Expansion:
        if self.supply == "unlimited":
            if not around.feeds_queue_user or around.dangles:
                raise NotSolvableError(
                    Message(
                        "supply_without_taker",
                        "{element} has an unlimited supply, so it must lead into a station, a conveyor, an assembly "
                        "or a kanban loop.",
                    )
                )
            return Expansion((Supply(self._mix),), couples=True)
        if self.supply == "on_order":
            if self.ordered_by is None:
                raise NotSolvableError(
                    Message(
                        "orders_without_inventory",
                        '{element} makes units on order, so it needs an inventory as "ordered_by".',
                    )
                )
            return Expansion((OnOrder(self.ordered_by, self._mix),))
        if self.interarrival is None or self.interarrival.distribution.mean == 0:
            raise NotSolvableError(
                Message(
                    "interarrival_time_missing", '{element} needs a time between arrivals ("interarrival") above 0.'
                )
            )
        return Expansion((Arrivals(self.interarrival, self.batch_size, self._mix),))

    def caption(self) -> str:
        if self.supply != "arrivals":
            return self.supply.replace("_", " ")
        if self.interarrival is None:
            return ""
        rate = rate_caption(self.interarrival)
        size = self.batch_size.distribution.mean
        return rate if size == 1 else f"{rate} × {format_number(size)}"


@dataclass(frozen=True)
class _SourceSolver(NodeSolver):
    interarrival: RandomVariable
    batch: RandomVariable

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        return NodeResult(arriving_stream(Arrivals(self.interarrival, self.batch)))
