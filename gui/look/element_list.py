"""A search field over the element types, for the palette and for quick-add."""

from __future__ import annotations

from PySide6.QtCore import QEvent, QObject, QSize, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent
from PySide6.QtWidgets import QApplication, QFrame, QLineEdit, QListWidget, QListWidgetItem, QVBoxLayout, QWidget

from sojourn.components import Declaration, library
from sojourn.gui.look.icons import symbol_icon
from sojourn.gui.look.theme import LIGHT, Theme, diagram_font

TYPE_ROLE = Qt.ItemDataRole.UserRole


def matching(text: str) -> list[Declaration]:
    """Titles that begin with the text come first, then those that contain it, then keywords.

    The earlier an element lists a keyword, the better it matches.
    """
    text = text.strip().lower()

    def rank(declaration: Declaration) -> int:
        title = declaration.title.lower()
        return [title.startswith(text), text in title, f" {text}" in f" {declaration.keywords}", True].index(True)

    def keyword_place(declaration: Declaration) -> int:
        return f" {declaration.keywords}".partition(f" {text}")[0].count(" ") if rank(declaration) == 2 else 0

    found = [component.declaration for component in library().values() if rank(component.declaration) < 3]
    return sorted(found, key=lambda declaration: (rank(declaration), keyword_place(declaration)))


class ElementList(QFrame):
    chosen = Signal(str)
    has_sections = False

    def __init__(self, parent: QWidget | None, placeholder: str, entries: QListWidget) -> None:
        super().__init__(parent)
        self._theme = LIGHT
        self.search = QLineEdit(placeholderText=placeholder)
        self.search.setAccessibleName("Search elements")
        self.entries = entries
        entries.setIconSize(QSize(37, 23))
        entries.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        column = QVBoxLayout(self)
        column.setContentsMargins(8, 8, 8, 8)
        column.addWidget(self.search)
        column.addWidget(entries)
        self.search.textChanged.connect(self._fill)
        self.search.returnPressed.connect(self.choose_current)
        self.search.installEventFilter(self)
        self._fill()

    def set_theme(self, theme: Theme) -> None:
        self._theme = theme
        self._fill()

    def choose_current(self) -> None:
        types = (
            self.entries.item(row).data(TYPE_ROLE)
            for row in range(max(self.entries.currentRow(), 0), self.entries.count())
        )
        if type := next(filter(None, types), None):
            self.chosen.emit(type)

    def _fill(self) -> None:
        self.entries.clear()
        section = ""
        for declaration in matching(self.search.text()):
            if self.has_sections and not self.search.text() and declaration.section != section:
                section = declaration.section
                heading = QListWidgetItem(section, self.entries)
                heading.setFlags(Qt.ItemFlag.NoItemFlags)
                heading.setForeground(QColor(self._theme.muted))
                heading.setFont(diagram_font(11, bold=True))
            item = QListWidgetItem(symbol_icon(declaration.type, self._theme), " " + declaration.title, self.entries)
            item.setData(TYPE_ROLE, declaration.type)
            item.setToolTip(declaration.summary)
        if self.search.text():
            self.entries.setCurrentRow(0)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if isinstance(event, QKeyEvent) and event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            QApplication.sendEvent(self.entries, event)
            return True
        return False
