"""Sets the figures that planners decide on beside those of a simulation of the same model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from sojourn.engine.distributions.core import Distribution
from sojourn.engine.model.units import format_number, format_rate, format_share, format_time
from sojourn.engine.network.expansion import Sizing
from sojourn.engine.network.graph import Network
from sojourn.engine.network.shared import Resource
from sojourn.engine.results import CAPACITY, SYSTEM, MeanOnly, Path, Solution, statistic

TOLERANCE = 0.05
"""The relative difference up to which an approximation is good enough."""
_MINOR_PART, _MINOR_ELEMENT = 0.15, 0.02
"""A source or order type with less than the first share of a sink's flow does not have to be confirmed, and neither
does an element with less than the second share of the largest flow that leaves."""
_FEWEST_OVERFLOWS = 1000
"""With fewer expected in all replications, each one alone underestimates the room needed."""
_RAREST_OVERFLOW = 0.001
"""The check does not wait until it has seen enough of a rarer one."""


def _share(value: float, unit: str) -> str:
    return format_share(value)


def _count(value: float, unit: str) -> str:
    return format_number(value)


def _metres(value: float, unit: str) -> str:
    return f"{format_number(value)} m"


@dataclass(frozen=True)
class Rule:
    """How one kind of figure is compared."""

    format: Callable[[float, str], str]
    statistics: tuple[str, ...] = ("",)
    floor: float = 0.0
    """Differences count relative to at least this, so that tiny values do not decide."""
    tolerance: float = TOLERANCE
    is_essential: bool = True
    """If not, a large difference overrules the approximation, but the check does not wait to confirm the figure."""


_TIME_STATISTICS = ("mean", "p95")
_RULES = {
    "throughput": Rule(format_rate),
    "capacity": Rule(format_rate, is_essential=False),
    "sojourn_time": Rule(format_time, _TIME_STATISTICS),
    "cycle_time": Rule(format_time, _TIME_STATISTICS),
    "lead_time": Rule(format_time, _TIME_STATISTICS),
    "mean_delay": Rule(format_time),
    "service_level": Rule(_share),
    "yield": Rule(_share),
    "stockout_probability": Rule(_share, floor=0.005),
    "loss_probability": Rule(_share, floor=0.005),
    "abandon_probability": Rule(_share, floor=0.02),
    "balk_probability": Rule(_share, floor=0.02),
    "utilization": Rule(_share, floor=0.2),
    "empty_share": Rule(_share, floor=0.1, tolerance=0.25, is_essential=False),
    "without_person": Rule(_share, floor=0.1, tolerance=0.5, is_essential=False),
    "places_needed": Rule(_count),
    "length_needed": Rule(_metres),
    "waiting_time": Rule(format_time, ("mean",), tolerance=0.25, is_essential=False),
    "overflow_probability": Rule(_share, floor=0.02, tolerance=0.5, is_essential=False),
    "full_probability": Rule(_share, floor=0.02, tolerance=0.5, is_essential=False),
    "cost": Rule(format_rate, tolerance=0.1, is_essential=False),
}
_MORE_IS_BETTER = ("throughput", "capacity", "service_level", "yield")
JOURNEYS = ("sojourn_time", "cycle_time", "lead_time")
_SERVICE_FLOOR = 0.2
"""A service level is judged by the smaller of its shares, on time or late, but at least by this: 95 % may be 94 %."""
_WAIT_FLOOR = 0.2
"""Of the longest mean journey through the model."""


@dataclass(frozen=True)
class Comparison:
    path: Path
    statistic: str
    """Empty for a figure that is a single number."""
    rule: Rule
    approximate: float | None
    simulated: float | None
    """`None` on either side is a figure that does not exist there, as behind an overload."""
    margin: float
    scale: float
    """What differences are relative to."""
    step: float = 0.0
    """For a figure that is rounded up to whole places, the size of one."""

    @property
    def has_both(self) -> bool:
        return self.approximate is not None and self.simulated is not None

    @property
    def difference(self) -> float:
        if self.approximate is None or self.simulated is None:
            return math.inf
        return abs(self.approximate - self.simulated)

    @property
    def deviation(self) -> float:
        if self.scale:
            return self.difference / self.scale
        return math.inf if self.difference else 0.0

    @property
    def is_too_hopeful(self) -> bool:
        """Whether the simulation shows longer times, more shortage or less flow than the approximation."""
        is_higher = (self.approximate or 0.0) > (self.simulated or 0.0)
        return is_higher == (self.path[-1] in _MORE_IS_BETTER)

    def is_off(self, margins: float, beyond_tolerance: float) -> bool:
        """Whether the difference is above so many margins, and above the tolerance plus so many."""
        noise = max(margins * self.margin, self.rule.tolerance * self.scale + beyond_tolerance * self.margin)
        if self.step and self.margin:
            # Where the replications disagree on the places, the true need lies close to a whole number.
            noise = max(noise, 1.5 * self.step)
        return self.has_both and self.difference > noise

    def is_within(self, share: float) -> bool:
        """Whether even the far end of the confidence interval is within that share of the approximation."""
        return self.difference + self.margin <= max(share * self.scale, 1.5 * self.step)

    def blur(self, share: float) -> float:
        """The margin as a multiple of that share of the figure. A size may have twice that, or most of a place."""
        if self.simulated is None or not self.margin:
            return 0.0
        allowed = max(2 * share * self.scale, 0.75 * self.step) if self.step else share * self.scale
        return self.margin / allowed if allowed else math.inf

    def is_sharp(self, share: float) -> bool:
        """Whether the simulated figure is known to within that share. One that does not exist counts as known."""
        return self.blur(share) <= 1


def compare(network: Network, approximate: Solution, simulated: Solution) -> list[Comparison]:
    """All figures with a rule that exist on at least one side."""
    return list(_Comparer(network, approximate, simulated).comparisons())


class _Comparer:
    def __init__(self, network: Network, approximate: Solution, simulated: Solution) -> None:
        self._network, self._approximate, self._simulated = network, approximate, simulated
        journeys = [_value(simulated, path, "mean") for path in simulated.figures if path[-1] in JOURNEYS]
        self._longest_journey = max(filter(None, journeys), default=0.0)
        flows = [simulated.number(id, "throughput") for id, node in network.nodes.items() if node.is_exit]
        self._largest_outflow = max(filter(None, flows), default=0.0)

    def comparisons(self) -> Iterator[Comparison]:
        for path in self._approximate.figures:
            rule = _RULES.get(path[-1])
            if rule is None or path not in self._simulated.figures or not self._is_compared(path):
                continue
            if self._is_minor(path):
                rule = replace(rule, is_essential=False)
            for name in rule.statistics:
                if comparison := self._comparison(path, name, rule):
                    yield comparison

    def _is_compared(self, path: Path) -> bool:
        if path == CAPACITY:
            return False
        if path[-1] == "cost":
            return path[0] == SYSTEM
        if path[-1] == "utilization":
            # That of a station follows from its flow, but walks and empty drives depend on the rules.
            return self._network.stage(path[0], Resource) is not None
        if path[-1] == "throughput" and path[0] != SYSTEM:
            # The flows inside follow from those that leave or circulate.
            return len(path) == 2 and (self._network.nodes[path[0]].is_exit or self._network.is_carriers(path[0]))
        return True

    def _is_minor(self, path: Path) -> bool:
        if path[0] == SYSTEM:
            return False
        element_flow = self._simulated.number(path[0], "throughput") or 0.0
        if path[1] in ("sources", "types"):
            return (self._simulated.number(*path[:3], "throughput") or 0.0) < _MINOR_PART * element_flow
        return element_flow < _MINOR_ELEMENT * self._largest_outflow

    def _comparison(self, path: Path, name: str, rule: Rule) -> Comparison | None:
        approximate, simulated = (_value(solution, path, name) for solution in (self._approximate, self._simulated))
        if approximate is None and simulated is None:
            return None
        if (approximate is None or simulated is None) and not (rule.is_essential and len(path) == 2):
            return None
        margin = self._simulated.margins.get((*path, name) if name else path, math.inf)
        scale, step = max(abs(simulated or 0.0), rule.floor), 0.0
        if path[-1] in ("service_level", "yield"):
            scale = max(min(scale, 1 - scale), _SERVICE_FLOOR)
        elif path[-1] == "waiting_time":
            scale = max(scale, _WAIT_FLOOR * self._longest_journey)
        elif sizing := self._sizing(path):
            step = sizing.step
            if sizing.accepted_overflow * (self._simulated.units or 0) < _FEWEST_OVERFLOWS:
                if sizing.accepted_overflow < _RAREST_OVERFLOW or approximate is None or simulated is None:
                    return None
                margin = math.inf
        return Comparison(path, name, rule, approximate, simulated, margin, scale, step)

    def _sizing(self, path: Path) -> Sizing | None:
        expansion = None if path[0] == SYSTEM else self._network.nodes[path[0]].expansion
        return expansion.sizing if expansion and expansion.sizing and expansion.sizing.figure == path[-1] else None


def _value(solution: Solution, path: Path, name: str) -> float | None:
    figure = solution.figures.get(path)
    return statistic(figure, name or "mean") if isinstance(figure, Distribution | MeanOnly) else figure
