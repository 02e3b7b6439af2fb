"""Lumps the states that differ only in which of several equal lines does what.

n equal machines that wait for one person can do so in n! orders, which all have the same future but for the machines'
names. So after each jump, the lines are renamed in such a way that their states are sorted. The chain of these sorted
states is an exact lumping, and the figures of one line are the average over all. The times of a single unit or
element cannot be followed in it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import networkx as nx

from sojourn.engine.exact.rules.plan import Plan
from sojourn.engine.exact.rules.state import Request, State

_Line = tuple[int, ...]
"""Places that exchange no units with others."""


class Symmetry:
    """`twins` gives for each place of such lines those that correspond to it, itself included."""

    def __init__(self, plan: Plan) -> None:
        self._team_count = len(plan.teams)
        lines_by_shape: dict[Hashable, list[_Line]] = defaultdict(list)
        inner = plan.net.graph.subgraph(number for number, place in enumerate(plan.places) if not place.is_exit)
        for component in nx.weakly_connected_components(inner):
            line = tuple(place for place in plan.net.order if place in component)
            if _can_be_renamed(plan, line):
                lines_by_shape[_shape(plan, line)].append(line)
        self._families = [lines for lines in lines_by_shape.values() if len(lines) > 1]
        self.twins = {place: twins for lines in self._families for twins in zip(*lines, strict=True) for place in twins}

    @property
    def renamings(self) -> int:
        """At most so many states become one."""
        return math.prod(math.factorial(len(lines)) for lines in self._families)

    def sorted_state(self, state: State) -> State:
        mentions: dict[int, list[int]] = defaultdict(list)
        for position, request in enumerate(state.requests):
            mentions[request.server].append(position)
        for team, places in enumerate(state.free[: self._team_count]):
            for place in places:
                mentions[place].append(-1 - team)

        def line_state(line: _Line) -> list[tuple[Sequence[object], int, list[int]]]:
            return [(state.units[place], state.clocks[place], mentions[place]) for place in line]

        renamed: dict[int, int] = {}
        for lines in self._families:
            for line, new_line in zip(sorted(lines, key=line_state), lines, strict=True):
                renamed.update(zip(line, new_line, strict=True))
        units, clocks = list(state.units), list(state.clocks)
        for place, new_place in renamed.items():
            units[new_place], clocks[new_place] = state.units[place], state.clocks[place]
        requests = tuple(Request(renamed.get(server, server), task) for server, task in state.requests)
        free = list(state.free)
        for team in range(self._team_count):
            free[team] = tuple(sorted(renamed.get(place, place) for place in free[team]))
        return state._replace(units=tuple(units), clocks=tuple(clocks), requests=requests, free=tuple(free))


def _can_be_renamed(plan: Plan, line: _Line) -> bool:
    """Whether only teams tie it to the rest of the state, and all its figures can be averaged."""
    transitions = [plan.net.transitions[number] for place in line for number in plan.net.leaving[place]]
    if any(one.takes or one.gives or one.lap or (one.choices and plan.net.can_block(one)) for one in transitions):
        return False
    places = [plan.places[place] for place in line]
    has_decisions = any(route.decision for place in places for route in place.routes)
    return not has_decisions and not any(
        place.server and (place.server.trip or place.server.changeovers) for place in places
    )


def _shape(plan: Plan, line: _Line) -> Hashable:
    """All that decides how a line behaves, without any name. It does not matter at which exit a unit ends."""
    net = plan.net
    shape = []
    for place in line:
        ways = []
        for number in net.leaving[place]:
            way = net.transitions[number]
            target = line.index(way.target) if way.target in line else -1
            loses = "loses" if way.loses_at else None
            ways.append(replace(way, origin=0, target=target, leaves=(), links=(), choices=(), loses_at=loses))
        position = net.positions[place] if net.positions else 0
        shape.append((net.places[place].kind, position, tuple(ways)))
    return tuple(shape)
