"""The features that the Markov chain handles, by each of its two ways of writing a state."""

from __future__ import annotations

from collections.abc import Iterable

from sojourn.engine.messages import Message
from sojourn.engine.network.features import (
    BASE_STOCKS,
    CHANGEOVERS,
    FLEETS,
    GIVING_UP,
    ORDER_OF_WORK,
    PLAIN_FLOW,
    TEAMS,
    Support,
    names,
)
from sojourn.engine.network.graph import Network

_EITHER = PLAIN_FLOW | names("arrivals.batch junction.carriers cards")

BY_COUNTS = Support(
    _EITHER
    | BASE_STOCKS
    | names("fork_join fork_join.fork time_step")
    | names("stock.lead_time stock.supplier stock.customers")
    | names("server.shared server.help server.signals threshold rationed_demand")
)
WITH_RULES = Support(
    _EITHER
    | TEAMS
    | CHANGEOVERS
    | FLEETS
    | ORDER_OF_WORK
    | GIVING_UP
    | names("junction.routing routing_by_type server.type_times"),
    Message("in_chain_with_rules", "The model also has shared people or vehicles, order types or rules."),
)
EXACT = Support(BY_COUNTS.features | WITH_RULES.features)
"""Not all of them together."""


def has_rules(network: Network, elements: Iterable[str]) -> bool:
    """Whether any of the elements needs what only the chain with rules has."""
    return any(WITH_RULES.features.intersection(BY_COUNTS.missing(network, id)) for id in elements)
