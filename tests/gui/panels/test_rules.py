"""Priorities, routing rules and giving up, with mouse and keys alone."""

import pytest
from drawn_sharing import line_of_two
from layouts import exponential, line
from PySide6.QtWidgets import QLabel

from sojourn.gui.editing import edits
from sojourn.gui.report.content import blocks_of

pytestmark = pytest.mark.usefixtures("no_simulation")


def side_exits(planner):
    return {link.target for link in planner.model.connections if link.parameters.get("side_exit")}


def test_priorities_start_from_the_order_types_and_can_be_reordered(planner):
    def priorities():
        return planner.model["saw"].parameters.get("priorities")

    planner.load(line_of_two().update("in", types=["bulk", "express", "spare"]))
    planner.click("saw")
    assert planner.field("priorities.1") is None
    planner.choose(planner.field("discipline"), "By priority")
    assert priorities() == ("bulk", "express", "spare")
    planner.choose(planner.field("discipline"), "First come")
    assert priorities() is None
    planner.choose(planner.field("discipline"), "By priority")
    planner.field("priorities.2.up").click()
    planner.field("priorities.2").click()
    assert (priorities(), planner.field("priorities.3").text()) == (("express", "spare"), "last:  bulk")


def test_a_split_under_a_rule_has_no_shares(planner):
    def labels():
        return [planner.canvas.diagram.connections["split1", id].stroke.label for id in ("saw", "mill")]

    model, split = edits.add_element(edits.delete(line_of_two(), [("saw", "mill")]), "split", (70, 0))
    model = edits.connect(edits.insert(model, split, ("in", "saw")), split, "mill")
    planner.load(edits.set_connection_parameter(model, (split, "saw"), "share", 0.8))
    planner.click(split)
    assert labels() == ["80 %", "20 %"]
    planner.choose(planner.field("rule"), "Shortest queue")
    assert (labels(), planner.field("share")) == (["", ""], None)
    assert not any(link.parameters for link in planner.model.connections)
    planner.choose(planner.field("rule"), "By share")
    assert labels() == ["50 %", "50 %"]


def test_a_buffer_that_units_leave_takes_a_side_exit_and_keeps_it(planner):
    planner.load(line_of_two().add("lost", "sink", position=(280, 180)))
    planner.drag_from_palette("Buffer", (70, 0))
    assert planner.field("side_exit") is None
    planner.connect("buffer1", "lost")
    assert "only one outgoing" in planner.canvas.notice.text

    planner.field("more").click()
    planner.field("balking").click()
    planner.field("balking.remove").click()
    planner.fill("balking.1", "20")
    assert planner.model["buffer1"].parameters["balking"] == (0, 0.2, 0.5)
    planner.connect("buffer1", "lost")
    assert side_exits(planner) == {"lost"}

    planner.document.apply("Delete", edits.delete(planner.model, [("buffer1", "saw")]))
    assert planner.canvas.diagram.elements["buffer1"].appearance.open_ports == (False, True)
    planner.connect("buffer1", "saw")
    model, delay = edits.add_element(planner.model, "delay", (200, 180))
    planner.document.apply("Insert", edits.insert(model, delay, ("buffer1", "lost")))
    assert side_exits(planner) == {delay}


def test_the_share_that_balks_and_the_waits_by_type_are_shown(planner):
    station = {"service": exponential(10), "discipline": "priority", "priorities": ["rush"]}
    model = line(exponential(10), ("buffer", {"capacity": 2, "balking": [0, 1]}), ("station", station))
    planner.window.solver.use("exact")
    planner.load(model.update("in", types=["rush", "usual"]))
    # With one unit waiting at most, 0, 1 and 2 units are equally likely, and half of those that stay wait for 10 s.
    assert planner.reading("e1").text == "33.3 % balk"
    planner.click("e2")
    texts = [label.text() for label in planner.window.inspector.findChildren(QLabel)]
    assert texts[texts.index("Waiting time of rush") + 1] == "ø 5 s"
    assert planner.window.chart.box.findText("Waiting time of rush at e2") >= 0
    tables = [
        block for block in blocks_of(planner.model, planner.window.fresh_solution(), []) if hasattr(block, "rows")
    ]
    assert ["e2: Waiting time of rush", "5 s"] in [
        [cell.text for cell in row[:2]] for table in tables for row in table.rows
    ]
    assert any("Balk" in table.header for table in tables)
