"""What a solver finds on a circuit, and how that becomes the figures of elements."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import networkx as nx

from sojourn.engine.circuit.primitives import Exit, Server, Store
from sojourn.engine.circuit.scope import Scope, system_figures
from sojourn.engine.circuit.wiring import Circuit
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.network import Network
from sojourn.engine.solution import Figure, Path, Problem, overload_text


@dataclass
class Measurements:
    """Lists follow the circuit's routes or places. Flows are per time, and numbers of units are means over time."""

    flows: list[float]
    lost: list[float]
    inside: list[float]
    blocked: list[float]
    stays: dict[int, Figure] = field(default_factory=dict)
    contents: dict[int, Figure] = field(default_factory=dict)
    gaps: dict[str, Figure] = field(default_factory=dict)
    laps: dict[str, Figure] = field(default_factory=dict)
    sojourns: dict[tuple[str | None, str], Figure] = field(default_factory=dict)
    """By source and sink; the source `None` stands for all."""
    delivered: dict[tuple[str, str], float] = field(default_factory=dict)
    """Parts per time, by source and sink."""
    overloaded: dict[int, float] = field(default_factory=dict)
    """The stores that grow without end, and the flow into each."""


class Meter:
    """Reads one set of measurements element by element."""

    def __init__(self, network: Network, circuit: Circuit, found: Measurements) -> None:
        self.network, self.circuit, self.found = network, circuit, found
        self.places: dict[str, list[int]] = defaultdict(list)
        for number, place in enumerate(circuit.places):
            self.places[place.element].append(number)
        self.throughputs: dict[str, float] = defaultdict(float)
        self.losses: dict[str, float] = defaultdict(float)
        self.link_flows: dict[int, float] = defaultdict(float)
        for route, flow, lost in zip(circuit.routes, found.flows, found.lost, strict=True):
            for number, id in enumerate(route.leaves):
                self.throughputs[id] += flow + lost * (number < route.left_when_lost)
            for number, link in enumerate(route.links):
                self.link_flows[link] += flow + lost * (number < route.left_when_lost)
            self.losses[route.loses_at or ""] += lost
        self.culprits = {circuit.served_by(store): store for store in found.overloaded}

    def passing(self, store: int) -> float:
        return sum(self.found.flows[route] + self.found.lost[route] for route in self.circuit.leaving[store])

    def element_figures(self, id: str) -> dict[str, Figure]:
        expansion = self.network.nodes[id].expansion
        assert expansion is not None
        own = {"throughput": self.throughputs[id], "interdeparture_time": self.found.gaps.get(id)}
        return {**expansion.report(_Gauges(self, id)), **own}

    def overload_text(self, id: str) -> str:
        store = self.culprits[id]
        return overload_text(self.found.overloaded[store], self.passing(store), self.network.unit)

    def problems(self) -> list[Problem]:
        return [
            Problem(id, "error", f"{self.network.nodes[id].name} {self.overload_text(id)}.") for id in self.culprits
        ]

    def figures(self, scope: Scope) -> dict[Path, Figure]:
        network, found = self.network, self.found
        solved = [id for id in network.nodes if id in scope.elements]
        figures = scope.blank_figures(network)
        figures |= {(id, name): figure for id in solved for name, figure in self.element_figures(id).items()}
        endless = self._endless_pairs()
        for (source, sink), figure in found.sojourns.items():
            if source is not None:
                figures[sink, "sources", source, "throughput"] = found.delivered[source, sink]
            path = (sink, "sojourn_time") if source is None else (sink, "sources", source, "sojourn_time")
            figures[path] = None if (source, sink) in endless else figure
        flows, present = {id: self.throughputs[id] for id in solved}, {id: _Gauges(self, id).inside for id in solved}
        return figures | system_figures(network, flows, present)

    def _endless_pairs(self) -> set[tuple[str | None, str]]:
        graph, places = self.circuit.graph, self.circuit.places
        return {
            (source, places[after].element)
            for store in self.found.overloaded
            for source in (None, *(places[before].element for before in nx.ancestors(graph, store)))
            for after in nx.descendants(graph, store)
            if isinstance(places[after].kind, Exit)
        }


class _Gauges:
    def __init__(self, meter: Meter, id: str) -> None:
        self._meter, self._found, self._id = meter, meter.found, id
        self.throughput, self.lost, self.lap = meter.throughputs[id], meter.losses[id], meter.found.laps.get(id)
        places = meter.places[id]
        servers = [place for place in places if isinstance(meter.circuit.places[place].kind, Server)]
        self.blocked = sum(self._found.blocked[place] for place in servers)
        self.in_service = sum(self._found.inside[place] for place in servers) - self.blocked
        grows = any(place in self._found.overloaded for place in places)
        self.inside = None if grows else float(sum(self._found.inside[place] for place in places))
        store = meter.culprits.get(id)
        self.overload = (
            1.0 if store is None else max(self._found.overloaded[store] / (meter.passing(store) or 1e-300), 1.0)
        )

    def _of_store(self, figures: dict[int, Figure], element: str | None) -> Figure:
        places = self._meter.places[element or self._id]
        store = next((place for place in places if isinstance(self._meter.circuit.places[place].kind, Store)), None)
        return ZERO if store is None else None if store in self._found.overloaded else figures.get(store)

    def wait(self, element: str | None = None) -> Figure:
        return self._of_store(self._found.stays, element)

    def content(self, element: str | None = None) -> Figure:
        return self._of_store(self._found.contents, element)
