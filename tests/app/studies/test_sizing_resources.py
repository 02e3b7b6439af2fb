import math

import pytest
from layouts import exponential
from team_layouts import cell

import sojourn
from sojourn._studies import starts

DESK = cell([(10, {"service": exponential(43), "servers": 20})], 1)
"""M/M/c with 4.3 people's work. With the one person that it has, it is overloaded."""
MOVE = (
    sojourn.Model()
    .add("in", "source", interarrival=exponential(20))
    .add("trucks", "fleet", vehicles=9, speed=2, handling_time=5, distances={"A": {"B": 60}})
    .add("move", "transport", fleet="trucks", pickup="A", dropoff="B")
    .add("out", "sink")
    .connect("in", "move", "out")
)


def size(model, id, title):
    study = starts.for_selection(model, sojourn.solve(model)._solution, [id])[title]
    (needed,) = sojourn.study(model, study).to_dict()["best"]["values"][id].values()
    return needed


def share_within(wait, people, work=4.3, service=43):
    """Erlang's C formula."""
    last = work**people / math.factorial(people) / (1 - work / people)
    waits = last / (last + sum(work**busy / math.factorial(busy) for busy in range(people)))
    return 1 - waits * math.exp(-(people - work) / service * wait)


def test_without_a_promise_the_load_decides():
    assert size(DESK, "crew", "Find the people needed") == math.ceil(4.3 / 0.85)
    # A trip takes 70 s, there and back.
    assert size(MOVE, "trucks", "Find the vehicles needed") == math.ceil(70 / 20 / 0.85)


@pytest.mark.parametrize(("wait", "share"), [(5, 0.95), (60, 0.6)])
def test_a_promised_wait_decides(wait, share):
    needed = next(people for people in range(5, 20) if share_within(wait, people) >= share)
    promising = DESK.update("m0", promised_wait=wait, service_target=share)
    assert size(promising, "crew", "Find the people needed") == needed
