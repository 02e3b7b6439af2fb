"""The node solvers of a station that needs a person for each unit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver
from sojourn.engine.decomposition.queues.analysis import saturated_output
from sojourn.engine.decomposition.queues.queue_length import queue_length, stretched
from sojourn.engine.decomposition.queues.server_solver import ServerSolver
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.decomposition.teams.conservation import QueueTarget
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.primitives import Server
from sojourn.engine.network.repairs import time_with_repairs

_NEGLIGIBLE_WAIT = 1e-9
"""Relative to the mean service time."""


@dataclass(frozen=True)
class FlowOnlySolver(NodeSolver):
    """Stands in for a station until its team is solved. For that, only the flow and its slow fluctuations count."""

    server: Server

    @property
    def capacity(self) -> float:
        return ServerSolver(self.server, self.server.capacity or 1).capacity

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        (stream,) = inputs
        if stream.rate < self.capacity:
            return NodeResult(stream, self.server.time.distribution)
        output = saturated_output(time_with_repairs(self.server), self.server.capacity or 1, stream.step)
        return NodeResult(output, None, passed=self.capacity / stream.rate)


@dataclass(frozen=True)
class StaffedSolver(NodeSolver):
    """A unit waits for a machine, and then for a person. It counts as waiting in both."""

    machines: ServerSolver
    """Its service begins with the wait for a person."""
    attended: Server
    """The same without that wait."""
    person_wait: Distribution
    target: QueueTarget | None
    covariance: float
    """Between a unit's wait here and its waits at the team's stations upstream."""

    @property
    def capacity(self) -> float:
        return self.machines.capacity

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        (stream,) = inputs
        result = self.machines.solve(inputs)
        machine_wait = result.figures["waiting_time"]
        if not isinstance(machine_wait, Distribution):
            return result
        wait = add(self._corrected(machine_wait), self.person_wait)
        if stream.has_batches:
            length = result.figures["queue_length"]
            assert isinstance(length, Distribution)
            length = stretched(length, stream.rate * wait.mean)
        else:
            length = queue_length(stream.interarrival, wait)
        stay = add(wait, time_with_repairs(self.attended))
        return replace(
            result,
            stay=stay,
            figures={**result.figures, "waiting_time": wait, "queue_length": length},
            approximate=frozenset({"waiting_time", "queue_length"}),
            exact_stay=False,
            queues=True,
            queues_at={0: (length, wait)},
            type_stays=self._type_stays(result, wait, stay),
            covariance=self.covariance,
        )

    def _corrected(self, wait: Distribution) -> Distribution:
        """Where the team decides, the mean is the one wanted. Where the station does, that only tells a factor."""
        target = self.target
        if target is None or wait.mean <= _NEGLIGIBLE_WAIT * self.attended.mean_time or not target.estimate:
            return wait
        by_factor = wait.mean * target.wanted / target.estimate
        mean = target.team_share * target.wanted + (1 - target.team_share) * by_factor
        return wait.affine(max(mean / wait.mean, _NEGLIGIBLE_WAIT))

    def _type_stays(self, result: NodeResult, wait: Distribution, stay: Distribution) -> dict[str, Distribution]:
        if not self.attended.changeovers:
            plain = replace(self.attended, type_times=())
            return {
                type: add(wait, time_with_repairs(replace(plain, time=time))) for type, time in self.attended.type_times
            }
        assert result.stay is not None
        factor = stay.mean / result.stay.mean
        return {type: own.affine(factor) for type, own in result.type_stays.items()}
