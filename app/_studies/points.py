"""Solves a model at one point, wherever that runs, and keeps only the figures that were asked for."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from threadpoolctl import threadpool_limits

from sojourn._api import solution_of
from sojourn._studies.quantities import FigureName
from sojourn.components import Measure, kind_of
from sojourn.engine.cache import Cache
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.methods import Job
from sojourn.engine.model import Model
from sojourn.engine.simulation.settings import Settings
from sojourn.engine.solution import MeanOnly, Solution, statistic

_local = threading.local()


@dataclass(frozen=True)
class Point:
    values: Mapping[str, Any]
    figures: Mapping[str, float | None]
    error: str | None = None
    """The model's first, at this point."""
    method: str = ""
    basis: str = "exact"
    margins: Mapping[str, float] = field(default_factory=dict)
    distributions: Mapping[str, Distribution] = field(default_factory=dict)
    name: str = ""


@dataclass(frozen=True)
class Request:
    figures: tuple[FigureName, ...]
    method: str
    keeps_distributions: bool = False
    threads: int | None = 1


def solve_point(
    model: Model, values: Mapping[str, Any], request: Request, cancelled: Callable[[], bool] | None = None
) -> Point:
    cache: Cache = vars(_local).setdefault("cache", Cache())
    cache.cancelled = cancelled or (lambda: False)
    kinds = [kind_of(name.path) for name in request.figures]
    needs_times = any(kind.is_distribution and kind.measure is Measure.TIME for kind in kinds)
    # Points run side by side, and their last digits must not depend on the number of threads.
    with threadpool_limits(1):
        for with_times in (needs_times, True):
            job = Job(request.method, Settings(threads=request.threads), cache, needs_times=with_times)
            point = _read(solution_of(model, job), values, request)
            if with_times or point.error or None not in point.figures.values():
                break
    return point


def _read(solution: Solution, values: Mapping[str, Any], request: Request) -> Point:
    figures, margins, whole = {}, {}, {}
    for name in request.figures:
        figure = solution.figures.get(name.path)
        figures[name.text] = (
            statistic(figure, name.statistic) if isinstance(figure, Distribution | MeanOnly) else figure
        )
        if (margin := solution.margins.get((*name.path, name.statistic) if name.statistic else name.path)) is not None:
            margins[name.text] = margin
        if request.keeps_distributions and isinstance(figure, Distribution):
            whole[name.text] = figure
    error = next((problem.message for problem in solution.problems if problem.severity == "error"), None)
    basis = min((solution.basis(name.path) for name in request.figures), default=solution.basis(()))
    return Point(values, figures, error, solution.method, basis, margins, whole)
