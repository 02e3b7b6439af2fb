"""The queues of stations with exponential times whose people serve them fairly.

Station j has m_j machines and the work a_j, in people, and there are c people in all. Under balanced fairness
[Bonald2003]_ the numbers of units x_j have a product form. While b = Σ min(x_j, m_j) is below c, it is that of separate
M/M/m queues. The states with b ≥ c together have the weight

    Σ_j a_j B_j / (c − Σ_j a_j),

where B_j is that of the states with b = c − 1 and a free machine at j. The mean number at j is a_j ∂ ln G / ∂ a_j, for
the total weight G. With one person the waiting work is that of M/G/1, and with enough people that of M/M/m.

References
----------
.. [Bonald2003] T. Bonald and A. Proutière (2003). Insensitive bandwidth sharing in data networks. Queueing Systems 44,
   69-100; its abstract.
"""

from __future__ import annotations

import math

import numpy as np

from sojourn.engine.distributions.core import Array

_STEP = 1e-7
"""Of the logarithm of the work, for a derivative."""


def erlang_queues(work: Array, machines: Array) -> Array:
    """The mean numbers waiting in M/M/m, by Erlang's formulas."""
    blocking = np.ones(work.size)
    for count in range(1, int(machines.max()) + 1):
        blocking = np.where(count <= machines, work * blocking / (count + work * blocking), blocking)
    load = work / machines
    return np.asarray(blocking / (1 - load * (1 - blocking)) * load / (1 - load))


def weighted_queues(work: Array, machines: Array, people: int, weights: Array) -> float:
    """The sum over the stations of the weight times the mean number of waiting units."""
    direction = weights / weights.max()
    higher, lower = (_log_total(work * np.exp(step * direction), machines, people) for step in (_STEP, -_STEP))
    return max((higher - lower) / (2 * _STEP) * float(weights.max()) - float(weights @ work), 0.0)


def _log_total(work: Array, machines: Array, people: int) -> float:
    """Each station's weights are scaled to add up to 1, so that their products neither overflow nor vanish."""
    log_scale = 0.0
    stations = []
    for own_work, own_machines in zip(work, machines, strict=True):
        logs = np.array([busy * math.log(own_work) - math.lgamma(busy + 1) for busy in range(own_machines + 1)])
        logs[-1] -= math.log(1 - own_work / own_machines)
        log_sum = float(np.logaddexp.reduce(logs))
        log_scale += log_sum
        stations.append(np.exp(logs - log_sum))
    # The weights by b, and the same times the work of the stations with a free machine.
    plain, with_free_machine = np.ones(1), np.zeros(1)
    for own_work, own in zip(work, stations, strict=True):
        free = own_work * np.append(own[:-1], 0.0)
        with_free_machine = (np.convolve(with_free_machine, own) + np.convolve(plain, free))[:people]
        plain = np.convolve(plain, own)[:people]
    return log_scale + math.log(plain.sum() + with_free_machine[-1] / (people - work.sum()))
