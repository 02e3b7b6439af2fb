"""Finds the elements that decide by a rule, and the transitions among which a split chooses by its ways' state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from sojourn.engine.network.devices import Belt, Device
from sojourn.engine.network.flat_net import Decision, FlatNet
from sojourn.engine.network.graph import Link, Network
from sojourn.engine.network.primitives import Junction, Server, Store


def find_decisions(network: Network, net: FlatNet) -> tuple[Decision, ...]:
    """The checks have made sure that no way branches before its first station."""
    rules = {id: junction.routing for id, junction in network.all_stages(Junction).items() if junction.routing}
    if not rules:
        return ()
    siblings: dict[tuple[int, str, tuple[int, ...]], list[int]] = defaultdict(list)
    for number, transition in enumerate(net.transitions):
        for position, link in enumerate(transition.links):
            if (split := network.links[link].source) in rules:
                siblings[transition.origin, split, transition.links[:position]].append(number)
    decisions = []
    for (_, split, _), transitions in siblings.items():
        targets = [net.transitions[number].target for number in transitions]
        ways = tuple(tuple(_places_up_to_station(network, net, target)) for target in targets)
        decisions.append(Decision(split, rules[split], tuple(transitions), ways))
    return tuple(decisions)


def ruling_elements(network: Network) -> list[str]:
    """Those with an order of work, a routing rule, or units that give up."""
    return [
        *(id for id, server in network.all_stages(Server).items() if server.discipline),
        *(id for id, junction in network.all_stages(Junction).items() if junction.routing),
        *(id for id, store in network.all_stages(Store).items() if store.lets_units_give_up),
    ]


def is_station(network: Network, id: str) -> bool:
    """Whether an element works on a few units while others queue, unlike a conveyor or a delay."""
    stages = network.nodes[id].stages
    servers = [stage for stage in stages if isinstance(stage, Server | Device)]
    if not any(stage.capacity is not None for stage in servers):
        return False
    is_lane = any(isinstance(stage, Belt) or (isinstance(stage, Server) and stage.is_queue) for stage in servers)
    # A conveyor that reports its overflow ends in the queue of the next element.
    return not is_lane and not isinstance(stages[-1], Store)


def elements_on_way(network: Network, link: Link) -> list[str]:
    """Up to and including its station, or its loose end."""
    way = [link.target]
    while not is_station(network, way[-1]) and len(onward := network.outgoing(way[-1])) == 1:
        if onward[0].target in way:
            break
        way.append(onward[0].target)
    return way


def _places_up_to_station(network: Network, net: FlatNet, place: int) -> Iterator[int]:
    """A conveyor or a delay is part of the way, and does not end it."""
    while True:
        yield place
        kind, element = net.places[place].kind, net.places[place].element
        onward = [net.transitions[number] for number in net.leaving[place] if not net.transitions[number].gives_up]
        if not onward or (isinstance(kind, Server | Device) and is_station(network, element)):
            return
        place = onward[0].target
