"""The analytical solver: each node on its own, with whole distributions passed between them.

`propagation` solves the nodes and regions, and `sojourn_times` adds up their stays. This module collects the figures,
and marks those that rest on an approximation.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial, reduce

import networkx as nx

from sojourn.engine.cache import Cache
from sojourn.engine.decomposition.caused_waits import approximate_caused_waits
from sojourn.engine.decomposition.likely_error import doubts_about_times
from sojourn.engine.decomposition.node_solver import NodeResult
from sojourn.engine.decomposition.propagation import flow_on
from sojourn.engine.decomposition.quantile_doubt import doubt_about_quantile
from sojourn.engine.decomposition.sojourn_times import Traversal, find_traversals, in_parallel, with_dependence
from sojourn.engine.decomposition.teams.rounds import propagate_with_teams
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.checks.scope import Scope
from sojourn.engine.network.echelons import is_planners_type
from sojourn.engine.network.graph import Network
from sojourn.engine.network.order_types import made_at, seen_by
from sojourn.engine.network.overall_figures import derived_figures, system_figures
from sojourn.engine.network.shared import Resource
from sojourn.engine.results import SYSTEM, Figure, Path, Solution, path_of


def decompose(network: Network, scope: Scope, cache: Cache, capacities: Mapping[str, float]) -> Solution:
    """`capacities` are those of loops of cards, where known."""
    propagation = propagate_with_teams(network, scope.elements, cache, capacities)
    results = propagation.results
    problems = [*scope.problems, *propagation.problems]
    figures = scope.blank_figures(network) | _idle_figures(network, propagation.idle)
    approximate: set[Path] = set()
    # The flow behind a region is only as good as the region's own.
    inexact_regions = [id for id, result in results.items() if "throughput" in result.approximate]
    inexact_flows = _reachable(network, inexact_regions)

    for id, result in results.items():
        node_figures = _node_figures(network, id, result)
        figures |= {path_of(id, name): figure for name, figure in node_figures.items()}
        inexact_names = node_figures if id in inexact_flows else result.approximate
        approximate |= {path_of(id, name) for name in inexact_names}
        if not result.output.renewal:
            approximate.add((id, "interdeparture_time"))
        problems += [network.error(id, message) for message in result.errors]
        problems += [network.warning(id, message) for message in result.warnings]

    traversals = _traversals_by_exit(network, results, cache)
    problems += doubts_about_times(network, propagation, _approximate_times(traversals))
    for path, traversal in traversals.items():
        is_part_of_flow = len(path) > 1
        if is_part_of_flow:
            figures[*path, "throughput"] = traversal.share
        figures[*path, "sojourn_time"] = traversal.time
        if not traversal.exact:
            approximate.add((*path, "sojourn_time"))
            if not is_part_of_flow and (doubt := doubt_about_quantile(figures[*path, "sojourn_time"], network.unit)):
                problems.append(network.warning(path[0], doubt))
        if path[0] in inexact_flows:
            approximate.add((*path, "throughput"))

    derived = derived_figures(network, figures)
    figures |= derived
    approximate |= _approximate_derived_figures(derived, approximate)
    approximate |= approximate_caused_waits(network, approximate)

    flows = dict.fromkeys(propagation.idle, 0.0) | {id: result.output.rate for id, result in results.items()}
    link_flows = {link.index: flow_on(link, results[link.source]) for link in network.links if link.source in results}
    present = {id: _mean_number_present(result) for id, result in results.items()}
    figures |= system_figures(network, flows, link_flows, present, figures)
    approximate |= _approximate_totals(network, results, approximate)
    if inexact_flows.difference(network.all_stages(Resource)):
        approximate.add((SYSTEM, "throughput"))

    marked = frozenset(path for path in approximate if figures.get(path) is not None)
    headrooms = {id: result.headroom for id, result in results.items() if result.headroom is not None}
    return Solution("decomposition", figures, marked, tuple(problems), link_flows, headrooms=headrooms)


def _approximate_times(traversals: Mapping[Path, Traversal]) -> dict[str, Distribution]:
    """By exit, for all of its units together."""
    return {
        path[0]: traversal.time
        for path, traversal in traversals.items()
        if len(path) == 1 and traversal.time is not None and not traversal.exact
    }


def _reachable(network: Network, starts: list[str]) -> set[str]:
    """These elements and all downstream of them."""
    return {id for layer in nx.bfs_layers(network.graph, starts) for id in layer}


def _idle_figures(network: Network, idle: Iterable[str]) -> dict[Path, Figure]:
    figures: dict[Path, Figure] = {}
    for id in idle:
        solver = network.nodes[id].solver
        if solver is not None:
            figures |= {(id, name): figure for name, figure in solver.at_rest.items()}
        figures[id, "throughput"] = 0.0
    return figures


def _node_figures(network: Network, id: str, result: NodeResult) -> dict[str, Figure]:
    figures = {
        **result.figures,
        "throughput": result.output.rate,
        "interdeparture_time": result.output.unit_interarrival,
    }
    if "interdeparture_time" not in network.nodes[id].figures:
        del figures["interdeparture_time"]
    if "blocked" in network.nodes[id].figures:
        figures.setdefault("blocked", 0.0)
    return figures


def _mean_number_present(result: NodeResult) -> float | None:
    """By Little's law, unless the node says otherwise. `None` if the number grows without limit."""
    if result.inside is None and result.stay is not None:
        return result.output.rate * result.stay.mean
    return result.inside


