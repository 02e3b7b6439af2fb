"""A time that passes for any number of units at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import Field

from sojourn.components._base import Component, Declaration, Ports, Surroundings, time_caption
from sojourn.engine.circuit.primitives import Expansion, Mix, Server
from sojourn.engine.distributions.algebra import absolute, add, narrowed
from sojourn.engine.distributions.written import Random, RandomTime
from sojourn.engine.network import Block, Occupancy, Outcome
from sojourn.engine.streams import Stream, displace


class Delay(Component):
    declaration = Declaration(
        type="delay",
        title="Delay",
        summary="Travel, drying or cooling: holds any number of units at once, so nothing waits.",
        order=40,
        keywords="conveyor transport travel time belt",
        symbol='<rect x="1" y="9" width="62" height="22" rx="11" fill="tint"/>'
        '<circle cx="12" cy="20" r="3.5" stroke-width="1.3"/><circle cx="52" cy="20" r="3.5" stroke-width="1.3"/>'
        '<path d="M23 20h17M35 15l5 5-5 5" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("wip",),
        example={"time": "30 s"},
    )

    time: RandomTime = Field(title="Time", description="How long each unit stays. With a random time, units overtake.")

    def block(self) -> Block:
        return _DelayBlock(self.time)

    def expand(self, around: Surroundings) -> Expansion:
        return Expansion((Server(None, self.time),), lambda gauges: {"wip": gauges.inside})

    def caption(self) -> str:
        return time_caption(self.time)


@dataclass(frozen=True)
class _DelayBlock(Block):
    time: Random

    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        (stream,), time = inputs, self.time.distribution
        return Outcome(displace(stream, time), time, {"wip": stream.rate * time.mean})

    def occupancy(self, own: Outcome, mix: Mix, regularity: float) -> Occupancy:
        """Under Poisson arrivals only the mean time counts (Palm). Regular arrivals are shuffled by its spread."""
        time = self.time.distribution
        law = (None, own.output.rate * time.mean, time.mean)
        if time.is_constant:
            return Occupancy(time, law)
        shuffle = absolute(add(time, time.affine(-1))).mean / 2
        return Occupancy(
            narrowed(time, min((regularity * shuffle / time.variance) ** 0.5, 1.0)), law, keeps_order=False
        )
