"""A turntable or lift table where two conveyors cross."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field

from sojourn.components import _polling as polling
from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Setting, Surroundings
from sojourn.components._captions import number_label
from sojourn.components._routing import add_up_to_one, format_total, scale_to_one
from sojourn.engine.decomposition.handling.polling_solver import PollingSolver
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.distributions.written import ConstantTime, RandomVariable
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import TwoByTwo, between
from sojourn.engine.model.parameters import Declared, Kind
from sojourn.engine.model.units import format_share
from sojourn.engine.network.devices import PollingServer
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import Junction

_Number = Annotated[int, Kind.WHOLE, between(1, 2, whole=True)]
_SIDES = (0, 1)
"""Of the inputs and of the outputs: their numbers, less 1."""


class _CrossingEntry(Declared):
    input: _Number | None = Field(default=None, title="Input number", description="1 or 2; else in the order drawn.")


class _CrossingExit(Declared):
    output: _Number | None = Field(default=None, title="Output number", description="Straight across from that input.")


class Crossing(Component):
    declaration = Declaration(
        type="crossing",
        title="Crossing",
        summary="One table for two inputs and two outputs. After a delivery it faces the input across from that "
        "output, and must switch to take a unit from the other.",
        order=130,
        keywords="turntable lift table four-way transfer intersection",
        symbol='<path d="M0 20h13M51 20h13"/><rect x="13" y="1" width="38" height="38" rx="5" fill="tint"/>'
        '<path d="M21 11l22 18M21 29l22-18M37 29h6v-6M37 11h6v6" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("many", _CrossingEntry, number_label("input", "in"), most=2, number="input"),
        outputs=Ports("many", _CrossingExit, number_label("output", "out"), most=2, number="output"),
        figures=("utilization", "waiting_time", "load", "blocked"),
        example={"straight_time": "4 s", "turn_time": "6 s", "switch_time": "4 s", "routing": [[0.5, 0.5], [0.5, 0.5]]},
    )

    rule: polling.Rule = "fifo"
    limit: polling.Limit = 3
    window: polling.Window = None
    straight_time: ConstantTime = Field(title="Straight on", description="To the output with the input's number.")
    turn_time: ConstantTime = Field(title="Turning", description="To the other output.")
    switch_time: ConstantTime = Field(
        default=0,
        validate_default=True,
        title="Switching time",
        description="To face the other input. It is no part of the wait.",
    )
    routing: TwoByTwo = Field(title="Routing", description="Row i, column j: the share from input i to output j.")

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        return polling.without_effect_by_rule(values)

    def takes_offers(self) -> bool:
        return True

    def _routing_shares(self) -> list[list[float]]:
        for side, row in enumerate(self.routing):
            if not add_up_to_one(row):
                raise NotSolvableError(
                    Message(
                        "input_shares_do_not_add_up",
                        "{element} has shares from input {input} that add up to {total} instead of 1.",
                        input=side + 1,
                        total=format_total(row),
                    )
                )
        return [scale_to_one(row) for row in self.routing]

    def _transfer_time(self, input: int, output: int) -> RandomVariable:
        return self.straight_time if input == output else self.turn_time

    def _server_and_junction(self, around: Surroundings) -> tuple[PollingServer, Junction]:
        inputs = _sides([entry.input for entry in around.entries], "input")
        outputs = _sides([exit.output for exit in around.exits], "output")
        shares = self._routing_shares()
        _check_outputs_connected(shares, inputs, outputs)
        # With a loose end, the server still needs an output.
        outputs = outputs or (0,)
        server = PollingServer(
            times=tuple(tuple(self._transfer_time(input, output) for output in outputs) for input in _SIDES),
            routing=tuple(tuple(row[output] for output in outputs) for row in shares),
            switch=self.switch_time if self.switch_time.distribution.mean else None,
            needs=tuple((input,) * len(outputs) for input in _SIDES),
            stands=(outputs, outputs),
            window=polling.window_for(self.rule, self.window),
            numbers=(1, 2),
        )
        return server, polling.junction_for(self.rule, self.limit, inputs, len(_SIDES))

    def input_shares(self, around: Surroundings) -> Sequence[Sequence[float]]:
        server, junction = self._server_and_junction(around)
        return [[server.routing[input][exit] for input in junction.order] for exit in range(len(around.exits))]

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return PollingSolver(*self._server_and_junction(around))

    def expand(self, around: Surroundings) -> Expansion:
        server, junction = self._server_and_junction(around)
        polling.check_window(self.rule, server)
        if around.is_supplied and not (self.straight_time.distribution.mean and self.turn_time.distribution.mean):
            raise NotSolvableError(
                Message(
                    "supply_with_zero_crossing_time", "{element} has an unlimited supply, so it needs times above 0."
                )
            )
        return polling.polling_expansion(server, junction, around)

    def caption(self) -> str:
        return polling.rule_caption(self.rule, self.limit) or "first come"


def _sides(numbers: Sequence[int | None], key: str) -> tuple[int, ...]:
    return tuple(number - 1 for number in polling.complete_numbers(numbers, key, lowest_free=True))


def _check_outputs_connected(shares: Sequence[Sequence[float]], inputs: Sequence[int], outputs: Sequence[int]) -> None:
    for input in inputs:
        for output in _SIDES:
            if shares[input][output] and output not in outputs:
                raise NotSolvableError(
                    Message(
                        "routed_output_not_connected",
                        "{element} sends {share} from input {input} to output {output}, which is not connected.",
                        share=format_share(shares[input][output]),
                        input=input + 1,
                        output=output + 1,
                    )
                )
