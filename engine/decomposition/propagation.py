"""Passes streams through the nodes and regions, from the sources onwards and repeatedly around cycles."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import networkx as nx

from sojourn.engine.cache import Cache
from sojourn.engine.decomposition.backup.batches import confined_solvers
from sojourn.engine.decomposition.backup.node_results import OverloadedError, correct_region
from sojourn.engine.decomposition.backup.saturated import solve_at_capacity
from sojourn.engine.decomposition.blocking.node_results import split_into_node_results
from sojourn.engine.decomposition.blocking.solver import RegionSolution
from sojourn.engine.decomposition.covariance import FlowHistory, add_branch_covariance, extend_history, paced_history
from sojourn.engine.decomposition.echelons.nodes import EchelonSolver
from sojourn.engine.decomposition.feedback import Cycle, CycleEffects, cycle_effects, leaving_cycle, with_feedback
from sojourn.engine.decomposition.handling.overflow import with_overflow
from sojourn.engine.decomposition.handling.sorter_region import solve_sorter
from sojourn.engine.decomposition.handling.sorter_solver import SorterSolver
from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver, solver_of
from sojourn.engine.decomposition.pull.kanban import solve_card_system
from sojourn.engine.decomposition.pull.stocks import solve_stock_node
from sojourn.engine.decomposition.regions import ElementGroup, Regions, find_regions
from sojourn.engine.decomposition.rules.returns import ENDLESS_RETURNS, ReturningRates, doubts_about_retries
from sojourn.engine.decomposition.rules.true_shares import TrueMixes
from sojourn.engine.decomposition.streams import (
    Stream,
    distance_between,
    first_guess,
    inherit_contents,
    thin,
    without_bursts,
)
from sojourn.engine.decomposition.traffic import cycle_flows
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import Packer, PollingServer, Unpacker
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.graph import Link, Network, reachable
from sojourn.engine.network.primitives import Inlet
from sojourn.engine.results import Problem

MAX_PASSES = 60
"""Around one cycle."""
_CYCLE_TOLERANCE = 3e-3
"""A cycle has settled when no returning stream changes by as much in one pass."""
_NO_HISTORY = FlowHistory()
_PART_UNSOLVED = Message(
    "held_up_by_unsolved", "{element} could not be computed, because an element that can hold it up could not be."
)


@dataclass(frozen=True)
class Propagation:
    results: Mapping[str, NodeResult]
    """Of the elements that could be computed."""
    problems: Sequence[Problem]
    """Beyond those in the results."""
    idle: Collection[str]
    """The elements that turn out to get no units."""
    inputs: Mapping[str, Sequence[Stream]]
    """The streams that reach each element that was solved as a node."""


def propagate(
    network: Network, elements: Collection[str], cache: Cache, capacities: Mapping[str, float]
) -> Propagation:
    """Solves the elements in the order of the flow. `capacities` are those of loops of cards, where known."""
    overloaded: set[str] = set()
    mixes = TrueMixes(network)
    while True:
        regions = find_regions(mixes.network, elements, overloaded)
        propagator = _Propagator(regions.network, regions, cache, capacities)
        for group in regions.groups:
            propagator.solve_group(group)
        if mixes.update(propagator.results):
            continue
        idle = set(elements) - set(propagator.results) - propagator.failed
        try:
            results = propagator.with_back_up(propagator.reviewed_results(), regions.backing_up)
        except OverloadedError as error:
            overloaded.add(error.element)
        else:
            return Propagation(mixes.with_outputs(results), propagator.problems, idle, propagator.inputs)


def flow_on(link: Link, source: NodeResult) -> float:
    """Units per time, given the result of the link's source."""
    if not source.outputs:
        return source.output.rate * link.share
    if link.exit in source.outputs:
        return source.outputs[link.exit].rate
    return 0.0


