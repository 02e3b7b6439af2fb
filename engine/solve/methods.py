"""The way into the engine: solves a network by the method asked for, and has the answer checked."""

from __future__ import annotations

import importlib
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce

from sojourn.engine.cache import Cache
from sojourn.engine.decomposition.solver import decompose
from sojourn.engine.network.checks.scope import Scope, find_scope
from sojourn.engine.network.graph import Network
from sojourn.engine.network.targets import with_missed_targets
from sojourn.engine.results import Confirmation, NotCoveredError, Problem, Solution
from sojourn.engine.simulation.settings import Settings
from sojourn.engine.solve.back_up import with_trails
from sojourn.engine.solve.capacity import with_capacity
from sojourn.engine.solve.check import needs_check, run_check, with_check
from sojourn.engine.solve.model_simulation import ModelSimulation
from sojourn.engine.solve.refusals import refusal, refuse, simulation_note
from sojourn.engine.standalone.solving import (
    StandaloneSection,
    analyse_standalone,
    join_solutions,
    split_off_standalone,
)

METHODS = ("auto", "decomposition", "exact", "simulation")


@dataclass(frozen=True)
class Job:
    method: str = "auto"
    settings: Settings = field(default_factory=Settings)
    cache: Cache = field(default_factory=Cache)
    """Also tells whether the job was cancelled."""
    progress: Callable[[float], None] = lambda share: None
    """Told the share of a simulation that is done."""
    needs_times: bool = True
    """If not, `auto` picks the same method, but may give times only as means."""
    checks: bool = False
    """Whether `auto` checks approximate figures by simulation."""


class NeedsSimulationError(Exception):
    """The job asks for a simulation, or no analytical method covers the model. `notes` tell the planner why."""

    def __init__(self, notes: tuple[Problem, ...] = ()) -> None:
        super().__init__(notes)
        self.notes = notes


def solve_network(network: Network, job: Job) -> Solution:
    """`analyse`, `simulate` and the check in one. The editor calls those singly, to show each result as it comes."""
    try:
        solution = analyse(network, job)
    except NeedsSimulationError as need:
        solution = simulate(network, job, need.notes)
    if not job.checks:
        return solution
    if not needs_check(network, solution):
        return replace(solution, confirmation=Confirmation("not needed"))
    if job.method != "auto":
        return solution
    return with_check(solution, run_check(network, solution, job.settings, job.cache.cancelled, job.progress))


def analyse(network: Network, job: Job) -> Solution:
    """Solves without drawing random numbers, or raises `NeedsSimulationError`."""
    if job.method == "simulation":
        raise NeedsSimulationError
    # The distributions import this when first needed. Loading a library is not solving, so it stays off the clock.
    importlib.import_module("scipy.special")
    started = time.perf_counter()
    flow, sections = split_off_standalone(network)
    solution = _analyse_with_standalone(flow, sections, job) if sections else _analyse_flow(flow, job)
    job.cache.finish_round()
    solution = with_trails(network, with_capacity(network, with_missed_targets(network, solution)))
    return replace(solution, seconds=time.perf_counter() - started)


def simulate(
    network: Network, job: Job, notes: tuple[Problem, ...] = (), preview: Callable[[Solution], None] | None = None
) -> Solution:
    """`notes` join the problems. `preview` is given the figures so far, at growing intervals."""

    def with_notes(solution: Solution) -> Solution:
        return replace(solution, problems=solution.problems + notes)

    def show(solution: Solution) -> None:
        if preview:
            preview(with_notes(solution))

    try:
        simulation = ModelSimulation(network, job.settings, job.cache.cancelled)
        # With notes, nobody has asked for a simulation, or will think of looking at its margins.
        return with_notes(simulation.run(job.progress, show if preview else None, watches_quantiles=bool(notes)))
    except NotCoveredError as error:
        scope = None
        with suppress(NotCoveredError):
            scope = find_scope(split_off_standalone(network)[0])
        return refuse(network, scope, "auto" if notes else job.method, error)


def _analyse_flow(network: Network, job: Job) -> Solution:
    """For a network without standalone models."""
    try:
        scope = find_scope(network)
    except NotCoveredError as error:
        return refuse(network, None, job.method, error)
    try:
        return _run_method(network, scope, job)
    except NotCoveredError as error:
        if job.method == "auto":
            raise NeedsSimulationError((simulation_note(network, error),)) from None
        return refuse(network, scope, job.method, error)


def _run_method(network: Network, scope: Scope, job: Job) -> Solution:
    if job.method == "decomposition":
        return decompose(network, scope, job.cache, {})
    # The exact solver loads SciPy's sparse matrices, which the first window should not wait for.
    from sojourn.engine.exact.solver import solve_exactly
    from sojourn.engine.solve.auto import AutoSolver

    if job.method == "auto":
        return AutoSolver(network, scope, job.cache, job.needs_times).solve()
    if not scope.elements:
        return scope.empty_solution("exact", network)
    return solve_exactly(network, scope, job.cache.cancelled, None)


def _analyse_with_standalone(flow: Network, sections: Sequence[StandaloneSection], job: Job) -> Solution:
    """If any part needs a simulation, all get one, so that a result has one basis."""
    solutions = []
    for section in sections:
        try:
            solutions.append(analyse_standalone(section, job.method, job.cache.cancelled))
        except NotCoveredError as error:
            if job.method == "auto":
                raise NeedsSimulationError((simulation_note(section.network, error),)) from None
            problem = refusal(section.network, error, job.method, ("auto", "simulation"))
            solutions.append(section.empty_solution(job.method, (problem,)))
    if flow.nodes:
        return reduce(join_solutions, solutions, _analyse_flow(flow, job))
    whole = reduce(join_solutions, solutions)
    return replace(whole, problems=flow.problems + whole.problems)
