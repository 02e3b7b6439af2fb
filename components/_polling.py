"""What elements built on a polling server share: numbered inputs that each have a queue, and the rules among them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Annotated, Any

from pydantic import Field

from sojourn.components._base import NotSolvableError, Surroundings
from sojourn.components._serving import load_of
from sojourn.engine.distributions.algebra import mix
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.written import RandomVariable
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import PositiveTime, between, choice
from sojourn.engine.model.parameters import Kind
from sojourn.engine.network.devices import InputQueues, PollingServer
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Junction, Stage
from sojourn.engine.results import Figure

_ROUNDING = 1e-9
_RULE_TITLES = {
    "fifo": "First come",
    "round_robin": "Round robin",
    "priority": "Absolute priority",
    "limited_priority": "Limited priority",
    "block": "Block handling",
    "time_window": "Time window",
}
Rule = Annotated[
    str,
    *choice(**_RULE_TITLES),
    Field(
        title="Rule",
        description="Which input goes next. `round_robin`: the next in turn that has a unit. `block`: the same, but up "
        "to `limit` in a row. `priority`: the lowest number, without interrupting. `limited_priority`: the lowest "
        "for up to `limit` in a row, then one from each other. `time_window`: each has a fixed `window` in turn.",
    ),
]
Limit = Annotated[
    int,
    Kind.WHOLE,
    between(1, 1000, whole=True),
    Field(title="Most in a row", description="For `block` and `limited_priority`, while another input waits."),
]
Window = Annotated[
    PositiveTime | None,
    Field(
        title="Window",
        description="For `time_window`. A unit starts only if the longest transfer, with switching, would end in it.",
    ),
]


def without_effect_by_rule(values: Mapping[str, Any]) -> dict[str, Message]:
    rule = values.get("rule")
    idle = {}
    if rule not in ("block", "limited_priority"):
        idle["limit"] = Message("no_effect_rule_without_limit", "The rule does not count units.")
    if rule != "time_window":
        idle["window"] = Message("no_effect_rule_without_windows", "The rule has no time windows.")
    return idle


def rule_caption(rule: str, limit: int) -> str:
    captions = {"block": f"blocks of {limit}", "limited_priority": f"priority for {limit}", "fifo": ""}
    return captions.get(rule, rule.replace("_", " "))


def complete_numbers(given: Sequence[int | None], key: str, *, lowest_free: bool = False) -> list[int]:
    """Connections without a number come last or, with `lowest_free`, take the lowest free ones, in the order drawn."""
    taken = [number for number in given if number is not None]
    if len(set(taken)) < len(taken):
        raise NotSolvableError(
            Message(
                "connection_number_repeated", '{element} has two connections with the same "{key}" number.', key=key
            )
        )
    first = 1 if lowest_free else max(taken, default=0) + 1
    free = (number for number in count(first) if number not in taken)
    return [next(free) if number is None else number for number in given]


def ranks(numbers: Sequence[int]) -> tuple[int, ...]:
    """The place of each number among them, from 0 on."""
    ascending = sorted(numbers)
    return tuple(ascending.index(number) for number in numbers)


def junction_for(rule: str, limit: int, order: tuple[int, ...], inputs: int) -> Junction:
    """The block rule and limited priority are a round robin in which an input may pass several units in a row."""
    if rule == "fifo":
        return Junction("arrival", order)
    if rule == "priority":
        return Junction("priority", order)
    if rule == "block":
        return Junction("round_robin", order, runs=(limit,) * inputs)
    if rule == "limited_priority":
        return Junction("round_robin", order, runs=(limit,) + (1,) * (inputs - 1))
    return Junction("round_robin", order)


def window_for(rule: str, window: float | None) -> float:
    """0 where there is none."""
    return window if window and rule == "time_window" else 0.0


def check_window(rule: str, server: PollingServer) -> None:
    if rule != "time_window":
        return
    if not server.window:
        raise NotSolvableError(
            Message("window_missing", '{element} has the rule "time_window", so it needs a "window".')
        )
    if server.window < server.guard * (1 - _ROUNDING):
        raise NotSolvableError(
            Message(
                "window_too_short",
                "{element} starves all its inputs: its window is shorter than the longest transfer with switching.",
            )
        )


def check_transfer_time(time: RandomVariable, around: Surroundings) -> None:
    if around.is_supplied and not time.distribution.mean:
        raise NotSolvableError(
            Message(
                "supply_with_zero_transfer_time",
                "{element} has an unlimited supply, so it needs a transfer time above 0.",
            )
        )


def input_queues(around: Surroundings) -> InputQueues:
    """A queue for each input that has neither a queue nor an unlimited supply before it."""
    offers = zip(around.queues, around.supplied, strict=True)
    return InputQueues(tuple(queue is None and not is_supplied for queue, is_supplied in offers))


def input_figures(gauges: Gauges, around: Surroundings, numbers: Sequence[int]) -> dict[str, Figure]:
    """The wait of all units, and the figures of each input. `numbers` are those of the incoming connections."""
    figures: dict[str, Figure] = {}
    waits = []
    for entry in sorted(range(len(numbers)), key=lambda entry: numbers[entry]):
        flow = gauges.inflow(entry)
        if not flow:
            continue
        wait = gauges.wait(around.queues[entry], entry)
        waits.append((flow, wait))
        figures[f"inputs.{numbers[entry]}.waiting_time"] = wait
        figures[f"inputs.{numbers[entry]}.queue_length"] = gauges.content(around.queues[entry], entry)
    known = [(flow, wait) for flow, wait in waits if isinstance(wait, Distribution)]
    overall_wait = mix(known) if known and len(known) == len(waits) else None
    return {"waiting_time": overall_wait, **figures}


def polling_expansion(server: PollingServer, junction: Junction, around: Surroundings) -> Expansion:
    numbers = [server.numbers[rank] for rank in junction.order]

    def report(gauges: Gauges) -> Mapping[str, Figure]:
        return {
            "utilization": gauges.in_service,
            "load": load_of(gauges, gauges.in_service),
            "blocked": gauges.blocked,
            **input_figures(gauges, around, numbers),
        }

    return Expansion((input_queues(around), junction, server), report)


def single_input_stages(server: PollingServer, around: Surroundings) -> tuple[Stage, ...]:
    return input_queues(around), Junction("arrival", (0,)), server


def single_input_figures(gauges: Gauges, around: Surroundings, utilization: float) -> dict[str, Figure]:
    return {
        "utilization": utilization,
        "load": load_of(gauges, utilization),
        "blocked": gauges.blocked,
        "waiting_time": gauges.wait(around.queue, 0),
        "queue_length": gauges.content(around.queue, 0),
    }
