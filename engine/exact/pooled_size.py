"""Estimates the number of states of a net with cards or stock, where a few totals tie all places together.

The count is a dynamic programme over the places, against the flow. A unit waits only before a full place or for a
token that is missing. So all that the places to come need to know of those before is the units so far in each total,
and which *stops* are in force. A stop is a full place or a backlog with demands in it, written as the place's number,
or an empty pool, written as -1 - pool. The exit of a stock stands for its units on hand. The estimate is Sojourn's own.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sojourn.engine.distributions.core import Array
from sojourn.engine.exact.size import MOST_UNITS, SizeEstimate, multiset_counts
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.phases import Phases
from sojourn.engine.network.primitives import Arrivals, Server, Store, Supply

_HOPELESS_FACTOR = 1000
"""Later places can rule out partial states, so counting stops only this far above what is enough."""
_PRESENT_DIVISOR = 3
"""About one in so many of the units that pools and cutoffs allow is taken to be present."""

_Partial = tuple[tuple[int, ...], frozenset[int]]
"""The units so far in each total, and the stops that are in force."""


@dataclass(frozen=True)
class _Total:
    """Places whose units, less the backorders among them, never exceed a limit."""

    places: frozenset[int]
    limit: int
    pool: int | None
    """The pool that is empty when the limit is reached."""
    is_always_reached: bool
    backlog: int | None = None
    """The place of the backorders. At the stock that it orders from, they are units on order."""


@dataclass(frozen=True)
class _Stage:
    """What the count needs to know of one place."""

    place: int
    room: int
    is_backlog: bool
    totals: list[int]
    """Those that it belongs to."""
    closed_totals: list[int]
    """Those of which it is the last place."""
    stops: set[int]
    """Those that can keep its units from going on."""
    may_always_wait: bool
    """Whether its units must be allowed to wait, whatever stops are known so far."""
    later_stops: set[int]
    """Those that matter to the places still to come."""


def estimate_pooled_size(
    net: FlatNet, phases: Mapping[int, Phases], cutoffs: Mapping[int, int], enough: int
) -> SizeEstimate:
    """Stops early once the number of states is sure to exceed `enough`."""
    speed_settings = math.prod(len(control.speeds) for control in net.threshold_controls)
    states = _StateCounter(net, phases, cutoffs, enough).count() * speed_settings
    units = (sum(net.pools) + sum(cutoffs.values())) / _PRESENT_DIVISOR + 1
    largest_element = net.loops[0].element if net.loops else net.stock_points[0].element
    return SizeEstimate(states, units, largest_element)


def _empty_pool_stop(pool: int) -> int:
    return -1 - pool


def _totals_of(net: FlatNet) -> Iterator[_Total]:
    for loop in net.loops:
        on_hand = {stock_point.exit for stock_point in net.stock_points if stock_point.element == loop.stock}
        yield _Total(loop.places | on_hand, loop.cards, loop.pool, is_always_reached=False)
    for ring, places in net.rings.items():
        yield _Total(places, net.carriers[ring], None, is_always_reached=not net.fork_joins)
    for stock_point in net.stock_points:
        if ordering := stock_point.stock.ordering:
            position = {*net.replenishing(stock_point), stock_point.exit}
            if stock_point.backlog:
                position.add(stock_point.backlog)
            yield _Total(frozenset(position), ordering.top, None, not net.fork_joins, stock_point.backlog)


class _StateCounter:
    def __init__(self, net: FlatNet, phases: Mapping[int, Phases], cutoffs: Mapping[int, int], enough: int) -> None:
        self._net = net
        self._phases = phases
        self._cutoffs = cutoffs
        self._enough = enough
        self._backlogs = {stock_point.exit: stock_point.backlog for stock_point in net.stock_points}
        """By the exit of each stock."""
        self._totals = list(_totals_of(net))

    def count(self) -> float:
        backlogs = [place for place in reversed(self._net.order) if place in self._backlogs.values()]
        exits = list(self._backlogs)
        order = list(dict.fromkeys([*backlogs, *exits, *reversed(self._net.order)]))
        no_units = (0,) * len(self._totals)
        counts: dict[_Partial, float] = {(no_units, frozenset()): 1.0}
        for index, place in enumerate(order):
            counts = self._extend(counts, self._stage(place, set(order[index + 1 :])))
            if len(counts) > self._enough or sum(counts.values()) > _HOPELESS_FACTOR * self._enough:
                break
        return sum(counts.values())

    def _stage(self, place: int, later_places: set[int]) -> _Stage:
        details = self._net.places[place]
        room = 0
        if isinstance(details.kind, Store | Server) or place in self._backlogs:
            room = self._cutoffs.get(place) or details.capacity or MOST_UNITS
        totals = [number for number, total in enumerate(self._totals) if place in total.places]
        stops = self._stops_of(place)
        return _Stage(
            place=place,
            room=room,
            is_backlog=place in self._backlogs.values(),
            totals=totals,
            closed_totals=[number for number in totals if self._totals[number].places.isdisjoint(later_places)],
            stops=stops,
            may_always_wait=place in self._backlogs.values()
            or any(self._is_unknown(stop, later_places) for stop in stops),
            later_stops={stop for later in later_places for stop in self._stops_of(later)},
        )

    def _extend(self, counts: Mapping[_Partial, float], stage: _Stage) -> dict[_Partial, float]:
        """The counts of partial states with one more place."""
        unblocked_ways, blockable_ways = self._server_arrangements(stage)
        is_source = isinstance(self._net.places[stage.place].kind, Arrivals)
        fixed_ways = self._phases[stage.place].start.size if is_source else 1
        extended: dict[_Partial, float] = defaultdict(float)
        for partial, count in counts.items():
            _, stops_in_force = partial
            can_wait = stage.may_always_wait or not stops_in_force.isdisjoint(stage.stops)
            server_ways = blockable_ways if can_wait else unblocked_ways
            for units in self._possible_contents(stage, partial, can_wait):
                following = self._with_units(stage, partial, units)
                if following is not None:
                    ways = fixed_ways if server_ways is None else server_ways[units]
                    extended[following] += count * ways
            if len(extended) > self._enough:
                break
        return extended

    def _server_arrangements(self, stage: _Stage) -> tuple[Array | None, Array | None]:
        """By a server's content, the ways to spread it over the phases, and over the phases and being blocked."""
        if stage.place not in self._net.servers:
            return None, None
        phase_count = self._phases[stage.place].start.size
        return multiset_counts(phase_count, stage.room), multiset_counts(phase_count + 1, stage.room)

    def _possible_contents(self, stage: _Stage, partial: _Partial, can_wait: bool) -> range:
        sums, stops_in_force = partial
        primitive = self._net.places[stage.place].kind
        if stage.place in self._backlogs:
            if self._backlogs[stage.place] in stops_in_force:
                # Nothing is on hand while demands wait.
                return range(1)
        elif isinstance(primitive, Store) and not can_wait and self._net.leaving[stage.place]:
            return range(1)
        elif isinstance(primitive, Supply) and not can_wait:
            # It would make another unit at once, so no state is like this.
            return range(0)
        most = stage.room
        for number in stage.totals:
            if stage.place != self._totals[number].backlog:
                most = min(most, self._totals[number].limit - sums[number])
        return range(most + 1)

    def _with_units(self, stage: _Stage, partial: _Partial, units: int) -> _Partial | None:
        """`None` if that leaves a total short of a limit that it always reaches."""
        sums = list(partial[0])
        stops_in_force = partial[1]
        for number in stage.totals:
            sums[number] += -units if stage.place == self._totals[number].backlog else units
        is_full = units == stage.room and self._net.places[stage.place].capacity
        if units and (stage.is_backlog or is_full):
            stops_in_force |= {stage.place}
        for number in stage.closed_totals:
            total = self._totals[number]
            is_reached = sums[number] == total.limit
            if total.is_always_reached and not is_reached:
                return None
            if is_reached and total.pool is not None:
                stops_in_force |= {_empty_pool_stop(total.pool)}
            # Forgetting what no later place needs lets partial states merge.
            sums[number] = 0
        return tuple(sums), stops_in_force & stage.later_stops

    def _stops_of(self, place: int) -> set[int]:
        backlog = self._backlogs.get(place)
        if backlog is not None:
            return {backlog}
        stops = set()
        for number in self._net.leaving[place]:
            transition = self._net.transitions[number]
            if self._net.needs_room(transition):
                stops.add(transition.target)
            stops.update(_empty_pool_stop(pool) for pool in transition.takes_when_lost)
        return stops

    def _is_unknown(self, stop: int, later_places: set[int]) -> bool:
        """Whether it is not yet known, or not followed, if that stop is in force."""
        if stop >= 0:
            return stop in later_places or self._net.places[stop].fork_join is not None
        for total in self._totals:
            is_its_total = total.pool is not None and _empty_pool_stop(total.pool) == stop
            if is_its_total and total.places.isdisjoint(later_places):
                return False
        return True
