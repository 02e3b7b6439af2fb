"""The queues whose loads alone tell that they grow without end. No simulation can tell that near a load of 1."""

from __future__ import annotations

from sojourn.engine.network.flat_net import FlatNet, Place
from sojourn.engine.network.flows import capacity_of, offered_flows
from sojourn.engine.network.graph import reachable
from sojourn.engine.network.primitives import Arrivals, Server, Store

_LOAD_ROUNDING = 1e-9
"""A load that is so close to 1 is 1."""


def can_grow(place: Place) -> bool:
    """Whether it is a store that neither its room, nor patience, nor balking keeps short."""
    store = place.kind
    return isinstance(store, Store) and store.capacity is None and not store.patience and 1 not in store.balking


def known_overloads(net: FlatNet) -> set[int]:
    """For a net in which nothing is blocked. A load of exactly 1 is an overload unless all times are constant."""
    highest_load = 1 + _LOAD_ROUNDING if _has_only_constant_times(net) else 1 - _LOAD_ROUNDING
    flows = offered_flows(net)
    overloaded = {
        store
        for store, place in enumerate(net.places)
        if can_grow(place) and flows[store] > capacity_of(net, store) * highest_load
    }
    unknown = _with_guessed_loads(net, overloaded)
    overloaded -= unknown
    for decision in net.decisions:
        origin = net.transitions[decision.transitions[0]].origin
        flow = min(flows[origin], capacity_of(net, origin))
        flow *= sum(net.transitions[number].share for number in decision.transitions)
        queues = [origin] if decision.rule == "first_free" else [way[0] for way in decision.ways]
        is_plain = all(can_grow(net.places[queue]) and not _gives_up(net.places[queue]) for queue in queues)
        capacity = sum(capacity_of(net, way[0]) for way in decision.ways)
        if is_plain and origin not in unknown and not _gives_up(net.places[origin]) and flow > capacity * highest_load:
            overloaded.update(queues)
    return overloaded


def _gives_up(place: Place) -> bool:
    return isinstance(place.kind, Store) and place.kind.lets_units_give_up


def _with_guessed_loads(net: FlatNet, overloaded: set[int]) -> set[int]:
    """The places whose offered flow may be too high or of other order types, or whose capacity may be too low."""
    starts = [way[0] for decision in net.decisions for way in decision.ways]
    for number, place in enumerate(net.places):
        server = net.servers.get(number)
        has_priorities = bool(server and server.discipline and server.discipline.priorities)
        starves_types = has_priorities and net.queue_of(number) in overloaded
        if _gives_up(place) or (server and server.resources) or starves_types:
            starts += net.graph.successors(number)
        if server and server.changeovers and has_priorities:
            # Priorities put units of one type in a row, which spares changeovers.
            starts += net.graph.predecessors(number)
    return reachable(net.graph, starts)


def _has_only_constant_times(net: FlatNet) -> bool:
    """Of services, arrivals and the sizes of arriving batches."""
    variables = []
    for place in net.places:
        if isinstance(place.kind, Server):
            variables.append(place.kind.time)
        elif isinstance(place.kind, Arrivals):
            variables += [place.kind.interarrival, place.kind.batch]
    return all(variable.distribution.is_constant for variable in variables)
