"""A sweep of the warehouse on one core and on two, and the cards of the echelon paper's Table 9."""

import json
import os
import sys
import time

from measuring import ROOT, in_fresh_process, machine, row


def sweep(steps):
    import psutil

    import sojourn

    model, own, peak = sojourn.load(ROOT / "resources" / "examples" / "warehouse.sojourn"), psutil.Process(), 0

    def watch(done, total):
        nonlocal peak
        if done % 10 == 0:
            peak = max(peak, sum(process.memory_info().rss for process in (own, *own.children())))

    loads = {"parameter": "system.load", "min": 0.5, "max": 1.15, "steps": int(steps)}
    started = time.perf_counter()
    result = sojourn.study(
        model, {"kind": "sweep", "vary": [loads], "figures": ["goods_out.sojourn_time.p95"]}, progress=watch
    )
    print(json.dumps([time.perf_counter() - started, peak / 1e6, result.to_dict()["points"]]))


def cores():
    """Starting the other processes counts."""
    one, two, long = (
        in_fresh_process(__file__, steps, LOKY_MAX_CPU_COUNT=count)
        for steps, count in (("100", "1"), ("100", "2"), ("400", "2"))
    )
    if one[2] != two[2]:
        raise SystemExit("The results depend on the number of cores.")
    row("100 points on one core", f"{one[0]:.1f} s", f"{one[1]:.0f} MB")
    row("100 points on two", f"{two[0]:.1f} s, {one[0] / two[0]:.2f} times as fast", f"{two[1]:.0f} MB")
    row("400 points on two", f"{long[0]:.1f} s", f"{long[1]:.0f} MB")


def cards():
    from pull_layouts import TABLE_9, card_problem

    import sojourn

    row("At most 2 %", "Printed cards", "Their share", "Their cost", "Cards found", "Share", "Cost", "Seconds")
    for accepted, printed in TABLE_9.items():
        model, study = card_problem(accepted)
        found, cells = sojourn.study(model, study), []
        for own in (card_problem(accepted, printed)[0], found.best_model):
            result = sojourn.solve(own)
            cost = sum(weight * result.figure(path) for path, weight in study["minimize"]["weights"].items())
            cells.append(", ".join(str(own[f"loop{n}"].parameters["cards"]) for n in range(1, 6)))
            cells += [f"{100 * result.figure(study['subject_to'][0]['figure']):.2f} %", f"{cost:.2f}"]
        row(f"More than {accepted} waiting" if accepted else "No stock", *cells, f"{found.to_dict()['seconds']:.0f}")


if __name__ == "__main__":
    if sys.argv[1:]:
        sweep(sys.argv[1])
    else:
        print(machine())
        cores() if os.cpu_count() > 1 else print("Comparing cores needs two.")
        cards()
