"""Seeded halls with a fleet."""

import math
import random
from itertools import pairwise

from sojourn.engine.model.drawing import Connection, Element, Model

KINDS = ("random calls", "regular calls and batches", "rows", "job shop")
SPEED = 1.5


def hall(jobs, distances, vehicles=1, **fleet):
    """Each job is a source's parameters, a pickup and a drop-off. All end in the sink "out"."""
    elements = [Element("fleet", "fleet", {"vehicles": vehicles, "speed": 1, "distances": distances} | fleet)]
    elements.append(Element("out", "sink"))
    connections = []
    for number, (source, pickup, dropoff) in enumerate(jobs):
        elements.append(Element(f"in{number}", "source", source))
        elements.append(Element(f"move{number}", "transport", {"fleet": "fleet", "pickup": pickup, "dropoff": dropoff}))
        connections += [Connection(f"in{number}", f"move{number}"), Connection(f"move{number}", "out")]
    return Model(elements=tuple(elements), connections=tuple(connections))


def poisson(rate):
    return {"interarrival": {"dist": "exponential", "mean": 1 / rate}}


class _Draft:
    """Flows are first relative, and are then scaled to a load."""

    def __init__(self, rng, locations):
        self.rng = rng
        self.names = [f"L{number}" for number in range(locations)]
        width, depth = rng.uniform(60, 250), rng.uniform(30, 150)
        points = {name: (rng.uniform(0, width), rng.uniform(0, depth)) for name in self.names}
        power = rng.choice([1, 2])
        self.distances = {
            start: {end: _metres(points[start], points[end], power) for end in self.names if end != start}
            for start in self.names
        }
        self.sources, self.transports, self.steps, self.links = {}, {}, {}, []

    def source(self, flow):
        id = f"in{len(self.sources)}"
        self.sources[id] = flow
        return id

    def transport(self, before, pickup, dropoff, flow, share=None):
        id = f"move{len(self.transports)}"
        self.transports[id] = (pickup, dropoff, flow)
        self.links.append(Connection(before, id, {"share": share} if share else {}))
        return id

    def routes(self, count):
        """Balanced, one-sided, around one store, or at random."""
        rng, names = self.rng, self.names
        pattern = rng.choice(["balanced", "one-sided", "store", "random", "random"])
        half = len(names) // 2
        routes = []
        while len(routes) < count:
            flow = rng.uniform(0.2, 1) ** 2
            pickup, dropoff = rng.sample(names, 2)
            if pattern == "one-sided":
                pickup, dropoff = rng.choice(names[:half]), rng.choice(names[half:])
            elif pattern == "store":
                pickup, dropoff = rng.sample([names[0], rng.choice(names[1:])], 2)
            routes.append((pickup, dropoff, flow))
            if pattern == "balanced":
                routes.append((dropoff, pickup, flow))
        return routes

    def single_trips(self, count):
        for pickup, dropoff, flow in self.routes(count):
            self.links.append(Connection(self.transport(self.source(flow), pickup, dropoff, flow), "out"))

    def rows(self, count):
        """Between two trips, a unit is passed on at once, lies for a time, or is worked on."""
        rng = self.rng
        while len(self.transports) < count:
            flow = rng.uniform(0.2, 1) ** 2
            last = self.source(flow)
            for leg, (pickup, dropoff) in enumerate(
                pairwise(rng.sample(self.names, min(rng.randint(3, 4), len(self.names))))
            ):
                if leg and (between := rng.choice([None, "delay", "station"])):
                    id = f"{between}{len(self.steps)}"
                    self.steps[id] = (between, flow)
                    self.links.append(Connection(last, id))
                    last = id
                last = self.transport(last, pickup, dropoff, flow)
            self.links.append(Connection(last, "out"))

    def job_shop(self):
        """From the first location over stations to the last. Each station sends its units on to a few later ones."""
        rng, names = self.rng, self.names
        inflows = dict.fromkeys(names, 0.0) | {names[0]: 1.0}
        for at, name in enumerate(names[:-1]):
            if not inflows[name]:
                continue
            last = f"station_{name}" if at else self.source(1.0)
            if at:
                self.steps[last] = ("station", inflows[name])
            targets = dict.fromkeys([names[at + 1], *rng.choices(names[at + 1 :], k=2)])
            weights = [rng.uniform(0.3, 1) for _ in targets]
            self.steps[f"split_{name}"] = ("split", 0)
            self.links.append(Connection(last, f"split_{name}"))
            for target, weight in zip(targets, weights, strict=True):
                share = weight / sum(weights)
                inflows[target] += inflows[name] * share
                id = self.transport(f"split_{name}", name, target, inflows[name] * share, share)
                if target != names[-1]:
                    self.steps[f"merge_{target}"] = ("merge", 0)
                self.links.append(Connection(id, "out" if target == names[-1] else f"merge_{target}"))
        self.links += [Connection(f"merge_{name}", f"station_{name}") for name in names[1:-1]]

    def work(self, handling):
        """In vehicles that the relative flows keep busy, with each trip after any other."""
        trips = list(self.transports.values())
        total = sum(flow for *_, flow in trips)
        metres = sum(flow * self.distances[pickup][dropoff] for pickup, dropoff, flow in trips)
        for _, start, before in trips:
            metres += sum(before * flow / total * self.distances[start].get(pickup, 0) for pickup, _, flow in trips)
        return metres / SPEED + 2 * handling * total


