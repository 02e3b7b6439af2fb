"""Which figure the diagram shows on each element and connection, in which words and how dark. No painting here."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from sojourn._output.tables_and_charts import MARKS
from sojourn._output.text import findings
from sojourn.components import FIGURES, around, is_customer_wait, library, parents_of
from sojourn.engine.model.drawing import Element, Model
from sojourn.engine.model.units import format_share
from sojourn.engine.network.targets import MissedTarget
from sojourn.engine.results import Problem, Solution, path_of
from sojourn.gui.editing.edits import Ends, ends
from sojourn.gui.solving.back_up import WORTH_SHOWING, Fill, Trails, all_causes, back_up_at, cause_sentence
from sojourn.gui.solving.deviation import LARGE, deviation_at
from sojourn.gui.solving.figures import text_of, value_at
from sojourn.gui.solving.live import Answer

DEVIATION = "deviation"
BACK_UP = "back_up"
_NO_PERSON = "no person"
_STATES = {
    "working": "working",
    "down": "down",
    "blocked": "blocked",
    _NO_PERSON: "without_person",
    "starved": "starved",
}
_VEHICLE_STATES = {state: f"{state}_share" for state in ("loaded", "empty", "charging", "idle")}
"""Each with its figure."""
WAYS = ("local", "central", "lateral", "external")
_PLAIN = (
    "utilization",
    "waiting_time",
    "caused_wait",
    "queue_length",
    "overflow_probability",
    "blocked",
    "without_person",
)
OVERLAYS = {
    **{name: FIGURES[name].title for name in _PLAIN},
    BACK_UP: "Back-up",
    "throughput": "Flow",
    DEVIATION: "Deviation",
}
_LEAST_BACK_UP_SCALE = 0.5
"""The scale reaches at least to this share of time, so that a slight back-up does not look alarming."""
_WORDING = {
    "places_needed": "needs {}",
    "length_needed": "needs {}",
    "overflow_probability": "overflows {}",
    "service_level": "{} on time",
    "wip": "{} inside",
    "loss_probability": "loses {}",
    "abandon_probability": "{} give up",
    "balk_probability": "{} balk",
    "full_probability": "full {}",
    "stockout_probability": "{} short",
    "empty_probability": "empty {}",
    "mean_delay": "delay {}",
    "yield": "{} good",
    "switched_on": "on {}",
    "gap": "{} above it",
}
_MISSES = {"overflow_probability": "Overflows {}", "loss_probability": "Loses {}", "service_level": "Promise broken"}
_MOST_AREA_PROBLEMS = 8


@dataclass(frozen=True)
class Overlay:
    figure: str = "utilization"
    quantile: float = 0.95


@dataclass(frozen=True)
class ElementReading:
    """What one element shows."""

    text: str = ""
    level: float | None = None
    """Its place on the overlay's colour scale. `None` for a figure that is not the overlay's."""
    states: tuple[tuple[str, float], ...] = ()
    """How the time of a station or a vehicle, or a warehouse's demand, divides."""
    is_bottleneck: bool = False
    problems: tuple[Problem, ...] = ()
    details: tuple[str, ...] = ()
    miss: str = ""
    """A target that it misses, in a word or two."""
    fill: Fill | None = None
    is_cause: bool = False
    """Whether others are full or blocked because of it, while the overlay is the back-up."""

    @property
    def flag(self) -> str:
        return "Causes back-up" if self.is_cause else "Bottleneck" if self.is_bottleneck else ""

    @property
    def lists_states(self) -> bool:
        """Small shares of demand matter, and a bar would hide them. A fleet's list is the key to its bar."""
        return any(name in WAYS or name in _VEHICLE_STATES for name, _ in self.states)


@dataclass(frozen=True)
class Legend:
    title: str
    low: str
    high: str
    marks: str = ""
    states: tuple[tuple[str, str], ...] = ()
    """The word and the name of each further colour."""


@dataclass(frozen=True)
class Readings:
    elements: Mapping[str, ElementReading] = field(default_factory=dict)
    flows: Mapping[Ends, float] = field(default_factory=dict)
    """Each connection's flow relative to the largest, while the overlay is the flow."""
    legend: Legend | None = None
    trails: Trails = field(default_factory=dict)
    """From each element that is held up to the cause, while the overlay is the back-up."""


def readings(answer: Answer, overlay: Overlay, check: Solution | None = None) -> Readings:
    if overlay.figure == BACK_UP:
        return _back_up_readings(answer, overlay.quantile)
    shown, legend = _deviations(answer, overlay, check) if overlay.figure == DEVIATION else _values(answer, overlay)
    return _readings_with(answer, overlay, shown, legend)


