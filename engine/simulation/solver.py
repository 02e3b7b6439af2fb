"""Runs independent replications until the main figures are precise enough, and gives each figure its margin."""

from __future__ import annotations

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from sojourn.engine.cache import Cancelled
from sojourn.engine.circuit.deadlock import deadlock_problem, stuck_places
from sojourn.engine.circuit.flows import capacity_of, offered_flows
from sojourn.engine.circuit.measurements import Meter
from sojourn.engine.circuit.primitives import Exit, Store
from sojourn.engine.circuit.saturation import deliverable, is_saturated, loop_flows, saturated
from sojourn.engine.circuit.scope import Scope
from sojourn.engine.circuit.structure import Circuit
from sojourn.engine.circuit.wiring import wire
from sojourn.engine.distributions.core import Array
from sojourn.engine.network import Network
from sojourn.engine.simulation.layout import Layout
from sojourn.engine.simulation.margins import REPLICATIONS, margin_of, margins_of
from sojourn.engine.simulation.replication import Replication, measure
from sojourn.engine.simulation.settings import Settings
from sojourn.engine.solution import Problem, Solution, unsolved
from sojourn.engine.units import format_share

_SLICES = 20
_LONGEST_ROUND = 400_000
"""Moves of one replication between two looks at the clock."""


def simulate(
    network: Network, scope: Scope, settings: Settings, cancelled: Callable[[], bool], progress: Callable[[float], None]
) -> Solution:
    circuit = wire(network, scope.elements)
    coupled = any(map(network.couples, scope.elements))
    overloaded = set() if coupled or circuit.devices else set(_known_overloads(circuit))
    # The capacity of loops takes a short run of its own.
    full, at_most = None if is_saturated(circuit) else saturated(circuit), None
    with ThreadPoolExecutor(settings.threads or min(os.cpu_count() or 1, REPLICATIONS)) as pool:
        if full:
            at_most = _Study(full, set(), replace(settings, seconds=settings.seconds / 5), pool, cancelled, None)
            at_most.warm_up()
            at_most.run()
            at_most = None if at_most.stuck else at_most
            most = deliverable(circuit, full, at_most.flows(range(REPLICATIONS))) if at_most else {}
            overloaded |= {store for store in most if offered_flows(circuit)[store] >= most[store]}
        rest = replace(settings, seconds=settings.seconds * (0.8 if full else 1))
        study = _Study(circuit, overloaded, rest, pool, cancelled, progress)
        is_warm = study.warm_up()
        error = study.run()
    if study.stuck:
        return unsolved("simulation", network.nodes, (deadlock_problem(network, circuit, study.stuck), *scope.problems))

    overloaded, overflowing, runs = study.overloaded(at_end=True), study.overflowing(), study.runs

    def metered(numbers: Sequence[int]) -> Meter:
        found = measure(study.layout, [runs[number] for number in numbers], overloaded)
        found.tokens |= dict.fromkeys(overflowing)
        if at_most or is_saturated(circuit):
            found.capacities = loop_flows((at_most or study).circuit, (at_most or study).flows(numbers))
        return Meter(network, circuit, found)

    meter = metered(range(REPLICATIONS))
    figures = meter.figures(scope)
    single = (metered([number]).figures(scope) for number in range(REPLICATIONS))
    problems = [*meter.problems(), *scope.problems]
    if not is_warm and not overloaded:
        problems.append(
            Problem(None, "warning", "The simulation had not settled when counting began; allow it more time.")
        )
    if error > settings.precision:
        reached = f"only within {format_share(error)}" if np.isfinite(error) else "not yet known"
        text = f"After {settings.seconds:g} s of simulation, throughput and mean sojourn times are {reached}."
        problems.append(Problem(None, "warning", text))
    laps = sum(int(run.routes["passed"][[bool(route.lap) for route in circuit.routes]].sum()) for run in runs)
    units = sum(int(run.clock["made"]) for run in runs) or laps
    return Solution(
        "simulation",
        figures,
        frozenset(),
        tuple(problems),
        meter.link_flows,
        margins=margins_of(figures, single),
        units=units,
    )


