"""Where flows join."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.engine.circuit.primitives import Expansion, Junction
from sojourn.engine.distributions.counts import moment, positions
from sojourn.engine.network import Block, Outcome
from sojourn.engine.parameters import Declared, Kind, between, choice
from sojourn.engine.streams import Stream, superpose


class _Entry(Declared):
    input: Annotated[int, Kind.WHOLE, between(1, whole=True)] | None = Field(
        default=None,
        title="Input number",
        description="Priority goes to the lowest number. Inputs without one come last, in the order drawn.",
    )


class Merge(Component):
    declaration = Declaration(
        type="merge",
        title="Merge",
        summary="Joins several flows into one. Takes no time.",
        order=60,
        keywords="join combine junction return",
        symbol='<path d="M0 20h15M49 20h15"/><circle cx="32" cy="20" r="17" fill="tint"/>'
        '<path d="M24 13l8 7h10M24 27l8-7" stroke="accent" stroke-width="2.6"/>',
        inputs=Ports("many", _Entry),
        outputs=Ports("one"),
    )

    rule: Annotated[str, *choice(fifo="First come", round_robin="Round robin", priority="Priority")] = Field(
        default="fifo", title="Rule", description="Decides among blocked inputs. Without blocking it has no effect."
    )

    def holds_nothing(self) -> bool:
        return True

    def block(self) -> Block:
        return _MergeBlock()

    def expand(self, around: Surroundings) -> Expansion:
        numbers = [entry.input for entry in around.entries]
        given = [number for number in numbers if number is not None]
        if len(set(given)) < len(given):
            raise NotSolvableError('has two connections with the same "input" number')
        ranked = sorted(range(len(numbers)), key=lambda entry: (numbers[entry] is None, numbers[entry] or 0))
        return Expansion((Junction(self.rule, tuple(map(ranked.index, range(len(numbers))))),))

    def caption(self) -> str:
        return "" if self.rule == "fifo" else self.rule.replace("_", " ")


@dataclass(frozen=True)
class _MergeBlock(Block):
    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        ahead = [moment(positions(stream.batch)) for stream in inputs]
        unlike = (
            "joins batches of different sizes; all units are given the same waiting time after it, "
            "so sojourn times for a single source are too long for small batches and too short for large ones"
        )
        return Outcome(superpose(inputs), warnings=(unlike,) if max(ahead) - min(ahead) >= 1 else ())
