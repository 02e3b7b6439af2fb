"""Compares the figures of a solution with the targets that the elements declare, whichever method found them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

from sojourn.engine.network.expansion import Target
from sojourn.engine.network.graph import Network
from sojourn.engine.results import Figure, Path, Problem, Solution

_ROUNDING = 1e-9
"""A figure that equals its target but for rounding keeps it."""


@dataclass(frozen=True)
class MissedTarget(Problem):
    figure: str
    """The path of the figure that misses it, such as "buffer.overflow_probability"."""


def with_missed_targets(network: Network, solution: Solution) -> Solution:
    """Also puts the errors before the warnings."""
    problems = (*solution.problems, *missed_targets(network, solution))
    return replace(solution, problems=tuple(sorted(problems, key=lambda problem: problem.severity)))


def missed_targets(network: Network, solution: Solution) -> tuple[Problem, ...]:
    """One warning for each target that is missed, unless the solution has it already.

    A simulated figure must miss its target by more than its margin.
    """
    figures_by_element: dict[str, dict[Path, Figure]] = defaultdict(dict)
    for path, figure in solution.figures.items():
        figures_by_element[path[0]][path[1:]] = figure
    problems = []
    for id, node in network.nodes.items():
        if node.expansion is None:
            continue
        for target in node.expansion.targets:
            path = (id, *target.figure)
            value = solution.number(*path)
            tolerance = solution.margins.get(path, 0.0) + _ROUNDING
            if value is not None and _shortfall(target, value) > tolerance:
                message = target.describe_miss(value, figures_by_element[id])
                problems.append(MissedTarget(id, "warning", message.text(node.name), ".".join(path), code=message.code))
    known = set(solution.problems)
    return tuple(problem for problem in problems if problem not in known)


def _shortfall(target: Target, value: float) -> float:
    """Above 0 if the value misses the target."""
    return target.limit - value if target.is_minimum else value - target.limit
