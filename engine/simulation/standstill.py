"""Finds, in the state of a replication, the units that will wait for ever.

Both searches for deadlocks first suspect every team or fleet that has no member on the move. Then they clear those that
can get one back, until no more can be cleared. What remains waits only for itself. The searches are Sojourn's own.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from sojourn.engine.messages import Message
from sojourn.engine.network.checks.deadlock import deadlock_problem, stuck_places
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Store
from sojourn.engine.results import Problem
from sojourn.engine.simulation.layout import NetLayout
from sojourn.engine.simulation.records import NONE, StateArrays
from sojourn.engine.simulation.replication import Replication
from sojourn.engine.simulation.rules.records import ASKING, AWAITING_WALK, OPERATOR, RuleArrays
from sojourn.engine.simulation.rules.resource_layout import teams_by_role

_ENDLESS_WAIT = 500
"""A machine that has asked for so many of the model's longest mean times, and for half the run, is never staffed."""
_NEVER_STAFFED = Message(
    "never_assigned",
    "{element} has work, but the weighted assignment no longer sends anybody there; give long-idle machines more "
    "weight, or few moves less.",
)
_RAN_EMPTY = Message("ran_empty", "All units have left, and no new ones come.")


@dataclass(frozen=True)
class Standstill:
    places: list[int]
    """Those whose units wait for ever."""
    resources: list[str] = field(default_factory=list)
    """The teams or fleets whose members all wait with them."""
    is_unstaffed: bool = False
    """Whether it is no deadlock, but the doing of a weighted assignment."""

    def problem(self, network: Network, net: FlatNet) -> Problem:
        elements = [net.places[place].element for place in self.places]
        if self.is_unstaffed:
            return network.error(elements[0], _NEVER_STAFFED)
        if not elements:
            return network.error(None, _RAN_EMPTY)
        if not self.resources:
            return deadlock_problem(network, net, self.places)
        if self.resources[0] in dict(net.fleets):
            message = Message(
                "deadlock_over_vehicles_reached",
                "Deadlock among {names}: all vehicles of {element} wait to unload, and only a vehicle could make room "
                "for them; give a buffer behind a transport unlimited places.",
                names=network.listed(elements),
            )
        else:
            message = Message(
                "deadlock_over_people_reached",
                "Deadlock among {names}: each waits for a person of {teams}, who all wait at these stations too.",
                names=network.listed(elements),
                teams=network.listed(self.resources),
            )
        return network.error(self.resources[0], message)


def find_standstill(layout: NetLayout, run: Replication) -> Standstill | None:
    net = layout.net
    for places, resources in (_stuck_over_people(net, run.rules), _stuck_over_room(net, run.state)):
        if places:
            return Standstill(places, resources)
    if places := _never_staffed(net, run.rules, run.now, layout.longest_time):
        return Standstill(places, is_unstaffed=True)
    return None


def _stuck_over_people(net: FlatNet, rules: RuleArrays) -> tuple[list[int], list[str]]:
    """The servers whose units wait for people who all wait at such servers themselves, and the teams of those."""
    ids = [id for id, _ in net.teams]
    requests = []
    for machine in rules.machines[(rules.machines["activity"] < AWAITING_WALK) & (rules.machines["unit"] != NONE)]:
        place = int(rules.stations["place"][machine["station"]])
        wanted = teams_by_role(net.servers[place])[machine["activity"] - ASKING]
        present = [ids[rules.members["resource"][person]] for person in machine["people"] if person != NONE]
        requests.append((place, set(wanted), present))
    while True:
        held = [team for _, _, present in requests for team in present]
        stuck_teams = {id for id, team in net.teams if held.count(id) == team.count}
        hopeless = [request for request in requests if request[1] <= stuck_teams]
        if len(hopeless) == len(requests):
            awaited = {team for _, wanted, _ in requests for team in wanted}
            return [place for place, _, _ in requests], [id for id in ids if id in awaited]
        requests = hopeless


def _stuck_over_room(net: FlatNet, state: StateArrays) -> tuple[list[int], list[str]]:
    """The places whose finished units can never leave, and the fleets whose vehicles all hold such units."""
    content, waiting, tokens = state.places["count"].tolist(), _waiting(net, state), state.pools["count"].tolist()
    transports: dict[str, list[int]] = {id: [] for id, _ in net.fleets}
    for place, server in net.servers.items():
        if server.trip:
            transports[server.trip.fleet].append(place)
    blocked = state.places["finished"]
    suspects = [id for id, fleet in net.fleets if blocked[transports[id]].sum() >= fleet.vehicles]
    if not (suspects or net.fork_joins or net.loops):
        # A cycle of limited places can lock too, but the drawing alone gives that away.
        return [], []
    while True:
        # A transport that will never get another vehicle is as good as full.
        places = list(net.places)
        for place in (place for id in suspects for place in transports[id]):
            places[place] = replace(places[place], kind=replace(net.servers[place], capacity=content[place]))
        stuck = stuck_places(replace(net, places=tuple(places)) if suspects else net, content, waiting, tokens)
        hopeless = [id for id in suspects if all(place in stuck or not content[place] for place in transports[id])]
        if hopeless == suspects:
            return stuck, suspects
        suspects = hopeless


def _waiting(net: FlatNet, state: StateArrays) -> list[int]:
    """By transition, the finished units that could take it."""
    # A supply always counts as waiting, but has no unit that could be stuck.
    waiting = np.where(state.transitions["head"] == NONE, 0, state.transitions["waiting"])
    for decision in net.decisions:
        waiting[list(decision.transitions)] = waiting[decision.transitions[0]]
    for number, transition in enumerate(net.transitions):
        origin = net.places[transition.origin].kind
        if isinstance(origin, Store) and origin.patience:
            # Its units will leave in any case.
            waiting[number] = transition.gives_up and state.places["count"][transition.origin] > 0
    return list(map(int, waiting))


def _never_staffed(net: FlatNet, rules: RuleArrays, now: float, longest_time: float) -> list[int]:
    """The servers at which units wait, but to which the weighted assignment no longer sends anybody."""
    if not len(rules.assignments):
        return []
    endless = max(_ENDLESS_WAIT * max(longest_time, rules.assignments["interval"].max()), now / 2)
    weighted = {id for id, team in net.teams if team.assignment}
    places = []
    for number, place in enumerate(rules.stations["place"].tolist()):
        machines = rules.machines[rules.machines["station"] == number]
        asks = (machines["activity"] == ASKING + OPERATOR).any()
        is_assigned = not weighted.isdisjoint(teams_by_role(net.servers[place])[OPERATOR])
        if asks and is_assigned and now - machines["asked_at"].max() > endless:
            places.append(place)
    return places
