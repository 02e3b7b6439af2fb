"""Every edit as a function from a model to a model. No Qt here."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx

from sojourn.components import (
    around,
    connection_fault,
    has_role,
    library,
    parents_of,
    referring_parameters,
    sides_of,
)
from sojourn.engine.model.drawing import Connection, Model, ModelError, Note, notes_of, placed_items
from sojourn.gui.editing import locations
from sojourn.gui.editing.geometry import PITCH, Point, collide, snapped
from sojourn.gui.editing.references import following, shared_named

Ends = tuple[str, str]
Key = str | Ends
"""What can be selected: an element or note by its id, a connection by its ends."""
SIDE_EXIT = "side_exit"


def ends(connection: Connection) -> Ends:
    return connection.source, connection.target


def positions(model: Model) -> dict[str, Point]:
    return {item.id: item.position for item in placed_items(model) if item.position is not None}


def keys(model: Model) -> set[Key]:
    return {*(e.id for e in model.elements), *(n.id for n in notes_of(model)), *map(ends, model.connections)}


def graph_of(model: Model) -> nx.DiGraph[str]:
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(element.id for element in model.elements)
    graph.add_edges_from(map(ends, model.connections))
    return graph


def _numbered(stem: str, taken: Collection[Any]) -> str:
    return next(name for number in itertools.count(1) if (name := f"{stem}{number}") not in taken)


def add_element(model: Model, type: str, position: Point) -> tuple[Model, str]:
    declaration = library()[type].declaration
    id = _numbered(type, keys(model))
    label = _numbered(f"{declaration.title} ", {element.name for element in model.elements})
    return model.add(
        id, type, label=label, position=position, **declaration.example, **_nearest(model, type, position)
    ), id


def _nearest(model: Model, type: str, position: Point) -> dict[str, str]:
    """An element without connections acts on those that it names, which at first are the nearest that fit."""
    declaration, at = library()[type].declaration, positions(model)
    if declaration.span or {declaration.inputs.count, declaration.outputs.count} != {"none"}:
        return {}
    known = [element for element in model.elements if element.id in at and element.type in library()]
    known.sort(key=lambda element: math.dist(at[element.id], position))
    fitting = {}
    for parameter in referring_parameters(type):
        fitting[parameter.name] = [element.id for element in known if has_role(element, parameter.role)]
    return {name: ids[0] for name, ids in fitting.items() if ids}


def free_spot(taken: Collection[Point], wanted: Point) -> Point:
    """The wanted position, or the first one below it that no element covers."""
    x, y = snapped(wanted)
    while any(collide((x, y), other) for other in taken):
        y += PITCH
    return x, y


def add_note(model: Model, position: Point, text: str) -> tuple[Model, str]:
    id = _numbered("note", keys(model))
    return replace(model, _notes=(*notes_of(model), Note(id, text, position))), id


def rename(model: Model, id: str, text: str) -> Model:
    """Sets an element's label or a note's text."""
    label = " ".join(text.split()) or None
    if id in model and label != model[id].name:
        model = locations.before_renaming(model, id, label or id)
    return replace(
        model,
        elements=tuple(replace(e, label=label) if e.id == id and label != e.name else e for e in model.elements),
        _notes=tuple(replace(note, text=text) if note.id == id else note for note in notes_of(model)),
    )


def with_members(model: Model, selection: Collection[Key]) -> set[Key]:
    """With all that lies in the selected areas."""
    parents = parents_of(model)
    return {*selection, *(id for id in parents if any(area in selection for area in around(parents, id)))}


def move(model: Model, targets: Mapping[str, Point]) -> Model:
    """An area takes its members along."""
    parents, at, targets = parents_of(model), positions(model), dict(targets)
    moved = {id: (x - at[id][0], y - at[id][1]) for id, (x, y) in targets.items() if id in at}
    for id in (parents.keys() & at.keys()) - targets.keys():
        if by := next((moved[area] for area in around(parents, id) if area in moved), None):
            targets[id] = (at[id][0] + by[0], at[id][1] + by[1])
    return replace(
        model,
        elements=tuple(replace(e, position=targets[e.id]) if e.id in targets else e for e in model.elements),
        _notes=tuple(replace(n, position=targets[n.id]) if n.id in targets else n for n in notes_of(model)),
    )


def shift(model: Model, selection: Collection[Key], by: Point) -> Model:
    return move(model, {id: (x + by[0], y + by[1]) for id, (x, y) in positions(model).items() if id in selection})


def align(model: Model, selection: Collection[Key], axis: int) -> Model:
    """Gives all the same x (`axis` 0) or y (`axis` 1): that of the middle one."""
    chosen = {id: at for id, at in positions(model).items() if id in selection}
    if not chosen:
        return model
    line = sorted(at[axis] for at in chosen.values())[(len(chosen) - 1) // 2]
    return move(model, {id: (at[0], line) if axis else (line, at[1]) for id, at in chosen.items()})


def distribute(model: Model, selection: Collection[Key], axis: int) -> Model:
    """Spaces them evenly between the outermost two."""
    chosen = sorted(((id, at) for id, at in positions(model).items() if id in selection), key=lambda p: p[1][axis])
    if len(chosen) < 3:
        return model
    start, step = chosen[0][1][axis], (chosen[-1][1][axis] - chosen[0][1][axis]) / (len(chosen) - 1)
    places = [float(round(start + number * step)) for number in range(len(chosen))]
    return move(model, {id: (at[0], p) if axis else (p, at[1]) for (id, at), p in zip(chosen, places, strict=True)})


def connect(model: Model, source: str, target: str) -> Model:
    """Raises `ModelError` with the reason if the connection is not allowed."""
    if fault := connection_fault(model, source, target):
        raise ModelError(fault)
    return rebalance(_with_port_numbers(model.connect(source, target), (source, target)), source)


def _with_port_numbers(model: Model, which: Ends) -> Model:
    """Where the order of an element's connections matters, a new one gets the lowest free number."""
    sides = sides_of(model, *which)
    if len(sides) != 2:
        return model
    for end, side in enumerate(sides):
        taken = [c.parameters.get(side.number) for c in model.connections if ends(c)[end] == which[end]]
        connection = next(c for c in model.connections if ends(c) == which)
        if side.number and side.number not in connection.parameters and taken.count(None) == 1:
            number = next(number for number in itertools.count(1) if number not in taken)
            model = set_connection_parameter(model, which, side.number, number)
    return model


