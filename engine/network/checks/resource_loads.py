"""Teams and fleets that are certain to be overloaded, whichever method would solve the model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.messages import Message
from sojourn.engine.model.units import format_number, format_share
from sojourn.engine.network.duties import attending_teams, duties_of
from sojourn.engine.network.graph import Network
from sojourn.engine.network.known_flows import known_flows
from sojourn.engine.network.primitives import Arrivals, Server
from sojourn.engine.network.shared import Fleet, Resource, Team
from sojourn.engine.network.shared_figures import resource_overload_message

_ROUNDING = 1e-9
_MOST_POOLS = 2000
"""Of teams that together may be overloaded. Any further overload is left for the solvers to find."""


@dataclass(frozen=True)
class Overload:
    resources: tuple[str, ...]
    """The first is blamed."""
    load: float
    message: Message


def certain_overloads(network: Network, elements: Collection[str]) -> list[Overload]:
    """Only the work that is known in advance counts, so the true load may be higher."""
    if not any(id in elements for id in network.all_stages(Resource)):
        return []
    solvable = replace(network, nodes={id: node for id, node in network.nodes.items() if id in elements})
    flows = known_flows(solvable)
    return [*_overloaded_teams(solvable, flows), *_overloaded_fleets(solvable, flows)]


def _overloaded_teams(network: Network, flows: Mapping[str, float]) -> Iterator[Overload]:
    """Hall's condition: every set of teams must have more people than the work that no other team can do."""
    teams = network.all_stages(Team)
    work = _work_by_accepted_teams(network, flows)
    loads = {}
    for pool in _unions(work):
        people = sum(teams[id].count for id in pool)
        loads[pool] = sum(amount for accepted, amount in work.items() if accepted <= pool) / people
    blamed: set[str] = set()
    for pool in sorted(loads, key=lambda pool: (-loads[pool], len(pool))):
        if loads[pool] > 1 + _ROUNDING and blamed.isdisjoint(pool):
            blamed |= pool
            ids = tuple(id for id in teams if id in pool and teams[id].count)
            yield Overload(ids, loads[pool], _team_message(network, ids, loads[pool]))


def _work_by_accepted_teams(network: Network, flows: Mapping[str, float]) -> dict[frozenset[str], float]:
    """In people who are kept busy. A task that the person at the machine may do counts only as that person's work."""
    work: dict[frozenset[str], float] = defaultdict(float)
    for id, server in network.all_stages(Server).items():
        # How often it changes over depends on the order of the types.
        is_uncertain = server.changeovers and (server.discipline or network.type_doubt)
        for duty in duties_of(server) if id in flows and not is_uncertain else ():
            if set(duty.teams).isdisjoint(attending_teams(server, duty)):
                work[frozenset(duty.teams)] += flows[id] * duty.per_unit * duty.time
    return work


def _unions(sets: Collection[frozenset[str]]) -> list[frozenset[str]]:
    """Those of sets that overlap."""
    found = list(sets)
    known = set(found)
    for union in found:
        for other in sets:
            if union & other and union | other not in known and len(found) < _MOST_POOLS:
                found.append(union | other)
                known.add(union | other)
    return found


def _team_message(network: Network, ids: tuple[str, ...], load: float) -> Message:
    teams = network.all_stages(Team)
    if len(ids) == 1:
        return resource_overload_message(teams[ids[0]], load)
    people = sum(teams[id].count for id in ids)
    return Message(
        "teams_overloaded",
        "{element} is overloaded together with {others}, at a load of {load}: the work that only they can do would "
        "keep {needed} people busy and they have {count}, so queues grow without end.",
        others=network.listed(ids[1:]),
        load=format_share(load),
        needed=format_number(load * people),
        count=people,
    )


def _overloaded_fleets(network: Network, flows: Mapping[str, float]) -> Iterator[Overload]:
    """Under "fifo", a vehicle comes to a pickup from any drop-off, in proportion to the flows.

    That holds if the order of the requests is random, and is only used where the transports are all fed by Poisson
    sources. Elsewhere each loaded trip counts with the shortest empty trip that can lead to it.
    """
    for id, fleet in network.all_stages(Fleet).items():
        users = network.users_of(id)
        known = {user: server for user, server in users.items() if flows.get(user)}
        if not known:
            continue
        rates = np.array([flows[user] for user in known])
        pickups = [fleet.numbers[server.trip.pickup] for server in known.values() if server.trip]
        dropoffs = [fleet.numbers[server.trip.dropoff] for server in users.values() if server.trip]
        drives = np.array(fleet.drive_times)[np.ix_(dropoffs, pickups)]
        is_random = fleet.dispatch == "fifo" and len(known) == len(users) and _has_poisson_requests(network, users)
        empty = rates @ drives / rates.sum() if is_random else drives.min(axis=0)
        loaded = np.array([server.mean_time for server in known.values()])
        load = float(rates @ (loaded + empty)) * (1 + fleet.charging) / fleet.vehicles
        if load > 1 + _ROUNDING:
            yield Overload((id,), load, resource_overload_message(fleet, load, is_least=not is_random))


def _has_poisson_requests(network: Network, users: Collection[str]) -> bool:
    """Whether each transport gets its units straight from Poisson sources, through nothing that holds them up."""
    upstream = [link.source for id in users for link in network.incoming(id)]
    passed = set()
    for id in upstream:
        arrivals = network.stage(id, Arrivals)
        if network.takes_time(id) or network.couples(id) or (arrivals and not arrivals.is_poisson):
            return False
        if id not in passed:
            passed.add(id)
            upstream += [link.source for link in network.incoming(id)]
    return True
