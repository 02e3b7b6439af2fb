"""What the diagram draws of a model with areas, seen from outside or from within one. No Qt here."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

from sojourn.components import around, is_area, parents_of, references
from sojourn.engine.model.drawing import Element, Model, placed_items
from sojourn.gui.editing.edits import Ends, ends, positions
from sojourn.gui.editing.geometry import ABOVE, BELOW, LIST_WIDTH, PITCH, Point, snapped
from sojourn.gui.editing.references import shared_role
from sojourn.gui.editing.spans import end_names

Box = tuple[float, float, float, float]
"""Left, top, right and bottom."""
TITLE = 24
_SIDE, _INSET = 86, 8


def is_collapsed(element: Element) -> bool:
    return is_area(element) and element.parameters.get("collapsed") is True


def homes(model: Model) -> dict[str, str]:
    """The area that each thing is drawn in. A loop belongs to the innermost one that holds both its ends."""
    parents = parents_of(model)
    for loop in [element for element in model.elements if parents and end_names(element.type)]:
        if len(named := [list(around(parents, id)) for id in references(loop).values() if id in model]) == 2:
            parents.pop(loop.id, None)
            if common := [area for area in named[0] if area in named[1]]:
                parents[loop.id] = common[0]
    return parents


class View:
    def __init__(self, model: Model, inside: str | None = None) -> None:
        self.model, self.inside, self.parents = model, inside, homes(model)
        self.stand_ins: dict[str, str] = {}
        """For all that lies within the view: itself, or the collapsed area that hides it."""
        for item in placed_items(model):
            chain = list(around(self.parents, item.id))
            if inside is None or inside in chain:
                below = chain[: chain.index(inside)] if inside else chain
                self.stand_ins[item.id] = next((a for a in reversed(below) if is_collapsed(model[a])), item.id)
        self.drawn = {id for id, stand_in in self.stand_ins.items() if id == stand_in}
        self.members: dict[str, list[str]] = defaultdict(list)
        """Of each area that is drawn as a frame."""
        for id, area in self.parents.items():
            if id in self.drawn and area != inside:
                self.members[area].append(id)
        self.connections: dict[Ends, Ends] = {}
        """The ends of each, and the items that it is drawn between."""
        for source, target in map(ends, model.connections):
            one, other = self.stand_ins.get(source, source), self.stand_ins.get(target, target)
            is_shown = (one in self.drawn or other in self.drawn) and not {one, other} & self.members.keys()
            if is_shown and (one != other or source == target == one):
                self.connections[source, target] = one, other

    @cached_property
    def positions(self) -> dict[str, Point]:
        return {id: at for id, at in positions(self.model).items() if id in self.drawn}

    @property
    def symbols(self) -> list[Point]:
        return [at for id, at in self.positions.items() if id in self.model and id not in self.members]

    @cached_property
    def ports(self) -> dict[str, Point]:
        """Within an area, the elements outside that it is connected to. They stand beside it."""
        ports: dict[str, Point] = {}
        xs = [x for id, (x, _) in self.positions.items() if id in self.model] or [0.0]
        for end, x in enumerate((min(xs) - PITCH - 20, max(xs) + PITCH + 20)):
            links = [link for link in self.connections.values() if link[end] not in self.drawn]
            lowest = -1e9
            for y, id in sorted((self.positions[link[1 - end]][1], link[end]) for link in links):
                if id not in ports:
                    lowest = max(y, lowest + PITCH)
                    ports[id] = snapped((x, 0))[0], lowest
        return ports

    def frames(self, at: Mapping[str, Point]) -> dict[str, Box]:
        """Innermost first."""
        frames: dict[str, Box] = {}
        for area in sorted(self.members, key=lambda id: -len(list(around(self.parents, id)))):
            boxes = [self._room_for(id, at[id], frames) for id in self.members[area]]
            left, top, right, bottom = zip(*boxes, strict=True)
            frames[area] = min(left), min(top) - TITLE, max(right), max(bottom)
        return frames

    def _room_for(self, id: str, position: Point, inner_frames: Mapping[str, Box]) -> Box:
        """What a loop, an inner area, another element or a note takes up within a frame."""
        x, y = position
        if id in self.model and end_names(self.model[id].type):
            return x, y - 30, x, y
        if id in inner_frames:
            left, top, right, bottom = inner_frames[id]
            return left - _INSET, top, right + _INSET, bottom + _INSET
        if id in self.model:
            beside = LIST_WIDTH if shared_role(self.model[id].type) else 0
            return x - _SIDE, y - ABOVE, x + _SIDE + beside, y + BELOW + 14
        return x - 8, y, x + 160, y + 44

    def area_at(self, point: Point) -> str | None:
        """The innermost that something at this point would lie in."""
        frames = self.frames(self.positions).items()
        return next((id for id, b in frames if b[0] < point[0] < b[2] and b[1] < point[1] < b[3]), self.inside)
