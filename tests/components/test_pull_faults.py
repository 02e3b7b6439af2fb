import pytest
from layouts import exponential
from pull_layouts import (
    base_stock_line,
    conwip_assembly,
    kanban_line,
    lone_stock,
    pull_cells,
    spare_parts,
    two_products,
    warehouse_with_shops,
)

import sojourn
from sojourn.components import connection_fault

LINE = kanban_line([exponential(1)] * 3, [2, 2, 2])
STOCKED = kanban_line([exponential(1)] * 2, [2, 2], demand=exponential(3))
ORDERED, SPARES, PRODUCTS = base_stock_line([exponential(0.5)], 2), spare_parts([0.1, 0.2], (2, 1, 1)), two_products()
SIDE = LINE.remove("b1").add("b1", "merge").add("side", "source", interarrival=9).connect("m1", "b1", "m2")
SCRAP = ORDERED.remove("m1").add("m1", "split").add("bin", "sink").connect("raw", "m1").connect("m1", "bin", share=0.1)
UNROUTED = PRODUCTS.remove("route").add("route", "split").connect("lathe", "route")
SHOP = {"demand": exponential(1), "base_stock": 3}
SHOPS = warehouse_with_shops({"base_stock": 5, "lead_time": 2}, [SHOP, SHOP])
MERGING = SHOPS.remove("shop2").remove("truck1").add("truck1", "merge").connect("truck1", "shop1")
LINES = conwip_assembly([[1], [1]], [2, 2], after=[1])

FAULTS = [
    (lone_stock(lead_time=1, demand=None), "stock", "has no demand"),
    (SHOPS.add("bin", "sink").connect("w", "bin"), "w", 'sends nothing to Sink "bin"'),
    (MERGING.connect("w", "truck1").connect("truck2", "truck1"), "w", "divide the flow with a split"),
    (
        MERGING.add("v", "inventory", lead_time=1, **SHOP).connect("v", "truck1").connect("truck2", "truck1"),
        "shop1",
        "can order from one only",
    ),
    (
        MERGING.add("v", "source", interarrival=9).connect("v", "truck1").connect("truck2", "truck1"),
        "shop1",
        'also gets units from Source "v"',
    ),
    (
        SHOPS.remove("truck1")
        .add("truck1", "split")
        .add("bin", "sink")
        .connect("w", "truck1")
        .connect("truck1", "bin", share=0.1)
        .connect("truck1", "shop1", share=0.9),
        "shop1",
        'units from Inventory "w" also end at Sink "bin"',
    ),
    (
        lone_stock(lead_time=1, policy="periodic", reorder_point=5, maximum=8, pack_size=4),
        "stock",
        "no room for a pack",
    ),
    (
        LINES.remove("join").add("join", "merge").connect("kit_a", "join", "z1").connect("kit_b", "join"),
        "loop_a",
        'can be entered at Merge "join" without a card',
    ),
    (LINE.update("loop2", cards=0), "loop2", "has 0 cards"),
    (LINE.update("loop1", last="m2"), "loop2", 'crosses Kanban loop "loop1": both cover Station "m2"'),
    (LINE.update("loop2", first="b2", last="m2"), "loop2", 'Station "m2" cannot be reached from Buffer "b2"; swap'),
    (LINE.update("loop2", last=None), "loop2", 'needs an element as "last"'),
    (LINE.update("loop2", last="b22"), "loop2", 'no element has that id. Perhaps you mean "b2".'),
    (LINE.update("loop2", first="loop1"), "loop2", "needs an element that units pass"),
    (LINE.update("loop2", first=3), "loop2", "must be the id of an element"),
    (LINE.connect("loop1", "out"), "loop1", "has no connections"),
    (SIDE.connect("side", "b1"), "loop1", 'can be entered at Merge "b1" without a card'),
    (LINE.update("m1", service=0), "loop1", "takes no time"),
    (pull_cells()["assembly in a loop"].update("one", first="join"), "one", "several parts would each take a card"),
    (pull_cells()["feeding packing"].update("one", last="m3"), "one", "where units are used up"),
    (STOCKED.update("loop2", last="m2"), "out", "nothing that makes its supply follow its demand"),
    (STOCKED.update("raw", supply=None, interarrival=3), "out", "one of them piles up"),
    (STOCKED.update("out", demand=0), "out", "above 0"),
    (ORDERED.update("raw", ordered_by=None), "raw", 'needs an inventory as "ordered_by"'),
    (ORDERED.update("raw", ordered_by="m1"), "raw", "needs an inventory"),
    (ORDERED.update("stock", base_stock=0, shortage="lost"), "stock", "would never sell"),
    (
        ORDERED.update("m1", discipline="processor_sharing", failures={"time_to_failure": 9, "time_to_repair": 1}),
        "m1",
        "breakdowns",
    ),
    (SCRAP.connect("m1", "stock", share=0.9), "stock", 'units from Source "raw" also end at Sink "bin"'),
    (
        UNROUTED.connect("route", "oven", share=0.5).connect("route", "B", share=0.5),
        "A",
        "never gets all that it orders",
    ),
    (
        UNROUTED.connect("route", "oven", types="A").connect("route", "B", types="b"),
        "route",
        'type "B", but has no way out',
    ),
    (
        UNROUTED.connect("route", "oven", types={"A": 0.5}).connect("route", "B"),
        "route",
        'for the type "A" that add up to 0.5',
    ),
    (
        UNROUTED.connect("route", "oven", types="A").connect("route", "merge", types="B"),
        "route",
        "cycle with no way out",
    ),
    (LINE.remove("m1").remove("loop1").add("b", "buffer").connect("raw", "b"), "raw", "must lead into a station"),
    (lone_stock(), "stock", "has no supply"),
    (lone_stock(lead_time=1, policy="reorder_quantity", reorder_point=2), "stock", 'needs "order_quantity"'),
    (
        lone_stock(lead_time=1, policy="order_up_to", reorder_point=5, maximum=5),
        "stock",
        "must be above its reorder point",
    ),
    (lone_stock(lead_time=1, policy="periodic", reorder_point=5, days=5, delivery_days=[1, 6]), "stock", "only 5 days"),
    (lone_stock(lead_time=1, policy="periodic", reorder_point=5, delivery_days=["Mon"]), "stock", "not a number"),
    (SPARES.remove("repair"), "central", "nothing leads into it"),
    (SPARES.update("local1", delivery={"local": {"time": 1}}), "local1", '"central" is missing'),
    (SPARES.update("local2", base_stock=-1), "local2", "at least 0"),
    (SPARES.add("out", "sink").connect("central", "out"), "central", 'cannot be connected to Sink "out"'),
]


