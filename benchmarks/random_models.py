"""Seeded small models that mix the whole element library freely.

`python benchmarks/random_models.py SEED FILE` saves one. Loads range from light to about 0.9 of a cautious estimate of
the capacity. No solver is asked, so a few models are overloaded, and none is left out for being hard to solve.
"""

import math
import random
import sys
from dataclasses import replace
from typing import Any

from random_draft import Draft, rounded
from random_rules import add_rules
from random_sections import added_since, arrivals, merge, order_types, return_buffer, row, section, stages
from random_steps import Flow, attach, buffer, delay, serve, sink, station

import sojourn
from sojourn import Model

LEAST_ELEMENTS, MOST_ELEMENTS = 4, 15
SHARE_WITH_RULES = 0.36
"""Of the models of flow, those with people, vehicles, orders of work, routing rules or patience."""
POLICIES = ("base_stock", "reorder_quantity", "order_up_to", "periodic")


def random_model(seed: int) -> Model:
    rng = random.Random(seed)
    layout = rng.choices(list(LAYOUTS), list(LAYOUTS.values()))[0]
    title = f"Random model {seed}: {layout.__name__.replace('_', ' ')}"
    is_standalone = layout in (clocked_line, spare_parts, best_policy)
    # A stream of its own decides that, so that the other models do not depend on it.
    has_rules = not is_standalone and random.Random(f"rules {seed}").random() < SHARE_WITH_RULES
    while True:
        draft = Draft(rng, title, may_step=not is_standalone)
        layout(draft)
        plain = draft.model
        if has_rules:
            add_rules(draft)
        if LEAST_ELEMENTS <= len(draft.model.elements) <= MOST_ELEMENTS and has_rules == (draft.model != plain):
            return draft.finished()


def extended(draft: Draft, flow: Flow) -> Flow:
    size = len(draft.model.elements) + draft.rng.randint(2, 9)
    while len(draft.model.elements) < size or not draft.work:
        flow = section(draft, flow, 1)
    return flow


def unlimited_supply(draft: Draft) -> Flow:
    mix = order_types(draft)
    return Flow(draft.add("raw", "source", supply="unlimited", types=mix or None), draft.planned_rate, mix)


def supplied_station(draft: Draft, flow: Flow) -> Flow:
    return station(draft, replace(flow, has_queue=True))


def inventory(draft: Draft, flow: Flow, shortage: str, **policy: Any) -> str:
    """Its demand, with that of any further class, takes the whole flow."""
    size, mean = draft.count() if draft.chance(0.15) else (None, 1)
    cost = {"lost_sale_cost": 20} if shortage == "lost" else {"backorder_cost": 5}
    id = draft.add("stock", "inventory", shortage=shortage, demand_size=size, holding_cost=1, **cost, **policy)
    share = draft.rng.uniform(0.2, 0.5) if draft.chance(0.2) else 0
    draft.pace(id, "demand", (1 - share) * flow.rate / mean)
    if share:
        other = draft.add("class", "demand_class", inventory=id, reserve=draft.rng.randint(0, 1), lost_sale_cost=8)
        draft.pace(other, "demand", share * flow.rate)
    return id


def shortage_rule(draft: Draft) -> str:
    return draft.pick({"backorder": 3, "lost": 2})


def ordering(draft: Draft, rate: float, lead_time: float) -> dict[str, Any]:
    rng, policy = draft.rng, draft.rng.choice(POLICIES)
    point, quantity = math.ceil(rate * lead_time * rng.uniform(0.6, 1.6)), rng.randint(2, 8)
    if policy == "base_stock":
        return {"base_stock": point + 1}
    values = {"policy": policy, "reorder_point": point, "order_cost": 10}
    if policy == "reorder_quantity":
        return values | {"order_quantity": quantity}
    if policy == "order_up_to":
        return values | {"maximum": point + quantity}
    values |= {"reorder_point": point + 3, "pack_size": quantity, "day": draft.fixed(rng.uniform(2, 4) / rate)}
    if draft.chance(0.5):
        values |= {"days": 6, "delivery_days": rng.choice([[1, 3, 5], [1, 4], [1, 2, 5]])}
    if draft.chance(0.3):
        values |= {"maximum": point + 3 + 2 * quantity, "pack_size": rng.choice([1, 1, quantity])}
    if draft.chance(0.4):
        values |= {"shelf_capacity": point + quantity, "back_room_cost": 0.5}
    return values


