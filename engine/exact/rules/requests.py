"""Servers ask for people and vehicles, and get them back."""

from __future__ import annotations

from sojourn.engine.exact.rules.instant import Instant
from sojourn.engine.exact.rules.state import NONE, Errand, Request
from sojourn.engine.exact.rules.ways import room_in, waiting_for


def update_requests(instant: Instant, server: int) -> None:
    """Makes as many for its work as are due. If there are too many, because units have left, the newest lapse."""
    request = Request(server)
    due = waiting_for(instant, server)
    if instant.plan.places[server].teams:
        room = room_in(instant, server)
        displaced = room + len(instant.units[server]) - instant.plan.places[server].capacity
        due = min(due + displaced, room)
    else:
        due -= vehicles_coming(instant, server)
    missing = int(due) - instant.requests.count(request)
    for _ in range(missing):
        ask(instant, request)
    for _ in range(-missing):
        remove_request(instant, len(instant.requests) - 1 - instant.requests[::-1].index(request))


def vehicles_coming(instant: Instant, transport: int) -> int:
    """They are for the first units in its queue."""
    return sum(errand.server == transport and errand.unit != NONE for errand in instant.errands)


def ask(instant: Instant, request: Request) -> None:
    """The requests of one instant are in random order."""
    requests = instant.requests
    keys = instant.plan.request_keys
    new = range(instant.old_requests, len(requests))
    rivals = [position for position in new if keys[requests[position].server] == keys[request.server]]
    if any(requests[position] != request for position in rivals):
        requests.insert(instant.any_of([*rivals, len(requests)]), request)
    else:
        requests.append(request)


def remove_request(instant: Instant, position: int) -> Request:
    if position < instant.old_requests:
        instant.old_requests -= 1
    return instant.requests.pop(position)


def release_person(instant: Instant, team: int, server: int) -> None:
    """Where a person stands matters only if there is a walking time."""
    instant.free[team] = tuple(sorted((*instant.free[team], server if instant.plan.walks[team] else NONE)))


def release_vehicle(instant: Instant, transport: int, fetched_from: int) -> None:
    """It has unloaded, and may have to charge before it is free."""
    plan = instant.plan.places[transport]
    assert plan.timers is not None
    if charge := plan.timers.charges.get(fetched_from):
        instant.errands.append(Errand(transport, NONE, fetched_from, instant.start(charge)))
    else:
        instant.free[plan.fleet] += (plan.dropoff,)


def take_member(instant: Instant, resource: int, position: int) -> int:
    """One of the free people or vehicles gets a task. Returns where it stood."""
    free = instant.free[resource]
    instant.free[resource] = free[:position] + free[position + 1 :]
    instant.count(instant.plan.events.given + resource)
    return free[position]
