"""Many transitions under way at once. Each is a column; where chance decides, a column is cloned."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.chain.cells import POSITION, TAG
from sojourn.engine.distributions.core import Array

Rows = NDArray[np.intp]
States = NDArray[np.int16]
IN_HAND = 32_000
"""The tag's cell between a `take` and a `put`."""


class Batch:
    def __init__(self, data: States, weight: Array, origin: Rows) -> None:
        self.data, self.weight, self.origin = data, weight, origin
        self.size = weight.size

    def __getitem__(self, cell: int) -> States:
        return self.data[cell, : self.size]

    def take(self, rows: Rows) -> Batch:
        return Batch(self.data.take(rows, axis=1), self.weight[rows], self.origin[rows])

    def clone(self, rows: Rows) -> Rows:
        end = self.size + rows.size
        if end > self.weight.size:
            self.data = np.concatenate([self.data, np.empty((len(self.data), end), np.int16)], axis=1)
            self.weight, self.origin = (
                np.resize(self.weight, self.data.shape[1]),
                np.resize(self.origin, self.data.shape[1]),
            )
        self.data[:, self.size : end] = self.data[:, rows]
        self.weight[self.size : end], self.origin[self.size : end] = self.weight[rows], self.origin[rows]
        self.size = end
        return np.arange(end - rows.size, end)

    def branch(self, rows: Rows, chances: Sequence[float] | Array) -> Iterator[tuple[int, Rows]]:
        """One set of rows for each outcome that can happen."""
        possible = [outcome for outcome, chance in enumerate(chances) if chance > 1e-14]
        for outcome in possible if rows.size else ():
            own = rows if outcome == possible[-1] else self.clone(rows)
            if len(possible) > 1:
                self.weight[own] *= chances[outcome]
            yield outcome, own

    def take_first(self, rows: Rows, cell: int) -> None:
        """Removes the first unit of a line."""
        self.data[cell][rows] -= 1
        tagged = rows[self.data[TAG][rows] == cell]
        if not tagged.size:
            return
        is_first = self.data[POSITION][tagged] == 0
        self.data[POSITION][tagged[~is_first]] -= 1
        self.data[TAG][tagged[is_first]] = IN_HAND

    def take_any(self, rows: Rows, cell: int) -> Rows:
        """Removes one of several alike units. Returns the rows, and the clones in which it is not the tagged one."""
        tagged = rows[self.data[TAG][rows] == cell]
        if tagged.size:
            shared = tagged[self.data[cell][tagged] > 1]
            others = self.clone(shared)
            self.weight[others] *= 1 - 1 / self.data[cell][shared]
            self.weight[shared] /= self.data[cell][shared]
            self.data[TAG][tagged] = IN_HAND
            rows = np.concatenate([rows, others])
        self.data[cell][rows] -= 1
        return rows

    def put(self, rows: Rows, cell: int, *, in_line: bool) -> None:
        """Adds the unit that was just taken."""
        tagged = rows[self.data[TAG][rows] == IN_HAND]
        if tagged.size:
            self.data[TAG][tagged] = cell
            self.data[POSITION][tagged] = self.data[cell][tagged] if in_line else 0
        self.data[cell][rows] += 1

    def drop(self, rows: Rows, end: int) -> None:
        """The unit that was just taken is gone."""
        self.data[TAG][rows[self.data[TAG][rows] == IN_HAND]] = -end
