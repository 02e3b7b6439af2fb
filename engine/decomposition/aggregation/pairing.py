"""Two level processes as one.

A cell of the pair is a level of the first process with a level of the second. Its coordinates are products of theirs,
so its matrices are Kronecker products. Both order their coordinates by importance, and the product of the i-th and the
j-th is kept if i × j is small: a hyperbolic cross, cut where the work would exceed a limit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.decomposition.aggregation.level_process import AggregationError, LevelProcess
from sojourn.engine.distributions.core import Array

_Indices = NDArray[np.intp]
_Event = tuple[float, NDArray[np.bool_] | bool, int, int]
"""Its chance, the cells in which it happens, and its step in the first and in the second process."""
_NO_CELLS = (np.arange(0), np.arange(0))

_LARGEST_CELL = 14
_USUAL_WORK = 4e7
"""The work is the sum over the levels of their sizes cubed. Cells are made smaller to keep to this much."""
_SMALLEST_CELL = 4
"""But no smaller than this."""
_MOST_WORK = 2.5e8
_WORK_OF_ANY_LEVEL = 2e6
"""What the calls for a level cost, however small it is."""


@dataclass(frozen=True)
class Coupling:
    """How units pass two subnetworks. What goes from one to neither leaves the pair."""

    into_first: float = 1.0
    """The share of arrivals. The others go into the second."""
    onward: float = 1.0
    """The share of the first one's completions that go into the second."""
    back: float = 0.0
    """The same from the second to the first."""
    stock: int = 0
    """So many units lie between the two when both are empty. An arrival is then an order: it sends one of them into the
    second at once, and has the first replace it. Such a replacement does not count in the pair's level."""
    free_cards: int = 0
    """So many units in the second do not count in the pair's level, because they have left the first one's loop."""

    @property
    def extra_levels(self) -> tuple[int, int]:
        """By how much each of the two can exceed the pair's top level."""
        return self.stock, self.free_cards

    def cell_counts(self, levels: Array) -> Array:
        return levels + 1 + self.stock + self.free_cards

    def cells_of(self, level: int) -> tuple[_Indices, _Indices]:
        """The levels of the two. They are in the order of the second's if there are free cards, else of the first's."""
        rising = np.arange(level + self.stock + self.free_cards + 1)
        falling = level - np.maximum(rising - self.stock - self.free_cards, 0)
        return (falling, rising) if self.free_cards else (rising, falling)

    def locate(self, in_first: _Indices, in_second: _Indices) -> tuple[_Indices, _Indices]:
        """The pair's level, and the position among its cells."""
        levels = np.maximum(in_first - self.stock, 0) + np.maximum(in_second - self.free_cards, 0)
        return levels, in_second if self.free_cards else in_first

    def events(self, in_first: _Indices) -> list[_Event]:
        has_stock = in_first < self.stock
        is_awaited = in_first > self.stock
        return [
            (self.into_first, has_stock, 1, 1),
            (self.into_first, ~has_stock, 1, 0),
            (1 - self.into_first, True, 0, 1),
            (self.onward, is_awaited, -1, 1),
            (self.onward, ~is_awaited, -1, 0),
            (1 - self.onward, True, -1, 0),
            (self.back, True, 1, -1),
            (1 - self.back, True, 0, -1),
        ]


@dataclass(frozen=True)
class Fork:
    """Each arrival goes into both subnetworks, and is complete when both have made a part for it."""

    stock: int
    """So many parts of the second are there when both are empty."""

    @property
    def extra_levels(self) -> tuple[int, int]:
        return 0, self.stock

    def cell_counts(self, levels: Array) -> Array:
        return 2 * levels + 1 + self.stock

    def cells_of(self, level: int) -> tuple[_Indices, _Indices]:
        """From the second's being furthest ahead to the first's."""
        rising = np.arange(2 * level + 1 + self.stock)
        return np.minimum(rising[::-1], level), np.minimum(rising, level + self.stock)

    def locate(self, in_first: _Indices, in_second: _Indices) -> tuple[_Indices, _Indices]:
        levels = np.maximum(in_first, in_second - self.stock)
        return levels, in_second + levels - in_first

    def events(self, in_first: _Indices) -> list[_Event]:
        return [(1.0, True, 1, 1), (1.0, True, -1, 0), (1.0, True, 0, -1)]


def _cubed_cells(coupling: Coupling | Fork, top: int, lowest: int) -> float:
    return float((coupling.cell_counts(np.arange(lowest, top + 1.0)) ** 3).sum())


def least_work(coupling: Coupling | Fork, top: int) -> float:
    """That of a pair with all its levels."""
    return _cubed_cells(coupling, top, 0) * _SMALLEST_CELL**3 + top * _WORK_OF_ANY_LEVEL


