"""Makes the contents of a card system add up to its cards.

The units in service follow from the throughput, by Little's law. The queues at the servers take up what that leaves of
each loop's cards. So the time in a loop is its cards in use over its throughput, whatever a method's errors.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.aggregation.subnets import Contents
from sojourn.engine.decomposition.pull.card_system import CardStage, CardSystem
from sojourn.engine.decomposition.pull.state import CardState
from sojourn.engine.distributions.core import Array
from sojourn.engine.distributions.counts import moment

_NO_UNITS = 1e-9


def with_all_cards_placed(system: CardSystem, state: CardState, throughput: float) -> CardState:
    servers = dict(state.servers)
    for stage in system.stages:
        counts = {
            place: min(system.net.servers[place].servers or stage.cards, stage.cards)
            for place in stage.servers
            if place in servers
        }
        in_service = sum(throughput * system.visits_to(place) * system.net.servers[place].mean_time for place in counts)
        to_queue = max(_units_at_servers(system, state, stage) - in_service, 0.0)
        queues = {
            place: moment(servers[place].over_time[count:]) for place, count in counts.items() if count < stage.cards
        }
        if not queues:
            continue
        if state.mean_waits:
            queues = {place: state.mean_waits[place] for place in queues}
        if sum(queues.values()) < _NO_UNITS:
            bottleneck = max(queues, key=system.work_per_server.__getitem__)
            queues = {place: float(place == bottleneck) for place in queues}
        for place, queue in queues.items():
            mean = to_queue * queue / sum(queues.values())
            servers[place] = with_mean_queue(servers[place], counts[place], mean)
    return replace(state, throughput=throughput, servers=servers)


def _units_at_servers(system: CardSystem, state: CardState, stage: CardStage) -> float:
    """The mean number of the stage's cards that are neither free, nor in a loop within, nor on a finished unit."""

    def in_use(some: CardStage) -> float:
        return some.cards - (moment(state.entrances[some].tokens) if some in state.entrances else 0.0)

    units = in_use(stage)
    for other in system.stages:
        if stage in (other.parent, other.previous):
            units -= moment(state.entrances[other].waiting)
        if other.parent is stage:
            units -= in_use(other)
    if state.stock and stage is system.stage_at_stock:
        units -= moment(state.stock.tokens)
    return units


def with_mean_queue(contents: Contents, servers: int, mean: float) -> Contents:
    """Mixes in a state without a queue, or one with a longer queue, until the queue has that mean."""
    longest = contents.over_time.size - 1 - servers
    present = moment(contents.over_time[servers:])
    if mean <= present:
        share, level = 1 - mean / max(present, _NO_UNITS), servers
    else:
        level = servers + min(int(np.ceil(mean)) + 1, longest)
        share = min((mean - present) / max(level - servers - present, _NO_UNITS), 1.0)

    def mixed(counts: Array, count: int) -> Array:
        return np.asarray((1 - share) * counts + share * np.eye(1, counts.size, count)[0])

    return Contents(mixed(contents.over_time, level), mixed(contents.on_arrival, max(level - 1, 0)))