def thresholds(draft: Draft, stock: str) -> None:
    stations = [e.id for e in draft.model.elements if e.id.startswith("station") and "discipline" not in e.parameters]
    if draft.has_steps or not stations or draft.chance(0.75):
        return
    faster, delay = draft.rng.choice(stations), rounded(draft.rng.uniform(1, 8) / draft.planned_rate)
    for level in draft.rng.sample([1, 2, 3], draft.pick({1: 3, 2: 1})):
        values = {"level": level, "extra_capacity": draft.rng.choice([0.2, 0.5]), "delay": delay, "extra_cost": 2}
        draft.add("shift", "stock_threshold", station=faster, inventory=stock, **values)


def shipping(draft: Draft, stock: Flow) -> None:
    """Served demands may go on through further steps."""
    thresholds(draft, stock.end)
    if draft.chance(0.35):
        sink(draft, section(draft, Flow(stock.end, stock.rate), 0.5))


def pushed_flow(draft: Draft) -> None:
    flow = extended(draft, arrivals(draft, draft.planned_rate, order_types(draft)))
    if draft.chance(0.05):
        attach(draft, flow, inventory(draft, replace(flow, rate=1.5 * flow.rate), "lost"))
    else:
        sink(draft, flow)


def paced_line(draft: Draft) -> None:
    """The first station never starves, and sets the pace for all that follows."""
    flow = unlimited_supply(draft)
    pacer = draft.add("pacer", "station")
    draft.pace(pacer, "service", flow.rate)
    sink(draft, extended(draft, attach(draft, flow, pacer)))


def saturated_line(draft: Draft) -> None:
    flow = supplied_station(draft, replace(unlimited_supply(draft), is_saturated=True))
    sink(draft, extended(draft, flow))


def saturated_loops(draft: Draft) -> None:
    sink(draft, stages(draft, unlimited_supply(draft)))


def loops_with_demand(draft: Draft) -> None:
    def finish(flow: Flow) -> Flow:
        return attach(draft, flow, inventory(draft, flow, shortage_rule(draft)))

    shipping(draft, stages(draft, unlimited_supply(draft), finish))


def made_to_stock(draft: Draft) -> None:
    source = draft.add("release", "source", supply="on_order")
    flow = extended(draft, Flow(source, draft.planned_rate, keeps_units=True))
    lead_time = 1.5 * sum(work.stay for work in draft.work.values()) / flow.rate
    stock = inventory(draft, flow, shortage_rule(draft), **ordering(draft, flow.rate, lead_time))
    draft.update(source, ordered_by=stock)
    shipping(draft, attach(draft, flow, stock))


def two_products(draft: Draft) -> None:
    share = draft.rng.uniform(0.3, 0.7)
    flows = [
        Flow(draft.add("release", "source", supply="on_order", types=type), rate, {type: 1.0}, keeps_units=True)
        for type, rate in (("A", share * draft.planned_rate), ("B", (1 - share) * draft.planned_rate))
    ]
    shared = attach(draft, row(draft, merge(draft, flows, 0.15), 1), draft.add("route", "split"))
    draft.junctions.add(shared.end)
    for product in flows:
        flow = replace(product, end=shared.end, connection={"types": list(product.mix)})
        flow = section(draft, flow, 0) if draft.chance(0.4) else flow
        stock = inventory(draft, flow, shortage_rule(draft), **ordering(draft, flow.rate, 6 / draft.planned_rate))
        draft.update(product.end, ordered_by=stock)
        attach(draft, flow, stock)


