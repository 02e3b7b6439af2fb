"""A report's table of all that the planner has entered: each element's settings and connections, in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from sojourn._output.tables_and_charts import Cell, DataTable
from sojourn.components import is_area, library, settings, sides_of
from sojourn.engine.distributions.families import FAMILIES
from sojourn.engine.model.drawing import Element, Model
from sojourn.engine.model.parameters import Clock, Declared, Kind, Parameter
from sojourn.engine.model.units import format_number
from sojourn.gui.editing.edits import unused_on_exits
from sojourn.gui.editing.locations import FleetMap, Origin
from sojourn.gui.editing.references import ids_in
from sojourn.gui.panels.value_text import to_text

_MOST_LISTED_VALUES = 12
"""Of a time that is given as a table."""
_MOST_LISTED_WAYS = 30


def settings_table(model: Model) -> DataTable:
    clock = Clock(model.time_unit, model.time_step)
    surroundings = settings(model)
    rows = []
    for element in model.elements:
        if is_area(element):
            continue
        type_title = element.type
        texts = []
        if component := library().get(element.type):
            type_title = component.declaration.title
            unused = component.unused(element.parameters, surroundings[element.id])
            used = {name: value for name, value in element.parameters.items() if name not in unused}
            texts += _parameter_texts(model, component, used, clock)
        texts += _connection_texts(model, element, clock)
        rows.append([Cell(element.name), Cell(type_title), Cell("; ".join(texts))])
    return DataTable(("Element", "Kind", "Settings and connections"), rows)


def distances_table(fleet: FleetMap) -> DataTable | None:
    """Those that its vehicles drive or, if they are many, those that they drive loaded. Each holds for the way back
    too, unless that has a row of its own."""
    ways = dict.fromkeys(fleet.routes.values())
    for start, end in fleet.needed if len(fleet.needed) <= _MOST_LISTED_WAYS else ():
        if (end, start) not in ways or fleet.hall.metres(end, start) != fleet.hall.metres(start, end):
            ways[start, end] = None
    rows = []
    for way in ways:
        metres = fleet.hall.metres(*way)
        distance = Cell("missing") if metres is None else Cell(f"{format_number(metres)} m", metres)
        origin = "floor plan" if fleet.origin(way) is Origin.MEASURED else "" if metres is None else "table"
        names = [Cell(fleet.hall.title(name)) for name in way]
        rows.append([*names, Cell("loaded" if fleet.needed.get(way, True) else "empty"), Cell(origin), distance])
    return (
        DataTable((f"{fleet.model[fleet.fleet].name}: from", "To", "Driven", "Taken from", "Distance"), rows)
        if rows
        else None
    )


def _connection_texts(model: Model, source: Element, clock: Clock) -> Iterator[str]:
    for connection in model.connections:
        if connection.source != source.id:
            continue
        texts, unused = [], unused_on_exits(model, source.id)
        values = {name: value for name, value in connection.parameters.items() if name not in unused}
        for side in sides_of(model, connection.source, connection.target):
            texts += _parameter_texts(model, side.connection, values, clock)
        target = model[connection.target].name
        yield f"to {target} ({', '.join(texts)})" if texts else f"to {target}"


def _parameter_texts(model: Model, declared: type[Declared], values: Mapping[str, Any], clock: Clock) -> list[str]:
    texts = []
    for parameter in declared.parameters():
        if values.get(parameter.name) is None or parameter.kind is Kind.DISTANCES:
            continue
        value = _value_text(model, parameter, values[parameter.name], clock)
        # The unit moves behind the value: "Speed in m/s" becomes "speed 2 m/s".
        title, in_metres, rest_of_unit = parameter.title.lower().partition(" in m")
        texts.append(f"{title} {value} m{rest_of_unit}" if in_metres else f"{title} {value}")
    return texts


def _value_text(model: Model, parameter: Parameter, value: Any, clock: Clock) -> str:
    kind = parameter.kind
    if parameter.group and isinstance(value, Mapping):
        return f"({', '.join(_parameter_texts(model, parameter.group.declared, value, clock))})"
    if kind is Kind.TYPE_TIMES and isinstance(value, Mapping):
        return ", ".join(f"{type}: {_random_text(model, time, clock)}" for type, time in value.items())
    if kind in (Kind.RANDOM_TIME, Kind.RANDOM_COUNT):
        return _random_text(model, value, Clock(clock.unit, clock.step, kind is Kind.RANDOM_COUNT))
    if kind in (Kind.ELEMENT, Kind.ALTERNATIVES, Kind.LOCATION) and ids_in(value):
        return " or ".join(model[id].name if id in model else id for id in ids_in(value))
    if kind is Kind.TYPE_ORDER:
        return " before ".join(ids_in(value))
    if kind is Kind.SHARES and isinstance(value, tuple):
        return ", ".join(to_text(share, Kind.SHARE, clock) for share in value) + " with 0, 1, … waiting"
    if kind is Kind.COST_RATE:
        return f"{value} per {clock.unit}"
    return parameter.choices.get(str(value), "").lower() or to_text(value, kind, clock)


def _random_text(model: Model, value: Any, clock: Clock) -> str:
    family = FAMILIES.get(str(value.get("dist"))) if isinstance(value, Mapping) else None
    if family is None:
        return to_text(value, Kind.TIME, clock)
    if isinstance(value.get("values"), tuple):
        rows = zip(value["values"], value.get("weights") or (), strict=False)
        pairs = [f"{to_text(time, Kind.TIME, clock)} × {weight}" for time, weight in rows]
        return f"table ({', '.join(pairs)})" if len(pairs) <= _MOST_LISTED_VALUES else f"table of {len(pairs)} values"
    return f"{family.title.lower()} ({', '.join(_parameter_texts(model, family, value, clock))})"
