"""Small helpers that several panels share."""

from __future__ import annotations

import html
from collections.abc import Mapping

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QComboBox, QLabel, QMenu, QToolButton, QWidget

PLACE = "{element}"
"""Where a `LinkedSentence` has a link."""


def label(text: str = "", role: str = "", *, wrap: bool = False) -> QLabel:
    """Always plain text: names and notes are the planner's, and must never be read as markup."""
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setProperty("role", role)
    widget.setWordWrap(wrap)
    return widget


def row_title(text: str, role: str = "") -> QLabel:
    """All of one width, so that the fields of nested forms line up."""
    widget = label(text, role, wrap=True)
    widget.setFixedWidth(widget.fontMetrics().horizontalAdvance("Accepted overflow") + 2)
    widget.setMinimumHeight(widget.fontMetrics().height() + 8)
    # Level with the first line of a field that has several.
    widget.setAlignment(Qt.AlignmentFlag.AlignTop)
    widget.setContentsMargins(0, 5, 0, 0)
    return widget


def link_button(text: str, name: str) -> QToolButton:
    """For what is seldom needed. With a menu, a click opens that."""
    button = QToolButton(popupMode=QToolButton.ToolButtonPopupMode.InstantPopup)
    button.setText(text)
    button.setObjectName(name)
    button.setProperty("role", "link")
    return button


def mark_invalid(widget: QWidget, invalid: bool) -> None:
    widget.setProperty("invalid", invalid)
    widget.style().polish(widget)


def remove_entries(menu: QMenu, keep: int = 0) -> None:
    """All but the first `keep`. Under PySide, `QMenu.clear` would also destroy actions that other menus share."""
    for action in menu.actions()[keep:]:
        menu.removeAction(action)
        if action.parent() is menu:
            action.deleteLater()


def sentence(clause: str) -> str:
    return clause[:1].upper() + clause[1:] + "." if clause else ""


class Choice(QComboBox):
    """Does not change when the wheel scrolls a panel past it."""

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMaxVisibleItems(20)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class LinkedSentence(QLabel):
    """A sentence in which names lead to their elements. `names` are by id, and take each `PLACE` in turn."""

    chosen = Signal(str)

    def __init__(self, sentence: str, names: Mapping[str, str]) -> None:
        text, *parts = html.escape(sentence).split(PLACE)
        for number, (name, part) in enumerate(zip(names.values(), parts, strict=True)):
            text += f'<a href="{number}">{html.escape(name)}</a>{part}'
        super().__init__(text)
        self._ids = list(names)
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setWordWrap(True)
        self.setContentsMargins(0, 4, 0, 4)
        self.setTextInteractionFlags(
            Qt.TextInteractionFlag.LinksAccessibleByMouse | Qt.TextInteractionFlag.LinksAccessibleByKeyboard
        )
        self.linkActivated.connect(self._choose)

    def _choose(self, number: str) -> None:
        self.chosen.emit(self._ids[int(number)])
