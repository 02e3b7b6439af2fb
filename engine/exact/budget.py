"""How large a chain may be, what comes of it, and what the planner is told if it would be larger."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sojourn.engine.messages import Message
from sojourn.engine.network.measurements import Measurements
from sojourn.engine.results import NotCoveredError

_MOST_WRITTEN_OUT = 1e12
"""A larger number of states is given as a power of ten."""


@dataclass(frozen=True)
class Budget:
    """How large a chain is worth building, for a caller that has other methods."""

    states: int
    tagged: int
    """The same for the chain that follows one unit."""
    takes_means: bool = False
    """Whether a solution without the distributions of times is of use."""
    skips_times: bool = False
    """Whether to leave those out even where they could be had."""
    takes_fits: bool = False
    """Whether a solution is of use for which a time had to be fitted with phases."""
    states_with_rules: int = 0
    """In place of `states` for a net with rules, whose states take much longer to find."""
    estimated_with_rules: int = 0
    """Its estimate is rough, and has a limit of its own."""
    effort_with_rules: float = math.inf
    """For each of its first passages; see `markov.passage`."""

    def check_fits(self, fitted_elements: Sequence[str]) -> None:
        if fitted_elements and not self.takes_fits:
            message = Message("time_without_phases", "{element} has a time that is not made of exponential phases.")
            raise NotCoveredError(fitted_elements[0], message)


class ChainResult(NamedTuple):
    measurements: Measurements
    states: int
    has_times: bool
    """Whether all sojourn times and laps are distributions."""
    is_taggable: bool
    """Whether its tagged chain is likely to be within the budget."""
    fitted_elements: Sequence[str]
    """Those with a time that its phases only approximate."""
    is_lumped: bool = False
    """Whether equal lines were not told apart."""


def over_message(states: int | str) -> Message:
    return Message(
        "markov_chain_above_limit",
        "{element} adds most to a Markov chain of over {states} states.",
        states=f"{states:,}" if isinstance(states, int) else states,
    )


def estimate_message(states: float) -> Message:
    if states >= _MOST_WRITTEN_OUT:
        return over_message(f"10^{math.floor(math.log10(states)) - 1}")
    two_digits = float(f"{states:.2g}")
    return Message(
        "markov_chain_estimated_too_large",
        "{element} adds most to a Markov chain of about {states} states.",
        states=f"{two_digits:,.0f}",
    )
