"""Reads a circuit with loops as a tree of closed networks, and declines what Marie's method cannot describe."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sojourn.engine.circuit.primitives import Arrivals, Exit, Inlet, Server, Store, Supply
from sojourn.engine.circuit.structure import Circuit, Loop, Orders, Route, Shelf
from sojourn.engine.solution import NotCoveredError

MOST_CARDS = 2000


@dataclass(eq=False)
class Stage:
    """A loop, with what lies in it and in no loop within."""

    loop: Loop
    parent: Stage | None
    door: int
    """The place in which units wait for its cards, or the source that does."""
    cards: int
    """Those that can be in use at once."""
    servers: list[int] = field(default_factory=list)
    before: Stage | None = None
    """The stage whose finished units wait at its door."""


class Cell:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._check_parts()
        self.stages: list[Stage] = []
        for loop in circuit.loops:
            parent = next((stage for stage in reversed(self.stages) if loop.places <= stage.loop.places), None)
            cards = min(loop.cards, parent.cards if parent else loop.cards)
            if cards > MOST_CARDS:
                raise NotCoveredError(loop.element, f"has more than {MOST_CARDS} cards or units in circulation")
            self.stages.append(Stage(loop, parent, self._door(loop), cards))
        for stage in self.stages:
            owner = self.stage_of(stage.door)
            stage.before = owner if owner is not stage.parent else None
            if stage.before and stage.parent:
                raise NotCoveredError(stage.parent.loop.element, "lies around loops that follow one another")
            kinds = [circuit.places[place].kind for place in stage.loop.places]
            if not any(isinstance(kind, Server) and kind.mean_time for kind in kinds):
                raise NotCoveredError(stage.loop.element, "covers nothing that takes time")
            shares_door = stage.parent and stage.door not in stage.parent.loop.places
            if shares_door and not isinstance(circuit.places[stage.door].kind, Supply):
                raise NotCoveredError(stage.loop.element, "begins where the loop around it does, behind a buffer")
        self.entry = self._entry()
        self.queues = {number: self._queue_of(number) for number in self._checked_servers()}
        """The store in which each server's units wait."""
        self.shelf = self._shelf()

    def stage_of(self, place: int) -> Stage | None:
        return next((stage for stage in reversed(self.stages) if place in stage.loop.places), None)

    def _check_parts(self) -> None:
        circuit = self.circuit
        if circuit.step:
            raise NotCoveredError(circuit.loops[0].element, "controls a model with a time step")
        if circuit.carriers:
            raise NotCoveredError(next(iter(circuit.carriers)), "lies on a ring that a loop of cards also controls")
        for place in circuit.devices:
            raise NotCoveredError(place.element, "has rules of its own, and lies in or next to a loop of cards")
        for place in circuit.places:
            if place.kit is not None:
                raise NotCoveredError(place.element, "joins or divides units in or next to a loop of cards")
            if isinstance(place.kind, Orders):
                raise NotCoveredError(place.element, "delivers whole orders into a loop of cards")
            if isinstance(place.kind, Server) and place.kind.type_times:
                raise NotCoveredError(place.element, "has times by order type within a loop of cards")
            if isinstance(place.kind, Arrivals) and place.kind.batch.distribution.high > 1:
                raise NotCoveredError(place.element, "meets a loop of cards with several units at once")

    def _door(self, loop: Loop) -> int:
        circuit = self.circuit
        ways = [route for route in circuit.routes if loop.pool in route.takes]
        place = circuit.places[ways[0].origin]
        if isinstance(place.kind, Server):
            raise NotCoveredError(place.element, "has no buffer after it in which its units can wait for a card")
        if len({route.origin for route in ways}) > 1:
            raise NotCoveredError(loop.element, "gives its cards to units from several places")
        cards = {other.pool for other in circuit.loops}
        for route in (circuit.routes[number] for number in circuit.leaving[ways[0].origin]):
            if route.takes != ways[0].takes or not cards.issuperset(route.takes) or route.loses_at != ways[0].loses_at:
                raise NotCoveredError(place.element, "holds units that do not all wait for the same cards")
        if ways[0].loses_at and not isinstance(place.kind, Arrivals | Inlet):
            raise NotCoveredError(ways[0].loses_at, "loses units that have waited before it for a card")
        return ways[0].origin

    def _entry(self) -> Stage:
        """The one stage that takes its units from outside."""
        circuit = self.circuit
        entries = [stage for stage in self.stages if not stage.parent and not stage.before]
        if len(entries) != 1:
            raise NotCoveredError(circuit.loops[-1].element, "is tied to other loops that it does not simply follow")
        first = entries[0]
        origins = {circuit.routes[route].origin for route in circuit.entering[first.door]}
        for number, place in enumerate(circuit.places):
            is_feeder = isinstance(place.kind, Arrivals | Inlet) and number in origins and len(origins) == 1
            is_known = number == first.door or is_feeder or isinstance(place.kind, Exit) or self.stage_of(number)
            if not is_known and all(place.element != shelf.element for shelf in circuit.shelves):
                raise NotCoveredError(
                    place.element or first.loop.element, "is held up by a loop of cards, or holds it up"
                )
        return first

    def _checked_servers(self) -> list[int]:
        circuit, servers = self.circuit, []
        for route in circuit.routes:
            room, target = circuit.places[route.target].capacity, circuit.places[route.target]
            if room is None or self._is_own_queue(route) or (route.target == self.entry.door and route.loses_at):
                continue
            ahead = [circuit.routes[number] for number in circuit.leaving[route.target]]
            if isinstance(target.kind, Store) and len(ahead) == 1 and self._is_own_queue(ahead[0]):
                room += circuit.places[ahead[0].target].capacity or 0
            stage = self.stage_of(route.target)
            if stage is None or room < stage.cards:
                raise NotCoveredError(target.element, "has fewer places than its loop has cards, and so blocks")
        for number, place in enumerate(circuit.places):
            if isinstance(place.kind, Server) and (stage := self.stage_of(number)):
                stage.servers.append(number)
                servers.append(number)
        return servers

    def _is_own_queue(self, route: Route) -> bool:
        """Whether it leads from a store to the one server that the store's units wait for."""
        circuit = self.circuit
        origin, target = circuit.places[route.origin], circuit.places[route.target]
        is_alone = len(circuit.leaving[route.origin]) == len(circuit.entering[route.target]) == 1
        is_plain = not (route.takes or route.gives or route.loses_at)
        return is_alone and is_plain and isinstance(origin.kind, Store) and isinstance(target.kind, Server)

    def _queue_of(self, server: int) -> int | None:
        route = self.circuit.routes[self.circuit.entering[server][0]]
        return route.origin if self._is_own_queue(route) else None

    def _shelf(self) -> Shelf | None:
        shelves, ends = self.circuit.shelves, {loop.stock for loop in self.circuit.loops}
        for shelf in shelves:
            orders_too = shelf.stock.ordering and all(loop.element != shelf.element for loop in self.circuit.loops)
            if shelf is not shelves[0] or shelf.element not in ends or orders_too:
                raise NotCoveredError(shelf.element, "is tied to a loop of cards in another way than as its one end")
        return shelves[0] if shelves else None

    @cached_property
    def visits(self) -> list[float]:
        """How often a unit that enters takes each route. Demands count as the units that they take."""
        circuit, size = self.circuit, len(self.circuit.places)
        moves = np.zeros((size, size))
        for route in circuit.routes:
            moves[route.target, route.origin] += route.share * (route.target != self.entry.door)
        if self.shelf:
            moves[self.shelf.demand, self.shelf.exit] = 1.0
        through = np.linalg.solve(np.eye(size) - moves, np.eye(size)[self.entry.door])
        return [
            1.0 if route.target == self.entry.door else float(through[route.origin] * route.share)
            for route in circuit.routes
        ]

    def visits_to(self, place: int) -> float:
        return sum(self.visits[route] for route in self.circuit.entering[place])

    def entries_of(self, stage: Stage) -> float:
        return sum(self.visits[route] for route in self.circuit.leaving[stage.door])
