"""The results as a table for people, for the command line."""

from __future__ import annotations

from sojourn.components import FIGURES
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.model import Model
from sojourn.engine.solution import SYSTEM, Path, Solution

_HEADER = ("Element", "Figure", "Value or mean", "50 %", "90 %", "95 %", "99 %")


def text_report(model: Model, solution: Solution) -> str:
    rows: list[tuple[str, ...]] = [_HEADER]
    rank = {id: number for number, id in enumerate([*(element.id for element in model.elements), SYSTEM])}
    previous = None
    for path in sorted(solution.figures, key=lambda path: rank[path[0]]):
        if repeats(solution, path):
            continue
        name = "Whole system" if path[0] == SYSTEM else model[path[0]].name
        title = FIGURES[path[-1]].title + (f" from {model[path[2]].name}" if path[1] == "sources" else "")
        rows.append((name if path[0] != previous else "", title, *_values(path, solution, model.time_unit)))
        previous = path[0]
    widths = [max(len(row[column]) for row in rows if column < len(row)) for column in range(len(_HEADER))]
    lines = [
        "  ".join(
            cell.ljust(width) if column < 2 else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=False))
        ).rstrip()
        for row in rows
    ]
    lines.insert(1, "-" * len(lines[0]))
    lines.append("")
    if solution.bottleneck:
        lines.append(f"Bottleneck: {model[solution.bottleneck].name}")
    legend = " ~ marks an approximation." if solution.approximate else ""
    lines.append(f"Solved by {solution.method} in {solution.seconds:.2g} s.{legend}")
    return "\n".join(lines)


def repeats(solution: Solution, path: Path) -> bool:
    """Whether a figure tells a reader nothing beside the others."""
    if path[1] == "sources":
        return _only_source(path, solution)
    if path[1] == "load":
        return solution.figures[path] == solution.figures.get((path[0], "utilization"))
    return path[1] == "cost" and not solution.figures[path]


def _only_source(path: Path, solution: Solution) -> bool:
    own, total = solution.number(*path[:3], "throughput"), solution.number(path[0], "throughput")
    return own is not None and total is not None and own > total * (1 - 1e-9)


def _values(path: Path, solution: Solution, unit: str) -> list[str]:
    figure = solution.figures[path]
    if figure is None:
        return ["-"]
    numbers = (
        [figure.mean, *map(figure.quantile, (0.5, 0.9, 0.95, 0.99))] if isinstance(figure, Distribution) else [figure]
    )
    mark = "~" if path in solution.approximate else ""
    return [mark + FIGURES[path[-1]].measure.format(number, unit) for number in numbers]
