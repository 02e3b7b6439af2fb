"""Fleets: the decomposition's errors on fresh random halls, and its time and memory.

    python benchmarks/fleets.py [errors [FIRST_SEED COUNT] | speed]

The long simulations are kept as those of `check.py` are.
"""

import json
import statistics
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

from check import is_flagged, long_simulation
from measuring import in_fresh_process, machine, peak_megabytes, row

FIRST_SEED = 8000
"""The method was developed on seeds below 100."""
MOST_EVENTS = 4_000_000
RULES = ("fifo", "nearest")
EMPTY_FLOOR = 0.1
"""The error of the empty share is relative to at least this."""
TRANSPORT_FLOOR = 0.2
"""That of a transport's wait is relative to at least this share of the fleet's."""


def errors_of(model, file):
    """In percent, as in the table's columns. Then whether it warns. `None` if both methods find it overloaded."""
    import sojourn

    answer = sojourn.solve(model, "decomposition").to_dict()
    sojourn.save(model, file)
    ours, truth = answer["figures"], long_simulation(model, file, MOST_EVENTS)["figures"]
    solved = [bool(figures["out"]["sojourn_time"]) for figures in (ours, truth)]
    if not all(solved):
        return ([100.0] * 6, is_flagged(answer)) if any(solved) else None

    def error(id, name, key=None, floor=0.0):
        value, true = (figures[id][name][key] if key else figures[id][name] for figures in (ours, truth))
        return 100 * abs(value - true) / max(true, floor)

    def at_transports(key):
        ids = [element.id for element in model.elements if element.type == "transport"]
        floor = TRANSPORT_FLOOR * truth["fleet"]["waiting_time"][key]
        found = [error(id, "waiting_time", key, floor) for id in ids]
        return statistics.fmean(found, [truth[id]["throughput"] for id in ids])

    shares = [error("fleet", "utilization"), error("fleet", "empty_share", floor=EMPTY_FLOOR)]
    times = [error("out", "sojourn_time", key) for key in ("mean", "p95")]
    return [*shares, *times, at_transports("mean"), at_transports("p95")], is_flagged(answer)


def errors(first=FIRST_SEED, count=15):
    from fleet_layouts import KINDS, random_fleet

    figures = ("Utilization", "Empty share", "Mean time", "95 % time", "Mean wait", "95 % wait")
    row("Dispatch", "Kind", "Models", "Warn", *figures, "Time over 10 %, no warning")
    with tempfile.TemporaryDirectory() as folder:
        for rule, kind in product(RULES, KINDS):
            models = (random_fleet(seed, rule, kind) for seed in range(first, first + count))
            found = [one for model in models if (one := errors_of(model, Path(folder) / "hall.sojourn"))]
            columns = zip(*(figures for figures, _ in found), strict=True)
            summaries = [f"{statistics.fmean(column):.1f} ({max(column):.0f})" for column in columns]
            silent = sum(max(figures[2:4]) > 10 and not warns for figures, warns in found)
            row(rule, kind, len(found), sum(warns for _, warns in found), *summaries, silent)


def timed(rule, kind, seed):
    from fleet_layouts import KINDS, random_fleet

    import sojourn

    # The first solve of a process loads SciPy.
    sojourn.solve(random_fleet(1, "nearest", vehicles=3, locations=4))
    model = random_fleet(int(seed), rule, KINDS[int(kind)], vehicles=30, locations=40, transports=200, load=0.9)
    started = time.process_time()
    result = sojourn.solve(model)
    seconds = time.process_time() - started
    assert result.method == "decomposition" and result.figure("out.sojourn_time.mean"), result.problems
    print(json.dumps([seconds, peak_megabytes()]))


def speed():
    from fleet_layouts import KINDS

    row("Dispatch", "30 vehicles and 200 transports with", "Median seconds of three halls", "Most MB")
    for rule, kind in product(RULES, range(3)):
        runs = [in_fresh_process(__file__, "timed", rule, str(kind), str(FIRST_SEED + n)) for n in range(3)]
        seconds, megabytes = zip(*runs, strict=True)
        row(rule, KINDS[kind], statistics.median(seconds), round(max(megabytes)))


if __name__ == "__main__":
    verb, *words = sys.argv[1:] or [""]
    if verb == "timed":
        timed(*words)
        sys.exit()
    print(machine(), end="\n\n")
    if verb != "errors":
        speed()
    if verb != "speed":
        errors(*map(int, words))
