"""Solves the islands of a network, and adds their figures to those of the rest."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.cache import Cancelled
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.island import Island, IslandError, Part
from sojourn.engine.network import Network
from sojourn.engine.simulation.margins import REPLICATIONS, margins_of
from sojourn.engine.simulation.settings import Settings
from sojourn.engine.solution import SYSTEM, Figure, Path, Problem, Solution, unsolved
from sojourn.engine.units import format_share


@dataclass(frozen=True)
class Site:
    """An island before it is put together, with the element that does that."""

    id: str
    part: Part
    network: Network

    def unsolved(self, method: str, problems: tuple[Problem, ...]) -> Solution:
        whole = unsolved(method, self.network.nodes, problems)
        own = {path: None for path in whole.figures if path[0] == self.id}
        return replace(whole, figures=own) if self.part.observes else whole


def divided(network: Network) -> tuple[Network, list[Site]]:
    """The network without its islands, and each of those."""
    parts = {id: node.expansion.part for id, node in network.nodes.items() if node.expansion and node.expansion.part}
    if not parts:
        return network, []

    def only(ids: Collection[str], problems: tuple[Problem, ...] = ()) -> Network:
        return replace(network, nodes={id: n for id, n in network.nodes.items() if id in ids}, problems=problems)

    observers, sites, rest = {id for id, part in parts.items() if part.observes}, [], set[str]()
    for members in network.parts:
        ids = members - observers
        if first := next((id for id in parts if id in ids), None):
            sites.append(Site(first, parts[first], only(ids)))
        else:
            rest |= ids
        sites += [Site(id, parts[id], only(ids | {id})) for id in sorted(members & observers)]
    return only(rest, network.problems), sites


def solve_island(site: Site, method: str, settings: Settings, cancelled: Callable[[], bool]) -> Solution:
    network, named = site.network, "decomposition" if method == "auto" else method
    if not all(node.expansion for node in network.nodes.values()):
        return site.unsolved(named, ())
    try:
        island = site.part.island(site.id, network)
        found = _simulated(island, settings, cancelled) if method == "simulation" else island.analyse(method, cancelled)
    except IslandError as error:
        text = f"{network.nodes[error.element].name} {error.text}."
        return site.unsolved(named, (Problem(error.element, "error", text),) * bool(error.text))
    flows = {link.index: found.number(link.target, "throughput") for link in network.links}
    return replace(found, flows={index: flow for index, flow in flows.items() if flow is not None})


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
        figures = island.read(runs)
        margins = margins_of(figures, (island.read([run]) for run in runs))
        before, error = error, _largest_error(figures, margins)
        if max(before, error) <= settings.precision or time.perf_counter() - began > settings.seconds:
            break
        events = min(events * 3 // 2, 400_000)
    text = f"After {settings.seconds:g} s of simulation, the main figures are only within {format_share(error)}."
    problems = (Problem(None, "warning", text),) * (error > settings.precision)
    return Solution("simulation", figures, frozenset(), problems, margins=margins, units=sum(r.units for r in runs))


def _largest_error(figures: Mapping[Path, Figure], margins: Mapping[Path, float]) -> float:
    """Of the totals and the mean sojourn times or, where there are none, of all costs."""
    values = {path: own for path, own in figures.items() if isinstance(own, float) and path[0] == SYSTEM}
    values |= {
        (*p, "mean"): own.mean for p, own in figures.items() if isinstance(own, Distribution) and "sojourn_time" in p
    }
    values = values or {path: own for path, own in figures.items() if isinstance(own, float) and "cost" in path[-1]}
    return max((margins.get(path, np.inf) / (value or 1.0) for path, value in values.items()), default=0.0)


def joined(first: Solution, second: Solution) -> Solution:
    """Two solutions for parts of a model that have nothing to do with each other."""

    def total(path: Path) -> Figure:
        one, other = first.number(*path), second.number(*path)
        return None if one is None or other is None else one + other

    totals = [path for path in first.figures if path[0] == SYSTEM and path in second.figures]
    both: Mapping[Path, float] = {**first.margins, **second.margins}
    spreads = {p: float(np.hypot(first.margins.get(p, 0), second.margins.get(p, 0))) for p in totals if p in both}
    is_simulated = first.units is not None or second.units is not None
    method = (
        first.method
        if first.method == second.method or not any(p[0] == SYSTEM for p in second.figures)
        else "decomposition"
    )
    return Solution(
        method,
        {**first.figures, **second.figures, **{path: total(path) for path in totals}},
        first.approximate | second.approximate,
        first.problems + second.problems,
        {**first.flows, **second.flows},
        margins={**both, **spreads},
        units=(first.units or 0) + (second.units or 0) if is_simulated else None,
        states=(first.states or 0) + (second.states or 0) or None if method == "exact" else None,
    )
