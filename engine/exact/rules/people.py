"""Who gets the next free person. `network.shared` states the rules."""

from __future__ import annotations

from sojourn.engine.exact.rules.instant import Instant
from sojourn.engine.exact.rules.kinds import FORGOTTEN
from sojourn.engine.exact.rules.moves import admit, resume
from sojourn.engine.exact.rules.requests import remove_request, take_member
from sojourn.engine.exact.rules.service import begin_repair, begin_setup
from sojourn.engine.exact.rules.state import (
    BROKEN,
    FOR_REPAIR,
    FOR_SETUP,
    NONE,
    REPAIRER_WALKING,
    SETTER_WALKING,
    WALKING,
    WORKING,
    Request,
    Unit,
)
from sojourn.engine.exact.rules.ways import waiting_for


def give_person(instant: Instant) -> bool:
    """Meets one request, if any can be met."""
    named = {team: _preferred_request(instant, team) for team in range(len(instant.plan.teams)) if instant.free[team]}
    position = next((position for position in named.values() if position != NONE), NONE)
    if position == NONE:
        return False
    request = remove_request(instant, position)
    team = next(team for team in _accepted_teams(instant, request) if named.get(team) == position)
    walk_phase = _send_member(instant, team, request.server)
    if request.task == FOR_REPAIR:
        _receive_repairer(instant, request.server, team, walk_phase)
    elif request.task == FOR_SETUP:
        unit = instant.take(request.server, 0)._replace(stage=SETTER_WALKING, side_phase=walk_phase, setter=team)
        instant.put(request.server, begin_setup(instant, request.server, unit) if walk_phase == NONE else unit)
    else:
        stage = WORKING if walk_phase == NONE else WALKING
        escort = Unit(stage, FORGOTTEN, side_phase=walk_phase, operator=team)
        if not resume(instant, request.server, escort):
            admit(instant, request.server, escort)
    return True


def _accepted_teams(instant: Instant, request: Request) -> tuple[int, ...]:
    return instant.plan.places[request.server].teams_by_task[request.task]


def _preferred_request(instant: Instant, team: int) -> int:
    """Its position among all requests, or `NONE`."""
    requests = instant.requests
    open_to_team = [position for position, request in enumerate(requests) if team in _accepted_teams(instant, request)]
    rule = instant.plan.teams[team].rule
    if rule == "fifo" or len(open_to_team) < 2:
        return open_to_team[0] if open_to_team else NONE

    def urgency(position: int) -> tuple[float, int]:
        server = requests[position].server
        downstream = instant.plan.net.positions[server]
        length = waiting_for(instant, server, 0) if rule == "longest_queue" else 0
        return length, -downstream if rule == "upstream_first" else downstream

    return max(open_to_team, key=urgency)


def _send_member(instant: Instant, team: int, server: int) -> int:
    """One who is there already, or else any at random. Returns the first phase of any walk."""
    free = instant.free[team]
    walk = instant.plan.walks[team]
    if walk is None or server in free:
        take_member(instant, team, free.index(server) if walk else 0)
        return NONE
    take_member(instant, team, instant.any_of(range(len(free))))
    return instant.start(walk)


def _receive_repairer(instant: Instant, server: int, team: int, walk_phase: int) -> None:
    longest_broken = next(position for position, unit in enumerate(instant.units[server]) if unit.stage == BROKEN)
    unit = instant.take(server, longest_broken)._replace(stage=REPAIRER_WALKING, side_phase=walk_phase, repairer=team)
    instant.put(server, begin_repair(instant, server, unit) if walk_phase == NONE else unit)
