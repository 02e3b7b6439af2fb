"""Models with teams: small ones by hand, and random cells for the benchmark."""

from __future__ import annotations

import numpy as np
from layouts import exponential

import sojourn


def cell(lines, people, **team):
    """Each line is a mean interarrival time and the parameters of its stations, which all share the team "crew"."""
    model = sojourn.Model().add("crew", "team", count=people, **team).add("out", "sink")
    number = 0
    for line, (interarrival, *stations) in enumerate(lines):
        source = {"supply": "unlimited"} if interarrival is None else {"interarrival": exponential(interarrival)}
        model = model.add(f"in{line}", "source", **source)
        ids = [f"m{number + position}" for position in range(len(stations))]
        number += len(stations)
        for id, station in zip(ids, stations, strict=True):
            model = model.add(id, "station", **{"team": "crew", **station})
        model = model.connect(f"in{line}", *ids, "out")
    return model


def breakdowns(uptime, repair, team):
    return {"time_to_failure": exponential(uptime), "time_to_repair": exponential(repair), "team": team}


KINDS = ("work", "lines", "machines", "loading", "walking", "repairs", "changeovers", "skills", "rules", "mixed")


def random_cell(seed, kind=None):
    """Two to eight stations in lines, whose teams have a load of 0.4 to 0.9. `kind` is the feature that it has."""
    return _Cell(np.random.default_rng([seed, 16]), kind or KINDS[seed % len(KINDS)]).model()


class _Cell:
    def __init__(self, rng, kind):
        self.rng = rng
        self.kind = kind
        self.features = {kind} if kind != "mixed" else set(rng.choice(KINDS[1:-1], 3, replace=False))
        self.count = int(rng.integers(2, 9))
        self.people = int(rng.integers(1, max(min(self.count, 5), 2)))
        self.teams = {"crew": self.people}
        if "skills" in self.features:
            self.teams["floaters"] = int(rng.integers(1, 3))

    def time(self, mean):
        scv = float(self.rng.choice([0.05, 0.2, 0.5, 1.0, 1.0, 2.0]))
        return exponential(float(mean)) if scv == 1 else {"dist": "gamma", "mean": float(mean), "scv": scv}

    def model(self):
        rng = self.rng
        has_lines = self.kind != "work" and ("lines" in self.features or rng.random() < 0.6)
        starts = [0, *(number for number in range(1, self.count) if not has_lines or rng.random() < 0.4)]
        lines = np.split(np.arange(self.count), starts[1:])
        rates = np.concatenate([np.full(len(line), rng.uniform(0.5, 2) / 100) for line in lines])
        shares = rng.uniform(0.4, 1.6, self.count)
        loads = shares / shares.sum() * rng.uniform(0.4, 0.9) * sum(self.teams.values())
        model = sojourn.Model().add("out", "sink")
        for number in range(self.count):
            model = model.add(f"m{number}", "station", **self.station(rates[number], loads[number]))
        for line in lines:
            gap = 1 / rates[line[0]]
            interarrival = exponential(float(gap)) if self.kind == "work" or rng.random() < 0.6 else self.time(gap)
            types = {"types": {"A": 0.6, "B": 0.4}} if "changeovers" in self.features else {}
            model = model.add(f"in{line[0]}", "source", interarrival=interarrival, **types)
            model = model.connect(f"in{line[0]}", *(f"m{number}" for number in line), "out")
        rule = self.team_rule(float(loads.sum() / rates.sum()))
        for id, people in self.teams.items():
            model = model.add(id, "team", count=people, **({} if id == "fitters" else rule))
        return model

    def team_rule(self, mean_task):
        rule = {}
        if "walking" in self.features:
            rule["walking_time"] = float(self.rng.uniform(0.03, 0.12) * mean_task)
        if "rules" in self.features:
            rule["rule"] = str(self.rng.choice(["longest_queue", "downstream_first", "upstream_first"]))
        return rule

    def station(self, rate, load):
        """`load` is in people."""
        rng, features = self.rng, self.features
        servers = int(rng.integers(1, 4)) if "machines" in features and "changeovers" not in features else 1
        load = min(load, 0.75 * servers)
        station = {"servers": servers, "team": "crew", "service": self.time(load / rate)}
        if "skills" in features:
            station["team"] = [["crew", "floaters"], ["crew", "floaters"], ["floaters", "crew"], ["crew"]][
                rng.integers(4)
            ]
        if "loading" in features:
            loading = min(load, 0.3 * servers)
            machine = rng.uniform(0.15, 0.45) * servers
            station |= {"loading_time": self.time(loading / rate), "service": self.time(machine / rate)}
        work = station["service"]["mean"]
        if "repairs" in features:
            self.teams["fitters"] = 1
            uptime = work * rng.uniform(10, 40)
            station["failures"] = breakdowns(float(uptime), float(uptime * rng.uniform(0.03, 0.15)), "fitters")
        if "changeovers" in features:
            self.teams["fitters"] = 1
            station |= {"changeover": self.time(work * rng.uniform(0.1, 0.3)), "changeover_team": "fitters"}
        if self.kind in ("repairs", "changeovers") and rng.random() < 0.6:
            del station["team"]
        return station


