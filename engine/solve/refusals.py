"""What the planner is told when a method does not cover a model, with the methods that do."""

from __future__ import annotations

from collections.abc import Sequence

from sojourn.engine.decomposition.teams.coverage import without_teams
from sojourn.engine.messages import Message, term
from sojourn.engine.network.checks.scope import Scope
from sojourn.engine.network.flattening import flatten
from sojourn.engine.network.graph import Network
from sojourn.engine.results import NotCoveredError, Problem, Solution, empty_solution
from sojourn.engine.simulation.support import SIMULATION

_ALTERNATIVES = {
    "auto": (),
    "decomposition": ("simulation",),
    "exact": ("decomposition", "simulation"),
    "simulation": ("decomposition",),
}


def covers(method: str, network: Network, scope: Scope) -> bool:
    """For "decomposition" or "simulation", without solving anything."""
    try:
        if method == "decomposition":
            without_teams(network, scope.elements)
        else:
            SIMULATION.require(network, scope.elements)
            flatten(network, scope.elements)
    except NotCoveredError:
        return False
    return True


def reason_of(network: Network, error: NotCoveredError) -> str:
    return error.reason.text(network.nodes[error.element].name if error.element else term("The model"))


def refuse(network: Network, scope: Scope | None, method: str, error: NotCoveredError) -> Solution:
    """A solution without figures. `scope` is `None` if even that could not be found."""
    alternatives = [name for name in _ALTERNATIVES[method] if scope and covers(name, network, scope)]
    other_problems = scope.problems if scope else network.problems
    return empty_solution(method, network.nodes, (refusal(network, error, method, alternatives), *other_problems))


def refusal(network: Network, error: NotCoveredError, method: str, alternatives: Sequence[str]) -> Problem:
    reason = reason_of(network, error)
    if not alternatives:
        message = Message("not_covered_at_all", "{reason} No method can solve that.", reason=reason)
    elif len(alternatives) == 1:
        message = Message(
            "not_covered_but_by_one",
            "{reason} The method {method} cannot solve that, so use {other}.",
            reason=reason,
            method=method,
            other=alternatives[0],
        )
    else:
        message = Message(
            "not_covered_but_by_two",
            "{reason} The method {method} cannot solve that, so use {first} or {second}.",
            reason=reason,
            method=method,
            first=alternatives[0],
            second=alternatives[1],
        )
    return network.error(error.element, message)


def simulation_note(network: Network, error: NotCoveredError) -> Problem:
    message = Message(
        "simulated_instead",
        "{reason} No analytical method covers that, so the model was simulated.",
        reason=reason_of(network, error),
    )
    return network.warning(error.element, message)
