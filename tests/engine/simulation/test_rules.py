"""People, vehicles, orders of work, routing rules and patience in the simulator, against formulas and chains."""

import math

import numpy as np
import pytest
from layouts import exponential, gamma, line
from pytest import approx
from scipy.optimize import linear_sum_assignment

import sojourn
from sojourn import Model
from sojourn.engine.simulation.rules import records
from sojourn.engine.simulation.rules.assignment import solve_assignment

TWO_TYPES = {"express": 0.4, "normal": 0.6}
BY_PRIORITY = {"discipline": "priority", "priorities": ["express", "normal"]}


def simulate(model, precision=0.01):
    return sojourn.solve(model, "simulation", precision=precision, time_limit=60)


def assert_figures(model, expected, precision=0.01):
    """Within two margins, which must be small enough to tell."""
    result = simulate(model, precision)
    assert [problem for problem in result.problems if problem.severity == "error"] == []
    for path, value in expected.items():
        low, high = result.interval(path)
        assert high - low <= 0.08 * value, path
        assert result.figure(path) == approx(value, abs=high - low + 1e-4 * value), path


def errors_of(model):
    result = sojourn.solve(model, "simulation", time_limit=0.1)
    return result, [(problem.element, problem.code) for problem in result.problems if problem.severity == "error"]


def station(service, **parameters):
    return "station", {"service": service, **parameters}


def buffer(capacity=None, **parameters):
    return "buffer", {"capacity": capacity, **parameters}


def saturated(*stages, **source):
    return line(1, *stages).update("in", interarrival=None, supply="unlimited", **source)


def pollaczek_khinchine(rate, mean, variance):
    return rate * (variance + mean**2) / (2 * (1 - rate * mean))


def birth_death(birth, death, top=200):
    """The stationary probabilities of 0 to `top`."""
    weights = np.cumprod([1.0] + [birth(n) / death(n + 1) for n in range(top)])
    return weights / weights.sum()


# Order of work


def test_priorities_follow_cobham():
    model = line(exponential(1), station(0.5, type_service={"normal": exponential(0.8)}, **BY_PRIORITY))
    residual, express, both = (0.4 * 0.25 + 0.6 * 1.28) / 2, 0.2, 0.68
    expected = {
        "e1.types.express.waiting_time.mean": residual / (1 - express),
        "e1.types.normal.waiting_time.mean": residual / (1 - express) / (1 - both),
    }
    assert_figures(model.update("in", types=TWO_TYPES), expected)


@pytest.mark.parametrize("team", [None, "crew"])
def test_interrupted_work_is_resumed(team):
    work = station(0.5, type_service={"normal": gamma(0.8, 0.25)}, interrupts=True, team=team, **BY_PRIORITY)
    model = line(exponential(1), work).update("in", types=TWO_TYPES).add("crew", "team", count=1)
    residual = (0.4 * 0.25 + 0.6 * 0.8) / 2
    expected = {
        "out.types.express.sojourn_time.mean": 0.5 + pollaczek_khinchine(0.4, 0.5, 0),
        "out.types.normal.sojourn_time.mean": 0.8 / 0.8 + residual / 0.8 / 0.32,
        "e1.utilization": 0.68,
    }
    assert_figures(model, expected)


def test_urgent_units_that_interrupt_have_two_servers_to_themselves():
    model = line(exponential(1), station(exponential(1.4), servers=2, interrupts=True, **BY_PRIORITY))
    expected = {"out.types.express.sojourn_time.mean": 1.4 / (1 - 0.28**2), "out.sojourn_time.mean": 1.4 / (1 - 0.7**2)}
    assert_figures(model.update("in", types=TWO_TYPES), expected)


@pytest.mark.parametrize(("discipline", "factor"), [("lifo", 1 / (1 - 0.6)), ("random", 1 / (1 - 0.3))])
def test_the_order_of_work_spreads_the_wait(discipline, factor):
    # In M/M/1 the second moment of the wait is that under first come times the factor.
    mean, second_moment = 0.6 / (1 / 0.6 - 1), 2 * 0.6 / (1 / 0.6 - 1) ** 2
    expected = {"e1.waiting_time.mean": mean, "e1.waiting_time.std": math.sqrt(factor * second_moment - mean**2)}
    assert_figures(line(exponential(1), station(exponential(0.6), discipline=discipline)), expected)


