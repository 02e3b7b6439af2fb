"""The single steps of a random layout. Each is attached to a flow, and returns the flow that leaves it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from random_draft import Draft, Work, rounded


@dataclass(frozen=True)
class Flow:
    """The open end of a layout, and the rules for what may be drawn behind it."""

    end: str
    rate: float
    mix: dict[str, float] = field(default_factory=dict)
    connection: dict[str, Any] = field(default_factory=dict)
    keeps_units: bool = False
    """No unit may leave or join, as between a disassembly and its assembly."""
    in_loop: bool = False
    """The units hold cards or carriers, so there may be too few to fill a batch."""
    is_saturated: bool = False
    """Only blocking holds the supply back, so every queue must be limited."""
    has_queue: bool = False
    """No buffer is to be drawn next."""


def attach(draft: Draft, flow: Flow, id: str, **connection: Any) -> Flow:
    draft.connect(flow.end, id, **flow.connection, **connection)
    draft.flows[id] = flow
    return replace(flow, end=id, connection={}, has_queue=False)


def buffer(draft: Draft, flow: Flow, kind: str) -> Flow:
    places = None if kind == "unlimited" else draft.rng.choice([0, 1, 1, 2, 2, 3, 4, 6, 10])
    id = draft.add("buffer", "buffer", capacity=places, when_full=None if places is None else kind)
    if kind == "block":
        draft.blocking_places[id] = places
    return replace(attach(draft, flow, id), has_queue=True)


def queue(draft: Draft, flow: Flow) -> Flow:
    """What units wait in before the next element: a buffer, a conveyor, or that element's unlimited queue."""
    if flow.has_queue:
        return flow
    weights = {"block": 5, "conveyor": 2 if draft.has_handling else 0}
    if not flow.is_saturated:
        weights |= {"none": 9, "unlimited": 1, "report": 1, "lose": 0 if flow.keeps_units else 1.2}
    kind = draft.pick(weights)
    if kind == "none":
        return flow
    return conveyor(draft, flow) if kind == "conveyor" else buffer(draft, flow, kind)


def conveyor(draft: Draft, flow: Flow) -> Flow:
    rng = draft.rng
    headway, places = draft.fixed(rng.uniform(0.1, 0.6) / flow.rate), rng.randint(2, 9)
    speed = rng.choice([0.1, 0.25, 0.5]) if headway * draft.seconds < 8 else 0.05
    unit_length = round(speed * headway * draft.seconds, 6)
    blocks, kind = flow.is_saturated or draft.chance(0.5), draft.pick({"accumulating": 2, "rigid": 1})
    sizes = {"length": round(places * unit_length, 6), "speed": speed, "unit_length": unit_length}
    id = draft.add("belt", "conveyor", **sizes, kind=kind, when_full="block" if blocks else "report")
    load = headway * flow.rate
    draft.work[id] = Work(load, 0, load * places)
    if blocks:
        draft.blocking_places[id] = 0 if kind == "rigid" else math.floor(places * (1 - load))
    return replace(attach(draft, flow, id), has_queue=True)


def serve(draft: Draft, flow: Flow, id: str, time: float, scv: float, servers: int = 1) -> Flow:
    draft.work[id] = Work(flow.rate * time / servers, scv, flow.rate * time)
    return attach(draft, flow, id)


