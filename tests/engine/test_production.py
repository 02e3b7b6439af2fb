"""Changeovers, inspection, help and control policies against their papers, small chains and the simulator."""

import itertools

import numpy as np
import pytest
from layouts import exponential, gamma, line, one_station
from production_layouts import controlled_line, helping_pair, inspected, random_changeovers, random_inspection
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import spsolve

import sojourn
from sojourn._api import solution_of
from sojourn.components import build_network
from sojourn.engine.decomposition.caused_waits import caused_waits
from sojourn.engine.results import MeanOnly
from sojourn.resources import examples

both = pytest.mark.parametrize(("method", "tolerance"), [("auto", 1e-4), ("simulation", 0.03)])


def example(name):
    return sojourn.load(next(path for path in examples() if path.stem == name))


def geometric(chance):
    return {"dist": "geometric", "mean": 1 / chance}


def long_run(states, moves):
    """`moves` gives the states that follow one, each with its rate."""
    index = {state: number for number, state in enumerate(states)}
    rates = sparse.lil_array((len(index),) * 2)
    for state, number in index.items():
        for other, rate in moves(*state):
            if other in index:
                rates[index[other], number] += rate
                rates[number, number] -= rate
    rates[0] = 1
    return dict(zip(index, spsolve(rates.tocsc(), np.eye(1, len(index))[0]), strict=True))


def agree(model, paths, tolerance):
    result, simulated = sojourn.solve(model), sojourn.solve(model, "simulation", precision=tolerance / 4, time_limit=4)
    assert result.method != "simulation"
    for path in paths:
        assert result.figure(path) == approx(simulated.figure(path), rel=tolerance), path
    return result


@both
def test_one_machine_with_setups_makes_what_proposition_1_says(method, tolerance):
    mix = dict(zip("abc", (0.5, 0.3, 0.2), strict=True))
    services, setups = (dict(zip(mix, map(geometric, own), strict=True)) for own in ((0.9, 0.8, 0.85), (0.6, 0.7, 0.8)))
    model = one_station(None, 1, time_step=1).update("in", supply="unlimited", types=mix)
    result = sojourn.solve(model.update("work", type_service=services, type_changeover=setups, first_service=1), method)
    assert result.figure("system.throughput") == approx(0.506585, rel=tolerance / 5)
    assert result.figure("work.types.b.changeover_share") == approx(0.506585 * 0.3 * 0.7 / 0.7, rel=tolerance)


@pytest.mark.parametrize("seed", range(1, 5))
def test_waits_with_changeovers_agree_with_the_simulator(seed):
    paths = ["m1.waiting_time.mean", "m1.waiting_time.p95", "m1.changeover_share", "out.types.t1.sojourn_time.mean"]
    agree(random_changeovers(seed), paths, 0.06)
    agree(random_changeovers(seed, is_line=True), ["system.throughput", "m2.types.t0.changeover_rate"], 0.06)


def test_changeovers_with_breakdowns_and_many_types():
    failures = {"time_to_failure": exponential(50), "time_to_repair": exponential(4)}
    model = one_station(exponential(3), gamma(1, 0.5)).update(
        "in", types={f"t.{n}": 1 + 30 * (n == 0) for n in range(16)}
    )
    result = agree(
        model.update("work", changeover=1.5, failures=failures), ["work.waiting_time.mean", "work.down"], 0.04
    )
    assert result.figure("work.changeover_share") == approx(1.5 / 3 * (1 - (31**2 + 15) / 46**2))


def test_types_that_come_in_turn_are_simulated():
    model = (
        one_station(10, 2)
        .update("in", types="a")
        .update("work", changeover=1)
        .add("other", "source", interarrival=10, types="b")
    )
    model = (
        model.remove("work")
        .add("join", "merge")
        .add("lag", "delay", time=5)
        .add("work", "station", service=2, changeover=1)
    )
    result = sojourn.solve(model.connect("in", "join", "work", "out").connect("other", "lag", "join"))
    assert (result.method, result.figure("work.changeover_share")) == ("simulation", approx(0.2, rel=1e-3))


