"""The pace of a closed system in which all units take one way, and whose times vary little.

Such a flat net is a *timed event graph*. The n-th unit takes a transition as soon as it has finished at its place, the
unit so many before it has left room at the next, and the unit so many before it has returned a card:

    T(n) = max over the transition's conditions of (T_other(n − lag) + time).

The recursion is followed for the means and covariances of these instants, as if they were jointly normal. The maximum
of two normal variables X and Y has standard formulas, known as Clark's. With θ² = Var(X − Y) and z = E[X − Y] / θ,

    E max = E Y + θ (z Φ(z) + φ(z)),    Cov(max, W) = Φ(z) Cov(X, W) + Φ(−z) Cov(Y, W).

That is exact for constant times, where methods with Markov chains are at their weakest. Otherwise it errs towards a
slower pace: skewed times have smaller maxima than normal ones, and units that could overtake are kept in order.
Applying the formulas to a loop in this way is Sojourn's own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.primitives import Exit, Supply
from sojourn.engine.network.repairs import time_with_repairs

_MOST_SCV = 0.3
"""A net in which the stations' times vary more than this on average is declined."""
_LAPS = 16
"""The recursion runs for so many times its longest lag, and its last quarter is measured."""
_SAME_PACE = 0.998
_MOST_STEPS = 6000
_MOST_INSTANTS = 400


@dataclass(frozen=True)
class SteadyCycle:
    throughput: float
    loop_variances: dict[int, float]
    """Of a unit's time in each loop of cards, by its pool."""
    stays: dict[int, float]
    """The mean in each place."""

    def is_at_least(self, throughput: float) -> bool:
        """Where another method errs on the slow side too, the faster of the two is the better."""
        return self.throughput > _SAME_PACE * throughput


@dataclass(frozen=True)
class _Condition:
    transition: int
    lag: int
    mean: float = 0.0
    variance: float = 0.0


