"""The features that the decomposition handles at all, and those that it handles in each kind of region."""

from __future__ import annotations

from sojourn.engine.messages import Message
from sojourn.engine.network.features import (
    BASE_STOCKS,
    CHANGEOVERS,
    DEVICES,
    ECHELONS,
    GIVING_UP,
    ORDER_OF_WORK,
    ORDERING_STOCKS,
    PLAIN_FLOW,
    TEAMS,
    Support,
    names,
)

_EVERYWHERE = PLAIN_FLOW | CHANGEOVERS | names("routing_by_type")

WITH_BLOCKING = Support(
    _EVERYWHERE
    | DEVICES - names("train packer unpacker polling_server.overflow polling_server.program program_step.tally")
    | names("arrivals.batch fork_join junction.carriers time_step"),
    Message("in_blocking_region", "It can block or be blocked."),
)
ON_RINGS = Support(WITH_BLOCKING.features - DEVICES, WITH_BLOCKING.setting)
WITH_BACK_UP = Support(
    _EVERYWHERE - names("supply supply.mix on_order on_order.mix junction.loses")
    | DEVICES - names("polling_server.overflow")
    | names("arrivals.batch server.type_times server.shared time_step")
)
WITH_CARDS = Support(
    _EVERYWHERE | BASE_STOCKS | names("cards fork_join server.shared"),
    Message("in_card_region", "It lies in or next to a loop of cards."),
)
SHARING = Support(names("fleet fleet.charging fleet.dispatch"))
"""Of teams and fleets themselves. The rest of the decomposition sees their users as if those had all they want."""
WITH_TEAMS = Support(_EVERYWHERE | TEAMS | names("server.type_times"))
"""Of teams, and of the stations that need them."""
_RULES = ORDER_OF_WORK | GIVING_UP | names("junction.routing")
"""Only among elements that are solved one by one. `rules.groups` has the further limits."""
DECOMPOSITION = Support(
    WITH_BLOCKING.features
    | WITH_CARDS.features
    | DEVICES
    | ORDERING_STOCKS
    | ECHELONS
    | _RULES
    | names("server.type_times sorter")
)
