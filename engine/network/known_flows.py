"""The flows that follow from the sources and the shares alone, whatever the queues do."""

from __future__ import annotations

import numpy as np

from sojourn.engine.network.devices import BatchServer, Belt, InputQueues, PollingServer
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Arrivals, Junction, Server, Stage, Store


def known_flows(network: Network) -> dict[str, float]:
    """By element, the units per time that it must pass for no queue to grow, from the standard traffic equations.

    Elements at or behind anything that loses, joins, makes or diverts units by the state of the system are left out.
    The network must have no cycle without a way out.
    """
    flows: dict[str, float] = {}
    for group in network.cycles:
        rows = {id: row for row, id in enumerate(group)}
        incoming = [link for id in group for link in network.incoming(id)]
        is_fed_as_known = all(link.source in flows or link.source in rows for link in incoming)
        if not is_fed_as_known or not all(_keeps_flow(network, id) for id in group):
            continue
        entering = np.zeros(len(group))
        routing = np.zeros((len(group), len(group)))
        for id, row in rows.items():
            if arrivals := network.stage(id, Arrivals):
                entering[row] = arrivals.rate
        for link in incoming:
            if link.source in rows:
                routing[rows[link.target], rows[link.source]] += link.share
            else:
                entering[rows[link.target]] += link.share * flows[link.source]
        passing = np.linalg.solve(np.eye(len(group)) - routing, entering) if routing.any() else entering
        flows |= dict(zip(group, map(float, passing), strict=True))
    return flows


def _keeps_flow(network: Network, id: str) -> bool:
    stages = network.nodes[id].stages
    routes_by_input = any(link.input_shares for link in network.outgoing(id))
    return bool(stages) and not routes_by_input and all(map(_passes_all, stages))


def _passes_all(stage: Stage) -> bool:
    if isinstance(stage, Store):
        return not stage.lets_units_give_up
    if isinstance(stage, Junction):
        return not (stage.loses or stage.routing or stage.carriers)
    if isinstance(stage, Server):
        return stage.signals is None
    if isinstance(stage, PollingServer):
        return not (stage.overflow or stage.program)
    return isinstance(stage, Arrivals | InputQueues | Belt | BatchServer)
