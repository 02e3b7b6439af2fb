"""Conveying and handling elements against closed forms and the simulator."""

import math

import numpy as np
import pytest
from handling_layouts import HANDLING, RACK, fed, gamma, waits_of
from pytest import approx

import sojourn

both_methods = pytest.mark.parametrize(("method", "tolerance"), [("decomposition", 0.01), ("simulation", 0.03)])
POISSON = [1] * 4
LOOSER_TOLERANCES = {"Divert, overflow": 0.25, "Conveyor, accumulating, blocking": 0.15}


def solved(model, method):
    result = sojourn.solve(model, method, precision=0.005)
    assert [problem for problem in result.problems if problem.severity == "error"] == []
    return result


@pytest.mark.parametrize("name", HANDLING)
def test_waits_agree_with_the_simulator(name):
    model = HANDLING[name](0.75)
    result = sojourn.solve(model, "decomposition")
    simulated = sojourn.solve(model, "simulation", precision=0.01)
    errors = [abs(result.figure(f"{path}.mean") / simulated.figure(f"{path}.mean") - 1) for path in waits_of(result)]
    usual_tolerance = 0.15 if "of 4" in name else 0.08
    assert np.mean(errors) < LOOSER_TOLERANCES.get(name, usual_tolerance)
    assert result.figure("out1.throughput") == approx(simulated.figure("out1.throughput"), rel=0.02)
    assert result.figure("out1.sojourn_time.mean") == approx(simulated.figure("out1.sojourn_time.mean"), rel=0.12)


@both_methods
def test_a_conveyor_is_an_md1_queue_and_a_travel_time(method, tolerance):
    result = solved(fed("conveyor", [0.35], {"length": 10, "speed": 0.5, "unit_length": 1}), method)
    wait = 0.7 * 2 / (2 * 0.3)
    assert result.figure("x.waiting_time.mean") == approx(wait, rel=tolerance)
    assert result.figure("out1.sojourn_time.mean") == approx(wait + 20, rel=tolerance)


@both_methods
def test_a_vertical_conveyor_is_a_slotted_md1_queue(method, tolerance):
    result = solved(fed("vertical_conveyor", [0.15], {"length": 8, "speed": 0.5, "pitch": 2}), method)
    assert result.figure("x.waiting_time.mean") == approx(4 / (2 * (1 - 0.6)), rel=tolerance)


@both_methods
@pytest.mark.parametrize("rates", [(0.1, 0.08), (0.05, 0.03, 0.06, 0.04)])
def test_priority_gives_cobhams_waits(method, tolerance, rates):
    result = solved(fed("merge", rates, {"rule": "priority", "transfer_time": 4}, scvs=POISSON), method)
    above = 4 * np.cumsum([0, *rates])
    expected = sum(rates) * 16 / 2 / ((1 - above[:-1]) * (1 - above[1:]))
    waits = [result.figure(f"x.inputs.{number + 1}.waiting_time.mean") for number in range(len(rates))]
    assert waits == approx(expected, rel=3 * tolerance)


@both_methods
@pytest.mark.parametrize("rule", ["fifo", "round_robin", "block", "limited_priority"])
def test_no_rule_changes_the_mean_wait_of_all_units(method, tolerance, rule):
    result = solved(fed("merge", (0.12, 0.06), {"rule": rule, "transfer_time": gamma(4, 0.5)}, scvs=POISSON), method)
    assert result.figure("x.waiting_time.mean") == approx(0.18 * 16 * 1.5 / (2 * 0.28), rel=tolerance)


@both_methods
def test_a_pattern_of_two_gives_each_output_erlang_interdeparture_times(method, tolerance):
    model = fed("divert", [0.1], {"transfer_time": 0, "pattern": [1, 2]}, exits=({}, {}))
    between = solved(model, method).distribution("out1.interdeparture_time")
    assert (between.mean, between.std) == approx((20, math.sqrt(200)), rel=tolerance)


@both_methods
def test_overflow_from_a_station_without_a_queue_is_erlangs_loss(method, tolerance):
    model = fed("divert", [0.1], {"transfer_time": 0, "when_full": "overflow"}, exits=())
    model = model.add("none", "buffer", capacity=0).add("y", "station", service=gamma(8, 0.3))
    model = model.add("served", "sink").add("rest", "sink").connect("x", "none", "y", "served").connect("x", "rest")
    assert solved(model, method).figure("rest.throughput") == approx(0.1 * 0.8 / 1.8, rel=tolerance)


