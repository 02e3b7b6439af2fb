"""Reads what the rules have counted, and makes them start anew."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sojourn.engine.distributions.core import Array
from sojourn.engine.network.expansion import Absences, ResourceUse
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.measurements import Measurements
from sojourn.engine.simulation.rules.records import (
    ASKING,
    AWAITING_WALK,
    CHARGING,
    OPERATOR,
    REPAIRER,
    SETTER,
    TRAVELLING,
    WORKING,
    RuleArrays,
)


def forget_counts(rules: RuleArrays, now: float) -> None:
    for actors in (rules.machines, rules.members):
        actors["time_in"] = 0
        actors["since"] = now
    rules.stations["displaced_time"] = 0
    rules.stations["displaced_at"] = now
    rules.resources["tasks"] = 0
    rules.queues["balked"] = 0


def add_rule_measurements(
    measurements: Measurements, net: FlatNet, runs: Sequence[tuple[RuleArrays, float]], duration: float
) -> None:
    """Each of the `runs` comes with its present time. `duration` is the time that they cover together."""
    layout, _ = runs[0]

    def per_time(counts: Iterable[Any]) -> Any:
        return sum(counts) / duration

    machine_shares = per_time(_time_in(rules.machines, now) for rules, now in runs)
    displaced = per_time(_displaced_time(rules.stations, now) for rules, now in runs)
    for number, station in enumerate(layout.stations):
        place = int(station["place"])
        if station["team_count"].any():
            measurements.absences[place] = _absences(machine_shares[layout.machines["station"] == number].sum(axis=0))
        if number in layout.interrupting:
            measurements.displaced[place] = float(displaced[number])

    member_shares = per_time(_time_in(rules.members, now) for rules, now in runs)
    tasks = per_time(rules.resources["tasks"] for rules, _ in runs)
    for number, (id, _) in enumerate((*net.teams, *net.fleets)):
        means = member_shares[layout.members["resource"] == number].sum(axis=0).tolist()
        measurements.uses[id] = ResourceUse(means[WORKING], means[TRAVELLING], float(tasks[number]), means[CHARGING])

    balked = per_time(rules.queues["balked"] for rules, _ in runs)
    for queue, flow in zip(layout.queues, balked.tolist(), strict=True):
        if queue["balking_count"]:
            measurements.balked[int(queue["place"])] = flow


def _time_in(actors: Any, now: float) -> Any:
    """By machine or member and by activity, with the activities that are going on."""
    times = actors["time_in"].copy()
    times[np.arange(len(actors)), actors["activity"]] += now - actors["since"]
    return times


def _displaced_time(stations: Any, now: float) -> Any:
    return stations["displaced_time"] + stations["displaced_count"] * (now - stations["displaced_at"])


def _absences(machines: Array) -> Absences:
    """From the mean number of machines in each activity."""
    return Absences(
        empty=float(machines[ASKING + OPERATOR]),
        occupied=float(machines[[AWAITING_WALK + OPERATOR, ASKING + SETTER, AWAITING_WALK + SETTER]].sum()),
        broken=float(machines[[ASKING + REPAIRER, AWAITING_WALK + REPAIRER]].sum()),
    )
