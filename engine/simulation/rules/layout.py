"""Lays the rules of a flat net out in their records, and marks the places and transitions that they concern."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from sojourn.engine.distributions.written import RandomVariable, Sum
from sojourn.engine.messages import Message
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.primitives import Discipline, Server, Store, Supply, takes_time
from sojourn.engine.results import NotCoveredError
from sojourn.engine.simulation.numbering import Numbering
from sojourn.engine.simulation.records import (
    MOST_UNITS,
    NEVER,
    NONE,
    SHARED_SERVER,
    UNLIMITED,
    blank_records,
)
from sojourn.engine.simulation.rules import records
from sojourn.engine.simulation.rules.resource_layout import lay_assignments, lay_resources, teams_by_role

_ORDERS = {"priority": records.BY_PRIORITY, "lifo": records.LAST_COME, "random": records.AT_RANDOM}
_MOST_WAITING = 150_000
"""For one team or fleet. A queue that exceeds its share of that counts as overloaded."""
_LEAST_DROP_LIMIT = 1000
_QUEUE_REFERENCES = ("first", "last", "front", "patience", "first_type_histogram")
_STATION_REFERENCES = ("queue", "loading_time", "time_to_failure", "displaced", "fleet", "arrived")
_CHANGING_SPEED = Message(
    "people_with_changing_speed",
    "{element} needs people or interrupts its work, which cannot be combined with help or with thresholds.",
)

_ENDLESS_GIVING_UP = Message(
    "giving_up_without_end",
    "{element} can turn every unit away at once, and then gets the next in no time, from an unlimited supply or by its "
    "own side exit; put a station or a delay between them.",
)


class RuleLayout:
    """`places` and `transitions` are laid out already, and are changed. May raise `NotCoveredError`."""

    def __init__(self, net: FlatNet, places: Any, transitions: Any, numbering: Numbering) -> None:
        self._net, self._places, self._numbering = net, places, numbering
        servers = {number: server for number, server in net.servers.items() if server.discipline or server.resources}
        self._own_queues = {number: queue for number in servers if (queue := _own_queue(net, number)) is not None}
        self._slot_count = 0
        self._share_drop_limits(servers)
        queues = self._lay_queues()
        stations = self._lay_stations(servers)
        resources, members = lay_resources(net, list(servers.values()), stations, numbering)
        assignments = lay_assignments(net, resources, stations, numbering)
        rows = int(assignments["member_count"].max(initial=0))
        columns = int(assignments["machine_count"].max(initial=rows))
        interrupts = [self._interrupts(number) for number in servers]
        self._arrays = records.RuleArrays(
            queues=queues,
            slots=np.zeros(0, np.int64),
            stations=stations,
            machines=_machines_of(stations),
            resources=resources,
            members=members,
            assignments=assignments,
            gains=np.zeros((rows, columns)),
            columns=np.zeros(columns, records.COLUMN),
            decisions=self._lay_decisions(transitions),
            watched=np.flatnonzero([self._is_watched(number) for number in servers]),
            interrupting=np.flatnonzero(interrupts),
        )
        self.has_rules = bool(len(queues) or len(stations) or net.decisions)

    def new_arrays(self) -> records.RuleArrays:
        """For one replication. The slots of a queue in random order take no memory until they are used."""
        slots = np.zeros(self._slot_count, np.int64)
        for queue in self._arrays.queues:
            slots[queue["first_slot"] : queue["first_slot"] + queue["rank_count"]] = NONE
        return records.RuleArrays(*(array.copy() for array in self._arrays))._replace(slots=slots)

    def _share_drop_limits(self, servers: dict[int, Server]) -> None:
        """All the queues of a team or a fleet can grow at once, so they must share the memory."""
        users = Counter(id for server in servers.values() for id in server.resources)
        limits = self._places["drop_limit"]
        for number, store in self._own_queues.items():
            sharing = max((users[id] for id in servers[number].resources), default=1)
            if limits[store] < UNLIMITED:
                limits[store] = min(limits[store], max(_MOST_WAITING // sharing, _LEAST_DROP_LIMIT))

    def _lay_queues(self) -> Any:
        net = self._net
        disciplines = {store: net.servers[server].discipline for server, store in self._own_queues.items()}
        stores = {
            number: place.kind
            for number, place in enumerate(net.places)
            if isinstance(place.kind, Store) and (place.kind.lets_units_give_up or number in disciplines)
        }
        rows = blank_records(len(stores), records.QUEUE, *_QUEUE_REFERENCES)
        for index, (number, store) in enumerate(stores.items()):
            row, place = rows[index], self._places[number]
            row["place"] = number
            row["limit"] = place["drop_limit"]
            row["stay_histogram"] = place["stay_histogram"]
            place["drop_limit"] = UNLIMITED
            place["stay_histogram"] = NONE
            place["is_ruled"] = 1
            place["rule"] = index
            if _gives_up_for_ever(net, number, store):
                raise NotCoveredError(net.places[number].element, _ENDLESS_GIVING_UP)
            self._lay_giving_up(number, store, row)
            if discipline := disciplines.get(number):
                self._lay_order_of_work(number, discipline, row)
        return rows

    def _lay_giving_up(self, number: int, store: Store, row: Any) -> None:
        """The transitions for those units follow the others."""
        giving_up = [one for one in self._net.leaving[number] if self._net.transitions[one].gives_up]
        row["first_transition"] = min(giving_up, default=0)
        row["transition_count"] = len(giving_up)
        self._places["transition_count"][number] -= len(giving_up)
        row["first_balking"] = self._numbering.add_floats(store.balking)
        row["balking_count"] = len(store.balking)
        # Those who leave at the same instant do not scare a unit off.
        self._places["is_late"][number] = bool(store.balking)
        if store.patience:
            row["patience"] = self._numbering.time(store.patience)

    def _lay_order_of_work(self, number: int, discipline: Discipline, row: Any) -> None:
        numbering, types = self._numbering, self._net.types
        row["order"] = _ORDERS[discipline.rule]
        row["first_slot"] = self._slot_count
        if discipline.rule == "random":
            self._slot_count += int(min(row["limit"] + 1, self._places["capacity"][number], MOST_UNITS))
        elif discipline.rule == "priority":
            row["first_rank"] = numbering.add_integers(discipline.rank(type) for type in types)
            row["rank_count"] = len(discipline.priorities) + 1
            self._slot_count += int(row["rank_count"])
            histograms = [numbering.histogram("type_stay", number, type) for type in types]
            row["first_type_histogram"] = numbering.add_integers(histograms)

    def _lay_stations(self, servers: dict[int, Server]) -> Any:
        rows = blank_records(len(servers), records.STATION, *_STATION_REFERENCES)
        rows["asked_at"] = np.inf
        for index, (number, server) in enumerate(servers.items()):
            row, place = rows[index], self._places[number]
            row["place"] = number
            place["rule"] = index
            place["is_late"] = 1
            if number in self._own_queues:
                store = self._places[self._own_queues[number]]
                store["watcher"] = number
                row["queue"] = store["rule"]
            if server.trip:
                place["is_ruled"] = 1
                parts = [self._numbering.time(part) for part in _parts_of(server.time)]
                row["first_part"] = self._numbering.add_integers(parts)
                row["part_count"] = len(parts)
            elif any(teams_by_role(server)) or self._interrupts(number):
                row["first_machine"] = rows["machine_count"].sum()
                self._lay_machine_station(number, server, row)
        return rows

    def _lay_machine_station(self, number: int, server: Server, row: Any) -> None:
        place = self._places[number]
        if place["kind"] == SHARED_SERVER:
            raise NotCoveredError(self._net.places[number].element, _CHANGING_SPEED)
        place["is_ruled"] = 1
        row["machine_count"] = server.capacity
        row["position"] = self._net.positions[number] if self._net.positions else 0
        row["time_to_failure"] = place["time_to_failure"]
        place["time_to_failure"] = NONE
        if server.staffing and server.staffing.loading:
            row["loading_time"] = self._numbering.time(server.staffing.loading)

    def _interrupts(self, number: int) -> bool:
        discipline = self._net.servers[number].discipline
        return bool(discipline and discipline.interrupts and number in self._own_queues)

    def _is_watched(self, number: int) -> bool:
        net = self._net
        if number in self._own_queues or not net.servers[number].resources:
            return False
        decided = {transition for decision in net.decisions for transition in decision.transitions}
        for transition in net.entering[number]:
            origin = net.places[net.transitions[transition].origin].kind
            may_be_lost = net.transitions[transition].loses_at or (isinstance(origin, Store) and origin.patience)
            if may_be_lost or net.transitions[transition].takes or transition in decided:
                return True
        return False

    def _lay_decisions(self, transitions: Any) -> Any:
        net, numbering = self._net, self._numbering
        rows = blank_records(len(net.decisions), records.DECISION, "opened", "losing")
        for decision, row in zip(net.decisions, rows, strict=True):
            # See `WAY_WIDTH`.
            table: list[int] = []
            for number, way in zip(decision.transitions, decision.ways, strict=True):
                table += [number, bool(net.transitions[number].loses_at), numbering.add_integers(way), len(way)]
                transitions["is_closed"][number] = 1
                self._places["is_late"][way[0]] = 1
            row["gate"] = decision.transitions[0]
            row["first_way"] = numbering.add_integers(table)
            row["way_count"] = len(decision.ways)
            if decision.rule == "first_free":
                row["is_first_free"] = 1
                row["first_mean_time"] = numbering.add_floats(net.servers[way[0]].mean_time for way in decision.ways)
        return rows


def _own_queue(net: FlatNet, server: int) -> int | None:
    """The store before a server, if that is the only way on for its units, and they need nothing but room there."""
    store = net.queue_of(server)
    if store is None or net.places[store].fork_join is not None:
        return None
    onward = [number for number in net.leaving[store] if not net.transitions[number].gives_up]
    if len(onward) != 1 or any(onward[0] in decision.transitions for decision in net.decisions):
        return None
    transition = net.transitions[onward[0]]
    return None if transition.takes or transition.target != server else store


def _gives_up_for_ever(net: FlatNet, number: int, store: Store) -> bool:
    """Whether the instant would never end in which the store turns a unit away."""
    if 1 not in store.balking and not (store.patience and store.patience.distribution.high == 0):
        return False
    suppliers = {stock_point.supplier for stock_point in net.stock_points}
    reached = [number]
    for target in reached:
        for origin in net.graph.predecessors(target):
            kind = net.places[origin].kind
            if origin == number or (isinstance(kind, Supply) and origin not in suppliers):
                return True
            if not takes_time(kind) and origin not in reached:
                reached.append(origin)
    return False


def _parts_of(time: RandomVariable) -> Iterator[RandomVariable]:
    if isinstance(time.family, Sum):
        for part in time.family.parts:
            yield from _parts_of(part)
    else:
        yield time


def _machines_of(stations: Any) -> Any:
    machines = blank_records(stations["machine_count"].sum(), records.MACHINE, "unit", "people", "timer")
    machines["station"] = np.repeat(np.arange(len(stations)), stations["machine_count"])
    machines["activity"] = records.EMPTY
    machines["lifetime"] = NEVER
    return machines