def supplied_stock(draft: Draft) -> None:
    rate = draft.planned_rate
    lead_time = draft.time(draft.rng.uniform(2, 12) / rate)
    policy = ordering(draft, rate, lead_time.mean)
    stock = inventory(draft, Flow("", rate), shortage_rule(draft), lead_time=lead_time.written, **policy)
    sink(draft, row(draft, Flow(stock, rate), 2))


def lines_into_assembly(draft: Draft) -> None:
    """Each line has its own cards, and all loops end together: at an inventory, or else before the sink."""
    join, lines = draft.add("join", "assembly"), []
    for _ in range(draft.pick({2: 3, 3: 1})):
        supply = draft.add("raw", "source", supply="unlimited")
        start = len(draft.model.elements)
        flow = Flow(supply, draft.planned_rate, keeps_units=True, in_loop=True, has_queue=True)
        flow = attach(draft, buffer(draft, row(draft, flow, 1), "unlimited"), join)
        lines.append(added_since(draft, start))
    start = len(draft.model.elements)
    flow = station(draft, flow) if draft.chance(0.8) else flow
    common = added_since(draft, start)
    if draft.chance(0.5):
        flow = attach(draft, flow, inventory(draft, flow, shortage_rule(draft)))
    else:
        sink(draft, flow)
    for line in lines:
        draft.add("conwip", "kanban_loop", cards=draft.cards_for(line + common), first=line[0], last=flow.end)


def echelons(draft: Draft) -> None:
    """A warehouse that supplies shops, perhaps by way of a further one."""
    rate = draft.planned_rate
    day = draft.fixed(draft.rng.uniform(2, 4) / rate)

    def policy_for(own_rate: float, lead_time: float) -> dict[str, Any]:
        """All reviews keep to one calendar."""
        policy = ordering(draft, own_rate, lead_time)
        return policy | {"day": day} if "day" in policy else policy

    lead_time = draft.time(draft.rng.uniform(2, 12) / rate)
    policy = policy_for(rate, lead_time.mean)
    warehouse = draft.add("warehouse", "inventory", lead_time=lead_time.written, holding_cost=0.5, **policy)
    if draft.chance(0.25):
        draft.pace(warehouse, "demand", 0.3 * rate)
        rate *= 0.7
    flow = Flow(warehouse, rate, keeps_units=True)
    if draft.chance(0.3):
        hub = draft.add("hub", "inventory", holding_cost=0.7, **policy_for(rate, 3 / rate))
        flow = attach(draft, delay(draft, flow), hub)
    shops, shortage = draft.rng.randint(1, 3), draft.pick({"backorder": 3, "lost": 1})
    if shops > 1 and draft.chance(0.4):
        flow = attach(draft, station(draft, flow), draft.add("route", "split"))
        draft.junctions.add(flow.end)
    for _ in range(shops):
        way = draft.pick({delay: 3, station: 1})(draft, replace(flow, rate=rate / shops))
        policy = policy_for(way.rate, 3 / way.rate)
        attach(draft, way, inventory(draft, way, shortage, **policy))


def closed_ring(draft: Draft) -> None:
    carriers = draft.add("vehicles", "carriers")
    flow = Flow(carriers, draft.planned_rate, keeps_units=True, in_loop=True, is_saturated=draft.chance(0.5))
    flow = section(draft, row(draft, replace(flow, has_queue=True), 3))
    count = draft.cards_for(added_since(draft, 0))
    draft.update(carriers, count=count)
    attach(draft, return_buffer(draft, flow, count), carriers)


