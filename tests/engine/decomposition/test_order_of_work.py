"""Priorities, last come and random order, against the standard formulas and small chains."""

import numpy as np
import pytest
from layouts import exponential
from rule_layouts import one_queue, stationary
from scipy import integrate, linalg, special

import sojourn

TYPES = {"express": 0.2, "normal": 0.5, "refill": 0.3}
TIMES = {"express": 3.0, "normal": exponential(9), "refill": {"dist": "gamma", "mean": 10, "scv": 0.5}}
MOMENTS = np.array([[3, 9, 27], [9, 2 * 81, 6 * 729], [10, 150, 3000]])
RATES = np.array(list(TYPES.values())) / 10
RANKED = one_queue(exponential(10), types=TYPES, service=3.0, type_service=TIMES).update(
    "work", discipline="priority", priorities=["express", "normal"]
)


def solve(model):
    return sojourn.solve(model, "decomposition")


def erlang_delay(servers, work):
    terms = work ** np.arange(servers + 1) / special.factorial(np.arange(servers + 1))
    waiting = terms[-1] / (1 - work / servers)
    return waiting / (terms[:-1].sum() + waiting)


@pytest.mark.parametrize("interrupts", [False, True])
def test_priorities_at_one_server_have_the_known_first_two_moments(interrupts):
    result = solve(RANKED.update("work", interrupts=interrupts))
    for rank, name in enumerate(TYPES):
        higher, with_own = (RATES[:count] @ MOMENTS[:count] for count in (rank, rank + 1))
        felt = with_own if interrupts else RATES @ MOMENTS
        before, after = 1 - higher[0], 1 - with_own[0]
        mean = felt[1] / (2 * before * after)
        second = felt[2] / (3 * before**2 * after) + mean * (with_own[1] / (before * after) + higher[1] / before**2)
        wait = result.distribution(f"work.types.{name}.waiting_time")
        assert (wait.mean, wait.std**2) == pytest.approx((mean, second - mean**2), rel=0.01)
        service = MOMENTS[rank, 0] / (before if interrupts else 1)
        assert result.figure(f"out.types.{name}.sojourn_time.mean") == pytest.approx(mean + service, rel=2e-3)
        assert result.basis(f"out.types.{name}.sojourn_time.p95") == "exact"
    assert result.figure("work.queue_length.mean") == pytest.approx(result.figure("work.waiting_time.mean") / 10)
    assert result.figure("system.capacity") == pytest.approx(1 / 8.1)


def test_priorities_at_several_exponential_servers():
    model = one_queue(exponential(10), types={"high": 0.4, "low": 0.6}, service=exponential(24), servers=3)
    model = model.update("work", discipline="priority", priorities=["high"])
    result, high = solve(model), erlang_delay(3, 2.4) * 8 / (1 - 0.32)
    assert result.figure("work.types.high.waiting_time.mean") == pytest.approx(high, rel=2e-3)
    assert result.figure("work.types.low.waiting_time.mean") == pytest.approx(high / 0.2, rel=2e-3)

    # With interruptions, the high type is alone, and both together are as many as under first come.
    result = solve(model.update("work", interrupts=True))
    alone, together = (24 + erlang_delay(3, work) * 24 / (3 - work) for work in (0.96, 2.4))
    assert result.figure("out.types.high.sojourn_time.mean") == pytest.approx(alone, rel=2e-3)
    assert result.figure("out.types.low.sojourn_time.mean") == pytest.approx((together - 0.4 * alone) / 0.6, rel=5e-3)


def test_a_high_rank_gets_the_stream_of_its_own_source():
    model = sojourn.Model().add("meet", "merge").add("out", "sink")
    model = model.add("work", "station", service=4, discipline="priority", priorities=["urgent"], interrupts=True)
    model = model.add("clock", "source", interarrival=10, types={"urgent": 1}).connect("clock", "meet", "work", "out")
    model = model.add("others", "source", interarrival=exponential(10)).connect("others", "meet")
    assert solve(model).figure("out.types.urgent.sojourn_time.p99") == pytest.approx(4)


@pytest.mark.parametrize("interrupts", [False, True])
def test_high_ranks_keep_their_figures_while_a_low_one_is_overloaded(interrupts):
    model = one_queue(exponential(10), types={"high": 0.25, "low": 0.75}, service=exponential(16))
    result = solve(model.update("work", discipline="priority", priorities=["high"], interrupts=interrupts))
    assert [problem.code for problem in result.problems] == ["overloaded"]
    # Without interruptions, each finds the server busy.
    wait = 16 * (0.4 if interrupts else 1.0) / 0.6
    assert result.figure("out.types.high.sojourn_time.mean") == pytest.approx(wait + 16, rel=2e-3)
    assert result.figure("out.types.high.throughput") == pytest.approx(0.025)
    assert result.figure("out.types.low.throughput") == pytest.approx(1 / 16 - 0.025)
    assert result.figure("out.types.low.sojourn_time.mean") is None
    assert result.figure("work.types.low.waiting_time.mean") is None


