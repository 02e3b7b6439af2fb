"""Passes streams through the blocks and regions, from the sources onwards and repeatedly around cycles."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import networkx as nx

from sojourn.engine.blocking.outcomes import outcomes_of
from sojourn.engine.blocking.region import Solved, solve_region
from sojourn.engine.blocking.regions import find_regions
from sojourn.engine.cache import Cache
from sojourn.engine.circuit.primitives import Inlet
from sojourn.engine.circuit.structure import Circuit
from sojourn.engine.network import Block, Link, Network, Outcome
from sojourn.engine.pull.kanban import solve_cell
from sojourn.engine.pull.stocks import own_outcome
from sojourn.engine.solution import Problem
from sojourn.engine.streams import Stream, distance_between, first_guess, thin
from sojourn.engine.traffic import cycle_flows

MAX_PASSES = 60
_SETTLED = 1e-3


class _UnsolvedError(Exception):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem


def propagate(
    network: Network, elements: Collection[str], cache: Cache, capacities: Mapping[str, float]
) -> tuple[dict[str, Outcome], list[Problem]]:
    """The outcome of each of the elements that can be computed. `capacities` are those of loops, where known."""
    outcomes: dict[str, Outcome] = {}
    problems: list[Problem] = []
    blocks: list[str] = []
    for group in find_regions(network, elements):
        members = group.elements
        feeders = {link.source for id in members for link in network.incoming(id)} - set(members)
        if any(id in elements and id not in outcomes for id in feeders):
            continue
        try:
            if group.circuit:
                outcomes |= _solve_region(network, members[0], group.circuit, outcomes, cache, capacities)
                continue
            if len(members) == 1:
                outcomes[members[0]] = _solve(network, members[0], outcomes, {}, cache)
            else:
                problems += _solve_cycle(network, members, outcomes, cache)
            blocks += members
        except _UnsolvedError as failure:
            problems.append(failure.problem)
            for id in members:
                outcomes.pop(id, None)
    return outcomes | {id: _review(network, id, outcomes) for id in blocks}, problems


@contextmanager
def _blaming(network: Network, id: str) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, ValueError, MemoryError) as error:
        advice = "check its times and those around it for extreme values, or use simulation"
        raise _UnsolvedError(
            Problem(id, "error", f"{network.nodes[id].name} could not be computed ({error}); {advice}.")
        ) from error


def _solve_region(
    network: Network,
    first: str,
    circuit: Circuit,
    outcomes: dict[str, Outcome],
    cache: Cache,
    capacities: Mapping[str, float],
) -> dict[str, Outcome]:
    links = [network.links[place.kind.link] for place in circuit.places if isinstance(place.kind, Inlet)]
    known = tuple((loop.element, capacities[loop.element]) for loop in circuit.loops if loop.element in capacities)
    with _blaming(network, first):
        inlets = tuple(
            (link.index, cache.call(_on_link, outcomes[link.source].output, link.share, bool(link.type_shares)))
            for link in links
        )
        return outcomes_of(network, circuit, cache.call(_solved_region, circuit, inlets, known, cache))


def _on_link(stream: Stream, share: float, is_by_type: bool) -> Stream:
    """Units of one type need not be a random choice from a stream."""
    own = thin(stream, share)
    return replace(own, renewal=False) if is_by_type and share < 1 and not stream.is_poisson else own


def _solved_region(
    circuit: Circuit, inlets: tuple[tuple[int, Stream], ...], capacities: tuple[tuple[str, float], ...], cache: Cache
) -> Solved:
    if circuit.loops:
        return solve_cell(circuit, dict(inlets), dict(capacities), cache.cancelled)
    return solve_region(circuit, dict(inlets), cache.cancelled)


def _solve(
    network: Network, id: str, outcomes: dict[str, Outcome], returning: dict[Link, Stream], cache: Cache
) -> Outcome:
    with _blaming(network, id):
        inputs = [
            returning.get(link)
            or cache.call(_on_link, outcomes[link.source].output, link.share, bool(link.type_shares))
            for link in network.incoming(id)
            if link in returning or link.source in outcomes
        ]
        if network.nodes[id].block is None:
            return own_outcome(network, id, inputs, outcomes, cache)
        return cache.call(_solve_block, network.nodes[id].block, *inputs)


def _solve_block(block: Block, *inputs: Stream) -> Outcome:
    return block.solve(inputs)


def _solve_cycle(network: Network, region: Sequence[str], outcomes: dict[str, Outcome], cache: Cache) -> list[Problem]:
    passing = cycle_flows(network, region, {id: outcome.output.rate for id, outcome in outcomes.items()})
    order = list(_flow_order(network, region, outcomes))
    rank = {id: number for number, id in enumerate(order)}
    back = [link for id in order for link in network.incoming(id) if rank.get(link.source, -1) >= rank[id]]
    returning = {link: cache.call(first_guess, passing[link.source] * link.share, network.step) for link in back}
    for _ in range(MAX_PASSES):
        for id in order:
            outcomes[id] = _solve(network, id, outcomes, returning, cache)
        returned = {
            link: cache.call(_on_link, outcomes[link.source].output, link.share, bool(link.type_shares))
            for link in back
        }
        if all(distance_between(returning[link], returned[link]) < _SETTLED for link in back):
            return []
        returning = returned
    message = (
        f"The streams in the cycle through {network.nodes[order[0]].name} had not settled after {MAX_PASSES} passes, "
        "so waiting times in and after it are less certain than usual."
    )
    return [Problem(order[0], "warning", message)]


def _flow_order(network: Network, region: Sequence[str], outcomes: dict[str, Outcome]) -> Iterator[str]:
    """An order in which only the links that close a cycle point backwards."""
    entry = next(id for id in region if any(link.source in outcomes for link in network.incoming(id)))
    inside = set(region)
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_edges_from((id, link.target) for id in region for link in network.outgoing(id) if link.target in inside)
    return reversed(list(nx.dfs_postorder_nodes(graph, entry)))


def _review(network: Network, id: str, outcomes: dict[str, Outcome]) -> Outcome:
    block, links = network.nodes[id].block, network.outgoing(id)
    if block is None:
        return outcomes[id]
    return block.review(outcomes[id], outcomes.get(links[0].target) if len(links) == 1 else None)
