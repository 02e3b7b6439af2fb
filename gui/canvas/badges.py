"""The small badges that tie an element to its teams or its fleet: a sign for the duty, letters and a colour."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QFontMetricsF, QPainter, QPainterPath, QPen

from sojourn.gui.editing.geometry import HALF_WIDTH
from sojourn.gui.editing.sharing import Duty
from sojourn.gui.look.icons import glyph
from sojourn.gui.look.theme import Theme, diagram_font, shared_colour

_HEIGHT, _SIGN, _PADDING = 15, 11, 4
_INNER_EDGE = 14
"""From the middle of the symbol. A badge grows outwards from there."""
_CORNERS = ((1, 7), (-1, 7), (-1, -22), (1, -22))
"""For one badge after the other, its side and its top."""
_MOST_TAGS = 2
"""A badge only counts further ones."""


@dataclass(frozen=True)
class Tag:
    """Stands for one team or fleet."""

    letters: str
    number: int
    """Its place among all teams and fleets, which picks its colour."""


@dataclass(frozen=True)
class Badge:
    duty: Duty
    tags: tuple[Tag, ...]
    text: str
    """The same in words."""


@dataclass(frozen=True)
class Badges:
    served: tuple[Badge, ...] = ()
    """One for each duty that others have at this element."""
    own: Tag | None = None
    """Of a team or fleet."""
    duties: tuple[tuple[Duty, int], ...] = ()
    """Those of a team or fleet, each with the number of elements."""


NO_BADGES = Badges()


def paint_badges(painter: QPainter, badges: Badges, theme: Theme) -> None:
    if badges.own:
        _paint_badge(painter, _CORNERS[0], None, [badges.own], theme)
    for corner, badge in zip(_CORNERS, badges.served, strict=False):
        _paint_badge(painter, corner, badge.duty, badge.tags, theme)


def paint_duties(painter: QPainter, badges: Badges, theme: Theme) -> None:
    """To the right of a team, where they also explain the signs."""
    if badges.own is None:
        return
    painter.setFont(diagram_font(11))
    top = -9.0 * len(badges.duties)
    for duty, count in badges.duties:
        box = QRectF(HALF_WIDTH - 2, top + 1.5, _HEIGHT, _HEIGHT)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(shared_colour(badges.own.number, theme)))
        painter.drawRoundedRect(box, 4, 4)
        _paint_sign(painter, box.left() + (_HEIGHT - _SIGN) / 2, box.top(), duty, theme)
        painter.setPen(QColor(theme.muted))
        painter.drawText(QRectF(box.right() + 5, top, 92, 18), Qt.AlignmentFlag.AlignVCenter, f"{duty.verb} {count}")
        top += 18


def _paint_sign(painter: QPainter, left: float, top: float, duty: Duty, theme: Theme) -> None:
    box = QRectF(left, top + (_HEIGHT - _SIGN) / 2, _SIGN, _SIGN)
    glyph(duty.icon, replace(theme, ink=theme.panel)).render(painter, box)


def _paint_badge(
    painter: QPainter, corner: tuple[int, int], duty: Duty | None, tags: Sequence[Tag], theme: Theme
) -> None:
    """A part in its own colour for each tag. The first holds the sign."""
    parts = [(tag.letters, shared_colour(tag.number, theme)) for tag in tags]
    if len(parts) > _MOST_TAGS:
        parts[1:] = [(f"+{len(parts) - 1}", theme.muted)]
    font = diagram_font(10, bold=True)
    widths = [QFontMetricsF(font).horizontalAdvance(text) + 2 * _PADDING - 1 for text, _ in parts]
    widths[0] += _SIGN + 2 if duty else 1
    side, top = corner
    whole = QRectF(_INNER_EDGE if side > 0 else -_INNER_EDGE - sum(widths), top, sum(widths), _HEIGHT)
    outline = QPainterPath()
    outline.addRoundedRect(whole, 4, 4)
    painter.strokePath(outline, QPen(QColor(theme.canvas), 2.4))
    painter.setFont(font)
    painter.setPen(QColor(theme.panel))
    left = whole.left()
    for (text, colour), width in zip(parts, widths, strict=True):
        part = QPainterPath()
        part.addRect(box := QRectF(left, top, width, _HEIGHT))
        painter.fillPath(outline.intersected(part) if len(parts) > 1 else outline, QColor(colour))
        flush_right = Qt.AlignmentFlag.AlignVCenter | Qt.AlignmentFlag.AlignRight
        painter.drawText(box.adjusted(0, 0, -_PADDING, 0), flush_right, text)
        left += width
    if duty:
        _paint_sign(painter, whole.left() + 2.5, top, duty, theme)
