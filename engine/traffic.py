"""The traffic equations: how many units per time pass each block."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn.engine.network import Network
from sojourn.engine.solution import Problem


@dataclass(frozen=True)
class Traffic:
    passing: dict[str, float]
    """Units per time that leave each block. Blocks whose flow is unknown are missing."""
    problems: tuple[Problem, ...]


def solve_traffic(network: Network) -> Traffic:
    passing: dict[str, float] = {}
    problems = []
    for region in network.regions:
        inside = set(region)
        if _is_trap(network, inside):
            names = [network.nodes[id].name for id in region]
            listed = ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
            message = f"The cycle through {listed} has no exit, so no unit ever leaves it; add a split that leads out."
            problems.append(Problem(region[0], "error", message))
            continue
        feeders = {link.source for id in region for link in network.incoming(id)} - inside
        if all(network.nodes[id].block for id in region) and all(id in passing for id in feeders):
            passing.update(_solve_region(network, region, passing))
    return Traffic(passing, tuple(problems))


def _is_trap(network: Network, inside: set[str]) -> bool:
    """A cycle with a faulty element is not one: the fault has its own message, and may be the missing exit."""
    if len(inside) == 1 or not all(network.nodes[id].block for id in inside):
        return False
    return sum(link.share for id in inside for link in network.outgoing(id) if link.target not in inside) < 1e-9


def _solve_region(network: Network, region: list[str], passing: dict[str, float]) -> dict[str, float]:
    """Solves out = min(capacity, arrivals + shares * out).

    All limited blocks are first taken to run at capacity, and released one round at a time (Goodman and Massey).
    """
    index = {id: number for number, id in enumerate(region)}
    arrivals, capacity, shares = np.zeros(len(region)), np.zeros(len(region)), np.zeros((len(region), len(region)))
    for id, row in index.items():
        block = network.nodes[id].block
        assert block is not None
        arrivals[row], capacity[row] = block.supply, block.capacity
        for link in network.incoming(id):
            if link.source in index:
                shares[row, index[link.source]] += link.share
            else:
                arrivals[row] += link.share * passing[link.source]
    if len(region) == 1 or not arrivals.any():
        return dict(zip(region, np.minimum(arrivals, capacity).tolist(), strict=True))

    full = np.isfinite(capacity)
    while True:
        out = np.linalg.solve(np.eye(len(region)) - shares * ~full[:, None], np.where(full, capacity, arrivals))
        released = full & (arrivals + shares @ out < capacity)
        if not released.any():
            return dict(zip(region, out.tolist(), strict=True))
        full &= ~released
