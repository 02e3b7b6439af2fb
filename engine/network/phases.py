"""Times as phase-type distributions. Where a time is not one, a fit with the same first moments stands in for it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn.engine.distributions.batches import merge_simultaneous_batches
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.counts import ONE, counts_of
from sojourn.engine.distributions.families import Coxian2, Erlang, Gamma, Geometric, TwoPhase
from sojourn.engine.distributions.written import RandomVariable, Sum
from sojourn.engine.messages import Message
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.primitives import Arrivals, Server
from sojourn.engine.network.repairs import is_memoryless, time_with_repairs
from sojourn.engine.results import NotCoveredError

MOST_FITTED = 20
"""A constant is fitted by this many phases, which still leaves it an scv of 0.05."""
_MOST_ERLANG_PHASES = 100
"""An Erlang time with more is fitted."""
_MOST_STEPS = 500
"""On a time step, a time has a phase for each step that it can last."""
_SHAPE_TOLERANCE = 1e-3
"""A gamma time counts as Erlang if its shape is relatively closer than this to a whole number."""
_THREE_MOMENT_SCV = 1.01
_THREE_MOMENT_MARGIN = 1.001
"""A fit of three moments degenerates as the scv falls to 1, or as the third moment falls to the least that two phases
can have. It is used only above this scv, and above this multiple of that least moment."""
_ROUNDING = 1e-9

_TOO_MANY_STEPS = Message(
    "time_with_too_many_steps", "{element} has a time that can last more than {most} time steps.", most=_MOST_STEPS
)
_TOO_MANY_AT_ONCE = Message("arrivals_too_many_at_once", "{element} makes too many units at one instant.")


@dataclass(frozen=True, eq=False)
class Phases:
    """A time as that which a small Markov chain takes to end."""

    start: Array
    """The chance to begin in each phase. What is missing to 1 is the chance of no time at all."""
    moves: Array
    """Rates between phases. On a time step, phase k stands for k + 1 steps to go, and this is not used."""
    ends: Array
    """The rate of ending from each phase. On a time step, the chance that phase 0 ends in a step."""
    is_fitted: bool = False
    """Whether it only approximates the time."""
    batch: Array = field(default_factory=lambda: ONE)
    """For a source, the number of units that come when the time ends."""


class _TooManyStepsError(OverflowError):
    """A time on a time step would need more than `_MOST_STEPS` phases."""


def all_phases(net: FlatNet) -> dict[int, Phases]:
    """Those of each server and each source of arrivals, by place."""
    phases = {}
    for number, place in enumerate(net.places):
        if not isinstance(place.kind, Server | Arrivals):
            continue
        try:
            phases[number] = phases_of(place.kind)
        except _TooManyStepsError:
            raise NotCoveredError(place.element, _TOO_MANY_STEPS) from None
        except OverflowError:
            raise NotCoveredError(place.element, _TOO_MANY_AT_ONCE) from None
    return phases


def phases_of(stage: Server | Arrivals) -> Phases:
    """Those of a server's time with its repairs, or of the time between arrivals."""
    if isinstance(stage, Server):
        return _server_phases(stage)
    return _arrival_phases(stage)


def few_phases(server: Server) -> Phases:
    """Continuous phases for a server, fitted if its time can be 0 or takes more than twice as many phases as a fit."""
    if not server.time.clock.step:
        phases = _server_phases(server)
        is_never_zero = phases.start.sum() > 1 - _ROUNDING
        if is_never_zero and phases.start.size <= 2 * MOST_FITTED:
            return phases
    return fit_phases(time_with_repairs(server))


def _arrival_phases(arrivals: Arrivals) -> Phases:
    batch = counts_of(arrivals.batch.distribution)
    step = arrivals.interarrival.clock.step
    if not step:
        return replace(continuous_phases(arrivals.interarrival), batch=batch)
    # Arrivals in the same step become larger batches.
    interarrival, batch = merge_simultaneous_batches(arrivals.rate, arrivals.interarrival.distribution, batch, step)
    if isinstance(family := arrivals.interarrival.family, Geometric):
        return replace(_geometric_phase(family.mean, step), batch=batch)
    return replace(_countdown_phases(interarrival, step, is_fitted=False), batch=batch)


def _server_phases(server: Server) -> Phases:
    step = server.time.clock.step
    if not step:
        return _continuous_server_phases(server)
    if isinstance(server.time.family, Geometric) and server.failures is None:
        return _geometric_phase(server.time.family.mean, step)
    return _countdown_phases(time_with_repairs(server), step, is_fitted=not is_memoryless(server))


def _continuous_server_phases(server: Server) -> Phases:
    """Each phase of work is followed by its own copy of the repair's phases, so that work resumes where it stopped."""
    work = continuous_phases(server.time)
    if server.failures is None or not work.start.size:
        return work
    repair = continuous_phases(server.failures.time_to_repair)
    # The server's condition is 0 while it is up, and otherwise 1 + the phase of its repair.
    conditions = repair.start.size + 1
    condition_moves = np.zeros((conditions, conditions))
    condition_moves[0, 1:] = repair.start / server.failures.time_to_failure.distribution.mean
    condition_moves[1:, 0] = repair.ends
    condition_moves[1:, 1:] = repair.moves
    up = np.eye(conditions)[0]
    moves = np.kron(work.moves, np.diag(up)) + np.kron(np.eye(work.start.size), condition_moves)
    is_fitted = work.is_fitted or repair.is_fitted or not is_memoryless(server)
    return Phases(np.kron(work.start, up), moves, np.kron(work.ends, up), is_fitted)


def _geometric_phase(mean: float, step: float) -> Phases:
    return Phases(np.ones(1), np.zeros((0, 0)), np.array([step / mean]))


