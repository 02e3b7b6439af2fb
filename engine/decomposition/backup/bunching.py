"""The waits that arise downstream when a divert that one branch has held up releases the others' units in a rush.

Say that pauses of the mean length v delay those units by e on average, and that they then catch up at 1 / r' times
their usual rate. A later machine with the load r, whose wait has the mean y while there is one, runs empty during a
pause with the chance ω = v / (v + y). Then two things add to its wait:

- If r > r', it cannot keep up with the rush. As a fluid, the delay lasts longer by the factor f = (1 − r') / (1 − r),
  which adds e ω (f − 1). That is exact for an M/M/1 queue whose arrivals pause for exponential times.
- The share e / v of its units come during a rush, when its load is r / r'. They wait as in a Brownian queue with that
  drift which has run for the length of a rush, and not as in the usual one.

The model is Sojourn's own.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple

from sojourn.engine.decomposition.backup.episodes import Traffic, episode_length, idle_time, rare_delay
from sojourn.engine.decomposition.backup.groups import Group
from sojourn.engine.decomposition.backup.layout import Exit, Lane, Machine
from sojourn.engine.decomposition.backup.spillback import Spillback
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.coarse import plus, surplus
from sojourn.engine.distributions.core import Distribution

_MOST_RUSHES = 6
"""A flow keeps so many of the strongest."""
_NEGLIGIBLE_UNITS = 1e-4
"""Of a delay or a wait, times its flow."""
_UNITS_PER_MEMORY = 5
"""The usual arrivals are as variable as over the time of so many."""
_LEAST_LOAD = 1e-6
_WITHIN_SOURCE = 0.6
"""At the machines of a rush's own source, the rest of the added wait is already in the lost time. Fitted."""


class _Rush(NamedTuple):
    flow: float
    """Of the units here that it concerns."""
    delay: float
    """e."""
    pause: float
    """v."""
    load: float
    """r'."""
    source: Group
    """The group that releases the units."""


def waits_from_bunching(spillback: Spillback) -> dict[Machine, Distribution]:
    """For the machines at which there are any."""
    rushes_at: dict[Exit, dict[Exit, _Rush]] = {}
    added_waits = {}
    for machine in spillback.aggregation.layout.machines:
        rushes = _merged([rushes_at[exit] for lane in machine.inputs for exit in lane.feeders])
        waits = _added_waits(machine, rushes, spillback.traffic)
        if waits:
            added_waits[machine] = reduce(plus, waits.values())
        for cause, rush in rushes.items():
            load = max(rush.load, machine.load * rush.flow / machine.flow)
            rushes[cause] = rush._replace(delay=rush.delay + waits.get(cause, ZERO).mean, load=load)
        if len(machine.outputs) > 1:
            rushes |= {cause: new for cause in machine.outputs if (new := _rush_from(spillback, cause))}
        for exit in machine.outputs:
            rushes_at[exit] = _passed_on(rushes, exit)
    return added_waits


def _merged(inflows: list[dict[Exit, _Rush]]) -> dict[Exit, _Rush]:
    merged: dict[Exit, _Rush] = {}
    for rushes in inflows:
        for cause, rush in rushes.items():
            merged[cause] = rush._replace(flow=rush.flow + merged[cause].flow) if cause in merged else rush
    return merged


def _passed_on(rushes: dict[Exit, _Rush], exit: Exit) -> dict[Exit, _Rush]:
    share = exit.flow / exit.machine.flow
    if share == 1 and len(rushes) <= _MOST_RUSHES and exit not in rushes:
        return rushes
    causes = [cause for cause in rushes if cause is not exit]
    causes.sort(key=lambda cause: rushes[cause].delay * rushes[cause].flow, reverse=True)
    return {cause: rushes[cause]._replace(flow=rushes[cause].flow * share) for cause in causes[:_MOST_RUSHES]}


def _rush_from(spillback: Spillback, exit: Exit) -> _Rush | None:
    """An overflow is a series of pauses, each for what is left of one service of the machine that causes it."""
    machine = exit.machine
    holding = spillback.holdings[machine]
    delay = holding.delays[exit]
    if delay.mean * machine.flow < _NEGLIGIBLE_UNITS:
        return None
    way = _way_to_cause(spillback, exit)
    source = _group_before(spillback, machine, way)
    cause = way[-1].lane
    others_between = max(source.flow / cause.flow - 1, 0.0) * source.time.mean
    pauses = surplus(cause.machine.time, idle_time(others_between, 0.0, 1.0).affine(shift=source.time.mean))
    if not pauses.mean:
        return None
    pause = min(episode_length(pauses), episode_length(delay))
    # The units in the machine's own lanes leave at its pace, and the rest at that of the whole group.
    nearby_share = 1 - math.exp(-sum(lane.places for lane in machine.inputs) / machine.flow / pause)
    load = nearby_share * machine.load + (1 - nearby_share) * source.load
    mean_delay = holding.blocked_by[exit] / machine.servers * pause / (1 - load)
    return _Rush(machine.flow, min(mean_delay, delay.mean), pause, load, source)


