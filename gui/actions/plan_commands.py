"""What the Floor plan menu does."""

from __future__ import annotations

import math
from dataclasses import replace

from PySide6.QtCore import QLineF, QPoint, QPointF, Qt
from PySide6.QtGui import QColor, QPen
from PySide6.QtWidgets import QGraphicsLineItem, QInputDialog

from sojourn.engine.model.drawing import FloorPlan, ModelError, floor_plan_of
from sojourn.engine.model.units import parse_number
from sojourn.gui.canvas.canvas import Canvas
from sojourn.gui.canvas.gestures import Gesture
from sojourn.gui.editing.files import Files
from sojourn.gui.editing.floor_plan import distance_parameter, drawn_metres, with_picture, with_plan


class PlanCommands:
    def __init__(self, canvas: Canvas, files: Files) -> None:
        self._canvas, self._document, self._files = canvas, canvas.document, files

    @property
    def plan(self) -> FloorPlan | None:
        return floor_plan_of(self._document.model)

    def choose(self) -> None:
        if path := self._files.choose("Floor plan", "Pictures (*.png *.jpg *.jpeg *.svg)"):
            try:
                self._document.apply("Add floor plan", with_picture(self._document.model, path))
            except ModelError as error:
                self._files.warn(str(error))
                return
            self._canvas.fit()
            self.set_scale()

    def set_scale(self) -> None:
        self._canvas.await_clicks(_Measure(self._canvas), "To set the scale, click two points whose distance you know.")

    def move(self) -> None:
        self._canvas.await_clicks(_Shift(self._canvas), "Click a point of the floor plan, and then where it should be.")

    def resize(self, factor: float) -> None:
        if (plan := self.plan) and 100 < plan.width * factor < 1e6:
            self._document.apply(
                "Resize floor plan", with_plan(self._document.model, replace(plan, width=plan.width * factor))
            )

    def remove(self) -> None:
        self._document.apply("Remove floor plan", with_plan(self._document.model, None))

    def take_lengths(self) -> None:
        """For the selected conveyors, or else for all in view."""
        model, view = self._document.model, self._document.view
        paths = {
            ends: item.corners
            for ends, item in self._canvas.diagram.connections.items()
            if view.connections[ends] == ends
        }
        having = {e.id: name for e in model.elements if e.id in view.drawn and (name := distance_parameter(e.type))}
        chosen = [id for id in having if id in self._document.selection] or list(having)
        found = {id: metres for id in chosen if (metres := drawn_metres(model, id, paths))}
        for id, metres in found.items():
            model = model.update(id, **{having[id]: metres})
        self._document.apply("Take lengths", model)
        rest = " The others need both their neighbours in view." if len(found) < len(chosen) else ""
        self._canvas.notice.say(
            f"Took {len(found)} of {len(chosen)} lengths from the drawing.{rest}", undoable=bool(found)
        )


class _TwoClicks(Gesture):
    def __init__(self, canvas: Canvas) -> None:
        super().__init__(canvas, QPoint())
        self._first: QPointF | None = None
        self._line = QGraphicsLineItem()
        pen = QPen(QColor(self.diagram.theme.error), 2, Qt.PenStyle.DashLine)
        pen.setCosmetic(True)
        self._line.setPen(pen)
        self._line.setZValue(5)
        self._line.hide()
        self.diagram.addItem(self._line)

    def wants_more(self, at: QPoint) -> bool:
        is_first, self._first = self._first is None, self.canvas.mapToScene(at) if self._first is None else self._first
        return is_first

    def update(self, at: QPoint) -> None:
        if self._first is not None:
            self._line.setLine(QLineF(self._first, self.canvas.mapToScene(at)))
            self._line.show()

    def tidy(self) -> None:
        self.diagram.removeItem(self._line)
        self.canvas.notice.say("")

    def finish(self, at: QPoint) -> None:
        if self._first is not None and (plan := floor_plan_of(self.document.model)):
            self.use(plan, self.canvas.mapToScene(at) - self._first)

    def use(self, plan: FloorPlan, way: QPointF) -> None:
        raise NotImplementedError


class _Shift(_TwoClicks):
    def use(self, plan: FloorPlan, way: QPointF) -> None:
        moved = replace(plan, position=(round(plan.position[0] + way.x()), round(plan.position[1] + way.y())))
        self.document.apply("Move floor plan", with_plan(self.document.model, moved))


class _Measure(_TwoClicks):
    def use(self, plan: FloorPlan, way: QPointF) -> None:
        text, is_given = QInputDialog.getText(self.canvas, "Scale", "Distance between the two points, in metres:")
        try:
            metres = parse_number(text.strip().removesuffix("m")) * plan.width / math.hypot(way.x(), way.y())
            self.document.apply(
                "Set scale", with_plan(self.document.model, replace(plan, metres=float(f"{metres:.6g}")))
            )
            self.canvas.notice.say(f"The floor plan is {metres:.4g} m wide.")
        except (ValueError, ZeroDivisionError):
            self.canvas.notice.say("The scale needs two different points and a distance above 0." if is_given else "")
