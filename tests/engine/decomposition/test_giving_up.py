"""Patience and balking, against formulas and small chains."""

import math

import pytest
from layouts import exponential
from rule_layouts import one_queue, stationary, with_retries, with_side_exit

import sojourn


def solve(model):
    return sojourn.solve(model, "decomposition")


def erlang(mean, phases):
    return {"dist": "gamma", "mean": mean, "scv": 1 / phases}


def chain(service, servers=1, patience=math.inf, balking=(0,), places=150, phases=(1, 1), batch=1):
    """Erlang times, with a unit every 10 s. Gives the shares that abandon, balk and are lost, and the mean queue."""
    arrival_rate, service_rate = phases[0] / (10 * batch), phases[1] / service

    def fates(present):
        """Of one batch: the chance of each number afterwards, and the mean numbers that balk and are lost."""
        chances, balked, lost = {present: 1.0}, 0.0, 0.0
        for _ in range(batch):
            after = dict.fromkeys(range(present, present + batch + 1), 0.0)
            for number, chance in chances.items():
                waiting = max(number - servers, 0)
                leaving = 1.0 if waiting >= places else balking[min(waiting, len(balking) - 1)]
                lost += chance * (waiting >= places)
                balked += chance * leaving * (waiting < places)
                after[number] += chance * leaving
                after[number + 1] += chance * (1 - leaving)
            chances = {number: chance for number, chance in after.items() if chance}
        return chances, balked, lost

    def moves(state):
        present, arrival, work = state
        if arrival + 1 < phases[0]:
            yield (present, arrival + 1, work), arrival_rate
        else:
            yield from (((number, 0, work), arrival_rate * chance) for number, chance in fates(present)[0].items())
        after_phase = (present, arrival, work + 1) if work + 1 < phases[1] else (present - 1, arrival, 0)
        yield after_phase, min(present, servers) * service_rate
        yield (present - 1, arrival, work), max(present - servers, 0) / patience

    chances = stationary((0, 0, 0), moves)
    length = sum(chance * max(state[0] - servers, 0) for state, chance in chances.items())
    arriving = [(chance, fates(state[0])) for state, chance in chances.items() if state[1] == phases[0] - 1]
    balked, lost = (sum(chance * fate[kind] for chance, fate in arriving) * phases[0] / batch for kind in (1, 2))
    return 10 * length / patience, balked, lost, length


@pytest.mark.parametrize(("service", "servers"), [(8, 1), (45, 3), (190, 20)])
def test_exponential_times_with_patience_balking_and_a_limit_are_exact(service, servers):
    lane = {"patience": exponential(60), "balking": [0.05, 0.1, 0.3], "capacity": 5, "when_full": "lose"}
    result = solve(one_queue(exponential(10), lane, service=exponential(service), servers=servers))
    *shares, length = chain(service, servers, 60, lane["balking"], 5)
    names = ("abandon_probability", "balk_probability", "loss_probability", "queue_length.mean")
    assert [result.figure(f"lane.{name}") for name in names] == pytest.approx([*shares, length], rel=1e-3)
    assert result.figure("out.throughput") == pytest.approx((1 - sum(shares)) / 10, rel=1e-4)
    assert result.figure("system.wip") == pytest.approx(length + (1 - sum(shares)) * service / 10, rel=1e-3)
    assert result.basis("out.sojourn_time.p95") == "exact"
    assert not [problem for problem in result.problems if problem.severity == "error"]


