"""What every element declares. Palette, inspector, checks and reference pages are derived from it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol

from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.distributions.written import RandomVariable
from sojourn.engine.messages import Message
from sojourn.engine.model.drawing import Connection, Model
from sojourn.engine.model.errors import suggest
from sojourn.engine.model.parameters import Clock, Declared
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import Span
from sojourn.engine.results import Figure, Path

SECTIONS = (
    "Flow",
    "Conveying and handling",
    "People and vehicles",
    "Pull and stock",
    "Spare parts",
    "Production lines",
    "Plug-ins",
)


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
    is_optional: bool = False
    carries: Literal["units", "spare parts", "repaired parts"] = "units"
    """Only ports that carry the same can be connected."""
    most: int | None = None
    number: str = ""
    """A parameter of each connection that the editor sets to the lowest free number."""
    has_side_exit: Callable[[Mapping[str, Any]], bool] = lambda values: False
    """For one output: from the element's parameters, whether it may have a second, for the units that it sorts out."""
    unused: Callable[[Mapping[str, Any]], tuple[str, ...]] = lambda values: ()
    """From the element's parameters, those of its connections that the editor leaves out."""

    @property
    def is_required(self) -> bool:
        return self.count != "none" and not self.is_optional


@dataclass(frozen=True)
class DecisionVariable:
    """The whole number that a planner sizes, for the ready-made studies. Those with one noun are sized together."""

    parameter: str
    noun: str
    sizing: str
    """The title of the command."""
    least: int = 1
    is_stock: bool = False
    shortage: Callable[[Mapping[str, Any]], tuple[str, float] | None] = lambda values: None
    """From the element's parameters, its own figure that tells of too few, and the share of that to accept."""
    binding: Callable[[Mapping[str, Any]], Mapping[str, Any]] = lambda values: {}
    """The changes without which the number would not affect the flow."""
    serves_promises: bool = False
    """Whether it is sized for the times that the model promises, if there are any, and else for its `shortage`."""


