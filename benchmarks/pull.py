"""Large pull systems, each in a fresh process, and the decomposition of random kanban lines against the simulator."""

import json
import statistics
import sys

from measuring import in_fresh_process, machine, peak_megabytes, row

SYSTEMS = {
    "echelon": "10 echelon stages, 150 cards, saturated",
    "demand": "The same with a demand of 85 % of its capacity",
    "general": "The same with gamma times of scv 0.5",
    "spares": "50 local warehouses, 550 parts",
}


def solve_one(name):
    import numpy as np
    from layouts import exponential
    from pull_layouts import kanban_line, spare_parts

    import sojourn

    time = {"dist": "gamma", "mean": 1, "scv": 0.5} if name == "general" else exponential(1)
    demand = None if name == "echelon" else exponential(1.26)
    model = kanban_line([time] * 10, range(150, 0, -15), echelon=True, demand=demand)
    model = spare_parts(np.linspace(0.1, 1.5, 50), (400, *[3] * 50)) if name == "spares" else model
    result = sojourn.solve(model, "decomposition")
    assert not result.problems
    print(json.dumps([result.seconds, peak_megabytes()]))


def errors():
    from layouts import exponential
    from pull_layouts import kanban_line, random_kanban

    import sojourn

    paths = ("system.throughput", "out.sojourn_time.p95", "out.stockout_probability", "out.backorders.mean")
    row("Random kanban lines", "Method", "Capacity", "95 % time", "Stockout", "Backorders")
    for title, general in (("Exponential times", False), ("General times, several servers", True)):
        found = {(method, path): [] for method in ("decomposition", "auto") for path in paths}
        for seed in range(1000, 1012):
            times, cards = random_kanban(seed, echelon=seed % 2, general=general)
            model = kanban_line(times, cards, echelon=seed % 2)
            for own, floors in ((paths[:2], (0, 0)), (paths[2:], (0.05, 0.25))):
                simulated = sojourn.solve(model, "simulation", time_limit=2)
                for method in ("decomposition", "auto"):
                    result = sojourn.solve(model, method)
                    for path, floor in zip(own, floors, strict=True):
                        expected = simulated.figure(path)
                        found[method, path].append(100 * abs(result.figure(path) - expected) / max(expected, floor))
                demand = exponential(1 / (0.8 * simulated.figure("system.throughput")))
                model = kanban_line(times, cards, echelon=seed % 2, demand=demand)
        for method in ("decomposition", "auto"):
            row(
                title,
                method,
                *(f"{statistics.fmean(found[method, p]):.1f} ({max(found[method, p]):.0f})" for p in paths),
            )


def main():
    print(machine())
    for name, title in SYSTEMS.items():
        seconds, megabytes = zip(*(in_fresh_process(__file__, name) for _ in range(3)), strict=True)
        row(title, f"{statistics.median(seconds):.2f} s", f"{max(megabytes):.0f} MB")
    errors()


if __name__ == "__main__":
    solve_one(sys.argv[1]) if sys.argv[1:] else main()