class Pairing:
    """For the levels from `lowest` to `top`. Those below get no cells."""

    def __init__(self, coupling: Coupling | Fork, top: int, lowest: int, sizes: tuple[int, int]) -> None:
        """`sizes` are the coordinates of a level of each process. Raises `AggregationError` if it is too much work."""
        self._coupling = coupling
        self._lowest = lowest
        self._top = top
        self._choose_coordinates(sizes)
        self.cells = [coupling.cells_of(level) if level >= lowest else _NO_CELLS for level in range(top + 1)]
        """For each level, the levels of the first process in its cells, and those of the second."""

    def _choose_coordinates(self, sizes: tuple[int, int]) -> None:
        work_per_cubed_size = _cubed_cells(self._coupling, self._top, self._lowest)
        affordable = int((_USUAL_WORK / work_per_cubed_size) ** (1 / 3))
        self.cell_size = min(max(affordable, _SMALLEST_CELL), _LARGEST_CELL, sizes[0] * sizes[1])
        if work_per_cubed_size * self.cell_size**3 > _MOST_WORK:
            raise AggregationError
        of_first, of_second = np.divmod(np.arange(sizes[0] * sizes[1]), sizes[1])
        kept = np.argsort((of_first + 1) * (of_second + 1), kind="stable")[: self.cell_size]
        self._coordinates = (of_first[kept], of_second[kept])
        self._sizes = sizes

    def join(self, first: LevelProcess, second: LevelProcess) -> LevelProcess:
        coupling = self._coupling
        size = self.cell_size
        in_first, in_second = (np.concatenate(levels) for levels in zip(*self.cells, strict=True))
        one = _Factors(first, self._coordinates[0], in_first)
        other = _Factors(second, self._coordinates[1], in_second)
        matrices = _LevelMatrices([first_levels.size for first_levels, _ in self.cells], size)
        levels, positions = coupling.locate(in_first, in_second)
        matrices.add(levels, positions, levels, positions, one.within * other.same + one.same * other.within)
        for chance, applies, first_step, second_step in coupling.events(in_first):
            new_first, new_second = in_first + first_step, in_second + second_step
            new_levels, new_positions = coupling.locate(new_first, new_second)
            is_possible = (new_first >= 0) & (new_second >= 0) & (new_levels >= self._lowest)
            cells = np.flatnonzero(applies & is_possible & (new_levels <= self._top))
            if chance and cells.size:
                blocks = chance * one.step(first_step, cells) * other.step(second_step, cells)
                matrices.add(levels[cells], positions[cells], new_levels[cells], new_positions[cells], blocks)
        return LevelProcess(matrices.of_step(0), matrices.of_step(1)[:-1], matrices.of_step(-1), size)

    def split(self, state: list[Array]) -> tuple[list[Array], list[Array]]:
        """The states of the two processes, each summed over the other."""
        by_cell = np.concatenate(state).reshape(-1, self.cell_size)
        extra_levels = self._coupling.extra_levels
        states = []
        for side in (0, 1):
            is_own = self._coordinates[1 - side] == 0
            levels = np.concatenate([cells[side] for cells in self.cells])
            summed = np.zeros((self._top + extra_levels[side] + 1, self._sizes[side]))
            np.add.at(summed, (levels[:, None], self._coordinates[side][is_own]), by_cell[:, is_own])
            states.append(list(summed))
        return states[0], states[1]


class _Factors:
    """One process's factors in the Kronecker products, for each cell of the pair."""

    def __init__(self, process: LevelProcess, coordinates: _Indices, levels: _Indices) -> None:
        rows, columns = coordinates[:, None], coordinates
        self._levels = levels
        self._up = np.array(process.up)[:, rows, columns]
        self._down = np.array(process.down)[:, rows, columns]
        self.within = np.array(process.within)[:, rows, columns][levels]
        self.same = np.eye(process.cell_size)[rows, columns]

    def step(self, step: int, cells: _Indices) -> Array:
        if step == 0:
            return self.same
        return (self._up if step > 0 else self._down)[self._levels[cells]]


class _LevelMatrices:
    """The matrices from each level to the one below, itself and the one above, in one array that is filled at once."""

    def __init__(self, cell_counts: list[int], cell_size: int) -> None:
        self._cell_size = cell_size
        self._rows = np.array(cell_counts) * cell_size
        padded = np.pad(self._rows, 1)
        self._columns = np.column_stack([padded[:-2], padded[1:-1], padded[2:]])
        lengths = self._rows[:, None] * self._columns
        self._starts = lengths.cumsum().reshape(lengths.shape) - lengths
        self._entries = np.zeros(lengths.sum())

    def add(self, levels: _Indices, cells: _Indices, new_levels: _Indices, new_cells: _Indices, blocks: Array) -> None:
        matrix = (levels, new_levels - levels + 1)
        widths = self._columns[matrix]
        corners = self._starts[matrix] + (cells * widths + new_cells) * self._cell_size
        offsets = np.arange(self._cell_size)
        self._entries[corners[:, None, None] + widths[:, None, None] * offsets[:, None] + offsets] += blocks

    def of_step(self, step: int) -> list[Array]:
        shapes = zip(self._starts[:, step + 1], self._rows, self._columns[:, step + 1], strict=True)
        return [self._entries[start : start + rows * columns].reshape(rows, columns) for start, rows, columns in shapes]
