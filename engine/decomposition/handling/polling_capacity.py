"""By what factor all inputs of a polling server can grow alike before one of its queues grows without end.

The load does not tell that: longer queues let a server send more units in a row, and so switch less. At the limit one
input, the critical one, is never empty. The time per unit then follows from how often the server changes its input:

- In a round robin with runs of k_i, the input j with most arrivals for its run is critical. While it sends k_j, input i
  sends n_i = k_j λ_i / λ_j. That takes min(n_i, 1) visits if its units come evenly. If they come at random, it
  is skipped if the last visit left it empty, with a chance of about 1 - (n_i / k_i)^√k_i, and none has come since.
- Under priority the lowest input is critical. The others interrupt it after a share p of its units: as often as they
  have units if those come evenly. If they come at random with the rate Λ, p = 1 - (1 - p) exp(-Λ a) - p exp(-Λ b),
  where a and b are the times of a critical unit without and with a change of input.
- With time windows, each input can send what fits into its own window.

Between even and random arrivals, visits are interpolated geometrically in the scv. The counts are Sojourn's own.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sojourn.engine.decomposition.handling.transfers import Transfer
from sojourn.engine.decomposition.handling.windows import TimeWindow
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.build import constant
from sojourn.engine.distributions.core import Array
from sojourn.engine.network.devices import PollingServer
from sojourn.engine.network.primitives import Junction

_ROUNDS = 20
"""Of the iteration between the factor and the changes of input, which contracts quickly."""
_HIGHEST_SCV = 2.0
"""The interpolation is not carried further."""
_FLOOD = 1e-6
"""An interarrival time, as a share of the window, that never lets a queue run empty."""


class PolledFlow(NamedTuple):
    rate: float
    scv: float
    """Of the interarrival times."""


class PollingLimit:
    """`flows` are by the rank of each input that gets units."""

    def __init__(self, server: PollingServer, junction: Junction, flows: Mapping[int, PolledFlow]) -> None:
        self._server, self._junction = server, junction
        self._ranks = sorted(flows)
        self._rates = np.array([flows[rank].rate for rank in self._ranks])
        self._scvs = np.array([flows[rank].scv for rank in self._ranks])
        self._times = np.array([[self._time(before, rank) for rank in self._ranks] for before in self._ranks])
        """The mean time of a unit, by the input of the one before and its own."""

    def headroom(self) -> float:
        if self._server.window:
            return self._with_windows()
        if self._junction.rule == "arrival" or len(self._ranks) == 1 or not self._server.switch:
            return self._headroom_with(self._rates * (1 - self._rates / self._rates.sum()))
        if self._junction.rule == "priority":
            return self._under_priority()
        return self._in_turns()

    def _time(self, before: int, rank: int) -> float:
        server = self._server
        time = sum(
            share * t.distribution.mean for share, t in zip(server.routing[rank], server.times[rank], strict=True)
        )
        if server.switch:
            must_switch = np.not_equal.outer(server.stands[before], server.needs[rank])
            time += server.switch.distribution.mean * float(server.routing[before] @ must_switch @ server.routing[rank])
        return time

    def _loads(self, changes: Array) -> Array:
        """Of each input. `changes` are its units per time that follow one from another input."""
        repeated = self._times.diagonal()
        changed = (self._times.sum(axis=0) - repeated) / max(len(self._ranks) - 1, 1)
        return np.asarray((self._rates - changes) * repeated + changes * changed)

    def _headroom_with(self, changes: Array) -> float:
        load = float(self._loads(changes).sum())
        return 1 / load if load else np.inf

    def _in_turns(self) -> float:
        runs = np.array([self._junction.runs[rank] if self._junction.runs else 1 for rank in self._ranks])
        critical = int(np.argmax(self._rates / runs))
        rounds = self._rates[critical] / runs[critical]
        sent = self._rates / rounds
        evenly = np.minimum(sent, 1.0)
        visits = evenly.copy()
        for _ in range(_ROUNDS):
            visits[critical] = 1 - np.prod(1 - np.delete(visits, critical))
            headroom = self._headroom_with(visits * rounds)
            time_away = np.maximum(1 - headroom * self._loads(visits * rounds), 0.0)
            left_empty = 1 - np.minimum(sent / runs, 1.0) ** np.sqrt(runs)
            at_random = 1 - left_empty * np.exp(-sent * time_away)
            visits = np.clip(_interpolate(evenly, at_random, self._scvs), sent / runs, evenly)
        return headroom

    def _under_priority(self) -> float:
        higher, lowest = self._rates[:-1], self._rates[-1]
        shares = higher / higher.sum()
        # Several streams together are closer to random than each.
        scv = 1 + float(shares @ shares) * (float(shares @ self._scvs[:-1]) - 1)
        # Within one interruption, units that come evenly are seldom from the same input.
        change_shares = _interpolate(1.0, 1 - shares, self._scvs[:-1]) if shares.size > 1 else np.zeros(1)
        headroom = 1.0
        for _ in range(_ROUNDS):
            none_after_own, none_after_other = np.exp(-headroom * higher.sum() * self._times[[-1, 0], -1])
            at_random = (1 - none_after_own) / (1 - none_after_own + none_after_other)
            evenly = min(higher.sum() / lowest, 1.0)
            interruptions = lowest * float(_interpolate(evenly, min(at_random, evenly), scv))
            among_higher = (higher.sum() - interruptions) * shares * change_shares
            headroom = self._headroom_with(np.append(interruptions * shares + among_higher, interruptions))
        return headroom

    def _with_windows(self) -> float:
        """The first pass takes every other window to be used. The second knows how often they are."""
        headroom = np.inf
        for _ in range(2):
            capacities = [self._window_capacity(index, headroom) for index in range(len(self._ranks))]
            headroom = float(np.min(capacities / self._rates))
        return headroom

    def _window_capacity(self, index: int, headroom: float) -> float:
        """When its window opens, the server stands as the latest input that had a unit left it."""
        server, rank = self._server, self._ranks[index]
        cycle = server.window * len(server.times)
        per_cycle = headroom * self._rates * cycle
        had_unit = _interpolate(np.minimum(per_cycle, 1.0), -np.expm1(-per_cycle), self._scvs)
        had_unit[index] = 1.0
        positions = np.zeros(1 + max(map(max, server.needs + server.stands)))
        none_since = 1.0
        for back in range(1, len(self._ranks) + 1):
            other = (index - back) % len(self._ranks)
            before = self._ranks[other]
            positions += (
                none_since
                * had_unit[other]
                * np.bincount(server.stands[before], server.routing[before], positions.size)
            )
            none_since *= 1 - had_unit[other]
        transfers = [self._transfers(rank, position) for position in range(positions.size)]
        step = server.times[0][0].clock.step
        window = TimeWindow(transfers, positions, server.window - server.guard, server.window, cycle, step)
        return window.solve(constant(_FLOOD * server.window)).capacity

    def _transfers(self, rank: int, position: int) -> list[Transfer]:
        server = self._server
        transfers = []
        for output, share in enumerate(server.routing[rank]):
            time = server.times[rank][output].distribution
            if server.switch and position != server.needs[rank][output]:
                time = add(time, server.switch.distribution)
            if share:
                transfers.append(Transfer(share, time, server.stands[rank][output]))
        return transfers


def _interpolate(evenly: Array | float, at_random: Array | float, scv: Array | float) -> Array:
    return np.asarray(evenly * (at_random / evenly) ** np.minimum(scv, _HIGHEST_SCV))
