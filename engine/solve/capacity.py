"""The capacity of a whole layout: the most that it can carry if all sources and demands grow alike.

That is today's demand times the least headroom of any element, which is the factor by which its flow can grow before a
queue grows without end. Units that are turned away at the entrance count as demand. Where room is unlimited, headrooms
follow from the elements' times. Where elements block one another they come from the method that solved the region, and
in loops of cards from the loops' own capacity. If any is not known, neither is the layout's capacity.

A layout that only unlimited supplies feed runs at its capacity.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import networkx as nx

from sojourn.engine.network.devices import Device, Packer, Sorter, Unpacker
from sojourn.engine.network.features import (
    CHANGEOVERS,
    DEVICES,
    FLEETS,
    ORDER_OF_WORK,
    ORDERING_STOCKS,
    PLAIN_FLOW,
    Support,
    names,
)
from sojourn.engine.network.graph import Network, reachable
from sojourn.engine.network.order_types import made_at
from sojourn.engine.network.primitives import Arrivals, Cards, Exit, ForkJoin, Junction, OnOrder, Stock, Store, Supply
from sojourn.engine.network.shared import Fleet
from sojourn.engine.results import CAPACITY, CAPACITY_USED, SYSTEM, CapacityLimit, Solution
from sojourn.engine.solve.demanded_flows import demanded_flows
from sojourn.engine.solve.element_headroom import Headroom, element_headroom
from sojourn.engine.solve.ruled_capacity import saturate_rules

_PROPORTIONAL = Support(
    (PLAIN_FLOW | DEVICES | CHANGEOVERS | ORDERING_STOCKS) - names("polling_server.overflow")
    | names("arrivals.batch cards fork_join fork_join.fork routing_by_type server.shared server.type_times time_step")
    | names("sorter")
    | FLEETS
    | ORDER_OF_WORK
    | names("junction.routing")
)
"""With any other feature, the ways that units take or the speed of work may change with the load."""
_SAME = 0.99
"""Headrooms whose ratio is above this count as equal."""
_CLOSE = 1.1
"""An approximate headroom within this factor of the least could be the least itself."""
_SAME_MIX = 0.97
"""Saturated loops carry today's mix if the ratio of their headrooms is above this."""


class _UnknownError(Exception):
    """No method knows the capacity."""


def with_capacity(network: Network, solution: Solution) -> Solution:
    """Adds the capacity, the share of it that is used, and what limits it."""
    try:
        return _Capacity(network, solution).add_to_solution()
    except _UnknownError:
        return replace(solution, figures={**solution.figures, CAPACITY: None, CAPACITY_USED: None})


def with_capacity_of(approximate: Solution, simulated: Solution) -> Solution:
    """A simulation does not find the capacity where elements block, so it takes that of the approximation.

    It does not if the two disagree on whether the layout is overloaded.
    """
    used = approximate.number(*CAPACITY_USED)
    if used is None or simulated.limit or _has_error(simulated) != _has_error(approximate):
        return simulated
    figures = {path: approximate.figures[path] for path in (CAPACITY, CAPACITY_USED)}
    return replace(
        simulated,
        figures={**simulated.figures, **figures},
        approximate=simulated.approximate.union(figures),
        limit=approximate.limit,
    )


def _with_throughput_as_capacity(solution: Solution, limit: CapacityLimit) -> Solution:
    throughput = (SYSTEM, "throughput")
    figures = {**solution.figures, CAPACITY: solution.figures[throughput], CAPACITY_USED: None}
    approximate, margins = set(solution.approximate), dict(solution.margins)
    if throughput in approximate:
        approximate.add(CAPACITY)
    if throughput in margins:
        margins[CAPACITY] = margins[throughput]
    return replace(solution, figures=figures, approximate=frozenset(approximate), margins=margins, limit=limit)


def _has_error(solution: Solution) -> bool:
    return any(problem.severity == "error" for problem in solution.problems)


