"""Waiting places in front of a station."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from sojourn.components._base import DecisionVariable, Declaration, NotSolvableError, Ports, Setting, Surroundings
from sojourn.components._captions import count_caption, join_captions, time_caption
from sojourn.components._overflow import excess_over, overflow_probability, places_needed
from sojourn.components._promised_wait import PromisedWait, WaitTarget, idle_wait_target, wait_names, with_promised_wait
from sojourn.components._side_exit import WithSideExit, output_with_side_exit
from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import Shares, between, choice
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.model.units import format_share
from sojourn.engine.network.expansion import Expansion, Gauges, Sizing, Target
from sojourn.engine.network.primitives import Junction, Stage, Store
from sojourn.engine.results import Figure, Path

_FIGURES = (
    "places_needed",
    "loss_probability",
    "full_probability",
    "overflow_probability",
    "queue_length",
    "waiting_time",
)
_NEVER_FULL = ("report", "set_aside")
_DEFAULT_TARGET = 0.01
_GUESSED_SIDE_SHARE = 0.1


def _shortage(values: Mapping[str, Any]) -> tuple[str, float] | None:
    target = values.get("overflow_target")
    accepted = target if isinstance(target, float) else _DEFAULT_TARGET
    if values.get("when_full") in _NEVER_FULL:
        return "overflow_probability", accepted
    if values.get("when_full") == "lose":
        return "loss_probability", accepted
    return None


def _binding(values: Mapping[str, Any]) -> Mapping[str, Any]:
    return {"when_full": "block"} if values.get("when_full") == "report" else {}


def _lets_units_give_up(values: Mapping[str, Any]) -> bool:
    return values.get("patience") is not None or values.get("balking") is not None


class Buffer(WithSideExit):
    declaration = Declaration(
        type="buffer",
        title="Buffer",
        summary="The waiting places of the station that it feeds. Tells how many are needed.",
        order=30,
        keywords="queue lane places storage accumulation patience balking reneging abandon",
        symbol='<rect x="1" y="7" width="62" height="26" rx="3" fill="tint"/>'
        '<path d="M13.4 7v26M25.8 7v26M38.2 7v26M50.6 7v26" stroke-width="1.2"/>'
        '<path d="M41.4 13h6v14h-6zM53.8 13h6v14h-6z" fill="accent" stroke="accent" stroke-width="0.5"/>',
        inputs=Ports("one"),
        outputs=output_with_side_exit("gives up", _lets_units_give_up),
        figures=("service_level", "abandon_probability", "balk_probability", *_FIGURES),
        may_couple=True,
        roles=("flow", "store"),
        room=("capacity", "queue_length"),
        example={"when_full": "report"},
        decision_variable=DecisionVariable(
            "capacity", "places", "Size this buffer", 0, shortage=_shortage, binding=_binding
        ),
    )
    always_factors = ("overflow_target",)

    capacity: Annotated[int, Kind.WHOLE, between(0, whole=True), "unlimited", Mark.CAPACITY] | None = Field(
        default=None, title="Places", description="Waiting places, without the units in work."
    )
    when_full: Annotated[
        str,
        *choice(report="Report overflow", block="Block upstream", lose="Lose the unit", set_aside="Set the unit aside"),
    ] = Field(
        default="block",
        title="When full",
        description="With `block` a finished unit stays on the element before, and with `lose` it is lost. "
        "With `report` the buffer takes every unit and tells how often it overflows. With `set_aside`, such as for "
        "the empty pallets of a ring, it does the same, and the figure `set_aside` tells how many stand beside it.",
    )
    overflow_target: Annotated[float, Kind.SHARE, between(1e-6, 0.999)] = Field(
        default=_DEFAULT_TARGET,
        title="Accepted overflow",
        description="The share of time that it may overflow or, with `lose`, the share of units that it may lose. "
        "More gives a warning.",
    )
    patience: Annotated[RandomTime, Mark.ADVANCED, "none"] | None = Field(
        default=None,
        title="Patience",
        description="A unit that has waited here so long gives up. It leaves by a second connection with `side_exit` "
        "if there is one, and is otherwise lost. The waiting time is that of the other units.",
    )
    balking: Annotated[Shares, Mark.ADVANCED, "none"] | None = Field(
        default=None,
        title="Balking",
        description="The shares of units that give up at once if they find 0, 1, 2, … units waiting, such as "
        "`[0, 0, 0.5, 1]`. The last holds for any more.",
    )
    promised_wait: PromisedWait = None
    service_target: WaitTarget = 0.95

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        blocks = values.get("capacity") is not None and values.get("when_full") in (None, "block")
        idle = idle_wait_target(values)
        if blocks:
            idle["overflow_target"] = Message("no_effect_buffer_blocks", "The buffer blocks when it is full.")
        return idle

    def figure_names(self) -> tuple[str, ...]:
        absent = {"abandon_probability": self.patience is None, "balk_probability": self.balking is None}
        return tuple(
            name for name in wait_names(self.declaration.all_figures, self.promised_wait) if not absent.get(name)
        )

    @property
    def _lets_units_give_up(self) -> bool:
        return self.patience is not None or self.balking is not None

    def shares(self, exits: Sequence[tuple[str, Any]]) -> list[float]:
        """With a side exit, they are only a first guess."""
        side = self.side_exit([exit for _, exit in exits])
        aside = _GUESSED_SIDE_SHARE if side is not None and self._lets_units_give_up else 0.0
        return [aside if number == side else 1 - aside for number in range(len(exits))]

    @property
    def _limit(self) -> int | None:
        return None if self.when_full in _NEVER_FULL else self.capacity

    def offer(self) -> Literal["queue"]:
        return "queue"

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return _BufferSolver(self.capacity, self.overflow_target)

    def expand(self, around: Surroundings) -> Expansion:
        derive = self._set_aside if self.when_full == "set_aside" else None
        sizing = Sizing("places_needed", 1, self.overflow_target)
        expansion = Expansion(
            self._stages(around),
            self._report,
            couples=self._limit is not None,
            derive=derive,
            targets=self._targets(),
            sizing=sizing,
        )
        return with_promised_wait(expansion, self.promised_wait, self.service_target, around.clock.unit)

    def _stages(self, around: Surroundings) -> tuple[Stage, ...]:
        if self._lets_units_give_up and (around.is_supplied or self._limit == 0):
            raise NotSolvableError(
                Message(
                    "giving_up_without_queue",
                    "{element} has patience or balking, but no unit ever waits in it: it has 0 places, or follows an "
                    "unlimited supply.",
                )
            )
        if self.balking and self.balking[0] == 1:
            raise NotSolvableError(
                Message("all_units_balk", '{element} would never take a unit: the first share of its "balking" is 1.')
            )
        if around.is_supplied:
            return (Junction(),)
        entrance = Junction(loses=self._limit is not None and self.when_full == "lose")
        side_exit = self.side_exit(around.exits) if self._lets_units_give_up else None
        store = Store(self._limit, self.patience, self.balking or (), side_exit)
        return (entrance,) if self._limit == 0 else (entrance, store)

    def _targets(self) -> tuple[Target, ...]:
        if self.when_full == "lose":
            return (Target(("loss_probability",), self.overflow_target, self._describe_loss),)
        return (Target(("overflow_probability",), self.overflow_target, self._describe_overflow),)

    def _describe_loss(self, share: float, figures: Mapping[Path, Figure]) -> Message:
        return Message(
            "buffer_loses_too_many",
            "{element} loses {share} of its units, but only {accepted} is accepted; give it more places than {places}, "
            "or speed up what follows it.",
            share=format_share(share),
            accepted=format_share(self.overflow_target),
            places=self.capacity,
        )

    def _describe_overflow(self, share: float, figures: Mapping[Path, Figure]) -> Message:
        needed = figures["places_needed",]
        if needed == 1:
            remedy = Message("one_place_needed", "It needs 1 place and has {places}.", places=self.capacity)
        else:
            remedy = Message(
                "places_needed", "It needs {needed} places and has {places}.", needed=needed, places=self.capacity
            )
        return Message(
            "buffer_overflows",
            "{element} overflows {share} of the time, but only {accepted} is accepted. {remedy}",
            share=format_share(share),
            accepted=format_share(self.overflow_target),
            remedy=remedy,
        )

    def _set_aside(self, figures: Mapping[Path, Figure]) -> Mapping[Path, Figure]:
        length = figures.get(("queue_length",))
        if not isinstance(length, Distribution) or self.capacity is None:
            return {("set_aside",): None}
        return {("set_aside",): excess_over(length, self.capacity)}

    def _report(self, gauges: Gauges) -> Mapping[str, Figure]:
        length = gauges.content()
        figures = _figures(length, gauges.wait(), self.capacity, self.overflow_target)
        arriving = (gauges.entered if self._lets_units_give_up else gauges.throughput) + gauges.lost
        if self.patience is not None and arriving:
            figures["abandon_probability"] = gauges.abandoned / arriving
        if self.balking is not None and arriving:
            figures["balk_probability"] = gauges.balked / arriving
        if self._limit is None or not isinstance(length, Distribution):
            return figures
        # A limited buffer never shows how long its queue would have become.
        figures["places_needed"] = None
        figures["full_probability"] = float(length.survival(self._limit - 0.5))
        if self.when_full == "lose" and arriving:
            figures["loss_probability"] = gauges.lost / arriving
        return figures

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        if around.is_supplied and self.capacity != 0:
            stays_empty = Message(
                "buffer_after_supply",
                "{element} stays empty, because an unlimited supply makes a unit only when the next station can start "
                "it.",
            )
            return (stays_empty,)
        remarks = []
        if self._limit is None and not around.feeds_queue_user:
            remarks.append(
                Message(
                    "buffer_not_before_station",
                    "{element} does not lead straight into a station, so units wait in it only when they are blocked.",
                )
            )
        if not self._lets_units_give_up and self.side_exit(around.exits) is not None:
            remarks.append(
                Message("side_exit_unused", "{element} has no patience and no balking, so no unit takes its side exit.")
            )
        if self.capacity is None and self.when_full in ("lose", "set_aside"):
            remarks.append(
                Message("no_effect_unlimited_places", '{element} has unlimited places, so "When full" has no effect.')
            )
        return tuple(remarks)

    def caption(self) -> str:
        places = "unlimited" if self.capacity is None else count_caption(self.capacity, "place", "places")
        if self.capacity is None and self._lets_units_give_up:
            return f"patience {time_caption(self.patience)}" if self.patience else "balking"
        return join_captions(places, "patience" if self.patience else "balking" if self.balking else "")


@dataclass(frozen=True)
class _BufferSolver(NodeSolver):
    """Shows the next node's queue. The wait is part of that node's stay, so it is not counted here again."""

    places: int | None
    target: float

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        return NodeResult(inputs[0])

    def review(self, result: NodeResult, ahead: NodeResult | None, entry: int) -> NodeResult:
        if ahead is None:
            return result
        length, wait = ahead.queues_at.get(entry, (ZERO, ZERO))
        approximate: frozenset[str] = frozenset()
        if entry in ahead.queues_at and "waiting_time" in ahead.approximate:
            approximate = frozenset(_FIGURES)
            if self.places is None:
                approximate -= {"overflow_probability"}
        return replace(result, figures=_figures(length, wait, self.places, self.target), approximate=approximate)


def _figures(length: Figure, wait: Figure, places: int | None, target: float) -> dict[str, Figure]:
    if not isinstance(length, Distribution):
        return {}
    return {
        "queue_length": length,
        "waiting_time": wait,
        "places_needed": places_needed(length, target),
        "overflow_probability": 0.0 if places is None else overflow_probability(length, places),
    }
