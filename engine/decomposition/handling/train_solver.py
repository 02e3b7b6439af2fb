"""The node solver of a milk run, whose train collects units at its stops.

Each stop is solved by itself, as the Markov chain of its queue's age (see `ages`) from one call of the train to the
next. The room that the train has left there, and the rest of its tour, count as drawn anew each time. That understates
the wait at late stops of a nearly full train, which `left_behind` corrects. Where loading takes time, the stops depend
on each other through the tour, and are solved in turn until their loads settle. The method is Sojourn's own.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from sojourn.engine.decomposition.handling.ages import AgeGrid, coarse_points, stationary_weights
from sojourn.engine.decomposition.handling.bulk_queue import batch_departures, bulk_grid, to_probabilities
from sojourn.engine.decomposition.handling.left_behind import with_runs_of_full_trains
from sojourn.engine.decomposition.handling.queue_figures import CRITICAL_LOAD, length_from_wait
from sojourn.engine.decomposition.handling.renewal import relaxation_time, renewal_interarrival
from sojourn.engine.decomposition.node_solver import InnerPath, NodeResult, NodeSolver
from sojourn.engine.decomposition.streams import Stream, superpose, without_bursts
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import above, add, join, mix
from sojourn.engine.distributions.build import constant, discrete
from sojourn.engine.distributions.core import Array, Distribution, tail_sums
from sojourn.engine.distributions.sums import compound
from sojourn.engine.messages import Message
from sojourn.engine.network.devices import Train
from sojourn.engine.results import Figure, starved_message

_MOST_ROUNDS = 12
_SETTLED = 0.01
"""The relative change in the root mean square of each stop's pickups at which the rounds end."""
_NEGLIGIBLE = 1e-9
_HIGHEST_GRID_LOAD = 0.995
"""A stop's grid is laid out for no higher load."""
_SAME_PICKUPS = 0.002
"""Tours whose mean pickups differ by less take the same time."""
_OFTEN_FULL = Message(
    "uncertain_full_train", "{element} is often full, so the waits at its later stops may be longer than shown."
)
_TOUR_VALUES = 24
"""The values to which the time of a tour is reduced."""
_TOURS_BY_LOAD = 3
_RARELY_EMPTY = 1e-6
_MOST_EMPTY_SHARE = 0.99
_MOST_EMPTY_TOURS = 2000
"""These two bound the run of empty tours between two departures."""


def full_tour(train: Train) -> float:
    """The mean time from one start to the next, if the train is always full."""
    driven = train.home.distribution.affine(shift=sum(train.legs) + train.places * train.loading)
    return train.interval + float(driven.excess(train.interval))


@dataclass(frozen=True)
class _TrainStop:
    pickups: Array
    """The probabilities of how many units the train takes there."""
    wait: Distribution | None
    is_doubtful: bool = False


