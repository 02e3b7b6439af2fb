"""Waiting places in front of a station."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network import Block, Outcome
from sojourn.engine.parameters import Kind, between, choice
from sojourn.engine.streams import Stream

_FIGURES = ("places_needed", "overflow_probability", "queue_length", "waiting_time")


class Buffer(Component):
    declaration = Declaration(
        type="buffer",
        title="Buffer",
        summary="The waiting places of the station that it feeds. Tells how many are needed.",
        order=30,
        keywords="queue lane places storage accumulation",
        symbol='<rect x="1" y="7" width="62" height="26" rx="3" fill="tint"/>'
        '<path d="M13.4 7v26M25.8 7v26M38.2 7v26M50.6 7v26" stroke-width="1.2"/>'
        '<path d="M41.4 13h6v14h-6zM53.8 13h6v14h-6z" fill="accent" stroke="accent" stroke-width="0.5"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=_FIGURES,
        example={"when_full": "report"},
    )

    capacity: Annotated[int, Kind.WHOLE, between(0, whole=True), "unlimited"] | None = Field(
        default=None, title="Places", description="Waiting places, without the units in work."
    )
    when_full: Annotated[str, *choice(report="Report overflow", block="Block upstream", lose="Lose the unit")] = Field(
        default="block",
        title="When full",
        description="With `report` the buffer takes every unit and tells how often it overflows. "
        "A limited buffer that blocks or loses cannot be solved.",
    )
    overflow_target: Annotated[float, Kind.SHARE, between(1e-6, 0.999)] = Field(
        default=0.01, title="Accepted overflow", description="The share of time that the places needed may overflow."
    )

    def block(self) -> Block:
        if self.capacity is not None and self.when_full != "report":
            raise NotSolvableError(
                f"is set to {self.when_full} when full, which this version cannot solve; "
                'set "when_full" to "report" to see how often it would overflow'
            )
        return _BufferBlock(self.capacity, self.overflow_target)

    def caption(self) -> str:
        return "unlimited" if self.capacity is None else f"{self.capacity} place{'s' * (self.capacity != 1)}"


@dataclass(frozen=True)
class _BufferBlock(Block):
    """Shows the next block's queue. The wait is part of that block's stay, so it is not counted here again."""

    places: int | None
    target: float

    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        return Outcome(inputs[0])

    def review(self, own: Outcome, ahead: Outcome | None) -> Outcome:
        if ahead is None:
            return own
        length, wait = ahead.figures.get("queue_length", ZERO), ahead.figures.get("waiting_time", ZERO)
        if "queue_length" not in ahead.figures:
            own = replace(own, warnings=("stays empty, because it does not lead straight into a station",))
        if not isinstance(length, Distribution):
            return own
        figures = {
            "queue_length": length,
            "waiting_time": wait,
            "places_needed": round(length.quantile(1 - self.target)),
            "overflow_probability": 0.0 if self.places is None else float(length.survival(self.places)),
        }
        uncertain = frozenset(_FIGURES) - ({"overflow_probability"} if self.places is None else set())
        return replace(
            own, figures=figures, approximate=uncertain if "queue_length" in ahead.approximate else frozenset()
        )