class _Capacity:
    """Raises `_UnknownError` wherever a part of the answer is missing."""

    def __init__(self, network: Network, solution: Solution) -> None:
        rules = saturate_rules(network)
        if rules is None:
            raise _UnknownError
        self._rules, network = rules, rules.network
        self._network, self._solution = network, solution
        self._elements = [id for id in network.nodes if id not in network.unreached]
        self._loops = network.all_stages(Cards)
        self._in_loops = {id for cards in self._loops.values() for id in cards.span.members}
        self._is_saturated = not network.all_stages(Arrivals) and not network.all_stages(Stock)
        self._require_proportional_flows()
        self._are_flows_measured = bool(network.all_stages(Supply) or network.all_stages(ForkJoin))
        self._flows = self._measured_flows() if self._are_flows_measured else demanded_flows(network, solution)

    def _require_proportional_flows(self) -> None:
        network = self._network
        if self._solution.number(SYSTEM, "throughput") is None or network.type_doubt:
            raise _UnknownError
        if any(node.expansion and node.expansion.standalone for node in network.nodes.values()):
            raise _UnknownError
        if any(_PROPORTIONAL.missing(network, id) for id in self._elements):
            raise _UnknownError
        stocks = network.all_stages(Stock)
        if any(stock.loses for stock in stocks.values()):
            raise _UnknownError
        if not all(_only_turns_away(network, id) for id in self._elements if network.loses_units(id)):
            raise _UnknownError
        if self._is_saturated:
            return
        # A supply must follow a demand, and a stock be filled only as that asks.
        before_stocks = nx.subgraph_view(network.graph, filter_edge=lambda source, _: source not in stocks)
        supplied = reachable(before_stocks, [*network.all_stages(Supply)])
        pushed = reachable(before_stocks, [*network.all_stages(Arrivals)])
        if any(network.stage(id, Exit) for id in supplied) or not pushed.isdisjoint(stocks):
            raise _UnknownError

    def _measured_flows(self) -> dict[int, float]:
        if _has_error(self._solution) or any(map(self._network.loses_units, self._elements)):
            raise _UnknownError
        return {link.index: self._solution.flows.get(link.index, 0.0) for link in self._network.links}

    def add_to_solution(self) -> Solution:
        network, solution = self._network, self._solution
        own = {id: element_headroom(network, solution, id, self._flows) for id in self._elements}
        own |= {id: self._headroom_of_fleet(id) for id in network.all_stages(Fleet) if id in own}
        by_work = {id: headroom.factor for id, headroom in own.items()}
        coupled = self._coupled_headrooms()
        headrooms = by_work | {id: min(headroom, by_work[id]) for id, headroom in coupled.items()}
        least = 1.0 if self._is_saturated else min(headrooms.values(), default=math.inf)
        if not 0 < least < math.inf or any(headrooms[id] < max(least, 1.0) / _SAME for id in self._behind_timeouts()):
            raise _UnknownError

        demand = self._demand()
        limit = self._limit([id for id in headrooms if headrooms[id] <= least], least, by_work, demand)
        if self._is_saturated:
            return _with_throughput_as_capacity(solution, limit)
        figures = {CAPACITY: least * demand, CAPACITY_USED: 1 / least}
        contenders = [id for id in headrooms if headrooms[id] < _CLOSE * least]
        if not self._rules.unknown.isdisjoint(contenders):
            raise _UnknownError
        is_exact = solution.units is None and all(own[id].is_exact and id not in coupled for id in contenders)
        is_exact &= self._rules.behind.isdisjoint(contenders)
        approximate = solution.approximate if is_exact else solution.approximate.union(figures)
        return replace(solution, figures={**solution.figures, **figures}, approximate=approximate, limit=limit)

    def _headroom_of_fleet(self, id: str) -> Headroom:
        """Only the decomposition finds it, for the flows that reach the transports. Those must be all that is asked."""
        network, solution = self._network, self._solution
        if id not in solution.headrooms:
            raise _UnknownError
        for user in network.users_of(id):
            found, asked = (_flow_through(network, user, flows) for flows in (solution.flows, self._flows))
            if found < _SAME * asked:
                raise _UnknownError
        return Headroom(solution.headrooms[id], is_exact=(id, "utilization") not in solution.approximate)

    def _limit(
        self, limiting: Collection[str], least: float, by_work: Mapping[str, float], demand: float
    ) -> CapacityLimit:
        """Of elements that reach their limit together, the one with the most work is named."""
        element = min(limiting, key=by_work.__getitem__)
        if by_work[element] == math.inf:
            raise _UnknownError
        if least >= _SAME * by_work[element]:
            return CapacityLimit(element, "work")
        by_work_alone = min(by_work.values()) * demand
        return CapacityLimit(element, "cards" if element in self._in_loops else "back-up", by_work_alone)

    def _coupled_headrooms(self) -> dict[str, float]:
        if self._is_saturated:
            return dict.fromkeys(self._elements, 1.0)
        return self._headrooms_with_back_up() | self._headrooms_with_cards()

    def _demand(self) -> float:
        """The system's throughput if nothing were lost or overloaded."""
        network = self._network
        if self._are_flows_measured:
            return self._solution.number(SYSTEM, "throughput") or 0.0
        return sum(made_at(network, id)[0] or 0.0 for id in self._elements if not network.stage(id, OnOrder))

    def _headrooms_with_back_up(self) -> dict[str, float]:
        network, known = self._network, self._solution.headrooms
        regions = _blocking_regions(network, [id for id in self._elements if id not in self._in_loops])
        for region in regions:
            # On a sorter, units that go round again take the more trays, the higher the load is.
            if region.isdisjoint(known) or any(network.stage(id, Sorter) for id in region.difference(known)):
                raise _UnknownError
        return {id: self._relative_to_demand(id, regions) for id in known if _flow_through(network, id, self._flows)}

    def _relative_to_demand(self, id: str, regions: Collection[set[str]]) -> float:
        """A method's headroom starts from the flow that it has found, which an overload upstream may have cut."""
        network, solution = self._network, self._solution
        headroom = solution.headrooms[id]
        if headroom >= 1:
            return headroom * _flow_through(network, id, solution.flows) / _flow_through(network, id, self._flows)
        upstream = nx.ancestors(network.graph, id).difference(*(region for region in regions if id in region))
        if any(problem.severity == "error" and problem.element in upstream for problem in solution.problems):
            raise _UnknownError
        return headroom

    def _headrooms_with_cards(self) -> dict[str, float]:
        """The loops' capacities are those of all loops saturated together, which need not keep today's mix."""
        network = self._network
        headrooms: dict[str, float] = {}
        for id, cards in self._loops.items():
            entering = [network.links[index] for index in cards.span.entering]
            capacity = self._solution.number(id, "capacity")
            flow = sum(self._flows[link.index] for link in entering)
            has_one_mix = len(entering) == 1 or not network.all_stages(Arrivals)
            holds_up = any(
                link.source not in self._in_loops and not _has_room(network, link.source) for link in entering
            )
            if capacity is None or not flow or holds_up or not has_one_mix:
                raise _UnknownError
            headrooms |= {
                member: min(capacity / flow, headrooms.get(member, math.inf)) for member in cards.span.members
            }
        if not headrooms:
            return {}
        least = min(headrooms.values())
        mixes_types = len(network.types) > 2 and len(network.all_stages(Arrivals)) > 1
        if mixes_types or least < _SAME_MIX * max(headrooms.values()):
            raise _UnknownError
        return dict.fromkeys(headrooms, least)

    def _behind_timeouts(self) -> set[str]:
        """Batches grow with the load if a timeout ends them, so their flow changes less than the load does."""
        network = self._network
        packers = network.all_stages(Packer)
        timed = [id for id, packer in packers.items() if packer.timeout is not None]
        restoring = [
            id for id in network.all_stages(Unpacker) if len(nx.ancestors(network.graph, id).intersection(packers)) == 1
        ]
        packed = nx.subgraph_view(network.graph, filter_edge=lambda source, _: source not in restoring)
        return reachable(packed, timed).intersection(self._elements)


