"""The edits that concern areas. No Qt here."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from sojourn.components import around, connection_fault, is_area, library, listed_members, parents_of
from sojourn.engine.model.drawing import Model, ModelError, placed_items
from sojourn.gui.editing import edits
from sojourn.gui.editing.edits import Ends, positions
from sojourn.gui.editing.geometry import ABOVE, BELOW, GRID, HALF_WIDTH, PITCH, Point, snapped
from sojourn.gui.editing.locations import plan_geometry
from sojourn.gui.editing.references import shared_named
from sojourn.gui.editing.spans import end_names
from sojourn.gui.editing.view import View, homes, is_collapsed


def area_type() -> str:
    return next(type for type, component in library().items() if "area" in component.declaration.roles)


def put_into(model: Model, ids: Sequence[str], area: str | None) -> Model:
    for element in filter(is_area, model.elements):
        members = [id for id in listed_members(element) if id not in ids]
        if element.id == area:
            members += ids
        if members != listed_members(element):
            model = model.update(element.id, members=members)
    return model


def outermost(model: Model, ids: Collection[str]) -> list[str]:
    """Without those that lie in another of them."""
    parents = parents_of(model)
    return [i.id for i in placed_items(model) if i.id in ids and not any(a in ids for a in around(parents, i.id))]


def group(model: Model, ids: Collection[str], name: str = "") -> tuple[Model, str]:
    """The new area lies in the innermost that held all of them."""
    members, parents = outermost(model, ids), homes(model)
    common = next((a for a in around(parents, members[0]) if all(a in around(parents, id) for id in members)), None)
    model, area = edits.add_element(model, area_type(), positions(model)[members[0]])
    model = edits.rename(model, area, name) if name else model
    return put_into(put_into(model, members, area), [area], common), area


def ungroup(model: Model, area: str) -> tuple[Model, list[str]]:
    members = [id for id, parent in parents_of(model).items() if parent == area]
    model = put_into(expand(model, area), members, parents_of(model).get(area))
    return edits.remove(model, [area]), members


def take_out(model: Model, ids: Collection[str]) -> Model:
    """Each goes to the area around its own."""
    parents = parents_of(model)
    for id in [id for id in outermost(model, ids) if id in parents]:
        model = put_into(model, [id], parents.get(parents[id]))
    return model


def as_project(model: Model, area: str) -> Model:
    """The area by itself. The teams and fleets that serve it come along, and stand in a row below it."""
    part = edits.extract(model, [area])
    outside = [id for id in shared_named(part.elements) if id in model and id not in part]
    xs, ys = zip(*(_content(part, area).values() or [(0.0, 0.0)]), strict=True)
    row = {id: (min(xs) + 2 * PITCH * number, max(ys) + PITCH) for number, id in enumerate(outside)}
    part = edits.extract(put_into(edits.move(model, row), outside, area), [area])
    return replace(part, title=model[area].name)


def _content(model: Model, area: str) -> dict[str, Point]:
    """The symbols that are seen within it."""
    view = View(model, area)
    symbols = {id: at for id, at in view.positions.items() if id in model and id not in view.members}
    return {id: at for id, at in symbols.items() if not end_names(model[id].type)}


def _middle(model: Model, area: str) -> Point | None:
    """Level with the leftmost member, where units usually enter."""
    places = _content(model, area).values()
    return (snapped(((min(places)[0] + max(places)[0]) / 2, 0))[0], min(places)[1]) if places else None


def with_frames(model: Model) -> Model:
    """An open area takes its position from its members, and a loop is a member where both its ends are."""
    parents, wanted = parents_of(model), homes(model)
    for id in [element.id for element in model.elements if parents.get(element.id) != wanted.get(element.id)]:
        model = put_into(model, [id], wanted.get(id))
    moved = {e.id: at for e in model.elements if is_area(e) and not is_collapsed(e) and (at := _middle(model, e.id))}
    if all(model[id].position == at for id, at in moved.items()):
        return model
    return replace(model, elements=tuple(replace(e, position=moved.get(e.id, e.position)) for e in model.elements))


def collapse(model: Model, area: str) -> Model:
    return with_frames(model).update(area, collapsed=True)


def expand(model: Model, area: str) -> Model:
    """The members appear where the block was, and whatever they would cover moves aside, unless it is measured."""
    middle, (x, y) = _middle(model, area), positions(model)[area]
    if not is_collapsed(model[area]) or middle is None:
        return model.update(area, collapsed=None)
    members = [id for id, parent in parents_of(model).items() if parent == area]
    model = edits.shift(model, members, (x - middle[0], y - middle[1])).update(area, collapsed=None)
    if plan_geometry(model):
        return model
    for grown in (area, *around(homes(model), area)):
        model = _make_room(with_frames(model), grown, (x, y))
        if is_collapsed(model[homes(model).get(grown, grown)]):
            break
    return model


def _make_room(model: Model, area: str, middle: Point) -> Model:
    """Neighbours in its rows move sideways, and those in its column up or down, each side as a whole."""
    parents = homes(model)
    view = View(model, parents.get(area))
    at, frames = view.positions, view.frames(view.positions)
    left, top, right, bottom = frames.get(area, (*middle, *middle))
    beside = [id for id in at if id != area and parents.get(id) == parents.get(area)]
    boxes = {
        id: frames.get(id, (at[id][0] - HALF_WIDTH, at[id][1] - ABOVE, at[id][0] + HALF_WIDTH, at[id][1] + BELOW))
        for id in beside
        if id not in model or not end_names(model[id].type)
    }
    covered = [id for id, b in boxes.items() if b[0] < right and left < b[2] and b[1] < bottom and top < b[3]]
    for axis, sign, edge in ((0, 1, right + 30), (0, -1, left - 30), (1, 1, bottom + 10), (1, -1, top - 10)):
        side = [
            id
            for id in boxes
            if sign * (at[id][axis] - middle[axis]) >= (0, PITCH / 2)[axis == 0 or sign < 0]
            and (axis == 0 or abs(at[id][0] - middle[0]) < PITCH / 2)
        ]
        if covered and (lack := max((sign * (edge - boxes[id][axis + 1 - sign]) for id in side), default=0)) > 0:
            by = sign * GRID * -(-lack // GRID)
            model = edits.shift(model, side, (0, by) if axis else (by, 0))
    return model


def adopt(before: View, model: Model) -> Model:
    """What an edit has added belongs to the area that it was put in."""
    parents, known = parents_of(model), positions(before.model)
    if not (before.members or before.inside):
        return model
    for id, at in positions(model).items():
        is_around = id in model and any(member in known for member in listed_members(model[id]))
        if id not in known and id not in parents and not is_around and (area := before.area_at(at)):
            model = put_into(model, [id], area)
    return model


def dropped(before: View, model: Model, ids: Collection[str]) -> Model:
    """What was dragged into a frame joins that area. Leaving one is a command, because a frame grows with a drag."""
    carried, at = edits.with_members(model, ids), positions(model)
    for id in outermost(model, ids):
        area = before.area_at(at[id])
        if area and area not in carried and area not in around(before.parents, id):
            model = put_into(model, [id], area)
    return model


def real_ends(model: Model, source: str, target: str) -> Ends:
    """For an area, the topmost member with a free port, one without any connection first. Raises `ModelError`."""
    if not (is_area(model[source]) or is_area(model[target])):
        return source, target
    graph, at = edits.graph_of(model), positions(model)

    def choices(id: str, linked: Collection[str]) -> list[str]:
        within = [member for member in edits.with_members(model, [id]) if isinstance(member, str) and member in model]
        return sorted(within, key=lambda member: (member in linked, at[member][::-1])) if is_area(model[id]) else [id]

    sources = choices(source, {id for id in graph if graph.succ[id]})
    targets = choices(target, {id for id in graph if graph.pred[id]})
    probe, free = edits.add_element(model, next(t for t in library() if edits.fits_between(t)), (0, 0))
    if sources != [source]:
        sources = [id for id in sources if not connection_fault(probe, id, free)]
    if targets != [target]:
        targets = [id for id in targets if not connection_fault(probe, free, id)]
    if not sources or not targets:
        area, side = (target, "input") if sources else (source, "output")
        raise ModelError(f'No element in "{model[area].name}" has a free {side}; enter the area to add one.')
    return sources[0], targets[0]
