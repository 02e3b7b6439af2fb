"""The tree in which a network is merged. Processes are built from its leaves up, and solutions are handed back down."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.aggregation.level_process import AggregationError, LevelProcess
from sojourn.engine.decomposition.aggregation.pairing import Coupling, Fork, Pairing, least_work
from sojourn.engine.decomposition.aggregation.reduction import COORDINATES, reduce_process
from sojourn.engine.decomposition.aggregation.remaining_time import RemainingTime, station_process
from sojourn.engine.distributions.algebra import add, mix, residual
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.counts import trimmed
from sojourn.engine.distributions.sums import compound

_LEAST_WEIGHT = 1e-300
_NO_WAIT = 1e-10
_MOST_WORK = 1e9
"""Of all pairs below the last. It takes about a quarter of a second."""


@dataclass(frozen=True)
class Contents:
    """The probabilities that a subnetwork holds 0, 1, 2, ... units."""

    over_time: Array
    on_arrival: Array
    """Without the unit that arrives. A unit that leaves sees the same."""

    def wait(self, service: Distribution, servers: int) -> Distribution:
        """That at a station, whose servers count as one fast one while all are busy."""
        awaited = np.append(self.on_arrival[:servers].sum(), self.on_arrival[servers:])
        return wait_for(awaited, service.affine(1 / servers))


def wait_for(awaited: Array, interval: Distribution) -> Distribution:
    """The wait for k events with the chance `awaited[k]`. The interval up to the first is already running."""
    chance = float(awaited[1:].sum())
    if chance < _NO_WAIT:
        return ZERO
    return mix([(1 - chance, ZERO), (chance, add(residual(interval), compound(interval, trimmed(awaited[1:]))))])


def as_probabilities(weights: Array) -> Array:
    """Nearly constant times can leave the probability of a rare state a little below 0."""
    kept = np.maximum(weights, _LEAST_WEIGHT)
    return np.asarray(kept / kept.sum())


def contents_of(process: LevelProcess, state: list[Array]) -> Contents:
    over_time = np.array([row @ one for row, one in zip(state, process.ones, strict=True)])
    completions = np.array([row @ rates for row, rates in zip(state, process.completion_rates, strict=True)])
    return Contents(as_probabilities(over_time), as_probabilities(completions[1:]))


class Subnet(ABC):
    size: int | None = None
    """The coordinates of a level, if all levels have as many, in one cell."""
    work = 0.0
    """Of building it, in the units of `pairing`."""

    @abstractmethod
    def build(self, lowest: int = 0) -> LevelProcess:
        """The levels below `lowest` will not be used, and may be left empty."""

    @abstractmethod
    def read(self, state: list[Array]) -> dict[Hashable, Contents]:
        """From the state of the process that was built last: the contents of all named subnetworks in it."""


class Station(Subnet):
    def __init__(self, name: Hashable, time: RemainingTime, servers: int, top: int) -> None:
        self._name = name
        self._process = station_process(time, servers, top)
        self.size = time.start.size

    def build(self, lowest: int = 0) -> LevelProcess:
        return self._process

    def read(self, state: list[Array]) -> dict[Hashable, Contents]:
        return {self._name: contents_of(self._process, state)}


class Returning(Subnet):
    """A share of the units that leave a subnetwork come back at once."""

    def __init__(self, inner: Subnet, share: float) -> None:
        self._inner = inner
        self.work = inner.work
        self._share = share
        self.size = inner.size

    def build(self, lowest: int = 0) -> LevelProcess:
        return self._inner.build(lowest).with_returns(self._share)

    def read(self, state: list[Array]) -> dict[Hashable, Contents]:
        return self._inner.read(state)


class Gated(Subnet):
    """A subnetwork that admits no more units than its top level, with `places` for those that wait to get in."""

    def __init__(self, name: Hashable, inner: Subnet, places: int) -> None:
        self._name = name
        self._inner = inner
        self.work = inner.work
        self._places = places
        self.size = inner.size

    def build(self, lowest: int = 0) -> LevelProcess:
        self._process = self._inner.build().with_waiting_room(self._places)
        return self._process

    def read(self, state: list[Array]) -> dict[Hashable, Contents]:
        full = len(state) - self._places - 1
        inside = [*state[:full], np.sum(state[full:], axis=0)]
        return self._inner.read(inside) | {self._name: contents_of(self._process, state)}


class Reduced(Subnet):
    """`rate` is about that of the arrivals which the subnetwork will get."""

    size: int

    def __init__(self, inner: Subnet, rate: float, size: int = COORDINATES, *, repeats: bool = False) -> None:
        self._inner = inner
        self.work = inner.work
        self._rate = rate
        self._repeats = repeats
        self.size = size

    def build(self, lowest: int = 0) -> LevelProcess:
        self._reduction = reduce_process(self._inner.build(), self._rate, self.size, repeats=self._repeats)
        return self._reduction.process

    def read(self, state: list[Array]) -> dict[Hashable, Contents]:
        return self._inner.read([row @ shapes for row, shapes in zip(state, self._reduction.shapes, strict=True)])


def in_one_cell(subnet: Subnet, rate: float) -> Subnet:
    """As `Pair` needs it."""
    return subnet if subnet.size else Reduced(subnet, rate)


class Pair(Subnet):
    def __init__(self, first: Subnet, second: Subnet, coupling: Coupling | Fork, top: int) -> None:
        """Raises `AggregationError` if the two are too much work."""
        if first.work + second.work > _MOST_WORK:
            raise AggregationError
        self.work = first.work + second.work + least_work(coupling, top)
        self._first = first
        self._second = second
        self._coupling = coupling
        self._top = top

    def build(self, lowest: int = 0) -> LevelProcess:
        assert self._first.size
        assert self._second.size
        self._pairing = Pairing(self._coupling, self._top, lowest, (self._first.size, self._second.size))
        return self._pairing.join(self._first.build(), self._second.build())

    def read(self, state: list[Array]) -> dict[Hashable, Contents]:
        of_first, of_second = self._pairing.split(state)
        return self._first.read(of_first) | self._second.read(of_second)


class Joined(Pair):
    """A fork and join. Under each of the `names` of a side, it reports the finished parts that wait for the others."""

    def __init__(
        self, first: Subnet, second: Subnet, names: Sequence[Sequence[Hashable]], stock: int, top: int
    ) -> None:
        super().__init__(first, second, Fork(stock), top)
        self._names = names

    def read(self, state: list[Array]) -> dict[Hashable, Contents]:
        """Within a side that is joined itself, a part also waits for that side's others, as if independently."""
        contents = super().read(state)
        chances = np.concatenate(state)[:: self._pairing.cell_size]
        for side, (names, extra) in enumerate(zip(self._names, self._coupling.extra_levels, strict=True)):
            leads = np.concatenate([level + extra - cells[side] for level, cells in enumerate(self._pairing.cells)])
            waiting = as_probabilities(np.bincount(leads, chances).astype(float))
            for name in names:
                parts = np.convolve(waiting, contents[name].over_time) if name in contents else waiting
                contents[name] = Contents(parts, parts)
        return contents
