"""Changing a model's time unit without changing what it describes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sojourn.components import library
from sojourn.engine.distributions.families import FAMILIES
from sojourn.engine.model import Model
from sojourn.engine.parameters import Declared, Kind
from sojourn.engine.units import SECONDS


def in_unit(model: Model, unit: str) -> Model:
    """Bare times get the old unit written out, so that no digit changes; costs per time and the step are converted."""
    if unit == model.time_unit:
        return model
    factor = SECONDS[unit] / SECONDS[model.time_unit]
    elements = tuple(
        replace(element, parameters=_convert(element.parameters, library().get(element.type), model.time_unit, factor))
        for element in model.elements
    )
    return replace(model, time_unit=unit, time_step=model.time_step and model.time_step / factor, elements=elements)


def _convert(values: Mapping[str, Any], declared: type[Declared] | None, old: str, factor: float) -> dict[str, Any]:
    converted = dict(values)
    for parameter in declared.parameters() if declared else ():
        value = values.get(parameter.name)
        if parameter.group and isinstance(value, Mapping):
            converted[parameter.name] = _convert(value, parameter.group.declared, old, factor)
        elif value is not None:
            converted[parameter.name] = _convert_value(value, parameter.kind, old, factor)
    return converted


def _convert_value(value: Any, kind: Kind, old: str, factor: float) -> Any:
    if kind is Kind.RANDOM_TIME and isinstance(value, Mapping):
        return _convert(value, FAMILIES.get(str(value.get("dist"))), old, factor)
    if kind is Kind.TYPE_TIMES and isinstance(value, Mapping):
        return {type: _convert_value(item, Kind.RANDOM_TIME, old, factor) for type, item in value.items()}
    if kind is Kind.TIMES and isinstance(value, tuple):
        return [_convert_value(item, Kind.TIME, old, factor) for item in value]
    is_bare = type(value) in (int, float) or (isinstance(value, str) and re.fullmatch(r"[-+\d.,eE ]+", value))
    if kind in (Kind.TIME, Kind.RANDOM_TIME) and is_bare:
        return f"{value} {old}"
    if kind is Kind.COST_RATE and is_bare:
        try:
            return float(str(value).replace(",", ".")) * factor
        except ValueError:
            return value
    return value
