"""Which units can leave a place now, by which transition, and who goes first at a merge."""

from __future__ import annotations

import math
from collections.abc import Sequence

from sojourn.engine.exact.rules.instant import Instant
from sojourn.engine.exact.rules.routes import Route
from sojourn.engine.exact.rules.state import DISPLACED, FINISHED, NONE


def ready_routes(instant: Instant, place: int) -> Sequence[int]:
    """Those for which a unit waits."""
    plan = instant.plan.places[place]
    units = instant.units[place]
    if plan.is_supply:
        return range(len(plan.routes))
    if not units:
        return ()
    if plan.only_route != NONE:
        return (plan.only_route,)
    if units[0].stage != FINISHED:
        return ()
    if plan.store:
        return (units[0].route,)
    return list(dict.fromkeys(unit.route for unit in units if unit.stage == FINISHED))


def waiting_for(instant: Instant, server: int, in_supply: float = math.inf) -> float:
    """How many units could enter a server if it had room and people. A supply counts as `in_supply`."""
    plan = instant.plan
    total = 0.0
    for number in plan.net.entering[server]:
        transition = plan.net.transitions[number]
        origin = plan.places[transition.origin]
        units = instant.units[transition.origin]
        route = plan.route_of[number]
        ready: float
        if origin.is_supply:
            ready = in_supply
        elif origin.only_route == route:
            ready = len(units)
        else:
            ready = sum(unit.stage == FINISHED and unit.route == route for unit in units)
        for pool in transition.takes:
            ready = min(ready, instant.tokens[pool])
        total += ready
    return total


def room_in(instant: Instant, place: int) -> float:
    plan = instant.plan.places[place]
    units = instant.units[place]
    if plan.interrupts:
        return plan.capacity - sum(unit.stage != DISPLACED for unit in units)
    return plan.capacity - len(units)


def has_tokens(instant: Instant, pools: Sequence[int]) -> bool:
    return not pools or all(instant.tokens[pool] for pool in pools)


def open_ways(instant: Instant, route: Route) -> Sequence[int]:
    """The transitions among which a unit on the route chooses at random if it moves now."""
    decision = route.decision
    if decision is None:
        return route.transitions if _is_open(instant, route.transitions[0]) else ()
    ways = [number for number in wanted_ways(instant, route) if _is_open(instant, number)]
    if decision.rule == "shortest_queue" or len(ways) < 2:
        return ways
    net = instant.plan.net
    return _least(ways, [net.servers[net.transitions[number].target].mean_time for number in ways])


def wanted_ways(instant: Instant, route: Route) -> Sequence[int]:
    """The transitions that a unit on the route would take if they were open."""
    decision = route.decision
    if decision is None or decision.rule != "shortest_queue":
        return route.transitions
    units = instant.units
    return _least(decision.transitions, [sum([len(units[place]) for place in way]) for way in decision.ways])


def _is_open(instant: Instant, number: int) -> bool:
    transition = instant.plan.net.transitions[number]
    if instant.plan.places[transition.target].asks:
        return False
    return room_in(instant, transition.target) > 0 and has_tokens(instant, transition.takes)


def _least(options: Sequence[int], keys: Sequence[float]) -> list[int]:
    least = min(keys)
    return [option for option, key in zip(options, keys, strict=True) if key == least]


def first_to_enter(instant: Instant, place: int) -> int:
    """The transition whose unit the place takes next. There must be one.

    The rules of the junctions apply from the place backwards. Ties between their inputs are broken at random.
    """
    transitions = instant.plan.net.transitions
    candidates = instant.plan.net.entering[place]
    if len(candidates) > 1:
        candidates = [number for number in candidates if _is_offered(instant, number)]
    depth = 0
    while len(candidates) > 1:
        inputs = [
            transitions[number].choices[depth].rank if depth < len(transitions[number].choices) else -1 - number
            for number in candidates
        ]
        best = _least(inputs, [_precedence(instant, number, depth) for number in candidates])
        winner = instant.any_of(sorted(set(best)))
        candidates = [number for number, input in zip(candidates, inputs, strict=True) if input == winner]
        depth += 1
    return candidates[0]


def _is_offered(instant: Instant, number: int) -> bool:
    transition = instant.plan.net.transitions[number]
    position = instant.plan.route_of[number]
    if position not in ready_routes(instant, transition.origin) or not has_tokens(instant, transition.takes):
        return False
    route = instant.plan.places[transition.origin].routes[position]
    return route.decision is None or number in open_ways(instant, route)


def _precedence(instant: Instant, number: int, depth: int) -> float:
    """By the rule of the junction at `depth`. The lowest goes first."""
    plan = instant.plan
    transition = plan.net.transitions[number]
    choice = transition.choices[depth] if depth < len(transition.choices) else None
    if choice and choice.rule == "priority":
        return choice.rank
    if choice and choice.element in plan.round_robins:
        return (choice.rank - instant.turns[plan.round_robins.index(choice.element)]) % choice.ranks
    waiting = (transition.origin, plan.route_of[number])
    return instant.blocked.index(waiting) if waiting in instant.blocked else math.inf
