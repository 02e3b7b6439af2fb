"""Large pull systems, each in a fresh process, and the decomposition of random ones against the simulator.

The simulations are kept in `.benchmarks`, as those of `check` are.
"""

import hashlib
import json
import os
import statistics
import sys
from collections import Counter, defaultdict
from unittest import mock

from check import KEPT, REFERENCE_SEED
from measuring import in_fresh_process, machine, peak_megabytes, row

SYSTEMS = {
    "kanban": "10 kanban stages with 5 cards each and gamma times, with a demand of 90 % of their capacity",
    "echelon": "10 echelon stages, 150 cards, saturated",
    "demand": "The same with a demand of 85 % of its capacity",
    "general": "The same with gamma times of scv 0.5",
    "assembly": "4 CONWIP lines of 4 stations into an assembly, 10 cards each, with gamma times and a demand",
    "shops": "A warehouse and 20 shops, all with (r, Q)",
    "spares": "50 local warehouses, 550 parts",
}
FIRST_SEED = 3000
"""The methods were developed on seeds from 1000 to 2999."""
FRESH_SEED = 8000
"""The methods for assemblies and echelons were developed on seeds below 100."""
ASSEMBLIES = 30
ECHELONS = 90
EVENTS_FOR_ECHELONS = 8_000_000
LEAST_SHORTAGE = 0.02
"""In echelons, the errors of stockouts and backorders are relative to at least this."""
KINDS = ("Exponential machines", "Machines with one scv", "Any stations, any demand")
LINES = 60
LOOPS = 20
EVENTS_FOR_CAPACITY = 3_000_000
EVENTS_WITH_DEMAND = 20_000_000
RARE = 0.005
"""A simulation cannot pin down a rarer stockout, so such lines are left out of the service figures."""


def solve_one(name):
    import numpy as np
    from layouts import exponential
    from pull_layouts import conwip_assembly, kanban_line, spare_parts, warehouse_with_shops

    import sojourn

    time = {"dist": "gamma", "mean": 1, "scv": 0.5} if name in ("general", "kanban", "assembly") else exponential(1)
    demand = None if name == "echelon" else exponential(1.26)
    model = kanban_line([time] * 10, range(150, 0, -15), echelon=True, demand=demand)
    model = kanban_line([time] * 10, [5] * 10, demand=demand) if name == "kanban" else model
    model = spare_parts(np.linspace(0.1, 1.5, 50), (400, *[3] * 50)) if name == "spares" else model
    if name == "assembly":
        model = conwip_assembly([[time] * 4] * 4, [10] * 4, [time], exponential(1.6))
    if name == "shops":
        policy = {"policy": "reorder_quantity", "reorder_point": 5}
        shops = [{**policy, "demand": exponential(0.3 + n / 50), "order_quantity": 4 + n % 7} for n in range(20)]
        model = warehouse_with_shops({**policy, "reorder_point": 120, "order_quantity": 100, "lead_time": 3}, shops)
    result = sojourn.solve(model, "decomposition")
    assert not any(problem.severity == "error" for problem in result.problems)
    print(json.dumps([result.seconds, peak_megabytes()]))


def simulated_figures(model, events, paths):
    import sojourn

    kept = KEPT / f"pull-{hashlib.sha256(repr((model, events, paths)).encode()).hexdigest()[:20]}.json"
    if not kept.exists():
        with mock.patch.dict(os.environ, SOJOURN_EVENTS_PER_SECOND=str(events)):
            result = sojourn.solve(model, "simulation", seed=REFERENCE_SEED, precision=1e-4, time_limit=1)
        KEPT.mkdir(exist_ok=True)
        kept.write_text(json.dumps({path: result.figure(path) for path in paths}))
    return json.loads(kept.read_text())


def add_errors(errors, model, truths):
    import sojourn

    result = sojourn.solve(model, "decomposition")
    for path, truth in truths.items():
        if truth:
            # A false overload has no figure.
            errors[path].append(100 * abs((result.figure(path) or 0) / truth - 1))


def summary(sizes):
    return f"{statistics.fmean(sizes):.1f} ({max(sizes):.0f})"


