"""The primitives of a whole network, flattened into places and the routes between them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import networkx as nx

from sojourn.engine.circuit.primitives import Arrivals, Exit, Inlet, Junction, Kit, Server, Store, Supply
from sojourn.engine.network import Link, Network
from sojourn.engine.solution import NotCoveredError

_MAX_ROUTES = 2000


@dataclass(frozen=True)
class Place:
    element: str
    kind: Store | Server | Arrivals | Supply | Exit | Inlet
    kit: int | None = None
    """The kit that it collects for or hands out from."""

    @property
    def capacity(self) -> int | None:
        return self.kind.capacity if isinstance(self.kind, Store | Server) else None

    @property
    def is_source(self) -> bool:
        return isinstance(self.kind, Arrivals | Supply)


@dataclass(frozen=True)
class Choice:
    """A junction on a route where it meets other routes."""

    element: str
    rule: str
    rank: int
    ranks: int


@dataclass(frozen=True)
class Route:
    """One way from a place to the next. A finished unit picks its route at random, and then keeps to it."""

    origin: int
    target: int
    share: float
    leaves: tuple[str, ...] = ()
    """The elements that a unit leaves on the way; a sink counts."""
    links: tuple[int, ...] = ()
    choices: tuple[Choice, ...] = ()
    """Nearest to the target first."""
    loses_at: str | None = None
    left_when_lost: int = 0
    """How many of `leaves` and of `links` lie before the loss."""
    lap: str | None = None
    """The carriers that it passes."""


@dataclass(frozen=True)
class Circuit:
    places: tuple[Place, ...]
    routes: tuple[Route, ...]
    kits: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    """The collecting and the handing-out places of each kit. Their capacities are its numbers."""
    carriers: dict[str, int] = field(hash=False)
    step: float | None

    @cached_property
    def leaving(self) -> list[list[int]]:
        return self._grouped([route.origin for route in self.routes])

    @cached_property
    def entering(self) -> list[list[int]]:
        return self._grouped([route.target for route in self.routes])

    def _grouped(self, ends: list[int]) -> list[list[int]]:
        groups: list[list[int]] = [[] for _ in self.places]
        for number, end in enumerate(ends):
            groups[end].append(number)
        return groups

    def can_block(self, route: Route) -> bool:
        return self.places[route.target].capacity is not None and route.loses_at is None

    @cached_property
    def graph(self) -> nx.DiGraph[int]:
        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from(range(len(self.places)))
        graph.add_edges_from((route.origin, route.target) for route in self.routes)
        graph.add_edges_from((a, b) for inputs, outputs in self.kits for a in inputs for b in outputs)
        return graph

    @cached_property
    def order(self) -> list[int]:
        """The places, each before those it feeds as far as cycles allow."""
        return list(nx.dfs_postorder_nodes(self.graph))[::-1]

    @cached_property
    def rings(self) -> dict[str, frozenset[int]]:
        """The places that each set of carriers runs through."""
        cycles = {place: frozenset(group) for group in nx.strongly_connected_components(self.graph) for place in group}
        return {route.lap: cycles[route.origin] for route in self.routes if route.lap}

    def served_by(self, store: int) -> str:
        """The element that a store's units wait for, and so the one to blame if it grows without end."""
        place = store
        while isinstance(self.places[place].kind, Store) and len(self.leaving[place]) == 1:
            place = self.routes[self.leaving[place][0]].target
        return self.places[place].element or self.places[store].element

    def population(self, place: int) -> int | None:
        return next((self.carriers[id] for id, ring in self.rings.items() if place in ring), None)

    def starting_places(self, id: str) -> dict[int, int]:
        """Where carriers stand at first: from their element onwards, as close together as the capacities allow."""
        ring, left, placed = self.rings[id], self.carriers[id], {}
        first = next(route.target for route in self.routes if route.lap == id)
        for place in nx.bfs_tree(self.graph.subgraph(ring), first):
            if left and self.places[place].kit is None:
                placed[place] = min(left, self.places[place].capacity or left)
                left -= placed[place]
        if left:
            raise NotCoveredError(id, "has more carriers than the places outside assemblies can start with")
        return placed


def wire(network: Network, elements: Collection[str], fed_by: Collection[str] = ()) -> Circuit:
    """The circuit of these elements. What leads to any other leaves it, and links from `fed_by` become inlets."""
    members = set(elements)
    inlets = [
        link for id in elements for link in network.incoming(id) if link.source in fed_by and link.source not in members
    ]
    return _Wiring(network, members).circuit(inlets)


