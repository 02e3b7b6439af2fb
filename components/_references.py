"""Parameters that name other elements."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from sojourn.components._base import Setting
from sojourn.components._echelons import Echelons
from sojourn.components._problems import describe
from sojourn.components._registry import library
from sojourn.engine.messages import Message
from sojourn.engine.model.drawing import Element, Model
from sojourn.engine.model.errors import closest_name, suggest
from sojourn.engine.model.parameters import Kind, Parameter

_ROLES = {
    "flow": "an element that units pass",
    "stock": "an inventory",
    "station": "a station",
    "clocked": "a clocked machine",
    "team": "a team",
    "fleet": "a fleet",
}


@dataclass(frozen=True)
class Reference:
    keys: tuple[str, ...]
    """They lead to the parameter, such as ("failures", "team")."""
    role: str
    id: str

    @property
    def name(self) -> str:
        return ".".join(self.keys)


@cache
def referring_parameters(type: str) -> tuple[Parameter, ...]:
    parameters = library()[type].parameters() if type in library() else ()
    return tuple(parameter for parameter in parameters if parameter.kind is Kind.ELEMENT)


def references(element: Element) -> dict[str, str]:
    """The ids that it names, by parameter, where that has an effect. They need not exist."""
    named = {}
    for parameter in referring_parameters(element.type):
        id = element.parameters.get(parameter.name)
        if isinstance(id, str):
            named[parameter.name] = id
    if not named:
        return {}
    idle = library()[element.type].without_effect(element.parameters, Setting())
    return {name: id for name, id in named.items() if name not in idle}


def all_references(element: Element) -> list[Reference]:
    """The same, with those in lists and in groups of parameters."""
    if element.type not in library():
        return []
    found = []
    for keys, role in _reference_paths(element.type):
        value: Any = element.parameters
        for key in keys:
            value = value.get(key) if isinstance(value, Mapping) else None
        found += [
            Reference(keys, role, id) for id in (value if isinstance(value, tuple) else (value,)) if isinstance(id, str)
        ]
    if not found:
        return []
    idle = library()[element.type].without_effect(element.parameters, Setting())
    return [reference for reference in found if reference.keys[0] not in idle]


@cache
def _reference_paths(type: str) -> tuple[tuple[tuple[str, ...], str], ...]:
    """The keys and the role of each parameter that can name elements."""
    paths: list[tuple[tuple[str, ...], str]] = []
    for parameter in library()[type].parameters():
        inner = parameter.group.declared.parameters() if parameter.group else ()
        paths += [((parameter.name, member.name), member.role) for member in inner if member.role]
        if parameter.role:
            paths.append(((parameter.name,), parameter.role))
    return tuple(paths)


def _named_in(model: Model) -> dict[str, set[str]]:
    named: dict[str, set[str]] = defaultdict(set)
    for element in model.elements:
        for reference in all_references(element):
            named[reference.id].add(reference.name)
    return named


def echelons_of(model: Model) -> Echelons:
    return Echelons(model, _named_in(model))


def settings(model: Model) -> dict[str, Setting]:
    named = _named_in(model)
    echelons = Echelons(model, named)
    fed = {connection.target for connection in model.connections}
    return {
        id: Setting(
            id in fed,
            frozenset(named[id]),
            echelons.candidates.get(id, ()),
            echelons.suppliers.get(id),
            echelons.customers(id),
        )
        for id in (element.id for element in model.elements)
    }


def order_types(model: Model) -> list[str]:
    """All that any element names, in the order found."""
    names: list[object] = []
    for element in model.elements:
        for parameter in _type_parameters(element.type):
            value = element.parameters.get(parameter)
            if isinstance(value, tuple | Mapping):
                names.extend(value)
            else:
                names.append(value)
    return list(dict.fromkeys(name for name in names if isinstance(name, str)))


@cache
def _type_parameters(type: str) -> tuple[str, ...]:
    parameters = library()[type].parameters() if type in library() else ()
    return tuple(parameter.name for parameter in parameters if parameter.kind in (Kind.TYPE_SHARES, Kind.TYPE_TIMES))


def has_role(element: Element, role: str) -> bool:
    """An element of an unknown type may have any."""
    return element.type not in library() or role in library()[element.type].declaration.roles


def role_text(role: str) -> str:
    return _ROLES.get(role, role)


def reference_fault(model: Model, element: Element) -> Message | None:
    """For the first parameter that names no element, or one of the wrong kind."""
    for reference in all_references(element):
        if reference.id not in model:
            return _unknown_reference(model, reference, reference.id)
        if not has_role(model[reference.id], reference.role):
            return _wrong_role(reference.role, reference.name, describe(model[reference.id]))
    return None


def _unknown_reference(model: Model, reference: Reference, id: str) -> Message:
    fitting = [element.id for element in model.elements if has_role(element, reference.role)]
    advice = suggest(id, fitting) if closest_name(id, fitting) else Message("name_another", "Name another one.")
    return Message(
        "unknown_reference",
        '{element} names "{id}" as "{key}", but no element has that id. {advice}',
        id=id,
        key=reference.name,
        advice=advice,
    )


def _wrong_role(role: str, key: str, named: str) -> Message:
    by_role = {
        "flow": Message(
            "reference_needs_flow",
            '{element} needs an element that units pass as "{key}", but names {named}.',
            key=key,
            named=named,
        ),
        "stock": Message(
            "reference_needs_inventory",
            '{element} needs an inventory as "{key}", but names {named}.',
            key=key,
            named=named,
        ),
        "station": Message(
            "reference_needs_station", '{element} needs a station as "{key}", but names {named}.', key=key, named=named
        ),
        "team": Message(
            "reference_needs_team", '{element} needs a team as "{key}", but names {named}.', key=key, named=named
        ),
        "fleet": Message(
            "reference_needs_fleet", '{element} needs a fleet as "{key}", but names {named}.', key=key, named=named
        ),
        "clocked": Message(
            "reference_needs_clocked_machine",
            '{element} needs a clocked machine as "{key}", but names {named}.',
            key=key,
            named=named,
        ),
    }
    other = Message("reference_of_wrong_kind", '{element} cannot have {named} as "{key}".', key=key, named=named)
    return by_role.get(role, other)
