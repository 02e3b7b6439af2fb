"""Kanban lines, base-stock networks and spare-parts networks."""

import random
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np
from layouts import exponential

from sojourn import Model


def kanban_line(times, cards, *, echelon=False, demand=None, **stock):
    """Stage i is the station m<i> and the buffer b<i>. For echelon kanban, `cards` are those of each echelon."""
    model, row, count = Model().add("raw", "source", supply="unlimited"), ["raw"], len(times)
    for number, time in enumerate(times, 1):
        model = model.add(f"m{number}", "station", **(time if "service" in time else {"service": time}))
        model = model.add(f"b{number}", "buffer") if number < count else model
        row += [f"m{number}", f"b{number}"][: 1 + (number < count)]
    model = model.add("out", "inventory", demand=demand, **stock) if demand else model.add("out", "sink")
    end = "out" if demand else row[-1]
    for number, own in enumerate(cards, 1):
        last = end if echelon or number == count else f"b{number}"
        model = model.add(f"loop{number}", "kanban_loop", cards=own, first=f"m{number}", last=last)
    return model.connect(*row, "out")


def balanced_echelon(stages, cards, time=None):
    """Example 1 of Koukoumialos and Liberopoulos."""
    return kanban_line([time or exponential(1)] * stages, [cards * n for n in range(stages, 0, -1)], echelon=True)


TABLE_9 = {None: (15, 13, 12, 10, 8), 2: (13, 11, 10, 8, 7), 5: (10, 8, 7, 6, 2), 10: (7, 6, 5, 3, 1)}
"""The first block of that paper's Table 9: the cards for P(no stock) or P(more than n waiting) of at most 2 %."""


def card_problem(accepted, cards=(25, 20, 15, 10, 5)):
    """The model and the study of its section 7.2, with holding costs of 1 to 5."""
    model = kanban_line([exponential(1)] * 5, cards, echelon=True, demand=exponential(2), accepted_backorders=accepted)
    weights = {f"loop{n}.{name}": n for n in range(1, 6) for name in ("work_in_process", "finished_stock")}
    return model, {
        "kind": "optimize",
        "minimize": {"weights": weights},
        "vary": [{"parameter": f"loop{n}.cards", "min": 1, "max": 40} for n in range(1, 6)],
        "subject_to": [{"figure": f"out.{'backlog' if accepted else 'stockout'}_probability", "max": 0.02}],
    }


def gamma(mean, scv):
    return {"dist": "gamma", "mean": mean, "scv": scv} if scv else mean


@dataclass(frozen=True)
class PullLine:
    """Stages in a row, each a list of stations (mean time, scv, servers), that end at the inventory `out`."""

    stages: list
    cards: list
    echelon: bool
    demand_scv: float = 1.0
    load: float = 0.8
    """The demand over the capacity."""
    shortage: str = "backorder"

    def model(self, capacity=None):
        """Without a capacity, the saturated line."""
        model, row, firsts, lasts = Model().add("raw", "source", supply="unlimited"), ["raw"], [], []
        for number, stations in enumerate(self.stages, 1):
            ids = [f"m{number}{letter}" for letter in ascii_lowercase[: len(stations)]]
            for id, (mean, scv, servers) in zip(ids, stations, strict=True):
                model = model.add(id, "station", service=gamma(mean, scv), servers=servers)
            if number < len(self.stages):
                ids.append(f"b{number}")
                model = model.add(ids[-1], "buffer")
            row += ids
            firsts.append(ids[0])
            lasts.append(ids[-1])
        if capacity:
            demand = gamma(1 / (self.load * capacity), self.demand_scv)
            model = model.add("out", "inventory", demand=demand, shortage=self.shortage)
            lasts[-1] = "out"
        else:
            model = model.add("out", "sink")
        for number, (cards, first, last) in enumerate(zip(self.cards, firsts, lasts, strict=True), 1):
            model = _loop(model, f"loop{number}", cards, first, lasts[-1] if self.echelon else last)
        return model.connect(*row, "out")


