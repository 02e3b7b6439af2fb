"""An accumulating conveyor in a region: a fixed time, and a store of the places that moving units leave free."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from sojourn.engine.circuit.measurements import Measurements
from sojourn.engine.circuit.primitives import Server, Store
from sojourn.engine.circuit.structure import Circuit
from sojourn.engine.distributions.core import Distribution


def belts_of(circuit: Circuit) -> dict[int, Distribution]:
    """The travel time, by place."""
    return {
        number: place.kind.time.distribution
        for number, place in enumerate(circuit.places)
        if isinstance(place.kind, Server) and place.kind.is_queue and (place.capacity or 0) > 1
    }


def as_stores(circuit: Circuit, belts: Mapping[int, Distribution], estimate: Measurements) -> Circuit:
    places = list(circuit.places)
    for number, time in belts.items():
        moving = time.mean * sum(estimate.flows[route] for route in circuit.leaving[number])
        places[number] = replace(places[number], kind=Store(max(round((places[number].capacity or 0) - moving), 1)))
    return replace(circuit, places=tuple(places))
