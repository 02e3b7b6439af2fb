"""How far downstream each element lies, for the rules that prefer one end of a line."""

from __future__ import annotations

import networkx as nx

from sojourn.engine.network.graph import Network


def flow_positions(network: Network) -> dict[str, int]:
    """By element, the most elements that take time on a path to it. Links that close a cycle do not count."""
    graph = network.graph
    starts = [id for id in graph if not graph.pred[id] or network.is_carriers(id)]
    rooted: nx.DiGraph[str] = nx.DiGraph(graph.edges)
    rooted.add_edges_from(("", id) for id in (*starts, *graph))
    order = list(nx.dfs_postorder_nodes(rooted, ""))[-2::-1]
    positions: dict[str, int] = {}
    for id in order:
        earlier = [positions[other] + network.takes_time(other) for other in graph.pred[id] if other in positions]
        positions[id] = max(earlier, default=0)
    return positions
