"""The analytical solver: each block on its own, with whole distributions passed between them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial, reduce

import networkx as nx

from sojourn.engine.cache import Cache
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network import Network, Outcome
from sojourn.engine.propagation import propagate
from sojourn.engine.routes import Route, either, find_routes
from sojourn.engine.solution import SYSTEM, Figure, Path, Problem, Solution
from sojourn.engine.traffic import solve_traffic


def decompose(network: Network, cache: Cache) -> Solution:
    traffic = solve_traffic(network)
    outcomes, failures = propagate(network, traffic.passing, cache)
    problems = [*network.problems, *traffic.problems, *failures]
    figures: dict[Path, Figure] = {}
    approximate: set[Path] = set()
    closed = [link.target for link in network.links if link.share == 0]
    closed_off = {id for layer in nx.bfs_layers(network.graph, closed) for id in layer}

    for id, node in network.nodes.items():
        figures.update({(id, name): None for name in node.figures})
        if id in traffic.passing:
            figures[id, "throughput"] = traffic.passing[id]
        if node.block and id in closed_off and traffic.passing.get(id) == 0:
            figures.update({(id, name): figure for name, figure in node.block.at_rest.items()})
        if outcome := outcomes.get(id):
            figures.update({(id, name): figure for name, figure in outcome.figures.items()})
            figures[id, "interdeparture_time"] = outcome.output.unit_gap
            approximate.update((id, name) for name in outcome.approximate)
            if not outcome.output.renewal:
                approximate.add((id, "interdeparture_time"))
            problems += [Problem(id, "error", f"{node.name} {text}.") for text in outcome.errors]
            problems += [Problem(id, "warning", f"{node.name} {text}.") for text in outcome.warnings]

    for path, route in _sojourns(network, outcomes, cache).items():
        figures[*path, "throughput"] = figures.get((*path, "throughput"), route.share)
        figures[*path, "sojourn_time"] = route.time
        if not route.exact:
            approximate.add((*path, "sojourn_time"))

    figures.update(_system_figures(network, traffic.passing, outcomes))
    if not all(outcome.exact_stay for outcome in outcomes.values()):
        approximate.update({(SYSTEM, "wip"), (SYSTEM, "cost")} if figures[SYSTEM, "cost"] else {(SYSTEM, "wip")})
    loads = {id: load for id in outcomes if isinstance(load := figures.get((id, "load")), float) and load > 0}
    flows = {k.index: traffic.passing[k.source] * k.share for k in network.links if k.source in traffic.passing}
    return Solution(
        "decomposition",
        figures,
        frozenset(path for path in approximate if figures.get(path) is not None),
        tuple(sorted(problems, key=lambda problem: problem.severity)),
        flows,
        bottleneck=max(loads, key=loads.__getitem__, default=None),
    )


def _sojourns(network: Network, outcomes: Mapping[str, Outcome], cache: Cache) -> dict[Path, Route]:
    """For each exit, and each source that feeds it, a route whose share is the flow in units per time."""
    by_exit: dict[str, dict[str, Route]] = defaultdict(dict)
    for (source, end), route in find_routes(network, outcomes, cache).items():
        by_exit[end][source] = replace(route, share=route.share * outcomes[source].output.rate)
    found: dict[Path, Route] = {}
    for end, routes in by_exit.items():
        found[end,] = reduce(partial(cache.call, either), routes.values())
        found.update({(end, "sources", source): route for source, route in routes.items()})
    return found


def _system_figures(network: Network, passing: dict[str, float], outcomes: Mapping[str, Outcome]) -> dict[Path, Figure]:
    """Totals exist only when every part of them does."""
    exits = [id for id, node in network.nodes.items() if node.is_exit]
    known = len(passing) == len(network.nodes) and bool(exits)
    stays: dict[str, Distribution] = {id: o.stay for id, o in outcomes.items() if o.stay is not None}
    loose = any(passing.get(id) and id not in exits and not network.outgoing(id) for id in network.nodes)
    complete = known and not loose and all(id in stays for id, flow in passing.items() if flow > 0)
    present = {id: passing[id] * stay.mean for id, stay in stays.items()}
    costs = [block.holding_cost * units for id, units in present.items() if (block := network.nodes[id].block)]
    return {
        (SYSTEM, "throughput"): sum(passing[id] for id in exits) if known and not loose else None,
        (SYSTEM, "wip"): float(sum(present.values())) if complete else None,
        (SYSTEM, "cost"): float(sum(costs)) if complete else None,
    }
