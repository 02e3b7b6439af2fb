"""Where units leave the system."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from pydantic import Field

from sojourn.components._base import Component, Declaration, Ports, Setting, Surroundings, unknown_types
from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver
from sojourn.engine.decomposition.streams import Stream, superpose, without_bursts
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import PositiveTime, TypeLimits, between
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.model.units import SECONDS, format_share, format_time, readable_unit
from sojourn.engine.network.expansion import Expansion, Target
from sojourn.engine.network.primitives import Exit
from sojourn.engine.results import Figure, Path


class Sink(Component):
    declaration = Declaration(
        type="sink",
        title="Sink",
        summary="Where units leave. Tells their sojourn time, in all, by source and by order type. "
        "Behind an inventory, that is the customer's wait.",
        order=70,
        keywords="exit end goods out shipping lead time",
        symbol='<path d="M0 20h13"/><path d="M1 3h56a4 4 0 0 1 4 4v26a4 4 0 0 1-4 4H1l12-17z" fill="tint"/>'
        '<circle cx="37" cy="20" r="9" stroke="accent" stroke-width="2.2"/>'
        '<circle cx="37" cy="20" r="4" fill="accent" stroke="accent" stroke-width="0.5"/>',
        inputs=Ports("many"),
        outputs=Ports("none"),
        figures=("service_level", "sojourn_time"),
    )

    promised_time: Annotated[PositiveTime, "none", Mark.TARGET] | None = Field(
        default=None,
        title="Promised time",
        description="The service level is the share of units that arrive within it.",
    )
    service_target: Annotated[float, Kind.SHARE, between(0, 1)] = Field(
        default=0.95,
        title="Promised share",
        description="The share of units that must arrive within their promised time. Fewer give a warning.",
    )
    type_promises: Annotated[TypeLimits, Mark.ADVANCED, "none"] | None = Field(
        default=None,
        title="Promises by type",
        description='For the order types that are promised another time, such as `{"express": "10 min"}`.',
    )

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        promises = values.get("promised_time") is not None or values.get("type_promises") is not None
        return {} if promises else {"service_target": Message("no_effect_without_promise", "No time is promised.")}

    def figure_names(self) -> tuple[str, ...]:
        if self.promised_time or self.type_promises:
            return self.declaration.all_figures
        return tuple(name for name in self.declaration.all_figures if name != "service_level")

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        return unknown_types(dict(self.type_promises or ()), around)

    def _service_levels(self, figures: Mapping[Path, Figure]) -> dict[Path, Figure]:
        """For each group of units that has one promise, and for all units."""
        levels: dict[Path, Figure] = {}
        for path, time in figures.items():
            if path[-1] != "sojourn_time":
                continue
            group = path[:-1]
            if promised := self._promise_to(group):
                levels[*group, "service_level"] = time.cdf(promised) if isinstance(time, Distribution) else None
        if self.type_promises:
            levels |= self._mixed_service_level(figures)
        return levels

    def _promise_to(self, group: Path) -> float | None:
        """`None` if the group's units have no promise, or may have different ones."""
        if group[:1] == ("types",):
            return dict(self.type_promises or ()).get(group[1], self.promised_time)
        return None if self.type_promises else self.promised_time

    def _mixed_service_level(self, figures: Mapping[Path, Figure]) -> dict[Path, Figure]:
        """Counts each unit against its own promise. Units without one do not count."""
        time_of_all = figures.get(("sojourn_time",))
        if not isinstance(time_of_all, Distribution):
            return {}
        # The flow that the usual promise would find in time is corrected for each type that has its own.
        usual = self.promised_time
        counted = sum(_throughputs(figures, "sources").values()) if usual else 0.0
        in_time = counted * time_of_all.cdf(usual) if usual else 0.0
        type_flows = _throughputs(figures, "types")
        for order_type, promised in self.type_promises or ():
            if ("types", order_type, "sojourn_time") not in figures:
                continue
            time = figures["types", order_type, "sojourn_time"]
            if not isinstance(time, Distribution):
                return {}
            if usual:
                in_time += type_flows[order_type] * (time.cdf(promised) - time.cdf(usual))
            else:
                in_time += type_flows[order_type] * time.cdf(promised)
                counted += type_flows[order_type]
        return {("service_level",): min(max(in_time / counted, 0.0), 1.0) if counted else None}

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return _SinkSolver()

    def expand(self, around: Surroundings) -> Expansion:
        derive = self._service_levels if self.promised_time or self.type_promises else None
        return Expansion((Exit(),), derive=derive, targets=self._targets(around.clock.unit))

    def _targets(self, unit: str) -> tuple[Target, ...]:
        """One for each order type with a promise of its own, and one for all units if there is a usual promise."""
        promises: dict[Path, float] = {("types", type): time for type, time in self.type_promises or ()}
        if self.promised_time:
            promises[()] = self.promised_time
        return tuple(
            Target(
                (*group, "service_level"),
                self.service_target,
                partial(self._describe_broken_promise, group, time, unit),
                is_minimum=True,
            )
            for group, time in promises.items()
        )

    def _describe_broken_promise(
        self, group: Path, promised: float, unit: str, share: float, figures: Mapping[Path, Figure]
    ) -> Message:
        achieved = format_share(share)
        target = format_share(self.service_target)
        if not group and self.type_promises:
            return Message(
                "promises_broken",
                "{element} breaks its promise: {share} of the units arrive within their promised time, and {target} "
                "should. {remedy}",
                share=achieved,
                target=target,
                remedy=self._remedy(None, unit),
            )
        remedy = self._remedy(figures.get((*group, "sojourn_time")), unit)
        if group:
            return Message(
                "type_promise_broken",
                '{element} breaks its promise: {share} of the "{type}" units arrive within {time}, and {target} '
                "should. {remedy}",
                share=achieved,
                type=group[1],
                time=format_time(promised, unit),
                target=target,
                remedy=remedy,
            )
        return Message(
            "promise_broken",
            "{element} breaks its promise: {share} of the units arrive within {time}, and {target} should. {remedy}",
            share=achieved,
            time=format_time(promised, unit),
            target=target,
            remedy=remedy,
        )

    def _remedy(self, sojourn_time: Figure, unit: str) -> Message:
        if isinstance(sojourn_time, Distribution) and self.service_target < 1:
            keepable = _rounded_up(sojourn_time.quantile(self.service_target), unit)
            return Message("promise_this_time", "Shorten their waits, or promise {time}.", time=keepable)
        return Message("promise_less", "Shorten their waits, or promise less.")


def _throughputs(figures: Mapping[Path, Figure], grouping: str) -> dict[str, float]:
    """By source or by order type, for the `grouping` "sources" or "types"."""
    flows = {}
    for path, flow in figures.items():
        if len(path) == 3 and path[0] == grouping and path[2] == "throughput" and isinstance(flow, float):
            flows[path[1]] = flow
    return flows


def _rounded_up(time: float, unit: str) -> str:
    """To the three digits that are shown, so that it is still enough when it is typed in."""
    shown_unit = readable_unit(time, unit)
    number = time * SECONDS[unit] / SECONDS[shown_unit]
    last_digit = 10.0 ** (math.floor(math.log10(number)) - 2)
    return format_time(math.ceil(round(number / last_digit, 8)) * last_digit, shown_unit)


@dataclass(frozen=True)
class _SinkSolver(NodeSolver):
    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        return NodeResult(superpose([without_bursts(stream) for stream in inputs]))
