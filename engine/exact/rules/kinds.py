"""What a state knows about the order type of a unit, which is as little as possible.

n units of two types can queue in 2ⁿ orders. But until something depends on a unit's type, that type is independent of
the whole state, and so can be drawn later. A *kind* is therefore a mix of types: that of the source at first, and then
the part of it that agrees with all that has happened to the unit. Once nothing ahead depends on the type, the kind is
`FORGOTTEN`. None of this changes any probability. The method is Sojourn's own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sojourn.engine.network.primitives import Mix

FORGOTTEN = 0
_DIGITS = 12
"""Mixes that agree in so many digits are one kind."""

Labels = tuple[int, ...]
"""A number for each order type. Types with the same number are treated alike."""


class Revelation(NamedTuple):
    """The kinds that a unit can turn out to be of."""

    chances: tuple[float, ...]
    kinds: tuple[int, ...]


class Kinds:
    def __init__(self, types: Sequence[str]) -> None:
        self._types = types
        self.shares: list[tuple[float, ...]] = [(0.0,) * len(types)]
        """By kind and type."""
        self.examples = [0]
        """By kind, one of its types."""
        self._numbers: dict[tuple[float, ...], int] = {}
        self._revelations: dict[tuple[int, Labels], Revelation] = {}

    def of_mix(self, mix: Mix) -> int:
        shares = dict(mix)
        return self._number([shares.get(type, 0.0) for type in self._types])

    def reveal(self, kind: int, labels: Labels) -> Revelation:
        """Divides a kind into those whose types all have one label."""
        if kind == FORGOTTEN:
            return Revelation((1.0,), (FORGOTTEN,))
        if (kind, labels) not in self._revelations:
            pairs = list(zip(self.shares[kind], labels, strict=True))
            present = dict.fromkeys(label for share, label in pairs if share)
            parts = [[share if label == wanted else 0.0 for share, label in pairs] for wanted in present]
            self._revelations[kind, labels] = Revelation(tuple(map(sum, parts)), tuple(map(self._number, parts)))
        return self._revelations[kind, labels]

    def _number(self, weights: Sequence[float]) -> int:
        shares = tuple(weight / sum(weights) for weight in weights)
        key = tuple(round(share, _DIGITS) for share in shares)
        if key not in self._numbers:
            self._numbers[key] = len(self.shares)
            self.shares.append(shares)
            self.examples.append(shares.index(max(shares)))
        return self._numbers[key]


def labels_of(values: Sequence[object]) -> Labels:
    """For one value by type: the first type with an equal one."""
    return tuple(values.index(value) for value in values)
