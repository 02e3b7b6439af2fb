"""Checks a model against the declarations and turns it into the network that the decomposition solves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from sojourn.components._base import Component, NotSolvableError
from sojourn.components._registry import library
from sojourn.engine.distributions.written import Random
from sojourn.engine.model import Connection, Element, Model
from sojourn.engine.network import Block, Link, Network, Node
from sojourn.engine.parameters import Clock, ParameterError, hint
from sojourn.engine.solution import Problem


def describe(element: Element) -> str:
    """How a message speaks of an element."""
    component = library().get(element.type)
    title = component.declaration.title if component else "Element"
    return f'"{element.name}"' if element.name.startswith(f"{title} ") else f'{title} "{element.name}"'


def build_network(model: Model) -> Network:
    """Never fails: an element with a fault gets a problem and no block, and the rest stays solvable."""
    incoming: dict[str, list[Connection]] = defaultdict(list)
    outgoing: dict[str, list[Connection]] = defaultdict(list)
    indices: dict[str, list[int]] = defaultdict(list)
    for index, connection in enumerate(model.connections):
        incoming[connection.target].append(connection)
        outgoing[connection.source].append(connection)
        indices[connection.source].append(index)

    nodes: dict[str, Node] = {}
    links: list[Link] = []
    problems: list[Problem] = []
    for element in model.elements:
        name, exits = describe(element), outgoing[element.id]
        block, shares = None, [1.0] * len(exits)
        try:
            component, block, shares = _build(model, element, incoming[element.id], exits)
            problems += _remarks(element, component, bool(incoming[element.id]), bool(exits))
        except NotSolvableError as error:
            problems.append(Problem(element.id, "error", f"{name} {error}."))
        except ParameterError as error:
            problems.append(Problem(element.id, "error", f"{name}: {error}."))
        declaration = library()[element.type].declaration if element.type in library() else None
        is_exit = declaration is not None and declaration.outputs.count == "none"
        nodes[element.id] = Node(name, block, declaration.all_figures if declaration else (), is_exit)
        links += map(Link, indices[element.id], [c.source for c in exits], [c.target for c in exits], shares)
    if not model.elements:
        problems.append(Problem(None, "warning", "The model has no elements yet."))
    return Network(nodes, tuple(links), model.time_step, tuple(problems))


def _build(
    model: Model, element: Element, entries: Sequence[Connection], exits: Sequence[Connection]
) -> tuple[Component, Block, list[float]]:
    kind = library().get(element.type)
    if kind is None:
        raise NotSolvableError(f'has the unknown type "{element.type}"{hint(element.type, library())}')
    clock = Clock(model.time_unit, model.time_step)
    component = kind.read(element.parameters, clock)
    if fault := _port_fault(model, element, entries, exits):
        raise NotSolvableError(fault)
    for connection in entries:
        _connection_parameters(model, connection, clock, at_source=False)
    checked = [(model[c.target].name, _connection_parameters(model, c, clock, at_source=True)) for c in exits]
    return component, component.block(), component.shares(checked)


def _connection_parameters(model: Model, connection: Connection, clock: Clock, *, at_source: bool) -> object:
    """Each end reads the keys that it declares. Keys that neither knows are the fault of the source."""
    source, target = (library().get(model[id].type) for id in (connection.source, connection.target))
    of_target = target.declaration.inputs.connection.model_fields if target else {}
    own = {key: value for key, value in connection.parameters.items() if (key in of_target) != at_source}
    if at_source and source:
        declared, where = source.declaration.outputs.connection, f'to "{model[connection.target].name}"'
        own = own if target else {key: value for key, value in own.items() if key in declared.model_fields}
    else:
        assert target is not None
        declared, where = target.declaration.inputs.connection, f'from "{model[connection.source].name}"'
    try:
        return declared.read(own, clock)
    except ParameterError as error:
        raise ParameterError(f"on its connection {where}, {error}") from None


def _port_fault(
    model: Model, element: Element, entries: Sequence[Connection], exits: Sequence[Connection]
) -> str | None:
    kind = library().get(element.type)
    targets = [connection.target for connection in exits]
    if element.id in targets:
        return "cannot be connected to itself; a cycle needs a merge to enter it and a split to leave it"
    if twice := next((target for number, target in enumerate(targets) if target in targets[:number]), None):
        return f'cannot be connected to "{model[twice].name}" twice'
    if kind is None:
        return None
    inputs, outputs = kind.declaration.inputs.count, kind.declaration.outputs.count
    if inputs == "none" and entries:
        return "has no input, because units start there"
    if outputs == "none" and exits:
        return "has no output, because units end there"
    if inputs == "one" and len(entries) > 1:
        return "takes only one incoming connection; join the flows with a merge first"
    if outputs == "one" and len(exits) > 1:
        return "takes only one outgoing connection; divide the flow with a split"
    return None


def connection_fault(model: Model, source: str, target: str) -> str | None:
    """Why the editor must refuse this new connection, if it must."""
    connections = (*model.connections, Connection(source, target))
    for id, is_source in ((source, True), (target, False)):
        entries = [] if is_source else [c for c in connections if c.target == id]
        exits = [c for c in connections if c.source == id] if is_source else []
        if fault := _port_fault(model, model[id], entries, exits):
            return f"{describe(model[id])} {fault}."
    return None


def _remarks(element: Element, component: Component, has_entry: bool, has_exit: bool) -> Iterator[Problem]:
    """Problems that leave the element solvable."""
    name, declaration = describe(element), component.declaration
    no_entry = declaration.inputs.count != "none" and not has_entry
    no_exit = declaration.outputs.count != "none" and not has_exit
    if no_entry and no_exit:
        yield Problem(element.id, "error", f"{name} is not connected to anything.")
    elif no_entry:
        yield Problem(element.id, "error", f"{name} has a loose end: nothing leads into it.")
    elif no_exit:
        yield Problem(element.id, "error", f"{name} has a loose end: its output leads nowhere.")
    for key, value in component:
        if isinstance(value, Random) and value.is_off_steps:
            message = (
                f'{name}: "{key}" has a value between two time steps, which is shared between both to keep its mean.'
            )
            yield Problem(element.id, "warning", message)
