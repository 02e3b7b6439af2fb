"""Cycles on which a rule decides how many units come back, as when those that gave up try again."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import networkx as nx

from sojourn.engine.decomposition.node_solver import NodeResult
from sojourn.engine.decomposition.streams import Stream, make_stream
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.messages import Message
from sojourn.engine.network.decisions import ruling_elements
from sojourn.engine.network.graph import Link, Network, reachable
from sojourn.engine.network.primitives import Server, Store
from sojourn.engine.results import Problem

_SAME_RATE = 1e-4
"""Relative to the flow into the cycle."""
_MOST_SLOPE = 0.97
_MOST_GROWTH = 3.0
_MOST_RETURNS = 50
"""Where units come back more often on average, the cycle counts as overloaded."""
_NOTABLE_RETRIES = 0.03
"""Of the units that reach a queue."""
_SOON = 2.5
"""Relative to the mean plus the standard deviation of the wait."""

ENDLESS_RETURNS = Message(
    "endless_returns",
    "{element} is overloaded by the units that come back to it: each would return more than {most} times.",
    most=_MOST_RETURNS,
)
_QUICK_RETRIES = Message(
    "uncertain_quick_retries",
    "{element} gets units back soon after they have given up, while its queue is still long, so somewhat more give up "
    "than is shown.",
)


class ReturningRates:
    """Settles the flows around a cycle on which a rule decides how many units return.

    Each pass maps the rate that was assumed to the one that returns. The fixed point is extrapolated from the last
    two passes, by the standard secant method, which is Wegstein's for a recycled flow.
    """

    def __init__(self, network: Network, cycle: Collection[str], entering: float) -> None:
        self.ruling = [id for id in ruling_elements(network) if id in cycle and not network.stage(id, Server)]
        """The elements whose rules do so. Without any, the rates are known in advance and are left alone."""
        self._entering = entering
        self._last: dict[Link, tuple[float, float]] = {}

    def have_settled(self, assumed: Mapping[Link, Stream], returned: Mapping[Link, Stream]) -> bool:
        return not self.ruling or all(
            abs(returned[link].rate - assumed[link].rate) < _SAME_RATE * self._entering for link in returned
        )

    def grow_without_end(self, assumed: Mapping[Link, Stream], returned: Mapping[Link, Stream]) -> bool:
        most = _MOST_RETURNS * self._entering
        return bool(self.ruling) and any(
            stream.rate > assumed[link].rate > most for link, stream in returned.items() if link in assumed
        )

    def extrapolate(self, assumed: Mapping[Link, Stream], returned: Mapping[Link, Stream]) -> dict[Link, Stream]:
        """The streams to assume in the next pass."""
        streams = dict(returned)
        for link in returned.keys() & assumed.keys() if self.ruling else ():
            rate, result = assumed[link].rate, returned[link].rate
            last_rate, last_result = self._last.get(link, (rate, result))
            self._last[link] = rate, result
            if abs(rate - last_rate) < _SAME_RATE / 10 * self._entering:
                continue
            slope = min(max((result - last_result) / (rate - last_rate), 0.0), _MOST_SLOPE)
            fixed_point = rate + (result - rate) / (1 - slope)
            streams[link] = _at_rate(
                returned[link], min(max(fixed_point, result / _MOST_GROWTH), result * _MOST_GROWTH)
            )
        return streams


def doubts_about_retries(network: Network, cycle: Sequence[str], results: Mapping[str, NodeResult]) -> list[Problem]:
    """Units that come back count as independent of the queue. They are not if it is still as they left it."""
    doubts = []
    for id, store in network.all_stages(Store).items():
        aside = [link for link in network.outgoing(id) if link.exit == store.side_exit and link.target in cycle]
        if (
            id not in cycle
            or not aside
            or not isinstance(wait := results[id].figures.get("waiting_time"), Distribution)
        ):
            continue
        leaving = results[id].outputs[aside[0].exit].rate
        away = reachable(nx.DiGraph(network.graph.subgraph(set(cycle) - {id})), [aside[0].target])
        units_away = sum(
            min(one.output.rate, leaving) * one.stay.mean for one in map(results.get, away) if one and one.stay
        )
        if leaving > _NOTABLE_RETRIES * results[id].output.rate and units_away < _SOON * leaving * (
            wait.mean + wait.std
        ):
            doubts.append(network.warning(id, _QUICK_RETRIES))
    return doubts


def _at_rate(stream: Stream, rate: float) -> Stream:
    return make_stream(rate, stream.interarrival, stream.batch, stream.step, stream.dispersion)
