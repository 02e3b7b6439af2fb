"""Which vehicle goes to which transport. `network.shared` states the rules."""

from __future__ import annotations

from sojourn.engine.exact.rules.instant import Instant
from sojourn.engine.exact.rules.kinds import FORGOTTEN
from sojourn.engine.exact.rules.moves import admit
from sojourn.engine.exact.rules.requests import remove_request, take_member, vehicles_coming
from sojourn.engine.exact.rules.state import NONE, WORKING, Errand, Unit


def give_vehicle(instant: Instant) -> bool:
    """Meets one request, if any can be met."""
    places = instant.plan.places
    for fleet in instant.plan.fleets:
        if not instant.free[fleet]:
            continue
        asking = [
            position for position, request in enumerate(instant.requests) if places[request.server].fleet == fleet
        ]
        if asking:
            _dispatch(instant, fleet, asking)
            return True
    return False


def _dispatch(instant: Instant, number: int, asking: list[int]) -> None:
    fleet = instant.plan.fleets[number]
    idle = instant.free[number]
    pairs = [(request, vehicle) for request in asking for vehicle in range(len(idle))]
    request, vehicle = pairs[0]
    if fleet.dispatch == "nearest":
        pickups = {position: instant.plan.places[instant.requests[position].server].pickup for position in asking}
        request, vehicle = min(pairs, key=lambda pair: fleet.drive_times[idle[pair[1]]][pickups[pair[0]]])
    transport = remove_request(instant, request).server
    start = take_member(instant, number, vehicle)
    unit = vehicles_coming(instant, transport)
    timers = instant.plan.places[transport].timers
    assert timers is not None
    if drive := timers.drives[start]:
        instant.errands.append(Errand(transport, unit, start, instant.start(drive)))
    else:
        pick_up(instant, transport, unit, start)


def pick_up(instant: Instant, transport: int, unit: int, start: int) -> None:
    """A vehicle that set out from `start` is at the pickup, and takes the unit at that position in the queue."""
    for number, errand in enumerate(instant.errands):
        if errand.server == transport and errand.unit > unit:
            instant.errands[number] = errand._replace(unit=errand.unit - 1)
    charges = instant.plan.fleets[instant.plan.places[transport].fleet].charging
    admit(instant, transport, Unit(WORKING, FORGOTTEN, fetched_from=start if charges else NONE), unit)
