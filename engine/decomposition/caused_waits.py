"""Which stations of a line cause its waiting, as against where units wait.

This is the contribution queue time of [Tandem2015]_, Section 2, which builds on the intrinsic ratio of Wu and
McGinnis. Each station is compared with the wait that it would have alone, with the line's own arrivals. A station that
is slower than all before it causes just that wait, and those before it keep only what the line has beyond it. Any other
station causes its own wait. The parts add up to the whole wait on the line.

References
----------
.. [Tandem2015] Dependence among single-server queues in series (topic; the copy has no title page).
   Proceedings of SMMSO 2015.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from sojourn.engine.decomposition.queues.analysis import is_overloaded, mean_wait
from sojourn.engine.decomposition.streams import Stream, arriving_stream, make_stream, thin
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.counts import ONE
from sojourn.engine.network.decisions import is_station, ruling_elements
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Arrivals, Junction, Server, Store
from sojourn.engine.network.repairs import time_with_repairs
from sojourn.engine.results import Figure, MeanOnly, Path

_FIGURE = "caused_wait"
_CLEARLY_SLOWER = 1 + 1e-9
"""Keeps rounding from making a new bottleneck of an equally fast station."""


@dataclass(frozen=True)
class _TandemLine:
    """Two or more stations in a row that nothing blocks."""

    feeder: str
    """The element whose departures are the line's arrivals."""
    stations: Mapping[str, Server]


def caused_waits(network: Network, figures: Mapping[Path, Figure]) -> dict[Path, Figure]:
    """The mean wait that each station on a line causes, from the figures of any method."""
    caused: dict[Path, Figure] = {}
    for line in _find_lines(network):
        waits = [figures.get((id, "waiting_time")) for id in line.stations]
        means = [wait.mean for wait in waits if isinstance(wait, Distribution | MeanOnly)]
        if len(means) < len(waits):
            continue
        arrivals = _departures_of(network, line.feeder, figures)
        if arrivals is None:
            continue
        arrivals = _thinned(arrivals, _share_of_departures(network, line, figures))
        contributions = _attribute_waits(arrivals, list(line.stations.values()), means)
        if contributions is not None:
            caused |= {(id, _FIGURE): wait for id, wait in zip(line.stations, contributions, strict=True)}
    return caused


def approximate_caused_waits(network: Network, approximate: Collection[Path]) -> set[Path]:
    """Those on lines with an approximate wait."""
    paths: set[Path] = set()
    for line in _find_lines(network):
        if any((id, "waiting_time") in approximate for id in line.stations):
            paths |= {(id, _FIGURE) for id in line.stations}
    return paths


def _attribute_waits(arrivals: Stream, servers: Sequence[Server], waits: Sequence[float]) -> list[float] | None:
    """The contribution of each station, by adding one after another. `None` if one would be overloaded alone."""
    contributions: list[float] = []
    slowest_so_far = 0.0
    for server, wait in zip(servers, waits, strict=True):
        count = server.capacity or 1
        if is_overloaded(arrivals, time_with_repairs(server), count):
            return None
        time_per_unit = server.mean_time / count
        upstream_wait = sum(contributions)
        if upstream_wait > 0 and time_per_unit > slowest_so_far * _CLEARLY_SLOWER:
            kept_upstream = max(upstream_wait + wait - _wait_alone(arrivals, server), 0.0)
            contributions = [contribution * kept_upstream / upstream_wait for contribution in contributions]
            contributions.append(upstream_wait + wait - kept_upstream)
        else:
            contributions.append(wait)
        slowest_so_far = max(slowest_so_far, time_per_unit)
    return contributions


@lru_cache(maxsize=1024)
def _wait_alone(arrivals: Stream, server: Server) -> float:
    return mean_wait(arrivals, time_with_repairs(server), server.capacity or 1)


# Streams compare by identity, so `_wait_alone` finds one again only if these three hand out the same object.


@lru_cache(maxsize=64)
def _source_stream(source: Arrivals) -> Stream:
    return arriving_stream(source)


@lru_cache(maxsize=256)
def _renewal_stream(interarrival: Distribution, step: float | None) -> Stream:
    return make_stream(1 / interarrival.mean, interarrival, ONE, step)


_thinned = lru_cache(maxsize=256)(thin)


def _departures_of(network: Network, id: str, figures: Mapping[Path, Figure]) -> Stream | None:
    """Of all but a source, the interdeparture times are taken as independent."""
    if source := network.stage(id, Arrivals):
        return _source_stream(source)
    interdeparture = figures.get((id, "interdeparture_time"))
    if isinstance(interdeparture, Distribution) and interdeparture.mean:
        return _renewal_stream(interdeparture, network.step)
    return None


def _share_of_departures(network: Network, line: _TandemLine, figures: Mapping[Path, Figure]) -> float:
    """Those of the feeder that come this way. They are taken to be a random choice."""
    if len(network.graph.succ[line.feeder]) == 1:
        return 1.0
    part, whole = (figures.get((id, "throughput")) for id in (next(iter(line.stations)), line.feeder))
    return part / whole if isinstance(part, float) and isinstance(whole, float) and part and whole else 1.0


def _find_lines(network: Network) -> Iterator[_TandemLine]:
    unblocked: set[str] = set()
    for part in network.parts:
        if not any(network.couples(id) for id in part):
            unblocked |= part
    in_series = {id for id in unblocked if _can_be_on_line(network, id)} - _under_rules(network)
    for id in network.nodes:
        if id not in in_series:
            continue
        (predecessor,) = network.graph.pred[id]
        if predecessor not in in_series:
            line = _follow_line(network, predecessor, id, in_series)
            if len(line.stations) > 1:
                yield line


def _under_rules(network: Network) -> set[str]:
    """The elements whose wait is not that of their own arrivals in order: each with a rule, up to its stations."""
    found = set(ruling_elements(network))
    open_ends = [id for id in found if not is_station(network, id)]
    while open_ends:
        following = set(network.graph.succ[open_ends.pop()]) - found
        found |= following
        open_ends += [id for id in following if not is_station(network, id)]
    return found


def _follow_line(network: Network, feeder: str, first: str, in_series: Collection[str]) -> _TandemLine:
    stations: dict[str, Server] = {}
    id = first
    while id in in_series:
        server = network.stage(id, Server)
        if server and server.capacity and "waiting_time" in network.nodes[id].figures:
            stations[id] = server
        elif not stations and server:
            # The stream is delayed before the first station.
            feeder = id
        (id,) = network.graph.succ[id]
    return _TandemLine(feeder, stations)


def _can_be_on_line(network: Network, id: str) -> bool:
    """Whether an element has one input, one output, and at most one queue, which it serves in order."""
    if len(network.graph.pred[id]) != 1 or len(network.graph.succ[id]) != 1:
        return False
    expansion = network.nodes[id].expansion
    if expansion is None or not expansion.stages:
        return False
    if not all(isinstance(stage, Store | Server | Junction) for stage in expansion.stages):
        return False
    servers = [stage for stage in expansion.stages if isinstance(stage, Server) and stage.capacity]
    return len(servers) < 2 and not any(server.shared or server.resources for server in servers)
