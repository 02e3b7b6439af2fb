"""Orders of work, routing rules and side exits that are drawn in a way that has no meaning."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from sojourn.engine.messages import Message
from sojourn.engine.network.decisions import elements_on_way, is_station, ruling_elements
from sojourn.engine.network.graph import Link, Network
from sojourn.engine.network.primitives import Cards, ForkJoin, Junction, Server, Stock, Store
from sojourn.engine.results import Problem


def rule_faults(network: Network) -> Iterator[Problem]:
    for id, junction in network.all_stages(Junction).items():
        find_fault = _first_free_fault if junction.routing == "first_free" else _shortest_queue_fault
        faults = [find_fault(network, link) for link in network.outgoing(id)] if junction.routing else []
        if fault := next(filter(None, faults), None):
            yield network.error(id, fault)
    for id, store in network.all_stages(Store).items():
        for link in network.outgoing(id) if store.side_exit is not None else ():
            if link.exit == store.side_exit and (holder := _first_that_can_be_full(network, link, set())):
                message = Message(
                    "side_exit_can_block",
                    "{element} cannot hold units that have given up, but {holder} behind its side exit can turn them "
                    "back; put a buffer with unlimited places before that.",
                    holder=network.nodes[holder].name,
                )
                yield network.error(id, message)
    for id, server in network.all_stages(Server).items():
        lanes = [queue for queue in network.nodes[id].queues if network.takes_time(queue)]
        if server.discipline and lanes:
            message = Message(
                "order_of_work_behind_conveyor",
                "{element} takes its units from {lane}, on which none can overtake; put a buffer between them, or "
                "work in order of arrival.",
                lane=network.nodes[lanes[0]].name,
            )
            yield network.error(id, message)


def undecided_rules(network: Network, faulty: Collection[str]) -> set[str]:
    """The elements whose rule looks at a queue that has a fault or is not yet drawn. Those have their own messages."""
    undecided = set(faulty)
    # A buffer may feed a split, which comes before it in the list.
    for id in ruling_elements(network):
        store = network.stage(id, Store)
        links = [link for link in network.outgoing(id) if store is None or link.exit != store.side_exit]
        ahead = {other for link in links for other in elements_on_way(network, link)}
        if not network.stage(id, Server) and (not links or not ahead.isdisjoint(undecided)):
            undecided.add(id)
    return undecided.difference(faulty)


def _first_free_fault(network: Network, link: Link) -> Message | None:
    node = network.nodes[link.target]
    if not node.expansion:
        return None
    first = node.stages[0] if node.stages else None
    if not isinstance(first, Server) or first.shared or first.trip or not is_station(network, link.target):
        return Message(
            "first_free_needs_stations",
            "{element} keeps one queue for the first free station, so each way must lead straight to a station that "
            "works on one unit at a time; {target} is none, or begins a kanban loop.",
            target=node.name,
        )
    if first.discipline or (first.staffing and first.staffing.teams):
        return Message(
            "first_free_with_own_rules",
            "{element} hands its units to {target} in their order, which then cannot have a team or an order of work.",
            target=node.name,
        )
    return None


def _shortest_queue_fault(network: Network, link: Link) -> Message | None:
    """Elements with faults and loose ends have messages of their own."""
    id, passed = link.target, set()
    while not is_station(network, id):
        node, store = network.nodes[id], network.stage(id, Store)
        onward = [one for one in network.outgoing(id) if store is None or one.exit != store.side_exit]
        if not node.expansion or (not onward and not node.is_exit):
            return None
        if len(onward) != 1 or id in passed or network.stage(id, ForkJoin) or network.stage(id, Stock):
            return Message(
                "shortest_queue_needs_stations",
                "{element} counts the units up to the first station of each way, but one way ends or branches before "
                "any, at {end}.",
                end=node.name,
            )
        passed.add(id)
        id = onward[0].target
    return None


def _first_that_can_be_full(network: Network, link: Link, passed: set[str]) -> str | None:
    """Among the elements that a unit on the link reaches at once."""
    id = link.target
    for loop, cards in network.all_stages(Cards).items():
        if link.index in cards.span.entering:
            return loop
    if id in passed:
        return None
    for stage in network.nodes[id].stages:
        if isinstance(stage, Junction) and stage.loses:
            return None
        if not isinstance(stage, Junction):
            is_limited = isinstance(stage, ForkJoin) or getattr(stage, "capacity", None) is not None
            return id if is_limited else None
    found = (_first_that_can_be_full(network, onward, passed | {id}) for onward in network.outgoing(id))
    return next(filter(None, found), None)
