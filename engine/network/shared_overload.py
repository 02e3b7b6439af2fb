"""Tells whether a queue that a solver has seen grow without end is the fault of a team or a fleet."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sojourn.engine.network.shared import Resource

if TYPE_CHECKING:
    from sojourn.engine.network.measurements import FigureReader

_ALWAYS_BUSY = 0.98
"""A team or fleet with a higher utilization has no time to spare."""


def overloaded_resources(reader: FigureReader) -> tuple[dict[str, float], set[str]]:
    """The load of each team or fleet that is to blame, and the elements that they hold up.

    The load is the work that would be done if each of its users passed all that arrives, over the work that is done.
    Users behind an overloaded one would then get more too, so the true load may be higher.
    """
    loads: dict[str, float] = {}
    held_up: set[str] = set()
    for id, use in reader.measurements.uses.items():
        resource = reader.network.stage(id, Resource)
        assert resource is not None
        users = reader.network.users_of(id)
        overloaded = [user for user in users if user in reader.overloaded_stores]
        if not overloaded or use.busy < _ALWAYS_BUSY * resource.size:
            continue
        done = sum(reader.throughputs[user] * server.mean_time for user, server in users.items())
        left = 0.0
        for user in overloaded:
            store = reader.overloaded_stores[user]
            left += max(reader.measurements.overloaded[store] - reader.passing(store), 0.0) * users[user].mean_time
        loads[id] = 1 + left / done if done else 1.0
        held_up.update(overloaded)
    return loads, held_up
