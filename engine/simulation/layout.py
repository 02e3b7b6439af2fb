"""Lays a circuit out in the kernel's arrays."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import Any

import networkx as nx
import numpy as np

from sojourn.engine.circuit.primitives import Arrivals, Exit, Server, Store, Supply
from sojourn.engine.circuit.wiring import Circuit
from sojourn.engine.distributions.written import Random
from sojourn.engine.simulation import records as r
from sojourn.engine.simulation.histograms import base_of, bins_for
from sojourn.engine.simulation.sampling import recipe

UNLIMITED = 1 << 60
LONGEST_QUEUE = 50_000
"""An unlimited store drops what exceeds this and counts as overloaded, which keeps the memory bounded."""
_KINDS = {Store: r.STORE, Server: r.SERVER, Arrivals: r.ARRIVALS, Supply: r.SUPPLY, Exit: r.EXIT}
_RULES = {"fifo": r.FIFO, "round_robin": r.ROUND_ROBIN, "priority": r.PRIORITY}


def _blank(count: int, record: np.dtype[np.void], *unset: str) -> Any:
    array = np.zeros(count, record)
    for name in unset:
        array[name] = r.NONE
    return array


class Layout:
    """What all replications share. `overloaded` are the stores that are known to grow without end."""

    def __init__(self, circuit: Circuit, overloaded: Collection[int]) -> None:
        self.circuit = circuit
        self.histograms: dict[Hashable, int] = {}
        self._randoms: dict[Random, int] = {}
        self._junctions: dict[str, int] = {}
        self.wear = 0
        self.places = _blank(
            len(circuit.places), r.PLACE, "kit", "failure", "stay_histogram", "content_histogram", "pairs", "head"
        )
        self.routes = _blank(len(circuit.routes), r.ROUTE, "lap_histogram", "head")
        self.kits = np.zeros(len(circuit.kits), r.KIT)
        entries = self._lay_places(overloaded)
        choices, gaps = self._lay_routes()
        kit_places, pairs = self._lay_kits(), self._lay_pairs()
        means = [random.distribution.mean for random in self._randoms if not random.clock.counts_units]
        self.shortest = min((mean for mean in means if mean > 0), default=1.0)
        self.bins = bins_for(self.shortest, max(means, default=1.0))
        bases = [
            base_of(0.5 if isinstance(key, tuple) and key[0] == "content" else self.shortest / 4096)
            for key in self.histograms
        ]
        losing = [number for number, route in enumerate(circuit.routes) if route.loses_at]
        lists = [np.array(items, dtype=np.int64) for items in (entries, gaps, kit_places, losing, bases)]
        self.wiring = (
            *self._lay_times(),
            lists[0],
            np.array(choices, dtype=r.CHOICE),
            lists[1],
            lists[2],
            pairs,
            *lists[3:],
        )
        self.junctions = len(self._junctions)
        batches = [place.kind.batch.distribution.high for place in circuit.places if isinstance(place.kind, Arrivals)]
        copies = [sum(self.places["capacity"][list(side)]) for kit in circuit.kits for side in kit]
        self.reserve = int(max(batches, default=0) + min(2 * np.prod(copies, dtype=float), 200_000) + 256)

    def _histogram(self, *key: Hashable) -> int:
        return self.histograms.setdefault(key, len(self.histograms))

    def _time(self, random: Random) -> int:
        return self._randoms.setdefault(random, len(self._randoms))

    def _lay_places(self, overloaded: Collection[int]) -> list[int]:
        entries: list[int] = []
        for number, (place, row) in enumerate(zip(self.circuit.places, self.places, strict=True)):
            kind, leaving = place.kind, self.circuit.leaving[number]
            row["kind"] = r.SLOT if place.kit is not None and not leaving else _KINDS[type(kind)]
            row["capacity"], row["limit"] = min(place.capacity or UNLIMITED, UNLIMITED), UNLIMITED
            row["kit"] = r.NONE if place.kit is None else place.kit
            row["first_route"], row["routes"] = min(leaving, default=0), len(leaving)
            row["first_entry"], row["entries"] = len(entries), len(self.circuit.entering[number])
            entries += self.circuit.entering[number]
            if isinstance(kind, Store) and place.kit is None:
                row["stay_histogram"], row["content_histogram"] = (
                    self._histogram("stay", number),
                    self._histogram("content", number),
                )
                if kind.capacity is None:
                    row["limit"] = LONGEST_QUEUE // (10 if number in overloaded else 1)
            elif isinstance(kind, Arrivals):
                row["time"], row["batch"] = self._time(kind.gap), self._time(kind.batch)
            elif isinstance(kind, Server):
                row["time"] = self._time(kind.time)
                if kind.failures and kind.capacity:
                    row["failure"], row["repair"] = map(
                        self._time, (kind.failures.time_to_failure, kind.failures.time_to_repair)
                    )
                    row["wear"], row["spare_wear"] = self.wear, kind.capacity
                    self.wear += kind.capacity
        return entries

    def _lay_routes(self) -> tuple[list[tuple[int, ...]], list[int]]:
        routes = self.circuit.routes
        # Elements that the same routes leave have the same gaps, and share a histogram.
        left_by: dict[str, list[tuple[int, bool]]] = {}
        for number, route in enumerate(routes):
            for position, id in enumerate(route.leaves):
                left_by.setdefault(id, []).append((number, position < route.left_when_lost))
        self.gap_histograms = {id: self._histogram("gap", *ways) for id, ways in left_by.items()}
        choices: list[tuple[int, ...]] = []
        gaps: list[int] = []
        for number, (route, row) in enumerate(zip(routes, self.routes, strict=True)):
            siblings = self.circuit.leaving[route.origin]
            row["origin"], row["target"] = route.origin, route.target
            row["threshold"] = 2.0 if number == siblings[-1] else sum(routes[n].share for n in siblings if n <= number)
            row["waiting"] = isinstance(self.circuit.places[route.origin].kind, Supply)
            row["lap_histogram"] = self._histogram("lap", route.lap) if route.lap else r.NONE
            own = [self.gap_histograms[id] for id in route.leaves]
            row["first_gap"], row["gaps"], row["gaps_when_lost"] = (
                len(gaps),
                len(set(own)),
                len(set(own[: route.left_when_lost])),
            )
            gaps += dict.fromkeys(own)
            row["first_choice"], row["choices"] = len(choices), len(route.choices)
            for choice in route.choices:
                junction = self._junctions.setdefault(choice.element, len(self._junctions))
                choices.append((junction, _RULES[choice.rule], choice.rank, choice.ranks))
        return choices, gaps

    def _lay_kits(self) -> list[int]:
        members: list[int] = []
        for number, (inputs, outputs) in enumerate(self.circuit.kits):
            self.kits[number] = (len(members), len(inputs), len(members) + len(inputs), len(outputs), 0)
            members += inputs + outputs
        return members

    def _lay_pairs(self) -> Any:
        places = self.circuit.places
        sources = [number for number, place in enumerate(places) if place.is_source]
        sinks = [number for number, place in enumerate(places) if isinstance(place.kind, Exit) and place.element]
        self.places["pairs"][sources], self.places["pairs"][sinks] = range(len(sources)), range(len(sinks))
        pairs = np.zeros((len(sinks), len(sources)), np.int64)
        for column, source in enumerate(sources):
            for sink in sorted(nx.descendants(self.circuit.graph, source).intersection(sinks)):
                pairs[self.places["pairs"][sink], column] = self._histogram(
                    "pair", places[source].element, places[sink].element
                )
        return pairs

    def _lay_times(self) -> tuple[Any, Any]:
        times, tables = np.zeros(len(self._randoms), r.TIME), [np.zeros((0, 2))]
        for random, number in self._randoms.items():
            family, values = recipe(random)
            table = np.column_stack([random.distribution.atoms, random.distribution.weights.cumsum()])[
                : 0 if values else None
            ]
            times[number] = (family, sum(map(len, tables)), len(table), *(*values, 0.0, 0.0, 0.0)[:3])
            tables.append(table)
        return times, np.concatenate(tables)
