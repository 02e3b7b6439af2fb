"""The checked model as a graph: a node for each element, and the links between them. It knows no element type."""

from __future__ import annotations

import gettext
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import networkx as nx

from sojourn.engine.messages import DOMAIN, Message
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import (
    Arrivals,
    Control,
    Junction,
    Mix,
    OnOrder,
    RationedDemand,
    Server,
    Stage,
    Stock,
    Supply,
    takes_time,
)
from sojourn.engine.network.shared import Resource
from sojourn.engine.results import Figure, Path, Problem

_Stage = TypeVar("_Stage", bound=Stage)
_Vertex = TypeVar("_Vertex", bound=Hashable)
_MOST_NAMES_LISTED = 12

Gate = tuple[str, int]
"""An element and, if that routes them differently, the incoming link that its units came by."""


class NodeBehaviour:
    """As much of a node's solver as the network itself needs. The decomposition's `NodeSolver` adds the mathematics."""

    @property
    def capacity(self) -> float:
        """The most units per time that can pass."""
        return math.inf

    @property
    def at_rest(self) -> Mapping[str, Figure]:
        """The figures that exist even if a share of 0 keeps all units away."""
        return {}

    def for_shares(self, shares: Sequence[float]) -> NodeBehaviour:
        """The same for these shares of its outgoing links."""
        return self

    def for_mix(self, mix: Mix) -> NodeBehaviour:
        """The same for these shares of order types."""
        return self


@dataclass(frozen=True)
class Node:
    """One element."""

    name: str
    """How messages speak of it, such as 'Station "Packing"'."""
    solver: NodeBehaviour | None
    """`None` for an element that has a fault, or that is only ever solved together with its neighbours."""
    expansion: Expansion | None
    """`None` for an element that has a fault."""
    figures: tuple[str, ...] = ()
    """The names of those that its type declares."""
    is_exit: bool = False
    """Whether units may end their journey here."""
    holding_cost: float = 0.0
    """Per unit present per time."""
    may_couple: bool = False
    """Whether an element of its type can hold up those before it. This matters only if it has a fault."""
    ties: tuple[str, ...] = ()
    """The elements that it refers to, and whose behaviour it changes without a link."""
    queues: tuple[str, ...] = ()
    """The elements before it in which its units wait."""

    @property
    def stages(self) -> tuple[Stage, ...]:
        """An element with a fault has none."""
        return self.expansion.stages if self.expansion else ()


@dataclass(frozen=True)
class Link:
    """One connection."""

    index: int
    """Its position among the model's connections."""
    source: str
    target: str
    share: float
    """Of the units that leave its source."""
    entry: int
    """Its position among the links into its target."""
    type_shares: tuple[float, ...] = ()
    """For each of the network's types, if they differ. `share` is then that of an average unit."""
    exit: int = 0
    """Its position among the links out of its source."""
    input_shares: tuple[float, ...] = ()
    """For the units from each link into its source, if they differ. `share` then only says whether any come."""


