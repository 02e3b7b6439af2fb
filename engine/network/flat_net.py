"""The primitives of a whole network, flattened into places, the transitions between them, and pools of tokens.

Places, transitions and pools refer to one another by their numbers. The package's docstring has an example.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import networkx as nx

from sojourn.engine.distributions.written import RandomVariable
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import Belt, Device, Packer, PollingServer, Sorter
from sojourn.engine.network.primitives import (
    UNTYPED,
    Arrivals,
    Exit,
    Inlet,
    Mix,
    Ordering,
    Server,
    Stock,
    Store,
    Supply,
)
from sojourn.engine.network.shared import Fleet, Team
from sojourn.engine.results import NotCoveredError

_NO_ROOM_TO_START = Message(
    "carriers_without_starting_places",
    "{element} has more carriers than the places outside assemblies and handling devices can start with.",
)


@dataclass(frozen=True)
class Orders:
    """Turns the tokens of a pool, one for each unit demanded, into orders, and makes their units a lead time later."""

    ordering: Ordering
    lead_time: RandomVariable | None
    pool: int
    mix: Mix = UNTYPED


@dataclass(frozen=True)
class Place:
    """Where units start, stay or end."""

    element: str
    """The one that it belongs to, or "" for what lies outside the net."""
    kind: Store | Server | Arrivals | Supply | Orders | Device | Exit | Inlet
    fork_join: int | None = None
    """The fork-join that it collects for or hands out from."""
    is_demand: bool = False
    """Whether its units are demands that are not yet served."""
    entry: int | None = None
    """The incoming link whose queue it is."""

    @property
    def capacity(self) -> int | None:
        return self.kind.capacity if isinstance(self.kind, Store | Server | Device) else None

    @property
    def is_queue(self) -> bool:
        """Whether units in it can count as waiting."""
        if isinstance(self.kind, Server):
            return self.kind.is_queue
        return isinstance(self.kind, Store | Packer | Belt)

    @property
    def picks_output(self) -> bool:
        """Whether it decides on a unit's outgoing link itself."""
        if isinstance(self.kind, Server):
            return self.kind.signals is not None
        return isinstance(self.kind, PollingServer | Sorter)

    @property
    def is_source(self) -> bool:
        return isinstance(self.kind, Arrivals | Supply | Orders)

    @property
    def mix(self) -> Mix:
        """The order types that it makes. Empty unless it is a source."""
        return self.kind.mix if isinstance(self.kind, Arrivals | Supply | Orders) else ()


@dataclass(frozen=True)
class MergeChoice:
    """A junction at which a transition competes with others."""

    element: str
    rule: str
    rank: int
    """That of the link by which the transition reaches it."""
    ranks: int
    """How many there are."""
    run: int = 1
    """How many units in a row that rank may send."""


@dataclass(frozen=True)
class Transition:
    """One way from a place to the next. A finished unit picks its transition at random, and then keeps to it."""

    origin: int
    target: int
    share: float
    leaves: tuple[str, ...] = ()
    """The elements that a unit leaves on the way; a sink counts."""
    links: tuple[int, ...] = ()
    """The indices of those that it runs along."""
    choices: tuple[MergeChoice, ...] = ()
    """Nearest to the target first."""
    loses_at: str | None = None
    """The element at which a unit that cannot go all the way at once is lost."""
    left_when_lost: int = 0
    """How many of `leaves` and of `links` lie before the loss."""
    lap: str | None = None
    """The carriers that it passes."""
    takes: tuple[int, ...] = ()
    """The pools from each of which a unit needs a token to go this way."""
    gives: tuple[int, ...] = ()
    """The pools that each get a token when a unit goes this way."""
    takes_when_lost: tuple[int, ...] = ()
    """Those of `takes` that a unit needs even to get as far as the loss, and so must wait for."""
    gives_when_lost: tuple[int, ...] = ()
    """In place of `gives`, for a unit that is lost."""
    type_shares: tuple[float, ...] = ()
    """For each of the net's types, if they differ. `share` is then that of an average unit."""
    output: int = 0
    """From a polling server, a sorter, or a server with signals: the outgoing link that it begins with."""
    keeps: int = 0
    """So many tokens must remain in each pool that it takes from."""
    gives_up: bool = False
    """Whether it is for the units that give up in its store. Shares count among these, and among the others, alone."""


@dataclass(frozen=True)
class Decision:
    """Transitions from one place that differ only in their way out of one split.

    A unit that has picked any of them takes the one that the rule names at the moment when it moves:

    - "shortest_queue": the way whose places hold the fewest units. Of several, one that has room, at random. If none of
      them has room, the unit is lost where one of them loses units, and otherwise waits and decides anew.
    - "first_free": of the ways that can take it now, that whose server has the shortest mean time; equal ones at
      random. Each way is that server alone. A server that needs a person is not among them.
    """

    element: str
    rule: str
    transitions: tuple[int, ...]
    ways: tuple[tuple[int, ...], ...]
    """For each transition, the places from its target up to and including the first station."""


