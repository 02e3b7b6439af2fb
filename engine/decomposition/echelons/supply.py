"""How long a stock's units take to come, together with how late they were ordered."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn.engine.decomposition.echelons.askers import Asker, Orders
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import add, join, narrowed
from sojourn.engine.distributions.build import ZERO, discrete
from sojourn.engine.distributions.core import Array, Distribution

_MOST_GROUPS = 10
_PROBABILITIES = np.concatenate([np.linspace(0, 0.96, 25), 1 - np.geomspace(0.025, 1e-7, 14)])
"""A lead time is kept at these quantiles."""


def places_in_order(sizes: Array) -> Array:
    """The probabilities that a unit has 0, 1, 2, ... of its order ahead, split into a few rows of adjacent places."""
    ahead = counts.positions(sizes)
    groups = np.unique((np.cumsum(ahead) - ahead / 2) * _MOST_GROUPS // 1, return_inverse=True)[1]
    return np.asarray((groups == np.arange(groups[-1] + 1)[:, None]) * ahead)


@dataclass(frozen=True, eq=False)
class Waits:
    """Those of one asker's units at a stock."""

    times: Array
    """They rise from 0."""
    longer: Array
    """For each time and each row of `places_in_order`, the share of all units that are of that row and wait longer."""
    groups: Array
    """The share of the units in each such row."""

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """No wait and the middles between the times, and the share of each by group."""
        middles = np.append(0.0, (self.times[1:] + self.times[:-1]) / 2)
        return middles, np.maximum(-np.diff(self.longer, axis=0, prepend=self.groups[None]), 0.0)

    @cached_property
    def distribution(self) -> Distribution:
        chances = self.points[1].sum(axis=1)
        if not chances[1:].any():
            return ZERO
        last = int(np.flatnonzero(chances)[-1])
        waiting = Distribution(edges=self.times[: last + 1], masses=chances[1 : last + 1])
        return join([discrete([0.0], chances[:1]), waiting])


@dataclass(frozen=True, eq=False)
class Way:
    """The time from a supplier to a stock, as it would be if units kept their order."""

    time: Distribution
    spacing: float = 0.0
    """By how much a unit takes longer than the one before it in its order. `time` includes that."""
    scattered: Distribution = ZERO
    """The part that each unit draws for itself. `time` has only its mean."""


@dataclass(frozen=True, eq=False)
class Supply:
    times: Array
    """The lead times."""
    chances: Array
    """For each, the probabilities that a unit takes so long, and was ordered 0, 1, 2, ... units after its demand."""

    @cached_property
    def usual_time(self) -> float:
        return float(self.times[self.chances.sum(axis=1).argmax()])


@dataclass(frozen=True)
class SolvedStock:
    orders: Orders
    lead_time: Distribution
    """Of an average unit, as if units kept their order."""
    shortfalls: Array
    """The probabilities, over time, that the net stock is 0, 1, 2, ... below the top."""
    scatter: float
    """What the random times on its way add to their variance."""
    waits: Mapping[Asker, Waits]
    """Only at a stock that supplies others."""


def supply_of(orders: Orders, waits: Waits | None, way: Way) -> Supply:
    """Without `waits`, the supplier is never short."""
    places = places_in_order(orders.sizes)
    groups = places.sum(axis=1)
    mean_ahead = places @ np.arange(places.shape[1]) / groups
    shifts = way.spacing * (mean_ahead - groups @ mean_ahead)
    if way.time.variance and shifts.any():
        explained = min(float(groups @ shifts**2) / way.time.variance, 1.0)
        shifts *= np.sqrt(explained * way.time.variance / (groups @ shifts**2))
        way = Way(narrowed(way.time, np.sqrt(1 - explained)))

    wait_times, wait_chances = waits.points if waits else (np.zeros(1), groups[None])
    way_times, way_chances = few_points(way.time)
    times = np.maximum(wait_times[:, None, None] + way_times[:, None] + shifts, 0.0).reshape(-1, groups.size)
    chances = (wait_chances[:, None] * way_chances[:, None]).reshape(times.shape)
    grid = _grid_for(discrete(times.ravel(), chances.ravel()))
    by_group = np.column_stack([_spread_over(grid, own, share) for own, share in zip(times.T, chances.T, strict=True)])
    return Supply(grid, by_group @ _demanded_later(orders, places))


def lead_time_of(waits: Waits | None, way: Way) -> Distribution:
    """That of an average unit."""
    return add(waits.distribution, way.time) if waits else way.time


def few_points(time: Distribution) -> tuple[Array, Array]:
    grid = _grid_for(time)
    return grid, _spread_over(grid, *time.points)


def _grid_for(time: Distribution) -> Array:
    """Its quantiles, which include all heavy atoms."""
    return np.unique(time.quantiles(_PROBABILITIES * time.total))


def _spread_over(grid: Array, values: Array, chances: Array) -> Array:
    """Each value is shared between its two neighbours so that the mean stays."""
    below, share_above = np.divmod(np.interp(values, grid, np.arange(grid.size)), 1)
    lower = below.astype(np.intp)
    spread = np.bincount(lower, chances * (1 - share_above), grid.size + 1)
    return np.asarray(spread + np.bincount(lower + 1, chances * share_above, grid.size + 1))[:-1]


def _demanded_later(orders: Orders, places: Array) -> Array:
    """For each row of `places`, the probabilities of the units asked for between a unit's demand and its order."""
    group_of = places.argmax(axis=0)
    later = np.zeros((len(places), orders.causes.size))
    for cause in np.flatnonzero(orders.causes).tolist():
        ahead = np.arange(min(orders.size_for(cause), group_of.size))
        later[group_of[ahead], cause - 1 - ahead] += orders.causes[cause]
    return np.asarray(later / later.sum(axis=1, keepdims=True))
