"""Checks a model against the declarations and turns it into the network that the solvers work on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import networkx as nx

from sojourn.components._areas import area_problems, is_area
from sojourn.components._base import Component, NotSolvableError, Surroundings
from sojourn.components._no_effect import idle_blocking_rules, idle_parameters
from sojourn.components._plugins import missing_plugin
from sojourn.components._ports import port_fault
from sojourn.components._problems import describe, parameter_problem, problem_at
from sojourn.components._references import all_references, reference_fault, references
from sojourn.components._registry import library
from sojourn.components._surroundings import CheckedModel, SurroundingsFinder
from sojourn.engine.decomposition.caused_waits import caused_waits
from sojourn.engine.distributions.written import RandomVariable
from sojourn.engine.messages import Message
from sojourn.engine.model.drawing import Element, Model
from sojourn.engine.model.errors import suggest
from sojourn.engine.model.parameters import ParameterError
from sojourn.engine.network.graph import Link, Network, Node
from sojourn.engine.network.order_types import with_types
from sojourn.engine.network.primitives import Server, Span
from sojourn.engine.network.spans import span_of
from sojourn.engine.results import Problem

UNCONVERTED = "unconverted"
"""A key that keeps an imported element from giving figures until the planner has seen what differs."""


def build_network(model: Model) -> Network:
    """Never fails: an element with a fault gets a problem and no primitives, and the rest stays solvable."""
    builder = _NetworkBuilder(model)
    connected = {id for connection in model.connections for id in (connection.source, connection.target)}
    # An area is no node, unless it has been connected by mistake.
    elements = [element for element in model.elements if element.id in connected or not is_area(element)]
    nodes = {element.id: builder.build_node(element) for element in elements}
    problems = [*builder.problems, *area_problems(model)]
    if not nodes:
        problems.append(Problem.from_message(Message("empty_model", "The model has no elements yet."), "warning"))
    network = Network(
        nodes, builder.build_links(), model.time_unit, model.time_step, tuple(problems), builder.types, (caused_waits,)
    )
    network = replace(network, problems=(*problems, *idle_blocking_rules(network)))
    has_times_by_type = any(server.type_times or server.changeovers for server in network.all_stages(Server).values())
    if len(builder.types) > 1 or builder.routes_by_type or has_times_by_type:
        return with_types(network)
    return network


@dataclass(frozen=True)
class _OutputShares:
    """How an element's flow divides among its outgoing connections."""

    overall: Sequence[float]
    by_type: Mapping[str, Sequence[float]]
    by_input: Sequence[Sequence[float]]
    """For each outgoing connection, its share of the units from each incoming one."""