@dataclass(frozen=True)
class Loop:
    """Places that together hold no more units than there are cards. The pool holds the free ones."""

    element: str
    pool: int
    cards: int
    places: frozenset[int]
    stock: str | None
    """The stock at its end, whose units on hand keep their cards."""


@dataclass(frozen=True)
class StockPoint:
    """Where a stock's parts lie in the flat net."""

    element: str
    stock: Stock
    on_hand: int
    """The pool with a token for each unit on hand."""
    exit: int
    """The place at which a delivered unit ends, and becomes such a token."""
    demand: int | None
    """The place that makes its own demands."""
    backlog: int | None
    """The place in which its backorders wait, unless it can have none."""
    supplier: int | None
    """The source of what it orders, if that is in the net. At another stock, that makes demands."""
    demand_rate: float
    """The units per time that it would be asked for if no demand were lost, here or at the stocks that it supplies."""
    rationed_demands: tuple[tuple[int, int], ...] = ()
    """The place of each further demand, and the units that it must leave on hand."""


@dataclass(frozen=True)
class ThresholdControl:
    """The thresholds of one server, the highest first. The pool tells how many of them act."""

    place: int
    pool: int
    on_hand: int
    """The pool of the stock that they watch."""
    elements: tuple[str, ...]
    levels: tuple[int, ...]
    speeds: tuple[float, ...]
    """With none of them, with one, and so on."""
    delays: tuple[float, ...]
    """Where several must switch at once, the longest counts."""


