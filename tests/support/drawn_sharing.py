"""Small models with teams and fleets, as they would be drawn in the editor."""

from dataclasses import replace

from layouts import exponential

import sojourn
from sojourn.engine.model.drawing import FloorPlan


def line_of_two():
    return (
        sojourn.Model()
        .add("in", "source", interarrival=exponential(100), position=(0, 0))
        .add("saw", "station", label="Saw", service=exponential(30), position=(140, 0))
        .add("mill", "station", label="Mill", service=exponential(40), position=(280, 0))
        .add("out", "sink", position=(420, 0))
        .connect("in", "saw", "mill", "out")
    )


def cell():
    failures = {"time_to_failure": exponential(3000), "time_to_repair": exponential(200), "team": "fitters"}
    return (
        line_of_two()
        .update("saw", team="operators")
        .update("mill", team=["operators", "fitters"], failures=failures)
        .add("operators", "team", label="Operators", count=1, position=(0, 180))
        .add("fitters", "team", label="Fitters", count=1, position=(280, 180))
    )


def hall():
    """Ten units of the diagram are one metre, so each transport covers 28 m."""
    model = (
        sojourn.Model()
        .add("in", "source", label="Dock", interarrival=exponential(200), position=(0, 0))
        .add("feed", "transport", label="Feed", fleet="agvs", position=(140, 0))
        .add("press", "station", label="Press", service=exponential(30), position=(280, 0))
        .add("clear", "transport", label="Clear", fleet="agvs", position=(420, 0))
        .add("out", "sink", label="Store", position=(560, 0))
        .add("agvs", "fleet", label="AGVs", vehicles=2, speed=1, position=(140, 180))
        .connect("in", "feed", "press", "clear", "out")
    )
    return replace(model, _floor_plan=FloorPlan("", (-100, -100), 1000, 100))
