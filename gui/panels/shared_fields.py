"""Choosing the teams or the fleet of an element and, the other way round, whom a team or fleet serves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QGridLayout, QMenu, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from sojourn.engine.model.parameters import Kind, Parameter
from sojourn.gui.editing.references import Slot, ids_in, written
from sojourn.gui.editing.sharing import NEW, duty_of
from sojourn.gui.look.widgets import Choice, label, link_button, remove_entries
from sojourn.gui.panels.fields import Field

MIXED = object()
"""The value of several elements that differ."""
_MOST_ROWS = 8
"""A longer list scrolls, so that the results stay in reach."""


class SharedField(Field):
    """A box for each chosen one, the preferred first. `names` are those of the model's teams or fleets, by id."""

    def __init__(self, parameter: Parameter, names: Mapping[str, str], path: str) -> None:
        super().__init__()
        self._parameter, self._names, self._path = parameter, names, path
        self._new = f"New {parameter.role}…"
        self._boxes: list[Choice] = []
        self._stack = QVBoxLayout(boxes := QWidget())
        self._stack.setContentsMargins(0, 0, 0, 0)
        self._stack.setSpacing(4)
        self._menu = QMenu(self)
        self._menu.aboutToShow.connect(self._list_others)
        self._another = link_button(f"or another {parameter.role}", f"{path}.another")
        self._another.setToolTip("Any of them will do, and the first is preferred.")
        self._another.setMenu(self._menu)
        self.add(boxes)
        self.add(self._another)
        self.column.setSpacing(1)
        self.setFocusProxy(self._add_box())

    def _add_box(self) -> Choice:
        box, place = Choice(), len(self._boxes)
        box.setObjectName(f"{self._path}.{place + 1}" if place else self._path)
        box.setAccessibleName(self._parameter.title)
        box.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.setPlaceholderText("mixed" if not place else "")
        box.addItem("none", None)
        for id, name in self._names.items():
            box.addItem(f"or {name}" if place else name, id)
        box.insertSeparator(box.count())
        box.addItem(self._new, NEW)
        box.activated.connect(partial(self._choose, place))
        self._stack.addWidget(box)
        self._boxes.append(box)
        if place:
            QWidget.setTabOrder(self._boxes[place - 1], box)
        return box

    def display(self) -> None:
        ids = ids_in(self.stored)
        while len(self._boxes) < len(ids):
            self._add_box()
        for place, box in enumerate(self._boxes):
            box.setVisible(place < max(len(ids), 1))
            box.setCurrentIndex(box.findData(ids[place]) if place < len(ids) else -1 if self.stored is MIXED else 0)
        self._another.setVisible(bool(ids) and self._parameter.kind is Kind.ALTERNATIVES)

    def _choose(self, place: int, index: int) -> None:
        """One that is chosen already changes places with the one that was here."""
        ids: list[str | None] = [*ids_in(self.stored)] or [None]
        chosen = self._boxes[place].itemData(index)
        if chosen in ids:
            ids[ids.index(chosen)] = ids[place]
        ids[place] = chosen
        self.committed.emit(written([id for id in ids if id]))
        self.display()

    def _list_others(self) -> None:
        remove_entries(self._menu)
        others = {id: name for id, name in self._names.items() if id not in ids_in(self.stored)}
        for id, name in (others | {NEW: self._new}).items():
            action = self._menu.addAction(name.replace("&", "&&"))
            action.triggered.connect(partial(self._append, id))

    def _append(self, id: str, *_: object) -> None:
        self.committed.emit(written([*ids_in(self.stored), id]))


class ServedField(Field):
    """A tick for each element and duty. Shows the set of ticked pairs, and commits one with its new state."""

    title_place = "above"

    def __init__(self, candidates: Sequence[tuple[str, str, Sequence[Slot]]]) -> None:
        """`candidates` are the id, the name and the slots of each element that can be served."""
        super().__init__()
        self._ticks: dict[tuple[str, Slot], QCheckBox] = {}
        slots = list(dict.fromkeys(slot for _, _, own in candidates for slot in own))
        grid = QGridLayout(table := QWidget())
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(5)
        grid.setColumnStretch(0, 1)
        for column, slot in enumerate(slots if len(slots) > 1 else (), 1):
            grid.addWidget(label(duty_of(slot).verb.capitalize(), "muted"), 0, column, Qt.AlignmentFlag.AlignCenter)
        for row, (id, name, own) in enumerate(candidates, 1):
            title = label(name) if len(slots) > 1 else self._tick(id, name, own[0], name)
            title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            grid.addWidget(title, row, 0)
            for slot in own if len(slots) > 1 else ():
                grid.addWidget(self._tick(id, name, slot), row, slots.index(slot) + 1, Qt.AlignmentFlag.AlignCenter)
        self.add(_scrolling(table, len(candidates)) if len(candidates) > _MOST_ROWS else table)

    def _tick(self, id: str, name: str, slot: Slot, text: str = "") -> QCheckBox:
        tick = self._ticks[id, slot] = QCheckBox(text.replace("&", "&&"))
        tick.setObjectName(".".join(("serves", id, *slot.keys)))
        tick.setAccessibleName(f"{duty_of(slot).title} at {name}")
        tick.clicked.connect(partial(self._toggle, id, slot))
        return tick

    def display(self) -> None:
        for pair, tick in self._ticks.items():
            tick.setChecked(pair in self.stored)

    def _toggle(self, id: str, slot: Slot, *_: object) -> None:
        self.committed.emit((id, slot, self._ticks[id, slot].isChecked()))


def _scrolling(table: QWidget, rows: int) -> QScrollArea:
    area = QScrollArea()
    table.setObjectName("panel")
    area.setFixedHeight(round(table.sizeHint().height() * (_MOST_ROWS + 0.5) / rows))
    area.setWidgetResizable(True)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setWidget(table)
    return area