class _UnsolvedError(Exception):
    """An element could not be computed, and so neither can those behind it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem


@contextmanager
def _blame_failures_on(network: Network, id: str) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, ValueError, MemoryError) as error:
        message = Message(
            "numerical_failure",
            "{element} could not be computed ({error}); check its times and those around it for extreme values, or "
            "use simulation.",
            error=str(error),
        )
        raise _UnsolvedError(network.error(id, message)) from error


class _Propagator:
    """The results so far. Each computation goes through the cache, so that an edit repeats only what it affects."""

    def __init__(self, network: Network, regions: Regions, cache: Cache, capacities: Mapping[str, float]) -> None:
        self._network = network
        self._cache = cache
        self._capacities = capacities
        self._region_nets = {id: group.net for group in regions.groups if group.net for id in group.elements}
        self._confined_solvers = confined_solvers(region.net for region in regions.backing_up if region.net)
        self._histories: dict[str, FlowHistory] = {}
        self._cycle_effects: dict[str, CycleEffects] = {}
        self._solved_as_nodes: list[str] = []
        self._solved_by_rules: dict[str, NodeResult] = {}
        self.results: dict[str, NodeResult] = {}
        self.inputs: dict[str, Sequence[Stream]] = {}
        self._echelons = EchelonSolver(network, self.results, cache)
        self.problems: list[Problem] = []
        self.failed: set[str] = set()

    def solve_group(self, group: ElementGroup) -> None:
        """All groups upstream must have had their turn."""
        members = group.elements
        if members[0] in self.results:
            # A region behind an overflow or a sorter was solved together with the element that feeds it.
            return
        entering = [link for id in members for link in self._network.incoming(id) if link.source not in members]
        if any(link.source in self.failed for link in entering):
            self.failed.update(members)
            return
        if entering and not any(self._has_units(link) for link in entering):
            return
        try:
            self._solve_members(group)
        except _UnsolvedError as failure:
            self.problems.append(failure.problem)
            self.failed.update(members)
            for id in members:
                self.results.pop(id, None)

    def reviewed_results(self) -> dict[str, NodeResult]:
        """The results, after each node has seen that of the node behind it."""
        results = self.results | {id: self._review(id) for id in self._solved_as_nodes}
        for history in self._histories.values():
            if history.stocking and history.stocking_covariance:
                join, feeder = results[history.stocking.join], history.stocking.feeder
                mean, variance = join.entry_shifts.get(feeder, (0.0, 0.0))
                shifts = {**join.entry_shifts, feeder: (mean, variance + 2 * history.stocking_covariance)}
                results[history.stocking.join] = replace(join, entry_shifts=shifts)
        return results

    def with_back_up(self, results: dict[str, NodeResult], regions: Sequence[ElementGroup]) -> dict[str, NodeResult]:
        """Corrects the results for unlimited room. Raises `OverloadedError` if a region cannot carry its flow."""
        for region in regions:
            assert region.net is not None
            try:
                if not self.failed.isdisjoint(region.elements):
                    raise _UnsolvedError(self._network.error(region.elements[0], _PART_UNSOLVED))
                with _blame_failures_on(self._network, region.elements[0]):
                    results |= correct_region(self._network, region.net, results, self._units_on, self._cache)
            except _UnsolvedError as failure:
                if not results.keys().isdisjoint(region.elements):
                    self.problems.append(failure.problem)
                unknown = reachable(self._network.graph, list(region.elements))
                results = {id: result for id, result in results.items() if id not in unknown}
        return results

    def _units_on(self, link: Link) -> Stream | None:
        return self._stream_on(link) if self._has_units(link) else None

    def _solve_members(self, group: ElementGroup) -> None:
        first = group.elements[0]
        if group.net:
            self._solve_region(first, group.net)
            return
        if len(group.elements) == 1:
            self.results[first] = self._solve_node(first, returning={})
        else:
            self._solve_cycle(group.elements)
        self._solved_as_nodes += [id for id in group.elements if id in self.results]

    def _has_units(self, link: Link) -> bool:
        return link.source in self.results and flow_on(link, self.results[link.source]) > 0

    def _stream_on(self, link: Link) -> Stream:
        source = self.results[link.source]
        stream = source.outputs.get(link.exit)
        if stream is None:
            stream = self._cache.call(_split_off, source.output, link.share, bool(link.type_shares))
        effects = self._cycle_effects.get(link.source)
        if effects and effects is not self._cycle_effects.get(link.target):
            stream = self._cache.call(leaving_cycle, stream, effects.exit_variances.get(link.source))
        if source.output.contents and not stream.contents:
            return self._cache.call(inherit_contents, stream, source.output)
        return stream

    def _pass_on_contents(self, result: NodeResult, inputs: Sequence[Stream]) -> NodeResult:
        if any(stream.contents for stream in inputs):
            return self._cache.call(_with_contents_of, result, *inputs)
        return result

    def _solve_region(self, first: str, net: FlatNet) -> None:
        """Failures are reported at the element `first`."""
        links = [self._network.links[place.kind.link] for place in net.places if isinstance(place.kind, Inlet)]
        if not all(self._has_units(link) for link in links):
            message = Message(
                "region_input_without_units",
                "{element} could not be computed, because one of its inputs gets no units. Use simulation.",
            )
            raise _UnsolvedError(self._network.error(first, message))
        with _blame_failures_on(self._network, first):
            inlets = {link.index: self._stream_on(link) for link in links}
        for stocking in self._solve_region_with(first, net, inlets).stockings:
            self._histories[stocking.join] = FlowHistory(self.results[stocking.join].output.rate, stocking=stocking)
        if not links and not net.loops and [server.capacity for server in net.servers.values()] == [1]:
            (pacer,) = (net.places[place].element for place in net.servers)
            self._histories[pacer] = self._cache.call(paced_history, self.results[pacer])

    def _solve_offered_region(self, net: FlatNet, link: Link, offered: Stream) -> RegionSolution:
        """For a region whose one input overflows when it is full."""
        return self._solve_region_with(link.target, net, {link.index: offered})

    def _solve_region_with(self, first: str, net: FlatNet, inlets: Mapping[int, Stream]) -> RegionSolution:
        """Records the results of the region's elements. `inlets` are by the index of their link."""
        loops = [loop.element for loop in net.loops]
        capacities = tuple((id, self._capacities[id]) for id in loops if id in self._capacities)
        with _blame_failures_on(self._network, first):
            solution = self._cache.call(_solve_net, net, tuple(inlets.items()), capacities, self._cache)
        for id, result in split_into_node_results(self._network, net, solution).items():
            self.results[id] = self._pass_on_contents(result, list(inlets.values()))
        return solution

    def _solve_node(self, id: str, returning: Mapping[Link, Stream]) -> NodeResult:
        """`returning` has the streams that are assumed on the links that close a cycle."""
        network = self._network
        with _blame_failures_on(network, id):
            links = [link for link in network.incoming(id) if link in returning or self._has_units(link)]
            inputs = [returning.get(link) or self._stream_on(link) for link in links]
            histories = [_NO_HISTORY if link in returning else self._history_of(link.source) for link in links]
            is_exit = network.nodes[id].is_exit
            branches = [history for history in histories if history.splits]
            if len(branches) > 1 and not is_exit:
                inputs = self._cache.call(add_branch_covariance, tuple(histories), tuple(inputs))
            if effects := self._cycle_effects.get(id):
                inputs = [self._cache.call(with_feedback, stream, effects.feedback.get(id)) for stream in inputs]

            self.inputs[id] = inputs
            solver = self._confined_solvers.get(id) or solver_of(network, id)
            if self._echelons.solves(id):
                return self._echelons.solve(id)
            if solver is None:
                return solve_stock_node(network, id, inputs, self.results, self._cache)
            entries = tuple(link.entry for link in links)
            if isinstance(solver, SorterSolver):
                result = self._solve_sorter(id, solver, dict(zip(entries, inputs, strict=True)))
            else:
                result = self._solved_by_rules.get(id) or self._cache.call(_run_solver, solver, entries, *inputs)
                result = self._apply_overflow(id, result)
                self._solved_by_rules |= result.solved_with
            if is_exit:
                return result
            result = self._echelons.with_routed_orders(id, result)
            self._record_history(id, result, histories, inputs)
        if network.stage(id, Packer) or network.stage(id, Unpacker):
            return result
        return self._pass_on_contents(result, inputs)

    def _solve_sorter(self, id: str, solver: SorterSolver, inputs: Mapping[int, Stream]) -> NodeResult:
        """Also records the results of the chutes that can be full."""
        result, chutes = solve_sorter(self._network, id, solver, inputs, self._region_nets, self._cache)
        self.results |= {other: self._pass_on_contents(one, list(inputs.values())) for other, one in chutes.items()}
        return result

    def _apply_overflow(self, id: str, result: NodeResult) -> NodeResult:
        server = self._network.stage(id, PollingServer)
        if server is None or not server.overflow:
            return result
        outputs = {link.exit: link for link in self._network.outgoing(id)}
        return with_overflow(id, server, result, outputs, self._region_nets, self._solve_offered_region)

    def _history_of(self, id: str) -> FlowHistory:
        return self._histories.get(id, _NO_HISTORY)

    def _record_history(
        self, id: str, result: NodeResult, histories: Sequence[FlowHistory], inputs: Sequence[Stream]
    ) -> None:
        inflows = tuple(
            (history, stream.rate) for history, stream in zip(histories, inputs, strict=True) if history.rate
        )
        if self._network.stage(id, Packer) or self._network.stage(id, Unpacker):
            # Histories count units, and those that leave are others.
            inflows = ()
        is_split = len(self._network.outgoing(id)) > 1 and (not result.inner_paths or bool(result.routing_noise))
        self._histories[id] = self._cache.call(extend_history, id, result, is_split, inflows)

    def _solve_cycle(self, cycle: Sequence[str]) -> None:
        """A fixed-point iteration on the streams that return. Their rates are known from the traffic equations."""
        network = self._network
        incoming = [link for id in cycle for link in network.incoming(id)]
        entering = {link: flow_on(link, self.results[link.source]) for link in incoming if link.source in self.results}
        flows = cycle_flows(network, cycle, entering)
        visited = {link.target for link in incoming if flows[link] or entering.get(link)}
        order = [id for id in _flow_order(network, cycle, self.results) if id in visited]
        closing = [link for link in _backward_links(network, order) if flows[link]]

        returning = {link: self._cache.call(first_guess, flows[link], network.step) for link in closing}
        rates = ReturningRates(network, order, sum(entering.values()))
        for number in range(MAX_PASSES):
            for id in order:
                self.results[id] = self._solve_node(id, returning)
            returned = {link: self._returning_stream(link) for link in closing if self._has_units(link)}
            if number > 0 and _has_settled(returning, returned) and rates.have_settled(returning, returned):
                self.problems += doubts_about_retries(network, order, self.results)
                return
            if rates.grow_without_end(returning, returned):
                raise _UnsolvedError(network.error(rates.ruling[0], ENDLESS_RETURNS))
            returning = rates.extrapolate(returning, returned)
            self._update_cycle_effects(order)
        message = Message(
            "uncertain_unsettled_cycle",
            "The streams in the cycle through {element} had not settled after {passes} passes, so waiting times in "
            "and after it are less certain than usual.",
            passes=MAX_PASSES,
        )
        self.problems.append(network.warning(order[0], message))

    def _update_cycle_effects(self, order: Sequence[str]) -> None:
        ranks = {id: rank for rank, id in enumerate(order)}
        links = [link for id in order for link in self._network.incoming(id) if self._has_units(link)]
        flows = [
            (ranks[link.source], ranks[link.target], flow_on(link, self.results[link.source]))
            for link in links
            if link.source in ranks
        ]
        entering = [(ranks[link.target], self._stream_on(link)) for link in links if link.source not in ranks]
        cycle = Cycle(tuple(order), tuple(flows), tuple(entering))
        effects = self._cache.call(cycle_effects, cycle, tuple(self.results[id] for id in order))
        self._cycle_effects |= dict.fromkeys(order, effects)

    def _returning_stream(self, link: Link) -> Stream:
        """Bursts would be counted again in every pass."""
        return self._cache.call(without_bursts, self._stream_on(link))

    def _review(self, id: str) -> NodeResult:
        solver = solver_of(self._network, id)
        if solver is None:
            return self.results[id]
        links = self._network.outgoing(id)
        ahead = self.results.get(links[0].target) if len(links) == 1 else None
        entry = links[0].entry if links else 0
        result = solver.review(self.results[id], ahead, entry)
        covariance = self._history_of(id).covariance
        if effects := self._cycle_effects.get(id):
            covariance += effects.covariances.get(id, 0.0)
        return replace(result, covariance=result.covariance + covariance) if covariance else result


