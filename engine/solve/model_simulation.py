"""The simulation of a whole model, whose figures can be read at any time while it runs."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Protocol

from sojourn.engine.messages import Message
from sojourn.engine.model.units import format_share, format_time
from sojourn.engine.network.checks.scope import find_scope
from sojourn.engine.network.graph import Network
from sojourn.engine.network.targets import with_missed_targets
from sojourn.engine.results import Problem, Solution
from sojourn.engine.simulation.driver import Driver, Experiment
from sojourn.engine.simulation.margins import REPLICATIONS
from sojourn.engine.simulation.settings import Settings
from sojourn.engine.solve.back_up import with_trails
from sojourn.engine.solve.capacity import with_capacity
from sojourn.engine.solve.comparison import JOURNEYS
from sojourn.engine.standalone.solving import StandaloneSimulation, join_solutions, split_off_standalone

_FIRST_PREVIEW = 0.05
"""Seconds of simulation before the first figures are shown."""
_PREVIEW_SPACING = 2.5
"""By this factor the time grows from one preview to the next."""
_FEW_GROUPS = 4
"""Reading the margins from so few groups of replications is quicker, and widens them by half."""
_QUANTILE_PRECISION = 10
"""A 95 % time may have so many times the relative margin that the settings ask of a mean."""
_FEWEST_OVERFLOWS = 100
"""Expected in all replications together, for the room needed to be trusted."""
_UNSETTLED = Message("simulation_unsettled", "The simulation had not settled when counting began; allow it more time.")


class _SimulatedPart(Protocol):
    @property
    def experiments(self) -> Sequence[Experiment]: ...

    def estimate(self, groups: int) -> Solution: ...


class ModelSimulation:
    """Making one, and running it, may raise `NotCoveredError`."""

    def __init__(self, network: Network, settings: Settings, cancelled: Callable[[], bool]) -> None:
        self._network, self._settings = network, settings
        flow, sections = split_off_standalone(network)
        self._parts: list[_SimulatedPart] = [StandaloneSimulation(section, settings.seed) for section in sections]
        self._unsimulated: list[Solution] = []
        self._loose_problems: tuple[Problem, ...] = ()
        scope = find_scope(flow)
        if scope.elements:
            from sojourn.engine.simulation.solver import FlowSimulation

            self._parts.insert(0, FlowSimulation(flow, scope, settings.seed))
        elif flow.nodes or not sections:
            self._unsimulated.append(scope.empty_solution("simulation", flow))
        else:
            self._loose_problems = flow.problems
        experiments = [experiment for part in self._parts for experiment in part.experiments]
        self.driver = Driver(experiments, settings, cancelled)
        self._started = time.perf_counter()

    def estimate(self, groups: int = REPLICATIONS) -> Solution:
        """The figures so far. Needs at least one round."""
        whole = reduce(join_solutions, [*self._unsimulated, *(part.estimate(groups) for part in self._parts)])
        problems = self._loose_problems + whole.problems
        is_sound = not any(problem.severity == "error" for problem in problems)
        if self.driver.is_counting and not self.driver.has_settled and is_sound:
            problems += (self._network.warning(None, _UNSETTLED),)
        problems += tuple(self._unseen_tails(whole))
        whole = with_missed_targets(self._network, replace(whole, problems=problems))
        whole = with_trails(self._network, with_capacity(self._network, whole))
        return replace(whole, seconds=time.perf_counter() - self._started)

    def _unseen_tails(self, solution: Solution) -> Iterator[Problem]:
        """A simulation cannot size a buffer for an overflow that it has hardly ever seen."""
        for id, node in self._network.nodes.items():
            sizing = node.expansion and node.expansion.sizing
            if not sizing or not solution.number(id, sizing.figure) or not self.driver.is_counting:
                continue
            if sizing.accepted_overflow * (solution.units or 0) < _FEWEST_OVERFLOWS:
                message = Message(
                    "overflow_too_rare_to_simulate",
                    "{element} accepts an overflow too rare for this simulation to see, so it may need more room than "
                    "shown; allow the simulation more time.",
                )
                yield self._network.warning(id, message)

    def looks(
        self, growth: Callable[[], float] = lambda: 2.0, progress: Callable[[float], None] = lambda share: None
    ) -> Iterator[Solution]:
        """The figures from time to time, for a caller that decides when to stop.

        After each, `growth` tells by what factor the simulation is to be longer at the next.
        """
        driver, next_look = self.driver, 0.0
        for _ in driver.rounds():
            progress(min(driver.time_share, 1.0))
            if driver.is_exhausted or (driver.is_counting and driver.events >= next_look):
                yield self.estimate()
                next_look = growth() * driver.events

    def run(
        self,
        progress: Callable[[float], None],
        preview: Callable[[Solution], None] | None,
        *,
        watches_quantiles: bool = False,
    ) -> Solution:
        """Goes on until the main figures are precise enough or the time is up. `preview` gets figures on the way.

        With `watches_quantiles`, each 95 % time must also be known roughly. Where few units take a long way round, that
        quantile can lie between two groups of times, and be far less certain than the mean.
        """
        driver, previews, next_look = self.driver, self._preview_groups(), 0
        for _ in driver.rounds():
            progress(driver.progress)
            if driver.is_exhausted or (driver.is_precise and driver.events >= next_look):
                solution = self.estimate()
                vague = self._vague_quantiles(solution) if watches_quantiles else []
                if not vague:
                    break
                next_look = 2 * driver.events
                if preview and not driver.is_exhausted:
                    preview(solution)
            elif preview and (groups := next(previews)):
                preview(self.estimate(groups))
        if driver.relative_margin > self._settings.precision:
            vague = [self._network.warning(None, self._out_of_time())]
        return replace(solution, problems=(*solution.problems, *vague))

    def _vague_quantiles(self, solution: Solution) -> list[Problem]:
        warnings = []
        for path in solution.figures:
            journey = solution.distribution(*path) if len(path) == 2 and path[1] in JOURNEYS else None
            margin = solution.margins.get((*path, "p95"), 0.0)
            if journey is None or margin <= _QUANTILE_PRECISION * self._settings.precision * journey.quantile(0.95):
                continue
            message = Message(
                "quantile_imprecise",
                "At {element}, the 95 % time is uncertain, because very few units take about that long: 94 % are "
                "through within {below}, and 96 % within {above}.",
                below=format_time(journey.quantile(0.94), self._network.unit),
                above=format_time(journey.quantile(0.96), self._network.unit),
            )
            warnings.append(self._network.warning(path[0], message))
        return warnings

    def _out_of_time(self) -> Message:
        margin, seconds = self.driver.relative_margin, f"{self._settings.seconds:g}"
        if math.isfinite(margin):
            return Message(
                "simulation_imprecise",
                "After {seconds} s of simulation, throughput and mean sojourn times are only within {margin}.",
                seconds=seconds,
                margin=format_share(margin),
            )
        return Message(
            "simulation_without_margin",
            "After {seconds} s of simulation, throughput and mean sojourn times are not yet known.",
            seconds=seconds,
        )

    def _preview_groups(self) -> Iterator[int | None]:
        """For each round, the groups to read a preview from, or `None` if none is due."""
        due, groups = _FIRST_PREVIEW, _FEW_GROUPS
        while True:
            if self.driver.seconds < due:
                yield None
                continue
            due = _PREVIEW_SPACING * self.driver.seconds
            yield groups
            groups = min(2 * groups, REPLICATIONS)