def _metres(start, end, power):
    return 5 + round(sum(abs(a - b) ** power for a, b in zip(start, end, strict=True)) ** (1 / power))


def _gamma(mean, scv):
    return {"dist": "gamma", "mean": mean, "scv": scv} if scv else mean


def _source(rng, rate, is_poisson):
    if is_poisson:
        return poisson(rate)
    batch = rng.choice([1, 1, 1, 2, 4])
    return {"interarrival": _gamma(batch / rate, rng.choice([0.05, 0.3, 1, 1, 2.5])), "batch_size": batch}


def random_fleet(seed, dispatch, kind=KINDS[0], vehicles=None, locations=None, transports=None, load=None):
    """1 to 30 vehicles and 3 to 40 locations. The load is 0.3 to 0.95 if they are dispatched first come.

    With "nearest" it goes up to 1.05, which some of these fleets cannot carry.
    """
    rng = random.Random(f"{seed} {dispatch} {kind}")
    vehicles = vehicles or rng.choice([1, 1, 2, 2, 3, 4, 5, 8, 12, 20, 30])
    locations = locations or round(math.exp(rng.uniform(math.log(3), math.log(12 if kind == "job shop" else 40))))
    transports = transports or round(locations * rng.uniform(1, 2))
    load = load or rng.triangular(0.3, 1.05 if dispatch == "nearest" else 0.95, 0.85)
    draft = _Draft(rng, locations)
    if kind == "job shop":
        draft.job_shop()
    elif kind == "rows":
        draft.rows(transports)
    else:
        draft.single_trips(transports)

    handling, charging = rng.uniform(5, 40), rng.choice([0, 0, 0.15])
    scale = load * vehicles * (1 - charging) / draft.work(handling)
    fleet = {
        "vehicles": vehicles,
        "speed": SPEED,
        "handling_time": _gamma(handling, rng.choice([0, 0, 0.25, 1])),
        "dispatch": dispatch,
        "distances": draft.distances,
        "charging_share": charging,
    }
    elements = [Element("fleet", "fleet", fleet), Element("out", "sink")]
    for id, flow in draft.sources.items():
        elements.append(Element(id, "source", _source(rng, flow * scale, kind != KINDS[1])))
    for id, (pickup, dropoff, _) in draft.transports.items():
        elements.append(Element(id, "transport", {"fleet": "fleet", "pickup": pickup, "dropoff": dropoff}))
    for id, (type, flow) in draft.steps.items():
        parameters = {}
        if type == "station":
            parameters["service"] = _gamma(rng.uniform(0.2, 0.8) / flow / scale, rng.choice([0, 0.3, 1]))
        elif type == "delay":
            parameters["time"] = _gamma(rng.uniform(10, 300), rng.choice([0, 1]))
        elements.append(Element(id, type, parameters))
    return Model(elements=tuple(elements), connections=tuple(draft.links))
