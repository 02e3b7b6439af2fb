"""Reads a flat net with loops of cards as a tree of stages, and declines what the kanban method cannot describe."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sojourn.engine.distributions.core import Distribution
from sojourn.engine.messages import Message
from sojourn.engine.network.flat_net import FlatNet, Loop, StockPoint, Transition
from sojourn.engine.network.phases import Phases
from sojourn.engine.network.primitives import Arrivals, Exit, Inlet, Server, Store, Supply
from sojourn.engine.network.repairs import time_with_repairs
from sojourn.engine.results import NotCoveredError

_MOST_CARDS = 2000
"""The work of a convolution grows with the square of the cards."""


@dataclass(frozen=True, eq=False)
class ExternalArrivals:
    """Parts or demands that come whatever the card system does."""

    interarrival: Distribution
    phases: Phases
    """Of that time."""
    rate: float
    room: float
    """How many can wait. It may be infinite."""


@dataclass(eq=False)
class CardStage:
    """A loop, with what lies in it and in no loop within."""

    loop: Loop
    parent: CardStage | None
    """The stage of the loop around it."""
    entrance: int
    """The place in which units wait for its cards, or the source that does."""
    cards: int
    """Those that can be in use at once: no more than the loop around it has."""
    servers: list[int] = field(default_factory=list)
    previous: CardStage | None = None
    """For loops in a row, the stage whose finished units wait at its entrance."""


class CardSystem:
    """Raises `NotCoveredError` for a region that the kanban method cannot describe."""

    def __init__(self, net: FlatNet) -> None:
        self.net = net
        self.stages: list[CardStage] = []
        """Each before those within it."""
        for loop in net.loops:
            self.stages.append(self._new_stage(loop))
        for stage in self.stages:
            entrance_stage = self.stage_of(stage.entrance)
            if entrance_stage is not stage.parent:
                stage.previous = entrance_stage
            self._check_stage(stage)
        self.outer_stages = [stage for stage in self.stages if not stage.parent]
        self.first_stage = self._find_first_stage()
        """The one that takes its units from outside."""
        self._check_outside_of_loops()
        self._check_no_blocking()

        self.queues: dict[int, int | None] = {}
        """By each server in a loop, the store in which its units wait."""
        for server in net.servers:
            server_stage = self.stage_of(server)
            if server_stage:
                server_stage.servers.append(server)
                self.queues[server] = self._queue_of(server)
        self.stock_point = self._find_stock_point()
        """The stock at the end, if the system serves a demand."""
        self.stage_at_stock = next((stage for stage in reversed(self.stages) if stage.loop.stock), None)
        """The innermost that ends there."""

    def stage_of(self, place: int) -> CardStage | None:
        """That of the innermost loop around a place."""
        return next((stage for stage in reversed(self.stages) if place in stage.loop.places), None)

    @cached_property
    def visits(self) -> list[float]:
        """How often a unit that enters takes each transition. Demands count as the units that they take."""
        net = self.net
        size = len(net.places)
        start = self.first_stage.entrance
        routing = np.zeros((size, size))
        for transition in net.transitions:
            if transition.target != start:
                routing[transition.target, transition.origin] += transition.share
        if self.stock_point:
            routing[self.stock_point.demand, self.stock_point.exit] = 1.0
        place_visits = np.linalg.solve(np.eye(size) - routing, np.eye(size)[start])
        return [
            1.0 if transition.target == start else float(place_visits[transition.origin] * transition.share)
            for transition in net.transitions
        ]

    def visits_to(self, place: int) -> float:
        return sum(self.visits[transition] for transition in self.net.entering[place])

    def entries_of(self, stage: CardStage) -> float:
        """How often a unit that enters the system takes a card of that stage."""
        return sum(self.visits[transition] for transition in self.net.leaving[stage.entrance])

    @cached_property
    def work_per_server(self) -> dict[int, float]:
        """By station, the time that each of its servers works for one unit that enters the system."""
        work = {}
        for stage in self.stages:
            for place in stage.servers:
                server = self.net.servers[place]
                work[place] = self.visits_to(place) * server.mean_time / min(server.servers or stage.cards, stage.cards)
        return work

    @cached_property
    def throughput_bound(self) -> float:
        """No more units per time can enter than the bottleneck serves, or than a loop's cards carry without a wait."""
        cycles = list(self.work_per_server.values())
        for stage in self.stages:
            servers = [place for place in self.queues if place in stage.loop.places]
            work = sum(self.visits_to(place) * self.net.servers[place].mean_time for place in servers)
            cycles.append(work / stage.cards)
        return 1 / max(cycles)

    @cached_property
    def is_deterministic(self) -> bool:
        """Whether all units take one way in constant times. The capacity then is the bound."""
        servers = [self.net.servers[place] for place in self.queues]
        has_one_way = all(len(self.net.leaving[place]) <= 1 for stage in self.stages for place in stage.loop.places)
        is_constant = all(time_with_repairs(server).is_constant and not server.shared for server in servers)
        return has_one_way and len(self.net.leaving[self.first_stage.entrance]) == 1 and is_constant

    def _new_stage(self, loop: Loop) -> CardStage:
        parent = next((stage for stage in reversed(self.stages) if loop.places <= stage.loop.places), None)
        cards = min(loop.cards, parent.cards) if parent else loop.cards
        if cards > _MOST_CARDS:
            reason = Message(
                "too_many_cards", "{element} has more than {limit} cards or units in circulation.", limit=_MOST_CARDS
            )
            raise NotCoveredError(loop.element, reason)
        return CardStage(loop, parent, self._find_entrance(loop), cards)

    def _find_entrance(self, loop: Loop) -> int:
        net = self.net
        taking_a_card = [transition for transition in net.transitions if loop.pool in transition.takes]
        first = taking_a_card[0]
        entrance = net.places[first.origin]
        if isinstance(entrance.kind, Server):
            reason = Message(
                "no_buffer_before_loop", "{element} has no buffer after it in which its units can wait for a card."
            )
            raise NotCoveredError(entrance.element, reason)
        if any(transition.origin != first.origin for transition in taking_a_card):
            reason = Message("loop_with_several_entrances", "{element} gives its cards to units from several places.")
            raise NotCoveredError(loop.element, reason)
        card_pools = {other.pool for other in net.loops}
        for number in net.leaving[first.origin]:
            transition = net.transitions[number]
            is_alike = transition.takes == first.takes and transition.loses_at == first.loses_at
            if not is_alike or not card_pools.issuperset(transition.takes):
                reason = Message(
                    "waits_for_different_cards", "{element} holds units that do not all wait for the same cards."
                )
                raise NotCoveredError(entrance.element, reason)
        if first.loses_at and not isinstance(entrance.kind, Arrivals | Inlet):
            reason = Message(
                "loses_after_wait_for_card", "{element} loses units that have waited before it for a card."
            )
            raise NotCoveredError(first.loses_at, reason)
        return first.origin

    def _check_stage(self, stage: CardStage) -> None:
        net = self.net
        if stage.previous and stage.parent:
            reason = Message("loop_around_loops_in_a_row", "{element} lies around loops that follow one another.")
            raise NotCoveredError(stage.parent.loop.element, reason)
        if not any(server.mean_time for place, server in net.servers.items() if place in stage.loop.places):
            reason = Message("loop_takes_no_time", "{element} covers nothing that takes time.")
            raise NotCoveredError(stage.loop.element, reason)
        shares_entrance = stage.parent is not None and stage.entrance not in stage.parent.loop.places
        if shares_entrance and not isinstance(net.places[stage.entrance].kind, Supply):
            reason = Message("loops_share_entrance", "{element} begins where the loop around it does, behind a buffer.")
            raise NotCoveredError(stage.loop.element, reason)

    def _find_first_stage(self) -> CardStage:
        candidates = [stage for stage in self.outer_stages if not stage.previous]
        if len(candidates) != 1:
            reason = Message("loops_not_in_a_row", "{element} is tied to other loops that it does not simply follow.")
            raise NotCoveredError(self.net.loops[-1].element, reason)
        return candidates[0]

    def _entrances(self) -> set[int]:
        """Those at which parts come in."""
        return {self.first_stage.entrance}

    def _check_outside_of_loops(self) -> None:
        """Outside the loops there may only be the first entrance, one source for it, exits and stocks."""
        net = self.net
        entrances = self._entrances()
        feeders = {net.transitions[transition].origin for transition in net.entering[self.first_stage.entrance]}
        stocks = {stock_point.element for stock_point in net.stock_points}
        for number, place in enumerate(net.places):
            if self.stage_of(number) or number in entrances or isinstance(place.kind, Exit) or place.element in stocks:
                continue
            is_only_source = isinstance(place.kind, Arrivals | Inlet) and feeders == {number}
            if not is_only_source:
                reason = Message("held_up_by_loop", "{element} is held up by a loop of cards, or holds it up.")
                raise NotCoveredError(place.element or self.first_stage.loop.element, reason)

    def _check_no_blocking(self) -> None:
        """Every limited place must have room for all the cards of its loop."""
        net = self.net
        for transition in net.transitions:
            target = net.places[transition.target]
            room = target.capacity
            loses_parts = transition.target == self.first_stage.entrance and transition.loses_at
            if room is None or self._leads_from_queue(transition) or loses_parts:
                continue
            onward = [net.transitions[number] for number in net.leaving[transition.target]]
            if len(onward) == 1 and self._leads_from_queue(onward[0]):
                room += net.places[onward[0].target].capacity or 0
            stage = self.stage_of(transition.target)
            if stage is None or room < stage.cards:
                reason = Message(
                    "fewer_places_than_cards", "{element} has fewer places than its loop has cards, and so blocks."
                )
                raise NotCoveredError(target.element, reason)

    def _leads_from_queue(self, transition: Transition) -> bool:
        """Whether it leads from a store to the one server that the store's units wait for."""
        net = self.net
        if transition.takes or transition.gives or transition.loses_at:
            return False
        is_only_way = len(net.leaving[transition.origin]) == len(net.entering[transition.target]) == 1
        return (
            is_only_way and isinstance(net.places[transition.origin].kind, Store) and transition.target in net.servers
        )

    def _queue_of(self, server: int) -> int | None:
        transition = self.net.transitions[self.net.entering[server][0]]
        return transition.origin if self._leads_from_queue(transition) else None

    def _find_stock_point(self) -> StockPoint | None:
        stock_points = self.net.stock_points
        loop_ends = {loop.stock for loop in self.net.loops}
        # A stock that orders one for one can be a loop of its own.
        loop_elements = {loop.element for loop in self.net.loops}
        for number, stock_point in enumerate(stock_points):
            also_orders = stock_point.stock.ordering is not None and stock_point.element not in loop_elements
            if number > 0 or stock_point.element not in loop_ends or also_orders:
                reason = Message(
                    "stock_not_at_loop_end", "{element} is tied to a loop of cards in another way than as its one end."
                )
                raise NotCoveredError(stock_point.element, reason)
        return stock_points[0] if stock_points else None
