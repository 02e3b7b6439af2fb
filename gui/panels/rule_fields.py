"""The order of priorities, and the shares that balk."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QFormLayout, QGridLayout, QHBoxLayout, QLabel, QToolButton, QWidget

from sojourn.engine.model.parameters import Clock, Kind, Parameter
from sojourn.gui.editing.references import ids_in
from sojourn.gui.look.widgets import label, link_button, row_title
from sojourn.gui.panels.fields import Field, ValueField
from sojourn.gui.panels.small_fields import check_share

_FIRST_SHARES = (0, 0, 0.5, 1)


class TypeOrderField(Field):
    """Ticked types in their order, and below them the others, which come last together."""

    title_place = "above"

    def __init__(self, parameter: Parameter, types: Sequence[str]) -> None:
        super().__init__()
        self._name, self._types = parameter.name, types
        self._rows: list[tuple[QCheckBox, QToolButton, QToolButton]] = []
        self._grid = QGridLayout(table := QWidget())
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(0)
        self._grid.setColumnStretch(0, 1)
        self.add(table)
        if not types:
            self.add(label("No source has order types yet.", "muted", wrap=True))

    @property
    def _ranked(self) -> list[str]:
        return list(dict.fromkeys(ids_in(self.stored)))

    @property
    def _listed(self) -> list[str]:
        return list(dict.fromkeys([*self._ranked, *self._types]))

    def _add_row(self) -> None:
        row, tick = len(self._rows), QCheckBox()
        tick.setObjectName(f"{self._name}.{row + 1}")
        tick.clicked.connect(partial(self._toggle, row))
        self._grid.addWidget(tick, row, 0)
        buttons = []
        for step, word, arrow in ((-1, "up", Qt.ArrowType.UpArrow), (1, "down", Qt.ArrowType.DownArrow)):
            button = QToolButton(arrowType=arrow)
            button.setObjectName(f"{self._name}.{row + 1}.{word}")
            button.setAccessibleName(f"Move {word}")
            button.setFixedSize(24, 24)
            button.setStyleSheet("padding: 0")
            button.clicked.connect(partial(self._move, row, step))
            buttons.append(button)
            self._grid.addWidget(button, row, len(buttons))
        self._rows.append((tick, buttons[0], buttons[1]))

    def display(self) -> None:
        ranked, listed = self._ranked, self._listed
        while len(self._rows) < len(listed):
            self._add_row()
        for row, (tick, up, down) in enumerate(self._rows):
            for widget in (tick, up, down):
                widget.setVisible(row < len(listed))
            if row < len(listed):
                name = listed[row].replace("&", "&&")
                tick.setText(f"{row + 1}.  {name}" if row < len(ranked) else f"last:  {name}")
            tick.setChecked(row < len(ranked))
            up.setEnabled(0 < row < len(ranked))
            down.setEnabled(row < len(ranked) - 1)

    def _toggle(self, row: int, *_: object) -> None:
        ranked, type = self._ranked, self._listed[row]
        self.committed.emit(
            ([other for other in ranked if other != type] if type in ranked else [*ranked, type]) or None
        )

    def _move(self, row: int, step: int, *_: object) -> None:
        ranked = self._ranked
        ranked.insert(row + step, ranked.pop(row))
        self.committed.emit(ranked)


class BalkingField(Field):
    """A share for each number of waiting units that a new one finds."""

    title_place = "within"

    def __init__(self, parameter: Parameter, clock: Clock) -> None:
        super().__init__()
        self._name, self._clock = parameter.name, clock
        self._switch = QCheckBox(parameter.title)
        self._switch.setObjectName(parameter.name)
        self._switch.clicked.connect(self._toggle)
        self.setFocusProxy(self._switch)
        self._cells: list[tuple[QLabel, ValueField]] = []
        self._rows = QFormLayout(table := QWidget())
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setVerticalSpacing(4)
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._rows.addRow(row_title("Finds waiting", "muted"), label("Gives up at once", "muted"))
        self._more = link_button("Add a row", f"{parameter.name}.add")
        self._fewer = link_button("Remove the last", f"{parameter.name}.remove")
        self._more.clicked.connect(lambda: self.committed.emit([*self._shares, self._shares[-1]]))
        self._fewer.clicked.connect(lambda: self.committed.emit(self._shares[:-1]))
        row = QHBoxLayout(buttons := QWidget())
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self._more)
        row.addWidget(self._fewer)
        row.addStretch()
        self._details = (table, buttons)
        for widget in (self._switch, *self._details):
            self.add(widget)

    @property
    def _shares(self) -> list[Any]:
        return list(self.stored) if isinstance(self.stored, tuple) and self.stored else [self.stored]

    def _add_cell(self) -> None:
        waiting = len(self._cells)
        share = Parameter(f"{self._name}.{waiting}", f"With {waiting} waiting", "", Kind.SHARE, True, None, {})
        title, cell = row_title("", "muted"), ValueField(share, self._clock, check_share)
        cell.committed.connect(partial(self._change, waiting))
        self._rows.addRow(title, cell)
        QWidget.setTabOrder(self._cells[-1][1] if self._cells else self._switch, cell)
        self._cells.append((title, cell))

    def display(self) -> None:
        is_on, shares = self.stored is not None, self._shares
        self._switch.setChecked(is_on)
        for widget in self._details:
            widget.setVisible(is_on)
        if not is_on:
            return
        while len(self._cells) < len(shares):
            self._add_cell()
        for waiting, (title, cell) in enumerate(self._cells):
            self._rows.setRowVisible(waiting + 1, waiting < len(shares))
            if waiting < len(shares):
                title.setText(f"{waiting} or more" if waiting == len(shares) - 1 else str(waiting))
                cell.show_value(shares[waiting])
        self._fewer.setEnabled(len(shares) > 1)

    def _toggle(self, on: bool) -> None:
        self.committed.emit(_FIRST_SHARES if on else None)

    def _change(self, waiting: int, share: float) -> None:
        shares = self._shares
        if self.stored is not None and waiting < len(shares):
            shares[waiting] = share
            self.committed.emit(shares)
