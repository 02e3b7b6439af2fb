"""Quality control that inspects all units after a defect, and only samples after a run of good ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field

from sojourn.components import _polling as polling
from sojourn.components._base import Declaration, NotSolvableError, Ports, Setting, Surroundings
from sojourn.components._side_exit import WithSideExit, two_outputs
from sojourn.engine.decomposition.handling.program_solver import ProgramSolver, output_shares
from sojourn.engine.decomposition.handling.sampling_plan import SamplingPlan, plan_figures
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import between
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.model.units import format_share
from sojourn.engine.network.devices import PollingServer
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.results import Figure

_STAGES = 14
"""The node solver joins the counts of good units into so many."""
_NEGLIGIBLE_SHARE = 1e-12


class Inspection(WithSideExit):
    declaration = Declaration(
        type="inspection",
        title="Inspection",
        summary="Inspects every unit until enough in a row were good, and then only a random sample, until it finds a "
        "defect (the continuous sampling plan CSP-1). Units keep their order. Rejects take the side exit.",
        order=520,
        keywords="quality control sampling plan csp reject scrap test check",
        symbol='<rect x="1" y="2" width="62" height="36" rx="6" fill="tint"/>'
        '<circle cx="29" cy="17.5" r="8" stroke="accent" stroke-width="2.4"/>'
        '<path d="M35 23.5l7.5 7.5" stroke="accent" stroke-width="3.2"/>',
        inputs=Ports("one"),
        outputs=two_outputs("rejects"),
        figures=(
            "utilization",
            "waiting_time",
            "queue_length",
            "load",
            "blocked",
            "inspected_share",
            "reject_share",
            "escape_share",
        ),
        example={"service": "45 s", "defect_share": 0.02, "clearance": 30, "sampled_share": 0.2},
    )
    always_factors = ("clearance", "passing_time", "repeat_share")

    service: RandomTime = Field(title="Inspection time", description="For a unit that is inspected.")
    defect_share: Annotated[float, Kind.SHARE, between(0, 0.99)] = Field(
        title="Defective", description="The chance that a unit is defective."
    )
    clearance: Annotated[int, Kind.WHOLE, between(1, 5000, whole=True)] = Field(
        default=1, title="Good in a row", description="After so many, it only samples."
    )
    sampled_share: Annotated[float, Kind.SHARE, between(0.001, 1)] = Field(
        default=1, title="Sampled", description="The share that it inspects then."
    )
    passing_time: Annotated[RandomTime, Mark.ADVANCED] = Field(
        default=0, validate_default=True, title="Passing time", description="For a unit that is not inspected."
    )
    repeat_share: Annotated[float, Kind.SHARE, between(0, 0.99), Mark.ADVANCED, "the same"] | None = Field(
        default=None,
        title="Defective after a defect",
        description="For defects that come in runs. `defect_share` then holds after a good unit.",
    )

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        idle: dict[str, Message] = {}
        if values.get("sampled_share") in (None, 1):
            reason = Message("no_effect_inspects_all", "Every unit is inspected.")
            idle |= dict.fromkeys(("clearance", "passing_time"), reason)
        if values.get("defect_share") == 0:
            idle["repeat_share"] = Message("no_effect_no_defects", "No unit is defective.")
        return idle

    def takes_offers(self) -> bool:
        return True

    def _plan(self, exits: Sequence[Any]) -> SamplingPlan:
        side = self.side_exit(exits)
        return SamplingPlan(
            self.service,
            self.passing_time,
            self.clearance,
            self.sampled_share,
            self.defect_share,
            self.defect_share if self.repeat_share is None else self.repeat_share,
            (0, 0) if side is None else (1 - side, side),
        )

    def shares(self, exits: Sequence[tuple[str, Any]]) -> list[float]:
        shares = output_shares(self._plan([exit for _, exit in exits]).program(1), len(exits))
        return [share if share > _NEGLIGIBLE_SHARE else 0.0 for share in shares]

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return ProgramSolver(self._plan(around.exits).program(_STAGES), plan_figures)

    def expand(self, around: Surroundings) -> Expansion:
        if not self.service.distribution.mean:
            raise NotSolvableError(
                Message("zero_inspection_time", '{element} needs an inspection time ("service") above 0.')
            )
        outputs = max(len(around.exits), 1)
        # The program decides each unit's time and output, so these are only placeholders.
        times = (self.service,) * outputs
        shares = (1 / outputs,) * outputs
        server = PollingServer((times,), (shares,), program=self._plan(around.exits).program())

        def report(gauges: Gauges) -> Mapping[str, Figure]:
            return {**polling.single_input_figures(gauges, around, gauges.in_service), **plan_figures(gauges.tallies)}

        return Expansion(polling.single_input_stages(server, around), report)

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        if len(around.exits) != 1:
            return ()
        return (
            Message(
                "rejects_without_side_exit", "{element} has no side exit, so rejects go on as if they had been mended."
            ),
        )

    def caption(self) -> str:
        if self.sampled_share == 1:
            return "all units"
        return f"{self.clearance} good, then {format_share(self.sampled_share)}"
