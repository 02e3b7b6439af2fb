"""The saturated system: loops of cards that lack neither parts nor demand.

Its throughput is the capacity of the loops, and backorders stay finite only while the demand is below that
[Koukoumialos2005]_. Solvers find it by solving the net that `saturate` makes like any other.

References
----------
.. [Koukoumialos2005] S. Koukoumialos and G. Liberopoulos (2005). An analytical method for the performance evaluation
   of echelon kanban control systems.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sojourn.engine.network.flat_net import FlatNet, Place, Transition
from sojourn.engine.network.primitives import UNTYPED, Exit, Supply, takes_time

_OUTSIDE = Place("", Exit())


def saturate(net: FlatNet) -> FlatNet | None:
    """Only the loops, with supplies before them and nothing after. `None` if that would not be a sound net.

    The numbers of places and pools stay as they are.
    """
    saturation = _Saturation(net)
    return saturation.build() if saturation.is_possible() else None


class _Saturation:
    def __init__(self, net: FlatNet) -> None:
        self._net = net
        self._inside = _places_in_loops(net)
        self._card_pools = {loop.pool for loop in net.loops}
        self._fork_joins = [(inputs, outputs) for inputs, outputs in net.fork_joins if outputs[0] in self._inside]
        self._join_inputs = {place for inputs, _ in self._fork_joins for place in inputs}
        self._kept = self._inside | self._join_inputs
        self._entries = [transition for transition in net.transitions if self._is_entry(transition)]
        self._supplies = {transition.origin for transition in self._entries}
        """The places that become unlimited supplies."""

    def _is_entry(self, transition: Transition) -> bool:
        """Whether it brings a unit that takes a card, or a part that is joined to one."""
        if transition.origin in self._inside:
            return False
        return not self._card_pools.isdisjoint(transition.takes) or transition.target in self._join_inputs

    def is_possible(self) -> bool:
        net = self._net
        if not self._inside or net.carriers or net.partners or self._has_rules_beyond_loops():
            return False
        if len(self._supplies) < len(self._entries):
            # A supply cannot pick among several transitions.
            return False
        if net.depends_on_types and not all(net.places[place].mix for place in self._supplies):
            # The types are only known where a supply replaces a source.
            return False
        # A loop that takes no time would pass units infinitely fast.
        return all(any(takes_time(net.places[place].kind) for place in loop.places) for loop in net.loops)

    def _has_rules_beyond_loops(self) -> bool:
        """Whether units give up in a loop, or what happens there depends on the units outside."""
        net, inside = self._net, self._inside
        if any(transition.gives_up and transition.origin in inside for transition in net.transitions):
            return True
        for decision in net.decisions:
            places = {place for way in decision.ways for place in way}
            if places & inside and not places <= inside:
                return True
        needed = {id for place, server in net.servers.items() if place in inside for id in server.resources}
        return any(needed.intersection(net.servers[place].resources) for place in net.servers.keys() - inside)

    def build(self) -> FlatNet:
        net = self._net
        kept = [n for n, one in enumerate(net.transitions) if one.origin in self._inside or one in self._entries]
        transitions = [self._saturated_transition(net.transitions[number]) for number in kept]
        decisions = [
            replace(decision, transitions=tuple(map(kept.index, decision.transitions)))
            for decision in net.decisions
            if decision.ways[0][0] in self._inside
        ]
        return replace(
            net,
            places=tuple(self._saturated_place(number) for number in range(len(net.places))),
            transitions=tuple(transitions),
            fork_joins=tuple(self._fork_joins),
            loops=tuple(replace(loop, stock=None) for loop in net.loops),
            stock_points=(),
            decisions=tuple(decisions),
            threshold_controls=tuple(control for control in net.threshold_controls if control.place in self._inside),
        )

    def _saturated_place(self, number: int) -> Place:
        place = self._net.places[number]
        if number in self._supplies:
            return Place(place.element, Supply(place.mix or UNTYPED))
        if number not in self._kept:
            return _OUTSIDE
        if place.fork_join is None:
            return place
        return replace(place, fork_join=self._fork_joins.index(self._net.fork_joins[place.fork_join]))

    def _saturated_transition(self, transition: Transition) -> Transition:
        """It keeps only its cards. A unit that would enter a stock is taken at once, and so frees its cards."""
        net = self._net
        takes = tuple(pool for pool in transition.takes if pool in self._card_pools)
        gives = [pool for pool in transition.gives if pool in self._card_pools]
        for stock_point in net.stock_points:
            if transition.target == stock_point.exit:
                gives += [loop.pool for loop in net.loops if loop.stock == stock_point.element]
        if transition.origin in self._supplies:
            transition = replace(transition, share=1.0, type_shares=(), loses_at=None, takes_when_lost=takes)
        if transition.target not in self._kept:
            transition = replace(transition, target=net.places.index(_OUTSIDE), loses_at=None)
        return replace(transition, takes=takes, gives=tuple(gives))


def is_saturated(net: FlatNet) -> bool:
    """Whether its loops already are, so that their throughput is their capacity."""
    inside = _places_in_loops(net)
    for transition in net.transitions:
        enters = transition.origin not in inside and transition.target in inside
        if enters and not isinstance(net.places[transition.origin].kind, Supply):
            return False
        leaves = transition.origin in inside and transition.target not in inside
        if leaves and net.needs_room(transition):
            return False
    return not net.stock_points


def loop_flows(net: FlatNet, flows: Sequence[float]) -> dict[str, float]:
    """The units per time that enter each loop, from the flows on the transitions."""
    pairs = list(zip(net.transitions, flows, strict=True))
    entering: dict[str, float] = {}
    for loop in net.loops:
        entering[loop.element] = sum(flow for transition, flow in pairs if loop.pool in transition.takes)
    return entering


def deliverable_rates(net: FlatNet, full: FlatNet, flows: Sequence[float]) -> dict[int, float]:
    """For each backlog at the end of a loop, the most demand per time that can be met.

    `full` is the saturated net and `flows` are those on its transitions. It has no stocks, so the transitions that
    deliver to one are recognised by their links.
    """
    rates: dict[int, float] = {}
    for stock_point in net.stock_points:
        ends_loop = any(loop.stock == stock_point.element for loop in net.loops)
        if stock_point.backlog is None or not ends_loop:
            continue
        delivering = {net.transitions[number].links for number in net.entering[stock_point.exit]}
        pairs = zip(full.transitions, flows, strict=True)
        rates[stock_point.backlog] = sum(flow for transition, flow in pairs if transition.links in delivering)
    return rates


def _places_in_loops(net: FlatNet) -> set[int]:
    return {place for loop in net.loops for place in loop.places}
