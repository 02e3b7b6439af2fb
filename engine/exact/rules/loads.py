"""A first idea of how busy each queue is, before anything is solved."""

from __future__ import annotations

import math
from collections import defaultdict

from sojourn.engine.exact.rules.plan import PlacePlan, Plan
from sojourn.engine.exact.rules.state import NONE
from sojourn.engine.network.flows import capacity_of, offered_flows


class Loads:
    """`flows` are those that reach each place if nothing is blocked, and if splits by a rule share equally."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._net = plan.net
        self.flows = offered_flows(plan.net)
        work: dict[int, float] = defaultdict(float)
        members: dict[int, dict[int, int]] = defaultdict(dict)
        for server, (group, _) in plan.request_keys.items():
            place = plan.places[server]
            work[group] += min(self.flows[server], capacity_of(plan.net, server)) * self._time_of_member(place)
            members[group] |= {team: plan.teams[team].count for team in place.all_teams}
            if place.fleet != NONE:
                members[group][place.fleet] = plan.fleets[place.fleet].vehicles
        self.members = {group: sum(sizes.values()) for group, sizes in members.items()}
        """By group of servers that compete, its people or vehicles."""
        self._shared_loads = {group: work[group] / max(count, 1) for group, count in self.members.items()}

    def capacity(self, place: int) -> float:
        """The most units per time that a place passes, if people and vehicles are always there."""
        plan = self._plan.places[place]
        if not plan.store:
            return capacity_of(self._net, place)
        routes = [route for route in plan.routes if not route.gives_up]
        ways = [self._net.transitions[number] for number in routes[0].transitions] if len(routes) == 1 else []
        if not ways or not all(map(self._net.needs_room, ways)):
            return math.inf
        return sum(self.capacity(way.target) for way in ways)

    def shared_load(self, store: int) -> float:
        """That of the people or vehicles for which the store's units wait."""
        groups = [self._plan.request_keys[server][0] for server in self._plan.askers[store]]
        return max((self._shared_loads[group] for group in groups), default=0.0)

    def _time_of_member(self, place: PlacePlan) -> float:
        """For one unit, with every walk, and with the average of the possible empty drives."""
        server = place.server
        assert server is not None
        assert place.timers is not None
        if place.fleet != NONE:
            fleet = self._plan.fleets[place.fleet]
            drives = [fleet.drive_times[start][place.pickup] for start in place.timers.drives]
            return (server.mean_time + sum(drives) / len(drives)) * (1 + fleet.charging)
        repairs = server.mean_time - server.loading_time - server.time.distribution.mean if place.repair_teams else 0.0
        if not place.teams:
            return repairs
        walking = self._plan.teams[place.teams[0]].walking
        walk = walking.distribution.mean if walking else 0.0
        return walk + (server.loading_time + repairs if server.loading_time else server.mean_time)
