"""A plain event simulation to check the decomposition against. It shares no code with the engine.

It reads only bare numbers as times, and draws from NumPy's generators.
"""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


def draw(rng, written, count):
    if not isinstance(written, Mapping):
        return np.full(count, written)
    mean, scv = written.get("mean"), written.get("scv")
    match written["dist"]:
        case "exponential":
            return rng.exponential(mean, count)
        case "gamma":
            return rng.gamma(1 / scv, mean * scv, count)
        case "uniform":
            return rng.uniform(written["min"], written["max"], count)
        case "triangular":
            return rng.triangular(written["min"], written["mode"], written["max"], count)
        case "lognormal":
            return rng.lognormal(math.log(mean) - math.log1p(scv) / 2, math.sqrt(math.log1p(scv)), count)
        case "geometric":
            return rng.geometric(1 / mean, count)
        case "table":
            return rng.choice(written["values"], count, p=np.array(written["weights"]) / sum(written["weights"]))
    raise ValueError(written)


def _endless(rng, written):
    while True:
        yield from draw(rng, written, 8192).tolist()


@dataclass
class Observed:
    arrivals: dict = field(default_factory=lambda: defaultdict(list))
    waits: dict = field(default_factory=lambda: defaultdict(list))
    sojourns: dict = field(default_factory=lambda: defaultdict(list))
    """By sink, and by (source, sink)."""

    def queue_lengths(self, station, samples=200_000):
        """The number waiting at random instants."""
        arrivals = np.array(self.arrivals[station])
        starts = np.sort(arrivals + self.waits[station])
        instants = np.random.default_rng(0).uniform(arrivals[arrivals.size // 20], arrivals[-1], samples)
        return np.searchsorted(arrivals, instants) - np.searchsorted(starts, instants)


def simulate(model, units, seed=0):
    """Runs until the sources have made `units`. What was made in the first twentieth is not observed."""
    rng, observed = np.random.default_rng(seed), Observed()
    kind = {element.id: element.type for element in model.elements}
    times, sizes, free, onward = {}, {}, {}, {}
    for element in model.elements:
        id, values = element.id, element.parameters
        times[id] = _endless(rng, values.get("interarrival", values.get("service", values.get("time", 0))))
        sizes[id] = _endless(rng, values.get("batch_size", 1))
        free[id] = [0.0] * values.get("servers", 1)
        if exits := [c for c in model.connections if c.source == id]:
            weights = [c.parameters.get("share", 1) for c in exits]
            onward[id] = _endless(rng, {"dist": "table", "values": [c.target for c in exits], "weights": weights})

    order, made = itertools.count(), 0
    events = [(next(times[id]), next(order), id, None) for id in kind if kind[id] == "source"]
    heapq.heapify(events)
    while made < units:
        now, _, id, unit = heapq.heappop(events)
        if unit is None:
            for _ in range(next(sizes[id])):
                made += 1
                heapq.heappush(events, (now, next(order), next(onward[id]), (id, now, made > units / 20)))
            heapq.heappush(events, (now + next(times[id]), next(order), id, None))
            continue
        while kind[id] in ("merge", "split", "buffer"):
            id = next(onward[id])
        source, born, counts = unit
        if kind[id] == "sink":
            if counts:
                observed.sojourns[id].append(now - born)
                observed.sojourns[source, id].append(now - born)
            continue
        start = max(now, free[id][0]) if kind[id] == "station" else now
        end = start + next(times[id])
        if kind[id] == "station":
            heapq.heapreplace(free[id], end)
            if counts:
                observed.arrivals[id].append(now)
                observed.waits[id].append(start - now)
        heapq.heappush(events, (end, next(order), next(onward[id]), unit))
    return observed
