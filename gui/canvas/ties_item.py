"""The lines that tie elements to those that they name, and teams and fleets to those that they serve."""

from __future__ import annotations

import math
from collections.abc import Sequence

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPen
from PySide6.QtWidgets import QGraphicsItem, QGraphicsPathItem, QStyleOptionGraphicsItem, QWidget

from sojourn.gui.editing.geometry import ABOVE, BELOW, HALF_WIDTH, PITCH, Point
from sojourn.gui.look.theme import Theme

_MOST_LINES = 12


class TiesItem(QGraphicsPathItem):
    """A dotted line from each element to the first that it names."""

    def present(self, theme: Theme) -> None:
        self.setPen(QPen(QColor(theme.muted), 1.4, Qt.PenStyle.DotLine, Qt.PenCapStyle.RoundCap))

    def follow(self, ties: Sequence[tuple[Point, Point]]) -> None:
        """Only between neighbours, because a longer line would cross other elements. Selecting shows any tie."""
        path = QPainterPath()
        for ends in {tuple(sorted(tie)) for tie in ties if 0 < math.dist(*tie) < 1.7 * PITCH}:
            line = QLineF(*(QPointF(*end) for end in ends))
            first, last = _within(line.dx(), line.dy()), 1 - _within(-line.dx(), -line.dy())
            if first < last:
                path.moveTo(line.pointAt(first))
                path.lineTo(line.pointAt(last))
        if path != self.path():
            self.setPath(path)


class SharedTiesItem(QGraphicsItem):
    """Curves from teams and fleets to what they serve, which pass under the elements.

    Many would be a web, so then there are none, and only the highlights tell.
    """

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[tuple[QPointF, QPointF, str]] = []
        """The middles of the two elements, and the colour."""
        self._curves: list[tuple[QPainterPath, str]] = []
        self._bounds = QRectF()
        self.setZValue(-0.5)

    def follow(self, lines: list[tuple[QPointF, QPointF, str]]) -> None:
        lines = lines if len(lines) <= _MOST_LINES else []
        if lines == self.lines:
            return
        self.prepareGeometryChange()
        self.lines, self._bounds = lines, QRectF()
        self._curves = [(_curve(start, end), colour) for start, end, colour in lines]
        for path, _ in self._curves:
            self._bounds |= path.boundingRect().adjusted(-4, -4, 4, 4)

    def boundingRect(self) -> QRectF:
        return self._bounds

    def paint(self, painter: QPainter, option: QStyleOptionGraphicsItem, widget: QWidget | None = None) -> None:
        painter.setOpacity(0.8)
        # A line to one element must not strike through the texts of another that is served.
        outside = QPainterPath()
        outside.addRect(self._bounds)
        for _, end, _ in self.lines:
            outside.addRect(QRectF(end.x() - HALF_WIDTH, end.y() - ABOVE + 3, 2 * HALF_WIDTH, ABOVE + BELOW - 5))
        painter.setClipPath(outside)
        painter.setPen(Qt.PenStyle.NoPen)
        for path, colour in self._curves:
            painter.strokePath(path, QPen(QColor(colour), 1.4, c=Qt.PenCapStyle.RoundCap))
            painter.setBrush(QColor(colour))
            painter.drawEllipse(path.currentPosition(), 2.8, 2.8)


def _curve(start: QPointF, end: QPointF) -> QPainterPath:
    """Between the edges that face each other or, within one row, between the lower edges."""
    top, bottom, rise = QPointF(0, -ABOVE), QPointF(0, BELOW + 1), start.y() - end.y()
    is_level = abs(rise) < ABOVE + BELOW
    leaves_up, arrives_from_above = rise > 0 and not is_level, rise < 0 and not is_level
    first, last = start + (top if leaves_up else bottom), end + (top if arrives_from_above else bottom)
    bend = QPointF(0, max(abs(first.y() - last.y()) * 0.6, 30 if is_level else 14))
    path = QPainterPath(first)
    path.cubicTo(first + (-bend if leaves_up else bend), last + (-bend if arrives_from_above else bend), last)
    return path


def _within(dx: float, dy: float) -> float:
    """The share of a line from an element's middle that its symbol and texts cover."""
    return min((HALF_WIDTH - 18) / (abs(dx) or 1e-9), ((BELOW if dy > 0 else ABOVE) + 2) / (abs(dy) or 1e-9))
