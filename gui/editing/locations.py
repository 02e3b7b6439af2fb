"""A fleet's locations and distances as the editor shows them, and how they follow the elements. No Qt here."""

from __future__ import annotations

import enum
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

from sojourn.components import Hall
from sojourn.engine.model.drawing import Element, Model, floor_plan_of
from sojourn.engine.model.parameters import read_number
from sojourn.gui.editing.references import shared_role, slots_of, with_elements

FLEET, DISTANCES, PATHS = "fleet", "distances", "paths"
ENDS = ("pickup", "dropoff")
"""The names of the parameters."""

Table = dict[str, dict[str, float]]
Way = tuple[str, str]


class Origin(enum.Enum):
    """Where a distance comes from."""

    GIVEN = enum.auto()
    MIRRORED = enum.auto()
    """It is given for the way back."""
    MEASURED = enum.auto()
    MISSING = enum.auto()
    SAME_PLACE = enum.auto()


def is_transport(element: Element) -> bool:
    return any(slot.role == FLEET for slot in slots_of(element.type))


def fleets_of(model: Model) -> list[str]:
    return [element.id for element in model.elements if shared_role(element.type) == FLEET]


def fleet_of(model: Model, transport: Element) -> str | None:
    id = transport.parameters.get(FLEET)
    return id if isinstance(id, str) and id in model and shared_role(model[id].type) == FLEET else None


def named_end(transport: Element, end: int) -> str | None:
    """Its pickup (0) or drop-off (1), if the planner has named that."""
    name = transport.parameters.get(ENDS[end])
    return str(name) if isinstance(name, str | int) else None


def neighbours_of(model: Model) -> tuple[dict[str, str], dict[str, str]]:
    """The element before each element, and the one after it."""
    links = model.connections[::-1]
    return {link.target: link.source for link in links}, {link.source: link.target for link in links}


def table_of(fleet: Element) -> Table:
    """Without what cannot be read."""
    stored = fleet.parameters.get(DISTANCES)
    table: Table = {}
    for start, row in stored.items() if isinstance(stored, Mapping) else ():
        table[start] = {}
        for end, metres in row.items() if isinstance(row, Mapping) else ():
            with suppress(ValueError):
                table[start][end] = read_number(metres)
    return table


def set_distance(table: Table, way: Way, metres: float | None) -> None:
    start, end = way
    if metres is not None:
        table.setdefault(start, {})[end] = metres
    elif start in table:
        table[start].pop(end, None)
        if not table[start]:
            del table[start]


def with_table(model: Model, fleet: str, table: Table) -> Model:
    stored = {
        start: {end: int(metres) if float(metres).is_integer() else metres for end, metres in row.items()}
        for start, row in table.items()
    }
    return model.update(fleet, **{DISTANCES: stored or None})


def _listed(table: Table) -> list[str]:
    return list(dict.fromkeys(name for start, row in table.items() for name in (start, *row)))


class FleetMap:
    """The ways that a fleet drives. `table` stands in for its own, while that is being edited."""

    def __init__(self, model: Model, fleet: str, table: Table | None = None) -> None:
        self.model, self.fleet = model, fleet
        self.table = table_of(model[fleet]) if table is None else table
        self.hall = Hall(model, self.table, str(model[fleet].parameters.get(PATHS)))

    @cached_property
    def ends(self) -> dict[str, tuple[str | None, ...]]:
        """By transport, its pickup and its drop-off, as far as they are known."""
        neighbours = neighbours_of(self.model)
        ends = {}
        for element in self.model.elements:
            if is_transport(element) and element.parameters.get(FLEET) == self.fleet:
                names = [named_end(element, end) or neighbours[end].get(element.id) for end in (0, 1)]
                ends[element.id] = tuple(name and self.hall.location(name) for name in names)
        return ends

    @cached_property
    def routes(self) -> dict[str, Way]:
        """Of the transports that have both ends."""
        return {id: (pickup, dropoff) for id, (pickup, dropoff) in self.ends.items() if pickup and dropoff}

    @cached_property
    def needed(self) -> dict[Way, bool]:
        """For each way that vehicles drive, whether they ever do so loaded."""
        pickups, dropoffs = (dict.fromkeys(route[end] for route in self.routes.values()) for end in (0, 1))
        ways = dict.fromkeys(product(dropoffs, pickups), False) | dict.fromkeys(self.routes.values(), True)
        return {way: is_loaded for way, is_loaded in ways.items() if way[0] != way[1]}

    @cached_property
    def locations(self) -> list[str]:
        """Those of its transports, and then the others in its table."""
        used = [name for ends in self.ends.values() for name in ends if name]
        return list(dict.fromkeys([*used, *_listed(self.table)]))

    def is_given(self, way: Way) -> bool:
        """In either direction."""
        start, end = way
        return end in self.table.get(start, ()) or start in self.table.get(end, ())

    def origin(self, way: Way) -> Origin:
        start, end = way
        if self.is_given(way):
            return Origin.GIVEN if end in self.table.get(start, ()) else Origin.MIRRORED
        if start == end:
            return Origin.SAME_PLACE
        return Origin.MISSING if self.hall.metres(start, end) is None else Origin.MEASURED


