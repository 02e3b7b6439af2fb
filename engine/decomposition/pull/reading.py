"""Reads the flows, stocks and waits of a card system off its solved state.

A wait gets its shape from what an arriving unit finds ahead of it, and its mean from Little's law.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from sojourn.engine.decomposition.aggregation.subnets import Contents
from sojourn.engine.decomposition.blocking.measuring import empty_measurements
from sojourn.engine.decomposition.blocking.solver import RegionSolution
from sojourn.engine.decomposition.pull.card_system import CardStage, CardSystem, ExternalArrivals
from sojourn.engine.decomposition.pull.conservation import with_all_cards_placed
from sojourn.engine.decomposition.pull.departures import CardSystemStreams
from sojourn.engine.decomposition.pull.spread import times_with_joint_spread
from sojourn.engine.decomposition.pull.state import CardState, Synchronisation
from sojourn.engine.decomposition.queues.sharing import shared_stay
from sojourn.engine.decomposition.streams import Stream, arriving_stream
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.counts import as_distribution, moment, trimmed
from sojourn.engine.network.flat_net import StockPoint
from sojourn.engine.network.primitives import Store, Supply
from sojourn.engine.network.repairs import time_with_repairs

_SHARED_STAY_SPREAD = 0.5
"""The cards limit how many share a server, so a stay there varies less than in an open queue."""


class CardSystemReader:
    def __init__(
        self,
        system: CardSystem,
        state: CardState,
        parts: ExternalArrivals | None,
        demand: ExternalArrivals | None,
        overloaded: ExternalArrivals | None,
    ) -> None:
        """An `overloaded` side is left out of `state`, which never lacks it."""
        self._system = system
        self._net = system.net
        self._parts = parts
        self._demand = demand
        self._overloaded = overloaded
        self._throughput = float(self._find_throughput(state))
        self._state = self._with_all_cards_placed(state)
        self._measurements = empty_measurements(self._net)
        self._measurements.flows[:] = [self._throughput * visits for visits in system.visits]
        self._holding_times: dict[int, Distribution] = {}

    def read(self, part_stream: Stream | None) -> RegionSolution:
        measurements = self._measurements
        stock_point = self._system.stock_point
        for number, place in enumerate(self._net.places):
            if isinstance(place.kind, Store):
                measurements.stays[number] = ZERO
                measurements.contents[number] = ZERO
        for number in self._system.queues:
            self._read_server(number, self._state.servers.get(number))
        for stage in self._system.stages:
            self._read_free_cards(stage)
            self._read_entrance(stage)
        if self._parts:
            self._read_surplus_parts(self._parts)
        if stock_point and self._demand:
            self._read_stock(stock_point, self._demand, self._state.stock)
        stays = {place: stay for place, stay in measurements.stays.items() if isinstance(stay, Distribution)}
        times = self._with_joint_spread(stays | self._holding_times)

        met_demand = None
        if stock_point and self._overloaded is not self._demand:
            met_demand = arriving_stream(stock_point.stock.only_demand)
        streams = CardSystemStreams(
            self._system, self._state, measurements, self._throughput, part_stream, met_demand, bool(self._overloaded)
        ).by_element()
        measurements.gaps = {element: stream.unit_interarrival for element, stream in streams.items()}
        return RegionSolution(measurements, streams, times, self._state.is_settled, {})

    def _with_all_cards_placed(self, state: CardState) -> CardState:
        return with_all_cards_placed(self._system, state, self._throughput)

    def _with_joint_spread(self, times: Mapping[int, Distribution]) -> dict[int, Distribution]:
        return times_with_joint_spread(self._system, self._state, times)

    def _find_throughput(self, state: CardState) -> float:
        """Parts or demands that wait without limit all pass, unless they overload the system."""
        stock_point = self._system.stock_point
        if not self._overloaded:
            if stock_point and self._demand and math.isinf(self._demand.room):
                return self._demand.rate / self._system.visits_to(stock_point.exit)
            if self._parts and math.isinf(self._parts.room):
                return self._parts.rate
        return state.throughput

    def _record_queue(self, store: int, lengths: Array, wait_shape: Distribution) -> None:
        """The wait gets the mean that Little's law asks for."""
        measurements = self._measurements
        flow = sum(measurements.flows[transition] for transition in self._net.leaving[store])
        content = as_distribution(trimmed(lengths))
        measurements.contents[store] = content
        measurements.inside[store] = content.mean
        if wait_shape.mean and content.mean:
            measurements.stays[store] = wait_shape.affine(content.mean / flow / wait_shape.mean)
        else:
            measurements.stays[store] = ZERO

    def _read_server(self, place: int, contents: Contents | None) -> None:
        server = self._net.servers[place]
        service = time_with_repairs(server)
        flow = self._throughput * self._system.visits_to(place)
        self._holding_times[place] = service
        self._measurements.inside[place] = flow * service.mean
        if contents is None:
            return

        present = contents.over_time
        cards = present.size - 1
        servers = min(server.servers or cards, cards)
        wait_chance = float(contents.on_arrival[servers:].sum())
        queue = self._system.queues[place]
        if server.shared:
            mean_stay = moment(present) / flow
            self._measurements.inside[place] = max(moment(present), flow * service.mean)
            self._holding_times[place] = shared_stay(service, mean_stay, wait_chance, spread=_SHARED_STAY_SPREAD)
        elif queue is not None and wait_chance > 1e-9:
            lengths = np.append(present[: servers + 1].sum(), present[servers + 1 :])
            self._record_queue(queue, lengths, contents.wait(service, servers))

    def _read_free_cards(self, stage: CardStage) -> None:
        entrances = self._state.entrances
        # Where parts are never lacking, a free card is taken at once.
        free_cards = entrances[stage].tokens if stage in entrances else np.ones(1)
        if isinstance(self._net.places[stage.entrance].kind, Supply):
            for inner in self._system.stages:
                if inner.parent is stage and inner.entrance == stage.entrance:
                    # The method lets a unit take this card and then wait for the inner one. In fact it stays free.
                    free_cards = entrances[inner].waiting[: stage.cards + 1]
        never_used = stage.loop.cards - stage.cards
        self._measurements.tokens[stage.loop.pool] = as_distribution(trimmed(free_cards)).affine(shift=never_used)

    def _read_entrance(self, stage: CardStage) -> None:
        """The units that wait for a stage's cards."""
        entrance = self._state.entrances.get(stage)
        if entrance and isinstance(self._net.places[stage.entrance].kind, Store):
            self._record_queue(stage.entrance, entrance.waiting, entrance.wait_shape)

    def _read_surplus_parts(self, parts: ExternalArrivals) -> None:
        """The parts that do not enter are lost, or pile up."""
        entrance = self._system.first_stage.entrance
        surplus = max(parts.rate - self._throughput, 0.0)
        # Where there is no buffer, the source itself is the entrance.
        for number in self._net.entering[entrance] or self._net.leaving[entrance]:
            transition = self._net.transitions[number]
            if transition.loses_at:
                self._measurements.lost[number] += surplus * transition.share
            else:
                self._measurements.flows[number] += surplus * transition.share
        if self._overloaded is parts:
            self._measurements.overloaded[entrance] = parts.rate

    def _read_stock(self, stock_point: StockPoint, demand: ExternalArrivals, stock: Synchronisation | None) -> None:
        measurements = self._measurements
        assert stock_point.demand is not None
        (demanding,) = self._net.leaving[stock_point.demand]
        if stock_point.backlog is None:
            measurements.lost[demanding] = max(demand.rate - measurements.flows[demanding], 0.0)
        elif stock:
            self._record_queue(stock_point.backlog, stock.waiting, stock.wait_shape)
        else:
            measurements.flows[demanding] = demand.rate
            measurements.overloaded[stock_point.backlog] = demand.rate
        measurements.tokens[stock_point.on_hand] = as_distribution(trimmed(stock.tokens)) if stock else ZERO
