"""The node solver of a sorter loop, with the chutes that can be full.

Each such chute is a `retrial_queue`. `sorter_orbits` lets them share the trays, `sorter_infeeds` gives the waits for a
free tray, and `sorter_chutes` the times from a unit's first coming to its chute. `sorter_loop` joins them, and
this module makes the figures.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.decomposition.handling.queue_figures import CRITICAL_LOAD, TINY, length_from_wait
from sojourn.engine.decomposition.handling.sorter_capacity import sorter_headroom
from sojourn.engine.decomposition.handling.sorter_chutes import Chute, ChuteTimes
from sojourn.engine.decomposition.handling.sorter_loop import Loop
from sojourn.engine.decomposition.node_solver import InnerPath, NodeResult, NodeSolver
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import add, mix
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.lattice import snap
from sojourn.engine.messages import Message
from sojourn.engine.model.parameters import Clock
from sojourn.engine.network.devices import Sorter
from sojourn.engine.results import Figure, starved_message

_NEARLY_ALL = 0.9
"""A loop that is estimated to carry so much of its flow may well carry all."""
_CROWDED_SHARE = 0.03
_LARGE_CHUTE = 0.25
"""As a share of the flow. The errors of many small chutes even out."""
_MANY_ROUNDS = 0.18
"""The share of a chute's units that go round again, from which on its 95 % time tends to span several rounds."""
_WHOLE_ROUNDS = Message(
    "uncertain_sorter_rounds",
    "{element} has a large chute whose 95 % time is set by extra rounds, so it is less certain than usual.",
)
_CROWDED = Message(
    "uncertain_crowded_sorter",
    "{element} is often crowded with units that go round again, so its times are less certain than usual.",
)


def recirculation_figures(rounds: Figure) -> dict[str, Figure]:
    share = float(rounds.survival(0.5)) if isinstance(rounds, Distribution) else None
    return {"recirculated_share": share, "extra_rounds": rounds}


@dataclass(frozen=True)
class SorterSolution:
    result: NodeResult
    chutes: Mapping[int, ChuteTimes]
    """By output, for those that can be full."""
    gridlocked_at: int | None = None
    """The output that is most to blame."""
    bottleneck: int | None = None
    """The output whose station has the highest load, unless that of the loop itself is higher."""


