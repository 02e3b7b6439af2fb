"""Where the units of each order type flow, and so what an average unit meets at each element."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from sojourn.engine.distributions.core import Array
from sojourn.engine.distributions.written import RandomVariable, Sum, mixture
from sojourn.engine.messages import Message
from sojourn.engine.network.echelons import demand_rate, loses_demand, served_mix
from sojourn.engine.network.graph import Gate, Link, Network, Node, reachable
from sojourn.engine.network.primitives import (
    UNTYPED,
    Arrivals,
    Changeovers,
    ForkJoin,
    Mix,
    OnOrder,
    Server,
    Stock,
    Supply,
)
from sojourn.engine.network.type_doubt import Sources, first_doubt

_LEAK = 1e-13
"""The share of a flow that is dropped at each element, so that a cycle without an exit has a solution too."""
_NEGLIGIBLE_CHANCE = 1e-12
"""A service with or without a setup that is less likely is left out of the average time."""
_GUESSED_RATE = 1.0
"""For a source whose rate is not known in advance. `Network.type_doubt` tells where the guess matters."""

_AbsorbedLinks = Mapping[str, frozenset[int]]
"""By order type, the links into fork-joins on which its units end, because the joined unit gets another type."""


def share_of(network: Network, link: Link, type: str) -> float:
    """The share of the units of one type at a link's source that take it."""
    return link.type_shares[network.types.index(type)] if link.type_shares else link.share


def seen_by(network: Network, type: str) -> Network:
    """The network with the shares that hold for one type."""
    links = tuple(replace(link, share=share_of(network, link, type), type_shares=()) for link in network.links)
    return replace(network, links=links, types=("",))


def made_at(network: Network, id: str) -> tuple[float | None, Mix]:
    """The units per time that start at an element, if that is known in advance, and their types, if any start."""
    if arrivals := network.stage(id, Arrivals):
        return arrivals.rate, arrivals.mix
    if source := network.stage(id, OnOrder):
        return _served_rate(network, source.stock), source.mix
    if network.stage(id, Stock):
        return _served_rate(network, id), served_mix(network, id)
    if supply := network.stage(id, Supply):
        return None, supply.mix
    if network.is_carriers(id):
        return None, UNTYPED
    return None, ()


def _served_rate(network: Network, stock: str) -> float | None:
    """It is known only if no demand is lost."""
    return None if loses_demand(network, stock) else demand_rate(network, stock)


def reach_of(network: Network, source: str, mix: Mix = ()) -> list[str]:
    """The elements that units from a source can get to: all of them, or those of the types in `mix`."""
    mix = mix or made_at(network, source)[1]
    reached: set[str] = set()
    for type, _ in mix:
        starts = [link.target for link in network.links if link.source == source and share_of(network, link, type)]
        reached |= reachable(_routing_graph(network, type), starts)
    return [id for id in network.nodes if id in reached]


def _restarts(network: Network, id: str) -> bool:
    """Whether the units that arrive at an element end there, and others start."""
    return network.is_carriers(id) or network.stage(id, Stock) is not None


def _routing_graph(network: Network, type: str, absorbed: Collection[int] = ()) -> nx.DiGraph[str]:
    """The links along which a unit of one type can go on."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(network.nodes)
    for link in network.links:
        if share_of(network, link, type) and link.index not in absorbed and not _restarts(network, link.source):
            graph.add_edge(link.source, link.target)
    return graph


def link_flows(network: Network, made: Mapping[str, float], type: str, absorbed: frozenset[int] = frozenset()) -> Array:
    """The flow of one type on each link, if nothing is lost or held back.

    `made` gives the units per time that start at elements, and units end on the `absorbed` links. These are the
    standard traffic equations of an open network. With s the flows that start on the links, A the matrix that adds up
    the links into each gate, and R the share of each gate's flow that takes each link, the flows x through the gates
    solve x = A s + A R x, and those on the links are s + R x. In a cycle without an exit they become huge.
    """
    continuing = [link for link in network.links if link.index not in absorbed]
    gates = dict.fromkeys(network.gate(link) for link in continuing)
    gate_numbers = {gate: number for number, gate in enumerate(gates)}
    into_gate = np.zeros((len(gates), len(network.links)))
    for link in continuing:
        into_gate[gate_numbers[network.gate(link)], link.index] = 1.0
    onto_link = _link_shares_by_gate(network, type, gate_numbers)
    starting = np.array([share_of(network, link, type) * made.get(link.source, 0.0) for link in network.links])
    routing = into_gate @ onto_link
    external = into_gate @ starting
    through_gate = np.linalg.solve(np.eye(len(gates)) - routing * (1 - _LEAK), external)
    # Rounding must not let a type appear where it cannot get.
    gate_graph = nx.from_numpy_array(routing.T, create_using=nx.DiGraph)
    reached = [gate for layer in nx.bfs_layers(gate_graph, np.flatnonzero(external).tolist()) for gate in layer]
    return np.asarray(starting + onto_link[:, reached] @ through_gate[reached])


def _link_shares_by_gate(network: Network, type: str, gate_numbers: Mapping[Gate, int]) -> Array:
    """A row for each link, with the share of each gate's units that take it."""
    shares = np.zeros((len(network.links), len(gate_numbers)))
    for link in network.links:
        if _restarts(network, link.source):
            continue
        for gate, share in network.feeding(link, share_of(network, link, type)):
            if gate in gate_numbers:
                shares[link.index, gate_numbers[gate]] += share
    return shares


