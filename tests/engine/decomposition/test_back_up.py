"""Regions whose limited lanes back up."""

from itertools import pairwise

import pytest
from backup_layouts import conveyor_network
from blocking_layouts import open_line
from cases import FOLDER
from layouts import exponential, gamma, line
from pytest import approx

import sojourn
from sojourn import Model


def decomposed(model):
    result = sojourn.solve(model, "decomposition")
    assert [problem for problem in result.problems if problem.severity == "error"] == []
    return result


def lane(places, **more):
    return "conveyor", {"length": places, "unit_length": 1, "speed": 0.5, "when_full": "block", **more}


def station(time, scv=0.5, **more):
    return "station", {"service": gamma(time, scv), **more}


def branching(places, bypass_places=None):
    """A station, and a split that sends a third of its units to a slow one."""
    model = (
        Model()
        .add("in", "source", interarrival=exponential(10))
        .add("first", "station", service=exponential(4))
        .add("split", "split")
        .add("lane", "buffer", capacity=places)
        .add("slow", "station", service=exponential(17))
        .add("out", "sink")
        .connect("in", "first", "split")
        .connect("split", "lane", share=1 / 3)
        .connect("lane", "slow", "out")
    )
    if bypass_places is None:
        return model.connect("split", "out", share=2 / 3)
    type, parameters = lane(bypass_places, speed=50)
    return model.add("bypass", type, **parameters).connect("split", "bypass", share=2 / 3).connect("bypass", "out")


@pytest.mark.parametrize("places", [0, 2, 7])
def test_the_capacity_of_two_exponential_stations_is_that_of_their_birth_and_death_chain(places):
    result = decomposed(open_line(exponential(10), [exponential(4), exponential(5)], [None, places]))
    ratio, states = 5 / 4, places + 3
    empty = (1 - ratio) / (1 - ratio**states)
    assert result.figure("system.capacity") == approx((1 - empty) / 5, rel=0.004)


@pytest.mark.parametrize("places", [0, 1, 5])
def test_with_constant_times_a_queue_that_backs_up_only_stands_elsewhere(places):
    result = decomposed(open_line(exponential(10), [3, 8, 5], [None, places, places]))
    wait_for_the_slowest_alone = 0.8 * 8 / (2 * (1 - 0.8))
    assert result.figure("out.sojourn_time.mean") == approx(16 + wait_for_the_slowest_alone, rel=0.01)
    assert result.figure("m2.queue_length.mean") <= places
    assert result.figure("m1.blocked") > 0.03


def test_a_full_branch_holds_up_the_other_units_as_in_the_exact_chain():
    model = branching(2)
    result, exact = decomposed(model), sojourn.solve(model, "exact")
    unlimited = decomposed(model.update("lane", when_full="report"))
    assert exact.figure("out.sojourn_time.mean") > 1.2 * unlimited.figure("out.sojourn_time.mean")
    for path, tolerance in {
        "out.sojourn_time.mean": 0.04,
        "out.sojourn_time.p95": 0.06,
        "first.blocked": 0.12,
        "first.waiting_time.mean": 0.1,
        "lane.queue_length.mean": 0.1,
        "lane.full_probability": 0.15,
    }.items():
        assert result.figure(path) == approx(exact.figure(path), rel=tolerance), path


