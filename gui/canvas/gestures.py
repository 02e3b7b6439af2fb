"""One object for each thing that a drag can do. The model changes only at its end, as one undo step."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QPoint, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainterPath, QPen
from PySide6.QtWidgets import QApplication, QGraphicsPathItem, QGraphicsRectItem

from sojourn.components import connection_fault, library
from sojourn.engine.model.drawing import ModelError
from sojourn.gui.canvas.element_item import Appearance, ElementItem
from sojourn.gui.canvas.frame_item import FrameItem
from sojourn.gui.canvas.span_item import SpanItem
from sojourn.gui.editing import areas, edits, sharing, spans
from sojourn.gui.editing.edits import Ends, Key
from sojourn.gui.editing.geometry import Point
from sojourn.gui.solving.overlays import ElementReading

if TYPE_CHECKING:
    from sojourn.gui.canvas.canvas import Canvas


class Gesture:
    """Positions are in the viewport's pixels."""

    def __init__(self, canvas: Canvas, start: QPoint) -> None:
        self.canvas, self.start = canvas, start
        self.document, self.diagram = canvas.document, canvas.diagram
        self.origin = canvas.mapToScene(start)
        self._promised: str | None = None

    def is_drag(self, at: QPoint) -> bool:
        return (at - self.start).manhattanLength() >= QApplication.startDragDistance() / 2

    def update(self, at: QPoint) -> None:
        pass

    def promise_to_serve(self, user: str | None) -> None:
        """Says what letting go of a team or fleet over this element would do."""
        if user != self._promised:
            self._promised = user
            self.canvas.notice.say(f'Let go, and it serves "{self.document.model[user].name}".' if user else "")

    def wants_more(self, at: QPoint) -> bool:
        """Whether it goes on after the button was let go here."""
        return False

    def tidy(self) -> None:
        """Removes what was shown meanwhile. Called before `finish`, or instead of it."""

    def finish(self, at: QPoint) -> None:
        pass


class PanGesture(Gesture):
    def update(self, at: QPoint) -> None:
        self.canvas.viewport().setCursor(Qt.CursorShape.ClosedHandCursor)
        self.canvas.pan_by(at - self.start)
        self.start = at


class RubberBandGesture(Gesture):
    def __init__(self, canvas: Canvas, start: QPoint, *, adding: bool) -> None:
        super().__init__(canvas, start)
        self._kept = self.document.selection if adding else frozenset()
        self._band = QGraphicsRectItem()
        colour = QColor(self.diagram.theme.accent)
        self._band.setPen(QPen(colour, 0))
        colour.setAlpha(30)
        self._band.setBrush(colour)
        self._band.setZValue(5)
        self.diagram.addItem(self._band)

    def _caught(self, at: QPoint) -> frozenset[Key]:
        area = QRectF(self.origin, self.canvas.mapToScene(at)).normalized()
        items = self.diagram.items_in(area) if self.is_drag(at) else []
        # A band around a loop's elements always touches its arc.
        items = [item for item in items if not isinstance(item, SpanItem) or area.contains(item.pos())]
        found = [i.key for i in items if not isinstance(i, FrameItem) or area.contains(i.sceneBoundingRect())]
        return self._kept.union([key for key in found if isinstance(key, str)] or found)

    def update(self, at: QPoint) -> None:
        self._band.setRect(QRectF(self.origin, self.canvas.mapToScene(at)).normalized())
        if (caught := self._caught(at)) != self.diagram.selection:
            self.diagram.selection = caught
            self.diagram.refresh()

    def tidy(self) -> None:
        self.diagram.removeItem(self._band)
        self.canvas.show_document()

    def finish(self, at: QPoint) -> None:
        self.document.select(self._caught(at))


