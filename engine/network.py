"""What the decomposition works on: blocks, and links between them. It knows no element type."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import networkx as nx

from sojourn.engine.circuit.primitives import (
    Arrivals,
    Claim,
    Control,
    Expansion,
    Junction,
    Mix,
    OnOrder,
    Stage,
    Stock,
    Supply,
)
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.solution import Figure, Problem
from sojourn.engine.streams import Stream

_Stage = TypeVar("_Stage", bound=Stage)
Gate = tuple[str, int]
"""An element and, if that routes them differently, the incoming link that its units came by."""


@dataclass(frozen=True)
class Occupancy:
    """How many units are in a block at once. Stocks work out their outstanding orders from this."""

    in_order: Distribution
    """A stay that would give the same numbers if units left in the order in which they came."""
    poisson_law: tuple[int | None, float, float] | None = None
    """If it can be a node of a product-form network: its servers (`None` is unlimited), the work per time that all
    units bring, and the mean work of a unit in question."""
    keeps_order: bool = True


@dataclass(frozen=True)
class Lane:
    """A way through a block, from one incoming link to one outgoing."""

    share: float
    stay: Distribution | None


@dataclass(frozen=True)
class Congestion:
    """A queue, as far as waits elsewhere depend on it."""

    memory: float
    """For how long it remembers."""
    arrivals: float
    """Their dispersion over that time."""
    service: float
    """Its scv."""
    spread: float
    """The standard deviation of the wait."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A block's answer to the streams that reach it."""

    output: Stream
    """All that leaves. The decomposition divides it among the outgoing links."""
    stay: Distribution | None = ZERO
    """A unit's time in the block; `None` if that grows without limit."""
    figures: Mapping[str, Figure] = field(default_factory=dict)
    approximate: frozenset[str] = frozenset()
    """The names of the figures that rest on an approximation."""
    exact_stay: bool = True
    queues: bool = False
    """Whether units wait here, so that a unit's stay depends on what happened to it elsewhere."""
    passed: float = 1.0
    """The share of arriving units that go on."""
    entry_stays: Mapping[str, Distribution] = field(default_factory=dict)
    """Further time in the block for units that come from a certain element."""
    type_stays: Mapping[str, Distribution] = field(default_factory=dict)
    """The stay of each order type, where they differ."""
    inside: float | None = None
    """The mean number of units present, where that is not the flow times the stay."""
    outputs: Mapping[int, Stream] = field(default_factory=dict)
    """By outgoing link, where those do not just get random shares of `output`."""
    lanes: Mapping[int, Mapping[int, Lane]] = field(default_factory=dict)
    """By incoming and outgoing link, where the way and the stay depend on the former. They replace `stay` on routes."""
    queues_at: Mapping[int, tuple[Figure, Figure]] = field(default_factory=dict)
    """By incoming link, the length of its queue and the wait in it. An element before may hold that queue."""
    congestion: Congestion | None = None
    covariance: float = 0.0
    """Between a unit's stay here and its time before. The decomposition fills it in."""
    errors: tuple[str, ...] = ()
    """Predicates of sentences about the element, such as "is overloaded"."""
    warnings: tuple[str, ...] = ()


class Block:
    """The mathematics of one element. Blocks are frozen dataclasses, so equal ones share cached results."""

    @property
    def capacity(self) -> float:
        """The most units per time that can pass."""
        return math.inf

    @property
    def at_rest(self) -> Mapping[str, Figure]:
        """The figures that exist even if a share of 0 keeps all units away."""
        return {}

    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        raise NotImplementedError

    def solve_at(self, inputs: Mapping[int, Stream]) -> Outcome:
        """The same, for a block that tells its incoming links apart."""
        return self.solve(list(inputs.values()))

    def for_shares(self, shares: Sequence[float]) -> Block:
        """The block for these shares of its outgoing links."""
        return self

    def for_mix(self, mix: Mix) -> Block:
        """The block for these shares of order types."""
        return self

    def occupancy(self, own: Outcome, mix: Mix, regularity: float) -> Occupancy | None:
        """For units of these types. `regularity` is their mean gap times what its scv lacks to 1.

        `None` if units keep their order, and the block is no node of a product-form network.
        """
        return Occupancy(ZERO, (None, 0.0, 0.0)) if own.stay is ZERO else None

    def review(self, own: Outcome, ahead: Outcome | None, entry: int) -> Outcome:
        """Completes the outcome from that of the one next block, which it feeds by that link. The stream must stay."""
        return own


