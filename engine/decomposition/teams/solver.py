"""Solves one group of teams that stations tie together, from the flows through those stations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.decomposition.queues.server_solver import ServerSolver
from sojourn.engine.decomposition.shared.answers import ResourceAnswer
from sojourn.engine.decomposition.teams import fitted
from sojourn.engine.decomposition.teams.analysis import Pools, make_pools, pool_of, settle
from sojourn.engine.decomposition.teams.claims import Claim, Station, claims_of
from sojourn.engine.decomposition.teams.conservation import (
    QueueTarget,
    Surroundings,
    handover_shares,
    queue_targets,
)
from sojourn.engine.decomposition.teams.doubts import doubt_about
from sojourn.engine.decomposition.teams.interference import InterferencePool
from sojourn.engine.decomposition.teams.lengthening import once_attended, with_wait
from sojourn.engine.decomposition.teams.pool import NEARLY_ALWAYS, Pool
from sojourn.engine.decomposition.teams.station_solver import StaffedSolver
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.network.expansion import ResourceUse
from sojourn.engine.network.primitives import Server
from sojourn.engine.network.shared import Team


@dataclass(frozen=True)
class StaffedElement:
    """A station, as the last round has left it."""

    element: str
    server: Server
    flow: float
    around: Surroundings | None
    """Only where the flows are given."""
    pause: float = 0.0
    """Where they are not: for how long a machine is starved or blocked for each unit."""


@dataclass(frozen=True)
class StationAnswer:
    server: Server
    """A plain one, whose times include the waits for people."""
    attended: Server
    """The same, from the moment when a unit has its person."""
    solver: NodeSolver
    working: float
    down: float
    without_person: float
    """These three are times for each unit."""


@dataclass(frozen=True, eq=False)
class TeamsAnswer:
    teams: Mapping[str, ResourceAnswer]
    stations: Mapping[str, StationAnswer]
    """Empty if a team is overloaded."""


def solve_teams(teams: tuple[tuple[str, Team], ...], elements: tuple[StaffedElement, ...]) -> TeamsAnswer:
    stations = [Station(one.element, one.server, one.flow, dict(teams)) for one in elements]
    around = {one.element: one.around for one in elements if one.around}
    targets: dict[str, QueueTarget] = {}
    if around:
        pools = make_pools(stations, Pool)
        flows = np.array([station.flow for station in stations])
        handed = np.minimum(flows @ handover_shares(stations, around) / flows, 1.0)
        has_settled = settle(stations, pools, dict(zip(stations, map(float, handed), strict=True)))
        if loads := _overloads(stations, pools):
            return TeamsAnswer({id: _overloaded(stations, id, load) for id, load in loads.items()}, {})
        targets = _all_queue_targets(stations, pools, around)
    else:
        pools = make_pools(stations, InterferencePool)
        has_settled = settle(stations, pools, {}, dict(zip(stations, (one.pause for one in elements), strict=True)))

    answers = {}
    for id, team in teams:
        claims = [claim for claim in claims_of(stations) if id in claim.portions]
        doubt = doubt_about(team, claims, _use(claims, id), targets, has_settled=has_settled)
        is_exact = bool(around) and not team.walking and all(_is_known_work(claim) for claim in claims)
        answers[id] = ResourceAnswer(_use(claims, id), is_exact=is_exact, warnings=(doubt,) if doubt else ())
    covariances = _covariances(stations, targets, around)
    return TeamsAnswer(answers, {one.element: _station_answer(one, targets, covariances) for one in stations})


def _is_known_work(claim: Claim) -> bool:
    """Whether it does not depend on any wait."""
    return len(claim.portions) == 1 and len(claim.station.claims) == 1


def _use(claims: Sequence[Claim], team: str) -> ResourceUse:
    rates = [claim.rate * claim.portions.get(team, 0.0) for claim in claims]
    pairs = list(zip(rates, claims, strict=True))
    working = sum(rate * claim.station.attendance(claim.duty).mean for rate, claim in pairs)
    walking = claims[0].station.teams[team].walking if claims else None
    walks = sum(rate * claim.walks for rate, claim in pairs)
    return ResourceUse(working, walks * walking.distribution.mean if walking else 0.0, sum(rates))


def _overloads(stations: Sequence[Station], pools: Pools) -> dict[str, float]:
    """By team, the load of the worst pool that it is part of, from the work that no other team can do."""
    loads: dict[str, float] = {}
    for teams, pool in pools.items():
        own = [claim for claim in claims_of(stations) if teams.issuperset(claim.portions)]
        load = sum(claim.rate * claim.task.mean for claim in own) / pool.people
        if load >= NEARLY_ALWAYS:
            loads |= {id: max(load, loads.get(id, 1.0)) for id in teams}
    return loads


def _overloaded(stations: Sequence[Station], team: str, load: float) -> ResourceAnswer:
    use = _use(claims_of(stations), team)
    scale = stations[0].teams[team].count / use.busy
    return ResourceAnswer(ResourceUse(scale * use.working, scale * use.travelling, scale * use.tasks, load=load))


def _all_queue_targets(
    stations: Sequence[Station], pools: Pools, around: Mapping[str, Surroundings]
) -> dict[str, QueueTarget]:
    by_pool: dict[Pool, list[Claim]] = defaultdict(list)
    for station in stations:
        if station.work:
            by_pool[pool_of(station.work, pools)].append(station.work)
    targets: dict[str, QueueTarget] = {}
    for pool, claims in by_pool.items():
        if pool.people < pool.machines.sum() and pool.work.sum() < NEARLY_ALWAYS * pool.people:
            targets |= queue_targets(pool, claims, around)
    return targets


def _covariances(
    stations: Sequence[Station], targets: Mapping[str, QueueTarget], around: Mapping[str, Surroundings]
) -> dict[str, float]:
    """By station, that of a unit's wait with its waits at the team's stations just before.

    A team that is behind is so at all its stations. The parts of two waits that it causes are taken as multiples of one
    backlog, so their covariance is in proportion to the product of their means.
    """
    if not targets:
        return {}
    handovers = handover_shares(stations, around)
    flows = np.array([station.flow for station in stations])
    by_team = np.array([targets[one.element].by_team if one.element in targets else 0.0 for one in stations])
    came_from = handovers * flows[:, None] / flows
    earlier = np.linalg.solve(np.eye(len(stations)) - came_from.T, came_from.T @ by_team)
    return {
        one.element: float(value) for one, value in zip(stations, fitted.COVARIANCE * by_team * earlier, strict=True)
    }


def _station_answer(
    station: Station, targets: Mapping[str, QueueTarget], covariances: Mapping[str, float]
) -> StationAnswer:
    attended = once_attended(station)
    person_wait = station.work.wait.distribution() if station.work else ZERO
    server = with_wait(attended, person_wait)
    machines = ServerSolver(server, station.machines)
    target = targets.get(station.element)
    solver: NodeSolver = machines
    if target or person_wait.mean:
        solver = StaffedSolver(machines, attended, person_wait, target, covariances.get(station.element, 0.0))
    return StationAnswer(
        server,
        attended,
        solver,
        working=station.server.time.distribution.mean + station.server.loading_time,
        down=station.failures_per_unit * station.downtime.mean,
        without_person=station.delay_of("work").mean + station.wait_for_setter.mean,
    )
