"""What a report says, as a list of blocks. All texts are plain."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sojourn._output.tables_and_charts import MARKS, Cell, Chart, DataTable, amount, cumulative_chart
from sojourn._output.text import capacity_limit, findings, how_checked, how_solved, title_of
from sojourn._studies.charts import charts_of
from sojourn._studies.running import Findings
from sojourn._studies.showing import summary, table_of
from sojourn._version import VERSION
from sojourn.components import Measure, is_customer_wait, kind_at, kind_of, library
from sojourn.engine.model.drawing import Element, Model, notes_of
from sojourn.engine.results import CAPACITY, CAPACITY_USED, SYSTEM, Path, Solution, path_of
from sojourn.gui.editing.locations import FleetMap, fleets_of
from sojourn.gui.editing.references import shared_role
from sojourn.gui.editing.sharing import uses_of
from sojourn.gui.editing.view import View, is_collapsed
from sojourn.gui.panels.results_table import COLUMNS
from sojourn.gui.report.settings_table import distances_table, settings_table
from sojourn.gui.solving.back_up import cause_sentence, worst_blocked
from sojourn.gui.solving.figures import value_at
from sojourn.gui.solving.live import Answer

_TIMES = ("sojourn_time", "cycle_time", "lead_time")
_METHODS = {
    "decomposition": "The model was solved by decomposition: each element, or each group that is closely coupled, "
    "turns the stream of units that reaches it into whole distributions and a new stream. No random numbers are drawn. "
    "Unless a simulation has confirmed them, approximate figures can be far off.",
    "exact": "The model was solved as one Markov chain of all its states.",
    "simulation": "The model was simulated in independent replications, each after a warm-up.",
}
_LIMITS = (
    "All figures describe the long run of a steady system, without shifts, peaks or start-up. Times are taken to be "
    "independent of one another."
)
_MOST_COLUMNS = 7
_MOST_CHARTS = 6
_LEAST_DRAWN = 4
"""A collapsed area with fewer elements gets no diagram to itself."""


@dataclass(frozen=True)
class Text:
    text: str
    role: str = "p"
    """Or "h1", "h2", "h3", "muted" or "warning"."""


@dataclass(frozen=True)
class DiagramBlock:
    inside: str | None = None
    """The id of the area that it shows, or `None` for the whole model."""


Block = Text | DataTable | Chart | DiagramBlock


def blocks_of(model: Model, solution: Solution, studies: Sequence[Findings]) -> Iterator[Block]:
    yield Text(model.title or "Layout analysis", "h1")
    yield Text(f"{datetime.date.today().isoformat()} · Sojourn {VERSION} · {how_solved(solution)}", "muted")
    yield from _summary_section(model, solution)
    yield from _warnings_section(solution, studies)
    yield from _results_section(model, solution)
    for study in studies:
        if study.plan:
            yield from _study_section(study)
    for element in model.elements:
        if is_collapsed(element) and len(View(model, element.id).drawn) >= _LEAST_DRAWN:
            yield Text(f"Area: {element.name}", "h2")
            yield DiagramBlock(element.id)
    yield from _assumptions_section(model)
    yield from _methods_section(solution, studies)


def _summary_section(model: Model, solution: Solution) -> Iterator[Block]:
    yield Text("Summary", "h2")
    yield from map(Text, _headlines(model, solution))
    bases = {solution.basis(path) for path in solution.figures}
    for basis, mark in MARKS.items():
        if mark and basis in bases:
            yield Text(f"{mark}marks figures that are {basis}; those without a mark are exact.", "muted")
    if confirmation := how_checked(solution):
        is_doubtful = solution.rests_on_approximation and solution.confirmation.verdict != "agrees"
        yield Text(confirmation, "warning" if is_doubtful else "p")
    yield DiagramBlock()


def _warnings_section(solution: Solution, studies: Sequence[Findings]) -> Iterator[Block]:
    yield Text("Warnings", "h2")
    problems = [*solution.problems, *(problem for study in studies for problem in study.problems)]
    for problem in problems:
        yield Text(f"{problem.severity.capitalize()}: {problem.message}", "warning")
    if not problems:
        yield Text("None.")


def _study_section(study: Findings) -> Iterator[Block]:
    yield Text(f"Study: {study.title}", "h2")
    yield from map(Text, summary(study))
    yield from charts_of(study)
    if table := table_of(study):
        yield table


def _methods_section(solution: Solution, studies: Sequence[Findings]) -> Iterator[Block]:
    yield Text("Methods", "h2")
    if solution.method in _METHODS:
        yield Text(_METHODS[solution.method])
    used = dict.fromkeys(point.method for study in studies for point in study.points)
    others = [method for method in used if method != solution.method]
    if others:
        yield Text(f"The studies also used: {', '.join(others)}.")
    yield Text(_LIMITS)


def _cell(model: Model, solution: Solution, path: Path, quantile: float | None = None) -> Cell:
    value = value_at(solution, path, quantile)
    return Cell("") if value is None else amount(value, kind_of(path).measure, model.time_unit, solution.basis(path))


def _headlines(model: Model, solution: Solution) -> Iterator[str]:
    def text(*path: str) -> str:
        return _cell(model, solution, path).text

    throughput = text(SYSTEM, "throughput")
    wip = text(SYSTEM, "wip")
    if throughput and wip:
        cost = f", at a cost of {text(SYSTEM, 'cost')}" if solution.number(SYSTEM, "cost") else ""
        yield f"The system delivers {throughput} and holds {wip} units on average{cost}."
    if id := solution.bottleneck:
        yield f"The bottleneck is {model[id].name}, with a load of {text(id, 'load')}."
    yield from _limit_headlines(model, solution)
    sentences_by_id = findings(model, solution)
    for element in model.elements:
        for describe in (_time_headline, _team_headline, _fleet_headline, _giving_up_headline):
            if headline := describe(model, solution, element):
                yield headline
        for sentence in sentences_by_id.get(element.id, ()):
            yield f"{element.name}: {sentence}"
        if stockouts := text(element.id, "stockout_probability"):
            yield f"{element.name}: {stockouts} of the demand finds no stock."


def _limit_headlines(model: Model, solution: Solution) -> Iterator[str]:
    capacity, used = (_cell(model, solution, path).text for path in (CAPACITY, CAPACITY_USED))
    if used:
        yield f"With today's mix it can carry {capacity}, and is asked for {used} of that."
    if solution.limit:
        yield capacity_limit(model, solution)
    if id := worst_blocked(solution):
        yield f"{model[id].name}: {cause_sentence(Answer(model, solution), id)}"


def _time_headline(model: Model, solution: Solution, element: Element) -> str:
    """Empty for an element without a sojourn time."""
    path = (element.id, "sojourn_time")
    quantile = _cell(model, solution, path, 0.95).text
    if not quantile:
        return ""
    mean = _cell(model, solution, path).text
    if is_customer_wait(model, path):
        headline = f"{element.name}: 95 % of the customers wait at most {quantile}; the mean is {mean}."
    else:
        headline = f"{element.name}: 95 % of the units arrive within {quantile}; the mean is {mean}."
    if service_level := _cell(model, solution, (element.id, "service_level")).text:
        headline += f" {service_level} keep their promised time."
    return headline


def _team_headline(model: Model, solution: Solution, element: Element) -> str:
    busy = _cell(model, solution, (element.id, "utilization")).text
    if shared_role(element.type) != "team" or not busy:
        return ""
    headline = f"{element.name}: the people are busy {busy} of the time."
    users = [use.user for use in uses_of(model) if use.shared == element.id]
    absences = {id: share for id in users if (share := solution.number(id, "without_person"))}
    if absences:
        worst = max(absences, key=absences.__getitem__)
        absent = _cell(model, solution, (worst, "without_person")).text
        headline += f" {model[worst].name} is longest without a person, {absent} of the time."
    return headline


def _fleet_headline(model: Model, solution: Solution, element: Element) -> str:
    busy, empty = (_cell(model, solution, (element.id, name)).text for name in ("utilization", "empty_share"))
    if not empty:
        return ""
    headline = f"{element.name}: the vehicles are busy {busy} of the time, and drive empty {empty} of it."
    if wait := _cell(model, solution, (element.id, "waiting_time"), 0.95).text:
        headline += f" 95 % of the units wait at most {wait} for one."
    return headline


def _giving_up_headline(model: Model, solution: Solution, element: Element) -> str:
    wordings = {"abandon_probability": "{} of the units give up waiting", "balk_probability": "{} of the units balk"}
    shares = {name: _cell(model, solution, (element.id, name)).text for name in wordings}
    clauses = [wordings[name].format(share) for name, share in shares.items() if share]
    return f"{element.name}: {', and '.join(clauses)}." if clauses else ""


def _results_section(model: Model, solution: Solution) -> Iterator[Block]:
    yield Text("Results", "h2")
    times = {}
    for path in solution.figures:
        distribution = solution.distribution(*path) if path[-1] in _TIMES else None
        if distribution and path[1] != "sources":
            times[path] = distribution
    if times:
        yield _times_table(model, solution, list(times))
    ids = list(dict.fromkeys(path[0] for path in times))
    for id in ids[:_MOST_CHARTS]:
        paths = [path for path in times if path[0] == id]
        curves = [(path[2] if len(path) > 2 else "All", times[path]) for path in paths]
        title = f"{kind_at(model, paths[0]).title} at {model[id].name}"
        yield cumulative_chart(title, Measure.TIME, model.time_unit, curves)
    elements_by_type: dict[str, list[Element]] = {}
    for element in model.elements:
        if element.type in library() and library()[element.type].declaration.figures:
            elements_by_type.setdefault(element.type, []).append(element)
    for elements in elements_by_type.values():
        yield from _element_tables(model, solution, elements)
    if waits := [path for path in solution.figures if path[1] == "types" and path[-1] == "waiting_time"]:
        yield _times_table(model, solution, waits)


def _times_table(model: Model, solution: Solution, paths: Sequence[Path]) -> DataTable:
    rows = []
    for path in paths:
        name = Cell(f"{model[path[0]].name}: {title_of(model, path)}")
        rows.append([name, *(_cell(model, solution, path, quantile) for quantile in (None, 0.5, 0.9, 0.95, 0.99))])
    return DataTable(("Time", "Mean", "50 %", "90 %", "95 %", "99 %"), rows)


def _element_tables(model: Model, solution: Solution, elements: Sequence[Element]) -> Iterator[DataTable]:
    """The figures of elements of one type, in as many tables as the width of a page takes."""
    columns = {}
    for template, name, is_quantile in COLUMNS[1:]:
        if name != "sojourn_time":
            title = " ".join(template.format("95 %").split())
            quantile = 0.95 if is_quantile else None
            columns[title] = [_cell(model, solution, path_of(element.id, name), quantile) for element in elements]
    used = [title for title, cells in columns.items() if any(cell.value for cell in cells)]
    if used == ["Flow"]:
        return
    names = [Cell(element.name) for element in elements]
    for first in range(0, len(used), _MOST_COLUMNS):
        titles = used[first : first + _MOST_COLUMNS]
        rows = [list(row) for row in zip(names, *(columns[title] for title in titles), strict=True)]
        yield DataTable((library()[elements[0].type].declaration.title, *titles), rows)


def _assumptions_section(model: Model) -> Iterator[Block]:
    yield Text("Assumptions", "h2")
    for note in notes_of(model):
        yield Text(note.text)
    if model.time_step:
        yield Text(f"All times are multiples of {model.time_step} {model.time_unit}.")
    yield settings_table(model)
    yield from filter(None, (distances_table(FleetMap(model, fleet)) for fleet in fleets_of(model)))
