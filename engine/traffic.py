"""The traffic equations: how many units per time pass each block of a cycle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sojourn.engine.network import Network


def cycle_flows(network: Network, cycle: Sequence[str], passing: Mapping[str, float]) -> dict[str, float]:
    """Solves out = min(capacity, arrivals + shares * out), given what passes the elements before the cycle.

    All limited blocks are first taken to run at capacity, and released one round at a time (Goodman and Massey).
    """
    index = {id: number for number, id in enumerate(cycle)}
    arrivals, capacity, shares = np.zeros(len(cycle)), np.zeros(len(cycle)), np.zeros((len(cycle), len(cycle)))
    for id, row in index.items():
        block = network.nodes[id].block
        assert block is not None
        capacity[row] = block.capacity
        for link in network.incoming(id):
            if link.source in index:
                shares[row, index[link.source]] += link.share
            else:
                arrivals[row] += link.share * passing.get(link.source, 0.0)

    full = np.isfinite(capacity)
    while True:
        out = np.linalg.solve(np.eye(len(cycle)) - shares * ~full[:, None], np.where(full, capacity, arrivals))
        released = full & (arrivals + shares @ out < capacity)
        if not released.any():
            return dict(zip(cycle, out.tolist(), strict=True))
        full &= ~released
