"""Open networks with blocking, built for Sojourn and for the simulator Ciw from one description."""

from dataclasses import dataclass

import ciw
from layouts import exponential, gamma

from sojourn import Model


@dataclass(frozen=True)
class Stage:
    mean: float
    scv: float = 1
    servers: int = 1
    places: int | None = None
    leaving: float = 0
    """The share that leaves after it; the rest goes on to the next stage."""


def for_sojourn(gap, stages):
    """As in Ciw, arrivals from outside are lost when the first stage is full, and all others are blocked."""
    model, before, share = Model().add("in", "source", interarrival=exponential(gap)).add("out", "sink"), "in", {}
    for n, stage in enumerate(stages):
        model = model.add(f"b{n}", "buffer", capacity=stage.places, when_full="block" if n else "lose")
        model = model.add(f"m{n}", "station", service=gamma(stage.mean, stage.scv), servers=stage.servers)
        model, before, share = model.connect(before, f"b{n}", f"m{n}", **share), f"m{n}", {}
        if stage.leaving:
            model = model.add(f"s{n}", "split").connect(before, f"s{n}").connect(f"s{n}", "out", share=stage.leaving)
            before, share = f"s{n}", {"share": 1 - stage.leaving}
    return model.connect(before, "out")


def for_ciw(gap, stages):
    count = len(stages)
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1 / gap)] + [None] * (count - 1),
        service_distributions=[
            ciw.dists.Exponential(1 / s.mean) if s.scv == 1 else ciw.dists.Gamma(1 / s.scv, s.mean * s.scv)
            for s in stages
        ],
        number_of_servers=[stage.servers for stage in stages],
        queue_capacities=[float("inf") if stage.places is None else stage.places for stage in stages],
        routing=[[(1.0 - stage.leaving) * (j == i + 1) for j in range(count)] for i, stage in enumerate(stages)],
    )
