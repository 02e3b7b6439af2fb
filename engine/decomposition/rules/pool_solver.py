"""The node solvers of a buffer in which units give up, and of a split that keeps one queue for several stations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.decomposition.node_solver import InnerPath, NodeResult, NodeSolver
from sojourn.engine.decomposition.queues.analysis import analyse_queue, is_overloaded
from sojourn.engine.decomposition.queues.server_solver import ServerSolver
from sojourn.engine.decomposition.rules.birth_death import Impatience
from sojourn.engine.decomposition.rules.fastest_first import WorkSharing, fastest_first
from sojourn.engine.decomposition.rules.giving_up import Fates, GivingUp, analyse_giving_up
from sojourn.engine.decomposition.rules.parting_streams import NEGLIGIBLE_SHARE
from sojourn.engine.decomposition.rules.pool import Pool, equal_pool
from sojourn.engine.decomposition.rules.stations import (
    LEAST_SHARE,
    doubts_about_queue,
    machines_of,
    routing_noise,
    split_result,
    station_result,
    stream_on_way,
    with_congestion,
)
from sojourn.engine.decomposition.streams import Stream, superpose, thin
from sojourn.engine.distributions.algebra import above, mix, or_zero
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import TINY, Array
from sojourn.engine.network.primitives import Store
from sojourn.engine.results import Figure, overload_message

_Results = dict[str, NodeResult]


@dataclass(frozen=True)
class Stations:
    """One station, or those that a split hands its units to."""

    ids: tuple[str, ...]
    solvers: tuple[ServerSolver, ...]
    split: str | None = None
    exits: tuple[int, ...] = ()
    """The split's link to each."""

    @property
    def capacity(self) -> float:
        return sum(solver.capacity for solver in self.solvers)

    def is_overloaded(self, stream: Stream) -> bool:
        pool = equal_pool([machines_of(solver) for solver in self.solvers])
        return is_overloaded(stream, pool.service, pool.servers)

    def sharing(self, stream: Stream) -> WorkSharing:
        return fastest_first(stream, [machines_of(solver) for solver in self.solvers])

    def results(self, served: Stream, fates: Fates, sharing: WorkSharing) -> _Results:
        """Of the stations and the split."""
        if self.split is None:
            result = station_result(self.solvers[0], served, fates.wait, fates.length, is_exact=fates.is_exact)
            return {self.ids[0]: result}
        positive = above(fates.wait, 0.0)
        shares = self._shares(served.rate, positive.total, sharing.idle_shares)
        load = served.rate / self.capacity
        split, ways = self._split(served, shares)
        alike: dict[ServerSolver, NodeResult] = {}
        for solver, way, share in zip(self.solvers, ways, shares, strict=True):
            if solver not in alike:
                chance = min(positive.total * solver.capacity / self.capacity / share, 1.0)
                wait = or_zero(positive.weighted(chance / positive.total)) if positive.total else ZERO
                result = station_result(solver, way, wait, ZERO, is_exact=fates.is_exact)
                result = with_congestion(result, served, machines_of(solver).service.scv, load)
                figures = {**result.figures, "waiting_time": ZERO}
                alike[solver] = replace(result, figures=figures, approximate=frozenset(), queues_at={})
        figures = {"waiting_time": fates.wait, "queue_length": fates.length}
        split = replace(
            split,
            figures=figures,
            approximate=frozenset() if fates.is_exact else frozenset({*figures, "throughput"}),
            inside=fates.length.mean,
            warnings=sharing.warnings,
            queues_at={0: (fates.length, fates.wait)},
        )
        return {self.split: split} | {id: alike[solver] for id, solver in zip(self.ids, self.solvers, strict=True)}

    def _shares(self, rate: float, waiting_probability: float, idle_shares: Array) -> Array:
        """Units that had to wait go to the stations in proportion to their capacities, and the others by the rule."""
        capacities = np.array([solver.capacity for solver in self.solvers])
        shares = (capacities - idle_shares * max(self.capacity - rate, 0.0)) / rate
        after_waiting = waiting_probability * capacities / self.capacity
        at_once = np.maximum(shares - after_waiting, LEAST_SHARE)
        return np.asarray(after_waiting + max(1 - waiting_probability, 0.0) * at_once / at_once.sum())

    def overloaded_results(self, stream: Stream) -> _Results:
        if self.split is None:
            return {self.ids[0]: self.solvers[0].solve([stream])}
        split, ways = self._split(stream, np.array([solver.capacity / self.capacity for solver in self.solvers]))
        results = {}
        for id, solver, way in zip(self.ids, self.solvers, ways, strict=True):
            result = solver.solve([way])
            figures = {**result.figures, "waiting_time": ZERO, "queue_length": ZERO}
            results[id] = replace(result, figures=figures, errors=(), queues_at={})
        message = overload_message(stream.rate, self.capacity, self.solvers[0].server.time.clock.unit)
        return {self.split: replace(split, queues_at={0: (None, None)}, errors=(message,))} | results

    def _split(self, stream: Stream, shares: Array) -> tuple[NodeResult, list[Stream]]:
        services = [(share, machines_of(solver).service) for share, solver in zip(shares, self.solvers, strict=True)]
        noise = routing_noise(stream, services, stream.rate / self.capacity)
        streams = {share: stream_on_way(stream, share, noise) for share in set(map(float, shares))}
        ways = [streams[float(share)] for share in shares]
        return split_result(stream, dict(zip(self.exits, ways, strict=True)), noise), ways