def random_pull_line(seed):
    """Seeds take turns: exponential machines, machines with one scv, and stages of any stations with any demand."""
    rng = random.Random(seed)
    is_wide = seed % 3 == 2
    count = rng.randint(1, 6) if is_wide else rng.randint(2, 6)
    common_scv = rng.choice([0.1, 0.25, 0.5, 2]) if seed % 3 else 1
    least_mean = rng.choice([0.5, 0.7, 0.9])
    stages, cards = [], []
    for _ in range(count):
        stations = []
        for _ in range(rng.randint(1, max(6 // count, 2)) if is_wide else 1):
            servers = rng.choice([1, 1, 1, 2, 3]) if is_wide else 1
            scv = rng.choice([0, 0.1, 0.25, 0.5, 1, 1, 2]) if is_wide else common_scv
            stations.append((round(servers * rng.uniform(least_mean, 1), 3), scv, servers))
        stages.append(stations)
        cards.append(sum(servers for _, _, servers in stations) + rng.randint(0, 5))
    echelon = rng.random() < 0.5
    if echelon:
        cards = np.cumsum(cards[::-1])[::-1].tolist()
    demand_scv = rng.choice([0.25, 0.5, 1, 1, 2]) if is_wide else 1
    shortage = "lost" if rng.random() < 0.15 else "backorder"
    return PullLine(stages, cards, echelon, demand_scv, round(rng.uniform(0.6, 0.9), 2), shortage)


def closed_loop(stations, units, *, as_ring):
    """A ring, or a saturated CONWIP line, of stations (mean time, scv, servers). One without servers is a delay."""
    model = Model().add("k", "carriers", count=units) if as_ring else Model().add("raw", "source", supply="unlimited")
    ids = [f"m{number}" for number in range(1, len(stations) + 1)]
    for id, (mean, scv, servers) in zip(ids, stations, strict=True):
        if servers:
            model = model.add(id, "station", service=gamma(mean, scv), servers=servers)
        else:
            model = model.add(id, "delay", time=gamma(mean, scv))
    if as_ring:
        return model.connect("k", *ids, "k")
    return _loop(model.add("out", "sink").connect("raw", *ids, "out"), "k", units, ids[0], ids[-1])


def random_steady_loop(seed, *, as_ring):
    """Stations with little variability, perhaps a delay, and about as many units as just fill the bottleneck."""
    rng = random.Random(seed)
    stations = []
    for _ in range(rng.randint(1, 5)):
        servers = rng.choice([1, 1, 1, 2])
        stations.append((round(servers * rng.uniform(0.6, 1), 3), rng.choice([0, 0, 0.01, 0.05, 0.1, 0.25]), servers))
    if as_ring or len(stations) == 1 or rng.random() < 0.3:
        stations.append((round(rng.uniform(1, 8), 2), rng.choice([0, 0, 0.1, 1]), None))
    critical = sum(mean for mean, _, _ in stations) / max(mean / servers for mean, _, servers in stations if servers)
    return closed_loop(stations, max(round(critical * rng.uniform(0.7, 1.5)), 2), as_ring=as_ring)


def base_stock_line(times, level=0, demand=None, **stock):
    model = Model().add("raw", "source", supply="on_order", ordered_by="stock")
    for number, time in enumerate(times, 1):
        model = model.add(f"m{number}", "station", **(time if "service" in time else {"service": time}))
    model = model.add("stock", "inventory", demand=demand or exponential(1), base_stock=level, **stock)
    return model.connect(*(element.id for element in model.elements))


def spare_parts(rates, stocks, holding_cost=200, delay_cost=1000):
    """With the defaults of Table 1 in Boucherie, van Houtum, Timmer and van Ommeren. The delay cost is per hour."""
    model = Model(time_unit="week").add("repair", "repair_shop", lead_time=exponential(10), repair_cost=1000)
    model = model.add("central", "central_warehouse", base_stock=stocks[0], holding_cost=holding_cost)
    ways = {"local": (4, 400), "central": (24, 1000), "lateral": (36, 2500), "external": (48, 4000)}
    delivery = {way: {"time": f"{hours} h", "cost": cost} for way, (hours, cost) in ways.items()}
    costs = {"holding_cost": holding_cost, "replenishment_cost": 100, "delay_cost": 168 * delay_cost}
    for number, (rate, stock) in enumerate(zip(rates, stocks[1:], strict=True), 1):
        times = {"demand": exponential(1 / rate), "lead_time": exponential(1)}
        model = model.add(f"local{number}", "local_warehouse", base_stock=stock, delivery=delivery, **times, **costs)
        model = model.connect("central", f"local{number}")
    return model.connect("repair", "central")


def _loop(model, id, cards, first, last):
    return model.add(id, "kanban_loop", cards=cards, first=first, last=last)


def misleading_conwip():
    """For tests of the check. Three cards pass 0.2 units a minute in 15 minutes, and the decomposition is a sixth off.

    It takes a shared server's time as exponential, which is right only where units do share it. Here they never do.
    """
    model = Model(time_unit="min").add("in", "source", supply="unlimited")
    model = model.add("a", "station", service=4, discipline="processor_sharing")
    model = model.add("b", "station", service=5).add("c", "station", service=4.5)
    return _loop(model.add("out", "sink").connect("in", "a", "b", "c", "out"), "k", 3, "a", "c")


def _row(*elements):
    """Each is an id and parameters. The type follows from the id's first letter."""
    types = {"r": "source", "m": "station", "b": "buffer", "d": "delay", "o": "sink", "i": "inventory"}
    model = Model()
    for id, parameters in elements:
        model = model.add(id, types[id[0]], **parameters)
    return model.connect(*(id for id, _ in elements))


def _station(mean, scv=1, **more):
    return {"service": {"dist": "gamma", "mean": mean, "scv": scv}, **more}


def pull_cells():
    """One small model for each way in which loops combine with one another and with other elements."""
    raw, out, bare = ("raw", {"supply": "unlimited"}), ("out", {}), {}
    m1, m2, m3 = ("m1", _station(1)), ("m2", _station(0.9, 0.5)), ("m3", _station(0.8))
    arrivals, b1, b2 = ("raw", {"interarrival": exponential(1.8)}), ("b1", bare), ("b2", bare)
    stock = ("inventory", {"demand": exponential(1.8), "holding_cost": 1, "backorder_cost": 4})
    losing = ("inventory", {"demand": exponential(1.2), "shortage": "lost", "lost_sale_cost": 3})
    regular = ("inventory", {"demand": {"dist": "erlang", "mean": 1.6, "phases": 3}})
    line = _row(raw, m1, b1, m2, b2, m3, out)
    rework = _row(raw, b1, m3, out).add("merge", "merge").add("check", "split").add(m1[0], "station", **m1[1])
    rework = rework.remove("raw").add("raw", "source", supply="unlimited").add("fix", "station", **_station(1.5))
    rework = rework.connect("raw", "merge", "m1", "check").connect("check", "fix", "merge", share=0.2)
    scrap = _row(raw, m1).add("check", "split").add("bin", "sink").add("b1", "buffer").add("m3", "station", **m3[1])
    scrap = scrap.add("inventory", "inventory", demand=exponential(2.2)).connect("m1", "check")
    scrap = scrap.connect("check", "bin", share=0.2).connect("check", "b1", "m3", "inventory", share=0.8)
    failures = {"time_to_failure": exponential(20), "time_to_repair": exponential(3)}
    side = Model().add("raw", "source", supply="unlimited").add("parts", "source", supply="unlimited")
    side = side.add("m1", "station", **m1[1]).add("m2", "station", **m2[1]).add("join", "assembly")
    side = side.add("m3", "station", **m3[1]).add("inventory", "inventory", demand=exponential(2.5))
    side = side.connect("raw", "m1", "join", "m3", "inventory").connect("parts", "m2", "join")

    def two_stages(model, end):
        return _loop(_loop(model, "one", 3, "m1", "b1"), "two", 4, "m2", end)

    return {
        "CONWIP": _loop(line, "one", 5, "m1", "m3"),
        "CONWIP around kanban": _loop(_loop(two_stages(line, "b2"), "three", 3, "m3", "m3"), "all", 7, "m1", "m3"),
        "loop within CONWIP": _loop(_loop(line, "one", 8, "m1", "m3"), "two", 2, "m2", "m2"),
        "kanban to backorders": two_stages(_row(raw, m1, b1, m2, stock), "inventory"),
        "kanban to lost sales": two_stages(_row(raw, m1, b1, m2, losing), "inventory"),
        "regular demand": two_stages(_row(raw, m1, b1, m2, regular), "inventory"),
        "fed by arrivals": two_stages(_row(arrivals, m1, b1, m2, out), "m2"),
        "between push stations": _loop(_row(arrivals, m1, b1, m2, m3, out), "one", 2, "m2", "m2"),
        "losing entry": _loop(
            _row(arrivals, ("b1", {"capacity": 2, "when_full": "lose"}), m1, m2, out), "one", 2, "m1", "m2"
        ),
        "no room at entry": _loop(
            _row(arrivals, ("b1", {"capacity": 0, "when_full": "lose"}), m1, m2, out), "one", 2, "m1", "m2"
        ),
        "feeding packing": _loop(_row(raw, m1, stock, m3, out), "one", 3, "m1", "inventory"),
        "servers and a delay": _loop(
            _row(raw, ("m1", _station(3, 0.5, servers=3)), ("d1", {"time": exponential(2)}), m2, out),
            "one",
            7,
            "m1",
            "m2",
        ),
        "shared server": _loop(
            _row(raw, ("m1", _station(1, 0.5, discipline="processor_sharing")), m3, out), "one", 4, "m1", "m3"
        ),
        "breakdowns": two_stages(_row(raw, ("m1", _station(0.8, failures=failures)), b1, m2, out), "m2"),
        "rework": _loop(_loop(rework.connect("check", "b1", share=0.8), "one", 4, "m1", "b1"), "two", 2, "m3", "m3"),
        "scrap": _loop(_loop(scrap, "one", 3, "m1", "b1"), "two", 2, "m3", "inventory"),
        "base stock with lost sales": base_stock_line([m1[1], m2[1]], 4, shortage="lost", demand=exponential(1.2)),
        "CONWIP within base stock": _loop(base_stock_line([m1[1], m3[1]], 4, exponential(2.5)), "one", 3, "m1", "m2"),
        "no buffer between loops": _loop(_loop(_row(raw, m1, m2, out), "one", 2, "m1", "m1"), "two", 2, "m2", "m2"),
        "limited buffer in a loop": _loop(
            _row(raw, m1, ("b1", {"capacity": 1}), m2, stock), "one", 5, "m1", "inventory"
        ),
        "assembly in a loop": _loop(side, "one", 4, "m1", "inventory"),
    }


def lone_stock(**parameters):
    costs = {"holding_cost": 1, "backorder_cost": 5, "lost_sale_cost": 7, "order_cost": 3}
    return Model().add("stock", "inventory", **{"demand": exponential(0.5), **costs, **parameters})


def two_products(shared=None, first=None, demand=None):
    """A passes the lathe and the oven, and B the lathe alone, with one unit in five reworked on the way."""
    model = (
        Model().add("merge", "merge").add("lathe", "station", **(shared or {"service": exponential(1), "servers": 2}))
    )
    model = model.add("route", "split").add("oven", "station", **(first or {"service": exponential(1)}))
    for product, gap in (("A", 1.6), ("B", 1.5)):
        model = model.add(f"raw{product}", "source", supply="on_order", ordered_by=product, types=product)
        costs = {"holding_cost": 1, "backorder_cost": 9}
        own = {**(demand or exponential(1)), "mean": gap}
        model = model.add(product, "inventory", demand=own, base_stock=4, **costs).connect(f"raw{product}", "merge")
    model = model.connect("merge", "lathe", "route").connect("route", "oven", "A", types=["A"])
    return model.connect("route", "B", types={"B": 0.8}).connect("route", "merge", types={"B": 0.2})


def stocks():
    """One small model for each way in which an inventory is filled without a loop."""
    sizes, regular = (
        {"dist": "table", "values": [1, 2, 5], "weights": [3, 2, 1]},
        {"dist": "gamma", "mean": 0.5, "scv": 0.3},
    )
    r_q = {"policy": "reorder_quantity", "reorder_point": 5, "order_quantity": 8}
    s_s = {"policy": "order_up_to", "reorder_point": 10, "maximum": 19}
    review = {"policy": "periodic", "day": 1, "days": 6, "delivery_days": [1, 3, 4], "pack_size": 6, "reorder_point": 7}
    review |= {"shelf_capacity": 9, "back_room_cost": 2}
    by_type = {"discipline": "processor_sharing", "service": 0.3, "type_service": {"A": {**regular, "mean": 0.8}}}
    delayed = _row(
        ("raw", {"supply": "on_order", "ordered_by": "inventory"}),
        ("d1", {"time": exponential(3)}),
        ("inventory", {"demand": regular, "base_stock": 7}),
    )
    return {
        "base stock, random lead time": lone_stock(base_stock=7, lead_time=exponential(3)),
        "base stock, lost": lone_stock(base_stock=7, lead_time=exponential(3), shortage="lost"),
        "(r, Q)": lone_stock(**r_q, lead_time=3),
        "(r, Q), overtaking": lone_stock(**r_q, lead_time=exponential(3)),
        "(r, Q), overtaking, sizes": lone_stock(**r_q, lead_time=exponential(1.5), demand_size=sizes),
        "(r, Q), regular demand": lone_stock(**r_q, lead_time=3, demand=regular),
        "(r, Q), lost": lone_stock(**r_q, lead_time=exponential(3), shortage="lost"),
        "(s, S), sizes": lone_stock(**s_s, lead_time=3, demand_size=sizes),
        "periodic": lone_stock(**review, lead_time=2.5),
        "periodic, lost": lone_stock(**review, lead_time=1, shortage="lost"),
        "periodic, lost, sizes": lone_stock(**review, lead_time=0.5, shortage="lost", demand_size=sizes),
        "pushed": _row(
            ("raw", {"interarrival": regular}), ("inventory", {"demand": exponential(0.4), "shortage": "lost"})
        ),
        "two products": two_products(),
        "two products, shared server": two_products(by_type),
        "two products, general times": two_products(
            {"service": {**regular, "mean": 1.1}, "servers": 2}, {"service": 1.1}
        ),
        "two products, regular demand": two_products(demand={**regular, "scv": 0.5}),
        "general line": base_stock_line([_station(0.8, 0.5), _station(2, 2, servers=3), _station(0.7, 0.25)], 8),
        "regular demand through a delay": delayed,
    }


def conwip_assembly(lines, cards, after=(), demand=None, **stock):
    """Each line is a list of service times, with a loop of its own up to the end. `after` follow the assembly."""
    model = Model().add("join", "assembly")
    last_row = ["join", *(f"z{number}" for number in range(1, len(after) + 1)), "out"]
    for id, time in zip(last_row[1:], after, strict=False):
        model = model.add(id, "station", **_station_of(time))
    model = model.add("out", "inventory", demand=demand, **stock) if demand else model.add("out", "sink")
    for letter, times, count in zip(ascii_lowercase, lines, cards, strict=False):
        ids = [f"{letter}{number}" for number in range(1, len(times) + 1)]
        model = model.add(f"raw_{letter}", "source", supply="unlimited").add(f"kit_{letter}", "buffer")
        for id, time in zip(ids, times, strict=True):
            model = model.add(id, "station", **_station_of(time))
        model = model.connect(f"raw_{letter}", *ids, f"kit_{letter}", "join")
        model = _loop(model, f"loop_{letter}", count, ids[0], last_row[-1 if demand else -2])
    return model.connect(*last_row)


def _station_of(time):
    return time if isinstance(time, dict) and "service" in time else {"service": time}


def warehouse_with_shops(warehouse, shops, transport=1):
    """The inventory `w`, and a delay to each of `shop1`, `shop2` and so on. Both are given by their parameters."""
    model = Model(time_unit="day").add("w", "inventory", **warehouse)
    for number, shop in enumerate(shops, 1):
        model = model.add(f"truck{number}", "delay", time=transport).add(f"shop{number}", "inventory", **shop)
        model = model.connect("w", f"truck{number}", f"shop{number}")
    return model


ECHELON_KINDS = ("Base stocks", "Batches", "Periodic review", "Lost sales", "Stations between", "Three echelons")


def random_echelons(seed):
    """Seeds take turns with the `ECHELON_KINDS`. The top inventory is `w`, and those with only demand are `shop…`."""
    rng = random.Random(seed)
    kind = ECHELON_KINDS[seed % len(ECHELON_KINDS)]
    lead_time = rng.choice([1, 2, 3, 5])
    model = Model(time_unit="day").add("w", "inventory", lead_time=lead_time)
    if kind != "Periodic review" and rng.random() < 0.3:
        model = model.update("w", lead_time=gamma(lead_time, rng.choice([0.1, 0.5, 1])))
    model, _ = _with_customers(model, rng, kind, "w", lead_time, levels=3 if kind == "Three echelons" else 2)
    return model


def _with_customers(model, rng, kind, id, lead_time, levels):
    """Gives an inventory its demand, its policy and those behind it. Also returns the units that it is asked for."""
    rate, lump, origin = 0.0, 1.0, id
    if levels == 1 or rng.random() < 0.25:
        rate = round(rng.uniform(0.5, 4), 2)
        is_plain = kind == "Lost sales" or rng.random() < 0.6
        model = model.update(id, demand=gamma(1 / rate, 1 if is_plain else rng.choice([0.25, 0.5, 1, 2])))
        if not is_plain and rng.random() < 0.4:
            model, rate, lump = model.update(id, demand_size={"dist": "geometric", "mean": 2}), 2 * rate, 3.0
    count = 0 if levels == 1 else rng.randint(1, 5 if levels == 2 and id == "w" else 2)
    if kind == "Stations between" and count:
        model = model.add("picking", "station").add("ways", "split").connect(id, "picking", "ways")
        origin = "ways"
    shipped = 0.0
    for number in range(1, count + 1):
        customer = f"{'shop' if levels == 2 else 'hub'}{id.lstrip('whub')}{number}"
        time = rng.choice([1, 1, 2])
        scv = 0 if kind == "Periodic review" else rng.choice([0, 0, 0, 0.25, 1])
        model = model.add(f"to_{customer}", "delay", time=gamma(time, scv)).add(customer, "inventory")
        model = model.connect(origin, f"to_{customer}", customer)
        model, flow = _with_customers(model, rng, kind, customer, time + 0.3, levels - 1)
        shipped += flow
    if origin != id:
        model = model.update("picking", service=gamma(rng.uniform(0.4, 0.85) / shipped, rng.choice([0, 0.5, 1])))
    rate += shipped
    if kind == "Lost sales" and levels == 1:
        model = model.update(id, shortage="lost")
    safety = rng.uniform(0.5, 2) if levels == 1 else rng.uniform(-1, 1.5)
    return model.update(id, holding_cost=1, **_random_policy(rng, kind, rate, lead_time, lump, safety)), rate


def _random_policy(rng, kind, rate, lead_time, lump, safety):
    is_periodic = kind == "Periodic review" and rng.random() < 0.8
    mean = rate * (lead_time + is_periodic)
    point = max(round(mean + safety * (lump * mean) ** 0.5), 1)
    size = max(round(rate * rng.uniform(1, 4)), 2)
    if is_periodic:
        choice = rng.choice([{}, {}, {"pack_size": size}, {"maximum": point + size}])
        return {"policy": "periodic", "reorder_point": point, **choice}
    if kind == "Base stocks" or (kind != "Batches" and rng.random() < 0.5):
        return {"base_stock": point + 1}
    if rng.random() < 0.3:
        return {"policy": "order_up_to", "reorder_point": point, "maximum": point + size}
    size = max(size, point + 1) if kind == "Lost sales" else size
    return {"policy": "reorder_quantity", "reorder_point": point, "order_quantity": size}


def random_assembly(seed):
    """Arguments of `conwip_assembly` for 2 to 4 lines. Seeds take turns: exponential times, one scv, any stations."""
    rng = random.Random(seed)
    common_scv = rng.choice([0.1, 0.25, 0.5, 2]) if seed % 3 else 1
    least_mean = rng.choice([0.5, 0.7, 0.9])

    def stations(count):
        made = []
        for _ in range(count):
            servers = rng.choice([1, 1, 1, 2, 3]) if seed % 3 == 2 else 1
            scv = rng.choice([0, 0.1, 0.25, 0.5, 1, 1, 2]) if seed % 3 == 2 else common_scv
            made.append({"service": gamma(round(servers * rng.uniform(least_mean, 1), 3), scv), "servers": servers})
        return made

    lines = [stations(rng.randint(1, 4)) for _ in range(rng.choice([2, 2, 3, 4]))]
    after = stations(rng.choice([0, 1, 1, 2, 3]))
    cards = [max(sum(station["servers"] for station in line + after) + rng.randint(-1, 6), 2) for line in lines]
    return lines, cards, after


def random_demand(seed, capacity):
    """The parameters of an inventory whose demand is 60 % to 90 % of that."""
    rng = random.Random(seed)
    demand = gamma(1 / (rng.uniform(0.6, 0.9) * capacity), rng.choice([0.5, 1, 1, 1, 2]))
    return {"demand": demand, "shortage": rng.choice(["backorder"] * 3 + ["lost"])}
