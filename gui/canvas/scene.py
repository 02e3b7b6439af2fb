"""Keeps the diagram's items in step with a model and its results. It edits nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from PySide6.QtCore import QPointF, QRectF
from PySide6.QtWidgets import QGraphicsScene

from sojourn.components import around, is_area, library, references, sides_of
from sojourn.engine.model.drawing import Connection, Element, Model, floor_plan_of, notes_of
from sojourn.engine.model.parameters import Clock, ParameterError
from sojourn.gui.canvas.badges import NO_BADGES
from sojourn.gui.canvas.connection_item import ConnectionItem, Stroke
from sojourn.gui.canvas.element_item import Appearance, ElementItem
from sojourn.gui.canvas.frame_item import FrameItem
from sojourn.gui.canvas.note_item import NoteItem
from sojourn.gui.canvas.plan_item import PlanItem
from sojourn.gui.canvas.routing import Router
from sojourn.gui.canvas.shared_view import SharedView
from sojourn.gui.canvas.span_item import SpanItem
from sojourn.gui.canvas.ties_item import SharedTiesItem, TiesItem
from sojourn.gui.editing.edits import SIDE_EXIT, Ends, Key, ends, positions
from sojourn.gui.editing.geometry import Point
from sojourn.gui.editing.spans import arcs, end_names
from sojourn.gui.editing.view import View
from sojourn.gui.look.theme import LIGHT, Theme, shared_colour
from sojourn.gui.solving.back_up import causes_of, links_on_trails
from sojourn.gui.solving.overlays import ElementReading, Readings

Item = ElementItem | ConnectionItem | NoteItem
_FADED, _OUTSIDE = 0.25, 0.45


class Diagram(QGraphicsScene):
    """Set the public attributes, then call `refresh`."""

    def __init__(self) -> None:
        super().__init__()
        self.setItemIndexMethod(QGraphicsScene.ItemIndexMethod.NoIndex)
        self.view = View(Model())
        self.theme: Theme = LIGHT
        self.readings = Readings()
        self.is_stale = False
        self.selection: Collection[Key] = ()
        self.route: Collection[str] = ()
        """The elements of the highlighted route. All others fade."""
        # Python owns the items, so they must be kept here.
        self.elements: dict[str, ElementItem] = {}
        self.connections: dict[Ends, ConnectionItem] = {}
        self.notes: dict[str, NoteItem] = {}
        self.plan: PlanItem | None = None
        self.ties = TiesItem()
        self.addItem(self.ties)
        self.shared_ties = SharedTiesItem()
        self.addItem(self.shared_ties)
        self._shared = SharedView(self.view)
        self._serving: list[Ends] = []
        """Each team or fleet and element that a line ties at the moment."""
        self._tie_colours: dict[str, str] = {}
        self._hovered: Key | None = None
        self._is_drop = False
        self._routed: object = None
        self._related: set[str] = set()
        self._entries: Counter[str] = Counter()
        self._exits: Counter[str] = Counter()
        self._sizes: Counter[str] = Counter()
        self._lit: set[str] = set()
        self._tied: list[Ends] = []
        self._trail: set[Ends] = set()
        self._trail_ends: set[str] = set()

    @property
    def model(self) -> Model:
        return self.view.model

    def _kind(self, element: Element) -> type[ElementItem]:
        if element.id in self.view.members:
            return FrameItem
        return SpanItem if end_names(element.type) else ElementItem

    def refresh(self) -> None:
        model, view = self.model, self.view
        shown = [element for element in model.elements if element.id in view.drawn or element.id in view.ports]
        kinds = {element.id: (element.type, self._kind(element)) for element in shown}
        kept = {id for id, item in self.elements.items() if kinds.get(id) == (item.appearance.type, type(item))}
        self._drop_missing(self.elements, kept)
        self._sizes = Counter(
            area for id in view.parents if id in model and not is_area(model[id]) for area in around(view.parents, id)
        )
        self._lit = {area for id in self.route for area in (id, *around(view.parents, id))}
        self._show_plan()
        if self._shared.view is not view:
            self._shared = SharedView(view)
        self._find_serving()
        self._related = self._related_to_selection()
        self._find_trail()
        self._drop_missing(self.connections, view.connections)
        self._drop_missing(self.notes, view.drawn)
        self._entries = Counter(connection.target for connection in model.connections)
        self._exits = Counter(c.source for c in model.connections if c.parameters.get(SIDE_EXIT) is not True)
        for element in shown:
            self._show_element(element)
        joining = Counter(target for _, target in view.connections.values())
        for connection in model.connections:
            if drawn := view.connections.get(ends(connection)):
                self._show_connection(connection, shares_end=joining[drawn[1]] > 1)
        for note in [note for note in notes_of(model) if note.id in view.drawn]:
            if note.id not in self.notes:
                self.notes[note.id] = NoteItem(note.id)
                self.addItem(self.notes[note.id])
            self.notes[note.id].present(note.text, self.theme, note.id in self.selection)
        named = [(e.id, other) for e in shown if not end_names(e.type) for other in [*references(e).values()][:1]]
        self._tied = [
            (id, view.stand_ins[other])
            for id, other in named
            if other in view.stand_ins and other not in self._shared.tags
        ]
        self.ties.present(self.theme)
        wanted = (view.positions | view.ports, view.connections, view.parents, kinds, list(map(references, shown)))
        if wanted != self._routed:
            self._place(wanted[0], self.connections)
            self._routed = wanted
        self._show_serving()

    def _show_plan(self) -> None:
        plan = floor_plan_of(self.model)
        if self.plan and self.plan.shown != (plan, self.theme):
            self.removeItem(self.plan)
            self.plan = None
        if plan and not self.plan:
            self.plan = PlanItem(plan, self.theme)
            self.addItem(self.plan)

    def _related_to_selection(self) -> set[str]:
        model, id = self.model, next(iter(self.selection)) if len(self.selection) == 1 else None
        if not isinstance(id, str) or id not in model:
            return set()
        if end_names(model[id].type):
            return set(arcs(model, positions(model))[id].members)
        naming = {e.id for e in model.elements if id in references(e).values() and not end_names(e.type)}
        return naming | set(references(model[id]).values()) | self._shared.stops.get(id, set())

    def _find_serving(self) -> None:
        """Lines show for the team or fleet that is pointed at, or else for the one selected element."""
        key: Key | None = self._hovered if self._hovered in self._shared.tags else None
        if key is None and len(self.selection) == 1:
            (key,) = self.selection
        self._serving = self._shared.ties_at(key)
        self._tie_colours = {}
        for shared, user in self._serving:
            colour = shared_colour(self._shared.tags[shared].number, self.theme)
            self._tie_colours |= {self.view.stand_ins[shared]: colour, user: colour}

    def _show_serving(self) -> None:
        lines = []
        for shared, user in self._serving:
            start, end = self.elements[self.view.stand_ins[shared]], self.elements[user]
            lines.append((start.pos(), end.pos(), shared_colour(self._shared.tags[shared].number, self.theme)))
        self.shared_ties.follow(lines)

    def _find_trail(self) -> None:
        """That of the element pointed at, if it has one, or else that of the selected one."""
        trails = self.readings.trails
        key = self._hovered
        if not links_on_trails(trails, key):
            key = next(iter(self.selection)) if len(self.selection) == 1 else None
        self._trail = links_on_trails(trails, key)
        self._trail_ends = {self.view.stand_ins.get(id, id) for id in causes_of(trails, key)}

    def foot_near(self, point: QPointF, reach: float) -> tuple[SpanItem, int] | None:
        """A loop and one of its ends. Of several nearby, that of a selected loop."""
        spans = [item for item in self.elements.values() if isinstance(item, SpanItem)]
        feet = [((item.foot(end) - point).manhattanLength(), item, end) for item in spans for end in (0, 1)]
        near = [
            (item.key not in self.selection, distance, item, end) for distance, item, end in feet if distance < reach
        ]
        return min(near, key=lambda found: found[:2])[2:] if near else None

    def preview_move(self, targets: Mapping[str, Point]) -> None:
        """Shows items at other places until the next `refresh`."""
        self._routed = None
        self._place(
            targets,
            [key for key, (a, b) in self.view.connections.items() if a in targets or b in targets],
            is_preview=True,
        )
        self._show_serving()

    def hover(self, key: Key | None, *, is_drop: bool = False) -> None:
        """Shows an element's ports, or marks a connection or an element as the place for a drop."""
        before, self._hovered, self._is_drop = self._hovered, key, is_drop
        if before == key:
            return
        trail, trail_ends = self._trail, self._trail_ends
        tied = self._tie_colours
        self._find_trail()
        self._find_serving()
        self._show_serving()
        retied = {id for id, _ in tied.items() ^ self._tie_colours.items()}
        for changed in (before, key, *(trail ^ self._trail), *(trail_ends ^ self._trail_ends), *retied):
            if isinstance(changed, str) and changed in self.elements:
                self._show_element(self.model[changed])
            elif isinstance(changed, tuple) and (item := self.connections.get(changed)):
                item.present(
                    replace(item.stroke, is_marked=self._is_marked(changed), is_on_trail=changed in self._trail)
                )

    def item_at(self, point: QPointF) -> Item | None:
        return next(iter(self.items_in(point)), None)

    def items_in(self, place: QPointF | QRectF) -> list[Item]:
        """Not the elements outside the area that the view is in."""
        return [item for item in self.items(place) if isinstance(item, Item) and item.key not in self.view.ports]

    def element_near(self, point: QPointF) -> ElementItem | None:
        """Not a loop."""
        return next(iter(self.elements_near(point)), None)

    def elements_near(self, point: QPointF) -> list[ElementItem]:
        """The nearest first. Not the symbol that is being brought from the palette."""
        items = self.items(QRectF(point.x() - 30, point.y() - 8, 60, 16))
        near = [item for item in items if type(item) is ElementItem and item.key in self.elements]
        return sorted(near, key=lambda item: (item.pos() - point).manhattanLength())

    def connection_near(self, point: QPointF) -> ConnectionItem | None:
        here = (point.x(), point.y())
        near = [i for i in self.items(QRectF(here[0] - 14, here[1] - 14, 28, 28)) if isinstance(i, ConnectionItem)]
        return min(near, key=lambda item: (QPointF(*item.nearest(here)) - point).manhattanLength(), default=None)

    def port_near(self, point: QPointF, reach: float) -> tuple[ElementItem, bool] | None:
        """The element, and whether the port is its output."""
        area = QRectF(point.x() - reach, point.y() - reach, 2 * reach, 2 * reach)
        for item in self.items(area):
            for output in (True, False):
                if isinstance(item, ElementItem) and (at := item.port(output=output)) is not None and area.contains(at):
                    return item, output
        return None

    def _drop_missing(self, items: dict[Any, Any], kept: Collection[Key]) -> None:
        for key in [key for key in items if key not in kept]:
            self.removeItem(items[key])
            del items[key]

    def _show_element(self, element: Element) -> None:
        id, component = element.id, library().get(element.type)
        declared = component.declaration if component else None
        is_block, clock = is_area(element), Clock(self.model.time_unit, self.model.time_step)
        optional = (declared.inputs.is_optional, declared.outputs.is_optional) if declared else (False, False)
        optional = (True, True) if is_block else optional
        appearance = Appearance(
            element.type,
            element.name,
            f"{self._sizes[id]} element{'s' * (self._sizes[id] != 1)}"
            if is_block
            else self._shared.captions.get(id) or _caption(element.type, element.parameters, clock),
            has_input=declared is None or is_block or declared.inputs.count != "none",
            has_output=declared is None or is_block or declared.outputs.count != "none",
            theme=self.theme,
            reading=ElementReading() if id in self.view.ports else self.readings.elements.get(id, ElementReading()),
            is_stale=self.is_stale,
            is_selected=id in self.selection,
            is_hovered=id == self._hovered,
            is_related=id in self._related,
            ends_trail=id in self._trail_ends,
            open_ports=(not (self._entries[id] or optional[0]), not (self._exits[id] or optional[1])),
            badges=self._shared.badges.get(id, NO_BADGES),
            tie_colour=self._tie_colours.get(id, ""),
            takes_drop=self._is_drop and id == self._hovered,
        )
        if id not in self.elements:
            self.elements[id] = self._kind(element)(id, appearance)
            self.addItem(self.elements[id])
        self.elements[id].present(appearance)
        self.elements[id].setOpacity(self._opacity(id))

    def _opacity(self, id: str) -> float:
        if self.route and id not in self._lit:
            return _FADED
        return _OUTSIDE if id in self.view.ports else 1.0

    def _is_on_route(self, key: Ends) -> bool:
        return key[0] in self.route and key[1] in self.route

    def _is_marked(self, key: Ends) -> bool:
        return key in self.selection or key == self._hovered or self._is_on_route(key)

    def _show_connection(self, connection: Connection, *, shares_end: bool) -> None:
        key = ends(connection)
        if key not in self.connections:
            self.connections[key] = ConnectionItem(key, Stroke(self.theme))
            self.addItem(self.connections[key])
        item = self.connections[key]
        item.shares_end = shares_end
        # A label speaks of the element at one end, and would mislead where an area hides that.
        sides = zip(sides_of(self.model, *key), key, self.view.connections[key], strict=False)
        source = self.model[connection.source]
        component = library().get(source.type)
        unused = component.declaration.outputs.unused(source.parameters) if component else ()
        values = {name: value for name, value in connection.parameters.items() if name not in unused}
        label = ", ".join(filter(None, (side.label(values) for side, end, drawn in sides if end == drawn)))
        item.present(Stroke(self.theme, label, self.readings.flows.get(key), self._is_marked(key), key in self._trail))
        item.setOpacity(_FADED if self.route and not self._is_on_route(key) else 1.0)

    def _place(self, targets: Mapping[str, Point], connections: Collection[Ends], *, is_preview: bool = False) -> None:
        view = self.view
        for id, position in targets.items():
            if moved := self.elements.get(id) or self.notes.get(id):
                moved.setPos(*position)
        at = {id: (item.x(), item.y()) for id, item in (self.elements | self.notes).items()}
        for id, arc in arcs(self.model, {id: at[stand_in] for id, stand_in in view.stand_ins.items()}).items():
            if isinstance(item := self.elements.get(id), SpanItem):
                item.follow(arc)
                at[id] = arc.middle
        for id, box in view.frames(at).items():
            if isinstance(item := self.elements[id], FrameItem):
                item.follow(box)
        self.ties.follow([(at[id], at[other]) for id, other in self._tied if id in at and other in at])
        router = Router(
            {id: at[id] for id, item in self.elements.items() if type(item) is ElementItem}, in_haste=is_preview
        )
        paths = router.route_all(dict.fromkeys(view.connections[key] for key in connections))
        for key in connections:
            self.connections[key].follow(paths[view.connections[key]])


@lru_cache(maxsize=4096)
def _caption(type: str, parameters: Mapping[str, Any], clock: Clock) -> str:
    if type not in library():
        return type
    try:
        return library()[type].read(parameters, clock).caption()
    except ParameterError:
        return ""