class MoveGesture(Gesture):
    """Drags the selection. A single element without connections can be dropped into one.

    A team or fleet that is dropped on an element serves that, and stays where it was.
    """

    def __init__(self, canvas: Canvas, start: QPoint, grabbed: str) -> None:
        super().__init__(canvas, start)
        model = self.document.model
        self._grabbed = grabbed
        carried = edits.with_members(model, self.document.selection)
        self._from = {id: at for id, at in edits.positions(model).items() if id in carried}
        is_free = grabbed in model and all(grabbed not in edits.ends(c) for c in model.connections)
        self._insertable = len(self._from) == 1 and is_free and edits.fits_between(model[grabbed].type)
        self._moved = False

    def _targets(self, at: QPoint) -> tuple[dict[str, Point], Ends | None]:
        held = QPointF(*self._from[self._grabbed])
        (x, y), into = self.canvas.landing(held + self.canvas.mapToScene(at) - self.origin, inserting=self._insertable)
        return {id: (p[0] + x - held.x(), p[1] + y - held.y()) for id, p in self._from.items()}, into

    def _user(self, at: QPoint) -> str | None:
        model = self.document.model
        if len(self._from) > 1 or self._grabbed not in model:
            return None
        return self.canvas.servable_at(self.canvas.mapToScene(at), model[self._grabbed].type)

    def update(self, at: QPoint) -> None:
        if not self._moved and self.is_drag(at):
            self._moved = True
            self.canvas.repaint_only_changes(True)
        if self._moved:
            targets, into = self._targets(at)
            user = self._user(at)
            self.diagram.preview_move(self._from if user else targets)
            self.diagram.hover(into or user, is_drop=True)
            self.promise_to_serve(user)

    def tidy(self) -> None:
        self.canvas.repaint_only_changes(False)
        self.promise_to_serve(None)
        self.diagram.hover(None)

    def finish(self, at: QPoint) -> None:
        if not self._moved:
            self.document.select([self._grabbed])
            return
        if user := self._user(at):
            self.canvas.let_serve(self._grabbed, [user])
            return
        targets, into = self._targets(at)
        moved = areas.dropped(self.document.view, edits.move(self.document.model, targets), targets)
        self.diagram.preview_move(self._from)
        self.document.apply("Insert" if into else "Move", edits.insert(moved, self._grabbed, into) if into else moved)


class PlaceGesture(Gesture):
    """Brings a new element from the palette."""

    def __init__(self, canvas: Canvas, type: str) -> None:
        super().__init__(canvas, QPoint())
        self._type = type
        title = library()[type].declaration.title
        self._ghost = ElementItem("", Appearance(type, title, "", False, False, self.diagram.theme, ElementReading()))
        self._ghost.setOpacity(0.6)
        self._ghost.hide()
        self.diagram.addItem(self._ghost)

    def update(self, at: QPoint) -> None:
        point, is_on_canvas = self.canvas.mapToScene(at), self.canvas.viewport().rect().contains(at)
        position, into = self.canvas.landing(point, inserting=sharing.goes_into_connections(self._type))
        user = self.canvas.servable_at(point, self._type) if is_on_canvas else None
        self._ghost.setVisible(is_on_canvas and not user)
        self._ghost.setPos(*position)
        covered = self.diagram.element_near(point) if spans.end_names(self._type) else None
        target = covered.key if covered else user or into
        self.diagram.hover(target if is_on_canvas else None, is_drop=True)
        self.promise_to_serve(user)

    def tidy(self) -> None:
        self.diagram.removeItem(self._ghost)
        self.diagram.hover(None)
        self.promise_to_serve(None)

    def finish(self, at: QPoint) -> None:
        if self.canvas.viewport().rect().contains(at):
            self.canvas.add_at(self.canvas.mapToScene(at), self._type)


