"""Which of several things is the nearest, where only their number is known.

A freed vehicle chooses among the waiting requests, and a new request among the idle vehicles. Both are the same
problem: a *taker* comes from a random location and takes the nearest of n *items*, which lie at locations of their own.
Items pile up where takers seldom get first, so their locations are not independent. They are given a product form, as
the units in a closed network of queues have:

    P(n₁, n₂, … items at the locations | n in all)  ∝  Π g_i(n_i),   where   g_i(0) = 1  and  g_i(k) = b_i w_i^k

The weights w_i are for the caller to fit, so that items leave each location as often as they come. With b = 1 each
location would be an M/M/1 queue. Two items that have only just come lie apart twice as often as that says, which is
b = 2. Items that come in batches have a smaller b.

The taker chooses a location if it has an item and all nearer ones have none. So with the locations in order from the
farthest to the nearest, and the sum H_n(m) of the products over the first m of them,

    P(the m-th is chosen | n) = (H_n(m) − H_n(m − 1)) / H_n(all)

and the convolution algorithm for closed networks gives every H_n from H_(n−1). Using a product form for this is
Sojourn's own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sojourn.engine.distributions.core import TINY, Array

_TIE = 1e-9
"""Drives whose relative difference is smaller are equally long."""


class Takers:
    """Each row of `drives` is a location of takers, and each column one of items."""

    def __init__(self, drives: Array) -> None:
        self.drives = drives
        self.order = np.argsort(-drives, axis=1, kind="stable")
        self.ordered_drives = np.take_along_axis(drives, self.order, axis=1)
        is_nearer = np.diff(self.ordered_drives, axis=1, prepend=np.inf) < -_TIE * self.ordered_drives
        self._ties = None if is_nearer.all() else np.cumsum(is_nearer.ravel()) - 1

    def by_location(self, ordered: Array, numbers: Array) -> Array:
        """Puts each row back in the order of the locations.

        Among equally near ones the oldest item is taken, so these share their chance as their `numbers` of items do.
        """
        if self._ties is not None:
            weights = numbers[self.order].ravel() + TINY
            per_item = np.bincount(self._ties, ordered.ravel()) / np.bincount(self._ties, weights)
            ordered = (per_item[self._ties] * weights).reshape(ordered.shape)
        chances = np.empty_like(ordered)
        np.put_along_axis(chances, self.order, ordered, axis=1)
        return chances


@dataclass(frozen=True)
class Choices:
    """What takers choose among 1, 2, … items."""

    takers: Takers
    weights: Array
    spreading: Array
    ordered_chances: Array
    """By the number of items less 1, by the taker's location, and by the item's in that taker's order."""
    log_sums: Array
    """Entry n is the logarithm of H_n(all)."""

    def extra_drives(self, shares: Array, usual_drives: Array) -> Array:
        """By the number of items less 1: the drive beyond the usual one for the location that is chosen.

        Takers come from their locations in these `shares`.
        """
        weighted_drives = shares[:, None] * (self.takers.ordered_drives - usual_drives[self.takers.order])
        return np.asarray(self.ordered_chances.reshape(-1, weighted_drives.size) @ weighted_drives.ravel())

    def chances(self, levels: Array) -> Array:
        """By the taker's and the item's location. `levels` are the probabilities of 1, 2, … items."""
        ordered = np.tensordot(levels, self.ordered_chances, 1)
        return self.takers.by_location(ordered, self.mean_numbers(levels))

    def mean_numbers(self, levels: Array) -> Array:
        """Of the items at each location: Σ_k w^k (1 − (1 − b)^k) H_(n−k) / H_n, averaged over n."""
        steps = np.arange(1, levels.size + 1)
        left = steps[:, None] - steps
        ratios = np.exp(np.where(left >= 0, self.log_sums[left] - self.log_sums[steps, None], -np.inf))
        by_step = self.weights[:, None] ** steps - ((1 - self.spreading) * self.weights)[:, None] ** steps
        return np.asarray(by_step @ (levels @ ratios))


def choose(takers: Takers, weights: Array, spreading: Array, most_items: int) -> Choices:
    """`spreading` has the factors b. The largest weight should be 1."""
    ordered_weights, ordered_spreading = weights[takers.order], spreading[takers.order]
    chances = np.empty((most_items, *ordered_weights.shape))
    sums = np.ones(most_items + 1)
    # Both are relative to H_n(all): the sums H_n(m), and their steps from one location to the next.
    partial_sums, steps = np.ones_like(ordered_weights), np.zeros_like(ordered_weights)
    for number in range(most_items):
        steps = ordered_weights * (steps + ordered_spreading * (partial_sums - steps))
        sums[number + 1] = steps[0].sum()
        steps /= sums[number + 1]
        partial_sums = steps.cumsum(axis=1)
        chances[number] = steps
    return Choices(takers, weights, spreading, chances, np.log(sums).cumsum())


def chances_among_endless(takers: Takers, occupied: Array) -> Array:
    """The limit for many items, in which each location has one independently, with the probability `occupied`."""
    ordered = occupied[takers.order]
    none_from_here = np.cumprod(1 - ordered[:, ::-1], axis=1)[:, ::-1]
    ordered[:, :-1] *= none_from_here[:, 1:]
    return takers.by_location(ordered, occupied / (1 + _TIE - occupied))
