"""The editable diagram: turns mouse and keys into gestures and edits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import QPoint, QPointF, Qt, Signal
from PySide6.QtGui import QFocusEvent, QKeyEvent, QMouseEvent, QResizeEvent
from PySide6.QtWidgets import QApplication

from sojourn.components import around, connection_fault, is_area, library
from sojourn.engine.model.drawing import Model, ModelError, floor_plan_of, placed_items
from sojourn.gui.canvas.crumbs import Crumbs
from sojourn.gui.canvas.finder import Finder
from sojourn.gui.canvas.gestures import (
    AttachGesture,
    ConnectGesture,
    Gesture,
    MoveGesture,
    PanGesture,
    RubberBandGesture,
)
from sojourn.gui.canvas.inline_text import InlineText
from sojourn.gui.canvas.minimap import Minimap
from sojourn.gui.canvas.notice import Notice
from sojourn.gui.canvas.quick_add import QuickAdd
from sojourn.gui.canvas.viewport import Viewport
from sojourn.gui.canvas.welcome import Welcome
from sojourn.gui.editing import areas, edits, sharing, spans
from sojourn.gui.editing.document import Document
from sojourn.gui.editing.edits import Ends
from sojourn.gui.editing.geometry import GRID, PITCH, Point, snapped
from sojourn.gui.editing.locations import is_transport
from sojourn.gui.editing.references import shared_role
from sojourn.gui.editing.view import is_collapsed

_ARROWS = {Qt.Key.Key_Left: (-1, 0), Qt.Key.Key_Right: (1, 0), Qt.Key.Key_Up: (0, -1), Qt.Key.Key_Down: (0, 1)}
_ADDING = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier


class Canvas(Viewport):
    edit_requested = Signal()
    """Enter was pressed: the planner wants to type the selected element's parameters."""
    menu_requested = Signal(QPoint)

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document
        self.snaps = True
        self.welcome = Welcome(self)
        self.notice = Notice(self, document.history)
        self.crumbs = Crumbs(self, document)
        self.minimap, self.finder = Minimap(self), Finder(self, document, self.go_to)
        self.quick_add = QuickAdd(self)
        self.inline_text = InlineText(self, document)
        self.gesture: Gesture | None = None
        self._cursor: QPoint | None = None
        self._space_held = self._awaits_clicks = False
        self.setMouseTracking(True)
        self.setAccessibleName("Diagram")
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.customContextMenuRequested.connect(self._offer_menu)
        document.changed.connect(self._on_change)
        document.selection_changed.connect(self.show_document)
        document.entered.connect(self._on_entering)
        document.name_wanted.connect(self._offer_name, Qt.ConnectionType.QueuedConnection)

    @property
    def port_reach(self) -> float:
        return min(10 / self.zoom, 18.0)

    @property
    def cursor_at(self) -> QPoint:
        """Where the mouse last was on the canvas, or else its middle."""
        area = self.viewport().rect()
        return self._cursor if self._cursor is not None and area.contains(self._cursor) else area.center()

    def show_document(self) -> None:
        self.diagram.view, self.diagram.selection = self.document.view, self.document.selection
        self.diagram.refresh()
        model = self.document.model
        self.welcome.setVisible(not (placed_items(model) or floor_plan_of(model) or self.gesture))
        self.minimap.follow()

    def _on_change(self) -> None:
        self.keeps_fitting = False
        self.end_gesture()
        self.show_document()

    def _on_entering(self) -> None:
        self._on_change()
        self.fit()
        self.setFocus()

    def _offer_name(self, id: str) -> None:
        if id in self.document.view.drawn:
            self.reveal(id)
            self.inline_text.open(id)

    def go_to(self, id: str) -> None:
        """Selects an element, and enters or leaves areas until it is seen."""
        document = self.document
        if id not in document.view.drawn:
            document.enter(
                next((a for a in around(document.view.parents, id) if is_collapsed(document.model[a])), None)
            )
        document.select([id])
        self.reveal(id)

    def landing(self, point: QPointF, *, inserting: bool) -> tuple[Point, Ends | None]:
        """Where an element that is let go at `point` lands, and the connection that takes it in."""
        free = not self.snaps or QApplication.keyboardModifiers() & Qt.KeyboardModifier.AltModifier
        position = (float(round(point.x())), float(round(point.y()))) if free else snapped((point.x(), point.y()))
        connection = self.diagram.connection_near(point) if inserting else None
        return ((position[0], connection.nearest(position)[1]), connection.key) if connection else (position, None)

    def add_at(self, point: QPointF, type: str, *, after: str | None = None, before: str | None = None) -> None:
        """Adds an element: into the connection at `point`, or connected to the given neighbour."""
        if spans.end_names(type):
            under = self.diagram.element_near(point)
            chosen = []
            if under is not None:
                chosen = self._chosen() if under.key in self._chosen() else [under.key]
            self.add_span(type, chosen, point)
            return
        if shared_role(type):
            self._add_shared(type, point)
            return
        position, into = self.landing(point, inserting=edits.fits_between(type) and not (after or before))
        if (neighbour := after or before) and abs(
            (level := self.diagram.elements[neighbour].y()) - position[1]
        ) <= GRID:
            position = (position[0], level)
        model, id = edits.add_element(self.document.model, type, position)
        remark = ""
        if is_transport(model[id]):
            model, fleet = sharing.with_fleet(self.document.view, model, id)
            remark = f'Added "{model[fleet].name}" for it, with the vehicles and their speed.' if fleet else ""
        try:
            if into:
                model = edits.insert(model, id, into)
            elif neighbour:
                model = edits.connect(model, *areas.real_ends(model, after or id, before or id))
        except ModelError as error:
            remark = str(error)
        self.document.apply(f"Add {library()[type].declaration.title.lower()}", model, [id])
        self.notice.say(remark)
        self.setFocus()

    def servable_at(self, point: QPointF, type: str) -> str | None:
        """The element there, if one of this type can serve it."""
        role = shared_role(type)
        near = [item.key for item in self.diagram.elements_near(point)] if role else []
        return next((id for id in near if role and sharing.open_slots(self.document.model[id], role)), None)

    def _add_shared(self, type: str, point: QPointF) -> None:
        """A team or fleet that is dropped on an element stands below those that it serves.

        A fleet that is dropped on a connection brings a transport for it.
        """
        model, role, under = self.document.model, str(shared_role(type)), self.servable_at(point, type)
        users = sharing.first_users(model, role, self.document.selection, under)
        position, into = self.landing(point, inserting=under is None and sharing.goes_into_connections(type))
        if into:
            model, under = sharing.with_transport(model, position, into)
            users = [under]
        if under is None:
            model, id = edits.add_element(model, type, position)
        else:
            model, id = sharing.add_shared(self.document.view, model, role, users)
        self._adopt_shared(model, id, users)

    def _adopt_shared(self, model: Model, id: str, users: Sequence[str]) -> None:
        role = str(shared_role(model[id].type))
        self.document.apply(f"Add {role}", sharing.served_by(model, users, role, [id]), [id])
        self.reveal(id)
        hint = "Drag it onto what it is to serve, or tick that in the inspector."
        self.notice.say(sharing.serving_sentence(model, id, users) if users else hint, undoable=bool(users))
        self.setFocus()

    def let_serve(self, shared: str, users: Sequence[str]) -> None:
        model = self.document.model
        role = str(shared_role(model[shared].type))
        self.document.apply(f"Change {role}", sharing.served_by(model, users, role, [shared]))
        self.notice.say(sharing.serving_sentence(model, shared, users), undoable=self.document.model != model)

    def _chosen(self) -> list[str]:
        return [key for key in self.document.selection if isinstance(key, str) and key in self.document.model]

    def add_span(self, type: str, around: Sequence[str] | None = None, point: QPointF | None = None) -> None:
        """Adds a loop around these elements, or else the selected ones. Without any, its ends are left loose."""
        where = point or self.mapToScene(self.viewport().rect().center())
        model, id = edits.add_element(self.document.model, type, self.landing(where, inserting=False)[0])
        attached = spans.put_around(model, id, self._chosen() if around is None else around)
        self.document.apply(f"Add {library()[type].declaration.title.lower()}", attached, [id])
        self.notice.say("Drag its two ends to its first and its last element." if attached is model else "")
        self.setFocus()

    def add_next(self, type: str) -> None:
        """Adds an element without the mouse: behind the selected one if that has a free output."""
        if spans.end_names(type):
            self.add_span(type)
            return
        model, chosen = self.document.model, self._chosen()
        middle = self.mapToScene(self.viewport().rect().center())
        wanted, after = (middle.x(), middle.y()), None
        if role := shared_role(type):
            users = sharing.first_users(model, role, chosen, None)
            model, id = sharing.add_shared(self.document.view, model, role, users or chosen, wanted)
            self._adopt_shared(model, id, users)
            return
        if len(chosen) == 1:
            x, y = edits.positions(model)[chosen[0]]
            trial, id = edits.add_element(model, type, wanted)
            wanted, after = (x + PITCH, y), None if connection_fault(trial, chosen[0], id) else chosen[0]
        self.add_at(QPointF(*edits.free_spot(self.document.view.symbols, wanted)), type, after=after)
        self.reveal(str(next(iter(self.document.selection))))

    def add_note(self) -> None:
        model, id = edits.add_note(
            self.document.model, self.landing(self.mapToScene(self.cursor_at), inserting=False)[0], "Note"
        )
        self.document.apply("Add note", model, [id])
        self.inline_text.open(id)

    def offer_elements(self, text: str = "") -> None:
        """Opens the quick-add list at the cursor. If an element is there, the new one goes behind the selected."""
        point = self.mapToScene(self.cursor_at)
        item = self.diagram.item_at(point)
        is_taken = item is not None and isinstance(item.key, str)
        self.quick_add.open(self.cursor_at, self.add_next if is_taken else partial(self.add_at, point), text)

    def begin_gesture(self, gesture: Gesture) -> None:
        self.end_gesture()
        self.gesture = gesture
        self.welcome.hide()

    def await_clicks(self, gesture: Gesture, prompt: str) -> None:
        self.begin_gesture(gesture)
        self._awaits_clicks = True
        self.viewport().setCursor(Qt.CursorShape.CrossCursor)
        self.notice.say(prompt)
        self.setFocus()

    def end_gesture(self, at: QPoint | None = None) -> None:
        """Completes the current gesture at `at`, or abandons it."""
        gesture, self.gesture, self._awaits_clicks = self.gesture, None, False
        if gesture:
            gesture.tidy()
            self.viewport().unsetCursor()
            if at is not None:
                gesture.finish(at)
            self.show_document()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.setFocus()
        at = self._cursor = event.position().toPoint()
        point, adding = self.mapToScene(at), bool(event.modifiers() & _ADDING)
        is_left = event.button() == Qt.MouseButton.LeftButton
        if self._awaits_clicks and is_left:
            return
        if event.button() == Qt.MouseButton.MiddleButton or (is_left and self._space_held):
            self.begin_gesture(PanGesture(self, at))
        elif not is_left:
            self.end_gesture()
        elif not adding and (foot := self.diagram.foot_near(point, self.port_reach)):
            self.begin_gesture(AttachGesture(self, at, *foot))
        elif not adding and (port := self.diagram.port_near(point, self.port_reach)):
            self.begin_gesture(ConnectGesture(self, at, port[0], from_output=port[1]))
        elif (item := self.diagram.item_at(point)) is None:
            self.gesture = RubberBandGesture(self, at, adding=adding)
        elif adding:
            self.document.select(self.document.selection ^ {item.key})
        else:
            if item.key not in self.document.selection or not isinstance(item.key, str):
                self.document.select([item.key])
            if isinstance(item.key, str):
                self.begin_gesture(MoveGesture(self, at, item.key))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        at = self._cursor = event.position().toPoint()
        if self.gesture:
            self.gesture.update(at)
            return
        point, reach = self.mapToScene(at), self.port_reach
        port = self.diagram.foot_near(point, reach) or self.diagram.port_near(point, reach)
        item = port[0] if port else self.diagram.item_at(self.mapToScene(at))
        self.diagram.hover(item.key if item else None)
        self.viewport().setCursor(Qt.CursorShape.CrossCursor if port else Qt.CursorShape.ArrowCursor)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if not (self.gesture and self.gesture.wants_more(event.position().toPoint())):
            self.end_gesture(event.position().toPoint())

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._cursor = event.position().toPoint()
        item = self.diagram.item_at(self.mapToScene(self._cursor))
        if event.button() != Qt.MouseButton.LeftButton or event.modifiers() & _ADDING or self._awaits_clicks:
            self.mousePressEvent(event)
        elif (
            item
            and isinstance(item.key, str)
            and item.key in self.document.model
            and is_area(self.document.model[item.key])
        ):
            self.document.enter(item.key)
        elif item and isinstance(item.key, str):
            self.inline_text.open(item.key)
        else:
            self.offer_elements()

    def _offer_menu(self, at: QPoint) -> None:
        item = self.diagram.item_at(self.mapToScene(at))
        if item is None or item.key not in self.document.selection:
            self.document.select([item.key] if item else [])
        self.menu_requested.emit(self.viewport().mapToGlobal(at))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key = Qt.Key(event.key())
        if key == Qt.Key.Key_Escape and self.gesture:
            self.end_gesture()
        elif key == Qt.Key.Key_Escape and not self.document.selection and (inside := self.document.view.inside):
            self.go_to(inside)
        elif key == Qt.Key.Key_Escape:
            self.document.select([])
        elif key == Qt.Key.Key_Space:
            self._space_held = True
        elif key in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.edit_requested.emit()
        elif key in _ARROWS and self.document.selection:
            by = (_ARROWS[key][0] * GRID, _ARROWS[key][1] * GRID)
            self.document.apply("Move", edits.shift(self.document.model, self.document.selection, by))
        elif key in _ARROWS:
            self.pan_by(QPoint(*_ARROWS[key]) * -60)
        elif event.text().isalpha() and not event.modifiers() & ~Qt.KeyboardModifier.ShiftModifier:
            self.offer_elements(event.text())
        else:
            event.ignore()

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Space and not event.isAutoRepeat():
            self._space_held = False

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self._space_held = False
        super().focusOutEvent(event)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.minimap.follow()
        self.welcome.adjustSize()
        self.welcome.move(self.rect().center() - self.welcome.rect().center())
