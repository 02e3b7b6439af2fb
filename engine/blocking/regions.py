"""Groups the elements that must be solved together because they block or starve one another."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import networkx as nx

from sojourn.engine.blocking.machines import Plant
from sojourn.engine.circuit.devices import Pack, Table, Unpack
from sojourn.engine.circuit.primitives import Cards, Claim, Inlet, Server, Threshold
from sojourn.engine.circuit.structure import Circuit
from sojourn.engine.circuit.wiring import wire
from sojourn.engine.network import Network
from sojourn.engine.pull.cell import Cell
from sojourn.engine.pull.stocks import check_covered
from sojourn.engine.solution import NotCoveredError


@dataclass(frozen=True)
class Group:
    elements: tuple[str, ...]
    circuit: Circuit | None
    """`None` for one block or a cycle of blocks, which need no region."""


def find_regions(network: Network, elements: Collection[str]) -> list[Group]:
    """Upstream groups come first. Raises `NotCoveredError` for a region that the decomposition cannot solve."""
    if network.type_doubt in elements:
        raise NotCoveredError(network.type_doubt, "gets a mix of order types that is not known in advance")
    for id in [id for id in network.nodes if id in elements]:
        if network.stage(id, Claim) or network.stage(id, Threshold):
            raise NotCoveredError(id, "acts on the level of a stock")
        if (server := network.stage(id, Server)) and (server.help or server.signals):
            raise NotCoveredError(id, "gets help or signals")
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(id for id in network.nodes if id in elements)
    graph.add_edges_from((a, b) for a, b in network.graph.edges if a in elements and b in elements)
    if coupling := {id for id in elements if network.couples(id)}:
        for held in _held_together(network, wire(network, elements)):
            if held & coupling:
                # Links in both directions make the members one cycle, and so one group.
                nx.add_cycle(graph, sorted(held))
    condensed, rank = nx.condensation(graph), {id: number for number, id in enumerate(network.nodes)}
    groups = []
    for number in nx.topological_sort(condensed):
        members = tuple(sorted(condensed.nodes[number]["members"], key=rank.__getitem__))
        circuit = wire(network, members, fed_by=elements) if coupling.intersection(members) else None
        if circuit:
            (Cell if circuit.loops else Plant)(circuit)
        else:
            check_covered(network, members)
        groups.append(Group(members, circuit))
    _check_devices(network, groups)
    return groups


def _check_devices(network: Network, groups: Sequence[Group]) -> None:
    group_of = {id: group for group in groups for id in group.elements}
    for id, group in group_of.items():
        table, is_on_cycle = network.stage(id, Table), len(group.elements) > 1
        if is_on_cycle and (network.stage(id, Pack) or network.stage(id, Unpack)):
            raise NotCoveredError(id, "changes the number of units on a cycle")
        for link in network.outgoing(id) if table and table.overflow else ():
            lane = group_of[link.target].circuit if link.target in group_of else None
            inlets = [place for place in lane.places if isinstance(place.kind, Inlet)] if lane else []
            if is_on_cycle or len(inlets) > 1 or (lane and lane.loops):
                raise NotCoveredError(
                    id, "overflows on a cycle, into a loop of cards or into a lane that others feed too"
                )


def _held_together(network: Network, circuit: Circuit) -> list[set[str]]:
    graph: nx.Graph[str] = nx.Graph()
    cards = {loop.pool for loop in circuit.loops}
    for loop in circuit.loops:
        own = network.stage(loop.element, Cards)
        nx.add_path(graph, [loop.element, *(own.span.members if own else nx.ancestors(network.graph, loop.element))])
    for route in circuit.routes:
        if circuit.places[route.target].capacity is not None or cards.intersection(route.takes):
            is_free = (route.loses_at and not route.takes_when_lost) or circuit.overflows(route)
            before = [] if is_free else [circuit.places[route.origin].element]
            nx.add_path(
                graph,
                [
                    *before,
                    *route.leaves[max(route.left_when_lost, circuit.overflows(route)) * (not before) :],
                    circuit.places[route.target].element,
                ],
            )
    return list(nx.connected_components(graph))
