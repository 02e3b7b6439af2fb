"""Checks a study as it is written in a project, and makes a plan of it. docs/studies.md describes the keys."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._studies.plan import KINDS, Plan, Range, Values, apply_settings, title_of_study
from sojourn._studies.quantities import (
    Limit,
    StudyError,
    WeightedSum,
    closest_name,
    read_amount,
    read_factor,
    read_figure,
    read_setting,
)
from sojourn.components import LOAD, Factor, factors_of, in_unit
from sojourn.engine.messages import Message
from sojourn.engine.model.drawing import Model, floor_plan_of, thawed
from sojourn.engine.model.parameters import read_number, shown
from sojourn.engine.model.units import SECONDS
from sojourn.engine.solve.methods import METHODS

MOST_POINTS = 10_000
_USUAL_STEPS = 11
_MOST_USUAL_WHOLE_STEPS = 41
"""A sweep of a whole number that gives no "steps" takes every value, up to so many."""
_LARGEST_BOUND = 1e15
"""Up to here, floats hold every whole number."""
_COMMON_KEYS = ("id", "kind", "title", "method", "time_unit", "changes", "figures")
_KEYS_BY_KIND = {
    "sweep": ("vary", "against"),
    "max_load": ("vary", "subject_to"),
    "optimize": ("vary", "subject_to", "minimize", "maximize"),
    "rank": (),
    "scenarios": ("scenarios",),
}


def read_plan(model: Model, written: Mapping[str, Any]) -> Plan:
    """Raises `StudyError`."""
    _check_option("kind", written.get("kind"), tuple(KINDS))
    study = thawed(written)
    kind = study["kind"]
    _check_keys(study, _COMMON_KEYS + _KEYS_BY_KIND[kind])
    plan = _read_common_keys(model, study)
    if kind == "optimize":
        return _read_optimisation(plan, study)
    if kind == "max_load":
        return _read_largest_load(plan, study)
    if not plan.figures:
        raise StudyError(Message("study_without_figures", '{element} needs at least one figure to show ("figures").'))
    if kind == "scenarios":
        return _read_scenarios(plan, study)
    if kind == "sweep":
        return _read_sweep(plan, study)
    return plan


def _read_common_keys(model: Model, study: Mapping[str, Any]) -> Plan:
    method = study.get("method", "auto")
    unit = study.get("time_unit", model.time_unit)
    _check_option("method", method, METHODS)
    _check_option("time_unit", unit, tuple(SECONDS))
    # The picture need not travel to other processes, but distances are measured by its scale.
    floor_plan = floor_plan_of(model)
    model = replace(in_unit(model, unit), _floor_plan=floor_plan and replace(floor_plan, image=""))
    factors = factors_of(model)
    changes = _read_changes(model, factors, study)
    if changes:
        model = apply_settings(model, factors, changes)
        factors = factors_of(model)
    figures = tuple(read_figure(model, text) for text in _texts(study, "figures"))
    return Plan(
        str(study.get("id", "")), study["kind"], title_of_study(study), method, model, factors, changes, figures
    )


def _check_option(key: str, value: Any, options: Sequence[str]) -> None:
    if value not in options:
        raise StudyError(
            Message(
                "study_unknown_option",
                '{element} needs one of {options} as its "{key}", but has {value}.',
                options=", ".join(options),
                key=key,
                value=shown(value),
            )
        )


def _check_keys(item: Mapping[str, Any], known: Sequence[str]) -> None:
    unknown = [key for key in item if key not in known]
    if not unknown:
        return
    key = unknown[0]
    if suggestion := closest_name(key, known):
        raise StudyError(
            Message(
                "study_misspelt_key",
                '{element} has the unknown key "{key}" (did you mean "{suggestion}"?).',
                key=key,
                suggestion=suggestion,
            )
        )
    raise StudyError(
        Message(
            "study_unknown_key",
            '{element} has the unknown key "{key}" (known here: {known}).',
            key=key,
            known=", ".join(known),
        )
    )


def _texts(item: Mapping[str, Any], key: str) -> list[str]:
    texts = item.get(key, [])
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise StudyError(Message("study_needs_texts", '{element} needs a list of texts as "{key}".', key=key))
    return texts


def _objects(item: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    entries = item.get(key, [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise StudyError(Message("study_needs_objects", '{element} needs a list of objects as "{key}".', key=key))
    return entries


def _read_changes(model: Model, factors: Mapping[str, Factor], item: Mapping[str, Any]) -> Values:
    changes = item.get("changes", {})
    if not isinstance(changes, dict):
        raise StudyError(
            Message("study_wrong_changes", '{element} needs an object as "changes", such as {{"pack.servers": 2}}.')
        )
    settings = [(read_factor(factors, path), value) for path, value in changes.items()]
    return {factor.path: read_setting(factor, value, model.time_unit) for factor, value in settings}


def _read_scenarios(plan: Plan, study: Mapping[str, Any]) -> Plan:
    scenarios = []
    for number, scenario in enumerate(_objects(study, "scenarios"), 1):
        _check_keys(scenario, ("name", "changes"))
        name = str(scenario.get("name") or f"Scenario {number}")
        scenarios.append((name, _read_changes(plan.model, plan.factors, scenario)))
    return replace(plan, scenarios=tuple(scenarios))


def _read_ranges(plan: Plan, study: Mapping[str, Any]) -> tuple[Range, ...]:
    ranges = tuple(_read_range(plan, entry) for entry in _objects(study, "vary"))
    if len({varied.factor.path for varied in ranges}) < len(ranges):
        raise StudyError(Message("study_repeats_parameter", "{element} varies one parameter twice."))
    return ranges


def _read_range(plan: Plan, entry: Mapping[str, Any]) -> Range:
    is_sweep = plan.kind == "sweep"
    keys = ["parameter", "min", "max"]
    if is_sweep:
        keys += ["steps", "values"]
    _check_keys(entry, keys)
    factor = read_factor(plan.factors, entry.get("parameter"))
    unit = plan.model.time_unit
    if not is_sweep and not factor.is_whole:
        raise StudyError(
            Message(
                "study_parameter_not_whole",
                '{element} can optimise only whole numbers, which "{parameter}" is not.',
                parameter=factor.path,
            )
        )
    if "values" in entry or factor.choices:
        return Range(factor, _read_listed_values(factor, entry, unit))
    low, high = _read_bounds(factor, entry, unit)
    if is_sweep:
        return Range(factor, _evenly_spaced(factor, entry, low, high))
    return Range(factor, range(int(low), int(high) + 1))


def _read_listed_values(factor: Factor, entry: Mapping[str, Any], unit: str) -> list[float | str]:
    values = entry.get("values", list(factor.choices))
    if not isinstance(values, list) or not values:
        raise StudyError(
            Message(
                "study_wrong_values", '{element} needs a list as the "values" of "{parameter}".', parameter=factor.path
            )
        )
    return [read_setting(factor, value, unit) for value in values]


def _read_bounds(factor: Factor, entry: Mapping[str, Any], unit: str) -> tuple[float, float]:
    if "min" not in entry or "max" not in entry:
        raise StudyError(
            Message(
                "study_range_without_bounds",
                '{element} needs a "min" and a "max" for "{parameter}".',
                parameter=factor.path,
            )
        )
    low = float(read_setting(factor, entry["min"], unit))
    high = float(read_setting(factor, entry["max"], unit))
    if low > high or high > _LARGEST_BOUND:
        raise StudyError(
            Message(
                "study_wrong_range",
                '{element} has a "min" above its "max" for "{parameter}", or too large a "max".',
                parameter=factor.path,
            )
        )
    return low, high


def _evenly_spaced(factor: Factor, entry: Mapping[str, Any], low: float, high: float) -> list[float]:
    usual_steps = min(int(high - low) + 1, _MOST_USUAL_WHOLE_STEPS) if factor.is_whole else _USUAL_STEPS
    steps = entry.get("steps", usual_steps)
    if not isinstance(steps, int) or not 1 <= steps <= MOST_POINTS:
        raise StudyError(
            Message(
                "study_wrong_steps",
                '{element} needs 1 to {most:,} "steps" for "{parameter}", but has {steps}.',
                most=MOST_POINTS,
                parameter=factor.path,
                steps=shown(steps),
            )
        )
    values = [round(value) if factor.is_whole else float(f"{value:.12g}") for value in np.linspace(low, high, steps)]
    return list(dict.fromkeys(values))


def _read_sweep(plan: Plan, study: Mapping[str, Any]) -> Plan:
    ranges = _read_ranges(plan, study)
    if not 1 <= len(ranges) <= 2:
        raise StudyError(
            Message(
                "study_wrong_sweep_size",
                "{element} must vary one or two parameters, but varies {count}.",
                count=len(ranges),
            )
        )
    count = math.prod(len(varied.values) for varied in ranges)
    if count > MOST_POINTS:
        raise StudyError(
            Message(
                "study_too_many_points",
                "{element} has {count:,} points, and the most is {most:,}.",
                count=count,
                most=MOST_POINTS,
            )
        )
    against = read_figure(plan.model, study["against"]) if "against" in study else None
    return replace(plan, ranges=ranges, against=against)


def _read_largest_load(plan: Plan, study: Mapping[str, Any]) -> Plan:
    entries = _objects(study, "vary") or [{"parameter": LOAD}]
    _check_keys(entries[0], ("parameter",))
    path = entries[0].get("parameter")
    if path == LOAD and LOAD not in plan.factors:
        raise StudyError(
            Message(
                "study_without_load", "{element} has no load to raise, because the model has no arrivals and no demand."
            )
        )
    factor = read_factor(plan.factors, path)
    if len(entries) > 1 or not (factor.path == LOAD or factor.name.endswith(".rate")):
        raise StudyError(Message("study_raises_no_rate", '{element} can raise only "{load}" or one rate.', load=LOAD))
    plan = replace(plan, ranges=(Range(factor, ()),), objective=WeightedSum(parameters=((factor, 1.0),)), sign=-1)
    limits = _read_limits(plan, study)
    if not limits:
        raise StudyError(Message("study_without_target", '{element} needs a target to keep ("subject_to").'))
    return replace(plan, limits=limits)


def _read_optimisation(plan: Plan, study: Mapping[str, Any]) -> Plan:
    plan = replace(plan, ranges=_read_ranges(plan, study))
    if not plan.ranges:
        raise StudyError(Message("study_varies_nothing", '{element} needs at least one parameter to vary ("vary").'))
    if ("minimize" in study) == ("maximize" in study):
        raise StudyError(Message("study_without_direction", '{element} needs either "minimize" or "maximize".'))
    goal = study.get("minimize", study.get("maximize"))
    if isinstance(goal, str):
        goal = {"weights": {goal: 1}}
    if not isinstance(goal, dict):
        raise StudyError(
            Message(
                "study_wrong_objective",
                '{element} needs a figure, a "sum" or "weights" as its objective, but has {value}.',
                value=shown(goal),
            )
        )
    _check_keys(goal, ("figure", "sum", "weights"))
    sign = 1 if "minimize" in study else -1
    return replace(plan, objective=_read_sum(plan, goal), sign=sign, limits=_read_limits(plan, study))


def _read_sum(plan: Plan, item: Mapping[str, Any]) -> WeightedSum:
    if "figure" in item:
        return WeightedSum(figures=((read_figure(plan.model, item["figure"]), 1.0),))
    factors = {varied.factor.path: varied.factor for varied in plan.ranges}
    summed = _texts(item, "sum")
    weights = item.get("weights", dict.fromkeys(summed, 1))
    if not isinstance(weights, dict) or not weights:
        raise StudyError(
            Message(
                "study_empty_sum",
                '{element} needs a "figure", a "sum" or "weights" in its objective and in each constraint.',
            )
        )
    fixed = [path for path in summed if path not in factors]
    if fixed:
        raise StudyError(
            Message(
                "study_sums_fixed_parameter",
                '{element} adds up "{parameter}", which it does not vary.',
                parameter=fixed[0],
            )
        )
    try:
        terms = {path: read_number(weight) for path, weight in weights.items()}
    except ValueError as error:
        raise StudyError(
            Message("study_wrong_weight", "{element} has a wrong weight: {reason}.", reason=str(error))
        ) from None
    figures = tuple((read_figure(plan.model, path), weight) for path, weight in terms.items() if path not in factors)
    parameters = tuple((factors[path], weight) for path, weight in terms.items() if path in factors)
    return WeightedSum(figures, parameters)


def _read_limits(plan: Plan, study: Mapping[str, Any]) -> tuple[Limit, ...]:
    return tuple(_read_limit(plan, entry) for entry in _objects(study, "subject_to"))


def _read_limit(plan: Plan, entry: Mapping[str, Any]) -> Limit:
    _check_keys(entry, ("figure", "sum", "weights", "min", "max"))
    quantity = _read_sum(plan, entry)
    if "min" not in entry and "max" not in entry:
        raise StudyError(
            Message(
                "study_limit_without_bound",
                '{element} needs a "min" or a "max" for {quantity}.',
                quantity=quantity.title(plan.model),
            )
        )
    unit = plan.model.time_unit
    try:
        low = read_amount(entry["min"], quantity.measure, unit) if "min" in entry else -math.inf
        high = read_amount(entry["max"], quantity.measure, unit) if "max" in entry else math.inf
    except ValueError as error:
        raise StudyError(
            Message(
                "study_wrong_limit",
                "{element} has a wrong limit for {quantity}: {reason}.",
                quantity=quantity.title(plan.model),
                reason=str(error),
            )
        ) from None
    return Limit(quantity, low, high)
