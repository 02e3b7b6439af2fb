"""How far the sojourn time at an exit is likely to be off, and which element is most to blame.

Each approximately solved wait has a typical relative error e, by its method and its arrivals. A unit that leaves at an
exit has met it v times on average. If the wait W changes by a small factor, the mean of the sojourn time T changes in
proportion to v E W / E T. Its 95 % quantile q changes in proportion to

    (v E W + (q − E T) · the wait's share of Var T) / q,

if the distance of q from the mean goes with the standard deviation. The likely error is the sum over all waits of e
times the larger of the two. This estimate is Sojourn's own. The typical errors were fitted by maximum likelihood to the
errors of some 800 models of `benchmarks/random_models.py` against the simulator.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sojourn.engine.decomposition.node_solver import NodeResult
from sojourn.engine.decomposition.propagation import Propagation, flow_on
from sojourn.engine.decomposition.queues.server_solver import DEPENDENT_ARRIVALS
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.counts import moment
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import PollingServer, Sorter
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Arrivals, Cards, Server, Supply
from sojourn.engine.results import Problem

_MOST_LIKELY_ERROR = 0.04
"""Beyond it, the element that is most to blame gets a warning. Single errors are often three times as large."""
_LEAK = 1e-9
"""Keeps the visits finite on a cycle that no unit enters."""


@dataclass(frozen=True)
class _Cause:
    typical_error: float
    """Of a wait to which it applies in full."""
    message: Message


_APPROXIMATION = _Cause(
    0.012,
    Message(
        "uncertain_long_wait",
        "{element} has a long wait that can only be estimated, so lead times are less certain than usual.",
    ),
)
_DEPENDENCE = _Cause(0.1, DEPENDENT_ARRIVALS)
_EVEN_BATCHES = _Cause(
    0.19,
    Message(
        "uncertain_regular_batches",
        "{element} gets batches at fairly even intervals, so lead times are less certain than usual.",
    ),
)
_REWORK = _Cause(
    0.1,
    Message(
        "uncertain_returning_units", "{element} gets many of its units back, so lead times are less certain than usual."
    ),
)
_WINDOWS = _Cause(
    0.025,
    Message(
        "uncertain_time_windows",
        "{element} makes units wait long for their time window, so lead times are less certain than usual.",
    ),
)
_ROUNDS = _Cause(
    0.25,
    Message(
        "uncertain_time_on_sorter",
        "{element} sends units round again when their chute is full, so lead times are less certain than usual.",
    ),
)
_REGION = _Cause(
    0.03,
    Message(
        "uncertain_wait_in_region",
        "{element} holds units for long where room or cards are limited, so lead times are less certain than usual.",
    ),
)
_SUPPLIED_BRANCHES = _Cause(
    0.05,
    Message(
        "uncertain_branches_behind_supply",
        "{element} lies among branches that an unlimited supply keeps full, so lead times are less certain than usual.",
    ),
)
_BACK_UP = _Cause(
    0.22,
    Message(
        "uncertain_time_from_back_up",
        "{element} is where back-up adds much waiting, so lead times are less certain than usual.",
    ),
)
_RIGHT_OF_WAY = _Cause(
    0.26,
    Message(
        "uncertain_right_of_way",
        "{element} backs up, and lets some inputs go before others, so lead times are less certain than usual.",
    ),
)
_SUPPLIER = _Cause(
    0.07,
    Message(
        "uncertain_wait_for_stock",
        "{element} keeps orders waiting for long, so lead times are less certain than usual.",
    ),
)


@dataclass(frozen=True)
class _Wait:
    """A part of the sojourn time that rests on an approximation."""

    element: str
    share: float
    """Of the units at the element, those that have it."""
    mean: float
    variance: float
    causes: Mapping[_Cause, float]
    """How far each applies, from 0 to 1."""


def doubts_about_times(network: Network, propagation: Propagation, times: Mapping[str, Distribution]) -> list[Problem]:
    """At most one warning, for the least certain of the approximate sojourn `times`, which are by exit.

    There is none if an element that makes those units wait has warned already.
    """
    errors = max(_likely_errors(network, propagation, times), key=lambda parts: sum(parts.values()), default={})
    if sum(errors.values()) <= _MOST_LIKELY_ERROR:
        return []
    by_element: dict[str, float] = defaultdict(float)
    for (id, _), error in errors.items():
        by_element[id] += error
    id, cause = max(errors, key=lambda part: (by_element[part[0]], errors[part]))
    warnings = (message for other in by_element for message in propagation.results[other].warnings)
    if any(message.code.startswith("uncertain_") for message in warnings):
        return []
    return [network.warning(id, cause.message)]


def _likely_errors(
    network: Network, propagation: Propagation, times: Mapping[str, Distribution]
) -> Iterator[dict[tuple[str, _Cause], float]]:
    """For each exit, the parts of its likely error by element and cause."""
    times = {id: time for id, time in times.items() if time.variance}
    waits = list(_approximate_waits(network, propagation)) if times else []
    if not waits:
        return
    ranks = {id: rank for rank, id in enumerate(propagation.results)}
    visits = _visits(network, propagation.results, ranks, list(times))[[ranks[wait.element] for wait in waits]]
    shares, means, variances = np.array([(wait.share, wait.mean, wait.variance) for wait in waits]).T
    for time, visits_of_exit in zip(times.values(), visits.T, strict=True):
        weights = _weights(time, shares * visits_of_exit, means, variances)
        errors: dict[tuple[str, _Cause], float] = defaultdict(float)
        for index in np.flatnonzero(weights):
            for cause, extent in waits[index].causes.items():
                errors[waits[index].element, cause] += weights[index] * extent * cause.typical_error
        yield errors


def _weights(time: Distribution, visits: Array, means: Array, variances: Array) -> Array:
    """For each wait, the relative change of the mean or the 95 % time over its own."""
    # The number of visits is taken as 0 or 1 if its mean is below 1, and else as geometric.
    variance_shares = (visits * variances + np.abs(visits * (1 - visits)) * means**2) / time.variance
    quantile = max(time.quantile(0.95), time.mean)
    of_quantile = (visits * means + (quantile - time.mean) * np.minimum(variance_shares, 1)) / quantile
    weights: Array = np.maximum(visits * means / time.mean, of_quantile)
    # If all waits grow by a factor, the time grows by no more.
    return weights / max(float(weights.sum()), 1.0)


def _visits(
    network: Network, results: Mapping[str, NodeResult], ranks: Mapping[str, int], exits: Sequence[str]
) -> Array:
    """By element and exit, the mean number of visits of a unit that leaves there. Its way is traced backwards."""
    sources, targets, shares = [], [], []
    for id in results:
        for source, share in _origins(network, results, id).items():
            sources.append(ranks[source])
            targets.append(ranks[id])
            shares.append(share)
    came_from = sparse.csc_array((shares, (sources, targets)), shape=(len(ranks), len(ranks)))
    at_exit = np.zeros((len(ranks), len(exits)))
    at_exit[[ranks[id] for id in exits], range(len(exits))] = 1
    return np.asarray(splu((1 + _LEAK) * sparse.eye_array(len(ranks), format="csc") - came_from).solve(at_exit))


def _origins(network: Network, results: Mapping[str, NodeResult], id: str) -> dict[str, float]:
    """The shares of an element's units by the element that they come from."""
    flows: dict[str, float] = defaultdict(float)
    for link in network.incoming(id):
        if link.source in results:
            flows[link.source] += flow_on(link, results[link.source])
    total = sum(flows.values())
    return {source: flow / total for source, flow in flows.items() if flow}


