"""A chain needs finitely many states, so unlimited places are cut off at a content that they all but never reach.

A unit that finds such a place at its cutoff is dropped. The first cutoffs are guesses from the loads, and they are
widened until each drops at most the share `RARE` of its units. So the guesses decide the effort, but not that bound.
The rules are Sojourn's own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from sojourn.engine.exact.steady import SteadyState
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.flows import capacity_of, offered_flows
from sojourn.engine.network.graph import Network
from sojourn.engine.network.phases import Phases
from sojourn.engine.network.primitives import Server, Store
from sojourn.engine.results import NotCoveredError, overload_message, shortfall_message

RARE = 1e-7
"""The largest share of units that a cutoff may drop."""
_FULL_LOAD = 1 - 1e-9
_HIGHEST_TRUSTED_LOAD = 0.9
"""With coupling, a load is only an upper bound, or misses blocking. From here on, a first solution tells more."""
_TRIAL_CUTOFF = 24
"""For a store whose load gives no guess."""
_POISSON_DEVIATIONS = 5.5
_POISSON_MARGIN = 4
"""An unlimited server is cut off so many standard deviations, and so many more units, above its mean content."""
_LARGEST_CUTOFF = 1e9

_FALLING_RATIO = 0.98
"""The tail of a content counts as falling if one quarter of it is at most this share of the one before."""
_AIMED_SHARE = 0.3
_WIDENING_MARGIN = 1.1
"""Widening aims at that share of `RARE`, and goes further by this factor, so that one more solution is enough."""
_MOST_WIDENING = 8
_BLIND_WIDENING = 4
"""The factor for a cutoff whose tail does not fall."""
_OVERLOAD_CUTOFF = 90
"""A store whose tail does not fall even with such a cutoff is overloaded."""


def first_cutoffs(
    network: Network,
    net: FlatNet,
    phases: Mapping[int, Phases],
    is_coupled: bool,
    deliverable: Mapping[int, float],
) -> dict[int, int]:
    """By place. `deliverable` is the most that can leave a store per time, where `capacity_of` cannot tell."""
    flows = offered_flows(net)
    largest_batch = max((time.batch.size - 1 for time in phases.values()), default=1)
    on_order = {place for stock_point in net.stock_points for place in net.replenishing(stock_point)}
    has_lost_sales = any(stock_point.stock.loses for stock_point in net.stock_points)
    cutoffs = {}
    for number, place in enumerate(net.places):
        is_unlimited = isinstance(place.kind, Store | Server) and place.capacity is None and not net.population(number)
        if not is_unlimited:
            continue
        flow = flows[number]
        if number in on_order:
            # What is on order is limited by the cutoff of the backorders.
            capacity = capacity_of(net, number)
            if flow > capacity * _FULL_LOAD and not has_lost_sales:
                raise overloaded(network, net, number, flow, capacity)
        elif number in deliverable:
            length = _rare_length(network, net, number, flow, deliverable[number])
            cutoffs[number] = _with_batches(length, largest_batch)
        elif isinstance(place.kind, Server):
            cutoffs[number] = _poisson_cutoff(flow * place.kind.mean_time) + largest_batch
        else:
            cutoffs[number] = _with_batches(_store_length(network, net, number, flow, is_coupled), largest_batch)
    return cutoffs


def _store_length(network: Network, net: FlatNet, store: int, flow: float, is_coupled: bool) -> float:
    capacity = capacity_of(net, store)
    load = flow / capacity
    is_trusted = not is_coupled or load < _HIGHEST_TRUSTED_LOAD
    if load > 0 and is_trusted:
        return _rare_length(network, net, store, flow, capacity)
    return _TRIAL_CUTOFF


def _rare_length(network: Network, net: FlatNet, store: int, flow: float, capacity: float) -> float:
    """The n at which an M/M/1 queue of that load has the probability (1 - load) loadⁿ = `RARE`."""
    load = flow / capacity
    if load > _FULL_LOAD:
        raise overloaded(network, net, store, flow, capacity)
    return math.log(RARE / (1 - load)) / math.log(load)


def _with_batches(length: float, largest_batch: int) -> int:
    """Batches of b units make a queue about (b + 1) / 2 times as long, and a whole one must still fit."""
    return math.ceil(length * (largest_batch + 1) / 2) + largest_batch


def _poisson_cutoff(mean: float) -> int:
    """For a server without a limit, whose content is about Poisson distributed."""
    return math.ceil(min(mean + _POISSON_DEVIATIONS * math.sqrt(mean), _LARGEST_CUTOFF)) + _POISSON_MARGIN


def wider_cutoffs(network: Network, steady: SteadyState) -> dict[int, int] | None:
    """`None` if the present ones are wide enough."""
    cutoffs = {place: _needed_cutoff(network, steady, place) for place in steady.layout.cutoffs}
    return None if cutoffs == steady.layout.cutoffs else cutoffs


def _needed_cutoff(network: Network, steady: SteadyState, place: int) -> int:
    """Extrapolates a geometric tail from the second and third quarter of the content's range."""
    net = steady.layout.net
    cutoff = steady.layout.cutoffs[place]
    passed, lost = steady.passed_and_lost()
    admitted = float(passed[net.entering[place]].sum())
    dropped = float(lost[net.entering[place]].sum())
    if dropped <= RARE * admitted:
        return cutoff
    content = np.pad(steady.cell_probabilities(steady.layout.count[place]), (0, cutoff + 1))
    quarter = max(cutoff // 4, 1)
    second_quarter = float(content[quarter : 2 * quarter].sum())
    third_quarter = float(content[2 * quarter : 3 * quarter].sum())
    if 0 < third_quarter < _FALLING_RATIO * second_quarter:
        needed_fall = _AIMED_SHARE * RARE * admitted / dropped
        missing = quarter * math.log(needed_fall) / math.log(third_quarter / second_quarter)
        return cutoff + math.ceil(min(_WIDENING_MARGIN * missing, _MOST_WIDENING * cutoff)) + 1
    if cutoff >= _OVERLOAD_CUTOFF and isinstance(net.places[place].kind, Store):
        raise overloaded(network, net, place, admitted + dropped, admitted)
    return cutoff * _BLIND_WIDENING


def overloaded(network: Network, net: FlatNet, store: int, arriving: float, passing: float) -> NotCoveredError:
    if net.places[store].is_demand:
        message = shortfall_message(arriving, passing, network.unit)
    else:
        message = overload_message(arriving, passing, network.unit)
    return NotCoveredError(net.served_by(store), message)
