"""Finds where the shares of the order types cannot be known before the network is solved."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import networkx as nx

from sojourn.engine.network.devices import Packer, PollingServer, Unpacker
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Arrivals, ForkJoin, Mix, Server, Stock

Sources = Mapping[str, tuple[float | None, Mix]]
"""For each element at which units start: how many per time, if that is known in advance, and their types."""


def type_dependent_elements(network: Network) -> set[str]:
    """Those whose routing, times or order of work depend on the order types."""
    elements = {link.source for link in network.links if link.type_shares}
    for id, server in network.all_stages(Server).items():
        if server.type_times or server.changeovers or _has_priorities(server):
            elements.add(id)
    return elements


def _has_priorities(server: Server | None) -> bool:
    return bool(server and server.discipline and server.discipline.priorities)


def first_doubt(network: Network, sources: Sources) -> str | None:
    """The first element whose behaviour depends on shares of types that the sources alone do not decide."""
    type_dependent = type_dependent_elements(network)
    graph: nx.DiGraph[str] = nx.DiGraph((link.source, link.target) for link in network.links)
    # What leaves a stock has nothing to do with what came in.
    graph.remove_edges_from(list(graph.in_edges([id for id in network.all_stages(Stock) if id in graph])))
    getting_packs = _getting_packs(network, graph)
    for id in network.nodes:
        if id not in type_dependent or id not in graph:
            continue
        if id in getting_packs or _is_mix_unknown(network, id, nx.ancestors(graph, id), sources):
            return id
    return None


def _getting_packs(network: Network, graph: nx.DiGraph[str]) -> set[str]:
    """The elements that follow a packer with no unpacker between."""
    without_unpackers = nx.restricted_view(graph, network.all_stages(Unpacker), [])
    elements = set()
    for packer in network.all_stages(Packer):
        if packer in without_unpackers:
            elements |= nx.descendants(without_unpackers, packer)
    return elements


def _is_mix_unknown(network: Network, id: str, upstream: Collection[str], sources: Sources) -> bool:
    if any(_overflows(network, other) for other in (id, *upstream)):
        return True
    if any(network.stage(other, ForkJoin) for other in upstream):
        return True
    feeding = {other: sources[other] for other in upstream if other in sources}
    server = network.stage(id, Server)
    if server and server.changeovers:
        # A priority sorts the types into runs.
        is_sorted = any(_has_priorities(network.stage(other, Server)) for other in (id, *upstream))
        if is_sorted or not _is_order_random(network, feeding):
            return True
    return len(feeding) > 1 and any(rate is None for rate, _ in feeding.values())


def _overflows(network: Network, id: str) -> bool:
    """Whether the element sends units another way when one is full."""
    polling_server = network.stage(id, PollingServer)
    return polling_server is not None and bool(polling_server.overflow)


def _is_order_random(network: Network, sources: Sources) -> bool:
    """Whether each unit's type is independent of the last one's: all sources have the same mix, or all are Poisson."""
    if len({mix for _, mix in sources.values()}) < 2:
        return True
    all_arrivals = [network.stage(id, Arrivals) for id in sources]
    return all(arrivals is not None and arrivals.is_poisson for arrivals in all_arrivals)