@both
@pytest.mark.parametrize(
    ("k", "r", "q", "q0"), [(1, 4, 0.1, 0.1), (40, 5, 0.02, 0.02), (25, 3, 0.03, 0.6), (400, 10, 0.004, 0.3)]
)
def test_the_sampling_plan_has_the_shares_and_the_capacity_of_its_paper(k, r, q, q0, method, tolerance):
    """Eq. (7) with 1/r for the q before (q0 - q), and the stability condition of section 4."""
    p, p0 = 1 - q, 1 - q0
    run = p0 * p ** (k - 1)
    capacity = 1 + (r - 1) * run * (1 + (p0 + q) * (r - 1)) / (r * (q + p0) - (q0 - q) * (r - 1) * run)
    accepted = 1 - q / (q + p0 + run * (r - 1) * (1 + q - q0))
    plan = {"defect_share": q, "repeat_share": q0, "clearance": k, "sampled_share": 1 / r}
    result = sojourn.solve(
        inspected(exponential(2), service=exponential(1), **plan), method, precision=0.01, time_limit=2
    )
    assert result.figure("m1.utilization") == approx(0.5 / capacity, rel=tolerance)
    assert result.figure("scrap.throughput") == approx(0.5 * (1 - accepted), rel=2 * tolerance)
    assert result.figure("m1.escape_share") == approx(1 - p0 / (q + p0) / accepted, rel=2 * tolerance)


def test_inspecting_every_unit_is_an_mg1_queue():
    result = sojourn.solve(inspected(exponential(1 / 0.8), service=1, defect_share=0.1))
    assert result.figure("m1.waiting_time.mean") == approx(0.8 / (2 * 0.2), rel=2e-3)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_waits_at_an_inspection_agree_with_the_simulator(seed):
    agree(random_inspection(seed), ["m1.waiting_time.mean", "m1.waiting_time.p95", "scrap.sojourn_time.mean"], 0.08)


def test_setting_pallets_aside_is_an_unlimited_return_buffer():
    model = example("pallets-set-aside")
    result = agree(model, ["system.throughput", "return.set_aside.mean", "pallets.cycle_time.p95"], 0.02)
    unlimited = sojourn.solve(model.update("return", capacity=None, when_full="block"))
    assert result.figure("system.throughput") == approx(unlimited.figure("system.throughput"))
    beyond = sum(1 - unlimited.distribution("return.queue_length").cdf(count) for count in range(2, 11))
    assert result.figure("return.set_aside.mean") == approx(beyond)
    assert sojourn.solve(model.update("return", when_full="block")).figure("system.throughput") < 0.95 * result.figure(
        "system.throughput"
    )


@both
def test_stations_that_help_each_other_follow_equation_1(method, tolerance):
    arrivals, services, helped, signals, p = (0.5, 0.7), (1.0, 0.9), (1.6, 1.8), (0.3, 0.15), 0.4

    def moves(m, n):
        yield from (((m + 1, n), arrivals[0]), ((m, n + 1), arrivals[1]))
        yield (m - 1, n), (services if n else helped)[0] + signals[0] * p
        yield (m, n - 1), (services if m else helped)[1] + signals[1] * p
        yield from (((m - 1, n + 1), signals[0] * (1 - p)), ((m + 1, n - 1), signals[1] * (1 - p)))

    shares = long_run(itertools.product(range(50), repeat=2), moves)
    result = sojourn.solve(helping_pair(arrivals, services, helped, signals, p), method)
    busy = [sum(share for state, share in shares.items() if state[side]) for side in (0, 1)]
    assert [result.figure(f"{id}.utilization") for id in "ab"] == approx(busy, rel=tolerance)
    assert result.figure("b.queue_length.mean") == approx(
        sum(s * max(n - 1, 0) for (_, n), s in shares.items()), rel=tolerance
    )
    assert result.figure("removed.throughput") == approx(p * np.dot(signals, busy), rel=tolerance)


def test_help_along_a_line_agrees_with_the_simulator():
    model = line(exponential(1 / 0.6), *[("helped_station", {"service": gamma(1, 0.5), "helped_speed": 2})] * 2)
    agree(
        model.update("e1", helper="e2").update("e2", helper="e1"),
        ["out.sojourn_time.p95", "e2.waiting_time.mean"],
        0.03,
    )


def test_an_overloaded_pair_says_so():
    result = sojourn.solve(helping_pair((1.2, 1.2), (1, 1), (2, 2)), time_limit=0.3)
    assert {problem.element for problem in result.problems if "overloaded" in problem.message} == {"a", "b"}


