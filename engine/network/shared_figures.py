"""The figures of teams and fleets, whichever method has found how they spend their time."""

from __future__ import annotations

from sojourn.engine.messages import Message
from sojourn.engine.model.units import format_number, format_share
from sojourn.engine.network.expansion import ResourceUse
from sojourn.engine.network.shared import Fleet, Resource
from sojourn.engine.results import Figure


def resource_figures(resource: Resource, use: ResourceUse) -> dict[str, Figure]:
    """All but the throughput."""
    size = max(resource.size, 1)
    utilization = min(use.busy / size, 1.0)
    figures: dict[str, Figure] = {"utilization": utilization, "load": max(use.load, utilization)}
    if not isinstance(resource, Fleet):
        return figures | {"walking_share": use.travelling / size}
    return figures | {
        "loaded_share": use.working / size,
        "empty_share": use.travelling / size,
        "charging_share": use.charging / size,
        "idle_share": 1 - utilization,
        "waiting_time": use.wait,
    }


def resource_overload_message(resource: Resource, load: float, *, is_least: bool = False) -> Message:
    """With `is_least`, a fleet's load counts only the shortest empty trips."""
    needed = format_number(load * resource.size)
    if isinstance(resource, Fleet) and is_least:
        return Message(
            "fleet_overloaded_at_least",
            "{element} is overloaded at a load of at least {load}: even with the shortest empty trips, its transports "
            "would keep {needed} vehicles busy and it has {count}, so their queues grow without end.",
            load=format_share(load),
            needed=needed,
            count=resource.size,
        )
    if isinstance(resource, Fleet):
        return Message(
            "fleet_overloaded",
            "{element} is overloaded at a load of {load}: its transports would keep {needed} vehicles busy and it has "
            "{count}, so their queues grow without end.",
            load=format_share(load),
            needed=needed,
            count=resource.size,
        )
    return Message(
        "team_overloaded",
        "{element} is overloaded at a load of {load}: its work would keep {needed} people busy and it has {count}, so "
        "queues grow without end.",
        load=format_share(load),
        needed=needed,
        count=resource.size,
    )
