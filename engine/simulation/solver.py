"""Runs independent replications until the main figures are precise enough, and gives each figure its margin."""

from __future__ import annotations

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.special import stdtrit

from sojourn.engine.cache import Cancelled
from sojourn.engine.circuit.deadlock import deadlock_problem, stuck_places
from sojourn.engine.circuit.flows import capacity_of, offered_flows
from sojourn.engine.circuit.measurements import Meter
from sojourn.engine.circuit.primitives import Exit, Store
from sojourn.engine.circuit.scope import Scope
from sojourn.engine.circuit.wiring import Circuit, wire
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.network import Network
from sojourn.engine.simulation.layout import Layout
from sojourn.engine.simulation.replication import Replication, measure
from sojourn.engine.simulation.settings import Settings
from sojourn.engine.solution import STATISTICS, Figure, Path, Problem, Solution, statistic, unsolved
from sojourn.engine.units import format_share

REPLICATIONS = 16
_SLICES = 20
_LONGEST_ROUND = 400_000
"""Moves of one replication between two looks at the clock."""


def simulate(
    network: Network, scope: Scope, settings: Settings, cancelled: Callable[[], bool], progress: Callable[[float], None]
) -> Solution:
    circuit = wire(network, scope.elements)
    coupled = any(map(network.couples, scope.elements))
    overloaded = set() if coupled else set(_known_overloads(circuit))
    layout = Layout(circuit, overloaded)
    runs = [Replication(layout, rng) for rng in np.random.default_rng(settings.seed).spawn(REPLICATIONS)]
    # The first call may have to compile, which is no part of the time allowed.
    runs[0].advance(1)
    with ThreadPoolExecutor(settings.threads or min(os.cpu_count() or 1, REPLICATIONS)) as pool:
        study = _Study(layout, runs, overloaded, settings, pool, cancelled, progress)
        is_warm = study.warm_up()
        error = study.run()
    if study.stuck:
        return unsolved("simulation", network.nodes, (deadlock_problem(network, circuit, study.stuck), *scope.problems))

    overloaded = study.overloaded(at_end=True)
    meter = Meter(network, circuit, measure(layout, runs, overloaded))
    figures = meter.figures(scope)
    single = (Meter(network, circuit, measure(layout, [run], overloaded)).figures(scope) for run in runs)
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
        margins=_margins(figures, single),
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
    layout: Layout
    runs: Sequence[Replication]
    known_overloads: set[int]
    settings: Settings
    pool: ThreadPoolExecutor
    cancelled: Callable[[], bool]
    progress: Callable[[float], None]

    def __post_init__(self) -> None:
        self._began = time.perf_counter()
        self.stuck: list[int] = []

    @property
    def _time_used(self) -> float:
        return (time.perf_counter() - self._began) / self.settings.seconds

    def _advance(self, moves: int) -> None:
        if self.cancelled():
            raise Cancelled
        list(self.pool.map(lambda run: run.advance(moves), self.runs))

    def _is_locked(self) -> bool:
        """Only kits and cycles of limited places can lock, and the layout alone gives the latter away."""
        for run in self.runs if self.layout.circuit.kits else ():
            waiting = run.routes["waiting"] * (run.routes["head"] >= 0)
            self.stuck = self.stuck or stuck_places(self.layout.circuit, run.places["count"].tolist(), waiting.tolist())
        return bool(self.stuck)

    def warm_up(self) -> bool:
        """Runs until the start no longer shows in the number of units present, and then discards all that was counted.

        The test is MSER on the mean over all replications: the best cut must lie in the first half of the series.
        """
        moves = 100 * len(self.runs[0].places) + 20 * sum(self.layout.circuit.carriers.values())
        series: list[Array] = []
        is_warm = False
        while not is_warm and self._time_used < 0.3 and not self._is_locked():
            while len(series) < _SLICES and self._time_used < 0.3:
                self._advance(moves)
                series.append(np.mean([run.places["count"] for run in self.runs], axis=0))
                self.progress(self._time_used)
            counted = np.ones(len(series[0]), dtype=bool)
            counted[list(self.overloaded())] = False
            present = np.array(series)[:, counted].sum(axis=1)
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
        circuit = self.layout.circuit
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

    def _error(self) -> float:
        circuit = self.layout.circuit
        endless = {
            circuit.places[n].element for store in self.overloaded() for n in nx.descendants(circuit.graph, store)
        }
        counted = [isinstance(circuit.places[route.target].kind, Exit) or bool(route.lap) for route in circuit.routes]
        watched = [[run.routes["passed"][counted].sum() / run.duration for run in self.runs]]
        by_end: dict[object, list[int]] = defaultdict(list)
        for key, number in self.layout.histograms.items():
            if isinstance(key, tuple) and key[0] in ("pair", "lap") and key[-1] not in endless:
                by_end[key[-1]].append(number)
        for numbers in by_end.values():
            totals = np.array([run.histograms[numbers].sum(axis=(0, 1)) for run in self.runs])
            if totals[:, 0].min() == 0:
                return float("inf")
            watched.append(list(totals[:, 1] / totals[:, 0]))
        return max(_margin(values) / (abs(float(np.mean(values))) or 1.0) for values in watched)


def _margin(values: Sequence[float]) -> float:
    margin = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values)))
    return margin if margin > 1e-12 * abs(float(np.mean(values))) else 0.0


def _margins(figures: Mapping[Path, Figure], replications: Iterator[Mapping[Path, Figure]]) -> dict[Path, float]:
    seen: dict[Path, list[float]] = defaultdict(list)
    for one in replications:
        for path, figure in one.items():
            if isinstance(figure, Distribution):
                for name in STATISTICS:
                    seen[*path, name].append(statistic(figure, name) or 0.0)
            elif isinstance(figure, int | float):
                seen[path].append(figure)
    exists = {path for path, figure in figures.items() if figure is not None}
    return {path: _margin(values) for path, values in seen.items() if len(values) > 1 and {path, path[:-1]} & exists}
