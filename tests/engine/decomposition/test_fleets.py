import itertools

import numpy as np
import pytest
from fleet_layouts import KINDS, hall, poisson, random_fleet
from layouts import exponential, line, one_station
from pytest import approx

import sojourn
from sojourn.engine.decomposition.fleets.choice import Takers, choose

SHUTTLE = {"A": {"B": 40}}
TRIANGLE = {"A": {"B": 40, "C": 70}, "B": {"C": 50}}
BOTH_RULES = pytest.mark.parametrize("dispatch", ["fifo", "nearest"])


def solved(model):
    return sojourn.solve(model, "decomposition")


def codes(result):
    return [problem.code for problem in result.problems]


def with_fleet(model, distances, vehicles=1, id="fleet", **fleet):
    return model.add(id, "fleet", vehicles=vehicles, speed=1, distances=distances, **fleet)


def trip(pickup, dropoff, fleet="fleet"):
    return "transport", {"fleet": fleet, "pickup": pickup, "dropoff": dropoff}


@BOTH_RULES
def test_one_route_is_the_pollaczek_khinchine_queue(dispatch):
    rate, trip_time, stretch = 0.005, 40 + 40 + 2 * 15, 1 / 0.8
    fleet = {"handling_time": exponential(15), "charging_share": 0.2, "dispatch": dispatch}
    result = solved(hall([(poisson(rate), "A", "B")], SHUTTLE, **fleet))
    load = rate * trip_time * stretch
    wait = 40 + rate * stretch**2 * (trip_time**2 + 2 * 15**2) / 2 / (1 - load)

    shares = [result.figure(f"fleet.{name}_share") for name in ("loaded", "empty", "charging", "idle")]
    assert shares == approx([70 * rate, 40 * rate, 0.2 * load, 1 - load])
    assert result.figure("move0.waiting_time.mean") == approx(wait, rel=2e-3)
    assert result.figure("move0.queue_length.mean") == approx(rate * wait, rel=2e-3)
    assert result.figure("out.sojourn_time.mean") == approx(wait + 70, rel=2e-3)
    assert result.figure("system.capacity_used") == approx(load)


def test_one_route_feeds_a_station_as_a_station_would():
    arrivals, work = exponential(50), ("station", {"service": 42})
    by_fleet = solved(with_fleet(line(arrivals, trip("A", "B"), work), SHUTTLE, 2))
    by_station = solved(line(arrivals, ("station", {"service": 80, "servers": 2}), work))
    assert by_fleet.figure("e2.waiting_time.mean") == approx(by_station.figure("e2.waiting_time.mean"), rel=0.15)


def test_first_come_draws_vehicles_from_all_dropoffs_alike():
    result = solved(hall([(poisson(0.01), "A", "B"), (poisson(0.02), "B", "C")], TRIANGLE, 4))
    to_a, to_b = (40 + 2 * 70) / 3, 2 * 50 / 3
    assert result.figure("fleet.empty_share") == approx((0.01 * to_a + 0.02 * to_b) / 4)
    assert result.figure("move0.waiting_time.mean") - result.figure("move1.waiting_time.mean") == approx(to_a - to_b)


def test_a_vehicle_returns_for_the_rest_of_a_batch():
    """Three units of four follow one of their own batch. Half of the others find the vehicle at their pickup."""
    batches = poisson(0.001) | {"batch_size": 4}
    result = solved(hall([(batches, "A", "B"), (batches, "B", "A")], SHUTTLE))
    assert result.figure("fleet.empty_share") == approx(0.008 * 40 * (3 / 4 + 1 / 8), rel=1e-3)


def test_batches_on_one_route_wait_as_at_a_station():
    result = solved(hall([(poisson(0.006) | {"batch_size": 3}, "A", "B")], SHUTTLE, 2))
    station = solved(one_station(exponential(1 / 0.006), 80, 2, 3))
    assert result.figure("move0.waiting_time.p95") == approx(40 + station.figure("work.waiting_time.p95"), rel=0.01)


def test_one_dropoff_gives_cobhams_priorities():
    metres, rates = np.array([20, 35, 60]), np.array([0.005, 0.004, 0.002])
    jobs = [(poisson(rate), pickup, "Store") for rate, pickup in zip(rates, "ABC", strict=True)]
    result = solved(hall(jobs, {"Store": dict(zip("ABC", metres.tolist(), strict=True))}, dispatch="nearest"))
    free = 1 - np.cumsum([0, *(rates * 2 * metres)])
    waits = metres + rates @ (2 * metres) ** 2 / 2 / free[:-1] / free[1:]
    found = np.array([result.figure(f"move{n}.waiting_time.mean") for n in range(3)])
    assert found == approx(waits, rel=0.25)
    assert (rates * metres) @ found == approx((rates * metres) @ waits, rel=5e-3)
    assert result.figure("fleet.utilization") == approx(1 - free[-1])


def test_nearest_carries_what_first_come_cannot():
    jobs = [(poisson(0.01), "A", "B"), (poisson(0.01), "B", "A")]
    assert codes(solved(hall(jobs, SHUTTLE))) == ["fleet_overloaded"]
    result = solved(hall(jobs, SHUTTLE, dispatch="nearest"))
    assert result.figure("system.capacity_used") == approx(0.8, abs=0.01)
    assert 0.8 < result.figure("fleet.utilization") < 1


def test_nearest_cannot_save_the_empty_trips_that_one_sided_flows_need():
    """Of the 0.016 trips to B, only 0.004 find a load back."""
    result = solved(hall([(poisson(0.016), "A", "B"), (poisson(0.004), "B", "A")], SHUTTLE, dispatch="nearest"))
    (problem,) = result.problems
    assert (problem.code, problem.element) == ("fleet_overloaded", "fleet")
    assert "128" in problem.message


