from dataclasses import dataclass, fields, replace

import pytest
from layouts import exponential, line
from production_layouts import clocked_line
from random_models import random_model

from sojourn.components import build_network
from sojourn.engine.decomposition.support import DECOMPOSITION, WITH_BLOCKING, WITH_CARDS
from sojourn.engine.exact.support import EXACT
from sojourn.engine.network.features import features_of
from sojourn.engine.network.primitives import Failures, Server, Store
from sojourn.engine.simulation.support import SIMULATION
from sojourn.engine.solve.methods import METHODS, Job, solve_network

BREAKDOWNS = {"time_to_failure": exponential(100), "time_to_repair": exponential(5)}
OPEN = line(exponential(10), ("buffer", {}), ("station", {"service": exponential(5), "failures": BREAKDOWNS}))
BLOCKING = OPEN.update("e1", capacity=2)
PULLED = OPEN.add("loop", "kanban_loop", cards=3, first="e1", last="e2")


def with_new_field(record, name, value):
    """The same record, as it would be after someone has added that field to its class."""
    base = type(record)
    namespace = {"__annotations__": {name: object}, name: None, "__module__": base.__module__}
    extended = dataclass(frozen=True)(type(base.__name__, (base,), namespace))
    return extended(**{field.name: getattr(record, field.name) for field in fields(record)}, **{name: value})


def changed(model, id, kind, change):
    network = build_network(model)
    node = network.nodes[id]
    stages = tuple(change(stage) if isinstance(stage, kind) else stage for stage in node.expansion.stages)
    return replace(
        network, nodes={**network.nodes, id: replace(node, expansion=replace(node.expansion, stages=stages))}
    )


def with_repair_team(server):
    assert isinstance(server.failures, Failures)
    return replace(server, failures=with_new_field(server.failures, "team", "fitters"))


@dataclass(frozen=True)
class Carousel(Server):
    pass


UNKNOWN = {
    "server.team": lambda server: with_new_field(server, "team", "packers"),
    "failures.team": with_repair_team,
    "carousel": lambda server: Carousel(server.capacity, server.time),
}


@pytest.mark.parametrize("feature", UNKNOWN)
@pytest.mark.parametrize("model", [OPEN, BLOCKING, PULLED], ids=["open", "blocking", "cards"])
@pytest.mark.parametrize("method", METHODS)
def test_every_solver_declines_a_feature_that_it_has_not_heard_of(method, model, feature):
    solution = solve_network(changed(model, "e2", Server, UNKNOWN[feature]), Job(method))
    problem = solution.problems[0]
    assert (problem.element, problem.severity, problem.code) == ("e2", "error", "not_covered_at_all")
    assert f'"{feature}"' in problem.message
    assert all(figure is None for figure in solution.figures.values())


@pytest.mark.parametrize("method", METHODS)
def test_a_synchronous_line_declines_it_too(method):
    model = clocked_line([(0.01, 0.1), (0.01, 0.1)], [4])
    buffer = next(element.id for element in model.elements if element.type == "buffer")
    network = changed(model, buffer, Store, lambda store: with_new_field(store, "shelf_life", 5.0))
    solution = solve_network(network, Job(method))
    assert (solution.problems[0].element, solution.problems[0].severity) == (buffer, "error")
    assert all(figure is None for figure in solution.figures.values())


def test_a_new_field_that_is_not_in_use_changes_nothing():
    network = changed(OPEN, "e2", Server, lambda server: with_new_field(server, "team", None))
    assert solve_network(network, Job()).number("e2", "utilization") == pytest.approx(0.5)


def test_the_simulator_supports_the_whole_library_and_no_solver_more():
    for seed in range(200):
        network = build_network(random_model(seed))
        assert {feature for id in network.nodes for feature in features_of(network, id)} <= SIMULATION.features
    for support in (DECOMPOSITION, WITH_BLOCKING, WITH_CARDS, EXACT):
        assert support.features <= SIMULATION.features