@dataclass(frozen=True)
class Node:
    name: str
    """How messages speak of it, such as 'Station "Packing"'."""
    block: Block | None
    """`None` for an element that has a fault, or that is only ever solved together with its neighbours."""
    expansion: Expansion | None
    """`None` for an element that has a fault."""
    figures: tuple[str, ...] = ()
    is_exit: bool = False
    holding_cost: float = 0.0
    """Per unit present per time."""
    may_couple: bool = False
    """Whether an element of its type can hold up those before it. This matters only if it has a fault."""
    ties: tuple[str, ...] = ()
    """The elements that it refers to, and whose behaviour it changes without a link."""
    queues: tuple[str, ...] = ()
    """The elements before it in which its units wait."""


@dataclass(frozen=True)
class Link:
    index: int
    source: str
    target: str
    share: float
    entry: int
    """Its place among the links into its target."""
    type_shares: tuple[float, ...] = ()
    """For each of the network's types, if they differ. `share` is then that of an average unit."""
    exit: int = 0
    """Its place among the links out of its source."""
    lane_shares: tuple[float, ...] = ()
    """For the units from each link into its source, if they differ. `share` then only says whether any come."""


@dataclass(frozen=True)
class Network:
    nodes: Mapping[str, Node]
    links: tuple[Link, ...]
    unit: str
    step: float | None
    problems: tuple[Problem, ...]
    """What was found wrong while building it."""
    types: tuple[str, ...] = ("",)
    """The order types that make a difference. The first stands for units without one."""
    type_doubt: str | None = None
    """An element at which the shares of the types are only a guess, because no flow is known in advance."""

    @cached_property
    def graph(self) -> nx.DiGraph[str]:
        """The links that units take, each under the key "link"."""
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        taken = [link for link in self.links if link.share > 0 and link.source in self.nodes]
        graph.add_edges_from((link.source, link.target, {"link": link}) for link in taken if link.target in self.nodes)
        return graph

    @cached_property
    def parts(self) -> list[set[str]]:
        """The sets of elements that links or references join."""
        graph: nx.Graph[str] = nx.Graph(self.graph.edges)
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from(
            (id, other) for id, node in self.nodes.items() for other in node.ties if other in self.nodes
        )
        return list(nx.connected_components(graph))

    def stage(self, id: str, kind: type[_Stage]) -> _Stage | None:
        expansion = self.nodes[id].expansion
        return expansion.find(kind) if expansion else None

    def all_stages(self, kind: type[_Stage]) -> dict[str, _Stage]:
        return {id: stage for id in self.nodes if (stage := self.stage(id, kind))}

    def incoming(self, id: str) -> list[Link]:
        return [data["link"] for data in self.graph.pred[id].values()]

    def outgoing(self, id: str) -> list[Link]:
        return [data["link"] for data in self.graph.succ[id].values()]

    def gate(self, link: Link) -> Gate:
        """Where a link leads."""
        return link.target, link.entry if link.target in self._laned else 0

    def feeding(self, link: Link, share: float) -> list[tuple[Gate, float]]:
        """Where its units come from, with the share of each gate's that take it."""
        return [((link.source, entry), own) for entry, own in enumerate(link.lane_shares or (share,))]

    @cached_property
    def _laned(self) -> set[str]:
        return {link.source for link in self.links if link.lane_shares}

    def listed(self, ids: Iterable[str]) -> str:
        names = [self.nodes[id].name for id in dict.fromkeys(ids)]
        return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")

    def is_carriers(self, id: str) -> bool:
        expansion = self.nodes[id].expansion
        return any(isinstance(stage, Junction) and stage.carriers for stage in (expansion.stages if expansion else ()))

    def couples(self, id: str) -> bool:
        node = self.nodes[id]
        return node.expansion.couples if node.expansion else node.may_couple

    @cached_property
    def unreached(self) -> frozenset[str]:
        """Elements that no unit leaves, because nothing feeds them."""
        stages = {id: node.expansion.stages for id, node in self.nodes.items() if node.expansion}
        starts = [
            id
            for id in self.nodes
            if id not in stages
            or self.is_carriers(id)
            or any(isinstance(stage, Arrivals | Supply | OnOrder) for stage in stages[id])
        ]
        starts += [id for id, stock in self.all_stages(Stock).items() if stock.lead_time]
        reached = {id for layer in nx.bfs_layers(self.graph, starts) for id in layer}
        reached |= {id for id, control in self.all_stages(Control).items() if reached.issuperset(control.anchors)}
        reached |= {id for id, claim in self.all_stages(Claim).items() if claim.stock in reached}
        return frozenset(self.nodes) - reached

    @cached_property
    def cycles(self) -> list[list[str]]:
        """Groups of one node, or of all nodes that lie on common cycles. Upstream ones come first."""
        condensed = nx.condensation(self.graph)
        rank = {id: index for index, id in enumerate(self.nodes)}
        return [sorted(condensed.nodes[n]["members"], key=rank.__getitem__) for n in nx.topological_sort(condensed)]
