"""Parameters that are switched on and off together, such as breakdowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from PySide6.QtWidgets import QCheckBox, QVBoxLayout, QWidget

from sojourn.engine.parameters import Declared, Group, Parameter
from sojourn.gui.panels.fields import Field
from sojourn.gui.widgets import label


class GroupField(Field):
    def __init__(self, parameter: Parameter, group: Group, make: Callable[[type[Declared], Parameter], Field]) -> None:
        super().__init__()
        self._example = group.example
        self.switch = QCheckBox(parameter.title)
        self.switch.setObjectName(parameter.name)
        self.switch.clicked.connect(self._toggle)
        self.setFocusProxy(self.switch)
        self._inner = QWidget()
        column = QVBoxLayout(self._inner)
        column.setContentsMargins(0, 0, 0, 0)
        self._fields = {one.name: make(group.declared, one) for one in group.declared.parameters()}
        for one in group.declared.parameters():
            column.addWidget(label(one.title, "heading"))
            column.addWidget(self._fields[one.name])
            self._fields[one.name].committed.connect(partial(self._change, one.name))
        self.add(self.switch)
        self.add(self._inner)

    def _values(self) -> Mapping[str, Any]:
        return self.stored if isinstance(self.stored, Mapping) else {}

    def display(self) -> None:
        self.switch.setChecked(self.stored is not None)
        self._inner.setVisible(self.stored is not None)
        for name, field in self._fields.items() if self.stored is not None else ():
            field.show_value(self._values().get(name))

    def _toggle(self, on: bool) -> None:
        self.committed.emit(self._example if on else None)

    def _change(self, name: str, value: Any) -> None:
        if self.stored is not None:
            self.committed.emit({**self._values(), name: value})
