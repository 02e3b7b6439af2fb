"""Where a fleet's vehicles load and unload, and how far it is from one such location to another."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

from sojourn.engine.model.drawing import Element, Model, floor_plan_of


class Hall:
    """A location is a name in the fleet's table, or else an element, by its id or its label."""

    def __init__(self, model: Model, table: Mapping[str, Mapping[str, float]], metric: str) -> None:
        self._model = model
        self._table = table
        self._metric = metric

    @cached_property
    def _listed(self) -> set[str]:
        return {*self._table, *(end for row in self._table.values() for end in row)}

    @cached_property
    def _elements(self) -> dict[str, Element]:
        """An id counts before a label, and the first element with a label before later ones."""
        elements = self._model.elements
        return {element.name: element for element in reversed(elements)} | {element.id: element for element in elements}

    def location(self, name: str) -> str:
        """The one name under which a location is known here."""
        element = self._elements.get(name)
        if name in self._listed or element is None:
            return name
        return element.name if element.name in self._listed else element.id

    def title(self, location: str) -> str:
        return self._elements[location].name if location in self._elements else location

    def element(self, location: str) -> Element | None:
        return self._elements.get(location)

    def is_drawn(self, location: str) -> bool:
        return location in self._elements

    def metres(self, start: str, end: str) -> float | None:
        """From the table, where it holds both ways unless both are given, or else from the floor plan."""
        for first, second in ((start, end), (end, start)):
            if second in self._table.get(first, ()):
                return self._table[first][second]
        return 0.0 if start == end else self._drawn_metres(start, end)

    def _drawn_metres(self, start: str, end: str) -> float | None:
        plan = floor_plan_of(self._model)
        first, second = self._elements.get(start), self._elements.get(end)
        if plan is None or plan.metres is None or first is None or second is None:
            return None
        if first.position is None or second.position is None:
            return None
        across, down = (abs(a - b) for a, b in zip(first.position, second.position, strict=True))
        drawn = math.hypot(across, down) if self._metric == "straight" else across + down
        return drawn * plan.metres / plan.width
