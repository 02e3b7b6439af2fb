"""What the methods for teams and fleets are given, and what they answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.messages import Message
from sojourn.engine.network.expansion import ResourceUse
from sojourn.engine.network.primitives import Server


@dataclass(frozen=True)
class User:
    """An element that needs people or vehicles, with the units that reach it."""

    element: str
    server: Server
    arrivals: Stream


@dataclass(frozen=True, eq=False)
class ResourceAnswer:
    """For one team or fleet."""

    use: ResourceUse
    """With a `load` of 1 or more it is overloaded, and nothing that depends on it gets figures."""
    solvers: Mapping[str, NodeSolver] = field(default_factory=dict)
    """By user."""
    is_exact: bool = False
    """Whether its shares of time are."""
    headroom: float | None = None
    """The factor by which all its users' flows could grow."""
    warnings: tuple[Message, ...] = ()
