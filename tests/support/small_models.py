"""Seeded random models of all elements that are small enough for the exact solver."""

import random

from blocking_layouts import breakdowns
from layouts import exponential, gamma, table

from sojourn import Model

RULES = ("fifo", "priority", "round_robin")


class _Drawing:
    """An end is an element's id and the parameters of the connection that will leave it."""

    def __init__(self, seed, time_step):
        self.rng, self.model = random.Random(seed), Model(time_step=time_step)

    def time(self, mean):
        if self.model.time_step:
            steps = max(round(mean), 2)
            return self.rng.choice([table([steps - 1, steps, steps + 1]), {"dist": "geometric", "mean": steps}])
        return self.rng.choice(
            [exponential(mean), exponential(mean), gamma(mean, 0.5), {"dist": "coxian2", "mean": mean, "scv": 2}]
        )

    def add(self, type, *ends, **parameters):
        id = f"{type}{len(self.model.elements)}"
        self.model = self.model.add(id, type, **parameters)
        for source, connection in ends:
            self.model = self.model.connect(source, id, **connection)
        return id, {}

    def buffer(self, end, when_full="block", least=0):
        return self.add("buffer", end, capacity=self.rng.randint(least, 2), when_full=when_full)

    def station(self, end, pace=2.5):
        servers = self.rng.choice([1, 1, 2])
        fails = {"failures": breakdowns(20, 3)} if self.rng.random() < 0.2 and not self.model.time_step else {}
        return self.add(
            "station", end, service=self.time(pace * servers * self.rng.uniform(0.7, 1.2)), servers=servers, **fails
        )

    def start(self):
        if self.rng.random() < 0.5:
            return self.station(self.add("source", supply="unlimited"))
        return self.station(self.buffer(self.add("source", interarrival=self.time(3)), "lose"))

    def line(self, end):
        return self.station(self.buffer(end))

    def split(self, end):
        id, _ = self.add("split", end)
        self.add("sink", self.station(self.buffer((id, {"share": 0.4})), 5))
        return id, {"share": 0.6}

    def merge(self, end):
        return self.line(self.add("merge", end, self.start(), rule=self.rng.choice(RULES)))

    def assembly(self, end):
        other, _ = self.station(self.add("source", supply="unlimited"), 1.5)
        return self.line(self.add("assembly", self.buffer(end), (other, {"parts": self.rng.choice([1, 2])})))

    def disassembly(self, end):
        id, _ = self.add("disassembly", end)
        self.add("sink", (id, {"pieces": 2}))
        return self.line((id, {}))

    def fork_and_join(self, end):
        id, _ = self.add("disassembly", end)
        return self.add("assembly", self.line((id, {})), self.buffer((id, {})))

    def ring(self, end):
        return self.add("delay", self.line(end), time=self.time(3))

    def pallets(self, end):
        id, _ = self.add("disassembly", self.line(self.add("assembly", end, self.add("source", supply="unlimited"))))
        self.add("sink", (id, {}))
        return id, {}


OPEN = ("line", "split", "merge", "assembly", "disassembly", "fork_and_join")
CLOSED = ("ring", "pallets")


def small_model(kind, seed, time_step=None):
    drawing = _Drawing(seed, time_step)
    if kind in OPEN:
        drawing.add("sink", getattr(drawing, kind)(drawing.start()))
        return drawing.model
    first = drawing.add("carriers", count=drawing.rng.randint(1, 3))
    last, _ = getattr(drawing, kind)(drawing.station(drawing.buffer(first, least=2)))
    return drawing.model.connect(last, first[0])
