"""A time for each of some order types."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtWidgets import QCheckBox

from sojourn.engine.model.parameters import Clock, Kind, Parameter
from sojourn.gui.look.widgets import label
from sojourn.gui.panels.distribution_field import DistributionField
from sojourn.gui.panels.fields import Field


class TypeTimesField(Field):
    """`types` are those of the model, and `first_value` what a type starts with when it is ticked."""

    title_place = "above"

    def __init__(self, parameter: Parameter, clock: Clock, types: Sequence[str], first_value: Any) -> None:
        super().__init__()
        self.column.setContentsMargins(0, 0, 0, 6)
        self._first_value = first_value
        self._rows: dict[str, tuple[QCheckBox, DistributionField]] = {}
        for type in types:
            of_type = replace(parameter, name=f"{parameter.name}.{type}", kind=Kind.RANDOM_TIME)
            switch, field = self._rows[type] = QCheckBox(type.replace("&", "&&")), DistributionField(of_type, clock)
            switch.setObjectName(of_type.name)
            switch.clicked.connect(partial(self._toggle, type))
            field.committed.connect(partial(self._change, type))
            self.add(switch)
            self.add(field)
        if not types:
            self.add(label("No source has order types yet.", "muted", wrap=True))

    def _values(self) -> Mapping[str, Any]:
        return self.stored if isinstance(self.stored, Mapping) else {}

    def display(self) -> None:
        for type, (switch, field) in self._rows.items():
            switch.setChecked(type in self._values())
            field.setVisible(type in self._values())
            if type in self._values():
                field.show_value(self._values()[type])

    def _toggle(self, type: str, *_: object) -> None:
        on = self._rows[type][0].isChecked()
        rest = {other: value for other, value in self._values().items() if other != type}
        self.committed.emit({**rest, type: self._first_value} if on else rest or None)

    def _change(self, type: str, value: Any) -> None:
        if type in self._values():
            self.committed.emit({**self._values(), type: value})