def _back_up_readings(answer: Answer, quantile: float) -> Readings:
    """Of the elements that are not held up, only the causes and the sinks show a figure."""
    solution = answer.solution
    found = {e.id: back_up for e in answer.model.elements if (back_up := back_up_at(answer, e.id, quantile))}
    top = max([_LEAST_BACK_UP_SCALE, *(math.ceil(20 * back_up.share) / 20 for back_up in found.values())])
    shown = {id: (back_up.text, back_up.share / top) for id, back_up in found.items() if back_up.share >= WORTH_SHOWING}
    scale = Legend("Full or blocked", "0", format_share(top)) if found else None
    plain = _readings_with(answer, Overlay(BACK_UP, quantile), shown, scale)
    causing = all_causes(solution)
    elements = {}
    for id, reading in plain.elements.items():
        text, details = reading.text, reading.details
        load = solution.number(id, "load")
        if reading.level is None and id in found:
            text = found[id].text
        elif reading.level is None and load is not None:
            text = f"load {text_of(answer, (id, 'load'), load)}" if id in causing else ""
        if id in solution.trails:
            details += (cause_sentence(answer, id),)
        fill = found[id].fill if id in found else None
        elements[id] = replace(
            reading, text=text, details=details, fill=fill, is_cause=id in causing, is_bottleneck=False
        )
    legend = plain.legend
    if legend and any(back_up.fill for back_up in found.values()):
        legend = replace(legend, states=(("mean queue", "queue"), (f"{format_share(quantile)} queue", "long queue")))
    return Readings(elements, {}, legend, solution.trails)


def _readings_with(
    answer: Answer, overlay: Overlay, shown: Mapping[str, tuple[str, float]], legend: Legend | None
) -> Readings:
    """`shown` has the text and the level of each element that has the overlay's figure."""
    model = answer.model
    solution = answer.solution
    problems_by_id: dict[str | None, list[Problem]] = {}
    for problem in solution.problems:
        problems_by_id.setdefault(problem.element, []).append(problem)
    sentences_by_id = findings(model, solution)
    elements = {}
    for element in model.elements:
        id = element.id
        problems = tuple(problems_by_id.get(id, ()))
        text, level = shown.get(id, ("", None))
        load = solution.number(id, "load")
        has_error = any(problem.severity == "error" for problem in problems)
        if load is not None and solution.figures.get((id, "waiting_time")) is None and has_error:
            text, level = f"load {format_share(load)}", 1.0
        elif level is None and element.type in library() and overlay.figure != DEVIATION:
            text = _headline(answer, id, library()[element.type].declaration.figures, overlay.quantile)
        details = _details(answer, element) + sentences_by_id.get(id, ())
        miss = next((_miss_text(answer, id, problem) for problem in problems if isinstance(problem, MissedTarget)), "")
        elements[id] = ElementReading(
            text, level, _states(solution, id), id == solution.bottleneck, problems, details, miss
        )
    if legend:
        marks = "" if overlay.figure == DEVIATION else _marks_text(solution, elements.values())
        legend = replace(legend, marks=marks, states=_state_key(elements.values()))
    return Readings(elements, _relative_flows(answer) if overlay.figure == "throughput" else {}, legend)


def _states(solution: Solution, id: str) -> tuple[tuple[str, float], ...]:
    shares = {state: solution.number(id, name) for state, name in _STATES.items()}
    if shares["working"] is None:
        # A handling element has a bar only if it is blocked.
        working, blocked = solution.number(id, "utilization"), shares["blocked"]
        shares = {}
        if working is not None and blocked and blocked >= WORTH_SHOWING and working + blocked <= 1 + WORTH_SHOWING:
            shares = {"working": working, "blocked": blocked, "starved": max(1 - working - blocked, 0.0)}
    shares |= {way: solution.number(id, "shares", way) for way in WAYS}
    shares |= {state: solution.number(id, name) for state, name in _VEHICLE_STATES.items()}
    if not shares["charging"]:
        del shares["charging"]
    return tuple((name, share) for name, share in shares.items() if share is not None)


def _relative_flows(answer: Answer) -> dict[Ends, float]:
    largest = max(answer.solution.flows.values(), default=0)
    if not largest:
        return {}
    return {ends(answer.model.connections[index]): flow / largest for index, flow in answer.solution.flows.items()}


def _marks_text(solution: Solution, elements: Collection[ElementReading]) -> str:
    """Explains the mark that the figures on the diagram carry."""
    for basis, mark in MARKS.items():
        if mark and any(mark in reading.text for reading in elements):
            return f"{mark}{basis}, else exact" if basis == "approximate" else f"{mark}{basis}"
    return "exact"


def _state_key(elements: Collection[ElementReading]) -> tuple[tuple[str, str], ...]:
    """Bars that only divide into working and starved need none."""
    seen = {state for reading in elements for state, share in reading.states if share > 0}
    shown = {"working", "starved", *seen}
    if not seen.isdisjoint(("blocked", "down")) and _NO_PERSON not in seen:
        shown |= {"blocked", "down"}
    key = tuple((state, state) for state in _STATES if state in shown)
    return key if len(key) > 2 else ()


