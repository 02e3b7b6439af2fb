"""The results as a table for people, for the command line."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from sojourn.components import Measure, kind_at, kind_of, library
from sojourn.engine.model.drawing import Model
from sojourn.engine.model.units import format_share
from sojourn.engine.results import CAPACITY, CAPACITY_USED, STATISTICS, SYSTEM, Figure, Path, Solution, statistic

_ONLY_IF_ANY = (
    "cost",
    "blocked",
    "down",
    "loss_probability",
    "full_probability",
    "costs",
    "delays",
    "order_rate",
    "walking_share",
    "charging_share",
)
_ONLY_IF_KNOWN = (
    "length_needed",
    "overflow_probability",
    "queue_reach",
    "back_room",
    "best_base_stock",
    "outstanding_orders",
    "backlog_probability",
)
_HEADER = ("Element", "Figure", "Value or mean", "50 %", "90 %", "95 %", "99 %")
_TEXT_COLUMNS = 2
"""The first ones, which are aligned to the left."""
_WHOLE_FLOW = 1 - 1e-3
"""A source or type with more than this share of a throughput is taken to be all of it."""


def text_report(model: Model, solution: Solution) -> str:
    lines = _aligned([_HEADER, *_figure_rows(model, solution)])
    lines.insert(1, "-" * len(lines[0]))
    lines.append("")
    if solution.bottleneck:
        lines.append(f"Bottleneck: {model[solution.bottleneck].name}")
    if sentence := capacity_limit(model, solution):
        lines.append(sentence)
    for id, sentences in findings(model, solution).items():
        lines += [f"{model[id].name}: {sentence}" for sentence in sentences]
    legend = ""
    if solution.margins:
        legend = " ± is the margin at 95 % confidence."
        if solution.approximate:
            legend += " ~ marks an approximation."
    elif solution.approximate:
        legend = " ~ marks an approximation; the rest is exact."
    lines.append(f"{how_solved(solution)}.{legend}")
    if solution.rests_on_approximation or solution.confirmation.units:
        lines.append(how_checked(solution))
    return "\n".join(lines)


def _figure_rows(model: Model, solution: Solution) -> Iterator[Sequence[str]]:
    """In the order of the elements. Only an element's first row has its name."""
    rank = {element.id: number for number, element in enumerate(model.elements)}
    rank[SYSTEM] = len(model.elements)
    paths = [path for path in solution.figures if not repeats(solution, path)]
    paths.sort(key=lambda path: rank[path[0]])
    for id, paths_of_element in itertools.groupby(paths, key=lambda path: path[0]):
        name = "Whole system" if id == SYSTEM else model[id].name
        for path in paths_of_element:
            yield name, title_of(model, path), *_values(path, solution, model.time_unit)
            name = ""


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A row may have fewer cells than the header."""
    widths = [max(map(len, column)) for column in itertools.zip_longest(*rows, fillvalue="")]
    lines = []
    for row in rows:
        cells = [
            cell.ljust(widths[column]) if column < _TEXT_COLUMNS else cell.rjust(widths[column])
            for column, cell in enumerate(row)
        ]
        lines.append("  ".join(cells).rstrip())
    return lines


def findings(model: Model, solution: Solution) -> dict[str, tuple[str, ...]]:
    """What elements have to say of their figures, by id."""
    figures_by_id: dict[str, dict[Path, Figure]] = {
        element.id: {} for element in model.elements if element.type in library()
    }
    for path, figure in solution.figures.items():
        if path[0] in figures_by_id:
            figures_by_id[path[0]][path[1:]] = figure
    sentences_by_id = {id: library()[model[id].type].findings(figures) for id, figures in figures_by_id.items()}
    return {id: sentences for id, sentences in sentences_by_id.items() if sentences}


def capacity_limit(model: Model, solution: Solution, name: str = "") -> str:
    """A sentence on what limits the capacity, or empty if that is not known. `name` replaces the element's."""
    limit = solution.limit
    if limit is None:
        return ""
    name = name or model[limit.element].name
    if limit.by_work_alone is None:
        return f"{name} limits the capacity by its own work."
    possible = Measure.RATE.format(limit.by_work_alone, model.time_unit)
    if limit.cause == "cards":
        return f"{name} limits the capacity, as it is short of cards or room; with enough it would be {possible}."
    return f"{name} limits the capacity through back-up; with unlimited room it would be {possible}."