def _countdown_phases(time: Distribution, step: float, *, is_fitted: bool) -> Phases:
    """On a time step, the whole time is drawn at the start, and the phase counts the steps that are left."""
    if not time.is_discrete or time.high > _MOST_STEPS * step:
        raise _TooManyStepsError
    steps = np.rint(time.atoms / step).astype(np.intp)
    step_chances = np.bincount(steps, time.weights).astype(float)
    return Phases(step_chances[1:], np.zeros((0, 0)), np.ones(1), is_fitted)


def continuous_phases(time: RandomVariable) -> Phases:
    """The exact phases if the time's family has any, and otherwise a fit."""
    distribution = time.distribution
    family = time.family
    if distribution.high == 0:
        return Phases(np.zeros(0), np.zeros((0, 0)), np.zeros(0))
    if isinstance(family, Coxian2):
        return _coxian_by_two_moments(family.mean, family.scv, is_fitted=False)
    if isinstance(family, TwoPhase) and family.onward:
        return _coxian([1 / family.first, 1 / family.second], [family.onward], is_fitted=False)
    if count := _erlang_phase_count(time):
        return _coxian([count / distribution.mean] * count, [1.0] * (count - 1), is_fitted=False)
    if isinstance(family, Sum):
        first, second = map(continuous_phases, family.parts)
        if not (first.is_fitted or second.is_fitted) and first.start.size and second.start.size:
            return _in_a_row(first, second)
    return fit_phases(distribution)


def _in_a_row(first: Phases, second: Phases) -> Phases:
    """The sum of two times that are never 0."""
    no_way_back = np.zeros((second.start.size, first.start.size))
    moves = np.block([[first.moves, np.outer(first.ends, second.start)], [no_way_back, second.moves]])
    start = np.append(first.start, np.zeros(second.start.size))
    return Phases(start, moves, np.append(np.zeros(first.start.size), second.ends))


def _erlang_phase_count(time: RandomVariable) -> int | None:
    """`None` unless the time is Erlang, with few enough phases."""
    shape: float
    if time.distribution.is_exponential:
        return 1
    if isinstance(time.family, Erlang):
        shape = time.family.phases
    elif isinstance(time.family, Gamma) and time.family.scv:
        shape = 1 / time.family.scv
    else:
        return None
    count = round(shape)
    if 1 <= count <= _MOST_ERLANG_PHASES and abs(shape / count - 1) < _SHAPE_TOLERANCE:
        return count
    return None


def fit_phases(time: Distribution, most: int = MOST_FITTED) -> Phases:
    """A Coxian distribution of at most `most` phases with the mean and the scv c² of a time.

    No such distribution has a c² below 1 / `most`, so a smaller one is raised to that. Below 1, the fit is a mixture
    of two Erlang distributions. From 1 on it has two phases, which match the third moment too where they can. All
    three are standard moment fits.
    """
    mean = time.mean
    scv = max(time.scv, 1 / most)
    if scv < 1:
        return _mixed_erlang(mean, scv)
    values, weights = time.points
    second = mean**2 * (1 + scv) / 2
    third = float((values**3 * weights).sum()) / 6
    if scv > _THREE_MOMENT_SCV and third * mean > _THREE_MOMENT_MARGIN * second**2:
        return _coxian_by_three_moments(mean, second, third)
    return _coxian_by_two_moments(mean, scv, is_fitted=True)


def _mixed_erlang(mean: float, scv: float) -> Phases:
    """k - 1 phases with the chance p, and otherwise k, all of the rate (k - p) / mean.

    k is chosen so that 1 / k ≤ c² ≤ 1 / (k - 1), and p = (k c² - √(k (1 + c²) - k² c²)) / (1 + c²).
    """
    count = math.ceil(1 / scv - _ROUNDING)
    root = math.sqrt(max(count * (1 + scv) - count * count * scv, 0.0))
    skip_chance = max((count * scv - root) / (1 + scv), 0.0)
    onward_chances = [1.0] * (count - 1)
    if onward_chances:
        onward_chances[-1] = 1 - skip_chance
    return _coxian([(count - skip_chance) / mean] * count, onward_chances, is_fitted=True)


def _coxian_by_two_moments(mean: float, scv: float, *, is_fitted: bool) -> Phases:
    """A phase of half the mean and then, with the chance 1 / (2 c²), one of c² times the mean. It needs c² ≥ 1/2."""
    return _coxian([2 / mean, 1 / (mean * scv)], [1 / (2 * scv)], is_fitted=is_fitted)


def _coxian_by_three_moments(mean: float, second: float, third: float) -> Phases:
    """`second` and `third` are the reduced moments r_k = E[Xᵏ] / k!.

    The means of the two phases are the roots of x² - a x + b, where a and b solve r_(k+2) = a r_(k+1) - b r_k for
    k = 0 and 1. The shorter phase comes first.
    """
    sum_of_means = (third - mean * second) / (second - mean**2)
    product_of_means = (third * mean - second**2) / (second - mean**2)
    long_mean = (sum_of_means + math.sqrt(sum_of_means**2 - 4 * product_of_means)) / 2
    short_mean = product_of_means / long_mean
    rates = [long_mean / product_of_means, 1 / long_mean]
    return _coxian(rates, [(mean - short_mean) / long_mean], is_fitted=True)


def _coxian(rates: list[float], onward_chances: list[float], *, is_fitted: bool) -> Phases:
    """Exponential phases in a row. After each but the last, the time goes on with its chance, and otherwise ends."""
    onward_rates = np.array(rates[:-1]) * onward_chances
    ending_rates = np.array(rates) - np.append(onward_rates, 0.0)
    return Phases(np.eye(len(rates))[0], np.diag(onward_rates, 1), ending_rates, is_fitted)
