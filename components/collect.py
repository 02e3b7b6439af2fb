"""Where units are collected into batches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Setting, Surroundings
from sojourn.engine.decomposition.handling.packing import PackSolver
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.distributions.written import ConstantTime
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import between
from sojourn.engine.model.parameters import Kind
from sojourn.engine.model.units import format_time
from sojourn.engine.network.devices import Packer
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.results import Figure


class Collect(Component):
    declaration = Declaration(
        type="collect",
        title="Collect",
        summary="Makes one unit of a number of units, or of those that come within a time, whichever is first. "
        "The batch has the order type of its first unit.",
        order=150,
        keywords="batch palletise pack consolidate timeout",
        symbol='<path d="M0 20h11M53 20h11"/><path d="M11 5v29a3 3 0 0 0 3 3h36a3 3 0 0 0 3-3V5" fill="tint"/>'
        '<path d="M18 25h7v7h-7zM28.5 25h7v7h-7zM39 25h7v7h-7z" fill="accent" stroke="accent" stroke-width="0.5"/>'
        '<path d="M32 3v15M27 13.5l5 5 5-5" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("waiting_time", "batch_size", "wip", "blocked"),
        example={"size": 5},
    )
    always_factors = ("timeout",)

    size: Annotated[int, Kind.WHOLE, between(1, 1000, whole=True), "unlimited"] | None = Field(
        default=None, title="Units in a batch", description="A batch leaves when it has so many."
    )
    timeout: Annotated[ConstantTime, "none"] | None = Field(
        default=None, title="Timeout", description="A batch leaves so long after its first unit came, at the latest."
    )

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        if values.get("size") == 1:
            return {"timeout": Message("no_effect_batch_of_one", "Each unit fills a batch.")}
        return {}

    @property
    def _packer(self) -> Packer:
        return Packer(self.size, self.timeout.distribution.mean if self.timeout else None)

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return PackSolver(self._packer)

    def expand(self, around: Surroundings) -> Expansion:
        if self._packer.timeout == 0:
            raise NotSolvableError(Message("zero_timeout", "{element} needs a timeout above 0, or none."))
        if self.size is None and self.timeout is None:
            raise NotSolvableError(
                Message(
                    "batch_never_leaves", '{element} needs a "size", a "timeout" or both, or no batch would ever leave.'
                )
            )
        if self.timeout and self.timeout.is_off_steps:
            raise NotSolvableError(
                Message("timeout_between_steps", "{element} has a timeout that is no whole number of time steps.")
            )

        def report(gauges: Gauges) -> Mapping[str, Figure]:
            return {
                "waiting_time": gauges.wait(),
                "batch_size": gauges.sizes,
                "wip": gauges.inside,
                "blocked": gauges.waits_to_leave,
            }

        return Expansion((self._packer,), report)

    def caption(self) -> str:
        limits = []
        if self.size:
            limits.append(f"{self.size} units")
        if self.timeout:
            limits.append(format_time(self.timeout.distribution.mean, self.timeout.clock.unit))
        return " or ".join(limits)
