"""Kanban loops, inventories and spare parts, with mouse and keys alone."""

import math
from itertools import pairwise

import pytest
from layouts import exponential
from pull_layouts import balanced_echelon, base_stock_line, conwip_assembly, kanban_line, spare_parts, two_products
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

import sojourn


def ends(planner, id):
    return tuple(planner.model[id].parameters.get(name) for name in ("first", "last"))


def drag_end(planner, loop, end, target):
    planner.drag(planner.canvas.mapFromScene(planner.canvas.diagram.elements[loop].foot(end)), planner.at(target))


def test_draw_a_two_stage_kanban_line(planner):
    for column, title in enumerate(("Source", "Station", "Buffer", "Station", "Sink")):
        planner.drag_from_palette(title, (140 * column, 0))
    row = ("source1", "station1", "buffer1", "station2", "sink1")
    for source, target in pairwise(row):
        planner.connect(source, target)
    planner.click("source1")
    planner.choose(planner.field("supply"), "Unlimited")
    for station in ("station1", "station2"):
        planner.click(station)
        planner.choose(planner.field("service.dist"), "Exponential")
        planner.fill("service.mean", "1 min")

    # Dropped on a station, a loop takes the buffer after it along.
    planner.drag_from_palette("Kanban loop", "station1")
    assert ends(planner, "kanban_loop1") == ("station1", "buffer1")
    planner.fill("cards", "2")
    planner.drag_from_palette("Kanban loop", (440, 140))
    assert "not attached" in planner.reading("kanban_loop2").problems[0].message
    drag_end(planner, "kanban_loop2", 0, "station2")
    drag_end(planner, "kanban_loop2", 1, "station2")
    planner.fill("cards", "1")

    # Three cards on two equal exponential machines: each works three quarters of the time.
    assert planner.reading("station2").text == "75 %"
    assert planner.canvas.diagram.elements["kanban_loop2"].appearance.caption == "1 card"
    assert planner.model["kanban_loop1"].position[1] == planner.model["kanban_loop2"].position[1] < -60

    # One drag makes it an echelon of two cards, and one undo takes that back.
    drag_end(planner, "kanban_loop1", 1, "station2")
    assert planner.reading("station2").text == "66.7 %"
    assert planner.model["kanban_loop1"].position[1] < planner.model["kanban_loop2"].position[1]
    planner.press("Ctrl+Z")
    assert ends(planner, "kanban_loop1") == ("station1", "buffer1")


def test_a_loop_goes_around_the_selection_and_follows_its_elements(planner):
    planner.load(kanban_line([exponential(1)] * 3, []))
    x, y = planner.model["m1"].position
    planner.drag(planner.at((x - 60, y - 70)), planner.at((x + 330, y + 90)))
    planner.window.menus.actions["Kanban loop around the selection"].trigger()
    assert ends(planner, "kanban_loop1") == ("m1", "m2")
    before = planner.model["kanban_loop1"].position
    planner.drag(planner.at("m2"), planner.at((x + 280, y - 100)))
    assert planner.model["kanban_loop1"].position == (before[0], before[1] - 100)
    assert planner.canvas.diagram.elements["kanban_loop1"].y() == before[1] - 100


def test_copies_refer_to_copies_and_a_deleted_end_comes_loose(planner):
    planner.load(balanced_echelon(2, 1))
    planner.press("Ctrl+A")
    planner.press("Ctrl+D")
    assert ends(planner, "loop3") == ("m3", "m4")
    planner.wait()
    assert not planner.window.solver.answer.solution.problems
    planner.click("m1")
    planner.press("Del")
    assert ends(planner, "loop1") == (None, "m2")
    planner.click("loop1")
    planner.choose(planner.field("first"), "b1")
    assert ends(planner, "loop1") == ("b1", "m2")


def test_an_inventory_offers_a_policy_once_a_source_makes_its_orders(planner):
    planner.load(base_stock_line([exponential(0.5)]).update("raw", supply="unlimited").update("stock", base_stock=None))
    planner.click("stock")
    assert planner.field("base_stock") is None
    planner.click("raw")
    planner.choose(planner.field("supply"), "On order")
    planner.click("stock")
    planner.fill("base_stock", "3")
    assert planner.reading("stock").text == "12.5 % short"
    assert not planner.field("shelf_capacity").isVisible()
    QTest.mouseClick(planner.field("more"), Qt.MouseButton.LeftButton)
    assert planner.field("shelf_capacity").isVisible()


def test_order_types_are_typed_in_words(planner):
    planner.load(two_products())
    planner.click("rawA")
    planner.fill("types", "A: 2,5, rush order: 50 %")
    assert planner.model["rawA"].parameters["types"] == {"A": 2.5, "rush order": 0.5}
    assert "no way out" in planner.reading("route").problems[0].message
    planner.document.select([("route", "oven")])
    planner.fill("types", "A, rush order")
    assert not planner.reading("route").problems
    planner.click("oven")
    QTest.mouseClick(planner.field("more"), Qt.MouseButton.LeftButton)
    planner.field("type_service.rush order").click()
    planner.fill("type_service.rush order.mean", "0.4")
    assert planner.reading("oven").level == pytest.approx(0.5625)


def test_a_warehouse_shows_the_shares_served_each_way(planner):
    model = spare_parts((0.1, 0.2, 0.3), (7, 1, 2, 2))
    planner.load(model)
    assert dict(planner.reading("local1").states) == pytest.approx(
        {"local": 0.838, "central": 0.056, "lateral": 0.087, "external": 0.019}, abs=0.001
    )
    planner.click("local1")
    planner.window.inspector.form.findChildren(type(planner.field("time")), "time")[3].setFocus()
    planner.press("Ctrl+A")
    planner.type("72 h\n")
    assert planner.model["local1"].parameters["delivery"]["external"] == {"time": "72 h", "cost": 4000}
    assert sojourn.solve(planner.model).figure("system.cost") > sojourn.solve(model).figure("system.cost")


def test_a_warehouse_is_drawn_with_two_shops(planner):
    for place in ((0, 0), (300, -100), (300, 100)):
        planner.drag_from_palette("Inventory", place)
    warehouse, *shops = (element.id for element in planner.model.elements)
    for shop in shops:
        planner.connect(warehouse, shop)
        planner.click(shop)
        planner.fill("base_stock", "1")
    planner.click(warehouse)
    planner.choose(planner.field("lead_time.dist"), "Constant")
    planner.fill("lead_time.value", "60 s")
    QTest.keyClick(planner.field("demand"), Qt.Key.Key_Space)
    result = sojourn.solve(planner.model)
    assert "demand" not in planner.model[warehouse].parameters
    # The warehouse holds nothing, so a shop has its one unit if no demand came in the last minute.
    assert result.figure(f"{shops[1]}.stockout_probability") == pytest.approx(1 - math.exp(-1))


def test_loops_are_put_around_lines_that_meet(planner):
    planner.load(conwip_assembly([[exponential(1)]] * 2, [1, 1], [exponential(1)]).remove("loop_a").remove("loop_b"))
    for line in "ab":
        planner.document.select([f"{line}1", f"kit_{line}", "join", "z1"])
        planner.window.menus.actions["Kanban loop around the selection"].trigger()
    assert [ends(planner, id) for id in ("kanban_loop1", "kanban_loop2")] == [("a1", "z1"), ("b1", "z1")]
    assert not sojourn.solve(planner.model).problems
