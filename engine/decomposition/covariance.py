"""The covariance between branches that meet again, and between a unit's waits at different queues.

Each queue is taken as a linear filter: slow fluctuations of its arrivals pass, and fast ones give way to those of its
service. A `FlowHistory` goes along with each stream and says which splits and queues its units have been through, and
how much is left of each. The model is Sojourn's own, and its constants are in `fitted`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion, passed_on
from sojourn.engine.decomposition.fitted import FITTED
from sojourn.engine.decomposition.node_solver import Congestion, NodeResult
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.core import Array

_SCALES = np.geomspace(1e-14, 1e8, 67)
"""The same for all streams, so that their curves can be combined."""
_MAX_SPLITS = 6
"""A history keeps so many of the latest earlier splits."""
_MAX_QUEUES = 12
"""A history keeps so many of the queues with the strongest effect."""
_NEGLIGIBLE_DISPERSION = 1e-3


@dataclass(frozen=True)
class _EarlierSplit:
    excess_variance: Array
    """By scale, the variance per time beyond Poisson that was new at the split. It is negative for a regular stream."""
    unspaced_variance: Array
    """The same for `Stream.unspaced`."""
    gain: Array
    """By scale, how much of that fluctuation is in this stream."""
    lag: float
    """The mean time since the split."""


@dataclass(frozen=True)
class _EarlierQueue:
    memory: float
    strength: float
    """This queue's factor in the covariance of its wait with a later one."""
    faded_flow: float
    """`flow`, faded by the queues since."""
    flow: float
    """The units per time in this stream that have passed it."""


@dataclass(frozen=True)
class _Pace:
    """The service time of a station that never lacks units. It is also the time since the unit before."""

    variance: float
    """The part that no queue has evened out yet."""
    scv: float


@dataclass(frozen=True)
class Stocking:
    """Parts that lie in stock at a join until so many further main units have come."""

    join: str
    feeder: str
    """The element from which they reach the join."""
    units: int
    variance: float
    """Of one time between those units, as far as no queue has evened it out yet."""


@dataclass(frozen=True, eq=False)
class FlowHistory:
    """Where the units that leave one element have been. Splits and queues are listed by their elements."""

    rate: float = 0.0
    splits: Mapping[str, _EarlierSplit] = field(default_factory=dict)
    queues: Mapping[str, _EarlierQueue] = field(default_factory=dict)
    covariance: float = 0.0
    """Between a unit's wait in that element and all its earlier waits."""
    pace: _Pace | None = None
    stocking: Stocking | None = None
    stocking_covariance: float = 0.0
    """Between a unit's wait in that element and the time that its parts have spent in stock."""


Inflow = tuple[FlowHistory, float]
"""The history of a link's source, and the units per time on that link."""


def add_branch_covariance(histories: Sequence[FlowHistory], streams: Sequence[Stream]) -> list[Stream]:
    """The streams that meet, each with its half of the covariance with the others added to its dispersion.

    They can then be merged as if independent. For each split that two streams a and b have in common, their counts
    have the covariance per time

        V(s) g_a(s) g_b(s) exp(−k s |lag_a − lag_b|),

    where V is the variance beyond Poisson at the split, g the part of it that reaches here, and k a fitted constant.
    """
    covariances = np.zeros((len(streams), 2, _SCALES.size))
    for a, b in combinations(range(len(streams)), 2):
        link_shares = streams[a].rate / (histories[a].rate or 1) * streams[b].rate / (histories[b].rate or 1)
        for id, in_a in histories[a].splits.items():
            in_b = histories[b].splits.get(id)
            if in_b is None:
                continue
            in_step = np.exp(-FITTED["lag_decay"] * _SCALES * abs(in_a.lag - in_b.lag))
            variances = np.array([in_a.excess_variance, in_a.unspaced_variance])
            covariances[[a, b]] += link_shares * variances * in_a.gain * in_b.gain * in_step
    return [_add_variances(stream, *covariance) for stream, covariance in zip(streams, covariances, strict=True)]


def _add_variances(stream: Stream, variance: Array, unspaced_variance: Array) -> Stream:
    widened = _add_variance(stream, variance)
    unspaced = stream.unspaced and _add_variance(stream.unspaced, unspaced_variance)
    return widened if unspaced is stream.unspaced else replace(widened, unspaced=unspaced)


