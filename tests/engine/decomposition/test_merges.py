"""Merges of three or more inputs, against formulas."""

import numpy as np
import pytest
from layouts import exponential
from pytest import approx

import sojourn
from sojourn import Model


def merge(rates, sizes=None, **parameters):
    model = Model().add("x", "merge", transfer_time=1, **parameters).add("out", "sink").connect("x", "out")
    for number, (rate, size) in enumerate(zip(rates, sizes or [1] * len(rates), strict=True), 1):
        model = model.add(f"in{number}", "source", interarrival=exponential(size / rate), batch_size=size)
        model = model.connect(f"in{number}", "x")
    return sojourn.solve(model, "decomposition")


def test_four_ranks_wait_as_by_cobhams_formula():
    loads = np.array([0.1, 0.3, 0.2, 0.2])
    result = merge(loads.tolist(), rule="priority")
    waits = loads.sum() / 2 / (1 - loads.cumsum() + loads) / (1 - loads.cumsum())
    assert [result.figure(f"x.inputs.{n}.waiting_time.mean") for n in range(1, 5)] == approx(waits, rel=0.03)


def test_in_order_of_arrival_only_the_first_unit_of_a_batch_can_need_a_switch():
    batch_rates = np.array([0.3 / 3, 0.1, 0.1])
    switches = batch_rates @ (1 - batch_rates / batch_rates.sum())
    result = merge([0.3, 0.1, 0.1], [3, 1, 1], switch_time=0.5)
    assert result.figure("x.utilization") == approx(0.5 + 0.5 * switches, rel=1e-3)


@pytest.mark.parametrize("rule", ["round_robin", "block", "priority"])
def test_batches_behind_conveyors_wait_as_long_in_all_as_without_them(rule):
    """The conveyors are faster than the merge, so it works as if they were not there: M^X/D/1."""
    model = Model().add("x", "merge", transfer_time=1, rule=rule).add("out", "sink").connect("x", "out")
    for id in "abc":
        model = model.add(f"in_{id}", "source", interarrival=exponential(20), batch_size=4)
        model = model.add(id, "conveyor", length=2, unit_length=1, speed=2).connect(f"in_{id}", id, "x")
    result = sojourn.solve(model, "decomposition")
    total = result.figure("a.waiting_time.mean") + result.figure("x.waiting_time.mean")
    assert total == approx((0.6 + 3) / 2 / (1 - 0.6), rel=0.01)


def test_units_that_yield_before_a_station_without_a_buffer_have_the_wait_of_a_priority_queue():
    """Their wait is the busy period of the others that begins with the wait V in order of arrival."""
    high, low = 0.4, 0.4
    model = Model().add("x", "merge", rule="priority").add("none", "buffer", capacity=0).add("out", "sink")
    model = model.add("y", "station", service=exponential(1)).connect("x", "none", "y", "out")
    for number, rate in enumerate((high, low), 1):
        model = model.add(f"in{number}", "source", interarrival=exponential(1 / rate))
        model = model.connect(f"in{number}", "x", input=number)
    mean, variance = 0.8 / 0.2, 0.8 * 1.2 / 0.2**2
    wait_variance = variance / (1 - high) ** 2 + mean * 2 * high / (1 - high) ** 3
    time = sojourn.solve(model, "decomposition").distribution("out.sources.in2.sojourn_time")
    assert (time.mean, time.std) == approx((mean / (1 - high) + 1, (wait_variance + 1) ** 0.5), rel=0.03)


def test_a_fast_conveyor_before_the_lower_of_two_ranks_only_holds_a_part_of_its_queue():
    """By Cobham, the work that a unit finds and those of its batch before it, slowed by the others."""
    model = Model().add("x", "merge", transfer_time=1, rule="priority").add("out", "sink").connect("x", "out")
    model = model.add("first", "source", interarrival=exponential(4)).connect("first", "x", input=1)
    model = model.add("second", "source", interarrival=exponential(10), batch_size={"dist": "geometric", "mean": 3})
    model = model.add("belt", "conveyor", length=2, unit_length=1, speed=2).connect("second", "belt")
    result = sojourn.solve(model.connect("belt", "x", input=2), "decomposition")
    work = (0.25 + 0.1 * 15) / 2 / (1 - 0.55)
    total = result.figure("belt.waiting_time.mean") + result.figure("x.inputs.2.waiting_time.mean")
    assert total == approx((work + 2) / (1 - 0.25), rel=0.02)


def test_batches_that_wait_at_their_source_are_overtaken_at_a_first_come_merge():
    """Only one of a batch has come at a time, so a single unit waits far less than the work that it finds."""
    model = Model().add("x", "merge", transfer_time=1, rule="fifo").add("out", "sink").connect("x", "out")
    for id, size, gap, places in (("many", 4, 8, 1), ("single", 1, 4, 3)):
        model = model.add(id, "source", interarrival=exponential(gap), batch_size=size)
        model = model.add(f"{id}_lane", "buffer", capacity=places).connect(id, f"{id}_lane", "x")
    result = sojourn.solve(model, "decomposition")
    work_found = (16 / 8 + 1 / 4) / 2 / (1 - 0.75)
    assert result.figure("out.sources.single.sojourn_time.mean") - 1 < 2 / 3 * work_found
    assert "uncertain_overtaken_batches" in {problem.code for problem in result.problems}
