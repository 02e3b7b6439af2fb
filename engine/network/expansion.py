"""What the solvers know of one element: its row of primitives, and how to read its figures off what they find."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from sojourn.engine.messages import Message
from sojourn.engine.network.primitives import Stage, Tallies
from sojourn.engine.network.standalone_part import StandalonePart
from sojourn.engine.results import Figure, Path


@dataclass(frozen=True)
class Absences:
    """The mean number of a server's machines that stand still for lack of a person."""

    empty: float = 0.0
    """They have asked for one, and the unit is still in its queue."""
    occupied: float = 0.0
    """They hold a unit, while a person walks there or is awaited for a changeover."""
    broken: float = 0.0
    """They hold a unit, while a person walks there or is awaited for a repair. That counts as down."""


@dataclass(frozen=True)
class ResourceUse:
    """How a team or a fleet spends its time, as mean numbers of its members."""

    working: float
    """At a machine, or with a unit on board. Waiting there for a repair or for room counts."""
    travelling: float
    """Walking, or driving empty."""
    tasks: float
    """Per time: how often a member is given."""
    charging: float = 0.0
    wait: Figure = None
    """For a fleet, that of all its units until their loading begins."""
    load: float = 0.0
    """If it is overloaded: the members that it would keep busy, over those that it has."""

    @property
    def busy(self) -> float:
        return self.working + self.travelling + self.charging


class Gauges(Protocol):
    """What a solver found at one element. A store may be another element's, and is empty if there is none."""

    @property
    def throughput(self) -> float: ...

    @property
    def lost(self) -> float:
        """Units per time that its junction or stock loses."""

    @property
    def inside(self) -> float | None:
        """The mean number of units in all its places."""

    @property
    def in_service(self) -> float:
        """The mean number in its server that are being loaded, in work or under repair."""

    @property
    def work(self) -> float:
        """Its throughput times the mean time of its server, if that is shared."""

    @property
    def blocked(self) -> float:
        """The mean number in its server that are finished."""

    @property
    def blocked_at_inlet(self) -> float:
        """The same for the first of several servers in a row."""

    @property
    def waits_to_leave(self) -> float | None:
        """The share of time with a finished unit in the store behind its servers, which it has if it can be blocked."""

    @property
    def overload(self) -> float:
        """Arriving over passing units, if the queue before its server grows without end; else 1."""

    @property
    def lap(self) -> Figure:
        """The time that one of its carriers takes to go round."""

    @property
    def tokens(self) -> Figure:
        """The free cards of its loop or the units on hand in its stock, over time."""

    @property
    def stage(self) -> tuple[float, float] | None:
        """The mean units in its loop and in no loop within: those in process, and those finished that must wait."""

    @property
    def capacity(self) -> float | None:
        """Its throughput if its loops never lacked parts or demand."""

    @property
    def orders(self) -> float:
        """How many its stock places per time."""

    @property
    def unserved(self) -> float | None:
        """The share of its stock's demand that finds nothing on hand."""

    @property
    def sizes(self) -> Figure:
        """How many units its device takes at once."""

    @property
    def rounds(self) -> Figure:
        """How often a unit goes round its sorter again."""

    @property
    def tallies(self) -> Tallies: ...

    @property
    def switched_on(self) -> float | None:
        """The share of time that its threshold acts."""

    @property
    def absences(self) -> Absences: ...

    @property
    def use(self) -> ResourceUse | None:
        """That of its team or fleet."""

    @property
    def abandoned(self) -> float:
        """Units per time whose patience ends in its store."""

    @property
    def balked(self) -> float:
        """Units per time that give up as they enter its store."""

    @property
    def entered(self) -> float:
        """Units per time that enter its store."""

    def type_waits(self, element: str | None = None) -> Mapping[str, Figure]:
        """The same as `wait`, by order type. Empty unless the types are served by priority."""

    def inflow(self, entry: int) -> float:
        """Units per time on one of its incoming links."""

    def outflow(self, exit: int) -> float:
        """The same on an outgoing one."""

    def wait(self, element: str | None = None, entry: int | None = None) -> Figure:
        """The time in another element's last store, or in its own first one or that on an incoming link.

        That of a stock holds its backorders.
        """

    def content(self, element: str | None = None, entry: int | None = None) -> Figure:
        """The number in a store, over time."""


_Stage = TypeVar("_Stage", bound=Stage)


def _no_figures(_: Gauges) -> Mapping[str, Figure]:
    return {}


@dataclass(frozen=True)
class Target:
    """A bound that the planner has set on one of an element's figures. Paths are without the element's id."""

    figure: Path
    limit: float
    describe_miss: Callable[[float, Mapping[Path, Figure]], Message]
    """From the figure's value and all the element's figures, a message with the remedy."""
    is_minimum: bool = False


@dataclass(frozen=True)
class Sizing:
    """An element's figure that tells how much room it needs."""

    figure: str
    step: float
    """What one more place adds to the figure."""
    accepted_overflow: float


@dataclass(frozen=True)
class Expansion:
    """All that the solvers know of one element."""

    stages: tuple[Stage, ...]
    """In the order in which a unit passes them."""
    report: Callable[[Gauges], Mapping[str, Figure]] = field(default=_no_figures, compare=False)
    """Gives its figures, other than throughput and the times between departures and from source to sink."""
    couples: bool = False
    """Whether it makes elements depend on those after them, so that it cannot be solved node by node."""
    standalone: StandalonePart | None = None
    """For an element that has no stages, because it belongs to a standalone model."""
    derive: Callable[[Mapping[Path, Figure]], Mapping[Path, Figure]] | None = field(default=None, compare=False)
    """Gives further figures from all its others. The paths are without its id."""
    targets: tuple[Target, ...] = field(default=(), compare=False)
    sizing: Sizing | None = field(default=None, compare=False)

    def find(self, kind: type[_Stage]) -> _Stage | None:
        """Its first stage of that class."""
        for stage in self.stages:
            if isinstance(stage, kind):
                return stage
        return None
