"""The spread of a unit's time in a loop. The rules are Sojourn's own, and have no fitted constants.

Sojourn times add stays as if they were independent. They are not: cards that wait in one place cannot wait in another,
and a unit that is early here waits longer there. So the stays are rescaled until their sum has the variance below.

- In a saturated loop a unit's time is that in which all cards come back once, and the aggregation method gives its
  variance. Servers side by side let units overtake, which adds to it.
- It also gives the variance of an arriving part's time up to the end of the first stage, with the wait for a card.
- Otherwise the numbers of cards in the places of a stage are taken as independent but for their fixed sum. Their
  covariances then have the form − x_i x_j, and each row of them cancels the variance of its number. The waits that a
  unit can expect from what it finds are correlated as those numbers are.
- A unit that has to wait for the next stage's card leaves when the next stage says so. Its time is then as many
  intervals between those cards as its own stage has units.
- Demands in quick succession shorten the wait for a card, and lengthen the queue behind it by as much.
- Where parts are pushed in, a unit that has waited for a card finds that stage full, and waits long there too.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from sojourn.engine.decomposition.overtaking import own_variance
from sojourn.engine.decomposition.pull.card_system import CardStage, CardSystem
from sojourn.engine.decomposition.pull.state import CardState
from sojourn.engine.distributions.algebra import narrowed, stretched
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.counts import moment
from sojourn.engine.network.repairs import time_with_repairs

_SCALING_ROUNDS = 40
_NO_VARIANCE = 1e-12


def times_with_joint_spread(
    system: CardSystem, state: CardState, times: Mapping[int, Distribution]
) -> dict[int, Distribution]:
    """`times` are the stays by place. Returns what each place adds to a sojourn time."""
    joint = dict(times)
    for outer in system.outer_stages:
        places = [place for place in outer.loop.places if place in times]
        if state.entry_variance is not None and outer is system.first_stage and outer.entrance in times:
            places.append(outer.entrance)
        waits = [place for place in places if place not in system.net.servers]
        variances = {place: system.visits_to(place) * times[place].variance for place in places}
        of_waits = sum(variances[place] for place in waits)
        of_services = sum(variances.values()) - of_waits
        wanted = _variance_in_loop(system, state, outer, of_services, of_waits)
        # The waits give way first.
        wait_share = max(wanted - of_services, 0.0) / of_waits if of_waits else 1.0
        service_share = wanted / of_services if of_services else 1.0
        for place in places:
            share = wait_share if place in waits else service_share
            if share < 1 and times[place].variance:
                joint[place] = narrowed(times[place], math.sqrt(share))
            elif state.entry_variance is not None and place in waits:
                joint[place] = stretched(times[place], math.sqrt(share))
    return joint


def _variance_in_loop(
    system: CardSystem, state: CardState, outer: CardStage, of_services: float, of_waits: float
) -> float:
    """Per unit that enters the system. The last two arguments are the variances of independent stays."""
    if state.lap_variance is not None:
        return state.lap_variance + overtaking_variance(system, state, outer, state.lap_variance)
    if state.entry_variance is not None and outer is system.first_stage:
        return state.entry_variance + overtaking_variance(system, state, outer, state.entry_variance)
    within = [stage for stage in system.stages if stage.loop.places <= outer.loop.places]
    variance = of_services + max(of_waits + sum(_covariance_of_waits(system, state, stage) for stage in within), 0.0)

    interval_scv = state.saturated_scv
    if system.stock_point and state.stock:
        interval_scv = system.stock_point.stock.only_demand.interarrival.distribution.scv
    for following in system.stages:
        if following.previous is outer:
            held_chance = 1 - state.entrances[following].awaited[0]
            free_cards = state.entrances[outer].tokens if outer in state.entrances else np.ones(1)
            in_intervals = _variance(free_cards) + (outer.cards - moment(free_cards)) * interval_scv
            if_held = in_intervals / (state.throughput**2 * system.entries_of(outer))
            variance += held_chance * (if_held + overtaking_variance(system, state, outer, if_held) - variance)
    if state.stock and outer.previous:
        variance -= 2 * _shared_intervals(system, state, outer) * interval_scv / state.throughput**2
    if state.entry_variance is not None:
        # The covariance of the units that wait for the stage and those in it is the first mean times the free cards.
        entrance = state.entrances[outer]
        variance += 2 * moment(entrance.waiting) * moment(entrance.tokens) / system.throughput_bound**2
    return max(variance, 0.0)


def _shared_intervals(system: CardSystem, state: CardState, stage: CardStage) -> float:
    """How many intervals between demands count both in the wait for a card and in the waits at the stage's servers.

    That is the lesser of two numbers, whose mean is a b / (a + b) if they are about exponential with the means a and b.
    """
    for_card = moment(state.entrances[stage].waiting)
    for_servers = 0.0
    for place in stage.servers:
        servers = system.net.servers[place].servers
        if servers and place in state.servers:
            for_servers += moment(state.servers[place].on_arrival[servers - 1 :])
    return for_card * for_servers / (for_card + for_servers) if for_card else 0.0


def overtaking_variance(system: CardSystem, state: CardState, outer: CardStage, in_order: float) -> float:
    """What a unit's own services add to the variance `in_order` of a time that takes the units as keeping their order.

    Under processor sharing, a service is stretched by the mean slowdown, and all but its plain length is the unit's.
    """
    variance = 0.0
    for place, server in system.net.servers.items():
        if place not in outer.loop.places:
            continue
        time, visits = time_with_repairs(server), system.visits_to(place)
        if server.shared and place in state.servers and time.mean:
            slowdown = moment(state.servers[place].over_time) / (state.throughput * visits * time.mean)
            servers = min(server.servers or outer.cards, outer.cards)
            variance += visits * time.variance * max(slowdown**2 - 1 / servers, 0.0)
        else:
            side_by_side = outer.cards if server.shared else min(server.servers or outer.cards, outer.cards)
            variance += visits * own_variance(time.variance, side_by_side, in_order / outer.cards)
    return variance


def _variance(counts: Array) -> float:
    return max(moment(counts, 2) - moment(counts) ** 2, 0.0)


def _covariance_of_waits(system: CardSystem, state: CardState, stage: CardStage) -> float:
    """Summed over all pairs of the stage's places, in both orders."""
    # For each place: the variance of its cards, and the standard deviation of the wait that a unit can expect there.
    places = []
    for place in stage.servers:
        if place in state.servers:
            server = system.net.servers[place]
            servers = min(server.servers or stage.cards, stage.cards)
            found = state.servers[place].on_arrival
            ahead = np.append(found[:servers].sum(), found[servers:])
            time_per_unit = system.visits_to(place) * server.mean_time / servers
            places.append((_variance(state.servers[place].over_time), math.sqrt(_variance(ahead)) * time_per_unit))
    for other, entrance in state.entrances.items():
        if other is stage:
            places.append((_variance(entrance.tokens), 0.0))
        elif stage in (other.parent, other.previous):
            variance = _variance(entrance.waiting)
            cards_variance = _variance(_cards_within(entrance.tokens, entrance.waiting))
            if other.parent is stage and not (state.stock and other.loop.stock):
                # The units in a loop within are ahead of this one too, unless they lie in the stock.
                variance = cards_variance
            places.append((cards_variance if other.parent else variance, math.sqrt(variance) / state.throughput))
    if state.stock and stage is system.stage_at_stock:
        places.append((_variance(state.stock.tokens), 0.0))

    variances, deviations = np.array([place for place in places if place[0] > _NO_VARIANCE]).reshape(-1, 2).T
    if variances.size < 2:
        return 0.0
    factors = np.sqrt(variances)
    for _ in range(_SCALING_ROUNDS):
        factors = np.sqrt(factors * variances / ((1 - np.eye(factors.size)) @ factors))
    terms = factors * deviations / np.sqrt(variances)
    return float(terms @ terms - terms.sum() ** 2)


def _cards_within(free_cards: Array, waiting: Array) -> Array:
    """The probabilities of the units in a loop or waiting for it, but for a shift. Only one of the two is above 0."""
    return np.concatenate([free_cards[:0:-1], [free_cards[0] + waiting[0] - 1], waiting[1:]])
