"""Models of production lines, for tests and benchmarks."""

import random

from layouts import exponential, gamma

from sojourn import Model


def clocked_line(machines, places, carriers=None, cycle=1):
    """Machines are pairs of chances to fail and to be repaired. With carriers, the last buffer closes a ring."""
    model, row = Model(), []
    for number, (failure, repair) in enumerate(machines, 1):
        model = model.add(f"m{number}", "clocked_machine", cycle=cycle, failure_chance=failure, repair_chance=repair)
        row.append(f"m{number}")
        if number <= len(places):
            model = model.add(f"b{number}", "buffer", capacity=places[number - 1])
            row.append(f"b{number}")
    if carriers:
        return model.add("pallets", "carriers", count=carriers).connect(*row, "pallets", "m1")
    return model.add("in", "source", supply="unlimited").add("out", "sink").connect("in", *row, "out")


def with_branch(model, into, machines, places):
    """A further row of machines, whose last buffer leads into the machine `into`."""
    row = ["side"]
    model = model.add("side", "source", supply="unlimited")
    for number, ((failure, repair), own) in enumerate(zip(machines, places, strict=True), 1):
        model = model.add(f"s{number}", "clocked_machine", cycle=1, failure_chance=failure, repair_chance=repair)
        model, row = model.add(f"sb{number}", "buffer", capacity=own), [*row, f"s{number}", f"sb{number}"]
    return model.connect(*row, into)


def random_clocked(seed, kind="line"):
    rng = random.Random(seed)

    def draw(count):
        repairs = [rng.uniform(0.03, 0.25) for _ in range(count)]
        return [(r * rng.uniform(0.03, 0.18), r) for r in repairs], [rng.randint(3, 40) for _ in range(count)]

    machines, places = draw(rng.randint(5, 14))
    if kind == "ring":
        return clocked_line(machines, places, round(sum(places) * rng.uniform(0.2, 0.8)))
    model = clocked_line(machines, places[:-1])
    return (
        model if kind == "line" else with_branch(model, f"m{rng.randint(2, len(machines))}", *draw(rng.randint(1, 4)))
    )


def random_changeovers(seed, is_line=False):
    """One station at a load of 0.5 to 0.9, or a saturated line of three to six with small buffers."""
    rng = random.Random(seed)
    weights = [rng.uniform(0.05, 1) ** 2 for _ in range(rng.randint(2, 5))]
    mix = {f"t{number}": weight / sum(weights) for number, weight in enumerate(weights)}

    def station():
        setups = {type: rng.uniform(0.3, 3) for type in mix}
        mean = 1 + sum(share * (1 - share) * setups[type] for type, share in mix.items())
        times = {type: gamma(time, rng.choice([0.05, 0.5, 1])) for type, time in setups.items()}
        return {"service": gamma(1, rng.choice([0.05, 0.3, 1])), "type_changeover": times}, mean

    if not is_line:
        values, mean = station()
        model = Model().add(
            "in", "source", interarrival=gamma(mean / rng.uniform(0.5, 0.9), rng.choice([0.3, 1, 2])), types=mix
        )
        return model.add("m1", "station", **values).add("out", "sink").connect("in", "m1", "out")
    model, row = Model().add("in", "source", supply="unlimited", types=mix), ["in"]
    for number in range(1, rng.randint(4, 7)):
        if number > 1:
            model, row = model.add(f"b{number}", "buffer", capacity=rng.randint(2, 12)), [*row, f"b{number}"]
        model, row = model.add(f"m{number}", "station", **station()[0]), [*row, f"m{number}"]
    return model.add("out", "sink").connect(*row, "out")


def inspected(interarrival, **plan):
    model = Model().add("in", "source", interarrival=interarrival).add("m1", "inspection", **plan)
    return (
        model.add("out", "sink").add("scrap", "sink").connect("in", "m1", "out").connect("m1", "scrap", side_exit=True)
    )


def random_inspection(seed):
    """At a load of 0.4 to 0.85, and so mostly overloaded while it inspects every unit."""
    rng = random.Random(seed)
    defects, clearance, sampled = rng.uniform(0.005, 0.06), rng.randint(5, 80), rng.uniform(0.1, 0.5)
    share = sampled / (sampled + (1 - sampled) * (1 - defects) ** clearance)
    gap = gamma(share / rng.uniform(0.4, 0.85), rng.choice([0.3, 1, 2]))
    service = gamma(1, rng.choice([0, 0.3, 1]))
    return inspected(gap, service=service, defect_share=defects, clearance=clearance, sampled_share=sampled)


def helping_pair(arrivals, services, helped, signals=(0, 0), removed=1.0):
    """All are rates, for the stations `a` and `b`. A signal removes a unit with the chance `removed`, or moves it."""
    model = Model().add("out", "sink")
    for id, other, arrival, service, faster in zip("ab", "ba", arrivals, services, helped, strict=True):
        model = model.add(f"in_{id}", "source", interarrival=exponential(1 / arrival)).add(f"to_{id}", "merge")
        model = model.add(
            id, "helped_station", service=exponential(1 / service), helper=other, helped_speed=faster / service
        )
        model = model.connect(f"in_{id}", f"to_{id}", id, "out")
    model = model.add("removed", "sink") if any(signals) else model
    for id, other, rate in zip("ab", "ba", signals, strict=True):
        if rate:
            model = (
                model.update(id, signal_gap=1 / rate)
                .add(f"from_{id}", "split")
                .connect(id, f"from_{id}", side_exit=True)
            )
            model = model.connect(f"from_{id}", "removed", share=removed).connect(
                f"from_{id}", f"to_{other}", share=1 - removed
            )
    return model


def controlled_line(rates=(1, 1), costs=(1, 5), demand=2, lost=10, cards=3):
    """CONWIP with lost sales, and a yardstick. The costs are those of holding a unit after each station."""
    model, ids = Model().add("raw", "source", supply="unlimited"), [f"m{n}" for n in range(1, len(rates) + 1)]
    for id, rate, cost in zip(ids, rates, (0, *costs), strict=False):
        model = model.add(id, "station", service=exponential(1 / rate), holding_cost=cost)
    shortage = {"shortage": "lost", "lost_sale_cost": lost}
    model = model.add("stock", "inventory", demand=exponential(1 / demand), holding_cost=costs[-1], **shortage)
    model = model.add("loop", "kanban_loop", cards=cards, first="m1", last="stock")
    return model.add("best", "yardstick", inventory="stock").connect("raw", *ids, "stock")
