"""A workplace or machine with a queue in front of it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Surroundings, time_caption
from sojourn.engine.circuit.primitives import Expansion, Failures, Gauges, Server, Store
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.network import Block, Outcome
from sojourn.engine.parameters import CostRate, Declared, Kind, between, group
from sojourn.engine.queues.analysis import analyse, is_overloaded, saturated_output
from sojourn.engine.queues.repairs import WEAR_IGNORED, is_memoryless, time_with_repairs
from sojourn.engine.solution import Figure, overload_text
from sojourn.engine.streams import Stream


class _Breakdowns(Declared):
    time_to_failure: RandomTime = Field(
        title="Working time to failure", description="From a repair to the next failure."
    )
    time_to_repair: RandomTime = Field(title="Repair time", description="From a failure until work resumes.")


_EXAMPLE_BREAKDOWNS = {
    "time_to_failure": {"dist": "exponential", "mean": "2 h"},
    "time_to_repair": {"dist": "exponential", "mean": "10 min"},
}


class Station(Component):
    declaration = Declaration(
        type="station",
        title="Station",
        summary="A workplace or machine with one or more servers. The queue is the buffer before it, or unlimited.",
        order=20,
        keywords="machine workplace operator server picking packing process",
        symbol='<rect x="1" y="2" width="62" height="36" rx="6" fill="tint"/>'
        '<circle cx="32" cy="20" r="6.5" stroke="accent" stroke-width="3"/>'
        '<path d="M32 9v4M32 27v4M21 20h4M39 20h4M24.2 12.2l2.8 2.8M37 25l2.8 2.8M24.2 27.8l2.8-2.8M37 15l2.8-2.8" '
        'stroke="accent" stroke-width="3.4" stroke-linecap="butt"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("utilization", "waiting_time", "queue_length", "load", "working", "starved", "blocked", "down"),
        example={"service": {"dist": "gamma", "mean": "45 s", "scv": 0.5}},
    )

    takes_offers = True

    service: RandomTime = Field(title="Service time", description="How long one server works on one unit.")
    servers: Annotated[int, Kind.WHOLE, between(1, 500, whole=True)] = Field(
        default=1, title="Servers", description="Equal workers or machines that share the queue."
    )
    holding_cost: CostRate = Field(
        default=0, title="Holding cost", description="Per unit that waits or is in work, per time."
    )
    failures: Annotated[_Breakdowns, *group(_Breakdowns, _EXAMPLE_BREAKDOWNS)] | None = Field(
        default=None, title="Breakdowns", description="Each server fails only while it works, and then resumes."
    )

    @property
    def _server(self) -> Server:
        failures = Failures(self.failures.time_to_failure, self.failures.time_to_repair) if self.failures else None
        return Server(self.servers, self.service, failures)

    def cost(self) -> float:
        return self.holding_cost

    def block(self) -> Block:
        return _StationBlock(self._server, self.servers)

    def expand(self, around: Surroundings) -> Expansion:
        if self.failures and self.failures.time_to_failure.distribution.mean < self.service.distribution.mean / 1000:
            raise NotSolvableError("would fail more than 1000 times during one service; check its time to failure")
        if around.is_supplied and self.service.distribution.mean == 0:
            raise NotSolvableError("has an unlimited supply, so it needs a service time above 0")
        server = self._server

        def report(gauges: Gauges) -> Mapping[str, Figure]:
            shares = _time_shares(server, gauges.in_service / self.servers, gauges.blocked / self.servers)
            queue = {"waiting_time": gauges.wait(around.queue), "queue_length": gauges.content(around.queue)}
            load = gauges.overload if gauges.overload > 1 else gauges.in_service / self.servers
            return {**shares, **queue, "load": load}

        return Expansion((server,) if around.queue or around.is_supplied else (Store(None), server), report)

    def caption(self) -> str:
        return time_caption(self.service) + (f", {self.servers} servers" if self.servers > 1 else "")


def _time_shares(server: Server, occupied: float, blocked: float) -> dict[str, Figure]:
    """`occupied` is the share of time in work or under repair."""
    working = occupied / (1 + (server.failures.downtime_per_work if server.failures else 0))
    starved = 1 - occupied - blocked
    return {
        "utilization": working,
        "working": working,
        "starved": starved if starved > 1e-9 else 0.0,
        "blocked": blocked,
        "down": occupied - working,
    }


@dataclass(frozen=True)
class _StationBlock(Block):
    server: Server
    servers: int

    @property
    def capacity(self) -> float:
        return self.servers / self.server.mean_time if self.server.mean_time else math.inf

    @property
    def at_rest(self) -> Mapping[str, Figure]:
        return {**_time_shares(self.server, 0.0, 0.0), "load": 0.0, "queue_length": ZERO}

    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        (stream,), service = inputs, time_with_repairs(self.server)
        load = stream.rate / self.capacity
        figures = {**_time_shares(self.server, min(load, 1.0), 0.0), "load": load}
        if is_overloaded(stream, service, self.servers):
            return Outcome(
                saturated_output(service, self.servers, stream.step),
                stay=None,
                figures={**figures, "waiting_time": None, "queue_length": None},
                queues=True,
                passed=min(1 / load, 1.0),
                errors=(overload_text(stream.rate, self.capacity, self.server.time.clock.unit),),
            )
        queue = analyse(stream, service, self.servers)
        coarse = "has times too far apart in size for one grid, so its waiting time is only a rough estimate"
        exact = queue.exact and queue.resolved and is_memoryless(self.server)
        return Outcome(
            queue.output,
            add(queue.waiting_time, service),
            {**figures, "waiting_time": queue.waiting_time, "queue_length": queue.queue_length},
            approximate=frozenset(() if exact else ("waiting_time", "queue_length")),
            exact_stay=exact,
            queues=queue.waiting_time.high > 0,
            warnings=(coarse,) * (not queue.resolved) + (WEAR_IGNORED,) * (not is_memoryless(self.server)),
        )
