"""Runs the steps for a net with rules within a budget of states."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sojourn.engine.exact.budget import Budget, ChainResult, estimate_message, over_message
from sojourn.engine.exact.explore import TooManyStatesError
from sojourn.engine.exact.rules.limits import check_covered
from sojourn.engine.exact.rules.loads import Loads
from sojourn.engine.exact.rules.means import Twins, measure_means
from sojourn.engine.exact.rules.overload import check_growth, check_offered_loads
from sojourn.engine.exact.rules.plan import Plan
from sojourn.engine.exact.rules.search import Chain, Search
from sojourn.engine.exact.rules.size import estimate_size
from sojourn.engine.exact.rules.symmetry import Symmetry
from sojourn.engine.exact.rules.times import TimeDistributions
from sojourn.engine.exact.steady import DeadlockError
from sojourn.engine.messages import Message
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.graph import Network
from sojourn.engine.network.saturation import is_saturated, loop_flows, saturate
from sojourn.engine.results import NotCoveredError

_MOST_UNLUMPED = 20_000
"""Beyond so many states, equal lines are lumped, although that leaves only the means of times."""
_WHOLE_UP_TO = 2000
"""A net whose places are all limited is explored whole if it has no more states."""
_LEAST_FIRST_ROUND = 100
_FIRST_ROUND_SHARE = 0.4
"""Of the estimate."""


def solve_with_rules(network: Network, net: FlatNet, budget: Budget, cancelled: Callable[[], bool]) -> ChainResult:
    _check_number_of_servers(net, budget)
    plan = Plan(net)
    budget.check_fits(plan.fitted_elements)
    chain, twins = _solve_chain(network, plan, budget, cancelled)
    measurements = measure_means(plan, chain, twins)
    if net.loops:
        is_own_capacity = is_saturated(net)
        measurements.capacities = (
            loop_flows(net, measurements.flows)
            if is_own_capacity
            else _loop_capacities(network, net, budget, cancelled)
        )
    units = sum(len(units) for state in chain.states for units in state.units)
    is_taggable = not twins and units <= budget.tagged
    has_times = False
    if not twins and not budget.skips_times and (is_taggable or budget.takes_means):
        has_times = TimeDistributions(plan, chain, measurements, budget, cancelled).add()
    return ChainResult(measurements, len(chain.states), has_times, is_taggable, plan.fitted_elements, bool(twins))


def _check_number_of_servers(net: FlatNet, budget: Budget) -> None:
    """Spares a large model even the estimate. Each server can be busy or not, unless equal ones are lumped."""
    places = {server: place for place, server in net.servers.items()}.values()
    populations = [net.population(place) for place in places]
    in_loops = [population for population in populations if population]
    busy_at_once = len(populations) - len(in_loops) + min(len(in_loops), max(in_loops, default=0))
    if busy_at_once > math.log2(budget.estimated_with_rules):
        raise NotCoveredError(
            None, Message("too_many_servers", "The model has too many stations for one Markov chain.")
        )


def _solve_chain(network: Network, plan: Plan, budget: Budget, cancelled: Callable[[], bool]) -> tuple[Chain, Twins]:
    check_covered(plan)
    loads = Loads(plan)
    check_offered_loads(network, plan, loads)
    size = estimate_size(plan, loads)
    states = size.states
    symmetry = None
    if budget.takes_means and states > min(_MOST_UNLUMPED, budget.estimated_with_rules):
        symmetry = Symmetry(plan)
        states /= symmetry.renamings
    if states > budget.estimated_with_rules:
        raise NotCoveredError(size.largest_element, estimate_message(states))
    first_round = max(_LEAST_FIRST_ROUND, int(_FIRST_ROUND_SHARE * min(states, _WHOLE_UP_TO)))
    if all(place.capacity is not None for place in plan.net.places if place.is_queue):
        first_round = _WHOLE_UP_TO
    twins = symmetry.twins if symmetry else {}
    search = Search(plan, symmetry if twins else None, cancelled)
    try:
        return search.run(first_round, budget.states_with_rules, partial(check_growth, network, plan, twins)), twins
    except TooManyStatesError:
        raise NotCoveredError(size.largest_element, over_message(budget.states_with_rules)) from None


def _loop_capacities(network: Network, net: FlatNet, budget: Budget, cancelled: Callable[[], bool]) -> dict[str, float]:
    """The saturated net numbers its transitions anew, so it cannot keep any decision."""
    saturated = None if net.decisions else saturate(net)
    if saturated is not None:
        with suppress(NotCoveredError, DeadlockError):
            plan = Plan(saturated)
            return loop_flows(saturated, measure_means(plan, *_solve_chain(network, plan, budget, cancelled)).flows)
    return {}
