"""A machine on a transfer line, where all work to one clock."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from sojourn.components._base import Component, Declaration, Ports, Setting, Surroundings
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import PositiveTime, between
from sojourn.engine.model.parameters import Kind
from sojourn.engine.model.units import format_share
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.standalone.synchronous_line.parts import SynchronousMachinePart


class ClockedMachine(Component):
    declaration = Declaration(
        type="clocked_machine",
        title="Clocked machine",
        summary="Makes one unit in each cycle of a transfer line, unless it is down, starved or blocked. It takes a "
        "unit from each input and gives one to each output. A buffer lies between any two.",
        order=500,
        keywords="transfer line takt paced synchronous breakdown unreliable",
        symbol='<rect x="1" y="2" width="62" height="36" rx="6" fill="tint"/>'
        '<circle cx="32" cy="20" r="11" stroke="accent" stroke-width="2.4"/>'
        '<path d="M32 13.5V20l4.5 3" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("many"),
        outputs=Ports("many"),
        figures=("utilization", "load", "working", "starved", "blocked", "down"),
        example={"cycle": "60 s", "failure_chance": 0.01, "repair_chance": 0.1},
        may_couple=True,
        roles=("flow", "clocked"),
    )
    always_factors = ("repair_chance",)

    cycle: PositiveTime = Field(title="Cycle time", description="The same for all machines of a line.")
    failure_chance: Annotated[float, Kind.SHARE, between(0, 0.99)] = Field(
        default=0, title="Fails per cycle", description="The chance in a cycle in which it could work."
    )
    repair_chance: Annotated[float, Kind.SHARE, between(1e-4, 1)] = Field(
        default=1, title="Repaired per cycle", description="The chance in a cycle in which it is down. It then works."
    )

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        if values.get("failure_chance"):
            return {}
        return {"repair_chance": Message("no_effect_never_fails", "The machine never fails.")}

    def takes_offers(self) -> bool:
        return True

    def expand(self, around: Surroundings) -> Expansion:
        return Expansion((), standalone=SynchronousMachinePart(self.cycle, self.failure_chance, self.repair_chance))

    def caption(self) -> str:
        return f"{format_share(self.repair_chance / (self.repair_chance + self.failure_chance))} available"
