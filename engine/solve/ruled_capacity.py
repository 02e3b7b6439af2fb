"""The shares of a routing rule's ways at the layout's capacity.

The shortest queue and the first free station keep all their stations busy before any queue grows without end. Each way
then carries what its station can.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from sojourn.engine.network.decisions import elements_on_way
from sojourn.engine.network.graph import Network, reachable
from sojourn.engine.network.primitives import ForkJoin, Junction, Supply
from sojourn.engine.network.type_doubt import type_dependent_elements


@dataclass(frozen=True)
class SaturatedRules:
    network: Network
    """With those shares on its links."""
    behind: set[str] = field(default_factory=set)
    """The elements whose flow may depend on them, apart from the stations themselves."""
    unknown: set[str] = field(default_factory=set)
    """Those on only some of unlike ways. If one of them limits, it does so at a load with other shares."""


def saturate_rules(network: Network) -> SaturatedRules | None:
    """`None` where blocking, a supply, a mix of order types or another kind of element decides what a way can carry."""
    splits = [id for id, junction in network.all_stages(Junction).items() if junction.routing and network.outgoing(id)]
    if not splits:
        return SaturatedRules(network)
    has_measured_flows = bool(network.all_stages(Supply)) or bool(network.all_stages(ForkJoin))
    if has_measured_flows or any(map(network.couples, network.nodes)):
        return None
    shares: dict[int, float] = {}
    behind: set[str] = set()
    unknown: set[str] = set()
    for id in splits:
        ways = {link.index: elements_on_way(network, link) for link in network.outgoing(id)}
        capacities = {index: _capacity_of_way(network, way) for index, way in ways.items()}
        if math.inf in capacities.values():
            return None
        shares |= {index: capacity / sum(capacities.values()) for index, capacity in capacities.items()}
        reached = [reachable(network.graph, way[-1:]) for way in ways.values()]
        following = set.union(*reached).difference(*ways.values())
        behind |= following
        if len(set(capacities.values())) > 1:
            unknown |= following - set.intersection(*reached)
    if not behind.isdisjoint(type_dependent_elements(network)) and _gets_other_units(network, splits, behind):
        return None
    links = tuple(replace(link, share=shares.get(link.index, link.share)) for link in network.links)
    return SaturatedRules(replace(network, links=links), behind, unknown)


def _capacity_of_way(network: Network, way: Collection[str]) -> float:
    """Infinite if it is not known, as where other units join the way."""
    solvers = [network.nodes[id].solver for id in way]
    if any(len(network.incoming(id)) > 1 for id in way):
        return math.inf
    return min((solver.capacity for solver in solvers if solver), default=math.inf)


def _gets_other_units(network: Network, splits: Collection[str], behind: Collection[str]) -> bool:
    """Whether units that have not passed the splits join theirs, so that the mix of types depends on the shares."""
    passed = reachable(network.graph, list(splits))
    return any(link.source not in passed for id in behind for link in network.incoming(id))
