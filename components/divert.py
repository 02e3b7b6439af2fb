"""A transfer that sends units from one conveyor onto others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field

from sojourn.components import _polling as polling
from sojourn.components._base import Declaration, NotSolvableError, Ports, Surroundings
from sojourn.components._captions import join_captions, time_caption
from sojourn.components._routing import RoutedExit, Routing, share_label
from sojourn.engine.decomposition.handling.divert_solver import DivertSolver
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.distributions.written import RandomTime, fixed
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import Time, WholeNumbers, between, choice
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.network.devices import PollingServer
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.results import Figure

_OVERFLOW_GUESS = 1e-3
"""The share that stands for an overflow before anything is solved."""
_SAME_SHARE = 0.01
"""Shares that differ by less are taken as one, rounded."""


class _DivertExit(RoutedExit):
    output: Annotated[int, Kind.WHOLE, between(1, whole=True), Mark.ADVANCED] | None = Field(
        default=None, title="Output number", description="For the pattern and for overflow; else in the order drawn."
    )


class Divert(Routing):
    declaration = Declaration(
        type="divert",
        title="Divert",
        summary="Passes one unit at a time to one of its outputs: by share, by order type or by a pattern. "
        "With a switching time it is partly continuous.",
        order=120,
        keywords="branch pusher sorter transfer switch overflow pattern",
        symbol='<path d="M0 20h9M55 20h9"/><rect x="9" y="3" width="46" height="34" rx="5" fill="tint"/>'
        '<path d="M16 14h31M42 9.5l5 4.5-5 4.5M23 14l14 15M30.5 29.5H37.5V22.5" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("one"),
        outputs=Ports("many", _DivertExit, share_label),
        figures=("utilization", "waiting_time", "queue_length", "load", "blocked"),
        example={"transfer_time": "3 s"},
    )

    transfer_time: RandomTime = Field(title="Transfer time", description="How long one unit occupies it.")
    switch_time: Time = Field(
        default=0, title="Switching time", description="Before a unit for another output than the last."
    )
    pattern: Annotated[WholeNumbers, "by share"] | None = Field(
        default=None,
        title="Pattern",
        description="Output numbers that units take in turn, such as `[1, 1, 2]`, instead of shares.",
    )
    when_full: Annotated[str, *choice(wait="Wait", overflow="Take the next output")] = Field(
        default="wait",
        title="If an output is full",
        description="With `overflow`, a unit tries the outputs with higher numbers, and waits for the last. "
        "Without shares, all units try the first one first.",
    )

    def takes_offers(self) -> bool:
        return True

    def _first_choices(self, exits: Sequence[tuple[str, Any]]) -> list[float]:
        """The share of units that try each output first."""
        numbers = _output_numbers(exits)
        if self.pattern:
            unconnected = [number for number in self.pattern if number not in numbers]
            if unconnected:
                raise NotSolvableError(
                    Message(
                        "pattern_output_not_connected",
                        "{element} has output {output} in its pattern, but no connection with that number.",
                        output=f"{unconnected[0]:g}",
                    )
                )
            return [self.pattern.count(number) / len(self.pattern) for number in numbers]
        has_shares = any(exit.share is not None or exit.types for _, exit in exits)
        if self.when_full == "overflow" and not has_shares:
            return [1.0 if number == min(numbers) else 0.0 for number in numbers]
        return super().shares(exits)

    def _first_choices_by_type(self, exits: Sequence[tuple[str, Any]]) -> Mapping[str, Sequence[float]]:
        return {} if self.pattern else super().type_shares(exits)

    def _with_overflow(self, exits: Sequence[tuple[str, Any]], first_choices: Sequence[float]) -> list[float]:
        """Gives a small share to each output that units can overflow to, so that it counts as reached."""
        numbers = _output_numbers(exits)
        shares = list(first_choices)
        chosen = [number for number, share in zip(numbers, shares, strict=True) if share]
        if self.when_full == "overflow" and chosen:
            for index, number in enumerate(numbers):
                if number > min(chosen):
                    shares[index] += _OVERFLOW_GUESS
        total = sum(shares) or 1
        return [share / total for share in shares]

    def shares(self, exits: Sequence[tuple[str, Any]]) -> list[float]:
        return self._with_overflow(exits, self._first_choices(exits))

    def type_shares(self, exits: Sequence[tuple[str, Any]]) -> Mapping[str, Sequence[float]]:
        return {type: self._with_overflow(exits, row) for type, row in self._first_choices_by_type(exits).items()}

    def _server(self, around: Surroundings) -> PollingServer:
        exits = around.named_exits
        numbers = _output_numbers(exits)
        # With a loose end, the server still needs an output.
        outputs = tuple(range(max(len(exits), 1)))
        overflow_order: tuple[int, ...] = ()
        if self.when_full == "overflow" and len(outputs) > 1:
            overflow_order = tuple(numbers.index(number) for number in sorted(numbers))
        return PollingServer(
            times=((self.transfer_time,) * len(outputs),),
            routing=(tuple(self._first_choices(exits)) or (1.0,),),
            switch=fixed(self.switch_time, self.transfer_time.clock) if self.switch_time else None,
            needs=(outputs,),
            stands=(outputs,),
            type_routing=tuple((type, tuple(row)) for type, row in self._first_choices_by_type(exits).items()),
            pattern=tuple(numbers.index(int(number)) for number in self.pattern or ()),
            overflow=overflow_order,
        )

    def node_solver(self, around: Surroundings) -> NodeSolver:
        server = self._server(around)
        return DivertSolver(server, server.routing[0])

    def expand(self, around: Surroundings) -> Expansion:
        polling.check_transfer_time(self.transfer_time, around)

        def report(gauges: Gauges) -> Mapping[str, Figure]:
            return polling.single_input_figures(gauges, around, gauges.in_service)

        return Expansion(polling.single_input_stages(self._server(around), around), report)

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        remarks = list(super().remarks(around))
        if self.pattern and any(exit.types for exit in around.exits):
            remarks.append(
                Message(
                    "no_effect_types_under_pattern",
                    "{element} follows its pattern, so the order types on its connections have no effect.",
                )
            )
        if self.pattern and self._has_other_shares(around):
            remarks.append(
                Message(
                    "no_effect_shares_under_pattern",
                    "{element} follows its pattern, so the shares on its connections have no effect.",
                )
            )
        if self.switch_time and len(around.exits) == 1:
            remarks.append(
                Message(
                    "no_effect_switching_one_output",
                    '{element} has only one output, so "Switching time" has no effect.',
                )
            )
        if self.when_full == "overflow" and len(around.exits) == 1:
            remarks.append(
                Message(
                    "no_effect_overflow_one_output",
                    '{element} has only one output, so "If an output is full" has no effect.',
                )
            )
        return tuple(remarks)

    def _has_other_shares(self, around: Surroundings) -> bool:
        """Other than those of its pattern, and than the even ones that the editor gives to new connections."""
        pairs = zip(around.exits, self._first_choices(around.named_exits), strict=True)
        given = [(exit.share, taken) for exit, taken in pairs if exit.share is not None]
        is_even = all(abs(share - 1 / len(around.exits)) < _SAME_SHARE for share, _ in given)
        return not is_even and any(abs(share - taken) >= _SAME_SHARE for share, taken in given)

    def caption(self) -> str:
        routing = ""
        if self.pattern:
            routing = "-".join(f"{number:g}" for number in self.pattern)
        elif self.when_full == "overflow":
            routing = "overflow"
        return join_captions(time_caption(self.transfer_time), routing)


def _output_numbers(exits: Sequence[tuple[str, Any]]) -> list[int]:
    return polling.complete_numbers([exit.output for _, exit in exits], "output", lowest_free=True)
