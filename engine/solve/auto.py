"""How the method `auto` chooses between the exact chain and the decomposition."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from sojourn.engine.cache import Cache
from sojourn.engine.decomposition.solver import decompose
from sojourn.engine.exact.budget import Budget
from sojourn.engine.exact.solver import loop_capacities, solve_exactly
from sojourn.engine.exact.support import has_rules
from sojourn.engine.network.checks.scope import Scope
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.flattening import flatten
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Arrivals, Cards, Supply
from sojourn.engine.network.saturation import is_saturated
from sojourn.engine.results import NotCoveredError, Solution
from sojourn.engine.solve.completion import add_approximate_shapes
from sojourn.engine.solve.refusals import covers

_QUICK = 30_000
"""The most states of the chain that follows a single unit, where the decomposition could solve the model too."""
_BETTER_THAN_SIMULATING = 400_000
"""The same where it could not."""
_QUICK_FOR_MEANS = 15_000
"""The most states of the plain chain of a model with loops, where the decomposition supplies the shapes of times."""
_QUICK_IF_SATURATED = 70_000
"""The same without an unlimited queue. The chain is then quicker to solve, and the decomposition is at its weakest."""


class _RuleLimits(NamedTuple):
    """For a chain with teams, fleets, order types or rules. 500 of its states take up to 0.2 s."""

    estimated: int
    most: int
    effort: float = math.inf


_QUICK_WITH_RULES = _RuleLimits(450, 550, effort=4e7)
_SURE_WITH_RULES = _RuleLimits(2000, 20_000)
"""In place of a simulation. The margin is so wide that a chain that has been begun is all but never given up."""


class AutoSolver:
    """Prefers exact figures where they come quickly.

    Without `needs_times`, it may give times only as means, and leave out the capacity.
    """

    def __init__(self, network: Network, scope: Scope, cache: Cache, needs_times: bool) -> None:
        self._network = network
        self._scope = scope
        self._cache = cache
        self._needs_times = needs_times

    def solve(self) -> Solution:
        """Raises the decomposition's `NotCoveredError` if neither method covers the model."""
        try:
            return self._solve_quickly()
        except NotCoveredError:
            if exact := self._try_exact(_BETTER_THAN_SIMULATING, with_rules=_SURE_WITH_RULES):
                return exact
            raise

    def _solve_quickly(self) -> Solution:
        network, scope = self._network, self._scope
        if has_rules(network, scope.elements):
            return self._solve_with_rules()
        if not any(map(network.couples, scope.elements)):
            decomposed = self._decompose()
            if not decomposed.rests_on_approximation:
                return decomposed
            return self._try_exact(_QUICK) or decomposed
        net = flatten(network, scope.elements)
        if net.loops and covers("decomposition", network, scope):
            return self._solve_with_loops(net)
        exact = self._try_exact(_QUICK)
        return self._with_headrooms(exact) if exact else self._decompose()

    def _solve_with_rules(self) -> Solution:
        """Where the chain gives only the means of times, as for many equal machines, the decomposition shapes them."""
        if self._network.all_stages(Cards):
            decomposed = self._decompose_with_capacities(flatten(self._network, self._scope.elements))
        else:
            decomposed = self._decompose()
        exact = self._try_exact(_QUICK, _QUICK) if decomposed.rests_on_approximation else None
        if exact is None:
            return decomposed
        exact = self._with_headrooms(exact)
        return add_approximate_shapes(self._network, exact, lambda: decomposed) if self._needs_times else exact

    def _with_headrooms(self, exact: Solution) -> Solution:
        """The chain is that of today's load. How much more elements that block can carry, the decomposition tells."""
        network = self._network
        blocks = any(network.couples(id) and not network.loses_units(id) for id in self._scope.elements)
        if not self._needs_times or not blocks or network.all_stages(Supply) or not network.all_stages(Arrivals):
            return exact
        try:
            return replace(exact, headrooms=self._decompose().headrooms)
        except NotCoveredError:
            return exact

    def _solve_with_loops(self, net: FlatNet) -> Solution:
        """Takes from the chain what it can give: all figures, or their means, or just the loops' capacities."""
        exact = self._try_exact(_QUICK, _QUICK_IF_SATURATED if is_saturated(net) else _QUICK_FOR_MEANS)
        if exact and self._needs_times:
            return add_approximate_shapes(self._network, exact, self._decompose)
        return exact or self._decompose_with_capacities(net)

    def _decompose_with_capacities(self, net: FlatNet) -> Solution:
        capacities: dict[str, float] = {}
        with suppress(NotCoveredError):
            capacities = loop_capacities(self._network, net, _QUICK_FOR_MEANS, self._cache.cancelled)[0]
        return decompose(self._network, self._scope, self._cache, capacities)

    def _decompose(self) -> Solution:
        return decompose(self._network, self._scope, self._cache, {})

    def _try_exact(
        self,
        most_tagged_states: int,
        most_states_for_means: int | None = None,
        with_rules: _RuleLimits = _QUICK_WITH_RULES,
    ) -> Solution | None:
        """`None` if the chain is too large, does not cover the model, or would need a fitted time."""
        network, scope = self._network, self._scope
        budget = Budget(
            most_states_for_means or most_tagged_states,
            most_tagged_states,
            takes_means=most_states_for_means is not None,
            skips_times=not self._needs_times,
            states_with_rules=with_rules.most,
            estimated_with_rules=with_rules.estimated,
            effort_with_rules=with_rules.effort,
        )
        try:
            return solve_exactly(network, scope, self._cache.cancelled, budget)
        except NotCoveredError:
            return None
