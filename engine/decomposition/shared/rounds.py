"""Solves a network with teams and fleets, by turns for the streams and for the people and vehicles."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from sojourn.engine.cache import Cache
from sojourn.engine.decomposition.fleets.solver import solve_fleet
from sojourn.engine.decomposition.fleets.successions import find_successions
from sojourn.engine.decomposition.node_solver import NodeResult
from sojourn.engine.decomposition.propagation import Propagation, propagate
from sojourn.engine.decomposition.shared.answers import ResourceAnswer, User
from sojourn.engine.decomposition.shared.stand_ins import require_coverage, without_sharing
from sojourn.engine.decomposition.streams import first_guess
from sojourn.engine.network.graph import Network, reachable
from sojourn.engine.network.shared import Fleet, Resource
from sojourn.engine.network.shared_figures import resource_figures, resource_overload_message


def propagate_with_sharing(
    network: Network, elements: Collection[str], cache: Cache, capacities: Mapping[str, float]
) -> Propagation:
    """The same as `propagate`, with results for teams and fleets too."""
    if not any(id in elements for id in network.all_stages(Resource)):
        return propagate(network, elements, cache, capacities)
    require_coverage(network, elements)
    plain, flowing = without_sharing(network, elements)
    propagation = propagate(plain, flowing, cache, capacities)
    answers = _solve_fleets(network, elements, propagation, cache)
    nodes = dict(plain.nodes)
    for answer in answers.values():
        nodes |= {id: replace(nodes[id], solver=solver) for id, solver in answer.solvers.items()}
    overloaded = [id for id, answer in answers.items() if answer.use.load >= 1]
    unknown = reachable(network.graph, [user for id in overloaded for user in network.users_of(id)])
    propagation = propagate(replace(plain, nodes=nodes), [id for id in flowing if id not in unknown], cache, capacities)
    results = {id: resource_result(network, id, answer) for id, answer in answers.items()}
    return replace(propagation, results={**propagation.results, **results})


def _solve_fleets(
    network: Network, elements: Collection[str], propagation: Propagation, cache: Cache
) -> dict[str, ResourceAnswer]:
    answers = {}
    for id, fleet in network.all_stages(Fleet).items():
        if id in elements and (users := _users(network, id, propagation)):
            successions = find_successions(network, dict.fromkeys(user.element for user in users), propagation)
            answers[id] = cache.call(solve_fleet, fleet, users, successions)
    return answers


def _users(network: Network, resource: str, propagation: Propagation) -> tuple[User, ...]:
    """Those that units reach."""
    servers = network.users_of(resource)
    return tuple(
        User(id, server, propagation.inputs[id][0]) for id, server in servers.items() if id in propagation.inputs
    )


def resource_result(network: Network, id: str, answer: ResourceAnswer) -> NodeResult:
    resource = network.stage(id, Resource)
    assert resource is not None
    figures = resource_figures(resource, answer.use)
    return NodeResult(
        first_guess(answer.use.tasks, network.step),
        figures=figures,
        approximate=frozenset({"waiting_time"} if answer.is_exact else figures),
        inside=0.0,
        headroom=answer.headroom,
        errors=(resource_overload_message(resource, answer.use.load),) if answer.use.load >= 1 else (),
        warnings=answer.warnings,
    )
