"""Which transport of a fleet a unit needs next, and how soon."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.propagation import Propagation, flow_on
from sojourn.engine.network.graph import Network, reachable

_NEGLIGIBLE_SHARE = 1e-6


@dataclass(frozen=True)
class Succession:
    """Units that leave the transport `first`, and whose next trip with the same fleet is at `second`."""

    first: str
    second: str
    rate: float
    pause: float
    """The mean time in between."""


def find_successions(network: Network, transports: Collection[str], solved: Propagation) -> tuple[Succession, ...]:
    """Follows the flows from each transport until they reach another, as in an absorbing Markov chain.

    With the routing R among the elements between, and their mean stays as the diagonal matrix T, the flows that enter
    those elements are multiplied by N = (I − R)⁻¹ for the flows that leave them, and by N T N for flow times time.
    Where an element packs or unpacks, the smaller number of units counts.
    """
    results = solved.results
    downstream = reachable(network.graph, [link.target for id in transports for link in network.outgoing(id)])
    if downstream.isdisjoint(transports):
        return ()
    between = [id for id in results if id in downstream and id not in transports and results[id].stay is not None]
    ids = [*transports, *between]
    numbers = {id: number for number, id in enumerate(ids)}
    flows = np.zeros((len(ids), len(ids)))
    for id in ids:
        for link in network.outgoing(id):
            if link.target in numbers:
                flows[numbers[id], numbers[link.target]] += flow_on(link, results[id])

    count = len(transports)
    passing = [
        max(
            results[id].output.rate,
            sum(flow_on(link, results[link.source]) for link in network.incoming(id) if link.source in results),
        )
        for id in between
    ]
    routing = flows[count:] / np.maximum(passing, np.finfo(float).tiny).reshape(-1, 1)
    stays = np.array([stay.mean for id in between if (stay := results[id].stay) is not None])
    staying = np.eye(len(between)) - routing[:, count:]
    through = np.linalg.solve(staying.T, flows[:count, count:].T).T
    reaching = np.linalg.solve(staying, routing[:, :count])
    rates = flows[:count, :count] + through @ routing[:, :count]
    flow_times = (through * stays) @ reaching
    least = _NEGLIGIBLE_SHARE * np.array([[results[id].output.rate] for id in transports])
    return tuple(
        Succession(ids[a], ids[b], float(rates[a, b]), float(flow_times[a, b] / rates[a, b]))
        for a, b in np.argwhere(rates > least).tolist()
    )