def test_a_lane_that_never_fills_takes_no_capacity():
    plain, with_bypass = (decomposed(branching(2, bypass)).figure("system.capacity") for bypass in (None, 9))
    assert with_bypass == approx(plain, rel=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_less_room_never_gives_more_capacity(seed):
    capacities = []
    for places in (2, 4, 12):
        model = conveyor_network(seed, sections=1, loads=(0.3, 0.5), places=(places,))
        capacities.append(decomposed(model).figure("system.capacity"))
    assert all(less <= more * 1.001 for less, more in pairwise(capacities))
    assert capacities[0] < capacities[-1]


@pytest.mark.parametrize("seed", [2, 5, 13])
def test_flow_balance_and_littles_law_hold(seed):
    model = conveyor_network(seed, sections=2, is_varied=True, loads=(0.3, 0.6))
    result = decomposed(model)
    made = sum(result.figure(f"{element.id}.throughput") for element in model.elements if element.type == "source")
    assert result.figure("out.throughput") == approx(made)
    assert result.figure("system.wip") == approx(made * result.figure("out.sojourn_time.mean"), rel=0.003)
    for id in (element.id for element in model.elements if element.type == "station"):
        waiting = result.figure(f"{id}.throughput") * result.figure(f"{id}.waiting_time.mean")
        assert result.figure(f"{id}.queue_length.mean") == approx(waiting, rel=0.01, abs=1e-3)
        assert sum(result.figure(f"{id}.{name}") for name in ("working", "down", "blocked", "starved")) == approx(1)


@pytest.mark.parametrize("interarrival", [4.4, 4, 2])
def test_an_overloaded_line_passes_its_capacity(interarrival):
    result = sojourn.solve(open_line(exponential(interarrival), [exponential(3)] * 2, [None, 0]), "decomposition")
    assert [problem.element for problem in result.problems if problem.severity == "error"] == ["m1"]
    assert result.figure("out.throughput") == approx(2 / 9, rel=0.002)
    assert result.figure("system.capacity") == approx(2 / 9, rel=0.002)


def test_lanes_that_report_show_the_queue_that_backs_up_into_them():
    # An independent simulation gives 11.1 minutes and 13.6 m.
    result = decomposed(sojourn.load(FOLDER / "faults" / "backup-through-merge.sojourn"))
    assert result.figure("sink1.sojourn_time.p95") == approx(11.1 * 60, rel=0.06)
    assert result.figure("conveyor1.length_needed") == approx(13.6, rel=0.13)


def test_units_wait_for_their_batch_as_long_before_a_full_lane():
    result = decomposed(line(exponential(10), ("collect", {"size": 3}), lane(2), station(24)))
    assert result.figure("e1.waiting_time.mean") == approx(10, rel=0.01)
    assert result.figure("e1.blocked") > 0.05


def test_poisson_arrivals_are_lost_as_often_as_their_buffer_is_full():
    result = decomposed(sojourn.load(FOLDER / "faults" / "lost-against-full.sojourn"))
    assert result.figure("q1.full_probability") == approx(result.figure("q1.loss_probability"))


def test_it_warns_close_to_a_capacity_that_back_up_has_lowered_and_not_before():
    def codes(interarrival):
        model = open_line(exponential(interarrival), [exponential(3)] * 2, [None, 0])
        return [problem.code for problem in decomposed(model).problems]

    assert codes(4.7) == ["uncertain_back_up_near_capacity"]
    assert "uncertain_back_up_near_capacity" not in codes(8)
    assert codes(20) == []


BETWEEN_STATIONS = {
    "rigid conveyor": [lane(6, kind="rigid")],
    "vertical conveyor": [lane(2), ("vertical_conveyor", {"length": 8, "pitch": 2, "speed": 0.4}), lane(2)],
    "batch station": [lane(5), ("batch_station", {"service": gamma(14, 0.2), "capacity": 3, "minimum": 2}), lane(3)],
    "batch larger than its lane": [lane(3), ("batch_station", {"service": gamma(11, 0.2), "capacity": 6}), lane(4)],
    "lift": [lane(4), ("lift", {"height": 6, "speed": 1, "places": 3, "loading_time": 1}), lane(3)],
    "collecting": [lane(2), ("collect", {"size": 3}), ("unpack", {}), lane(2)],
    "a lane that reports": [lane(2), station(6), lane(2, when_full="report"), station(6), lane(2)],
}


@pytest.mark.parametrize("name", BETWEEN_STATIONS)
def test_each_kind_of_element_takes_part(name):
    model = line(exponential(10), station(5.5), *BETWEEN_STATIONS[name], station(7))
    result, simulated = decomposed(model), sojourn.solve(model, "simulation", precision=0.015)
    assert result.figure("out.sojourn_time.mean") == approx(simulated.figure("out.sojourn_time.mean"), rel=0.07)
    assert result.figure("out.sojourn_time.p95") == approx(simulated.figure("out.sojourn_time.p95"), rel=0.12)
    assert result.figure("e1.blocked") == approx(simulated.figure("e1.blocked"), rel=0.3, abs=0.01)


@pytest.mark.parametrize("rule", ["fifo", "round_robin", "priority", "limited_priority", "block", "time_window"])
def test_a_queue_backs_up_through_a_merge_under_every_rule(rule):
    type, parameters = lane(3)
    model = Model().add(
        "merge", "merge", transfer_time=2, switch_time=1, rule=rule, window=9 if "window" in rule else None
    )
    for number, interarrival in ((1, 18), (2, 25)):
        model = model.add(f"in{number}", "source", interarrival=exponential(interarrival))
        model = model.add(f"lane{number}", type, **parameters).connect(f"in{number}", f"lane{number}", "merge")
    model = model.add("main", type, **parameters).add("work", "station", service=gamma(8, 0.3)).add("out", "sink")
    model = model.connect("merge", "main", "work", "out")
    result, simulated = decomposed(model), sojourn.solve(model, "simulation", precision=0.015)
    for path, tolerance in {
        "out.sojourn_time.mean": 0.06,
        "out.sources.in1.sojourn_time.mean": 0.12,
        "out.sources.in2.sojourn_time.mean": 0.12,
        "merge.blocked": 0.3,
        "main.full_probability": 0.3,
    }.items():
        assert result.figure(path) == approx(simulated.figure(path), rel=tolerance), path


def bypass(rule, interarrival):
    """A tenth of the units take a slow station, and then meet the others at a busy merge."""
    model = Model().add("in", "source", interarrival=exponential(interarrival)).add("out", "sink")
    model = model.add("divert", "divert", transfer_time=3).add("slow", "station", service=gamma(75, 0.3))
    model = model.add("merge", "merge", transfer_time=8, rule=rule)
    for id, places in {"main": 6, "before": 8, "behind": 3}.items():
        model = model.add(id, "conveyor", **lane(places, speed=1)[1])
    model = model.connect("in", "divert").connect("divert", "main", share=0.9).connect("divert", "before", share=0.1)
    return model.connect("main", "merge", "out").connect("before", "slow", "behind", "merge")


def test_a_branch_that_yields_to_its_own_flow_lowers_the_capacity_and_shows_the_overload():
    flooded = bypass("priority", 10).update("in", supply="unlimited", interarrival=None)
    capacity = sojourn.solve(flooded, "simulation", precision=0.004).figure("system.throughput")
    assert decomposed(bypass("priority", 12)).figure("system.capacity") == approx(capacity, rel=0.03)
    too_short = 0.96 / capacity
    assert decomposed(bypass("fifo", too_short)).figure("system.capacity_used") < 1
    assert "overloaded" in [p.code for p in sojourn.solve(bypass("priority", too_short), "decomposition").problems]


def test_batches_that_do_not_fit_into_their_lane_make_a_merge_switch_more():
    model = Model().add("merge", "merge", transfer_time=5, switch_time=2.5).add("out", "sink").connect("merge", "out")
    for id in ("lane1", "lane2"):
        model = model.add(id, "conveyor", **lane(2, speed=1)[1]).connect(id, "merge")
    model = model.add("batches", "source", interarrival=exponential(50), batch_size=4).connect("batches", "lane1")
    model = model.add("singles", "source", interarrival=exponential(25)).connect("singles", "lane2")
    result, simulated = decomposed(model), sojourn.solve(model, "simulation", precision=0.015)
    unlimited = decomposed(model.update("lane1", when_full="report").update("lane2", when_full="report"))
    gap = simulated.figure("merge.load") - unlimited.figure("merge.load")
    assert gap > 0.02
    assert result.figure("merge.load") == approx(simulated.figure("merge.load"), abs=gap / 2)
    assert result.figure("out.sojourn_time.mean") == approx(simulated.figure("out.sojourn_time.mean"), rel=0.08)


def test_a_first_come_merge_blocks_its_lighter_feeder_too():
    model = Model().add("merge", "merge", transfer_time=exponential(6)).add("out", "sink").connect("merge", "out")
    for name, interarrival in {"heavy": 13, "light": 21}.items():
        model = model.add(f"{name}_in", "source", interarrival=exponential(interarrival))
        model = model.add(name, "station", service=exponential(4)).add(f"{name}_lane", "buffer", capacity=1)
        model = model.connect(f"{name}_in", name, f"{name}_lane", "merge")
    result, simulated = decomposed(model), sojourn.solve(model, "simulation", precision=0.015)
    for path in ("heavy.blocked", "light.blocked"):
        assert result.figure(path) == approx(simulated.figure(path), rel=0.2), path


def test_time_lost_far_from_a_full_lane_leaves_the_spread_of_the_lead_time_intact():
    model = conveyor_network(27)
    result, simulated = decomposed(model), sojourn.solve(model, "simulation", precision=0.01)
    assert result.figure("out.sojourn_time.std") == approx(simulated.figure("out.sojourn_time.std"), rel=0.5)


def test_an_inventory_that_orders_nothing_leaves_the_waits_before_it_as_they_are():
    model = line(exponential(1), station(0.6), ("buffer", {"capacity": 2}), station(0.7))
    stocked = model.remove("out").add("out", "inventory", demand=exponential(0.5), shortage="lost").connect("e3", "out")
    for figure in ("e1.waiting_time.mean", "e1.blocked"):
        assert decomposed(stocked).figure(figure) == approx(decomposed(model).figure(figure))
