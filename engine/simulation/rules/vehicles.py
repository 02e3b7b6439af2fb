"""Which transport gets which vehicle, and the steps of a trip.

Within a transport the requests are met in their order, so only the oldest open one takes part in the dispatch. A fleet
lists the transports that have one, and so looks at neither the others nor the units behind.

A vehicle takes the unit that it was sent for. If that has given up, or cannot overtake because it is on a conveyor, it
takes the first that waits. If none does, it is free at the pickup.
"""

from __future__ import annotations

import math
from typing import Any

from sojourn.engine.simulation.compiling import called, inlined, uint
from sojourn.engine.simulation.event_queue import schedule
from sojourn.engine.simulation.merging import choose_transition
from sojourn.engine.simulation.records import NONE, UNLIMITED
from sojourn.engine.simulation.rules.queues import bring_to_front
from sojourn.engine.simulation.rules.records import CHARGING, FREE, NEAREST, TRAVELLING, VEHICLE_TIMER, WORKING
from sojourn.engine.simulation.rules.steps import remind, set_activity, set_free, start_timer, waiting_units
from sojourn.engine.simulation.sampling import draw


@inlined
def review_transport(net: Any, state: Any, rules: Any, number: int, rng: Any) -> int:
    """The transition of a unit whose vehicle has come. If there is none, it notes its oldest open request."""
    station = rules.stations[uint(number)]
    while station.arrived != NONE:
        station.taker = station.arrived
        vehicle = rules.members[uint(station.taker)]
        station.arrived = vehicle.next_arrived
        chosen = _transition_for(net, state, rules.queues, station, vehicle, rng)
        station.coming -= 1
        if chosen != NONE:
            remind(state.clocks[0], state.places, station.place)
            return chosen
        end_trip(state, rules.resources, rules.members, station.taker, station.pickup)

    station.asked_at = math.inf
    if waiting_units(net, state, rules.queues, station, UNLIMITED) > station.coming:
        _note_request(net.integers, state, rules.queues, station)
        station.lot = rng.random()
        if not station.is_listed:
            fleet = rules.resources[uint(station.fleet)]
            station.is_listed = 1
            station.next_listed = fleet.listed
            fleet.listed = number
    return NONE


@inlined
def _transition_for(net: Any, state: Any, queues: Any, station: Any, vehicle: Any, rng: Any) -> int:
    if station.queue == NONE:
        return choose_transition(net, state, state.places[uint(station.place)], rng)
    queue = queues[uint(station.queue)]
    if queue.length == 0:
        return NONE
    id = queue.first
    for _ in range(min(station.coming, queue.length)):
        if id == vehicle.unit:
            return bring_to_front(state.transitions, state.units, queue, id)
        id = state.units[uint(id)].later
    return int(queue.front_transition)


@inlined
def _note_request(integers: Any, state: Any, queues: Any, station: Any) -> None:
    """That of the first unit behind those for which vehicles are coming."""
    units = state.units
    if station.queue != NONE:
        id = queues[uint(station.queue)].first
        for _ in range(station.coming):
            id = units[uint(id)].later
        station.asking_unit = id
        station.asked_at = units[uint(id)].entered_at
        return
    place = state.places[uint(station.place)]
    for index in range(place.first_entering, place.first_entering + place.entering_count):
        transition = state.transitions[uint(integers[index])]
        if transition.waiting:
            id = transition.head
            for _ in range(min(station.coming, transition.waiting - 1)):
                id = units[uint(id)].next
            asked_at = station.given_at if id == NONE else units[uint(id)].finished_at
            station.asked_at = min(station.asked_at, asked_at)


@inlined
def dispatch(floats: Any, state: Any, stations: Any, members: Any, fleet: Any) -> bool:
    """Sends one free vehicle, if a transport asks. Where both have a choice, the nearest pair goes first."""
    _unlist_served(stations, fleet)
    best_station = NONE
    best_vehicle = NONE
    best_key = (math.inf, 0.0, 0.0, 0.0)
    for number in range(fleet.first_member, fleet.first_member + fleet.member_count):
        vehicle = members[uint(number)]
        listed = fleet.listed if vehicle.activity == FREE else NONE
        while listed != NONE:
            station = stations[uint(listed)]
            drive = _drive_time(floats, fleet, vehicle, station) if fleet.rule == NEAREST else 0.0
            key = (drive, station.asked_at, station.lot, vehicle.freed_at)
            if key < best_key:
                best_station = listed
                best_vehicle = number
                best_key = key
            listed = station.next_listed
    if best_station == NONE:
        return False

    clock = state.clocks[0]
    station = stations[uint(best_station)]
    vehicle = members[uint(best_vehicle)]
    fleet.free -= 1
    fleet.tasks += 1
    station.coming += 1
    station.given_at = clock.now
    vehicle.station = best_station
    vehicle.unit = station.asking_unit
    vehicle.trip_time = _drive_time(floats, fleet, vehicle, station)
    set_activity(vehicle, TRAVELLING, clock.now)
    start_timer(clock, state.units, state.events, VEHICLE_TIMER, best_vehicle, clock.now + vehicle.trip_time)
    remind(clock, state.places, station.place)
    return True


@inlined
def _unlist_served(stations: Any, fleet: Any) -> None:
    number = fleet.listed
    fleet.listed = NONE
    while number != NONE:
        station = stations[uint(number)]
        following = station.next_listed
        if station.asked_at < math.inf:
            station.next_listed = fleet.listed
            fleet.listed = number
        else:
            station.is_listed = 0
        number = following


@inlined
def _drive_time(floats: Any, fleet: Any, vehicle: Any, station: Any) -> float:
    return float(floats[uint(fleet.first_drive + vehicle.location * fleet.location_count + station.pickup)])


@inlined
def end_drive_or_charge(clock: Any, places: Any, stations: Any, resources: Any, members: Any, number: int) -> None:
    vehicle = members[uint(number)]
    if vehicle.activity == CHARGING:
        set_free(resources, vehicle, clock.now)
        return
    station = stations[uint(vehicle.station)]
    vehicle.next_arrived = station.arrived
    station.arrived = number
    remind(clock, places, station.place)


@inlined
def load(net: Any, state: Any, members: Any, station: Any, id: int, rng: Any) -> None:
    """The unit has entered the transport. Its event finishes it as in any server."""
    clock = state.clocks[0]
    vehicle = members[uint(station.taker)]
    duration = 0.0
    for index in range(station.first_part, station.first_part + station.part_count):
        duration += draw(net.times[uint(net.integers[index])], net.atoms, clock.step, rng)
    vehicle.trip_time += duration
    set_activity(vehicle, WORKING, clock.now)
    state.units[uint(id)].holder = station.taker
    schedule(clock, state.events, clock.now + duration, id)


@called
def end_trip(state: Any, resources: Any, members: Any, number: int, location: int) -> None:
    clock = state.clocks[0]
    vehicle = members[uint(number)]
    vehicle.location = location
    charging_time = resources[uint(vehicle.resource)].charging * vehicle.trip_time
    if charging_time > 0:
        set_activity(vehicle, CHARGING, clock.now)
        start_timer(clock, state.units, state.events, VEHICLE_TIMER, number, clock.now + charging_time)
    else:
        set_free(resources, vehicle, clock.now)
