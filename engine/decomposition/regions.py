"""Groups the elements that must be solved together because they block or starve one another, or form a cycle."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import networkx as nx

from sojourn.engine.decomposition.backup.coverage import covers
from sojourn.engine.decomposition.blocking.devices import with_devices_as_servers
from sojourn.engine.decomposition.blocking.network import BlockingNetwork
from sojourn.engine.decomposition.handling.sorter_region import IN_CHUTE, is_chute, limited_chutes
from sojourn.engine.decomposition.pull.assembly_system import card_system_of
from sojourn.engine.decomposition.pull.stocks import check_covered
from sojourn.engine.decomposition.rules.groups import require_outside, with_rule_solvers
from sojourn.engine.decomposition.support import DECOMPOSITION, ON_RINGS, WITH_BLOCKING, WITH_CARDS
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import Packer, PollingServer, Sorter, Unpacker
from sojourn.engine.network.flat_net import FlatNet, Transition
from sojourn.engine.network.flattening import flatten
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Cards, Inlet
from sojourn.engine.results import NotCoveredError

_UNKNOWN_MIX = Message("unknown_type_mix", "{element} gets a mix of order types that is not known in advance.")
_PACKING_ON_CYCLE = Message("packing_on_cycle", "{element} changes the number of units on a cycle.")
_OVERFLOW_ON_CYCLE = Message("overflow_on_cycle", "{element} overflows on a cycle.")
_OVERFLOW_INTO_CARD_LOOP = Message("overflow_into_card_loop", "{element} overflows into a loop of cards.")
_OVERFLOW_INTO_SHARED_REGION = Message(
    "overflow_into_shared_region", "{element} overflows into elements that others feed too."
)


@dataclass(frozen=True)
class ElementGroup:
    """One node, a cycle of nodes, or a region with blocking or cards."""

    elements: tuple[str, ...]
    net: FlatNet | None
    """Only a region has one."""


@dataclass(frozen=True)
class Regions:
    groups: list[ElementGroup]
    """Upstream ones first."""
    backing_up: list[ElementGroup]
    """Regions whose elements are among the `groups` as if no room were limited. The back-up method corrects that."""
    network: Network
    """With a solver for each rule that ties elements together."""


def find_regions(network: Network, elements: Collection[str], overloaded: Collection[str] = ()) -> Regions:
    """Raises `NotCoveredError` for a group that the decomposition cannot solve.

    The back-up method gets no region with an element of `overloaded`.
    """
    if network.type_doubt in elements:
        raise NotCoveredError(network.type_doubt, _UNKNOWN_MIX)
    DECOMPOSITION.require(network, elements)
    network, rule_groups = with_rule_solvers(network, elements)
    coupling = {id for id in elements if network.couples(id)}
    coupled_sets = _coupled_sets(network, flatten(network, elements)) if coupling else []
    ranks = {id: rank for rank, id in enumerate(network.nodes)}
    regions = []
    for coupled in coupled_sets:
        if coupled & coupling:
            members = tuple(sorted(coupled - {""}, key=ranks.__getitem__))
            regions.append(ElementGroup(members, flatten(network, members, fed_by=elements)))

    backing_up = [region for region in regions if _can_back_up(network, region, overloaded)]
    while True:
        solved_as_nodes = {id for region in backing_up for id in region.elements}
        others = [region.elements for region in regions if region.elements[0] not in solved_as_nodes]
        groups = []
        for members in _mutually_dependent_sets(network, elements, others):
            is_region = not coupling.difference(solved_as_nodes).isdisjoint(members)
            groups.append(ElementGroup(members, flatten(network, members, fed_by=elements) if is_region else None))
        # A region that lies between two parts of another is solved with that one.
        in_other_regions = {id for group in groups if group.net for id in group.elements}
        if solved_as_nodes.isdisjoint(in_other_regions):
            break
        backing_up = [region for region in backing_up if in_other_regions.isdisjoint(region.elements)]

    require_outside(network, rule_groups, solved_as_nodes | in_other_regions)
    for group in groups:
        _check_group(network, group)
    _check_devices(network, groups)
    return Regions(groups, backing_up, network)


def _can_back_up(network: Network, region: ElementGroup, overloaded: Collection[str]) -> bool:
    assert region.net is not None
    return set(overloaded).isdisjoint(region.elements) and covers(network, region.elements, region.net)


def _mutually_dependent_sets(
    network: Network, elements: Collection[str], regions: Sequence[Sequence[str]]
) -> list[tuple[str, ...]]:
    """The strongly connected components of the graph of who depends on whom, upstream ones first."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(id for id in network.nodes if id in elements)
    graph.add_edges_from((a, b) for a, b in network.graph.edges if a in elements and b in elements)
    for members in regions:
        # A cycle through the members makes them one component.
        nx.add_cycle(graph, sorted(members))
    components = nx.condensation(graph)
    ranks = {id: rank for rank, id in enumerate(network.nodes)}
    return [
        tuple(sorted(components.nodes[component]["members"], key=ranks.__getitem__))
        for component in nx.topological_sort(components)
    ]