@both_methods
def test_collecting_poisson_arrivals(method, tolerance):
    by_count = solved(fed("collect", [0.1], {"size": 5}), method)
    assert by_count.figure("x.waiting_time.mean") == approx(4 / 2 * 10, rel=tolerance)
    by_time = solved(fed("collect", [0.1], {"timeout": 30}), method)
    assert by_time.figure("x.batch_size.mean") == approx(1 + 3, rel=tolerance)
    assert by_time.figure("x.waiting_time.mean") == approx((30 + 3 * 15) / 4, rel=tolerance)


@both_methods
def test_batches_that_fit_the_size_stay_together(method, tolerance):
    result = solved(fed("collect", [0.1], {"size": 6}).update("in1", batch_size=3), method)
    assert result.figure("x.waiting_time.mean") == approx(10 / 2, rel=tolerance)


@both_methods
def test_batches_wait_for_one_another_at_a_merge(method, tolerance):
    model = fed("merge", (0.005, 0.02), {"transfer_time": 4}, scvs=POISSON).update("in1", batch_size=3)
    work = (0.005 * 12**2 + 0.02 * 4**2) / (2 * (1 - 0.14))
    assert solved(model, method).figure("x.inputs.1.waiting_time.mean") == approx(work + 4, rel=5 * tolerance)


@pytest.mark.parametrize("method", ["decomposition", "exact"])
def test_a_buffer_without_places_before_a_sink_changes_nothing(method):
    assert solved(fed("buffer", [0.1], {"capacity": 0}), method).figure("out1.throughput") == approx(0.1)


@both_methods
def test_unpacking_gives_back_all_units(method, tolerance):
    result = solved(HANDLING["Unpack"](0.5), method)
    assert (result.figure("x.throughput"), result.figure("out1.throughput")) == approx((0.025, 0.1), rel=tolerance)


@both_methods
def test_exponential_bulk_service_has_a_geometric_queue(method, tolerance):
    """Medhi's M/M(1,b)/1: r is the root in (0, 1) of mu r^(b+1) - (lambda + mu) r + lambda."""
    rate = 0.25
    mu = 0.1
    most = 4
    roots = np.roots([mu, 0, 0, 0, -(rate + mu), rate])
    r = min(root.real for root in roots if abs(root.imag) < 1e-9 and root.real > 0)
    busy_without_queue = 1 / (mu / rate + 1 / (1 - r))
    result = solved(fed("batch_station", [rate], {"service": gamma(1 / mu, 1), "capacity": most}), method)
    assert result.figure("x.waiting_time.mean") == approx(busy_without_queue * r / (1 - r) ** 2 / rate, rel=tolerance)


@both_methods
def test_a_roomy_train_on_a_timetable_makes_units_wait_half_of_it(method, tolerance):
    train = {"capacity": 60, "interval": 600, "return_time": 100}
    result = solved(fed("milk_run", (0.01, 0.02), train, [{"travel_time": 60}] * 2, scvs=POISSON), method)
    assert result.figure("x.inputs.2.waiting_time.mean") == approx(300, rel=tolerance)
    assert result.figure("x.batch_size.mean") == approx(18, rel=tolerance)
    assert result.figure("out1.sources.in1.sojourn_time.mean") == approx(300 + 60 + 100, rel=tolerance)


@pytest.mark.parametrize("height", [20, 12, 5])
def test_storage_cycles_are_those_of_bozer_and_white(height):
    instant = {**RACK, "rack_height": height, "travel_acceleration": 1e5, "lift_acceleration": 1e5}
    b = height / 20
    mean_cycles = {"single": 20 * (1 + b**2 / 3) + 12, "dual": 20 * (4 / 3 + b**2 / 2 - b**3 / 30) + 24}
    for cycle, expected in mean_cycles.items():
        result = sojourn.solve(fed("storage_machine", [0.001], {**instant, "cycle": cycle}))
        assert result.figure("x.machine_cycle.mean") == approx(expected, rel=0.002)


