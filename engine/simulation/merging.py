"""Which of several waiting units a place takes next."""

from __future__ import annotations

import math
from typing import Any

from sojourn.engine.simulation.admission import device_admits
from sojourn.engine.simulation.compiling import called, inlined, uint
from sojourn.engine.simulation.pools import has_tokens
from sojourn.engine.simulation.records import ARRIVAL, FIFO, FIRST_DEVICE, NONE, PRIORITY, STORE


@called
def choose_transition(net: Any, state: Any, place: Any, rng: Any) -> int:
    """The transition whose unit enters next, or `NONE`.

    The junctions before a place form a tree. The nearest decides on one of its inputs, the next on that input among
    the transitions that remain, and so on.
    """
    transitions = state.transitions
    candidates = state.candidates
    count = 0
    for index in range(place.first_entering, place.first_entering + place.entering_count):
        number = net.integers[uint(index)]
        transition = transitions[uint(number)]
        if not transition.waiting or transition.is_closed:
            continue
        if not has_tokens(state.pools, net.integers, transition.first_pool, transition.takes, transition.keeps):
            continue
        if place.kind < FIRST_DEVICE or device_admits(net, state, place, transition):
            candidates[uint(count)] = number
            count += 1

    depth = 0
    while count > 1:
        best = _best_candidate(net, state, count, depth, rng)
        if depth >= transitions[uint(best)].choice_count:
            return best
        rank = net.choices[transitions[uint(best)].first_choice + depth].rank
        kept = 0
        for index in range(count):
            if net.choices[transitions[uint(candidates[index])].first_choice + depth].rank == rank:
                candidates[uint(kept)] = candidates[index]
                kept += 1
        count = kept
        depth += 1
    return int(candidates[0]) if count else NONE


@inlined
def _best_candidate(net: Any, state: Any, count: int, depth: int, rng: Any) -> int:
    """The one with the lowest key. The k-th of equal ones replaces the best with chance 1/k, so all are as likely."""
    best = NONE
    best_key = math.inf
    ties = 0
    for index in range(count):
        number = state.candidates[index]
        transition = state.transitions[uint(number)]
        key = _merge_key(state.clocks[0], state.places, state.units, state.turns, net.choices, transition, depth)
        if key < best_key:
            best = number
            best_key = key
            ties = 1
        elif key == best_key:
            ties += 1
            if rng.random() * ties < 1:
                best = number
    return best


@inlined
def _merge_key(clock: Any, places: Any, units: Any, turns: Any, choices: Any, transition: Any, depth: int) -> float:
    """By the rule of the transition's junction at this depth. Without one, the unit that was blocked first wins."""
    # A supply has no unit until it is asked for one.
    blocked_at = float(clock.now if transition.head == NONE else units[uint(transition.head)].finished_at)
    if depth >= transition.choice_count:
        return blocked_at
    choice = choices[uint(transition.first_choice + depth)]
    if choice.rule == FIFO:
        return blocked_at
    if choice.rule == ARRIVAL:
        is_in_store = places[uint(transition.origin)].kind == STORE
        return float(units[uint(transition.head)].entered_at) if is_in_store else blocked_at
    if choice.rule == PRIORITY:
        return float(choice.rank)
    # Round robin: an input keeps its turn until it has sent its run, and then the next in cyclic order has it.
    turn = turns[uint(choice.junction)]
    if turn.next_rank == choice.rank + 1 and turn.sent < choice.run:
        return -1.0
    return float((choice.rank - turn.next_rank) % choice.ranks)