def _coupled_sets(network: Network, net: FlatNet) -> list[set[str]]:
    """The elements that loops of cards and limited room tie together."""
    graph: nx.Graph[str] = nx.Graph()
    for loop in net.loops:
        cards = network.stage(loop.element, Cards)
        members = cards.span.members if cards else nx.ancestors(network.graph, loop.element)
        nx.add_path(graph, [loop.element, *members])
    card_pools = {loop.pool for loop in net.loops}
    for transition in net.transitions:
        has_limited_room = net.places[transition.target].capacity is not None
        if has_limited_room or card_pools.intersection(transition.takes):
            nx.add_path(graph, _elements_coupled_by(net, transition))
    return list(nx.connected_components(graph))


def _elements_coupled_by(net: FlatNet, transition: Transition) -> list[str]:
    """Those that feel it when a unit cannot take the transition. If it is lost or overflows, earlier ones do not."""
    target = net.places[transition.target].element
    if net.overflows(transition):
        # The first element that a unit leaves is the one that sends it another way.
        return [*transition.leaves[max(transition.left_when_lost, 1) :], target]
    if transition.loses_at and not transition.takes_when_lost:
        return [*transition.leaves[transition.left_when_lost :], target]
    return [net.places[transition.origin].element, *transition.leaves, target]


def _check_group(network: Network, group: ElementGroup) -> None:
    """Building the model of a region raises `NotCoveredError` if its method does not cover its structure."""
    if group.net is None:
        check_covered(network, group.elements)
    elif group.net.loops:
        WITH_CARDS.require(network, group.elements)
        card_system_of(group.net)
    elif is_chute(network, group.net):
        IN_CHUTE.require(network, group.elements)
    else:
        WITH_BLOCKING.require(network, group.elements)
        if group.net.carriers:
            ON_RINGS.require(network, group.elements)
        BlockingNetwork(with_devices_as_servers(group.net, [1.0] * len(group.net.transitions)))


def _check_devices(network: Network, groups: Sequence[ElementGroup]) -> None:
    group_of = {id: group for group in groups for id in group.elements}
    for id, group in group_of.items():
        is_on_cycle = len(group.elements) > 1
        if is_on_cycle and (network.stage(id, Packer) or network.stage(id, Unpacker)):
            raise NotCoveredError(id, _PACKING_ON_CYCLE)
        server = network.stage(id, PollingServer)
        if server and server.overflow:
            _check_overflow(network, id, is_on_cycle, group_of)
        if network.stage(id, Sorter):
            limited_chutes(network, id, {other: region.net for other, region in group_of.items() if region.net})


def _check_overflow(network: Network, id: str, is_on_cycle: bool, group_of: Mapping[str, ElementGroup]) -> None:
    """The regions behind the element are solved one by one, each from what the element offers it alone."""
    for link in network.outgoing(id):
        if is_on_cycle:
            raise NotCoveredError(id, _OVERFLOW_ON_CYCLE)
        net = group_of[link.target].net if link.target in group_of else None
        if net is None:
            continue
        if net.loops:
            raise NotCoveredError(id, _OVERFLOW_INTO_CARD_LOOP)
        inlets = [place for place in net.places if isinstance(place.kind, Inlet)]
        if len(inlets) > 1:
            raise NotCoveredError(id, _OVERFLOW_INTO_SHARED_REGION)
