"""What the decomposition works on: blocks, and links between them. It knows no element type."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx

from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.solution import Figure, Problem
from sojourn.engine.streams import Stream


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
    errors: tuple[str, ...] = ()
    """Predicates of sentences about the element, such as "is overloaded"."""
    warnings: tuple[str, ...] = ()


class Block:
    """The mathematics of one element. Blocks are frozen dataclasses, so equal ones share cached results."""

    @property
    def supply(self) -> float:
        """Units per time that start here."""
        return 0.0

    @property
    def capacity(self) -> float:
        """The most units per time that can pass."""
        return math.inf

    @property
    def holding_cost(self) -> float:
        """Per unit present per time."""
        return 0.0

    @property
    def at_rest(self) -> Mapping[str, Figure]:
        """The figures that exist even if a share of 0 keeps all units away."""
        return {}

    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        raise NotImplementedError

    def review(self, own: Outcome, ahead: Outcome | None) -> Outcome:
        """Completes the outcome once that of the one next block is known. It must leave the stream as it is."""
        return own


@dataclass(frozen=True)
class Node:
    name: str
    """How messages speak of it, such as 'Station "Packing"'."""
    block: Block | None
    """`None` for an element that cannot be solved. The flow behind it is then unknown."""
    figures: tuple[str, ...] = ()
    is_exit: bool = False


@dataclass(frozen=True)
class Link:
    index: int
    source: str
    target: str
    share: float


@dataclass(frozen=True)
class Network:
    nodes: Mapping[str, Node]
    links: tuple[Link, ...]
    step: float | None
    problems: tuple[Problem, ...]
    """What was found wrong while building it."""

    @cached_property
    def graph(self) -> nx.DiGraph[str]:
        """The links that units take, each under the key "link"."""
        graph: nx.DiGraph[str] = nx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from((link.source, link.target, {"link": link}) for link in self.links if link.share > 0)
        return graph

    def incoming(self, id: str) -> list[Link]:
        return [data["link"] for data in self.graph.pred[id].values()]

    def outgoing(self, id: str) -> list[Link]:
        return [data["link"] for data in self.graph.succ[id].values()]

    @cached_property
    def regions(self) -> list[list[str]]:
        """Groups that must be solved together (one node, or all nodes of a cycle), upstream ones first."""
        condensed = nx.condensation(self.graph)
        rank = {id: index for index, id in enumerate(self.nodes)}
        return [sorted(condensed.nodes[n]["members"], key=rank.__getitem__) for n in nx.topological_sort(condensed)]