@both
def test_thresholds_follow_a_chain_of_stock_and_shifts(method, tolerance):
    top, levels, speeds, delays = 12, (8, 3), (1, 1.3, 1.8), (3, 5)

    def moves(stock, acting):
        yield from (((stock + 1, acting), speeds[acting]), ((stock - 1, acting), 1.1))
        if (wanted := sum(stock < level for level in levels)) != acting:
            yield (stock, wanted), 1 / max(delays[min(wanted, acting) : max(wanted, acting)])

    shares = long_run(itertools.product(range(top, -90, -1), range(3)), moves)
    model = controlled_line((1,), (1,), demand=1.1, cards=top).remove("best").update("stock", shortage="backorder")
    for id, level, extra, delay in zip("tu", levels, (0.3, 0.5), delays, strict=True):
        model = model.add(
            id,
            "stock_threshold",
            station="m1",
            inventory="stock",
            level=level,
            extra_capacity=extra,
            delay=delay,
            extra_cost=2,
        )
    result = sojourn.solve(model, method, precision=0.002)
    assert result.figure("u.cost") == approx(
        2 * sum(s for (_, acting), s in shares.items() if acting == 2), rel=tolerance
    )
    assert result.figure("stock.backorders.mean") == approx(
        sum(s * max(-n, 0) for (n, _), s in shares.items()), rel=tolerance
    )
    assert result.figure("loop.capacity") == approx(1.8, rel=tolerance)


def test_thresholds_speed_up_a_station_with_breakdowns():
    failures = {"time_to_failure": exponential(20), "time_to_repair": exponential(1)}
    paths = ["saturday.switched_on", "stock.on_hand.mean", "stock.sojourn_time.p95"]
    agree(example("stock-thresholds").update("plant", failures=failures), paths, 0.03)


OPTIMA = [
    ({}, 16.5633, 1.0300, 0.4133, 0.6733),
    ({"costs": (1, 1)}, 14.558, 1.499, 0.558, 0.625),
    ({"costs": (1, 2)}, 15.115, 1.489, 0.553, 0.626),
    ({"rates": (0.25, 1.75)}, 18.3407, 0.2125, 0.1256, 0.8750),
    ({"rates": (2, 2)}, 13.6923, 1.0000, 0.7949, 0.4359),
    ({"rates": (3, 1)}, 15.7775, 0.7360, 0.4802, 0.6320),
    ({"demand": 1}, 8.6000, 0.6000, 0.4000, 0.6000),
    ({"lost": 5}, 9.3846, 0.5385, 0.2308, 0.7692),
    ({"costs": (3, 5)}, 17.9386, 0.4982, 0.2852, 0.7509),
    ({"rates": (1.75, 0.25)}, 19.2668, 0.8747, 0.1158, 0.8907),
    ({"rates": (1, 3)}, 14.3519, 0.9336, 0.5958, 0.5220),
    ({"demand": 5}, 44.8622, 1.5000, 0.1724, 0.8500),
    ({"lost": 30}, 40.9009, 2.9634, 0.7108, 0.5731),
]


@pytest.mark.parametrize("row", OPTIMA)
def test_the_best_policy_is_that_of_tables_1_to_5(row):
    """With a lost sale at 30, the policy found is 0.0002 cheaper than the printed one."""
    result = sojourn.solve(controlled_line(**row[0]))
    assert [result.figure(f"best.best_{name}") for name in ("cost", "wip", "on_hand", "stockout")] == approx(
        row[1:], abs=2e-3
    )


@both
def test_conwip_and_kanban_cost_what_table_2_says(method, tolerance):
    conwip = controlled_line()
    kanban = conwip.add("inner", "kanban_loop", cards=2, first="m2", last="stock").add("between", "buffer")
    kanban = (
        kanban.remove("m2")
        .add("m2", "station", service=exponential(1), holding_cost=1)
        .update("inner", first="m2", last="stock")
    )
    for model, cost in ((conwip, 16.673), (kanban.connect("m1", "between", "m2", "stock"), 16.652)):
        result = sojourn.solve(model, method, precision=0.01)
        assert [result.figure(f"best.{name}_cost") for name in ("present", "best")] == approx(
            [cost, 16.5633], rel=tolerance / 3
        )


@both
def test_rationing_gives_tables_6_and_7(method, tolerance):
    result = sojourn.solve(example("rationing"), method, precision=0.015)
    paths = (
        "best.best_cost",
        "best.present_cost",
        "system.cost",
        "stock.stockout_probability",
        "spot.stockout_probability",
    )
    assert list(map(result.figure, paths)) == approx([26.8736, 27.0584, 27.0584, 0.3504, 0.8759], rel=2 * tolerance)


def test_one_station_with_backorders_is_best_run_by_a_base_stock():
    model = controlled_line((1,), (1,), demand=0.8).update("stock", shortage="backorder", backorder_cost=9)
    costs = {cards: cards - 4 + 10 * 0.8 ** (cards + 1) / 0.2 for cards in range(1, 30)}
    result = sojourn.solve(model.update("loop", cards=4))
    assert result.figure("best.best_cost") == approx(min(costs.values()), rel=1e-3)
    assert result.figure("best.gap") == approx(costs[4] / min(costs.values()) - 1, rel=5e-3)