def solve_steady_cycle(net: FlatNet) -> SteadyCycle | None:
    """For a ring, or for saturated loops of cards. `None` if the net is of another kind, or too large."""
    if not _is_steady_event_graph(net):
        return None
    starting = {place: count for id in net.carriers for place, count in net.starting_places(id).items()}
    conditions = [_conditions_of(net, number, starting) for number in range(len(net.transitions))]
    at_once = {number: [one.transition for one in own if not one.lag] for number, own in enumerate(conditions)}
    population = max([*net.carriers.values(), *(loop.cards for loop in net.loops)])
    units = _LAPS * population
    instants = _Instants(conditions)
    if instants.size > _MOST_INSTANTS or units * len(conditions) > _MOST_STEPS:
        return None
    try:
        order = list(TopologicalSorter(at_once).static_order())
    except CycleError:
        return None

    ends = {loop.pool: (_returning(net, loop.pool), _taking(net, loop.pool)) for loop in net.loops}
    means = np.zeros((units, len(conditions)))
    in_loop = {pool: np.zeros((units, 2)) for pool in ends}
    for unit in range(units):
        for transition in order:
            means[unit, transition] = instants.advance(transition, unit)
        for pool, (end, start) in ends.items():
            in_loop[pool][unit] = instants.difference((end, unit), (start, unit))

    measured = np.arange(units - units // 4, units)
    # While a line is still filling, its first transitions are ahead of the pace.
    cycle = float((means[measured] - means[measured - population]).mean(axis=0).max()) / population
    stays = {
        place: float((means[measured, leaving[0]] - means[measured - starting.get(place, 0), entering[0]]).mean())
        for place, entering in enumerate(net.entering)
        if entering and (leaving := _leaving(net, place))
    }
    variances = {pool: float(own[measured, 1].mean() + own[measured, 0].var()) for pool, own in in_loop.items()}
    return SteadyCycle(1 / cycle, variances, stays)


def _leaving(net: FlatNet, place: int) -> list[int]:
    """A part leaves an assembly with the assembled unit."""
    fork_join = net.places[place].fork_join
    return net.leaving[place if fork_join is None else net.fork_joins[fork_join][1][0]]


def _entering(net: FlatNet, place: int) -> list[int]:
    """An assembled unit is there when all its parts have entered."""
    fork_join = net.places[place].fork_join
    inputs = [place] if fork_join is None else net.fork_joins[fork_join][0]
    return [number for input in inputs for number in net.entering[input]]


def _is_steady_event_graph(net: FlatNet) -> bool:
    if (net.fork_joins and not net.loops) or any(transition.loses_at for transition in net.transitions):
        return False
    for place, entering, leaving in zip(net.places, net.entering, net.leaving, strict=True):
        is_end = isinstance(place.kind, Supply | Exit) or place.fork_join is not None
        if len(leaving) > 1 or (not is_end and len(entering) != len(leaving)):
            return False
    stations = [server for server in net.servers.values() if server.servers and server.mean_time]
    if not stations or any(server.shared for server in stations):
        return False
    return sum(time_with_repairs(server).scv for server in stations) <= _MOST_SCV * len(stations)


def _conditions_of(net: FlatNet, number: int, starting: dict[int, int]) -> list[_Condition]:
    """`starting` are the carriers in each place at first."""
    transition = net.transitions[number]
    conditions = []
    for entering in _entering(net, transition.origin):
        lag = starting.get(transition.origin, 0)
        if transition.origin in net.servers:
            time = time_with_repairs(net.servers[transition.origin])
            conditions.append(_Condition(entering, lag, time.mean, time.variance))
        else:
            conditions.append(_Condition(entering, lag))
    room = net.places[transition.target].capacity
    if room is not None and room < (net.population(transition.target) or math.inf):
        (leaving,) = _leaving(net, transition.target)
        conditions.append(_Condition(leaving, room - starting.get(transition.target, 0)))
    for loop in net.loops:
        if loop.pool in transition.takes:
            conditions.append(_Condition(_returning(net, loop.pool), loop.cards))
    return conditions


def _returning(net: FlatNet, pool: int) -> int:
    return next(number for number, transition in enumerate(net.transitions) if pool in transition.gives)


def _taking(net: FlatNet, pool: int) -> int:
    return next(number for number, transition in enumerate(net.transitions) if pool in transition.takes)


class _Instants:
    """The means and covariances of the latest instants of each transition. All before the first unit are 0."""

    def __init__(self, conditions: list[list[_Condition]]) -> None:
        self._conditions = conditions
        self._depths = [1] * len(conditions)
        for own in conditions:
            for condition in own:
                self._depths[condition.transition] = max(self._depths[condition.transition], condition.lag + 1)
        self._offsets = np.cumsum([0, *self._depths]).tolist()
        self.size = self._offsets[-1]
        self._means = [0.0] * self.size
        self._covariances = np.zeros((min(self.size, _MOST_INSTANTS),) * 2)

    def _slot(self, transition: int, unit: int) -> int:
        return int(self._offsets[transition] + unit % self._depths[transition])

    def advance(self, transition: int, unit: int) -> float:
        """Works out when the unit takes the transition. Returns the mean."""
        covariances = self._covariances
        first, *others = self._conditions[transition]
        slot = self._slot(first.transition, unit - first.lag)
        mean = self._means[slot] + first.mean
        variance = covariances[slot, slot] + first.variance
        row = covariances[slot]
        for other in others:
            slot = self._slot(other.transition, unit - other.lag)
            mean, variance, chance = _maximum(mean, variance, self._means[slot], covariances[slot, slot], row[slot])
            row = chance * row + (1 - chance) * covariances[slot]
        slot = self._slot(transition, unit)
        covariances[slot] = row
        covariances[:, slot] = covariances[slot]
        covariances[slot, slot] = variance
        self._means[slot] = mean
        return mean

    def difference(self, later: tuple[int, int], earlier: tuple[int, int]) -> tuple[float, float]:
        """The mean and the variance of the time between two instants, each a transition and a unit."""
        one, other = self._slot(*later), self._slot(*earlier)
        covariances = self._covariances
        variance = covariances[one, one] + covariances[other, other] - 2 * covariances[one, other]
        return self._means[one] - self._means[other], max(float(variance), 0.0)


def _maximum(
    mean: float, variance: float, other_mean: float, other_variance: float, covariance: float
) -> tuple[float, float, float]:
    """Of two normal variables: its mean, its variance, and the chance that the first is the greater."""
    lead = mean - other_mean
    spread = math.sqrt(max(variance + other_variance - 2 * covariance, 0.0))
    if spread == 0:
        return (mean, variance, 1.0) if lead > 0 else (other_mean, other_variance, 0.0)
    ratio = lead / spread
    chance = math.erfc(-ratio / math.sqrt(2)) / 2
    gain = spread * math.exp(-ratio * ratio / 2) / math.sqrt(2 * math.pi)
    excess = lead * chance + gain
    second_moment = (lead**2 + variance) * chance + other_variance * (1 - chance) + lead * gain
    return other_mean + excess, second_moment - excess**2, chance
