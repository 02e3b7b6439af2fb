"""How the inputs of a merge share the waiting that back-up brings. The total stays as it is.

- Under priority, a delay of the server is shared as Cobham's formula shares a wait, a standard result: in proportion
  to 1 / ((1 − h) (1 − h − r)), where r is the input's load and h that of all with a higher priority.
- In a round robin, it is shared as the queues would be long while the merge is backed up (`_queue_lengths`).
- "First come" counts from the end of a lane. A unit that finds no room in its lane is overtaken by those that do, so
  full lanes take turns in proportion to their places. What a wait has beyond that point is shared as in a round robin.
- Where the inputs come from one split, the way that is full first blocks it, and the others get no more units.

All but the first rule are Sojourn's own.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sojourn.engine.decomposition.backup.groups import Distance, Group
from sojourn.engine.decomposition.backup.layout import Lane, Machine
from sojourn.engine.distributions.coarse import gather, plus
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.network.flat_net import MergeChoice

_SHARPNESS = 4
"""Of two inputs that are nearly alike, either may fill first. The odds are their ratio to this power."""
_FILLING_BY_CHANCE = 0.5
"""Arrivals are uneven, so a lane begins to overflow at this share of the wait that would fill it on average."""
_AS_IF_UNLIMITED = 1e9
_NO_CHANCE = 1e-6


def rule_factors(flows: Array, choices: Sequence[MergeChoice | None], load: float, service_scv: float) -> Array:
    """By input, the factor for a delay of the server. Their mean by flow is 1."""
    loads = max(load, _NO_CHANCE) * flows / flows.sum()
    known = [choice for choice in choices if choice]
    rules = {choice.rule for choice in known} if len(known) == len(choices) else set()
    factors = np.ones(flows.size)
    if rules == {"priority"}:
        ranks = np.array([choice.rank for choice in known])
        higher = (ranks[:, None] > ranks) @ loads
        factors = 1 / (1 - higher) / (1 - higher - loads)
    elif rules == {"round_robin"}:
        factors = _queue_lengths(loads, np.array([choice.run for choice in known]), service_scv)
    return np.asarray(factors / (factors @ flows / flows.sum()))


def _queue_lengths(loads: Array, turns: Array, service_scv: float) -> Array:
    """By input, the mean wait of the units that wait, in service times, if full inputs send `turns` units a round.

    Inputs with more load for their turns are full, and take them all. The others send what comes, with the load f in
    all. With n services for each of an input's own, the time C between two of its units is a busy period of M/G/1:

        E C = n / (1 − f),   scv of C = (scv of a service + f) / (n (1 − f)).

    Its wait is then that of M/G/1 with the service time C.
    """
    pressures = loads / turns
    odds = (pressures / pressures[:, None]) ** _SHARPNESS
    is_other = 1 - np.eye(loads.size)
    full = is_other * odds / (1 + odds)
    services = 1 + (full * np.minimum(turns / turns[:, None], loads / loads[:, None])).sum(axis=1)
    free_loads = (is_other - full) @ loads
    cycles = services / (1 - free_loads)
    scvs = (service_scv + free_loads) / services / (1 - free_loads)
    return np.asarray(cycles * (1 + scvs) / (2 * (1 - loads * cycles)))


def waits_by_input(
    waits: Mapping[Lane, Distribution], delay: Distribution, group: Group, split: Machine | None
) -> dict[Lane, Distribution]:
    """The `waits` at the group's first machine, each with its part of that machine's `delay`.

    `split` is where the ways to its inputs part, if they have a common origin.
    """
    lanes = group.entry.inputs
    if len(lanes) == 1:
        return {lanes[0]: plus(waits[lanes[0]], delay)}
    flows = np.array([lane.flow for lane in lanes])
    factors = rule_factors(flows, [lane.choice for lane in lanes], group.load, group.time.scv)
    shared = {lane: plus(waits[lane], delay.affine(factor)) for lane, factor in zip(lanes, factors, strict=True)}
    if is_first_come(group.entry):
        shared = _with_overtaking(shared, group)
    return _until_split_is_blocked(shared, split) if split else shared


def is_first_come(machine: Machine) -> bool:
    return len(machine.inputs) == 1 or all(not lane.choice or lane.choice.rule == "arrival" for lane in machine.inputs)


def _slack_since(split: Machine, last: Lane) -> float:
    """On the tightest way from the split to the end of that lane."""
    slacks: dict[Machine, float] = {split: 0.0}

    def to_end_of(lane: Lane) -> float:
        return Distance.through_lane(lane).slack + min(through(exit.machine) for exit in lane.feeders)

    def through(machine: Machine) -> float:
        if machine not in slacks:
            slacks[machine] = Distance.through_machine(machine).slack + min(map(to_end_of, machine.inputs))
        return slacks[machine]

    return to_end_of(last)


def _with_overtaking(waits: Mapping[Lane, Distribution], group: Group) -> dict[Lane, Distribution]:
    """Without places, the unit in the feeder is the one that has come."""
    flows = np.array([lane.flow for lane in waits])
    places = np.clip([lane.places_in_order for lane in waits], 1, _AS_IF_UNLIMITED)
    filling_waits = places / flows - [lane.travel_time for lane in waits]
    threshold = _FILLING_BY_CHANCE * max(filling_waits.min(), 0.0)
    loads = max(group.load, _NO_CHANCE) * flows / flows.sum()
    return _shift_excess(waits, [threshold] * len(waits), _queue_lengths(loads, places, group.time.scv))


def _until_split_is_blocked(waits: Mapping[Lane, Distribution], split: Machine) -> dict[Lane, Distribution]:
    """The longest waits, for which some way is full, go to the one that fills fastest."""
    slacks = np.array([max(_slack_since(split, lane), 0.0) for lane in waits])
    chance = max(float(wait.survival(slack)) for wait, slack in zip(waits.values(), slacks, strict=True))
    if chance < _NO_CHANCE:
        return dict(waits)
    speeds = np.array([wait.mean for wait in waits.values()]) / (slacks + 1 / split.flow)
    thresholds = [wait.quantile(max(1 - chance, _NO_CHANCE)) for wait in waits.values()]
    return _shift_excess(waits, thresholds, (speeds / speeds.max()) ** _SHARPNESS)


def _shift_excess(
    waits: Mapping[Lane, Distribution], thresholds: Sequence[float], weights: Array
) -> dict[Lane, Distribution]:
    """Shares all waiting beyond the thresholds out anew, in proportion to the weights."""
    beyond = {lane: np.maximum(waits[lane].atoms - limit, 0.0) for lane, limit in zip(waits, thresholds, strict=True)}
    excesses = np.array([lane.flow * float(beyond[lane] @ wait.weights) for lane, wait in waits.items()])
    if not weights @ excesses:
        return dict(waits)
    factors = weights * excesses.sum() / (weights @ excesses)
    shifted = {}
    for (lane, wait), factor in zip(waits.items(), factors, strict=True):
        shifted[lane] = gather(wait.atoms + (factor - 1) * beyond[lane], wait.weights)
    return shifted
