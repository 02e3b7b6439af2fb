"""Which regions the back-up method takes. The others go to the blocking or the kanban method."""

from __future__ import annotations

import math
from collections.abc import Collection

import networkx as nx

from sojourn.engine.decomposition.blocking.belts import as_waiting_room
from sojourn.engine.decomposition.blocking.network import BlockingNetwork
from sojourn.engine.decomposition.node_solver import solver_of
from sojourn.engine.decomposition.support import WITH_BACK_UP
from sojourn.engine.network.devices import PollingServer, Sorter, Train
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.graph import Network, reachable
from sojourn.engine.network.primitives import Stock


def covers(network: Network, elements: Collection[str], net: FlatNet) -> bool:
    """Whether all units that enter the region pass it, and nothing but their times depends on its limited room."""
    if any(WITH_BACK_UP.missing(network, id) or solver_of(network, id) is None for id in elements):
        return False
    if any(_overflows(network, link.source) for id in elements for link in network.incoming(id)):
        return False
    stocks = (network.stage(id, Stock) for id in reachable(network.graph, list(elements)))
    if any(stock and stock.ordering for stock in stocks):
        # The figures of a stock that orders follow from the stays of the nodes before it.
        return False
    return has_plain_lanes(net)


def _overflows(network: Network, id: str) -> bool:
    """Whether an element sends a unit elsewhere if there is no room for it."""
    server = network.stage(id, PollingServer)
    return bool(server and server.overflow) or network.stage(id, Sorter) is not None


def has_plain_lanes(net: FlatNet) -> bool:
    """No limited lane may lie before a train, and no machine may hold itself up by way of others."""
    plain_net, _ = as_waiting_room(net)
    holding_up: nx.DiGraph[int] = nx.DiGraph()
    for buffer in BlockingNetwork(plain_net).buffers:
        if buffer.places == math.inf or buffer.machine.servers is None:
            continue
        if isinstance(net.places[buffer.end].kind, Train):
            return False
        holding_up.add_edges_from((net.transitions[number].origin, buffer.end) for number in buffer.transitions)
    return bool(nx.is_directed_acyclic_graph(holding_up))
