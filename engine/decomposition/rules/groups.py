"""Finds the elements that a rule ties together, and declines the rules in settings that no method covers."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import networkx as nx

from sojourn.engine.decomposition.node_solver import NodeSolver, solver_of
from sojourn.engine.decomposition.queues.server_solver import ServerSolver
from sojourn.engine.decomposition.rules.fastest_first import MOST_STATES
from sojourn.engine.decomposition.rules.order_solver import OrderSolver
from sojourn.engine.decomposition.rules.pool import by_speed
from sojourn.engine.decomposition.rules.pool_solver import FirstFreeSolver, GivingUpSolver, Stations
from sojourn.engine.decomposition.rules.shortest_queue import MOST_DOMINANCE
from sojourn.engine.decomposition.rules.shortest_queue_solver import ShortestQueueSolver, StationWay
from sojourn.engine.messages import Message
from sojourn.engine.network.decisions import elements_on_way, ruling_elements
from sojourn.engine.network.devices import PollingServer, Sorter
from sojourn.engine.network.graph import Network
from sojourn.engine.network.order_types import made_at
from sojourn.engine.network.primitives import Arrivals, Junction, Server, Stock, Store
from sojourn.engine.network.type_doubt import type_dependent_elements
from sojourn.engine.results import NotCoveredError

_MOST_ON_WAY = 400
"""Units at work or travelling, for the chains of the shortest queue."""

_ON_TIME_STEP = Message(
    "rule_on_time_step", "{element} has an order of work, a routing rule, patience or balking, and a time step."
)
_ORDER_WITH_OTHERS = Message(
    "order_of_work_with_others", "{element} does not work in order of arrival, and has changeovers or shares people."
)
_BLOCKS = Message("giving_up_with_blocking", "{element} has units that give up, and blocks when it is full.")
_NO_PATIENCE = Message("patience_of_zero", "{element} has units whose patience is 0.")
_BEFORE_STOCK = Message("rule_before_stock", "{element} lets the state of its queues decide what reaches an inventory.")
_BEFORE_TEAM = Message(
    "rule_before_team", "{element} lets the state of its queues decide on the order types at a station with a team."
)
_TOO_MANY_SPEEDS = Message("too_many_unlike_machines", "{element} feeds too many machines of different speeds.")
_DOMINANT_WAY = Message("shortest_queue_dominant_way", "{element} has one way that is far faster than all its others.")
_LONG_WAY = Message("shortest_queue_long_way", "{element} has a way that holds very many units at work or travelling.")


@dataclass(frozen=True)
class RuleGroup:
    """An element with a rule, and those behind it whose queues the rule looks at."""

    head: str
    members: tuple[str, ...]


def with_rule_solvers(network: Network, elements: Collection[str]) -> tuple[Network, list[RuleGroup]]:
    """The network in which each rule's first element has the solver for its group. Raises `NotCoveredError`."""
    ruling = [id for id in ruling_elements(network) if id in elements]
    if not ruling:
        return network, []
    if network.step:
        raise NotCoveredError(ruling[0], _ON_TIME_STEP)
    nodes, groups = dict(network.nodes), []
    for id in ruling:
        solver, members = _solver_for(network, id)
        head = members.pop(0)
        if members:
            _require_no_reader_of_shares(network, id)
        node = nodes[head]
        assert node.expansion is not None
        # A buffer that loses units holds nothing up, and its limit is now part of its solver.
        nodes[head] = replace(node, solver=solver, expansion=replace(node.expansion, couples=False))
        groups.append(RuleGroup(head, tuple(members)))
    return replace(network, nodes=nodes), groups


def require_outside(network: Network, groups: Iterable[RuleGroup], in_regions: Collection[str]) -> None:
    for group in groups:
        for id in group.members:
            if id in in_regions:
                message = Message(
                    "rule_in_region",
                    "{element} depends on the queue of {other}, which can block, be blocked or lack a card.",
                    other=network.nodes[id].name,
                )
                raise NotCoveredError(group.head, message)


def _require_no_reader_of_shares(network: Network, id: str) -> None:
    """Inventories, and stations with people and times by order type, take their flows from the links."""
    dependent = type_dependent_elements(network)
    for other in nx.descendants(network.graph, id):
        if network.stage(other, Stock):
            raise NotCoveredError(id, _BEFORE_STOCK)
        if other in dependent and network.nodes[other].ties:
            raise NotCoveredError(id, _BEFORE_TEAM)


def _solver_for(network: Network, id: str) -> tuple[NodeSolver, list[str]]:
    """With the elements of its group, that which gets the solver first."""
    if isinstance(solver := network.nodes[id].solver, OrderSolver):
        return _order_solver(network, id, solver), [id]
    junction = network.stage(id, Junction)
    if junction and junction.routing == "shortest_queue":
        return _shortest_queue_solver(network, id)
    if junction and junction.routing:
        buffer = next((link.source for link in network.incoming(id) if link.source in network.nodes[id].queues), None)
        if buffer is None or not _turns_units_away(network, buffer):
            stations = _stations_behind_split(network, id)
            return FirstFreeSolver(stations), [id, *stations.ids]
        id = buffer
    return _giving_up_solver(network, id)