class _NetworkBuilder:
    """Reads all elements first, because the primitives of each depend on its neighbours."""

    def __init__(self, model: Model) -> None:
        self.problems: list[Problem] = []
        self._model = model
        self._checked = CheckedModel(model)
        self._shares: dict[str, _OutputShares] = {}
        for element in model.elements:
            with self._noting_faults(element):
                self._checked.components[element.id] = self._read(element)
        made_types = [name for component in self._checked.components.values() for name in component.made_types()]
        self.types = ("", *dict.fromkeys(made_types), *self._checked.echelons.order_types())
        self._surroundings = SurroundingsFinder(self._checked, self._find_spans(), self.types)

    @property
    def routes_by_type(self) -> bool:
        return any(shares.by_type for shares in self._shares.values())

    @contextmanager
    def _noting_faults(self, element: Element) -> Iterator[None]:
        try:
            yield
        except NotSolvableError as error:
            self.problems.append(problem_at(element, "error", error.message, error.cause))
        except ParameterError as error:
            self.problems.append(parameter_problem(element, error))

    def _read(self, element: Element) -> Component:
        """Raises the first fault of its type, its parameters, its ports or its references."""
        if differences := element.parameters.get(UNCONVERTED):
            raise NotSolvableError(
                Message(
                    "import_differs",
                    '{element} differs from the model that it was imported from: {differences}; remove its key "{key}" '
                    "to accept that.",
                    differences=differences,
                    key=UNCONVERTED,
                )
            )
        if element.type not in library():
            raise NotSolvableError(missing_plugin(element.type) or _unknown_element_type(element.type))
        checked = self._checked
        component = library()[element.type].read(element.parameters, checked.clock)
        if fault := port_fault(self._model, element, checked.incoming[element.id], checked.outgoing[element.id]):
            raise NotSolvableError(fault)
        if fault := reference_fault(self._model, element):
            raise NotSolvableError(fault)
        return component

    def _find_spans(self) -> dict[str, Span]:
        """What each element covers that lies over others. One whose ends no path joins becomes faulty."""
        model = self._model
        links = [(connection.source, connection.target) for connection in model.connections]
        graph: nx.DiGraph[str] = nx.DiGraph(links)
        graph.add_nodes_from(element.id for element in model.elements)
        spans = {}
        for id, component in list(self._checked.components.items()):
            end_parameters = component.declaration.span
            named = references(model[id])
            if not end_parameters or not all(name in named for name in end_parameters):
                continue
            first, last = (named[name] for name in end_parameters)
            if span := span_of(graph, links, first, last, self._checked.passes_on):
                spans[id] = span
            else:
                del self._checked.components[id]
                message = _unreachable_end(model[first], model[last], is_reversed=nx.has_path(graph, last, first))
                self.problems.append(problem_at(model[id], "error", message))
        return spans

    def build_node(self, element: Element) -> Node:
        node = self._node_without_behaviour(element)
        if element.id in self._checked.components:
            with self._noting_faults(element):
                node = self._with_behaviour(node, element)
        return node

    def _node_without_behaviour(self, element: Element) -> Node:
        """All that is known of an element even if it has a fault."""
        if element.type not in library():
            return Node(describe(element), None, None, may_couple=True)
        declaration = library()[element.type].declaration
        return Node(
            describe(element),
            solver=None,
            expansion=None,
            figures=declaration.all_figures,
            is_exit=declaration.is_exit,
            may_couple=declaration.may_couple,
            ties=tuple(dict.fromkeys(named.id for named in all_references(element) if named.id in self._model)),
        )

    def _with_behaviour(self, node: Node, element: Element) -> Node:
        component = self._checked.components[element.id]
        around = self._surroundings.find(element.id)
        shares = component.shares(around.named_exits)
        type_shares = component.type_shares(around.named_exits)
        if around.setting.customers:
            targets = [connection.target for connection in self._checked.outgoing[element.id]]
            type_shares = self._checked.echelons.supplier_shares(element.id, targets)
        if around.setting.supplier:
            node = replace(node, ties=(*node.ties, around.setting.supplier))
        queues = tuple(queue for queue in around.queues if queue) if component.takes_offers() else ()
        node = replace(
            node,
            expansion=component.expand(around),
            solver=component.node_solver(around),
            holding_cost=component.cost(),
            queues=queues,
            figures=component.figure_names(),
        )
        input_shares = component.input_shares(around)
        if input_shares:
            shares = [sum(row) / max(len(row), 1) for row in input_shares]
        self._shares[element.id] = _OutputShares(shares, type_shares, input_shares)
        self.problems += _remarks(element, component, around)
        return node

    def build_links(self) -> tuple[Link, ...]:
        """After the nodes, which decide on the shares."""
        links = []
        entries_so_far = Counter[str]()
        exits_so_far = Counter[str]()
        for index, connection in enumerate(self._model.connections):
            entry = entries_so_far[connection.target]
            exit = exits_so_far[connection.source]
            link = Link(index, connection.source, connection.target, share=1.0, entry=entry, exit=exit)
            if connection.source in self._shares:
                link = self._with_shares(link, self._shares[connection.source])
            links.append(link)
            entries_so_far[connection.target] += 1
            exits_so_far[connection.source] += 1
        return tuple(links)

    def _with_shares(self, link: Link, shares: _OutputShares) -> Link:
        by_type: tuple[float, ...] = ()
        if shares.by_type:
            by_type = tuple(shares.by_type.get(name, shares.overall)[link.exit] for name in self.types)
        by_input = tuple(shares.by_input[link.exit]) if shares.by_input else ()
        return replace(link, share=shares.overall[link.exit], type_shares=by_type, input_shares=by_input)


def _unknown_element_type(type: str) -> Message:
    return Message(
        "unknown_element_type",
        '{element} has the unknown type "{type}". {advice}',
        type=type,
        advice=suggest(type, library()),
    )


def _unreachable_end(first: Element, last: Element, *, is_reversed: bool) -> Message:
    if is_reversed:
        return Message(
            "span_reversed",
            "{element} ends where its units never get: {last} cannot be reached from {first}; swap its ends.",
            first=describe(first),
            last=describe(last),
        )
    return Message(
        "span_ends_not_connected",
        "{element} ends where its units never get: {last} cannot be reached from {first}; connect them, or move an "
        "end.",
        first=describe(first),
        last=describe(last),
    )


def _remarks(element: Element, component: Component, around: Surroundings) -> Iterator[Problem]:
    """Problems that leave the element solvable."""
    if loose_end := _loose_end(component, around):
        yield problem_at(element, "error", loose_end)
    for remark in component.remarks(around):
        yield problem_at(element, "warning", remark)
    yield from idle_parameters(element, component, around.setting)
    for key, value in component:
        if isinstance(value, RandomVariable) and value.is_off_steps:
            message = Message(
                "time_between_steps",
                '{element}: "{key}" has a value between two time steps, which is shared between both to keep its mean.',
                key=key,
            )
            yield problem_at(element, "warning", message)


def _loose_end(component: Component, around: Surroundings) -> Message | None:
    lacks_input = component.declaration.inputs.is_required and not around.entries
    lacks_output = component.declaration.outputs.is_required and not around.exits
    if lacks_input and lacks_output:
        return Message("not_connected", "{element} is not connected to anything.")
    if lacks_input:
        return Message("loose_input", "{element} has a loose end: nothing leads into it.")
    if lacks_output:
        return Message("loose_output", "{element} has a loose end: its output leads nowhere.")
    return None
