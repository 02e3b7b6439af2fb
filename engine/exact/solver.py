"""Runs the steps of the exact method within a budget of states, and says why where it cannot."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sojourn.engine.exact.budget import Budget, ChainResult, estimate_message, over_message
from sojourn.engine.exact.cutoffs import first_cutoffs, wider_cutoffs
from sojourn.engine.exact.explore import TooManyStatesError
from sojourn.engine.exact.layout import StateLayout
from sojourn.engine.exact.means import measure_means
from sojourn.engine.exact.pooled_size import estimate_pooled_size
from sojourn.engine.exact.rules.solver import solve_with_rules
from sojourn.engine.exact.size import MOST_UNITS, estimate_size
from sojourn.engine.exact.steady import DeadlockError, SteadyState, solve_steady
from sojourn.engine.exact.suppliers import with_suppliers_as_servers
from sojourn.engine.exact.support import BY_COUNTS, EXACT, WITH_RULES, has_rules
from sojourn.engine.exact.times import add_time_distributions
from sojourn.engine.messages import Message
from sojourn.engine.network.checks.deadlock import deadlock_problem
from sojourn.engine.network.checks.scope import Scope
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.flattening import flatten
from sojourn.engine.network.graph import Network
from sojourn.engine.network.measurements import FigureReader, Measurements
from sojourn.engine.network.phases import Phases, all_phases
from sojourn.engine.network.saturation import deliverable_rates, is_saturated, loop_flows, saturate
from sojourn.engine.results import MeanOnly, NotCoveredError, Problem, Solution, empty_solution

MOST_STATES = 2_000_000
MOST_TAGGED_STATES = 1_000_000
MOST_STATES_WITH_RULES = 200_000

_LEAST_TAGGED_FACTOR = 4
"""A chain's jumps are kept only if a tagged chain so many times as large would be within the limit."""
_TAGGED_OVERRUN = 3
"""A tagged chain that was estimated to be within a caller's budget may exceed it by this factor."""
_ESTIMATED_SHARE = 0.5
"""The estimate for a net with rules is often too low, so it must be within this share of the limit."""
_FITTED = Message(
    "time_fitted_with_phases",
    "{element} has a time that is not made of exponential phases, so one of the same mean and like variability was "
    "fitted; the figures are approximate.",
)


class _SolvedChain(NamedTuple):
    steady: SteadyState
    is_taggable: bool
    """Whether its tagged chain is likely to be within the budget."""


def solve_exactly(
    network: Network, scope: Scope, cancelled: Callable[[], bool], budget: Budget | None = None
) -> Solution:
    """Without a budget, goes as far as the method can, and warns of the times for which it has only a mean."""
    EXACT.require(network, scope.elements)
    needs_rules = has_rules(network, scope.elements)
    if needs_rules:
        WITH_RULES.require(network, scope.elements)
    net = with_suppliers_as_servers(flatten(network, scope.elements))
    _check_covered(net)
    try:
        if needs_rules:
            result = solve_with_rules(network, net, budget or _whole_budget(), cancelled)
        else:
            result = _solve_by_counts(network, net, budget, cancelled)
    except DeadlockError as deadlock:
        problem = deadlock_problem(network, net, deadlock.places)
        return empty_solution("exact", network.nodes, (problem, *scope.problems))

    reader = FigureReader(network, net, result.measurements)
    figures = reader.figures(scope)
    problems = [*scope.problems, *(network.warning(element, _FITTED) for element in result.fitted_elements)]
    if not result.has_times or any(isinstance(figure, MeanOnly) for figure in figures.values()):
        if budget is None:
            problems.append(_means_only_warning(network, result))
        else:
            _check_means_suffice(result, budget)
    approximate = [path for path, figure in figures.items() if figure is not None] if result.fitted_elements else []
    return Solution("exact", figures, frozenset(approximate), tuple(problems), reader.link_flows, states=result.states)


def _whole_budget() -> Budget:
    return Budget(
        MOST_STATES,
        MOST_TAGGED_STATES,
        takes_means=True,
        takes_fits=True,
        states_with_rules=MOST_STATES_WITH_RULES,
        estimated_with_rules=int(_ESTIMATED_SHARE * MOST_STATES_WITH_RULES),
    )


def _solve_by_counts(
    network: Network, net: FlatNet, budget: Budget | None, cancelled: Callable[[], bool]
) -> ChainResult:
    limits = budget or _whole_budget()
    phases = all_phases(net)
    fitted_elements = list(dict.fromkeys(net.places[place].element for place, time in phases.items() if time.is_fitted))
    limits.check_fits(fitted_elements)
    chain, capacities = _solve_with_cutoffs(network, net, phases, limits, cancelled)
    measurements = measure_means(chain.steady)
    measurements.capacities = loop_flows(net, measurements.flows) if is_saturated(net) else capacities
    has_times = _add_affordable_times(chain, measurements, budget, cancelled)
    recurrent_states = int(np.count_nonzero(chain.steady.probabilities))
    return ChainResult(measurements, recurrent_states, has_times, chain.is_taggable, fitted_elements)


def exact_means(network: Network, net: FlatNet, most_states: int, cancelled: Callable[[], bool]) -> Measurements:
    """Flows, contents and the means of times, without any first passage."""
    BY_COUNTS.require(network, network.nodes)
    net = with_suppliers_as_servers(net)
    _check_covered(net)
    budget = Budget(most_states, 0, takes_means=True)
    chain, _ = _solve_with_cutoffs(network, net, all_phases(net), budget, cancelled)
    return measure_means(chain.steady)


