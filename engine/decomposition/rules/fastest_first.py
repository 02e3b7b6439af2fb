"""Unlike machines behind one queue, of which a unit takes the fastest that is free.

No unit waits while a server is free, so those times are the same as in the system that loses what finds all busy. Its
Markov chain is solved, with as many phases for each time as fit. That is exact for exponential times.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.rules.equivalents import independent_interarrival
from sojourn.engine.decomposition.rules.pool import (
    Machines,
    Pool,
    added_scv,
    by_speed,
    equal_pool,
    few_phases_for,
    matrix_polynomial,
)
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.core import TINY, Array, Distribution
from sojourn.engine.markov.dense import solve_stationary
from sojourn.engine.messages import Message
from sojourn.engine.network.phases import MOST_FITTED, Phases

MOST_STATES = 1100
"""With exponential times."""
_USUAL_STATES = 400
"""Further phases are added up to so many states."""
_NOTABLE_SCV = 0.02
_CLOCKWORK_SCV = 0.08

_CLOCKWORK = Message(
    "uncertain_regular_first_free",
    "{element} gets units like clockwork and has a machine that works so, which makes the share of each machine less "
    "certain than usual.",
)


@dataclass(frozen=True, eq=False)
class WorkSharing:
    pool: Pool
    idle_shares: Array
    """Of each of the machines, in the capacity that is not used."""
    warnings: tuple[Message, ...] = ()


def fastest_first(stream: Stream, machines: Sequence[Machines]) -> WorkSharing:
    """How the machines share the work.

    Too few phases make the times too random. The shares are then found with half as many too, and extrapolated to the
    true scvs. That is Sojourn's own.
    """
    whole = equal_pool(machines)
    capacities = np.array([group.capacity for group in machines])
    groups = by_speed([group.service.mean for group in machines])
    if len(groups) == 1:
        return WorkSharing(whole, capacities / capacities.sum())
    pools = [equal_pool([machines[number] for number in group]) for group in groups]
    interarrival = independent_interarrival(stream, 2 * whole.service.mean)
    systems = (_LossSystem(interarrival, stream.batch, pools, most) for most in range(MOST_FITTED, 0, -1))
    system = next(one for one in systems if one.states <= _USUAL_STATES or one.most_phases == 1)
    speeds, idle = system.solve()
    if system.added_scv > _NOTABLE_SCV and system.most_phases > 1:
        rougher = _LossSystem(interarrival, stream.batch, pools, system.most_phases // 2)
        if rougher.added_scv > system.added_scv:
            idle += (idle - rougher.solve()[1]) * system.added_scv / (rougher.added_scv - system.added_scv)
    shares = np.zeros(len(machines))
    for group, pool, share in zip(groups, pools, np.maximum(idle, TINY), strict=True):
        shares[group] = share * capacities[group] / pool.capacity
    # A number of busy servers that hardly occurs has no reliable speed.
    speeds = np.maximum(speeds, np.arange(speeds.size) / pools[-1].service.mean)
    pool = Pool(whole.service, np.append(speeds[:-1], whole.capacity))
    is_clockwork = max(interarrival.scv, pools[0].service.scv) < _CLOCKWORK_SCV
    return WorkSharing(pool, shares / shares.sum(), (_CLOCKWORK,) if is_clockwork else ())


class _LossSystem:
    """The pools are by speed, the fastest first. One of several servers counts as exponential."""

    def __init__(self, interarrival: Distribution, batch: Array, pools: Sequence[Pool], most_phases: int) -> None:
        self.most_phases = most_phases
        self._pools = pools
        services = [few_phases_for(pool.service, most_phases if pool.servers == 1 else 1) for pool in pools]
        pairs = list(zip(pools, services, strict=True))
        self._chains = [_PoolChain(pool, phases) for pool, phases in pairs]
        self._size = math.prod(chain.busy.size for chain in self._chains)
        # Where the machines are too many to have phases, the arrivals still can.
        arrival_phases = most_phases if most_phases > 1 else min(max(_USUAL_STATES // self._size, 1), MOST_FITTED)
        self._arrival = few_phases_for(interarrival, arrival_phases)
        self.states = self._arrival.start.size * self._size
        self.added_scv = added_scv(interarrival, self._arrival)
        self.added_scv += sum(added_scv(pool.service, phases) for pool, phases in pairs if pool.servers == 1)
        servers = sum(pool.servers for pool in pools)
        self._batch = np.trim_zeros(np.append(batch[:servers], batch[servers:].sum()), "b")

    def solve(self) -> tuple[Array, Array]:
        """The completions per time by the number of busy servers, and each pool's share of the unused capacity."""
        rates = self._rates()
        probabilities = solve_stationary(rates - np.diag(rates.sum(axis=1))).reshape(-1, self._size).sum(axis=0)
        busy = [grid.ravel() for grid in np.meshgrid(*(chain.busy for chain in self._chains), indexing="ij")]
        speeds = np.array([pool.speeds[count] for pool, count in zip(self._pools, busy, strict=True)])
        in_all = np.sum(busy, axis=0)
        weighted_speeds = np.bincount(in_all, probabilities * speeds.sum(axis=0))
        unused = (np.array([[pool.capacity] for pool in self._pools]) - speeds) @ probabilities + TINY
        return weighted_speeds / np.maximum(np.bincount(in_all, probabilities), TINY), unused / unused.sum()

    def _rates(self) -> Array:
        working = np.zeros((self._size, self._size))
        taking = np.zeros((self._size, self._size))
        # Over the states of the faster pools: which have no server free.
        all_full = np.ones((1, 1))
        for chain in self._chains:
            slower = np.eye(self._size // (len(all_full) * chain.busy.size))
            working += np.kron(np.eye(len(all_full)), np.kron(chain.working, slower))
            taking += np.kron(all_full, np.kron(chain.taking, slower))
            all_full = np.kron(all_full, chain.full)
        arrival = self._arrival
        rates = np.kron(np.eye(arrival.start.size), working) + np.kron(arrival.moves, np.eye(self._size))
        taking_batch = matrix_polynomial(self._batch, taking + all_full)
        return np.asarray(rates + np.kron(np.outer(arrival.ends, arrival.start), taking_batch))


class _PoolChain:
    """The states of one pool: the number that are busy, or the phase of a single server. State 0 is idle."""

    def __init__(self, pool: Pool, phases: Phases) -> None:
        if phases.start.size == 1:
            self.busy = np.arange(pool.servers + 1)
            self.working = np.diag(pool.speeds[1:], -1)
            self.taking = np.eye(self.busy.size, k=1)
        else:
            self.busy = np.minimum(np.arange(phases.start.size + 1), 1)
            self.working = np.zeros((self.busy.size, self.busy.size))
            self.working[1:] = np.column_stack([phases.ends, phases.moves])
            self.taking = np.zeros_like(self.working)
            self.taking[0, 1:] = phases.start
        self.full = np.diag((self.busy == pool.servers).astype(float))
