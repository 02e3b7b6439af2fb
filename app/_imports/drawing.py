"""Builds a model from another program's nodes, with the merges and splits that Sojourn draws and others leave out."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sojourn.components import UNCONVERTED, library
from sojourn.engine.model.drawing import Connection, Element, Model, Note

Step = tuple[str, dict[str, Any]]
"""An element's type and parameters."""


@dataclass(frozen=True)
class Converted:
    model: Model
    remarks: tuple[str, ...]
    """What was assumed, or is drawn differently with the same effect."""
    differences: tuple[str, ...]
    """What could not be represented. Each also stands as an error on its element."""
    choice_by_remark: Mapping[str, str] = field(default_factory=dict)
    """For a remark on a guess, what the planner could decide instead, such as "encoding"."""


class ModelDraft:
    def __init__(self, title: str, unit: str) -> None:
        self._title, self._unit = title, unit
        self.steps: dict[Hashable, list[Step]] = {}
        self.labels: dict[Hashable, str] = {}
        self.places: dict[Hashable, tuple[float, float]] = {}
        self.forks: dict[Hashable, Step] = {}
        """What divides a node's flow, if not a split."""
        self.links: dict[tuple[Hashable, Hashable], dict[str, Any]] = {}
        self.differences: dict[Hashable, list[str]] = defaultdict(list)

    def node(self, key: Hashable, steps: Sequence[Step], label: str = "") -> None:
        """A row of elements, of which the last has the name."""
        self.steps[key], self.labels[key] = list(steps), label or str(key)

    def link(self, source: Hashable, target: Hashable, **parameters: Any) -> None:
        self.links[source, target] = parameters

    def finish(self, remarks: Sequence[str]) -> Converted:
        entries, exits = defaultdict[Hashable, int](int), defaultdict[Hashable, int](int)
        for source, target in self.links:
            exits[source] += 1
            entries[target] += 1
        elements, connections, ends, taken = list[Element](), list[Connection](), {}, {"system", "note1"}
        for key, steps in self.steps.items():
            is_looped, sides = (
                (key, key) in self.links,
                [library().get(steps[end][0]) if steps else None for end in (0, -1)],
            )
            many_in = sides[0] is not None and sides[0].declaration.inputs.count == "many"
            many_out = sides[1] is not None and sides[1].declaration.outputs.count == "many"
            before: list[Step] = [("merge", {})] * (
                (entries[key] > 1 and not many_in) or (not steps and (exits[key] < 2 or is_looped))
            )
            after = [self.forks.get(key, ("split", {}))] * (exits[key] > 1 and not many_out)
            row, named = (
                [*before, *steps, *after],
                len(before) + len(steps) - 1 if steps else len(before) + len(after) - 1,
            )
            ids = []
            for number, (type, parameters) in enumerate(row):
                label = (
                    self.labels[key]
                    if number == named
                    else f"{library()[type].declaration.title} at {self.labels[key]}"
                )
                ids.append(
                    _free(
                        re.sub(r"\W+", "_", self.labels[key]).strip("_").lower() + f"_{type}" * (number != named)
                        or type,
                        taken,
                    )
                )
                more = (
                    {UNCONVERTED: "; ".join(self.differences[key])}
                    if number == named and self.differences.get(key)
                    else {}
                )
                at = self.places.get(key)
                elements.append(
                    Element(ids[-1], type, parameters | more, label, at and (at[0] + 140 * (number - named), at[1]))
                )
            connections += map(Connection, ids, ids[1:])
            ends[key] = ids[0], ids[-1]
        for (source, target), parameters in self.links.items():
            own = {k: v for k, v in parameters.items() if exits[source] > 1 or k not in ("share", "types", "output")}
            connections.append(Connection(ends[source][1], ends[target][0], own))
        top = min((y for _, y in self.places.values()), default=0.0) - 100 - 40 * len(remarks)
        notes = [
            Note("note1", "\n".join(remarks), (min((x for x, _ in self.places.values()), default=0.0) - 60, top))
        ] * bool(remarks)
        model = Model(
            time_unit=self._unit,
            title=self._title,
            elements=tuple(elements),
            connections=tuple(connections),
            _notes=tuple(notes),
        )
        listed = [f'"{self.labels[key]}": {text}.' for key, texts in self.differences.items() for text in texts]
        return Converted(model, tuple(remarks), tuple(listed))


def free_id(label: str, fallback: str, taken: set[str]) -> str:
    """An id that resembles the label. It is added to `taken`."""
    return _free(re.sub(r"\W+", "_", label).strip("_").lower() or fallback, taken)


def _free(wanted: str, taken: set[str]) -> str:
    name, number = wanted, 1
    while name in taken:
        name = f"{wanted}_{(number := number + 1)}"
    taken.add(name)
    return name
