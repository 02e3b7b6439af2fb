"""A random model while it is being drawn: its elements, its times, and an estimate of what it can carry.

Everything is sized for a planned flow. Arrivals and demands come last, as a share of the estimated capacity.
"""

import math
import random
from collections import Counter
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import networkx as nx

from sojourn import Model

FAMILY_WEIGHTS = {
    "constant": 8,
    "exponential": 7,
    "gamma": 4,
    "uniform": 1,
    "triangular": 1,
    "normal": 1,
    "lognormal": 1,
    "weibull": 1,
    "erlang": 1,
    "coxian2": 1,
    "two_phase": 1,
    "table": 1,
}
GEOMETRIC_WEIGHT = 8
LIGHT_LOADS, HEAVY_LOADS = (0.25, 0.75), (0.75, 0.92)
SECONDS = {"s": 1, "min": 60}


@dataclass(frozen=True)
class Time:
    written: Any
    mean: float
    scv: float


@dataclass(frozen=True)
class Work:
    """What the planned flow asks of one element."""

    load: float
    scv: float
    stay: float
    """Its mean contents if no unit had to wait."""


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


class Draft:
    def __init__(self, rng: random.Random, title: str, *, may_step: bool = True) -> None:
        self.rng = rng
        self.has_steps = may_step and self.chance(0.12)
        unit = "s" if self.has_steps else rng.choice(["s", "s", "min"])
        self.seconds = SECONDS[unit]
        self.planned_rate = self.seconds / (rng.uniform(6, 14) if self.has_steps else rng.uniform(10, 90))
        self.model = Model(time_unit=unit, time_step=1 if self.has_steps else None, title=title)
        self.is_exponential = not self.has_steps and self.chance(0.12)
        self.has_handling = self.chance(0.6)
        """Whether the layout has conveying and special machines, besides stations, buffers and routes."""
        self.work: dict[str, Work] = {}
        self.blocking_places: dict[str, int] = {}
        self.junctions: set[str] = set()
        """The elements that pass blocking on without holding units."""
        self.flows: dict[str, Any] = {}
        """The planned `Flow` into each element."""
        self.ties: list[tuple[str, str]] = []
        """Teams and fleets, each with an element that it serves."""
        self.loop_efficiency = 1.0
        self._paces: list[tuple[str, str, float]] = []
        self._numbers = Counter[str]()

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def pick(self, weights: dict[Any, float]) -> Any:
        return self.rng.choices(list(weights), list(weights.values()))[0]

    def add(self, name: str, type: str, **parameters: Any) -> str:
        self._numbers[name] += 1
        id = f"{name}{self._numbers[name]}"
        self.model = self.model.add(id, type, **{key: value for key, value in parameters.items() if value is not None})
        return id

    def update(self, id: str, **parameters: Any) -> None:
        self.model = self.model.update(id, **parameters)

    def connect(self, *ids: str, **parameters: Any) -> None:
        self.model = self.model.connect(*ids, **parameters)

    def planned_load(self) -> float:
        return self.rng.uniform(0.55, 1)

    def fixed(self, value: float) -> float:
        return max(math.floor(value), 1) if self.has_steps else rounded(value)

    def time(self, mean: float, family: str | None = None) -> Time:
        rng, mean = self.rng, self.fixed(mean)
        weights = FAMILY_WEIGHTS | ({"geometric": GEOMETRIC_WEIGHT} if self.has_steps else {})
        family = family or ("exponential" if self.is_exponential else self.pick(weights))
        scv, spread = rng.choice([0.1, 0.25, 0.5, 0.8, 1.5, 2.5]), rng.uniform(0.2, 0.8)
        low, high = rounded(mean * (1 - spread)), rounded(mean * (1 + spread))
        values: dict[str, Any] = {"mean": mean}
        match family:
            case "constant":
                return Time(mean, mean, 0.0)
            case "exponential" | "geometric":
                scv = 1.0
            case "gamma" | "lognormal" | "weibull":
                values["scv"] = scv
            case "coxian2":
                values["scv"] = scv = max(scv, 0.5)
            case "erlang":
                values["phases"] = rng.randint(2, 5)
                scv = 1 / values["phases"]
            case "normal":
                values["std"], scv = rounded(mean * spread / 2), spread**2 / 4
            case "uniform":
                values, scv = {"min": low, "max": high}, spread**2 / 3
            case "triangular":
                values = {
                    "min": low,
                    "mode": rounded(mean * (1 - spread / 2)),
                    "max": rounded(mean * (1 + 1.5 * spread)),
                }
                scv = 7 * spread**2 / 24
            case "two_phase":
                onward = rng.choice([0.1, 0.3, 0.7])
                values = {"first": rounded(0.6 * mean), "second": rounded(0.4 * mean / onward), "onward": onward}
                scv = 0.6**2 + 0.4**2 * (2 / onward - 1)
            case "table":
                times = [self.fixed(low), mean, self.fixed(mean * (1 + 3 * spread))]
                values, scv = {"values": times, "weights": [3, 4, 1]}, 1.5 * spread**2
        return Time({"dist": family, **values}, mean, scv)

    def count(self) -> tuple[Any, float]:
        """A random number of units, and its mean."""
        size = self.rng.randint(2, 4)
        return self.rng.choice(
            [
                (size, size),
                ({"dist": "uniform", "min": 1, "max": size}, (1 + size) / 2),
                ({"dist": "geometric", "mean": size}, size),
                ({"dist": "table", "values": [1, 2, 5], "weights": [3, 2, 1]}, 2),
            ]
        )

    def pace(self, id: str, parameter: str, rate: float) -> None:
        """Leaves a time between arrivals or demands to `finished`. The rate is that of the planned flow."""
        self._paces.append((id, parameter, rate))

    def cards_for(self, members: list[str]) -> int:
        """Draws the cards or carriers of a loop, and notes what share of its bottleneck's pace they allow.

        The share is Hopp and Spearman's practical worst case, scaled by the variability.
        """
        works = [self.work[id] for id in members if id in self.work]
        critical = max(sum(work.stay for work in works) / max(work.load for work in works), 1)
        cards = math.ceil(critical * self.rng.uniform(0.9, 2.2)) + self.rng.randint(0, 2)
        scv = max(fmean(work.scv for work in works), 0.2)
        efficiency = min(cards / critical, cards / (cards + scv * max(critical - 1, 0.5)))
        self.loop_efficiency = min(self.loop_efficiency, efficiency)
        return cards

    def capacity(self) -> float:
        """A cautious estimate, as a multiple of the planned flow."""
        tying = self.junctions | set(self.blocking_places)
        graph = nx.Graph((c.source, c.target) for c in self.model.connections if tying & {c.source, c.target})
        graph.add_edges_from(tie for tie in self.ties if tie[1] in graph)
        graph.add_nodes_from(self.work)
        loads = [self._region_load(sorted(region)) for region in nx.connected_components(graph)]
        return self.loop_efficiency / (max(loads, default=0) or 1)

    def _region_load(self, region: list[str]) -> float:
        """By Blumenfeld's formula for a line of equal stations, but no more than if only one worked at a time."""
        works = [self.work[id] for id in region if id in self.work]
        places = [self.blocking_places[id] for id in region if id in self.blocking_places]
        highest = max((work.load for work in works), default=0.0)
        if not places or not highest:
            return highest
        count, variation = len(works), math.sqrt(max(fmean(work.scv for work in works), 0.05))
        relief = 1 + count + 0.31 * variation + 1.67 * count * min(places) / (2 * variation)
        return min(highest * (1 + 1.67 * (count - 1) * variation / relief), sum(work.load for work in works))

    def finished(self) -> Model:
        load = self.rng.uniform(*(HEAVY_LOADS if self.chance(0.7) else LIGHT_LOADS))
        share = load * self.capacity()
        for id, parameter, rate in self._paces:
            gap = 1 / (share * rate)
            family = "exponential" if not self.has_steps and self.chance(0.35) else None
            self.update(id, **{parameter: self.time(math.ceil(gap) if self.has_steps else gap, family).written})
        return self.model
