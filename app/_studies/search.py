"""Finds the best whole numbers: from the problem's structure, by trying all, or else by a local search.

The problem is to minimise f(x) over whole vectors x in a box, subject to limits on weighted sums of x and of the
model's figures at x. Each value of f costs one solution of the model, and there are no derivatives. Buffer allocation,
the sizing of kanban loops and the choice of base stocks all have this form.

Each search only has the runner solve points. The study then takes the best of those by `merit`. A search that can
prove that point to be the best of all returns the reason, and one that does not apply returns `None`.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from sojourn._studies.local_search import search_locally
from sojourn._studies.merit import keeps_limits
from sojourn._studies.plan import Plan
from sojourn._studies.quantities import FigureName, Limit
from sojourn._studies.runner import Runner
from sojourn._studies.search_space import SearchSpace, drawn_setting, single_moves, solve_settings
from sojourn.components import FIGURES, SHORTAGES, Mark, library
from sojourn.engine.results import SYSTEM

_MOST_ENUMERATED = 100
"""Up to so many settings are all tried."""
_COST = (SYSTEM, "cost")
_THROUGHPUT = (SYSTEM, "throughput")


def optimise(runner: Runner) -> str | None:
    """Solves the points that it needs. Returns why the best of them is the best of all, if that is so."""
    space = SearchSpace.of(runner.plan)
    for search in (_take_best_levels, _bisect, _enumerate):
        if proof := search(runner, space):
            return proof
    search_locally(runner, space)
    return None


def _has_objective(plan: Plan, path: tuple[str, str], sign: int) -> bool:
    figure = plan.objective.only_figure
    return figure is not None and figure.path == path and plan.sign == sign


def _varies_only_capacities(plan: Plan) -> bool:
    return all(Mark.CAPACITY in varied.factor.marks for varied in plan.ranges)


def _take_best_levels(runner: Runner, space: SearchSpace) -> str | None:
    """Minimises a total cost Σ c_i(x_i) without limits, where each element reports the minimum of its convex c_i.

    It does so in a figure such as `best_base_stock`. By convexity, the best level within a range is that one, moved
    to the nearer end if it lies outside. The neighbours are solved too, for the table.
    """
    plan = runner.plan
    paths = [(varied.factor.element, f"best_{varied.factor.name}") for varied in plan.ranges]
    if not _has_objective(plan, _COST, sign=1) or plan.limits or any(name not in FIGURES for _, name in paths):
        return None
    names = [FigureName(".".join(path), path, "") for path in paths]
    usual_request = runner.request
    runner.request = replace(usual_request, figures=(*usual_request.figures, *names))
    try:
        (drawn,) = solve_settings(runner, [drawn_setting(plan, space)])
    finally:
        runner.request = usual_request
    levels = [drawn.figures[name.text] for name in names]
    if None in levels:
        return None
    best = space.clip(np.array(levels, dtype=float))
    neighbours = best + single_moves(best.size)
    solve_settings(runner, [best, *neighbours[space.allows(neighbours)]])
    return "each cost is convex in its own level and independent of the others"


def _bisect(runner: Runner, space: SearchSpace) -> str | None:
    """Finds the least of one capacity that keeps the limits, assuming that more of it never breaks one.

    This is the standard exponential search: strides that double from the bottom of the range bracket the answer x,
    and bisection closes in on it, with about 2 log2(x - low) points in all.
    """
    plan = runner.plan
    if not _seeks_least_capacity(plan):
        return None

    def is_enough(capacity: int) -> bool:
        (point,) = solve_settings(runner, [[capacity]])
        return keeps_limits(plan, point)

    low = int(space.low[0])
    high = int(space.high[0])
    too_little = low - 1
    enough = low
    stride = 1
    while not is_enough(enough):
        if enough == high:
            return "more never does harm here, and even the most is too little"
        too_little = enough
        stride *= 2
        enough = min(too_little + stride, high)
    while enough - too_little > 1:
        middle = (too_little + enough) // 2
        if is_enough(middle):
            enough = middle
        else:
            too_little = middle
    return "no smaller value is allowed" if enough == low else "one less misses a limit, and less never helps here"


def _seeks_least_capacity(plan: Plan) -> bool:
    if len(plan.ranges) != 1 or plan.objective.figures or not _varies_only_capacities(plan):
        return False
    less_is_better = all(plan.sign * weight > 0 for _, weight in plan.objective.parameters)
    element = plan.ranges[0].factor.element
    variable = library()[plan.model[element].type].declaration.decision_variable
    is_shared = variable is not None and variable.serves_promises
    return less_is_better and all(_is_eased_by_capacity(limit, element, is_shared) for limit in plan.limits)


def _is_eased_by_capacity(limit: Limit, element: str, is_shared: bool) -> bool:
    """So are a least throughput, and a most for a shortage at the element that gets the capacity.

    People and vehicles also ease a least service level, and a most for a time.
    """
    figure = limit.quantity.only_figure
    if figure is None:
        return False
    if figure.path == _THROUGHPUT:
        return math.isinf(limit.high)
    if is_shared and figure.path[-1] == "service_level":
        return math.isinf(limit.high)
    if is_shared and figure.path[-1] == "sojourn_time":
        return math.isinf(limit.low) and figure.statistic != "std"
    is_shortage = figure.path[0] == element and figure.path[-1] in SHORTAGES and figure.statistic != "std"
    return is_shortage and math.isinf(limit.low)


def _enumerate(runner: Runner, space: SearchSpace) -> str | None:
    """Tries every setting, if there are few.

    Where throughput is maximised under one budget Σ x_i ≤ B on capacities, more is assumed never to do harm, so that
    only the settings that use all of the budget count.
    """
    plan = runner.plan
    has_one_budget = len(plan.limits) == len(space.weights) == 1 and np.all(space.weights == 1)
    spends_all = has_one_budget and _has_objective(plan, _THROUGHPUT, sign=-1) and _varies_only_capacities(plan)
    candidates = space
    if spends_all:
        budget = np.minimum(np.floor(space.most_sums), space.high.sum())
        candidates = replace(space, least_sums=np.maximum(space.least_sums, budget))
    settings = list(itertools.islice(candidates.all_settings(), _MOST_ENUMERATED + 1))
    if len(settings) > _MOST_ENUMERATED:
        return None
    runner.total = len(settings) or 1
    solve_settings(runner, settings or [space.nearest_allowed(drawn_setting(plan, space))])
    return "every way to use the whole budget was tried" if spends_all else "every setting was tried"
