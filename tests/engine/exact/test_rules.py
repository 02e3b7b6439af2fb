"""The exact chain with teams, fleets, order types and rules, against formulas and published values."""

import math

import numpy as np
import pytest
from blocking_layouts import breakdowns
from layouts import exponential, gamma, line, one_station
from pytest import approx
from scipy import integrate, linalg, special

import sojourn
from sojourn import Model
from sojourn.engine.exact.rules import solver

CLOSE = 2e-5
"""Unlimited queues are cut off."""


def exact(model):
    result = sojourn.solve(model, "exact")
    assert [problem.message for problem in result.problems if problem.severity == "error"] == []
    return result


def refusal(model):
    return next(problem for problem in sojourn.solve(model, "exact").problems if problem.severity == "error")


# Teams


def operators(rule):
    """A can run the first two of three stations, and B the last two."""
    stages = []
    for mean, teams, when_full in [(1, ["A"], "lose"), (0.8, ["A", "B"], "block"), (1.2, ["B"], "block")]:
        stages.append(("buffer", {"capacity": 3, "when_full": when_full}))
        stages.append(("station", {"service": exponential(mean), "team": teams}))
    return line(exponential(1 / 0.6), *stages).add("A", "team", count=1, rule=rule).add("B", "team", count=1, rule=rule)


def machines(count, people, **station):
    model = Model().add("crew", "team", count=people).add("out", "sink")
    for number in range(count):
        model = model.add(f"in{number}", "source", supply="unlimited").add(f"m{number}", "station", **station)
        model = model.connect(f"in{number}", f"m{number}", "out")
    return model


def machines_running(count, people, running, attended):
    """The mean number in the machine repairman's birth-death chain, and the mean number that wait."""
    weights = np.cumprod([1] + [(count - k) / running * attended / min(k + 1, people) for k in range(count)])
    stopped = np.arange(count + 1)
    return weights @ (count - stopped) / weights.sum(), weights @ np.maximum(stopped - people, 0) / weights.sum()


@pytest.mark.parametrize(
    ("rule", "throughput", "time"),
    [("longest_queue", 0.521953, 7.3465), ("downstream_first", 0.477651, 6.8129), ("upstream_first", 0.537568, 9.5259)],
)
def test_two_operators_with_skills_match_a_chain_built_by_hand(rule, throughput, time):
    result = exact(operators(rule))
    assert result.figure("out.throughput") == approx(throughput, abs=1e-6)
    assert result.distribution("out.sojourn_time").mean == approx(time, abs=1e-4)
    assert result.figure("A.utilization") + result.figure("B.utilization") == approx(3 * throughput, abs=1e-5)


def test_one_person_who_walks_each_unit_through_is_one_server():
    """Downstream first, a unit takes two walks and two services in a row: M/G/1 with an Erlang time of four phases."""
    station = ("station", {"service": exponential(1), "team": "crew"})
    model = line(exponential(8), station, station)
    result = exact(model.add("crew", "team", count=1, rule="downstream_first", walking_time=exponential(1)))
    assert result.figure("out.sojourn_time.mean") == approx(4 + 4 * 1.25 / 2, rel=CLOSE)
    assert result.figure("crew.walking_share") == approx(0.25, rel=CLOSE)
    assert result.figure("e2.without_person") == approx(0.125, rel=CLOSE)


@pytest.mark.parametrize(("count", "people"), [(3, 1), (4, 2), (24, 3)])
def test_a_repair_crew_is_the_machine_repairman(count, people):
    """24 machines are only possible because equal ones are lumped."""
    result = exact(machines(count, people, service=exponential(2), failures={**breakdowns(20, 3), "team": "crew"}))
    running, _ = machines_running(count, people, 20, 3)
    assert result.figure("system.throughput") == approx(running / 2, rel=CLOSE)
    assert result.figure("m1.down") == approx(1 - running / count, rel=CLOSE)
    assert result.figure("crew.utilization") == approx(running * 3 / 20 / people, rel=CLOSE)


def test_one_person_who_loads_several_machines_is_the_machine_repairman_too():
    result = exact(machines(4, 1, service=exponential(5), loading_time=exponential(1), team="crew"))
    running, waiting = machines_running(4, 1, 5, 1)
    assert result.figure("system.throughput") == approx(running / 5)
    assert result.figure("m0.without_person") == approx(waiting / 4)


