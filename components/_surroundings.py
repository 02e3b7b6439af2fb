"""Finds what lies before and after each element, as far as its behaviour depends on that."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from sojourn.components._base import Component, Surroundings
from sojourn.components._ports import read_entry, read_exit
from sojourn.components._references import echelons_of, settings
from sojourn.engine.model.drawing import Connection, Model
from sojourn.engine.model.parameters import Clock
from sojourn.engine.network.primitives import Span

_Row = list[tuple[str, Component]]
"""Neighbouring elements with their ids, the nearest first."""


class CheckedModel:
    """The connections at each element of a model, and the elements that have no fault."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.clock = Clock(model.time_unit, model.time_step)
        self.components: dict[str, Component] = {}
        self.echelons = echelons_of(model)
        self.incoming: dict[str, list[Connection]] = defaultdict(list)
        self.outgoing: dict[str, list[Connection]] = defaultdict(list)
        for connection in model.connections:
            self.incoming[connection.target].append(connection)
            self.outgoing[connection.source].append(connection)

    def is_side_exit(self, connection: Connection) -> bool:
        """Whether it takes the units that a queue sorts out."""
        source = self.components.get(connection.source)
        return source is not None and source.offer() == "queue" and connection.parameters.get("side_exit") is True

    def main_outputs(self, id: str) -> list[Connection]:
        return [connection for connection in self.outgoing[id] if not self.is_side_exit(connection)]

    def passes_on(self, id: str) -> bool:
        """Whether units go straight through it, with only one way to take."""
        return id in self.components and self.components[id].holds_nothing() and len(self.outgoing[id]) == 1


class SurroundingsFinder:
    def __init__(self, checked: CheckedModel, spans: Mapping[str, Span], order_types: tuple[str, ...]) -> None:
        self._checked = checked
        self._spans = spans
        self._order_types = order_types
        self._settings = settings(checked.model)
        self._loop_entries = self._find_loop_entries()
        self._loop_beginnings = self._find_loop_beginnings()

    def _find_loop_entries(self) -> set[tuple[str, str]]:
        """The ends of the connections on which a unit must get a card."""
        entries = set()
        for id, span in self._spans.items():
            if self._checked.components[id].declaration.may_couple:
                connections = [self._checked.model.connections[index] for index in span.entering]
                entries |= {(connection.source, connection.target) for connection in connections}
        return entries

    def _find_loop_beginnings(self) -> set[str]:
        """The elements that a unit reaches at the moment when it gets a card."""
        beginnings = set()
        for _, id in self._loop_entries:
            while id not in beginnings:
                beginnings.add(id)
                if self._checked.passes_on(id):
                    id = self._checked.outgoing[id][0].target
        return beginnings

    def find(self, id: str) -> Surroundings:
        """Raises `NotSolvableError` if a parameter on one of its connections is wrong."""
        checked = self._checked
        incoming = checked.incoming[id]
        outgoing = checked.outgoing[id]
        rows_before = [self._row(connection, forwards=False) for connection in incoming]
        main_outputs = checked.main_outputs(id)
        row_after = self._row(main_outputs[0], forwards=True) if len(main_outputs) == 1 else []
        last = row_after[-1][0] if row_after else id
        exits = [read_exit(checked.model, connection, checked.clock) for connection in outgoing]
        return Surroundings(
            entries=tuple(read_entry(checked.model, connection, checked.clock) for connection in incoming),
            exits=checked.echelons.with_order_routes(id, exits, [connection.target for connection in outgoing]),
            queues=tuple(_offered_queue(row) for row in rows_before),
            supplied=tuple(_ends_in_supply(row) for row in rows_before),
            feeds_queue_user=_ends_in_queue_user(row_after),
            dangles=not checked.outgoing[last] and not checked.components[last].takes_offers(),
            setting=self._settings[id],
            begins_loop=id in self._loop_beginnings,
            span=self._spans.get(id),
            types=self._order_types,
            targets=tuple(checked.model[connection.target].name for connection in outgoing),
            id=id,
            clock=checked.clock,
            drawing=checked,
            takes_turns=any(row and row[0][1].offer() == "turn" for row in rows_before),
        )

    def _row(self, connection: Connection, *, forwards: bool) -> _Row:
        """The elements from a connection on, up to the first that is more than a queue, or to a loop."""
        checked = self._checked
        row: dict[str, Component] = {}
        while (connection.source, connection.target) not in self._loop_entries and not checked.is_side_exit(connection):
            id = connection.target if forwards else connection.source
            if id in row or id not in checked.components:
                break
            component = checked.components[id]
            row[id] = component
            is_only_queue = component.offer() in ("queue", "through") and not component.takes_offers()
            onward = checked.main_outputs(id) if forwards else checked.incoming[id]
            if not is_only_queue or len(onward) != 1:
                break
            connection = onward[0]
        return list(row.items())


def _offered_queue(row: _Row) -> str | None:
    for id, component in row:
        if component.offer() == "queue":
            return id
        if component.offer() != "through":
            break
    return None


def _ends_in_supply(row: _Row) -> bool:
    if not row:
        return False
    _, last = row[-1]
    return last.offer() == "supply"


def _ends_in_queue_user(row: _Row) -> bool:
    """A faulty next element and a loose end count as one, because they have messages of their own."""
    if not row:
        return True
    _, last = row[-1]
    return last.takes_offers() or last.offer() in ("queue", "through")