@pytest.mark.parametrize("order", [BY_PRIORITY, {"discipline": "lifo"}, {"discipline": "random"}])
def test_an_overload_is_found_under_any_order_of_work(order):
    # The limited buffer keeps the loads from being known beforehand.
    model = line(exponential(1), station(1.5, **order), buffer(5), station(0.1)).update("in", types=TWO_TYPES)
    result, errors = errors_of(model)
    assert [element for element, _ in errors] == ["e1"]
    assert result.figure("e1.load") == approx(1.5, rel=0.02)
    assert result.figure("out.sojourn_time.mean") is None
    if order is BY_PRIORITY:
        assert result.figure("out.types.express.throughput") == approx(0.4, rel=0.02)


def test_units_at_the_bottom_of_a_stack_that_never_empties_are_reported():
    def warnings(first_time):
        result = simulate(saturated(station(first_time), buffer(3), station(1, discipline="lifo")))
        return [problem.element for problem in result.problems if problem.code == "units_never_served"]

    assert warnings(0.5) == ["e3"]
    assert warnings(exponential(1.2)) == []


# Giving up


@pytest.mark.parametrize("discipline", ["fifo", "random", "lifo"])
def test_patience_bounds_a_queue_as_in_erlang_a(discipline):
    model = line(exponential(1), buffer(patience=exponential(4)), station(exponential(2.4), servers=2))
    model = model.update("e2", discipline=discipline).add("gone", "sink").connect("e1", "gone", side_exit=True)
    chances = birth_death(lambda n: 1, lambda n: min(n, 2) / 2.4 + max(n - 2, 0) / 4)
    queue = chances @ np.maximum(np.arange(chances.size) - 2, 0)
    expected = {"e1.queue_length.mean": queue, "e1.abandon_probability": queue / 4, "gone.throughput": queue / 4}
    assert_figures(model, expected)


def test_balking_follows_its_birth_death_chain():
    shares = [0, 0.2, 0.6]
    chances = birth_death(lambda n: 1 - shares[min(max(n - 1, 0), 2)], lambda n: 1 / 1.2)
    expected = {"e1.balk_probability": 1 - (1 - chances[0]) / 1.2, "e2.utilization": 1 - chances[0]}
    assert_figures(line(exponential(1), buffer(balking=shares), station(exponential(1.2))), expected)


def test_a_unit_that_can_start_as_its_patience_ends_does():
    model = line(10, buffer(patience=2), station(2, team="crew")).update("in", batch_size=3)
    assert_figures(model.add("crew", "team", count=1), {"e1.abandon_probability": 1 / 3, "e1.waiting_time.mean": 1})


def test_a_side_exit_that_leads_straight_back_is_refused():
    model = line(exponential(1), ("merge", {}), buffer(balking=[0, 1]), station(0.5))
    assert errors_of(model.connect("e2", "e1", side_exit=True))[1]


def test_carriers_cannot_give_up_but_can_wait_for_a_person():
    ring = Model().add("pallets", "carriers", count=3).add("lane", "buffer").add("crew", "team", count=1)
    ring = ring.add("work", "station", service=exponential(1), servers=2, team="crew", discipline="random")
    ring = ring.connect("pallets", "lane", "work", "pallets")
    assert_figures(ring, {"pallets.cycle_time.mean": 3})
    assert errors_of(ring.update("lane", patience=5))[1] == [("lane", "ring_not_closed")]


def test_a_supply_cannot_feed_units_that_all_balk():
    model = saturated(buffer(balking=[0, 1]), station(1)).add("loop", "kanban_loop", cards=5, first="e1", last="e2")
    assert [element for element, _ in errors_of(model)[1]] == ["e1"]


def test_a_patience_that_never_ends_does_not_fill_the_memory(monkeypatch):
    monkeypatch.setattr("sojourn.engine.simulation.initial_state.MOST_UNITS", 10_000)
    model = line(exponential(1), buffer(patience=1e9), station(exponential(0.7)))
    assert_figures(model, {"out.sojourn_time.mean": 0.7 / 0.3})