@pytest.mark.parametrize("limit", [{}, {"capacity": 200, "when_full": "lose"}])
@pytest.mark.parametrize("load", [0.7, 1.4])
def test_a_constant_patience_has_the_known_formula(load, limit):
    model = one_queue(exponential(1 / load), {"patience": 4, "promised_wait": 2, **limit}, service=exponential(1))
    result = solve(with_side_exit(model))
    # The offered wait has an atom at 0, and the density load · exp((load − 1) x) up to the patience.
    idle = (1 - load) / (1 - load**2 * math.exp((load - 1) * 4))
    abandoning = idle * load * math.exp((load - 1) * 4)
    in_time = idle * (1 + load * math.expm1((load - 1) * 2) / (load - 1))
    assert result.figure("lane.abandon_probability") == pytest.approx(abandoning, rel=2e-3)
    assert result.figure("lane.service_level") == pytest.approx(in_time, rel=2e-3)
    assert result.figure("gone.throughput") == pytest.approx(load * abandoning, rel=2e-3)
    assert result.figure("gone.sojourn_time.p50") == pytest.approx(4)
    assert result.figure("lane.waiting_time.p99.9") <= 4


@pytest.mark.parametrize(
    ("service", "phases", "batch", "lane"),
    [
        (9, (1, 4), 1, {}),
        (13, (3, 2), 1, {}),
        (8, (2, 3), 3, {}),
        (11, (2, 3), 3, {"balking": [0, 0.2, 0.4], "capacity": 6, "when_full": "lose"}),
    ],
)
def test_general_times_and_batches_at_one_server(service, phases, batch, lane):
    buffer = {"patience": exponential(50), **lane}
    result = solve(one_queue(erlang(10 * batch, phases[0]), buffer, batch=batch, service=erlang(service, phases[1])))
    abandoning, _, _, length = chain(service, 1, 50, lane.get("balking", (0,)), lane.get("capacity", 60), phases, batch)
    assert result.figure("lane.abandon_probability") == pytest.approx(abandoning, rel=0.01)
    assert result.figure("lane.queue_length.mean") == pytest.approx(length, rel=0.01)


@pytest.mark.parametrize(("phases", "batch"), [((4, 1), 1), ((1, 1), 3)])
def test_general_arrivals_at_several_servers(phases, batch):
    model = one_queue(
        erlang(10 * batch, phases[0]), {"patience": exponential(50)}, batch=batch, service=exponential(45)
    )
    result = solve(model.update("work", servers=5))
    abandoning, *_ = chain(45, 5, 50, places=60, phases=phases, batch=batch)
    assert result.figure("lane.abandon_probability") == pytest.approx(abandoning, rel=0.07)
    assert result.basis("lane.abandon_probability") == "approximate"


@pytest.mark.parametrize("lane", [{"patience": 1e5}, {"balking": [0] * 150 + [1]}])
def test_a_limit_that_nobody_reaches_changes_nothing(lane):
    model = one_queue(exponential(10), lane, service=8)
    assert solve(model).figure("lane.waiting_time.mean") == pytest.approx(0.8 * 8 / 2 / 0.2, rel=0.06)


def test_a_long_patience_under_overload_gives_the_fluid_limit():
    result = solve(one_queue(exponential(10), {"patience": exponential(1e5)}, service=12.5))
    assert result.figure("lane.abandon_probability") == pytest.approx(0.2, rel=1e-3)
    assert result.figure("lane.waiting_time.mean") == pytest.approx(-1e5 * math.log(0.8), rel=0.01)
    assert result.figure("work.utilization") == pytest.approx(1)


def test_balking_that_leaves_too_many_is_an_overload():
    result = solve(one_queue(exponential(10), {"balking": [0, 0.2]}, service=15))
    (problem,) = result.problems
    assert (problem.element, problem.code) == ("work", "overloaded")
    assert "120 %" in problem.message
    assert result.figure("lane.balk_probability") == 0.2


def test_the_side_exit_of_a_loss_system_is_its_overflow():
    """The overflow from M/M/1/2 meets a second server, whose wait comes from the chain of both."""
    model = one_queue(exponential(10), {"balking": [0, 1]}, service=exponential(10))
    model = with_side_exit(model.add("spare", "station", service=exponential(18)).connect("spare", "out"), "spare")

    def moves(state):
        first, second = state
        yield ((first + 1, second) if first < 2 else (first, min(second + 1, 120))), 0.1
        yield from (((first - 1, second), 0.1 * (first > 0)), ((first, second - 1), (second > 0) / 18))

    waiting = sum(chance * max(second - 1, 0) for (_, second), chance in stationary((0, 0), moves).items())
    assert solve(model).figure("spare.queue_length.mean") == pytest.approx(waiting, rel=0.03)


