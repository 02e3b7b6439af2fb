"""Where units leave the system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sojourn.components._base import Component, Declaration, Ports, Surroundings
from sojourn.engine.circuit.primitives import Exit, Expansion
from sojourn.engine.network import Block, Outcome
from sojourn.engine.streams import Stream, superpose


class Sink(Component):
    declaration = Declaration(
        type="sink",
        title="Sink",
        summary="Where units leave. Tells their sojourn time, in all and from each source.",
        order=70,
        keywords="exit end goods out shipping lead time",
        symbol='<path d="M0 20h13"/><path d="M1 3h56a4 4 0 0 1 4 4v26a4 4 0 0 1-4 4H1l12-17z" fill="tint"/>'
        '<circle cx="37" cy="20" r="9" stroke="accent" stroke-width="2.2"/>'
        '<circle cx="37" cy="20" r="4" fill="accent" stroke="accent" stroke-width="0.5"/>',
        inputs=Ports("many"),
        outputs=Ports("none"),
        figures=("sojourn_time",),
    )

    def block(self) -> Block:
        return _SinkBlock()

    def expand(self, around: Surroundings) -> Expansion:
        return Expansion((Exit(),))


@dataclass(frozen=True)
class _SinkBlock(Block):
    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        return Outcome(superpose(inputs))