# Routing


def parallel(rule, interarrival, *means):
    model = Model().add("in", "source", interarrival=interarrival).add("split", "split", rule=rule).add("out", "sink")
    for number, mean in enumerate(means):
        model = model.add(f"m{number}", "station", service=exponential(mean)).connect("split", f"m{number}", "out")
    return model.connect("in", "split")


def test_the_shortest_queue_agrees_with_its_chain():
    expected = {"out.sojourn_time.mean": 33.9872726, "m0.utilization": 0.733}
    assert_figures(parallel("shortest_queue", exponential(10), 14.66, 14.66), expected)


def test_the_faster_of_two_free_stations_is_preferred():
    # The chain's states with both busy are geometric. Those with one busy follow from their two balance equations.
    rate, fast, slow = 1.0, 1.0, 0.5
    only_fast, only_slow = np.linalg.solve([[rate, rate], [0, rate + slow]], [fast + slow, fast])
    empty, load = (fast * only_fast + slow * only_slow) / rate, rate / (fast + slow)
    units = only_fast + only_slow + 2 / (1 - load) + load / (1 - load) ** 2
    expected = {"out.sojourn_time.mean": units / (empty + only_fast + only_slow + 1 / (1 - load)) / rate}
    assert_figures(parallel("first_free", exponential(1 / rate), 1 / slow, 1 / fast), expected)


@pytest.mark.parametrize("rule", ["shortest_queue", "first_free"])
def test_a_rule_is_overloaded_only_by_the_sum_of_its_stations(rule):
    assert errors_of(parallel(rule, exponential(1), 1.2, 3))[1] == []
    blamed = {element for element, _ in errors_of(parallel(rule, exponential(1), 1.5, 3))[1]}
    assert blamed == ({"split"} if rule == "first_free" else {"m0", "m1"})


# Teams


def operated_line(rule):
    stages = []
    for mean, teams in [(1, ["A"]), (0.8, ["A", "B"]), (1.2, ["B"])]:
        stages += [buffer(3), station(exponential(mean), team=teams)]
    model = line(exponential(1 / 0.6), *stages).update("e1", when_full="lose")
    return model.add("A", "team", count=1, rule=rule).add("B", "team", count=1, rule=rule)


@pytest.mark.parametrize(
    ("rule", "throughput", "time"),
    [("longest_queue", 0.521953, 7.3465), ("downstream_first", 0.477651, 6.8129), ("upstream_first", 0.537568, 9.5259)],
)
def test_two_operators_with_skills_agree_with_their_chain(rule, throughput, time):
    assert_figures(operated_line(rule), {"out.throughput": throughput, "out.sojourn_time.mean": time})


@pytest.mark.parametrize("walk", [0, 0.1])
def test_one_person_who_follows_each_unit_is_one_server(walk):
    stages = [station(exponential(mean), team="crew") for mean in (1, 0.8, 1.2)]
    model = line(exponential(4), *stages).add("crew", "team", count=1, rule="downstream_first", walking_time=walk)
    work = 3 + 3 * walk
    expected = {"out.sojourn_time.mean": work + pollaczek_khinchine(0.25, work, 3.08), "crew.utilization": work / 4}
    assert_figures(model, expected | {"crew.walking_share": 0.75 * walk, "e2.without_person": walk / 4}, 0.015)


def machine_park(count, **parameters):
    model = Model().add("out", "sink").add("crew", "team", count=2)
    for number in range(count):
        model = model.add(f"in{number}", "source", supply="unlimited").add(f"m{number}", "station", **parameters)
        model = model.connect(f"in{number}", f"m{number}", "out")
    return model


def test_repairs_and_loading_are_the_machine_repairman():
    chances = birth_death(lambda n: (5 - n) / 10, lambda n: min(n, 2) / 4, top=5)
    running, attended = chances @ (5 - np.arange(6)) / 5, chances @ np.minimum(np.arange(6), 2) / 2
    failures = {"time_to_failure": exponential(10), "time_to_repair": exponential(4), "team": "crew"}
    expected = {"m0.working": running, "m0.down": 1 - running, "crew.utilization": attended}
    assert_figures(machine_park(5, service=3, failures=failures), expected)
    # The formula holds for any distribution of the time that a machine runs alone.
    expected = {"out.throughput": running / 2, "m0.without_person": 1 - running - 0.4 * attended}
    assert_figures(machine_park(5, service=10, team="crew", loading_time=exponential(4)), expected)


