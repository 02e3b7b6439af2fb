"""Reads a flat net as lines that meet at one assembly, each under a loop of cards, where all loops end together."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import networkx as nx
import numpy as np

from sojourn.engine.decomposition.pull.card_system import CardStage, CardSystem
from sojourn.engine.messages import Message
from sojourn.engine.network.flat_net import FlatNet, Loop, Transition
from sojourn.engine.network.primitives import Exit, Store, Supply
from sojourn.engine.results import NotCoveredError

_OTHER_ASSEMBLY = Message(
    "assembly_not_of_card_lines",
    "{element} joins parts within a loop of cards, but not as one from each of several lines whose loops end together.",
)
_LINE_WITHOUT_SUPPLY = Message(
    "card_line_without_supply", "{element} leads into an assembly, and does not begin at an unlimited supply."
)
_LINE_WITH_SCRAP = Message("card_line_with_scrap", "{element} has units that leave it before its assembly.")
_LINE_WITHOUT_TIME = Message("card_line_without_time", "{element} covers nothing that takes time before its assembly.")


def card_system_of(net: FlatNet) -> CardSystem:
    """Raises `NotCoveredError` for a region that the kanban method cannot describe."""
    return AssemblySystem(net) if net.fork_joins else CardSystem(net)


class AssemblySystem(CardSystem):
    """Each of its `stages` is a whole loop, the fewest cards first. They share the servers behind the assembly."""

    def __init__(self, net: FlatNet) -> None:
        self.net = net
        self.stages = sorted((self._new_stage(loop) for loop in net.loops), key=lambda stage: stage.cards)
        self.first_stage = self.stages[0]
        self.outer_stages = [self.first_stage]
        shared = frozenset.intersection(*(loop.places for loop in net.loops))
        self.slots = self._find_slots(shared)
        """By stage, the place in which the assembly holds its part."""
        self.common = self._part_of(self.first_stage, shared - set(net.fork_joins[0][1]))
        """What follows the assembly."""
        self.lines = {
            stage: self._part_of(stage, stage.loop.places - shared - {self.slots[stage]}) for stage in self.stages
        }
        """What comes before it."""
        for stage, line in self.lines.items():
            stage.servers = line.servers + self.common.servers
            self._check_line(line)
        self._check_outside_of_loops()
        self._check_no_blocking()
        self.queues = {server: self._queue_of(server) for stage in self.stages for server in stage.servers}
        self.stock_point = self._find_stock_point()
        self.stage_at_stock = self.first_stage if self.stock_point else None

    def _new_stage(self, loop: Loop) -> CardStage:
        return CardStage(loop, None, self._find_entrance(loop), loop.cards)

    def _part_of(self, stage: CardStage, places: frozenset[int]) -> CardStage:
        servers = [place for place in self.net.servers if place in places]
        return CardStage(replace(stage.loop, places=places), None, stage.entrance, stage.cards, servers)

    def _find_slots(self, shared: frozenset[int]) -> dict[CardStage, int]:
        net = self.net
        inputs, outputs = net.fork_joins[0]
        slots = {stage: stage.loop.places.intersection(inputs) for stage in self.stages}
        own_places = [place for loop in net.loops for place in loop.places - shared]
        has_a_line_each = sorted(place for own in slots.values() for place in own) == sorted(inputs)
        are_apart = len(own_places) == len(set(own_places)) and all(len(own) == 1 for own in slots.values())
        end_together = len({loop.stock for loop in net.loops}) == 1 and shared.issuperset(outputs)
        end_together &= all(
            nx.descendants(net.graph, outputs[0]).isdisjoint(loop.places - shared) for loop in net.loops
        )
        if len(net.fork_joins) > 1 or not (has_a_line_each and are_apart and end_together):
            raise NotCoveredError(net.places[inputs[0]].element, _OTHER_ASSEMBLY)
        return {stage: min(own) for stage, own in slots.items()}

    def _check_line(self, line: CardStage) -> None:
        net = self.net
        if not isinstance(net.places[line.entrance].kind, Supply):
            raise NotCoveredError(line.loop.element, _LINE_WITHOUT_SUPPLY)
        if not any(net.servers[place].mean_time for place in line.servers):
            raise NotCoveredError(line.loop.element, _LINE_WITHOUT_TIME)
        onward = [net.transitions[number] for place in line.loop.places for number in net.leaving[place]]
        if any(isinstance(net.places[transition.target].kind, Exit) or transition.loses_at for transition in onward):
            raise NotCoveredError(line.loop.element, _LINE_WITH_SCRAP)

    def _entrances(self) -> set[int]:
        return {stage.entrance for stage in self.stages}

    def _leads_from_queue(self, transition: Transition) -> bool:
        """Parts also wait for their slot in the assembly. That itself is no queue, since it holds only one unit."""
        origin = self.net.places[transition.origin]
        if transition.target not in self.slots.values():
            return origin.fork_join is None and super()._leads_from_queue(transition)
        is_only_way = len(self.net.leaving[transition.origin]) == len(self.net.entering[transition.target]) == 1
        return is_only_way and isinstance(origin.kind, Store) and not transition.loses_at

    def store_before(self, stage: CardStage) -> int | None:
        """The place in which its parts wait for their slot."""
        return self._queue_of(self.slots[stage])

    def work_in(self, stage: CardStage) -> float:
        """The time in which a card of that loop goes round if its part never waits."""
        return sum(self.visits_to(place) * self.net.servers[place].mean_time for place in stage.servers)

    @cached_property
    def visits(self) -> list[float]:
        """For one assembled unit."""
        net = self.net
        size = len(net.places)
        routing = np.zeros((size, size))
        for transition in net.transitions:
            routing[transition.target, transition.origin] += transition.share
        if self.stock_point:
            routing[self.stock_point.demand, self.stock_point.exit] = 1.0
        starts = np.isin(np.arange(size), [*self._entrances(), *net.fork_joins[0][1]])
        place_visits = np.linalg.solve(np.eye(size) - routing, starts)
        return [float(place_visits[transition.origin] * transition.share) for transition in net.transitions]
