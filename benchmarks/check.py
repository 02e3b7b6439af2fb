"""How far `sojourn solve` is from a long simulation on random models of the whole library, with and without its check.

    python benchmarks/check.py [alone | editor] [FIRST_SEED COUNT]

The long simulations are kept in `.benchmarks`, by the model's content. Delete that folder when the simulator changes.
"""

import contextlib
import hashlib
import io
import json
import os
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest import mock

from measuring import ROOT, in_fresh_process, machine, peak_megabytes, row

KEPT = ROOT / ".benchmarks"
MOST_EVENTS = 200_000_000
REFERENCE_SEED = 2
"""The check starts from the seed 1, so the two share no random numbers."""
DOUBTS = (
    "uncertain_",
    "simulation_imprecise",
    "quantile_imprecise",
    "correction_imprecise",
    "approximation_unconfirmed",
)
JOURNEYS = ("sojourn_time", "cycle_time", "lead_time")


def command(file):
    """In a process of its own, so that its time and memory are those that a user sees."""
    from sojourn._cli import main

    with contextlib.redirect_stdout(output := io.StringIO()):
        main(["solve", file, "--json"])
    print(json.dumps([json.loads(output.getvalue()), peak_megabytes()]))


def long_simulation(model, file, events=MOST_EVENTS):
    import sojourn

    kept = KEPT / f"{hashlib.sha256(file.read_bytes()).hexdigest()[:20]}.json"
    if not kept.exists():
        with mock.patch.dict(os.environ, SOJOURN_EVENTS_PER_SECOND=str(events)):
            result = sojourn.solve(model, "simulation", seed=REFERENCE_SEED, precision=0.005, time_limit=1)
        KEPT.mkdir(exist_ok=True)
        kept.write_text(json.dumps(result.to_dict()))
    return json.loads(kept.read_text())


def headlines(answer):
    """The system's throughput, and the mean and the 95 % quantile of each sink's, ring's or stretch's time."""
    found = {"throughput": answer["figures"].get("system", {}).get("throughput")}
    for id, figures in answer["figures"].items():
        for name in JOURNEYS:
            if name in figures:
                found |= {f"{id}.{name}.{key}": (figures[name] or {}).get(key) for key in ("mean", "p95")}
    return found


def worst_error(answer, reference):
    """The plain relative error and its figure. A figure that only one side has counts as 100 % off."""
    ours, errors = headlines(answer), [(0.0, "")]
    for name, truth in headlines(reference).items():
        value = ours.get(name)
        if value is not None and truth:
            errors.append((abs(value / truth - 1), name))
        elif (value is None) != (truth is None) or (value or 0) > 1e-9:
            errors.append((1.0, name))
    return max(errors)


def is_flagged(answer):
    """Whether a warning says that figures are uncertain."""
    return any(problem["code"].startswith(DOUBTS) for problem in answer["problems"])


def measure(seed, folder):
    from random_models import random_model

    import sojourn

    model, file = random_model(seed), Path(folder) / f"{seed}.sojourn"
    sojourn.save(model, file)
    reference = long_simulation(model, file)
    started = time.perf_counter()
    answer, megabytes = in_fresh_process(__file__, "command", str(file))
    seconds = time.perf_counter() - started
    plain = answer if answer["check"] == "not needed" else sojourn.solve(model).to_dict()
    error, figure = worst_error(answer, reference)
    unchecked = worst_error(plain, reference)[0]
    outcome = answer["check"] if answer["check"] != "not needed" else f"not needed, {answer['method']}"
    print(
        f"seed {seed}: {outcome}; {100 * error:.1f} % off in {figure}, unchecked {100 * unchecked:.1f} %; "
        f"{seconds:.1f} s, {megabytes:.0f} MB",
        file=sys.stderr,
    )
    return {
        "outcome": outcome,
        "checked": error,
        "unchecked": unchecked,
        "checked is flagged": is_flagged(answer),
        "unchecked is flagged": is_flagged(plain),
        "seconds": seconds,
        "megabytes": megabytes,
    }


