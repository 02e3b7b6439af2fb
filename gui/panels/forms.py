"""What the inspector shows for the model, an element, a connection or a note, built from the declarations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtWidgets import QPushButton

from sojourn.components import (
    UNCONVERTED,
    Component,
    in_unit,
    is_area,
    library,
    order_types,
    settings,
    sides_of,
)
from sojourn.engine.model.drawing import Element, Model, frozen, notes_of
from sojourn.engine.model.parameters import Declared, Kind, Parameter, read_time
from sojourn.engine.model.units import SECONDS
from sojourn.gui.editing import areas, edits
from sojourn.gui.editing.document import Document
from sojourn.gui.editing.edits import Ends
from sojourn.gui.editing.locations import is_transport
from sojourn.gui.editing.view import View, is_collapsed
from sojourn.gui.look.widgets import label
from sojourn.gui.panels.fields import ChoiceField, NoteField, TextField, ValueField
from sojourn.gui.panels.form import Form
from sojourn.gui.panels.parameter_fields import field_for
from sojourn.gui.panels.shared_rows import add_distances_row, add_selection_rows, add_served_rows, add_transport_rows

_UNIT = Parameter(
    "time_unit", "Time unit", "The unit of times typed without one.", Kind.CHOICE, True, "s", {u: u for u in SECONDS}
)
_STEP = Parameter(
    "time_step", "Time step", "With a step, all times are multiples of it.", Kind.TIME, False, None, {}, "continuous"
)
_FIRST_VALUES = {"interval": "5 min"}
"""Of parameters that are needed as soon as they have an effect."""


def model_form(document: Document) -> Form:
    form = Form(
        document, "Model", "Select an element to edit it. Select a source and a sink to see the route between them."
    )
    form.bind("Title", TextField("title", "Title"), lambda m: m.title, lambda m, text: replace(m, title=text.strip()))
    form.bind(_UNIT.title, ChoiceField(_UNIT), lambda m: m.time_unit, in_unit, _UNIT.help)

    def with_step(model: Model, value: Any) -> Model:
        return replace(model, time_step=None if value is None else read_time(value, form.clock))

    step = ValueField(_STEP, form.clock, partial(with_step, Model()))
    form.bind(_STEP.title, step, lambda m: m.time_step, with_step, _STEP.help)
    return form


def selection_form(document: Document) -> Form:
    form = Form(document, f"{len(document.selection)} selected", "Move, align, copy or delete them together.")
    add_selection_rows(form)
    return form


def element_form(document: Document, id: str) -> Form:
    model, component = document.model, library().get(document.model[id].type)
    if component is None:
        form = Form(
            document, "Unknown element", "Its type is not known, or needs a plug-in. It is kept as it is when you save."
        )
    else:
        form = Form(document, component.declaration.title, component.declaration.summary)
    form.bind("Name", TextField("name", "Name"), lambda m: m[id].name, lambda m, text: edits.rename(m, id, text))
    if component is None:
        return form
    if is_area(model[id]):
        return _with_ports(form, id)
    _bind_all(form, id, component, advanced=False)
    if is_transport(model[id]):
        add_transport_rows(form, id)
    add_served_rows(form, id)
    given = [model[id].parameters, *(c.parameters for c in model.connections if id in edits.ends(c))]
    declared = (component, component.declaration.inputs.connection, component.declaration.outputs.connection)
    rare = [parameter for owner in declared for parameter in owner.parameters() if parameter.is_advanced]
    by_type = order_types(model) and any(parameter.kind is Kind.TYPE_SHARES for parameter in rare)
    with form.folded(bool(by_type) or any(parameter.name in values for parameter in rare for values in given)):
        _bind_all(form, id, component, advanced=True)
    for key in idle_keys(model, id):
        form.button(f'Clear "{component.model_fields[key].title}"', partial(_set, id, key, value=None))
    if has_idle_exits(model, id):
        form.button("Clear the shares and order types", lambda m: edits.rebalance(m, id))
    for key in unknown_keys(model[id]):
        text = "Accept it as drawn" if key == UNCONVERTED else f'Remove the unknown key "{key[:20]}"'
        form.button(text, partial(_set, id, key, value=None))
    return form


def _with_ports(form: Form, id: str) -> Form:
    model = form.document.model
    is_closed, within = is_collapsed(model[id]), View(model, id)
    form.button("Expand" if is_closed else "Collapse", lambda m: (areas.expand if is_closed else areas.collapse)(m, id))
    form.rows.addRow(enter := QPushButton("Enter"))
    enter.clicked.connect(lambda: form.document.enter(id))
    for end, title in enumerate(("Inputs", "Outputs")):
        if links := [link for link in within.connections if link[end] in within.ports]:
            form.section(title)
            form.rows.addRow(
                label("\n".join(f"{model[a].name} → {model[b].name}" for a, b in links), "muted", wrap=True)
            )
    return form


def _bind_all(form: Form, id: str, component: type[Component], *, advanced: bool) -> None:
    model = form.document.model
    unused = unused_keys(model, id)
    for parameter in component.parameters():
        if parameter.name in unused or parameter.is_advanced != advanced:
            continue
        if parameter.kind is Kind.DISTANCES:
            form.parameter_fields.append(add_distances_row(form, id, "Distances"))
        else:
            _bind_parameter(
                form, id, component, parameter, lambda m: m[id].parameters, partial(_set, id, parameter.name)
            )
    _bind_connections(form, id, component, advanced=advanced)


def _bind_parameter(
    form: Form,
    id: str,
    declared: type[Declared],
    parameter: Parameter,
    values: Callable[[Model], Mapping[str, Any]],
    write: Callable[[Model, Any], Model],
    title: str = "",
) -> None:
    title = title or parameter.title + (f" per {form.clock.unit}" if parameter.kind is Kind.COST_RATE else "")
    model = form.document.model
    field = field_for(model, id, values(model), declared, parameter)
    form.bind(title, field, lambda model: values(model).get(parameter.name), write, parameter.help.replace("`", ""))
    form.parameter_fields.append(field)


def _bind_connections(form: Form, id: str, component: type[Component], *, advanced: bool) -> None:
    model = form.document.model
    for side, near_end, word in ((component.declaration.inputs, 1, "from"), (component.declaration.outputs, 0, "to")):
        links = [edits.ends(c) for c in model.connections if edits.ends(c)[near_end] == id]
        unused = edits.unused_on_exits(model, id) if near_end == 0 else ()
        for parameter in side.connection.parameters():
            if not links or parameter.is_advanced != advanced or parameter.name in unused:
                continue
            form.section(parameter.title, parameter.help)
            for link in links:
                _bind_connection(form, link, side.connection, parameter, f"{word} {model[link[1 - near_end]].name}")
            if len(links) > 2 and parameter.kind is Kind.SHARE:
                form.button("Scale to 100 %", lambda m: edits.rebalance(m, id))


def unknown_keys(element: Element) -> list[str]:
    component = library().get(element.type)
    return [key for key in element.parameters if component and key not in component.model_fields]


def offered_types(model: Model, id: str) -> list[str]:
    """The order types that an element's form has a row for."""
    parameters = library()[model[id].type].parameters() if model[id].type in library() else ()
    return order_types(model) if any(p.kind in (Kind.TYPE_TIMES, Kind.TYPE_ORDER) for p in parameters) else []


