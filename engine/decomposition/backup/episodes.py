"""Small models of the times that back-up is made of. They are Sojourn's own."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.backup.layout import Lane, Machine
from sojourn.engine.decomposition.backup.saturated_line import tilted_mean
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.build import ZERO, exponential
from sojourn.engine.distributions.coarse import coarse, either, resized
from sojourn.engine.distributions.core import Array, Distribution

_EXPONENTIAL = coarse(exponential(1.0))
_MEMORY_IN_EPISODES = 4.0
"""The arrivals that bear on an overflow are those of a few times its length."""
_LEAST_SCV = 1e-6
_MOST_BUSY_SHARE = 0.999
_DEEPEST_TAIL = 0.9999
"""Beyond this quantile, a coarse distribution says nothing about its tail."""
_SEARCH_RANGE = 1e3
_SEARCH_STEPS = 12


@dataclass(frozen=True)
class Traffic:
    """By lane, what reaches its machine, and the wait there if no room were limited."""

    streams: Mapping[Lane, Stream]
    waits: Mapping[Lane, Distribution]

    def dispersion(self, machine: Machine, time: float) -> float:
        """The index of dispersion of a machine's arrivals over that time."""
        variances = [lane.flow * float(self.streams[lane].dispersion.at(1 / time)) for lane in machine.inputs]
        return max(sum(variances) / machine.flow, _LEAST_SCV)

    def wait(self, machine: Machine) -> Distribution:
        return either((lane.flow, self.waits[lane]) for lane in machine.inputs)


def without_filling(wait: Distribution, machine: Machine) -> Distribution:
    """The part of a wait that can overflow. Units that wait for the rest of their batch always fit into the lane."""
    if machine.batch == 1 or not machine.wait_when_idle:
        return wait
    return resized(wait, wait.mean - machine.wait_when_idle)


def episode_length(delay: Distribution) -> float:
    """The mean of a delay that is often zero while it lasts, if it is then exponential: E T² / (2 E T)."""
    return (delay.variance + delay.mean**2) / (2 * delay.mean)


def memory_of(length: float, span: float) -> float:
    """Over what time the arrivals matter to episodes of that length, in a lane that holds those of `span`."""
    return _MEMORY_IN_EPISODES * (length + span)


def rare_delay(mean: float, length: float) -> Distribution:
    """Exponential with the mean `length`, as often as makes the `mean`, and otherwise zero."""
    if mean <= 1e-9 * length:
        return ZERO
    length = max(length, mean)
    return _or_zero(_EXPONENTIAL.atoms * length, mean / length)


def _or_zero(atoms: Array, chance: float) -> Distribution:
    """These values in place of an exponential's atoms with that chance, and else zero."""
    if atoms[-1] <= 0:
        return ZERO
    if chance >= 1:
        return Distribution(atoms, _EXPONENTIAL.weights)
    return Distribution(np.concatenate(([0.0], atoms)), np.concatenate(([1 - chance], chance * _EXPONENTIAL.weights)))


def idle_time(mean: float, busy_share: float, scv: float) -> Distribution:
    """Of a machine before a unit. It is zero for the `busy_share`, and else no more variable than an exponential."""
    busy_share = min(busy_share, _MOST_BUSY_SHARE)
    shape = 1 + math.sqrt(min(scv, 1.0)) * (_EXPONENTIAL.atoms - 1)
    return _or_zero(shape * max(mean, 0.0) / (1 - busy_share), 1 - busy_share)


def _arrival_spacing(flow: float, scv: float, decay: float) -> float:
    """−log E exp(−θ A) / θ, for a gamma-distributed interarrival time A."""
    return math.log1p(decay * scv / flow) / (decay * scv)


ServiceSpacing = Callable[[float, float], float]
"""The time between a lane's departures in a long queue, from the decay θ of the wait's tail and a wait in it."""


def spacing_in_overflow(
    wait: Distribution, stream: Stream, flow: float, places: float, travel_time: float, served: ServiceSpacing
) -> float:
    """The time u between units at which a lane of b places overflows: those that would wait over b u − travel time.

    A unit can enter when the b-th before it has left. So it is held up for what that one's way exceeds the b
    interarrival times between them, or equally for what its own wait exceeds b services. If the wait has a tail like
    exp(−θ t), either sum acts as the constant b u, with

        u = −log E exp(−θ A) / θ   or   u = log E exp(θ D) / θ.

    The two agree for a single queue with independent times. Where they differ, the tail comes from bursts that one
    of the two does not know of, so the smaller holds.
    """
    spacing = 1 / flow
    deepest = wait.quantile(_DEEPEST_TAIL)
    shortest = stream.unit_interarrival.low * stream.rate / flow
    # θ is taken at the threshold, which depends on it in turn.
    for _ in range(2):
        threshold = min(max(places * spacing - travel_time, 0.0), deepest)
        excess = float(wait.excess(threshold))
        if excess * flow < 1e-12:
            break
        length = excess / float(wait.survival(threshold))
        scv = max(float(stream.dispersion.at(1 / memory_of(length, places / flow))), _LEAST_SCV)
        spacing = min(max(_arrival_spacing(flow, scv, 1 / length), shortest), served(1 / length, threshold))
    return spacing


def tail_length(service: Distribution, flow: float, scv: float) -> float:
    """1 / θ, where the wait in a stable queue has a tail like exp(−θ t): the θ at which the two spacings agree."""
    heavy_traffic = (service.variance + 1 / flow**2) / (2 * (1 / flow - service.mean))
    short, long = heavy_traffic / _SEARCH_RANGE, heavy_traffic * _SEARCH_RANGE
    for _ in range(_SEARCH_STEPS):
        length = math.sqrt(short * long)
        if tilted_mean(service, 1 / length) > _arrival_spacing(flow, scv, 1 / length):
            short = length
        else:
            long = length
    return long
