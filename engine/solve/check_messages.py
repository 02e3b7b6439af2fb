"""What the check tells the planner."""

from __future__ import annotations

import math

from sojourn.engine.messages import Message, term
from sojourn.engine.model.units import format_share
from sojourn.engine.network.graph import Network
from sojourn.engine.results import SYSTEM, Problem
from sojourn.engine.solve.comparison import Comparison


def correction(network: Network, comparison: Comparison) -> Problem:
    message = Message(
        "approximation_corrected",
        "The approximation is off for this model, so the figures are simulated. {difference}",
        difference=_difference(network, comparison),
    )
    return _warning(network, comparison, message)


def disagreement(network: Network, comparison: Comparison) -> Problem:
    message = Message(
        "approximation_off",
        "The approximation is off for this model. {difference} Choose the method auto or simulation.",
        difference=_difference(network, comparison),
    )
    return _warning(network, comparison, message)


def rough_correction(network: Network, comparison: Comparison, seconds: float) -> Problem:
    message = Message(
        "correction_imprecise",
        "After {seconds} s, some simulated figures are still rough. {difference}",
        seconds=f"{seconds:g}",
        difference=_difference(network, comparison),
    )
    return _warning(network, comparison, message)


def doubt(network: Network, comparison: Comparison, seconds: float, bound: float) -> Problem:
    message = Message(
        "approximation_unconfirmed",
        "In {seconds} s, the simulation could not confirm the approximation to within {bound}. {difference}",
        seconds=f"{seconds:g}",
        bound=format_share(bound),
        difference=_difference(network, comparison),
    )
    return _warning(network, comparison, message)


def _warning(network: Network, comparison: Comparison, message: Message) -> Problem:
    return network.warning(None if comparison.path[0] == SYSTEM else comparison.path[0], message)


def _difference(network: Network, comparison: Comparison) -> Message:
    path, figure = comparison.path, _figure_name(comparison)
    approximate = _value_text(network, comparison, comparison.approximate)
    simulated = _value_text(network, comparison, comparison.simulated)
    if comparison.simulated is not None and 0 < comparison.margin < math.inf:
        simulated += f" ± {_value_text(network, comparison, float(f'{comparison.margin:.2g}'))}"
    if path[0] == SYSTEM:
        return Message(
            "difference_in_system",
            "For the whole system's {figure}, the approximation gives {approximate} and the simulation {simulated}.",
            figure=figure,
            approximate=approximate,
            simulated=simulated,
        )
    if path[1] in ("sources", "types"):
        return Message(
            "difference_for_some_units",
            "For the {figure} at {element} of the units of {origin}, the approximation gives {approximate} and the "
            "simulation {simulated}.",
            figure=figure,
            origin=network.nodes[path[2]].name if path[1] == "sources" else f'"{path[2]}"',
            approximate=approximate,
            simulated=simulated,
        )
    return Message(
        "difference_at_element",
        "For the {figure} at {element}, the approximation gives {approximate} and the simulation {simulated}.",
        figure=figure,
        approximate=approximate,
        simulated=simulated,
    )


def _value_text(network: Network, comparison: Comparison, value: float | None) -> str:
    return term("none") if value is None else comparison.rule.format(value, network.unit)


def _figure_name(comparison: Comparison) -> str:
    names = {
        ("throughput", ""): term("throughput"),
        ("capacity", ""): term("capacity"),
        ("sojourn_time", "mean"): term("mean sojourn time"),
        ("sojourn_time", "p95"): term("95 % sojourn time"),
        ("cycle_time", "mean"): term("mean cycle time"),
        ("cycle_time", "p95"): term("95 % cycle time"),
        ("lead_time", "mean"): term("mean lead time"),
        ("lead_time", "p95"): term("95 % lead time"),
        ("mean_delay", ""): term("mean delay"),
        ("service_level", ""): term("service level"),
        ("yield", ""): term("yield"),
        ("stockout_probability", ""): term("stockout"),
        ("loss_probability", ""): term("loss"),
        ("abandon_probability", ""): term("share that gives up"),
        ("balk_probability", ""): term("share that balks"),
        ("utilization", ""): term("utilization"),
        ("empty_share", ""): term("time driving empty"),
        ("without_person", ""): term("time without a person"),
        ("places_needed", ""): term("places needed"),
        ("length_needed", ""): term("length needed"),
        ("waiting_time", "mean"): term("mean waiting time"),
        ("overflow_probability", ""): term("overflow"),
        ("full_probability", ""): term("time spent full"),
        ("cost", ""): term("cost"),
    }
    return names.get((comparison.path[-1], comparison.statistic), comparison.path[-1])
