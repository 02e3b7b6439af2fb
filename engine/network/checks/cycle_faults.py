"""Cycles that units cannot leave, and rings of carriers that are not closed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sojourn.engine.messages import Message
from sojourn.engine.network.devices import Packer
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import ForkJoin, Store
from sojourn.engine.results import Problem

_LEAST_EXIT_SHARE = 1e-9
"""A cycle has no exit if the shares of the links out of it add up to less."""

_NO_RING = Message("carriers_without_ring", "{element} must lie on a closed ring, but nothing leads back to it.")
_NO_TIME = Message("ring_without_time", "{element} lies on a ring that takes no time; add a station or a delay.")


def cycle_faults(network: Network) -> Iterator[Problem]:
    for group in network.cycles:
        if not all(network.nodes[id].expansion for id in group):
            continue
        carriers = [id for id in group if network.is_carriers(id)]
        problem = _ring_fault(network, group, carriers) if carriers else _open_cycle_fault(network, group)
        if problem:
            yield problem


def _open_cycle_fault(network: Network, group: Sequence[str]) -> Problem | None:
    if len(group) == 1:
        return None
    links = [link for id in group for link in network.outgoing(id)]
    if sum(link.share for link in links if link.target not in group) >= _LEAST_EXIT_SHARE:
        return None
    message = Message(
        "cycle_without_exit",
        "The cycle through {names} has no exit; add a split that leads out, or carriers if it is a closed ring.",
        names=network.listed(group),
    )
    return network.error(group[0], message)


def _ring_fault(network: Network, group: Sequence[str], carriers: Sequence[str]) -> Problem | None:
    """`carriers` are the elements of the group that put carriers on it."""
    if len(group) == 1:
        return network.error(carriers[0], _NO_RING)
    if len(carriers) > 1:
        message = Message(
            "ring_with_several_carriers",
            "One ring has {names}; keep one and add up the counts.",
            names=network.listed(carriers),
        )
        return network.error(carriers[1], message)
    if leaks := _leaks(network, group):
        message = Message(
            "ring_not_closed",
            "{carriers} must lie on a closed ring, but units join or leave it at {element}.",
            carriers=network.nodes[carriers[0]].name,
        )
        return network.error(leaks[0], message)
    if not any(network.takes_time(id) for id in group):
        return network.error(carriers[0], _NO_TIME)
    return None


def _leaks(network: Network, group: Sequence[str]) -> list[str]:
    """The elements that change the number of units on a ring. A fork-join only puts parts on or takes them off."""
    ring = set(group)
    others = [id for id in group if not network.stage(id, ForkJoin)]
    entered = [id for id in others if any(link.source not in ring for link in network.incoming(id))]
    left = [id for id in others if any(link.target not in ring for link in network.outgoing(id))]
    losing = [id for id in group if network.loses_units(id)]
    packing = [id for id in group if network.stage(id, Packer)]
    giving_up = [id for id, store in network.all_stages(Store).items() if id in ring and store.lets_units_give_up]
    return entered + left + losing + packing + giving_up
