"""What either method finds out about a card system, before it is read as figures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from sojourn.engine.decomposition.aggregation.subnets import Contents, wait_for
from sojourn.engine.decomposition.pull.card_system import CardStage
from sojourn.engine.distributions.build import constant, exponential
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.families import gamma

_SAME_SCV = 1e-3


@dataclass(frozen=True)
class Synchronisation:
    """Where *requests* are matched with *tokens*: parts with free cards, or demands with the stock on hand."""

    tokens: Array
    """The probabilities of how many are there."""
    waiting: Array
    """The same for the requests."""
    awaited: Array
    """The probabilities that a request which is not lost must wait for 0, 1, 2, ... tokens to come."""
    interval_scv: float = 1.0
    """Of the time between those."""

    @property
    def wait_shape(self) -> Distribution:
        """A request's wait, but for a factor that Little's law gives."""
        if self.interval_scv < _SAME_SCV:
            return wait_for(self.awaited, constant(1.0))
        is_exponential = abs(self.interval_scv - 1) < _SAME_SCV
        return wait_for(self.awaited, exponential(1.0) if is_exponential else gamma(1.0, self.interval_scv))


@dataclass(frozen=True)
class CardState:
    throughput: float
    """The units per time that enter."""
    servers: Mapping[int, Contents]
    """By place, for those that take time. Units that wait for a server count as its contents."""
    entrances: Mapping[CardStage, Synchronisation]
    """For the stages that can lack parts."""
    stock: Synchronisation | None
    """If the system can lack demand."""
    saturated_scv: float
    """The long-run variability of the departures while neither parts nor demand are lacking."""
    is_settled: bool = True
    lap_variance: float | None = None
    """Of the time in which all cards come back once, if there is one outer loop and that is saturated."""
    entry_variance: float | None = None
    """Of a part's time from its arrival until it leaves the first stage, if all kept their order."""
    mean_waits: Mapping[int, float] | None = None
    """By server, where they are known better than from its contents."""
    kits: Mapping[CardStage, Array] = field(default_factory=dict)
    """For loops that meet at an assembly, the probabilities of the parts that wait there."""
    lap_variances: Mapping[CardStage, float] = field(default_factory=dict)
    """For those loops, the variance of the time in each, if all parts kept their order."""
