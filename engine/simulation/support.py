"""The features that the event loop handles."""

from __future__ import annotations

from sojourn.engine.network.features import (
    CHANGEOVERS,
    DEVICES,
    ECHELONS,
    FLEETS,
    GIVING_UP,
    ORDER_OF_WORK,
    ORDERING_STOCKS,
    PLAIN_FLOW,
    TEAMS,
    Support,
    names,
)

SIMULATION = Support(
    PLAIN_FLOW
    | DEVICES
    | CHANGEOVERS
    | TEAMS
    | FLEETS
    | ORDER_OF_WORK
    | GIVING_UP
    | ORDERING_STOCKS
    | ECHELONS
    | names("arrivals.batch fork_join fork_join.fork junction.carriers cards time_step routing_by_type")
    | names("server.shared server.type_times server.help server.signals threshold rationed_demand sorter")
    | names("team.assignment junction.routing")
)
