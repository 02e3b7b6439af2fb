"""Lays a flat net out in the arrays of the event loop."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from itertools import groupby
from typing import Any

import networkx as nx
import numpy as np

from sojourn.engine.network.devices import Packer, Sorter
from sojourn.engine.network.flat_net import FlatNet, Orders
from sojourn.engine.network.primitives import Arrivals, Exit, Server, Store, Supply
from sojourn.engine.simulation import records
from sojourn.engine.simulation.device_layout import DEVICE_KINDS, fixed_device_times, lay_devices
from sojourn.engine.simulation.histograms import LOWEST_COUNT, bin_count, first_bin_for_times, leading_bits
from sojourn.engine.simulation.numbering import ALMOST_ALL, Numbering, cumulative_shares
from sojourn.engine.simulation.overloads import can_grow
from sojourn.engine.simulation.records import UNLIMITED, WHOLE, blank_records
from sojourn.engine.simulation.rules.layout import RuleLayout
from sojourn.engine.simulation.sampling import lay_times
from sojourn.engine.simulation.server_layout import lay_servers

LONGEST_QUEUE = 50_000
"""An unlimited store drops what exceeds this and counts as overloaded, which keeps the memory bounded."""
_LONGEST_OVERLOADED_QUEUE = LONGEST_QUEUE // 10
"""The same for a store that is known to be overloaded."""
_LEAST_RESERVE = 256
"""Free unit records for timers, orders and whatever else one step of the loop may need."""
_MOST_COPIES = 200_000
"""Free unit records for the parts that fork-joins copy in one step."""

_PLACE_KINDS: dict[type, int] = {
    Store: records.STORE,
    Server: records.SERVER,
    Arrivals: records.ARRIVALS,
    Supply: records.SUPPLY,
    Exit: records.EXIT,
    Orders: records.ORDERS,
    **DEVICE_KINDS,
}
_RULES = {
    "fifo": records.FIFO,
    "arrival": records.ARRIVAL,
    "round_robin": records.ROUND_ROBIN,
    "priority": records.PRIORITY,
}
_PLACE_REFERENCES = (
    "head",
    "stay_histogram",
    "content_histogram",
    "sink",
    "time",
    "ordering",
    "first_type_time",
    "time_to_failure",
    "first_changeover",
    "last_type",
    "timer",
    "partner",
    "helps",
    "fork_join",
    "watcher",
    "rule",
)
"""The fields that are `NONE` until something is put there."""
_HISTOGRAMS_OF_COUNTS = ("content", "tokens", "size", "rounds")


class NetLayout:
    """`arrays` is what all replications share. Each copies the other records to start from.

    `overloaded` are the stores that are known to grow without end.
    """

    def __init__(self, net: FlatNet, overloaded: Collection[int]) -> None:
        self.net = net
        self._numbering = numbering = Numbering()
        self.histograms = numbering.histograms
        self.places = blank_records(len(net.places), records.PLACE, *_PLACE_REFERENCES)
        self.pools = blank_records(len(net.pools), records.PLACE, *_PLACE_REFERENCES)
        self.transitions = blank_records(len(net.transitions), records.TRANSITION, "lap_histogram", "head")

        self._lay_places(overloaded)
        self.lifetime_count = lay_servers(net, self.places, numbering)
        self.devices = lay_devices(net, self.places, numbering)
        self.orderings = self._lay_orderings()
        self._lay_pools()
        self.fork_joins = self._lay_fork_joins()
        self.interdeparture_histograms = self._number_interdeparture_histograms()
        """By element."""
        self._lay_transitions()
        choices, self.junction_count = self._lay_choices()
        classes, sojourn_histograms = self._lay_classes()
        self.rules = RuleLayout(net, self.places, self.transitions, numbering)

        mean_times = [time.distribution.mean for time in numbering.times if not time.clock.counts_units]
        mean_times += fixed_device_times(net)
        self.shortest_time = min((mean for mean in mean_times if mean > 0), default=1.0)
        self.longest_time = max(mean_times, default=1.0)
        self.bins = bin_count(self.shortest_time, self.longest_time)
        self.reserve = self._reserve()
        """The most unit records that one step of the loop may take."""

        times, atoms = lay_times(numbering.times)
        decided = {number for decision in net.decisions for number in decision.transitions}
        losing = [number for number, one in enumerate(net.transitions) if one.loses_at and number not in decided]
        self.arrays = records.NetArrays(
            times=times,
            atoms=atoms,
            integers=np.array(numbering.integers, dtype=np.int64),
            floats=np.array(numbering.floats, dtype=float),
            choices=choices,
            routing=_routing_table(net),
            classes=classes,
            sojourn_histograms=sojourn_histograms,
            losing=np.array(losing, dtype=np.int64),
            first_bins=self._first_bins(),
        )

    def _lay_places(self, overloaded: Collection[int]) -> None:
        net, numbering = self.net, self._numbering
        for number, (place, row) in enumerate(zip(net.places, self.places, strict=True)):
            leaving = net.leaving[number]
            row["kind"] = _PLACE_KINDS[type(place.kind)]
            row["is_late"] = row["kind"] >= records.FIRST_DEVICE
            row["capacity"] = min(place.capacity or UNLIMITED, UNLIMITED)
            row["drop_limit"] = UNLIMITED
            row["is_demand"] = place.is_demand
            row["first_transition"] = min(leaving, default=0)
            row["transition_count"] = len(leaving)
            row["first_entering"] = numbering.add_integers(net.entering[number])
            row["entering_count"] = len(net.entering[number])
            if place.fork_join is not None:
                row["fork_join"] = place.fork_join
                if not leaving:
                    row["kind"] = records.JOIN_INPUT
            elif place.is_queue and not isinstance(place.kind, Packer):
                row["stay_histogram"] = numbering.histogram("stay", number)
                row["content_histogram"] = numbering.histogram("content", number)
                if can_grow(place):
                    row["drop_limit"] = _LONGEST_OVERLOADED_QUEUE if number in overloaded else LONGEST_QUEUE
            if isinstance(place.kind, Arrivals):
                row["time"] = numbering.time(place.kind.interarrival)
                row["batch_size"] = numbering.time(place.kind.batch)

    def _lay_orderings(self) -> Any:
        suppliers = {number: p.kind for number, p in enumerate(self.net.places) if isinstance(p.kind, Orders)}
        rows = blank_records(len(suppliers), records.ORDERING)
        for index, (number, orders) in enumerate(suppliers.items()):
            self.places["ordering"][number] = index
            self.pools["ordering"][orders.pool] = number
            if orders.lead_time:
                self.places["time"][number] = self._numbering.time(orders.lead_time)
            rule, row = orders.ordering, rows[index]
            row["pool"] = orders.pool
            row["least"] = rule.top - rule.point
            row["pack"] = rule.pack or 1
            row["first_interval"] = self._numbering.add_floats(rule.reviews)
            row["interval_count"] = len(rule.reviews)
            row["is_due"] = bool(rule.reviews)
            (stock_point,) = [point for point in self.net.stock_points if point.supplier == number]
            if rule.reviews and stock_point.stock.customers:
                row["backlog"] = stock_point.backlog
                row["lateness"] = 1 - 1 / _echelons_from(self.net, stock_point.element)
        return rows

    def _lay_pools(self) -> None:
        net, numbering = self.net, self._numbering
        self.pools["count"] = net.pools
        observed = [loop.pool for loop in net.loops]
        observed += [control.pool for control in net.threshold_controls]
        observed += [stock_point.on_hand for stock_point in net.stock_points]
        for pool in observed:
            self.pools["content_histogram"][pool] = numbering.histogram("tokens", pool)
        for pool, row in enumerate(self.pools):
            takers = [number for number, transition in enumerate(net.transitions) if pool in transition.takes]
            row["first_entering"] = numbering.add_integers(takers)
            row["entering_count"] = len(takers)

    def _lay_fork_joins(self) -> Any:
        rows = blank_records(len(self.net.fork_joins), records.FORK_JOIN)
        for (inputs, outputs), row in zip(self.net.fork_joins, rows, strict=True):
            row["first_input"] = self._numbering.add_integers(inputs)
            row["input_count"] = len(inputs)
            row["first_output"] = self._numbering.add_integers(outputs)
            row["output_count"] = len(outputs)
        return rows

    def _number_interdeparture_histograms(self) -> dict[str, int]:
        """Elements that are left by the same transitions have the same interdeparture times, and share a histogram."""
        left_by: dict[str, list[tuple[int, bool]]] = defaultdict(list)
        for number, transition in enumerate(self.net.transitions):
            for position, id in enumerate(transition.leaves):
                is_before_loss = position < transition.left_when_lost
                left_by[id].append((number, is_before_loss))
        return {id: self._numbering.histogram("interdeparture", *key) for id, key in left_by.items()}

    def _lay_transitions(self) -> None:
        numbering = self._numbering
        for transition, row in zip(self.net.transitions, self.transitions, strict=True):
            row["origin"] = transition.origin
            row["target"] = transition.target
            if isinstance(self.net.places[transition.origin].kind, Supply):
                row["waiting"] = 1
            if transition.lap:
                row["lap_histogram"] = numbering.histogram("lap", transition.lap)

            row["first_pool"] = numbering.add_integers(
                transition.takes + transition.gives + transition.takes_when_lost + transition.gives_when_lost
            )
            row["takes"] = len(transition.takes)
            row["gives"] = len(transition.gives)
            row["takes_when_lost"] = len(transition.takes_when_lost)
            row["gives_when_lost"] = len(transition.gives_when_lost)
            row["keeps"] = transition.keeps
            row["gives_up"] = transition.gives_up

            histograms = [self.interdeparture_histograms[id] for id in transition.leaves]
            row["first_departure"] = numbering.add_integers(dict.fromkeys(histograms))
            row["departures"] = len(set(histograms))
            row["departures_when_lost"] = len(set(histograms[: transition.left_when_lost]))

    def _lay_choices(self) -> tuple[Any, int]:
        """The `CHOICE` records, and the number of junctions."""
        junctions: dict[str, int] = {}
        choices: list[tuple[int, ...]] = []
        for transition, row in zip(self.net.transitions, self.transitions, strict=True):
            row["first_choice"] = len(choices)
            row["choice_count"] = len(transition.choices)
            for choice in transition.choices:
                junction = junctions.setdefault(choice.element, len(junctions))
                choices.append((junction, _RULES[choice.rule], choice.rank, choice.ranks, choice.run))
        return np.array(choices, dtype=records.CHOICE), len(junctions)

    def _lay_classes(self) -> tuple[Any, Any]:
        """The classes of unit and, by sink and class, the histogram of sojourn times."""
        net = self.net
        sinks = [number for number, place in enumerate(net.places) if isinstance(place.kind, Exit) and place.element]
        self.places["sink"][sinks] = range(len(sinks))
        histograms = np.zeros((len(sinks), sum(len(place.mix) for place in net.places)), dtype=np.int64)
        classes: list[tuple[int, float]] = []
        for number, source in enumerate(net.places):
            if not source.mix:
                continue
            self.places["first_class"][number] = len(classes)
            self.places["class_count"][number] = len(source.mix)
            reached = nx.descendants(net.graph, number)
            shares = cumulative_shares(share for _, share in source.mix)
            for (order_type, _), cumulative_share in zip(source.mix, shares, strict=True):
                for row, sink in enumerate(sinks):
                    if sink in reached:
                        key = ("sojourn", source.element, order_type, net.places[sink].element)
                        histograms[row, len(classes)] = self._numbering.histogram(*key)
                classes.append((net.types.index(order_type), cumulative_share))
        return np.array(classes, dtype=records.UNIT_CLASS), histograms

    def _first_bins(self) -> Any:
        for_counts = leading_bits(LOWEST_COUNT)
        for_times = first_bin_for_times(self.shortest_time)
        first_bins = [for_counts if key[0] in _HISTOGRAMS_OF_COUNTS else for_times for key in self.histograms]
        return np.array(first_bins, dtype=np.int64)

    def _reserve(self) -> int:
        batches = [place.kind.batch.distribution.high for place in self.net.places if isinstance(place.kind, Arrivals)]
        # Each fork-join multiplies the parts of a unit by those that it joins, and the units by those that it makes.
        factors = [sum(self.places["capacity"][list(side)]) for fork_join in self.net.fork_joins for side in fork_join]
        copies = min(2 * np.prod(factors, dtype=float), _MOST_COPIES)
        return int(max(batches, default=0) + copies + _LEAST_RESERVE)


def _echelons_from(net: FlatNet, id: str) -> int:
    """The stocks in the longest row from this one to a customer, to one of its customers, and so on."""
    (stock,) = [point.stock for point in net.stock_points if point.element == id]
    return 1 + max((_echelons_from(net, customer) for customer in stock.customers), default=0)


def _routing_table(net: FlatNet) -> Any:
    """See `NetArrays.routing`."""
    table = np.zeros((len(net.transitions), len(net.types)))
    for row, transition in zip(table, net.transitions, strict=True):
        row[:] = transition.type_shares or transition.share
    for decision in net.decisions:
        gate, *others = decision.transitions
        table[gate] += table[others].sum(axis=0)
        table[others] = 0.0

    def start_of(number: int) -> tuple[int, int, bool]:
        """A polling server has picked its output before a unit picks its transition. On a sorter it picks both."""
        transition = net.transitions[number]
        is_sorter = isinstance(net.places[transition.origin].kind, Sorter)
        return transition.origin, 0 if is_sorter else transition.output, transition.gives_up

    for _, group in groupby(range(len(net.transitions)), start_of):
        alternatives = list(group)
        sums = table[alternatives].cumsum(axis=0)
        totals = sums[-1]
        shares = np.divide(sums, totals, out=np.zeros_like(sums), where=totals > 0)
        table[alternatives] = np.where(sums >= totals * ALMOST_ALL, WHOLE, shares)
    return table
