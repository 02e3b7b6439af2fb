"""What every element declares. Palette, inspector, checks and reference pages are derived from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from sojourn.engine.distributions.families import Constant
from sojourn.engine.distributions.written import Random
from sojourn.engine.network import Block
from sojourn.engine.parameters import Declared
from sojourn.engine.units import format_time


class NoParameters(Declared):
    pass


@dataclass(frozen=True)
class Ports:
    """One side of an element."""

    count: Literal["none", "one", "many"]
    connection: type[Declared] = NoParameters
    """The parameters of each connection on this side."""


@dataclass(frozen=True)
class Declaration:
    type: str
    title: str
    summary: str
    order: int
    """The place in the palette."""
    symbol: str
    """SVG elements in a box of 64 by 40, with the ports at (0, 20) and (64, 20). The theme fills in the colours
    named `ink`, `tint` and `accent`."""
    inputs: Ports
    outputs: Ports
    figures: tuple[str, ...] = ()
    """Its figures besides throughput and time between departures, the most telling first."""
    example: Mapping[str, Any] = field(default_factory=dict)
    """The parameters of a new element in the editor."""
    keywords: str = ""

    @property
    def all_figures(self) -> tuple[str, ...]:
        return (*self.figures, "throughput", "interdeparture_time")


class NotSolvableError(Exception):
    """Its text is the predicate of a sentence about the element, such as "has no share on its connection to X"."""


class Component(Declared):
    """An element type. Its fields are the parameters; an instance is one element's checked values."""

    declaration: ClassVar[Declaration]

    def block(self) -> Block:
        """Its part in the decomposition. May raise `NotSolvableError`."""
        raise NotImplementedError

    def shares(self, exits: Sequence[tuple[str, Any]]) -> list[float]:
        """How its flow divides, given each next element's name and the parameters of the connection to it."""
        return [1.0] * len(exits)

    def caption(self) -> str:
        """Its main parameter, in a few words for the diagram."""
        return ""

    @classmethod
    def rebalanced(cls, exits: Sequence[Mapping[str, Any]], edited: int | None) -> list[Mapping[str, Any]]:
        """The parameters of its outgoing connections after one was added or removed, or number `edited` changed."""
        return list(exits)


def time_caption(time: Random) -> str:
    mean = format_time(time.distribution.mean, time.clock.unit)
    return mean if isinstance(time.family, Constant) else f"ø {mean}"
