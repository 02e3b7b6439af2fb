"""Those who ask a stock for units: its own demand, and the stocks that order from it.

Different askers are independent, but for periodic reviews, which keep to one calendar. A window is therefore given by
its end as well as by its length. It includes what is asked for at its end, and not what is at its start.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn.engine.decomposition.echelons.windows import (
    added,
    added_up,
    all_but_each,
    in_units,
    mixed,
    renewals,
    trimmed,
)
from sojourn.engine.decomposition.pull.levels import are_single_units
from sojourn.engine.decomposition.pull.periodic import positions_after_reviews
from sojourn.engine.decomposition.streams import Stream, make_stream, superpose
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.core import TINY, Array
from sojourn.engine.distributions.families import gamma
from sojourn.engine.distributions.lattice import convolve
from sojourn.engine.network.inventory_position import position_shortfalls
from sojourn.engine.network.primitives import Ordering

_SAME_INSTANT = 1e-9
"""As a share of the time between reviews."""
_FAINT = 1e-12


@dataclass(frozen=True)
class Reviews:
    first: float
    interval: float

    def latest(self, times: Array | float) -> Array:
        """The last review at or before each time."""
        passed = np.floor((times - self.first) / self.interval + _SAME_INSTANT)
        return np.asarray(self.first + passed * self.interval)

    def between(self, start: float, end: float) -> Array:
        """After `start`, up to and including `end`."""
        last = float(self.latest(end))
        return np.asarray(last - self.interval * np.arange(round((last - float(self.latest(start))) / self.interval)))

    def include(self, time: float) -> bool:
        return bool(time - self.latest(time) < _SAME_INSTANT * self.interval)


class Asker(ABC):
    rate: float
    """Units per time."""
    sizes: Array
    """The probabilities that it asks for 0, 1, 2, ... units at once. The first is 0."""
    stream: Stream
    reviews: Reviews | None = None
    """If it asks only at those."""
    cycle: float = 0.0
    """The time after which all reviews at it and behind it repeat, or 0 without any."""

    @property
    def order_rate(self) -> float:
        return self.rate / counts.moment(self.sizes)

    @abstractmethod
    def units(self, end: float, lengths: Array) -> Array:
        """The table of what it asks for in windows of these lengths."""

    @abstractmethod
    def units_before(self, end: float, lengths: Array) -> Array:
        """The same if it asks at `end`, without what it asks for then."""


class Demand(Asker):
    """A stock's own. It is counted as a renewal stream whose intervals have this scv."""

    def __init__(self, stream: Stream, scv: float) -> None:
        self.stream = stream
        self.rate = stream.rate
        self.sizes = stream.batch
        self._scv = scv

    def units(self, end: float, lengths: Array) -> Array:
        return in_units(renewals(lengths * self.order_rate, self._scv, ends_at_one=False), self.sizes)

    def units_before(self, end: float, lengths: Array) -> Array:
        return in_units(renewals(lengths * self.order_rate, self._scv, ends_at_one=True), self.sizes)