def loop_capacities(
    network: Network, net: FlatNet, most_states: int, cancelled: Callable[[], bool]
) -> tuple[dict[str, float], dict[int, float]]:
    """The throughputs if the loops never lacked parts or demand: by loop, and for each backlog the most that is met.

    Both are empty if the loops are saturated as they are.
    """
    saturated = None if is_saturated(net) else saturate(net)
    if saturated is None:
        return {}, {}
    elements = {place.element for place in saturated.places} | _elements_left(saturated)
    BY_COUNTS.require(network, elements)
    _check_covered(saturated)
    try:
        chain = _solve_chain(saturated, all_phases(saturated), {}, Budget(most_states, 0, takes_means=True), cancelled)
    except DeadlockError:
        return {}, {}
    passed, _ = chain.steady.passed_and_lost()
    flows = passed.tolist()
    return loop_flows(saturated, flows), deliverable_rates(net, saturated, flows)


def _solve_with_cutoffs(
    network: Network, net: FlatNet, phases: Mapping[int, Phases], budget: Budget, cancelled: Callable[[], bool]
) -> tuple[_SolvedChain, dict[str, float]]:
    """Solves again and again until no cutoff matters. Also returns the capacities of the loops."""
    capacities, deliverable = loop_capacities(network, net, budget.states, cancelled)
    cutoffs = first_cutoffs(network, net, phases, _is_coupled(network, net), deliverable)
    while True:
        chain = _solve_chain(net, phases, cutoffs, budget, cancelled)
        wider = wider_cutoffs(network, chain.steady)
        if wider is None:
            return chain, capacities
        cutoffs = wider


def _solve_chain(
    net: FlatNet,
    phases: Mapping[int, Phases],
    cutoffs: Mapping[int, int],
    budget: Budget,
    cancelled: Callable[[], bool],
) -> _SolvedChain:
    if net.pools:
        size = estimate_pooled_size(net, phases, cutoffs, budget.states)
    else:
        size = estimate_size(net, phases, cutoffs)
    is_taggable = size.states * size.units <= budget.tagged
    if size.states > budget.states or not (is_taggable or budget.takes_means):
        # The count for a net with pools may have stopped early.
        message = over_message(budget.states) if net.pools else estimate_message(size.states)
        raise NotCoveredError(size.largest_element, message)
    layout = StateLayout(net, phases, cutoffs)
    try:
        steady = solve_steady(layout, budget.states, MOST_TAGGED_STATES // _LEAST_TAGGED_FACTOR, cancelled)
    except TooManyStatesError:
        raise NotCoveredError(size.largest_element, over_message(budget.states)) from None
    return _SolvedChain(steady, is_taggable)


def _add_affordable_times(
    chain: _SolvedChain, measurements: Measurements, budget: Budget | None, cancelled: Callable[[], bool]
) -> bool:
    """Returns whether all sojourn times and laps are now distributions."""
    if budget is None:
        return add_time_distributions(chain.steady, measurements, MOST_TAGGED_STATES, cancelled)
    if budget.skips_times or not chain.is_taggable:
        return False
    return add_time_distributions(chain.steady, measurements, _TAGGED_OVERRUN * budget.tagged, cancelled)


def _elements_left(net: FlatNet) -> set[str]:
    return {element for transition in net.transitions for element in transition.leaves}


def _is_coupled(network: Network, net: FlatNet) -> bool:
    """Whether any element makes others depend on those after them."""
    elements = _elements_left(net) | {loop.element for loop in net.loops}
    for control in net.threshold_controls:
        elements.update(control.elements)
    return any(network.couples(element) for element in elements)


def _check_covered(net: FlatNet) -> None:
    """Refuses the nets whose chain has no end, though each of their features is supported."""
    for ring, places in net.rings.items():
        times = [net.servers[place].time.distribution for place in places if place in net.servers]
        if net.step and not net.fork_joins and all(time.low == 0 for time in times):
            message = Message("ring_can_take_no_time", "{element} lies on a ring whose times can all be 0.")
            raise NotCoveredError(ring, message)
    for stock_point in net.stock_points:
        if stock_point.supplier is None and all(loop.stock != stock_point.element for loop in net.loops):
            message = Message("markov_chain_unlimited_stock", "{element} has a stock that no loop or policy limits.")
            raise NotCoveredError(stock_point.element, message)
    if max(net.pools, default=0) > MOST_UNITS:
        message = Message(
            "markov_chain_too_many_tokens",
            "The model has more than {most} cards or units of stock in one place.",
            most=f"{MOST_UNITS:,}",
        )
        raise NotCoveredError(None, message)


def _check_means_suffice(result: ChainResult, budget: Budget) -> None:
    """A caller that skips the times must still get the method that it would get with them."""
    if budget.takes_means or (budget.skips_times and result.is_taggable):
        return
    message = Message(
        "markov_chain_too_large_to_follow",
        "The model gives a Markov chain that is too large to follow a unit through.",
    )
    raise NotCoveredError(None, message)


def _means_only_warning(network: Network, result: ChainResult) -> Problem:
    if result.is_lumped:
        message = Message(
            "markov_chain_lumped",
            "The chain stays small only because it does not tell equal lines apart, so times have only a mean or are "
            "missing; simulation gives all.",
        )
        return network.warning(None, message)
    message = Message(
        "markov_chain_gives_only_means",
        "The chain of {states} states is too large to give all times as distributions, so some have only a mean or are "
        "missing; simulation gives all.",
        states=f"{result.states:,}",
    )
    return network.warning(None, message)
