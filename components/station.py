"""A workplace or machine with a queue in front of it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, Declaration, Ports, time_caption
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.written import Random, RandomTime
from sojourn.engine.network import Block, Outcome
from sojourn.engine.parameters import CostRate, Kind, between
from sojourn.engine.queues.analysis import analyse, is_overloaded, saturated_output
from sojourn.engine.solution import Figure
from sojourn.engine.streams import Stream
from sojourn.engine.units import format_rate, format_share


class Station(Component):
    declaration = Declaration(
        type="station",
        title="Station",
        summary="A workplace or machine with one or more servers. First come, first served, with an unlimited queue.",
        order=20,
        keywords="machine workplace operator server picking packing process",
        symbol='<rect x="1" y="2" width="62" height="36" rx="6" fill="tint"/>'
        '<circle cx="32" cy="20" r="6.5" stroke="accent" stroke-width="3"/>'
        '<path d="M32 9v4M32 27v4M21 20h4M39 20h4M24.2 12.2l2.8 2.8M37 25l2.8 2.8M24.2 27.8l2.8-2.8M37 15l2.8-2.8" '
        'stroke="accent" stroke-width="3.4" stroke-linecap="butt"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("utilization", "waiting_time", "queue_length", "load"),
        example={"service": {"dist": "gamma", "mean": "45 s", "scv": 0.5}},
    )

    service: RandomTime = Field(title="Service time", description="How long one server works on one unit.")
    servers: Annotated[int, Kind.WHOLE, between(1, 500, whole=True)] = Field(
        default=1, title="Servers", description="Equal workers or machines that share the queue."
    )
    holding_cost: CostRate = Field(
        default=0, title="Holding cost", description="Per unit that waits or is in work, per time."
    )

    def block(self) -> Block:
        return _StationBlock(self.service, self.servers, self.holding_cost)

    def caption(self) -> str:
        return time_caption(self.service) + (f", {self.servers} servers" if self.servers > 1 else "")


@dataclass(frozen=True)
class _StationBlock(Block):
    service: Random
    servers: int
    cost: float

    @property
    def capacity(self) -> float:
        mean = self.service.distribution.mean
        return self.servers / mean if mean else math.inf

    @property
    def holding_cost(self) -> float:
        return self.cost

    @property
    def at_rest(self) -> Mapping[str, Figure]:
        return {"utilization": 0.0, "load": 0.0, "queue_length": ZERO}

    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        (stream,), service = inputs, self.service.distribution
        load = stream.rate / self.capacity
        if is_overloaded(stream, service, self.servers):
            return self._overloaded(stream, load)
        queue = analyse(stream, service, self.servers)
        coarse = "has times too far apart in size for one grid, so its waiting time is only a rough estimate"
        exact = queue.exact and queue.resolved
        return Outcome(
            queue.output,
            add(queue.waiting_time, service),
            {"utilization": load, "load": load, "waiting_time": queue.waiting_time, "queue_length": queue.queue_length},
            approximate=frozenset(() if exact else ("waiting_time", "queue_length")),
            exact_stay=exact,
            queues=queue.waiting_time.high > 0,
            warnings=() if queue.resolved else (coarse,),
        )

    def _overloaded(self, stream: Stream, load: float) -> Outcome:
        arriving, possible = (format_rate(rate, self.service.clock.unit) for rate in (stream.rate, self.capacity))
        message = (
            f"is overloaded at a load of {format_share(load)}: {arriving} arrive and it can pass on only {possible}, "
            "so its queue grows without end"
        )
        return Outcome(
            saturated_output(self.service.distribution, self.servers, stream.step),
            stay=None,
            figures={"utilization": 1.0, "load": load, "waiting_time": None, "queue_length": None},
            queues=True,
            errors=(message,),
        )
