"""The phases of all times in a net, as plain tuples."""

from __future__ import annotations

import math
from typing import NamedTuple

from sojourn.engine.distributions.build import discrete
from sojourn.engine.distributions.written import RandomVariable
from sojourn.engine.exact.rules.kinds import Labels, labels_of
from sojourn.engine.exact.rules.state import AFTER_SETUP, BEFORE_SETUP_ENDS, NO_SETUP, NONE
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.phases import Phases, continuous_phases, fit_phases
from sojourn.engine.network.primitives import Server
from sojourn.engine.network.repairs import is_memoryless
from sojourn.engine.network.shared import Fleet


class Timer(NamedTuple):
    """A time that is never 0. `None` stands for one that always is."""

    start_chances: tuple[float, ...]
    start_phases: tuple[int, ...]
    exits: tuple[tuple[tuple[float, int], ...], ...]
    """By phase, each rate with the phase that it leads to, or with `NONE` where the time ends."""
    is_fitted: bool


def timer_of(time: RandomVariable | None) -> Timer | None:
    return None if time is None else _from_phases(continuous_phases(time))


def _from_phases(phases: Phases) -> Timer | None:
    starts = [(chance, phase) for phase, chance in enumerate(phases.start.tolist()) if chance > 0]
    if not starts:
        return None
    exits = []
    for moves, end in zip(phases.moves.tolist(), phases.ends.tolist(), strict=True):
        ways = [*((rate, phase) for phase, rate in enumerate(moves)), (end, NONE)]
        exits.append(tuple((rate, phase) for rate, phase in ways if rate > 0))
    chances, start_phases = zip(*starts, strict=True)
    return Timer(chances, start_phases, tuple(exits), phases.is_fitted)


class ServerTimers:
    """`work`, `setups` and `first_work` are by order type, and `drives` and `charges` by a vehicle's start."""

    def __init__(self, net: FlatNet, server: Server) -> None:
        declared = {type: (None, None, time) for type, time in server.type_times}
        changeovers = (
            {type: server.changeovers.times(type) for type, _ in server.changeovers.mix} if server.changeovers else {}
        )
        by_type: dict[str, tuple[RandomVariable | None, ...]] = {**declared, **changeovers}
        # A type without times of its own never comes here.
        default = next(iter(by_type.values()), (None, None, server.time))
        times = [by_type.get(type, default) for type in net.types]
        self.work_labels: Labels = tuple(range(len(times))) if changeovers else labels_of(times)
        timers = {label: tuple(map(timer_of, times[label])) for label in set(self.work_labels)}
        self.setups, self.first_work, self.work = zip(*(timers[label] for label in self.work_labels), strict=True)
        self.loading = timer_of(server.staffing.loading) if server.staffing else None
        self.repair = timer_of(server.failures.time_to_repair) if server.failures else None
        self.failure_rate = 1 / server.failures.time_to_failure.distribution.mean if server.failures else 0.0
        self.drives: dict[int, Timer | None] = {}
        self.charges: dict[int, Timer | None] = {}
        if server.trip:
            self._add_trip(net, server, server.trip.fleet, server.trip.pickup)
        timed = [*self.setups, *self.first_work, *self.work, self.loading, self.repair]
        timed += [*self.drives.values(), *self.charges.values()]
        self.is_fitted = not is_memoryless(server) or any(timer.is_fitted for timer in timed if timer)

    def main_timer(self, setup: int, type: int) -> Timer | None:
        """That of the changeover or the work, by where a unit stands with its changeover."""
        timer: Timer | None = {NO_SETUP: self.work, BEFORE_SETUP_ENDS: self.setups, AFTER_SETUP: self.first_work}[
            setup
        ][type]
        return timer

    def _add_trip(self, net: FlatNet, server: Server, fleet_id: str, pickup: str) -> None:
        """Charging takes a share of the very trip before it. Here it is drawn anew, so it always counts as fitted."""
        fleet = dict(net.fleets)[fleet_id]
        for start in standing_places(net, fleet_id, fleet):
            drive = fleet.drive_times[start][fleet.numbers[pickup]]
            assert math.isfinite(drive)
            self.drives[start] = _from_phases(fit_phases(discrete([drive], [1.0]))) if drive else None
            if fleet.charging:
                charge = server.time.distribution.affine(fleet.charging, fleet.charging * drive)
                self.charges[start] = _from_phases(fit_phases(charge))


def standing_places(net: FlatNet, id: str, fleet: Fleet) -> list[int]:
    """The locations at which a fleet's vehicles unload, and then wait."""
    trips = [server.trip for server in net.servers.values() if server.trip and server.trip.fleet == id]
    return list(dict.fromkeys(fleet.numbers[trip.dropoff] for trip in trips))
