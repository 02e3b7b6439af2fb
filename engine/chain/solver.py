"""The exact solver: estimates the chain's size, builds and solves it, and reads the figures off it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from sojourn.engine.chain.cells import Cells
from sojourn.engine.chain.cutoffs import first_cutoffs, wider_cutoffs
from sojourn.engine.chain.explore import TooManyStatesError
from sojourn.engine.chain.phases import all_phases
from sojourn.engine.chain.size import Size
from sojourn.engine.chain.steady import DeadlockError, Steady, solve_steady
from sojourn.engine.chain.times import TaggedChain, gaps_between
from sojourn.engine.circuit.deadlock import deadlock_problem
from sojourn.engine.circuit.measurements import Measurements, Meter
from sojourn.engine.circuit.primitives import Exit, Store
from sojourn.engine.circuit.scope import Scope
from sojourn.engine.circuit.wiring import Circuit, wire
from sojourn.engine.distributions.algebra import join
from sojourn.engine.distributions.build import discrete
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network import Network
from sojourn.engine.solution import MeanOnly, NotCoveredError, Problem, Solution, unsolved

MOST_STATES = 2_000_000
MOST_TAGGED_STATES = 1_000_000


def solve_exactly(network: Network, scope: Scope, cancelled: Callable[[], bool], quick: int | None = None) -> Solution:
    """With `quick`, declines a chain that needs more than so many states to follow a unit."""
    circuit = wire(network, scope.elements)
    phases = all_phases(circuit)
    fitted = list(dict.fromkeys(circuit.places[place].element for place, own in phases.items() if own.is_fitted))
    cutoffs: Mapping[int, int] | None = first_cutoffs(
        network, circuit, phases, any(map(network.couples, scope.elements))
    )
    while cutoffs is not None:
        size = Size(circuit, phases, cutoffs)
        too_large = NotCoveredError(size.largest, f"adds most to a Markov chain of {_about(size.states)} states")
        if size.states > MOST_STATES or (quick and size.states * size.units > quick):
            raise too_large
        try:
            steady = solve_steady(
                Cells(circuit, phases, cutoffs), quick or MOST_STATES, MOST_TAGGED_STATES // 4, cancelled
            )
        except TooManyStatesError:
            raise NotCoveredError(size.largest, f"adds most to a Markov chain of over {MOST_STATES:,} states") from None
        except DeadlockError as locked:
            return unsolved(
                "exact", network.nodes, (deadlock_problem(network, circuit, locked.places), *scope.problems)
            )
        cutoffs = wider_cutoffs(network, steady)

    found = _means(steady)
    is_complete = _add_distributions(steady, found, 3 * quick if quick else MOST_TAGGED_STATES, cancelled)
    meter = Meter(network, circuit, found)
    figures, problems = meter.figures(scope), [*scope.problems]
    for id in fitted:
        text = (
            "has a time that is not made of exponential phases, so one of the same mean and like variability was fitted"
        )
        problems.append(Problem(id, "warning", f"{network.nodes[id].name} {text}; the figures are approximate."))
    if not is_complete or any(isinstance(figure, MeanOnly) for figure in figures.values()):
        if quick:
            raise too_large
        text = f"The chain of {steady.totals.size:,} states is too large to give all times as distributions"
        problems.append(
            Problem(None, "warning", f"{text}, so some have only a mean or are missing; simulation gives all.")
        )
    approximate = frozenset(path for path, figure in figures.items() if fitted and figure is not None)
    return Solution(
        "exact",
        figures,
        approximate,
        tuple(problems),
        meter.link_flows,
        states=int(np.count_nonzero(steady.probabilities)),
    )


def _about(count: float) -> str:
    return f"about {float(f'{count:.2g}'):,.0f}" if count < 1e12 else f"over 10^{math.floor(math.log10(count)) - 1}"


def _departure_events(circuit: Circuit) -> dict[str, tuple[int, ...]]:
    events: dict[str, tuple[int, ...]] = defaultdict(tuple)
    for number, route in enumerate(circuit.routes):
        for position, id in enumerate(route.leaves):
            was_left = position < route.left_when_lost or not route.loses_at
            events[id] += (number, number + len(circuit.routes)) if was_left else (number,)
    return events


def _means(steady: Steady) -> Measurements:
    """Flows and contents, and by Little's law the means of the times."""
    cells, circuit = steady.cells, steady.cells.circuit
    passed, lost = (part.tolist() for part in np.split(steady.event_rates, 2))
    for number, route in enumerate(circuit.routes):
        # What a cutoff drops is too little to matter, and is not a loss of the model.
        if not route.loses_at:
            passed[number], lost[number] = passed[number] + lost[number], 0.0

    def mean(cell: int) -> float:
        return float((steady.states[cell] * steady.probabilities).sum())

    inside = [mean(cell) for cell in cells.count]
    found = Measurements(passed, lost, inside, [sum(mean(cells.waiting[r]) for r in own) for own in circuit.leaving])
    for number, place in enumerate(circuit.places):
        if isinstance(place.kind, Store) and (flow := sum(passed[r] + lost[r] for r in circuit.leaving[number])):
            content = steady.content(number)
            found.contents[number], found.stays[number] = (
                discrete(np.arange(content.size), content),
                MeanOnly(inside[number] / flow),
            )
    for id, events in _departure_events(circuit).items():
        flow = float(steady.event_rates[list(events)].sum())
        found.gaps[id] = MeanOnly(1 / flow) if flow else None
        if id in circuit.carriers and flow:
            found.laps[id] = MeanOnly(circuit.carriers[id] / flow)
    exits = [n for n, place in enumerate(circuit.places) if isinstance(place.kind, Exit) and circuit.entering[n]]
    lose_late = any(route.loses_at and not circuit.places[route.origin].is_source for route in circuit.routes)
    if len(exits) == 1 and circuit.places[exits[0]].element and not (circuit.kits or circuit.carriers or lose_late):
        found.sojourns[None, circuit.places[exits[0]].element] = MeanOnly(
            sum(inside) / sum(passed[r] for r in circuit.entering[exits[0]])
        )
    return found