def station(draft: Draft, flow: Flow) -> Flow:
    rng, flow = draft.rng, queue(draft, flow)
    may_share = not (draft.has_steps or flow.has_queue)
    is_shared = may_share and draft.chance(0.13)
    changes_over = len(flow.mix) > 1 and not is_shared and draft.chance(0.3)
    servers = 1 if changes_over else draft.pick({1: 7, 2: 2, 3: 1, 5: 0.3})
    service = draft.time(draft.planned_load() * servers / flow.rate * (0.7 if changes_over else 1))
    values: dict[str, Any] = {"service": service.written, "servers": servers if servers > 1 else None}
    mean, scv = service.mean, service.scv
    if is_shared:
        values["discipline"] = "processor_sharing"
    if len(flow.mix) > 1 and draft.chance(0.4):
        type, special = rng.choice(list(flow.mix)), draft.time(mean * rng.uniform(0.4, 1.8))
        values["type_service"] = {type: special.written}
        mean, scv = mean + flow.mix[type] * (special.mean - mean), max(scv, special.scv) + 0.1
    if changes_over:
        setup = draft.time(mean * rng.uniform(0.3, 1.2))
        values["changeover"] = setup.written
        if draft.chance(0.4):
            values["type_changeover"] = {rng.choice(list(flow.mix)): draft.time(setup.mean / 2).written}
        if "type_service" not in values and draft.chance(0.3):
            first = draft.time(1.3 * mean)
            values["first_service"], setup = first.written, replace(setup, mean=setup.mean + first.mean - mean)
        mean, scv = mean + setup.mean * (1 - sum(share**2 for share in flow.mix.values())), scv + 0.2
    if not is_shared and draft.chance(0.17):
        repair = draft.time(mean * rng.uniform(1, 6))
        uptime = draft.time(repair.mean * rng.uniform(5, 20), None if draft.chance(0.3) else "exponential")
        values["failures"] = {"time_to_failure": uptime.written, "time_to_repair": repair.written}
        down = repair.mean / uptime.mean
        mean, scv = mean * (1 + down), scv + (1 + repair.scv) * down * repair.mean / mean / (1 + down) ** 2
    return serve(draft, flow, draft.add("station", "station", **values), mean, scv, servers)


def delay(draft: Draft, flow: Flow) -> Flow:
    time = draft.time(draft.rng.uniform(0.3, 4) / flow.rate)
    id = draft.add("travel", "delay", time=time.written)
    draft.work[id] = Work(0, time.scv, time.mean * flow.rate)
    return attach(draft, flow, id)


def change_of_level(draft: Draft, flow: Flow) -> Flow:
    return lift(draft, flow) if draft.chance(0.5) else vertical_conveyor(draft, flow)


def lift(draft: Draft, flow: Flow) -> Flow:
    flow, places = queue(draft, flow), draft.pick({1: 3, 2: 2, 4: 1})
    cycle = draft.planned_load() * places / flow.rate
    trip, handling = draft.fixed(0.3 * cycle), draft.fixed(0.2 * cycle)
    speed, seconds = draft.rng.choice([0.25, 0.5, 1]), trip * draft.seconds
    ramp = 0.2 * seconds if draft.chance(0.5) and not draft.has_steps else 0
    id = draft.add(
        "lift",
        "lift",
        height=round(speed * (seconds - ramp), 6),
        speed=speed,
        acceleration=rounded(speed / ramp) if ramp else None,
        places=places,
        loading_time=handling,
        unloading_time=handling,
    )
    return serve(draft, flow, id, 2 * (trip + handling), places - 1, places)


def vertical_conveyor(draft: Draft, flow: Flow) -> Flow:
    flow, headway = queue(draft, flow), draft.fixed(draft.planned_load() / flow.rate)
    speed, platforms = 0.125 if headway * draft.seconds < 20 else 0.03125, draft.rng.randint(2, 5)
    pitch = speed * headway * draft.seconds
    id = draft.add("paternoster", "vertical_conveyor", length=platforms * pitch, speed=speed, pitch=pitch)
    return serve(draft, flow, id, headway * platforms, 0.3, platforms)


def storage_machine(draft: Draft, flow: Flow) -> Flow:
    rng, flow = draft.rng, queue(draft, flow)
    cycle, seconds = rng.choice(["single", "dual"]), draft.planned_load() / flow.rate * draft.seconds
    # Bozer and White's mean travel in a rack that is square in time, in units of the longest trip.
    travel, trips, handlings = (4 / 3, 2, 2) if cycle == "single" else (1.8, 3, 4)
    longest, ramp, handling = 0.6 * seconds / travel, 0.15 * seconds / trips, 0.25 * seconds / handlings
    speed, lift_speed = rng.choice([1.5, 2, 3]), rng.choice([0.5, 0.8])
    id = draft.add(
        "aisle",
        "storage_machine",
        cycle=cycle,
        rack_length=rounded(speed * longest),
        rack_height=rounded(lift_speed * longest * rng.uniform(0.6, 1)),
        travel_speed=speed,
        travel_acceleration=rounded(speed / ramp),
        lift_speed=lift_speed,
        lift_acceleration=rounded(lift_speed / ramp),
        handling_time=rounded(handling / draft.seconds),
    )
    return serve(draft, flow, id, seconds / draft.seconds, 0.1)