def _add_variance(stream: Stream, variance: Array) -> Stream:
    if np.abs(variance).max() > _NEGLIGIBLE_DISPERSION * stream.rate:
        scales = stream.dispersion.scales
        added = Dispersion(_SCALES, variance / stream.rate).at(scales)
        dispersion = Dispersion(scales, stream.dispersion.values + added)
        return replace(stream, dispersion=dispersion, renewal=False)
    return stream


def extend_history(id: str, result: NodeResult, is_split: bool, inflows: Sequence[Inflow]) -> FlowHistory:
    """The history of the units that leave an element. An overloaded one forgets all."""
    rate = result.output.rate
    if result.stay is None or not rate:
        return FlowHistory(rate)

    queues = _merge_queues(inflows)
    covariance = 0.0
    gain = np.ones(_SCALES.size)
    congestion = result.congestion
    if congestion and congestion.memory:
        gain = passed_on(_SCALES, congestion.memory) ** FITTED["gain_power"]
        covariance = _covariance_with_earlier_waits(congestion, queues, rate)
        queues = {earlier_id: _fade(queue, congestion) for earlier_id, queue in queues.items()}
        queues[id] = _remember_queue(congestion, rate)

    pace = _merge_paces(inflows, rate)
    if pace and congestion:
        # The longer a unit took there, the less it waits here. For M/M/1 that is exact: −load² times the variance.
        evened_out = pace.variance * congestion.waiting_probability ** (1 + pace.scv)
        covariance -= evened_out
        pace = replace(pace, variance=pace.variance - evened_out)

    stocking = inflows[0][0].stocking if _is_whole_flow(inflows) else None
    with_stocking = 0.0
    if stocking and congestion and congestion.mean_wait:
        felt = _interarrivals_felt(stocking, congestion, rate)
        with_stocking = -stocking.variance * felt
        stocking = replace(stocking, variance=stocking.variance * (1 - felt / stocking.units))

    splits = {}
    for earlier_id, split in list(_merge_splits(inflows).items())[-_MAX_SPLITS:]:
        splits[earlier_id] = replace(split, gain=split.gain * gain, lag=split.lag + result.stay.mean)
    if is_split:
        splits[id] = _new_split(result.output, list(splits.values()), result.routing_noise)
    return FlowHistory(rate, splits, _strongest_queues(queues), covariance, pace, stocking, with_stocking)


def _interarrivals_felt(stocking: Stocking, congestion: Congestion, rate: float) -> float:
    """The covariance of a unit's wait W with the sum of its latest interarrival times A, over −Var A.

    A long one can take away no more than the wait, so for one of them that is about E W / (E W + Var A / E A). All
    together count as many as have come in the busy period, which in heavy traffic is E W / (E A − E S). In between,
    the reciprocal is linear in one over their number.
    """
    of_all = congestion.mean_wait * rate / (1 - congestion.load)
    of_one = min(congestion.mean_wait / (congestion.mean_wait + stocking.variance * rate), of_all)
    return 1 / (1 / of_all + (1 / of_one - 1 / of_all) / stocking.units)


def _merge_paces(inflows: Sequence[Inflow], rate: float) -> _Pace | None:
    """Among other units, fewer have been paced, and their waits depend less on it."""
    for history, flow in inflows:
        if history.pace:
            return replace(history.pace, variance=history.pace.variance * min(flow / rate, 1.0) ** 2)
    return None


def _new_split(stream: Stream, earlier: Sequence[_EarlierSplit], routing_noise: Dispersion | None) -> _EarlierSplit:
    noise = routing_noise.at(_SCALES) if routing_noise else 1.0
    excess = stream.rate * (stream.dispersion.at(_SCALES) - noise)
    unspaced = stream.rate * ((stream.unspaced or stream).dispersion.at(_SCALES) - noise)
    for split in earlier:
        excess = excess - split.excess_variance * split.gain**2
        unspaced = unspaced - split.unspaced_variance * split.gain**2
    return _EarlierSplit(excess, unspaced, gain=np.ones(_SCALES.size), lag=0.0)


def paced_history(result: NodeResult) -> FlowHistory:
    """Behind a single server that is never starved or blocked."""
    between = result.output.interarrival
    return FlowHistory(result.output.rate, pace=_Pace(between.variance, between.scv))


