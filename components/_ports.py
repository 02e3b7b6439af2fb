"""Which connections an element allows, and what they say."""

from __future__ import annotations

from collections.abc import Sequence

from sojourn.components._base import Declaration, NotSolvableError, Ports
from sojourn.components._problems import describe
from sojourn.components._registry import library
from sojourn.engine.messages import Message
from sojourn.engine.model.drawing import Connection, Element, Model
from sojourn.engine.model.parameters import Clock, Declared, ParameterError

_CARGO = {
    "units": Message("port_for_units", "Its port is for units."),
    "spare parts": Message("port_for_spare_parts", "Its port is for spare parts."),
    "repaired parts": Message("port_for_repaired_parts", "Its port is for repaired parts."),
}
"""By `Ports.carries`."""


def read_entry(model: Model, connection: Connection, clock: Clock) -> Declared:
    """The parameters of a connection that its target declares."""
    declared = library()[model[connection.target].type].declaration.inputs.connection
    values = {key: value for key, value in connection.parameters.items() if key in declared.model_fields}
    try:
        return declared.read(values, clock)
    except ParameterError as error:
        message = Message(
            "fault_on_incoming_connection",
            '{element} has a fault on its connection from "{source}". {fault}',
            source=model[connection.source].name,
            fault=error.message,
        )
        raise NotSolvableError(message, error.reason) from None


def read_exit(model: Model, connection: Connection, clock: Clock) -> Declared:
    """The parameters of a connection that its source declares. Keys that neither end knows are the source's fault."""
    declared = library()[model[connection.source].type].declaration.outputs.connection
    if target := library().get(model[connection.target].type):
        keys_of_target = target.declaration.inputs.connection.model_fields
        values = {key: value for key, value in connection.parameters.items() if key not in keys_of_target}
    else:
        # Any other key may belong to the unknown type.
        values = {key: value for key, value in connection.parameters.items() if key in declared.model_fields}
    try:
        return declared.read(values, clock)
    except ParameterError as error:
        message = Message(
            "fault_on_outgoing_connection",
            '{element} has a fault on its connection to "{target}". {fault}',
            target=model[connection.target].name,
            fault=error.message,
        )
        raise NotSolvableError(message, error.reason) from None


def sides_of(model: Model, source: str, target: str) -> list[Ports]:
    """The two ports that a connection joins, as far as their elements' types are known."""
    sides = []
    if before := library().get(model[source].type):
        sides.append(before.declaration.outputs)
    if after := library().get(model[target].type):
        sides.append(after.declaration.inputs)
    return sides


def connection_fault(model: Model, source: str, target: str) -> str | None:
    """Why the editor must refuse this new connection, if it must."""
    connections = (*model.connections, Connection(source, target))
    exits = [connection for connection in connections if connection.source == source]
    if fault := port_fault(model, model[source], [], exits):
        return fault.text(describe(model[source]))
    entries = [connection for connection in connections if connection.target == target]
    if fault := port_fault(model, model[target], entries, []):
        return fault.text(describe(model[target]))
    return None


def port_fault(
    model: Model, element: Element, entries: Sequence[Connection], exits: Sequence[Connection]
) -> Message | None:
    """The first reason why an element cannot have these connections."""
    if fault := _repetition_fault(model, element, exits):
        return fault
    if element.type not in library() or not (entries or exits):
        return None
    declaration = library()[element.type].declaration
    return (
        _portless_fault(declaration)
        or _cargo_fault(model, entries, exits)
        or _missing_port_fault(declaration, len(entries), len(exits))
        or _input_count_fault(declaration, len(entries))
        or _output_count_fault(declaration, len(exits) - _side_exits(declaration, element, exits))
    )


def _side_exits(declaration: Declaration, element: Element, exits: Sequence[Connection]) -> int:
    """How many outputs it may have beyond its one. A side exit may stay when nothing is sorted out any more."""
    ports = declaration.outputs
    is_drawn = "side_exit" in ports.connection.model_fields and any("side_exit" in exit.parameters for exit in exits)
    return int(ports.count == "one" and (is_drawn or ports.has_side_exit(element.parameters)))


def _repetition_fault(model: Model, element: Element, exits: Sequence[Connection]) -> Message | None:
    targets = [connection.target for connection in exits]
    if element.id in targets:
        return Message(
            "connected_to_itself",
            "{element} cannot be connected to itself; a cycle needs a merge to enter it and a split to leave it.",
        )
    for index, target in enumerate(targets):
        if target in targets[:index]:
            return Message(
                "connected_twice", '{element} cannot be connected to "{target}" twice.', target=model[target].name
            )
    return None


def _portless_fault(declaration: Declaration) -> Message | None:
    if declaration.span:
        return Message(
            "span_connected",
            "{element} has no connections; attach its two ends to the first and the last element that it covers.",
        )
    if "team" in declaration.roles:
        return Message("team_connected", "{element} has no connections; choose it as the team of a station.")
    if "fleet" in declaration.roles:
        return Message("fleet_connected", "{element} has no connections; choose it as the fleet of a transport.")
    if "area" in declaration.roles:
        return Message("area_connected", "{element} has no connections of its own; connect the elements in it.")
    return None


def _cargo_fault(model: Model, entries: Sequence[Connection], exits: Sequence[Connection]) -> Message | None:
    """An input for ordinary units leaves the message to the element before it."""
    for connection in entries:
        sides = sides_of(model, connection.source, connection.target)
        if _carry_different_things(sides) and sides[1].carries != "units":
            return Message(
                "input_carries_other_things",
                "{element} cannot be connected from {source}. {cargo}",
                source=describe(model[connection.source]),
                cargo=_CARGO[sides[1].carries],
            )
    for connection in exits:
        sides = sides_of(model, connection.source, connection.target)
        if _carry_different_things(sides):
            return Message(
                "output_carries_other_things",
                "{element} cannot be connected to {target}. {cargo}",
                target=describe(model[connection.target]),
                cargo=_CARGO[sides[0].carries],
            )
    return None


def _carry_different_things(sides: Sequence[Ports]) -> bool:
    return len({side.carries for side in sides if side.count != "none"}) > 1


def _missing_port_fault(declaration: Declaration, entries: int, exits: int) -> Message | None:
    if declaration.inputs.count == "none" and entries:
        return Message("has_no_input", "{element} has no input, because units start there.")
    if declaration.outputs.count == "none" and exits:
        return Message("has_no_output", "{element} has no output, because units end there.")
    return None


def _input_count_fault(declaration: Declaration, connections: int) -> Message | None:
    ports = declaration.inputs
    if ports.most and connections > ports.most:
        return Message("too_many_inputs", "{element} takes only {most} incoming connections.", most=ports.most)
    if ports.count != "one" or connections <= 1:
        return None
    if "flow" in declaration.roles:
        return Message(
            "inputs_need_merge", "{element} takes only one incoming connection; join the flows with a merge first."
        )
    return Message("only_one_input", "{element} takes only one incoming connection.")


def _output_count_fault(declaration: Declaration, connections: int) -> Message | None:
    ports = declaration.outputs
    if ports.most and connections > ports.most:
        return Message("too_many_outputs", "{element} takes only {most} outgoing connections.", most=ports.most)
    if ports.count != "one" or connections <= 1:
        return None
    if "flow" in declaration.roles:
        return Message(
            "outputs_need_split", "{element} takes only one outgoing connection; divide the flow with a split."
        )
    return Message("only_one_output", "{element} takes only one outgoing connection.")
