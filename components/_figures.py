"""The figures that elements can report: their titles, what they measure and what they mean."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from sojourn.engine.units import format_number, format_rate, format_share, format_time


class Measure(enum.Enum):
    TIME = enum.auto()
    RATE = enum.auto()
    SHARE = enum.auto()
    UNITS = enum.auto()
    COST = enum.auto()

    def format(self, value: float, time_unit: str) -> str:
        if self is Measure.TIME:
            return format_time(value, time_unit)
        if self in (Measure.RATE, Measure.COST):
            return format_rate(value, time_unit)
        return format_share(value) if self is Measure.SHARE else format_number(value)


@dataclass(frozen=True)
class FigureKind:
    title: str
    measure: Measure
    meaning: str
    is_distribution: bool = False


FIGURES = {
    "utilization": FigureKind("Utilization", Measure.SHARE, "The share of time that a server works."),
    "load": FigureKind("Load", Measure.SHARE, "Work and repairs over the time available. Above 1 if overloaded."),
    "working": FigureKind("Working", Measure.SHARE, "The share of time at work: the same as the utilization."),
    "starved": FigureKind("Starved", Measure.SHARE, "The share of time that a server has no unit."),
    "blocked": FigureKind("Blocked", Measure.SHARE, "The share of time that a server cannot hand on a finished unit."),
    "down": FigureKind("Down", Measure.SHARE, "The share of time that a server is under repair."),
    "cycle_time": FigureKind("Cycle time", Measure.TIME, "The time that one carrier takes for one lap.", True),
    "full_probability": FigureKind("Full", Measure.SHARE, "The share of time that a limited buffer has no free place."),
    "loss_probability": FigureKind(
        "Lost", Measure.SHARE, "The share of arriving units that a losing buffer turns away."
    ),
    "throughput": FigureKind("Throughput", Measure.RATE, "Units that leave per time."),
    "sojourn_time": FigureKind("Sojourn time", Measure.TIME, "From a unit's making until it reaches the sink.", True),
    "waiting_time": FigureKind("Waiting time", Measure.TIME, "From a unit's arrival until its service starts.", True),
    "queue_length": FigureKind("Queue length", Measure.UNITS, "Units waiting, over time, without those in work.", True),
    "interdeparture_time": FigureKind(
        "Time between departures", Measure.TIME, "From one unit leaving to the next.", True
    ),
    "overflow_probability": FigureKind(
        "Overflow probability", Measure.SHARE, "The share of time with more units waiting than the buffer has places."
    ),
    "places_needed": FigureKind(
        "Places needed",
        Measure.UNITS,
        "The fewest places that keep the overflow probability within the target. Needs a buffer that is never full.",
    ),
    "wip": FigureKind("Units inside", Measure.UNITS, "The mean number of units present (work in process)."),
    "cost": FigureKind("Holding cost", Measure.COST, "The sum of all holding costs per time."),
}
