"""A folder such as a planner has: projects, tables and pictures, some of them damaged."""

from dataclasses import replace

import jmt_files as jmt
from drawn_sharing import hall
from layouts import exponential, line, one_station
from PySide6.QtGui import QColor, QImage

import sojourn
from sojourn.engine.model.drawing import floor_plan_of
from sojourn.gui.editing import areas, edits
from sojourn.gui.editing.auto_layout import with_positions
from sojourn.gui.editing.floor_plan import with_picture, with_plan
from sojourn.resources import examples

QUICK_EXAMPLES = (
    *("base-stock", "changeovers", "dwell-limit", "packing-station", "pallets-set-aside", "rationing"),
    *("reorder-policies", "spare-parts", "three-machine-line", "unreliable-line"),
)
MEASURED_TIMES = "Time (s);Count\n" + "".join(f"{3 + row * 7 % 11},5;{1 + row % 3}\n" for row in range(30))


def fill(folder):
    nodes = {"in": jmt.source(jmt.rate(1)), "q": jmt.queue(jmt.rate(2), order="HeadStrategy"), "out": jmt.SINK}
    (folder / "queue.jsimg").write_text(jmt.model(nodes, ["in q out"]))
    (folder / "flows.csv").write_text(";B;C\nA;2;\nB;;2\n")
    (folder / "distances.csv").write_text(";B;C\nA;20;50\nB;;30\n")
    (folder / "times.csv").write_text(MEASURED_TIMES)
    sojourn.save(one_station(exponential(10), exponential(8)), folder / "station.sojourn")
    picture = QImage(200, 100, QImage.Format.Format_RGB32)
    picture.fill(QColor("wheat"))
    picture.save(str(folder / "hall.png"))
    for suffix in (".sojourn", ".csv", ".png"):
        (folder / f"damaged{suffix}").write_bytes(b"\x89PNG{\x00\xff")


def furnished_project(folder):
    """Has what some commands need: a lane, an area, a note, and a floor plan with a scale."""
    model = with_positions(line(exponential(10), ("buffer", {"capacity": 3}), ("station", {"service": exponential(8)})))
    model = areas.collapse(*areas.group(model, ["e2"]))
    model, _ = edits.add_note(model, (0.0, 120.0), "Ask about the night shift")
    model = with_picture(model, folder / "hall.png")
    return with_plan(model, replace(floor_plan_of(model), metres=40.0))


def shared_project():
    """Has a team, a fleet, priorities and a queue that units leave."""
    model, _ = edits.add_element(hall(), "buffer", (220, 0))
    model = edits.insert(with_plan(model, None), "buffer1", ("feed", "press"))
    return (
        model.add("crew", "team", count=1, position=(560, 180))
        .update(
            "agvs",
            distances={"in": {"buffer1": 20, "press": 25, "out": 50}, "out": {"press": 30}, "press": {"buffer1": 5}},
        )
        .update("in", types=["express", "normal"])
        .update("press", team="crew", discipline="priority", priorities=["express"])
        .update("buffer1", balking=[0, 0.5, 1])
    )


def quick_projects():
    return [sojourn.load(path) for path in examples() if path.stem in QUICK_EXAMPLES]