@dataclass(frozen=True)
class FirstFreeSolver(NodeSolver):
    """One unlimited queue before unlike stations.

    While all servers work, the queue is that of as many equal servers with the same capacity. Only the odds that a
    server is idle differ, and those come from the `Pool`. That is exact for Poisson arrivals and exponential times.
    """

    stations: Stations

    @property
    def capacity(self) -> float:
        return self.stations.capacity

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        (stream,) = inputs
        if self.stations.is_overloaded(stream):
            results = self.stations.overloaded_results(stream)
        else:
            sharing = self.stations.sharing(stream)
            fates = self._fates(stream, sharing.pool)
            results = self.stations.results(stream, fates, replace(sharing, warnings=sharing.warnings + fates.warnings))
        assert self.stations.split is not None
        split = results.pop(self.stations.split)
        return replace(split, solved_with=results)

    def _fates(self, stream: Stream, pool: Pool) -> Fates:
        queue = analyse_queue(stream, pool.service, pool.servers)
        equal = Pool(pool.service, np.linspace(0, pool.capacity, pool.speeds.size))
        idle_factor = math.exp(pool.log_idle_odds(stream.rate) - equal.log_idle_odds(stream.rate))
        waiting_probability = float(queue.waiting_time.survival(0.0))
        factor = 1 / max(waiting_probability + (1 - waiting_probability) * idle_factor, TINY)
        wait, length = (or_zero(above(time, 0.0).weighted(factor)) for time in (queue.waiting_time, queue.queue_length))
        is_exact = stream.is_poisson and pool.service.is_exponential
        return Fates(wait, length, is_exact=is_exact, warnings=doubts_about_queue(stream, pool, queue))


@dataclass(frozen=True)
class GivingUpSolver(NodeSolver):
    """A buffer with patience, balking or places beyond which units are lost, and the stations that it feeds."""

    store: Store
    stations: Stations
    shows_queue: NodeSolver
    """The buffer's own solver, which gives its figures from the next element's queue."""
    main_exit: int = 0

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        (stream,) = inputs
        store = self.store
        impatience = Impatience(store.patience.distribution if store.patience else None, store.balking, store.capacity)
        if store.patience is None and impatience.longest_queue is None:
            joining = thin(stream, 1 - store.balking[-1])
            if self.stations.is_overloaded(joining):
                balking = thin(stream, max(store.balking[-1], NEGLIGIBLE_SHARE))
                queue = GivingUp(Fates(ZERO, ZERO, balked=store.balking[-1], is_exact=True), joining, balking)
                return self._buffer_result(queue, self.stations.overloaded_results(joining))
        sharing = self.stations.sharing(stream)
        queue = analyse_giving_up(stream, sharing.pool, impatience)
        return self._buffer_result(queue, self.stations.results(queue.served, queue.fates, sharing))

    def _buffer_result(self, queue: GivingUp, others: _Results) -> NodeResult:
        fates = queue.fates
        outputs = {self.main_exit: queue.served}
        paths = {self.main_exit: InnerPath(fates.served, ZERO)}
        if self.store.side_exit is not None:
            outputs[self.store.side_exit] = queue.leaving
            time = mix([(max(fates.abandoned, TINY), fates.time_to_abandon), (fates.balked, ZERO)])
            paths[self.store.side_exit] = InnerPath(max(fates.abandoned + fates.balked, NEGLIGIBLE_SHARE), time)
        result = NodeResult(superpose(list(outputs.values())), outputs=outputs, inner_paths={0: paths})
        shown = self.shows_queue.review(result, others[self.stations.split or self.stations.ids[0]], 0)
        figures = {**shown.figures, **self._figures(fates)}
        return replace(
            result,
            figures=figures,
            approximate=frozenset() if fates.is_exact else frozenset({*figures, "throughput"}),
            exact_stay=fates.is_exact,
            solved_with=others,
            warnings=fates.warnings,
        )

    def _figures(self, fates: Fates) -> dict[str, Figure]:
        figures: dict[str, Figure] = {}
        if self.store.patience is not None:
            figures["abandon_probability"] = fates.abandoned
        if self.store.balking:
            figures["balk_probability"] = fates.balked
        if self.store.capacity is not None:
            figures["loss_probability"] = fates.lost
            figures["full_probability"] = float(fates.length.survival(self.store.capacity - 0.5))
            # A limited buffer never shows how long its queue would have become.
            figures["places_needed"] = None
        return figures
