"""Picks the solver, and says which one to use where the chosen one does not cover a model."""

from __future__ import annotations

import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from sojourn.engine.blocking.regions import find_regions
from sojourn.engine.cache import Cache
from sojourn.engine.chain.phases import all_phases
from sojourn.engine.circuit.scope import Scope, solvable
from sojourn.engine.circuit.wiring import wire
from sojourn.engine.decomposition import decompose
from sojourn.engine.network import Network
from sojourn.engine.simulation.settings import Settings
from sojourn.engine.solution import NotCoveredError, Problem, Solution, unsolved

METHODS = ("auto", "decomposition", "exact", "simulation")
_QUICK, _BETTER_THAN_SIMULATING = 30_000, 400_000
"""Limits on the states of the chain that follows a single unit, up to which `auto` solves exactly."""


@dataclass(frozen=True)
class Job:
    method: str = "auto"
    settings: Settings = field(default_factory=Settings)
    cache: Cache = field(default_factory=Cache)
    """Also tells whether the job was cancelled."""
    progress: Callable[[float], None] = lambda share: None
    """Told the share of a simulation that is done."""
    simulator: Callable[[], Solution] | None = None
    """Simulates this same model somewhere else."""


def solve_network(network: Network, job: Job) -> Solution:
    # The distributions import this when first needed. Loading a library is not solving, so it stays off the clock.
    importlib.import_module("scipy.special")
    started, scope = time.perf_counter(), None
    try:
        scope = solvable(network)
        solution = _SOLVERS[job.method](network, scope, job)
    except NotCoveredError as gap:
        refusal = Problem(gap.element, "error", f"{_subject(network, gap)}; {_advice(network, scope, job)}.")
        solution = unsolved(job.method, network.nodes, (refusal, *(scope or network).problems))
    job.cache.finish_round()
    problems = tuple(sorted(solution.problems, key=lambda problem: problem.severity))
    return replace(solution, problems=problems, seconds=time.perf_counter() - started)


def _subject(network: Network, gap: NotCoveredError) -> str:
    return f"{network.nodes[gap.element].name if gap.element else 'The model'} {gap.reason}"


def _advice(network: Network, scope: Scope | None, job: Job) -> str:
    if scope is None or job.method == "auto":
        return "no method can solve that"
    others = {
        "decomposition": ["simulation"],
        "exact": ["decomposition", "simulation"],
        "simulation": ["decomposition"],
    }
    usable = [name for name in others[job.method] if _covers(name, network, scope)]
    use = f"use {' or '.join(usable)}" if usable else "no other method covers it"
    return f"the method {job.method} cannot solve that, so {use}"


def _covers(method: str, network: Network, scope: Scope) -> bool:
    try:
        (find_regions if method == "decomposition" else wire)(network, scope.elements)
    except NotCoveredError:
        return False
    return True


def _decomposition(network: Network, scope: Scope, job: Job) -> Solution:
    return decompose(network, scope, job.cache)


def _exact(network: Network, scope: Scope, job: Job, limit: int | None = None) -> Solution:
    from sojourn.engine.chain.solver import solve_exactly

    if not scope.elements:
        return unsolved("exact", network.nodes, scope.problems)
    return solve_exactly(network, scope, job.cache.cancelled, limit)


def _simulation(network: Network, scope: Scope, job: Job) -> Solution:
    if job.simulator and scope.elements:
        return job.simulator()
    from sojourn.engine.simulation.solver import simulate

    if not scope.elements:
        return unsolved("simulation", network.nodes, scope.problems)
    return simulate(network, scope, job.settings, job.cache.cancelled, job.progress)


def _auto(network: Network, scope: Scope, job: Job) -> Solution:
    def exact_within(limit: int) -> Solution | None:
        try:
            needs_fit = any(own.is_fitted for own in all_phases(wire(network, scope.elements)).values())
            return None if needs_fit else _exact(network, scope, job, limit)
        except NotCoveredError:
            return None

    if not any(map(network.couples, scope.elements)):
        plain = _decomposition(network, scope, job)
        is_settled = all(path[-1] == "interdeparture_time" for path in plain.approximate)
        return plain if is_settled else exact_within(_QUICK) or plain
    try:
        return exact_within(_QUICK) or _decomposition(network, scope, job)
    except NotCoveredError as gap:
        if exact := exact_within(_BETTER_THAN_SIMULATING):
            return exact
        simulated = _simulation(network, scope, job)
        note = Problem(
            gap.element,
            "warning",
            f"{_subject(network, gap)}, which no analytical method covers, so the model was simulated.",
        )
        return replace(simulated, problems=(*simulated.problems, note))


_SOLVERS: dict[str, Callable[[Network, Scope, Job], Solution]] = {
    "auto": _auto,
    "decomposition": _decomposition,
    "exact": _exact,
    "simulation": _simulation,
}
