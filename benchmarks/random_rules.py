"""Adds people, vehicles, orders of work, routing rules and patience to a random layout that is otherwise complete.

Each function looks for elements that it suits, and leaves the draft as it is if there are none.
"""

import math
from dataclasses import replace
from itertools import combinations
from typing import Any

from random_draft import Draft, Work, rounded

from sojourn.engine.model.drawing import Connection

TEAM_RULES = {"fifo": 4, "longest_queue": 2, "downstream_first": 2, "upstream_first": 1, "weighted": 1.5}
SLACK_FOR_ASSIGNMENT = 0.6
"""The share of his time that a person who is tied to a machine is taken to find work."""


def add_rules(draft: Draft) -> None:
    """Teams come late, as they then also serve the stations that routing has added."""
    chances = {route_by_state: 0.22, order_work: 0.3, give_up: 0.4, share_people: 0.5, call_crew: 0.2, transport: 0.35}
    if any(len(flow.mix) > 1 for flow in draft.flows.values()):
        chances |= {order_work: 0.7, call_crew: 0.35}
    for add, chance in chances.items():
        if draft.chance(chance):
            add(draft)


def stations(draft: Draft) -> list[str]:
    """The plain ones, whose speed no helper and no threshold changes."""
    elements = draft.model.elements
    changing = {element.parameters.get(name) for element in elements for name in ("helper", "station")}
    plain = [e.id for e in elements if e.type == "station" and e.parameters.get("discipline") != "processor_sharing"]
    return [id for id in plain if id in draft.work and id not in changing]


def before(draft: Draft, id: str) -> Connection:
    return next(connection for connection in draft.model.connections if connection.target == id)


def after(draft: Draft, id: str) -> Connection:
    return next(connection for connection in draft.model.connections if connection.source == id)


def value(draft: Draft, id: str, name: str, default: Any = None) -> Any:
    return draft.model[id].parameters.get(name, default)


def is_end_of_loop(draft: Draft, id: str) -> bool:
    return any(element.parameters.get(end) == id for element in draft.model.elements for end in ("first", "last"))


def has_own_rules(draft: Draft, id: str) -> bool:
    """A station that gets its units from a split for the first free one cannot have any."""
    return value(draft, before(draft, id).source, "rule") != "first_free"


def redirect(draft: Draft, old: Connection, *new: Connection) -> None:
    """They take its position, which numbers the inputs and outputs of its ends."""
    connections = [one for kept in draft.model.connections for one in (new if kept == old else (kept,))]
    draft.model = replace(draft.model, connections=tuple(connections))


def time_per_unit(draft: Draft, id: str) -> float:
    return draft.work[id].stay / draft.flows[id].rate


def route_by_state(draft: Draft) -> None:
    """Replaces a station with two or three slower ones behind a split."""
    suitable = [id for id in stations(draft) if not is_end_of_loop(draft, id) and id in draft.flows]
    suitable = [id for id in suitable if value(draft, before(draft, id).source, "supply") != "unlimited"]
    if not suitable:
        return
    id = draft.rng.choice(suitable)
    flow, work, entry, exit = draft.flows[id], draft.work[id], before(draft, id), after(draft, id)
    rule = "first_free" if flow.has_queue or draft.chance(0.3) else "shortest_queue"
    split, merge = draft.add("choose", "split", rule=rule), draft.add("merge", "merge")
    redirect(draft, entry, replace(entry, target=split))
    redirect(draft, exit, replace(exit, source=merge))
    draft.model = draft.model.remove(id)
    del draft.work[id]
    draft.junctions |= {split, merge}
    places = draft.rng.randint(1, 4) if rule == "shortest_queue" and draft.chance(0.3) else None
    for share in draft.rng.choice([(0.5, 0.5), (0.65, 0.35), (1 / 3, 1 / 3, 1 / 3), (0.5, 0.3, 0.2)]):
        service = draft.time(work.load / (share * flow.rate))
        way = [draft.add("buffer", "buffer", capacity=places)] if places else []
        draft.blocking_places |= dict.fromkeys(way, places or 0)
        machine = draft.add("station", "station", service=service.written)
        draft.connect(split, *way, machine, merge)
        draft.work[machine] = Work(work.load, service.scv, work.load)
        draft.flows[machine] = replace(flow, rate=share * flow.rate, has_queue=bool(places))


