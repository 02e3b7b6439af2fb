"""What a server asks of people, for each unit that it passes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from sojourn.engine.network.primitives import Server


@dataclass(frozen=True)
class Duty:
    """One kind of task at one server. Walks and waits for other people are not part of its time."""

    kind: Literal["work", "changeover", "repair"]
    teams: tuple[str, ...]
    per_unit: float
    """How often it is due."""
    time: float
    """The mean."""


def setups_of(server: Server) -> tuple[float, float]:
    """For an average unit, if types come in random order: the chance of a changeover, and the time spent on one."""
    tallies = server.changeovers.tallies(1.0).values() if server.changeovers else ()
    timed = [(chance, time) for chance, time in tallies if time]
    return sum(chance for chance, _ in timed), sum(time for _, time in timed)


def duties_of(server: Server) -> list[Duty]:
    """The work includes all the time for which the person stays, and so also changeovers and repairs by others."""
    duties = []
    staffing, failures = server.staffing, server.failures
    setups, setup_time = setups_of(server)
    if staffing and staffing.teams:
        stay = setup_time + server.loading_time if staffing.loading else server.mean_time
        duties.append(Duty("work", staffing.teams, 1.0, stay))
    if staffing and staffing.setters and setups:
        duties.append(Duty("changeover", staffing.setters, setups, setup_time / setups))
    if failures and failures.teams:
        per_unit = server.time.distribution.mean / failures.time_to_failure.distribution.mean
        duties.append(Duty("repair", failures.teams, per_unit, failures.time_to_repair.distribution.mean))
    return duties


def attending_teams(server: Server, duty: Duty) -> tuple[str, ...]:
    """The teams of which a member is at the machine already when a changeover or a repair is due."""
    if server.staffing is None or duty.kind == "work" or (duty.kind == "repair" and server.staffing.loading):
        return ()
    return server.staffing.teams
