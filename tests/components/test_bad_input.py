"""Each fault gets one sentence that names its element, and the rest of the model is still solved."""

import pytest
from layouts import exponential, gamma, one_station, table
from pytest import approx

import sojourn
from sojourn import Model

GOOD = one_station(exponential(10), exponential(8))


def only_problem(model, method="auto"):
    result = sojourn.solve(model, method)
    (problem,) = result.problems
    assert "\n" not in problem.message
    assert problem.message.endswith(".")
    return result, problem


def with_split(*shares):
    model = Model().add("in", "source", interarrival=10).add("fork", "split").connect("in", "fork")
    for number, share in enumerate(shares):
        model = model.add(f"out{number}", "sink").connect("fork", f"out{number}", share=share)
    return model


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"service": -3}, '"service" must not be negative, but is -3'),
        ({"service": "-3 min"}, "must not be negative"),
        ({"service": exponential(-1)}, 'in "service", "mean" must not be negative'),
        ({"service": exponential(0)}, "must be above 0"),
        ({"service": table([1, -2])}, "must not be negative"),
        ({"service": table([1, 2], [1])}, "2 values but 1 weights"),
        ({"service": table([1, 2], [0, 0])}, "all weights"),
        ({"service": gamma(5, -1)}, '"scv" must be at least 0'),
        ({"service": {"dist": "gamma", "mean": 5}}, '"scv" is missing'),
        ({"service": {"dist": "gama", "mean": 5}}, 'did you mean "gamma"'),
        ({"service": {"dist": "exponential", "rate": 5}}, 'the key "rate" is unknown'),
        ({"service": {"dist": "uniform", "min": 5, "max": 4}}, '"min" is above "max"'),
        ({"service": {"dist": "geometric", "mean": 5}}, "no time step"),
        ({"service": {"mean": 5}}, '"dist" must name'),
        ({"service": "5 parsec"}, "unknown unit"),
        ({"service": True}, "must be a number or a distribution"),
        ({"service": 10**400}, "must be a number"),
        ({"service": None}, '"service" is missing'),
        ({"service": None, "servise": 3}, 'did you mean "service"'),
        ({"servers": 0}, "whole number"),
        ({"servers": 1.5}, "whole number"),
        ({"service": exponential(12)}, "overloaded at a load of 120 %"),
        ({"service": exponential(10)}, "overloaded at a load of 100 %"),
    ],
)
def test_bad_station(parameters, words):
    result, problem = only_problem(GOOD.update("work", **parameters))
    assert (problem.element, problem.severity) == ("work", "error")
    assert 'Station "work"' in problem.message
    assert words in problem.message
    assert result.figure("work.waiting_time.mean") is None
    assert result.figure("out.sojourn_time.p95") is None
    assert result.figure("in.throughput") == approx(0.1)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"interarrival": 0}, "above 0"),
        ({"batch_size": 0}, "whole numbers"),
        ({"batch_size": 2.5}, "whole numbers"),
        ({"batch_size": 10**6}, "beyond"),
        ({"batch_size": {"dist": "geometric", "mean": 1e9}}, "beyond"),
    ],
)
def test_bad_source(parameters, words):
    result, problem = only_problem(GOOD.update("in", **parameters))
    assert problem.element == "in"
    assert words in problem.message
    assert result.figure("work.utilization") is None


def test_unknown_type():
    _, problem = only_problem(GOOD.remove("work").add("work", "staton").connect("in", "work", "out"))
    assert problem.message == 'Element "work" has the unknown type "staton" (did you mean "station"?).'


@pytest.mark.parametrize(
    "shares", [(0.5, 0.4), (0.5, 0.49), (0.3, 0.3, 0.3), (0.7, 0.7), (0.6,), (0.5, None), (30, 70), (-0.2, 1.2)]
)
def test_wrong_shares(shares):
    result, problem = only_problem(with_split(*shares))
    assert problem.element == "fork"
    assert "share" in problem.message
    assert result.figure("out0.throughput") is None


@pytest.mark.parametrize("shares", [(0.33, 0.33, 0.33), (0.3333, 0.6666), (0.167,) * 6, (None,), (1, 0)])
def test_rounded_shares_are_scaled_to_one(shares):
    result = sojourn.solve(with_split(*shares))
    assert not result.problems
    assert result.figure("system.throughput") == approx(0.1)


def test_a_station_behind_a_share_of_zero_is_idle():
    model = with_split(1).add("spare", "station", service=5).connect("fork", "spare", "out0", share=0)
    result = sojourn.solve(model)
    assert not result.problems
    assert result.figure("spare.utilization") == 0


def test_a_share_where_none_belongs():
    _, problem = only_problem(GOOD.remove("out").add("out", "sink").connect("work", "out", share=1))
    assert 'on its connection to "out", the key "share" is unknown' in problem.message


def test_loose_end_leaves_the_element_solved():
    result, problem = only_problem(GOOD.remove("out"))
    assert problem.message == 'Station "work" has a loose end: its output leads nowhere.'
    assert result.figure("work.waiting_time.mean") == approx(32, rel=1e-3)
    assert result.figure("system.throughput") is None


def test_an_unconnected_element_does_not_spoil_the_rest():
    result, problem = only_problem(GOOD.add("extra", "station", label="Spare", service=3))
    assert problem.message == 'Station "Spare" is not connected to anything.'
    assert result.figure("out.sojourn_time.mean") == approx(40, rel=1e-3)
    assert result.figure("extra.utilization") is None


def test_cycle_without_exit():
    model = GOOD.remove("out").add("join", "merge").add("lap", "delay", time=5).connect("work", "join", "lap", "join")
    result, problem = only_problem(model)
    assert 'The cycle through Merge "join", Delay "lap" has no exit' in problem.message
    assert result.figure("lap.throughput") is None
    assert result.figure("work.utilization") == approx(0.8)


def test_cycle_whose_only_exit_has_no_share():
    model = (
        Model()
        .add("in", "source", interarrival=5)
        .add("join", "merge")
        .add("fork", "split")
        .add("out", "sink")
        .connect("in", "join", "fork")
        .connect("fork", "join", share=1)
        .connect("fork", "out", share=0)
    )
    assert "has no exit" in only_problem(model)[1].message


def test_two_outputs_need_a_split():
    _, problem = only_problem(GOOD.add("other", "sink").connect("work", "other"))
    assert "divide the flow with a split" in problem.message


def test_a_time_between_two_steps_is_pointed_out():
    result, problem = only_problem(one_station(10, 2.5, time_step=1))
    assert problem.severity == "warning"
    assert result.figure("work.utilization") == approx(0.25)
