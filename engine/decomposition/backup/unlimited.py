"""Reads the node solvers' results, which hold if no room is limited, by the transitions of a region's flat net."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sojourn.engine.decomposition.node_solver import NodeResult
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.flat_net import FlatNet, Transition
from sojourn.engine.network.graph import Link, Network
from sojourn.engine.network.primitives import Inlet, Store


@dataclass(frozen=True)
class Passage:
    """The units that take one transition if no room is limited."""

    flow: float
    stream: Stream | None = None
    """All that reach its target at the same input. `None` if none do, or if the target is outside."""
    wait: Distribution = ZERO
    """For its target."""
    queue_length: Distribution = ZERO
    batch_size: Distribution = ZERO
    """If its target is a batch server."""
    load: float = 0.0
    """Of its target."""


StreamOn = Callable[[Link], Stream | None]
"""`None` for a link that no unit takes."""


def read_passages(
    network: Network, net: FlatNet, results: Mapping[str, NodeResult], stream_on: StreamOn
) -> tuple[Passage, ...]:
    """By transition. No element of the net may be overloaded."""
    passages = []
    for transition in net.transitions:
        links = links_of(network, net, transition)
        flow = _flow(network, links, results.get(net.places[transition.origin].element), stream_on)
        target = net.places[transition.target]
        if not flow or target.element not in results:
            passages.append(Passage(flow))
        elif not links or isinstance(target.kind, Store):
            passages.append(Passage(flow, results[target.element].output))
        else:
            result = results[target.element]
            length, wait = result.queues_at.get(links[-1].entry, (ZERO, ZERO))
            figures = (wait, length, result.figures.get("batch_size"))
            wait, length, sizes = (figure if isinstance(figure, Distribution) else ZERO for figure in figures)
            load = result.figures.get("load")
            passages.append(
                Passage(flow, stream_on(links[-1]), wait, length, sizes, load if isinstance(load, float) else 0.0)
            )
    return tuple(passages)


def links_of(network: Network, net: FlatNet, transition: Transition) -> list[Link]:
    """Those that its units have come by, or go along. Out of an element's own queue, that is the link into it."""
    links = [network.links[index] for index in transition.links]
    origin = net.places[transition.origin]
    if isinstance(origin.kind, Inlet):
        return [network.links[origin.kind.link], *links]
    feeders = {net.places[net.transitions[number].origin].element for number in net.entering[transition.origin]}
    is_input_queue = isinstance(origin.kind, Store) and origin.element not in feeders
    if links or not is_input_queue:
        return links
    return [link for link in network.incoming(origin.element) if origin.entry in (None, link.entry)]


def _flow(network: Network, links: list[Link], origin: NodeResult | None, stream_on: StreamOn) -> float:
    if not links:
        return origin.output.rate if origin else 0.0
    stream = stream_on(links[0])
    flow = stream.rate if stream else 0.0
    for link in links[1:]:
        flow *= link.share
    return flow
