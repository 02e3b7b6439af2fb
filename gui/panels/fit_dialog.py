"""From measured times, in a file or pasted from a spreadsheet, to a distribution."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import (
    QApplication,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QListWidget,
    QListWidgetItem,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from sojourn._files.limits import DATA_BYTES, read_limited
from sojourn._imports.fitting import Fit
from sojourn._imports.measured import UNITS, SampleChoices, SheetLayout, read_sample
from sojourn._imports.sheet import Sheet
from sojourn._output.tables_and_charts import cumulative_chart
from sojourn.components import Measure
from sojourn.engine.distributions.build import discrete
from sojourn.engine.distributions.families import FAMILIES
from sojourn.engine.distributions.written import with_unit
from sojourn.engine.messages import Message
from sojourn.engine.model.drawing import ModelError
from sojourn.engine.model.units import format_time
from sojourn.gui.editing.files import TABLES
from sojourn.gui.look.theme import DARK, LIGHT
from sojourn.gui.look.widgets import Choice, label

_AUTO = "as the data say"
_FIXED = {
    "kind": ("They are", {"durations": "durations", "timestamps": "timestamps"}),
    "unit": ("Unit", {unit: unit for unit in UNITS}),
    "decimal": ("Decimal mark", {".": "point: 1.5", ",": "comma: 1,5"}),
    "dates": ("Order of dates", {"day-first": "day first", "month-first": "month first"}),
}


class FitDialog(QDialog):
    """`unit` is the model's, which counts if neither the data nor the planner give one."""

    def __init__(self, parent: QWidget, unit: str) -> None:
        super().__init__(parent)
        self.setWindowTitle("Measured times")
        self._unit, self._content = unit, b""
        self.fit: Fit | None = None
        self.boxes = {name: Choice() for name in ("sheet", "column", "weights", *_FIXED)}
        self._rows, self.families, self._chart = QTableWidget(), QListWidget(), QWidget()
        self.message = label("Open a file, or copy a column in your spreadsheet and paste it.", wrap=True)
        self._buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel, self
        )
        self._buttons.accepted.connect(self.accept)
        self._buttons.rejected.connect(self.reject)
        self.families.currentRowChanged.connect(self._draw)
        QShortcut(QKeySequence.StandardKey.Paste, self, self.paste)
        self._arrange()
        self._draw()

    def _arrange(self) -> None:
        whole, halves, left, self._right, sources = (
            QVBoxLayout(self),
            QHBoxLayout(),
            QVBoxLayout(),
            QVBoxLayout(),
            QHBoxLayout(),
        )
        for text, act in (("Open a file…", self.choose_file), ("Paste", self.paste)):
            sources.addWidget(button := QPushButton(text, autoDefault=False))
            button.clicked.connect(act)
        self._form = QFormLayout()
        titles = {"sheet": "Sheet", "column": "Column", "weights": "Frequencies"} | {
            name: title for name, (title, _) in _FIXED.items()
        }
        for name, box in self.boxes.items():
            self._offer(name, _FIXED[name][1] if name in _FIXED else {})
            box.activated.connect(self._read)
            self._form.addRow(titles[name], box)
        self._form.setRowVisible(0, False)
        self._rows.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self._rows.verticalHeader().hide()
        self._rows.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.families.setMaximumHeight(150)
        left.addLayout(sources)
        left.addWidget(self._rows, 1)
        left.addLayout(self._form)
        for widget, grows in ((self.message, 0), (self.families, 0), (self._chart, 1)):
            self._right.addWidget(widget, grows)
        halves.addLayout(left, 2)
        halves.addSpacing(10)
        halves.addLayout(self._right, 3)
        whole.addLayout(halves)
        whole.addWidget(self._buttons)
        self.resize(900, 560)

    def _offer(self, name: str, options: dict[str, str]) -> None:
        box, chosen = self.boxes[name], self.boxes[name].currentData()
        box.clear()
        for key, title in [(None, _AUTO), *options.items()]:
            box.addItem(title, key)
        box.setCurrentIndex(max(box.findData(chosen), 0) if chosen is not None else 0)

    def choose_file(self) -> None:
        if name := QFileDialog.getOpenFileName(self, "Measured times", "", f"{TABLES};;All files (*)")[0]:
            try:
                self._take(read_limited(name, DATA_BYTES))
            except ModelError as error:
                self.message.setText(str(error))

    def paste(self) -> None:
        self._take(QApplication.clipboard().text().encode(errors="replace"))

    def _take(self, content: bytes) -> None:
        self._content = content
        for box in self.boxes.values():
            box.setCurrentIndex(0)
        self._read()

    def _read(self) -> None:
        chosen = {name: box.currentData() for name, box in self.boxes.items()}
        sheet, self.fit = Sheet(self._content, None, chosen.pop("sheet"), chosen.pop("decimal")), None
        self.families.clear()
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            self._offer("sheet", {name: name for name in sheet.names})
            self._form.setRowVisible(0, len(sheet.names) > 1)
            self._preview(SheetLayout(sheet))
            sample = read_sample(sheet, SampleChoices(**chosen))
            if sample.unit is None:
                sample.remarks.append(
                    Message("unit_assumed", "The data name no unit, so they count as {unit}.", unit=self._unit)
                )
            self._show(Fit(replace(sample, unit=sample.unit or self._unit)))
        except ModelError as error:
            self.message.setText(str(error))
        finally:
            QApplication.restoreOverrideCursor()
        self._draw()

    def _preview(self, layout: SheetLayout) -> None:
        self._offer("column", {name: name for name in layout.names})
        self._offer("weights", {"": "none"} | {name: name for name in layout.names})
        self._rows.clear()
        self._rows.setRowCount(min(len(layout.body), 100))
        self._rows.setColumnCount(min(layout.width, 50))
        self._rows.setHorizontalHeaderLabels(layout.names)
        for row, cells in enumerate(layout.body[:100]):
            for column, text in enumerate(cells[: self._rows.columnCount()]):
                self._rows.setItem(row, column, QTableWidgetItem(text))
        self._rows.resizeColumnsToContents()

    def _show(self, fit: Fit) -> None:
        self.fit, sample = fit, fit.sample
        mean = format_time(fit.mean * UNITS[sample.unit or "s"], "s")
        found = (
            f"{fit.count:,} {'gaps' if sample.kind == 'timestamps' else 'times'}, with a mean of {mean} and an scv of "
            f"{fit.scv:.2g}."
        )
        self.message.setText("\n".join([found, *map(str, sample.remarks), *map(str, fit.warnings())]))
        for key, candidate in sorted(fit.candidates.items(), key=lambda item: (item[0] != "table", item[1].distance)):
            verdict = (
                f"{'fits' if candidate.is_good else 'fits poorly'}, off by up to {100 * candidate.distance:.1f} points"
            )
            text = "The measured values, as a table" if key == "table" else f"{FAMILIES[key].title}: {verdict}"
            (item := QListWidgetItem(text, self.families)).setData(Qt.ItemDataRole.UserRole, key)
            if key == fit.best:
                self.families.setCurrentItem(item)

    def _family(self) -> str | None:
        return item.data(Qt.ItemDataRole.UserRole) if self.fit and (item := self.families.currentItem()) else None

    @property
    def value(self) -> Any:
        """As a model holds it."""
        if self.fit is None or (family := self._family()) is None:
            return None
        written, unit = self.fit.candidates[family].written, self.fit.sample.unit or "s"
        return written if unit == self._unit else with_unit(written, unit)

    def _draw(self) -> None:
        self._buttons.button(QDialogButtonBox.StandardButton.Ok).setEnabled(self.value is not None)
        chart = QWidget()
        if self.fit and (family := self._family()):
            from sojourn.gui.panels.chart_view import ChartView

            scale, every = UNITS[self.fit.sample.unit or "s"], max(self.fit.values.size // 1000, 1)
            starts = np.arange(0, self.fit.values.size, every)
            measured = discrete(self.fit.values[starts] * scale, np.add.reduceat(self.fit.shares, starts))
            named = [
                ("Measured", measured),
                (FAMILIES[family].title, self.fit.candidates[family].distribution.affine(scale)),
            ]
            theme = DARK if self.palette().window().color().lightness() < 128 else LIGHT
            chart = ChartView(cumulative_chart("Time", Measure.TIME, "s", named), theme)
        self._right.replaceWidget(self._chart, chart)
        self._chart.hide()
        self._chart.deleteLater()
        self._chart = chart
