"""Models with orders of work, routing rules and patience: small ones by hand, and random ones for the benchmark."""

from __future__ import annotations

import numpy as np
from layouts import exponential
from scipy import sparse
from scipy.sparse import linalg

import sojourn


def one_queue(interarrival, buffer=None, types=None, batch=None, **station):
    """The source "in", perhaps the buffer "lane", the station "work" and the sink "out"."""
    source = {key: value for key, value in {"types": types, "batch_size": batch}.items() if value}
    model = sojourn.Model().add("in", "source", interarrival=interarrival, **source)
    model = model.add("work", "station", **station).add("out", "sink")
    if buffer is None:
        return model.connect("in", "work", "out")
    return model.add("lane", "buffer", **buffer).connect("in", "lane", "work", "out")


def parallel(rule, interarrival, services, buffer=None):
    """The split "choose" before the stations "m0", "m1", ..."""
    model = sojourn.Model().add("in", "source", interarrival=interarrival).add("choose", "split", rule=rule)
    model = model.add("out", "sink")
    for number, service in enumerate(services):
        model = model.add(f"m{number}", "station", service=service).connect("choose", f"m{number}", "out")
    if buffer is None:
        return model.connect("in", "choose")
    return model.add("lane", "buffer", **buffer).connect("in", "lane", "choose")


def inserted(model, source, target, type, **parameters):
    """With the element "new" on that connection."""
    rebuilt = sojourn.Model(time_step=model.time_step).add("new", type, **parameters)
    for element in model.elements:
        rebuilt = rebuilt.add(element.id, element.type, **element.parameters)
    for connection in model.connections:
        middle = ["new"] if (connection.source, connection.target) == (source, target) else []
        rebuilt = rebuilt.connect(connection.source, *middle, connection.target, **connection.parameters)
    return rebuilt


def with_side_exit(model, target="gone"):
    """From the buffer "lane", to a new sink unless the model has the target."""
    return (model if target in model else model.add(target, "sink")).connect("lane", target, side_exit=True)


def with_retries(model, share, pause):
    """Of the units that give up in "lane", that share comes again after the pause."""
    (feeder,) = (connection.source for connection in model.connections if connection.target == "lane")
    rebuilt = inserted(model, feeder, "lane", "merge").add("pause", "delay", time=pause).connect("pause", "new")
    if share == 1:
        return with_side_exit(rebuilt, "pause")
    rebuilt = with_side_exit(rebuilt.add("again", "split").add("gone", "sink"), "again")
    return rebuilt.connect("again", "pause", share=share).connect("again", "gone", share=round(1 - share, 6))


