"""A card system as a tree of subnetworks for the aggregation method.

The last process must be the one that meets the arrivals, so there are two directions:

- Towards a stock. The level of a stage is the number of its cards that are not on a finished unit. All before it is its
  supplier, which gets an order whenever one of those cards comes free, and holds a stock of finished units.
- Towards the entrance, for parts that arrive and for the saturated system. The level of a stage is the number of units
  in it. A loop within it is one of its stations, and the next stage takes its units as long as that has free cards.

Each stage but the last one merged is `Gated` under its own name, so that its contents tell what waits there.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sojourn.engine.decomposition.aggregation.level_process import AggregationError
from sojourn.engine.decomposition.aggregation.pairing import Coupling
from sojourn.engine.decomposition.aggregation.remaining_time import expand, memoryless
from sojourn.engine.decomposition.aggregation.routing import merge, without_junctions
from sojourn.engine.decomposition.aggregation.subnets import Gated, Pair, Returning, Station, Subnet, in_one_cell
from sojourn.engine.decomposition.pull.card_system import CardStage, CardSystem
from sojourn.engine.network.repairs import time_with_repairs

_NO_SHARE = 1e-9


def supply_chain(system: CardSystem) -> list[CardStage]:
    """The loops in a row, and then those within the last that also end at the stock."""
    chain = _row_of_stages(system)
    chain += [stage for stage in system.stages if stage.parent and stage.loop.stock]
    if not chain[-1].loop.stock or any(after.parent not in (None, before) for before, after in pairwise(chain)):
        raise AggregationError
    return chain


def merge_towards_stock(system: CardSystem, throughput: float) -> Subnet:
    """`throughput` is a guess. Raises `AggregationError` if the stages do not simply follow one another."""
    assert system.stock_point is not None
    chain = supply_chain(system)
    ends = [stage.entrance for stage in chain[1:]] + [system.stock_point.exit]
    supplier = None
    for number, (stage, end) in enumerate(zip(chain, ends, strict=True)):
        merged = merge_stations(system, stage, chain, throughput)
        if supplier:
            before = chain[number - 1]
            rate = throughput * system.entries_of(stage)
            stock = before.cards - stage.cards if stage.parent else before.cards
            gated = Gated(before, supplier, stock + stage.cards - before.cards)
            merged = Pair(in_one_cell(gated, rate), in_one_cell(merged, rate), Coupling(stock=stock), stage.cards)
        # The card of a scrapped unit orders another.
        scrap_share = 1 - _onward_share(system, stage, end, chain)
        supplier = Returning(merged, scrap_share) if scrap_share > _NO_SHARE else merged
    assert supplier is not None
    return supplier


def merge_towards_entrance(system: CardSystem, throughput: float) -> Subnet:
    """`throughput` is a guess. Raises `AggregationError` if the stages do not simply follow one another."""
    row = _row_of_stages(system)
    consumer = merge_stations(system, row[-1], row, throughput)
    for stage, following in reversed(list(pairwise(row))):
        own = in_one_cell(merge_stations(system, stage, row, throughput), throughput * system.entries_of(stage))
        gated = in_one_cell(Gated(following, consumer, stage.cards), throughput * system.entries_of(following))
        coupling = Coupling(onward=_onward_share(system, stage, following.entrance, row), free_cards=following.cards)
        consumer = Pair(own, gated, coupling, stage.cards)
    return consumer


def _row_of_stages(system: CardSystem) -> list[CardStage]:
    row = [system.first_stage]
    while following := [stage for stage in system.stages if stage.previous is row[-1]]:
        row.append(following[0])
    if len(row) < len(system.outer_stages) or len({stage.entrance for stage in system.stages}) < len(system.stages):
        raise AggregationError
    return row


def _own_places(system: CardSystem, stage: CardStage, chain: Sequence[CardStage]) -> set[int]:
    """Those of its loop, without the later stages of the chain and their entrances."""
    places = set(stage.loop.places)
    for later in chain[chain.index(stage) + 1 :]:
        places -= later.loop.places | {later.entrance}
    return places - {system.stock_point.exit} if system.stock_point else places


def _onward_share(system: CardSystem, stage: CardStage, end: int, chain: Sequence[CardStage]) -> float:
    """The share of a stage's units that get to the place `end`, which nothing else may feed."""
    net = system.net
    own = _own_places(system, stage, chain)
    if any(net.transitions[number].origin not in own for number in net.entering[end]):
        raise AggregationError
    return min(system.visits_to(end) / system.entries_of(stage), 1.0)


def merge_stations(system: CardSystem, stage: CardStage, chain: Sequence[CardStage], throughput: float) -> Subnet:
    """The stage's servers, and the loops within it that are not in the chain."""
    net = system.net
    own = _own_places(system, stage, chain)
    members: list[tuple[Subnet, set[int], int]] = []
    for place in stage.servers:
        server = net.servers[place]
        if server.mean_time:
            # How many share a server depends on the mean time alone.
            time = memoryless(server.mean_time) if server.shared else expand(time_with_repairs(server))
            members.append((Station(place, time, server.servers or stage.cards, stage.cards), {place}, place))
    for inner in system.stages:
        if inner.parent is stage and inner not in chain:
            gated = Gated(inner, merge_stations(system, inner, [inner], throughput), stage.cards - inner.cards)
            members.append((gated, {*inner.loop.places, inner.entrance}, inner.entrance))
    if not members or not all(places <= own for _, places, _ in members):
        raise AggregationError
    members.sort(key=lambda member: net.order.index(member[2]))

    # The nodes are the members, then the outside, and then the places that take no time.
    node_of = {place: node for node, (_, places, _) in enumerate(members) for place in places}
    outside = len(members)
    junctions = sorted(own - set(node_of))
    node_of |= {place: node for node, place in enumerate(junctions, outside + 1)}
    starts = {start for _, _, start in members}
    flows = np.zeros((outside + 1 + len(junctions),) * 2)
    for transition, visits in zip(net.transitions, system.visits, strict=True):
        origin, target = node_of.get(transition.origin, outside), node_of.get(transition.target, outside)
        if origin != target or transition.target in starts:
            flows[origin, target] += throughput * visits
    return merge([subnet for subnet, _, _ in members], without_junctions(flows, outside + 1), stage.cards)
