"""The rows of the inspector that edit other elements than the selected one: those of teams, fleets and transports."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtWidgets import QPushButton

from sojourn.components import library
from sojourn.engine.model.drawing import Model
from sojourn.engine.model.parameters import Kind, Parameter, negative_value
from sojourn.engine.model.units import format_number
from sojourn.gui.editing import sharing
from sojourn.gui.editing.locations import (
    ENDS,
    FLEET,
    FleetMap,
    Origin,
    fleet_of,
    is_transport,
    set_distance,
    with_table,
)
from sojourn.gui.editing.references import SHARED_ROLES, Slot, ids_in, named_in, names_with_role, shared_role
from sojourn.gui.look.widgets import label
from sojourn.gui.panels.distance_grid import needed_counts, needed_text
from sojourn.gui.panels.distances_dialog import DistancesDialog
from sojourn.gui.panels.fields import Field, ValueField
from sojourn.gui.panels.form import Form
from sojourn.gui.panels.location_field import places_for
from sojourn.gui.panels.shared_fields import MIXED, ServedField, SharedField

_DISTANCE = Parameter(
    "distance",
    "Distance in m",
    "From the pickup to the drop-off. It is kept in the fleet's table, and holds for the way back too.",
    Kind.NUMBER,
    False,
    None,
    {},
)


def shared_outline(model: Model, id: str) -> list[object]:
    """All that decides which of these rows an element has, and what they offer."""
    outline = selection_outline(model, [id])
    if role := shared_role(model[id].type):
        outline.append(_candidates(model, role))
    if is_transport(model[id]):
        outline += [_distance_blank(model, id), *(places_for(model, id, end) for end in ENDS)]
    return outline


def selection_outline(model: Model, selection: Collection[object]) -> list[object]:
    users = {role: sharing.servable(model, selection, role) for role in SHARED_ROLES}
    return [(ids, names_with_role(model, role)) for role, ids in users.items() if ids]


def _candidates(model: Model, role: str) -> list[tuple[str, str, list[Slot]]]:
    return [(e.id, e.name, slots) for e in model.elements if (slots := sharing.open_slots(e, role))]


def add_served_rows(form: Form, id: str) -> None:
    """Whom a team or fleet serves."""
    role = shared_role(form.document.model[id].type)
    if role is None:
        return
    candidates = _candidates(form.document.model, role)
    if not candidates:
        form.section("Serves")
        form.rows.addRow(label(f"There is no {'transport' if role == FLEET else 'station'} yet.", "muted"))
        return

    def read(model: Model) -> object:
        return {(user, slot) for user, _, slots in candidates for slot in slots if id in named_in(model[user], slot)}

    def write(model: Model, tick: tuple[str, Slot, bool]) -> Model:
        return sharing.toggled(model, tick[0], tick[1], id, serves=tick[2])

    form.bind("Serves", ServedField(candidates), read, write, step="Change what it serves")


def add_selection_rows(form: Form) -> None:
    """One team for all selected stations, and one fleet for all selected transports."""
    model = form.document.model
    for role in SHARED_ROLES:
        if users := sharing.servable(model, form.document.selection, role):
            component = library()[model[users[0]].type]
            name = sharing.open_slots(model[users[0]], role)[0].keys[0]
            parameter = next(parameter for parameter in component.parameters() if parameter.name == name)
            field = SharedField(parameter, names_with_role(model, role), name)
            title = component.declaration.title.lower()
            form.section(f"The {title}" if len(users) == 1 else f"The {len(users)} {title}s")
            form.bind(parameter.title, field, partial(_in_common, users, role), partial(_serve_all, users, role))
            form.parameter_fields.append(field)


def _in_common(users: list[str], role: str, model: Model) -> object:
    values = {sharing.main_servers(model[id], role) for id in users}
    return values.pop() if len(values) == 1 else MIXED


def _serve_all(users: list[str], role: str, model: Model, value: Any) -> Model:
    return sharing.served_by(model, users, role, ids_in(value))


class DistancesField(Field):
    """Shows a sentence on a fleet's distances, and commits the table that is edited in a window."""

    title_place = "above"

    def __init__(self, form: Form, fleet: str) -> None:
        super().__init__()
        self._document, self._fleet = form.document, fleet
        self._summary = label(wrap=True)
        button = QPushButton("Edit the table…")
        button.setObjectName("distances")
        button.clicked.connect(self._edit)
        self.add(self._summary)
        self.add(button)
        self.setFocusProxy(button)

    def display(self) -> None:
        text, is_complete = self.stored
        self._summary.setText(text)
        self._summary.setProperty("role", "muted" if is_complete else "error")
        self._summary.style().polish(self._summary)

    def _edit(self) -> None:
        dialog = DistancesDialog(self.window(), self._document.model, self._fleet)
        if dialog.exec():
            self.committed.emit(dialog.table)
        dialog.deleteLater()


def add_distances_row(form: Form, fleet: str, title: str) -> Field:
    def read(model: Model) -> tuple[str, bool]:
        found = FleetMap(model, fleet)
        return needed_text(found), not needed_counts(found)[Origin.MISSING]

    field = DistancesField(form, fleet)
    form.bind(title, field, read, lambda model, table: with_table(model, fleet, table), step="Change distances")
    return field


def _fleet_map(model: Model, transport: str) -> FleetMap | None:
    """If the transport has a fleet and both its ends."""
    fleet = fleet_of(model, model[transport])
    found = FleetMap(model, fleet) if fleet else None
    return found if found and transport in found.routes else None


def _distance_blank(model: Model, transport: str) -> str | None:
    """What holds if no distance is given. `None` if none can be given yet."""
    found = _fleet_map(model, transport)
    if found is None:
        return None
    metres = FleetMap(model, found.fleet, {}).hall.metres(*found.routes[transport])
    if metres is None:
        return "missing"
    return f"{format_number(metres)}, on the plan" if metres else "0"


def add_transport_rows(form: Form, id: str) -> None:
    """Its own distance, and the way to all others."""
    model = form.document.model
    if (blank := _distance_blank(model, id)) is not None:
        field = ValueField(replace(_DISTANCE, blank=blank), form.clock, _check_metres)
        form.bind(_DISTANCE.title, field, partial(_given_metres, id), partial(_with_metres, id), _DISTANCE.help)
    if fleet := fleet_of(model, model[id]):
        add_distances_row(form, fleet, "The fleet's distances")


def _check_metres(metres: float | None) -> None:
    if metres is not None and metres < 0:
        raise ValueError(negative_value(metres).text())


def _given_metres(transport: str, model: Model) -> float | None:
    found = _fleet_map(model, transport)
    return found.hall.metres(*found.routes[transport]) if found and found.is_given(found.routes[transport]) else None


def _with_metres(transport: str, model: Model, metres: float | None) -> Model:
    found = _fleet_map(model, transport)
    if found is None:
        return model
    way = found.routes[transport]
    set_distance(found.table, (way[1], way[0]) if found.origin(way) is Origin.MIRRORED else way, metres)
    return with_table(model, found.fleet, found.table)
