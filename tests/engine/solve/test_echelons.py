"""Inventories that supply one another, and lines of cards into one assembly, by the chain and the simulator."""

import json

import numpy as np
import pytest
from layouts import exponential
from pull_layouts import conwip_assembly, lone_stock, random_echelons, warehouse_with_shops
from scipy import stats

import sojourn

COUNTS = np.arange(80)
SHOP = {"demand": exponential(1), "base_stock": 3}


def simulated(model):
    result = sojourn.solve(model, "simulation", time_limit=0.1)
    assert not [problem for problem in result.problems if problem.severity == "error"]
    return result


def shop_backorders(level, lead_time_demand, share, shop_level, transport_demand):
    """Each backorder at the warehouse is the shop's with its share of the Poisson demand there."""
    waiting = np.bincount(np.maximum(COUNTS - level, 0), stats.poisson.pmf(COUNTS, lead_time_demand))
    own = sum(chance * stats.binom.pmf(COUNTS, count, share) for count, chance in enumerate(waiting))
    on_order = np.convolve(own, stats.poisson.pmf(COUNTS, transport_demand))[: COUNTS.size]
    return on_order @ np.maximum(COUNTS - shop_level, 0)


def test_two_conwip_lines_into_one_assembly():
    """An independent max-plus recursion gives 0.2656."""
    model = conwip_assembly([[exponential(2)] * 2] * 2, [3, 3], after=[exponential(2)])
    for result in (sojourn.solve(model, "exact"), simulated(model)):
        assert result.figure("system.throughput") == pytest.approx(0.2656, rel=0.004)
        assert result.figure("out.sojourn_time.mean") == pytest.approx(3 / 0.2656, rel=0.004)


def test_a_warehouse_shares_its_backorders_among_its_shops_and_its_own_demand():
    warehouse = {"base_stock": 6, "lead_time": 2, "demand": exponential(2)}
    result = simulated(warehouse_with_shops(warehouse, [SHOP, {"demand": exponential(0.5), "base_stock": 3}]))
    assert result.figure("shop1.backorders.mean") == pytest.approx(shop_backorders(6, 7, 1 / 3.5, 3, 1), rel=0.04)
    assert result.figure("shop2.backorders.mean") == pytest.approx(shop_backorders(6, 7, 2 / 3.5, 3, 2), rel=0.03)
    assert result.figure("w.stockout_probability") == pytest.approx(stats.poisson.sf(5, 7), rel=0.01)
    assert result.figure("system.throughput") == pytest.approx(3.5, rel=0.01)
    assert "types" not in result.to_dict()["figures"]["shop1"]


def test_a_split_sends_each_unit_to_the_shop_that_ordered_it():
    model = warehouse_with_shops({"base_stock": 0, "lead_time": 1}, []).add("truck", "delay", time=1)
    model = model.add("way", "split").add("a", "inventory", **SHOP)
    model = model.add("b", "inventory", demand=exponential(0.5), base_stock=3)
    result = simulated(model.connect("w", "truck", "way", "a").connect("way", "b"))
    assert result.figure("a.outstanding_orders.mean") == pytest.approx(2, rel=0.01)
    assert result.figure("b.stockout_probability") == pytest.approx(stats.poisson.sf(2, 4), rel=0.01)


def test_a_periodic_warehouse_sees_the_orders_of_the_same_instant():
    """The shop orders 4 a day. With two days of lead time, 8 units are then just enough, and none ever rests."""
    shop = {"policy": "periodic", "reorder_point": 9, "demand": 0.25}
    result = simulated(warehouse_with_shops({"policy": "periodic", "reorder_point": 7, "lead_time": 2}, [shop]))
    assert result.figure("w.backorders.mean") == pytest.approx(0, abs=1e-6)
    assert result.figure("w.on_hand.mean") == pytest.approx(0, abs=1e-6)


def test_the_chain_of_a_warehouse_without_stock_is_erlangs_loss_system():
    shop = {**SHOP, "shortage": "lost"}
    model = warehouse_with_shops({"base_stock": 0, "lead_time": exponential(2)}, [shop], exponential(1))
    loss = stats.poisson.pmf(3, 3) / stats.poisson.cdf(3, 3)
    assert sojourn.solve(model, "exact").figure("shop1.stockout_probability") == pytest.approx(loss)


@pytest.mark.parametrize("shortage", ["backorder", "lost"])
def test_the_chain_and_the_simulator_agree_on_two_echelons(shortage):
    shop = {"demand": {"dist": "erlang", "mean": 1.5, "phases": 2}, "base_stock": 2, "shortage": shortage}
    model = warehouse_with_shops({"base_stock": 1, "lead_time": exponential(1.5)}, [shop], exponential(1))
    exact, simulation = sojourn.solve(model, "exact"), simulated(model)
    for figure in ("w.stockout_probability", "w.on_hand.mean", "shop1.stockout_probability", "shop1.sojourn_time.p95"):
        assert simulation.figure(figure) == pytest.approx(exact.figure(figure), rel=0.02)


def test_an_inventory_without_a_policy_still_takes_what_comes_unasked():
    shop = {"demand": exponential(0.5), "shortage": "lost"}
    model = warehouse_with_shops({"base_stock": 9, "lead_time": 1, "demand": exponential(1)}, [shop])
    assert sojourn.solve(model).figure("shop1.stockout_probability") == pytest.approx(0.5, rel=1e-3)


