"""Synchronous lines against Shi and Gershwin (2015), Colledani et al. (2015), formulas and the simulator."""

import numpy as np
import pytest
from production_layouts import clocked_line, random_clocked, with_branch
from pytest import approx

import sojourn
from sojourn.resources import examples

FIVE = clocked_line([(0.01, 0.1)] * 5, [5] * 4)
SMALL = [(0.02, 0.15), (0.05, 0.3), (0.01, 0.1), (0.03, 0.2)]


def dwell(model, first="m1", last="m5", **values):
    return model.add("dwell", "dwell_limit", first=first, last=last, **values)


def peaks(time, longest):
    chances = np.diff([time.cdf(cycles) for cycles in range(-1, longest)])
    return [
        cycles
        for cycles in range(1, longest - 1)
        if chances[cycles] > 1.5 * max(chances[cycles - 1], chances[cycles + 1])
    ]


def test_the_example_is_the_line_of_table_1():
    result = sojourn.solve(sojourn.load(next(path for path in examples() if path.stem == "three-machine-line")))
    assert (result.method, result.to_dict()["approximate"]) == ("exact", [])
    assert result.figure("system.throughput") == approx(0.847203, abs=5e-7)
    assert result.figure("out.sojourn_time.mean") == approx(15.66633, abs=5e-6)
    assert peaks(result.distribution("out.sojourn_time"), 60) == [2, 16, 37]


@pytest.mark.parametrize(("limit", "good"), [(35, 0.6944), (25, 0.6525)])
def test_the_good_throughput_of_five_machines(limit, good):
    """For the limit 25, the paper prints 0.6503. An independent chain gives 0.6525, and so does the simulator."""
    result = sojourn.solve(dwell(FIVE, limit=limit))
    assert result.figure("dwell.good_throughput") == approx(good, abs=5e-5)
    assert peaks(result.distribution("dwell.lead_time"), 40) == [4, 7, 10, 13, 16]


def test_a_scrap_curve_weighs_each_lead_time():
    result = sojourn.solve(dwell(clocked_line(SMALL, [4, 4, 4]), last="m4", scrap_times=[5, 25], scrap_shares=[0, 0.8]))
    time = result.distribution("dwell.lead_time")
    assert result.figure("dwell.yield") == approx(1 - 0.04 * sum(1 - time.cdf(cycles) for cycles in range(5, 25)))


def test_a_line_and_its_reverse_have_one_throughput_and_mirrored_buffers():
    machines = [(0.1, 0.1), (0.01, 0.1), (0.01, 0.1)]
    there = sojourn.solve(clocked_line(machines, [12, 14]))
    back = sojourn.solve(clocked_line(machines[::-1], [14, 12]))
    assert there.figure("system.throughput") == approx(back.figure("system.throughput"), rel=1e-9)
    assert there.figure("b1.queue_length.mean") + back.figure("b2.queue_length.mean") == approx(12)
    assert 24 in peaks(back.distribution("out.sojourn_time"), 40)


@pytest.mark.parametrize("places", [2, 3, 4, 30])
@pytest.mark.parametrize("machines", [SMALL[:2], [SMALL[0]] * 2, [(0, 1), SMALL[2]], [(0.3, 1), (0.9, 0.5)]])
def test_the_closed_form_for_two_machines_agrees_with_the_chain(machines, places):
    model = clocked_line(machines, [places])
    exact = sojourn.solve(model, "exact")
    closed = sojourn.solve(model, "decomposition")
    # The closed form gives a machine that never fails a tiny chance to.
    slack = 1e-3 if machines[0][0] == 0 else 1e-5
    for path in ("system.throughput", "b1.queue_length.mean", "m1.blocked", "m2.starved", "out.sojourn_time.std"):
        assert closed.figure(path) == approx(exact.figure(path), rel=1e-4, abs=slack), path


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_without_breakdowns_only_the_places_and_carriers_set_the_pace(method):
    def flow(places, carriers=None):
        return sojourn.solve(clocked_line([(0, 1)] * 4, places, carriers, cycle=2), method).figure("system.throughput")

    assert [flow([2, 2, 2]), flow([2, 1, 2]), flow([3] * 4, 3), flow([3] * 4, 11)] == approx(
        [1 / 2, 1 / 4, 3 / 8, 1 / 8], rel=1e-3
    )


