"""Which models with teams the decomposition covers, and the network that it starts from."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import networkx as nx

from sojourn.engine.decomposition.queues.server_solver import ServerSolver
from sojourn.engine.decomposition.shared.stand_ins import require_coverage, with_server
from sojourn.engine.decomposition.support import WITH_TEAMS
from sojourn.engine.decomposition.teams.lengthening import without_people
from sojourn.engine.messages import Message
from sojourn.engine.network.duties import Duty, duties_of
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Server, Supply
from sojourn.engine.network.shared import Team
from sojourn.engine.results import NotCoveredError

_IN_REGION = Message(
    "team_in_region", "{element} needs a person for each unit, and can block, be blocked or lack a card."
)
_WITH_OWN_RULE = Message("team_with_own_rule", "{element} needs people, and does not serve its own queue in order.")
_MIXED_FLOWS = Message(
    "team_with_mixed_flows",
    "{element} needs a person for each unit, and shares people with stations that slow down when those are scarce.",
)
_SKILLS_IN_REGION = Message(
    "skills_in_region", "{element} accepts several teams, among stations that slow down when people are scarce."
)
_RULE_WITHOUT_QUEUES = Message(
    "team_rule_without_queues",
    "{element} has a rule for the next station, and loads, repairs, changes over or serves a supply.",
)
_TASK_WITHOUT_TIME = Message("task_without_time", "{element} needs a person for a task that takes no time.")
_DIFFERENT_RULES = Message("teams_with_different_rules", "{element} accepts teams that have different rules.")


@dataclass(frozen=True)
class TeamGroup:
    """Teams that stations tie together, and those stations."""

    teams: tuple[tuple[str, Team], ...]
    servers: Mapping[str, Server]
    has_given_flows: bool
    """Whether the flows are the same however long people are waited for."""


@dataclass(frozen=True)
class Unstaffed:
    network: Network
    """As it would be if a person were always there."""
    elements: list[str]
    """Those to solve in it."""
    groups: list[TeamGroup]


def without_teams(network: Network, elements: Collection[str]) -> Unstaffed:
    """Raises `NotCoveredError` unless the decomposition can solve these elements."""
    teams = {id: team for id, team in network.all_stages(Team).items() if id in elements}
    servers = {id: server for id, server in network.all_stages(Server).items() if id in elements}
    staffed = {id: server for id, server in servers.items() if server.resources and not server.trip}
    WITH_TEAMS.require(network, [*teams, *staffed])
    nodes = dict(network.nodes)
    for id, server in staffed.items():
        if not isinstance(nodes[id].solver, ServerSolver):
            raise NotCoveredError(id, _WITH_OWN_RULE)
        plain = without_people(server)
        nodes[id] = replace(with_server(nodes[id], plain), solver=ServerSolver(plain, plain.capacity or 1))
    unstaffed = replace(network, nodes=nodes)
    flowing = [id for id in elements if id not in teams]
    regions = require_coverage(unstaffed, flowing)

    nets = {id: group.net for group in regions.groups if group.net for id in group.elements}
    backing_up = {id for group in regions.backing_up for id in group.elements}
    ties: nx.Graph[str] = nx.Graph((id, team) for id, server in staffed.items() for team in server.resources)
    groups = []
    for members in nx.connected_components(ties):
        group = TeamGroup(
            tuple((id, team) for id, team in teams.items() if id in members),
            {id: server for id, server in staffed.items() if id in members},
            has_given_flows=members.isdisjoint(nets),
        )
        _check_group(group, nets, backing_up)
        groups.append(group)
    return Unstaffed(unstaffed, flowing, groups)


def _check_group(group: TeamGroup, nets: Mapping[str, FlatNet], backing_up: Collection[str]) -> None:
    for id, server in group.servers.items():
        for duty in duties_of(server):
            _check_duty(group, id, duty)
            if duty.kind != "work":
                continue
            if id in backing_up or (id in nets and not _is_saturated_alone(nets[id])):
                raise NotCoveredError(id, _IN_REGION)
            if id not in nets and not group.has_given_flows:
                raise NotCoveredError(id, _MIXED_FLOWS)


def _check_duty(group: TeamGroup, id: str, duty: Duty) -> None:
    teams = dict(group.teams)
    ruled = [team for team in duty.teams if teams[team].rule != "fifo"]
    if ruled and (duty.kind != "work" or group.servers[id].loading_time or not group.has_given_flows):
        raise NotCoveredError(ruled[0], _RULE_WITHOUT_QUEUES)
    if not duty.time:
        raise NotCoveredError(id, _TASK_WITHOUT_TIME)
    if len({teams[team].rule for team in duty.teams}) > 1:
        raise NotCoveredError(id, _DIFFERENT_RULES)
    if len(duty.teams) > 1 and not group.has_given_flows:
        raise NotCoveredError(id, _SKILLS_IN_REGION)


def _is_saturated_alone(net: FlatNet) -> bool:
    """Whether a region is one station that never lacks a unit, and is never blocked."""
    has_supply = any(isinstance(place.kind, Supply) for place in net.places)
    return has_supply and len(net.servers) == 1 and not (net.pools or net.devices or net.fork_joins)