@dataclass(frozen=True)
class FlatNet:
    """A network, or a part of one, as `flatten` makes it."""

    places: tuple[Place, ...]
    transitions: tuple[Transition, ...]
    fork_joins: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    """The collecting and the handing-out places of each fork-join. Their capacities are its numbers of units."""
    carriers: dict[str, int] = field(hash=False)
    """How many each element puts on its ring."""
    step: float | None
    """The time step, if time is discrete."""
    pools: tuple[int, ...] = ()
    """The tokens in each at the start."""
    loops: tuple[Loop, ...] = ()
    """Each before those within it."""
    stock_points: tuple[StockPoint, ...] = ()
    types: tuple[str, ...] = ("",)
    threshold_controls: tuple[ThresholdControl, ...] = ()
    teams: tuple[tuple[str, Team], ...] = ()
    """With their elements, in the model's order."""
    fleets: tuple[tuple[str, Fleet], ...] = ()
    positions: tuple[int, ...] = ()
    """If it has teams: by place, how far downstream it lies."""
    decisions: tuple[Decision, ...] = ()

    @cached_property
    def leaving(self) -> list[list[int]]:
        """The transitions out of each place."""
        return self._group_by_place([transition.origin for transition in self.transitions])

    @cached_property
    def entering(self) -> list[list[int]]:
        """The transitions into each place."""
        return self._group_by_place([transition.target for transition in self.transitions])

    def _group_by_place(self, place_of_transition: list[int]) -> list[list[int]]:
        groups: list[list[int]] = [[] for _ in self.places]
        for transition, place in enumerate(place_of_transition):
            groups[place].append(transition)
        return groups

    @property
    def depends_on_types(self) -> bool:
        """Whether a unit's order type decides on a time, on a transition or on its turn."""
        has_times_by_type = any(server.type_times or server.changeovers for server in self.servers.values())
        has_priorities = any(server.discipline and server.discipline.priorities for server in self.servers.values())
        return has_times_by_type or has_priorities or any(transition.type_shares for transition in self.transitions)

    def queue_of(self, server: int) -> int | None:
        """The store that leads straight into a server, if no other place does."""
        origins = {self.transitions[transition].origin for transition in self.entering[server]}
        if len(origins) != 1:
            return None
        (origin,) = origins
        return origin if isinstance(self.places[origin].kind, Store) else None

    @cached_property
    def servers(self) -> dict[int, Server]:
        """By place."""
        return {number: place.kind for number, place in enumerate(self.places) if isinstance(place.kind, Server)}

    @cached_property
    def partners(self) -> dict[int, int | None]:
        """By each server that gets help, the one that gives it; `None` if that never has any work of its own."""
        place_of_element = {self.places[place].element: place for place in self.servers}
        return {
            place: place_of_element.get(server.help.partner) for place, server in self.servers.items() if server.help
        }

    def top_speed(self, place: int) -> float:
        """The largest factor by which thresholds and a partner's help speed a server up."""
        speeds = [control.speeds[-1] for control in self.threshold_controls if control.place == place]
        speed = max(speeds, default=1.0)
        if help := self.servers[place].help:
            speed *= max(help.speed, 1.0)
        return speed

    @cached_property
    def devices(self) -> list[Place]:
        return [place for place in self.places if isinstance(place.kind, Device)]

    def is_join_input(self, place: int) -> bool:
        """Whether the place collects parts for a fork-join. Units leave such a place without a transition."""
        return self.places[place].fork_join is not None and not self.leaving[place]

    def overflows(self, transition: Transition) -> bool:
        """Whether a unit that finds no room at its target tries another transition, or goes round a sorter again."""
        origin = self.places[transition.origin].kind
        if isinstance(origin, Sorter):
            return transition.loses_at is None
        return isinstance(origin, PollingServer) and transition.output in origin.overflow[:-1]

    def needs_room(self, transition: Transition) -> bool:
        """Whether a unit has to wait while its target is full."""
        is_limited = self.places[transition.target].capacity is not None
        return is_limited and transition.loses_at is None and not self.overflows(transition)

    def can_block(self, transition: Transition) -> bool:
        """Whether a unit may have to wait for room or for a token."""
        return self.needs_room(transition) or bool(transition.takes_when_lost)

    @cached_property
    def graph(self) -> nx.DiGraph[int]:
        """The places, with an edge for each transition and from each input of a fork-join to each of its outputs."""
        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from(range(len(self.places)))
        graph.add_edges_from((transition.origin, transition.target) for transition in self.transitions)
        for inputs, outputs in self.fork_joins:
            graph.add_edges_from(product(inputs, outputs))
        return graph

    @cached_property
    def order(self) -> list[int]:
        """The places, each before those it feeds as far as cycles allow."""
        return list(nx.dfs_postorder_nodes(self.graph))[::-1]

    @cached_property
    def rings(self) -> dict[str, frozenset[int]]:
        """The places that each set of carriers runs through."""
        component_of: dict[int, frozenset[int]] = {}
        for component in nx.strongly_connected_components(self.graph):
            component_of |= dict.fromkeys(component, frozenset(component))
        return {transition.lap: component_of[transition.origin] for transition in self.transitions if transition.lap}

    def served_by(self, store: int) -> str:
        """The element that a store's units wait for, and so the one to blame if it grows without end."""
        place = store
        while isinstance(self.places[place].kind, Store) and not self.places[place].is_demand:
            onward = [self.transitions[way] for way in self.leaving[place] if not self.transitions[way].gives_up]
            if len(onward) != 1:
                splits = [one.element for one in self.decisions if self.transitions[one.transitions[0]] in onward]
                if splits:
                    return splits[0]
                break
            (transition,) = onward
            for loop in self.loops:
                if loop.pool in transition.takes:
                    return loop.element
            place = transition.target
        return self.places[place].element or self.places[store].element

    def population(self, place: int) -> int | None:
        """The most units that its ring or its loops allow."""
        carriers = [self.carriers[id] for id, ring in self.rings.items() if place in ring]
        cards = [loop.cards for loop in self.loops if place in loop.places]
        return min(carriers + cards, default=None)

    def replenishing(self, stock_point: StockPoint) -> set[int]:
        """The places in which what a stock has ordered is under way."""
        if stock_point.supplier is None:
            return set()
        return nx.descendants(self.graph, stock_point.supplier) & nx.ancestors(self.graph, stock_point.exit)

    def is_always_replenished(self, stock_point: StockPoint) -> bool:
        """Whether nothing can hold up for good what a stock orders, so that its backorders stay finite."""
        if stock_point.supplier is None:
            return False
        for place in (stock_point.supplier, *self.replenishing(stock_point)):
            transitions = [self.transitions[number] for number in self.leaving[place]]
            waits_for_stock = self.places[place].is_demand or self.places[place].is_source
            if not waits_for_stock and any(self.can_block(transition) for transition in transitions):
                return False
            kind = self.places[place].kind
            if isinstance(kind, Device) or (isinstance(kind, Server) and kind != Server(None, kind.time)):
                return False
        suppliers = [point for point in self.stock_points if point.element == stock_point.stock.supplier]
        return all(self.is_always_replenished(point) for point in suppliers)

    def starting_places(self, id: str) -> dict[int, int]:
        """Where carriers stand at first: from their element onwards, as close together as the capacities allow."""
        ring = self.graph.subgraph(self.rings[id])
        first = next(transition.target for transition in self.transitions if transition.lap == id)
        left = self.carriers[id]
        counts = {}
        for number in nx.bfs_tree(ring, first):
            place = self.places[number]
            if left and place.fork_join is None and not isinstance(place.kind, Device):
                counts[number] = min(left, place.capacity or left)
                left -= counts[number]
        if left:
            raise NotCoveredError(id, _NO_ROOM_TO_START)
        return counts