def test_storage_cycles_with_acceleration_agree_with_sampled_places():
    x, y = np.random.default_rng(0).random((2, 400_000)) * [[60], [20]]
    along = np.where(x > 18, x / 3 + 6, 2 * np.sqrt(x / 0.5))
    times = 2 * np.maximum(along, np.where(y > 2, y + 2, 2 * np.sqrt(y / 0.5))) + 12
    cycle = sojourn.solve(fed("storage_machine", [0.001], RACK)).distribution("x.machine_cycle")
    assert (cycle.mean, cycle.std, cycle.quantile(0.1)) == approx(
        (times.mean(), times.std(), np.quantile(times, 0.1)), rel=0.01
    )


@pytest.mark.parametrize(("method", "tolerance"), [("decomposition", 0.001), ("simulation", 0.01)])
def test_service_levels_count_each_type_against_its_own_promise(method, tolerance):
    model = fed("station", [0.05], {"service": gamma(10, 1)}).update("in1", types={"express": 1, "normal": 3})
    result = solved(model.update("out1", promised_time=60, type_promises={"express": "0.5 min"}), method)
    express, normal = (1 - math.exp(-0.05 * time) for time in (30, 60))
    assert result.figure("out1.types.express.service_level") == approx(express, rel=tolerance)
    assert result.figure("out1.service_level") == approx(express / 4 + normal * 3 / 4, rel=tolerance)


def test_a_rigid_conveyor_that_blocks_passes_less_than_an_accumulating_one():
    def throughput(kind):
        model = HANDLING["Conveyor, accumulating, blocking"](0.9).update("x", kind=kind)
        return sojourn.solve(
            model.update("in1", interarrival=None, supply="unlimited").update("y", service=gamma(2, 1))
        )

    # Each unit on a rigid one follows the last by the longer of its headway and that one's service.
    rigid = throughput("rigid")
    assert rigid.method == "decomposition"
    assert rigid.figure("out1.throughput") == approx(1 / (2 + 2 * math.exp(-1)), rel=0.01)
    assert throughput("accumulating").figure("out1.throughput") > rigid.figure("out1.throughput")


def test_the_stops_of_a_crowded_train_share_the_wait_of_one_stop_with_all_their_units():
    """The train is as full either way. It takes one unit every 10 s, so that stop is a slotted M/D/1 queue."""
    train = {"capacity": 1, "interval": 10, "return_time": 2}
    result = solved(fed("milk_run", (0.05, 0.03), train, [{"travel_time": 1}] * 2, scvs=POISSON), "decomposition")
    assert result.figure("x.waiting_time.mean") == approx(10 / (2 * (1 - 0.8)), rel=0.02)
    assert result.figure("x.inputs.2.waiting_time.mean") == approx(10 / (2 * (1 - 0.5) * (1 - 0.8)), rel=0.03)


def test_a_transfer_that_outlasts_its_window_takes_capacity_from_the_next():
    """A window of 2 s starts transfers up to 1 s. Windows that all began on time would pass two fifths more."""
    times = {"dist": "table", "values": [0.5, 3], "weights": [4, 1]}
    model = fed("merge", (1, 1), {"rule": "time_window", "window": 2, "transfer_time": times}, scvs=POISSON)
    rng, free, units, windows = np.random.default_rng(0), 0.0, 0, 40_000
    for opening in range(0, 2 * windows, 2):
        free = max(free, opening)
        while free <= opening + 1:
            free, units = free + (3 if rng.random() < 0.2 else 0.5), units + 1
    assert sojourn.solve(model, "decomposition").figure("out1.throughput") == approx(units / windows / 2, rel=0.06)


def test_an_output_of_a_crossing_keeps_the_rhythm_of_the_input_that_feeds_it():
    """The even input all goes straight on, and is delayed by at most 1 s, so a station that takes 8 s has no queue."""
    model = sojourn.Model().add("x", "crossing", straight_time=1, turn_time=1, routing=[[1, 0], [0, 1]])
    model = model.add("even", "source", interarrival=10).add("other", "source", interarrival=gamma(10, 1))
    model = model.add("y", "station", service=8).add("out1", "sink").add("out2", "sink").connect("y", "out1")
    model = model.connect("even", "x", input=1).connect("other", "x", input=2)
    model = model.connect("x", "y", output=1).connect("x", "out2", output=2)
    assert solved(model, "decomposition").figure("y.waiting_time.mean") < 0.05 * 8