@pytest.mark.parametrize(("model", "element", "words"), FAULTS, ids=[words for _, _, words in FAULTS])
@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_a_fault_is_named_on_its_element_and_leaves_no_totals(model, element, words, method):
    result = sojourn.solve(model, method, time_limit=0.05)
    assert [p.element for p in result.problems if words in p.message and p.severity == "error"][:1] == [element]
    assert result.figure("system.throughput") is None


def test_a_line_is_not_solved_as_if_its_faulty_loop_were_not_there():
    assert sojourn.solve(LINE.update("loop2", cards=0)).figure("m3.utilization") is None


def test_an_overloaded_station_leaves_its_inventory_without_stock():
    result = sojourn.solve(ORDERED.update("m1", service=1.2))
    assert [problem.element for problem in result.problems] == ["m1"]
    assert (result.figure("stock.stockout_probability"), result.figure("stock.backorders.mean")) == (1, None)


@pytest.mark.parametrize("method", ["decomposition", "simulation"])
def test_a_stock_that_only_grows_is_an_error(method):
    model = lone_stock(shortage="lost").add("in", "source", interarrival=0.4).connect("in", "stock")
    result = sojourn.solve(model, method, time_limit=0.3)
    assert "its stock grows without end" in result.problems[0].message
    assert result.figure("stock.on_hand.mean") is None


def test_settings_without_effect_are_pointed_out():
    problems = sojourn.solve(
        STOCKED.update("out", base_stock=4, lead_time=2).update("m1", type_service={"X": 1})
    ).problems
    assert [(problem.element, problem.severity) for problem in problems] == [
        ("m1", "warning"),
        *[("out", "warning")] * 2,
    ]


def test_spare_parts_connect_only_among_themselves():
    model = SPARES.add("m", "station", service=1).add("new", "local_warehouse")
    assert connection_fault(model, "central", "new") is None
    assert "cannot be connected" in connection_fault(model, "m", "new")