def stationary(start, moves):
    """By state, the long-run probability of a chain in which `moves(state)` gives the next states and their rates."""
    states, numbers, entries = [start], {start: 0}, []
    for state in states:
        for target, rate in moves(state):
            if rate and target not in numbers:
                numbers[target] = len(states)
                states.append(target)
            if rate:
                entries += [(rate, numbers[target], numbers[state]), (-rate, numbers[state], numbers[state])]
    rates, rows, columns = zip(*entries, strict=True)
    balance = sparse.csc_array((rates, (rows, columns)))
    weights = np.append(1.0, linalg.spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
    return dict(zip(states, weights / weights.sum(), strict=True))


KINDS = (
    "priority",
    "interrupts",
    "lifo",
    "random",
    "shortest_queue",
    "shortest_queue_with_lanes",
    "first_free",
    "patience",
    "balking",
    "retries",
)


def random_layout(seed, kind):
    """One rule at a load of 0.5 to 0.92, or up to 1.3 where units give up, with other elements before and behind."""
    return _Layout(np.random.default_rng([seed, KINDS.index(kind)]), kind).model


class _Layout:
    """A unit comes every 10 s."""

    def __init__(self, rng, kind):
        self.rng = rng
        self.model = sojourn.Model().add("out", "sink")
        shares = rng.dirichlet([3.0] * self.pick(2, 3))
        self.types = dict(zip("ABC", map(float, shares), strict=False)) if kind in KINDS[:2] else {}
        start = self.arrivals()
        if kind in KINDS[:4]:
            ends = self.order_of_work(start, kind)
        elif kind in KINDS[4:7]:
            ends = self.routing(start, kind)
        else:
            ends = self.giving_up(start, kind)
        last = self.onward(ends)
        if len(last) == 1 and kind != "retries" and "lane" not in self.model and rng.random() < 0.3:
            self.add_rework(start, last[0])
        else:
            for end in last:
                self.model = self.model.connect(end, "out")

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def time(self, mean, scvs=(0.0, 0.1, 0.3, 0.6, 1.0, 1.0, 2.0)):
        scv = self.pick(*scvs)
        if scv in (0, 1):
            return exponential(float(mean)) if scv else float(mean)
        return {"dist": self.pick("gamma", "lognormal"), "mean": float(mean), "scv": scv}

    def add(self, id, type, after=None, **parameters):
        self.model = self.model.add(id, type, **parameters)
        if after:
            self.model = self.model.connect(after, id)
        return id

    def work(self, time_per_unit, servers=1, may_fail=True):
        if not may_fail or self.rng.random() > 0.2:
            return {"service": self.time(time_per_unit * servers), "servers": servers}
        mean = float(time_per_unit * servers / 1.1)
        repair = mean * self.rng.uniform(2, 8)
        failures = {"time_to_failure": exponential(10 * repair), "time_to_repair": exponential(repair)}
        return {"service": self.time(mean), "servers": servers, "failures": failures}

    def arrivals(self):
        types = {"types": self.types} if self.types else {}
        how = self.pick("poisson", "renewal", "batches", "station", "two")
        if how == "two":
            names = list(self.types)
            first = self.types[names[0]] if names else 0.4
            rest = {name: self.types[name] / (1 - first) for name in names[1:]}
            self.add("meet", "merge")
            for id, share, mix in (("in", first, dict.fromkeys(names[:1], 1.0)), ("in2", 1 - first, rest)):
                self.add(
                    id, "source", interarrival=self.time(10 / share, (0.2, 1.0, 2.0)), **({"types": mix} if mix else {})
                )
                self.model = self.model.connect(id, "meet")
            return "meet"
        if how == "batches":
            size = self.pick(2, 3, 5)
            return self.add("in", "source", interarrival=self.time(10 * size, (0.3, 1.0)), batch_size=size, **types)
        self.add(
            "in",
            "source",
            interarrival=exponential(10) if how == "poisson" else self.time(10, (0.1, 0.4, 1.0, 2.5)),
            **types,
        )
        return self.add("before", "station", "in", **self.work(self.rng.uniform(5, 8.5))) if how == "station" else "in"

    def order_of_work(self, start, kind):
        servers, time = self.pick(1, 1, 1, 2, 3, 6), self.rng.uniform(5, 9.2)
        work = self.work(time, servers, may_fail=kind != "interrupts")
        if not self.types:
            return [self.add("work", "station", start, discipline=kind, **work)]
        if "failures" not in work and self.rng.random() < 0.6:
            sizes = {name: self.rng.uniform(0.4, 1.6) for name in self.types}
            scale = time * servers / sum(self.types[name] * size for name, size in sizes.items())
            work["type_service"] = {name: self.time(scale * size) for name, size in sizes.items()}
        rule = {"discipline": "priority", "priorities": list(self.types), "interrupts": kind == "interrupts"}
        return [self.add("work", "station", start, **rule, **work)]

    def routing(self, start, kind, load=None):
        ways = self.pick(2, 2, 3, 3, 4, 6)
        is_alike = self.rng.random() < (0.1 if kind == "first_free" else 0.5)
        speeds = np.ones(ways) if is_alike else self.rng.uniform(0.5, 1.5, ways)
        times = 10 * (load or self.rng.uniform(0.5, 0.92)) * speeds.sum() / speeds
        servers = self.pick(1, 1, 1, 2, 3) if ways < 6 else 1
        self.add("choose", "split", start, rule=kind.removesuffix("_with_lanes"))
        work, lane = self.work(times[0], servers), self.pick("conveyor", "delay")
        ends = []
        for number, time in enumerate(times):
            before = "choose"
            if kind.endswith("lanes"):
                travel = float(time * (1.5 if is_alike else self.rng.uniform(0.3, 3)))
                conveyor = {"length": travel / 2 + 0.5, "speed": 0.5, "unit_length": 0.5}
                before = self.add(
                    f"way{number}", lane, before, **(conveyor if lane == "conveyor" else {"time": self.time(travel)})
                )
            ends.append(self.add(f"m{number}", "station", before, **(work if is_alike else self.work(time, servers))))
        return ends

    def giving_up(self, start, kind):
        load = self.rng.uniform(0.7, 1.1 if kind == "retries" else 1.3)
        buffer = {}
        if kind != "balking" or self.rng.random() < 0.4:
            buffer["patience"] = self.time(self.rng.uniform(15, 150), (0.0, 0.0, 0.3, 1.0, 2.0))
        if kind == "balking":
            if self.rng.random() < 0.7:
                buffer["balking"] = [0.0, *np.round(np.linspace(0, 1, self.pick(3, 5, 9)), 3).tolist()]
            else:
                buffer |= {"balking": [0, 0, 0.1], "capacity": self.pick(3, 6, 12), "when_full": "lose"}
        self.add("lane", "buffer", start, **buffer)
        if self.rng.random() < 0.15:
            ends = self.routing("lane", "first_free", load)
        else:
            ends = [self.add("work", "station", "lane", **self.work(10 * load, self.pick(1, 1, 1, 2, 4, 12)))]
        if kind == "retries":
            self.model = with_retries(self.model, self.pick(0.3, 0.6, 0.85), self.time(self.pick(30, 150, 1000)))
        elif self.rng.random() < 0.5:
            self.add("spare", "station", **self.work(self.rng.uniform(8, 16)))
            self.add("gone", "sink", "spare")
            self.model = with_side_exit(self.model, "spare")
        return ends

    def onward(self, ends):
        """Adds nothing, one more station, or one on each way. Returns the new ends."""
        how = self.pick("sink", "station", "each" if len(ends) > 1 else "station")
        if how == "each":
            for number, end in enumerate(ends):
                mean = self.model[end].parameters["service"]
                time = (mean if isinstance(mean, float) else mean["mean"]) / self.model[end].parameters["servers"]
                ends[number] = self.add(f"next{number}", "station", end, **self.work(0.8 * time))
        elif how == "station":
            if len(ends) > 1:
                self.add("join", "merge")
                for end in ends:
                    self.model = self.model.connect(end, "join")
            ends = [
                self.add(
                    "after", "station", "join" if len(ends) > 1 else ends[0], **self.work(self.rng.uniform(5, 8.5))
                )
            ]
        return ends

    def add_rework(self, start, last):
        """Some units go round again. Fewer come, so that the loads stay."""
        share = self.pick(0.1, 0.25)
        for id in ("in", "in2"):
            if id in self.model:
                time = self.model[id].parameters["interarrival"]
                self.model = self.model.update(id, interarrival={**time, "mean": time["mean"] / (1 - share)})
        (first,) = (connection.target for connection in self.model.connections if connection.source == start)
        self.model = inserted(self.model, start, first, "merge").add("test", "split").connect(last, "test")
        self.model = self.model.connect("test", "new", share=share).connect("test", "out", share=1 - share)
