"""One element's view of a set of measurements."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from sojourn.engine.distributions.algebra import mix
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.devices import Device
from sojourn.engine.network.expansion import Absences, ResourceUse
from sojourn.engine.network.primitives import Server, Tallies
from sojourn.engine.results import Figure, MeanOnly

if TYPE_CHECKING:
    from sojourn.engine.network.measurements import FigureReader

_TINY_FLOW = 1e-300
"""Stands for no flow at all in a denominator."""


class ElementGauges:
    """Implements `expansion.Gauges`, which tells what each member means, for a solver of the flat net."""

    def __init__(self, reader: FigureReader, id: str) -> None:
        self._reader = reader
        self._id = id
        self._net = reader.net
        self._measured = reader.measurements
        self._places = reader.places[id]
        self._servers = [place for place in self._places if isinstance(self._net.places[place].kind, Server | Device)]
        self._loop = reader.loops.get(id)
        self._stock_point = reader.stock_points.get(id)
        self.throughput = reader.throughputs[id]
        self.lost = reader.losses[id]
        self.lap = self._measured.laps.get(id)
        self.capacity = self._measured.capacities.get(id)

    def inflow(self, entry: int) -> float:
        links = [link for link in self._reader.network.incoming(self._id) if link.entry == entry]
        return sum(self._reader.link_flows[link.index] for link in links)

    def outflow(self, exit: int) -> float:
        links = [link for link in self._reader.network.outgoing(self._id) if link.exit == exit]
        return sum(self._reader.link_flows[link.index] for link in links)

    @property
    def inside(self) -> float | None:
        """Units on hand count, and backorders do not."""
        places = [place for place in self._places if not self._net.places[place].is_demand]
        if any(place in self._measured.overloaded for place in places):
            return None
        in_places = float(sum(self._measured.inside[place] for place in places))
        if self._stock_point is None:
            return in_places
        on_hand = self.tokens
        return None if on_hand is None else in_places + on_hand.mean

    # Servers and devices

    @property
    def blocked(self) -> float:
        return sum(self._measured.blocked[place] for place in self._servers)

    @property
    def blocked_at_inlet(self) -> float:
        return self._measured.blocked[self._servers[0]]

    @property
    def waits_to_leave(self) -> float | None:
        last = self._places[-1]
        if last in self._servers:
            return 0.0
        if last in self._measured.overloaded:
            return 1.0
        waiting = self._measured.contents.get(last)
        return float(waiting.survival(0.5)) if isinstance(waiting, Distribution) else None

    @property
    def in_service(self) -> float:
        displaced = sum(self._measured.displaced.get(place, 0.0) for place in self._servers)
        standing = self.blocked + displaced + self.absences.occupied + self.absences.broken
        return sum(self._measured.inside[place] for place in self._servers) - standing

    @property
    def absences(self) -> Absences:
        found = [self._measured.absences[place] for place in self._servers if place in self._measured.absences]
        return found[0] if found else Absences()

    @property
    def use(self) -> ResourceUse | None:
        use = self._measured.uses.get(self._id)
        if use is None:
            return None
        return replace(use, wait=self._wait_for_vehicles(), load=self._reader.resource_loads.get(self._id, 0.0))

    def _wait_for_vehicles(self) -> Figure:
        waits = []
        for place, server in self._net.servers.items():
            element = self._net.places[place].element
            if server.trip and server.trip.fleet == self._id and self._reader.throughputs[element]:
                queue = next(iter(self._reader.network.nodes[element].queues), None)
                waits.append((self._reader.throughputs[element], ElementGauges(self._reader, element).wait(queue)))
        timed = [(flow, wait) for flow, wait in waits if isinstance(wait, Distribution | MeanOnly)]
        if not waits or len(timed) < len(waits):
            return None
        whole = [(flow, wait) for flow, wait in timed if isinstance(wait, Distribution)]
        if len(whole) == len(waits):
            return mix(whole)
        return MeanOnly(sum(flow * wait.mean for flow, wait in timed) / sum(flow for flow, _ in timed))

    @property
    def work(self) -> float:
        servers = [self._net.servers[place] for place in self._places if place in self._net.servers]
        return sum(self.throughput * server.mean_time for server in servers if server.shared)

    @property
    def overload(self) -> float:
        store = self._reader.overloaded_stores.get(self._id)
        if store is None:
            return 1.0
        passing = self._reader.passing(store) or _TINY_FLOW
        return max(self._measured.overloaded[store] / passing, 1.0)

    @property
    def sizes(self) -> Figure:
        for place in self._servers:
            if place in self._measured.sizes:
                return self._measured.sizes[place]
        return None

    @property
    def rounds(self) -> Figure:
        return self._measured.rounds.get(self._servers[0])

    @property
    def tallies(self) -> Tallies:
        for place in self._servers:
            if place in self._measured.tallies:
                return self._measured.tallies[place]
            server = self._net.servers.get(place)
            if server and server.changeovers:
                return server.changeovers.tallies(self.throughput)
        return {}

    @property
    def switched_on(self) -> float | None:
        """The thresholds of a server act from the highest down, so this one acts if more do than lie above it."""
        control = next(control for control in self._net.threshold_controls if self._id in control.elements)
        acting = self._measured.tokens[control.pool]
        if acting is None:
            return None
        higher_thresholds = control.elements.index(self._id)
        return float(acting.survival(higher_thresholds + 0.5))

    # Loops and stocks

    @property
    def tokens(self) -> Distribution | None:
        if self._loop:
            return self._measured.tokens[self._loop.pool]
        if self._stock_point:
            return self._measured.tokens[self._stock_point.on_hand]
        return None

    @property
    def stage(self) -> tuple[float, float] | None:
        loop = self._loop
        if loop is None:
            return None
        later_loops = self._net.loops[self._net.loops.index(loop) + 1 :]
        inner_loops = [other for other in later_loops if other.places <= loop.places]
        places = loop.places.difference(*(inner.places for inner in inner_loops))
        finished = sum(self._waiting_for_tokens(place) for place in places)
        in_process = max(sum(self._measured.inside[place] for place in places) - finished, 0.0)
        on_hand = ZERO
        if loop.stock and all(inner.stock != loop.stock for inner in inner_loops):
            on_hand = self._measured.tokens[self._reader.stock_points[loop.stock].on_hand] or ZERO
        return in_process, finished + on_hand.mean

    def _waiting_for_tokens(self, place: int) -> float:
        """The mean number of finished units in a place, if they need a token to leave it."""
        if not any(self._net.transitions[transition].takes for transition in self._net.leaving[place]):
            return 0.0
        if place in self._net.servers:
            return self._measured.blocked[place]
        return self._measured.inside[place]

    @property
    def orders(self) -> float:
        """Unless the solver has counted them, there is one for each demand that is not lost."""
        if self._stock_point is None or self._stock_point.stock.ordering is None:
            return 0.0
        if self._id in self._measured.orders:
            return self._measured.orders[self._id]
        stock = self._stock_point.stock
        rationed = [self._net.places[place].element for place, _ in self._stock_point.rationed_demands]
        orders = sum(self._reader.throughputs[id] for id in rationed)
        orders += sum(ElementGauges(self._reader, id).orders for id in stock.customers)
        if stock.demand:
            accepted_units = self.throughput - self._backlogged if stock.loses else stock.demand.rate
            orders += accepted_units / stock.demand.batch.distribution.mean
        return orders

    @property
    def _backlogged(self) -> float:
        """The units per time that are served by way of its stock's backlog."""
        if self._stock_point is None or self._stock_point.backlog is None:
            return 0.0
        return self._reader.passing(self._stock_point.backlog)

    @property
    def unserved(self) -> float | None:
        demanded = self.lost + self.throughput
        if self._stock_point is None or self._stock_point.backlog is None:
            return self.lost / demanded if demanded else None
        if self._id in self._measured.unserved:
            return self._measured.unserved[self._id]
        wait = self.wait()
        if wait is None:
            # The backlog grows without end.
            return 1.0
        stock, on_hand = self._stock_point.stock, self.tokens
        if stock.demand and stock.demand.is_poisson and not stock.customers and on_hand is not None:
            # Poisson arrivals see time averages.
            return on_hand.cdf(0.0)
        if not isinstance(wait, Distribution):
            return None
        waiting = float(wait.survival(0.0))
        return (self.lost + waiting * self._backlogged) / demanded if self.lost else waiting

    # Queues

    @property
    def entered(self) -> float:
        queue = self._queue(None, None)
        return 0.0 if queue is None else sum(self._measured.flows[number] for number in self._net.entering[queue])

    @property
    def balked(self) -> float:
        return sum(self._measured.balked.get(place, 0.0) for place in self._places)

    @property
    def abandoned(self) -> float:
        leaving = [number for place in self._places for number in self._net.leaving[place]]
        giving_up = [number for number in leaving if self._net.transitions[number].gives_up]
        given_up = sum(self._measured.flows[number] + self._measured.lost[number] for number in giving_up)
        return max(given_up - self.balked, 0.0)

    def type_waits(self, element: str | None = None) -> Mapping[str, Figure]:
        queue = self._queue(element, None)
        stays = {type: stay for (place, type), stay in self._measured.type_stays.items() if place == queue and type}
        return dict.fromkeys(stays) if queue in self._measured.overloaded else stays

    def wait(self, element: str | None = None, entry: int | None = None) -> Figure:
        """Where the solver has no distribution, the mean follows from Little's law."""
        queue = self._queue(element, entry)
        if queue is None:
            return ZERO
        if queue in self._measured.overloaded:
            return None
        if queue in self._measured.stays:
            return self._measured.stays[queue]
        flow = self._reader.passing(queue)
        return MeanOnly(self._measured.blocked[queue] / flow) if flow else None

    def content(self, element: str | None = None, entry: int | None = None) -> Figure:
        queue = self._queue(element, entry)
        if queue is None:
            return ZERO
        if queue in self._measured.overloaded:
            return None
        return self._measured.contents.get(queue, MeanOnly(self._measured.blocked[queue]))

    def _queue(self, element: str | None, entry: int | None) -> int | None:
        """The place that `wait` and `content` speak of."""
        if self._stock_point:
            return self._stock_point.backlog
        if element:
            return self._reader.last_queue(element)
        for number in self._places:
            place = self._net.places[number]
            if place.is_queue and place.entry == entry:
                return number
        return None
