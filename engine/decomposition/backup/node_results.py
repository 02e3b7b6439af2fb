"""Puts what the back-up method finds for a region into the results that its elements have for unlimited room."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import reduce

from sojourn.engine.cache import Cache
from sojourn.engine.decomposition.backup.solver import BackUp, solve_back_up
from sojourn.engine.decomposition.backup.unlimited import StreamOn, links_of, read_passages
from sojourn.engine.decomposition.node_solver import NodeResult
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.coarse import either, plus, smoothed
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.devices import BatchServer, Device, Packer
from sojourn.engine.network.flat_net import FlatNet, Transition
from sojourn.engine.network.graph import Link, Network
from sojourn.engine.network.measurements import FigureReader


class OverloadedError(Exception):
    """The region of that element cannot carry its flow, so it has no results for unlimited room to correct."""

    def __init__(self, element: str) -> None:
        self.element = element


def correct_region(
    network: Network, net: FlatNet, results: Mapping[str, NodeResult], stream_on: StreamOn, cache: Cache
) -> dict[str, NodeResult]:
    """The results that change. Those of the elements just behind the region are among them."""
    members = [id for id in dict.fromkeys(place.element for place in net.places) if id in results]
    if not members:
        return {}
    if any(results[id].stay is None for id in members):
        raise OverloadedError(members[0])
    passages = read_passages(network, net, results, stream_on)
    back_up = cache.call(solve_back_up, net, passages)
    if back_up is None:
        raise OverloadedError(members[0])

    reader = FigureReader(network, net, back_up.measurements)
    passed = {id for transition in net.transitions for id in transition.leaves}
    changed = {id: _with_figures(network, reader, id, results[id], back_up) for id in passed if id in results}
    for link, time in _times_by_link(network, net, back_up, cache).items():
        # The element behind the region may have failed.
        if result := changed.get(link.target) or results.get(link.target):
            changed[link.target] = replace(result, entry_stays={**result.entry_stays, link.source: time})
    headroom = back_up.headroom
    limiting = net.places[headroom.bottleneck].element if headroom else members[0]
    changed[limiting] = replace(changed[limiting], headroom=headroom.factor if headroom else math.inf)
    for number, shift in back_up.shifts.items():
        link = links_of(network, net, net.transitions[number])[0]
        result = changed[link.target]
        changed[link.target] = replace(result, entry_shifts={**result.entry_shifts, link.source: shift})
    return changed


def _with_figures(network: Network, reader: FigureReader, id: str, result: NodeResult, back_up: BackUp) -> NodeResult:
    figures = reader.element_figures(id)
    del figures["throughput"], figures["interdeparture_time"]
    if not _is_lane(network, reader, id) and not network.stage(id, BatchServer):
        changed = _changed_figures(network, id)
        figures = {name: figure for name, figure in figures.items() if name.endswith(changed)}
    approximate = result.approximate | figures.keys() - {"utilization", "load"}
    if added_load := sum(back_up.added_loads.get(place, 0.0) for place in reader.places[id]):
        for name in ("utilization", "load"):
            usual = result.figures[name]
            assert isinstance(usual, float)
            figures[name] = usual + added_load
    assert result.stay is not None
    inside = result.output.rate * result.stay.mean if result.inside is None else result.inside
    inside += sum(back_up.added_units.get(place, 0.0) for place in reader.places[id])
    doubts = [back_up.doubts[place] for place in reader.places[id] if place in back_up.doubts]
    return replace(
        result,
        warnings=(*result.warnings, *doubts),
        figures=figures if network.couples(id) else {**result.figures, **figures},
        approximate=approximate | {"interdeparture_time"},
        exact_stay=False,
        inside=inside,
    )


def _changed_figures(network: Network, id: str) -> tuple[str, ...]:
    """Of a device, the measurements hold only the units that are blocked, and not those that a packer collects."""
    if network.stage(id, Packer):
        return ("blocked",)
    of_queue_and_server = ("waiting_time", "queue_length", "blocked", "starved")
    return of_queue_and_server if network.stage(id, Device) else (*of_queue_and_server, "wip")


def _is_lane(network: Network, reader: FigureReader, id: str) -> bool:
    """Whether units wait in an element for another, or would if that were held up."""
    expansion = network.nodes[id].expansion
    return network.couples(id) or reader.holds_queue(id) or bool(expansion and expansion.sizing)


def _times_by_link(network: Network, net: FlatNet, back_up: BackUp, cache: Cache) -> dict[Link, Distribution]:
    """Sojourn times add up along links. So each transition's added time goes to the link that is most its own."""
    flows = back_up.measurements.flows
    link_flows: dict[int, float] = defaultdict(float)
    for transition, flow in zip(net.transitions, flows, strict=True):
        for index in transition.links:
            link_flows[index] += flow

    between: dict[Link, list[tuple[float, Distribution]]] = defaultdict(list)
    within: dict[Link, list[Distribution]] = defaultdict(list)
    for number, time in back_up.added_times.items():
        transition = net.transitions[number]
        if transition.links:
            index = min(transition.links, key=link_flows.__getitem__)
            between[network.links[index]].append((flows[number] / link_flows[index], time))
        else:
            for link in _links_around(network, net, transition):
                within[link].append(time)
    members = {place.element for place in net.places}
    terms: dict[Link, list[Distribution]] = defaultdict(list)
    for link in dict.fromkeys([*between, *within]):
        terms[_end_of_stretch(network, link, members)] += [cache.call(_on_average, tuple(between[link])), *within[link]]
    return {link: cache.call(_link_time, tuple(times), net.step) for link, times in terms.items()}


def _end_of_stretch(network: Network, link: Link, members: Collection[str]) -> Link:
    """The last link of the region that just the same units take. Times are far cheaper to add here than later."""
    while len(network.incoming(link.target)) == len(network.outgoing(link.target)) == 1:
        (onward,) = network.outgoing(link.target)
        if onward.target not in members:
            break
        link = onward
    return link


def _links_around(network: Network, net: FlatNet, transition: Transition) -> list[Link]:
    """For a transition within an element, the links that just its units take before or afterwards."""
    return links_of(network, net, transition) or network.outgoing(net.places[transition.origin].element)


def _on_average(alternatives: tuple[tuple[float, Distribution], ...]) -> Distribution:
    """The units that have none of these times have none at all."""
    return either([*alternatives, (1 - sum(share for share, _ in alternatives), ZERO)])


def _link_time(terms: tuple[Distribution, ...], step: float | None) -> Distribution:
    return smoothed(reduce(plus, terms), step)