@pytest.mark.parametrize(("teams", "fitter"), [("fitters", 1), (["fitters", "crew"], 0)])
def test_an_operator_waits_for_a_fitter_unless_he_can_do_it_himself(teams, fitter):
    failures = {"time_to_failure": exponential(5), "time_to_repair": 1, "team": teams}
    work = station(2, team="crew", loading_time=None, changeover=2, changeover_team=teams, failures=failures)
    model = saturated(work, types={"a": 0.5, "b": 0.5}).add("crew", "team", count=1).add("fitters", "team", count=1)
    # A unit needs 2, half a changeover, and a fifth of both for repairs.
    assert_figures(model, {"out.throughput": 1 / 3.6, "crew.utilization": 1, "fitters.utilization": fitter * 1.6 / 3.6})


def test_a_team_that_walks_too_much_is_blamed():
    model = line(exponential(2.5), station(1, team="crew"), station(1, team="crew"))
    _, errors = errors_of(model.add("crew", "team", count=1, rule="downstream_first", walking_time=0.5))
    assert errors == [("crew", "team_overloaded")]


def test_people_who_wait_for_each_other_are_a_deadlock(monkeypatch):
    monkeypatch.setattr("sojourn.engine.network.checks.scope.staff_faults", lambda network: ())
    stages = [
        station(1, team=own, failures={"time_to_failure": exponential(20), "time_to_repair": 1, "team": other})
        for own, other in ("AB", "BA")
    ]
    result, errors = errors_of(line(exponential(3), *stages).add("A", "team", count=1).add("B", "team", count=1))
    assert errors == [("A", "deadlock_over_people_reached")]
    assert result.figure("out.throughput") is None


# The weighted assignment


def best_score(gains):
    columns = np.zeros(gains.shape[1], records.COLUMN)
    solve_assignment(gains, *gains.shape, columns)
    assert sorted(columns["row"][columns["row"] >= 0]) == list(range(len(gains)))
    return sum(gains[row, column] for column, row in enumerate(columns["row"]) if row >= 0)


def test_the_assignment_is_as_good_as_scipys():
    rng = np.random.default_rng(0)
    for rows in rng.integers(1, 9, 200):
        gains = rng.integers(0, 6, (rows, rows + rng.integers(4))) * rng.choice([1, 0.1])
        assert best_score(gains) == approx(gains[linear_sum_assignment(gains, maximize=True)].sum())


def test_people_with_a_machine_each_stay_there():
    model = operated_line("fifo").update("e4", team="A").update("e6", team="A")
    model = model.update("A", count=3, rule="weighted", interval=5, weights={"unmoved": 1})
    assert_figures(model, {"out.throughput": 0.561798, "out.sojourn_time.mean": 6.6245})


def test_a_person_stays_at_his_machine_for_the_interval():
    # By their idle times he changes machines every 10, walks for 1, and starts 5 units, of which the last ends late.
    model = saturated(station(1.9, team="crew"), buffer(), station(1.5, team="crew"))
    weights = {"assigned": 1, "queue": 0, "unmoved": 0, "idle": 1}
    model = model.add("crew", "team", count=1, rule="weighted", interval=10, weights=weights, walking_time=1)
    assert_figures(model, {"out.throughput": 5 / 20, "crew.walking_share": 0.1, "crew.utilization": 19 / 20})


def test_equal_machines_are_assigned_a_person_equally_often():
    model = machine_park(3, service=exponential(1), team="crew")
    model = model.update("crew", rule="weighted", interval=20, weights={"unmoved": 0})
    result = simulate(model)
    assert [result.figure(f"m{n}.throughput") for n in range(3)] == approx(
        [result.figure("out.throughput") / 3] * 3, 0.05
    )


