"""Solves a network with teams, by turns for the flows and for the people."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from sojourn.engine.cache import Cache
from sojourn.engine.decomposition.node_solver import NodeResult
from sojourn.engine.decomposition.propagation import Propagation, flow_on
from sojourn.engine.decomposition.shared.answers import ResourceAnswer
from sojourn.engine.decomposition.shared.rounds import propagate_with_sharing, resource_result
from sojourn.engine.decomposition.shared.stand_ins import with_server
from sojourn.engine.decomposition.teams.conservation import Surroundings
from sojourn.engine.decomposition.teams.coverage import TeamGroup, Unstaffed, without_teams
from sojourn.engine.decomposition.teams.solver import StaffedElement, StationAnswer, TeamsAnswer, solve_teams
from sojourn.engine.decomposition.teams.station_solver import FlowOnlySolver
from sojourn.engine.distributions import counts
from sojourn.engine.network.graph import Network
from sojourn.engine.network.positions import flow_positions
from sojourn.engine.network.primitives import Server
from sojourn.engine.network.repairs import time_with_repairs
from sojourn.engine.network.shared import Team

_MOST_ROUNDS = 8
_SETTLED = 2e-3
"""The largest relative change of a station's flow, or of its time for a unit, in the last round."""
_NEGLIGIBLE_TIME_SHARE = 1e-9
_TIME_SHARES = frozenset({"starved", "without_person"})


def propagate_with_teams(
    network: Network, elements: Collection[str], cache: Cache, capacities: Mapping[str, float]
) -> Propagation:
    """The same as `propagate`, with results for teams and fleets too. Most models need one round."""
    if not any(id in elements for id in network.all_stages(Team)):
        return propagate_with_sharing(network, elements, cache, capacities)
    start = without_teams(network, elements)
    current = _with_flows_only(start)
    propagation = propagate_with_sharing(current, start.elements, cache, capacities)
    answers: list[TeamsAnswer] = []
    for _ in range(_MOST_ROUNDS):
        asked = [_staffed_elements(network, group, current, propagation) for group in start.groups]
        pairs = zip(start.groups, asked, strict=True)
        answers = [cache.call(solve_teams, group.teams, stations) for group, stations in pairs if stations]
        overloaded = [id for answer in answers for id, team in answer.teams.items() if team.use.load >= 1]
        unknown = _depending_on(network, overloaded)
        last, current = current, _with_answers(start.network, answers)
        before = propagation
        propagation = propagate_with_sharing(
            current, [id for id in start.elements if id not in unknown], cache, capacities
        )
        if overloaded or all(_has_settled(group, (last, before), (current, propagation)) for group in start.groups):
            break
    idle = [id for answer in answers for id, team in answer.teams.items() if not team.use.tasks]
    results = _completed(network, propagation.results, answers)
    return replace(propagation, results=results, idle={*propagation.idle, *idle})


def _with_flows_only(start: Unstaffed) -> Network:
    nodes = dict(start.network.nodes)
    for group in start.groups:
        for id, server in group.servers.items():
            plain = start.network.stage(id, Server)
            if plain and group.has_given_flows and server.staffing and server.staffing.teams:
                nodes[id] = replace(nodes[id], solver=FlowOnlySolver(plain))
    return replace(start.network, nodes=nodes)


def _with_answers(network: Network, answers: Sequence[TeamsAnswer]) -> Network:
    nodes = dict(network.nodes)
    for answer in answers:
        for id, station in answer.stations.items():
            nodes[id] = replace(with_server(nodes[id], station.server), solver=station.solver)
    return replace(network, nodes=nodes)


def _depending_on(network: Network, teams: Collection[str]) -> set[str]:
    """The whole parts that have these teams."""
    return {id for part in network.parts if not part.isdisjoint(teams) for id in part}


def _flow(propagation: Propagation, id: str) -> float:
    return propagation.results[id].output.rate if id in propagation.results else 0.0