def _known_overloads(circuit: Circuit) -> Iterator[int]:
    """Without coupling the loads are known, and a load of 1 would take any simulation too long to tell."""
    times = [t for p in circuit.places for t in (vars(p.kind).get(name) for name in ("time", "gap", "batch")) if t]
    is_clockwork = all(time.distribution.is_constant for time in times)
    for store, flow in enumerate(offered_flows(circuit)):
        is_queue = circuit.places[store].kind == Store(None)
        if is_queue and flow > capacity_of(circuit, store) * (1 + 1e-9 if is_clockwork else 1 - 1e-9):
            yield store


@dataclass
class _Study:
    circuit: Circuit
    known_overloads: set[int]
    settings: Settings
    pool: ThreadPoolExecutor
    cancelled: Callable[[], bool]
    report: Callable[[float], None] | None

    def __post_init__(self) -> None:
        self.layout = Layout(self.circuit, self.known_overloads)
        self.runs = [
            Replication(self.layout, rng) for rng in np.random.default_rng(self.settings.seed).spawn(REPLICATIONS)
        ]
        # The first call may have to compile, which is no part of the time allowed.
        self.runs[0].advance(1)
        self._began = time.perf_counter()
        self.stuck: list[int] = []

    def progress(self, share: float) -> None:
        if self.report:
            self.report(share)

    def flows(self, numbers: Sequence[int]) -> list[float]:
        runs = [self.runs[number] for number in numbers]
        return list(map(float, np.sum([run.routes["passed"] for run in runs], axis=0) / sum(r.duration for r in runs)))

    @property
    def _time_used(self) -> float:
        return (time.perf_counter() - self._began) / self.settings.seconds

    def _advance(self, moves: int) -> None:
        if self.cancelled():
            raise Cancelled
        list(self.pool.map(lambda run: run.advance(moves), self.runs))

    def _is_locked(self) -> bool:
        """Only kits, loops and cycles of limited places can lock, and the layout alone gives the latter away."""
        for run in self.runs if self.circuit.kits or self.circuit.loops else ():
            state = run.places["count"], run.routes["waiting"] * (run.routes["head"] >= 0), run.pools["count"]
            self.stuck = self.stuck or stuck_places(self.circuit, *(counts.tolist() for counts in state))
        for run in self.runs:
            # Nothing will ever happen again, as when a batch needs more units than there are carriers.
            self.stuck = self.stuck or np.flatnonzero(run.places["count"] * run.has_stopped).tolist()
        return bool(self.stuck)

    def warm_up(self) -> bool:
        """Runs until the start no longer shows in the number of units present, and then discards all that was counted.

        The test is MSER on the mean over all replications: the best cut must lie in the first half of the series.
        """
        moves = 100 * len(self.runs[0].places) + 20 * (sum(self.circuit.carriers.values()) + sum(self.circuit.pools))
        moves += 2 * sum(shelf.stock.ordering.top for shelf in self.circuit.shelves if shelf.stock.ordering)
        # Cards and orders keep the total all but fixed, so the start shows only in where the units are.
        weights = 1 + np.argsort(self.circuit.order) * bool(self.circuit.pools)
        series: list[Array] = []
        is_warm = False
        while not is_warm and self._time_used < 0.3 and not self._is_locked():
            while len(series) < _SLICES and self._time_used < 0.3:
                self._advance(moves)
                series.append(np.mean([run.places["count"] for run in self.runs], axis=0))
                self.progress(self._time_used)
            counted = np.ones(len(series[0]), dtype=bool)
            counted[list(self.overloaded())] = False
            present = (np.array(series) * weights)[:, counted].sum(axis=1)
            errors = [present[cut:].var() / (present.size - cut) for cut in range(max(present.size - 4, 1))]
            is_warm = present.size == _SLICES and int(np.argmin(errors)) < _SLICES // 2
            series, moves = (
                series[1::2] if moves < _LONGEST_ROUND else series[_SLICES // 2 :],
                min(2 * moves, _LONGEST_ROUND),
            )
        for run in self.runs:
            run.forget()
        return is_warm

    def run(self) -> float:
        """Returns the largest relative margin of the throughput and the mean sojourn times."""
        moves, done, error = min(5000 * len(self.runs[0].places), _LONGEST_ROUND), 0, np.inf
        while not self._is_locked():
            self._advance(moves)
            done += moves
            # Stopping at the first narrow interval would favour those that are narrow by chance, so two must be.
            before, error = error, self._error()
            self.progress(min(max(self._time_used, (self.settings.precision / max(error, 1e-12)) ** 2), 1.0))
            if max(before, error) <= self.settings.precision or self._time_used >= 1:
                break
            moves = min(done // 2, _LONGEST_ROUND)
        self._is_locked()
        return float(error)

    def overloaded(self, *, at_end: bool = False) -> set[int]:
        """Stores that overflowed the simulator's bound or, in the end, that mostly never ran empty."""
        circuit = self.circuit
        found = self.known_overloads | {int(n) for run in self.runs for n in np.flatnonzero(run.places["dropped"])}
        if at_end:
            never_empty = np.mean(
                [(run.places["emptied"] == 0) & (run.places["count"] > 100) for run in self.runs], axis=0
            )
            open_stores = [
                n for n, place in enumerate(circuit.places) if place.kind == Store(None) and not circuit.population(n)
            ]
            found |= {store for store in open_stores if never_empty[store] > 0.5}
        return found

    def overflowing(self) -> list[int]:
        """The stock on hand, by pool, that no loop or policy keeps down and that mostly never ran out."""
        looped = {loop.stock for loop in self.circuit.loops}
        found = []
        for shelf in [shelf for shelf in self.circuit.shelves if shelf.element not in looped]:
            pools, most = [run.pools[shelf.on_hand] for run in self.runs], shelf.stock.ordering
            grown = [pool["emptied"] == 0 and pool["count"] > (most.top if most else 100) for pool in pools]
            found += [shelf.on_hand] * bool(np.mean(grown) > 0.5)
        return found

    def _error(self) -> float:
        circuit = self.circuit
        endless = {
            circuit.places[n].element for store in self.overloaded() for n in nx.descendants(circuit.graph, store)
        }
        counted = [isinstance(circuit.places[route.target].kind, Exit) or bool(route.lap) for route in circuit.routes]
        watched = [[run.routes["passed"][counted].sum() / run.duration for run in self.runs]]
        for shelf in circuit.shelves:
            if shelf.backlog not in self.overloaded() and shelf.element not in endless:
                stock = self.layout.histograms["tokens", shelf.on_hand]
                waiting = [0 if shelf.backlog is None else run.places["inside"][shelf.backlog] for run in self.runs]
                held = [run.histograms[stock, :, 1].sum() for run in self.runs]
                watched.append([(a + b) / run.duration for a, b, run in zip(waiting, held, self.runs, strict=True)])
        by_end: dict[object, list[int]] = defaultdict(list)
        for key, number in self.layout.histograms.items():
            if isinstance(key, tuple) and key[0] in ("pair", "lap") and key[-1] not in endless:
                by_end[key[-1]].append(number)
        for numbers in by_end.values():
            totals = np.array([run.histograms[numbers].sum(axis=(0, 1)) for run in self.runs])
            if totals[:, 0].max() == 0 and circuit.devices:
                # A table may never send a unit that way.
                continue
            if totals[:, 0].min() == 0:
                return float("inf")
            watched.append(list(totals[:, 1] / totals[:, 0]))
        return max(margin_of(values) / (abs(float(np.mean(values))) or 1.0) for values in watched)
