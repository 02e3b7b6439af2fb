import itertools
import math

import numpy as np
import pytest
from layouts import exponential, gamma
from team_layouts import KINDS, breakdowns, cell, random_cell

import sojourn
from sojourn.engine.decomposition.teams.pooled_queues import weighted_queues


def decompose(model):
    return sojourn.solve(model, "decomposition")


def repairman(machines, people, run, task):
    """The mean number of machines that run in M/M/c//N, from its birth-death chain."""
    weights = [1.0]
    for down in range(1, machines + 1):
        weights.append(weights[-1] * (machines - down + 1) / run * task / min(down, people))
    return sum((machines - down) * weight for down, weight in enumerate(weights)) / sum(weights)


def test_one_person_leaves_the_work_of_one_queue():
    """Kleinrock's conservation law: the waits, weighted by load, add up as in M/G/1."""
    stations = [(50, 12, 0.3), (80, 20, 2.0), (200, 50, 1.0)]
    result = decompose(cell([(gap, {"service": gamma(mean, scv)}) for gap, mean, scv in stations], 1))
    load = sum(mean / gap for gap, mean, _ in stations)
    wait = sum(mean**2 * (1 + scv) / 2 / gap for gap, mean, scv in stations) / (1 - load)
    waits = [mean / gap * result.figure(f"m{n}.waiting_time.mean") for n, (gap, mean, _) in enumerate(stations)]
    assert sum(waits) == pytest.approx(load * wait, rel=0.01)
    assert result.figure("crew.utilization") == pytest.approx(load)


def test_batches_at_one_of_a_persons_stations_count_as_in_one_queue():
    """M^X/M/1 with equal times: the mean wait is (load + half the companions of a unit) / (1 - load) services."""
    model = cell([(100, {"service": exponential(6)}), (20, {"service": exponential(6)})], 1).update("in0", batch_size=5)
    assert decompose(model).figure("out.sojourn_time.mean") == pytest.approx(6 + 6 * (0.6 + 1) / 0.4, rel=0.01)


def test_a_team_without_people_beside_another_leaves_the_totals():
    model = cell([(20, {"service": 6, "team": ["nobody", "crew"]})], 1).add("nobody", "team", count=0)
    assert decompose(model).figure("system.throughput") == pytest.approx(1 / 20)


def test_one_person_who_follows_each_unit_is_one_server():
    """Pollaczek-Khinchine for the sum of the three times gives 9.04."""
    stations = [{"service": exponential(mean)} for mean in (1, 0.8, 1.2)]
    result = decompose(cell([(4, *stations)], 1, rule="downstream_first"))
    assert result.figure("out.sojourn_time.mean") == pytest.approx(9.04, rel=0.01)


def test_a_person_for_each_machine_changes_nothing():
    model = cell([(10, {"service": gamma(7, 0.5)}, {"service": exponential(12), "servers": 2})], 3)
    alone = model.remove("crew").update("m0", team=None).update("m1", team=None)
    for figure in ("out.sojourn_time.p95", "m1.waiting_time.mean", "m0.utilization"):
        assert decompose(model).figure(figure) == pytest.approx(decompose(alone).figure(figure))
    assert decompose(model).figure("m0.without_person") == 0


def test_fewer_people_than_machines_at_one_station_are_its_servers():
    """Erlang's formula for M/M/2 at a load of 0.75."""
    result = decompose(cell([(10, {"service": exponential(15), "servers": 5})], 2))
    assert result.figure("m0.waiting_time.mean") == pytest.approx(15 * 0.75**2 / (1 - 0.75**2), rel=0.02)


@pytest.mark.parametrize(("machines", "people"), [(3, 1), (6, 2), (40, 3)])
def test_tending_with_exponential_loading_is_the_machine_repair_model(machines, people):
    station = {"loading_time": exponential(10), "service": gamma(70, 0.3)}
    result = decompose(cell([(None, station)] * machines, people))
    throughput = repairman(machines, people, 70, 10) / 70
    assert result.figure("system.throughput") == pytest.approx(throughput, rel=2e-3)
    assert result.figure("crew.utilization") == pytest.approx(throughput * 10 / people, rel=2e-3)
    assert result.figure("out.sojourn_time.mean") == pytest.approx(80, rel=1e-3)
    assert result.figure("m0.without_person") == pytest.approx(1 - 80 * throughput / machines, abs=2e-3)


def test_constant_repairs_follow_takacs():
    machines, run, repair = 4, 300, 60
    failures = breakdowns(run, 1, "crew") | {"time_to_repair": repair}
    result = decompose(cell([(None, {"team": None, "service": 5, "failures": failures})] * machines, 1))
    products = [math.prod(math.expm1(i * repair / run) for i in range(1, k + 1)) for k in range(machines)]
    idle = 1 / (1 + machines * repair / run * sum(math.comb(machines - 1, k) * p for k, p in enumerate(products)))
    assert result.figure("crew.utilization") == pytest.approx(1 - idle, rel=2e-3)


@pytest.mark.parametrize(("machines", "cycle"), [(3, 40), (5, 50)])
def test_constant_times_follow_the_man_machine_chart(machines, cycle):
    result = decompose(cell([(None, {"loading_time": 10, "service": 30})] * machines, 1))
    assert result.figure("system.throughput") == pytest.approx(machines / cycle, rel=2e-3)


def test_the_pooled_queues_are_those_of_the_balance_function():
    """Against the recursion that defines balanced fairness, summed state by state."""
    work, machines, people = np.array([0.5, 0.7, 0.2]), np.array([1, 2, 1]), 3
    weights = {(0, 0, 0): 1.0}
    for state in list(itertools.product(range(28), repeat=3))[1:]:
        before = [work[j] * weights[(*state[:j], state[j] - 1, *state[j + 1 :])] for j in range(3) if state[j]]
        weights[state] = sum(before) / min(people, sum(map(min, state, machines)))
    means = np.array(list(weights)).T @ np.array(list(weights.values())) / sum(weights.values())
    counted = np.array([1.0, 3.0, 0.5])
    assert weighted_queues(work, machines, people, counted) == pytest.approx(counted @ (means - work), rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_time_shares_add_up_and_queues_keep_littles_law(kind):
    model = random_cell(4, kind)
    result = decompose(model)
    for id in (element.id for element in model.elements if element.type == "station"):
        figures = result.to_dict()["figures"][id]
        shares = [figures.get(name, 0) for name in ("working", "starved", "blocked", "down", "without_person")]
        assert min(shares) >= 0
        assert sum(shares) == pytest.approx(1)
        waiting = figures["throughput"] * figures["waiting_time"]["mean"]
        assert figures["queue_length"]["mean"] == pytest.approx(waiting, rel=0.02, abs=1e-3)


def test_walking_can_overload_a_team():
    result = decompose(cell([(20, {"service": exponential(9)})] * 2, 1, walking_time=4))
    assert [(problem.element, problem.code) for problem in result.problems] == [("crew", "team_overloaded")]
    assert result.figure("out.sojourn_time.mean") is None


def test_a_team_among_limited_buffers_is_declined_and_not_ignored():
    model = cell([(10, {"service": exponential(4)})], 1).remove("out").add("lane", "buffer", capacity=1)
    model = model.add("m1", "station", service=4, team="crew").add("out", "sink").connect("m0", "lane", "m1", "out")
    (problem,) = decompose(model).problems
    assert problem.code.startswith("not_covered")
    assert "needs a person for each unit" in problem.message