def _way_to_cause(spillback: Spillback, exit: Exit) -> list[Exit]:
    """Goes downstream for as long as long waits are due more to delays than to a machine's own queue."""
    way = [exit]
    while True:
        lane: Lane = way[-1].lane
        holding = spillback.holdings[lane.machine]
        if holding.delay.variance <= spillback.traffic.waits[lane].variance:
            return way
        way.append(max(holding.delays, key=lambda exit: holding.delays[exit].mean))


def _group_before(spillback: Spillback, machine: Machine, way: list[Exit]) -> Group:
    """The machine's group, as it was when the last part of that way was joined to it."""
    aggregation = spillback.aggregation
    for exit in reversed(way):
        join = aggregation.join_at.get(exit)
        if join and machine in join.upstream.distances:
            return join.upstream
    return aggregation.single_groups[machine]


class _UsualQueue(NamedTuple):
    wait: float
    length: float
    """y."""
    arrival_scv: float


def _added_waits(machine: Machine, rushes: dict[Exit, _Rush], traffic: Traffic) -> dict[Exit, Distribution]:
    """By cause."""
    if not rushes or not machine.load:
        return {}
    wait = traffic.wait(machine)
    length = wait.mean / float(wait.survival(0.0)) if wait.mean else 0.0
    usual = _UsualQueue(wait.mean, length, traffic.dispersion(machine, _UNITS_PER_MEMORY / machine.flow))
    waits = {cause: _added_wait(machine, rush, usual) for cause, rush in rushes.items()}
    return {cause: wait for cause, wait in waits.items() if wait.mean}


def _added_wait(machine: Machine, rush: _Rush, usual: _UsualQueue) -> Distribution:
    # Other flows go on as usual, and so dilute the pause and the rush.
    share = min(rush.flow / machine.flow, 1.0)
    rush_load = 1 / (1 - share + share / max(rush.load, _LEAST_LOAD))
    pause = share * rush.pause
    runs_empty = pause / (pause + usual.length)
    lengthening = max((1 - rush_load) / (1 - machine.load), 1.0)

    as_fluid = share * rush.delay * (lengthening - 1)
    longer_by = max(_wait_ratio(machine, rush, rush_load, usual.arrival_scv) - 1, 0.0)
    by_chance = rush.delay / rush.pause * usual.wait * longer_by
    mean = runs_empty * (as_fluid + by_chance * lengthening)
    if machine in rush.source.distances:
        mean *= _WITHIN_SOURCE
    if mean * machine.flow < _NEGLIGIBLE_UNITS:
        return ZERO
    return rare_delay(mean, usual.length + pause * max(machine.load - rush_load, 0.0) / (1 - rush_load))


def _wait_ratio(machine: Machine, rush: _Rush, rush_load: float, usual_scv: float) -> float:
    """The wait in a rush, without its fluid part, over the usual wait. Times are in mean interarrival times.

    After an exponential number of steps with the mean n, a reflected walk with the drift δ and the variance σ² lies
    (√(δ² + 2 σ² / n) − |δ|) n / 2 above its fluid limit on average.
    """
    load, source = machine.load, rush.source
    share = min(rush.flow / machine.flow, 1.0)
    thinning = min(rush.flow / source.flow, 1.0)
    source_scv = source.time.scv if source.time.mean else 0.0
    rush_scv = share * (thinning * source_scv + 1 - thinning) + (1 - share) * usual_scv

    service_variance = load**2 * machine.time.scv
    variance = service_variance + rush_load**2 * rush_scv
    drift = load - rush_load
    steps = machine.flow * rush.pause / (1 - rush.load)
    in_rush = (math.sqrt(drift**2 + 2 * variance / steps) - abs(drift)) * steps / 2
    usually = (service_variance + usual_scv) / (2 * (1 - load))
    # Below heavy traffic, a wait is shorter than the Brownian one by about the square of the load.
    return in_rush * min(load / rush_load, 1.0) ** 2 / (usually * load**2)