def _flow_through(network: Network, id: str, flows: Mapping[int, float]) -> float:
    links = network.incoming(id) or network.outgoing(id)
    return sum(flows.get(link.index, 0.0) for link in links)


def _blocking_regions(network: Network, elements: Collection[str]) -> list[set[str]]:
    """Each element that can block, with all that it is connected to by such elements or by ones that hold nothing."""
    blocking = {
        id for id in elements if network.couples(id) and not network.loses_units(id) and _holds_or_joins(network, id)
    }
    passing = blocking | {
        id for id in elements if all(isinstance(stage, Junction) for stage in network.nodes[id].stages)
    }
    graph = nx.Graph([edge for edge in network.graph.edges if not passing.isdisjoint(edge)])
    return [region for region in nx.connected_components(graph) if not region.isdisjoint(blocking)]


def _only_turns_away(network: Network, id: str) -> bool:
    """Whether a losing element lets through as much of today's mix as what follows can take, if enough is offered.

    For that, all units must pass it before anything limits them. What a device takes at once, and how often it
    switches, would depend on the room before it.
    """
    before, behind = nx.ancestors(network.graph, id), nx.descendants(network.graph, id)
    on_the_way = {link.target for other in before for link in network.outgoing(other)}
    return (
        before.isdisjoint(behind)
        and on_the_way <= before | {id}
        and before.issuperset(network.all_stages(Arrivals))
        and not any(network.takes_time(other) or network.loses_units(other) for other in before)
        and not any(network.stage(link.target, Device) for link in network.outgoing(id))
    )


def _has_room(network: Network, id: str) -> bool:
    """Whether any number of units can wait at an element's end without holding it up."""
    last = network.nodes[id].stages[-1]
    return isinstance(last, Arrivals | Supply | OnOrder) or last == Store(None)


def _holds_or_joins(network: Network, id: str) -> bool:
    return not network.stage(id, Cards) and not network.stage(id, Supply)
