"""An element on the diagram: symbol, name, main parameter and one result."""

from __future__ import annotations

import html
from dataclasses import dataclass, replace

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFont, QFontMetricsF, QPainter, QPainterPath, QPen
from PySide6.QtWidgets import QGraphicsItem, QStyleOptionGraphicsItem, QWidget

from sojourn.engine.model.units import format_share
from sojourn.gui.canvas.badges import NO_BADGES, Badges, paint_badges, paint_duties
from sojourn.gui.canvas.lane_gauge import paint_lane
from sojourn.gui.editing.geometry import ABOVE, BELOW, HALF_WIDTH, LIST_WIDTH, PORT
from sojourn.gui.look.icons import glyph, symbol
from sojourn.gui.look.theme import SCALE, Theme, diagram_font, scale_colour, shared_colour, state_colour, text_on
from sojourn.gui.solving.overlays import ElementReading

SYMBOL = QRectF(-PORT, -20, 2 * PORT, 40)
NAME = QRectF(-66, -41, 132, 18)
_BODY = QRectF(-HALF_WIDTH, -ABOVE, 2 * HALF_WIDTH, ABOVE + BELOW)
_FLAG_TOP, _FLAG_PITCH = -56, 17
_DUTIES_WIDTH = 76
_CENTRED = Qt.AlignmentFlag.AlignCenter


@dataclass(frozen=True)
class Appearance:
    """All that decides how an element looks. The item repaints when this changes."""

    type: str
    name: str
    caption: str
    has_input: bool
    has_output: bool
    theme: Theme
    reading: ElementReading
    is_stale: bool = False
    is_selected: bool = False
    is_hovered: bool = False
    is_related: bool = False
    """Whether the selected element covers it or refers to it."""
    ends_trail: bool = False
    """Whether it causes the back-up at the element that is selected or pointed at."""
    open_ports: tuple[bool, bool] = (False, False)
    """Whether the input and the output still lack a connection. Such a port shows where to draw one."""
    badges: Badges = NO_BADGES
    tie_colour: str = ""
    """That of the team or fleet to which a line ties it at the moment."""
    takes_drop: bool = False
    """Whether what is being dragged would act on it."""


def _described(look: Appearance) -> tuple[object, ...]:
    """What its size and its tooltip depend on."""
    return look.name, look.caption, look.reading, look.theme, look.badges


