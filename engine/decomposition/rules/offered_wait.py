"""The wait that an arriving unit is offered, in a queue that units leave when their patience ends (GI^X/G/c+G).

A unit that will give up delays nobody. So at one server the offered wait V follows the standard recursion

    V' = max(V + S · 1{patience ≥ V} − A, 0)

with the service S and the interarrival time A. Several servers are taken as one fast server with a *head start*: the
first part of its wait does not count, and stands for the servers that are idle. That is Sojourn's own. It keeps the
balance of work at any load, and is exact for Poisson arrivals and exponential service.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.rules.birth_death import mean_time_waited
from sojourn.engine.decomposition.rules.pool import Pool, matrix_polynomial
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import above, or_zero
from sojourn.engine.distributions.build import assemble, discrete
from sojourn.engine.distributions.core import ROUNDING, Array, Distribution
from sojourn.engine.markov.dense import solve_stationary

_NODES = 260
_NODES_WITH_BATCHES = 200
_SHARE_BY_DENSITY = 0.7
"""So many of the nodes lie where the wait is likely, and the others on a geometric scale."""
_FINE_EDGES = 1500
_NEGLIGIBLE_LOG = 25.0
_HAIR = 1e-6
"""Relative to the time per unit, the width of a cell that separates the two sides of a jump."""
_MOST_CORNERS = 24
_LEAST_VARIABILITY = 0.1
_MOST_ADDED_VARIABILITY = 0.03
"""The share by which rounding to the nodes may raise the variability."""
_FULL_LOAD = 1e-6
_HUGE_LOG = 500.0


@dataclass(frozen=True, eq=False)
class FastServer:
    """With its arrivals. The wait up to the `head_start` does not count."""

    interarrival: Distribution
    batch: Array
    service: Distribution
    patience: Distribution
    head_start: float = 0.0

    @property
    def rate(self) -> float:
        return counts.moment(self.batch) / self.interarrival.mean

    @property
    def variability(self) -> float:
        """The dispersion of the arrivals that are served, plus the scv of the service. It is 2 in M/M/1."""
        size = counts.moment(self.batch)
        dispersion = counts.moment(self.batch, 2) / size - size + size * self.interarrival.scv
        served = min(1 / (self.rate * self.service.mean), 1.0)
        return max(served * dispersion + 1 - served + self.service.scv, _LEAST_VARIABILITY)


def head_start(pool: Pool, rate: float, variability: float, peakedness: float) -> float:
    """The b for which M/M/1 has the same odds of waiting longer than b as the pool has of waiting at all.

        exp((μ − λ) b) = load + (1 − load) P(a server is idle) / P(exactly one is)

    For other times it grows with the variability, as the fast server's wait does.
    """
    load = rate / pool.capacity
    odds = math.exp(min(pool.log_idle_odds(rate, peakedness), _HUGE_LOG))
    if abs(1 - load) < _FULL_LOAD:
        return variability / 2 * (odds - 1) / pool.capacity
    return variability / 2 * math.log(max(load + (1 - load) * odds, ROUNDING)) / (pool.capacity - rate)


def diffusion_wait(queue: FastServer, variability: float) -> Distribution:
    """The standard diffusion limit, in which V has a density in proportion to exp((λ H(x) − μ x) · 2 / variability).

    H(x) is the mean of the patience or x, whichever is less. With a variability of 2, it is exact for M/M/1+G.
    """
    edges = _likely_range(queue, variability)
    logs = _log_density(queue, variability, np.append(0.0, (edges[1:] + edges[:-1]) / 2))
    densities = np.exp(logs - logs.max())
    masses = densities[1:] * np.diff(edges)
    empty = densities[0] * variability / 2 / queue.rate
    return _beyond_head_start(queue, edges, masses / (empty + masses.sum()))


def offered_wait(queue: FastServer, accepting: Callable[[Array], Array] | None = None) -> Distribution | None:
    """Solves the recursion as a Markov chain on uneven nodes. `None` if those cannot resolve it.

    A time between two nodes is shared among them so that its mean is kept. `accepting` gives the share of units that
    enter the queue at all, by the wait that they are offered.
    """
    nodes = _nodes(queue)
    offered = np.maximum(nodes - queue.head_start, 0.0)
    joining = queue.patience.survival(offered - _HAIR / 2 * queue.service.mean)
    if accepting:
        joining *= accepting(offered)
    arrival = joining[:, None] * _moves(nodes, queue.service) + np.diag(1 - joining)
    step = matrix_polynomial(queue.batch, arrival) @ _moves(nodes, queue.interarrival.affine(-1))
    at_position = solve_stationary(step, in_steps=True)
    found = np.zeros(nodes.size)
    for share in counts.positions(queue.batch):
        found += share * at_position
        at_position = at_position @ arrival

    widths = np.gradient(nodes)
    # Two roundings in a step each add a sixth of the squared width to the variance.
    typical_width = widths[np.searchsorted(np.cumsum(found), 0.5)]
    if typical_width**2 / 3 > _MOST_ADDED_VARIABILITY * queue.variability * queue.service.mean**2:
        return None
    edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
    return _beyond_head_start(queue, edges, np.where(offered > 0, found, 0.0), float(found @ offered))


def _beyond_head_start(queue: FastServer, edges: Array, masses: Array, mean: float | None = None) -> Distribution:
    """The wait that counts, from a histogram of the fast server's."""
    part = above(Distribution(edges=edges - queue.head_start, masses=masses), 0.0)
    if part.total < ROUNDING:
        return discrete([0.0], [1.0])
    # The cells are kept as they are, because a patience with an atom reads them at one of their edges.
    return or_zero(part if mean is not None else assemble(Distribution(), part.edges, part.masses))


