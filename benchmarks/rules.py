"""Orders of work, routing rules and patience: the decomposition's errors on fresh random layouts, and its time.

    python benchmarks/rules.py [FIRST_SEED COUNT]

The long simulations are kept as those of `check.py` are.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from check import is_flagged, long_simulation
from measuring import machine, row

FIRST_SEED = 8000
"""The methods were developed on seeds below 1000."""
MOST_EVENTS = 4_000_000
SHARE_FLOOR = 0.05
"""The error of the share that is not served is relative to at least this."""
NOT_SERVED = ("abandon_probability", "balk_probability", "loss_probability")


def time_errors(ours, truth, key):
    """Relative, at the sink "out": for each order type, or else for all units."""
    pairs = [(ours["out"]["types"][name], true) for name, true in truth["out"].get("types", {}).items()]
    pairs = pairs or [(ours["out"], truth["out"])]
    return [value["sojourn_time"][key] / true["sojourn_time"][key] - 1 for value, true in pairs]


def share_errors(ours, truth):
    """Of the share that is not served, or else of the utilization on each way."""
    if "lane" in truth:
        value, true = (sum(figures["lane"].get(name) or 0 for name in NOT_SERVED) for figures in (ours, truth))
        return [(value - true) / max(true, SHARE_FLOOR)]
    return [ours[id]["utilization"] - truth[id]["utilization"] for id in truth if id[0] == "m" and id[1:].isdigit()]


def errors_of(model, file):
    """In percent, the worst of the mean times, of the 95 % times and of the shares. Then its warning and its time.

    `None` if either method finds the layout overloaded.
    """
    import sojourn

    started = time.process_time()
    answer = sojourn.solve(model, "decomposition").to_dict()
    seconds = time.process_time() - started
    sojourn.save(model, file)
    ours, truth = answer["figures"], long_simulation(model, file, MOST_EVENTS)["figures"]
    if not ours["out"]["sojourn_time"] or not truth["out"]["sojourn_time"]:
        return None
    errors = (time_errors(ours, truth, "mean"), time_errors(ours, truth, "p95"), share_errors(ours, truth))
    return [100 * max(map(abs, some)) if some else None for some in errors], is_flagged(answer), seconds


def summary(column):
    return "" if None in column else f"{statistics.fmean(column):.1f} ({max(column):.0f})"


def main(first=FIRST_SEED, count=20):
    from rule_layouts import KINDS, random_layout

    print(machine())
    row("Rule", "Models", "Warn", "Mean time", "95 % time", "Shares", "Over 10 %, no warning", "Median seconds")
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            models = [random_layout(seed, kind) for seed in range(first, first + count)]
            found = [one for model in models if (one := errors_of(model, Path(folder) / "layout.sojourn"))]
            errors, warnings, seconds = zip(*found, strict=True)
            silent = sum(max(figures[:2]) > 10 and not warns for figures, warns, _ in found)
            summaries = map(summary, zip(*errors, strict=True))
            row(kind, len(found), sum(warnings), *summaries, silent, f"{statistics.median(seconds):.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