def rebalance(model: Model, id: str, keep: Ends | None = None, name: str = "") -> Model:
    """Lets an element adjust the parameters of its outgoing connections, other than `keep`, to each other."""
    component = library().get(model[id].type)
    if component is None:
        return model
    exits = [connection for connection in model.connections if connection.source == id]
    kept = next((number for number, connection in enumerate(exits) if ends(connection) == keep), None)
    unused = component.declaration.outputs.unused(model[id].parameters)
    balanced = component.rebalanced([connection.parameters for connection in exits], kept, name)
    adjusted = ({key: value for key, value in values.items() if key not in unused} for values in balanced)
    return replace(
        model,
        connections=tuple(replace(c, parameters=next(adjusted)) if c.source == id else c for c in model.connections),
    )


def set_connection_parameter(model: Model, which: Ends, name: str, value: Any) -> Model:
    def changed(connection: Connection) -> Connection:
        merged = {**connection.parameters, name: value}
        return replace(connection, parameters={key: item for key, item in merged.items() if item is not None})

    edited = replace(model, connections=tuple(changed(c) if ends(c) == which else c for c in model.connections))
    return rebalance(edited, which[0], which, name)


def unused_on_exits(model: Model, id: str) -> set[str]:
    """The parameters that mean nothing on an element's outgoing connections.

    Such are the shares under a rule, and the side exit where there is a single output.
    """
    source = model[id]
    if source.type not in library():
        return set()
    ports = library()[source.type].declaration.outputs
    exits = [connection for connection in model.connections if connection.source == id]
    if ports.count == "one" and len(exits) == 1 and SIDE_EXIT not in exits[0].parameters:
        return {SIDE_EXIT}
    return set(ports.unused(source.parameters))


def fits_between(type: str) -> bool:
    declaration = library()[type].declaration if type in library() else None
    return declaration is not None and "none" not in (declaration.inputs.count, declaration.outputs.count)


def insert(model: Model, id: str, into: Ends) -> Model:
    """Puts an unconnected element into a connection. Each end keeps its own parameters, such as a split's share."""
    source, target = into
    model = locations.before_inserting(model, source, target)
    known = library().get(model[target].type)
    of_target = known.declaration.inputs.connection.model_fields if known else {}
    connections: list[Connection] = []
    for old in model.connections:
        if ends(old) != into:
            connections.append(old)
            continue
        connections.append(Connection(source, id, {k: v for k, v in old.parameters.items() if k not in of_target}))
        connections.append(Connection(id, target, {k: v for k, v in old.parameters.items() if k in of_target}))
    model = replace(model, connections=tuple(connections))
    for which in ((source, id), (id, target)):
        model = _with_port_numbers(model, which)
    return _make_room(rebalance(model, id), source, id, target)


