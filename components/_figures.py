"""The figures that elements can report: their titles, what they measure and what they mean."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

from sojourn.engine.model.units import format_number, format_rate, format_share, format_time
from sojourn.engine.results import Path


class Measure(enum.Enum):
    TIME = enum.auto()
    RATE = enum.auto()
    SHARE = enum.auto()
    UNITS = enum.auto()
    COST = enum.auto()
    LENGTH = enum.auto()

    def format(self, value: float, time_unit: str) -> str:
        if self is Measure.TIME:
            return format_time(value, time_unit)
        if self in (Measure.RATE, Measure.COST):
            return format_rate(value, time_unit)
        if self is Measure.LENGTH:
            # Rounded up to centimetres, so that a length needed is still enough when it is typed in as shown.
            return f"{math.ceil(round(100 * value, 8)) / 100:.12g} m"
        return format_share(value) if self is Measure.SHARE else format_number(value)


@dataclass(frozen=True)
class FigureKind:
    title: str
    measure: Measure
    meaning: str
    is_distribution: bool = False
    type_word: str = "of"
    """What joins its title to an order type."""


FIGURES = {
    "utilization": FigureKind(
        "Utilization",
        Measure.SHARE,
        "The share of time that a server works, or that a person or vehicle is not waiting for work.",
    ),
    "load": FigureKind("Load", Measure.SHARE, "Work and repairs over the time available. Above 1 if overloaded."),
    "working": FigureKind("Working", Measure.SHARE, "The share of time at work: the same as the utilization."),
    "starved": FigureKind("Starved", Measure.SHARE, "The share of time that a server has no unit."),
    "blocked": FigureKind("Blocked", Measure.SHARE, "The share of time that it cannot hand on a finished unit."),
    "down": FigureKind("Down", Measure.SHARE, "The share of time that a server is under repair."),
    "without_person": FigureKind(
        "Without a person", Measure.SHARE, "The share of time that a server has a unit to start and waits for a person."
    ),
    "walking_share": FigureKind("Walking", Measure.SHARE, "The share of time that a person walks to a station."),
    "loaded_share": FigureKind(
        "Loaded", Measure.SHARE, "The share of time that a vehicle loads, carries or unloads a unit, or waits to."
    ),
    "empty_share": FigureKind("Driving empty", Measure.SHARE, "The share of time that a vehicle drives to a pickup."),
    "charging_share": FigureKind("Charging", Measure.SHARE, "The share of time that a vehicle charges."),
    "idle_share": FigureKind("Idle", Measure.SHARE, "The share of time that a vehicle waits for a request."),
    "trip_time": FigureKind("Trip time", Measure.TIME, "Loading, driving and unloading.", is_distribution=True),
    "abandon_probability": FigureKind(
        "Give up waiting", Measure.SHARE, "The share of arriving units whose patience ends before their service starts."
    ),
    "balk_probability": FigureKind("Balk", Measure.SHARE, "The share of arriving units that give up at once."),
    "cycle_time": FigureKind(
        "Cycle time", Measure.TIME, "The time that one carrier or train takes for one lap.", is_distribution=True
    ),
    "full_probability": FigureKind(
        "Full",
        Measure.SHARE,
        "The share of time that a limited buffer has no free place, or a conveyor's queue reaches its start.",
    ),
    "loss_probability": FigureKind(
        "Lost", Measure.SHARE, "The share of arriving units that a losing buffer turns away."
    ),
    "throughput": FigureKind(
        "Throughput",
        Measure.RATE,
        "Units that leave per time. A batch counts as one at an element, and as its units for the whole system. "
        "A team or a fleet counts its tasks.",
    ),
    "sojourn_time": FigureKind(
        "Sojourn time",
        Measure.TIME,
        "From a unit's making until it reaches the sink or inventory. Behind an inventory it is the customer's wait, "
        "which begins with the demand.",
        is_distribution=True,
    ),
    "waiting_time": FigureKind(
        "Waiting time",
        Measure.TIME,
        "From a unit's arrival until its service or its loading on a vehicle starts, or a demand's until it is met.",
        is_distribution=True,
    ),
    "queue_length": FigureKind(
        "Queue length", Measure.UNITS, "Units waiting, over time, without those in work.", is_distribution=True
    ),
    "interdeparture_time": FigureKind(
        "Time between departures", Measure.TIME, "From one unit leaving to the next.", is_distribution=True
    ),
    "overflow_probability": FigureKind(
        "Overflow probability",
        Measure.SHARE,
        "The share of time with more units than there are places or, on a rigid conveyor, with any waiting.",
    ),
    "places_needed": FigureKind(
        "Places needed",
        Measure.UNITS,
        "The fewest places that keep the overflow probability within the target. Needs a buffer that is never full.",
    ),
    "wip": FigureKind("Units inside", Measure.UNITS, "The mean number of units present (work in process)."),
    "cost": FigureKind("Cost", Measure.COST, "The sum of all its costs per time."),
    "in_work": FigureKind("Units in work", Measure.UNITS, "The mean number that share the servers. Only with sharing."),
    "capacity": FigureKind(
        "Capacity",
        Measure.RATE,
        "The most that the whole system can carry if all sources grow alike, or a loop's throughput if it never lacked "
        "parts or demand.",
    ),
    "capacity_used": FigureKind(
        "Capacity used",
        Measure.SHARE,
        "What the sources ask of the whole system, over its capacity. Above 1 if too much.",
    ),
    "free_cards": FigureKind(
        "Free cards", Measure.UNITS, "Cards that wait for a unit, over time.", is_distribution=True
    ),
    "work_in_process": FigureKind(
        "Work in process", Measure.UNITS, "The mean unfinished units in a loop, without those in loops within it."
    ),
    "finished_stock": FigureKind(
        "Finished stock", Measure.UNITS, "The mean units of that stage that wait for the next card or for a demand."
    ),
    "stockout_probability": FigureKind("Stockout", Measure.SHARE, "The share of demanded units that find no stock."),
    "on_hand": FigureKind("On hand", Measure.UNITS, "Units in stock, over time.", is_distribution=True),
    "backorders": FigureKind("Backorders", Measure.UNITS, "Demanded units that wait, over time.", is_distribution=True),
    "backlog_probability": FigureKind(
        "Too many waiting", Measure.SHARE, "The share of time with more backorders than are accepted."
    ),
    "outstanding_orders": FigureKind(
        "Outstanding orders",
        Measure.UNITS,
        "Units that a base stock has ordered and not received, over time.",
        is_distribution=True,
    ),
    "best_base_stock": FigureKind(
        "Best base stock", Measure.UNITS, "The level with the lowest holding and backorder cost. Needs both costs."
    ),
    "order_rate": FigureKind("Orders", Measure.RATE, "Orders placed per time."),
    "back_room": FigureKind(
        "In the back room", Measure.UNITS, "Units that do not fit on the shelf, over time.", is_distribution=True
    ),
    "service_level": FigureKind(
        "Service level",
        Measure.SHARE,
        "The share of units that arrive within the promised time, or wait no longer than promised.",
    ),
    "batch_size": FigureKind(
        "Batch size", Measure.UNITS, "The units in one batch or on one tour.", is_distribution=True
    ),
    "recirculated_share": FigureKind(
        "Go round again", Measure.SHARE, "The share of units that find their chute full, and stay on the sorter."
    ),
    "extra_rounds": FigureKind(
        "Extra rounds", Measure.UNITS, "How often a unit passes its chute on a sorter.", is_distribution=True
    ),
    "machine_cycle": FigureKind(
        "Cycle time", Measure.TIME, "The time that a storage machine takes for one cycle.", is_distribution=True
    ),
    "accumulated": FigureKind(
        "Waiting at its end", Measure.UNITS, "Units on a conveyor that wait for the next element.", is_distribution=True
    ),
    "queue_reach": FigureKind(
        "Queue reach",
        Measure.LENGTH,
        "In m from a conveyor's end, over time. A rigid one counts in full while it stands.",
        is_distribution=True,
    ),
    "length_needed": FigureKind(
        "Length needed",
        Measure.LENGTH,
        "In m: the least that keeps an accumulating conveyor's overflow within the target.",
    ),
    "mean_on_hand": FigureKind("On hand", Measure.UNITS, "The mean number of parts on the shelf."),
    "empty_probability": FigureKind("Empty", Measure.SHARE, "The share of time with no part on the shelf."),
    "caused_wait": FigureKind(
        "Wait caused", Measure.TIME, "For stations in a row: its part in their mean wait, wherever units spend that."
    ),
    "lead_time": FigureKind(
        "Lead time", Measure.TIME, "From the first machine's finishing a unit to the last's.", is_distribution=True
    ),
    "yield": FigureKind("Yield", Measure.SHARE, "The share of units that the lead time does not spoil."),
    "good_throughput": FigureKind("Good throughput", Measure.RATE, "The throughput times the yield."),
    "changeover_share": FigureKind(
        "Changeovers",
        Measure.SHARE,
        "The share of time in changeovers, in all and by the type that they lead to.",
        type_word="to",
    ),
    "changeover_rate": FigureKind(
        "Changes", Measure.RATE, "Changeovers per time, by the type that they lead to.", type_word="to"
    ),
    "inspected_share": FigureKind("Inspected", Measure.SHARE, "The share of units that are inspected."),
    "reject_share": FigureKind("Rejected", Measure.SHARE, "The share of units that are found defective."),
    "escape_share": FigureKind("Defects passed on", Measure.SHARE, "The share of accepted units that are defective."),
    "set_aside": FigureKind(
        "Set aside", Measure.UNITS, "Units that stand beside a full buffer, over time.", is_distribution=True
    ),
    "switched_on": FigureKind("Switched on", Measure.SHARE, "The share of time that a threshold adds its capacity."),
    "gap": FigureKind("Above the best", Measure.SHARE, "How much more the line as drawn costs than the best policy."),
    "present_cost": FigureKind("Cost as drawn", Measure.COST, "Priced in the same way as the best policy."),
    "best_cost": FigureKind("Best cost", Measure.COST, "The least that any policy can reach."),
    "best_wip": FigureKind(
        "Best: in process", Measure.UNITS, "Its mean units between the first station and the stock."
    ),
    "best_on_hand": FigureKind("Best: on hand", Measure.UNITS, "Its mean stock."),
    "best_stockout": FigureKind(
        "Best: stockout", Measure.SHARE, "The share of all demand that it does not meet at once."
    ),
    "mean_delay": FigureKind("Mean delay", Measure.TIME, "From a demand until the part is there."),
}
_DELIVERY_TITLES = {"local": "own stock", "central": "central", "lateral": "lateral", "external": "external"}
_COST_TITLES = {**_DELIVERY_TITLES, "holding": "holding", "replenishment": "replenishing", "delay": "delay"}
for _key, _title in _DELIVERY_TITLES.items():
    FIGURES[f"shares.{_key}"] = FigureKind(f"Served: {_title}", Measure.SHARE, f"The share of `{_key}` deliveries.")
for _key, _title in _DELIVERY_TITLES.items():
    FIGURES[f"delays.{_key}"] = FigureKind(f"Delay: {_title}", Measure.TIME, "Their part of the mean delay.")
for _key, _title in _COST_TITLES.items():
    FIGURES[f"costs.{_key}"] = FigureKind(f"Cost: {_title}", Measure.COST, "That part of the cost per time.")


SHORTAGES = (
    "overflow_probability",
    "loss_probability",
    "stockout_probability",
    "backlog_probability",
    "backorders",
    "load",
)
"""More of an element's own capacity never raises these."""


def kind_of(path: Path) -> FigureKind:
    return FIGURES.get(".".join(path[1:])) or FIGURES[path[-1]]
