"""The levels of a stock, and the waits of those who ask it for units.

Let L be its lead time, and u the shortfall of its position from the top S. A unit that is asked for at the time t waits
longer than x exactly if all that was on order at t + x − L is not enough:

    u + (units asked for after the last review before t + x − L, up to and including this one) > S.

The stock itself is short of its top by u, plus all that was asked for after the last review before t − L.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sojourn.engine.decomposition.echelons.askers import Asker, Orders
from sojourn.engine.decomposition.echelons.supply import Supply, Waits, places_in_order
from sojourn.engine.decomposition.echelons.windows import added, all_but_each, mixed
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.core import Array
from sojourn.engine.distributions.lattice import fast_size

_WAIT_SHARES = np.linspace(0, 1, 65) ** 2
"""The waits that are looked at, as shares of the longest."""
_EVEN_AGES = 24
_PHASES = 8
"""In the time between two reviews."""
_MOMENT = 1e-6
"""The time between just before and just after an instant, as a share of the longest wait."""
_MOST_ATOMS = 100
_TIE_SHARES = 0.5 + np.array([-0.5, 0.0, 0.5]) * 0.6**0.5
_TIE_WEIGHTS = np.array([5, 8, 5]) / 18
"""Gauss's rule for the share of the orders of one instant that come before a certain one, which is uniform."""


def shortfalls_of(orders: Orders, supply: Supply) -> Array:
    """The probabilities, over time, that the net stock is 0, 1, 2, ... below the top."""
    seen = counts.blend(
        (weight, added(supply.chances, orders.asked(instant, _windows(orders, instant, supply.times))).sum(axis=0))
        for instant, weight in _random_instants(orders, supply)
    )
    cumulative = np.clip(orders.over_time(seen[None])[0].cumsum(), 0.0, 1.0)
    return counts.trimmed(np.diff(np.maximum.accumulate(cumulative), prepend=0.0))


def _windows(orders: Orders, instant: float, ages: Array) -> Array:
    """The lengths back to the last review before each age."""
    return instant - orders.reviews.latest(instant - ages) if orders.reviews else ages


def _random_instants(orders: Orders, supply: Supply) -> list[tuple[float, float]]:
    """Instants of one cycle with their weights. They lie between those at which an order is placed or arrives."""
    if not orders.cycle:
        return [(0.0, 1.0)]
    turning = orders.review_instants()
    seen = orders.reviews.between(0.0, orders.cycle) if orders.reviews else turning
    even = np.linspace(0, orders.cycle, _PHASES * max(len(seen), 1) + 1)
    edges = np.unique([*even, *turning % orders.cycle, *(seen + supply.usual_time) % orders.cycle])
    cells = zip((edges[1:] + edges[:-1]) / 2, np.diff(edges) / orders.cycle, strict=True)
    return [(float(middle), float(weight)) for middle, weight in cells if weight > _MOMENT]


def waits_at(orders: Orders, supply: Supply) -> list[Waits]:
    """For each of its askers."""
    finder = _WaitFinder(orders, supply)
    places = [places_in_order(asker.sizes) for asker in orders.askers]
    longer = [np.zeros((finder.waits.size, len(own))) for own in places]
    shortages = [finder.shortage_chances(own) for own in places]
    for instant, weights, is_review in _asking_instants(orders, supply):
        ages = finder.ages_at(instant)
        for number, ahead in _units_ahead(orders, instant, ages, list(weights), is_review):
            longer[number] += weights[number] * finder.longer_waits(ages, ahead, shortages[number])
    waits = np.append(0.0, finder.waits[1:])
    falling = [
        np.minimum.accumulate(np.clip(own, 0.0, groups.sum(axis=1))) for own, groups in zip(longer, places, strict=True)
    ]
    return [Waits(waits, own, groups.sum(axis=1)) for own, groups in zip(falling, places, strict=True)]


def _asking_instants(orders: Orders, supply: Supply) -> Iterator[tuple[float, dict[int, float], bool]]:
    """Each with its share of the orders of the askers that ask then, and whether these have a review."""
    any_time = [number for number, asker in enumerate(orders.askers) if not asker.reviews]
    for instant, weight in _random_instants(orders, supply) if any_time else ():
        yield instant, dict.fromkeys(any_time, weight), False
    for instant in orders.review_instants():
        calendars = {number: asker.reviews for number, asker in enumerate(orders.askers) if asker.reviews}
        due = {number: own.interval / orders.cycle for number, own in calendars.items() if own.include(instant)}
        yield float(instant), due, True


@dataclass(frozen=True)
class _Ages:
    """Times before an instant, between which all else is interpolated."""

    values: Array
    lengths: Array
    """The different windows back to the last review before them."""
    rows: np.ndarray
    """The window of each."""
    is_covered: np.ndarray
    """Whether that review comes after the instant's orders, and so orders all that they lack."""
    moment: float