def _has_settled(group: TeamGroup, old: tuple[Network, Propagation], new: tuple[Network, Propagation]) -> bool:
    """Where flows are not given, what a round assumes is how long a machine is starved or blocked."""
    for id in group.servers:
        flow = _flow(new[1], id)
        if not flow:
            continue
        if group.has_given_flows:
            change = _flow(old[1], id) / flow - 1
        else:
            change = (_pause(*old, id) - _pause(*new, id)) * flow / (group.servers[id].capacity or 1)
        if abs(change) > _SETTLED:
            return False
    return True


def _pause(network: Network, propagation: Propagation, id: str) -> float:
    server, flow = network.stage(id, Server), _flow(propagation, id)
    assert server is not None
    return max((server.capacity or 1) / flow - server.mean_time, 0.0) if flow else 0.0


def _staffed_elements(
    network: Network, group: TeamGroup, current: Network, propagation: Propagation
) -> tuple[StaffedElement, ...]:
    """Those of the group's stations that units reach."""
    positions = flow_positions(network) if any(team.rule != "fifo" for _, team in group.teams) else {}
    staffed = []
    for id, server in group.servers.items():
        flow = _flow(propagation, id)
        if flow and group.has_given_flows:
            successors = tuple(_next_stations(network, propagation.results, id, 1.0))
            (arrivals,) = propagation.inputs[id]
            companions = counts.moment(arrivals.batch, 2) / counts.moment(arrivals.batch) - 1
            around = Surroundings(arrivals.dispersion, companions, positions.get(id, 0), successors)
            staffed.append(StaffedElement(id, server, flow, around))
        elif flow:
            staffed.append(StaffedElement(id, server, flow, None, _pause(current, propagation, id)))
    return tuple(staffed)


def _next_stations(
    network: Network, results: Mapping[str, NodeResult], id: str, share: float
) -> Iterator[tuple[str, float]]:
    """The next elements that take time, each with its share of the units. No cycle is without one."""
    for link in network.outgoing(id) if id in results else ():
        onward = share * flow_on(link, results[id]) / results[id].output.rate
        if network.takes_time(link.target):
            yield link.target, onward
        elif onward:
            yield from _next_stations(network, results, link.target, onward)


def _completed(
    network: Network, results: Mapping[str, NodeResult], answers: Sequence[TeamsAnswer]
) -> dict[str, NodeResult]:
    completed = dict(results)
    for answer in answers:
        completed |= {id: _team_result(network, id, team) for id, team in answer.teams.items() if team.use.tasks}
        for id, station in answer.stations.items():
            if id in results:
                completed[id] = _with_time_shares(network, id, results[id], station)
    return completed


def _team_result(network: Network, id: str, answer: ResourceAnswer) -> NodeResult:
    """How many tasks it gets can be as approximate as its shares of time."""
    result = resource_result(network, id, answer)
    return result if answer.is_exact else replace(result, approximate=result.approximate | {"throughput"})


def _with_time_shares(network: Network, id: str, result: NodeResult, station: StationAnswer) -> NodeResult:
    """The plain server counts the waits for people as work. A supply makes a unit only when its person has come."""
    server = network.stage(id, Server)
    assert server is not None
    per_machine = result.output.rate / (server.capacity or 1)
    shares = {
        "utilization": per_machine * station.working,
        "down": per_machine * station.down,
        "without_person": per_machine * station.without_person,
    }
    blocked = result.figures.get("blocked")
    starved = 1 - sum(shares.values()) - (blocked if isinstance(blocked, float) else 0.0)
    shares |= {"working": shares["utilization"], "starved": starved if starved > _NEGLIGIBLE_TIME_SHARE else 0.0}
    if not server.staffing:
        del shares["without_person"]
    figures = {**result.figures, **shares}
    approximate = result.approximate | _TIME_SHARES | {"waiting_time", "queue_length"}
    if result.stay is None or (server.failures and server.failures.teams):
        approximate |= {"down", "load"}
    if result.stay is not None:
        figures["load"] = shares["utilization"] + shares["down"]
    if server.staffing and server.staffing.teams and result.inside is not None:
        stay = time_with_repairs(station.attended)
        result = replace(result, stay=stay, inside=result.output.rate * stay.mean, type_stays={})
    return replace(result, figures=figures, approximate=approximate, exact_stay=False)