def _approximate_derived_figures(derived: Iterable[Path], approximate: Collection[Path]) -> set[Path]:
    """A derived figure rests on the sojourn time beside it, or on a queue or a wait at its element."""
    return {
        path
        for path in derived
        if (*path[:-1], "sojourn_time") in approximate
        or any((path[0], queue) in approximate for queue in ("queue_length", "accumulated"))
        or (path[1:] == ("service_level",) and (path[0], "waiting_time") in approximate)
    }


def _approximate_totals(
    network: Network, results: Mapping[str, NodeResult], approximate: Collection[Path]
) -> set[Path]:
    """The system's work in process and cost, if an element adds an approximate part to them."""
    totals: set[Path] = set()
    for id, result in results.items():
        if "cost" in result.figures:
            is_approximate = (id, "cost") in approximate
            has_cost = bool(result.figures["cost"])
        else:
            is_approximate = not result.exact_stay
            has_cost = bool(network.nodes[id].holding_cost)
        if is_approximate:
            totals.add((SYSTEM, "wip"))
            if has_cost:
                totals.add((SYSTEM, "cost"))
    return totals


def _traversals_by_exit(network: Network, results: Mapping[str, NodeResult], cache: Cache) -> dict[Path, Traversal]:
    """For each exit, in all, by source and by order type: a traversal whose share is the flow in units per time."""
    on_rings = _elements_on_rings(network)
    open_results = {id: result for id, result in results.items() if id not in on_rings}
    source_mixes = {}
    for id in open_results:
        _, mix = made_at(network, id)
        if mix:
            source_mixes[id] = dict(results[id].made or mix)

    parts: dict[Path, list[Traversal]] = defaultdict(list)
    for order_type in network.types:
        type_shares = {id: mix[order_type] for id, mix in source_mixes.items() if order_type in mix}
        traversals = _traversals_of_type(network, order_type, list(type_shares), open_results, cache)
        for (source, end), traversal in traversals.items():
            flow = traversal.share * results[source].output.rate * type_shares.get(source, 0.0)
            if flow == 0:
                continue
            paths: list[Path] = [(end,), (end, "sources", source)]
            if is_planners_type(order_type):
                paths.append((end, "types", order_type))
            whole_way = cache.call(with_dependence, traversal, network.step)
            for path in paths:
                parts[path].append(replace(whole_way, share=flow))
    combine = partial(cache.call, in_parallel)
    return {path: reduce(combine, traversals) for path, traversals in parts.items()}


def _elements_on_rings(network: Network) -> set[str]:
    """Carriers go round these for ever, and have no sojourn time."""
    elements: set[str] = set()
    for cycle in network.cycles:
        if any(network.is_carriers(id) for id in cycle):
            elements.update(cycle)
    return elements


def _traversals_of_type(
    network: Network, order_type: str, sources: list[str], results: Mapping[str, NodeResult], cache: Cache
) -> dict[tuple[str, str], Traversal]:
    """By source and exit, with the routing and the stays of one order type."""
    if len(network.types) > 1:
        network = seen_by(network, order_type)
    reached = _reachable(network, sources)
    type_results = {id: result.for_type(order_type) for id, result in results.items() if id in reached}
    return find_traversals(network, type_results, cache)
