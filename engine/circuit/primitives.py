"""What an element expands into: a row of stages, and a way to read its figures off them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from sojourn.engine.distributions.written import Random
from sojourn.engine.solution import Figure


@dataclass(frozen=True)
class Failures:
    time_to_failure: Random
    """In working time."""
    time_to_repair: Random

    @property
    def downtime_per_work(self) -> float:
        return self.time_to_repair.distribution.mean / self.time_to_failure.distribution.mean


@dataclass(frozen=True)
class Store:
    """Holds units in their order of arrival. Only the first can leave."""

    capacity: int | None


@dataclass(frozen=True)
class Server:
    """Holds each unit for a time, and then until it can leave."""

    capacity: int | None
    time: Random
    failures: Failures | None = None

    @property
    def mean_time(self) -> float:
        """With repairs."""
        return self.time.distribution.mean * (1 + (self.failures.downtime_per_work if self.failures else 0))


@dataclass(frozen=True)
class Arrivals:
    gap: Random
    batch: Random

    @property
    def rate(self) -> float:
        return self.batch.distribution.mean / self.gap.distribution.mean


@dataclass(frozen=True)
class Supply:
    """Makes a unit whenever the next place has room."""


@dataclass(frozen=True)
class Junction:
    """Holds nothing and takes no time."""

    rule: str = "fifo"
    """Decides among blocked inputs."""
    order: tuple[int, ...] = ()
    """The rank of each incoming link, for rules that need one."""
    loses: bool = False
    """A unit that cannot move on from here at once is lost."""
    carriers: int = 0
    """So many units start here. A unit that passes ends a lap and sheds the parts that it carried."""


@dataclass(frozen=True)
class Kit:
    """Collects so many units from each incoming link, and turns them into so many on each outgoing link.

    It takes in nothing more until all of those have left. Each new unit carries all the parts that went in.
    """

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


@dataclass(frozen=True)
class Exit:
    pass


@dataclass(frozen=True)
class Inlet:
    """Stands for all that lies before a link, in the circuit of a part of a network."""

    link: int


Stage = Store | Server | Arrivals | Supply | Junction | Kit | Exit


class Gauges(Protocol):
    """What a solver found at one element. A store may be another element's, and is empty if there is none."""

    @property
    def throughput(self) -> float: ...

    @property
    def lost(self) -> float:
        """Units per time that its junction loses."""

    @property
    def inside(self) -> float | None:
        """The mean number of units in all its places."""

    @property
    def in_service(self) -> float:
        """The mean number in its server whose time is running."""

    @property
    def blocked(self) -> float:
        """The mean number in its server that are finished."""

    @property
    def overload(self) -> float:
        """Arriving over passing units, if the queue before its server grows without end; else 1."""

    @property
    def lap(self) -> Figure: ...

    def wait(self, element: str | None = None) -> Figure:
        """The time in a store."""

    def content(self, element: str | None = None) -> Figure:
        """The number in a store, over time."""


def _no_figures(_: Gauges) -> Mapping[str, Figure]:
    return {}


@dataclass(frozen=True)
class Expansion:
    stages: tuple[Stage, ...]
    report: Callable[[Gauges], Mapping[str, Figure]] = field(default=_no_figures, compare=False)
    """Gives its figures, other than throughput and the times between departures and from source to sink."""
    couples: bool = False
    """Whether it makes elements depend on those after them, which single blocks cannot describe."""
