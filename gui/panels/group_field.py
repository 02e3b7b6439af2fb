"""Parameters that are switched on and off together, such as breakdowns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from PySide6.QtWidgets import QCheckBox, QFormLayout, QWidget

from sojourn.engine.model.parameters import Declared, Group, Parameter
from sojourn.gui.look.widgets import label, row_title
from sojourn.gui.panels.fields import Field


class GroupField(Field):
    title_place = "within"

    def __init__(self, parameter: Parameter, group: Group, make: Callable[[type[Declared], Parameter], Field]) -> None:
        super().__init__()
        self._example = group.example
        self.switch = QCheckBox(parameter.title)
        self.switch.setObjectName(parameter.name)
        self.switch.clicked.connect(self._toggle)
        self.setFocusProxy(self.switch)
        self._inner = QWidget()
        self._is_required = parameter.required
        rows = QFormLayout(self._inner)
        rows.setContentsMargins(0, 0, 0, 0)
        rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._fields = {one.name: make(group.declared, one) for one in group.declared.parameters()}
        for one in group.declared.parameters():
            field = self._fields[one.name]
            field.setToolTip(one.help)
            field.committed.connect(partial(self._change, one.name))
            if field.title_place == "beside":
                rows.addRow(row_title(one.title), field)
            else:
                rows.addRow(label(one.title, "heading"))
                rows.addRow(field)
        self.add(self.switch)
        self.switch.setVisible(not parameter.required)
        self.add(self._inner)

    @property
    def _is_on(self) -> bool:
        return self._is_required or self.stored is not None

    def _values(self) -> Mapping[str, Any]:
        return self.stored if isinstance(self.stored, Mapping) else {}

    def display(self) -> None:
        self.switch.setChecked(self._is_on)
        self._inner.setVisible(self._is_on)
        if self._is_on:
            for name, field in self._fields.items():
                field.show_value(self._values().get(name))

    def _toggle(self, on: bool) -> None:
        self.committed.emit(self._example if on else None)

    def _change(self, name: str, value: Any) -> None:
        if self._is_on:
            self.committed.emit(
                {key: item for key, item in {**self._values(), name: value}.items() if item is not None}
            )
