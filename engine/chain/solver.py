"""The exact solver: estimates the chain's size, builds and solves it, and reads the figures off it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sojourn.engine.chain.cells import Cells
from sojourn.engine.chain.cutoffs import first_cutoffs, wider_cutoffs
from sojourn.engine.chain.explore import TooManyStatesError
from sojourn.engine.chain.phases import Phases, all_phases
from sojourn.engine.chain.pooled_size import PooledSize
from sojourn.engine.chain.size import MOST_UNITS, Size
from sojourn.engine.chain.steady import DeadlockError, Steady, solve_steady
from sojourn.engine.chain.times import TaggedChain, gaps_between
from sojourn.engine.circuit.deadlock import deadlock_problem
from sojourn.engine.circuit.measurements import Measurements, Meter
from sojourn.engine.circuit.primitives import Exit, Server, Store
from sojourn.engine.circuit.saturation import deliverable, is_saturated, loop_flows, saturated
from sojourn.engine.circuit.scope import Scope
from sojourn.engine.circuit.structure import Circuit, Orders
from sojourn.engine.circuit.wiring import wire
from sojourn.engine.distributions.algebra import join
from sojourn.engine.distributions.build import discrete
from sojourn.engine.distributions.core import Distribution, tail_sums
from sojourn.engine.distributions.counts import positions
from sojourn.engine.network import Network
from sojourn.engine.solution import MeanOnly, NotCoveredError, Problem, Solution, unsolved

MOST_STATES = 2_000_000
MOST_TAGGED_STATES = 1_000_000


@dataclass(frozen=True)
class Budget:
    """How large a chain is worth building, for a caller that has other methods."""

    states: int
    tagged: int
    """The same for the chain that follows one unit."""
    takes_means: bool = False
    """Whether a solution without the distributions of times is of use."""
    skips_times: bool = False
    """Whether to leave those out even where they could be had."""


def solve_exactly(
    network: Network, scope: Scope, cancelled: Callable[[], bool], budget: Budget | None = None
) -> Solution:
    circuit = wire(network, scope.elements)
    _check_covered(circuit)
    phases = all_phases(circuit)
    fitted = list(dict.fromkeys(circuit.places[place].element for place, own in phases.items() if own.is_fitted))
    limits = budget or Budget(MOST_STATES, MOST_TAGGED_STATES, takes_means=True)
    try:
        steady, is_small, capacities = _wide_enough(network, circuit, phases, limits, cancelled)
    except DeadlockError as locked:
        return unsolved("exact", network.nodes, (deadlock_problem(network, circuit, locked.places), *scope.problems))

    found = _means(steady)
    found.capacities = loop_flows(circuit, found.flows) if is_saturated(circuit) else capacities
    tagged = 3 * limits.tagged if budget else limits.tagged
    is_complete = (
        (is_small or not budget) and not limits.skips_times and _add_distributions(steady, found, tagged, cancelled)
    )
    meter = Meter(network, circuit, found)
    figures, problems = meter.figures(scope), [*scope.problems]
    for id in fitted:
        text = (
            "has a time that is not made of exponential phases, so one of the same mean and like variability was fitted"
        )
        problems.append(Problem(id, "warning", f"{network.nodes[id].name} {text}; the figures are approximate."))
    lacks_times = not is_complete or any(isinstance(figure, MeanOnly) for figure in figures.values())
    if lacks_times and not limits.takes_means and not (limits.skips_times and is_small):
        raise NotCoveredError(None, "gives a Markov chain that is too large to follow a unit through")
    if lacks_times and not budget:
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


def exact_means(network: Network, circuit: Circuit, most_states: int, cancelled: Callable[[], bool]) -> Measurements:
    _check_covered(circuit)
    limits = Budget(most_states, 0, takes_means=True)
    return _means(_wide_enough(network, circuit, all_phases(circuit), limits, cancelled)[0])


def _wide_enough(
    network: Network, circuit: Circuit, phases: Mapping[int, Phases], limits: Budget, cancelled: Callable[[], bool]
) -> tuple[Steady, bool, dict[str, float]]:
    """What `_steady` gives once no cutoff matters, and the capacities of the loops."""
    capacities, most = loop_capacities(circuit, limits.states, cancelled)
    ids = {id for route in circuit.routes for id in route.leaves} | {loop.element for loop in circuit.loops}
    is_coupled = any(map(network.couples, ids | {id for shift in circuit.shifts for id in shift.elements}))
    cutoffs: Mapping[int, int] | None = first_cutoffs(network, circuit, phases, is_coupled, most)
    while cutoffs is not None:
        steady, is_small = _steady(circuit, phases, cutoffs, limits, cancelled)
        cutoffs = wider_cutoffs(network, steady)
    return steady, is_small, capacities


def _check_covered(circuit: Circuit) -> None:
    for place in circuit.devices:
        raise NotCoveredError(place.element, "has rules of its own")
    for place in circuit.places:
        if isinstance(place.kind, Orders):
            raise NotCoveredError(place.element, "delivers whole orders after a lead time or a review")
        if isinstance(place.kind, Server) and (place.kind.type_times or place.kind.changeovers):
            raise NotCoveredError(place.element, "has times that depend on the order type")
    for route in circuit.routes:
        if route.type_shares:
            raise NotCoveredError(route.leaves[-1], "gets units that are routed by their order type")
    for id, ring in circuit.rings.items():
        times = [circuit.servers[place].time.distribution for place in ring if place in circuit.servers]
        if circuit.step and not circuit.kits and all(time.low == 0 for time in times):
            raise NotCoveredError(id, "lies on a ring whose times can all be 0")
    for shelf in circuit.shelves:
        if shelf.maker is None and all(loop.stock != shelf.element for loop in circuit.loops):
            raise NotCoveredError(shelf.element, "has a stock that no loop or policy limits")
    if max(circuit.pools, default=0) > MOST_UNITS:
        raise NotCoveredError(None, f"has more than {MOST_UNITS:,} cards or units of stock in one place")


def _steady(
    circuit: Circuit,
    phases: Mapping[int, Phases],
    cutoffs: Mapping[int, int],
    limits: Budget,
    cancelled: Callable[[], bool],
) -> tuple[Steady, bool]:
    """Also tells whether the chain that follows a unit is likely to be within the limits."""
    size = PooledSize(circuit, phases, cutoffs, limits.states) if circuit.pools else Size(circuit, phases, cutoffs)
    is_small = size.states * size.units <= limits.tagged
    if size.states > limits.states or not (is_small or limits.takes_means):
        count = f"over {limits.states:,}" if circuit.pools else _about(size.states)
        raise NotCoveredError(size.largest, f"adds most to a Markov chain of {count} states")
    try:
        cells = Cells(circuit, phases, cutoffs)
        return solve_steady(cells, limits.states, MOST_TAGGED_STATES // 4, cancelled), is_small
    except TooManyStatesError:
        raise NotCoveredError(size.largest, f"adds most to a Markov chain of over {limits.states:,} states") from None


def loop_capacities(
    circuit: Circuit, most_states: int, cancelled: Callable[[], bool]
) -> tuple[dict[str, float], dict[int, float]]:
    """By loop, and for each backlog the most that can be met. Both are empty if the loops are saturated as they are."""
    if is_saturated(circuit) or (full := saturated(circuit)) is None:
        return {}, {}
    _check_covered(full)
    try:
        steady, _ = _steady(full, all_phases(full), {}, Budget(most_states, 0, takes_means=True), cancelled)
    except DeadlockError:
        return {}, {}
    flows = steady.event_rates[: len(full.routes)].tolist()
    return loop_flows(full, flows), deliverable(circuit, full, flows)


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
    for pool, cell in enumerate(cells.pools):
        tokens = np.bincount(steady.states[cell], steady.probabilities)
        found.tokens[pool] = discrete(np.arange(tokens.size), tokens)
    for shelf in circuit.shelves if not circuit.step else ():
        gaps = cells.phases[shelf.demand]
        arriving = gaps.ends @ steady.states[cells.phase[shelf.demand]] * steady.probabilities
        seen, ahead = np.bincount(steady.states[cells.pools[shelf.on_hand]], arriving), positions(gaps.batch)
        found.unserved[shelf.element] = float(
            seen[: ahead.size] @ tail_sums(ahead)[: min(ahead.size, seen.size)] / seen.sum()
        )
    goods = [number for number, place in enumerate(circuit.places) if not place.is_demand]
    fed = {route.target for route in circuit.routes if route.origin in goods}
    exits = [number for number in fed if isinstance(circuit.places[number].kind, Exit)]
    lose_late = any(route.loses_at and not circuit.places[route.origin].is_source for route in circuit.routes)
    if len(exits) == 1 and circuit.places[exits[0]].element and not (circuit.kits or circuit.carriers or lose_late):
        found.sojourns[None, circuit.places[exits[0]].element] = MeanOnly(
            sum(inside[place] for place in goods) / sum(passed[r] for r in circuit.entering[exits[0]])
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
    by_type: dict[tuple[str, str], list[Distribution]] = defaultdict(list)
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
    for source, sink in found.delivered:
        if isinstance(time := found.sojourns[source, sink], Distribution):
            mix = next(place.mix for place in circuit.places if place.element == source and place.mix)
            for type, share in mix:
                by_type[type, sink] += [time.weighted(share * found.delivered[source, sink])] * bool(type)
    for key, own in by_type.items():
        if own and is_complete:
            found.type_sojourns[key] = (whole := join(own)).total, whole.weighted(1 / whole.total)
    for sink, parts in by_sink.items():
        if all(parts) and (whole := join([part for part in parts if part])).total > 0:
            found.sojourns[None, sink] = whole.weighted(1 / whole.total)
    return is_complete
