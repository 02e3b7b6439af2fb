"""A stretch of conveyor."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Setting, Surroundings
from sojourn.components._figures import Measure
from sojourn.components._geometry import Metric, fixed_seconds
from sojourn.components._overflow import (
    conveyor_places_needed,
    moving_share,
    overflow_probability,
    places_needed,
    waiting_places,
)
from sojourn.components._queue_reach import full_share, limited_reach, unlimited_reach
from sojourn.components._serving import load_of
from sojourn.engine.decomposition.handling.conveying import ConveyorSolver
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.distributions.build import discrete
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.written import RandomVariable
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import between, choice
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.model.units import format_number, format_share
from sojourn.engine.network.devices import Belt
from sojourn.engine.network.expansion import Expansion, Gauges, Sizing, Target
from sojourn.engine.network.primitives import Server, Stage, Store
from sojourn.engine.results import Figure, MeanOnly, Path

_ROUNDING = 1e-9


class Conveyor(Component):
    declaration = Declaration(
        type="conveyor",
        title="Conveyor",
        summary="Carries units one behind the other. Those that wait at its end are the queue of the next element.",
        order=100,
        keywords="roller belt accumulation transport lane chute",
        symbol='<rect x="1" y="21" width="62" height="12" rx="6" fill="tint"/>'
        '<path d="M8 27h.1M20 27h.1M32 27h.1M44 27h.1M56 27h.1" stroke-width="3.4"/>'
        '<path d="M12 8h11v10H12zM40 8h11v10H40z" fill="accent" stroke="accent" stroke-width="0.5"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=(
            "length_needed",
            "overflow_probability",
            "full_probability",
            "queue_reach",
            "accumulated",
            "utilization",
            "waiting_time",
            "queue_length",
            "load",
        ),
        example={"length": 10, "speed": 0.5, "unit_length": 0.8},
        may_couple=True,
        roles=("flow", "store"),
        room=("length", "queue_reach"),
    )
    always_factors = ("overflow_target",)

    length: Annotated[Metric, Mark.DISTANCE] = Field(title="Length in m", description="From its start to its end.")
    speed: Annotated[Metric, Mark.CAPACITY] = Field(title="Speed in m/s", description="While it moves.")
    unit_length: Metric = Field(title="Unit length in m", description="Of one unit, with the least gap to the next.")
    kind: Annotated[str, *choice(accumulating="Accumulating", rigid="Not accumulating")] = Field(
        default="accumulating",
        title="Kind",
        description="On an `accumulating` one, units close up behind one that waits. A `rigid` one stops as a whole.",
    )
    when_full: Annotated[str, *choice(report="Report overflow", block="Block upstream")] = Field(
        default="report",
        title="When held up",
        description="With `report` it never holds up what comes, and tells how often it would. With `block` it does, "
        "and has no queue of its own.",
    )
    overflow_target: Annotated[float, Kind.SHARE, between(1e-6, 0.999), Mark.ADVANCED] = Field(
        default=0.01,
        title="Accepted overflow",
        description="With `report`, the share of time that it may overflow or, if rigid, stand. More gives a warning.",
    )

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        if values.get("when_full") == "block":
            return {"overflow_target": Message("no_effect_conveyor_blocks", "The conveyor blocks when it is held up.")}
        return {}

    @property
    def _places(self) -> int:
        return int(self.length / self.unit_length + _ROUNDING)

    def _times(self, around: Surroundings) -> tuple[RandomVariable, RandomVariable]:
        """To enter, and for the rest of the way."""
        headway = self.unit_length / self.speed
        rest = max(self.length - self.unit_length, 0.0) / self.speed
        return fixed_seconds(headway, around.clock), fixed_seconds(rest, around.clock)

    def takes_offers(self) -> bool:
        return True

    def offer(self) -> Literal["queue"]:
        return "queue"

    def node_solver(self, around: Surroundings) -> NodeSolver:
        headway, rest = self._times(around)
        return ConveyorSolver(headway, rest, at_end=self._at_end)

    def expand(self, around: Surroundings) -> Expansion:
        if self._places < 1:
            raise NotSolvableError(
                Message(
                    "conveyor_shorter_than_unit",
                    "{element} is {length} m long, which is shorter than one unit of {unit_length} m.",
                    length=f"{self.length:g}",
                    unit_length=f"{self.unit_length:g}",
                )
            )
        headway, _ = self._times(around)

        def report(gauges: Gauges) -> Mapping[str, Figure]:
            utilization = gauges.throughput * headway.distribution.mean
            figures: dict[str, Figure] = {"utilization": utilization, "load": load_of(gauges, utilization)}
            if around.queue or (self.when_full == "report" and not around.is_supplied):
                figures |= {"waiting_time": gauges.wait(around.queue), "queue_length": gauges.content(around.queue)}
            waiting = gauges.content(around.id)
            if self.when_full == "block":
                figures["full_probability"] = full_share(gauges.blocked_at_inlet, utilization, waiting)
            return figures | self._at_end(waiting, figures)

        target = Target(("overflow_probability",), self.overflow_target, self._describe_overflow)
        sizing = Sizing("length_needed", self.unit_length, self.overflow_target)
        couples = self.when_full == "block"
        return Expansion(
            self._stages(around), report, couples=couples, derive=self._queue_reach, targets=(target,), sizing=sizing
        )

    def _stages(self, around: Surroundings) -> tuple[Stage, ...]:
        """One unit enters at a time, and many travel at once."""
        headway, rest = self._times(around)
        if self.when_full == "report":
            unlimited = (Server(1, headway), Server(None, rest), Store(None))
            return (Store(None), *unlimited) if around.needs_queue else unlimited
        if self.kind == "rigid":
            return (Belt(headway.distribution.mean + rest.distribution.mean, headway.distribution.mean),)
        if self._places == 1:
            return (Server(1, fixed_seconds(self.length / self.speed, around.clock), is_queue=True),)
        return (Server(1, headway), Server(self._places - 1, rest, is_queue=True))

    def _at_end(self, waiting: Figure, inlet: Mapping[str, Figure]) -> dict[str, Figure]:
        """Moving units take a share of the places, so a longer conveyor carries more of them."""
        if not isinstance(waiting, Distribution) or self.when_full == "block":
            return {"accumulated": waiting}
        if self.kind == "rigid":
            stands = overflow_probability(waiting, 0)
            return {"accumulated": waiting, "overflow_probability": stands, "full_probability": stands}
        moving = _moving_share(inlet["utilization"], inlet.get("queue_length"), waiting)
        places = waiting_places(self._places, moving)
        needed = conveyor_places_needed(places_needed(waiting, self.overflow_target), moving)
        return {
            "accumulated": waiting,
            "overflow_probability": overflow_probability(waiting, places),
            "full_probability": overflow_probability(waiting, max(places - 1, 0)),
            "length_needed": None if needed is None else needed * self.unit_length,
        }

    def _queue_reach(self, figures: Mapping[Path, Figure]) -> Mapping[Path, Figure]:
        """From figures that every method gives."""
        waiting, full = figures.get(("accumulated",)), figures.get(("full_probability",))
        if not isinstance(waiting, Distribution) or not isinstance(full, int | float):
            return {("queue_reach",): None}
        if self.kind == "rigid":
            return {("queue_reach",): discrete([0.0, self.length], [1 - full, full])}
        moving = _moving_share(figures["utilization",], figures.get(("queue_length",)), waiting)
        if self.when_full == "block":
            return {("queue_reach",): limited_reach(waiting, moving, self.unit_length, self.length, full)}
        return {("queue_reach",): unlimited_reach(waiting, moving, self.unit_length)}

    def _describe_overflow(self, share: float, figures: Mapping[Path, Figure]) -> Message:
        accepted = format_share(self.overflow_target)
        if self.kind == "rigid":
            return Message(
                "conveyor_stands",
                "{element} would stand {share} of the time, but only {accepted} is accepted; make it accumulating, or "
                "put a buffer after it.",
                share=format_share(share),
                accepted=accepted,
            )
        needed = figures.get(("length_needed",))
        if not isinstance(needed, float):
            return Message(
                "conveyor_overflows_at_any_length",
                "{element} overflows {share} of the time, but only {accepted} is accepted; moving units would fill it "
                "at any length, so make it faster.",
                share=format_share(share),
                accepted=accepted,
            )
        return Message(
            "conveyor_overflows",
            "{element} overflows {share} of the time, but only {accepted} is accepted; it needs {needed} and has "
            "{length} m.",
            share=format_share(share),
            accepted=accepted,
            needed=Measure.LENGTH.format(needed, "s"),
            length=f"{self.length:g}",
        )

    def caption(self) -> str:
        return f"{format_number(self.length)} m, {format_number(self.speed)} m/s"


def _moving_share(utilization: Figure, at_inlet: Figure, at_end: Distribution) -> float:
    assert isinstance(utilization, int | float)
    waiting_to_enter = at_inlet.mean if isinstance(at_inlet, Distribution | MeanOnly) else 0.0
    return moving_share(utilization, waiting_to_enter, at_end)