def batch_station(draft: Draft, flow: Flow) -> Flow:
    """It releases a batch at once, which counts as variability for what it blocks."""
    size, machines = draft.rng.randint(2, 6), draft.pick({1: 3, 2: 2, 3: 1})
    flow = flow if flow.has_queue or draft.chance(0.7) else buffer(draft, flow, "report")
    may_run_short = flow.in_loop or flow.keeps_units or flow.end in draft.blocking_places
    minimum = 1 if may_run_short else draft.rng.randint(1, size)
    service = draft.time(draft.planned_load() * size * machines / flow.rate)
    sizes = {"capacity": size, "minimum": minimum, "machines": machines if machines > 1 else None}
    id = draft.add("oven", "batch_station", service=service.written, **sizes)
    return serve(draft, flow, id, service.mean, size * (1 + service.scv), size * machines)


def sink(draft: Draft, flow: Flow, name: str = "out") -> None:
    promises: dict[str, Any] = {}
    if name == "out" and draft.chance(0.4):
        unhindered = max(sum(work.stay for work in draft.work.values()), 1) / draft.planned_rate
        promises["promised_time"] = draft.fixed(unhindered * draft.rng.uniform(1.5, 5))
        if flow.mix and draft.chance(0.5):
            promises["type_promises"] = {next(iter(flow.mix)): draft.fixed(0.6 * promises["promised_time"])}
    attach(draft, flow, draft.add(name, "sink", **promises))


def inspection(draft: Draft, flow: Flow) -> Flow:
    rng, flow = draft.rng, queue(draft, flow)
    defects, clearance, sampled = rounded(rng.uniform(0.01, 0.12)), rng.randint(1, 25), rng.choice([0.2, 0.5, 1])
    inspected = sampled / (sampled + (1 - sampled) * (1 - defects) ** clearance)
    service = draft.time(draft.planned_load() / flow.rate / math.sqrt(inspected))
    passing = draft.time(0.15 * service.mean) if draft.chance(0.3) else None
    id = draft.add(
        "check",
        "inspection",
        service=service.written,
        defect_share=defects,
        clearance=clearance,
        sampled_share=sampled,
        passing_time=passing.written if passing else None,
        repeat_share=rounded(2 * defects) if draft.chance(0.2) else None,
    )
    mean = inspected * service.mean + (1 - inspected) * (passing.mean if passing else 0)
    flow = serve(draft, flow, id, mean, service.scv + 4 * (1 - inspected))
    if flow.keeps_units or draft.chance(0.25):
        return flow
    sink(draft, replace(flow, connection={"side_exit": True}), "scrap")
    return replace(flow, rate=flow.rate * (1 - inspected * defects))


def helped_pair(draft: Draft, flow: Flow) -> Flow:
    """Two stations in a row. The second helps the first, and may be helped in return."""
    ids = []
    for is_helped in (True, draft.chance(0.5)):
        flow, service = queue(draft, flow), draft.time(draft.planned_load() / flow.rate)
        name, type = ("helped", "helped_station") if is_helped else ("helper", "station")
        ids.append(draft.add(name, type, service=service.written))
        flow = serve(draft, flow, ids[-1], service.mean, service.scv)
        if is_helped and not flow.keeps_units and draft.chance(0.3):
            draft.update(ids[-1], signal_gap=rounded(service.mean * draft.rng.uniform(5, 20)))
            sink(draft, replace(flow, connection={"side_exit": True}), "called_away")
    for id, other in (ids, ids[::-1]):
        if draft.model[id].type == "helped_station":
            draft.update(id, helper=other, helped_speed=draft.rng.choice([1.2, 1.5, 2]))
    return flow
