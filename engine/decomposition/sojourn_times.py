"""Sojourn times from each source to each exit, over all paths and any number of rounds through cycles.

This is the standard reduction of a flow graph. Inner nodes are removed one at a time: edges in a row add their times,
parallel edges mix, and an edge from a node to itself becomes a geometric sum. What remains joins sources straight to
exits. Stays are added as if independent, and the sum is then widened or narrowed by their covariances.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from sojourn.engine.cache import Cache
from sojourn.engine.decomposition.node_solver import InnerPath, NodeResult
from sojourn.engine.distributions.algebra import add, mix, stretched
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.lattice import snap
from sojourn.engine.distributions.sums import geometric_sum
from sojourn.engine.network.graph import Link, Network

_CERTAIN_RETURN = 1 - 1e-12
"""No unit leaves a node to which a larger share returns."""
_NEGLIGIBLE_VARIANCE_SHARE = 2e-3
"""Dependence that changes the variance of a sojourn time by less is ignored."""
_MIN_VARIANCE_RATIO = 0.4
"""Negative covariances leave at least this share of the variance."""
_MIN_WAIT_RATIO = 0.05
"""Units that go before others keep at least this share of their waits."""

cached_sum = lru_cache(maxsize=256)(add)
"""Order types and sources have most stays in common, with other shares."""


@dataclass(frozen=True)
class Traversal:
    """One or more paths from one node to another, taken together."""

    share: float
    """Of the units that reach its start, the share that gets to its end this way."""
    time: Distribution | None
    """With all stays independent. `None` if an overloaded node lies on the way."""
    exact: bool
    queues: bool
    """Whether a unit can meet a queue. Two of them in a row depend on each other, which makes the sum approximate."""
    added_variance: float = 0.0
    """What that dependence adds to the variance of `time`."""
    added_mean: float = 0.0
    """At a merge that backs up: negative where these units go before others, and positive where they yield."""


def find_traversals(
    network: Network, results: Mapping[str, NodeResult], cache: Cache
) -> dict[tuple[str, str], Traversal]:
    """By source and exit, through the elements that have a result."""
    elements: dict[str, str] = {}
    for id, result in results.items():
        for entry in result.inner_paths or [0]:
            elements[_node_name(id, entry, result)] = id

    graph = _FlowGraph(list(elements), cache)
    for id in results:
        for link in network.outgoing(id):
            if link.target in results:
                _add_link(graph, link, results, cache)

    inner_nodes = []
    for node, id in elements.items():
        is_source = node == id and not graph.predecessors[node]
        if not is_source and not network.nodes[id].is_exit:
            inner_nodes.append(node)
    graph.remove_nodes(inner_nodes)
    return {(source, end): edge for source, edges in graph.edges.items() for end, edge in edges.items()}


def _node_name(id: str, entry: int, result: NodeResult) -> str:
    """An element with inner paths is one node for each incoming link."""
    return f"{id}\0{entry}" if result.inner_paths else id


def _add_link(graph: _FlowGraph, link: Link, results: Mapping[str, NodeResult], cache: Cache) -> None:
    """An edge takes the stay in the element that it leaves."""
    source = results[link.source]
    target = results[link.target]
    target_node = _node_name(link.target, link.entry, target)
    if target_node not in graph.edges:
        return
    entry_stay = target.entry_stays.get(link.source)
    added_mean, added_variance = target.entry_shifts.get(link.source, (0.0, 0.0))
    added_variance += 2 * source.covariance
    for entry, path in _paths_onto(link, source).items():
        edge = Traversal(path.share, path.stay, source.exact_stay, source.queues, added_variance, added_mean)
        if entry_stay is not None:
            edge = cache.call(_in_series, edge, Traversal(1.0, entry_stay, exact=False, queues=True))
        graph.add_edge(_node_name(link.source, entry, source), target_node, edge)


def _paths_onto(link: Link, source: NodeResult) -> dict[int, InnerPath]:
    """The paths through the link's source that lead onto it, by the entry at which they begin."""
    if not source.inner_paths:
        return {0: InnerPath(link.share * source.passed, source.stay)}
    paths = {entry: by_exit[link.exit] for entry, by_exit in source.inner_paths.items() if link.exit in by_exit}
    return {
        n: InnerPath(path.share * link.share, path.stay) if path.follows_link else path for n, path in paths.items()
    }


