"""Where the method for teams knows that it is less accurate than usual. The limits come from random cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sojourn.engine.decomposition.teams.claims import Claim
from sojourn.engine.decomposition.teams.conservation import QueueTarget
from sojourn.engine.messages import Message
from sojourn.engine.network.expansion import ResourceUse
from sojourn.engine.network.shared import Team

_NOTABLE_WAIT = 0.25
"""The waiting that a team causes, relative to the time that units spend in its stations' machines."""
_NOTABLE_WAIT_WITH_RULE = 0.1
_BUSY = 0.85
_BUSY_WITH_UNLIKE_STATIONS = 0.65
_NEARLY_SATURATED = 0.9
"""The share of the time that a machine has a unit to work on."""

_UNSETTLED = Message("uncertain_unsettled_team", "The waits for {element} had not settled, so they are rough.")
_BUSY_TEAM = Message(
    "uncertain_busy_team", "{element} is so busy that the waits at its stations are less certain than usual."
)
_LITTLE_TO_SPARE = Message(
    "uncertain_station_short_of_people",
    "{element} keeps a station waiting so long that it has hardly any time to spare, so its queue can be far longer "
    "than shown.",
)
_UNLIKE_STATIONS = Message(
    "uncertain_unlike_stations",
    "{element} is busy, and serves stations with different numbers of machines, so how the waiting falls on them is "
    "less certain than usual.",
)
_SKILLS = Message(
    "uncertain_skills", "{element} shares work with another team, so the waits for them are less certain than usual."
)
_BATCHES = Message(
    "uncertain_team_with_batches", "{element} gets its work in batches, so the waits are less certain than usual."
)
_RULE = Message(
    "uncertain_team_rule", "{element} does not serve its stations in turn, so their waits are less certain than usual."
)


def doubt_about(
    team: Team, claims: Sequence[Claim], use: ResourceUse, targets: Mapping[str, QueueTarget], *, has_settled: bool
) -> Message | None:
    if not has_settled:
        return _UNSETTLED
    stations = [claim.station for claim in claims if claim is claim.station.work and claim.station.element in targets]
    caused = sum(station.flow * targets[station.element].by_team for station in stations)
    notable = _NOTABLE_WAIT if team.rule == "fifo" else _NOTABLE_WAIT_WITH_RULE
    if caused <= notable * sum(station.flow * station.machine_time.mean for station in stations):
        return None
    for station in stations:
        if (
            station.flow * (station.delay_of("work").mean + station.machine_time.mean)
            > _NEARLY_SATURATED * station.machines
        ):
            return _LITTLE_TO_SPARE
    utilization = use.busy / team.count
    if utilization > _BUSY:
        return _BUSY_TEAM
    if team.rule != "fifo" and (team.count > 1 or team.rule != "downstream_first"):
        return _RULE
    has_batches = any(targets[station.element].has_batches for station in stations)
    if has_batches and (team.count > 1 or any(station.is_loaded_only for station in stations)):
        return _BATCHES
    if any(len(claim.portions) > 1 for claim in claims):
        return _SKILLS
    if utilization > _BUSY_WITH_UNLIKE_STATIONS and len({station.machines for station in stations}) > 1:
        return _UNLIKE_STATIONS
    return None