SYSTEMS = {
    "line": clocked_line(SMALL, [3, 1, 6]),
    "assembly": with_branch(clocked_line(SMALL, [3, 2, 4]), "m3", [(0.04, 0.2)], [3]),
    "ring": clocked_line(SMALL, [3, 2, 4, 3], 6),
    "ring with ends": clocked_line(SMALL, [3, 2, 4, 3], 5)
    .add("in", "source", supply="unlimited")
    .add("out", "sink")
    .connect("in", "m1")
    .connect("m4", "out"),
    "set aside": clocked_line(SMALL, [3, 2, 4, 2], 8).update("b4", when_full="set_aside"),
    "two ways": clocked_line(SMALL, [3, 2, 4]).add("past", "buffer", capacity=4).connect("m1", "past", "m3"),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_chain_agrees_with_the_simulator_and_with_littles_law(name):
    model = dwell(SYSTEMS[name], "m2", "m4", limit=8)
    exact = sojourn.solve(model, "exact")
    simulated = sojourn.solve(model, "simulation", precision=0.002)
    paths = [
        "system.throughput",
        "system.wip",
        "dwell.yield",
        "dwell.lead_time.mean",
        "dwell.lead_time.std",
        "m2.blocked",
        "m3.starved",
        "m1.down",
        "b1.waiting_time.std",
        "pallets.cycle_time.std" if "pallets" in model else "out.sojourn_time.std",
    ]
    for path in paths:
        assert simulated.figure(path) == approx(exact.figure(path), rel=0.02), path
    inside = exact.figure("b2.queue_length.mean") + exact.figure("b3.queue_length.mean")
    assert exact.figure("dwell.lead_time.mean") * exact.figure("dwell.throughput") == approx(inside, rel=1e-6)


@pytest.mark.parametrize(
    ("layout", "flow_tolerance", "time_tolerance"),
    [("line", 0.02, 0.12), ("assembly", 0.02, 0.12), ("ring", 0.05, 0.08)],
)
def test_long_lines_are_decomposed(layout, flow_tolerance, time_tolerance):
    time_path = "pallets.cycle_time.p95" if layout == "ring" else "out.sojourn_time.p95"
    paths = ("system.throughput", time_path)
    errors = []
    for seed in (3, 4, 5):
        model = random_clocked(seed, layout)
        result = sojourn.solve(model)
        simulated = sojourn.solve(model, "simulation", precision=0.02)
        assert result.method == "decomposition"
        errors.append([abs(result.figure(path) / simulated.figure(path) - 1) for path in paths])
    assert np.all(np.mean(errors, axis=0) < [flow_tolerance, time_tolerance])


@pytest.mark.parametrize("places", [[20, 12], [3, 5, 2], [5, 2, 8]])
def test_a_repair_that_fills_several_buffers_delays_a_unit_only_once(places):
    model = clocked_line(SMALL[: len(places) + 1], places)
    exact, decomposed = (sojourn.solve(model, method) for method in ("exact", "decomposition"))
    assert decomposed.figure("out.sojourn_time.std") == approx(exact.figure("out.sojourn_time.std"), rel=0.04)


def test_the_decomposition_does_not_cut_up_a_small_ring():
    # A lone carrier takes a cycle at each machine, and waits for the repairs that it causes.
    result = sojourn.solve(clocked_line(SMALL, [3, 2, 4, 3], 1), "decomposition")
    assert result.figure("pallets.cycle_time.mean") == pytest.approx(sum(1 + p / r for p, r in SMALL))


def test_what_no_analysis_covers_is_simulated():
    model = clocked_line(SMALL * 3, [20] * 10 + [1])
    assert "one place" in sojourn.solve(model, "decomposition").problems[0].message
    result = sojourn.solve(model, precision=0.05)
    assert result.method == "simulation"
    assert "was simulated" in result.problems[-1].message
