"""The steps of a unit in a machine that needs people or can be interrupted.

They are the operator's walk, a changeover, the loading and the work. A failure breaks into a changeover or the work.
Unlike in `service`, each step has an event of its own, because nobody knows beforehand how long a person will take.
"""

from __future__ import annotations

from typing import Any

from sojourn.engine.simulation.compiling import called, inlined, uint
from sojourn.engine.simulation.counting import account
from sojourn.engine.simulation.device_steps import finish_unit, observe_once
from sojourn.engine.simulation.records import (
    CHANGEOVER_FIRST_SERVICE,
    CHANGEOVER_HISTOGRAM,
    CHANGEOVER_SERVICE,
    CHANGEOVER_SETUP,
    CHANGEOVER_WIDTH,
    NEVER,
    NONE,
)
from sojourn.engine.simulation.rules.records import (
    ASKING,
    AWAITING_WALK,
    EMPTY,
    FINISHED,
    IN_LOADING,
    IN_REPAIR,
    IN_SETUP,
    IN_WORK,
    MACHINE_TIMER,
    OPERATOR,
    REPAIRER,
    ROLES,
    SETTER,
    WORKING,
)
from sojourn.engine.simulation.rules.steps import accepts, set_activity, set_free, start_timer
from sojourn.engine.simulation.sampling import draw


@called
def switch(integers: Any, resources: Any, station: Any, machine: Any, activity: int, now: float, rng: Any) -> None:
    """Sets a machine's activity, and keeps count of the requests at its station and at the teams."""
    for one, change in ((machine.activity, -1), (activity, 1)):
        if one < AWAITING_WALK:
            role = one - ASKING
            station.asking += change if role == OPERATOR else 0
            for index in range(station.first_team[role], station.first_team[role] + station.team_count[role]):
                resources[uint(integers[index])].requests += change
    if activity < AWAITING_WALK:
        machine.asked_at = now
        machine.lot = rng.random()
    set_activity(machine, activity, now)


@inlined
def seat(net: Any, state: Any, station: Any, machine: Any, id: int, rng: Any) -> None:
    """Puts a unit that has just entered the station into the machine, and draws its times."""
    step = state.clocks[0].step
    place = state.places[uint(station.place)]
    type = state.units[uint(id)].type
    state.units[uint(id)].holder = station.taker
    machine.unit = id
    time = place.time if place.first_type_time == NONE else net.integers[place.first_type_time + type]
    if place.first_changeover != NONE:
        row = place.first_changeover + CHANGEOVER_WIDTH * type
        time = net.integers[row + CHANGEOVER_SERVICE]
        if place.last_type != type and place.last_type != NONE:
            time = net.integers[row + CHANGEOVER_FIRST_SERVICE]
            machine.setup_left = draw(net.times[uint(net.integers[row + CHANGEOVER_SETUP])], net.atoms, step, rng)
            observe_once(net, state, net.integers[row + CHANGEOVER_HISTOGRAM], machine.setup_left)
        place.last_type = type
    machine.work_left = draw(net.times[uint(time)], net.atoms, step, rng)


@called
def proceed(net: Any, state: Any, rules: Any, number: int, rng: Any) -> None:
    """Begins the walk of the person just given, if there is one. Otherwise ends the activity and begins the next."""
    clock = state.clocks[0]
    machine = rules.machines[uint(number)]
    station = rules.stations[uint(machine.station)]
    duration = machine.walk
    machine.walk = 0.0
    if duration == 0:
        activity = _end_activity(net.integers, rules.resources, rules.members, station, machine, clock.now)
        switch(net.integers, rules.resources, station, machine, activity, clock.now, rng)
        place = state.places[uint(station.place)]
        if activity == FINISHED:
            account(clock, state.histograms, net.first_bins, place)
            finish_unit(net, state, place, machine.unit, rng)
        if activity == FINISHED or activity < AWAITING_WALK:
            return
        duration = _duration(net.times, net.atoms, clock, place, station, machine, rng)
    machine.ends_at = clock.now + duration
    machine.timer = start_timer(clock, state.units, state.events, MACHINE_TIMER, number, machine.ends_at)


@inlined
def _end_activity(integers: Any, resources: Any, members: Any, station: Any, machine: Any, now: float) -> int:
    """Lets the person go who is no longer needed, and returns the next activity."""
    activity = machine.activity
    if activity < EMPTY:
        return _end_walk(integers, members, station, machine, now)
    is_broken = machine.setup_left > 0 if activity == IN_SETUP else activity == IN_WORK and machine.work_left > 0
    if is_broken:
        machine.lifetime = NEVER
        return ASKING + REPAIRER if _needs_help(integers, members, station, machine, REPAIRER) else IN_REPAIR

    if activity == IN_REPAIR:
        role = REPAIRER
        following = IN_SETUP if machine.setup_left > 0 else IN_WORK
    elif activity == IN_SETUP:
        role = SETTER
        following = IN_WORK if station.loading_time == NONE else IN_LOADING
    else:
        role = OPERATOR
        following = IN_WORK if activity == IN_LOADING else FINISHED
    if machine.people[role] != NONE:
        set_free(resources, members[uint(machine.people[role])], now)
        machine.people[role] = NONE
    return following


@inlined
def _end_walk(integers: Any, members: Any, station: Any, machine: Any, now: float) -> int:
    """A unit's steps begin here, also if it needs no operator."""
    role = machine.activity - AWAITING_WALK
    if machine.people[role] != NONE:
        set_activity(members[uint(machine.people[role])], WORKING, now)
    if role == REPAIRER:
        return IN_REPAIR
    if machine.setup_left > 0:
        return ASKING + SETTER if _needs_help(integers, members, station, machine, SETTER) else IN_SETUP
    return IN_WORK if station.loading_time == NONE else IN_LOADING


@called
def _needs_help(integers: Any, members: Any, station: Any, machine: Any, role: int) -> bool:
    """Whether the role needs a person, and nobody who is at the machine can take it."""
    for present_as in range(ROLES):
        person = machine.people[present_as]
        if person != NONE and accepts(integers, station, role, members[uint(person)].resource):
            return False
    return bool(station.team_count[role])


@inlined
def _duration(times: Any, atoms: Any, clock: Any, place: Any, station: Any, machine: Any, rng: Any) -> float:
    """Of the activity that begins now. A changeover or the work lasts until it is done or the machine fails."""
    if machine.activity == IN_LOADING:
        return draw(times[uint(station.loading_time)], atoms, clock.step, rng)
    if machine.activity == IN_REPAIR:
        return draw(times[uint(place.time_to_repair)], atoms, clock.step, rng)
    duration = float(machine.setup_left if machine.activity == IN_SETUP else machine.work_left)
    if station.time_to_failure != NONE:
        if machine.lifetime < 0:
            machine.lifetime = draw(times[uint(station.time_to_failure)], atoms, clock.step, rng)
        if duration > machine.lifetime + clock.resolution:
            duration = machine.lifetime
        machine.lifetime = max(machine.lifetime - duration, 0.0)
    if machine.activity == IN_SETUP:
        machine.setup_left -= duration
    else:
        machine.work_left -= duration
    return duration
