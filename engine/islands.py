"""Solves the islands of a network, and adds their figures to those of the rest."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from sojourn.engine.cache import Cancelled
from sojourn.engine.island import Island, IslandError
from sojourn.engine.network import Network
from sojourn.engine.simulation.margins import REPLICATIONS, margin_of
from sojourn.engine.simulation.settings import Settings
from sojourn.engine.solution import SYSTEM, Figure, NotCoveredError, Path, Problem, Solution, unsolved
from sojourn.engine.units import format_share


def divided(network: Network) -> tuple[Network, list[Network]]:
    """The network without its islands, and each of those."""
    islands = [p for p in network.parts if any((own := network.nodes[id].expansion) and own.part for id in p)]

    def only(ids: set[str], problems: tuple[Problem, ...]) -> Network:
        return replace(network, nodes={id: n for id, n in network.nodes.items() if id in ids}, problems=problems)

    if not islands:
        return network, []
    return only(set(network.nodes).difference(*islands), network.problems), [only(ids, ()) for ids in islands]


def solve_island(network: Network, method: str, settings: Settings, cancelled: Callable[[], bool]) -> Solution:
    parts = {id: node.expansion.part for id, node in network.nodes.items() if node.expansion and node.expansion.part}
    if len(parts) < len(network.nodes):
        return unsolved(method, network.nodes, ())
    try:
        island = next(iter(parts.values())).island(parts, list(network.graph.edges))
    except IslandError as error:
        text = f"{network.nodes[error.element].name} {error.text}."
        return unsolved(method, network.nodes, (Problem(error.element, "error", text),) * bool(error.text))
    if method == "exact":
        raise NotCoveredError(next(iter(parts)), "belongs to a network that is not built as one Markov chain")
    if method == "simulation":
        return _simulated(island, settings, cancelled)
    figures, exact = island.analyse()
    return Solution(method, dict(figures), frozenset(figures) - exact, ())


def _simulated(island: Island, settings: Settings, cancelled: Callable[[], bool]) -> Solution:
    runs = [island.replication(rng) for rng in np.random.default_rng(settings.seed).spawn(REPLICATIONS)]
    runs[0].advance(1)
    began, events, error = time.perf_counter(), 20_000, float("inf")
    for run in runs:
        run.advance(island.warm_up)
        run.forget()
    while True:
        for run in runs:
            if cancelled():
                raise Cancelled
            run.advance(events)
        found = [run.figures() for run in runs]
        figures = {path: float(np.mean([one[path] for one in found])) for path in found[0]}
        margins = {path: margin_of([one[path] for one in found]) for path in figures}
        before, error = error, max(margins[path] / (figures[path] or 1.0) for path in figures if path[0] == SYSTEM)
        if max(before, error) <= settings.precision or time.perf_counter() - began > settings.seconds:
            break
        events = min(events * 3 // 2, 200_000)
    text = f"After {settings.seconds:g} s of simulation, throughput and cost are only within {format_share(error)}."
    problems = (Problem(None, "warning", text),) * (error > settings.precision)
    return Solution("simulation", figures, frozenset(), problems, margins=margins, units=sum(r.units for r in runs))


def joined(first: Solution, second: Solution) -> Solution:
    """Two solutions for parts of a model that have nothing to do with each other."""

    def total(path: Path) -> Figure:
        one, other = first.number(*path), second.number(*path)
        return None if one is None or other is None else one + other

    totals = [path for path in first.figures if path[0] == SYSTEM]
    both: Mapping[Path, float] = {**first.margins, **second.margins}
    spreads = {p: float(np.hypot(first.margins.get(p, 0), second.margins.get(p, 0))) for p in totals if p in both}
    is_simulated = first.units is not None or second.units is not None
    return Solution(
        first.method if first.method == second.method else "decomposition",
        {**first.figures, **second.figures, **{path: total(path) for path in totals}},
        first.approximate | second.approximate,
        first.problems + second.problems,
        {**first.flows, **second.flows},
        margins={**both, **spreads},
        units=(first.units or 0) + (second.units or 0) if is_simulated else None,
    )
