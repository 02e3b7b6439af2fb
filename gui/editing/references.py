"""Reads and writes the parameters that name other elements, also in lists and in groups. No Qt here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from sojourn.components import has_role, is_area, library, listed_members
from sojourn.engine.model.drawing import Element, Model
from sojourn.engine.model.parameters import Parameter

SHARED_ROLES = ("team", "fleet")
"""Those of the elements that serve others."""


@dataclass(frozen=True)
class Slot:
    """A parameter that names elements."""

    keys: tuple[str, ...]
    """They lead to it, such as ("failures", "team")."""
    role: str


@cache
def slots_of(type: str) -> tuple[Slot, ...]:
    parameters: list[Parameter] = library()[type].parameters() if type in library() else []
    slots = []
    for parameter in parameters:
        if parameter.role:
            slots.append(Slot((parameter.name,), parameter.role))
        members = parameter.group.declared.parameters() if parameter.group else []
        slots += [Slot((parameter.name, member.name), member.role) for member in members if member.role]
    return tuple(slots)


def shared_role(type: str) -> str | None:
    """Whether it is a "team" or a "fleet"."""
    roles = library()[type].declaration.roles if type in library() else ()
    return next((role for role in SHARED_ROLES if role in roles), None)


def names_with_role(model: Model, role: str) -> dict[str, str]:
    """By id."""
    return {
        element.id: element.name for element in model.elements if element.type in library() and has_role(element, role)
    }


def ids_in(value: Any) -> tuple[str, ...]:
    """Of one id or a list of them, as written."""
    items = value if isinstance(value, tuple | list) else (value,)
    return tuple(item for item in items if isinstance(item, str))


def written(ids: Sequence[str]) -> str | list[str] | None:
    """The plainest way to store them."""
    return list(ids) if len(ids) > 1 else next(iter(ids), None)


def named_in(element: Element, slot: Slot) -> tuple[str, ...]:
    value: Any = element.parameters
    for key in slot.keys:
        value = value.get(key) if isinstance(value, Mapping) else None
    return ids_in(value)


def naming(element: Element, slot: Slot, ids: Sequence[str]) -> Element:
    """The element with these ids in the slot. A group that holds the slot must be there."""
    return replace(element, parameters=_with_value(element.parameters, slot.keys, written(ids)))


def _with_value(values: Mapping[str, Any], keys: Sequence[str], value: Any) -> dict[str, Any]:
    if len(keys) > 1:
        value = _with_value(values[keys[0]], keys[1:], value)
    if value is None:
        return {key: item for key, item in values.items() if key != keys[0]}
    return {**values, keys[0]: value}


def following(element: Element, new_ids: Mapping[str, str | None]) -> Element:
    """Lets its references follow elements that got new ids or, with `None`, are gone."""
    if is_area(element) and any(id in new_ids for id in listed_members(element)):
        members = [new_ids.get(id, id) for id in listed_members(element)]
        return replace(element, parameters={**element.parameters, "members": list(filter(None, members))})
    for slot in slots_of(element.type):
        named = named_in(element, slot)
        if any(id in new_ids for id in named):
            element = naming(element, slot, list(filter(None, (new_ids.get(id, id) for id in named))))
    return element


def shared_named(elements: Sequence[Element]) -> dict[str, str]:
    """The teams and fleets that they name, each with its role."""
    return {
        id: slot.role
        for element in elements
        for slot in slots_of(element.type)
        if slot.role in SHARED_ROLES
        for id in named_in(element, slot)
    }


def with_elements(model: Model, changed: Sequence[Element]) -> Model:
    """Each takes the place of the one with its id."""
    by_id = {element.id: element for element in changed}
    return replace(model, elements=tuple(by_id.get(element.id, element) for element in model.elements))
