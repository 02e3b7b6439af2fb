"""The few combinations that the chain declines, although it supports each of their features."""

from __future__ import annotations

from sojourn.engine.exact.rules.plan import Plan
from sojourn.engine.exact.rules.state import NONE
from sojourn.engine.messages import Message
from sojourn.engine.results import NotCoveredError


def check_covered(plan: Plan) -> None:
    for number, place in enumerate(plan.places):
        if place.server and (message := _reason_to_decline(plan, number)):
            raise NotCoveredError(plan.net.places[number].element, message)


def _reason_to_decline(plan: Plan, server: int) -> Message | None:
    net, place = plan.net, plan.places[server]
    entering = [net.transitions[number] for number in net.entering[server]]
    queue = net.queue_of(server)
    has_own_queue = queue is not None and len(entering) == 1 and plan.places[queue].only_route != NONE
    is_chosen_by_rule = any(way[0] == server for decision in net.decisions for way in decision.ways)
    needs_queue = (
        place.fleet != NONE
        or (place.discipline and queue is not None)
        or (place.teams and any(transition.gives_up for transition in entering))
    )
    if (needs_queue and not has_own_queue) or (is_chosen_by_rule and (place.asks or place.discipline)):
        return Message("shares_or_lacks_its_queue", "{element} has no queue of its own.")
    if place.fleet == NONE or queue is None:
        return None
    if plan.places[queue].patience or plan.places[queue].has_no_patience or entering[0].takes or entering[0].loses_at:
        return Message(
            "transport_may_find_no_unit",
            "{element} has units that may give up, be lost or lack a card while their vehicle is on its way.",
        )
    return None
