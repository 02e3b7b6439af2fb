"""The capacity of loops is their throughput when they lack neither parts nor demand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sojourn.engine.circuit.devices import Device
from sojourn.engine.circuit.primitives import UNTYPED, Exit, Server, Supply
from sojourn.engine.circuit.structure import Circuit, Place, Route

_NOWHERE = Place("", Exit())


def saturated(circuit: Circuit) -> Circuit | None:
    """Only the loops, with supplies before them and nothing after. `None` if that would not be a sound circuit.

    The numbers of places and pools stay as they are.
    """
    inside = {place for loop in circuit.loops for place in loop.places}
    cards = {loop.pool for loop in circuit.loops}
    kits = [kit for kit in circuit.kits if kit[1][0] in inside]
    slots = {slot for inputs, _ in kits for slot in inputs}
    entries = [
        route
        for route in circuit.routes
        if route.origin not in inside and (cards.intersection(route.takes) or route.target in slots)
    ]
    gates = {route.origin for route in entries}
    lacks_types = circuit.minds_types and not all(circuit.places[gate].mix for gate in gates)
    is_timed = all(
        any(
            isinstance(kind := circuit.places[p].kind, Device) or (isinstance(kind, Server) and kind.mean_time)
            for p in loop.places
        )
        for loop in circuit.loops
    )
    if not inside or circuit.carriers or circuit.partners or lacks_types or not is_timed or len(gates) < len(entries):
        return None
    returned = {s.exit: [loop.pool for loop in circuit.loops if loop.stock == s.element] for s in circuit.shelves}

    def cut(route: Route) -> Route:
        stays, takes = route.target in inside | slots, tuple(pool for pool in route.takes if pool in cards)
        gives = (*(pool for pool in route.gives if pool in cards), *returned.get(route.target, ()))
        if route.origin in gates:
            route = replace(route, share=1.0, type_shares=(), loses_at=None, takes_when_lost=takes)
        target = route.target if stays else circuit.places.index(_NOWHERE)
        return replace(route, target=target, loses_at=route.loses_at if stays else None, takes=takes, gives=gives)

    def kept(number: int, place: Place) -> Place:
        if number in gates:
            return Place(place.element, Supply(place.mix or UNTYPED))
        if number not in inside | slots:
            return _NOWHERE
        return place if place.kit is None else replace(place, kit=kits.index(circuit.kits[place.kit]))

    return replace(
        circuit,
        places=tuple(kept(number, place) for number, place in enumerate(circuit.places)),
        routes=tuple(cut(route) for route in circuit.routes if route.origin in inside or route in entries),
        kits=tuple(kits),
        loops=tuple(replace(loop, stock=None) for loop in circuit.loops),
        shelves=(),
        shifts=tuple(shift for shift in circuit.shifts if shift.place in inside),
    )


def is_saturated(circuit: Circuit) -> bool:
    """Whether its loops already are, so that their throughput is their capacity."""
    inside = {place for loop in circuit.loops for place in loop.places}
    for route in circuit.routes:
        enters, leaves = route.origin not in inside and route.target in inside, route.target not in inside
        if enters and not isinstance(circuit.places[route.origin].kind, Supply):
            return False
        if route.origin in inside and leaves and circuit.needs_room(route):
            return False
    return not circuit.shelves


def loop_flows(circuit: Circuit, flows: Sequence[float]) -> dict[str, float]:
    """The units per time that enter each loop, from the flows on the routes."""
    pairs = list(zip(circuit.routes, flows, strict=True))
    return {loop.element: sum(flow for route, flow in pairs if loop.pool in route.takes) for loop in circuit.loops}


def deliverable(circuit: Circuit, full: Circuit, flows: Sequence[float]) -> dict[int, float]:
    """For each backlog at the end of a loop, the most per time that can be met, from the saturated circuit's flows."""
    found = {}
    for shelf in circuit.shelves:
        ways = {circuit.routes[route].links for route in circuit.entering[shelf.exit]}
        if shelf.backlog is not None and any(loop.stock == shelf.element for loop in circuit.loops):
            found[shelf.backlog] = sum(f for route, f in zip(full.routes, flows, strict=True) if route.links in ways)
    return found
