"""The editor for a random time or count: a family, its parameters and a preview."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFormLayout, QWidget

from sojourn.engine.distributions.build import constant
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.families import FAMILIES, Constant, Family
from sojourn.engine.distributions.written import COUNT_FAMILIES, COUNTING, read_random_count, read_random_time
from sojourn.engine.model.drawing import frozen, thawed
from sojourn.engine.model.errors import InvalidValueError
from sojourn.engine.model.parameters import Clock, Kind, Parameter
from sojourn.gui.look.widgets import Choice, row_title
from sojourn.gui.panels.fields import Entry, Field
from sojourn.gui.panels.fit_dialog import FitDialog
from sojourn.gui.panels.preview import Preview
from sojourn.gui.panels.table_entry import TableEntry
from sojourn.gui.panels.value_text import from_text, to_text

_MEASURED = "measured"


class DistributionField(Field):
    title_place = "above"

    def __init__(self, parameter: Parameter, clock: Clock) -> None:
        super().__init__()
        self._parameter = parameter
        counts = parameter.kind is Kind.RANDOM_COUNT
        self._clock = COUNTING if counts else clock
        self._families = COUNT_FAMILIES if counts else FAMILIES
        self._family: type[Family] | None = None
        self.entries: dict[str, Entry] = {}
        self.table: TableEntry | None = None

        self.box = Choice()
        self.box.setObjectName(f"{parameter.name}.dist")
        self.box.setAccessibleName(f"{parameter.title}: distribution")
        for family in self._families.values():
            if self._clock.step is not None or not family.needs_step:
                self.box.addItem(family.title, family.key)
                self.box.setItemData(self.box.count() - 1, family.summary.replace("`", ""), Qt.ItemDataRole.ToolTipRole)
        if not counts:
            self.box.insertSeparator(self.box.count())
            self.box.addItem("From measured times…", _MEASURED)
        self.box.activated.connect(self._switch)
        self._rows = QWidget()
        self.preview = Preview(self._clock)
        for widget in (self.box, self._rows, self.preview):
            self.add(widget)

    def display(self) -> None:
        value = thawed(self._parameter.default if self.stored is None else self.stored)
        values = value if isinstance(value, Mapping) else {"dist": Constant.key, "value": value}
        self._fill(self._families.get(str(values.get("dist"))), values)
        self._judge(value)

    def _fill(self, family: type[Family] | None, values: Mapping[str, Any]) -> None:
        self.box.setCurrentIndex(self.box.findData(family.key) if family else -1)
        if family is not self._family:
            self._build(family)
        parameters = family.parameters() if family else ()
        for parameter in parameters:
            if entry := self.entries.get(parameter.name):
                text = to_text(values.get(parameter.name), parameter.kind, self._clock)
                if text != entry.text():
                    entry.setText(text)
                entry.setModified(False)
        if self.table:
            lists = [values.get(key) for key in ("values", "weights")]
            self.table.show_rows(*(items if isinstance(items, list) else [] for items in lists))

    def _build(self, family: type[Family] | None) -> None:
        self._family, self.entries, self.table = family, {}, None
        rows = QWidget()
        form = QFormLayout(rows)
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(5)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        previous: QWidget = self.box
        parameters = family.parameters() if family else ()
        for parameter in parameters:
            if parameter.kind is Kind.TIMES:
                self.table = TableEntry(self._clock)
                self.table.edited.connect(self._commit)
                form.addRow(self.table)
            elif parameter.kind is not Kind.WEIGHTS:
                entry = self.entries[parameter.name] = Entry(
                    f"{self._parameter.name}.{parameter.name}", parameter.title
                )
                is_time = parameter.kind is Kind.TIME and not self._clock.counts_units
                example = "Such as 90 s, 1.5 min or 240/h" if is_time else ""
                entry.setToolTip(parameter.help or example)
                entry.textEdited.connect(self._preview_typed)
                entry.editingFinished.connect(self._finish_entry)
                entry.abandoned.connect(self.display)
                form.addRow(row_title(parameter.title, "muted"), entry)
        self.column.replaceWidget(self._rows, rows)
        self._rows.hide()
        self._rows.setParent(None)
        self._rows.deleteLater()
        self._rows = rows
        inputs: list[QWidget] = [*self.entries.values(), *([self.table] if self.table else [])]
        for widget in inputs:
            QWidget.setTabOrder(previous, widget)
            previous = widget

    def focus_first(self) -> None:
        entry = next(iter(self.entries.values()), None)
        (entry or self.table or self.box).setFocus(Qt.FocusReason.TabFocusReason)

    def _typed(self) -> Any:
        assert self._family is not None
        kinds = {parameter.name: parameter.kind for parameter in self._family.parameters()}
        values = {name: from_text(entry.text(), kinds[name], self._clock) for name, entry in self.entries.items()}
        if self._family is Constant and values["value"] is not None:
            return values["value"]
        return {"dist": self._family.key, **values, **(self.table.read() if self.table else {})}

    def _read(self, value: Any) -> Distribution:
        if value is None:
            raise ValueError("a value is missing")
        return (
            read_random_count(value) if self._clock.counts_units else read_random_time(value, self._clock)
        ).distribution

    def _judge(self, value: Any) -> bool:
        try:
            self.preview.show_distribution(self._read(value))
        except ValueError as error:
            self._refuse(error)
            return False
        self.complain("")
        return True

    def _refuse(self, error: ValueError) -> None:
        titles = {p.name: p.title.lower() for p in self._family.parameters()} if self._family else {}
        if isinstance(error, InvalidValueError) and error.keys and error.keys[-1] in titles:
            self.complain(f"{titles[error.keys[-1]]}: {error.reason.text().removesuffix('.')}")
        else:
            self.complain(str(error))

    def _preview_typed(self) -> None:
        """Half-typed text is not yet a mistake, so nothing is said about it."""
        try:
            self.preview.show_distribution(self._read(self._typed()))
        except ValueError:
            return
        self.complain("")

    def _finish_entry(self) -> None:
        if any(entry.isModified() for entry in self.entries.values()):
            self._commit()

    def _commit(self) -> None:
        try:
            value = self._typed()
        except ValueError as error:
            self._refuse(error)
            return
        if self._judge(value):
            self.committed.emit(value)
            if frozen(value) == self.stored:
                self.display()

    def _measure(self) -> None:
        dialog = FitDialog(self.window(), self._clock.unit)
        self.display()
        if dialog.exec() and dialog.value is not None:
            self.committed.emit(dialog.value)
        dialog.deleteLater()

    def _switch(self) -> None:
        """Another family starts out with the same mean and, where it can, the same spread."""
        if self.box.currentData() == _MEASURED:
            self._measure()
            return
        family = self._families[self.box.currentData()]
        if family is not self._family:
            self._fill(family, family.resembling(self.preview.distribution or constant(1), self._clock.counts_units))
            self._commit()