def _flow_order(network: Network, cycle: Sequence[str], solved: Collection[str]) -> list[str]:
    """An order in which only the links that close a cycle point backwards. It begins behind a solved element."""
    start = next(id for id in cycle if any(link.source in solved for link in network.incoming(id)))
    members = set(cycle)
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_edges_from((id, link.target) for id in cycle for link in network.outgoing(id) if link.target in members)
    return list(nx.dfs_postorder_nodes(graph, start))[::-1]


def _backward_links(network: Network, order: Sequence[str]) -> Iterator[Link]:
    ranks = {id: rank for rank, id in enumerate(order)}
    for id in order:
        for link in network.incoming(id):
            if link.source in ranks and ranks[link.source] >= ranks[id]:
                yield link


def _has_settled(assumed: Mapping[Link, Stream], returned: Mapping[Link, Stream]) -> bool:
    if returned.keys() != assumed.keys():
        return False
    return all(distance_between(assumed[link], returned[link]) < _CYCLE_TOLERANCE for link in returned)


# The cache knows a result by its function and arguments, so these are plain functions of hashable values.


def _split_off(stream: Stream, share: float, is_by_type: bool) -> Stream:
    """The stream on a link that gets this share. Units of one type need not be a random choice from a stream."""
    thinned = thin(stream, share)
    if is_by_type and share < 1 and not stream.is_poisson:
        return replace(thinned, renewal=False)
    return thinned


def _with_contents_of(result: NodeResult, *inputs: Stream) -> NodeResult:
    return replace(result, output=inherit_contents(result.output, *inputs))


def _solve_net(
    net: FlatNet, inlets: tuple[tuple[int, Stream], ...], capacities: tuple[tuple[str, float], ...], cache: Cache
) -> RegionSolution:
    if net.loops:
        return solve_card_system(net, dict(inlets), dict(capacities), cache.cancelled)
    return solve_at_capacity(net, dict(inlets), cache.cancelled)


def _run_solver(solver: NodeSolver, entries: tuple[int, ...], *inputs: Stream) -> NodeResult:
    return solver.solve_at(dict(zip(entries, inputs, strict=True)))
