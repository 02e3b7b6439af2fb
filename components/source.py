"""Where units enter the system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports
from sojourn.engine.distributions.counts import counts_of
from sojourn.engine.distributions.written import Random, RandomCount, RandomTime
from sojourn.engine.network import Block, Outcome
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

    interarrival: RandomTime = Field(title="Time between arrivals", description="From one arrival to the next.")
    batch_size: RandomCount = Field(
        default=1, validate_default=True, title="Units per arrival", description="How many units arrive together."
    )

    def block(self) -> Block:
        if self.interarrival.distribution.mean == 0:
            raise NotSolvableError('needs a time between arrivals ("interarrival") above 0')
        return _SourceBlock(self.interarrival, self.batch_size)

    def caption(self) -> str:
        rate = format_rate(1 / (self.interarrival.distribution.mean or float("inf")), self.interarrival.clock.unit)
        size = self.batch_size.distribution.mean
        return rate if size == 1 else f"{rate} × {format_number(size)}"


@dataclass(frozen=True)
class _SourceBlock(Block):
    gap: Random
    batch: Random

    @property
    def supply(self) -> float:
        return self.batch.distribution.mean / self.gap.distribution.mean

    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        sizes = counts_of(self.batch.distribution)
        return Outcome(make_stream(self.supply, self.gap.distribution, sizes, self.gap.clock.step))