def has_idle_exits(model: Model, id: str) -> bool:
    """Whether its outgoing connections have parameters that the form leaves out."""
    unused = edits.unused_on_exits(model, id)
    return any(name in link.parameters for link in model.connections if link.source == id for name in unused)


def unused_keys(model: Model, id: str) -> tuple[str, ...]:
    component = library().get(model[id].type)
    return component.unused(model[id].parameters, settings(model)[id]) if component else ()


def idle_keys(model: Model, id: str) -> list[str]:
    """The parameters that are set and have no effect."""
    component, hidden = library().get(model[id].type), unused_keys(model, id)
    idle = component.without_effect(model[id].parameters, settings(model)[id]) if component else {}
    return [name for name in idle if name not in hidden]


def _set(id: str, name: str, model: Model, value: Any) -> Model:
    """A value that came with the new element goes when this takes its effect away, and returns with its effect."""
    edited, component, setting = model.update(id, **{name: value}), library()[model[id].type], settings(model)[id]
    idle_before, idle_after = (component.without_effect(one[id].parameters, setting) for one in (model, edited))
    orders = {p.name: order_types(model) or None for p in component.parameters() if p.kind is Kind.TYPE_ORDER}
    for key, example in {**_FIRST_VALUES, **orders, **component.declaration.example}.items():
        present = edited[id].parameters.get(key)
        if key in idle_after and key not in idle_before and present == frozen(example):
            edited = edited.update(id, **{key: None})
        elif key in idle_before and key not in idle_after and present is None:
            edited = edited.update(id, **{key: example})
    if edits.unused_on_exits(edited, id) != edits.unused_on_exits(model, id):
        edited = edits.rebalance(edited, id)
    return edited


def connection_form(document: Document, which: Ends) -> Form:
    source, target = (document.model[id] for id in which)
    form = Form(document, "Connection", f"From {source.name} to {target.name}. Drop an element on it to insert it.")
    for side in sides_of(document.model, *which):
        for parameter in side.connection.parameters():
            if parameter.name not in edits.unused_on_exits(document.model, source.id):
                _bind_connection(form, which, side.connection, parameter)
    return form


def _bind_connection(form: Form, which: Ends, declared: type[Declared], parameter: Parameter, title: str = "") -> None:
    _bind_parameter(
        form,
        which[0],
        declared,
        parameter,
        lambda model: next(c.parameters for c in model.connections if edits.ends(c) == which),
        lambda model, value: edits.set_connection_parameter(model, which, parameter.name, value),
        title,
    )


def note_form(document: Document, id: str) -> Form:
    form = Form(document, "Note")
    field = NoteField()
    form.bind(
        "Text", field, lambda m: next(n.text for n in notes_of(m) if n.id == id), lambda m, t: edits.rename(m, id, t)
    )
    form.parameter_fields.append(field)
    return form
