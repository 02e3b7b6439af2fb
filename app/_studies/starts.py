"""Studies that are ready to run, with targets taken from the model as it is."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from sojourn.components import LOAD, DecisionVariable, Factor, Measure, build_network, factors_of, kind_of, library
from sojourn.engine.model.drawing import Model
from sojourn.engine.model.units import SECONDS, rate_unit
from sojourn.engine.results import SYSTEM, Path, Solution, statistic

Study = dict[str, Any]
_THROUGHPUT = f"{SYSTEM}.throughput"
_COST = f"{SYSTEM}.cost"
_USUAL_SIZE = 3
"""Stands in for a capacity that is unlimited."""


def written(value: float, measure: Measure, unit: str) -> str | float:
    """With its unit, so that it keeps its meaning in any model."""
    if measure is Measure.UNITS:
        return int(value) if float(value).is_integer() else float(f"{value:.4g}")
    return measure.format(value, unit).removesuffix(" m")


def main_figure(solution: Solution) -> str:
    """The 95 % sojourn time where most units leave, or else the cost or the throughput."""

    def importance(path: Path) -> tuple[bool, float]:
        return path[1] == "sojourn_time", solution.number(path[0], "throughput") or 0

    times = [path for path in solution.figures if len(path) == 2 and path[1] in ("sojourn_time", "cycle_time")]
    if times:
        return ".".join([*max(times, key=importance), "p95"])
    return _COST if solution.number(SYSTEM, "cost") else _THROUGHPUT


def _time_limit(model: Model, solution: Solution, slack: float) -> Study:
    """The main figure may grow by the factor `slack`."""
    figure = main_figure(solution)
    if not figure.endswith(".p95"):
        return {"figure": figure, "max": 1}
    element, name, _ = figure.rsplit(".", 2)
    time = solution.distribution(element, name)
    if time is None:
        return {"figure": figure, "max": "10 min"}
    longest = _two_digits(slack * (statistic(time, "p95") or 0))
    return {"figure": figure, "max": written(longest, Measure.TIME, model.time_unit)}


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def general(model: Model, solution: Solution) -> dict[str, Study]:
    """One for each question that any model can be asked, by its title."""
    factors = factors_of(model)
    figure = main_figure(solution)
    has_rates = any(factor.measure is Measure.RATE for factor in factors.values())
    studies = {"Sweep": _sweep(model, factors, figure)}
    if has_rates and figure.endswith(".p95"):
        studies["Lead time against release rate"] = _operating_curve(model, solution, figure)
    if has_rates:
        studies["Largest load"] = {"kind": "max_load", "subject_to": [_time_limit(model, solution, 1.25)]}
    studies["Optimisation"] = _optimisation(model, factors, figure)
    studies["What helps most"] = {"kind": "rank", "figures": [figure]}
    scenarios = [{"name": "30 % more volume", "changes": {LOAD: "130 %"}}] if has_rates else []
    figures = list(dict.fromkeys([figure, _THROUGHPUT]))
    studies["Scenarios"] = {"kind": "scenarios", "scenarios": scenarios, "figures": figures}
    return studies


def _sweep(model: Model, factors: Mapping[str, Factor], figure: str) -> Study:
    """Of the load, or else of the first number that is not 0."""
    numbers = (factor for factor in factors.values() if isinstance(factor.value, float) and factor.value)
    factor = factors.get(LOAD) or next(numbers, None)
    vary = [range_around(factor, model.time_unit)] if factor else []
    return {"kind": "sweep", "vary": vary, "figures": [figure]}


def _operating_curve(model: Model, solution: Solution, figure: str) -> Study:
    """From 20 % to 98 % of the load that saturates the bottleneck."""
    bottleneck_load = solution.number(solution.bottleneck or SYSTEM, "load") or 1
    saturating = 1 / max(bottleneck_load, 1e-3)
    loads = {
        "parameter": LOAD,
        "min": written(0.2 * saturating, Measure.SHARE, model.time_unit),
        "max": written(0.98 * saturating, Measure.SHARE, model.time_unit),
        "steps": 14,
    }
    figures = [figure.removesuffix("p95") + "mean", figure]
    return {"kind": "sweep", "vary": [loads], "figures": figures, "against": _THROUGHPUT}


def _optimisation(model: Model, factors: Mapping[str, Factor], figure: str) -> Study:
    """Of the first whole number, by preference at an element that has a decision variable."""
    whole = [factor for factor in factors.values() if factor.is_whole]
    candidates = [factor for factor in whole if _decision_variable(model, factor.element)] or whole
    vary = [range_around(candidates[0], model.time_unit)] if candidates else []
    direction = "maximize" if figure == _THROUGHPUT else "minimize"
    return {"kind": "optimize", direction: figure, "vary": vary}


def range_around(factor: Factor, unit: str) -> Study:
    if factor.choices:
        return {"parameter": factor.path}
    value = factor.value if isinstance(factor.value, float) else 5.0
    if factor.is_whole:
        count = int(value)
        return {"parameter": factor.path, "min": min(max(count // 2, 1), count), "max": count + max(count // 2, 3)}
    low = 0.7 * value
    high = 1.3 * (value or 1)
    if factor.measure is Measure.SHARE and factor.path != LOAD:
        high = min(high, 1.0)
    return {
        "parameter": factor.path,
        "min": written(low, factor.measure, unit),
        "max": written(high, factor.measure, unit),
    }


def _decision_variable(model: Model, id: str) -> DecisionVariable | None:
    if id not in model or model[id].type not in library():
        return None
    return library()[model[id].type].declaration.decision_variable


def _factors_at(model: Model, variable: DecisionVariable, ids: Sequence[str]) -> list[Factor]:
    factors = [factors_of(model, id).get(f"{id}.{variable.parameter}") for id in ids]
    return [factor for factor in factors if factor]


def for_selection(model: Model, solution: Solution, selection: Collection[object]) -> dict[str, Study]:
    """Those about one selected element, and about all selected of its kind or, if it is alone, all in the model."""
    ids_by_noun: dict[str, list[str]] = {}
    selected_variables = {}
    for element in model.elements:
        if variable := _decision_variable(model, element.id):
            ids_by_noun.setdefault(variable.noun, []).append(element.id)
            if element.id in selection:
                selected_variables[variable.noun] = variable
    studies: dict[str, Study] = {}
    for noun, variable in selected_variables.items():
        selected = [id for id in ids_by_noun[noun] if id in selection]
        if len(selected) == 1 and not variable.is_stock:
            for factor in _factors_at(model, variable, selected):
                studies[variable.sizing] = _sizing(model, solution, variable, factor)
        factors = _factors_at(model, variable, selected if len(selected) > 1 else ids_by_noun[noun])
        if variable.is_stock and factors:
            studies[variable.sizing] = _stock_levels(model, solution, variable, factors)
        elif len(factors) > 1:
            studies |= _allocations(model, solution, variable, factors)
    return studies


def _stocks(solution: Solution) -> list[str]:
    return [path[0] for path in solution.figures if path[1:] == ("stockout_probability",)]


def _target(model: Model, solution: Solution) -> Study:
    """What the model achieves now: its service to demand, else its throughput if that can vary, else its lead time."""
    if stocks := [id for id in _stocks(solution) if model[id].parameters.get("demand") is not None]:
        return {"figure": f"{stocks[0]}.stockout_probability", "max": "2 %"}
    has_losses = any(figure for path, figure in solution.figures.items() if path[1:] == ("loss_probability",))
    passes_all_arrivals = LOAD in factors_of(model, SYSTEM) and not has_losses
    throughput = solution.number(SYSTEM, "throughput")
    if passes_all_arrivals or not throughput:
        return _time_limit(model, solution, 1.1)
    return {"figure": _THROUGHPUT, "min": written(0.99 * throughput, Measure.RATE, model.time_unit)}


def _size(factor: Factor) -> int:
    return int(factor.value) if isinstance(factor.value, float) else _USUAL_SIZE


def _range_up_to(most: int, variable: DecisionVariable, factor: Factor) -> Study:
    return {"parameter": factor.path, "min": variable.least, "max": most}


def _sizing(model: Model, solution: Solution, variable: DecisionVariable, factor: Factor) -> Study:
    """The least that keeps a target or, where shortages have a price instead, the cheapest."""
    element = model[factor.element]
    title = f"{variable.noun.capitalize()} for {element.name}"
    targets = _promises(model) if variable.serves_promises else []
    targets = targets or _shortage_limits(model, variable, [factor])
    if not targets and _prices_shortage(model, solution):
        vary = [_range_up_to(max(20, 3 * _size(factor)), variable, factor)]
        return {"kind": "optimize", "minimize": _COST, "vary": vary, "title": title}
    targets = targets or [_target(model, solution)]
    vary = [_range_up_to(max(200, 4 * _size(factor)), variable, factor)]
    return {"kind": "optimize", "minimize": factor.path, "vary": vary, "subject_to": targets, "title": title}


def _promises(model: Model) -> list[Study]:
    """The service levels that the planner has asked for, on lead times and on waits."""
    promises = []
    for id, node in build_network(model).nodes.items():
        for target in node.expansion.targets if node.expansion else ():
            if target.figure[-1] == "service_level":
                share = written(target.limit, Measure.SHARE, model.time_unit)
                promises.append({"figure": ".".join((id, *target.figure)), "min": share})
    return promises


def _shortage_limits(model: Model, variable: DecisionVariable, factors: Sequence[Factor]) -> list[Study]:
    limits = []
    for factor in factors:
        if shortage := variable.shortage(model[factor.element].parameters):
            name, most = shortage
            measure = kind_of((factor.element, name)).measure
            limits.append({"figure": f"{factor.element}.{name}", "max": written(most, measure, "s")})
    return limits


def _prices_shortage(model: Model, solution: Solution) -> bool:
    """Whether there are stocks, and all of them have costs instead of a service target."""
    stocks = _stocks(solution)
    for id in stocks:
        variable = _decision_variable(model, id)
        if variable and variable.shortage(model[id].parameters):
            return False
    return bool(stocks)


def _allocations(
    model: Model, solution: Solution, variable: DecisionVariable, factors: Sequence[Factor]
) -> dict[str, Study]:
    """The three allocation problems: the least total for a target, the best use of a total, and the most profit."""
    paths = [factor.path for factor in factors]
    budget = sum(map(_size, factors))
    base: Study = {
        "kind": "optimize",
        "vary": [_range_up_to(max(2 * budget, 20), variable, factor) for factor in factors],
    }
    changes = {}
    for factor in factors:
        for name, value in variable.binding(model[factor.element].parameters).items():
            changes[f"{factor.element}.{name}"] = value
    if changes:
        base["changes"] = changes
    target = _target(model, solution)
    is_about_throughput = "min" in target
    direction = "maximize" if is_about_throughput else "minimize"
    within_budget = {"sum": paths, "max": budget}
    targets = [target]
    if variable.serves_promises:
        targets = _promises(model) or _shortage_limits(model, variable, factors)
    studies = {
        f"Fewest {variable.noun} for a target": base | {"minimize": {"sum": paths}, "subject_to": targets},
        f"Share out the {variable.noun}": base | {direction: target["figure"], "subject_to": [within_budget]},
    }
    if is_about_throughput:
        weights = _profit_weights(model, solution, paths)
        studies[f"Most profitable {variable.noun}"] = base | {"maximize": {"weights": weights}}
    return studies


def _profit_weights(model: Model, solution: Solution, paths: Sequence[str]) -> dict[str, float]:
    """Per hour or day. A place is taken to cost a thousandth of the revenue, and so is a unit inside."""
    period = SECONDS[rate_unit(model.time_unit)] / SECONDS[model.time_unit]
    revenue = (solution.number(SYSTEM, "throughput") or 1) * period
    cost = _two_digits(revenue / 1000)
    return {_THROUGHPUT: period, f"{SYSTEM}.wip": -cost, **dict.fromkeys(paths, -cost)}


def _stock_levels(model: Model, solution: Solution, variable: DecisionVariable, factors: Sequence[Factor]) -> Study:
    """By cost where shortages cost something, or else for a service target."""
    vary = [_range_up_to(max(400, 2 * _size(factor)), variable, factor) for factor in factors]
    goal = _COST if solution.number(SYSTEM, "cost") else {"sum": [factor.path for factor in factors]}
    study: Study = {"kind": "optimize", "vary": vary, "minimize": goal}
    if limits := _shortage_limits(model, variable, factors):
        study["subject_to"] = limits
    return study
