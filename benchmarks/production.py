"""Time and memory of the production-line examples, and the errors of their approximate methods."""

import json
import sys

from measuring import in_fresh_process, machine, peak_megabytes, row

EXAMPLES = (
    *("three-machine-line", "dwell-limit", "changeovers", "sampling-inspection", "pallets-set-aside"),
    *("helping-stations", "stock-thresholds", "rationing", "who-causes-the-wait"),
)


def larger():
    from production_layouts import clocked_line, controlled_line

    three = controlled_line((1.2, 1.1, 1), (1, 1.5, 2), demand=0.7, cards=10)
    return {
        "Five clocked machines in a ring": clocked_line([(0.01, 0.1)] * 5, [5] * 5, 10),
        "30 clocked machines, 20 places each": clocked_line([(0.01, 0.1)] * 30, [20] * 29),
        "Best policy, three stations, lost sales": three.update("stock", lost_sale_cost=100),
        "The same with backorders": three.update("stock", shortage="backorder", backorder_cost=10),
    }


def solve(name):
    import sojourn
    from sojourn.resources import examples

    path = next((path for path in examples() if path.stem == name), None)
    result = sojourn.solve(sojourn.load(path) if path else larger()[name])
    if result.problems:
        raise SystemExit(f"{name}: {result.problems[0].message}")
    print(json.dumps([result.method, result.to_dict()["seconds"], peak_megabytes()]))


def errors():
    import numpy as np
    from production_layouts import random_changeovers, random_clocked, random_inspection

    import sojourn

    def times(name):
        return "system.throughput", f"{name}.mean", f"{name}.p95"

    def clocked(kind):
        return lambda seed: random_clocked(seed, kind).add("part", "dwell_limit", first="m2", last="m5")

    kinds = {
        "Clocked lines": (clocked("line"), times("out.sojourn_time")),
        "Their stretch from the second machine to the fifth": (clocked("line"), times("part.lead_time")),
        "Clocked assembly": (clocked("assembly"), times("out.sojourn_time")),
        "Clocked rings": (clocked("ring"), times("pallets.cycle_time")),
        "Wait at a station with changeovers": (random_changeovers, times("m1.waiting_time")),
        "Lines with changeovers and blocking": (lambda seed: random_changeovers(seed, True), times("out.sojourn_time")),
        "Wait at an inspection": (random_inspection, times("m1.waiting_time")),
    }
    row("Random models", "Throughput", "Mean time", "95 % time")
    for title, (draw, paths) in kinds.items():
        found = []
        for model in map(draw, range(100, 116)):
            own, simulated = sojourn.solve(model, "decomposition"), sojourn.solve(model, "simulation", time_limit=3)
            found.append([100 * abs(own.figure(path) / simulated.figure(path) - 1) for path in paths])
        row(title, *(f"{column.mean():.1f} ({column.max():.0f})" for column in np.transpose(found)))


if __name__ == "__main__":
    if sys.argv[1:]:
        solve(sys.argv[1])
    else:
        print(machine())
        for name in (*EXAMPLES, *larger()):
            method, seconds, megabytes = in_fresh_process(__file__, name)
            row(name, method, f"{seconds:.2f} s", f"{megabytes:.0f} MB")
        errors()