@pytest.mark.parametrize(("share", "pause"), [(0.7, 600), (1, 600)])
def test_retries_balance_the_flows_and_match_their_chain(share, pause):
    model = one_queue(exponential(10), {"patience": exponential(20)}, service=exponential(7))
    result = solve(with_retries(model, share, exponential(pause)))

    def moves(state):
        present, away = state
        yield (min(present + 1, 16), away), 0.1
        yield (min(present + 1, 16), away - 1), away / pause
        yield (present - 1, away), (present > 0) / 7 + max(present - 1, 0) * (1 - share) / 20
        yield (present - 1, min(away + 1, 80)), max(present - 1, 0) * share / 20

    waiting = sum(chance * max(present - 1, 0) for (present, _), chance in stationary((0, 0), moves).items())
    assert result.figure("lane.queue_length.mean") == pytest.approx(waiting, rel=0.06)
    assert result.figure("system.throughput") == pytest.approx(0.1, rel=2e-4)


def test_quick_retries_give_a_warning():
    model = one_queue(exponential(10), {"patience": exponential(20)}, service=exponential(9))
    for pause, codes in ((5, ["uncertain_quick_retries"]), (600, [])):
        assert [problem.code for problem in solve(with_retries(model, 0.7, pause)).problems] == codes


def test_units_that_retry_until_served_can_overload():
    model = one_queue(exponential(10), {"patience": exponential(20)}, service=exponential(11))
    (problem,) = solve(with_retries(model, 1, exponential(100))).problems
    assert (problem.element, problem.code) == ("lane", "endless_returns")


def test_units_that_give_up_leave_the_mix_of_types():
    model = one_queue(exponential(10), {"balking": [0.5]}, types={"walk-in": 1}, service=1).remove("out")
    model = model.add("booked", "source", interarrival=exponential(20), types={"booked": 1}).add("meet", "merge")
    model = model.add("desk", "station", service=2, type_service={"booked": 8}).add("sort", "split")
    model = model.connect("work", "meet", "desk", "sort").connect("booked", "meet")
    for name in ("walk-in", "booked"):
        model = model.add(f"{name} out", "sink").connect("sort", f"{name} out", types=[name])
    result = solve(model)
    assert result.figure("desk.utilization") == pytest.approx(0.05 * 2 + 0.05 * 8)
    assert result.figure("booked out.throughput") == pytest.approx(0.05)


def test_a_service_level_is_as_exact_as_its_wait():
    model = one_queue(exponential(10), {"promised_wait": 20}, service=exponential(8), promised_wait=20)
    result = solve(model)
    for id in ("lane", "work"):
        assert result.figure(f"{id}.service_level") == pytest.approx(1 - 0.8 * math.exp(-20 / 40), rel=1e-3)
        assert result.basis(f"{id}.service_level") == "exact"
    assert {problem.element for problem in result.problems if problem.code == "promised_wait_broken"} == {
        "lane",
        "work",
    }
    result = solve(model.update("work", discipline="random"))
    assert result.basis("lane.service_level") == result.basis("work.service_level") == "approximate"


def test_only_the_buffer_counts_those_that_give_up_as_late():
    lane = {"patience": 30, "promised_wait": 20}
    result = solve(one_queue(exponential(10), lane, service=exponential(12), promised_wait=20))
    served_in_time = result.distribution("work.waiting_time").cdf(20)
    assert result.figure("work.service_level") == pytest.approx(served_in_time)
    late = result.figure("lane.abandon_probability")
    assert result.figure("lane.service_level") == pytest.approx((1 - late) * served_in_time)
