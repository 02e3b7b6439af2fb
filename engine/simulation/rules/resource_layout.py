"""Lays teams and fleets out in their records."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np

from sojourn.engine.distributions.core import Array
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.primitives import Server, Staffing
from sojourn.engine.network.shared import Fleet, Team
from sojourn.engine.simulation.numbering import Numbering
from sojourn.engine.simulation.records import blank_records
from sojourn.engine.simulation.rules import records

_RULES = {
    "fifo": records.OLDEST_REQUEST,
    "longest_queue": records.LONGEST_QUEUE,
    "downstream_first": records.DOWNSTREAM_FIRST,
    "upstream_first": records.UPSTREAM_FIRST,
    "weighted": records.WEIGHTED,
    "nearest": records.NEAREST,
}


def teams_by_role(server: Server) -> tuple[tuple[str, ...], ...]:
    staffing = server.staffing or Staffing()
    return staffing.teams, staffing.setters, server.failures.teams if server.failures else ()


def lay_resources(net: FlatNet, servers: Sequence[Server], stations: Any, numbering: Numbering) -> tuple[Any, Any]:
    """The `RESOURCE` and `MEMBER` records. `stations` are those of the `servers`, and get to know whom they need."""
    resources: dict[str, Team | Fleet] = dict([*net.teams, *net.fleets])
    numbers = {id: number for number, id in enumerate(resources)}
    for server, station in zip(servers, stations, strict=True):
        for role, teams in enumerate(teams_by_role(server)):
            station["first_team"][role] = numbering.add_integers(numbers[team] for team in teams)
            station["team_count"][role] = len(teams)

    sizes = np.array([resource.size for resource in resources.values()], dtype=np.int64)
    rows = blank_records(len(resources), records.RESOURCE, "walking_time", "listed")
    rows["first_member"] = sizes.cumsum() - sizes
    rows["member_count"] = rows["free"] = sizes
    members = blank_records(sizes.sum(), records.MEMBER, "station", "machine")
    members["resource"] = np.repeat(np.arange(len(resources)), sizes)
    for number, (id, resource) in enumerate(resources.items()):
        users = [index for index, server in enumerate(servers) if id in server.resources]
        if isinstance(resource, Team):
            _lay_team(resource, users, rows[number], numbering)
            continue
        for index in users:
            trip = servers[index].trip
            assert trip is not None
            stations["fleet"][index] = number
            stations["pickup"][index] = resource.numbers[trip.pickup]
            stations["dropoff"][index] = resource.numbers[trip.dropoff]
        _lay_fleet(resource, rows[number], numbering)
        # The vehicles start at the drop-offs, in turn.
        members["location"][members["resource"] == number] = np.resize(stations["dropoff"][users], resource.size)
    return rows, members


def _lay_team(team: Team, stations: Sequence[int], row: Any, numbering: Numbering) -> None:
    row["rule"] = _RULES[team.rule]
    row["first_station"] = numbering.add_integers(stations)
    row["station_count"] = len(stations)
    if team.walking:
        row["walking_time"] = numbering.time(team.walking)


def _lay_fleet(fleet: Fleet, row: Any, numbering: Numbering) -> None:
    row["rule"] = _RULES[fleet.dispatch]
    row["charging"] = fleet.charging
    row["location_count"] = len(fleet.locations)
    row["first_drive"] = numbering.add_floats(_drive_times(fleet).ravel().tolist())


def _drive_times(fleet: Fleet) -> Array:
    """A vehicle that finds no unit sets out from a pickup. Where no time is known, it goes by the nearest drop-off."""
    count = len(fleet.locations)
    times = np.array(fleet.drive_times, dtype=float).reshape(count, count)
    detours = np.array([row.min() + times[row.argmin()] for row in times]).reshape(count, count)
    np.fill_diagonal(detours, 0.0)
    return np.where(np.isfinite(times), times, detours)


def lay_assignments(net: FlatNet, resources: Any, stations: Any, numbering: Numbering) -> Any:
    """Teams that share a station are assigned together, with the interval and the weights of the first."""
    weighted = {id: number for number, (id, team) in enumerate(net.teams) if team.assignment and team.count}
    skills: nx.Graph[tuple[str, int]] = nx.Graph()
    for index, place in enumerate(stations["place"].tolist()):
        operators = teams_by_role(net.servers[place])[records.OPERATOR]
        skills.add_edges_from((("station", index), ("team", weighted[id])) for id in operators if id in weighted)
    groups = [sorted(group) for group in nx.connected_components(skills)]
    rows = blank_records(len(groups), records.ASSIGNMENT)
    for group, row in zip(groups, rows, strict=True):
        teams = [number for kind, number in group if kind == "team"]
        people = _spans(resources[teams], "first_member", "member_count")
        machines = _spans(stations[[n for kind, n in group if kind == "station"]], "first_machine", "machine_count")
        row["first_member"] = numbering.add_integers(people)
        row["member_count"] = len(people)
        row["first_machine"] = numbering.add_integers(machines)
        row["machine_count"] = len(machines)
        _, team = net.teams[teams[0]]
        assert team.assignment is not None
        row["interval"] = team.assignment.interval
        row["assigned_weight"] = team.assignment.assigned
        row["queue_weight"] = team.assignment.queue
        row["unmoved_weight"] = team.assignment.unmoved
        row["idle_weight"] = team.assignment.idle
    return rows


def _spans(rows: Any, first: str, count: str) -> list[int]:
    return [number for row in rows for number in range(row[first], row[first] + row[count])]