def test_lumping_equal_lines_changes_no_mean(monkeypatch):
    model = Model().add("crew", "team", count=2, walking_time=exponential(0.3)).add("out", "sink")
    for k in "abc":
        model = model.add(f"in{k}", "source", interarrival=exponential(2))
        model = model.add(f"q{k}", "buffer", capacity=1, when_full="lose", patience=exponential(3))
        model = model.add(k, "station", service=exponential(1), team="crew").connect(f"in{k}", f"q{k}", k, "out")
    whole = exact(model)
    monkeypatch.setattr(solver, "_MOST_UNLUMPED", 0)
    lumped = exact(model)
    assert lumped.to_dict()["states"] < whole.to_dict()["states"] / 4
    for path in ("qa.queue_length.mean", "qb.loss_probability", "qc.abandon_probability", "b.without_person"):
        assert lumped.figure(path) == approx(whole.figure(path))


def test_a_loop_of_cards_with_one_person_passes_what_he_can_do():
    stations = [("station", {"service": exponential(mean), "team": "crew"}) for mean in (1, 2)]
    model = line(exponential(10), *stations).add("crew", "team", count=1)
    result = exact(model.add("loop", "kanban_loop", cards=2, first="e1", last="e2"))
    assert result.figure("loop.capacity") == approx(1 / 3)
    assert result.figure("crew.utilization") == approx(0.3, rel=CLOSE)


def test_carriers_take_as_long_for_a_lap_as_one_person_needs_for_all():
    model = Model().add("ring", "carriers", count=3).add("crew", "team", count=1)
    for id, mean in (("a", 1), ("b", 2)):
        model = model.add(id, "station", service=exponential(mean), team="crew")
    assert exact(model.connect("ring", "a", "b", "ring")).distribution("ring.cycle_time").mean == approx(9, rel=1e-5)


# Fleets


def shuttle(distance, **fleet):
    model = line(exponential(20), ("transport", {"fleet": "trucks", "pickup": "A", "dropoff": "B"}))
    return model.add("trucks", "fleet", speed=1, distances={"A": {"B": distance}}, **fleet)


def test_vehicles_that_need_not_drive_are_the_servers_of_a_station():
    ours = exact(shuttle(0, vehicles=2, handling_time=exponential(10)))
    station = exact(one_station(exponential(20), gamma(20, 0.5), servers=2))
    assert ours.figure("e1.waiting_time.p95") == approx(station.figure("work.waiting_time.p95"), rel=1e-3)
    assert ours.basis("e1.waiting_time") == "exact"


def test_one_vehicle_that_drives_back_empty_is_fitted_and_says_so():
    """M/G/1 with three times of 20 phases each: the empty drive, the trip and the charging."""
    result = exact(shuttle(2, vehicles=1, charging_share=0.2))
    second_moment = 5**2 + (2**2 + 2**2 + 1**2) / 20
    assert result.figure("e1.waiting_time.mean") == approx(second_moment / 20 / (2 * 0.75) + 2, rel=CLOSE)
    assert [result.figure(f"trucks.{name}_share") for name in ("empty", "charging")] == approx([0.1, 0.05], rel=CLOSE)
    assert result.basis("e1.waiting_time") == "approximate"


# Order types and orders of work


def with_priorities(shares, means, **station):
    model = one_station(exponential(1), exponential(means["a"])).update("in", types=shares)
    times = {type: exponential(mean) for type, mean in means.items()}
    return model.update("work", type_service=times, discipline="priority", **station)


@pytest.mark.parametrize("interrupts", [False, True])
def test_priorities_follow_cobham(interrupts):
    """The types b and c have the same rank, and c is not listed."""
    shares, means = {"a": 0.3, "b": 0.5, "c": 0.2}, {"a": 0.5, "b": 0.3, "c": 0.75}
    result = exact(with_priorities(shares, means, priorities=["a"], interrupts=interrupts))
    residual = {type: shares[type] * means[type] ** 2 for type in shares}
    urgent_wait = (residual["a"] if interrupts else sum(residual.values())) / (1 - 0.15)
    other_wait = sum(residual.values()) / (1 - 0.15) / (1 - 0.45)
    for type, wait in {"a": urgent_wait, "b": other_wait, "c": other_wait}.items():
        stretch = 1 / (1 - 0.15) if interrupts and type != "a" else 1
        assert result.distribution(f"work.types.{type}.waiting_time").mean == approx(wait, rel=CLOSE)
        time = result.distribution(f"out.types.{type}.sojourn_time")
        assert time.mean == approx(wait + stretch * means[type], rel=CLOSE)
    assert result.figure("work.utilization") == approx(0.45, rel=CLOSE)