def clocked_line(draft: Draft) -> None:
    rng, cycle = draft.rng, rounded(1 / draft.planned_rate)

    def machine() -> str:
        repair = rounded(rng.uniform(0.05, 0.4))
        failure = rounded(repair * rng.uniform(0.02, 0.2))
        return draft.add("machine", "clocked_machine", cycle=cycle, failure_chance=failure, repair_chance=repair)

    def store(places: int) -> str:
        return draft.add("buffer", "buffer", capacity=places)

    machines = [machine() for _ in range(rng.randint(2, 6))]
    places = [rng.choice([1, 2, 3, 5, 8, 12, 20]) for _ in machines]
    for before, size, after in zip(machines, places, machines[1:], strict=False):
        draft.connect(before, store(size), after)
    shape = draft.pick({"line": 3, "ring": 1, "assembly": 1})
    if shape == "ring":
        count = max(math.floor(sum(places) * rng.uniform(0.3, 0.7)), 1)
        draft.connect(machines[-1], store(places[-1]), draft.add("pallets", "carriers", count=count), machines[0])
    else:
        draft.connect(draft.add("raw", "source", supply="unlimited"), machines[0])
        draft.connect(machines[-1], draft.add("out", "sink"))
    if shape == "assembly":
        supply = draft.add("parts", "source", supply="unlimited")
        draft.connect(supply, machine(), store(places[-1]), rng.choice(machines[1:]))
    if draft.chance(0.6):
        first, last = sorted(rng.sample(range(len(machines)), 2))
        limit = cycle * (sum(places[first:last]) + rng.randint(1, 8))
        curve = {"scrap_times": [rounded(limit / 2), rounded(2 * limit)], "scrap_shares": [0, 1]}
        scrap = curve if draft.chance(0.3) else {"limit": rounded(limit)}
        draft.add("dwell", "dwell_limit", first=machines[first], last=machines[last], **scrap)


def spare_parts(draft: Draft) -> None:
    rng = draft.rng
    draft.model = Model(time_unit="week", title=draft.model.title)
    repair, rates = draft.time(rng.uniform(2, 10)), [rng.uniform(0.05, 0.5) for _ in range(rng.randint(2, 6))]
    shop = draft.add("repair", "repair_shop", lead_time=repair.written, repair_cost=800)
    level = round(sum(rates) * repair.mean * rng.uniform(0.5, 1.4))
    central = draft.add("central", "central_warehouse", base_stock=level, holding_cost=100)
    draft.connect(shop, central)
    hours = {"local": 3, "central": 20, "lateral": 30, "external": 60}
    delivery = {way: {"time": f"{time} h", "cost": 50 * time} for way, time in hours.items()}
    for rate in rates:
        local = draft.add(
            "local",
            "local_warehouse",
            base_stock=rng.randint(1, 3),
            demand=draft.time(1 / rate, "exponential" if draft.chance(0.9) else None).written,
            lead_time=draft.time(rng.uniform(0.5, 2)).written,
            delivery=delivery,
            holding_cost=120,
            delay_cost=50_000,
        )
        draft.connect(central, local)


def best_policy(draft: Draft) -> None:
    draft.is_exponential = True
    flow = Flow(draft.add("raw", "source", supply="unlimited"), draft.planned_rate)
    for number in range(draft.rng.randint(1, 3)):
        service = draft.time(draft.planned_load() / flow.rate)
        flow = buffer(draft, flow, "unlimited") if number and draft.chance(0.3) else flow
        id = draft.add("station", "station", service=service.written, holding_cost=number)
        flow = serve(draft, flow, id, service.mean, service.scv)
    shortage = shortage_rule(draft)
    cost = {"lost_sale_cost": rounded(30 / flow.rate)} if shortage == "lost" else {"backorder_cost": 9}
    stock = draft.add("stock", "inventory", shortage=shortage, holding_cost=3, **cost)
    draft.pace(stock, "demand", flow.rate)
    attach(draft, flow, stock)
    draft.add("conwip", "kanban_loop", cards=draft.cards_for(list(draft.work)), first="station1", last=stock)
    draft.add("best", "yardstick", inventory=stock)


LAYOUTS = {
    pushed_flow: 52,
    paced_line: 3,
    saturated_line: 5,
    saturated_loops: 5,
    loops_with_demand: 7,
    lines_into_assembly: 3,
    made_to_stock: 4,
    echelons: 3,
    two_products: 2,
    supplied_stock: 4,
    closed_ring: 4,
    clocked_line: 4,
    spare_parts: 2,
    best_policy: 2,
}
"""The share of each way to drive a model, in per cent."""

if __name__ == "__main__":
    sojourn.save(random_model(int(sys.argv[1])), sys.argv[2])