def _order_solver(network: Network, id: str, solver: OrderSolver) -> OrderSolver:
    if solver.server.changeovers or network.nodes[id].ties:
        raise NotCoveredError(id, _ORDER_WITH_OTHERS)
    assert solver.server.discipline is not None
    rank = solver.server.discipline.rank
    upstream = sorted(nx.ancestors(network.graph, id))
    sources = {other: mix for other in upstream if (mix := made_at(network, other)[1])}
    rank_mixes = {frozenset((rank(type), share) for type, share in mix) for mix in sources.values()}
    arrivals = [found for other in sources if (found := network.stage(other, Arrivals))]
    if len(rank_mixes) < 2 or len({rank(type) for type, _ in solver.mix}) < 2:
        return solver
    if len(arrivals) == len(sources) and all(source.is_poisson for source in arrivals):
        return solver
    if len(arrivals) == len(sources) and all(_only_passes_on(network, other) for other in upstream):
        return replace(solver, sources=tuple(arrivals), has_unlike_streams=True)
    return replace(solver, has_unlike_streams=True)


def _only_passes_on(network: Network, id: str) -> bool:
    """Whether all units that start at or reach an element go one way, at once."""
    holds_nothing = all(isinstance(stage, Arrivals | Junction | Store) for stage in network.nodes[id].stages)
    return holds_nothing and len(network.outgoing(id)) == 1 and not _turns_units_away(network, id)


def _turns_units_away(network: Network, id: str) -> bool:
    store = network.stage(id, Store)
    return store is not None and (store.lets_units_give_up or network.loses_units(id))


def _giving_up_solver(network: Network, id: str) -> tuple[NodeSolver, list[str]]:
    store, own = network.stage(id, Store), solver_of(network, id)
    assert store is not None
    assert own is not None
    feeders = [link.source for link in network.incoming(id)]
    if store.capacity is not None and (not network.loses_units(id) or any(_overflows(network, one) for one in feeders)):
        raise NotCoveredError(id, _BLOCKS)
    if store.patience and store.patience.distribution.cdf(0.0) > 0 and store.patience.distribution.atoms.size:
        raise NotCoveredError(id, _NO_PATIENCE)
    main = next(link for link in network.outgoing(id) if link.exit != store.side_exit)
    junction = network.stage(main.target, Junction)
    if junction and junction.routing == "first_free":
        stations = _stations_behind_split(network, main.target)
        return GivingUpSolver(store, stations, own, main.exit), [id, main.target, *stations.ids]
    stations = Stations((main.target,), (_plain_station(network, id, main.target),))
    return GivingUpSolver(store, stations, own, main.exit), [id, main.target]


def _overflows(network: Network, id: str) -> bool:
    server = network.stage(id, PollingServer)
    return bool(server and server.overflow) or network.stage(id, Sorter) is not None


def _plain_station(network: Network, head: str, id: str) -> ServerSolver:
    solver = network.nodes[id].solver
    if isinstance(solver, ServerSolver) and not network.nodes[id].ties:
        server = solver.server
        if server.mean_time and not (server.shared or server.changeovers):
            return solver
    message = Message(
        "rule_needs_plain_station",
        "{element} depends on the queue of {other}, which is not a station that works by itself, in order of arrival "
        "and without changeovers.",
        other=network.nodes[id].name,
    )
    raise NotCoveredError(head, message)


def _stations_behind_split(network: Network, id: str) -> Stations:
    links = network.outgoing(id)
    solvers = tuple(_plain_station(network, id, link.target) for link in links)
    alike = by_speed([solver.server.mean_time for solver in solvers])
    if len(alike) > 1 and math.prod(sum(solvers[n].servers for n in group) + 1 for group in alike) > MOST_STATES:
        raise NotCoveredError(id, _TOO_MANY_SPEEDS)
    return Stations(tuple(link.target for link in links), solvers, id, tuple(link.exit for link in links))


def _shortest_queue_solver(network: Network, id: str) -> tuple[NodeSolver, list[str]]:
    ways, members = [], [id]
    for link in network.outgoing(id):
        *lanes, last = elements_on_way(network, link)
        station = _plain_station(network, id, last)
        for lane in lanes:
            _require_plain_lane(network, id, lane, station)
        stages = [stage for lane in lanes for stage in network.nodes[lane].stages]
        ways.append(
            StationWay(link.exit, last, station, sum(one.mean_time for one in stages if isinstance(one, Server)))
        )
        members += [*lanes, last]
    if any(way.exponential.saturation > _MOST_ON_WAY for way in ways):
        raise NotCoveredError(id, _LONG_WAY)
    *others, fastest = sorted(way.station.capacity for way in ways)
    if len(others) > 1 and fastest > MOST_DOMINANCE * sum(others):
        raise NotCoveredError(id, _DOMINANT_WAY)
    own = solver_of(network, id)
    assert own is not None
    return (ShortestQueueSolver(tuple(ways)), members) if len(ways) > 1 else (own, [id])


def _require_plain_lane(network: Network, head: str, id: str, station: ServerSolver) -> None:
    node = network.nodes[id]
    is_plain = all(isinstance(stage, Server | Store | Junction) for stage in node.stages) and not node.ties
    keeps_up = node.solver is not None and node.solver.capacity >= station.capacity
    is_unlimited = not network.couples(id) and not _turns_units_away(network, id)
    if not (is_plain and keeps_up and is_unlimited and len(network.incoming(id)) == 1):
        message = Message(
            "shortest_queue_way_not_plain",
            "{element} counts the units in {other}, which has a limit, loses units, gets others too or is slower than "
            "its station.",
            other=node.name,
        )
        raise NotCoveredError(head, message)
