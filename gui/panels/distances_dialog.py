"""The window in which a fleet's distances are typed, pasted or read from a file."""

from __future__ import annotations

from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent, QKeySequence, QPixmap
from PySide6.QtWidgets import (
    QAbstractItemDelegate,
    QApplication,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QHBoxLayout,
    QPushButton,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from sojourn._files.limits import PROJECT_BYTES, read_limited
from sojourn._imports.distances import distances_on
from sojourn._imports.sheet import Sheet
from sojourn.engine.model.drawing import Model, ModelError
from sojourn.gui.editing.files import TABLES
from sojourn.gui.editing.locations import Origin, Table
from sojourn.gui.look.theme import Theme, theme_in_use
from sojourn.gui.look.widgets import label, sentence
from sojourn.gui.panels.distance_grid import DistanceGrid, cell_colour, needed_text, read_metres

_HELP = (
    "In metres, from the row to the column. A distance holds both ways unless you give both. "
    "You can paste a table from a spreadsheet, with the names of its locations."
)
_KEY = ((Origin.MISSING, "missing"), (Origin.MEASURED, "measured on the floor plan"), (None, "not needed"))
_NARROWEST, _WIDEST = 64, 130
"""Of a column."""


class _Cells(QTableView):
    paste_wanted = Signal()

    def __init__(self, grid: DistanceGrid) -> None:
        super().__init__()
        self._grid = grid
        self.setModel(grid)
        self.setObjectName("distances")
        self.setAccessibleName("Distances")
        self.setCornerButtonEnabled(False)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 12)
        for header in (self.horizontalHeader(), self.verticalHeader()):
            header.setTextElideMode(Qt.TextElideMode.ElideRight)
        self.verticalHeader().setMaximumWidth(2 * _WIDEST)
        grid.modelReset.connect(self._fit_columns)
        self._fit_columns()

    def _fit_columns(self) -> None:
        for column in range(self._grid.columnCount()):
            title = self._grid.headerData(column, Qt.Orientation.Horizontal)
            self.setColumnWidth(column, min(max(self.fontMetrics().horizontalAdvance(title) + 26, _NARROWEST), _WIDEST))

    def closeEditor(self, editor: QWidget, hint: QAbstractItemDelegate.EndEditHint) -> None:
        """Enter leads on to the next missing distance."""
        super().closeEditor(editor, hint)
        if hint == QAbstractItemDelegate.EndEditHint.SubmitModelCache and self._grid.has_missing:
            self.setCurrentIndex(self._grid.first_missing(self.currentIndex()))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Paste):
            self.paste_wanted.emit()
        elif event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self._grid.clear(self.selectedIndexes())
        else:
            super().keyPressEvent(event)


class DistancesDialog(QDialog):
    """Once it is accepted, `table` has the distances."""

    def __init__(self, parent: QWidget, model: Model, fleet: str) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Distances of {model[fleet].name}")
        self.grid = DistanceGrid(model, fleet, theme_in_use())
        self.grid.setParent(self)
        self.cells = _Cells(self.grid)
        self.status, self.message = label(role="heading"), label(role="error", wrap=True)
        self.remarks = label(role="muted", wrap=True)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel, self)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        tools = QHBoxLayout()
        for text, run in (("Paste", self._paste), ("From a file…", self._choose_file)):
            button = QPushButton(text, autoDefault=False)
            button.clicked.connect(run)
            tools.addWidget(button)
        tools.addWidget(buttons, 1)
        column = QVBoxLayout(self)
        column.setSpacing(8)
        column.addWidget(label(_HELP, "muted", wrap=True))
        column.addWidget(self.cells, 1)
        column.addLayout(_key_row(theme_in_use()))
        column.addWidget(self.status)
        column.addWidget(self.message)
        column.addWidget(self.remarks)
        column.addLayout(tools)
        self.cells.paste_wanted.connect(self._paste)
        self.grid.edited.connect(self._report)
        self.grid.modelReset.connect(self._fit)
        self._report("")
        self._fit()
        self.cells.setCurrentIndex(self.grid.first_missing())
        self.cells.setFocus()

    @property
    def table(self) -> Table:
        return self.grid.fleet.table

    def _fit(self) -> None:
        across, down, room = self.cells.horizontalHeader(), self.cells.verticalHeader(), self.screen().availableSize()
        width, height = across.length() + down.sizeHint().width() + 40, down.length() + 200
        self.resize(min(max(width, 640), room.width() - 60), min(max(height, 300), room.height() - 100))

    def _report(self, clause: str) -> None:
        self.status.setText(needed_text(self.grid.fleet))
        self.message.setText(sentence(clause.rstrip(".")))
        self.message.setVisible(bool(clause))
        self.remarks.hide()

    def _paste(self) -> None:
        """Bare numbers go in from the current cell on."""
        text = QApplication.clipboard().text()
        rows = [line.replace(";", "\t").split("\t") for line in text.splitlines()]
        if not text.strip():
            self._report("the clipboard holds no text")
        elif self._has_names(rows):
            self._read(text.encode(), "The clipboard")
        else:
            current = self.cells.currentIndex()
            self.grid.write_block(max(current.row(), 0), max(current.column(), 0), rows)

    def _has_names(self, rows: list[list[str]]) -> bool:
        """Locations may be called by numbers."""
        corner, *heads = (cell.strip() for cell in rows[0])
        if not corner and len(rows) > 1 and heads and set(heads) <= set(self.grid.locations):
            return True
        try:
            for cell in (*rows[0], *(row[0] for row in rows)):
                read_metres(cell)
        except ValueError:
            return len(rows) > 1 or len(rows[0]) > 1
        return False

    def _choose_file(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Distances", "", f"{TABLES};;All files (*)")
        try:
            if name:
                self._read(read_limited(Path(name), PROJECT_BYTES), f'"{Path(name).name}"')
        except ModelError as error:
            self._report(str(error))

    def _read(self, content: bytes, origin: str) -> None:
        try:
            found = distances_on(Sheet(content))
        except ModelError as error:
            self._report(f"{origin} cannot be read as distances. {error}")
            return
        self.grid.merge(found.metres)
        self.remarks.setText(" ".join(found.remarks))
        self.remarks.setVisible(bool(found.remarks))


def _key_row(theme: Theme) -> QHBoxLayout:
    row = QHBoxLayout()
    for origin, text in _KEY:
        swatch, patch = label(), QPixmap(12, 12)
        patch.fill(cell_colour(origin, theme))
        swatch.setPixmap(patch)
        swatch.setFixedSize(14, 14)
        swatch.setStyleSheet(f"border: 1px solid {theme.border}")
        row.addWidget(swatch)
        row.addWidget(label(text, "muted"))
        row.addSpacing(8)
    row.addStretch()
    return row