@dataclass(frozen=True)
class TrainSolver(NodeSolver):
    train: Train
    order: tuple[int, ...]
    """The stop of each incoming link."""

    def solve_at(self, inputs: Mapping[int, Stream]) -> NodeResult:
        train = self.train
        links = sorted(inputs, key=self.order.__getitem__)
        streams = [inputs[link] for link in links]
        rates = np.array([stream.rate for stream in streams])
        capacity = train.places / full_tour(train)
        load = float(rates.sum()) / capacity
        # Each stop gets the capacity that those before it leave.
        throughputs = np.clip(capacity - rates.cumsum() + rates, 0, rates)
        throughput = float(throughputs.sum())
        stops = self._solve_stops(streams, throughputs, capacity)

        on_board = self._on_board(stops)
        cycle = self._tour(on_board)
        stops[1:] = [self._behind_earlier_stops(streams, stops, index, cycle) for index in range(1, len(stops))]
        figures: dict[str, Figure] = {
            "utilization": min(throughput * cycle.mean / train.places, 1.0),
            "load": load,
            "cycle_time": cycle,
            "batch_size": counts.as_distribution(on_board),
        }
        queues_at: dict[int, tuple[Figure, Figure]] = {}
        paths = {}
        waits = []
        stays = []
        errors = []
        for index, (link, stream, stop) in enumerate(zip(links, streams, stops, strict=True)):
            number = train.numbers[self.order[link]]
            if stop.wait is None:
                length = stay = None
                errors.append(starved_message(number, stream.rate, float(throughputs[index]), train.home.clock.unit))
            else:
                length = length_from_wait(stream, stop.wait)
                stay = add(stop.wait, self._ride(stops[index:], self.order[link]))
                waits.append((stream.rate, stop.wait))
                stays.append((stream.rate, stay))
            queues_at[link] = (length, stop.wait)
            paths[link] = {0: InnerPath(float(throughputs[index]) / stream.rate, stay)}
            figures[f"inputs.{number}.waiting_time"] = stop.wait
            figures[f"inputs.{number}.queue_length"] = length
        figures["waiting_time"] = None if errors else mix(waits)

        is_doubtful = any(stop.is_doubtful for stop in stops)
        carried = replace(superpose([without_bursts(stream) for stream in streams]), rate=throughput)
        interdeparture = _time_between_deliveries(cycle, float(on_board[0]))
        return NodeResult(
            batch_departures(carried, on_board, interdeparture, relaxation_time(cycle.mean, load)),
            None if errors else mix(stays),
            figures,
            approximate=frozenset(figures) - {"load"},
            exact_stay=False,
            queues=True,
            inner_paths=paths,
            queues_at=queues_at,
            errors=tuple(errors),
            warnings=(_OFTEN_FULL,) if is_doubtful and not errors else (),
        )

    def _solve_stops(self, streams: Sequence[Stream], throughputs: Array, capacity: float) -> list[_TrainStop]:
        train = self.train
        is_overloaded = np.cumsum([stream.rate for stream in streams]) > capacity * CRITICAL_LOAD
        without_timetable = (sum(train.legs) + train.home.distribution.mean) / (1 - train.loading * throughputs.sum())
        mean_tour = max(train.interval, without_timetable, self._tour(np.ones(1)).mean)
        stops = [_TrainStop(_counts_around(rate * mean_tour), None) for rate in throughputs]
        for _ in range(_MOST_ROUNDS if train.loading else 1):
            before = _root_mean_squares(stops)
            for index, stream in enumerate(streams):
                room = self._on_board(stops[:index])[::-1]
                if is_overloaded[index]:
                    stops[index] = _TrainStop(room, None)
                else:
                    stops[index] = self._solve_stop(stream, room, stops, index)
            if np.allclose(before, _root_mean_squares(stops), rtol=_SETTLED):
                break
        return stops

    def _behind_earlier_stops(
        self, streams: Sequence[Stream], stops: Sequence[_TrainStop], index: int, tour: Distribution
    ) -> _TrainStop:
        stop = stops[index]
        if stop.wait is None:
            return stop
        room = self._on_board(stops[:index])[::-1]
        by_load = [tour]
        if self.train.loading:
            later = self._sum_of_pickups(stops[index + 1 :])
            loads = np.linspace(0, self.train.places, _TOURS_BY_LOAD)
            by_load = [self._tour(_cap(np.convolve(_counts_around(n), later), self.train.places)) for n in loads]
        wait = with_runs_of_full_trains(stop.wait, streams[: index + 1], room, tour, by_load)
        return replace(stop, is_doubtful=True) if wait is None else replace(stop, wait=wait)

    def _solve_stop(self, arrivals: Stream, room: Array, stops: Sequence[_TrainStop], index: int) -> _TrainStop:
        """`room` has the probabilities of how many places are free when the train comes."""
        tour = self._tour(self._on_board(stops))
        mean_room = counts.moment(room)
        load = min(arrivals.rate * tour.mean / mean_room, _HIGHEST_GRID_LOAD)
        interarrival = renewal_interarrival(arrivals, max(tour.mean, relaxation_time(1 / arrivals.rate, load)))
        # Room that varies lengthens the queue as a higher load would.
        room_scv = float(np.arange(room.size) ** 2 @ room) / mean_room**2 - 1
        grid_load = 1 - (1 - load) / (1 + mean_room * room_scv)
        grid = bulk_grid(interarrival, tour, mean_room, grid_load, arrivals.step)
        pickup = grid.after_departure(interarrival)
        if self.train.loading:
            pickup = pickup @ grid.after_time(self.train.loading)
        elsewhere = self._sum_of_pickups([*stops[:index], *stops[index + 1 :]])
        ages = stationary_weights(self._call_to_call(grid, pickup, room, elsewhere, tour.mean))

        has_unit = grid.nodes >= 0
        more_room = tail_sums(room)[1:]
        chosen = np.zeros(grid.nodes.size)
        # Entry k is the probability of at least k pickups.
        tails = [1.0]
        for chance_of_room in more_room[more_room > _NEGLIGIBLE]:
            ages = np.where(has_unit, ages, 0.0)
            chosen += chance_of_room * ages
            tails.append(chance_of_room * float(ages.sum()))
            ages = ages @ pickup
        return _TrainStop(to_probabilities(-np.diff([*tails, 0.0])), grid.waiting_time(chosen, arrivals.step))

    def _call_to_call(self, grid: AgeGrid, pickup: Array, room: Array, elsewhere: Array, mean_tour: float) -> Array:
        """The transition matrix of a stop's age. `elsewhere` is the sum of the pickups at the other stops."""
        has_unit = grid.nodes >= 0
        more_room = tail_sums(room)[1:]
        after_pickups = np.eye(grid.nodes.size)
        transitions = np.zeros_like(after_pickups)
        # Absences whose means agree to four digits share their matrix.
        ageing: dict[float, Array] = {}
        driven = None
        last_mean = 0.0
        for taken in range(int(np.count_nonzero(more_room > _NEGLIGIBLE)) + 1):
            # A train that has taken many has room for few others.
            pickups = _cap(elsewhere, self.train.places - taken)
            if driven is None or last_mean - counts.moment(pickups) > _SAME_PICKUPS:
                driven = self._driving_time(pickups)
                last_mean = counts.moment(pickups)
            absence = self._on_timetable(driven, taken * self.train.loading)
            key = round(absence.mean / mean_tour, 4)
            if key not in ageing:
                ageing[key] = grid.after_one_of(*coarse_points(absence, _TOUR_VALUES))
            # It leaves if it is full, or if no unit is left.
            leaves_now = np.where(has_unit, room[taken], more_room[taken] + room[taken])
            transitions += (after_pickups * leaves_now) @ ageing[key]
            after_pickups = np.where(has_unit, after_pickups, 0.0) @ pickup
            if np.abs(after_pickups).max() < _NEGLIGIBLE:
                break
        return transitions

    def _tour(self, pickups: Array) -> Distribution:
        """From one start to the next."""
        return self._on_timetable(self._driving_time(pickups), 0.0)

    def _driving_time(self, pickups: Array) -> Distribution:
        train = self.train
        loading_and_legs = counts.as_distribution(pickups).affine(train.loading, sum(train.legs))
        return add(loading_and_legs, train.home.distribution)

    def _on_timetable(self, driven: Distribution, time_spent: float) -> Distribution:
        """Until the next start, where a further time of loading counts towards the timetable's interval."""
        train = self.train
        late = above(driven, train.interval - time_spent)
        if late.total > 1 - 1e-12:
            return driven
        return join([late, constant(train.interval - time_spent).weighted(1 - late.total)])

    def _sum_of_pickups(self, stops: Sequence[_TrainStop]) -> Array:
        """As if they were independent, up to a full train."""
        return _cap(reduce(np.convolve, [stop.pickups for stop in stops], np.ones(1)), self.train.places)

    def _on_board(self, stops: Sequence[_TrainStop]) -> Array:
        """The units after these stops. What capping their sum takes off its mean is put back as full trains."""
        places = self.train.places
        capped = self._sum_of_pickups(stops)
        true_mean = sum(counts.moment(stop.pickups) for stop in stops)
        mean_room = places - counts.moment(capped)
        full_share = 0.0
        if mean_room > _NEGLIGIBLE:
            full_share = min(max(true_mean - counts.moment(capped), 0.0) / mean_room, 1.0)
        on_board = (1 - full_share) * np.pad(capped, (0, places + 1 - capped.size))
        on_board[-1] += full_share
        return np.asarray(on_board)

    def _ride(self, stops: Sequence[_TrainStop], place_in_tour: int) -> Distribution:
        """From the start of a unit's loading at the first of these stops until the train is home."""
        train = self.train
        behind_it = counts.positions(counts.positive(stops[0].pickups))
        from_it_on = np.append(0.0, behind_it)
        to_load = np.convolve(from_it_on, self._sum_of_pickups(stops[1:]))
        times = np.minimum(np.arange(to_load.size), train.places) * train.loading + sum(train.legs[place_in_tour + 1 :])
        return add(discrete(times, to_load), train.home.distribution)


def _time_between_deliveries(cycle: Distribution, empty_share: float) -> Distribution:
    """An empty train is no departure, so a geometric number of empty tours lies between two."""
    if empty_share <= _RARELY_EMPTY:
        return cycle
    empty_tours = np.power(min(empty_share, _MOST_EMPTY_SHARE), np.arange(_MOST_EMPTY_TOURS, dtype=float))
    return add(cycle, compound(cycle, counts.trimmed(empty_tours)))


def _root_mean_squares(stops: Sequence[_TrainStop]) -> Array:
    return np.sqrt([counts.moment(stop.pickups, 2) for stop in stops])


def _cap(probabilities: Array, most: int) -> Array:
    """Those of the smaller of a count and `most`."""
    return np.append(probabilities[:most], probabilities[most:].sum())


def _counts_around(mean: float) -> Array:
    """The probabilities of the two whole numbers next to a mean."""
    low = int(mean)
    return np.append(np.zeros(low), [low + 1 - mean, mean - low])
