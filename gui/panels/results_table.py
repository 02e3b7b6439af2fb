"""All elements and their main figures, sortable by any column."""

from __future__ import annotations

import math
from itertools import islice
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtWidgets import QAbstractItemView, QApplication, QHeaderView, QTableView

from sojourn._output.text import is_absent
from sojourn.components import CUSTOMER_WAIT, FIGURES, is_area, is_customer_wait
from sojourn.engine.model.units import format_share
from sojourn.engine.results import SYSTEM, path_of
from sojourn.gui.editing.document import Document
from sojourn.gui.solving.figures import basis_of, text_of, value_at
from sojourn.gui.solving.live import NO_ANSWER, Answer

_CUSTOMER_COLUMNS = (("Customer's\nwait, mean", "sojourn_time", False), ("Customer's\nwait, {}", "sojourn_time", True))
COLUMNS = (
    ("Element", "", False),
    ("Utilization", "utilization", False),
    ("Blocked", "blocked", False),
    ("Down", "down", False),
    ("Without\na person", "without_person", False),
    ("Walking", "walking_share", False),
    ("Flow", "throughput", False),
    ("Wait\nmean", "waiting_time", False),
    ("Wait\n{}", "waiting_time", True),
    ("Wait\ncaused", "caused_wait", False),
    ("Queue\n{}", "queue_length", True),
    ("Sojourn\nmean", "sojourn_time", False),
    ("Sojourn\n{}", "sojourn_time", True),
    *_CUSTOMER_COLUMNS,
    ("On time", "service_level", False),
    ("Give up", "abandon_probability", False),
    ("Balk", "balk_probability", False),
    ("Loaded", "loaded_share", False),
    ("Driving\nempty", "empty_share", False),
    ("Charging", "charging_share", False),
    ("Idle", "idle_share", False),
    ("Trip\nmean", "trip_time", False),
    ("Batch\nmean", "batch_size", False),
    ("Cycle\nmean", "cycle_time", False),
    ("Cycle\n{}", "cycle_time", True),
    ("Lost", "loss_probability", False),
    ("Places\nneeded", "places_needed", False),
    ("Length\nneeded", "length_needed", False),
    ("Overflow", "overflow_probability", False),
    ("Full", "full_probability", False),
    ("Reach\nmean", "queue_reach", False),
    ("Reach\n{}", "queue_reach", True),
    ("Capacity", "capacity", False),
    ("In\nprocess", "work_in_process", False),
    ("Finished", "finished_stock", False),
    ("Free\ncards", "free_cards", False),
    ("Stockout", "stockout_probability", False),
    ("On hand\nmean", "on_hand", False),
    ("Backorders\nmean", "backorders", False),
    ("Best\nlevel", "best_base_stock", False),
    ("Own\nstock", "shares.local", False),
    ("Central", "shares.central", False),
    ("Lateral", "shares.lateral", False),
    ("External", "shares.external", False),
    ("Delay\nmean", "mean_delay", False),
    ("On hand\nmean", "mean_on_hand", False),
    ("Change-\novers", "changeover_share", False),
    ("Inspected", "inspected_share", False),
    ("Rejected", "reject_share", False),
    ("Lead time\n{}", "lead_time", True),
    ("Yield", "yield", False),
    ("Set aside\nmean", "set_aside", False),
    ("Switched\non", "switched_on", False),
    ("Cost", "cost", False),
    ("Best\ncost", "best_cost", False),
)
_Index = QModelIndex | QPersistentModelIndex
_MEASURED_ROWS, _FEW_ROWS = 16, 4
_WIDEST = 220
_ROOT = QModelIndex()
_Role = Qt.ItemDataRole