def order_work(draft: Draft) -> None:
    for id in stations(draft):
        feeder = draft.model[before(draft, id).source]
        has_choice = feeder.type != "conveyor" and feeder.parameters.get("supply") != "unlimited"
        if not (has_choice and has_own_rules(draft, id) and id in draft.flows and draft.chance(0.6)):
            continue
        types = list(draft.flows[id].mix)
        if len(types) < 2 or draft.chance(0.15):
            draft.update(id, discipline=draft.rng.choice(["lifo", "random"]))
            continue
        draft.update(id, discipline="priority", priorities=draft.rng.sample(types, draft.rng.randint(1, len(types))))
        if not (value(draft, id, "failures") or value(draft, id, "changeover")) and draft.chance(0.45):
            draft.update(id, interrupts=True)


def give_up(draft: Draft) -> None:
    """In the buffer before a station, which is added if there is none."""
    flows = {id: draft.flows[id] for id in stations(draft) if id in draft.flows and not is_end_of_loop(draft, id)}
    free = [id for id, flow in flows.items() if not (flow.keeps_units or flow.is_saturated or flow.in_loop)]
    if not free:
        return
    rng, id = draft.rng, draft.rng.choice(free)
    entry, queue = before(draft, id), before(draft, id).source
    if not flows[id].has_queue and has_own_rules(draft, id):
        queue = draft.add("buffer", "buffer")
        redirect(draft, entry, replace(entry, target=queue), Connection(queue, id))
    if draft.model[queue].type != "buffer" or value(draft, queue, "capacity") == 0:
        return
    kind = draft.pick({"patience": 2, "balking": 1, "both": 1})
    if kind != "balking":
        draft.update(queue, patience=draft.time(rng.uniform(2, 12) / flows[id].rate).written)
    if kind != "patience":
        draft.update(queue, balking=rng.choice([[0, 0, 0.5, 1], [0, 0.1, 0.2, 0.4], [0, 0, 0, 0, 0.8]]))
    if draft.chance(0.5):
        draft.connect(queue, draft.add("gone", "sink"), side_exit=True)
    if draft.chance(0.3):
        draft.update(queue, promised_wait=draft.fixed(3 / flows[id].rate), service_target=0.8)


