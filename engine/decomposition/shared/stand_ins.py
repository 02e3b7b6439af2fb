"""The network as the rest of the decomposition sees it: without teams and fleets."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from sojourn.engine.decomposition.regions import Regions, find_regions
from sojourn.engine.decomposition.support import SHARING
from sojourn.engine.messages import Message
from sojourn.engine.network.graph import Network, Node
from sojourn.engine.network.primitives import Server
from sojourn.engine.network.shared import Resource
from sojourn.engine.results import NotCoveredError

_TRANSPORT_IN_REGION = Message(
    "transport_in_region", "{element} needs vehicles, and can block, be blocked or lack a card."
)


def without_sharing(network: Network, elements: Collection[str]) -> tuple[Network, list[str]]:
    """The network in which each user has all the people or vehicles that it wants, and the elements left to solve."""
    resources = network.all_stages(Resource)
    SHARING.require(network, [id for id in elements if id in resources])
    nodes = dict(network.nodes)
    for id, server in network.all_stages(Server).items():
        if server.trip:
            nodes[id] = with_server(nodes[id], replace(server, trip=None))
    return replace(network, nodes=nodes), [id for id in elements if id not in resources]


def with_server(node: Node, server: Server) -> Node:
    assert node.expansion is not None
    stages = tuple(server if isinstance(stage, Server) else stage for stage in node.stages)
    return replace(node, expansion=replace(node.expansion, stages=stages))


def require_coverage(network: Network, elements: Collection[str]) -> Regions:
    """Raises `NotCoveredError` unless the decomposition can solve these elements."""
    if not network.all_stages(Resource):
        return find_regions(network, elements)
    regions = find_regions(*without_sharing(network, elements))
    for group in (*regions.groups, *regions.backing_up):
        for id in group.elements if group.net else ():
            server = network.stage(id, Server)
            if server and server.trip:
                raise NotCoveredError(id, _TRANSPORT_IN_REGION)
    return regions
