"""People that stations share."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import Field

from sojourn.components._base import (
    Component,
    DecisionVariable,
    Declaration,
    NotSolvableError,
    Ports,
    Setting,
    Surroundings,
)
from sojourn.components._captions import count_caption
from sojourn.components._shared import report_use, usual_load
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import PositiveTime, between, choice, group
from sojourn.engine.model.parameters import Declared, Kind, Mark
from sojourn.engine.network import shared
from sojourn.engine.network.expansion import Expansion

_Weight = Annotated[float, Kind.NUMBER, between(0, 1e6)]


class _Weights(Declared):
    assigned: _Weight = Field(default=1, title="People assigned", description="For the share that has a machine.")
    queue: _Weight = Field(
        default=2, title="Queues served", description="For the share of all waiting units at machines with a person."
    )
    unmoved: _Weight = Field(default=1, title="Few moves", description="For the share that keeps its machine.")
    idle: _Weight = Field(
        default=0,
        title="Long-idle machines",
        description="For the share of all the time since machines last had a person that is at those which get one.",
    )


class Team(Component):
    declaration = Declaration(
        type="team",
        title="Team",
        summary="People that stations share for their work, for loading, for changeovers or for repairs. "
        "Drop it on a station, or choose it there.",
        order=200,
        keywords="worker operator people staff crew personnel labour fitter repairer setter skills",
        symbol='<rect x="6" y="2" width="52" height="36" rx="18" fill="tint"/>'
        '<circle cx="25" cy="15" r="4" stroke="accent" stroke-width="2.2"/>'
        '<path d="M17 30a8 8 0 0 1 16 0" stroke="accent" stroke-width="2.2"/>'
        '<circle cx="39.5" cy="15" r="4" stroke-width="1.6"/>'
        '<path d="M36.5 22.6A8 8 0 0 1 47.5 30" stroke-width="1.6"/>',
        inputs=Ports("none"),
        outputs=Ports("none"),
        figures=("utilization", "load", "walking_share"),
        example={"count": 2},
        roles=("team",),
        decision_variable=DecisionVariable(
            "count", "people", "Find the people needed", shortage=usual_load, serves_promises=True
        ),
    )

    count: Annotated[int, Kind.WHOLE, between(0, 500, whole=True), Mark.CAPACITY] = Field(
        title="People", description="All can do the same. For other skills, add a team and let stations accept both."
    )
    rule: Annotated[
        str,
        *choice(
            fifo="First come",
            longest_queue="Longest queue",
            downstream_first="Downstream first",
            upstream_first="Upstream first",
            weighted="Weighted",
        ),
    ] = Field(
        default="fifo",
        title="Next station",
        description="Where a free person goes if several stations ask. With `weighted`, people are assigned to "
        "machines at intervals, and stay there in between.",
    )
    walking_time: Annotated[RandomTime, "none"] | None = Field(
        default=None, title="Walking time", description="From one station to any other. The machine waits meanwhile."
    )
    interval: PositiveTime | None = Field(
        default=None, title="Assign every", description="The time from one weighted assignment to the next."
    )
    weights: Annotated[_Weights, *group(_Weights, {"assigned": 1, "queue": 2, "unmoved": 1, "idle": 0})] | None = Field(
        default=None, title="Own weights", description="Each assignment makes the weighted sum of four shares largest."
    )

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        if values.get("rule") == "weighted":
            return {}
        reason = Message("no_effect_without_assignment", "The rule is not the weighted assignment.")
        return dict.fromkeys(("interval", "weights"), reason)

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        if around.setting.named_in:
            return ()
        return (Message("team_unused", "{element} has nothing to do; choose it as the team of a station."),)

    def _assignment(self) -> shared.Assignment | None:
        if self.rule != "weighted":
            return None
        if self.interval is None:
            raise NotSolvableError(
                Message("assignment_without_interval", '{element} needs an "interval" for its weighted assignment.')
            )
        weights = self.weights or _Weights.model_construct()
        if not (weights.assigned or weights.queue or weights.idle):
            raise NotSolvableError(
                Message(
                    "assignment_without_weights",
                    '{element} would never assign anybody; give "assigned", "queue" or "idle" a weight above 0.',
                )
            )
        return shared.Assignment(self.interval, weights.assigned, weights.queue, weights.unmoved, weights.idle)

    def expand(self, around: Surroundings) -> Expansion:
        walking = self.walking_time if self.walking_time and self.walking_time.distribution.mean else None
        team = shared.Team(self.count, self.rule, walking, self._assignment())
        return Expansion((team,), partial(report_use, team))

    def caption(self) -> str:
        return count_caption(self.count, "person", "people")