def _make_room(model: Model, source: str, id: str, target: str) -> Model:
    """Nothing is pushed aside where that would change distances."""
    at, parents = positions(model), parents_of(model)
    if at[target][0] <= at[source][0] or parents.get(source) != parents.get(target) or locations.plan_geometry(model):
        return model
    x = max(min(at[id][0], at[target][0] - PITCH), at[source][0] + PITCH)
    lack = max(x + PITCH - at[target][0], 0)
    linked = nx.node_connected_component(graph_of(model).to_undirected(as_view=True), id)
    # What lies in other areas moves with the outermost that is not around the target.
    shared = set(around(parents, target))
    beside = {next((a for a in reversed([*around(parents, one)]) if a not in shared), one) for one in linked}
    pushed = [other for other in beside if other != id and at[other][0] >= at[target][0]]
    return move(shift(model, pushed, (lack, 0)), {id: (x, at[id][1])})


def delete(model: Model, selection: Collection[Key]) -> Model:
    return remove(model, with_members(model, selection))


def remove(model: Model, selection: Collection[Key]) -> Model:
    """Unlike `delete`, this leaves the members of an area."""
    ids = [key for key in selection if isinstance(key, str)]
    return _without(locations.before_removing(model, [id for id in ids if id in model]), selection, ids)


def _without(model: Model, selection: Collection[Key], forgotten: Iterable[str]) -> Model:
    """Only the references to `forgotten` go too."""
    gone = [c for c in model.connections if ends(c) in selection or c.source in selection or c.target in selection]
    new_ids = dict.fromkeys(forgotten)
    result = replace(
        model,
        elements=tuple(following(element, new_ids) for element in model.elements if element.id not in selection),
        connections=tuple(connection for connection in model.connections if connection not in gone),
        _notes=tuple(note for note in notes_of(model) if note.id not in selection),
    )
    return _rebalance_all(result, (connection.source for connection in gone))


def _rebalance_all(model: Model, ids: Iterable[str]) -> Model:
    for id in dict.fromkeys(ids):
        if id in model:
            model = rebalance(model, id)
    return model


def extract(model: Model, selection: Collection[Key]) -> Model:
    """The selected elements and notes, with the connections among them. They go on naming their teams and fleets."""
    rest = {key for key in keys(model) - with_members(model, selection) if isinstance(key, str)}
    part = _without(model, rest, rest - shared_named(model.elements).keys())
    return replace(part, title="", _studies=(), _floor_plan=None)


def left_behind(model: Model, part: Model) -> list[str]:
    """The teams and fleets that `part` names, and that neither it nor the model has."""
    return [
        id
        for id, role in shared_named(part.elements).items()
        if id not in part and not (id in model and has_role(model[id], role))
    ]


def _new_labels(model: Model, part: Model, new_ids: Mapping[str, str]) -> dict[str, str | None]:
    names, labels = {element.name for element in model.elements}, {}
    for element in part.elements:
        label = element.label
        if label in names:
            label = _numbered(re.sub(r" \d+$", "", label) + " ", names | {label.rstrip() + " 1"})
        labels[element.id] = label
        names.add(label or new_ids[element.id])
    return labels


def paste(model: Model, part: Model, by: Point) -> tuple[Model, list[str]]:
    """Adds a copy of `part`, which has positions and the same time unit. Ids and names that are taken get new ones."""
    taken = keys(model)
    new_ids = {}
    for id in positions(part):
        new_ids[id] = _numbered(id.rstrip("0123456789"), taken) if id in taken else id
        taken.add(new_ids[id])
    part = shift(part, new_ids, by)
    labels = _new_labels(model, part, new_ids)
    new_references = {**dict.fromkeys(left_behind(model, part)), **new_ids}
    new_names = {element.name: labels[element.id] for element in part.elements if element.label}
    # A transport that keeps its fleet also keeps the locations that the fleet's table lists by name.
    listed = set() if locations.fleets_of(part) else locations.listed_locations(model)
    new_locations = {name: new for name, new in new_names.items() if name not in listed} | new_ids
    elements = []
    for element in part.elements:
        followed = locations.relocated(following(element, new_references), new_locations)
        elements.append(replace(followed, id=new_ids[element.id], label=labels[element.id]))
    connections = [replace(c, source=new_ids[c.source], target=new_ids[c.target]) for c in part.connections]
    pasted = replace(
        model,
        elements=(*model.elements, *elements),
        connections=(*model.connections, *connections),
        _notes=(*notes_of(model), *(replace(note, id=new_ids[note.id]) for note in notes_of(part))),
    )
    return pasted, list(new_ids.values())


def route_between(model: Model, source: str, target: str) -> set[str]:
    """The elements that a unit can pass on its way."""
    graph = graph_of(model)
    graph.remove_edges_from(
        ends(c) for c in model.connections if c.parameters.get("share") == 0 and "types" not in c.parameters
    )
    return (nx.descendants(graph, source) | {source}) & (nx.ancestors(graph, target) | {target})
