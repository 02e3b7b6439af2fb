"""The shortest queue and one queue before unlike machines, against small chains."""

import math

import pytest
from layouts import exponential
from rule_layouts import inserted, parallel, stationary

import sojourn


def solve(model):
    return sojourn.solve(model, "decomposition")


def changed(state, index, by):
    return (*state[:index], state[index] + by, *state[index + 1 :])


def shortest_queue_chain(means, servers, longest):
    def moves(state):
        shortest = [way for way, number in enumerate(state) if number == min(state) < longest]
        yield from ((changed(state, way, 1), 0.1 / len(shortest)) for way in shortest)
        yield from ((changed(state, way, -1), min(number, servers) / means[way]) for way, number in enumerate(state))

    return stationary((0,) * len(means), moves)


@pytest.mark.parametrize(
    ("means", "servers", "longest", "tolerance"),
    [
        ((18, 18), 1, 60, 2e-3),
        ((9, 70), 1, 50, 2e-3),
        ((36, 60), 3, 30, 2e-3),
        ((16, 24, 40), 1, 14, 0.02),
        ((26, 26, 26, 26), 1, 6, 0.005),
    ],
)
def test_the_shortest_queue_has_the_flows_and_queues_of_its_chain(means, servers, longest, tolerance):
    model = parallel("shortest_queue", exponential(10), [exponential(mean) for mean in means])
    for way in range(len(means)):
        model = model.update(f"m{way}", servers=servers)
    result, chances = solve(model), shortest_queue_chain(means, servers, longest)
    for way in range(len(means)):
        busy = sum(chance * min(state[way], servers) for state, chance in chances.items())
        waiting = sum(chance * state[way] for state, chance in chances.items()) - busy
        assert result.figure(f"m{way}.utilization") == pytest.approx(busy / servers, rel=tolerance)
        assert result.figure(f"m{way}.queue_length.mean") == pytest.approx(waiting, rel=2.5 * tolerance)
    present = sum(chance * sum(state) for state, chance in chances.items())
    assert result.figure("out.sojourn_time.mean") == pytest.approx(10 * present, rel=tolerance)
    assert result.figure("out.throughput") == pytest.approx(0.1)


def with_lanes(model, **lanes):
    """Each lane, a type and its parameters, goes between the split and the station of that name."""
    for station, (type, parameters) in lanes.items():
        service = model[station].parameters["service"]
        model = model.remove(station).add(station, "station", service=service).add(f"to {station}", type, **parameters)
        model = model.connect("choose", f"to {station}", station, "out")
    return model


def test_units_on_their_way_count_towards_a_queue():
    def moves(state):
        travelling, first, second = state
        for index, own, other in ((0, travelling + first, second), (2, second, travelling + first)):
            yield changed(state, index, 1), 0.1 * (own < 14) * ((own < other) + (own == other) / 2)
        yield (travelling - 1, first + 1, second), travelling / 20
        yield from ((changed(state, index, -1), (state[index] > 0) / 14) for index in (1, 2))

    chances = stationary((0, 0, 0), moves)
    model = parallel("shortest_queue", exponential(10), [exponential(14)] * 2)
    result = solve(with_lanes(model, m0=("delay", {"time": exponential(20)}), m1=("buffer", {})))
    busy = sum(chance for state, chance in chances.items() if state[1])
    assert result.figure("m0.utilization") == pytest.approx(busy, rel=0.02)
    assert result.figure("to m0.wip") == pytest.approx(busy / 14 * 20, rel=0.02)
    assert result.figure("to m1.queue_length.mean") == result.figure("m1.queue_length.mean")
    present = sum(chance * sum(state) for state, chance in chances.items())
    assert result.figure("out.sojourn_time.mean") == pytest.approx(10 * present, rel=0.04)


def test_the_ways_of_a_rule_give_their_true_shares_to_the_mix_of_types():
    model = parallel("shortest_queue", exponential(10), [exponential(9), exponential(70)]).remove("m1")
    model = model.update("in", types={"routed": 1}).add("m1", "station", service=exponential(70)).add("meet", "merge")
    model = model.add("others", "source", interarrival=exponential(50)).connect("others", "meet")
    model = model.add("pack", "station", service=5, type_service={"routed": 30})
    result = solve(model.connect("choose", "m1", "meet", "pack", "out"))
    assert result.figure("pack.utilization") == pytest.approx(0.1 + 30 * result.figure("m1.throughput"), rel=1e-3)


@pytest.mark.parametrize(("rule", "overloaded"), [("shortest_queue", {"m0", "m1"}), ("first_free", {"choose"})])
def test_only_all_ways_together_are_overloaded(rule, overloaded):
    assert not solve(parallel(rule, exponential(10), [12, 55])).problems
    result = solve(parallel(rule, exponential(10), [15, 60]))
    assert {problem.element for problem in result.problems if "120 %" in problem.message} == overloaded
    assert result.figure("out.throughput") == pytest.approx(1 / 12)
    assert result.figure("system.capacity") == pytest.approx(1 / 12)


def test_the_capacity_is_unknown_if_one_of_unlike_ways_has_its_own_bottleneck():
    model = parallel("first_free", exponential(20), [exponential(10), exponential(30)])
    assert solve(model).figure("system.capacity") == pytest.approx(1 / 10 + 1 / 30)
    assert solve(inserted(model, "m0", "out", "station", service=20)).figure("system.capacity") is None


def test_one_queue_before_two_unlike_machines():
    result = solve(parallel("first_free", exponential(1), [exponential(2), exponential(1)]))
    assert result.figure("out.sojourn_time.mean") == pytest.approx(2.382, abs=1e-3)
    assert result.basis("out.sojourn_time.mean") == "exact"


@pytest.mark.parametrize("patience", [math.inf, 40])
def test_the_fastest_free_machine_is_taken(patience):
    means = (15, 30, 30, 60)

    def moves(state):
        free = [way for way in range(4) if not state[way]]
        fastest = [way for way in free if means[way] == means[free[0]]]
        yield from ((changed(state, way, 1), 0.1 / len(fastest)) for way in fastest)
        yield changed(state, 4, 1), 0.1 * (not free and state[4] < 90)
        yield changed(state, 4, -1), state[4] / patience
        yield from ((changed(state, 4 if state[4] else way, -1), state[way] / means[way]) for way in range(4))

    chances = stationary((0,) * 5, moves)
    lane = {"patience": exponential(patience)} if patience < math.inf else {}
    result = solve(parallel("first_free", exponential(10), [exponential(mean) for mean in means], lane))
    *busy, waiting = (sum(chance * state[index] for state, chance in chances.items()) for index in range(5))
    assert [result.figure(f"m{way}.utilization") for way in range(4)] == pytest.approx(busy, rel=1e-3)
    for id in ("lane", "choose"):
        assert result.figure(f"{id}.queue_length.mean") == pytest.approx(waiting, rel=2e-3)
    assert result.figure("system.wip") == pytest.approx(sum(busy) + waiting, rel=2e-3)
    assert result.figure("m0.waiting_time.mean") == 0


def test_regular_units_hardly_need_the_slower_machine():
    result = solve(parallel("first_free", 10, [5, 12]))
    assert result.figure("m1.utilization") < 0.06
    assert "uncertain_regular_first_free" in [problem.code for problem in result.problems]
    assert result.figure("choose.waiting_time.mean") == 0