def plan_geometry(model: Model) -> tuple[object, ...]:
    """All of the drawing that distances depend on. Empty if none is measured on the floor plan."""
    plan = floor_plan_of(model)
    if plan is None or plan.metres is None:
        return ()
    places = {}
    for fleet in fleets_of(model):
        found = FleetMap(model, fleet)
        for name in {name for way in found.needed if not found.is_given(way) for name in way}:
            if element := found.hall.element(name):
                places[element.id] = element.position
    return (plan.metres / plan.width, places) if places else ()


def relocated(element: Element, new_names: Mapping[str, str | None]) -> Element:
    """A transport or fleet whose locations have got new names or, with `None`, are gone."""
    changes: dict[str, Any] = {}
    if is_transport(element):
        names = {ENDS[end]: named_end(element, end) for end in (0, 1)}
        changes = {key: new_names[name] for key, name in names.items() if name is not None and name in new_names}
    elif shared_role(element.type) == FLEET and not new_names.keys().isdisjoint(_listed(table_of(element))):
        rows = _with_keys(element.parameters[DISTANCES], new_names)
        renamed = {
            start: _with_keys(row, new_names) if isinstance(row, Mapping) else row for start, row in rows.items()
        }
        changes = {DISTANCES: {start: row for start, row in renamed.items() if row} or None}
    if not changes:
        return element
    merged = {**element.parameters, **changes}
    return replace(element, parameters={key: value for key, value in merged.items() if value is not None})


def _with_keys(values: Mapping[str, Any], new_names: Mapping[str, str | None]) -> dict[str, Any]:
    return {name: value for old, value in values.items() if (name := new_names.get(old, old))}


def _all_relocated(model: Model, new_names: Mapping[str, str | None]) -> Model:
    return with_elements(model, [relocated(element, new_names) for element in model.elements])


def listed_locations(model: Model) -> set[str]:
    """In the tables of all fleets."""
    return {name for fleet in fleets_of(model) for name in _listed(table_of(model[fleet]))}


def before_renaming(model: Model, id: str, name: str) -> Model:
    """A location that goes by an element's label follows that, unless the new label is a location already."""
    old = model[id].name
    if old in model or Hall(model, {}, "").element(old) is not model[id] or name in listed_locations(model):
        return model
    is_taken = any(name in (other.id, other.name) for other in model.elements if other.id != id)
    return _all_relocated(model, {old: id if is_taken else name})


def before_removing(model: Model, ids: Collection[str]) -> Model:
    """An element's distances go with it, since the next new one gets its id. Those that a transport names stay."""
    listed, hall = listed_locations(model), Hall(model, {}, "")
    staying = [element for element in model.elements if is_transport(element) and element.id not in ids]
    named = {named_end(transport, end) for transport in staying for end in (0, 1)}
    new_names: dict[str, str | None] = {}
    for element in [model[id] for id in ids]:
        if element.id in listed and element.id in named:
            new_names[element.id] = element.id if element.name in listed else element.name
        elif element.id not in listed or element.label:
            new_names[element.id] = None
        if element.name not in listed and hall.element(element.name) is element:
            new_names.setdefault(element.name, None)
    return _all_relocated(model, new_names)


def before_inserting(model: Model, source: str, target: str) -> Model:
    """A transport whose neighbour is a location in its fleet's table stays there when something comes between."""
    for id, neighbour, end in ((target, source, 0), (source, target, 1)):
        fleet = fleet_of(model, model[id]) if is_transport(model[id]) else None
        if fleet and named_end(model[id], end) is None:
            found = FleetMap(model, fleet)
            if (location := found.hall.location(neighbour)) in _listed(found.table):
                model = model.update(id, **{ENDS[end]: location})
    return model
