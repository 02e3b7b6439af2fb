"""What every element declares. Palette, inspector, checks and reference pages are derived from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from sojourn.engine.circuit.primitives import Expansion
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
    label: Callable[[Mapping[str, Any]], str] = lambda parameters: ""
    """What the diagram writes on such a connection."""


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
    may_couple: bool = False
    """Whether some setting of it can hold up the elements before it."""

    @property
    def all_figures(self) -> tuple[str, ...]:
        return (*self.figures, "throughput", "interdeparture_time")


@dataclass(frozen=True)
class Surroundings:
    """What an element's behaviour depends on, besides its own parameters."""

    entries: tuple[Any, ...]
    """The checked parameters of its incoming connections."""
    exits: tuple[Any, ...]
    queue: str | None
    """The element before it that offers itself as its queue."""
    is_supplied: bool
    """Whether an unlimited supply feeds it, with nothing between that holds units."""
    feeds_queue_user: bool
    """Whether the next element takes a queue or a supply that is offered."""


class NotSolvableError(Exception):
    """Its text is the predicate of a sentence about the element, such as "has no share on its connection to X"."""


class Component(Declared):
    """An element type. Its fields are the parameters; an instance is one element's checked values."""

    declaration: ClassVar[Declaration]
    takes_offers: ClassVar[bool] = False
    """Whether it draws from a queue or a supply before it."""

    def block(self) -> Block | None:
        """Its part in the decomposition while nothing blocks it. `None` if it always couples with its neighbours."""
        return None

    def expand(self, around: Surroundings) -> Expansion:
        """Its primitives, for all else. May raise `NotSolvableError`."""
        raise NotImplementedError

    def offer(self) -> Literal["queue", "supply", "through", "nothing"]:
        """What it is to the next element. With "through", the next one sees what lies before this one."""
        return "nothing"

    def remarks(self, around: Surroundings) -> tuple[str, ...]:
        """Warnings, as predicates of sentences about it."""
        return ()

    def cost(self) -> float:
        """Per unit present per time."""
        return 0.0

    def shares(self, exits: Sequence[tuple[str, Any]]) -> list[float]:
        """How its flow divides, given each next element's name and the parameters of the connection to it."""
        return [1.0] * len(exits)

    @classmethod
    def unused(cls, values: Mapping[str, Any]) -> tuple[str, ...]:
        """The parameters that have no effect, given the others. The inspector leaves them out."""
        return ()

    def caption(self) -> str:
        """Its main parameter, in a few words for the diagram."""
        return ""

    @classmethod
    def rebalanced(cls, exits: Sequence[Mapping[str, Any]], edited: int | None) -> list[Mapping[str, Any]]:
        """The parameters of its outgoing connections after one was added or removed, or number `edited` changed."""
        return list(exits)


def count_label(name: str) -> Callable[[Mapping[str, Any]], str]:
    return lambda parameters: "" if parameters.get(name, 1) == 1 else f"× {parameters[name]}"


def time_caption(time: Random) -> str:
    mean = format_time(time.distribution.mean, time.clock.unit)
    return mean if isinstance(time.family, Constant) else f"ø {mean}"
