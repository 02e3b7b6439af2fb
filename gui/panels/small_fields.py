"""A switch, a time that can be switched off, and a routing table."""

from __future__ import annotations

from functools import partial
from typing import Any

from PySide6.QtWidgets import QCheckBox, QGridLayout, QWidget

from sojourn.engine.model.parameters import Clock, Kind, Parameter
from sojourn.gui.look.widgets import label
from sojourn.gui.panels.distribution_field import DistributionField
from sojourn.gui.panels.fields import Field, ValueField

_FIRST_TIMES = {"patience": "5 min", "loading_time": "15 s", "walking_time": "10 s", "handling_time": "15 s"}
"""What a time is when it is switched on, where a few seconds would be odd."""


class SwitchField(Field):
    def __init__(self, parameter: Parameter) -> None:
        super().__init__()
        self._box = QCheckBox()
        self._box.setObjectName(parameter.name)
        self._box.setAccessibleName(parameter.title)
        self._box.clicked.connect(lambda on: self.committed.emit(on or None))
        self.setFocusProxy(self._box)
        self.add(self._box)

    def display(self) -> None:
        self._box.setChecked(self.stored is True)


class OptionalTimeField(Field):
    title_place = "within"

    def __init__(self, parameter: Parameter, clock: Clock) -> None:
        super().__init__()
        self._switch, self._time = QCheckBox(parameter.title), DistributionField(parameter, clock)
        self._switch.setObjectName(parameter.name)
        self._switch.clicked.connect(self._toggle)
        self._first_value = _FIRST_TIMES.get(parameter.name, "3 s")
        self._time.committed.connect(self.committed)
        self.setFocusProxy(self._switch)
        self.add(self._switch)
        self.add(self._time)

    def display(self) -> None:
        self._switch.setChecked(self.stored is not None)
        self._time.setVisible(self.stored is not None)
        if self.stored is not None:
            self._time.show_value(self.stored)

    def _toggle(self, on: bool) -> None:
        self.committed.emit(self._first_value if on else None)


class RoutingField(Field):
    """Two rows of two shares. The other share of a row follows the one that is typed."""

    title_place = "above"

    def __init__(self, parameter: Parameter, clock: Clock) -> None:
        super().__init__()
        grid = QGridLayout(table := QWidget())
        grid.setContentsMargins(0, 0, 0, 0)
        self._cells = {}
        for row in (0, 1):
            grid.addWidget(label(f"From in {row + 1}", "muted"), row + 1, 0)
            grid.addWidget(label(f"To out {row + 1}", "muted"), 0, row + 1)
            for column in (0, 1):
                name, title = f"{parameter.name}.{row + 1}.{column + 1}", f"From in {row + 1} to out {column + 1}"
                cell = ValueField(Parameter(name, title, "", Kind.SHARE, True, None, {}), clock, check_share)
                cell.committed.connect(partial(self._change, row, column))
                grid.addWidget(cell, row + 1, column + 1)
                self._cells[row, column] = cell
        self.setFocusProxy(self._cells[0, 0])
        self.add(table)

    def _rows(self) -> list[list[Any]]:
        rows = self.stored if isinstance(self.stored, tuple) and len(self.stored) == 2 else ((), ())
        return [list(row) if isinstance(row, tuple) and len(row) == 2 else [0.5, 0.5] for row in rows]

    def display(self) -> None:
        for (row, column), cell in self._cells.items():
            cell.show_value(self._rows()[row][column])

    def _change(self, row: int, column: int, share: float) -> None:
        rows = self._rows()
        rows[row][column], rows[row][1 - column] = share, round(1 - share, 12)
        self.committed.emit(rows)


def check_share(value: Any) -> None:
    if not isinstance(value, int | float) or not 0 <= value <= 1:
        raise ValueError("must lie between 0 and 100 %")
