"""What each station asks of people, and what the waits for them make of its times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sojourn.engine.decomposition.teams.moments import Moments
from sojourn.engine.decomposition.teams.person_wait import PersonWait
from sojourn.engine.network.duties import Duty, attending_teams, duties_of, setups_of
from sojourn.engine.network.primitives import Server
from sojourn.engine.network.shared import Team


@dataclass(eq=False)
class Claim:
    """One duty of one station, with the state of the iteration for it."""

    station: Station = field(repr=False)
    duty: Duty
    portions: dict[str, float]
    """By team, the share of the requests that it serves."""
    wait: PersonWait = field(default_factory=PersonWait)
    walks: float = 1.0
    """The share of the requests for which the person must walk."""

    @property
    def called_share(self) -> float:
        """Of the tasks, those that the person at the machine leaves to others."""
        work = self.station.work
        if work is None or not attending_teams(self.station.server, self.duty):
            return 1.0
        return sum(portion for team, portion in work.portions.items() if team not in self.duty.teams)

    @property
    def rate(self) -> float:
        """Requests per time."""
        return self.station.flow * self.duty.per_unit * self.called_share

    @property
    def walk(self) -> Moments:
        teams = self.station.teams
        return Moments.mixed((self.walks * share, Moments.of(teams[id].walking)) for id, share in self.portions.items())

    @property
    def delay(self) -> Moments:
        """From when a task is due until it begins."""
        return self.wait.moments.plus(self.walk).with_chance(self.called_share)

    @property
    def task(self) -> Moments:
        """The time for which a request keeps a person, with the walk."""
        return self.walk.plus(self.station.attendance(self.duty))


class Station:
    def __init__(self, element: str, server: Server, flow: float, teams: Mapping[str, Team]) -> None:
        self.element = element
        self.server = server
        self.flow = flow
        self.teams = teams
        self.machines = server.capacity or 1
        self.claims = {duty.kind: Claim(self, duty, _first_portions(duty, teams)) for duty in duties_of(server)}
        self.work = self.claims.get("work")
        self._service = Moments.of(server.time)
        self._loading = Moments.of(server.staffing.loading if server.staffing else None)
        self._repair = Moments.of(server.failures.time_to_repair if server.failures else None)
        self._setups, _ = setups_of(server)
        self._setup = _setup_of_average_unit(server)

    @property
    def is_loaded_only(self) -> bool:
        return bool(self.server.staffing and self.server.staffing.loading)

    def delay_of(self, kind: str) -> Moments:
        return next((claim.delay for name, claim in self.claims.items() if name == kind), Moments())

    @property
    def wait_for_setter(self) -> Moments:
        """For an average unit."""
        return self.delay_of("changeover").with_chance(self._setups)

    @property
    def failures_per_unit(self) -> float:
        failures = self.server.failures
        return self._service.mean / failures.time_to_failure.distribution.mean if failures else 0.0

    @property
    def downtime(self) -> Moments:
        """For one failure."""
        return self._repair.plus(self.delay_of("repair"))

    @property
    def machine_time(self) -> Moments:
        """From when the work's own person is there until the unit is finished. See `repairs.time_with_repairs`."""
        service, failures, downtime = self._service, self.failures_per_unit, self.downtime
        if failures:
            stretched = service.scaled(1 + failures * downtime.mean / service.mean)
            service = Moments(stretched.mean, stretched.second + failures * downtime.second)
        return service.plus(self._loading).plus(self.wait_for_setter)

    @property
    def run_scv(self) -> float:
        """Of the time for which a machine runs between two requests. Failures and changeovers come at random."""
        return self._service.scv if self.work and self.is_loaded_only else 1.0

    def attendance(self, duty: Duty) -> Moments:
        """How long a person stays for one task."""
        if duty.kind == "repair":
            return self._repair
        if duty.kind == "changeover":
            return self._setup.with_chance(1 / self._setups)
        if self.is_loaded_only:
            return self._loading.plus(self._setup).plus(self.wait_for_setter)
        return self.machine_time


def _first_portions(duty: Duty, teams: Mapping[str, Team]) -> dict[str, float]:
    people = sum(teams[id].count for id in duty.teams)
    return {id: teams[id].count / people for id in duty.teams if teams[id].count}


def _setup_of_average_unit(server: Server) -> Moments:
    changeovers = server.changeovers
    if changeovers is None:
        return Moments()
    return Moments.mixed(
        (share * (1 - share), Moments.of(changeovers.times(type)[0])) for type, share in changeovers.mix
    )


def claims_of(stations: Sequence[Station]) -> list[Claim]:
    return [claim for station in stations for claim in station.claims.values()]
