"""The analytical solver: each block on its own, with whole distributions passed between them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial, reduce

import networkx as nx

from sojourn.engine.cache import Cache
from sojourn.engine.circuit.scope import Scope, system_figures
from sojourn.engine.network import Network, Outcome
from sojourn.engine.propagation import propagate
from sojourn.engine.routes import Route, either, find_routes
from sojourn.engine.solution import SYSTEM, Path, Problem, Solution


def decompose(network: Network, scope: Scope, cache: Cache) -> Solution:
    outcomes, failures = propagate(network, scope.elements, cache)
    problems = [*scope.problems, *failures]
    figures = scope.blank_figures(network)
    approximate: set[Path] = set()
    # The flow behind a region is only as good as the region's own.
    regions = [id for id, outcome in outcomes.items() if "throughput" in outcome.approximate]
    estimated = {id for layer in nx.bfs_layers(network.graph, regions) for id in layer}

    for id, outcome in outcomes.items():
        own = {**outcome.figures, "throughput": outcome.output.rate, "interdeparture_time": outcome.output.unit_gap}
        figures |= {(id, name): figure for name, figure in own.items()}
        approximate |= {(id, name) for name in (own if id in estimated else outcome.approximate)}
        if not outcome.output.renewal:
            approximate.add((id, "interdeparture_time"))
        problems += [Problem(id, "error", f"{network.nodes[id].name} {text}.") for text in outcome.errors]
        problems += [Problem(id, "warning", f"{network.nodes[id].name} {text}.") for text in outcome.warnings]

    closed = {id for cycle in network.cycles if any(network.is_carriers(id) for id in cycle) for id in cycle}
    for path, route in _sojourns(network, {id: o for id, o in outcomes.items() if id not in closed}, cache).items():
        if len(path) > 1:
            figures[*path, "throughput"] = route.share
        figures[*path, "sojourn_time"] = route.time
        approximate |= {(*path, "sojourn_time")} if not route.exact else set()
        approximate |= {(*path, "throughput")} if path[0] in estimated else set()

    flows = {id: outcome.output.rate for id, outcome in outcomes.items()}
    present = {id: flows[id] * o.stay.mean if o.stay and o.inside is None else o.inside for id, o in outcomes.items()}
    figures |= system_figures(network, flows, present)
    if not all(outcome.exact_stay for outcome in outcomes.values()):
        approximate |= {(SYSTEM, "wip"), (SYSTEM, "cost")} if figures[SYSTEM, "cost"] else {(SYSTEM, "wip")}
    approximate |= {(SYSTEM, "throughput")} if estimated else set()
    link_flows = {link.index: flows[link.source] * link.share for link in network.links if link.source in flows}
    marked = frozenset(path for path in approximate if figures.get(path) is not None)
    return Solution("decomposition", figures, marked, tuple(problems), link_flows)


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