@dataclass(frozen=True)
class SorterSolver(NodeSolver):
    sorter: Sorter
    ranks: tuple[int, ...]
    """The input of each incoming link."""
    shares: tuple[float, ...]
    """Of the outputs."""
    clock: Clock

    def for_shares(self, shares: Sequence[float]) -> NodeSolver:
        return replace(self, shares=tuple(shares))

    @property
    def at_rest(self) -> Mapping[str, Figure]:
        return {"utilization": 0.0, "load": 0.0}

    def solve_at(self, inputs: Mapping[int, Stream]) -> NodeResult:
        return self.solve_with(inputs, {}).result

    def solve_with(self, inputs: Mapping[int, Stream], chutes: Mapping[int, Chute]) -> SorterSolution:
        """`chutes` are by output. No unit goes round again for the others."""
        offered = {self.ranks[entry]: stream for entry, stream in inputs.items()}
        rates = {input: stream.rate for input, stream in offered.items()}
        peak_load = self.sorter.peak_load(rates, self.shares)
        loop = Loop(self.sorter, self.shares, offered, chutes)
        flows = {output: share * sum(rates.values()) for output, share in enumerate(self.shares)}
        headroom = sorter_headroom(peak_load, self.sorter.headway, chutes, flows)
        loads: dict[int | None, float] = {None: peak_load}
        loads |= {output: flows[output] / chute.capacity for output, chute in chutes.items()}
        bottleneck = max(loads, key=loads.__getitem__)
        if loop.orbits is not None:
            solution = self._solution(loop, offered, is_gridlocked=False)
            # Its capacity comes from a rougher method than the verdict that it keeps up.
            headroom = headroom if solution.result.errors else max(headroom, 1.0)
            return SorterSolution(replace(solution.result, headroom=headroom), solution.chutes, None, bottleneck)

        carried = loop.with_largest_flow()
        solution = self._solution(carried, offered, is_gridlocked=True)
        passed = solution.result.passed
        is_close = loop.chute_load <= CRITICAL_LOAD and peak_load < 1 and passed > _NEARLY_ALL
        result = replace(solution.result, headroom=min(headroom, passed), warnings=(_CROWDED,) if is_close else ())
        orbit_sizes = {output: counts.moment(queue.orbit) for output, queue in carried.queues.items()}
        return SorterSolution(result, solution.chutes, max(orbit_sizes, key=orbit_sizes.__getitem__), bottleneck)

    def _solution(self, loop: Loop, offered: Mapping[int, Stream], *, is_gridlocked: bool) -> SorterSolution:
        sorter, step = self.sorter, self.clock.step
        chutes = loop.chute_times()
        waits: dict[int, Distribution | None] = dict.fromkeys(offered)
        if not is_gridlocked:
            waits |= {input: snap(loop.wait_at(input), step) for input in loop.infeeds}
        rates = {input: stream.rate for input, stream in loop.admitted.items()}
        throughput = sum(rates.values())
        until_service = {output: times.until_service for output, times in chutes.items()}

        paths, queues = {}, {}
        figures: dict[str, Figure] = {}
        for input in sorted(offered):
            entry, wait = self.ranks.index(input), waits[input]
            passed = rates.get(input, 0.0) / offered[input].rate
            paths[entry] = self._paths_from(input, passed, wait, until_service)
            queues[entry] = (None if wait is None else length_from_wait(offered[input], wait), wait)
            figures[f"inputs.{sorter.numbers[input]}.waiting_time"] = wait
            figures[f"inputs.{sorter.numbers[input]}.queue_length"] = queues[entry][0]
        known = [(rates[input], wait) for input, wait in waits.items() if wait is not None]
        overall_wait = mix(known) if len(known) == len(waits) else None

        rounds = counts.blend(
            (share, chutes[output].rounds if output in chutes else np.ones(1))
            for output, share in enumerate(self.shares)
        )
        on_loop = loop.on_first_round + throughput * counts.moment(rounds) * sorter.round_time
        occupancy = min(on_loop / sorter.trays, 1.0)
        outflows = {output: throughput * share for output, share in enumerate(self.shares)}
        overload = max(offered[input].rate / (rates.get(input) or TINY) for input in offered)
        figures |= {
            "utilization": occupancy,
            "load": sorter.peak_occupancy(rates, outflows, occupancy) if overall_wait else overload,
            "waiting_time": overall_wait,
            **recirculation_figures(counts.as_distribution(rounds)),
        }
        starved = [input for input in sorted(offered) if waits[input] is None and not is_gridlocked]
        result = NodeResult(
            loop.departures,
            stay=self._overall_stay(paths, rates) if overall_wait else None,
            figures=figures,
            approximate=frozenset(figures if overall_wait else [*figures, "throughput"]),
            exact_stay=False,
            queues=True,
            passed=throughput / sum(stream.rate for stream in offered.values()),
            inside=None if overall_wait is None else on_loop + throughput * overall_wait.mean,
            outputs=loop.outputs,
            inner_paths=paths,
            queues_at=queues,
            errors=tuple(
                starved_message(sorter.numbers[input], offered[input].rate, rates.get(input, 0.0), self.clock.unit)
                for input in starved
            ),
            warnings=_doubts(loop, chutes),
        )
        return SorterSolution(result, chutes)

    def _overall_stay(self, paths: Mapping[int, Mapping[int, InnerPath]], rates: Mapping[int, float]) -> Distribution:
        return mix(
            (rates[self.ranks[entry]] * self.shares[output], path.stay)
            for entry, by_output in paths.items()
            for output, path in by_output.items()
            if path.stay
        )

    def _paths_from(
        self, input: int, passed: float, wait: Distribution | None, until_service: Mapping[int, Distribution]
    ) -> dict[int, InnerPath]:
        sorter = self.sorter
        paths = {}
        for output, position in enumerate(sorter.chutes):
            stay = None
            if wait is not None:
                travel = sorter.distance(sorter.infeeds[input], position) * sorter.headway
                stay = add(wait, until_service.get(output, ZERO)).affine(shift=travel)
            paths[output] = InnerPath(passed, stay, follows_link=True)
        return paths


def _doubts(loop: Loop, chutes: Mapping[int, ChuteTimes]) -> tuple[Message, ...]:
    assert loop.orbits is not None
    is_crowded = loop.orbits.at_limit > _CROWDED_SHARE or any(queue.is_cut_off for queue in loop.queues.values())
    doubts = [_CROWDED] if is_crowded else []
    for output, queue in loop.queues.items():
        doubts += queue.doubts(chutes[output])
        is_large = loop.outputs[output].rate > _LARGE_CHUTE * loop.departures.rate
        if is_large and not doubts and 1 - chutes[output].rounds[0] > _MANY_ROUNDS:
            doubts.append(_WHOLE_ROUNDS)
    return tuple(dict.fromkeys(doubts))
