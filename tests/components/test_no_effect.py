import pytest
from layouts import exponential, line

import sojourn
from sojourn.components import build_network, factors_of, library, settings

STOCK = {"demand": exponential(1), "lead_time": 2}
PERIODIC = {**STOCK, "policy": "periodic", "reorder_point": 4}
CONVEYOR = {"length": 5, "speed": 1, "unit_length": 1}
CROSSING = library()["crossing"].declaration.example
INSPECTION = {"service": 1, "defect_share": 0.1}


def warnings(model, id="x"):
    problems = build_network(model).problems
    return [problem.message for problem in problems if (problem.element, problem.severity) == (id, "warning")]


@pytest.mark.parametrize(
    ("type", "others", "name", "value"),
    [
        ("inventory", PERIODIC, "order_quantity", 10),
        ("inventory", PERIODIC, "days", 5),
        ("inventory", STOCK, "order_quantity", 10),
        ("inventory", STOCK, "lost_sale_cost", 3),
        ("inventory", STOCK, "back_room_cost", 3),
        ("inventory", {**STOCK, "shortage": "lost", "base_stock": 2}, "backorder_cost", 3),
        ("source", {"interarrival": 1}, "ordered_by", "nowhere"),
        ("buffer", {"capacity": 3}, "overflow_target", 0.1),
        ("conveyor", {**CONVEYOR, "when_full": "block"}, "overflow_target", 0.1),
        ("sink", {}, "service_target", 0.9),
        ("merge", {}, "switch_time", 2),
        ("merge", {"transfer_time": 1}, "limit", 5),
        ("crossing", CROSSING, "window", 30),
        ("inspection", INSPECTION, "clearance", 20),
        ("inspection", INSPECTION, "passing_time", 2),
        ("inspection", {**INSPECTION, "defect_share": 0}, "repeat_share", 0.5),
        ("clocked_machine", {"cycle": 1}, "repair_chance", 0.2),
        ("collect", {"size": 1}, "timeout", 5),
    ],
)
def test_a_parameter_without_effect_warns_and_stays_in_view_until_it_is_cleared(type, others, name, value):
    cleared = sojourn.Model().add("x", type, **others)
    model = cleared.update("x", **{name: value})
    (warning,) = [problem for problem in build_network(model).problems if problem.severity == "warning"]
    assert warning.code.startswith("no_effect_")
    assert f"({name}) has no effect, so clear it." in warning.message
    assert name not in library()[type].unused(model["x"].parameters, settings(model)["x"])
    assert not warnings(cleared)
    assert name in library()[type].unused(cleared["x"].parameters, settings(cleared)["x"])


@pytest.mark.parametrize("type", library())
def test_a_new_element_has_no_parameter_without_effect(type):
    model = sojourn.Model().add("x", type, **library()[type].declaration.example)
    assert not [message for message in warnings(model) if "effect" in message]


@pytest.mark.parametrize(
    ("type", "parameters", "words"),
    [
        ("buffer", {"when_full": "lose"}, "unlimited places"),
        ("merge", {"transfer_time": 1, "switch_time": 1}, "only one input"),
        ("divert", {"transfer_time": 1, "switch_time": 1}, "only one output"),
        ("divert", {"transfer_time": 1, "when_full": "overflow"}, "only one output"),
        ("milk_run", {"capacity": 9, "return_time": 20, "interval": 10}, "Timetable"),
    ],
)
def test_the_place_of_an_element_can_take_the_effect_away(type, parameters, words):
    (message,) = warnings(line(10, (type, parameters), ("station", {"service": 1})), "e1")
    assert words in message


def test_a_merge_needs_blocking_or_a_transfer_time_for_its_rule():
    model = line(10, ("merge", {"rule": "priority"}), ("buffer", {}), ("station", {"service": 1}))
    model = model.add("other", "source", interarrival=10).connect("other", "e1")
    assert "its rule has no effect" in warnings(model, "e1")[0]
    assert not warnings(model.update("e2", capacity=0), "e1")
    assert not warnings(model.update("e1", transfer_time=1), "e1")


def test_a_pattern_overrides_shares():
    def divert(first, **parameters):
        model = sojourn.Model().add("in", "source", interarrival=10).add("x", "divert", transfer_time=1, **parameters)
        model = model.add("a", "sink").add("b", "sink").connect("in", "x")
        return model.connect("x", "a", share=first).connect("x", "b", share=1 - first)

    assert "shares on its connections have no effect" in warnings(divert(0.9, pattern=[1, 1, 2]))[0]
    assert not warnings(divert(0.5, pattern=[1, 1, 2]))
    assert "nothing overflows" in warnings(divert(0.5, when_full="overflow"))[0]


def test_a_study_can_set_what_its_other_changes_give_an_effect():
    assert "e1.clearance" in factors_of(line(10, ("inspection", INSPECTION)))