def test_units_that_interrupt_have_the_station_to_themselves_even_if_it_needs_a_person():
    model = with_priorities({"a": 0.5, "b": 0.5}, {"a": 0.5, "b": 0.4}, priorities=["a"], interrupts=True, team="crew")
    time = exact(model.add("crew", "team", count=1)).distribution("out.types.a.sojourn_time")
    assert time.quantile(0.9) == approx(math.log(10) / 1.5, rel=1e-3)


def test_means_by_type_remain_where_the_distributions_are_too_much(monkeypatch):
    model = with_priorities({"a": 0.5, "b": 0.5}, {"a": 0.5, "b": 0.3}, priorities=["b"])
    monkeypatch.setattr("sojourn.engine.exact.solver.MOST_TAGGED_STATES", 10)
    result = exact(model)
    assert result.figure("out.types.b.sojourn_time.mean") == approx(0.3 + 0.17 / 0.85, rel=CLOSE)
    assert result.figure("work.types.a.waiting_time.mean") == approx(0.17 / 0.85 / 0.6, rel=CLOSE)
    assert result.figure("out.types.b.sojourn_time.p95") is None


def test_a_setter_changes_over_whenever_the_type_changes():
    """Two equally likely types change independently, so this is M/G/1 with a changeover in half of the services."""
    model = one_station(exponential(4), exponential(1)).update("in", types={"a": 0.5, "b": 0.5})
    model = model.update("work", changeover=exponential(2), changeover_team="setter").add("setter", "team", count=1)
    result = exact(model)
    assert result.figure("work.waiting_time.mean") == approx((2 + 0.5 * (8 + 4)) / 4 / (2 * 0.5), rel=CLOSE)
    assert result.figure("work.types.a.changeover_rate") == approx(1 / 16, rel=CLOSE)
    assert result.figure("setter.utilization") == approx(0.25, rel=CLOSE)


def test_types_that_part_behind_a_queue_keep_their_own_times():
    model = Model().add("in", "source", interarrival=exponential(1), types={"a": 0.25, "b": 0.75}).add("sort", "split")
    model = model.add("both", "station", service=exponential(0.5)).add("only", "station", service=exponential(1))
    model = model.add("out", "sink").connect("in", "both", "sort").connect("only", "out")
    result = exact(model.connect("sort", "only", types=["a"]).connect("sort", "out", types=["b"]))
    assert result.distribution("out.types.a.sojourn_time").mean == approx(1 + 4 / 3, rel=CLOSE)
    assert result.distribution("out.types.b.sojourn_time").cdf(2) == approx(1 - math.exp(-2), abs=1e-4)


def test_the_last_to_come_waits_for_a_busy_period():
    wait = exact(one_station(exponential(1 / 0.6), exponential(1)).update("work", discipline="lifo"))
    root = math.sqrt(0.6)
    within_three, _ = integrate.quad(lambda t: math.exp(-1.6 * t) * special.i1(2 * root * t) / (root * t), 0, 3)
    assert wait.distribution("work.waiting_time").cdf(3) == approx(0.4 + 0.6 * within_three, abs=1e-4)


def test_random_order_raises_the_second_moment_of_the_wait():
    """By the factor 1 / (1 - load / 2), against the order of arrival."""
    result = exact(one_station(exponential(1 / 0.6), exponential(1)).update("work", discipline="random"))
    wait = result.distribution("work.waiting_time")
    assert wait.mean == approx(1.5, rel=CLOSE)
    assert wait.variance + wait.mean**2 == approx(2 * 0.6 / 0.4**2 / 0.7, rel=2e-3)


# Routing


def parallel(rule, gap, means):
    model = Model().add("in", "source", interarrival=exponential(gap)).add("choose", "split", rule=rule)
    model = model.add("out", "sink").connect("in", "choose")
    for number, mean in enumerate(means):
        model = model.add(f"m{number}", "station", service=exponential(mean)).connect("choose", f"m{number}", "out")
    return model


def test_the_shortest_of_two_queues():
    """The value is that of the chain of the two lengths, built by hand."""
    result = exact(parallel("shortest_queue", 10, [13.6, 18.18]))
    assert result.distribution("out.sojourn_time").mean == approx(42.556026, rel=CLOSE)
    assert result.figure("m0.utilization") == approx(0.756805262, rel=1e-6)