def _is_whole_flow(inflows: Sequence[Inflow]) -> bool:
    """Whether the units come from one element, and are all that leave it."""
    return len(inflows) == 1 and inflows[0][1] == inflows[0][0].rate


def _merge_splits(inflows: Sequence[Inflow]) -> dict[str, _EarlierSplit]:
    """The gains of a split add up over the inflows, and its lag is their mean, weighted by the long-run gains."""
    if _is_whole_flow(inflows):
        return dict(inflows[0][0].splits)
    merged: dict[str, _EarlierSplit] = {}
    for history, flow in inflows:
        share = flow / history.rate
        for id, split in history.splits.items():
            so_far = merged.get(id) or replace(split, gain=np.zeros(_SCALES.size), lag=0.0)
            gain = so_far.gain + share * split.gain
            lag = so_far.lag + (split.lag - so_far.lag) * share * split.gain[0] / gain[0]
            merged[id] = replace(split, gain=gain, lag=lag)
    return merged


def _merge_queues(inflows: Sequence[Inflow]) -> dict[str, _EarlierQueue]:
    if _is_whole_flow(inflows):
        return dict(inflows[0][0].queues)
    merged: dict[str, _EarlierQueue] = {}
    for history, flow in inflows:
        share = flow / history.rate
        for id, queue in history.queues.items():
            faded_flow = share * queue.faded_flow
            passed_flow = share * queue.flow
            if id in merged:
                faded_flow += merged[id].faded_flow
                passed_flow += merged[id].flow
            merged[id] = _EarlierQueue(queue.memory, queue.strength, faded_flow, passed_flow)
    return merged


def _covariance_with_earlier_waits(congestion: Congestion, queues: Mapping[str, _EarlierQueue], rate: float) -> float:
    """The sum over the earlier queues. For two queues in a row, a unit's waits have the correlation

        (I₁ − c₁²) √(θ₁ θ₂) / ((θ₁ + θ₂) √(v₁ v₂))

    times a fitted weight. I is the dispersion of a queue's arrivals, c² the scv of its service, θ its memory, and v
    its `_variability`. That is zero in a product-form network, as it should be. It shrinks where the two queues have
    only some of their units in common.
    """
    root_variability = math.sqrt(_variability(congestion))
    covariance = 0.0
    for queue in queues.values():
        overlap = math.sqrt(queue.memory * congestion.memory) / (queue.memory + congestion.memory)
        from_earlier_queue = queue.strength * overlap * queue.faded_flow * queue.flow / rate**1.5
        covariance += from_earlier_queue * congestion.wait_std / root_variability
    return covariance


def _variability(congestion: Congestion) -> float:
    return congestion.arrival_dispersion + congestion.service_scv + FITTED["variability_floor"]


def _remember_queue(congestion: Congestion, rate: float) -> _EarlierQueue:
    """Long waits from a burst of arrivals recur downstream. After those from slow services, the way ahead is clear.

    That holds up to the scv of an exponential time. The pile behind a far longer service waits again further on.
    """
    arrivals_over_service = congestion.arrival_dispersion - min(congestion.service_scv, 1.0)
    weight = FITTED["positive_covariance_weight"] if arrivals_over_service > 0 else FITTED["negative_covariance_weight"]
    strength = weight * congestion.wait_std * arrivals_over_service / math.sqrt(_variability(congestion) * rate)
    return _EarlierQueue(congestion.memory, strength, faded_flow=rate, flow=rate)


def _fade(queue: _EarlierQueue, later: Congestion) -> _EarlierQueue:
    """A later queue smooths the trace of an earlier one, the more the longer its own memory is."""
    fading = (1 + later.memory / queue.memory) ** -FITTED["fading_power"]
    return _EarlierQueue(queue.memory, queue.strength, queue.faded_flow * fading, queue.flow)


def _strongest_queues(queues: Mapping[str, _EarlierQueue]) -> dict[str, _EarlierQueue]:
    def effect(id: str) -> float:
        queue = queues[id]
        return abs(queue.strength) * queue.faded_flow * queue.flow

    strongest = sorted(queues, key=effect, reverse=True)[:_MAX_QUEUES]
    return {id: queues[id] for id in strongest}
