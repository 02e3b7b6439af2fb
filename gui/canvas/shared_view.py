"""What the diagram shows of teams, fleets and transports: tags, badges, ties and captions. No painting here."""

from __future__ import annotations

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

from sojourn.engine.model.drawing import Model
from sojourn.engine.model.units import format_number
from sojourn.gui.canvas.badges import Badge, Badges, Tag
from sojourn.gui.editing.edits import Ends
from sojourn.gui.editing.locations import FleetMap, fleets_of, named_end
from sojourn.gui.editing.sharing import DUTIES, Duty, shared_elements, uses_of
from sojourn.gui.editing.view import View


def tags_of(model: Model) -> dict[str, Tag]:
    """For each team and fleet. No two have the same letters."""
    tags: dict[str, Tag] = {}
    for number, element in enumerate(shared_elements(model)):
        taken = {tag.letters for tag in tags.values()}
        tags[element.id] = Tag(next(short for short in _abbreviations(element.name) if short not in taken), number)
    return tags


def _abbreviations(name: str) -> Iterator[str]:
    """The best first: "T2" for Team 2, "NS" for night shift, "AGV" for AGVs, and "Fi" for fitters."""
    words = re.findall(r"[^\W\d_]+|\d+", name) or ["?"]
    initial = words[0][0].upper()
    if len(words) > 1 and words[-1].isdigit():
        yield initial + words[-1][-2:]
    if acronym := re.fullmatch(r"([A-Z]{2,3})s?", words[0]):
        yield acronym[1]
    yield from (initial + word[0].upper() for word in words[1:])
    yield initial + words[0][1:2]
    yield from (f"{initial}{number}" for number in itertools.count(2))


class SharedView:
    def __init__(self, view: View) -> None:
        self.view = view
        self.tags = tags_of(view.model)
        self._uses = uses_of(view.model)
        self.badges = self._served_badges() | self._own_badges()
        self.captions: dict[str, str] = {}
        """Of the transports."""
        self.stops: dict[str, set[str]] = {}
        """By transport, the elements at which it loads and unloads."""
        for fleet in fleets_of(view.model):
            self._describe_transports(FleetMap(view.model, fleet))

    def _served_badges(self) -> dict[str, Badges]:
        """A collapsed area has those of its members."""
        serving: dict[str, dict[Duty, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
        for use in self._uses:
            serving[self.view.stand_ins.get(use.user, use.user)][use.duty][use.shared] = None
        return {
            id: Badges(tuple(self._badge(duty, by_duty[duty]) for duty in DUTIES if duty in by_duty))
            for id, by_duty in serving.items()
        }

    def _badge(self, duty: Duty, shared: Collection[str]) -> Badge:
        names = " or ".join(self.view.model[id].name for id in shared)
        return Badge(duty, tuple(self.tags[id] for id in shared), f"{duty.title}: {names}")

    def _own_badges(self) -> dict[str, Badges]:
        counts = Counter((use.shared, use.duty) for use in self._uses)
        return {
            id: Badges(own=tag, duties=tuple((duty, counts[id, duty]) for duty in DUTIES if counts[id, duty]))
            for id, tag in self.tags.items()
        }

    def _describe_transports(self, fleet: FleetMap) -> None:
        """A caption names only the locations that are not the elements before and after."""
        for id, route in fleet.routes.items():
            self.stops[id] = {element.id for name in route if (element := fleet.hall.element(name))}
            pickup, dropoff = (named_end(fleet.model[id], end) and fleet.hall.title(route[end]) for end in (0, 1))
            if pickup and dropoff:
                places = f"{pickup} → {dropoff}"
            else:
                places = f"from {pickup}" if pickup else f"to {dropoff}" if dropoff else ""
            metres = fleet.hall.metres(*route)
            self.captions[id] = ", ".join(
                filter(None, (places, "" if metres is None else f"{format_number(metres)} m"))
            )

    def ties_at(self, key: object) -> list[Ends]:
        """Each team or fleet and drawn element that it serves, where `key` is one of the two."""
        stand_ins = self.view.stand_ins
        in_view = [use for use in self._uses if use.shared in stand_ins and use.user in stand_ins]
        ties = dict.fromkeys((use.shared, stand_ins[use.user]) for use in in_view)
        return [(shared, user) for shared, user in ties if key in (shared, user) and stand_ins[shared] != user]
