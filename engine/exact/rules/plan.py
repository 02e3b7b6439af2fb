"""All that the search needs to know about a net, looked up once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import networkx as nx

from sojourn.engine.distributions.counts import counts_of
from sojourn.engine.exact.rules.kinds import FORGOTTEN, Kinds, Labels
from sojourn.engine.exact.rules.routes import picking_among, routes_of
from sojourn.engine.exact.rules.state import BROKEN, FINISHED, NONE, Unit
from sojourn.engine.exact.rules.timers import ServerTimers, timer_of
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.primitives import Arrivals, Discipline, Exit, Server, Store, Supply
from sojourn.engine.network.shared import Fleet, Team


class Events:
    """Numbers what is counted. As in `exact.steady`, transition k is passed in event k; the others start here."""

    def __init__(self, net: FlatNet) -> None:
        self.lost = len(net.transitions)
        """Plus the transition."""
        self.balked = 2 * len(net.transitions)
        """Plus the store."""
        self.given = self.balked + len(net.places)
        """Plus the team or fleet."""
        self._changed_over = self.given + len(net.teams) + len(net.fleets)
        self._type_count = len(net.types)
        self.count = self.changeover(len(net.places), 0)

    def changeover(self, server: int, type: int) -> int:
        return self._changed_over + server * self._type_count + type


class PlacePlan:
    """What one place does with its units. Teams and fleets are given by their number in `Plan.resources`."""

    def __init__(self, net: FlatNet, number: int, kinds: Kinds) -> None:
        place = net.places[number]
        self._kinds = kinds
        self.store = place.kind if isinstance(place.kind, Store) else None
        self.server = place.kind if isinstance(place.kind, Server) else None
        self.is_exit = isinstance(place.kind, Exit)
        self.is_supply = isinstance(place.kind, Supply)
        self.capacity = math.inf if place.capacity is None else place.capacity

        self.routes = routes_of(net, number)
        self.onward = picking_among(net, self.routes, gives_up=False)
        self.aside = picking_among(net, self.routes, gives_up=True)
        onward = [position for position, route in enumerate(self.routes) if not route.gives_up]
        self.timed_routes = {position for position in onward if _meets_first_come_merge(net, self, position)}
        """Those for which it matters since when a unit has been waiting."""
        self.only_route = onward[0] if self.store and len(onward) == 1 and not self.timed_routes else NONE
        """That of a store whose units need not pick any."""
        self.can_lose = not self.is_supply and any(net.transitions[way].loses_at for way in net.leaving[number])

        self.discipline = self.server.discipline if self.server else _discipline_after(net, number)
        self.ranks: Labels = tuple(self.discipline.rank(type) if self.discipline else 0 for type in net.types)
        self.interrupts = bool(self.server and self.discipline and self.discipline.interrupts)
        self.sort_key, self.keeps_order = self._order_of_units()

        self.timers = ServerTimers(net, self.server) if self.server else None
        self.patience = timer_of(self.store.patience) if self.store else None
        self.has_no_patience = bool(self.store and self.store.patience and not self.patience)
        self.interarrival = timer_of(place.kind.interarrival) if isinstance(place.kind, Arrivals) else None
        batch = counts_of(place.kind.batch.distribution).tolist() if isinstance(place.kind, Arrivals) else []
        self.batch_sizes = [size for size, chance in enumerate(batch) if chance > 0]
        self.batch_chances = [batch[size] for size in self.batch_sizes]

        resources = [id for id, _ in (*net.teams, *net.fleets)]
        server = self.server
        self.teams = tuple(map(resources.index, server.staffing.teams)) if server and server.staffing else ()
        self.setters = tuple(map(resources.index, server.staffing.setters)) if server and server.staffing else ()
        self.repair_teams = tuple(map(resources.index, server.failures.teams)) if server and server.failures else ()
        self.teams_by_task = (self.teams, self.setters, self.repair_teams)
        self.all_teams = self.teams + self.setters + self.repair_teams
        self.fleet = resources.index(server.trip.fleet) if server and server.trip else NONE
        self.pickup = self.dropoff = NONE
        if server and server.trip:
            locations = dict(net.fleets)[server.trip.fleet].numbers
            self.pickup, self.dropoff = locations[server.trip.pickup], locations[server.trip.dropoff]
        self.asks = bool(self.teams) or self.fleet != NONE
        """Whether a unit enters only with a person or a vehicle."""

    @property
    def chooses(self) -> bool:
        """Whether a rule decides which of its units leaves next, or by which way."""
        return bool(self.store and self.discipline) or any(route.decision for route in self.routes)

    @property
    def depends_on_type(self) -> bool:
        labels = [self.onward.labels, self.aside.labels, self.ranks, self.timers.work_labels if self.timers else ()]
        return any(len(set(by_type)) > 1 for by_type in labels)

    @property
    def is_fitted(self) -> bool:
        return any(timed.is_fitted for timed in (self.timers, self.patience, self.interarrival) if timed)

    def rank(self, unit: Unit) -> int:
        return self.ranks[self._kinds.examples[unit.kind]]

    def _order_of_units(self) -> tuple[Callable[[Unit], Any] | None, bool]:
        """The key by which units are sorted, and whether those with equal keys can differ and so keep their order."""
        if self.interrupts:
            return lambda unit: (0, unit.route) if unit.stage == FINISHED else (1, self.rank(unit)), True
        if not self.store:
            return _key_in_server, False
        rule = self.discipline.rule if self.discipline else "fifo"
        if rule == "random":
            return tuple, False
        return (self.rank if rule == "priority" else None), True


def _key_in_server(unit: Unit) -> tuple[int, ...]:
    """Finished units leave in their order, and broken machines are repaired in theirs. No other order matters."""
    if unit.stage == FINISHED:
        return FINISHED, unit.route
    return (BROKEN,) if unit.stage == BROKEN else unit


def _meets_first_come_merge(net: FlatNet, place: PlacePlan, route: int) -> bool:
    transitions = [net.transitions[number] for number in place.routes[route].transitions]
    return not place.is_supply and any(
        net.can_block(transition)
        and len(net.entering[transition.target]) > 1
        and any(choice.rule == "fifo" for choice in transition.choices)
        for transition in transitions
    )


def _discipline_after(net: FlatNet, store: int) -> Discipline | None:
    """That of the server which takes its units from this store."""
    for place, server in net.servers.items():
        if server.discipline and net.queue_of(place) == store:
            return server.discipline
    return None


class Plan:
    def __init__(self, net: FlatNet) -> None:
        self.net = net
        self.events = Events(net)
        self.kinds = Kinds(net.types)
        self.places = [PlacePlan(net, number, self.kinds) for number in range(len(net.places))]
        self.teams: list[Team] = [team for _, team in net.teams]
        self.fleets: dict[int, Fleet] = {len(net.teams) + k: fleet for k, (_, fleet) in enumerate(net.fleets)}
        self.resources = [id for id, _ in (*net.teams, *net.fleets)]
        self.walks = [timer_of(team.walking) for team in self.teams]

        deciding = {number for number, place in enumerate(self.places) if place.depends_on_type}
        self.needs_types = deciding.union(*(nx.ancestors(net.graph, place) for place in deciding))
        """The places from which a unit can still get to one that treats types differently."""
        self.new_kinds = {
            number: self.kinds.of_mix(place.mix) if number in self.needs_types else FORGOTTEN
            for number, place in enumerate(net.places)
            if place.is_source
        }
        self.route_of = {
            transition: position
            for place in self.places
            for position, route in enumerate(place.routes)
            for transition in route.transitions
        }
        """By transition, its position among the routes of its origin."""
        choices = [choice for one in net.transitions if net.can_block(one) for choice in one.choices]
        self.round_robins = list(dict.fromkeys(choice.element for choice in choices if choice.rule == "round_robin"))
        """The junctions with that rule at which units can compete."""
        self.askers = [self._askers_after(number) for number in range(len(net.places))]
        """By place, the servers whose requests depend on its units."""
        self.turn = {place: (not self.places[place].chooses, depth) for depth, place in enumerate(net.order)}
        """The place with the highest goes first: the last one, but one that chooses only once all units have come."""
        self.woken = [self._woken_by(number) for number in range(len(net.transitions))]
        """By transition, the places at which something may happen after a unit has taken it or been lost on it."""
        self.losing_places = [place for place in net.order if self.places[place].can_lose]
        self.interrupting = [number for number, place in enumerate(self.places) if place.interrupts]
        self.impatient = [number for number, place in enumerate(self.places) if place.has_no_patience]
        self.request_keys = self._request_keys()
        """By server. Only among requests with the same key does the order matter."""
        self.merge_keys = _group_numbers(self._targets_of_timed_routes())
        """The same by place, for the units that wait at merges."""

    @property
    def fitted_elements(self) -> list[str]:
        """Those with a time that its phases only approximate."""
        places = [place.element for place, plan in zip(self.net.places, self.places, strict=True) if plan.is_fitted]
        teams = [id for id, walk in zip(self.resources, self.walks, strict=False) if walk and walk.is_fitted]
        return list(dict.fromkeys([*places, *teams]))

    def _woken_by(self, number: int) -> frozenset[int]:
        net = self.net
        transition = net.transitions[number]
        ends = {transition.origin, transition.target}
        woken = {place for place in ends if not self.places[place].is_exit}
        if net.places[transition.origin].capacity is not None:
            woken.update(net.transitions[feeding].origin for feeding in net.entering[transition.origin])
        moved_tokens = {*transition.takes, *transition.gives, *transition.gives_when_lost}
        woken.update(other.origin for other in net.transitions if moved_tokens.intersection(other.takes))
        for decision in net.decisions:
            if any(ends.intersection(way) for way in decision.ways):
                woken.add(net.transitions[decision.transitions[0]].origin)
        return frozenset(woken.union(*(self.askers[place] for place in woken)))

    def _askers_after(self, place: int) -> set[int]:
        targets = {self.net.transitions[number].target for number in self.net.leaving[place]}
        return {target for target in targets if self.places[target].asks}

    def _request_keys(self) -> dict[int, tuple[int, int]]:
        """Servers compete if a row of shared teams links them. Rules other than "fifo" go by position first."""
        users = {number: place.server.resources for number, place in enumerate(self.places) if place.server}
        users = {number: resources for number, resources in users.items() if resources}
        groups = _group_numbers(users.values())
        by_age = {groups[id] for id, team in self.net.teams if team.rule == "fifo" and id in groups}
        by_age |= {groups[id] for id, _ in self.net.fleets if id in groups}
        keys = {}
        for number, resources in users.items():
            group = groups[resources[0]]
            keys[number] = (group, 0 if group in by_age else self.net.positions[number])
        return keys

    def _targets_of_timed_routes(self) -> Iterable[tuple[int, ...]]:
        """For each place with such routes: itself, and as negative numbers the places that they lead to."""
        for number, place in enumerate(self.places):
            transitions = [transition for route in place.timed_routes for transition in place.routes[route].transitions]
            yield number, *(-1 - self.net.transitions[transition].target for transition in transitions)


def _group_numbers(links: Iterable[Iterable[Any]]) -> dict[Any, int]:
    """Gives the same number to all items that are linked, directly or through others."""
    groups: Any = nx.utils.UnionFind()
    for linked in links:
        groups.union(*linked)
    return {item: number for number, group in enumerate(groups.to_sets()) for item in group}
