"""Errors in percent: on the reference cases in tests/cases, and of the decomposition on seeded random layouts."""

import statistics
from functools import partial

from measuring import row

FIRST_SEED = 500
"""The method's few constants were chosen on seeds below this."""


def reference_cases():
    from cases import errors, groups

    row("Cases", "Method", "Reference", "Values", "Mean", "Largest")
    for group in groups():
        found = [100 * error for error in errors(group)]
        row(group["name"], group["method"], group["origin"], len(found), statistics.fmean(found), max(found))


def against_plain():
    """Each step adds one kind of dependence. Errors are in percent, with the largest in brackets."""
    from cases import FOLDER, groups
    from fit import all_errors, references

    import sojourn

    given = {}
    for group in [group for group in groups() if group["name"].startswith("layouts:")]:
        for name, *own in group["values"]:
            given.setdefault(name, {})[own[0]] = own
    sets = {
        "Reference layouts": [
            (sojourn.load(FOLDER / "models" / f"{n}.sojourn"), [*rows.values()]) for n, rows in given.items()
        ],
        "Random layouts": references(range(FIRST_SEED, FIRST_SEED + 60)),
    }
    apart = {"together": 0, "apart": 0}
    steps = {
        "Plain decomposition": apart | {"lag": 1e30, "power": 0, "power_down": 0},
        "With dispersion curves": apart | {"lag": 1e30},
        "And branches that meet again": apart,
        "And dependent waits (Sojourn)": {},
    }
    row("Layouts", "Method", "Mean wait", "Mean time", "95 % time")
    for title, cases in sets.items():
        for method, constants in steps.items():
            found = all_errors(cases, constants)
            sizes = [
                [100 * abs(e) for path, e, _ in found if path.endswith(end)]
                for end in ("ing_time.mean", "n_time.mean", "p95")
            ]
            row(title, method, *(f"{statistics.fmean(own):.1f} ({max(own):.0f})" for own in sizes))
    for warns in (True, False):
        sizes = [100 * abs(e) for path, e, warned in found if "waiting" in path and warned == warns]
        print(
            f"{len(sizes)} stations that {'warn' if warns else 'do not'}: {statistics.fmean(sizes):.1f} "
            f"({max(sizes):.0f})"
        )


def random_layouts():
    from blocking_layouts import SHAPES, random_line, random_network, random_ring

    import sojourn

    kinds = {
        "Lines": (40, random_line),
        "Lines with several servers": (12, partial(random_line, several=0.4)),
        "Lines of constant times with breakdowns": (12, partial(random_line, unreliable=1)),
        "Rings": (20, random_ring),
        "Rings with limited buffers": (20, partial(random_ring, limited=True)),
        "Rings with limited buffers and breakdowns": (12, partial(random_ring, limited=True, unreliable=0.7)),
        **{f"Blocking: {shape}": (10, partial(random_network, shape=shape)) for shape in SHAPES},
    }
    row("Layouts", "Models", "Throughput", "Mean time", "95 % time", "Median seconds")
    for name, (count, make) in kinds.items():
        errors, seconds = ([], [], []), []
        for model in map(make, range(FIRST_SEED, FIRST_SEED + count)):
            ours, simulated = sojourn.solve(model, "decomposition"), sojourn.solve(model, "simulation", time_limit=2)
            names = {"sink": "sojourn_time", "carriers": "cycle_time"}
            times = [f"{element.id}.{names[element.type]}" for element in model.elements if element.type in names]
            for own, paths in zip(
                errors, (["system.throughput"], *([f"{t}.{s}" for t in times] for s in ("mean", "p95"))), strict=True
            ):
                own.extend(100 * abs(ours.figure(path) / simulated.figure(path) - 1) for path in paths)
            seconds.append(ours.seconds)
        row(
            name,
            count,
            *(f"{statistics.fmean(own):.1f} ({max(own):.0f})" for own in errors),
            f"{statistics.median(seconds):.2f}",
        )


if __name__ == "__main__":
    reference_cases()
    against_plain()
    random_layouts()