@dataclass(frozen=True)
class Declaration:
    type: str
    title: str
    summary: str
    order: int
    """The place in the palette. Its hundreds pick one of the `SECTIONS`."""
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
    roles: tuple[str, ...] = ("flow",)
    """What other elements can refer to it as. With "flow", units pass it; with "store", they rest in it.
    Without "flow", an "exit" takes units out all the same, and an "observer" has no throughput."""
    span: tuple[str, str] | None = None
    """For an element that lies over others: the parameters that name the first and the last of them."""
    decision_variable: DecisionVariable | None = None
    room: tuple[str, str] | None = None
    """For a lane: the parameter that limits its room, and the figure that tells how much of that its queue takes.
    Its parameter `when_full` must accept "report" and "block"."""

    @property
    def section(self) -> str:
        return SECTIONS[min(self.order // 100, len(SECTIONS) - 1)]

    @property
    def all_figures(self) -> tuple[str, ...]:
        figures = list(self.figures)
        if "observer" not in self.roles:
            figures.append("throughput")
        if "flow" in self.roles:
            figures.append("interdeparture_time")
        return tuple(figures)

    @property
    def is_exit(self) -> bool:
        """Whether units can leave the system there."""
        return "exit" in self.roles or ("flow" in self.roles and not self.outputs.is_required)


@dataclass(frozen=True)
class Setting:
    """What can be told of an element's place without checking any parameter."""

    has_input: bool = False
    named_in: frozenset[str] = frozenset()
    """The parameters by which other elements refer to it."""
    stocks_before: tuple[str, ...] = ()
    """For an inventory, those that it orders from, or would if it had a policy."""
    supplier: str | None = None
    """The one that it does order from."""
    customers: tuple[str, ...] = ()
    """Those that order from it."""


class Drawing(Protocol):
    """The whole model, for an element that depends on others than its neighbours."""

    @property
    def model(self) -> Model: ...

    @property
    def components(self) -> Mapping[str, Component]:
        """The elements whose parameters could be read."""

    @property
    def incoming(self) -> Mapping[str, Sequence[Connection]]: ...

    @property
    def outgoing(self) -> Mapping[str, Sequence[Connection]]: ...


@dataclass(frozen=True)
class Surroundings:
    """What an element's behaviour depends on, besides its own parameters."""

    entries: tuple[Any, ...]
    """The checked parameters of its incoming connections."""
    exits: tuple[Any, ...]
    """Those of its outgoing ones."""
    queues: tuple[str | None, ...]
    """For each incoming connection, the element before it that offers itself as its queue."""
    supplied: tuple[bool, ...]
    """For each, whether an unlimited supply feeds it, with nothing between that holds units."""
    feeds_queue_user: bool
    """Whether the next element takes a queue or a supply that is offered."""
    dangles: bool
    """Whether only queues lie between it and a loose end."""
    setting: Setting
    begins_loop: bool
    """Whether units have just been given a card, with nothing between that holds them."""
    span: Span | None
    """What it covers, if it lies over other elements."""
    types: tuple[str, ...]
    """The order types that the model's sources make, after "" for units without one."""
    targets: tuple[str, ...]
    """The names of the elements that it leads to."""
    id: str
    clock: Clock
    drawing: Drawing
    takes_turns: bool
    """Whether the element before keeps one queue for it and others, and hands it a unit when it is free."""

    @property
    def queue(self) -> str | None:
        return self.queues[0] if self.queues else None

    @property
    def is_supplied(self) -> bool:
        return any(self.supplied)

    @property
    def needs_queue(self) -> bool:
        """Whether a server here must bring its own queue."""
        return not (self.queue or self.is_supplied or self.takes_turns)

    @property
    def named_exits(self) -> list[tuple[str, Any]]:
        """For each outgoing connection, the name of the next element and the parameters."""
        return list(zip(self.targets, self.exits, strict=True))


class NotSolvableError(Exception):
    """An element has a fault. `cause` is for a message that only says where, and quotes another one."""

    def __init__(self, message: Message, cause: Message | None = None) -> None:
        super().__init__(message, cause)
        self.message = message
        self.cause = cause


class Component(Declared):
    """An element type. Its fields are the parameters; an instance is one element's checked values.

    A plug-in's parameter cannot have the name of an attribute of this class, so a new one can break a plug-in.
    """

    declaration: ClassVar[Declaration]
    always_factors: ClassVar[tuple[str, ...]] = ()
    """Parameters that a study may set even while they have no effect, since its other changes can give them one."""

    def takes_offers(self) -> bool:
        """Whether it draws from a queue or a supply before it."""
        return False

    def figure_names(self) -> tuple[str, ...]:
        """Those that it always reports, if only as missing."""
        return self.declaration.all_figures

    def node_solver(self, around: Surroundings) -> NodeSolver | None:
        """Its part in the decomposition while nothing blocks it. `None` if it always couples with its neighbours."""
        return None

    def expand(self, around: Surroundings) -> Expansion:
        """Its primitives, for all else. May raise `NotSolvableError`."""
        raise NotImplementedError

    def offer(self) -> Literal["queue", "supply", "turn", "through", "nothing"]:
        """What it is to the next element.

        With "turn", it keeps one queue for several. With "through", the next one sees what lies before this one.
        """
        return "nothing"

    def holds_nothing(self) -> bool:
        """Whether units pass it in no time, and cannot rest in it."""
        return False

    def made_types(self) -> tuple[str, ...]:
        """The order types that it gives to new units."""
        return ()

    def type_shares(self, exits: Sequence[tuple[str, Any]]) -> Mapping[str, Sequence[float]]:
        """The same as `shares`, for each order type that is routed differently."""
        return {}

    def input_shares(self, around: Surroundings) -> Sequence[Sequence[float]]:
        """For each outgoing connection, its share of the units from each incoming one, if those differ."""
        return ()

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        """Warnings about it."""
        return ()

    @classmethod
    def findings(cls, figures: Mapping[Path, Figure]) -> tuple[str, ...]:
        """Sentences that say what its figures show, where no single one does. The paths are without its id."""
        return ()

    def cost(self) -> float:
        """Per unit present per time."""
        return 0.0

    def shares(self, exits: Sequence[tuple[str, Any]]) -> list[float]:
        """How its flow divides, given each next element's name and the parameters of the connection to it."""
        return [1.0] * len(exits)

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        """The parameters that have no effect, given the others, each with a sentence that says why.

        Its code starts with "no_effect_", and becomes that of the warning.
        """
        return {}

    @classmethod
    def unused(cls, values: Mapping[str, Any], setting: Setting) -> tuple[str, ...]:
        """Those without effect that the inspector leaves out. One that is set stays in view, and gives a warning."""
        idle = cls.without_effect(values, setting)
        return tuple(name for name in idle if values.get(name) in (None, cls.model_fields[name].default))

    def caption(self) -> str:
        """Its main parameter, in a few words for the diagram."""
        return ""

    @classmethod
    def rebalanced(cls, exits: Sequence[Mapping[str, Any]], edited: int | None, name: str) -> list[Mapping[str, Any]]:
        """The parameters of its outgoing connections after one was added or removed, or `name` on one edited."""
        return list(exits)


def unknown_types(names: Iterable[str], around: Surroundings) -> tuple[Message, ...]:
    """Remarks on order types that no source makes."""
    made = [name for name in around.types if name]
    remarks = []
    for name in dict.fromkeys(names):
        if name in made:
            continue
        advice = suggest(name, made) if made else Message("give_source_types", "Give a source its order types.")
        remarks.append(
            Message(
                "order_type_not_made",
                '{element} names the order type "{name}", which no source makes. {advice}',
                name=name,
                advice=advice,
            )
        )
    return tuple(remarks)


def check_demand(time_between_demands: RandomVariable) -> None:
    if time_between_demands.distribution.mean == 0:
        raise NotSolvableError(
            Message("zero_time_between_demands", '{element} needs a time between demands ("demand") above 0.')
        )