def with_types(network: Network) -> Network:
    """Fills in the shares and times of an average unit. An element that leaves a type no way out becomes faulty.

    The traffic equations of each type give the mix of types at each element. Its shares and times are then the
    averages over that mix, which is the standard aggregation of a network with several classes into one.
    """
    sources = _sources(network)
    arriving, absorbed = _type_flows(network, sources)
    type_shares = {id: _normalise(flow_by_type) for id, flow_by_type in arriving.items()}
    for id, stock in network.all_stages(Stock).items():
        if stock.customers:
            type_shares[id] = np.array([dict(served_mix(network, id)).get(type, 0.0) for type in network.types])
    links = tuple(_average_link(link, type_shares[link.source]) for link in network.links)
    faults = _routing_faults(network, arriving, absorbed)
    outgoing: dict[str, list[Link]] = {id: [] for id in network.nodes}
    for link in links:
        outgoing[link.source].append(link)
    nodes = {}
    for id, node in network.nodes.items():
        if id in faults:
            nodes[id] = replace(node, solver=None, expansion=None)
            continue
        mix = tuple((type, float(share)) for type, share in zip(network.types, type_shares[id], strict=True) if share)
        nodes[id] = _average_node(node, mix, outgoing[id])
    problems = (*network.problems, *(network.error(id, message) for id, message in faults.items()))
    return replace(network, nodes=nodes, links=links, problems=problems, type_doubt=first_doubt(network, sources))


def type_mixes(network: Network) -> dict[str, Array]:
    """For each element, the share of each of the network's types among the units that arrive."""
    arriving, _ = _type_flows(network, _sources(network))
    return {id: _normalise(flow_by_type) for id, flow_by_type in arriving.items()}


def _type_flows(network: Network, sources: Sources) -> tuple[dict[str, Array], _AbsorbedLinks]:
    """The `_arriving_flows`, and the links that were taken as absorbed for them."""
    flows = _flows_by_type(network, sources, dict.fromkeys(network.types, frozenset()))
    absorbed = _absorbed_links(network, flows)
    if any(absorbed.values()):
        flows = _flows_by_type(network, sources, absorbed)
    return _arriving_flows(network, flows, absorbed), absorbed


def _sources(network: Network) -> Sources:
    sources = {}
    for id in network.nodes:
        rate, mix = made_at(network, id)
        if mix:
            sources[id] = (rate, mix)
    return sources


def _flows_by_type(network: Network, sources: Sources, absorbed: _AbsorbedLinks) -> Array:
    """A row for each type, with its flow on each link."""
    rows = []
    for type in network.types:
        made = {id: (rate or _GUESSED_RATE) * dict(mix).get(type, 0.0) for id, (rate, mix) in sources.items()}
        rows.append(link_flows(network, made, type, absorbed[type]))
    return np.array(rows)


def _absorbed_links(network: Network, flows: Array) -> _AbsorbedLinks:
    """An assembled unit has the type of its first part that has one.

    So if some input brings only typed parts, no assembled unit is untyped, and the types on later inputs never count.
    """
    absorbed: dict[str, set[int]] = {type: set() for type in network.types}
    untyped_flows = flows[0]
    typed_flows = flows[1:]
    for id in network.all_stages(ForkJoin):
        inputs = [link.index for link in network.links if link.target == id]
        always_typed = [index for index in inputs if typed_flows[:, index].any() and not untyped_flows[index]]
        if not always_typed:
            continue
        absorbed[""].update(inputs)
        for type in network.types[1:]:
            absorbed[type].update(index for index in inputs if index > always_typed[0])
    return {type: frozenset(links) for type, links in absorbed.items()}


