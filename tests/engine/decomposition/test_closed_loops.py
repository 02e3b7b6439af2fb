"""The decomposition of rings and CONWIP loops: formulas, the exact chain, and what must hold in any closed loop."""

import math

import numpy as np
import pytest
from cases import FOLDER
from layouts import exponential
from pull_layouts import closed_loop, random_steady_loop
from pytest import approx

import sojourn

BOTH_FORMS = pytest.mark.parametrize("as_ring", [False, True], ids=["CONWIP", "ring"])


def decomposed(model):
    return sojourn.solve(model, "decomposition")


def lap(result, as_ring, statistic="mean"):
    return result.figure(f"{'k.cycle_time' if as_ring else 'out.sojourn_time'}.{statistic}")


def takacs_throughput(machines, uptime, repair, scv):
    """Of the queue M/G/1//N with a gamma or constant repair time."""

    def transform(rate):
        return (1 + rate * repair * scv) ** (-1 / scv) if scv else math.exp(-rate * repair)

    total = product = 1.0
    for count in range(1, machines):
        product *= 1 / transform(count / uptime) - 1
        total += math.comb(machines - 1, count) * product
    idle = 1 / (1 + machines * repair / uptime * total)
    return (1 - idle) / repair


def test_one_repairer_with_a_constant_time():
    result = decomposed(sojourn.load(FOLDER / "faults" / "one-repairer.sojourn"))
    throughput = takacs_throughput(6, 50, 10, 0)
    assert result.figure("rep.utilization") == approx(10 * throughput, rel=1e-4)
    assert result.figure("rep.waiting_time.mean") == approx(6 / throughput - 60, rel=1e-3)


@BOTH_FORMS
@pytest.mark.parametrize(("machines", "uptime", "scv"), [(3, 2, 0), (12, 10, 0), (40, 45, 0), (8, 6, 0.2), (8, 6, 3)])
def test_a_station_and_an_exponential_delay_follow_takacs(machines, uptime, scv, as_ring):
    result = decomposed(closed_loop([(1, scv, 1), (uptime, 1, None)], machines, as_ring=as_ring))
    assert result.figure("m1.throughput") == approx(takacs_throughput(machines, uptime, 1, scv), rel=2e-3)


def test_conwip_with_constant_times():
    result = decomposed(sojourn.load(FOLDER / "faults" / "conwip-constant.sojourn"))
    assert result.figure("out.throughput") == approx(0.2)
    assert [result.figure(f"out.sojourn_time.{name}") for name in ("mean", "p95")] == approx([15, 15])
    assert [result.figure(f"{id}.waiting_time.mean") for id in "abc"] == approx([0, 1.5, 0], abs=1e-6)


@BOTH_FORMS
@pytest.mark.parametrize("units", [2, 6, 7, 20])
@pytest.mark.parametrize(("scv", "tolerance"), [(0, 1e-6), (1e-4, 0.01)])
def test_constant_times_reach_the_best_case(units, scv, tolerance, as_ring):
    stations = [(0.8, scv, 1), (2, scv, 2), (0.9, scv, 1), (3, scv, None)]
    result = decomposed(closed_loop(stations, units, as_ring=as_ring))
    assert result.figure("m1.throughput") == approx(min(units / 6.7, 1), rel=tolerance)


@BOTH_FORMS
@pytest.mark.parametrize("seed", range(8))
def test_bounds_and_littles_law_hold(seed, as_ring):
    model = random_steady_loop(seed, as_ring=as_ring)
    result = decomposed(model)
    units = model["k"].parameters["count" if as_ring else "cards"]
    stations = [element for element in model.elements if element.type == "station"]
    times = [element.parameters.get("service") or element.parameters.get("time", 0) for element in model.elements]
    work = sum(time if isinstance(time, int | float) else time["mean"] for time in times)
    throughput = result.figure("m1.throughput")
    assert throughput <= units / work * (1 + 1e-6)
    assert max(result.figure(f"{station.id}.utilization") for station in stations) <= 1 + 1e-6
    assert throughput * lap(result, as_ring) == approx(units, rel=1e-4)
    waits = sum(result.figure(f"{station.id}.waiting_time.mean") for station in stations)
    assert throughput * (work + waits) == approx(units, rel=1e-3)


@BOTH_FORMS
@pytest.mark.parametrize("scvs", [(0.25, 0.2, 0.25), (0.25, 1, 0.5)])
def test_erlang_times_agree_with_the_chain(scvs, as_ring):
    model = closed_loop([(mean, scv, 1) for mean, scv in zip((0.9, 1, 0.8), scvs, strict=True)], 4, as_ring=as_ring)
    ours, exact = decomposed(model), sojourn.solve(model, "exact")
    assert lap(ours, as_ring) == approx(lap(exact, as_ring), rel=0.01)
    assert lap(ours, as_ring, "p95") == approx(lap(exact, as_ring, "p95"), rel=0.08)


def test_rework_in_a_ring_spreads_its_laps_and_keeps_the_product_form():
    model = sojourn.Model().add("k", "carriers", count=4).add("join", "merge").add("check", "split")
    for id, mean in {"m1": 1, "m2": 0.6, "fix": 2}.items():
        model = model.add(id, "station", service=exponential(mean))
    model = model.connect("k", "m1", "join", "m2", "check").connect("fix", "join")
    model = model.connect("check", "fix", share=0.3).connect("check", "k", share=0.7)
    ours, exact = decomposed(model), sojourn.solve(model, "exact")
    for path in ("k.cycle_time.mean", "fix.waiting_time.mean"):
        assert ours.figure(path) == approx(exact.figure(path), rel=1e-3)
    assert ours.figure("k.cycle_time.p95") == approx(exact.figure("k.cycle_time.p95"), rel=0.08)
    assert [(problem.element, problem.code) for problem in ours.problems] == [("k", "uncertain_ring_with_several_ways")]


def test_a_rare_long_service_at_one_of_two_servers_is_in_full_in_its_own_units_time():
    """Of four cards, two are in work. So a unit enters when the second unit before it starts."""
    service = {"dist": "two_phase", "first": 0.6, "second": 8, "onward": 0.05}
    model = sojourn.Model().add("in", "source", supply="unlimited").add("x", "station", service=service, servers=2)
    model = model.add("out", "sink").connect("in", "x", "out").add("loop", "kanban_loop", cards=4, first="x", last="x")
    rng, count = np.random.default_rng(0), 100_000
    free, starts, times = [0.0, 0.0], [0.0, 0.0], []
    for time in rng.exponential(0.6, count) + rng.exponential(8, count) * (rng.random(count) < 0.05):
        start = min(free)
        free[free.index(start)] = start + time
        times.append(start + time - starts[-2])
        starts.append(start)
    found = sojourn.solve(model, "decomposition").figure("out.sojourn_time.std")
    assert found == approx(np.std(times), rel=0.07)