def _log_density(queue: FastServer, variability: float, times: Array) -> Array:
    waited = np.minimum(times, queue.head_start)
    waited = waited + mean_time_waited(queue.patience, times - waited)
    return (queue.rate * waited - times / queue.service.mean) * 2 / variability


def _likely_range(queue: FastServer, variability: float) -> Array:
    """Fine edges over the times at which the diffusion's density is not negligible. Its logarithm is concave."""
    scale = queue.service.mean * variability
    longest = queue.head_start + queue.patience.high + _NEGLIGIBLE_LOG * scale
    longest += queue.rate * queue.service.mean * queue.patience.mean
    offered = np.append(0.0, np.geomspace(min(scale, queue.patience.mean) / 1000, longest, _FINE_EDGES))
    logs = _log_density(queue, variability, queue.head_start + offered)
    likely = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE_LOG)
    low, high = offered[max(likely[0] - 1, 0)], offered[min(likely[-1] + 1, offered.size - 1)]
    knots = [offered[offered < high], np.linspace(low, high, _FINE_EDGES), queue.patience.atoms[:_MOST_CORNERS]]
    before = np.linspace(0, queue.head_start, _FINE_EDGES)
    return np.union1d(before, queue.head_start + np.minimum(np.concatenate(knots), high))


def _nodes(queue: FastServer) -> Array:
    """Their density follows the fourth root of the diffusion's. Each jump in the chance to join lies between two."""
    time = queue.service.mean
    likely = _likely_range(queue, queue.variability)
    longest_batch = queue.service.high + (queue.batch.size - 2) * time
    end = min(4 * likely[-1], queue.head_start + queue.patience.high) + longest_batch
    fine = np.union1d(likely[likely < end], np.geomspace(time / 100, end, _NODES))
    logs = _log_density(queue, queue.variability, fine)
    by_density = np.append(0.0, np.cumsum(np.exp((logs[1:] - logs.max()) / 4) * np.diff(fine)))
    by_scale = np.log1p(fine / min(time, queue.head_start + queue.patience.mean))
    ranks = _SHARE_BY_DENSITY * by_density / by_density[-1] + (1 - _SHARE_BY_DENSITY) * by_scale / by_scale[-1]
    count = _NODES_WITH_BATCHES if queue.batch.size > 2 else _NODES
    nodes = np.interp(np.linspace(0, 1, count), ranks, fine)

    jumps = queue.head_start + np.append(0.0, queue.patience.atoms[np.argsort(queue.patience.weights)[-_MOST_CORNERS:]])
    multiples = time * np.arange(_MOST_CORNERS if queue.service.is_constant else 0)
    corners = np.concatenate([jumps, jumps + _HAIR * time, multiples])
    nodes = np.union1d(nodes, corners[corners < end])
    return np.asarray(nodes[np.append(True, np.diff(nodes) > _HAIR / 2 * time)])


def _moves(nodes: Array, change: Distribution) -> Array:
    """From each node to each, when `change` is added. What leaves the nodes' range lands on its end."""
    excess = change.excess(nodes - nodes[:, None])
    beyond = np.clip((excess[:, :-1] - excess[:, 1:]) / np.diff(nodes), 0.0, 1.0)
    return -np.diff(beyond, axis=1, prepend=1.0, append=0.0)