def test_the_first_free_station_is_the_faster_one():
    assert exact(parallel("first_free", 1, [2, 1])).figure("out.sojourn_time.mean") == approx(2.382, abs=5e-4)


# Giving up


def test_patience_follows_erlang_a():
    model = line(
        exponential(1 / 3.5), ("buffer", {"patience": exponential(2)}), ("station", {"service": exponential(1)})
    )
    result = exact(model.update("e2", servers=3))
    weights = np.cumprod([1] + [3.5 / (min(n, 3) + max(n - 3, 0) / 2) for n in range(1, 60)])
    found = weights / weights.sum()
    assert result.figure("e1.abandon_probability") == approx(found[3:] @ np.arange(57) / 2 / 3.5, rel=CLOSE)
    # With k others ahead, a unit moves up at the rate 3 + k / 2, and gives up at the rate 1 / 2.
    moving_up = 3 + np.arange(57) / 2
    rates = np.diag(moving_up[1:], -1) - np.diag(moving_up + 0.5)
    served_later = [found[3:] @ linalg.expm(rates * t) @ np.linalg.solve(-rates, 3 * np.eye(57)[0]) for t in (0, 1)]
    expected = served_later[1] / (served_later[0] + found[:3].sum())
    assert result.distribution("e1.waiting_time").survival(1) == approx(expected, abs=1e-4)


def test_units_without_any_patience_make_a_loss_system():
    result = exact(line(exponential(1), ("buffer", {"patience": 0}), ("station", {"service": exponential(0.8)})))
    assert result.figure("e1.abandon_probability") == approx(0.8 / 1.8)


def test_units_that_balk_leave_by_the_side_exit_at_once():
    model = line(exponential(1), ("buffer", {"balking": [0, 0.5, 1]}), ("station", {"service": exponential(1)}))
    result = exact(model.add("away", "sink").connect("e1", "away", side_exit=True))
    # 0, 1, 2 and 3 units have the weights 1, 1, 1 and 1/2.
    assert result.figure("e1.balk_probability") == result.figure("away.throughput") == approx(1 / 3.5)
    assert result.figure("away.sojourn_time.mean") == 0
    assert result.figure("e1.waiting_time.mean") == approx((1 + 0.5 * 2) / 2.5, rel=1e-6)


# What it declines, and when `auto` takes it


@pytest.mark.parametrize("count", [6, 30])
def test_too_large_a_chain_is_declined_without_a_search(monkeypatch, count):
    monkeypatch.delattr(solver, "Search")
    stations = [("station", {"service": exponential(1 + k / 100), "team": "crew"}) for k in range(count)]
    problem = refusal(line(exponential(2), *stations).add("crew", "team", count=count - 1))
    assert "Markov chain" in problem.message


def test_a_queue_that_grows_without_end_is_found_by_the_search():
    model = line(exponential(1), ("buffer", {"balking": [0, 0.2]}), ("station", {"service": exponential(1.5)}))
    problem = refusal(model)
    assert problem.element == "e2"
    assert "overloaded" in problem.message


def test_a_vehicle_that_blocks_the_way_for_its_own_next_trip_is_a_deadlock():
    there, back = (("transport", {"fleet": "trucks", "pickup": a, "dropoff": b}) for a, b in ("AB", "BA"))
    room = ("buffer", {"capacity": 1})
    model = line(exponential(3), there, room, ("station", {"service": exponential(1)}), room, back)
    model = model.add("trucks", "fleet", vehicles=1, speed=1, handling_time=exponential(0.2), distances={"A": {"B": 0}})
    assert refusal(model).code == "deadlock_reached"


def test_what_cannot_be_combined_with_rules_is_named():
    model = parallel("shortest_queue", 1, [1, 1]).update("m0", discipline="processor_sharing")
    assert "shares its servers. The model also has" in refusal(model).message


def test_auto_takes_a_small_chain_and_does_not_begin_a_larger_one(monkeypatch):
    assert sojourn.solve(operators("fifo")).basis("out.sojourn_time") == "exact"
    monkeypatch.delattr(solver, "Search")
    station = ("station", {"service": exponential(0.6), "type_service": {"b": gamma(0.7, 0.5)}})
    crowded = line(exponential(1), *[station] * 3).update("in", types={"a": 0.5, "b": 0.5})
    assert sojourn.solve(crowded).method == "decomposition"
