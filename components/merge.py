"""Where flows join."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from sojourn.components import _polling as polling
from sojourn.components._base import (
    Component,
    Declaration,
    NotSolvableError,
    Ports,
    Setting,
    Surroundings,
)
from sojourn.components._captions import join_captions, time_caption
from sojourn.engine.decomposition.handling.polling_solver import PollingSolver
from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver
from sojourn.engine.decomposition.streams import Stream, superpose
from sojourn.engine.distributions.counts import moment, positions
from sojourn.engine.distributions.written import RandomTime, RandomVariable, fixed
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import Time, between
from sojourn.engine.model.parameters import Declared, Kind
from sojourn.engine.network.devices import PollingServer
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import Junction


class _MergeEntry(Declared):
    input: Annotated[int, Kind.WHOLE, between(1, whole=True)] | None = Field(
        default=None,
        title="Input number",
        description="Priority goes to the lowest number. Inputs without one come last, in the order drawn.",
    )


class Merge(Component):
    declaration = Declaration(
        type="merge",
        title="Merge",
        summary="Joins several flows into one. With a transfer time, one unit passes at a time and each input queues.",
        order=60,
        keywords="join combine junction return round robin priority",
        symbol='<path d="M0 20h15M49 20h15"/><circle cx="32" cy="20" r="17" fill="tint"/>'
        '<path d="M24 13l8 7h10M24 27l8-7" stroke="accent" stroke-width="2.6"/>',
        inputs=Ports("many", _MergeEntry),
        outputs=Ports("one"),
        figures=("utilization", "waiting_time", "load", "blocked"),
    )

    rule: polling.Rule = "fifo"
    limit: polling.Limit = 3
    window: polling.Window = None
    transfer_time: Annotated[RandomTime, "none"] | None = Field(
        default=None,
        title="Transfer time",
        description="Without one it holds nothing, and `fifo`, `round_robin` or `priority` picks among blocked inputs.",
    )
    switch_time: Time = Field(
        default=0, title="Switching time", description="Before a unit from another input than the last."
    )

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        idle = polling.without_effect_by_rule(values)
        if values.get("transfer_time") is None:
            idle["switch_time"] = Message("no_effect_without_transfer_time", "The merge has no transfer time.")
        return idle

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        if self.transfer_time and self.switch_time and len(around.entries) == 1:
            return (
                Message(
                    "no_effect_switching_one_input", '{element} has only one input, so "Switching time" has no effect.'
                ),
            )
        return ()

    def figure_names(self) -> tuple[str, ...]:
        if self.transfer_time:
            return self.declaration.all_figures
        return tuple(name for name in self.declaration.all_figures if name not in self.declaration.figures)

    def takes_offers(self) -> bool:
        return self.transfer_time is not None

    def holds_nothing(self) -> bool:
        return self.transfer_time is None

    def _server_and_junction(self, time: RandomVariable, around: Surroundings) -> tuple[PollingServer, Junction]:
        connected = _input_numbers(around)
        # With a loose end, the server still needs an input.
        numbers = sorted(connected) or [1]
        # It must face an input to take a unit from it, and stays there.
        facing = tuple((input,) for input in range(len(numbers)))
        server = PollingServer(
            times=((time,),) * len(numbers),
            routing=((1.0,),) * len(numbers),
            switch=fixed(self.switch_time, time.clock) if self.switch_time else None,
            needs=facing,
            stands=facing,
            window=polling.window_for(self.rule, self.window),
            numbers=tuple(numbers),
        )
        return server, polling.junction_for(self.rule, self.limit, polling.ranks(connected), len(numbers))

    def node_solver(self, around: Surroundings) -> NodeSolver:
        if self.transfer_time:
            return PollingSolver(*self._server_and_junction(self.transfer_time, around))
        return _MergeSolver()

    def expand(self, around: Surroundings) -> Expansion:
        if self.transfer_time:
            server, junction = self._server_and_junction(self.transfer_time, around)
            polling.check_window(self.rule, server)
            polling.check_transfer_time(self.transfer_time, around)
            return polling.polling_expansion(server, junction, around)
        if self.rule not in ("fifo", "round_robin", "priority"):
            raise NotSolvableError(
                Message(
                    "rule_needs_transfer_time",
                    '{element} has the rule "{rule}", which needs a "transfer_time".',
                    rule=self.rule,
                )
            )
        return Expansion((Junction(self.rule, polling.ranks(_input_numbers(around))),))

    def caption(self) -> str:
        time = time_caption(self.transfer_time) if self.transfer_time else ""
        return join_captions(time, polling.rule_caption(self.rule, self.limit))


def _input_numbers(around: Surroundings) -> list[int]:
    return polling.complete_numbers([entry.input for entry in around.entries], "input")


_UNLIKE_BATCHES = Message(
    "unlike_batches_merged",
    "{element} joins batches of different sizes; all units are given the same waiting time after it, so sojourn times "
    "for a single source are too long for small batches and too short for large ones.",
)


@dataclass(frozen=True)
class _MergeSolver(NodeSolver):
    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        mean_places_in_batch = [moment(positions(stream.batch)) for stream in inputs]
        are_unlike = max(mean_places_in_batch) - min(mean_places_in_batch) >= 1
        return NodeResult(superpose(inputs), warnings=(_UNLIKE_BATCHES,) if are_unlike else ())