def _add_distributions(steady: Steady, found: Measurements, limit: int, cancelled: Callable[[], bool]) -> bool:
    """Returns whether all journeys could be computed."""
    cells, circuit = steady.cells, steady.cells.circuit
    if steady.transitions is None:
        return False
    departures = _departure_events(circuit)
    gaps = gaps_between(steady, steady.transitions, sorted(set(departures.values())))
    found.gaps |= {id: gaps[events] for id, events in departures.items() if events in gaps}
    if steady.states[cells.count.start : cells.count.stop].sum(dtype=float) > limit:
        return False
    try:
        tagged = TaggedChain(steady, limit, cancelled)
    except TooManyStatesError:
        return False
    for store in found.stays:
        flow = sum(found.flows[route] + found.lost[route] for route in circuit.leaving[store])
        found.stays[store] = tagged.wait_in(store, flow) or found.stays[store]
    by_sink: dict[str, list[Distribution | None]] = defaultdict(list)
    is_complete = True
    for start, end, part in tagged.journeys():
        is_complete &= part is not None
        is_lap, source, sink = start >= len(circuit.places), cells.ends[start], cells.ends[end]
        if is_lap and start == end and part:
            found.laps[source] = part.weighted(1 / part.total)
        elif not is_lap and end < len(circuit.places) and sink:
            by_sink[sink].append(part)
            if part and part.total > 0:
                found.sojourns[source, sink], found.delivered[source, sink] = part.weighted(1 / part.total), part.total
    for sink, parts in by_sink.items():
        if all(parts) and (whole := join([part for part in parts if part])).total > 0:
            found.sojourns[None, sink] = whole.weighted(1 / whole.total)
    return is_complete