SATURATED_KINDS = ("tending", "repair crew", "repaired lines")


def saturated_cell(seed, kind):
    """Machines with an unlimited supply, whose people would have a load of 0.5 to 1.4 if they were never waited for."""
    rng = np.random.default_rng([seed, 17])
    count = int(rng.integers(2, 9))
    people = int(rng.integers(1, min(count, 4)))
    share = min(rng.uniform(0.5, 1.4) * people / count, 0.7)
    spread = float(rng.choice([0.0, 0.4]))

    def time(mean):
        scv = float(rng.choice([0.02, 0.2, 0.5, 1.0, 2.0]))
        return {"dist": "gamma", "mean": float(mean * rng.uniform(1 - spread, 1 + spread)), "scv": scv}

    stations = []
    for _ in range(count):
        if kind == "tending":
            stations.append({"loading_time": time(60 * share), "service": time(60 * (1 - share))})
        else:
            failures = breakdowns(2000 * (1 - share / 2), 1, "crew") | {"time_to_repair": time(1000 * share)}
            stations.append({"team": None, "service": time(30), "failures": failures})
    walking = {"walking_time": float(rng.uniform(2, 6))} if rng.random() < 0.3 else {}
    if kind != "repaired lines":
        return cell([(None, station) for station in stations], people, **walking)
    model = sojourn.Model().add("crew", "team", count=people, **walking).add("in", "source", supply="unlimited")
    row = ["in"]
    for number, station in enumerate(stations):
        model = model.add(f"m{number}", "station", **station)
        if number:
            model = model.add(f"b{number}", "buffer", capacity=int(rng.integers(2, 30)))
            row.append(f"b{number}")
        row.append(f"m{number}")
    return model.add("out", "sink").connect(*row, "out")


def hall(teams=5, stations=40):
    """Lines of four stations. Each team of three has two lines, at a load of about 0.8, and a walking time."""
    rng = np.random.default_rng(5)
    model = sojourn.Model().add("out", "sink")
    for team in range(teams):
        model = model.add(f"team{team}", "team", count=3, walking_time=2)
    for line in range(stations // 4):
        ids = [f"m{line}_{position}" for position in range(4)]
        for id in ids:
            service = {"dist": "gamma", "mean": float(rng.uniform(22, 34)), "scv": float(rng.choice([0.2, 0.5, 1.5]))}
            model = model.add(id, "station", service=service, team=f"team{line % teams}")
        model = model.add(f"in{line}", "source", interarrival=exponential(100)).connect(f"in{line}", *ids, "out")
    return model
