"""The list of shortcuts, and the help on each element. Both are made from what the program declares."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Mapping

from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QDialog, QHBoxLayout, QListWidget, QTextBrowser, QWidget

from sojourn.components import FIGURES, Component, library

_SHORTCUTS = "Shortcuts"
_ON_THE_CANVAS = {
    "Add an element": "Type its name",
    "Edit the selected element": "Enter",
    "Move the selection": "Arrow keys",
    "Let a team or fleet serve an element": "Drag it there",
    "Leave the grid while dragging": "Alt",
    "Add to the selection": "Ctrl+click",
    "Pan": "Space+drag, or the middle button",
    "Rename, or enter an area": "Double-click",
    "Abandon a drag, deselect, or leave an area": "Esc",
}


def _text(text: str) -> str:
    return re.sub(r"`([^`]*)`", r"<i>\1</i>", html.escape(text))


def _section(title: str, rows: Iterable[tuple[str, str]]) -> str:
    body = "".join(f'<tr><td width="34%"><b>{_text(a)}</b></td><td>{_text(b)}</td></tr>' for a, b in rows)
    return f'<h3>{title}</h3><table width="100%" cellpadding="3">{body}</table>' if body else ""


def _element_page(component: type[Component]) -> str:
    declaration = component.declaration
    links = [*declaration.inputs.connection.parameters(), *declaration.outputs.connection.parameters()]
    return (
        f"<h2>{_text(declaration.title)}</h2><p>{_text(declaration.summary)}</p>"
        + _section("Settings", ((parameter.title, parameter.help) for parameter in component.parameters()))
        + _section("On its connections", ((parameter.title, parameter.help) for parameter in links))
        + _section("Figures", ((FIGURES[name].title, FIGURES[name].meaning) for name in declaration.figures))
    )


class Help(QDialog):
    def __init__(self, parent: QWidget, actions: Mapping[str, QAction]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Help – Sojourn")
        native = QKeySequence.SequenceFormat.NativeText
        keys = [(name, action.shortcut().toString(native)) for name, action in actions.items()]
        self._pages = {
            _SHORTCUTS: _section("On the canvas", _ON_THE_CANVAS.items())
            + _section("Commands", [k for k in keys if k[1]])
        }
        self._pages |= {type: _element_page(component) for type, component in library().items()}
        self._topics, self.page = QListWidget(), QTextBrowser()
        self._topics.addItems([_SHORTCUTS, *(component.declaration.title for component in library().values())])
        self._topics.setFixedWidth(200)
        self._topics.currentRowChanged.connect(self._turn_to)
        row = QHBoxLayout(self)
        row.addWidget(self._topics)
        row.addWidget(self.page)
        self.resize(800, 560)

    def _turn_to(self, row: int) -> None:
        self.page.setHtml(list(self._pages.values())[row])

    def present(self, topic: str | None) -> None:
        self._topics.setCurrentRow(list(self._pages).index(topic) if topic in self._pages else 0)
        self.show()
        self.raise_()