def line_errors():
    """Saturated lines give the capacity and the time. The other figures are at a demand of 60 % to 90 % of that."""
    from pull_layouts import random_pull_line

    saturated_paths = ["system.throughput", "out.sojourn_time.p95"]
    service_paths = ["out.stockout_probability", "out.backorders.mean"]
    by_kind = {kind: defaultdict(list) for kind in KINDS}
    for seed in range(FIRST_SEED, FIRST_SEED + LINES):
        line, errors = random_pull_line(seed), by_kind[KINDS[seed % 3]]
        saturated = simulated_figures(line.model(), EVENTS_FOR_CAPACITY, saturated_paths)
        add_errors(errors, line.model(), saturated)
        model = line.model(saturated["system.throughput"])
        service = simulated_figures(model, EVENTS_WITH_DEMAND, service_paths[: 1 if line.shortage == "lost" else 2])
        if service["out.stockout_probability"] >= RARE:
            add_errors(errors, model, service)
    paths = saturated_paths + service_paths
    by_kind["All"] = {path: [size for errors in by_kind.values() for size in errors[path]] for path in paths}
    row("Random kanban lines", "Capacity", "95 % time", "Stockout", "Backorders", "Lines with a stockout figure")
    for kind, errors in by_kind.items():
        row(kind, *(summary(errors[path]) for path in paths), len(errors["out.stockout_probability"]))


def steady_loop_errors():
    from pull_layouts import random_steady_loop

    row("Loops with little variability", "Throughput", "Mean time", "95 % time")
    for title, time in (("CONWIP", "out.sojourn_time"), ("Rings with a delay", "k.cycle_time")):
        paths = ["m1.throughput", f"{time}.mean", f"{time}.p95"]
        errors = defaultdict(list)
        for seed in range(FIRST_SEED, FIRST_SEED + LOOPS):
            model = random_steady_loop(seed, as_ring=title != "CONWIP")
            add_errors(errors, model, simulated_figures(model, EVENTS_FOR_CAPACITY // 3, paths))
        row(title, *(summary(errors[path]) for path in paths))


def assembly_errors():
    """As for kanban lines."""
    from pull_layouts import conwip_assembly, random_assembly, random_demand

    saturated_paths = ["system.throughput", "out.sojourn_time.p95"]
    service_paths = ["out.stockout_probability", "out.backorders.mean"]
    errors = defaultdict(list)
    for seed in range(FRESH_SEED, FRESH_SEED + ASSEMBLIES):
        lines = random_assembly(seed)
        saturated = simulated_figures(conwip_assembly(*lines), EVENTS_FOR_CAPACITY, saturated_paths)
        add_errors(errors, conwip_assembly(*lines), saturated)
        model = conwip_assembly(*lines, **random_demand(seed, saturated["system.throughput"]))
        service = simulated_figures(model, EVENTS_WITH_DEMAND, service_paths)
        if service["out.stockout_probability"] >= RARE:
            add_errors(errors, model, service)
    shortages = len(errors["out.stockout_probability"])
    row("Lines into an assembly", *(summary(errors[path]) for path in saturated_paths + service_paths), shortages)


def echelon_errors():
    """Over all inventories of the models that the decomposition covers."""
    from pull_layouts import ECHELON_KINDS, random_echelons

    import sojourn

    floors = {"on_hand.mean": 0.1, "stockout_probability": LEAST_SHORTAGE, "backorders.mean": LEAST_SHORTAGE}
    errors = {group: defaultdict(list) for group in (*ECHELON_KINDS, "All without a warning", "All with a warning")}
    models = Counter()
    for seed in range(FRESH_SEED, FRESH_SEED + ECHELONS):
        model = random_echelons(seed)
        result = sojourn.solve(model, "decomposition")
        if any(problem.severity == "error" for problem in result.problems):
            models["Declined"] += 1
            continue
        is_warned = any(problem.code.startswith("uncertain_") for problem in result.problems)
        groups = [ECHELON_KINDS[seed % len(ECHELON_KINDS)], f"All {'with' if is_warned else 'without'} a warning"]
        models.update(groups)
        paths = [f"{element.id}.{name}" for element in model.elements if element.type == "inventory" for name in floors]
        for path, truth in simulated_figures(model, EVENTS_FOR_ECHELONS, paths).items():
            name = path.split(".", 1)[1]
            for group in groups:
                errors[group][name].append(100 * abs(result.figure(path) - truth) / max(truth, floors[name]))
    row("Random echelons", "Models", "On hand", "Stockout", "Backorders")
    for group, own in errors.items():
        row(group, models[group], *(summary(own[name]) for name in floors))
    row("Declined", models["Declined"])


def main():
    print(machine())
    for name, title in SYSTEMS.items():
        seconds, megabytes = zip(*(in_fresh_process(__file__, name) for _ in range(3)), strict=True)
        row(title, f"{statistics.median(seconds):.2f} s", f"{max(megabytes):.0f} MB")
    line_errors()
    assembly_errors()
    steady_loop_errors()
    echelon_errors()


if __name__ == "__main__":
    solve_one(sys.argv[1]) if sys.argv[1:] else main()
