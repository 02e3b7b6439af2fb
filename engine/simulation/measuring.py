"""Reads what replications of a flat net have counted."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.network.measurements import Measurements
from sojourn.engine.simulation.histograms import SUM, WEIGHT, distribution_of
from sojourn.engine.simulation.layout import NetLayout
from sojourn.engine.simulation.records import NONE
from sojourn.engine.simulation.replication import Replication
from sojourn.engine.simulation.rules.reading import add_rule_measurements


class PooledCounts:
    """The counts of several replications, as if they were one long run."""

    def __init__(self, runs: Sequence[Replication]) -> None:
        self._states = [run.state for run in runs]
        self._histograms = [run.histograms for run in runs]
        self.duration = sum(run.duration for run in runs)

    def _per_time(self, counts: Iterable[Any]) -> list[float]:
        return list(map(float, np.sum(list(counts), axis=0) / self.duration))

    def of_transitions(self, field: str) -> list[float]:
        """Per time."""
        return self._per_time(state.transitions[field] for state in self._states)

    def of_places(self, field: str) -> list[float]:
        """Per time."""
        return self._per_time(state.places[field] for state in self._states)

    def order_rates(self) -> list[float]:
        return self._per_time(state.orderings["placed"] for state in self._states)

    def histogram(self, number: int) -> Any:
        return sum(histograms[number] for histograms in self._histograms)

    def distribution(self, number: int, step: float | None) -> Distribution | None:
        return distribution_of(self.histogram(number), step)


def measure(layout: NetLayout, runs: Sequence[Replication], overloaded: Collection[int]) -> Measurements:
    """Of all these replications together. `overloaded` are the stores that grow without end."""
    net = layout.net
    counts = PooledCounts(runs)
    measurements = Measurements(
        flows=counts.of_transitions("passed"),
        lost=counts.of_transitions("lost"),
        inside=counts.of_places("unit_time"),
        blocked=counts.of_places("blocked_time"),
    )
    histograms = layout.interdeparture_histograms
    interdeparture_times = {number: counts.distribution(number, net.step) for number in set(histograms.values())}
    measurements.gaps = {id: interdeparture_times[number] for id, number in histograms.items()}
    _add_local_distributions(measurements, layout, counts)
    _add_sojourn_times(measurements, layout, counts)
    add_rule_measurements(measurements, net, [(run.rules, run.now) for run in runs], counts.duration)

    order_rates = counts.order_rates()
    for stock_point in net.stock_points:
        ordering = NONE if stock_point.supplier is None else layout.places["ordering"][stock_point.supplier]
        if ordering != NONE:
            measurements.orders[stock_point.element] = order_rates[ordering]
    for store in overloaded:
        measurements.overloaded[store] = sum(measurements.flows[transition] for transition in net.entering[store])
    return measurements


def _add_local_distributions(measurements: Measurements, layout: NetLayout, counts: PooledCounts) -> None:
    """Those that are observed at a single place, pool or element."""
    step = layout.net.step
    for key, number in layout.histograms.items():
        match key:
            case ("stay", int(place)):
                measurements.stays[place] = counts.distribution(number, step)
            case ("type_stay", int(place), str(type)) if counts.histogram(number).any():
                measurements.type_stays[place, type] = counts.distribution(number, step)
            case ("content", int(place)):
                measurements.contents[place] = counts.distribution(number, 1.0)
            case ("lap", str(id)):
                measurements.laps[id] = counts.distribution(number, step)
            case ("size", int(place)):
                measurements.sizes[place] = counts.distribution(number, 1.0)
            case ("rounds", int(place)):
                measurements.rounds[place] = counts.distribution(number, 1.0)
            case ("tokens", int(pool)):
                measurements.tokens[pool] = counts.distribution(number, 1.0)
            case ("tally", int(place), str(name)):
                totals = counts.histogram(number).sum(axis=0) / counts.duration
                tally = (float(totals[WEIGHT]), float(totals[SUM]))
                measurements.tallies[place] = {**measurements.tallies.get(place, {}), name: tally}


def _add_sojourn_times(measurements: Measurements, layout: NetLayout, counts: PooledCounts) -> None:
    """At each sink: by source, of all sources together, and by order type."""
    net = layout.net
    by_source: dict[tuple[str | None, str], Array] = {}
    by_type: dict[tuple[str, str], Array] = {}
    for source, order_type, sink, histogram in _sojourn_histograms(layout, counts):
        by_source[source, sink] = by_source.get((source, sink), 0) + histogram
        by_source[None, sink] = by_source.get((None, sink), 0) + histogram
        if order_type:
            by_type[order_type, sink] = by_type.get((order_type, sink), 0) + histogram

    def flow_of(histogram: Array) -> float:
        return float(histogram[:, WEIGHT].sum() / counts.duration)

    for (source_or_all, sink), histogram in by_source.items():
        measurements.sojourns[source_or_all, sink] = distribution_of(histogram, net.step)
        if source_or_all is not None:
            measurements.delivered[source_or_all, sink] = flow_of(histogram)
    for key, histogram in by_type.items():
        measurements.type_sojourns[key] = (flow_of(histogram), distribution_of(histogram, net.step))


def _sojourn_histograms(layout: NetLayout, counts: PooledCounts) -> Iterable[tuple[str, str, str, Array]]:
    """Each with its source, order type and sink."""
    net = layout.net
    # Parts that a ring's carriers shed, or whose type is routed elsewhere, never reach some sinks after them.
    may_miss_sinks = net.carriers or len(net.types) > 1 or net.devices
    for key, number in layout.histograms.items():
        match key:
            case ("sojourn", str(source), str(order_type), str(sink)) if source != sink:
                histogram = counts.histogram(number)
                if histogram.any() or not may_miss_sinks:
                    yield source, order_type, sink, histogram
