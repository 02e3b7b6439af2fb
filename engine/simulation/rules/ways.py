"""Splits that route by the state of their ways, as `flat_net.Decision` tells.

All units of a decision line up on its first transition, the gate, and all its transitions are closed. While the rules
act, the way that the rule names is open and shows the first of those units. So that unit competes with others for the
room there like any other, and decides anew if it does not get it.
"""

from __future__ import annotations

import math
from typing import Any

from sojourn.engine.simulation.admission import can_move_now
from sojourn.engine.simulation.compiling import inlined, uint
from sojourn.engine.simulation.pools import has_tokens
from sojourn.engine.simulation.records import NONE
from sojourn.engine.simulation.rules.records import (
    WAY_FIRST_PLACE,
    WAY_LOSES,
    WAY_PLACE_COUNT,
    WAY_TRANSITION,
    WAY_WIDTH,
)
from sojourn.engine.simulation.rules.steps import put_first

# What would become of the unit on a way, the best first.
_MOVES = 0.0
_IS_LOST = 1.0
_WAITS = 2.0


@inlined
def open_way(net: Any, state: Any, decision: Any, rng: Any) -> None:
    """A unit waits at the gate. The k-th of equal ways replaces the best with chance 1/k, so all are as likely."""
    best = NONE
    best_key = (math.inf, math.inf)
    ties = 0
    for way in range(decision.way_count):
        key = _way_key(net, state, decision, way)
        if key < best_key:
            best_key = key
            ties = 0
        if key == best_key:
            ties += 1
            if ties == 1 or rng.random() * ties < 1:
                best = net.integers[decision.first_way + WAY_WIDTH * way + WAY_TRANSITION]
    _, prospect = best_key
    if prospect == _IS_LOST:
        decision.losing = best
    elif prospect == _MOVES:
        decision.opened = best
        transition = state.transitions[uint(best)]
        transition.is_closed = 0
        if best != decision.gate:
            transition.waiting = 1
            transition.head = state.transitions[uint(decision.gate)].head
        # If another place went first only for some ways, those would be drawn anew more often, and so be less likely.
        put_first(state.clocks[0], state.places, transition.target)


@inlined
def _way_key(net: Any, state: Any, decision: Any, way: int) -> tuple[float, float]:
    """What the rule judges by, and what would become of the unit. The lowest is the best."""
    integers = net.integers
    row = decision.first_way + WAY_WIDTH * way
    transition = state.transitions[uint(integers[row + WAY_TRANSITION])]
    first_pool = transition.first_pool + transition.takes + transition.gives
    prospect = _WAITS
    if can_move_now(net, state, integers[row + WAY_TRANSITION]):
        prospect = _MOVES
    elif integers[row + WAY_LOSES] and has_tokens(state.pools, integers, first_pool, transition.takes_when_lost, 0):
        prospect = _IS_LOST
    if decision.is_first_free:
        return net.floats[decision.first_mean_time + way] if prospect == _MOVES else math.inf, prospect
    units = 0.0
    first_place = integers[row + WAY_FIRST_PLACE]
    for index in range(first_place, first_place + integers[row + WAY_PLACE_COUNT]):
        units += state.places[uint(integers[index])].count
    return units, prospect


@inlined
def close_way(transitions: Any, units: Any, decision: Any, chosen: int) -> None:
    """If the next move or loss is that of the decision's first unit, it is put on that transition for good."""
    if decision.opened != NONE:
        transition = transitions[uint(decision.opened)]
        transition.is_closed = 1
        if decision.opened != decision.gate:
            transition.waiting = 0
            transition.head = NONE
    is_its_turn = chosen >= 0 and (chosen == decision.opened or chosen == decision.losing)
    if is_its_turn and chosen != decision.gate:
        gate = transitions[uint(decision.gate)]
        id = gate.head
        gate.head = units[uint(id)].next
        gate.waiting -= 1
        units[uint(id)].next = NONE
        transitions[uint(chosen)].head = id
        transitions[uint(chosen)].waiting = 1
    decision.opened = NONE
    decision.losing = NONE