def test_only_what_older_releases_cannot_read_is_saved_as_version_5(tmp_path):
    def version(model):
        sojourn.save(model, tmp_path / "model.sojourn")
        return json.loads((tmp_path / "model.sojourn").read_text())["version"]

    periodic = lone_stock(lead_time=1, policy="periodic", reorder_point=4)
    lines = conwip_assembly([[1], [1]], [2, 2], after=[1])
    shops = warehouse_with_shops({"base_stock": 1, "lead_time": 1}, [SHOP])
    assert [version(model) for model in (periodic.update("stock", maximum=9), lines, shops)] == [5, 5, 5]
    assert [version(model) for model in (periodic, lines.remove("loop_b"), shops.remove("shop1"))] == [1, 1, 1]


def test_base_stocks_with_poisson_demand_are_decomposed_exactly():
    warehouse = {"base_stock": 6, "lead_time": exponential(2), "demand": exponential(2)}
    model = warehouse_with_shops(warehouse, [SHOP, {"demand": exponential(0.5), "base_stock": 3}])
    result = sojourn.solve(model, "decomposition")
    assert result.figure("shop1.backorders.mean") == pytest.approx(shop_backorders(6, 7, 1 / 3.5, 3, 1), rel=1e-4)
    assert result.figure("shop2.backorders.mean") == pytest.approx(shop_backorders(6, 7, 2 / 3.5, 3, 2), rel=1e-4)
    assert result.figure("w.stockout_probability") == pytest.approx(stats.poisson.sf(5, 7), rel=1e-4)
    assert result.figure("w.waiting_time.mean") == pytest.approx(result.figure("w.backorders.mean") / 3.5, rel=2e-3)
    assert result.figure("system.throughput") == pytest.approx(3.5)


@pytest.mark.parametrize(
    "policy",
    [
        {"policy": "reorder_quantity", "reorder_point": 3, "order_quantity": 4},
        {"policy": "order_up_to", "reorder_point": 5, "maximum": 9, "demand_size": {"dist": "geometric", "mean": 2}},
        {"policy": "periodic", "reorder_point": 4, "maximum": 8},
        {"base_stock": 4, "shortage": "lost"},
    ],
)
def test_a_warehouse_without_stock_only_adds_its_lead_time(policy):
    shop = {"demand": exponential(1), **policy}
    behind = sojourn.solve(warehouse_with_shops({"base_stock": 0, "lead_time": 2}, [shop] * 2), "decomposition")
    alone = sojourn.solve(sojourn.Model(time_unit="day").add("shop1", "inventory", lead_time=3, **shop))
    for figure in ("shop1.stockout_probability", "shop1.on_hand.mean", "shop1.order_rate"):
        assert behind.figure(figure) == pytest.approx(alone.figure(figure), rel=0.01)


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 20, 21, 25])
def test_the_decomposition_agrees_with_the_simulator_on_random_echelons(seed):
    model = random_echelons(seed)
    decomposed, simulation = sojourn.solve(model, "decomposition"), simulated(model)
    for id in (element.id for element in model.elements if element.type == "inventory"):
        for name, slack in (("on_hand.mean", 0.05), ("stockout_probability", 0.012), ("throughput", 0)):
            expected = pytest.approx(simulation.figure(f"{id}.{name}"), rel=0.06, abs=slack)
            assert decomposed.figure(f"{id}.{name}") == expected, (id, name)


def test_a_periodic_review_with_a_maximum():
    """A cycle from order to order spends m_j days at the position 10 - j, by the renewal equation."""
    day = stats.poisson.pmf(COUNTS, 6)
    days = []
    for j in range(6):
        days.append(((j == 0) + sum(day[k] * days[j - k] for k in range(1, j + 1))) / (1 - day[0]))
    since_review = stats.poisson.sf(COUNTS, 6) / 6
    backorders = sum(m * since_review @ np.maximum(COUNTS - 10 + j, 0) for j, m in enumerate(days)) / sum(days)
    stock = {"policy": "periodic", "reorder_point": 4, "maximum": 10, "lead_time": 0, "demand": exponential(1 / 6)}
    model = sojourn.Model(time_unit="day").add("i", "inventory", **stock)
    for result, tolerance in ((sojourn.solve(model, "decomposition"), 1e-3), (simulated(model), 0.02)):
        assert result.figure("i.order_rate") == pytest.approx(1 / sum(days), rel=tolerance)
        assert result.figure("i.backorders.mean") == pytest.approx(backorders, rel=tolerance)


@pytest.mark.parametrize("shortage", ["backorder", "lost"])
def test_a_maximum_with_packs_and_uneven_delivery_days(shortage):
    stock = {"policy": "periodic", "reorder_point": 6, "maximum": 14, "pack_size": 3, "delivery_days": [1, 3]}
    model = sojourn.Model(time_unit="day").add("i", "inventory", lead_time=1, demand=exponential(0.5), **stock)
    model = model.update("i", shortage=shortage)
    decomposed, simulation = sojourn.solve(model, "decomposition"), simulated(model)
    for figure in ("i.order_rate", "i.on_hand.mean", "i.stockout_probability"):
        assert decomposed.figure(figure) == pytest.approx(simulation.figure(figure), rel=0.02)


def test_a_long_backlog_at_a_warehouse_without_stock_is_no_overload():
    model = warehouse_with_shops({"base_stock": 0, "lead_time": 200}, [{**SHOP, "base_stock": 220}])
    assert simulated(model).figure("w.backorders.mean") == pytest.approx(200, rel=0.01)


def test_a_queue_behind_a_warehouse_that_runs_short_gets_a_warning():
    warehouse = {"policy": "reorder_quantity", "reorder_point": 1, "order_quantity": 10, "lead_time": 4}
    model = warehouse_with_shops(warehouse, []).add("pick", "station", service=0.6).add("shop", "inventory", **SHOP)
    problems = sojourn.solve(model.connect("w", "pick", "shop"), "decomposition").problems
    assert ("shop", "uncertain_bursts_from_supplier") in [(problem.element, problem.code) for problem in problems]
