"""Which figure the diagram shows on each element and connection, in which words and how dark. No painting here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from sojourn.components import FIGURES, Measure, library
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.solution import Path, Problem
from sojourn.engine.units import format_share
from sojourn.gui.edits import Ends, ends
from sojourn.gui.live import Answer

OVERLAYS = {
    name: FIGURES[name].title for name in ("utilization", "waiting_time", "queue_length", "overflow_probability")
}
OVERLAYS["throughput"] = "Flow"
_WORDING = {"places_needed": "needs {}", "wip": "{} inside"}


@dataclass(frozen=True)
class Overlay:
    figure: str = "utilization"
    quantile: float = 0.95


@dataclass(frozen=True)
class Reading:
    """What one element shows."""

    text: str = ""
    level: float | None = None
    """Its place on the overlay's colour scale. `None` for a figure that is not the overlay's."""
    utilization: float | None = None
    is_bottleneck: bool = False
    problems: tuple[Problem, ...] = ()


@dataclass(frozen=True)
class Legend:
    title: str
    low: str
    high: str
    has_approximations: bool


@dataclass(frozen=True)
class Readings:
    elements: Mapping[str, Reading] = field(default_factory=dict)
    flows: Mapping[Ends, float] = field(default_factory=dict)
    """Each connection's flow relative to the largest, while the overlay is the flow."""
    legend: Legend | None = None


def value_at(answer: Answer, path: Path, quantile: float | None) -> float | None:
    """A figure as one number: a distribution's quantile, or its mean if `quantile` is `None`."""
    figure = answer.solution.figures.get(path)
    if isinstance(figure, Distribution):
        return figure.mean if quantile is None else figure.quantile(quantile)
    return figure


def text_of(answer: Answer, path: Path, value: float) -> str:
    mark = "≈ " if path in answer.solution.approximate else ""
    return mark + FIGURES[path[-1]].measure.format(value, answer.model.time_unit)


def readings(answer: Answer, overlay: Overlay) -> Readings:
    model, solution, kind = answer.model, answer.solution, FIGURES[overlay.figure]
    values = {e.id: value_at(answer, (e.id, overlay.figure), overlay.quantile) for e in model.elements}
    largest = max((value for value in values.values() if value is not None), default=None)
    top = 1.0 if overlay.figure == "utilization" else largest or 0.0
    problems: dict[str | None, list[Problem]] = {}
    for problem in solution.problems:
        problems.setdefault(problem.element, []).append(problem)

    elements = {}
    for element in model.elements:
        id, value = element.id, values[element.id]
        load = solution.number(id, "load")
        text, level = "", None
        if load is not None and solution.number(id, "utilization") == 1 and id in problems:
            text, level = f"load {format_share(load)}", 1.0
        elif value is not None:
            text, level = text_of(answer, (id, overlay.figure), value), value / top if top else 0.0
        elif element.type in library():
            text = _headline(answer, id, library()[element.type].declaration.figures, overlay.quantile)
        own = tuple(problems.get(id, ()))
        elements[id] = Reading(text, level, solution.number(id, "utilization"), id == solution.bottleneck, own)

    flows = {}
    if kind.measure is Measure.RATE and top:
        flows = {ends(model.connections[index]): flow / top for index, flow in solution.flows.items()}
    legend = None
    if largest is not None:
        title = OVERLAYS[overlay.figure] + (f", {format_share(overlay.quantile)} quantile" * kind.is_distribution)
        approximate = any("≈" in reading.text for reading in elements.values())
        legend = Legend(title, "0", kind.measure.format(top, model.time_unit), approximate)
    return Readings(elements, flows, legend)


def _headline(answer: Answer, id: str, figures: tuple[str, ...], quantile: float) -> str:
    """An element that lacks the overlay's figure shows its own most telling one."""
    if not figures or (value := value_at(answer, (id, figures[0]), quantile)) is None:
        return ""
    text = text_of(answer, (id, figures[0]), value)
    if FIGURES[figures[0]].is_distribution:
        return f"{format_share(quantile)} in {text}"
    return _WORDING.get(figures[0], "{}").format(text)