class ElementItem(QGraphicsItem):
    name_box = NAME

    def __init__(self, id: str, appearance: Appearance) -> None:
        super().__init__()
        self.key = id
        self.appearance = appearance
        self.setZValue(2)
        self._describe()

    def present(self, appearance: Appearance) -> None:
        if appearance != self.appearance:
            before, self.appearance = self.appearance, appearance
            if _described(before) != _described(appearance):
                self.prepareGeometryChange()
                self._describe()
            self.update()

    def _describe(self) -> None:
        look = self.appearance
        self._far_colour = QColor(look.theme.line) if look.reading.level is None else scale_colour(look.reading.level)
        has_two_flags = look.reading.flag and look.reading.miss
        above = 16 + _FLAG_PITCH if has_two_flags else 16
        has_list = look.reading.lists_states or look.badges.own
        self._bounds = _BODY.adjusted(-14, -above, 14 + (LIST_WIDTH if has_list else 0), 3)
        if look.reading.miss:
            self._far_colour = QColor(look.theme.error)
        states = ", ".join(f"{state} {format_share(share)}" for state, share in look.reading.states)
        lines = [
            look.name,
            look.caption,
            *(badge.text for badge in look.badges.served),
            states,
            *look.reading.details,
            *(problem.message for problem in look.reading.problems),
        ]
        self.setToolTip("<qt>" + "<br>".join(html.escape(line) for line in lines if line))

    def port(self, *, output: bool) -> QPointF | None:
        """Its place in the scene."""
        exists = self.appearance.has_output if output else self.appearance.has_input
        return self.pos() + QPointF(PORT if output else -PORT, 0) if exists else None

    def boundingRect(self) -> QRectF:
        return self._bounds

    def shape(self) -> QPainterPath:
        path = QPainterPath()
        path.setFillRule(Qt.FillRule.WindingFill)
        path.addRect(SYMBOL.adjusted(-2, -4, 2, 4))
        path.addRect(NAME.adjusted(16, 0, -16, 0))
        if self.appearance.caption or self.appearance.reading.text:
            path.addRect(QRectF(-44, 22, 88, 42))
        return path

    def paint(self, painter: QPainter, option: QStyleOptionGraphicsItem, widget: QWidget | None = None) -> None:
        look, theme = self.appearance, self.appearance.theme
        self._paint_highlight(painter)
        if option.levelOfDetailFromTransform(painter.worldTransform()) < 0.25:
            painter.fillRect(SYMBOL, self._far_colour)
            return
        if look.reading.fill:
            paint_lane(painter, look.reading.fill, theme, is_stale=look.is_stale)
        else:
            own = look.badges.own
            symbol(look.type, replace(theme, accent=shared_colour(own.number, theme)) if own else theme).render(
                painter, SYMBOL
            )
        paint_badges(painter, look.badges, theme)
        if not look.reading.lists_states:
            paint_duties(painter, look.badges, theme)
        write(painter, NAME, look.name, theme.text, (13, 12, 11), bold=True)
        top = 23.0
        if look.reading.states:
            self._paint_bar(painter)
            top += 5
        if look.caption:
            write(painter, QRectF(-66, top, 132, 16), look.caption, theme.muted, (12, 11))
        self._paint_ports(painter)
        if look.is_stale:
            painter.setOpacity(painter.opacity() * 0.4)
        if look.reading.lists_states:
            self._paint_list(painter)
        self._paint_reading(painter, 46 if look.caption else 26)

    def _paint_highlight(self, painter: QPainter) -> None:
        look, theme = self.appearance, self.appearance.theme
        if look.ends_trail:
            colour, alpha, outline = theme.queue, 30, 1.6
        elif look.is_selected or look.takes_drop:
            colour, alpha, outline = theme.accent, 26, 1.2
        elif look.tie_colour:
            colour, alpha, outline = look.tie_colour, 28, 0
        elif look.is_related:
            colour, alpha, outline = theme.accent, 16, 0
        else:
            return
        fill = QColor(colour)
        fill.setAlpha(alpha)
        painter.setPen(QPen(QColor(colour), outline) if outline else QPen(Qt.PenStyle.NoPen))
        painter.setBrush(fill)
        beside = _DUTIES_WIDTH if look.badges.duties else 0
        if look.badges.own and look.reading.lists_states:
            beside = LIST_WIDTH
        painter.drawRoundedRect(_BODY.adjusted(-6, 0, 6 + beside, 1), 8, 8)

    def _paint_bar(self, painter: QPainter) -> None:
        look, left = self.appearance, -30.0
        for state, share in look.reading.states:
            colour = state_colour("starved" if look.is_stale else state, look.theme)
            painter.fillRect(QRectF(left, 22, 60 * share, 4), colour)
            left += 60 * share

    def _paint_list(self, painter: QPainter) -> None:
        look = self.appearance
        painter.setFont(diagram_font(11))
        for number, (state, share) in enumerate(look.reading.states):
            row = QRectF(HALF_WIDTH + (10 if look.badges.own else 22), -22 + 16 * number, 98, 16)
            painter.fillRect(QRectF(row.left() - 12, row.center().y() - 3, 7, 7), state_colour(state, look.theme))
            painter.setPen(QColor(look.theme.muted))
            painter.drawText(row, Qt.AlignmentFlag.AlignVCenter, state)
            painter.setPen(QColor(look.theme.text))
            painter.drawText(row, Qt.AlignmentFlag.AlignVCenter | Qt.AlignmentFlag.AlignRight, f"{100 * share:.1f} %")

    def _paint_ports(self, painter: QPainter) -> None:
        look = self.appearance
        painter.setPen(QPen(QColor(look.theme.accent), 1.6))
        ports = ((-PORT, look.has_input, look.theme.panel), (PORT, look.has_output, look.theme.accent))
        for (x, exists, fill), is_open in zip(ports, look.open_ports, strict=True):
            if exists and (is_open or look.is_hovered or look.is_selected):
                painter.setBrush(QColor(fill))
                painter.drawEllipse(QPointF(x, 0), 4.5, 4.5)

    def _paint_reading(self, painter: QPainter, top: float) -> None:
        reading, theme = self.appearance.reading, self.appearance.theme
        if reading.text:
            coloured = reading.level is not None
            fill = QColor(theme.chip) if reading.level is None else scale_colour(reading.level)
            _chip(painter, top, 20, reading.text, fill, diagram_font(12, bold=coloured))
        flag_top = _FLAG_TOP
        for text, colour in ((reading.flag, SCALE[-1]), (reading.miss, theme.error)):
            if text:
                _chip(painter, flag_top, 15, text, QColor(colour), diagram_font(10, bold=True))
                flag_top -= _FLAG_PITCH
        if reading.problems:
            glyph(reading.problems[0].severity, theme).render(painter, QRectF(22, -26, 18, 18))


def write(
    painter: QPainter, box: QRectF, text: str, colour: str, sizes: tuple[int, ...], *, bold: bool = False
) -> None:
    """In the largest size that fits, and shortened only if none does."""
    fonts = [diagram_font(size, bold=bold) for size in sizes]
    font = next((f for f in fonts if QFontMetricsF(f).horizontalAdvance(text) <= box.width() - 8), fonts[-1])
    painter.setFont(font)
    painter.setPen(QColor(colour))
    painter.drawText(box, _CENTRED, QFontMetricsF(font).elidedText(text, Qt.TextElideMode.ElideMiddle, box.width()))


def _chip(painter: QPainter, top: float, height: float, text: str, fill: QColor, font: QFont) -> None:
    width = min(QFontMetricsF(font).horizontalAdvance(text) + 14, 142)
    box = QRectF(-width / 2, top, width, height)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(fill)
    painter.drawRoundedRect(box, height / 2, height / 2)
    painter.setFont(font)
    painter.setPen(text_on(fill))
    painter.drawText(box, _CENTRED, text)
