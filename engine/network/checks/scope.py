"""Which part of a network can be solved at all. Every method starts from this, so all report the same faults."""

from __future__ import annotations

from dataclasses import dataclass, replace

from sojourn.engine.network.checks.cycle_faults import cycle_faults
from sojourn.engine.network.checks.deadlock import certain_deadlocks, unfilled_batches
from sojourn.engine.network.checks.join_faults import unfed_joins, unmatched_joins
from sojourn.engine.network.checks.pull_faults import pull_faults
from sojourn.engine.network.checks.resource_loads import certain_overloads
from sojourn.engine.network.checks.rule_faults import rule_faults, undecided_rules
from sojourn.engine.network.checks.speed_faults import speed_faults
from sojourn.engine.network.checks.staff_faults import possible_vehicle_deadlocks, staff_faults
from sojourn.engine.network.flattening import flatten
from sojourn.engine.network.graph import Network, reachable
from sojourn.engine.network.shared import Resource
from sojourn.engine.results import Figure, Path, Problem, Solution, empty_solution, path_of


@dataclass(frozen=True)
class Scope:
    elements: frozenset[str]
    """Those that units reach, and that no fault affects."""
    problems: tuple[Problem, ...]
    overloads: tuple[tuple[str, float], ...] = ()
    """The teams and fleets that cannot keep up, with their loads. They and all that they serve are left out."""

    def blank_figures(self, network: Network) -> dict[Path, Figure]:
        """All declared figures as missing, except at elements that no unit reaches."""
        behind_zero_share = reachable(network.graph, [link.target for link in network.links if link.share == 0])
        figures: dict[Path, Figure] = {}
        for id, node in network.nodes.items():
            figures |= {path_of(id, name): None for name in node.figures}
            if id not in network.unreached:
                continue
            if node.solver and id in behind_zero_share:
                figures |= {(id, name): figure for name, figure in node.solver.at_rest.items()}
            figures[id, "throughput"] = 0.0
            if network.stage(id, Resource):
                figures |= {(id, "utilization"): 0.0, (id, "load"): 0.0}
        return figures | self._overload_figures()

    def empty_solution(self, method: str, network: Network) -> Solution:
        """For a scope without elements."""
        solution = empty_solution(method, network.nodes, self.problems)
        return replace(solution, figures={**solution.figures, **self._overload_figures()})

    def _overload_figures(self) -> dict[Path, Figure]:
        figures: dict[Path, Figure] = {}
        for id, load in self.overloads:
            figures |= {(id, "utilization"): 1.0, (id, "load"): load}
        return figures


def find_scope(network: Network) -> Scope:
    """Runs the checks of the graph, and then those of the flat net on what has passed them."""
    faults = [*cycle_faults(network), *pull_faults(network), *speed_faults(network), *unfed_joins(network)]
    faults += [*rule_faults(network), *staff_faults(network)]
    faulty = {id for id, node in network.nodes.items() if node.expansion is None}
    faulty |= {str(problem.element) for problem in faults}
    faulty |= undecided_rules(network, faulty)
    elements = set(network.nodes) - network.unreached - _affected_by(network, faulty)
    overloads = certain_overloads(network, elements)
    faults += [network.error(overload.resources[0], overload.message) for overload in overloads]
    loads = {id: overload.load for overload in overloads for id in overload.resources}
    elements -= _affected_by(network, set(loads))
    for whole_part in network.parts:
        part = whole_part & elements
        part_faults = _flat_net_faults(network, part)
        faults += part_faults
        if any(fault.severity == "error" for fault in part_faults):
            elements -= part
    return Scope(frozenset(elements), (*network.problems, *faults), tuple(loads.items()))


def _affected_by(network: Network, faulty: set[str]) -> set[str]:
    """A fault reaches all that follows it and, where units can back up, all that is connected to it."""
    affected = reachable(network.graph, list(faulty))
    for part in network.parts:
        if part & faulty and any(network.couples(id) or network.nodes[id].ties for id in part):
            affected |= part
    return affected


def _flat_net_faults(network: Network, part: set[str]) -> list[Problem]:
    """They can only arise where elements hold one another up."""
    if not any(network.couples(id) for id in part):
        return []
    net = flatten(network, [id for id in network.nodes if id in part])
    return [
        *certain_deadlocks(network, net),
        *unfilled_batches(network, net),
        *unmatched_joins(network, net),
        *possible_vehicle_deadlocks(network, net),
    ]