def test_the_nearest_vehicle_goes_straight_on_with_its_unit():
    result = solved(with_fleet(line(exponential(250), trip("A", "B"), trip("B", "C")), TRIANGLE, dispatch="nearest"))
    tour = 70 + 40 + 50
    wait = tour**2 / 250 / 2 / (1 - tour / 250)
    assert result.figure("fleet.utilization") == approx(tour / 250, rel=1e-4)
    assert result.figure("e2.waiting_time.mean") == approx(0, abs=0.01)
    assert result.figure("out.sojourn_time.mean") == approx(wait + tour, rel=0.01)


def test_two_fleets_in_a_row_are_each_a_queue():
    """Exponential handling over no distance is an Erlang time. The first fleet is so large that it only delays."""
    model = line(exponential(40), trip("A", "B", "many"), trip("B", "B", "one"))
    result = solved(
        with_fleet(with_fleet(model, SHUTTLE, 30, "many"), SHUTTLE, 1, "one", handling_time=exponential(15))
    )
    assert result.figure("many.utilization") == approx(2 / 30)
    assert result.figure("e2.waiting_time.mean") == approx(1.5 * 30**2 / 40 / 2 / 0.25, rel=0.01)


def test_choices_are_those_of_the_product_form_written_out():
    drives = np.array([[1.0, 2, 3], [9, 4, 6]])
    weights, spreading = np.array([1, 0.3, 0.6]), np.array([1.5, 0.5, 1])
    chances, numbers = np.zeros((2, 3)), np.zeros(3)
    for state in map(np.array, itertools.product(range(5), repeat=3)):
        if state.sum() == 4:
            weight = np.prod(np.where(state, spreading, 1) * weights**state)
            chances[[0, 1], np.where(state, drives, np.inf).argmin(axis=1)] += weight
            numbers += weight * state
    found, four = choose(Takers(drives), weights, spreading, 4), np.array([0, 0, 0, 1.0])
    assert found.chances(four) == approx(chances / chances[0].sum())
    assert found.mean_numbers(four) == approx(numbers / chances[0].sum())


def test_pickups_that_lie_alike_wait_alike():
    jobs = [(poisson(0.003), pickup, dropoff) for pickup, dropoff in ("AB", "BC", "CD", "DA")]
    distances = {"A": {"B": 50, "C": 50, "D": 50}, "B": {"C": 50, "D": 50}, "C": {"D": 50}}
    result = solved(hall(jobs, distances, dispatch="nearest"))
    waits = [result.figure(f"move{n}.waiting_time.mean") for n in range(4)]
    assert waits == approx([waits[0]] * 4, rel=1e-3)


@BOTH_RULES
@pytest.mark.parametrize("kind", KINDS)
def test_queues_follow_littles_law_and_vehicles_help(dispatch, kind):
    model = random_fleet(3, dispatch, kind, vehicles=3, locations=4, load=0.8)
    result = solved(model)
    for id in (element.id for element in model.elements if element.type == "transport"):
        waiting = result.figure(f"{id}.throughput") * result.figure(f"{id}.waiting_time.mean")
        assert result.figure(f"{id}.queue_length.mean") == approx(waiting, rel=0.02, abs=1e-4)
    with_more = solved(model.update("fleet", vehicles=4))
    assert with_more.figure("fleet.waiting_time.mean") < result.figure("fleet.waiting_time.mean")


@BOTH_RULES
def test_a_huge_idle_fleet_only_drives(dispatch):
    result = solved(hall([(poisson(0.2), "A", "B"), (poisson(0.1), "C", "B")], TRIANGLE, 500, dispatch=dispatch))
    assert result.figure("move1.waiting_time.p99") == approx(50)


def test_weak_spots_are_warned_of():
    even = (poisson(0.004), "A", "B")
    assert codes(solved(hall([even, (poisson(0.004), "B", "C")], TRIANGLE))) == []
    batches = (poisson(0.001) | {"batch_size": 4}, "B", "C")
    assert codes(solved(hall([even, batches], TRIANGLE))) == ["uncertain_fleet_batches"]
    shuttle = [(poisson(0.0122), "A", "B"), (poisson(0.0122), "B", "A")]
    assert codes(solved(hall(shuttle, SHUTTLE, dispatch="nearest"))) == ["uncertain_fleet_capacity"]


def simulated(model):
    return sojourn.solve(model, "simulation", precision=0.01, time_limit=1)


@BOTH_RULES
@pytest.mark.parametrize("kind", [KINDS[0], KINDS[2]])
def test_a_hall_agrees_with_the_simulator(dispatch, kind):
    model = random_fleet(101, dispatch, kind, vehicles=4, locations=6, load=0.8)
    ours, truth = solved(model), simulated(model)
    for path, tolerance in {
        "fleet.utilization": 0.03,
        "fleet.waiting_time.mean": 0.12,
        "out.sojourn_time.p95": 0.08,
    }.items():
        assert ours.figure(path) == approx(truth.figure(path), rel=tolerance), path


@pytest.mark.parametrize("source", [poisson(0.008), {"interarrival": 150}, poisson(0.002) | {"batch_size": 4}])
def test_departures_agree_with_the_simulator(source):
    model = hall([(source, "A", "B"), (poisson(0.005), "C", "A")], TRIANGLE, 2, handling_time=5)
    ours, truth = solved(model), simulated(model)
    for path in ("move0.interdeparture_time.std", "move0.queue_length.std"):
        assert ours.figure(path) == approx(truth.figure(path), rel=0.12), path
