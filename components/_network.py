"""Checks a model against the declarations and turns it into the network that the solvers work on."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from sojourn.components._base import Component, NotSolvableError, Ports, Surroundings
from sojourn.components._registry import library
from sojourn.engine.distributions.written import Random
from sojourn.engine.model import Connection, Element, Model
from sojourn.engine.network import Link, Network, Node
from sojourn.engine.parameters import Clock, ParameterError, hint
from sojourn.engine.solution import Problem


def describe(element: Element) -> str:
    """How a message speaks of an element."""
    component = library().get(element.type)
    title = component.declaration.title if component else "Element"
    return f'"{element.name}"' if element.name.startswith(f"{title} ") else f'{title} "{element.name}"'


def build_network(model: Model) -> Network:
    """Never fails: an element with a fault gets a problem and no primitives, and the rest stays solvable."""
    builder = _Builder(model)
    nodes = {element.id: builder.node(element) for element in model.elements}
    links, entries, exits = [], Counter[str](), Counter[str]()
    for index, connection in enumerate(model.connections):
        source, target = connection.source, connection.target
        share = builder.shares[source][exits[source]] if source in builder.shares else 1.0
        links.append(Link(index, source, target, share, entries[target]))
        entries[target] += 1
        exits[source] += 1
    empty = [] if model.elements else [Problem(None, "warning", "The model has no elements yet.")]
    return Network(nodes, tuple(links), model.time_unit, model.time_step, (*builder.problems, *empty))


class _Builder:
    def __init__(self, model: Model) -> None:
        self._model, self._clock = model, Clock(model.time_unit, model.time_step)
        self.problems: list[Problem] = []
        self.shares: dict[str, list[float]] = {}
        self._incoming: dict[str, list[Connection]] = defaultdict(list)
        self._outgoing: dict[str, list[Connection]] = defaultdict(list)
        for connection in model.connections:
            self._incoming[connection.target].append(connection)
            self._outgoing[connection.source].append(connection)
        self._components: dict[str, Component] = {}
        for element in model.elements:
            with self._noting_faults(element):
                if element.type not in library():
                    raise NotSolvableError(f'has the unknown type "{element.type}"{hint(element.type, library())}')
                component = library()[element.type].read(element.parameters, self._clock)
                if fault := _port_fault(model, element, self._incoming[element.id], self._outgoing[element.id]):
                    raise NotSolvableError(fault)
                self._components[element.id] = component

    @contextmanager
    def _noting_faults(self, element: Element) -> Iterator[None]:
        try:
            yield
        except NotSolvableError as error:
            self.problems.append(Problem(element.id, "error", f"{describe(element)} {error}."))
        except ParameterError as error:
            self.problems.append(Problem(element.id, "error", f"{describe(element)}: {error}."))

    def node(self, element: Element) -> Node:
        id, name = element.id, describe(element)
        if element.type not in library():
            return Node(name, None, None, may_couple=True)
        declared = library()[element.type].declaration
        node = Node(name, None, None, declared.all_figures, declared.outputs.count == "none", 0.0, declared.may_couple)
        if component := self._components.get(id):
            with self._noting_faults(element):
                around = self._surroundings(id)
                names = [self._model[connection.target].name for connection in self._outgoing[id]]
                shares = component.shares(list(zip(names, around.exits, strict=True)))
                node = replace(
                    node, expansion=component.expand(around), block=component.block(), holding_cost=component.cost()
                )
                self.shares[id] = shares
                self.problems += _remarks(element, component, around)
        return node

    def _surroundings(self, id: str) -> Surroundings:
        entries, exits = (
            tuple(_connection_parameters(self._model, one, self._clock, at_source=at_source) for one in connections)
            for connections, at_source in ((self._incoming[id], False), (self._outgoing[id], True))
        )
        before, after = (self._row(id, forwards=forwards) for forwards in (False, True))
        queue = next((one for one, component in before if component.offer() != "through"), None)
        is_queue = queue is not None and self._components[queue].offer() == "queue"
        is_supplied = bool(before) and before[-1][1].offer() == "supply"
        # A faulty next element has its own message, and a loose end too.
        feeds = not after or after[-1][1].takes_offers or after[-1][1].offer() in ("queue", "through")
        return Surroundings(entries, exits, queue if is_queue else None, is_supplied, feeds)

    def _row(self, id: str, *, forwards: bool) -> list[tuple[str, Component]]:
        """The neighbours in one direction, up to the first that is neither a queue nor transparent."""
        found: dict[str, Component] = {}
        while len(connections := (self._outgoing if forwards else self._incoming)[id]) == 1:
            id = connections[0].target if forwards else connections[0].source
            if id in found or id not in self._components:
                break
            found[id] = self._components[id]
            if found[id].offer() not in ("queue", "through"):
                break
        return list(found.items())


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


def sides_of(model: Model, source: str, target: str) -> list[Ports]:
    """The two ports that a connection joins, as far as their elements' types are known."""
    before, after = (library().get(model[id].type) for id in (source, target))
    return [*([before.declaration.outputs] if before else []), *([after.declaration.inputs] if after else [])]


def connection_fault(model: Model, source: str, target: str) -> str | None:
    """Why the editor must refuse this new connection, if it must."""
    connections = (*model.connections, Connection(source, target))
    for id, is_source in ((source, True), (target, False)):
        entries = [] if is_source else [c for c in connections if c.target == id]
        exits = [c for c in connections if c.source == id] if is_source else []
        if fault := _port_fault(model, model[id], entries, exits):
            return f"{describe(model[id])} {fault}."
    return None


def _remarks(element: Element, component: Component, around: Surroundings) -> Iterator[Problem]:
    """Problems that leave the element solvable."""
    name, declaration = describe(element), component.declaration
    no_entry = declaration.inputs.count != "none" and not around.entries
    no_exit = declaration.outputs.count != "none" and not around.exits
    if no_entry and no_exit:
        yield Problem(element.id, "error", f"{name} is not connected to anything.")
    elif no_entry:
        yield Problem(element.id, "error", f"{name} has a loose end: nothing leads into it.")
    elif no_exit:
        yield Problem(element.id, "error", f"{name} has a loose end: its output leads nowhere.")
    yield from (Problem(element.id, "warning", f"{name} {text}.") for text in component.remarks(around))
    for key, value in component:
        if isinstance(value, Random) and value.is_off_steps:
            message = (
                f'{name}: "{key}" has a value between two time steps, which is shared between both to keep its mean.'
            )
            yield Problem(element.id, "warning", message)
