"""Whom teams and fleets serve, and the edits that change it. No Qt here."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from sojourn.components import Setting, all_references, library
from sojourn.engine.model.drawing import Element, Model
from sojourn.gui.editing import edits
from sojourn.gui.editing.geometry import GRID, PITCH, Point, collide, snapped
from sojourn.gui.editing.locations import FLEET, fleet_of, fleets_of, is_transport
from sojourn.gui.editing.references import (
    SHARED_ROLES,
    Slot,
    following,
    named_in,
    naming,
    shared_role,
    slots_of,
    with_elements,
)
from sojourn.gui.editing.view import View

NEW = " new "
"""Stands for a team or fleet that is yet to be added; see `with_new`."""
_NOTE_SIZE = (400, 100)
"""About the most that a note covers."""
_ASIDE = (0, 80, -80, 140, -140, 280, -280)
"""A new team or fleet tries these shifts in one row before it goes further down."""


@dataclass(frozen=True)
class Duty:
    """What a team or fleet does at an element."""

    icon: str
    title: str
    verb: str
    """As in "runs 3"."""
    team_name: str = ""
    """Of a new team with this duty."""


WORK = Duty("duty-work", "Work", "runs", "Operators")
LOADING = Duty("duty-loading", "Loading", "loads", "Operators")
CHANGEOVERS = Duty("duty-changeover", "Changeovers", "sets up", "Setters")
REPAIRS = Duty("duty-repair", "Repairs", "repairs", "Fitters")
TRIPS = Duty("duty-trips", "Trips", "serves")
DUTIES = (WORK, LOADING, CHANGEOVERS, REPAIRS, TRIPS)


@dataclass(frozen=True)
class Use:
    user: str
    duty: Duty
    shared: str
    """The id of the team or fleet."""


def duty_of(slot: Slot) -> Duty:
    """Work includes loading."""
    if slot.role == FLEET:
        return TRIPS
    return {("changeover_team",): CHANGEOVERS, ("failures", "team"): REPAIRS}.get(slot.keys, WORK)


def shared_elements(model: Model) -> list[Element]:
    return [element for element in model.elements if shared_role(element.type)]


def uses_of(model: Model) -> list[Use]:
    """Of several teams for one duty, the preferred comes first."""
    uses = []
    for element in model.elements if shared_elements(model) else ():
        for named in all_references(element):
            if named.id in model and shared_role(model[named.id].type) == named.role:
                duty = duty_of(Slot(named.keys, named.role))
                only_loads = duty is WORK and element.parameters.get("loading_time") is not None
                uses.append(Use(element.id, LOADING if only_loads else duty, named.id))
    return uses


def open_slots(element: Element, role: str) -> list[Slot]:
    """Those in which a team or fleet would have something to do. The one for its main duty comes first."""
    slots = [slot for slot in slots_of(element.type) if slot.role == role]
    idle = library()[element.type].without_effect(element.parameters, Setting()) if slots else {}
    return [
        slot
        for slot in slots
        if slot.keys[0] not in idle
        and (len(slot.keys) == 1 or isinstance(element.parameters.get(slot.keys[0]), Mapping))
    ]


def servable(model: Model, ids: Collection[object], role: str) -> list[str]:
    """Those among `ids` that a team, or a fleet, can serve."""
    return [element.id for element in model.elements if element.id in ids and open_slots(element, role)]


def main_servers(element: Element, role: str) -> tuple[str, ...]:
    return named_in(element, open_slots(element, role)[0])


def served_by(model: Model, users: Sequence[str], role: str, shared: Sequence[str]) -> Model:
    """These teams, or this fleet, take over the main duty at all the users."""
    return with_elements(model, [naming(model[id], open_slots(model[id], role)[0], shared) for id in users])


def toggled(model: Model, user: str, slot: Slot, shared: str, *, serves: bool) -> Model:
    """A team joins those that a station accepts already, and a fleet replaces the other."""
    others = [id for id in named_in(model[user], slot) if id != shared]
    kept = [] if serves and slot.role == FLEET else others
    return with_elements(model, [naming(model[user], slot, [*kept, shared] if serves else kept)])


def type_with_role(role: str) -> str:
    return next(type for type in library() if shared_role(type) == role)


def add_shared(
    view: View, model: Model, role: str, users: Sequence[str], otherwise: Point = (0, 0)
) -> tuple[Model, str]:
    """A new team or fleet, in the first free place below these elements, or from `otherwise` on."""
    at = edits.positions(model)
    at |= {id: at[stand_in] for id, stand_in in view.stand_ins.items()}
    taken = [at[id] for id in (*view.drawn, *users) if id in model and id not in view.members]
    taken += [(x + PITCH, y) for x, y in (at[element.id] for element in shared_elements(model))]
    notes = [place for id, place in view.positions.items() if id not in model]
    place = snapped(otherwise)
    if users:
        xs, ys = zip(*(at[id] for id in users), strict=True)
        place = snapped((statistics.fmean(xs), max(ys) + PITCH + 2 * GRID))
    tried = ((place[0] + aside, place[1] + row * PITCH) for row in itertools.count() for aside in _ASIDE)
    return edits.add_element(model, type_with_role(role), next(one for one in tried if _has_room(one, taken, notes)))


def _has_room(place: Point, symbols: Sequence[Point], notes: Sequence[Point]) -> bool:
    """A team or fleet has a list to its right, and so takes two columns."""
    x, y = place
    if any(collide(own, other) for own in (place, (x + PITCH, y)) for other in symbols):
        return False
    width, height = _NOTE_SIZE
    return not any(
        left - 1.5 * PITCH < x < left + width + PITCH / 2 and top - PITCH / 2 < y < top + height + PITCH / 2
        for left, top in notes
    )


def with_new(view: View, model: Model) -> tuple[Model, str | None]:
    """Adds the team or fleet that elements name as `NEW`, if any do, and returns its id."""
    wanting = {e.id: slot for e in model.elements for slot in slots_of(e.type) if NEW in named_in(e, slot)}
    slot = next((slot for slot in wanting.values() if slot.role in SHARED_ROLES), None)
    if slot is None:
        return model, None
    model, id = add_shared(view, model, slot.role, list(wanting))
    name = duty_of(slot).team_name
    if name and all(element.name != name for element in model.elements):
        model = edits.rename(model, id, name)
    return with_elements(model, [following(model[user], {NEW: id}) for user in wanting]), id


def with_fleet(view: View, model: Model, transport: str) -> tuple[Model, str | None]:
    """Gives a new transport the nearest fleet. If there is none, it adds one and returns its id."""
    at = edits.positions(model)
    nearest = min(fleets_of(model), key=lambda id: math.dist(at[id], at[transport]), default=NEW)
    return with_new(view, model.update(transport, **{FLEET: nearest}))


def goes_into_connections(type: str) -> bool:
    """A fleet does by way of a transport; see `with_transport`."""
    return edits.fits_between(type) or shared_role(type) == FLEET


def with_transport(model: Model, position: Point, into: edits.Ends) -> tuple[Model, str]:
    """Puts one into the connection, as yet without a fleet."""
    type = next(type for type in library() if any(slot.role == FLEET for slot in slots_of(type)))
    model, id = edits.add_element(model, type, position)
    return edits.insert(model, id, into), id


def first_users(model: Model, role: str, selection: Collection[object], under: str | None) -> list[str]:
    """Whom a new team or fleet serves, if it is dropped on the element `under` or on empty canvas.

    One selected element may be so only because it was edited last, so it keeps a team or fleet that it has.
    """
    selected = servable(model, selection, role)
    if under is not None and under not in selected:
        return [under]
    if under is None and len(selected) == 1 and main_servers(model[selected[0]], role):
        selected = []
    if selected or role != FLEET:
        return selected
    return [element.id for element in model.elements if is_transport(element) and not fleet_of(model, element)]


def serving_sentence(model: Model, shared: str, users: Sequence[str]) -> str:
    first = model[users[0]]
    kind = library()[first.type].declaration.title.lower()
    whom = f'"{first.name}"' if len(users) == 1 else f"{len(users)} {kind}s"
    return f'"{model[shared].name}" now serves {whom}.'
