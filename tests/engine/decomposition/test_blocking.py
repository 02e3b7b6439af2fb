"""Full lanes, joins and losses in the blocking method, against formulas and the exact chain."""

import pytest
from blocking_layouts import open_line, saturated_line
from scipy import stats

import sojourn
from sojourn import Model


def exponential(mean):
    return {"dist": "exponential", "mean": mean}


def solved(model, method="decomposition"):
    return sojourn.solve(model, method).to_dict()


def figures(model, method="decomposition"):
    return solved(model, method)["figures"]


def codes(model):
    return {problem["code"] for problem in solved(model)["problems"]}


def kitting(interarrival, feeder, places, parts=1):
    model = Model().add("orders", "source", interarrival=interarrival).add("queue", "buffer")
    model = model.add("supply", "source", supply="unlimited").add("feeder", "station", service=feeder)
    model = model.add("stock", "buffer", capacity=places).add("join", "assembly").add("out", "sink")
    for source, target in [("orders", "queue"), ("queue", "join"), ("supply", "feeder"), ("feeder", "stock")]:
        model = model.connect(source, target)
    return model.connect("stock", "join", parts=parts).connect("join", "out")


def test_a_unit_in_a_full_lane_waits_as_many_services_as_there_are_places():
    wait = figures(kitting(exponential(10), 0.01, places=6))["stock"]["waiting_time"]
    assert wait["mean"] == pytest.approx(60, rel=0.01)
    assert wait["p95"] == pytest.approx(stats.gamma(6, scale=10).ppf(0.95), rel=0.03)


def test_the_wait_for_sets_of_parts_at_a_constant_pace():
    """Of each two parts, one enters when a set leaves and the other 3 later. Both then wait for five more sets."""
    wait = figures(kitting(17, 3, places=10, parts=2))["stock"]["waiting_time"]
    assert wait["mean"] == pytest.approx(85 - 1.5, rel=0.005)
    assert wait["p95"] == pytest.approx(85, rel=0.03)


@pytest.mark.parametrize(("load", "places"), [(0.6, 0), (0.9, 3)])
def test_a_feeder_with_its_buffer_is_a_base_stock_system(load, places):
    """M/M/1 with the base stock S has load^(S + 1) / (1 − load) backorders. Feeder and join each hold a part too."""
    by_source = figures(kitting(exponential(1), exponential(load), places))["out"]["sources"]
    backorders = load ** (places + 3) / (1 - load)
    in_stock = places + 2 - load / (1 - load) + backorders
    assert by_source["orders"]["sojourn_time"]["mean"] == pytest.approx(backorders, rel=0.02)
    assert by_source["supply"]["sojourn_time"]["mean"] == pytest.approx(in_stock + load, rel=0.02)


def test_sets_of_parts_agree_with_the_exact_chain():
    model = kitting(exponential(1.6), exponential(0.45), places=2, parts=2)
    ours, exact = figures(model), figures(model.update("queue", capacity=40, when_full="lose"), "exact")
    for buffer in ("queue", "stock"):
        assert ours[buffer]["waiting_time"]["mean"] == pytest.approx(exact[buffer]["waiting_time"]["mean"], rel=0.04)
    assert ours["join"]["wip"] == pytest.approx(exact["join"]["wip"], rel=0.02)


def test_losses_even_out_the_flow_to_the_next_queue():
    model = open_line(exponential(1), [exponential(1), exponential(1.1)], [2, None], first_when_full="lose")
    limited = open_line(exponential(1), [exponential(1), exponential(1.1)], [2, 80], first_when_full="lose")
    ours, exact = figures(model)["out"]["sojourn_time"], figures(limited, "exact")["out"]["sojourn_time"]
    assert ours["mean"] == pytest.approx(exact["mean"], rel=0.06)


def test_only_a_long_lane_between_even_paces_is_uncertain():
    steady = {"dist": "gamma", "mean": 1, "scv": 0.1}
    assert "uncertain_even_paces" in codes(saturated_line([steady, steady, steady], [20, 20]))
    assert not codes(saturated_line([steady, steady | {"mean": 1.3}, steady], [20, 20]))
    assert not codes(saturated_line([steady, steady, steady], [1, 1]))


def test_units_of_two_even_feeders_still_meet_by_chance():
    """At a light load, a unit finds one of the other feeder in service with the chance 0.1, for half a service."""
    model = Model().add("merge", "merge").add("lane", "buffer", capacity=2).add("work", "station", service=1)
    for n in (1, 2):
        model = model.add(f"in{n}", "source", interarrival={"dist": "gamma", "mean": 10, "scv": 0.1})
        model = model.add(f"gate{n}", "buffer", capacity=1, when_full="lose").add(f"feed{n}", "station", service=0.1)
        model = model.connect(f"in{n}", f"gate{n}", f"feed{n}", "merge")
    model = model.add("out", "sink").connect("merge", "lane", "work", "out")
    assert figures(model)["lane"]["waiting_time"]["mean"] == pytest.approx(0.05, rel=0.15)