def title_of(model: Model, path: Path) -> str:
    title = kind_at(model, path).title
    if len(path) < 4:
        return title
    breakdown, key = path[1:3]
    if breakdown == "sources":
        return f"{title} from {model[key].name}" if key in model else f"{title} "
    if breakdown == "types":
        return f"{title} {kind_of(path).type_word} {key}"
    return f"{title} at input {key}"


def margin_text(margin: float, measure: Measure, unit: str) -> str:
    """To put after a value."""
    two_digits = float(f"{margin:.2g}")
    return f" ± {measure.format(two_digits, unit)}"


def how_solved(solution: Solution) -> str:
    time = f"{solution.seconds:.1f} s" if solution.seconds >= 1 else f"{max(1000 * solution.seconds, 1):.0f} ms"
    if solution.units is not None:
        return f"Simulated with {solution.units:,} units in {time}"
    if solution.states is not None:
        return f"Solved as a Markov chain of {solution.states:,} states in {time}"
    return f"Solved by decomposition in {time}" if solution.method == "decomposition" else "Not solved"


def agreement(solution: Solution) -> str:
    """The largest difference that the check found, rounded up to a tenth of a percent."""
    return format_share(max(math.ceil(1000 * solution.confirmation.deviation), 1) / 1000)


def how_checked(solution: Solution) -> str:
    """A sentence on how far the figures can be trusted. Empty if there are none."""
    confirmation = solution.confirmation
    simulation = f"A simulation of {confirmation.units:,} units" if confirmation.units else "A simulation"
    if confirmation.verdict == "agrees":
        within = agreement(solution)
        return f"{simulation} confirms the approximation: the figures to decide on differ by at most {within}."
    if confirmation.verdict == "corrected":
        return f"{simulation} found the approximation to be off, so all figures are those of the simulation."
    if confirmation.verdict == "disagrees":
        return f"{simulation} found the approximation to be off. The figures are still those of the approximation."
    if confirmation.verdict == "undecided":
        return f"{simulation} could neither confirm nor correct the approximation in the time allowed."
    if solution.units is not None:
        return "All figures are simulated, so they need no further check."
    if solution.rests_on_approximation:
        return "The approximate figures have not been checked by simulation."
    has_figures = any(figure is not None for figure in solution.figures.values())
    return "The figures to decide on are exact, so they need no check." if has_figures else ""


def is_absent(solution: Solution, path: Path) -> bool:
    """Whether a figure is missing only because the element has no such thing."""
    if path in (CAPACITY, CAPACITY_USED):
        return solution.figures[path] is None
    backorders = solution.distribution(path[0], "backorders")
    if path[1] in ("backorders", "waiting_time") and backorders and not backorders.high:
        return solution.figures.get((path[0], "backlog_probability")) is None
    return path[1] in _ONLY_IF_KNOWN and solution.figures[path] is None


def repeats(solution: Solution, path: Path) -> bool:
    """Whether a figure tells a reader nothing beside the others."""
    if path[1] in ("sources", "types"):
        return _only_source(path, solution)
    if path[1] == "load":
        return solution.figures[path] == solution.figures.get((path[0], "utilization"))
    if path[1] == "places_needed" and solution.figures.get((path[0], "full_probability")) is not None:
        return True
    return is_absent(solution, path) or path[1] == "working" or (path[1] in _ONLY_IF_ANY and not solution.figures[path])


def _only_source(path: Path, solution: Solution) -> bool:
    keys = {other[2] for other in solution.figures if other[:2] == path[:2]}
    flow = solution.number(*path[:3], "throughput")
    total = solution.number(path[0], "throughput")
    return len(keys) == 1 and flow is not None and total is not None and flow > total * _WHOLE_FLOW


def _values(path: Path, solution: Solution, unit: str) -> list[str]:
    figure = solution.figures[path]
    if figure is None:
        return ["-"]
    if isinstance(figure, int | float):
        numbers: list[float | None] = [figure]
        margin = solution.margins.get(path)
    else:
        numbers = [statistic(figure, name) for name in STATISTICS if name != "std"]
        margin = solution.margins.get((*path, "mean"))
    measure = kind_of(path).measure
    mark = "~" if path in solution.approximate else ""
    cells = ["-" if number is None else mark + measure.format(number, unit) for number in numbers]
    if margin is not None:
        cells[0] += margin_text(margin, measure, unit)
    return cells
