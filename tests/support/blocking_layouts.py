"""Models with blocking for tests and benchmarks: lines, rings and seeded random networks."""

import random

from layouts import exponential, gamma

from sojourn import Model


def breakdowns(up, repair):
    return {"time_to_failure": exponential(up), "time_to_repair": exponential(repair)}


def _stations(model, services, places):
    """A service is a distribution, or all of a station's parameters. Places of `None` leave the buffer out."""
    row = []
    for number, (service, room) in enumerate(zip(services, places, strict=True), 1):
        if room is not None:
            model, row = model.add(f"b{number}", "buffer", capacity=room), [*row, f"b{number}"]
        parameters = service if isinstance(service, dict) and "service" in service else {"service": service}
        model, row = model.add(f"m{number}", "station", **parameters), [*row, f"m{number}"]
    return model, row


def saturated_line(services, places, **settings):
    model, row = _stations(Model(**settings).add("in", "source", supply="unlimited"), services, [None, *places])
    return model.add("out", "sink").connect("in", *row, "out")


def open_line(interarrival, services, places, first_when_full="block", **settings):
    model, row = _stations(Model(**settings).add("in", "source", interarrival=interarrival), services, places)
    model = model.update("b1", when_full=first_when_full) if "b1" in model else model
    return model.add("out", "sink").connect("in", *row, "out")


def ring(carriers, services, places=None, **settings):
    model, row = _stations(
        Model(**settings).add("fleet", "carriers", count=carriers), services, places or [None] * len(services)
    )
    return model.connect("fleet", *row, "fleet")


def random_service(rng, mean, scvs=(0.1, 0.25, 0.5, 1, 2), unreliable=0.0, several=0.0):
    servers = rng.choice([2, 3]) if rng.random() < several else 1
    if rng.random() < unreliable:
        return {"service": 0.9 * mean * servers, "servers": servers, "failures": breakdowns(90 * mean, 10 * mean)}
    return {"service": gamma(mean * servers, rng.choice(scvs)), "servers": servers}


def random_line(seed, **kinds):
    rng = random.Random(seed)
    count = rng.choice([3, 4, 5, 6, 8, 12, 16])
    services = [random_service(rng, rng.uniform(45, 60), **kinds) for _ in range(count)]
    return saturated_line(services, [rng.randint(0, 6) for _ in range(count - 1)])


def random_ring(seed, limited=False, **kinds):
    rng = random.Random(seed)
    count = rng.choice([2, 3, 4, 5, 6, 8])
    services = [random_service(rng, rng.uniform(45, 60), **kinds) for _ in range(count)]
    places = [rng.randint(0, 5) for _ in range(count)] if limited else None
    return ring(rng.randint(2, max(sum(places) + count - 1, 2) if limited else 2 * count + 2), services, places)


SHAPES = ("open", "losing", "split", "merge", "assembly", "rework", "embedded")


def random_network(seed, shape, scvs=(0.25, 0.5, 1), most_places=3, several=0.15):
    """One small network of the given shape, with stations near a mean time of 10."""
    rng = random.Random(seed)
    model = Model().add("out", "sink")

    def station(id, pace, places=True):
        nonlocal model
        model = model.add(id, "station", **random_service(rng, pace * rng.uniform(0.8, 1.1), scvs, several=several))
        if not places:
            return [id]
        model = model.add(f"before_{id}", "buffer", capacity=rng.randint(0, most_places))
        return [f"before_{id}", id]

    def supplied(id, pace):
        nonlocal model
        model = model.add(f"raw_{id}", "source", supply="unlimited")
        return [f"raw_{id}", *station(id, pace, places=False)]

    def connect(*ids, **parameters):
        nonlocal model
        model = model.connect(*ids, **parameters)

    if shape in ("open", "losing", "embedded", "rework"):
        model = model.add("in", "source", interarrival=exponential({"losing": 11, "rework": 22}.get(shape, 18)))
    if shape == "open":
        connect("in", *station("a", 10), *station("b", 10), *station("c", 10), "out")
    elif shape == "losing":
        connect("in", *station("a", 10), *station("b", 10), "out")
        model = model.update("before_a", when_full="lose")
    elif shape == "embedded":
        model = model.add("travel", "delay", time=exponential(20))
        connect("in", *station("a", 10, False), *station("b", 10), "travel", *station("c", 10, False), "out")
    elif shape == "rework":
        model = model.add("join", "merge").add("check", "split")
        connect("in", "join", *station("a", 10, False), *station("b", 10), "check")
        connect("check", "join", share=0.2)
        connect("check", "out", share=0.8)
    elif shape == "split":
        share, model = rng.choice([0.3, 0.5]), model.add("fork", "split")
        connect(*supplied("a", 10), *station("b", 10), "fork")
        connect("fork", *station("c", 10 / share), "out", share=share)
        connect("fork", *station("d", 10 / (1 - share)), "out", share=1 - share)
    else:
        rule = {"rule": rng.choice(["fifo", "priority", "round_robin"])} if shape == "merge" else {}
        model, pace = model.add("join", shape, **rule), 20 if shape == "merge" else 10
        for id in "ab":
            model = model.add(f"after_{id}", "buffer", capacity=rng.randint(0, most_places) * (shape == "assembly"))
            connect(*supplied(id, pace), f"after_{id}", "join")
        connect("join", *station("c", 10), "out")
    return model