class Orders(Asker):
    """Those of a stock. It orders all that it is asked for, but later and in other quantities."""

    def __init__(self, ordering: Ordering, *askers: Asker) -> None:
        self.ordering = ordering
        self.askers = askers
        self.rate = sum(asker.rate for asker in askers)
        self.reviews = Reviews(ordering.first_review, ordering.reviews[0]) if ordering.reviews else None
        self.cycle = max([*ordering.reviews, *(asker.cycle for asker in askers)])
        self._span = ordering.top - ordering.point
        self._all_falls = falls = self._falls()
        self.falls = counts.positive(falls)
        """The probabilities of the units that it is asked for between two looks at its position, if of any."""
        self.position = self._position(falls)
        """The probabilities that it is 0, 1, 2, ... below its top after a review."""
        reached = convolve(self.position, falls)
        self.causes = counts.trimmed(np.where(np.arange(reached.size) >= self._span, reached, 0.0))
        """The same just before an order."""
        self.sizes = np.bincount([self.size_for(cause) for cause in range(self.causes.size)], self.causes).astype(float)
        far_enough = np.pad(np.cumsum(falls[::-1])[::-1], (0, self._span))[self._span - np.arange(self._span)]
        self._position_before_order = self.position * far_enough / (self.position @ far_enough)
        """The same one review earlier."""
        self._by_reviews = [self.position[:, None]]
        """After 0, 1, 2, ... periodic reviews: the joint probabilities of the position and the units ordered so far."""

    def size_for(self, shortfall: int) -> int:
        """What it orders when its position is so far below the top, and at or below the reorder point."""
        return shortfall - shortfall % (self.ordering.pack or 1)

    def _falls(self) -> Array:
        """The probabilities of the units that it is asked for from one look at its position to the next."""
        if self.reviews:
            interval = np.array([self.reviews.interval])
            tables = [(1.0, self.asked(end, interval)) for end in self.reviews.between(0.0, self.cycle)]
            return counts.trimmed(mixed(tables)[0])
        falls = [(asker.order_rate, asker.sizes) for asker in self.askers if not asker.reviews]
        calendars = [(asker, asker.reviews) for asker in self.askers if asker.reviews]
        for instant in self.review_instants():
            due = [(asker, reviews.interval) for asker, reviews in calendars if reviews.include(instant)]
            together = added_up(asker.units(instant, np.array([interval])) for asker, interval in due)
            falls.append((1 / self.cycle, together[0]))
        return counts.positive(counts.blend(falls))

    def review_instants(self) -> Array:
        """Those of its askers in one cycle."""
        instants = [asker.reviews.between(0.0, self.cycle) for asker in self.askers if asker.reviews]
        rising = np.sort(np.concatenate([np.zeros(0), *instants]))
        return np.asarray(rising[np.diff(rising, prepend=-np.inf) > _SAME_INSTANT * self.cycle])

    def _position(self, falls: Array) -> Array:
        if self.reviews:
            return positions_after_reviews(replace(self.ordering, reviews=self.ordering.reviews[:1]), [falls])[0]
        return position_shortfalls(self.ordering, falls)

    def asked(self, end: float, lengths: Array) -> Array:
        """The table of what all its askers ask for."""
        return added_up(asker.units(end, lengths) for asker in self.askers)

    def units(self, end: float, lengths: Array) -> Array:
        if self.reviews is None:
            return self._ordered(self.asked(end, lengths), self.position)
        last = float(self.reviews.latest(end))
        return self._ordered_at_reviews(last, end - lengths, self.position)

    def units_before(self, end: float, lengths: Array) -> Array:
        if self.reviews:
            return self._ordered_at_reviews(end - self.reviews.interval, end - lengths, self._position_before_order)
        others = all_but_each([asker.units(end, lengths) for asker in self.askers])
        asked = mixed(
            (asker.order_rate, added(asker.units_before(end, lengths), of_others))
            for asker, of_others in zip(self.askers, others, strict=True)
        )
        return self._ordered(asked, self._position_before_order)

    def _ordered_at_reviews(self, last: float, starts: Array, final_position: Array) -> Array:
        """At those after each start, up to the one at `last`."""
        assert self.reviews is not None
        interval = self.reviews.interval
        reviews = np.maximum(np.rint((last - self.reviews.latest(starts)) / interval).astype(np.intp), 0)
        if self._span in (1, self.ordering.pack):
            numbers, rows = np.unique(reviews, return_inverse=True)
            return np.asarray(self._ordered(self.asked(last, numbers * interval), final_position)[rows])
        while len(self._by_reviews) <= reviews.max():
            self._by_reviews.append(self._after_review(self._by_reviews[-1]))
        weights = final_position / (self.position + TINY)
        width = max(state.shape[1] for state in self._by_reviews)
        table = np.array([np.pad(weights @ state, (0, width - state.shape[1])) for state in self._by_reviews])
        return trimmed(table[reviews])

    def _after_review(self, state: Array) -> Array:
        """The next in `_by_reviews`."""
        reached = added(state.T, self._all_falls[None]).T
        after = np.zeros((self._span, state.shape[1] + len(reached)))
        for shortfall, ordered in enumerate(reached):
            size = self.size_for(shortfall) if shortfall >= self._span else 0
            after[shortfall - size, size : size + ordered.size] += ordered
        return trimmed(after)

    def _ordered(self, asked: Array, final_position: Array) -> Array:
        """What it orders in a window is what it is asked for, plus its shortfall at the start, less that at the end.

        Only the sum of some orders can come out. Such a sum m has a weight in proportion to the chance U(m) that
        successive orders add up to it, and to that of the shortfall at the start which it implies. With whole packs
        that leaves a single m.
        """
        span = self._span
        if span == 1:
            return asked
        # Column c stands for c - (span - 1) units asked for beyond the shortfall at the end.
        net = added(asked, final_position[None, ::-1])
        if self.ordering.pack == span or are_single_units(self.causes[span - 1 :]):
            padded = np.pad(net, ((0, 0), (0, -net.shape[1] % span)))
            table = np.zeros(padded.shape)
            table[:, ::span] = padded.reshape(len(net), -1, span).sum(axis=2)
            return table
        width = net.shape[1]
        sums = _chances_of_sums(self.sizes, width) + _FAINT
        at_start = self.position + _FAINT
        shares = net / (np.convolve(sums, at_start[::-1])[:width] + TINY)
        shares = np.pad(shares, ((0, 0), (0, span)))
        table = sums * sum(chance * shares[:, lag : lag + width] for lag, chance in enumerate(at_start[::-1]))
        return np.asarray(table)

    def over_time(self, seen: Array) -> Array:
        """From a table of shortfalls that count the units which are asked for together with one, and after it.

        The number of those has the generating function (1 − F(z)) / (E F (1 − z)), where F is that of `falls`. Dividing
        by it leaves the shortfall at a random instant. Single rows may then have entries below 0.
        """
        if are_single_units(self.falls):
            return seen
        sums = _chances_of_sums(self.falls, seen.shape[1])
        cumulative = counts.moment(self.falls) * np.array([convolve(row, sums)[: row.size] for row in seen])
        return np.diff(cumulative, prepend=0.0)

    @cached_property
    def asked_stream(self) -> Stream:
        return superpose([asker.stream for asker in self.askers])

    @cached_property
    def interval_scv(self) -> float:
        """That of the times between its orders, such that its units vary in the long run as those asked for do."""
        size = counts.moment(self.sizes)
        size_scv = counts.moment(self.sizes, 2) / size**2 - 1
        return max(self.asked_stream.dispersion.long_run / size - size_scv, 0.0)

    @cached_property
    def stream(self) -> Stream:  # type: ignore[override]
        if self.ordering.is_base_stock:
            return self.asked_stream
        interval = gamma(1 / self.order_rate, self.interval_scv)
        return replace(make_stream(self.rate, interval, self.sizes, None), renewal=False)


def _chances_of_sums(sizes: Array, count: int) -> Array:
    """U(0), U(1), ...: the chances that the running sum of such sizes takes each value. It is the renewal equation."""
    chances = np.eye(1, count)[0]
    for units in range(1, count):
        last = sizes[1 : units + 1]
        chances[units] = last @ chances[units - last.size : units][::-1]
    return np.asarray(chances)
