"""Replaces the mean times of a solved chain by whole distributions.

A time between departures is a first passage in the chain itself: from the states that a departure leads to, in
proportion to the long-run flows of those jumps, to the next jump with a departure [OutputTimes2015]_. Waits, sojourn
times and laps come from the tagged chain.

References
----------
.. [OutputTimes2015] Paper on the exact inter-departure, inter-start and cycle time distributions of closed queueing
   networks with blocking (2015). Proceedings of SMMSO 2015.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from sojourn.engine.distributions.algebra import as_whole, join
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.exact.explore import TooManyStatesError
from sojourn.engine.exact.layout import StateLayout
from sojourn.engine.exact.means import departure_events, outflow
from sojourn.engine.exact.steady import JumpList, SteadyState
from sojourn.engine.exact.tagged import Journey, TaggedChain
from sojourn.engine.markov.passage import FirstPassage
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.measurements import Measurements

_Events = tuple[int, ...]


def add_time_distributions(
    steady: SteadyState, measurements: Measurements, most_tagged_states: int, cancelled: Callable[[], bool]
) -> bool:
    """Adds those that it can afford, and returns whether they include all sojourn times and laps."""
    layout = steady.layout
    if steady.jumps is None:
        return False
    add_times_between_departures(layout.net, steady.jumps, steady.probabilities, steady.total_rates, measurements)

    units_in_all_states = steady.states[layout.count.start : layout.count.stop].sum(dtype=float)
    if units_in_all_states > most_tagged_states:
        return False
    try:
        tagged = TaggedChain(steady, most_tagged_states, cancelled)
    except TooManyStatesError:
        return False
    for store in measurements.stays:
        wait = tagged.wait_in(store, outflow(layout.net, measurements, store))
        if wait is not None:
            measurements.stays[store] = wait

    journeys = list(tagged.journeys())
    _add_laps(layout, journeys, measurements)
    _add_sojourn_times(layout, journeys, measurements)
    is_complete = all(journey.time is not None for journey in journeys)
    if is_complete:
        _add_sojourn_times_by_type(layout.net, measurements)
    return is_complete


def add_times_between_departures(
    net: FlatNet,
    jumps: JumpList,
    probabilities: Array,
    total_rates: Array,
    measurements: Measurements,
    effort: float = math.inf,
) -> None:
    departures = departure_events(net)
    passage = FirstPassage(jumps.origins, jumps.targets, jumps.rates, total_rates, net.step, effort)
    times = _times_between(jumps, probabilities, passage, sorted(set(departures.values())))
    for element, events in departures.items():
        if events in times:
            measurements.gaps[element] = times[events]


def _times_between(
    jumps: JumpList, probabilities: Array, passage: FirstPassage, event_sets: Sequence[_Events]
) -> dict[_Events, Distribution]:
    """For each set of events that happen at all, the time from one of them to the next."""
    flows = probabilities[jumps.origins] * jumps.rates
    happening = []
    marked_jumps = []
    starting_flows = []
    instant_flows = []
    for events in event_sets:
        counts = jumps.events[list(events)].sum(axis=0, dtype=np.int16)
        marked = counts.nonzero()[0]
        if not flows[marked].any():
            continue
        happening.append(events)
        marked_jumps.append((jumps.origins[marked], jumps.targets[marked], jumps.rates[marked]))
        starting_flows.append(np.bincount(jumps.targets[marked], flows[marked], probabilities.size))
        # Of n events in one jump, n - 1 follow another at once.
        instant_flows.append((flows[marked] * (counts[marked] - 1)).sum())
    if not happening:
        return {}
    starts = np.column_stack(starting_flows).astype(float)
    times = passage.times_to_marked(marked_jumps, starts, np.array(instant_flows))
    if not times:
        return {}
    return {events: as_whole(time) for events, time in zip(happening, times, strict=True)}


def _add_laps(layout: StateLayout, journeys: Sequence[Journey], measurements: Measurements) -> None:
    for start, end, time in journeys:
        is_lap = start >= len(layout.net.places) and start == end
        if is_lap and time is not None:
            measurements.laps[layout.tag_ends[start]] = as_whole(time)


def _add_sojourn_times(layout: StateLayout, journeys: Sequence[Journey], measurements: Measurements) -> None:
    """From each source to each sink, and from all sources together."""
    place_count = len(layout.net.places)
    times_by_sink: dict[str, list[Distribution]] = defaultdict(list)
    incomplete_sinks = set()
    for start, end, time in journeys:
        source = layout.tag_ends[start]
        sink = layout.tag_ends[end]
        if start >= place_count or end >= place_count or sink in ("", source):
            continue
        if time is None:
            incomplete_sinks.add(sink)
            continue
        times_by_sink[sink].append(time)
        if time.total > 0:
            measurements.sojourns[source, sink] = as_whole(time)
            measurements.delivered[source, sink] = time.total
    for sink, times in times_by_sink.items():
        if sink in incomplete_sinks:
            continue
        from_all_sources = join(times)
        if from_all_sources.total > 0:
            measurements.sojourns[None, sink] = as_whole(from_all_sources)


def _add_sojourn_times_by_type(net: FlatNet, measurements: Measurements) -> None:
    """Here all types of one source fare alike, so a type's time is a mixture of those of its sources."""
    parts: dict[tuple[str, str], list[Distribution]] = defaultdict(list)
    for (source, sink), flow in measurements.delivered.items():
        time = measurements.sojourns[source, sink]
        if not isinstance(time, Distribution):
            continue
        mix = next(place.mix for place in net.places if place.element == source and place.mix)
        for order_type, share in mix:
            if order_type:
                parts[order_type, sink].append(time.weighted(share * flow))
    for type_and_sink, times in parts.items():
        mixture = join(times)
        measurements.type_sojourns[type_and_sink] = (mixture.total, as_whole(mixture))
