"""Picks the field for each kind of parameter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sojourn.components import has_role, order_types
from sojourn.engine.model.drawing import Model
from sojourn.engine.model.parameters import Clock, Declared, Kind, Parameter
from sojourn.gui.editing.references import SHARED_ROLES, names_with_role
from sojourn.gui.panels.distribution_field import DistributionField
from sojourn.gui.panels.fields import ChoiceField, Field, ValueField
from sojourn.gui.panels.group_field import GroupField
from sojourn.gui.panels.location_field import LocationField, places_for
from sojourn.gui.panels.rule_fields import BalkingField, TypeOrderField
from sojourn.gui.panels.shared_fields import SharedField
from sojourn.gui.panels.small_fields import OptionalTimeField, RoutingField, SwitchField
from sojourn.gui.panels.type_fields import TypeTimesField


def field_for(
    model: Model, id: str, values: Mapping[str, Any], declared: type[Declared], parameter: Parameter, group: str = ""
) -> Field:
    """For a parameter of the element `id` or of one of its connections. `values` are all that are given there."""
    clock = Clock(model.time_unit, model.time_step)
    if parameter.group:
        return GroupField(parameter, parameter.group, partial(field_for, model, id, values, group=f"{parameter.name}."))
    if parameter.role in SHARED_ROLES:
        return SharedField(parameter, names_with_role(model, parameter.role), group + parameter.name)
    if parameter.kind is Kind.ELEMENT:
        fitting = {element.id: element.name for element in model.elements if has_role(element, parameter.role)}
        return ChoiceField(replace(parameter, choices={"": "none", **fitting}))
    if parameter.kind is Kind.LOCATION:
        return LocationField(parameter, places_for(model, id, parameter.name))
    if parameter.kind is Kind.TYPE_ORDER:
        return TypeOrderField(parameter, order_types(model))
    if parameter.kind is Kind.TYPE_TIMES:
        usual = next(
            (values.get(other.name) for other in declared.parameters() if other.kind is Kind.RANDOM_TIME), None
        )
        return TypeTimesField(parameter, clock, order_types(model), 1 if usual is None else usual)
    return _plain_field(clock, declared, parameter)


def _plain_field(clock: Clock, declared: type[Declared], parameter: Parameter) -> Field:
    """One that offers nothing from the rest of the model."""
    if parameter.kind is Kind.RANDOM_TIME and parameter.blank == "none":
        return OptionalTimeField(parameter, clock)
    if parameter.kind is Kind.SWITCH:
        return SwitchField(parameter)
    if parameter.kind is Kind.TWO_BY_TWO:
        return RoutingField(parameter, clock)
    if parameter.kind is Kind.SHARES:
        return BalkingField(parameter, clock)
    if parameter.kind in (Kind.RANDOM_TIME, Kind.RANDOM_COUNT):
        return DistributionField(parameter, clock)
    if parameter.kind is Kind.CHOICE:
        return ChoiceField(parameter)
    return ValueField(parameter, clock, partial(declared.check, parameter.name, clock))