def _units_ahead(
    orders: Orders, instant: float, ages: _Ages, asking: list[int], is_review: bool
) -> Iterator[tuple[int, Array]]:
    """For each of these askers, the table of the units in each window that come before an order of its."""
    askers = orders.askers
    tables = [asker.units(instant, ages.lengths) for asker in askers]
    others = all_but_each(tables)
    if is_review and len(asking) > 1:
        earlier = {number: _without_instant(askers[number], instant, ages) for number in asking}
        by_share = [
            all_but_each([mixed([(share, t), (1 - share, earlier.get(n, t))]) for n, t in enumerate(tables)])
            for share in _TIE_SHARES
        ]
        others = [mixed(zip(_TIE_WEIGHTS, own, strict=True)) for own in zip(*by_share, strict=True)]
    for number in asking:
        yield number, added(askers[number].units_before(instant, ages.lengths), others[number])


def _without_instant(asker: Asker, instant: float, ages: _Ages) -> Array:
    return asker.units(instant - ages.moment / 4, np.maximum(ages.lengths - ages.moment / 4, 0.0))


def _first_columns(table: Array, count: int) -> Array:
    return np.pad(table, ((0, 0), (0, count)))[:, :count]


class _WaitFinder:
    def __init__(self, orders: Orders, supply: Supply) -> None:
        self._orders = orders
        self._supply = supply
        self._usual_lead_time = supply.usual_time
        self._until_review = orders.reviews.interval if orders.reviews else 0.0
        longest = (supply.times[-1] + self._until_review) or 1 / orders.rate
        self._moment = _MOMENT * longest
        usual_longest = self._usual_lead_time + self._until_review
        smooth = np.concatenate([usual_longest * _WAIT_SHARES, supply.times + self._until_review])
        atoms = self._atoms()
        waits = np.concatenate([smooth, atoms - self._moment, atoms + self._moment])
        is_apart = np.abs(waits[:, None] - atoms).min(axis=1, initial=np.inf) > self._moment / 2
        self.waits = np.unique([self._moment, longest + self._moment, *waits[is_apart & (waits > self._moment)]])
        """The first stands for 0."""

    def _atoms(self) -> Array:
        """The waits that many units share: for a delivery that was ordered at their own instant, or at a review."""
        ages = [self._jumps(float(instant)) for instant in self._orders.review_instants()]
        atoms = np.unique(self._usual_lead_time - np.concatenate([np.zeros(0 if self._until_review else 1), *ages]))
        return np.asarray(atoms[:_MOST_ATOMS])

    def _jumps(self, instant: float) -> Array:
        """The ages at which a window takes in one more review."""
        orders = self._orders
        oldest = instant - self._supply.times[-1] - 2 * self._moment
        if orders.reviews:
            return instant - orders.reviews.between(oldest, instant + self._until_review)
        reviews = [asker.reviews.between(oldest, instant) for asker in orders.askers if asker.reviews]
        return np.unique(instant - np.concatenate([[instant], *reviews]))

    def ages_at(self, instant: float) -> _Ages:
        jumps = self._jumps(instant)
        values = np.concatenate([jumps - self._moment / 2, jumps + self._moment / 2])
        if not self._orders.reviews:
            even = np.linspace(0, self._usual_lead_time, _EVEN_AGES)
            smooth = np.concatenate([self._usual_lead_time * (1 - _WAIT_SHARES), self._supply.times, even])
            is_apart = np.abs(smooth[:, None] - jumps).min(axis=1) > self._moment
            values = np.append(values, smooth[is_apart])
        values = np.unique(values)
        windows = _windows(self._orders, instant, values)
        lengths, rows = np.unique(np.maximum(windows, 0.0), return_inverse=True)
        return _Ages(values, lengths, rows, windows < self._moment / 4, self._moment)

    def shortage_chances(self, places: Array) -> Array:
        """By lead time, units ahead of an order and row of `places`: the share of units that the position misses.

        A unit gets what was ordered for the one `top` before it. That is of an earlier order, which the position has
        covered unless too many are ahead, or else it is yet to be ordered.
        """
        top = self._orders.ordering.top
        chances = self._supply.chances
        positions = self._orders.over_time(_first_columns(chances, top + 1))[:, :top]
        ordered_late = chances[:, top:].sum(axis=1) + _MOMENT * chances.sum(axis=1)
        table = np.zeros((len(chances), top + 1, len(places)))
        length = fast_size(top + places.shape[1])
        for group, own in enumerate(places):
            needed = np.fft.irfft(np.fft.rfft(positions, length) * np.fft.rfft(own, length), length)[:, :top]
            covered = np.pad(needed.cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
            yet_to_order = max(own.sum() - covered[:, 0].sum(), 0.0) * ordered_late / ordered_late.sum()
            table[:, :, group] = (covered[:, 0] + yet_to_order)[:, None] - covered
        return table

    def longer_waits(self, ages: _Ages, ahead: Array, shortage_chances: Array) -> Array:
        """What `Waits.longer` holds, for the orders of one instant."""
        top = self._orders.ordering.top
        capped = np.column_stack([_first_columns(ahead, top), ahead[:, top:].sum(axis=1)])
        missed = np.where(ages.is_covered[:, None], 0.0, (capped @ shortage_chances)[:, ages.rows])

        positions = np.interp(self._supply.times[:, None] - self.waits, ages.values, np.arange(ages.values.size))
        below = np.minimum(positions.astype(np.intp), ages.values.size - 2)
        share_above = (positions - below)[:, :, None]
        each = np.arange(len(missed))[:, None]
        return np.asarray((missed[each, below] * (1 - share_above) + missed[each, below + 1] * share_above).sum(axis=0))