def with_areas(shown: Readings, model: Model) -> Readings:
    """An area shows the highest figure within it, and all its members' problems."""
    parents = parents_of(model)
    members_by_area: dict[str, dict[str, ElementReading]] = {}
    for id in parents:
        if id in shown.elements and id in model:
            for area in around(parents, id):
                members_by_area.setdefault(area, {})[id] = shown.elements[id]
    elements = dict(shown.elements)
    for area, members in members_by_area.items():
        elements[area] = _area_reading(model, shown.elements.get(area, ElementReading()), members)
    return replace(shown, elements=elements)


def _area_reading(model: Model, area: ElementReading, members: Mapping[str, ElementReading]) -> ElementReading:
    problems = [problem for member in (area, *members.values()) for problem in member.problems]
    problems.sort(key=lambda problem: problem.severity)
    reading = ElementReading(
        is_bottleneck=any(member.is_bottleneck for member in members.values()),
        is_cause=any(member.is_cause for member in members.values()),
        problems=tuple(problems[:_MOST_AREA_PROBLEMS]),
        miss=next((member.miss for member in members.values() if member.miss), ""),
    )
    levels = {id: member.level for id, member in members.items() if member.level is not None}
    if not levels:
        return reading
    worst = max(levels, key=lambda id: levels[id])
    return replace(reading, text=members[worst].text, level=levels[worst], details=(f"Worst: {model[worst].name}",))


def _values(answer: Answer, overlay: Overlay) -> tuple[dict[str, tuple[str, float]], Legend | None]:
    """The text and the level of each element that has the overlay's figure."""
    values = {}
    for element in answer.model.elements:
        value = value_at(answer.solution, (element.id, overlay.figure), overlay.quantile)
        if value is not None:
            values[element.id] = value
    if not values:
        return {}, None
    top = 1.0 if overlay.figure in ("utilization", "blocked") else max(values.values())
    shown = {
        id: (text_of(answer, (id, overlay.figure), value), value / top if top else 0.0) for id, value in values.items()
    }
    kind = FIGURES[overlay.figure]
    title = OVERLAYS[overlay.figure]
    if kind.is_distribution:
        title += f", {format_share(overlay.quantile)} quantile"
    return shown, Legend(title, "0", kind.measure.format(top, answer.model.time_unit))


def _deviations(
    answer: Answer, overlay: Overlay, check: Solution | None
) -> tuple[dict[str, tuple[str, float]], Legend]:
    shown = {}
    title = "Deviation: check by simulation first"
    if check:
        title = f"Deviation from simulation, {format_share(overlay.quantile)} quantile"
        for element in answer.model.elements:
            if deviation := deviation_at(answer, check, element.id, overlay.quantile):
                shown[element.id] = deviation.text, abs(deviation.share) / LARGE
    return shown, Legend(title, "0", f"± {format_share(LARGE)}")


def _details(answer: Answer, element: Element) -> tuple[str, ...]:
    """A loop has no room for its figures, so its tooltip has them."""
    declared = library()[element.type].declaration if element.type in library() else None
    paths = [(element.id, name) for name in declared.figures] if declared and declared.span else []
    values = {path: value for path in paths if (value := value_at(answer.solution, path, None)) is not None}
    return tuple(f"{FIGURES[path[1]].title} {text_of(answer, path, value)}" for path, value in values.items())


def _miss_text(answer: Answer, id: str, problem: MissedTarget) -> str:
    path = path_of(id, problem.figure.removeprefix(f"{id}."))
    value = answer.solution.number(*path)
    return _MISSES.get(path[-1], "Target missed").format("" if value is None else text_of(answer, path, value))


def _headline(answer: Answer, id: str, figures: tuple[str, ...], quantile: float) -> str:
    """An element that lacks the overlay's figure shows its own most telling one."""
    # Only some have a service level, so the figure after it is as telling.
    main = next((name for name in figures if name != "service_level"), "")
    for name in [name for name in figures if name in _WORDING or name in (main, "sojourn_time", "lead_time")]:
        path = path_of(id, name)
        mean = value_at(answer.solution, path, None)
        if name == "free_cards" and mean is not None:
            return f"{MARKS[answer.solution.basis(path)]}{mean:.1f} free"
        if name == "waiting_time" and mean is not None:
            return f"ø wait {text_of(answer, path, mean)}"
        if (value := value_at(answer.solution, path, quantile)) is not None:
            wording = f"{format_share(quantile)} in {{}}" if FIGURES[name].is_distribution else _WORDING.get(name, "{}")
            if is_customer_wait(answer.model, path):
                wording = f"{format_share(quantile)} wait ≤ {{}}"
            return wording.format(text_of(answer, path, value))
        if mean is not None:
            return f"ø {text_of(answer, path, mean)}"
    return ""
