"""The time that units take between two clocked machines, and the scrap that it causes."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import PositiveTime, Times, Weights, reference
from sojourn.engine.model.parameters import Mark
from sojourn.engine.model.units import format_share
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.results import Figure, Path
from sojourn.engine.standalone.synchronous_line.parts import DwellLimitPart


class DwellLimit(Component):
    declaration = Declaration(
        type="dwell_limit",
        title="Dwell limit",
        summary="Tells the lead time between two clocked machines and, with a limit or a scrap curve, the yield. "
        "Scrap stays on the line until its end.",
        order=510,
        keywords="lead time scrap perishable deterioration yield expiry",
        symbol='<path d="M5 36V22h54v14"/><path d="M24 3h16v4l-6 6 6 6v4H24v-4l6-6-6-6z" fill="tint" stroke="accent" '
        'stroke-width="2"/>',
        inputs=Ports("none"),
        outputs=Ports("none"),
        figures=("yield", "lead_time", "good_throughput"),
        roles=(),
        span=("first", "last"),
    )

    limit: Annotated[PositiveTime, "none", Mark.TARGET] | None = Field(
        default=None, title="Limit", description="A unit that takes longer is scrap."
    )
    first: Annotated[str, *reference("clocked")] | None = Field(
        default=None, title="From", description="The time begins when this machine has finished a unit."
    )
    last: Annotated[str, *reference("clocked")] | None = Field(
        default=None, title="To", description="It ends when this machine has finished the unit."
    )
    scrap_times: Annotated[Times, Mark.ADVANCED, "none"] | None = Field(
        default=None,
        title="Scrap curve: times",
        description="In rising order. The curve runs straight between its points, and level beyond them.",
    )
    scrap_shares: Annotated[Weights, Mark.ADVANCED, "none"] | None = Field(
        default=None, title="Scrap curve: shares", description="At each of those times, from 0 to 1."
    )

    def figure_names(self) -> tuple[str, ...]:
        return self.declaration.all_figures if self.limit or self.scrap_times else ("lead_time", "throughput")

    @classmethod
    def findings(cls, figures: Mapping[Path, Figure]) -> tuple[str, ...]:
        share = figures.get(("yield",))
        if not isinstance(share, float):
            return ()
        return (Message("finding_scrap", "{share} of the units become scrap.", share=format_share(1 - share)).text(),)

    def expand(self, around: Surroundings) -> Expansion:
        times = self.scrap_times or ()
        shares = self.scrap_shares or ()
        if self.first is None or self.last is None:
            raise NotSolvableError(
                Message(
                    "dwell_limit_not_attached",
                    '{element} is not attached: it needs a clocked machine as "first" and as "last".',
                )
            )
        if len(times) != len(shares):
            raise NotSolvableError(
                Message(
                    "scrap_curve_lengths_differ",
                    '{element} has {times} "scrap_times" but {shares} "scrap_shares".',
                    times=len(times),
                    shares=len(shares),
                )
            )
        if max(shares, default=0) > 1 or any(later <= earlier for earlier, later in pairwise(times)):
            raise NotSolvableError(
                Message(
                    "scrap_curve_invalid", "{element} needs a scrap curve with rising times, and shares of at most 1."
                )
            )
        return Expansion((), standalone=DwellLimitPart(self.first, self.last, self.limit, times, shares))

    def caption(self) -> str:
        if self.scrap_times:
            return "scrap curve"
        return "dwell limit" if self.limit else "lead time"
