"""Passes streams through the blocks, from the sources onwards and repeatedly around cycles."""

from __future__ import annotations

from collections.abc import Iterator

import networkx as nx

from sojourn.engine.cache import Cache
from sojourn.engine.network import Block, Link, Network, Outcome
from sojourn.engine.solution import Problem
from sojourn.engine.streams import Stream, distance_between, first_guess, thin

MAX_PASSES = 60
_SETTLED = 1e-3


class _UnsolvedError(Exception):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem


def propagate(network: Network, passing: dict[str, float], cache: Cache) -> tuple[dict[str, Outcome], list[Problem]]:
    """The outcome of each block that units reach and that can be solved."""
    outcomes: dict[str, Outcome] = {}
    problems: list[Problem] = []
    for region in network.regions:
        inside = set(region)
        feeders = {link.source for id in region for link in network.incoming(id)} - inside
        if not passing.get(region[0]) or any(passing[id] > 0 and id not in outcomes for id in feeders):
            continue
        try:
            if len(region) == 1:
                outcomes[region[0]] = _solve(network, region[0], outcomes, {}, cache)
            else:
                problems += _solve_cycle(network, region, passing, outcomes, cache)
        except _UnsolvedError as failure:
            problems.append(failure.problem)
            for id in region:
                outcomes.pop(id, None)
    return {id: _review(network, id, outcomes) for id in outcomes}, problems


def _solve(
    network: Network, id: str, outcomes: dict[str, Outcome], returning: dict[Link, Stream], cache: Cache
) -> Outcome:
    node = network.nodes[id]
    try:
        inputs = [
            returning.get(link) or cache.call(thin, outcomes[link.source].output, link.share)
            for link in network.incoming(id)
            if link in returning or link.source in outcomes
        ]
        return cache.call(_solve_block, node.block, *inputs)
    except (ArithmeticError, ValueError, MemoryError) as error:
        message = (
            f"{node.name} could not be computed ({error}); check its times and those before it for extreme values."
        )
        raise _UnsolvedError(Problem(id, "error", message)) from error


def _solve_block(block: Block, *inputs: Stream) -> Outcome:
    return block.solve(inputs)


def _solve_cycle(
    network: Network, region: list[str], passing: dict[str, float], outcomes: dict[str, Outcome], cache: Cache
) -> list[Problem]:
    order = list(_flow_order(network, region, outcomes))
    rank = {id: number for number, id in enumerate(order)}
    back = [link for id in order for link in network.incoming(id) if rank.get(link.source, -1) >= rank[id]]
    returning = {link: cache.call(first_guess, passing[link.source] * link.share, network.step) for link in back}
    for _ in range(MAX_PASSES):
        for id in order:
            outcomes[id] = _solve(network, id, outcomes, returning, cache)
        returned = {link: cache.call(thin, outcomes[link.source].output, link.share) for link in back}
        if all(distance_between(returning[link], returned[link]) < _SETTLED for link in back):
            return []
        returning = returned
    message = (
        f"The streams in the cycle through {network.nodes[order[0]].name} had not settled after {MAX_PASSES} passes, "
        "so waiting times in and after it are less certain than usual."
    )
    return [Problem(order[0], "warning", message)]


def _flow_order(network: Network, region: list[str], outcomes: dict[str, Outcome]) -> Iterator[str]:
    """An order in which only the links that close a cycle point backwards."""
    entry = next(id for id in region if any(link.source in outcomes for link in network.incoming(id)))
    inside = set(region)
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_edges_from((id, link.target) for id in region for link in network.outgoing(id) if link.target in inside)
    return reversed(list(nx.dfs_postorder_nodes(graph, entry)))


def _review(network: Network, id: str, outcomes: dict[str, Outcome]) -> Outcome:
    block, links = network.nodes[id].block, network.outgoing(id)
    assert block is not None
    return block.review(outcomes[id], outcomes.get(links[0].target) if len(links) == 1 else None)
