"""Interarrival times for a method that knows only their mean and scv, where they are seldom short.

A random share of an even stream has a high scv, because of its long gaps. But a queue grows by short gaps, and this
stream has none. The tail of the wait falls as exp(−θ t), where θ is the positive root of the standard equation

    E[exp(θ S)] E[exp(−θ A)] = 1

for the service time S and the interarrival time A. The effective scv c is that of the gamma distribution with the same
mean m and the same root:

    (1 + θ m c)^(−1 / c) = E[exp(−θ A)].

So gamma times keep their scv, and near full load all times do. This fit is Sojourn's own.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq

from sojourn.engine.distributions.algebra import narrowed, stretched
from sojourn.engine.distributions.core import Distribution

_SLOWEST_DECAY, _FASTEST_DECAY = 0.01, 50.0
"""Of θ m."""
_LEAST_SCV = 1e-3
_NOTICEABLE = 0.95
"""An effective scv above this share of the true one changes nothing."""


def at_least(interarrival: Distribution, headway: float) -> Distribution:
    """With the same mean and variance, but no time below the headway. That changes its third moment."""
    if interarrival.low >= headway * _NOTICEABLE or interarrival.mean <= headway or interarrival.scv < 1:
        return interarrival
    beyond = interarrival.affine(1 - headway / interarrival.mean)
    return stretched(beyond, interarrival.std / beyond.std).affine(shift=headway)


def with_effective_scv(interarrival: Distribution, service: Distribution) -> Distribution:
    """It is only ever narrowed. `service` is that of one server as fast as all."""
    if not _LEAST_SCV < _NOTICEABLE * interarrival.scv < _NOTICEABLE:
        return interarrival
    mean = interarrival.mean

    def log_transform(time: Distribution, decay: float) -> float:
        values, weights = time.points
        exponents = decay * values[weights > 0] / mean
        largest = float(exponents.max())
        return largest + math.log(weights[weights > 0] @ np.exp(exponents - largest))

    def growth(decay: float) -> float:
        return log_transform(service, decay) + log_transform(interarrival, -decay)

    if growth(_SLOWEST_DECAY) >= 0:
        return interarrival
    decay = brentq(growth, _SLOWEST_DECAY, _FASTEST_DECAY, rtol=1e-3) if growth(_FASTEST_DECAY) > 0 else _FASTEST_DECAY
    wanted = log_transform(interarrival, -decay)

    def surplus(scv: float) -> float:
        return -math.log1p(decay * scv) / scv - wanted

    if surplus(_NOTICEABLE * interarrival.scv) <= 0:
        return interarrival
    scv = brentq(surplus, _LEAST_SCV, interarrival.scv, rtol=1e-3) if surplus(_LEAST_SCV) < 0 else _LEAST_SCV
    return narrowed(interarrival, math.sqrt(scv / interarrival.scv))
