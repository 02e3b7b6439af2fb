"""Where one unit becomes several."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, Declaration, Ports, Surroundings
from sojourn.components._captions import count_label
from sojourn.engine.model.fields import between
from sojourn.engine.model.parameters import Declared, Kind
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import ForkJoin


class _DisassemblyExit(Declared):
    pieces: Annotated[int, Kind.WHOLE, between(1, 1000, whole=True)] = Field(
        default=1, title="Pieces", description="How many units go this way for each one taken apart."
    )


class Disassembly(Component):
    declaration = Declaration(
        type="disassembly",
        title="Disassembly",
        summary="Turns each unit into pieces for all its outputs. Takes no time, and no new unit until all have left.",
        order=64,
        keywords="fork separate unload divide copy",
        symbol='<path d="M0 20h10M54 20h10"/><path d="M54 2L10 12v16l44 10z" fill="tint"/>'
        '<path d="M27 20h14M34 13.5v.2M34 26.5v.2" stroke="accent" stroke-width="2.8"/>',
        inputs=Ports("one"),
        outputs=Ports("many", _DisassemblyExit, count_label("pieces")),
        figures=("wip",),
        may_couple=True,
    )

    def expand(self, around: Surroundings) -> Expansion:
        fork = ForkJoin((1,), tuple(exit.pieces for exit in around.exits) or (1,))
        return Expansion((fork,), lambda gauges: {"wip": gauges.inside}, couples=True)
