"""Stations that nobody can staff, teams that cannot be assigned together, and deadlocks over people and vehicles."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import networkx as nx

from sojourn.engine.messages import Message
from sojourn.engine.network.duties import Duty, attending_teams, duties_of
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.graph import Network, reachable
from sojourn.engine.network.primitives import Cards, Server
from sojourn.engine.network.shared import Team
from sojourn.engine.results import Problem


def staff_faults(network: Network) -> Iterator[Problem]:
    teams = network.all_stages(Team)
    if not teams:
        return
    duties = {}
    for id, server in network.all_stages(Server).items():
        # A team with a fault of its own has its own message.
        if id not in network.unreached and not server.trip and teams.keys() >= set(server.resources):
            duties[id] = duties_of(server)
    for id, own in duties.items():
        faults = (_nobody_fault(network, teams, duty) or _assignment_fault(network, teams, duty) for duty in own)
        if fault := next(filter(None, faults), None):
            yield network.error(id, fault)
    yield from _deadlock_over_people(network, teams, duties)


def _nobody_fault(network: Network, teams: Mapping[str, Team], duty: Duty) -> Message | None:
    if any(teams[id].count for id in duty.teams):
        return None
    names = network.listed(duty.teams)
    if duty.kind == "repair":
        return Message("nobody_repairs", "Nobody can repair {element}: there are 0 people in {teams}.", teams=names)
    if duty.kind == "changeover":
        return Message(
            "nobody_sets_up", "Nobody can change over {element}: there are 0 people in {teams}.", teams=names
        )
    return Message("nobody_staffs", "Nobody can staff {element}: there are 0 people in {teams}.", teams=names)


def _assignment_fault(network: Network, teams: Mapping[str, Team], duty: Duty) -> Message | None:
    assigned = [id for id in duty.teams if teams[id].assignment]
    if assigned and duty.kind != "work":
        return Message(
            "assigned_team_called",
            "{element} calls {team} for changeovers or repairs, but that team stays where its weighted assignment "
            "puts it; give them to another team.",
            team=network.nodes[assigned[0]].name,
        )
    if len({teams[id].assignment for id in duty.teams}) > 1:
        return Message(
            "assignments_differ",
            "{element} accepts {teams}, which must then be assigned together; give all of them the weighted rule with "
            "the same interval and weights, or none.",
            teams=network.listed(duty.teams),
        )
    return None


def _deadlock_over_people(
    network: Network, teams: Mapping[str, Team], duties: Mapping[str, list[Duty]]
) -> Iterator[Problem]:
    """A person waits at the machine for a repair or a changeover by another team.

    Some day all the members of some teams do so at once, if they have enough machines to be held at. That is a deadlock
    if all whom they wait for are among them. Teams that cannot be held so are struck off until none is left to strike.
    """
    servers = network.all_stages(Server)
    stuck = {id for id, team in teams.items() if team.count}
    absent = teams.keys() - stuck
    while True:
        holding: dict[str, set[str]] = {id: set() for id in stuck}
        for id, own in duties.items():
            for duty in own:
                if set(duty.teams) <= stuck | absent:
                    for team in stuck.intersection(attending_teams(servers[id], duty)).difference(duty.teams):
                        holding[team].add(id)
        held = {id for id in stuck if sum(servers[station].capacity or 0 for station in holding[id]) >= teams[id].count}
        if held == stuck:
            break
        stuck = held
    if stuck and _can_hold_all(network, teams, holding):
        ordered = [id for id in teams if id in stuck]
        message = Message(
            "deadlock_over_people",
            "Deadlock among {teams}: at {stations}, all their people can be waiting for one another to repair or "
            "change over; let the team at each machine do that too, or add a team that does nothing else.",
            teams=network.listed(ordered),
            stations=network.listed(id for id in duties if any(id in stations for stations in holding.values())),
        )
        yield network.error(ordered[0], message)


def _can_hold_all(network: Network, teams: Mapping[str, Team], holding: Mapping[str, set[str]]) -> bool:
    """Whether there are machines and units enough to hold each person at a different machine: a maximum flow."""
    people = sum(teams[id].count for id in holding)
    stations = set().union(*holding.values())
    if any(cards.count < people and cards.span.members >= stations for cards in network.all_stages(Cards).values()):
        return False
    servers = network.all_stages(Server)
    graph: nx.DiGraph[str | int] = nx.DiGraph()
    start, end = 0, 1
    for team, machines in holding.items():
        graph.add_edge(start, team, capacity=teams[team].count)
        graph.add_edges_from((team, station) for station in machines)
    for station in stations:
        graph.add_edge(station, end, capacity=servers[station].capacity)
    return bool(nx.maximum_flow_value(graph, start, end) == people)


def possible_vehicle_deadlocks(network: Network, net: FlatNet) -> Iterator[Problem]:
    """Warns of a fleet whose vehicles can all be waiting to unload into room that only one of them could free.

    With ample room that may never happen in a lifetime, so it is no error until a solver runs into it.
    """
    waits_for: nx.DiGraph[int] = nx.DiGraph()
    waits_for.add_nodes_from(range(len(net.places)))
    waits_for.add_edges_from((one.origin, one.target) for one in net.transitions if net.needs_room(one))
    fleet_of = {place: server.trip.fleet for place, server in net.servers.items() if server.trip}
    needs: nx.DiGraph[str] = nx.DiGraph()
    for place, fleet in fleet_of.items():
        for later in sorted(reachable(waits_for, list(waits_for.succ[place])).intersection(fleet_of)):
            needs.add_edge(fleet, fleet_of[later], places=(place, later))
    for fleet, _ in net.fleets:
        onward = [other for other in needs.succ.get(fleet, ()) if nx.has_path(needs, other, fleet)]
        if onward:
            first, second = (
                network.nodes[net.places[place].element].name for place in needs[fleet][onward[0]]["places"]
            )
            message = Message(
                "vehicles_can_deadlock",
                "{element} can run into a deadlock: its vehicles may all wait at {first} for room that only {second} "
                "can free. The figures hold only until then; an unlimited buffer between the two prevents it.",
                first=first,
                second=second,
            )
            yield network.warning(fleet, message)
