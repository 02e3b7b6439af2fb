"""Solves a fleet from the streams that reach its transports."""

from __future__ import annotations

from collections import defaultdict

from sojourn.engine.decomposition.dispersion import Dispersion
from sojourn.engine.decomposition.fleets.common_queue import CommonQueue
from sojourn.engine.decomposition.fleets.dispatching import MAX_LOAD, Dispatching
from sojourn.engine.decomposition.fleets.doubts import doubt_about
from sojourn.engine.decomposition.fleets.first_come import dispatch_first_come, saturate_first_come
from sojourn.engine.decomposition.fleets.nearest import dispatch_nearest, saturate_nearest
from sojourn.engine.decomposition.fleets.successions import Succession
from sojourn.engine.decomposition.fleets.transport_solver import Spacing, TransportSolver
from sojourn.engine.decomposition.fleets.trips import Trips, trips_of
from sojourn.engine.decomposition.fleets.waits import covariances_with_earlier_waits, waits_until_loading
from sojourn.engine.decomposition.shared.answers import ResourceAnswer, User
from sojourn.engine.decomposition.streams import displace
from sojourn.engine.distributions.algebra import add, mix
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.primitives import ResourceUse
from sojourn.engine.network.shared import Fleet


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
    rates_by_wait: dict[Distribution, float] = defaultdict(float)
    for wait, rate in zip(waits, trips.rates.tolist(), strict=True):
        rates_by_wait[wait] += rate
    with_handling = {wait: add(wait, trips.handling) for wait in rates_by_wait}
    spacing = _spacing(dispatching.queue)
    covariances = covariances_with_earlier_waits(trips, dispatching, waits)
    solvers = {}
    for number, (user, wait) in enumerate(zip(users, waits, strict=True)):
        stay = with_handling[wait].affine(shift=trips.loaded_drives[number])
        trip = user.server.time.distribution
        solvers[user.element] = TransportSolver(wait, trip, stay, spacing, float(covariances[number]))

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


def _spacing(queue: CommonQueue) -> Spacing:
    output = queue.analysis.output
    delayed = displace(queue.arrivals, queue.analysis.stay or queue.service)
    scales = output.dispersion.scales
    added = Dispersion(scales, output.dispersion.values - delayed.dispersion.at(scales))
    return Spacing(queue.arrivals.rate, output, added)