class _Rows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.answer, self.quantile = NO_ANSWER, 0.0
        self.ids: list[str] = []
        self.is_stale = False
        self._order = (1, Qt.SortOrder.DescendingOrder)

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.ids)

    def columnCount(self, parent: _Index = _ROOT) -> int:
        return len(COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        title, figure, _ = COLUMNS[section]
        if role == _Role.ToolTipRole and figure:
            return (CUSTOMER_WAIT if COLUMNS[section] in _CUSTOMER_COLUMNS else FIGURES[figure]).meaning
        if role == _Role.TextAlignmentRole:
            return _alignment(section)
        return title.format(format_share(self.quantile)) if role == _Role.DisplayRole else None

    def applies(self, id: str, column: int) -> bool:
        """A sojourn time belongs either under that name or under the customer's wait."""
        path = path_of(id, COLUMNS[column][1])
        if path not in self.answer.solution.figures:
            return False
        return is_customer_wait(self.answer.model, path) == (COLUMNS[column] in _CUSTOMER_COLUMNS)

    def value(self, id: str, column: int) -> float | None:
        _, figure, at_quantile = COLUMNS[column]
        if not self.applies(id, column):
            return None
        return value_at(self.answer.solution, path_of(id, figure), self.quantile if at_quantile else None)

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        if role == _Role.TextAlignmentRole:
            return _alignment(index.column())
        if role == _Role.ForegroundRole:
            return QApplication.palette().placeholderText() if self.is_stale else None
        id, column = self.ids[index.row()], index.column()
        if role == _Role.ToolTipRole and column and self.value(id, column) is not None:
            statistic = f"p{100 * self.quantile:g}" if COLUMNS[column][2] else "mean"
            return basis_of(self.answer, path_of(id, COLUMNS[column][1]), statistic)
        if role != _Role.DisplayRole:
            return None
        if column == 0:
            return self.answer.model[id].name
        path, value = path_of(id, COLUMNS[column][1]), self.value(id, column)
        if value is None:
            return "–" if self.applies(id, column) and not is_absent(self.answer.solution, path) else ""
        return text_of(self.answer, path, value)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._order = (column, order)
        self.show_answer(self.answer, self.quantile)

    def show_answer(self, answer: Answer, quantile: float) -> None:
        """Elements without the sorted figure come last in either direction."""
        self.beginResetModel()
        self.answer, self.quantile = answer, quantile
        column, descending = self._order[0], self._order[1] == Qt.SortOrder.DescendingOrder
        self.ids = [element.id for element in answer.model.elements if not is_area(element)]
        if column == 0:
            self.ids.sort(key=lambda id: answer.model[id].name.casefold(), reverse=descending)
        else:
            sign = -1 if descending else 1
            self.ids.sort(key=lambda id: math.inf if (value := self.value(id, column)) is None else sign * value)
        self.endResetModel()


def _names(answer: Answer) -> list[str]:
    return [element.name for element in answer.model.elements]


def _alignment(column: int) -> Qt.AlignmentFlag:
    return Qt.AlignmentFlag.AlignVCenter | (Qt.AlignmentFlag.AlignRight if column else Qt.AlignmentFlag.AlignLeft)


class ResultsTable(QTableView):
    element_chosen = Signal(str)

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._rows = _Rows()
        self._rows.setParent(self)
        self.setModel(self._rows)
        self.setAccessibleName("Results")
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setAlternatingRowColors(True)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        header = self.horizontalHeader()
        header.setHighlightSections(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        header.setSortIndicator(1, Qt.SortOrder.DescendingOrder)
        self.setSortingEnabled(True)
        self.clicked.connect(self._choose)
        self.activated.connect(self._choose)
        self._rows.modelReset.connect(self._follow_selection)
        document.selection_changed.connect(self._follow_selection)

    def show_answer(self, answer: Answer, quantile: float, *, is_stale: bool) -> None:
        self._rows.is_stale = is_stale
        self.viewport().update()
        if answer is not self._rows.answer or quantile != self._rows.quantile:
            is_edit = _names(answer) == _names(self._rows.answer)
            self._rows.show_answer(answer, quantile)
            present = {".".join(p[1:]) for p, figure in answer.solution.figures.items() if figure and p[0] != SYSTEM}
            for column, (_, figure, _) in enumerate(COLUMNS):
                is_shown = figure in {*present, "", "throughput"}
                if is_shown and figure == "sojourn_time":
                    is_shown = any(self._rows.applies(id, column) for id in self._rows.ids)
                was_shown = not self.isColumnHidden(column)
                self.setColumnHidden(column, not is_shown)
                if is_shown:
                    self._fit_column(column, only_widens=is_edit and was_shown)

    def _fit_column(self, column: int, *, only_widens: bool) -> None:
        """While the elements stay the same, a few rows tell whether a column must grow, and none jumps back."""
        if only_widens:
            width = max(self._width_for(column, _FEW_ROWS), self.columnWidth(column))
        else:
            width = self._width_for(column, _MEASURED_ROWS if column else None)
        self.setColumnWidth(column, width)

    def _width_for(self, column: int, entries: int | None) -> int:
        """For its title and so many of its first entries."""
        rows, name = self._rows, COLUMNS[column][1]
        filled = (n for n, id in enumerate(rows.ids) if not column or path_of(id, name) in rows.answer.solution.figures)
        texts = [rows.data(rows.index(row, column)) for row in islice(filled, entries)]
        title = rows.headerData(column, Qt.Orientation.Horizontal).splitlines()
        return min(max(map(self.fontMetrics().horizontalAdvance, [*title, *texts])) + 16, _WIDEST)

    def _choose(self, index: QModelIndex) -> None:
        self.element_chosen.emit(self._rows.ids[index.row()])

    def _follow_selection(self) -> None:
        rows = [row for row, id in enumerate(self._rows.ids) if id in self._document.selection]
        if len(rows) == 1:
            self.selectRow(rows[0])
        else:
            self.clearSelection()