class _FlowGraph:
    def __init__(self, nodes: list[str], cache: Cache) -> None:
        self._cache = cache
        self.edges: dict[str, dict[str, Traversal]] = {node: {} for node in nodes}
        # Dictionaries serve as ordered sets, so that the digits do not depend on hashing.
        self.predecessors: dict[str, dict[str, None]] = {node: {} for node in nodes}

    def add_edge(self, source: str, target: str, edge: Traversal) -> None:
        if target in self.edges[source]:
            edge = self._cache.call(in_parallel, self.edges[source][target], edge)
        self.edges[source][target] = edge
        self.predecessors[target][source] = None

    def remove_nodes(self, nodes: list[str]) -> None:
        """The node that creates the fewest new edges goes first, and among equals the one that is listed first."""
        remaining = {node: rank for rank, node in enumerate(nodes)}

        def heap_entry(node: str) -> tuple[int, int, str]:
            new_edges = len(self.predecessors[node]) * len(self.edges[node])
            return new_edges, remaining[node], node

        heap = sorted(heap_entry(node) for node in nodes)
        while heap:
            entry = heapq.heappop(heap)
            _, _, node = entry
            is_outdated = node not in remaining or entry != heap_entry(node)
            if is_outdated:
                continue
            del remaining[node]
            for neighbour in self._remove_node(node):
                if neighbour in remaining:
                    heapq.heappush(heap, heap_entry(neighbour))

    def _remove_node(self, node: str) -> list[str]:
        """Joins each predecessor to each successor, and returns all of those."""
        onward = self.edges.pop(node)
        predecessors = self.predecessors.pop(node)
        loop = onward.pop(node, None)
        predecessors.pop(node, None)
        is_dead_end = not onward or (loop is not None and loop.share > _CERTAIN_RETURN)
        for source in predecessors:
            inward = self.edges[source].pop(node)
            if is_dead_end:
                continue
            if loop is not None:
                inward = self._cache.call(_in_series, inward, self._cache.call(_any_number_of, loop))
            for target, outward in onward.items():
                self.add_edge(source, target, self._cache.call(_in_series, inward, outward))
        for target in onward:
            del self.predecessors[target][node]
        return [*predecessors, *onward]


def _in_series(first: Traversal, second: Traversal) -> Traversal:
    time = None
    if first.time is not None and second.time is not None:
        time = cached_sum(first.time, second.time)
    return Traversal(
        first.share * second.share,
        time,
        exact=first.exact and second.exact and not (first.queues and second.queues),
        queues=first.queues or second.queues,
        added_variance=first.added_variance + second.added_variance,
        added_mean=first.added_mean + second.added_mean,
    )


def in_parallel(first: Traversal, second: Traversal) -> Traversal:
    """A unit takes either the first or the second."""
    time = None
    if first.time is not None and second.time is not None:
        time = mix([(first.share, first.time), (second.share, second.time)])
    share = first.share + second.share
    added_variance = (first.share * first.added_variance + second.share * second.added_variance) / (share or 1)
    if first.time is not None and second.time is not None and first.added_mean != second.added_mean:
        distance = first.time.mean - second.time.mean
        shifted_distance = distance + first.added_mean - second.added_mean
        added_variance += first.share * second.share / (share or 1) ** 2 * (shifted_distance**2 - distance**2)
    return Traversal(
        share,
        time,
        exact=first.exact and second.exact,
        queues=first.queues or second.queues,
        added_variance=added_variance,
        added_mean=(first.share * first.added_mean + second.share * second.added_mean) / (share or 1),
    )


def _any_number_of(loop: Traversal) -> Traversal:
    """No round or several. The shares of these alternatives add up to 1 / (1 − share)."""
    time = None
    if loop.time is not None:
        time = geometric_sum(loop.time, loop.share)
    return Traversal(
        1 / (1 - loop.share),
        time,
        exact=loop.exact and not loop.queues,
        queues=loop.queues,
        added_variance=loop.added_variance * loop.share / (1 - loop.share),
        added_mean=loop.added_mean * loop.share / (1 - loop.share),
    )


def with_dependence(traversal: Traversal, step: float | None) -> Traversal:
    """For a whole way from a source to an exit: its `time` is the sojourn time, and nothing is left to add."""
    return replace(traversal, time=_sojourn_time(traversal, step), added_variance=0.0, added_mean=0.0)


def _sojourn_time(traversal: Traversal, step: float | None) -> Distribution | None:
    """The time with the variance that the dependence between its waits adds. That stretch is Sojourn's own."""
    time = traversal.time
    if time is None or not time.variance:
        return time
    variance = time.variance + traversal.added_variance
    if abs(traversal.added_mean) > _NEGLIGIBLE_VARIANCE_SHARE * time.std:
        # Only the time above the shortest is waiting.
        factor = max(1 + traversal.added_mean / (time.mean - time.low), _MIN_WAIT_RATIO)
        time = time.affine(factor, (1 - factor) * time.low)
    elif abs(traversal.added_variance) < _NEGLIGIBLE_VARIANCE_SHARE * time.variance:
        return time
    variance_ratio = max(variance / time.variance, _MIN_VARIANCE_RATIO)
    return snap(stretched(time, math.sqrt(variance_ratio)), step)
