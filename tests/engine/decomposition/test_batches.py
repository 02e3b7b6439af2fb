"""Batch stations with several machines, and lifts, against formulas and a chain that is written out here."""

import math

import numpy as np
import pytest
from handling_layouts import fed, gamma
from layouts import exponential
from pytest import approx

import sojourn

both_methods = pytest.mark.parametrize(("method", "tolerance"), [("decomposition", 0.005), ("simulation", 0.03)])
LIFT = {"height": 6, "speed": 1, "loading_time": 3, "unloading_time": 5}


def solved(model, method):
    result = sojourn.solve(model, method, precision=0.005)
    assert result.problems == ()
    return result


def saturated(model):
    """The source never lets x wait."""
    model = model.remove("in1").add("in1", "source", supply="unlimited").add("feed", "station", service=0.01)
    return model.add("lane", "buffer", capacity=20).connect("in1", "feed", "lane", "x")


def exponential_machines(rate, time, machines, least, most, longest=300):
    """The mean queue and the mean batch of M/M(a, b)/c. A state is the busy machines and the waiting units."""
    states = [(busy, waiting) for busy in range(machines + 1) for waiting in range(least)]
    states += [(machines, waiting) for waiting in range(least, longest)]
    generator = np.zeros((len(states), len(states)))
    starts = np.zeros(len(states))
    for row, (busy, waiting) in enumerate(states):
        for speed, after in ((rate, (busy, min(waiting + 1, longest - 1))), (busy / time, (busy - 1, waiting))):
            if not speed:
                continue
            if after[0] < machines and after[1] >= least:
                after = (after[0] + 1, max(after[1] - most, 0))
                starts[row] += speed
            generator[row, states.index(after)] += speed
            generator[row, row] -= speed
    generator[:, 0] = 1
    chances = np.linalg.solve(generator.T, np.eye(len(states))[0])
    return chances @ [waiting for _, waiting in states], rate / (chances @ starts)


@both_methods
@pytest.mark.parametrize(("machines", "least", "most"), [(2, 1, 4), (3, 3, 5), (4, 2, 2)])
def test_several_exponential_machines_follow_their_chain(method, tolerance, machines, least, most):
    rate = 0.7 * machines * most / 10
    station = {"service": gamma(10, 1), "machines": machines, "minimum": least, "capacity": most}
    result = solved(fed("batch_station", [rate], station), method)
    queue, size = exponential_machines(rate, 10, machines, least, most)
    assert result.figure("out1.sojourn_time.mean") == approx(queue / rate + 10, rel=tolerance)
    assert result.figure("x.queue_length.mean") == approx(queue, rel=tolerance)
    assert result.figure("x.batch_size.mean") == approx(size, rel=tolerance)
    assert result.figure("x.utilization") == approx(rate / size * 10 / machines, rel=tolerance)


@both_methods
def test_a_lift_with_one_place_is_an_md1_queue_whose_units_leave_before_it_is_back(method, tolerance):
    result = solved(fed("lift", [0.035], LIFT), method)
    wait = 0.7 * 20 / (2 * 0.3)
    assert result.figure("x.utilization") == approx(0.7, rel=tolerance)
    assert result.figure("x.waiting_time.mean") == approx(wait, rel=tolerance)
    assert result.figure("out1.sojourn_time.mean") == approx(wait + 14, rel=tolerance)


@both_methods
def test_a_roomy_lift_makes_those_wait_half_a_cycle_that_find_it_away(method, tolerance):
    """After a cycle without arrivals it idles, and the unit that ends that does not wait."""
    rate, cycle = 0.06, 20
    away = cycle / (cycle + math.exp(-rate * cycle) / rate)
    result = solved(fed("lift", [rate], {**LIFT, "places": 12}), method)
    assert result.figure("x.utilization") == approx(away, rel=2 * tolerance)
    assert result.figure("x.waiting_time.mean") == approx(away * cycle / 2, rel=2 * tolerance)


@pytest.mark.parametrize(("height", "trip"), [(6, 6 / 1 + 1 / 0.5), (0.5, 2 * math.sqrt(0.5 / 0.5))])
def test_a_lift_speeds_up_and_brakes(height, trip):
    result = solved(fed("lift", [0.01], {**LIFT, "height": height, "acceleration": 0.5}), "decomposition")
    assert result.figure("x.utilization") == approx(0.01 * (8 + 2 * trip))


def test_a_blocked_lift_returns_only_when_its_last_unit_has_left():
    """The second unit waits 10 s for the first. The lift is back with the next two 20 s after that."""
    model = saturated(fed("lift", [1], {**LIFT, "places": 2}, exits=()))
    model = model.add("none", "buffer", capacity=0).add("y", "station", service=10).add("out", "sink")
    result = solved(model.connect("x", "none", "y", "out"), "simulation")
    assert result.figure("out.throughput") == approx(2 / 30, rel=0.002)


def test_a_blocked_machine_does_not_hold_up_the_other():
    """A machine is blocked for 2 s, and takes its next batch while the other works, so the two fall out of step."""
    model = saturated(fed("batch_station", [1], {"service": 10, "capacity": 2, "minimum": 2, "machines": 2}, exits=()))
    model = model.add("none", "buffer", capacity=0).add("y", "station", service=2).add("out", "sink")
    result = solved(model.connect("x", "none", "y", "out"), "simulation")
    assert result.figure("out.throughput") == approx(2 * 2 / 12, rel=0.002)


def test_a_batch_that_cannot_gather_is_an_error():
    model = saturated(fed("batch_station", [1], {"service": 10, "capacity": 4, "minimum": 3}))
    (problem,) = sojourn.solve(model.update("lane", capacity=2)).problems
    assert (problem.element, problem.code) == ("x", "batch_minimum_above_queue")


def test_batches_that_keep_to_their_way_through_a_crossing_queue_again_behind_it():
    """With constant times in a row, the two waits add up to that at the slower server alone."""
    model = sojourn.Model().add("in", "source", interarrival=exponential(20), batch_size=4)
    model = model.add("rare", "source", interarrival=exponential(1000)).add("aside", "sink").add("out", "sink")
    model = model.add("x", "crossing", straight_time=1, turn_time=1, routing=[[1, 0], [0, 1]])
    model = model.add("work", "station", service=2).connect("in", "x", "work", "out").connect("rare", "x", "aside")
    result = sojourn.solve(model, "decomposition")
    load, batch_time = 0.4, 8
    at_slower_alone = load * batch_time / (2 * (1 - load)) + 1.5 * 2
    waits = result.figure("x.waiting_time.mean") + result.figure("work.waiting_time.mean")
    assert waits == approx(at_slower_alone, rel=0.05)
