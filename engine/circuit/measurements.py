"""What a solver finds on a circuit, and how that becomes the figures of elements."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import networkx as nx

from sojourn.engine.circuit.primitives import Exit, Server, Store
from sojourn.engine.circuit.scope import Scope, system_figures
from sojourn.engine.circuit.structure import Circuit
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network import Network
from sojourn.engine.solution import Figure, MeanOnly, Path, Problem, overload_text, path_of, shortfall_text

OVERFLOWING = "gets more units than its demand takes, so its stock grows without end"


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
    tokens: dict[int, Distribution | None] = field(default_factory=dict)
    """By pool; `None` if they grow without end."""
    orders: dict[str, float] = field(default_factory=dict)
    """Per time, by stock, unless it orders once for each demand."""
    type_sojourns: dict[tuple[str, str], tuple[float, Figure]] = field(default_factory=dict)
    """The flow and the time, by order type and sink."""
    capacities: dict[str, float] = field(default_factory=dict)
    """By loop."""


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
        self.loops = {loop.element: loop for loop in circuit.loops if loop.stock != loop.element}
        self.shelves = {shelf.element: shelf for shelf in circuit.shelves}
        for id, loop in self.loops.items():
            self.throughputs[id] = sum(
                f for r, f in zip(circuit.routes, found.flows, strict=True) if loop.pool in r.takes
            )
        self.culprits = {circuit.served_by(store): store for store in found.overloaded}

    def passing(self, store: int) -> float:
        return sum(self.found.flows[route] + self.found.lost[route] for route in self.circuit.leaving[store])

    def inside(self, id: str) -> float | None:
        return _Gauges(self, id).inside

    def element_figures(self, id: str) -> dict[str, Figure]:
        expansion = self.network.nodes[id].expansion
        assert expansion is not None
        gaps = {} if id in self.loops else {"interdeparture_time": self.found.gaps.get(id)}
        return {**expansion.report(_Gauges(self, id)), "throughput": self.throughputs[id], **gaps}

    def overload_text(self, id: str, *, is_estimate: bool = False) -> str:
        store = self.culprits[id]
        if self.circuit.places[store].is_demand:
            demand = self.shelves[id].stock.demand.rate
            return shortfall_text(demand, self.passing(store), self.network.unit, is_estimate=is_estimate)
        return overload_text(self.found.overloaded[store], self.passing(store), self.network.unit)

    def problems(self) -> list[Problem]:
        texts = {id: self.overload_text(id) for id in self.culprits}
        texts |= {id: OVERFLOWING for id, shelf in self.shelves.items() if self.found.tokens[shelf.on_hand] is None}
        return [Problem(id, "error", f"{self.network.nodes[id].name} {text}.") for id, text in texts.items()]

    def figures(self, scope: Scope) -> dict[Path, Figure]:
        network, found = self.network, self.found
        solved = [id for id in network.nodes if id in scope.elements]
        figures = scope.blank_figures(network)
        figures |= {path_of(id, name): figure for id in solved for name, figure in self.element_figures(id).items()}
        endless = self._endless_pairs()
        for (source, sink), figure in found.sojourns.items():
            if source is not None:
                figures[sink, "sources", source, "throughput"] = found.delivered[source, sink]
            path = (sink, "sojourn_time") if source is None else (sink, "sources", source, "sojourn_time")
            figures[path] = None if (source, sink) in endless else figure
        for (type, sink), (flow, figure) in found.type_sojourns.items():
            figures[sink, "types", type, "throughput"] = flow
            figures[sink, "types", type, "sojourn_time"] = None if (None, sink) in endless else figure
        flows, present = {id: self.throughputs[id] for id in solved}, {id: self.inside(id) for id in solved}
        return figures | system_figures(network, flows, present, figures)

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
        kinds = [kind for place in servers if isinstance(kind := meter.circuit.places[place].kind, Server)]
        self.work = sum(self.throughput * kind.mean_time for kind in kinds if kind.shared)
        self._loop, self._shelf = meter.loops.get(id), meter.shelves.get(id)
        pool = self._loop.pool if self._loop else self._shelf.on_hand if self._shelf else None
        self.tokens = None if pool is None else self._found.tokens[pool]
        self.capacity = self._found.capacities.get(id)
        goods = [place for place in places if not meter.circuit.places[place].is_demand]
        grows = any(place in self._found.overloaded for place in goods) or (self._shelf and not self.tokens)
        on_hand = self.tokens.mean if self._shelf and self.tokens else 0.0
        self.inside = None if grows else float(sum(self._found.inside[place] for place in goods)) + on_hand
        store = meter.culprits.get(id)
        self.overload = (
            1.0 if store is None else max(self._found.overloaded[store] / (meter.passing(store) or 1e-300), 1.0)
        )

    @property
    def stage(self) -> tuple[float, float] | None:
        loop, circuit, found = self._loop, self._meter.circuit, self._found
        if loop is None:
            return None
        inner = [other for other in circuit.loops[circuit.loops.index(loop) + 1 :] if other.places <= loop.places]
        own = loop.places.difference(*(other.places for other in inner))
        gated = [place for place in own if any(circuit.routes[route].takes for route in circuit.leaving[place])]
        finished = sum(
            found.blocked[place] if isinstance(circuit.places[place].kind, Server) else found.inside[place]
            for place in gated
        )
        keeps_stock = loop.stock and all(other.stock != loop.stock for other in inner)
        on_hand = found.tokens[self._meter.shelves[loop.stock].on_hand] if loop.stock and keeps_stock else None
        return max(sum(found.inside[place] for place in own) - finished, 0.0), finished + (on_hand or ZERO).mean

    @property
    def orders(self) -> float:
        if self._shelf is None or self._shelf.stock.ordering is None:
            return 0.0
        per_demand = self.throughput if self._shelf.stock.loses else self._shelf.stock.demand.rate
        return self._found.orders.get(self._id, per_demand / self._shelf.stock.demand.batch.distribution.mean)

    @property
    def unserved(self) -> float | None:
        if self._shelf is None or self._shelf.backlog is None:
            return self.lost / (self.lost + self.throughput) if self.lost + self.throughput else None
        demand, wait = self._shelf.stock.demand, self.wait()
        if demand.gap.distribution.is_exponential and demand.batch.distribution.high == 1 and wait and self.tokens:
            # Purely random arrivals see what holds on average over time.
            return self.tokens.cdf(0.0)
        return (
            None if isinstance(wait, MeanOnly) else float(wait.survival(0.0)) if isinstance(wait, Distribution) else 1.0
        )

    def _of_store(self, figures: dict[int, Figure], element: str | None) -> Figure:
        places = self._meter.places[element or self._id]
        if self._shelf:
            places = [] if self._shelf.backlog is None else [self._shelf.backlog]
        store = next((place for place in places if isinstance(self._meter.circuit.places[place].kind, Store)), None)
        return ZERO if store is None else None if store in self._found.overloaded else figures.get(store)

    def wait(self, element: str | None = None) -> Figure:
        return self._of_store(self._found.stays, element)

    def content(self, element: str | None = None) -> Figure:
        return self._of_store(self._found.contents, element)