class AttachGesture(Gesture):
    """Drags one end of a loop to an element."""

    def __init__(self, canvas: Canvas, start: QPoint, item: SpanItem, end: int) -> None:
        super().__init__(canvas, start)
        self._item, self._end, self._arc = item, end, item.arc
        self.document.select([item.key])

    def update(self, at: QPoint) -> None:
        point = self.canvas.mapToScene(at)
        target = self.diagram.element_near(point)
        self.diagram.hover(target.key if target else None)
        if self._arc and self.is_drag(at):
            first, last = ((point.x(), point.y()) if end == self._end else self._arc.feet[end] for end in (0, 1))
            self._item.follow(
                replace(self._arc, middle=((first[0] + last[0]) / 2, self._arc.middle[1]), feet=(first, last), tail=0)
            )

    def tidy(self) -> None:
        self.diagram.hover(None)
        if self._arc:
            self._item.follow(self._arc)

    def finish(self, at: QPoint) -> None:
        target = self.diagram.element_near(self.canvas.mapToScene(at))
        if not self.is_drag(at):
            return
        if target is None:
            self.canvas.notice.say("Let go of the end on an element.")
            return
        try:
            self.document.apply("Attach end", spans.attach(self.document.model, self._item.key, self._end, target.key))
        except ModelError as error:
            self.canvas.notice.say(str(error))


class ConnectGesture(Gesture):
    """Draws a connection from either of its ends. Let go on empty canvas, it offers a new element there."""

    def __init__(self, canvas: Canvas, start: QPoint, item: ElementItem, *, from_output: bool) -> None:
        super().__init__(canvas, start)
        self._id, self._from_output = item.key, from_output
        self._port = item.port(output=from_output) or item.pos()
        self._line = QGraphicsPathItem()
        self._line.setZValue(5)
        self.diagram.addItem(self._line)

    def _aim(self, at: QPoint) -> tuple[ElementItem | None, str | None]:
        """The element under the cursor, and the reason against connecting to it."""
        point = self.canvas.mapToScene(at)
        port = self.diagram.port_near(point, self.canvas.port_reach)
        item = port[0] if port else self.diagram.item_at(point)
        if not isinstance(item, ElementItem) or isinstance(item, FrameItem) or not self.is_drag(at):
            return None, None
        if port and port[1] == self._from_output and item.key != self._id:
            kind = "outputs" if self._from_output else "inputs"
            return (
                item,
                f"Two {kind} cannot be connected; a connection leads from an output (right) to an input (left).",
            )
        try:
            return item, connection_fault(self.document.model, *self._ends(item.key))
        except ModelError as error:
            return item, str(error)

    def _ends(self, other: str) -> Ends:
        return areas.real_ends(self.document.model, *((self._id, other) if self._from_output else (other, self._id)))

    def update(self, at: QPoint) -> None:
        item, fault = self._aim(at)
        port = item.port(output=not self._from_output) if item and not fault else None
        end = self.canvas.mapToScene(at) if port is None else port
        middle = (self._port.x() + end.x()) / 2
        path = QPainterPath(self._port)
        for corner in (QPointF(middle, self._port.y()), QPointF(middle, end.y()), end):
            path.lineTo(corner)
        theme = self.diagram.theme
        style = Qt.PenStyle.DashLine if port is None else Qt.PenStyle.SolidLine
        self._line.setPen(QPen(QColor(theme.error if fault else theme.accent), 2, style))
        self._line.setPath(path)
        self.diagram.hover(item.key if item else None)
        self.canvas.notice.say(fault or "")

    def tidy(self) -> None:
        self.diagram.removeItem(self._line)

    def finish(self, at: QPoint) -> None:
        item, fault = self._aim(at)
        if fault:
            self.canvas.notice.say(fault)
        elif item:
            model, (source, target) = self.document.model, self._ends(item.key)
            self.document.apply("Connect", edits.connect(model, source, target))
            if {source, target} != {self._id, item.key}:
                self.canvas.notice.say(f'Connected "{model[source].name}" to "{model[target].name}".', undoable=True)
        elif not self.is_drag(at):
            self.document.select({self._id} & self.document.view.drawn)
        elif self.canvas.viewport().rect().contains(at):
            link = {"after" if self._from_output else "before": self._id}
            self.canvas.quick_add.open(at, partial(self.canvas.add_at, self.canvas.mapToScene(at), **link))