def test_a_demand_class_on_an_outside_supplier_is_simulated():
    """With a reserve of 0, both classes together see Erlang's loss formula."""
    model = sojourn.Model().add("stock", "inventory", demand=exponential(1), shortage="lost", base_stock=3, lead_time=1)
    result = sojourn.solve(model.add("more", "demand_class", inventory="stock", demand=exponential(1)))
    assert result.figure("more.stockout_probability") == approx(4 / 19, rel=0.02)
    assert result.figure("stock.order_rate") == approx(2 * 15 / 19, rel=0.02)


# Wu and McGinnis, Table 1: the waits at five stations in a row, and the waits that each causes.
PUBLISHED_WAITS, PUBLISHED_CAUSES = [18.75, 22.88, 30.37, 63.47, 116.73], [2.17, 7.20, 17.48, 56.59, 168.75]


def test_the_published_waits_give_the_published_causes():
    model = example("who-causes-the-wait")
    waits = {(f"m{n}", "waiting_time"): MeanOnly(wait) for n, wait in enumerate(PUBLISHED_WAITS, 1)}
    causes = caused_waits(build_network(model), {**solution_of(model).figures, **waits})
    assert [causes[f"m{n}", "caused_wait"] for n in range(1, 6)] == approx(PUBLISHED_CAUSES, rel=0.01)


def test_simulated_waits_give_the_published_causes():
    result = sojourn.solve(example("who-causes-the-wait"), "simulation", precision=0.004, time_limit=3)
    assert [result.figure(f"m{n}.caused_wait") for n in range(1, 6)] == approx(PUBLISHED_CAUSES, rel=0.1)


def test_decomposed_causes_add_up_to_the_waits_and_only_the_bottlenecks_is_exact():
    result = sojourn.solve(example("who-causes-the-wait"))
    causes = [result.figure(f"m{n}.caused_wait") for n in range(1, 6)]
    assert sum(causes) == approx(sum(result.figure(f"m{n}.waiting_time.mean") for n in range(1, 6)))
    assert causes[-1] == approx(PUBLISHED_CAUSES[-1], rel=1e-3)
    assert causes == sorted(causes)
    assert {result.basis(f"m{n}.caused_wait") for n in range(1, 5)} == {"approximate"}


def test_constant_times_leave_all_to_the_slowest_and_exponential_ones_each_its_own():
    means = (5, 8, 6)
    constant, random = (
        sojourn.solve(line(exponential(10), *(("station", {"service": time(mean)}) for mean in means)), method)
        for time, method in ((float, "simulation"), (exponential, "auto"))
    )
    assert [constant.figure(f"e{n}.caused_wait") for n in (1, 2, 3)] == approx([0, 16, 0], abs=0.4)
    assert [random.figure(f"e{n}.caused_wait") for n in (1, 2, 3)] == approx(
        [m * m / (10 - m) for m in means], rel=5e-3
    )


@pytest.mark.parametrize("lane", [[], [("buffer", {})]])
def test_a_line_behind_a_split_causes_waits_by_its_share_of_the_stream(lane):
    """Half of a Poisson stream is one too, so each exponential station causes its own wait of M/M/1."""
    means = (5, 8)
    model = line(1, *lane, *(("station", {"service": exponential(m)}) for m in means)).remove("in")
    model = model.add("in", "source", interarrival=exponential(5)).add("split", "split").add("other", "sink")
    model = model.connect("in", "split").connect("split", "e1", share=0.5).connect("split", "other", share=0.5)
    result = sojourn.solve(model, "decomposition")
    causes = [result.figure(f"e{len(lane) + n}.caused_wait") for n in (1, 2)]
    assert causes == approx([m * m / (10 - m) for m in means], rel=5e-3)


@pytest.mark.parametrize("method", ["decomposition", "exact", "simulation"])
def test_a_station_pays_for_the_units_that_wait_in_its_buffer(method):
    model = line(exponential(10), ("buffer", {}), ("station", {"service": exponential(7), "holding_cost": 2}))
    for own in (model, model.update("e1", capacity=60)):
        assert sojourn.solve(own, method).figure("system.cost") == approx(2 * 0.7 / 0.3, rel=0.03)


def test_carriers_can_start_at_a_shared_server():
    model = sojourn.Model().add("ring", "carriers", count=3).add("b", "station", service=exponential(1))
    model = model.add("a", "station", service=exponential(1), discipline="processor_sharing").connect(
        "ring", "a", "b", "ring"
    )
    assert sojourn.solve(model, "simulation").figure("system.throughput") == approx(3 / 4, rel=0.02)