class _Wiring:
    def __init__(self, network: Network, elements: Collection[str]) -> None:
        self._network = network
        self._stages = {
            id: node.expansion.stages for id, node in network.nodes.items() if id in elements and node.expansion
        }
        self._places: list[Place] = []
        self._at: dict[tuple[str, int], int] = {}
        self._kits: dict[str, tuple[tuple[int, ...], tuple[int, ...]]] = {}
        for id, stages in self._stages.items():
            for number, stage in enumerate(stages):
                if isinstance(stage, Kit):
                    inputs, outputs = (
                        tuple(self._add(Place(id, Store(count), len(self._kits))) for count in side)
                        for side in (stage.inputs, stage.outputs)
                    )
                    self._kits[id] = inputs, outputs
                elif not isinstance(stage, Junction):
                    self._at[id, number] = self._add(Place(id, stage))
        self._outside = self._add(Place("", Exit()))

    def _add(self, place: Place) -> int:
        self._places.append(place)
        return len(self._places) - 1

    def circuit(self, inlets: list[Link]) -> Circuit:
        routes: list[Route] = []
        for inlet in inlets:
            routes += self._onward(Route(self._add(Place("", Inlet(inlet.index))), -1, 1.0), inlet.target, 0, inlet)
        for (id, number), place in self._at.items():
            if not isinstance(self._places[place].kind, Exit):
                routes += self._held(place, list(self._onward(Route(place, -1, 1.0), id, number + 1, None)))
        for id, (_, outputs) in self._kits.items():
            links: list[Link | None] = [*self._network.outgoing(id)] or [None]
            for place, link in zip(outputs, links, strict=True):
                routes += self._along(Route(place, -1, 1.0, (id,)), link)
        routes.sort(key=lambda route: route.origin)
        carriers = {
            id: s.carriers for id, row in self._stages.items() for s in row if isinstance(s, Junction) and s.carriers
        }
        return Circuit(tuple(self._places), tuple(routes), tuple(self._kits.values()), carriers, self._network.step)

    def _held(self, place: int, routes: list[Route]) -> list[Route]:
        """Where a source or a delay can be blocked, its finished units line up in a store of their own."""
        own = self._places[place]
        if len(routes) > _MAX_ROUTES:
            raise NotCoveredError(own.element, f"is followed by more than {_MAX_ROUTES} ways through splits and merges")
        blocks = any(self._places[route.target].capacity is not None and not route.loses_at for route in routes)
        if not blocks or own.capacity is not None or not isinstance(own.kind, Arrivals | Server):
            return routes
        store = self._add(Place(own.element, Store(None)))
        return [Route(place, store, 1.0), *(replace(route, origin=store) for route in routes)]

    def _onward(self, route: Route, id: str, number: int, came_by: Link | None) -> Iterator[Route]:
        """Continues a route from stage `number` of an element."""
        stages = self._stages[id]
        if number == len(stages):
            if route.leaves.count(id):
                raise NotCoveredError(id, "lies on a cycle that takes no time")
            links: list[Link | None] = [*self._network.outgoing(id)] or [None]
            for link in links:
                share = route.share * (link.share if link else 1)
                yield from self._along(replace(route, share=share, leaves=(*route.leaves, id)), link)
            return
        stage, entry = stages[number], came_by.entry if came_by else 0
        if isinstance(stage, Kit):
            yield replace(route, target=self._kits[id][0][entry])
        elif isinstance(stage, Junction):
            if stage.order:
                choice = Choice(id, stage.rule, stage.order[entry], len(stage.order))
                route = replace(route, choices=(choice, *route.choices))
            if stage.loses and not route.loses_at:
                route = replace(route, loses_at=id, left_when_lost=len(route.leaves))
            yield from self._onward(replace(route, lap=id) if stage.carriers else route, id, number + 1, came_by)
        else:
            yield replace(route, target=self._at[id, number], leaves=route.leaves + (id,) * isinstance(stage, Exit))

    def _along(self, route: Route, link: Link | None) -> Iterator[Route]:
        if link is not None:
            route = replace(route, links=(*route.links, link.index))
        if link is None or link.target not in self._stages:
            yield replace(route, target=self._outside)
        else:
            yield from self._onward(route, link.target, 0, link)