def _arriving_flows(network: Network, flows: Array, absorbed: _AbsorbedLinks) -> dict[str, Array]:
    """For each element, the flow of each type that arrives and keeps its type."""
    arriving = {id: np.zeros(len(network.types)) for id in network.nodes}
    for link in network.links:
        for number, type in enumerate(network.types):
            if link.index not in absorbed[type]:
                arriving[link.target][number] += flows[number, link.index]
    return arriving


def _normalise(flows: Array) -> Array:
    """Shares in proportion to the flows, or equal ones if nothing flows."""
    if flows.any():
        return np.asarray(flows / flows.sum())
    return np.full(flows.size, 1 / flows.size)


def _routing_faults(network: Network, arriving: Mapping[str, Array], absorbed: _AbsorbedLinks) -> dict[str, Message]:
    """The elements that route by type and leave some units no way out, each with the last such fault."""
    routers = list(dict.fromkeys(link.source for link in network.links if link.type_shares))
    routers = [id for id in routers if not _restarts(network, id)]
    has_cycles = not nx.is_directed_acyclic_graph(nx.DiGraph([(link.source, link.target) for link in network.links]))
    faults = {}
    for number, type in enumerate(network.types):
        for id in routers:
            has_way_out = any(link.type_shares[number] for link in network.links if link.source == id)
            if arriving[id][number] and not has_way_out:
                faults[id] = _no_way_out_message(type)
        traps = nx.attracting_components(_routing_graph(network, type, absorbed[type])) if has_cycles else ()
        for trap in traps:
            router = next((id for id in routers if id in trap), None)
            if len(trap) > 1 and router is not None and arriving[router][number]:
                faults[router] = _trapped_message(type)
    return faults


def _no_way_out_message(type: str) -> Message:
    if type:
        return Message(
            "type_without_way_out",
            '{element} gets units of the type "{type}", but has no way out for them; name the type on a connection, '
            "or give shares.",
            type=type,
        )
    return Message(
        "untyped_without_way_out",
        "{element} gets units without a type, but has no way out for them; name the type on a connection, or give "
        "shares.",
    )


def _trapped_message(type: str) -> Message:
    if type:
        return Message(
            "type_trapped_in_cycle", '{element} keeps units of the type "{type}" in a cycle with no way out.', type=type
        )
    return Message("untyped_trapped_in_cycle", "{element} keeps units without a type in a cycle with no way out.")


def _average_link(link: Link, type_shares: Array) -> Link:
    """`type_shares` is the mix at its source."""
    if not link.type_shares:
        return link
    return replace(link, share=float(type_shares @ link.type_shares))


def _average_node(node: Node, mix: Mix, outgoing: Sequence[Link]) -> Node:
    """The node for a mix of types, whose average shares the outgoing links already have."""
    if node.expansion is None:
        return node
    stages = tuple(for_mix(stage, mix) if isinstance(stage, Server) else stage for stage in node.stages)
    solver = node.solver
    if solver:
        solver = solver.for_mix(mix)
        if any(link.type_shares for link in outgoing):
            solver = solver.for_shares([link.share for link in outgoing])
    return replace(node, expansion=replace(node.expansion, stages=stages), solver=solver)


def with_and_without_setup(changeovers: Changeovers, type: str) -> tuple[RandomVariable, RandomVariable]:
    """The whole time for a unit of that type after one of another type, and after one of the same."""
    setup, first_service, service = changeovers.times(type)
    return RandomVariable(Sum(parts=(setup, first_service)), setup.clock), service


def for_mix(server: Server, mix: Mix) -> Server:
    """The server whose `time` is that of an average unit of this mix."""
    if server.changeovers:
        time = _average_time_with_setups(server.changeovers, mix)
        return replace(server, time=time, changeovers=replace(server.changeovers, mix=mix))
    if not server.type_times:
        return server
    declared_times = dict(server.type_times)
    times_in_mix = {type: declared_times.get(type, server.time) for type, _ in mix}
    time = mixture([(share, times_in_mix[type]) for type, share in mix])
    if len(set(times_in_mix.values())) <= 1:
        # The types that come here all take the same time.
        return replace(server, time=time, type_times=())
    return replace(server, time=time, type_times=tuple((declared_times | times_in_mix).items()))


def _average_time_with_setups(changeovers: Changeovers, mix: Mix) -> RandomVariable:
    """Types come in random order, so a unit of a type with the share p needs a setup with the chance 1 - p."""
    parts = []
    for type, share in mix:
        with_setup, without_setup = with_and_without_setup(changeovers, type)
        if 1 - share > _NEGLIGIBLE_CHANCE:
            parts.append((share * (1 - share), with_setup))
        if share > _NEGLIGIBLE_CHANCE:
            parts.append((share * share, without_setup))
    return mixture(parts)
