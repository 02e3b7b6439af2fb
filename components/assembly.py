"""Where parts become one unit."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, Declaration, Ports, Surroundings
from sojourn.components._captions import count_label
from sojourn.engine.model.fields import between
from sojourn.engine.model.parameters import Declared, Kind
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import ForkJoin


class _AssemblyEntry(Declared):
    parts: Annotated[int, Kind.WHOLE, between(1, 1000, whole=True)] = Field(
        default=1, title="Parts", description="How many units from this input go into one assembled unit."
    )


class Assembly(Component):
    declaration = Declaration(
        type="assembly",
        title="Assembly",
        summary="Collects the parts of one unit from its inputs and joins them. Takes no time; put a station after it.",
        order=62,
        keywords="join kit match marry synchronise",
        symbol='<path d="M0 20h10M54 20h10"/><path d="M10 2l44 10v16L10 38z" fill="tint"/>'
        '<path d="M30 13v14M23 20h14" stroke="accent" stroke-width="2.8"/>',
        inputs=Ports("many", _AssemblyEntry, count_label("parts")),
        outputs=Ports("one"),
        figures=("wip",),
        may_couple=True,
    )

    def takes_offers(self) -> bool:
        return True

    def expand(self, around: Surroundings) -> Expansion:
        join = ForkJoin(tuple(entry.parts for entry in around.entries), (1,))
        return Expansion((join,), lambda gauges: {"wip": gauges.inside}, couples=True)
