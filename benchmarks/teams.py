"""Stations that share people: the decomposition's errors on fresh random cells, and its time and memory.

    python benchmarks/teams.py [errors [FIRST_SEED COUNT] | speed]

The long simulations are kept as those of `check.py` are.
"""

import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

from check import is_flagged, long_simulation
from measuring import in_fresh_process, machine, peak_megabytes, row

FIRST_SEED = 8000
"""The method was developed on seeds below 1000."""
MOST_EVENTS = 8_000_000
SHARE_FLOOR = 0.05
"""The error of a station's time without a person, or down, is relative to at least this."""


def errors_of(model, file):
    """In percent: of throughput, mean and 95 % time, and of the stations' time lost. Then whether it warns.

    `None` if either method finds the cell overloaded, or the decomposition declines it.
    """
    import sojourn

    answer = sojourn.solve(model, "decomposition").to_dict()
    ours = answer["figures"]
    if not ours["out"]["sojourn_time"]:
        return None
    sojourn.save(model, file)
    truth = long_simulation(model, file, MOST_EVENTS)["figures"]
    if not truth["out"]["sojourn_time"]:
        return [100.0] * 4, is_flagged(answer)
    pairs = [(ours["system"]["throughput"], truth["system"]["throughput"])]
    pairs += [(ours["out"]["sojourn_time"][key], truth["out"]["sojourn_time"][key]) for key in ("mean", "p95")]
    lost = []
    for id in (element.id for element in model.elements if element.type == "station"):
        share, true = (figures[id].get("without_person", 0) + figures[id]["down"] for figures in (ours, truth))
        lost.append(100 * abs(share - true) / max(true, SHARE_FLOOR))
    return [*(100 * abs(value / true - 1) for value, true in pairs), statistics.fmean(lost)], is_flagged(answer)


def errors(first=FIRST_SEED, count=10):
    from team_layouts import KINDS, SATURATED_KINDS, random_cell, saturated_cell

    row("Kind", "Models", "Warn", "Throughput", "Mean time", "95 % time", "Time lost", "Over 10 %, no warning")
    with tempfile.TemporaryDirectory() as folder:
        for number, kind in enumerate((*KINDS, *SATURATED_KINDS)):
            make = random_cell if kind in KINDS else saturated_cell
            seeds = range(first + number * count, first + (number + 1) * count)
            found = [one for seed in seeds if (one := errors_of(make(seed, kind), Path(folder) / "cell.sojourn"))]
            columns = zip(*(figures for figures, _ in found), strict=True)
            summaries = [f"{statistics.fmean(column):.1f} ({max(column):.0f})" for column in columns]
            silent = sum(max(figures[:3]) > 10 and not warns for figures, warns in found)
            row(kind, len(found), sum(warns for _, warns in found), *summaries, silent)


def solve_hall():
    from team_layouts import cell, hall

    import sojourn

    # The first solve of a process loads SciPy.
    sojourn.solve(cell([(10, {"service": 3}, {"service": {"dist": "gamma", "mean": 3, "scv": 0.4}})], 1))
    model, started = hall(), time.perf_counter()
    result = sojourn.solve(model)
    print(json.dumps([time.perf_counter() - started, peak_megabytes(), result.method]))


def speed():
    runs = [in_fresh_process(__file__, "hall") for _ in range(5)]
    row("Model", "Median seconds", "MB", "Method")
    row("5 teams on 40 stations", statistics.median(run[0] for run in runs), round(runs[0][1]), runs[0][2])


if __name__ == "__main__":
    if sys.argv[1:] == ["hall"]:
        solve_hall()
    else:
        print(machine())
        if sys.argv[1:2] != ["errors"]:
            speed()
        if sys.argv[1:2] != ["speed"]:
            errors(*map(int, sys.argv[2:]))
