"""Reads a region's circuit as machines, each with the stores that it draws from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import networkx as nx

from sojourn.engine.circuit.primitives import Arrivals, Exit, Inlet, Server, Store, Supply
from sojourn.engine.circuit.structure import Circuit, Orders
from sojourn.engine.solution import NotCoveredError


@dataclass(eq=False)
class Intake:
    """The stores in a row before a machine, nearest first, and the routes that lead into them."""

    machine: Machine
    end: int
    """The machine's own place, or its slot."""
    stores: list[int]
    routes: list[int]
    places: float
    parts: int
    loses: bool
    is_supplied: bool


@dataclass(eq=False)
class Machine:
    """A server; or, taking no time, a kit or the first place of a store that leads to a split or merge."""

    place: int
    servers: int | None
    server: Server | None
    intakes: list[Intake] = field(default_factory=list)


class Plant:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.machines: dict[int, Machine] = {}
        """By the place that their routes leave, upstream ones first."""
        self._check_kits()
        for place in circuit.devices:
            raise NotCoveredError(place.element, "has rules of its own, and can block or be blocked")
        for place in circuit.places:
            if place.is_demand or isinstance(place.kind, Orders):
                raise NotCoveredError(place.element, "is an inventory, or supplies one, and can be blocked")
            if isinstance(place.kind, Server) and (place.kind.shared or place.kind.type_times):
                how = "shares its servers" if place.kind.shared else "has times by order type"
                raise NotCoveredError(place.element, f"{how} in a part of the model with blocking")
        for number in circuit.order:
            place = circuit.places[number]
            if place.kit is not None:
                slots, outputs = circuit.kits[place.kit]
                if number in outputs:
                    self._add(Machine(number, 1, None), slots)
            elif isinstance(place.kind, Server):
                self._add(Machine(number, place.capacity, place.kind), (number,))
            elif isinstance(place.kind, Store) and not self._only_queues(number):
                self._add(Machine(number, 1, None), (number,))
        self.intakes = [intake for machine in self.machines.values() for intake in machine.intakes]
        self.intake_of = {route: intake for intake in self.intakes for route in intake.routes}

    def _only_queues(self, store: int) -> bool:
        """Whether a store is nothing but waiting room for the one place that follows."""
        circuit, place = self.circuit, self.circuit.places[store]
        if not isinstance(place.kind, Store) or place.kit is not None or len(circuit.leaving[store]) != 1:
            return False
        route = circuit.routes[circuit.leaving[store][0]]
        return circuit.can_block(route) and len(circuit.entering[route.target]) == 1

    def _add(self, machine: Machine, ends: tuple[int, ...]) -> None:
        circuit = self.circuit
        self.machines[machine.place] = machine
        for end in ends:
            is_slot = circuit.places[end].kit is not None
            stores = [end] if machine.server is None and not is_slot else []
            routes = circuit.entering[end]
            while len(routes) == 1 and self._only_queues(before := circuit.routes[routes[0]].origin):
                stores.append(before)
                routes = circuit.entering[before]
            places = sum(circuit.places[store].capacity or math.inf for store in stores) - (end in stores)
            losing = {bool(circuit.routes[route].loses_at) for route in routes}
            if len(losing) > 1:
                raise NotCoveredError(circuit.places[end].element, "loses units from some inputs and blocks others")
            parts = (circuit.places[end].capacity or 1) if is_slot else 1
            supplied = any(isinstance(circuit.places[circuit.routes[route].origin].kind, Supply) for route in routes)
            machine.intakes.append(Intake(machine, end, stores, routes, places, parts, any(losing), supplied))

    def _check_kits(self) -> None:
        circuit = self.circuit
        for slots, outputs in circuit.kits:
            element = circuit.places[slots[0]].element
            if len(outputs) > 1 or circuit.places[outputs[0]].capacity != 1:
                raise NotCoveredError(element, "turns one unit into several")
            before = [nx.ancestors(circuit.graph, slot) for slot in slots]
            if any(outputs[0] in own for own in before):
                raise NotCoveredError(element, "assembles on a cycle")
            if sum(map(len, before)) > len(set().union(*before)):
                raise NotCoveredError(element, "joins flows that have a common origin")

    def is_external(self, route: int) -> bool:
        return isinstance(self.circuit.places[self.circuit.routes[route].origin].kind, Arrivals | Inlet)

    def leaves_region(self, route: int) -> bool:
        return isinstance(self.circuit.places[self.circuit.routes[route].target].kind, Exit)
