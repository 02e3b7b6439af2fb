"""Where a transport loads or unloads: a location of its fleet, an element, or a new name."""

from __future__ import annotations

from dataclasses import dataclass

from PySide6.QtWidgets import QComboBox

from sojourn.components import Hall, has_role
from sojourn.engine.model.drawing import Model
from sojourn.engine.model.parameters import Parameter
from sojourn.gui.editing.locations import ENDS, FleetMap, fleet_of, is_transport, neighbours_of
from sojourn.gui.look.widgets import Choice
from sojourn.gui.panels.fields import Entry, Field


@dataclass(frozen=True)
class Places:
    """What a transport's pickup or drop-off can be. Each has its name in the model and its title."""

    neighbour: str
    """The title of the element that counts if none is named."""
    of_fleet: dict[str, str]
    elements: dict[str, str]


def places_for(model: Model, transport: str, end: str) -> Places:
    fleet = fleet_of(model, model[transport])
    found = FleetMap(model, fleet) if fleet else None
    hall = found.hall if found else Hall(model, {}, "")
    of_fleet = {name: hall.title(name) for name in (found.locations if found else ())}
    others = {hall.location(e.id): e.name for e in model.elements if has_role(e, "flow") and not is_transport(e)}
    neighbour = neighbours_of(model)[ENDS.index(end)].get(transport)
    return Places(
        model[neighbour].name if neighbour else "",
        _by_title(of_fleet),
        _by_title({name: title for name, title in others.items() if name not in of_fleet}),
    )


def _by_title(titles: dict[str, str]) -> dict[str, str]:
    return dict(sorted(titles.items(), key=lambda pair: pair[1].casefold()))


class LocationField(Field):
    def __init__(self, parameter: Parameter, places: Places) -> None:
        super().__init__()
        self._titles = places.of_fleet | places.elements
        self.box, self._entry = Choice(), Entry()
        self.box.setObjectName(parameter.name)
        self.box.setAccessibleName(parameter.title)
        self.box.setLineEdit(self._entry)
        self.box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        # Completing would turn the new name "Dock" into "Dock 2".
        self.box.setCompleter(None)  # type: ignore[arg-type]
        self.box.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self._entry.setPlaceholderText(places.neighbour or "as connected")
        self.box.addItem(parameter.blank, None)
        for group in filter(None, (places.of_fleet, places.elements)):
            self.box.insertSeparator(self.box.count())
            for name, title in group.items():
                self.box.addItem(title, name)
        self.box.activated.connect(self._choose)
        self._entry.editingFinished.connect(self._commit_typed)
        self._entry.abandoned.connect(self.display)
        self.add(self.box)
        self.setFocusProxy(self.box)

    def display(self) -> None:
        name = "" if self.stored is None else str(self.stored)
        self.box.setCurrentIndex(self.box.findData(name) if name else 0)
        self._entry.setText(self._titles.get(name, name))

    def _choose(self, index: int) -> None:
        self.committed.emit(self.box.itemData(index))
        self.display()

    def _commit_typed(self) -> None:
        if self._entry.isModified():
            text = " ".join(self._entry.text().split())
            known = (name for name, title in self._titles.items() if title.casefold() == text.casefold())
            self._entry.setModified(False)
            self.committed.emit(next(known, text or None))
            self.display()