def first_figures(first, count):
    """Seconds from an edit to the first figures in the editor, for the models that only the simulator covers."""
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from PySide6.QtCore import QEventLoop, QSettings
    from PySide6.QtWidgets import QApplication
    from random_models import random_model

    from sojourn.gui.window import Window

    QApplication([])
    with tempfile.TemporaryDirectory() as folder:
        window = Window(QSettings(f"{folder}/settings.ini", QSettings.Format.IniFormat))
        window.show()
        waiting, seconds = QEventLoop(), []
        window.solver.changed.connect(waiting.quit)
        for seed in range(first, first + count):
            model, started = random_model(seed), time.perf_counter()
            window.document.replace(model, None)
            while window.solver.is_stale:
                waiting.exec()
            if window.solver.analysed is None:
                seconds.append(time.perf_counter() - started)
        window.close()
    # The first has to wait for the simulator's process, which the editor starts with its window.
    return seconds[1:]


def main(first=7000, count=50):
    with tempfile.TemporaryDirectory() as folder:
        results = [measure(seed, folder) for seed in range(first, first + count)]
    print(f"{count} random models; {machine()}\n")
    row("Answer", "Median error", "Mean", "Largest", "Models over 5 %", "Over 10 %", "Of those, without a warning")
    for title, key in (("`--no-check`", "unchecked"), ("Default", "checked")):
        errors = [100 * result[key] for result in results]
        over = [sum(error > limit for error in errors) for limit in (5, 10)]
        silent = sum(result[key] > 0.1 and not result[f"{key} is flagged"] for result in results)
        row(title, statistics.median(errors), statistics.fmean(errors), max(errors), *over, silent)
    print()
    row("Check", "Models", "Largest error", "Median seconds", "Longest", "Most MB")
    for outcome, _ in [*Counter(result["outcome"] for result in results).most_common(), ("all", count)]:
        some = [result for result in results if outcome in (result["outcome"], "all")]
        seconds = [result["seconds"] for result in some]
        largest, memory = (max(result[key] for result in some) for key in ("checked", "megabytes"))
        row(outcome, len(some), 100 * largest, statistics.median(seconds), max(seconds), round(memory))
    print()
    alone()
    print()
    editor(first, count)


def alone(first=7000, count=200):
    """The decomposition by itself, on the models that it covers. No method was developed on these seeds."""
    from random_models import random_model

    import sojourn

    errors, flags = [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            model, file = random_model(seed), Path(folder) / f"{seed}.sojourn"
            answer = sojourn.solve(model, "decomposition").to_dict()
            if any(problem["code"].startswith("not_covered") for problem in answer["problems"]):
                continue
            sojourn.save(model, file)
            error, figure = worst_error(answer, long_simulation(model, file))
            errors.append(100 * error)
            flags.append(is_flagged(answer))
            print(f"seed {seed}: {100 * error:.1f} % off in {figure}{', warns' * flags[-1]}", file=sys.stderr)
    far_off = [is_warned for error, is_warned in zip(errors, flags, strict=True) if error > 10]
    row("Models", "Covered", "Mean error", "Median", "Largest", "Over 10 %", "Of those, with a warning", "Warn")
    summary = statistics.fmean(errors), statistics.median(errors), max(errors)
    row(count, len(errors), *summary, len(far_off), sum(far_off), sum(flags))


def editor(first=0, count=200):
    seconds = first_figures(first, count)
    row("First simulated figures in the editor", "Models", "Median seconds", "90 %", "Longest")
    row("", len(seconds), statistics.median(seconds), statistics.quantiles(seconds, n=10)[-1], max(seconds))


if __name__ == "__main__":
    if sys.argv[1:2] == ["command"]:
        command(sys.argv[2])
    elif sys.argv[1:2] == ["alone"]:
        alone(*map(int, sys.argv[2:]))
    elif sys.argv[1:2] == ["editor"]:
        editor(*map(int, sys.argv[2:]))
    else:
        main(*map(int, sys.argv[1:]))
