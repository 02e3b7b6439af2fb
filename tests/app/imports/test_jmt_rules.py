"""JMT's orders of work, impatience, types of servers and routing by queue length, against formulas."""

import math

import jmt_files as jmt
import numpy as np
import pytest
from jmt_files import SINK, queue, rate, source
from pytest import approx

import sojourn
from sojourn._imports.jmt import convert_jmt

FASTEST_FIRST = "FSF (Fastest Servers First)"
SHORTEST = jmt.rule("ShortestQueueLengthRouting")


def converted(content):
    return convert_jmt(content.encode(), "model")


def solved(content):
    assert converted(content).differences == ()
    return sojourn.solve(converted(content).model, "exact")


def single(times, arrivals=0.5, **options):
    return jmt.model({"in": source(rate(arrivals)), "q": queue(times, **options), "out": SINK}, ["in q out"])


def with_classes(priorities, rates=(4, 2, 1), **options):
    """Each class comes at the rate 0.2."""
    times = {own: rate(service) for own, service in zip(priorities, rates, strict=False)}
    nodes = {"in": source(dict.fromkeys(priorities, rate(0.2))), "q": queue(times, **options), "out": SINK}
    return jmt.model(nodes, ["in q out"], classes=priorities)


def parallel(first, second):
    nodes = {"in": source(rate(1), SHORTEST), "a": first, "b": second, "out": SINK}
    return jmt.model(nodes, ["in a out", "in b out"])


@pytest.mark.parametrize(
    ("order", "factor"),
    [("HeadStrategy", 1 / 0.5), ("RandStrategy", 1 / 0.75), ("FCFSPRStrategy", 1), ("HeadStrategyPriority", 1 / 0.5)],
)
def test_an_order_of_work_shows_in_the_second_moment_of_the_wait(order, factor):
    wait = solved(single(rate(1), order=order)).distribution("q.waiting_time")
    assert wait.variance + wait.mean**2 == approx(4 * factor, rel=2e-3)


@pytest.mark.parametrize(
    ("order", "priorities", "time"),
    [
        ("TailStrategyPriority", {"A": 0, "B": 3}, 0.5 + 0.0625 / 0.9),
        ("FCFSPRStrategyPriority", {"A": 0, "B": 3}, 0.5 / 0.9),
        ("SEPTStrategy", {"A": 0, "B": 3}, 0.5 + 0.0625 / 0.95 / 0.85),
        ("LEPTStrategy", {"A": 0, "B": 0}, 0.5 + 0.0625 / 0.9),
    ],
)
def test_priorities_follow_cobham_and_the_higher_number_goes_first(order, priorities, time):
    result = solved(with_classes(priorities, order=order))
    assert result.figure("out.types.B.sojourn_time.mean") == approx(time, rel=1e-4)


def test_the_lowest_classes_may_share_a_priority():
    conversion = converted(with_classes({"A": 1, "B": 2, "C": 1}, order="TailStrategyPriority"))
    assert (conversion.differences, conversion.model["q"].parameters["priorities"]) == ((), ("B",))


def test_jobs_that_renege_as_fast_as_they_are_served_are_a_poisson_number():
    result = solved(single(rate(1), arrivals=2, impatience=jmt.reneging(rate(1))))
    assert result.figure("q.utilization") == approx(1 - math.exp(-2), rel=1e-5)


def test_a_balking_range_counts_the_waiting_jobs_and_never_holds_for_none():
    result = solved(single(rate(1), arrivals=1, impatience=jmt.balking({0: 0.5, 3: 1.0})))
    weights = np.cumprod([1, 1, 1, 0.5, 0.5])
    assert result.figure("out.throughput") == approx(1 - 1 / weights.sum())


@pytest.mark.parametrize(
    ("policy", "rates"), [(FASTEST_FIRST, (0.5, 1)), ("Order (Assign according to order below)", (1, 0.5))]
)
def test_types_of_servers_share_one_queue(policy, rates):
    content = single([rate(own) for own in rates], arrivals=1, servers=2, types=(policy, {"one": 1, "two": 1}))
    assert solved(content).figure("out.sojourn_time.mean") == approx(2.382, abs=5e-4)


def test_types_with_the_same_times_are_one_station():
    content = single([rate(1)], arrivals=1, servers=2, types=("ALIS (Assign Longest Idle Server)", {"a": 1, "b": 1}))
    assert solved(content).figure("out.sojourn_time.mean") == approx(4 / 3, rel=1e-4)


def test_the_shortest_queue():
    """The mean of the chain of the two lengths."""
    assert solved(parallel(queue(rate(1)), queue(rate(1)))).figure("out.sojourn_time.mean") == approx(1.426, abs=5e-4)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (with_classes({"A": 1, "B": 1, "C": 0}, order="TailStrategyPriority"), "same priority"),
        (with_classes({"A": 1, "B": 0}, order="HeadStrategyPriority"), "within a priority"),
        (with_classes({"A": 1, "B": 0}, order="FCFSPRStrategyPriority", size=5), "interrupted jobs"),
        (with_classes({"A": 0, "B": 0}, impatience=jmt.reneging(rate(1))), "all classes are as impatient"),
        (with_classes({"A": 1, "B": 0}, impatience=dict.fromkeys("AB", jmt.balking({1: 1}, "true"))), "whole queue"),
        (single(rate(1), order="LCFSPRStrategy"), "LCFSPRStrategy"),
        (single(rate(1), order="HeadStrategy", size=3, when_full="waiting queue"), "find it full"),
        (single(rate(1), impatience=jmt.balking({1: "n/10"})), "balking is left out"),
        (single(rate(1), impatience=jmt.reneging(rate(1)), size=3, when_full="BAS blocking"), "not impatient"),
        (single([rate(1), rate(2)], servers=2, types=("ALIS (Assign Longest Idle Server)", {"a": 1, "b": 1})), "ALIS"),
        (single([rate(1), rate(2)], servers=2, types=("Order (Assign)", {"a": 1, "b": 1})), "following Order"),
        (parallel(queue(rate(1), size=2), queue(rate(1), size=3)), "takes one with room"),
        (parallel(queue(rate(1)), jmt.delay(rate(1))), "became random"),
    ],
    ids=lambda value: "" if value.startswith("<") else value,
)
def test_what_means_something_else_stays_listed(content, words):
    (difference,) = converted(content).differences
    assert words in difference
