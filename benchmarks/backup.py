"""Conveyor networks whose lanes block: the decomposition's errors on fresh random ones, and its time and memory.

    python benchmarks/backup.py [errors [COUNT] | speed]

The long simulations are kept as those of `check.py` are.
"""

import itertools
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

from check import is_flagged, long_simulation
from measuring import in_fresh_process, machine, peak_megabytes, row

FIRST_SEED = 8000
"""The method was developed on seeds below 7000."""
MOST_EVENTS = 20_000_000
BLOCKED_FLOOR = 0.05
"""Blocked shares count from 0.02 on, and their errors are relative to at least this."""
MOST_USED_SHARE = 0.95
"""Closer to its capacity, a layout's simulation does not settle. Its sources are then slowed."""


def open_network(seed, **kinds):
    from backup_layouts import conveyor_network, with_slower_sources

    import sojourn

    model = conveyor_network(seed, **kinds)
    used = sojourn.solve(model, "decomposition").figure("system.capacity_used")
    return with_slower_sources(model, used / 0.9) if used and used > MOST_USED_SHARE else model


def errors_of(model, file):
    """In percent: of throughput, mean and 95 % time, and of the stations' blocked shares. Then whether it warns."""
    import sojourn

    answer = sojourn.solve(model, "decomposition").to_dict()
    if any(problem["severity"] == "error" for problem in answer["problems"]):
        return None
    sojourn.save(model, file)
    ours, truth = answer["figures"], long_simulation(model, file, MOST_EVENTS)["figures"]
    if not truth["out"]["sojourn_time"]:
        return [100.0, 100.0, 100.0], [], is_flagged(answer)
    pairs = [(ours["system"]["throughput"], truth["system"]["throughput"])]
    pairs += [(ours["out"]["sojourn_time"][key], truth["out"]["sojourn_time"][key]) for key in ("mean", "p95")]
    stations = [element.id for element in model.elements if element.type == "station"]
    shares = [(ours[id]["blocked"], truth[id]["blocked"]) for id in stations if truth[id]["blocked"] > 0.02]
    blocked = [100 * abs(share - true) / max(true, BLOCKED_FLOOR) for share, true in shares]
    return [100 * abs(value / true - 1) for value, true in pairs], blocked, is_flagged(answer)


def summary(errors):
    return f"{statistics.fmean(errors):.1f} ({max(errors):.0f})" if errors else ""


def errors(count=30):
    from backup_layouts import saturated_network

    kinds = {
        "Stations, merges and diverts": open_network,
        "With crossings, batches, buffers, and rigid and vertical conveyors": lambda seed: open_network(
            seed, is_varied=True
        ),
        "Behind an unlimited supply": saturated_network,
    }
    row("Kind", "Solved", "Warn", "Throughput", "Mean time", "95 % time", "Blocked share", "Over 10 %, no warning")
    with tempfile.TemporaryDirectory() as folder:
        for title, make in kinds.items():
            seeds = range(FIRST_SEED, FIRST_SEED + count)
            results = [result for seed in seeds if (result := errors_of(make(seed), Path(folder) / "model.sojourn"))]
            headlines, blocked, flags = zip(*results, strict=True)
            columns = [summary(column) for column in zip(*headlines, strict=True)]
            silent = sum(max(some) > 10 and not warns for some, warns in zip(headlines, flags, strict=True))
            row(title, len(results), sum(flags), *columns, summary([one for some in blocked for one in some]), silent)


def timed(elements, seed):
    """After a small network has loaded the libraries."""
    from backup_layouts import network_of_size

    import sojourn

    sojourn.solve(network_of_size(12, 0), "decomposition")
    model = network_of_size(elements, seed)
    started = time.process_time()
    result = sojourn.solve(model, "decomposition")
    seconds = time.process_time() - started
    assert result.figure("out.sojourn_time.mean"), result.problems
    print(json.dumps([len(model.elements), seconds, peak_megabytes()]))


def seeds_of_size(elements):
    """The generator only comes close to a size, so these are the first five seeds that meet it within 1 %."""
    from backup_layouts import network_of_size

    seeds = itertools.count(FIRST_SEED)
    fitting = (seed for seed in seeds if abs(len(network_of_size(elements, seed).elements) / elements - 1) <= 0.01)
    return itertools.islice(fitting, 5)


def speed():
    row("Elements", "Median seconds of five networks", "Ratio", "Most MB")
    first = None
    for elements in (40, 400):
        runs = [in_fresh_process(__file__, "timed", str(elements), str(seed)) for seed in seeds_of_size(elements)]
        sizes, seconds, megabytes = zip(*runs, strict=True)
        first = first or statistics.median(seconds)
        median = statistics.median(seconds)
        row(f"{min(sizes)} to {max(sizes)}", median, median / first, round(max(megabytes)))


if __name__ == "__main__":
    verb, *numbers = sys.argv[1:] or [""]
    if verb == "timed":
        timed(*map(int, numbers))
        sys.exit()
    print(machine(), end="\n\n")
    if verb != "speed":
        errors(*map(int, numbers))
    if verb != "errors":
        speed()
