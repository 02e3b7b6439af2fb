"""How many machines want a person at once.

A machine is *active* while it waits for a person or has one. With exponential times, and c people, the numbers k_j of
active machines at the stations have the product form of the machine-repair model:

    P(k_1, ..., k_n) ∝ β(k_1 + ... + k_n) Π w_j(k_j),    β(a) = a! / (c! c^(a − c)) above c, and 1 below

Here w_j is the distribution that station j would have if people were never scarce. By the arrival theorem, a request
finds the other machines as a finished task leaves them behind. Both are standard results.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.distributions.core import Array

_NEWTON_STEPS = 50
_LONGEST_STEP = 1.5
_CLOSE_ENOUGH = 1e-7
_TINY = 1e-300


@dataclass(frozen=True)
class Activity:
    total: Array
    """The distribution of the number of active machines."""
    active: Array
    """By station, the mean number."""
    found: Array
    """A row for each station: the distribution of the number of other active machines that its request finds."""


def binomial_weights(machines: int) -> Array:
    """Logarithms of w, up to a tilt, for machines that become active independently of one another."""
    return np.array([math.log(math.comb(machines, active)) for active in range(machines + 1)])


def queue_weights(machines: int, load: float) -> Array:
    """The same for machines with one queue, as in M/M/m: all are active for as long as any unit waits."""
    weights = -np.array([math.lgamma(active + 1) for active in range(machines + 1)])
    weights[-1] -= math.log(1 - load)
    return weights


def activity(log_weights: Sequence[Array], tilts: Array, people: int) -> Activity:
    """Station j has w_j(k) ∝ exp(log_weights_j(k) + tilt_j k)."""
    weights = [_from_logs(own + tilt * np.arange(own.size)) for own, tilt in zip(log_weights, tilts, strict=True)]
    before = [np.ones(1)]
    for own in weights:
        before.append(np.convolve(before[-1], own))
    counts = np.arange(before[-1].size)
    # Row j: over the total a, the weight of its states times k_j.
    own_active = np.empty((len(weights), counts.size))
    after = np.ones(1)
    for station in reversed(range(len(weights))):
        own = weights[station]
        own_active[station] = np.convolve(np.convolve(before[station], after), own * counts[: own.size])
        after = np.convolve(after, own)

    log_beta = np.cumsum(np.log(np.maximum(counts / people, 1.0)))
    unlimited = np.maximum(before[-1], _TINY)
    total = _from_logs(np.where(before[-1] > _TINY, np.log(unlimited) + log_beta, -np.inf))
    joint = own_active / unlimited * total
    finishing = joint[:, 1:] * np.minimum(people / counts[1:], 1.0)
    return Activity(total, joint.sum(axis=1), finishing / np.maximum(finishing.sum(axis=1, keepdims=True), _TINY))


def tilt_for_work(total: Array, people: int, work: float) -> float:
    """What to add to all tilts so that `work` people are busy on average, by Newton's method."""
    counts = np.arange(total.size)
    busy = np.minimum(counts, people)
    with np.errstate(divide="ignore"):
        logs = np.log(total)
    tilt = 0.0
    for _ in range(_NEWTON_STEPS):
        tilted = _from_logs(logs + tilt * counts)
        mean_busy, mean_active = float(tilted @ busy), float(tilted @ counts)
        slope = float(tilted @ (busy * counts)) - mean_busy * mean_active
        step = min(max((work - mean_busy) / max(slope, _TINY), -_LONGEST_STEP), _LONGEST_STEP)
        if abs(step) == _LONGEST_STEP:
            # The more machines there are, the less of a tilt moves all the weight from one end to the other.
            step /= math.sqrt(max(float(tilted @ counts**2) - mean_active**2, 1.0))
        tilt += step
        if abs(step) < _CLOSE_ENOUGH:
            break
    return tilt


def _from_logs(logs: Array) -> Array:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
