"""The routes out of a place. A unit picks one by chance; which of its transitions it takes, a rule may decide later."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sojourn.engine.exact.rules.kinds import Labels, labels_of
from sojourn.engine.network.flat_net import Decision, FlatNet


class Route(NamedTuple):
    transitions: tuple[int, ...]
    decision: Decision | None
    gives_up: bool


class Picking(NamedTuple):
    """How units pick among some routes. `chances` and `routes` are by order type, and hold only what is possible."""

    labels: Labels
    chances: tuple[tuple[float, ...], ...]
    routes: tuple[tuple[int, ...], ...]


def routes_of(net: FlatNet, place: int) -> list[Route]:
    decisions = {transition: decision for decision in net.decisions for transition in decision.transitions}
    routes = []
    for number in net.leaving[place]:
        decision = decisions.get(number)
        transitions = decision.transitions if decision else (number,)
        if number == transitions[0]:
            routes.append(Route(transitions, decision, net.transitions[number].gives_up))
    return routes


def picking_among(net: FlatNet, routes: Sequence[Route], *, gives_up: bool) -> Picking:
    """For the units that give up, or for the others."""
    numbers = [number for number, route in enumerate(routes) if route.gives_up == gives_up]
    rows = []
    for type in range(len(net.types)):
        shares = [_share(net, routes[number], type) for number in numbers]
        # Without any share, either there is one way only, or the type never comes here.
        shares = shares if any(shares) else [1.0] * len(shares)
        rows.append([(share / sum(shares), number) for share, number in zip(shares, numbers, strict=True) if share])
    chances = tuple(tuple(chance for chance, _ in row) for row in rows)
    return Picking(labels_of(rows), chances, tuple(tuple(number for _, number in row) for row in rows))


def _share(net: FlatNet, route: Route, type: int) -> float:
    transitions = [net.transitions[number] for number in route.transitions]
    return sum(
        transition.type_shares[type] if transition.type_shares else transition.share for transition in transitions
    )