@dataclass(frozen=True)
class Network:
    """A whole model, or a part of it that can be solved alone."""

    nodes: Mapping[str, Node]
    links: tuple[Link, ...]
    unit: str
    """Of time."""
    step: float | None
    """The time step, if time is discrete."""
    problems: tuple[Problem, ...]
    """What was found wrong while building it."""
    types: tuple[str, ...] = ("",)
    """The order types that make a difference. The first stands for units without one."""
    derivations: tuple[Callable[[Network, Mapping[Path, Figure]], Mapping[Path, Figure]], ...] = ()
    """Each gives figures of several elements that follow from the others, whichever method found those."""
    type_doubt: str | None = None
    """An element at which the shares of the types are only a guess, because no flow is known in advance."""

    @cached_property
    def graph(self) -> nx.DiGraph[str]:
        """The links that units take, each under the key "link"."""
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        for link in self.links:
            if link.share > 0 and link.source in self.nodes and link.target in self.nodes:
                graph.add_edge(link.source, link.target, link=link)
        return graph

    @cached_property
    def parts(self) -> list[set[str]]:
        """The sets of elements that links or references join."""
        graph: nx.Graph[str] = nx.Graph(self.graph.edges)
        graph.add_nodes_from(self.nodes)
        for id, node in self.nodes.items():
            graph.add_edges_from((id, other) for other in node.ties if other in self.nodes)
        return list(nx.connected_components(graph))

    def stage(self, id: str, kind: type[_Stage]) -> _Stage | None:
        """An element's first stage of that class. An element with a fault has none."""
        return self._first_stages(kind).get(id)

    def all_stages(self, kind: type[_Stage]) -> dict[str, _Stage]:
        """The elements that have a stage of that class, each with its first."""
        return dict(self._first_stages(kind))

    def _first_stages(self, kind: type[_Stage]) -> Mapping[str, _Stage]:
        if kind not in self._stages_by_class:
            found = {id: node.expansion.find(kind) for id, node in self.nodes.items() if node.expansion}
            self._stages_by_class[kind] = {id: stage for id, stage in found.items() if stage}
        return self._stages_by_class[kind]

    @cached_property
    def _stages_by_class(self) -> dict[type, Mapping[str, Any]]:
        """Filled as classes are asked for."""
        return {}

    def incoming(self, id: str) -> list[Link]:
        """Without those that have a share of 0."""
        return [data["link"] for data in self.graph.pred[id].values()]

    def outgoing(self, id: str) -> list[Link]:
        """Without those that have a share of 0."""
        return [data["link"] for data in self.graph.succ[id].values()]

    def gate(self, link: Link) -> Gate:
        """Where a link leads."""
        if link.target in self._routing_by_input:
            return link.target, link.entry
        return link.target, 0

    def feeding(self, link: Link, share: float) -> list[tuple[Gate, float]]:
        """The gates that a link's units come from, each with the share of its units that take the link."""
        shares = link.input_shares or (share,)
        return [((link.source, entry), gate_share) for entry, gate_share in enumerate(shares)]

    @cached_property
    def _routing_by_input(self) -> set[str]:
        """The elements whose shares depend on the link that a unit came by."""
        return {link.source for link in self.links if link.input_shares}

    def error(self, id: str | None, message: Message) -> Problem:
        return Problem.from_message(message, "error", id, self.nodes[id].name if id else "")

    def warning(self, id: str | None, message: Message) -> Problem:
        return Problem.from_message(message, "warning", id, self.nodes[id].name if id else "")

    def listed(self, ids: Iterable[str]) -> str:
        """The names of these elements for a message, each once."""
        names = [self.nodes[id].name for id in dict.fromkeys(ids)]
        shown = ", ".join(names[:_MOST_NAMES_LISTED])
        if len(names) <= _MOST_NAMES_LISTED:
            return shown
        template = gettext.dgettext(DOMAIN, "{names} and {count} more")
        return template.format(names=shown, count=len(names) - _MOST_NAMES_LISTED)

    def is_carriers(self, id: str) -> bool:
        """Whether the element puts carriers on a ring."""
        return any(isinstance(stage, Junction) and stage.carriers for stage in self.nodes[id].stages)

    def takes_time(self, id: str) -> bool:
        """Whether the element keeps a unit for a time even if nothing is in its way."""
        return any(takes_time(stage) for stage in self.nodes[id].stages)

    def loses_units(self, id: str) -> bool:
        """Whether the element loses the units that cannot move on at once."""
        return any(isinstance(stage, Junction) and stage.loses for stage in self.nodes[id].stages)

    def couples(self, id: str) -> bool:
        """Whether the element makes others depend on those after them, as a limited buffer does."""
        node = self.nodes[id]
        return node.expansion.couples if node.expansion else node.may_couple

    @cached_property
    def unreached(self) -> frozenset[str]:
        """Elements that no unit leaves, because nothing feeds them."""
        reached = reachable(self.graph, [id for id in self.nodes if self._may_start_units(id)])
        controls = {id: control.anchors for id, control in self.all_stages(Control).items() if control.anchors}
        reached |= {id for id, anchors in controls.items() if reached.issuperset(anchors)}
        reached |= {other for id in reached for other in self.nodes[id].ties if self.stage(other, Resource)}
        reached |= {id for id, demand in self.all_stages(RationedDemand).items() if demand.stock in reached}
        return frozenset(self.nodes) - reached

    def users_of(self, resource: str) -> dict[str, Server]:
        """The elements that name a team or a fleet, each with its server."""
        return {id: server for id, server in self._first_stages(Server).items() if resource in server.resources}

    def _may_start_units(self, id: str) -> bool:
        """An element with a fault may: what follows it is then affected by the fault, and not idle."""
        node = self.nodes[id]
        if node.expansion is None or self.is_carriers(id):
            return True
        if any(isinstance(stage, Arrivals | Supply | OnOrder) for stage in node.stages):
            return True
        stock = self.stage(id, Stock)
        return stock is not None and stock.lead_time is not None

    @cached_property
    def cycles(self) -> list[list[str]]:
        """The strongly connected components: one node, or all that lie on common cycles. Upstream ones come first."""
        condensed = nx.condensation(self.graph)
        position = {id: index for index, id in enumerate(self.nodes)}
        groups = [condensed.nodes[component]["members"] for component in nx.topological_sort(condensed)]
        return [sorted(group, key=position.__getitem__) for group in groups]


def reachable(graph: nx.DiGraph[_Vertex], starts: list[_Vertex]) -> set[_Vertex]:
    """The starts, and all that a path leads to from one of them."""
    return {vertex for layer in nx.bfs_layers(graph, starts) for vertex in layer}