def _approximate_waits(network: Network, propagation: Propagation) -> Iterator[_Wait]:
    results, inputs = propagation.results, propagation.inputs
    in_regions = _causes_in_regions(network, [id for id in results if id not in inputs])
    for id, result in results.items():
        if result.queues and result.stay is not None and not result.exact_stay:
            causes = in_regions.get(id) or _causes_at_node(network, id, result, inputs[id])
            yield _Wait(id, 1.0, *_waiting_part(network, id, result, is_node=id in inputs), causes)
        if not result.entry_stays and not result.entry_shifts:
            continue
        for source, share in _origins(network, results, id).items():
            if time := result.entry_stays.get(source):
                yield _Wait(id, share, time.mean, time.variance, in_regions.get(source, {_BACK_UP: 1.0}))
            if source in result.entry_shifts:
                shift, _ = result.entry_shifts[source]
                yield _Wait(id, share, abs(shift), 0.0, {_RIGHT_OF_WAY: 1.0})


def _waiting_part(network: Network, id: str, result: NodeResult, *, is_node: bool) -> tuple[float, float]:
    """The mean and the variance of what a stay has beyond the element's own time."""
    stay, wait = result.stay, result.figures.get("waiting_time")
    assert stay is not None
    if is_node and isinstance(wait, Distribution) and 0 < wait.mean <= stay.mean and not network.stage(id, Sorter):
        return wait.mean, wait.variance
    if server := network.stage(id, Server):
        return max(stay.mean - server.mean_time, 0.0), max(stay.variance - server.time.distribution.variance, 0.0)
    return stay.mean - stay.low, stay.variance


def _causes_in_regions(network: Network, members: Sequence[str]) -> dict[str, dict[_Cause, float]]:
    """For the elements of regions with blocking or cards."""
    in_regions = set(members)
    causes: dict[str, dict[_Cause, float]] = {}
    for part in network.parts:
        ids = in_regions.intersection(part)
        has_branches = any(max(network.graph.in_degree[id], network.graph.out_degree[id]) > 1 for id in ids)
        is_supplied = any(network.stage(id, Supply) for id in ids)
        is_paced = any(network.stage(id, Arrivals) or network.stage(id, Cards) for id in part)
        is_kept_full = is_supplied and not is_paced
        causes |= {id: {_REGION: 1.0, _SUPPLIED_BRANCHES: float(has_branches and is_kept_full)} for id in ids}
    return causes


def _causes_at_node(network: Network, id: str, result: NodeResult, inputs: Sequence[Stream]) -> dict[_Cause, float]:
    if isinstance(recirculated := result.figures.get("recirculated_share"), float):
        # On a sorter, little of the time is spent in a queue of the arrivals.
        return {_APPROXIMATION: 1.0, _ROUNDS: recirculated}
    polling = network.stage(id, PollingServer)
    is_mixed = len(inputs) > 1 or not all(stream.renewal for stream in inputs)
    returning = [stream.feedback.returning.long_run for stream in inputs if stream.feedback]
    return {
        _APPROXIMATION: 1.0,
        _DEPENDENCE: min(abs(math.log(result.correction)), 1.0),
        _EVEN_BATCHES: max(map(_evenness_of_batches, inputs)) if is_mixed else 0.0,
        _REWORK: max(returning, default=0.0),
        _WINDOWS: float(bool(polling and polling.window)),
        _SUPPLIER: float("backorders" in result.figures),
    }


def _evenness_of_batches(stream: Stream) -> float:
    """0 for single units and for batches at random times, and 1 for large batches like clockwork."""
    size = moment(stream.batch, 2) / moment(stream.batch)
    return (1 - 1 / size) * max(1 - stream.dispersion.long_run / size, 0.0)
