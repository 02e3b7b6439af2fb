"""Solves a card system by the aggregation method, and reads the levels of its stages as cards, stocks and queues."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from itertools import pairwise

import numpy as np

from sojourn.engine.decomposition.aggregation.level_process import AggregationError
from sojourn.engine.decomposition.aggregation.solving import Solved, solve_closed, solve_open
from sojourn.engine.decomposition.aggregation.subnets import Contents
from sojourn.engine.decomposition.pull.card_system import CardStage, CardSystem, ExternalArrivals
from sojourn.engine.decomposition.pull.merging import merge_towards_entrance, merge_towards_stock, supply_chain
from sojourn.engine.decomposition.pull.state import CardState, Synchronisation
from sojourn.engine.distributions.core import Array

_OUTSIDE = "outside"
"""The name of the whole system's contents."""
_MOST_OVER_BOUND = 1.02
"""A throughput that exceeds the bound of closed loops by more than this factor shows that the method has failed."""


def aggregate_saturated(system: CardSystem, guess: float) -> CardState:
    """Parts of the network are tried at the throughput `guess`. For the capacity, its bound is near enough."""
    first = system.first_stage
    solved, completions = solve_closed(merge_towards_entrance(system, guess), first.cards)
    scv = completions.long_run_scv
    return CardState(
        check_against_bound(system, solved.throughput),
        server_contents(solved.contents),
        _gates(system.stages, solved, scv),
        None,
        scv,
        lap_variance=completions.variance_of(first.cards) if len(system.outer_stages) == 1 else None,
    )


def check_against_bound(system: CardSystem, throughput: float) -> float:
    """Returns the lesser of the two."""
    if throughput > _MOST_OVER_BOUND * system.throughput_bound:
        raise AggregationError
    return min(throughput, system.throughput_bound)


def aggregate_with_parts(system: CardSystem, parts: ExternalArrivals, saturated: CardState) -> CardState:
    first = system.first_stage
    scv = saturated.saturated_scv
    flow = min(parts.rate, saturated.throughput)
    solved = solve_open(_OUTSIDE, merge_towards_entrance(system, flow), parts.interarrival, parts.room, flow)
    entrances = _gates(system.stages, solved, scv)
    entrances[first] = synchronise(solved.contents[_OUTSIDE], first.cards, scv, parts.room)
    throughput = min(solved.throughput, parts.rate)
    return CardState(
        throughput, server_contents(solved.contents), entrances, None, scv, entry_variance=solved.time_variance()
    )


def aggregate_with_demand(system: CardSystem, demand: ExternalArrivals, saturated: CardState) -> CardState:
    assert system.stock_point is not None
    scv = saturated.saturated_scv
    delivered_share = system.visits_to(system.stock_point.exit)
    flow = min(demand.rate, saturated.throughput * delivered_share)
    subnet = merge_towards_stock(system, flow / delivered_share)
    solved = solve_open(_OUTSIDE, subnet, demand.interarrival, demand.room, flow)

    chain = supply_chain(system)
    entrances = _gates([stage for stage in system.stages if stage not in chain], solved, scv)
    for before, stage in pairwise(chain):
        # The level counts down the finished units that wait for the stage, and then counts its free cards.
        orders = solved.contents[before]
        units = Contents(orders.over_time[::-1], orders.on_arrival[::-1])
        entrances[stage] = synchronise(units, stage.cards, demand.interarrival.scv)
    stock = synchronise(solved.contents[_OUTSIDE], chain[-1].cards, scv, demand.room)
    throughput = min(solved.throughput, demand.rate) / delivered_share
    return CardState(throughput, server_contents(solved.contents), entrances, stock, scv)


def server_contents(contents: Mapping[Hashable, Contents]) -> dict[int, Contents]:
    return {name: found for name, found in contents.items() if isinstance(name, int)}


def _gates(stages: list[CardStage], solved: Solved, interval_scv: float) -> dict[CardStage, Synchronisation]:
    """The entrances of the stages whose level is the units in them and before them."""
    return {
        stage: synchronise(solved.contents[stage], stage.cards, interval_scv)
        for stage in stages
        if stage in solved.contents
    }


def synchronise(requests: Contents, tokens: int, interval_scv: float, room: float = math.inf) -> Synchronisation:
    """The first so many requests hold a token. Each further one waits for the next token, and for those ahead of it."""
    last_admitted = None if math.isinf(room) else tokens + int(room)
    admitted = requests.on_arrival[:last_admitted]
    free_tokens = _beyond(requests.over_time[::-1], requests.over_time.size - 1 - tokens)
    return Synchronisation(
        free_tokens, _beyond(requests.over_time, tokens), _beyond(admitted / admitted.sum(), tokens - 1), interval_scv
    )


def _beyond(counts: Array, limit: int) -> Array:
    """The probabilities of by how much a number exceeds the limit."""
    return np.append(counts[: limit + 1].sum(), counts[limit + 1 :])
