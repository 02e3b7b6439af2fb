"""Solves a fleet from the streams that reach its transports."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from sojourn.engine.decomposition.fleets.common_queue import with_few_atoms
from sojourn.engine.decomposition.fleets.dispatching import MAX_LOAD, Dispatching
from sojourn.engine.decomposition.fleets.doubts import doubt_about
from sojourn.engine.decomposition.fleets.first_come import dispatch_first_come, saturate_first_come
from sojourn.engine.decomposition.fleets.nearest import dispatch_nearest, saturate_nearest
from sojourn.engine.decomposition.fleets.successions import Succession
from sojourn.engine.decomposition.fleets.transport_solver import TransportSolver
from sojourn.engine.decomposition.fleets.trips import Trips, trips_of
from sojourn.engine.decomposition.fleets.waits import (
    covariances_with_earlier_waits,
    queueing_variances,
    waits_until_loading,
)
from sojourn.engine.decomposition.shared.answers import ResourceAnswer, User
from sojourn.engine.distributions.algebra import add, mix
from sojourn.engine.distributions.build import discrete
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.expansion import ResourceUse
from sojourn.engine.network.shared import Fleet

_NOTABLE_SHARE = 0.1
"""A transport with a smaller share of the trips is taken not to queue behind itself."""


def solve_fleet(fleet: Fleet, users: tuple[User, ...], successions: tuple[Succession, ...] = ()) -> ResourceAnswer:
    trips = trips_of(fleet, users, successions)
    # With one pickup and one drop-off, nothing is nearer than anything else.
    is_in_order = fleet.dispatch == "fifo" or trips.empty_drives.size == 1
    saturation = saturate_first_come(trips) if is_in_order else saturate_nearest(trips)
    if saturation.load > MAX_LOAD:
        load = max(saturation.load, 1.0)
        working, travelling = trips.working / load, saturation.travelling / load
        use = ResourceUse(working, travelling, trips.rate / load, fleet.charging * (working + travelling), load=load)
        return ResourceAnswer(use, headroom=1 / load)

    dispatching = (dispatch_first_come if is_in_order else dispatch_nearest)(trips, saturation)
    waits = waits_until_loading(trips, dispatching)
    solvers = dict(zip((user.element for user in users), _transport_solvers(trips, dispatching, waits), strict=True))
    rates_by_wait: dict[Distribution, float] = defaultdict(float)
    for wait, rate in zip(waits, trips.rates.tolist(), strict=True):
        rates_by_wait[wait] += rate
    travelling = _travelling(trips, dispatching)
    any_wait = mix((rate, wait) for wait, rate in rates_by_wait.items())
    use = ResourceUse(trips.working, travelling, trips.rate, fleet.charging * (trips.working + travelling), any_wait)
    is_exact = is_in_order and not successions and all(stream.is_poisson for stream in trips.streams)
    doubt = doubt_about(trips, dispatching, saturation, is_in_order)
    return ResourceAnswer(use, solvers, is_exact, 1 / saturation.load, (doubt,) if doubt else ())


def _travelling(trips: Trips, dispatching: Dispatching) -> float:
    """The mean number of vehicles that drive empty. Near full use, an error must not take more than there are."""
    travelling = trips.travelling(dispatching.at_once + dispatching.after_wait)
    return min(travelling, MAX_LOAD / trips.load_per_vehicle_on_trips - trips.working)


def _transport_solvers(trips: Trips, dispatching: Dispatching, waits: list[Distribution]) -> Iterator[TransportSolver]:
    with_handling = {wait: add(wait, trips.handling) for wait in dict.fromkeys(waits)}
    variances = queueing_variances(trips, dispatching)
    covariances = covariances_with_earlier_waits(trips, dispatching, waits)
    for number, (wait, drive) in enumerate(zip(waits, trips.loaded_drives.tolist(), strict=True)):
        is_notable = trips.rates[number] >= _NOTABLE_SHARE * trips.rate
        yield TransportSolver(
            dispatching.queue,
            wait,
            trip=trips.handling.affine(shift=drive),
            stay=with_handling[wait].affine(shift=drive),
            queueing_variance=float(variances[number]),
            covariance=float(covariances[number]),
            service=_service_at(trips, dispatching, number) if is_notable else None,
        )


def _service_at(trips: Trips, dispatching: Dispatching, number: int) -> Distribution:
    """The vehicle time for one transport's unit, lengthened by the share of time that the other transports take."""
    origins = dispatching.at_once[:, number] + dispatching.after_wait[:, number]
    drives = discrete(trips.drives_to_transports[:, number] + trips.loaded_drives[number], origins / origins.sum())
    time = add(with_few_atoms(drives), trips.handling)
    load = dispatching.queue.load
    time_per_load = trips.vehicles / trips.rates[number]
    time = time.affine(min(1 + trips.charging, load * time_per_load / time.mean))
    others_load = max(load - time.mean / time_per_load, 0.0)
    return time.affine(shift=time.mean * others_load / (1 - others_load))
