"""What the types of servers at a JMT queue become: one station each, behind one queue for the first free one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from sojourn._imports.jmt_model import JmtModel
from sojourn._imports.jmt_times import DISABLED, mean_of, named, text, time_of

_IN_THEIR_ORDER = ("Order", "ALFS")
"""The policies that take the first free type in the list, if every type serves every class."""


class ServerType(NamedTuple):
    name: str
    servers: int
    times: Mapping[str, Any]
    """By class."""


def server_types(jmt: JmtModel, name: str, core: Element) -> list[ServerType]:
    """A single one if the servers are all alike."""
    names = _values(named(core, "serverNames"))
    counts = _values(named(core, "serversPerServerType"))
    services = _service_parameter(core)
    if len(names) < 2 or len(counts) != len(names) or services is None or not jmt.classes:
        by_class = jmt.each(core, "" if services is None else services.get("name", ""))
        return [ServerType(name, jmt.servers(name), _times(jmt, name, by_class))]
    if "false" in _values(named(core, "serverCompatibilities")):
        jmt.differs(name, "each of its types of servers takes every class")
    # The list holds all classes of the first type, then all of the second, and starts again if it is too short.
    strategies = [part for part in services if part.tag != "refClass"] or [Element("")]
    types = []
    for number, (title, count) in enumerate(zip(names, counts, strict=True)):
        positions = {own: number * len(jmt.classes) + position for position, own in enumerate(jmt.classes)}
        by_class = {own: strategies[position % len(strategies)] for own, position in positions.items()}
        types.append(ServerType(title, int(count), _times(jmt, name, by_class)))
    if all(other.times == types[0].times for other in types):
        return [ServerType(name, sum(other.servers for other in types), types[0].times)]
    _check_policy(jmt, name, (text(named(core, "schedulingPolicy")) or "ALIS").split()[0], types)
    return types


def _check_policy(jmt: JmtModel, name: str, policy: str, types: Sequence[ServerType]) -> None:
    """Sojourn prefers the station that is fastest on average, and picks among equally fast ones at random."""
    orders = set()
    for own in types[0].times:
        means = [mean_of(other.times[own] or 0) for other in types]
        orders.add(tuple(sorted(range(len(types)), key=means.__getitem__)) if len(set(means)) == len(means) else ())
    is_same_for_all = len(orders) == 1 and () not in orders
    is_fastest_first = policy == "FSF" or (policy in _IN_THEIR_ORDER and tuple(range(len(types))) in orders)
    if not (is_same_for_all and is_fastest_first):
        jmt.differs(name, f"a job takes the free server that is fastest on average, instead of following {policy}")


def _service_parameter(core: Element) -> Element | None:
    """Some versions of JMT have saved it under the second name."""
    return next((part for part in core if part.get("name") in ("ServiceStrategy", "ServerStrategy")), None)


def _values(parameter: Element | None) -> list[str]:
    return [] if parameter is None else [(value.text or "").strip() for value in parameter.iter("value")]


def _times(jmt: JmtModel, name: str, strategies: Mapping[str, Element]) -> dict[str, Any]:
    time: Any
    found = {}
    for own in jmt.visiting(name):
        enabled = [time for other in (own, *jmt.pieces) if (time := time_of(strategies.get(other)))[0] != DISABLED]
        time, difference = enabled[0] if enabled else (0, f'it has no service for the class "{own}", and takes no time')
        jmt.differs(name, difference + " and is missing" * (time is None))
        if len(enabled) > 1 and any(other != enabled[0] for other in enabled) and jmt.pieces:
            jmt.differs(name, "the classes that a fork makes all get the time of the first")
        found[own] = time
    return found
