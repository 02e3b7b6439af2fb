"""Reference models with independently computed answers."""

import json
from functools import cache
from pathlib import Path

import sojourn

FOLDER = Path(__file__).parent.parent / "cases"


def groups():
    return [group for suite in sorted(FOLDER.glob("*.json")) for group in json.loads(suite.read_text())]


@cache
def _solved(name, method, precision):
    return sojourn.solve(
        sojourn.load(FOLDER / "models" / f"{name}.sojourn"), method, precision=precision, time_limit=120
    )


def errors(group):
    """Each row's difference from its reference, relative to that or, where it is small, to the row's floor."""
    return [
        abs(_solved(name, group["method"], group["mean_error"] / 2 or 0.005).figure(path) - value)
        / max(abs(value), floor)
        for name, path, value, floor in group["values"]
    ]
