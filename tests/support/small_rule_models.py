"""Seeded random models that mix teams, fleets, order types and rules, and that the exact chain solves without a fit."""

import random

from blocking_layouts import breakdowns
from layouts import exponential, gamma

from sojourn import Model

TEAM_RULES = ("fifo", "fifo", "longest_queue", "downstream_first", "upstream_first")


class _Drawing:
    """An end is an element's id and the parameters of the connection that will leave it."""

    def __init__(self, seed):
        self.rng, self.model = random.Random(seed), Model()
        self.has_changeovers = self.sometimes(0.4)
        self.types = self.rng.choice([(), ("a", "b"), ("a", "b"), ("a", "b", "c")])
        self.teams = [self.team() for _ in range(self.rng.choice([0, 1, 1, 2]))]

    def sometimes(self, chance):
        return self.rng.random() < chance

    def time(self, mean):
        mean *= self.rng.uniform(0.7, 1.3)
        return gamma(mean, 0.5) if self.sometimes(0.15) else exponential(mean)

    def add(self, type, *ends, **parameters):
        id = f"{type}{len(self.model.elements)}"
        self.model = self.model.add(id, type, **parameters)
        for source, connection in ends:
            self.model = self.model.connect(source, id, **connection)
        return id, {}

    def team(self):
        walking = {"walking_time": self.time(0.3)} if self.sometimes(0.3) else {}
        return self.add("team", count=self.rng.choice([1, 1, 2]), rule=self.rng.choice(TEAM_RULES), **walking)[0]

    def some_teams(self):
        return self.rng.sample(self.teams, self.rng.randint(1, len(self.teams)))

    def station(self, end, pace=1.0, is_plain=False):
        servers = self.rng.choice([1, 1, 1, 2])
        station = {"service": self.time(pace * servers), "servers": servers}
        if self.types and self.sometimes(0.4):
            station["type_service"] = {"a": self.time(pace * servers / 2)}
        if not is_plain and self.teams and self.sometimes(0.7):
            station["team"] = self.some_teams()
        if not is_plain and self.sometimes(0.5):
            station["discipline"] = self.rng.choice(["lifo", "random", *["priority"] * len(self.types)])
        if station.get("discipline") == "priority":
            station["priorities"] = self.rng.sample(self.types, self.rng.randint(1, 2))
            station["interrupts"] = self.sometimes(0.5)
        if not station.get("interrupts") and self.sometimes(0.25):
            crew = {"team": self.some_teams()} if self.teams and self.sometimes(0.8) else {}
            station["failures"] = breakdowns(8, 1.5) | crew
        if not station.get("interrupts") and "team" in station and self.sometimes(0.3):
            station["loading_time"] = self.time(0.4)
        if self.types and servers == 1 and not station.get("interrupts") and self.has_changeovers:
            station |= self.changeovers()
        return self.add("station", end, **station)

    def changeovers(self):
        first = {"first_service": self.time(1.3)} if self.sometimes(0.3) else {}
        setters = {"changeover_team": self.some_teams()} if self.teams and self.sometimes(0.7) else {}
        return {"changeover": self.time(0.5), **first, **setters}

    def buffer(self, end, when_full=None, least=0, is_patient=False):
        places = self.rng.randint(least, 2)
        buffer = {"capacity": places, "when_full": when_full or self.rng.choice(["block", "block", "lose"])}
        if places and not is_patient and self.sometimes(0.25):
            buffer["patience"] = self.time(3)
        if places and self.sometimes(0.2):
            buffer["balking"] = [self.rng.choice([0, 0.1]), 0.4]
        id, _ = self.add("buffer", end, **buffer)
        if len(buffer) > 2 and self.sometimes(0.5):
            self.add("sink", (id, {"side_exit": True}))
        return id, {}

    def start(self, gap=1.5):
        types = {"types": {type: self.rng.uniform(1, 3) for type in self.types}} if self.types else {}
        if self.sometimes(0.25):
            return self.station(self.add("source", supply="unlimited", **types), gap)
        source = self.add("source", interarrival=self.time(gap), **types)
        return self.station(self.buffer(source, "lose", least=1))

    def line(self, end):
        return self.station(self.buffer(end))

    def merge(self, end):
        return self.line(
            self.add("merge", end, self.start(3), rule=self.rng.choice(["fifo", "priority", "round_robin"]))
        )

    def shortest_queue(self, end):
        split = self.add("split", end, rule="shortest_queue")
        return self.add("merge", *[self.station(self.buffer(split, least=1), 2) for _ in range(2)])

    def first_free(self, end):
        split = self.add("split", self.buffer(end, least=1), rule="first_free")
        return self.add("merge", *[self.station(split, pace, is_plain=True) for pace in (1.5, 3)])

    def by_type(self, end):
        id, _ = self.add("split", end)
        ways = [{"types": ["a"]}, {"types": list(self.types[1:])}] if self.types else [{"share": 0.4}, {"share": 0.6}]
        self.add("sink", (id, ways[0]))
        return self.line((id, ways[1]))

    def transport(self, end):
        """Its drives take no time, which would have to be fitted."""
        distances = {"A": {"B": 0}}
        fleet, _ = self.add(
            "fleet", vehicles=self.rng.randint(1, 2), speed=1, handling_time=exponential(0.4), distances=distances
        )
        for pickup, dropoff in ("AB", "BA"):
            queue = self.buffer(end, "lose", least=1, is_patient=True)
            end = self.add("transport", queue, fleet=fleet, pickup=pickup, dropoff=dropoff)
        return end

    def cards(self, end):
        first, _ = self.station(self.buffer(end, "lose", least=1, is_patient=True))
        last, _ = self.station((first, {}))
        self.add("kanban_loop", cards=self.rng.randint(1, 3), first=first, last=last)
        return last, {}


KINDS = ("line", "merge", "shortest_queue", "first_free", "by_type", "transport", "cards")


def small_rule_model(seed):
    drawing = _Drawing(seed)
    drawing.add("sink", getattr(drawing, KINDS[seed % len(KINDS)])(drawing.start()))
    return drawing.model