def test_what_follows_an_overloaded_priority_gets_the_mix_that_passes():
    model = one_queue(exponential(10), types={"high": 0.25, "low": 0.75}, service=exponential(16)).remove("out")
    model = model.update("work", discipline="priority", priorities=["high"]).add("out", "sink")
    model = model.add("pack", "station", service=2, type_service={"high": 20}).connect("work", "pack", "out")
    assert solve(model).figure("pack.utilization") == pytest.approx(0.025 * 20 + 0.0375 * 2)


@pytest.mark.parametrize("load", [0.3, 0.95])
def test_last_come_waits_for_a_busy_period(load):
    wait = solve(one_queue(exponential(1 / load), service=exponential(1), discipline="lifo"))
    wait, root = wait.distribution("work.waiting_time"), np.sqrt(load)

    def density(time):
        return special.ive(1, 2 * root * time) * np.exp(-((1 - root) ** 2) * time) / (root * time)

    for time in (0.3, 2, 10, 100):
        assert wait.cdf(time) == pytest.approx(1 - load + load * integrate.quad(density, 0, time)[0], abs=1e-3)


def test_random_order_has_the_quantiles_of_its_chain():
    load, others = 0.8, np.arange(120)
    # The state is the number of others that wait with a unit.
    moves = np.diag(np.full(119, load), 1) + np.diag(others[1:] / (others[1:] + 1), -1) - (1 + load) * np.eye(120)
    result = solve(one_queue(exponential(1 / load), service=exponential(1), discipline="random"))
    for share in (50, 95, 99):
        staying = linalg.expm(moves * result.figure(f"work.waiting_time.p{share}")).sum(axis=1)
        assert load * (1 - load) * load**others @ staying == pytest.approx(1 - share / 100, rel=0.06)
    assert result.basis("work.waiting_time.p95") == "approximate"


def test_units_that_never_wait_together_cannot_overtake():
    model = one_queue(10, service={"dist": "uniform", "min": 2, "max": 11})
    in_order, reversed_ = (solve(model.update("work", discipline=rule)) for rule in ("fifo", "lifo"))
    assert reversed_.figure("out.sojourn_time.p99") == pytest.approx(in_order.figure("out.sojourn_time.p99"), rel=0.01)


def test_clockwork_that_never_meets_a_unit_interrupts_none():
    model = one_queue(10, types={"high": 0.5, "low": 0.5}, service=8, discipline="priority", priorities=["high"])
    assert solve(model.update("work", interrupts=True)).figure("out.sojourn_time.p99") == pytest.approx(8)


@pytest.mark.parametrize("rule", ["lifo", "random"])
def test_the_order_within_a_lone_batch_makes_no_difference(rule):
    result = solve(one_queue(100, batch=10, service=8, discipline=rule))
    assert result.figure("out.sojourn_time.p99") == pytest.approx(80)


def stocked(**station):
    model = sojourn.Model().add("out", "sink").add("work", "station", service=exponential(4), **station)
    model = model.add("sort", "split").add("meet", "merge").connect("meet", "work", "sort")
    model = model.add("stock", "inventory", demand=exponential(10), base_stock=2)
    model = model.add("orders", "source", supply="on_order", ordered_by="stock", types={"refill": 1}).connect(
        "orders", "meet"
    )
    model = model.add("others", "source", interarrival=exponential(10), types={"custom": 1}).connect("others", "meet")
    return model.connect("sort", "stock", types=["refill"]).connect("sort", "out", types=["custom"])


def test_an_inventory_does_not_feel_last_come_but_feels_a_priority():
    first, last = (solve(stocked(discipline=rule)) for rule in ("fifo", "lifo"))
    assert last.figure("stock.on_hand.mean") == pytest.approx(first.figure("stock.on_hand.mean"))
    assert last.basis("stock.waiting_time.p95") == "approximate"

    def moves(state):
        custom, refill = state
        yield from (((custom + 1, refill), 0.1 * (custom < 25)), ((custom, refill + 1), 0.1 * (refill < 70)))
        yield ((custom - 1, refill) if custom else (0, max(refill - 1, 0))), 0.25

    on_hand = sum(chance * max(2 - refill, 0) for (_, refill), chance in stationary((0, 0), moves).items())
    ranked = solve(stocked(discipline="priority", priorities=["custom"], interrupts=True))
    assert ranked.figure("stock.on_hand.mean") == pytest.approx(on_hand, rel=5e-3)
