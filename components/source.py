"""Where units enter the system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.engine.circuit.primitives import Arrivals, Expansion, Supply
from sojourn.engine.distributions.counts import counts_of
from sojourn.engine.distributions.written import Random, RandomCount, RandomTime
from sojourn.engine.network import Block, Outcome
from sojourn.engine.parameters import choice
from sojourn.engine.streams import Stream, make_stream
from sojourn.engine.units import format_number, format_rate


class Source(Component):
    declaration = Declaration(
        type="source",
        title="Source",
        summary="Where units or orders enter, one by one or in batches.",
        order=10,
        keywords="arrivals orders goods in start",
        symbol='<path d="M7 3h33l23 17-23 17H7a4 4 0 0 1-4-4V7a4 4 0 0 1 4-4z" fill="tint"/>'
        '<path d="M17 13l8 7-8 7M28 13l8 7-8 7" stroke="accent" stroke-width="2.6"/>',
        inputs=Ports("none"),
        outputs=Ports("one"),
        example={"interarrival": {"dist": "exponential", "mean": "60 s"}},
    )

    supply: Annotated[str, *choice(arrivals="Arrivals", unlimited="Unlimited")] = Field(
        default="arrivals",
        title="Supply",
        description="With `unlimited`, a unit is made whenever the next station or assembly can take it.",
    )
    interarrival: RandomTime | None = Field(
        default=None, title="Time between arrivals", description="From one arrival to the next. Needed for arrivals."
    )
    batch_size: RandomCount = Field(
        default=1, validate_default=True, title="Units per arrival", description="How many units arrive together."
    )

    @classmethod
    def unused(cls, values: Mapping[str, Any]) -> tuple[str, ...]:
        return ("interarrival", "batch_size") if values.get("supply") == "unlimited" else ()

    def offer(self) -> Literal["supply", "nothing"]:
        return "supply" if self.supply == "unlimited" else "nothing"

    def block(self) -> Block | None:
        return (
            _SourceBlock(self.interarrival, self.batch_size)
            if self.interarrival and self.supply == "arrivals"
            else None
        )

    def expand(self, around: Surroundings) -> Expansion:
        if self.supply == "unlimited":
            if not around.feeds_queue_user:
                raise NotSolvableError("has an unlimited supply, so it must lead into a station or an assembly")
            return Expansion((Supply(),), couples=True)
        if self.interarrival is None or self.interarrival.distribution.mean == 0:
            raise NotSolvableError('needs a time between arrivals ("interarrival") above 0')
        return Expansion((Arrivals(self.interarrival, self.batch_size),))

    def caption(self) -> str:
        if self.supply == "unlimited" or self.interarrival is None:
            return "unlimited" * (self.supply == "unlimited")
        rate = format_rate(1 / (self.interarrival.distribution.mean or float("inf")), self.interarrival.clock.unit)
        size = self.batch_size.distribution.mean
        return rate if size == 1 else f"{rate} × {format_number(size)}"


@dataclass(frozen=True)
class _SourceBlock(Block):
    gap: Random
    batch: Random

    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        sizes = counts_of(self.batch.distribution)
        return Outcome(
            make_stream(Arrivals(self.gap, self.batch).rate, self.gap.distribution, sizes, self.gap.clock.step)
        )