def test_a_station_that_is_never_assigned_a_person_is_reported():
    model = line(exponential(5), station(1, team="crew"), station(1, team="crew"))
    result, errors = errors_of(model.add("crew", "team", count=1, rule="weighted", interval=5, weights={"unmoved": 9}))
    assert [code for _, code in errors] == ["never_assigned"]
    assert result.figure("out.throughput") is None


# Fleets


def transport(pickup, dropoff):
    return "transport", {"fleet": "trucks", "pickup": pickup, "dropoff": dropoff}


def with_trucks(model, vehicles=1, **parameters):
    distances = {"A": {"B": 2, "C": 2.5}, "B": {"C": 1}}
    return model.add("trucks", "fleet", vehicles=vehicles, speed=1, distances=distances, **parameters)


def test_a_shuttle_is_one_server_with_the_way_back_and_its_charging():
    model = with_trucks(line(exponential(12), transport("A", "B")), handling_time=exponential(1), charging_share=0.2)
    wait = pollaczek_khinchine(1 / 12, 6 * 1.25, 2 * 1.25**2) + 2
    shares = {"trucks.loaded_share": 4 / 12, "trucks.empty_share": 2 / 12, "trucks.charging_share": 1.5 / 12}
    assert_figures(model, {"e1.waiting_time.mean": wait, "out.sojourn_time.mean": wait + 4, **shares})


@pytest.mark.parametrize(("dispatch", "empty_drive"), [("fifo", 3), ("nearest", 2.5)])
def test_the_nearest_vehicle_is_the_one_that_has_just_unloaded(dispatch, empty_drive):
    # The two take turns under first come, so one drives from B to A and the other from C to B.
    model = with_trucks(line(50, transport("A", "B"), transport("B", "C")), 2, dispatch=dispatch)
    assert_figures(model, {"trucks.empty_share": empty_drive / 100, "trucks.loaded_share": 3 / 100})


def test_a_blocked_vehicle_is_in_use_and_does_not_charge_for_that():
    model = with_trucks(saturated(transport("A", "B"), buffer(0), station(10)), charging_share=0.2)
    assert_figures(model, {"trucks.loaded_share": 0.7, "trucks.empty_share": 0.2, "trucks.charging_share": 0.1})


def test_vehicles_that_all_wait_to_unload_are_a_deadlock():
    stages = [transport("A", "B"), buffer(1), station(exponential(6)), buffer(1), transport("B", "C")]
    result, errors = errors_of(with_trucks(line(exponential(10), *stages), 2))
    assert errors == [("trucks", "deadlock_over_vehicles_reached")]
    assert result.figure("out.throughput") is None


def test_a_fleet_that_is_held_up_by_its_empty_drives_is_blamed():
    stages = [station(0.1), transport("A", "B"), ("delay", {"time": exponential(50)}), transport("B", "A")]
    _, errors = errors_of(with_trucks(line(exponential(4.4), *stages)))
    assert errors == [("trucks", "fleet_overloaded")]


def first_free(before, **source):
    model = Model().add("in", "source", **source).add("before", before[0], **before[1])
    model = model.add("choose", "split", rule="first_free").add("out", "sink").connect("in", "before", "choose")
    for id in ("a", "b"):
        model = model.add(id, "station", service=exponential(16)).connect("choose", id, "out")
    return model


def test_equal_free_stations_get_equal_shares_behind_a_station_with_rules():
    model = first_free(station(exponential(12), **BY_PRIORITY), interarrival=exponential(15), types=TWO_TYPES)
    assert_figures(model, {"a.utilization": 16 / 15 / 2, "b.utilization": 16 / 15 / 2})


def test_units_of_a_batch_that_find_a_free_station_make_no_others_balk():
    """Two equal stations behind one queue are one station with two servers, which the chain solves."""
    lane = buffer(balking=[0, 0.5, 1])
    together = line(exponential(30), lane, station(exponential(16), servers=2)).update("in", batch_size=3)
    balking = sojourn.solve(together, "exact").figure("e1.balk_probability")
    result = simulate(first_free(lane, interarrival=exponential(30), batch_size=3))
    assert result.figure("before.balk_probability") == approx(balking, rel=0.03)