def share_people(draft: Draft) -> None:
    """One team, or two with some stations in common. There are so few people that they tend to be the bottleneck."""
    rng = draft.rng
    suitable = [id for id in stations(draft) if has_own_rules(draft, id) and id in draft.flows]
    served = sorted(rng.sample(suitable, min(len(suitable), rng.randint(2, 5))), key=suitable.index)
    if len(served) < 2:
        return
    values: dict[str, Any] = {"rule": draft.pick(TEAM_RULES)}
    shortest = min(time_per_unit(draft, id) for id in served)
    walk = draft.time(shortest * rng.uniform(0.05, 0.25)) if draft.chance(0.35) else None
    people = {id: _staff(draft, id) + (walk.mean * draft.flows[id].rate if walk else 0) for id in served}
    if values["rule"] == "weighted":
        weights = {"assigned": 1, "queue": rng.choice([1, 2, 4]), "unmoved": rng.choice([0, 0.5]), "idle": 1}
        values |= {"interval": draft.fixed(shortest * rng.uniform(1, 4)), "weights": weights}
        people = {id: max(need, draft.work[id].stay) / SLACK_FOR_ASSIGNMENT for id, need in people.items()}

    groups = [served]
    if len(served) > 2 and draft.chance(0.4):
        groups = [served[: len(served) // 2], served[len(served) // 2 :]]
    teams = []
    for group in groups:
        need = sum(people[id] for id in group)
        machines = sum(value(draft, id, "servers", 1) for id in group)
        count = max(min(math.floor(need * rng.uniform(0.6, 1.1)), machines - 1), 1)
        teams.append(draft.add("crew", "team", count=count, walking_time=walk.written if walk else None, **values))
        draft.work[teams[-1]] = Work(need / count, 1, 0)
        for id in group:
            draft.update(id, team=teams[-1])
            # Its machines also wait for people.
            draft.work[id] = replace(draft.work[id], load=draft.work[id].load * (1 + 0.3 / count))
    if len(teams) > 1:
        draft.update(groups[1][0], team=rng.sample(teams, 2))
    draft.ties += [(team, id) for team, group in zip(teams, groups, strict=True) for id in group]


def _staff(draft: Draft, id: str) -> float:
    """Gives a station a loading time now and then. Returns the people whom it keeps busy."""
    work = draft.work[id]
    if value(draft, id, "interrupts") or draft.chance(0.7):
        return work.stay
    loading = draft.time(time_per_unit(draft, id) * draft.rng.uniform(0.15, 0.5))
    draft.update(id, loading_time=loading.written)
    people = loading.mean * draft.flows[id].rate
    draft.work[id] = Work(work.load * (1 + people / work.stay), work.scv, work.stay + people)
    return people + (0.3 * work.stay if value(draft, id, "changeover") else 0)


def call_crew(draft: Draft) -> None:
    """For the repairs and changeovers of all stations. A few more stations get breakdowns for it."""
    rng, tasks = draft.rng, []
    for id in stations(draft):
        if not (value(draft, id, "failures") or value(draft, id, "interrupts")) and draft.chance(0.5):
            repair = draft.time(time_per_unit(draft, id) * rng.uniform(1, 5) if id in draft.flows else 1)
            uptime = draft.time(repair.mean * rng.uniform(6, 20), "exponential")
            draft.update(id, failures={"time_to_failure": uptime.written, "time_to_repair": repair.written})
            work = draft.work[id]
            draft.work[id] = Work(work.load * (1 + repair.mean / uptime.mean), work.scv + 0.5, work.stay)
        tasks += [(id, name) for name in ("failures", "changeover") if value(draft, id, name)]
    if not tasks:
        return
    need = sum(draft.work[id].stay * (0.15 if name == "failures" else 0.35) for id, name in tasks)
    walk = draft.time(0.2 / draft.planned_rate).written if draft.chance(0.3) else None
    team = draft.add("fitters", "team", count=math.ceil(need / 0.8), walking_time=walk)
    for id, name in tasks:
        if name == "failures":
            draft.update(id, failures={**value(draft, id, "failures"), "team": team})
        else:
            draft.update(id, changeover_team=team)
        draft.work[id] = replace(draft.work[id], load=1.1 * draft.work[id].load)


def transport(draft: Draft) -> None:
    """One fleet takes the units away from up to four stations. It tends to be the bottleneck."""
    rng = draft.rng
    suitable = [id for id in stations(draft) if id in draft.flows and not is_end_of_loop(draft, id)]
    suitable = [id for id in suitable if not (draft.flows[id].is_saturated or draft.flows[id].keeps_units)]
    suitable = [id for id in suitable if draft.model[after(draft, id).target].type != "merge" or draft.chance(0.3)]
    served = rng.sample(suitable, min(len(suitable), rng.randint(1, 4)))
    if draft.has_steps or not served:
        return
    vehicles, speed = draft.pick({1: 3, 2: 3, 3: 2, 5: 1}), rng.choice([1, 1.5, 2])
    charging = rng.choice([0.1, 0.2]) if draft.chance(0.4) else 0
    load, rate = rng.uniform(0.9, 1.7), sum(draft.flows[id].rate for id in served)
    trip = load * vehicles * (1 - charging) / rate
    handling = draft.time(trip * rng.uniform(0.05, 0.2), "constant" if draft.chance(0.5) else None)

    spots = {name: (rng.random(), rng.random()) for name in "ABCDE"[: len(served) + 1]}
    lengths = {(a, b): 0.1 + math.dist(spots[a], spots[b]) for a, b in combinations(spots, 2)}
    lengths |= {(b, a): length for (a, b), length in lengths.items()}
    routes = {id: tuple(rng.sample(list(spots), 2)) for id in served}
    shares = {id: draft.flows[id].rate / rate for id in served}
    loaded = sum(shares[id] * lengths[routes[id]] for id in served)
    empty = sum(shares[a] * shares[b] * lengths.get((routes[a][1], routes[b][0]), 0) for a in served for b in served)
    metres = (trip - 2 * handling.mean) * draft.seconds * speed / (loaded + empty)
    distances = {a: {b: rounded(metres * lengths[a, b]) for b in spots if b > a} for a in list(spots)[:-1]}

    values = {"speed": speed, "handling_time": handling.written, "charging_share": charging or None}
    values |= {"dispatch": rng.choice(["fifo", "nearest"]), "paths": "straight" if draft.chance(0.3) else None}
    fleet = draft.add("trucks", "fleet", vehicles=vehicles, distances=distances, **values)
    draft.work[fleet] = Work(load, 0.3, load * vehicles)
    for id, (pickup, dropoff) in routes.items():
        move, exit = draft.add("move", "transport", fleet=fleet, pickup=pickup, dropoff=dropoff), after(draft, id)
        redirect(draft, exit, Connection(id, move), replace(exit, source=move))
        draft.ties.append((fleet, move))
        if draft.flows[id].in_loop:
            # Its cards or carriers were counted without the trip.
            draft.loop_efficiency *= 0.7
