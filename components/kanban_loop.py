"""Cards that limit the units between two elements."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, DecisionVariable, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.components._captions import count_caption
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import between, reference
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Cards
from sojourn.engine.results import Figure


class KanbanLoop(Component):
    declaration = Declaration(
        type="kanban_loop",
        title="Kanban loop",
        summary="A unit needs a card to enter the first element, and returns it on leaving the last. Loops in a row "
        "give kanban, one loop CONWIP, and nested loops echelon kanban.",
        order=300,
        keywords="cards conwip echelon pull wip limit",
        symbol='<path d="M58 36V18a8 8 0 0 0-8-8H14a8 8 0 0 0-8 8v14" stroke-dasharray="4 3.5"/>'
        '<path d="M1.5 29L6 37l4.5-8z" fill="ink" stroke-width="0.8"/>'
        '<path d="M23 2h14l5 5v12H23z" fill="tint" stroke="accent" stroke-width="2"/>'
        '<path d="M27.5 9.5h7M27.5 14h10" stroke="accent" stroke-width="1.6"/>',
        inputs=Ports("none"),
        outputs=Ports("none"),
        figures=("free_cards", "capacity", "work_in_process", "finished_stock"),
        example={"cards": 5},
        may_couple=True,
        roles=(),
        span=("first", "last"),
        decision_variable=DecisionVariable("cards", "cards", "Find the cards needed"),
    )

    cards: Annotated[int, Kind.WHOLE, between(0, 10_000, whole=True), Mark.CAPACITY] = Field(
        title="Cards", description="The most units that can be in the loop; at least 1."
    )
    first: Annotated[str, *reference("flow")] | None = Field(
        default=None, title="First", description="A unit waits where it is until it gets a card to enter this element."
    )
    last: Annotated[str, *reference("flow")] | None = Field(
        default=None,
        title="Last",
        description="The card returns when its unit leaves this element: usually the stage's buffer or an inventory.",
    )

    def expand(self, around: Surroundings) -> Expansion:
        if self.cards == 0:
            raise NotSolvableError(
                Message(
                    "loop_without_cards", "{element} has 0 cards, so no unit could ever enter it; give it at least 1."
                )
            )
        if around.span is None:
            raise NotSolvableError(self._loose_ends())
        return Expansion((Cards(self.cards, around.span),), _report, couples=True)

    def _loose_ends(self) -> Message:
        if self.first is None and self.last is None:
            return Message("loop_not_attached", '{element} is not attached: it needs an element as "first" and "last".')
        key = "first" if self.first is None else "last"
        return Message("loop_end_not_attached", '{element} is not attached: it needs an element as "{key}".', key=key)

    def caption(self) -> str:
        return count_caption(self.cards, "card", "cards")


def _report(gauges: Gauges) -> Mapping[str, Figure]:
    in_process, finished = gauges.stage or (None, None)
    return {
        "free_cards": gauges.tokens,
        "capacity": gauges.capacity,
        "work_in_process": in_process,
        "finished_stock": finished,
    }
