"""The replications of one flat net: their warm-up, their precision, and their tests for deadlock and overload."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence

import networkx as nx
import numpy as np

from sojourn.engine.distributions.core import Array
from sojourn.engine.network.flat_net import FlatNet, StockPoint
from sojourn.engine.network.primitives import Exit
from sojourn.engine.simulation.driver import LONGEST_ROUND, Experiment, random_streams
from sojourn.engine.simulation.histograms import SUM, WEIGHT
from sojourn.engine.simulation.layout import NetLayout
from sojourn.engine.simulation.margins import margin_of
from sojourn.engine.simulation.measuring import PooledCounts
from sojourn.engine.simulation.overloads import can_grow
from sojourn.engine.simulation.replication import Replication
from sojourn.engine.simulation.rules.records import FIRST_COME
from sojourn.engine.simulation.standstill import Standstill, find_standstill
from sojourn.engine.simulation.warm_up import SERIES_LENGTH, is_past_transient

_LONG_QUEUE = 100
"""A queue or a stock of more units that never ran empty counts as growing."""
_COUNTED_MOVES_PER_PLACE = 5000
"""In the first round after the warm-up."""
# The first rounds of the warm-up have so many moves for each place, each carrier or token, and each unit of stock.
_MOVES_PER_PLACE = 100
_MOVES_PER_TOKEN = 20
_MOVES_PER_STOCKED_UNIT = 2


class NetExperiment(Experiment):
    """`known_overloads` and `unmet_backlogs` are stores that grow without end. The latter are found on the way."""

    runs: list[Replication]

    def __init__(
        self, net: FlatNet, known_overloads: set[int], seed: int, unmet_backlogs: Callable[[], set[int]] = set
    ) -> None:
        self.net = net
        self._known_overloads = known_overloads
        self._unmet_backlogs = unmet_backlogs
        self.layout = NetLayout(net, known_overloads)
        self.runs = [Replication(self.layout, rng) for rng in random_streams(seed)]
        self.first_round = _COUNTED_MOVES_PER_PLACE * len(net.places)
        self.standstill: Standstill | None = None
        """Once one has been found."""

    @property
    def units(self) -> int:
        """Those made or, on a closed ring, the laps."""
        made = sum(int(run.state.clocks[0]["made"]) for run in self.runs)
        if made:
            return made
        ends_lap = [bool(transition.lap) for transition in self.net.transitions]
        return sum(int(run.state.transitions["passed"][ends_lap].sum()) for run in self.runs)

    def flows(self, replications: Sequence[int]) -> list[float]:
        """By transition, over the replications with these numbers."""
        return PooledCounts([self.runs[number] for number in replications]).of_transitions("passed")

    def has_ended(self) -> bool:
        for run in self.runs:
            if run.has_stopped and not self.standstill:
                # Nothing will ever happen again, as when a batch needs more units than there are carriers.
                self._look_for_standstill()
                self.standstill = self.standstill or Standstill(np.flatnonzero(run.state.places["count"]).tolist())
        return self.standstill is not None

    def _look_for_standstill(self) -> None:
        for run in self.runs:
            self.standstill = self.standstill or find_standstill(self.layout, run)

    def warm_up(self) -> Iterator[int]:
        """Goes on until the start no longer shows in the number of units present, as a mean over all replications.

        That is observed after each round. While the series drifts, every other observation is dropped and the rounds
        become twice as long, so the series always spans the whole run. Once the rounds can grow no more, its first half
        is dropped instead.
        """
        moves = self._first_warm_up_moves()
        # Cards and orders keep the total all but fixed, so the start shows only in where the units are.
        weights = 1 + np.argsort(self.net.order) if self.net.pools else 1
        series: list[Array] = []
        while True:
            while len(series) < SERIES_LENGTH:
                yield moves
                series.append(np.mean([run.state.places["count"] for run in self.runs], axis=0))
            self._look_for_standstill()
            can_settle = np.ones(len(self.net.places), dtype=bool)
            can_settle[list(self.overloaded())] = False
            units_present = (np.array(series) * weights)[:, can_settle].sum(axis=1)
            if is_past_transient(units_present):
                return
            series = series[1::2] if moves < LONGEST_ROUND else series[SERIES_LENGTH // 2 :]
            moves = min(2 * moves, LONGEST_ROUND)

    def _first_warm_up_moves(self) -> int:
        net = self.net
        tokens = sum(net.carriers.values()) + sum(net.pools)
        stocked = sum(point.stock.ordering.top for point in net.stock_points if point.stock.ordering)
        return _MOVES_PER_PLACE * len(net.places) + _MOVES_PER_TOKEN * tokens + _MOVES_PER_STOCKED_UNIT * stocked

    def overloaded(self) -> set[int]:
        """Stores that are known to grow without end, or that overflowed the simulator's bound."""
        overflowed = {int(store) for run in self.runs for store in np.flatnonzero(run.state.places["dropped"])}
        return self._known_overloads | self._unmet_backlogs() | overflowed

    def growing_stores(self) -> set[int]:
        """Unlimited stores that, in most replications, are long and never ran empty.

        The queues that wait for one team or fleet are as long as all of them together.
        """
        net = self.net
        stores = {store for store, place in enumerate(net.places) if can_grow(place) and not net.population(store)}
        stores -= {point.backlog for point in net.stock_points if net.is_always_replenished(point)}
        counts = np.array([run.state.places["count"] * (run.state.places["emptied"] == 0) for run in self.runs])
        lengths = counts.copy()
        for id, _ in (*net.teams, *net.fleets):
            users = [place for place, server in net.servers.items() if id in server.resources]
            queues = list(stores.intersection(map(net.queue_of, users)))
            lengths[:, queues] = np.maximum(lengths[:, queues], counts[:, queues].sum(axis=1, keepdims=True))
        is_growing = ((counts > 0) & (lengths > _LONG_QUEUE)).mean(axis=0) > 0.5
        return {store for store in stores if is_growing[store]}

    def stores_with_forgotten_units(self) -> set[int]:
        """Those whose oldest unit, in most replications, has been passed over for half the time counted."""
        found: Counter[int] = Counter()
        for run in self.runs:
            queues = run.rules.queues
            queues = queues[(queues["order"] != FIRST_COME) & (queues["length"] > 0)]
            waits = run.now - run.state.units["entered_at"][queues["first"]]
            found.update(queues["place"][waits > run.duration / 2].tolist())
        return {store for store, runs in found.items() if runs > len(self.runs) / 2}

    def growing_stocks(self) -> list[int]:
        """The pools of stock that no loop or policy keeps down and that, in most replications, never ran out."""
        kept_by_loop = {loop.stock for loop in self.net.loops}
        growing = []
        for stock_point in self.net.stock_points:
            if stock_point.element in kept_by_loop:
                continue
            ordering = stock_point.stock.ordering
            most = ordering.top if ordering else _LONG_QUEUE
            pools = [run.state.pools[stock_point.on_hand] for run in self.runs]
            if np.mean([pool["emptied"] == 0 and pool["count"] > most for pool in pools]) > 0.5:
                growing.append(stock_point.on_hand)
        return growing

    def relative_margin(self) -> float:
        """Of the throughput, the mean sojourn and cycle times, and each inventory's stock plus backorders."""
        self._look_for_standstill()
        if self.has_ended():
            return 0.0
        net = self.net
        overloaded = self.overloaded()
        after_overload = {net.places[n].element for store in overloaded for n in nx.descendants(net.graph, store)}

        # Each sample has one value from each replication.
        samples = [self._throughputs()]
        for stock_point in net.stock_points:
            if stock_point.backlog not in overloaded and stock_point.element not in after_overload:
                samples.append(self._stock_and_backorders(stock_point))
        for histograms in self._histograms_by_end(after_overload):
            totals = np.array([run.histograms[histograms].sum(axis=(0, 1)) for run in self.runs])
            if totals[:, WEIGHT].max() == 0 and (net.devices or self.layout.rules.has_rules):
                # A polling server or a rule may never send a unit there.
                continue
            if totals[:, WEIGHT].min() == 0:
                return math.inf
            samples.append(list(totals[:, SUM] / totals[:, WEIGHT]))
        return max(margin_of(sample) / (abs(float(np.mean(sample))) or 1.0) for sample in samples)

    def _throughputs(self) -> list[float]:
        """Units that leave, and laps, per time."""
        net = self.net
        is_end = [isinstance(net.places[t.target].kind, Exit) or bool(t.lap) for t in net.transitions]
        return [run.state.transitions["passed"][is_end].sum() / run.duration for run in self.runs]

    def _stock_and_backorders(self, stock_point: StockPoint) -> list[float]:
        histogram = self.layout.histograms["tokens", stock_point.on_hand]
        means = []
        for run in self.runs:
            unit_time = run.histograms[histogram, :, SUM].sum()
            if stock_point.backlog is not None:
                unit_time += run.state.places["unit_time"][stock_point.backlog]
            means.append(unit_time / run.duration)
        return means

    def _histograms_by_end(self, left_out: Collection[str]) -> list[list[int]]:
        """Those of the sojourn times at each sink, and of the cycle times of each set of carriers or train."""
        by_element: dict[object, list[int]] = defaultdict(list)
        for key, number in self.layout.histograms.items():
            if key[0] in ("sojourn", "lap") and key[-1] not in left_out:
                by_element[key[-1]].append(number)
        return list(by_element.values())
