"""How far the control of a line is from the best possible."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import reference
from sojourn.engine.model.units import format_share
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.results import Figure, Path
from sojourn.engine.standalone.optimal_control.standalone_model import OptimalControlPart


class BestPolicy(Component):
    declaration = Declaration(
        type="yardstick",
        title="Best policy",
        summary="Finds the cheapest possible way to run the line that fills an inventory, and tells how much more the "
        "cards, buffers and reserves as drawn cost. For up to three stations with exponential times.",
        order=560,
        keywords="optimal control yardstick benchmark dynamic programming gap",
        symbol='<rect x="8" y="2" width="48" height="36" rx="6" fill="tint"/>'
        '<path d="M32 8l3.6 7.6 8.2 1.1-6 5.7 1.5 8.2-7.3-4-7.3 4 1.5-8.2-6-5.7 8.2-1.1z" stroke="accent" '
        'stroke-width="2.2"/>',
        inputs=Ports("none"),
        outputs=Ports("none"),
        figures=("gap", "present_cost", "best_cost", "best_wip", "best_on_hand", "best_stockout"),
        roles=("observer",),
    )

    inventory: Annotated[str, *reference("stock")] | None = Field(
        default=None, title="Inventory", description="The one at the end of the line."
    )

    @classmethod
    def findings(cls, figures: Mapping[Path, Figure]) -> tuple[str, ...]:
        gap = figures.get(("gap",))
        if not isinstance(gap, float):
            return ()
        finding = Message(
            "finding_optimality_gap", "The line costs {gap} more than under the best policy.", gap=format_share(gap)
        )
        return (finding.text(),)

    def expand(self, around: Surroundings) -> Expansion:
        if self.inventory is None:
            raise NotSolvableError(
                Message("best_policy_without_inventory", '{element} needs the "inventory" at the end of a line.')
            )
        return Expansion((), standalone=OptimalControlPart(self.inventory))
