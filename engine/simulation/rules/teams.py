"""Which request gets which person. A request is a machine that is `ASKING`."""

from __future__ import annotations

import math
from typing import Any

from sojourn.engine.simulation.compiling import called, inlined, uint
from sojourn.engine.simulation.records import NONE
from sojourn.engine.simulation.rules.machines import switch
from sojourn.engine.simulation.rules.records import (
    ASKING,
    AWAITING_WALK,
    DOWNSTREAM_FIRST,
    EMPTY,
    FREE,
    LONGEST_QUEUE,
    OPERATOR,
    TRAVELLING,
    UPSTREAM_FIRST,
    WEIGHTED,
)
from sojourn.engine.simulation.rules.steps import accepts, set_activity, waiting_units
from sojourn.engine.simulation.sampling import draw


@inlined
def give_person(net: Any, state: Any, rules: Any, team: int, rng: Any) -> int:
    """Meets the request that the team names, from the team that its station prefers. Returns the machine or `NONE`."""
    number = _named_request(net, state, rules, team)
    if number == NONE:
        return NONE
    station_number = rules.machines[uint(number)].station
    station = rules.stations[uint(station_number)]
    role = rules.machines[uint(number)].activity - ASKING
    index = station.first_team[role]
    while net.integers[index] != team and _named_request(net, state, rules, net.integers[index]) != number:
        index += 1
    giver = rules.resources[uint(net.integers[index])]

    clock = state.clocks[0]
    if giver.rule == WEIGHTED and role == OPERATOR:
        person = _assigned_person(rules.members, rules.machines, giver, station_number)
        own = rules.members[uint(person)].machine
        if rules.machines[uint(own)].activity == EMPTY:
            switch(net.integers, rules.resources, station, rules.machines[uint(number)], EMPTY, clock.now, rng)
        number = own
    else:
        person = _free_person(rules.members, giver, station_number, rng)
    machine = rules.machines[uint(number)]
    member = rules.members[uint(person)]
    giver.free -= 1
    giver.tasks += 1
    if giver.walking_time != NONE and member.station != station_number:
        machine.walk = draw(net.times[uint(giver.walking_time)], net.atoms, clock.step, rng)
    member.station = station_number
    set_activity(member, TRAVELLING, clock.now)
    machine.people[role] = person
    switch(net.integers, rules.resources, station, machine, AWAITING_WALK + role, clock.now, rng)
    return int(number)


@called
def _named_request(net: Any, state: Any, rules: Any, number: int) -> int:
    """The one that the team's rule prefers, or `NONE` if there is none that a member could take now."""
    team = rules.resources[uint(number)]
    best = NONE
    best_key = (math.inf, 0.0, 0.0)
    for index in range(team.first_station, team.first_station + (team.station_count if team.free else 0)):
        station = rules.stations[uint(net.integers[index])]
        for request in range(station.first_machine, station.first_machine + station.machine_count):
            machine = rules.machines[uint(request)]
            role = machine.activity - ASKING
            if machine.activity >= AWAITING_WALK or not accepts(net.integers, station, role, number):
                continue
            needs_assigned_person = team.rule == WEIGHTED and role == OPERATOR
            if needs_assigned_person and _assigned_person(rules.members, rules.machines, team, machine.station) == NONE:
                continue
            key = (_rank(net, state, rules.queues, team, station), machine.asked_at, machine.lot)
            if key < best_key:
                best = request
                best_key = key
    return best


@inlined
def _rank(net: Any, state: Any, queues: Any, team: Any, station: Any) -> float:
    """Of a station by the team's rule. The lowest goes first."""
    if team.rule == LONGEST_QUEUE:
        # The second term is below 1, so it only decides among equally long queues.
        return float(-waiting_units(net, state, queues, station, 0) + 1 / (2 + station.position))
    if team.rule == DOWNSTREAM_FIRST:
        return float(-station.position)
    return float(station.position) if team.rule == UPSTREAM_FIRST else 0.0


@called
def _assigned_person(members: Any, machines: Any, team: Any, station: int) -> int:
    """A free member who is assigned to an empty machine of this station, or `NONE`."""
    for person in range(team.first_member, team.first_member + team.member_count):
        member = members[uint(person)]
        if member.activity == FREE and member.machine != NONE:
            machine = machines[uint(member.machine)]
            if machine.station == station and machine.unit == NONE:
                return person
    return NONE


@inlined
def _free_person(members: Any, team: Any, station: int, rng: Any) -> int:
    """One who need not walk to the station, or else any at random."""
    chosen = NONE
    to_pass = int(rng.random() * team.free)
    for person in range(team.first_member, team.first_member + team.member_count):
        member = members[uint(person)]
        if member.activity == FREE:
            if team.walking_time == NONE or member.station == station:
                return person
            if to_pass == 0:
                chosen = person
            to_pass -= 1
    return chosen
