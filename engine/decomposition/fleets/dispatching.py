"""What the method for a dispatch rule finds."""

from __future__ import annotations

from dataclasses import dataclass

from sojourn.engine.decomposition.fleets.common_queue import CommonQueue
from sojourn.engine.decomposition.fleets.trips import Numbers
from sojourn.engine.distributions.core import Array

MAX_LOAD = 1 - 1e-5
"""A higher load counts as 1."""


@dataclass(frozen=True)
class Saturation:
    """A fleet that never lacks requests."""

    travelling: float
    """The vehicles that would drive empty for today's flows."""
    load: float


@dataclass(frozen=True)
class Dispatching:
    at_once: Array
    """By drop-off and transport, the flow of vehicles to requests that did not have to wait for one."""
    after_wait: Array
    """The same for the other requests."""
    mean_waits: Array
    """By transport, of those others until they are given a vehicle."""
    lines: Numbers
    """By transport, the line in which its requests keep their order: its pickup's, or one for all."""
    wait_spreads: Array
    """By line, the factor by which these waits vary more than those of the common queue."""
    queue: CommonQueue
    levels: Array
    """The probability that a request finds so many units in the fleet."""
    is_settled: bool = True
