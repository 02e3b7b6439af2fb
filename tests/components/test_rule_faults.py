"""Rules that are drawn wrongly, and those that the decomposition must decline."""

import pytest
from layouts import exponential
from rule_layouts import inserted, one_queue, parallel, with_side_exit

import sojourn

QUEUE = one_queue(exponential(10), {}, types={"A": 0.5, "B": 0.5}, service=6)
RANKED = QUEUE.update("work", discipline="priority", priorities=["A"])
PATIENT = QUEUE.update("lane", patience=30)
SHORTEST = parallel("shortest_queue", exponential(10), [12, 14])
FIRST_FREE = parallel("first_free", exponential(10), [12, 14])
CONVEYOR = {"length": 5, "speed": 1, "unit_length": 1}


def blocked(model, station):
    """By a station that has no places before it."""
    model = model.remove("out").add("out", "sink").add("last", "station", service=3).add("gap", "buffer", capacity=0)
    others = [element.id for element in model.elements if element.id.startswith("m") and element.id != station]
    for other in others:
        model = model.connect(other, "out")
    return model.connect(station, "gap", "last", "out")


FAULTS = [
    (QUEUE.update("work", discipline="priority"), "work", "priorities_missing"),
    (RANKED.update("work", interrupts=True, changeover=2), "work", "interrupts_with_other_stops"),
    (inserted(RANKED, "lane", "work", "conveyor", **CONVEYOR), "work", "order_of_work_behind_conveyor"),
    (PATIENT.update("lane", capacity=0), "lane", "giving_up_without_queue"),
    (PATIENT.update("in", interarrival=None, supply="unlimited"), "lane", "giving_up_without_queue"),
    (QUEUE.update("lane", balking=[1, 0]), "lane", "all_units_balk"),
    (PATIENT.add("gone", "sink").connect("lane", "gone"), "lane", "main_output_needed"),
    (
        with_side_exit(
            PATIENT.add("few", "buffer", capacity=2).add("spare", "station", service=5).connect("few", "spare", "out"),
            "few",
        ),
        "lane",
        "side_exit_can_block",
    ),
    (inserted(FIRST_FREE, "choose", "m0", "buffer"), "choose", "first_free_needs_stations"),
    (inserted(FIRST_FREE, "choose", "m0", "conveyor", **CONVEYOR), "choose", "first_free_needs_stations"),
    (FIRST_FREE.update("m0", discipline="lifo"), "choose", "first_free_with_own_rules"),
    (SHORTEST.connect("choose", "out"), "choose", "shortest_queue_needs_stations"),
    (
        SHORTEST.add("m2", "station", service=5).connect("choose", "m2", "out", types=["A"]),
        "choose",
        "rule_with_order_types",
    ),
]


@pytest.mark.parametrize(("model", "element", "code"), FAULTS)
def test_a_wrong_drawing_names_its_element(model, element, code):
    errors = [problem for problem in sojourn.solve(model, "decomposition").problems if problem.severity == "error"]
    assert [(problem.element, problem.code) for problem in errors] == [(element, code)]
    assert f'"{element}"' in errors[0].message


@pytest.mark.parametrize(
    ("model", "element"),
    [
        (PATIENT.remove("work").remove("out"), "lane"),
        (PATIENT.update("work", servers=0), "work"),
        (SHORTEST.remove("m0").remove("m1").remove("out"), "choose"),
        (SHORTEST.update("m1", servers=0), "m1"),
        (parallel("first_free", 10, [12, -1], {"patience": 30}), "m1"),
    ],
)
def test_a_rule_waits_for_the_queues_that_it_looks_at(model, element):
    result = sojourn.solve(model, "decomposition")
    assert [problem.element for problem in result.problems if problem.severity == "error"] == [element]
    assert result.figure("in.throughput") == pytest.approx(0.1)


REMARKS = [
    (RANKED.update("work", priorities=["A", "C"]), "work", '"C"'),
    (QUEUE.update("work", interrupts=True), "work", "not by priority"),
    (QUEUE.update("lane", service_target=0.8), "lane", "No wait is promised"),
]


@pytest.mark.parametrize(("model", "element", "words"), REMARKS)
def test_what_has_no_effect_is_remarked(model, element, words):
    (problem,) = sojourn.solve(model, "decomposition").problems
    assert (problem.element, problem.severity) == (element, "warning")
    assert words in problem.message


STOCKED = SHORTEST.remove("out").remove("in").add("out", "inventory", demand=exponential(10), base_stock=3)
STOCKED = STOCKED.add("in", "source", supply="on_order", ordered_by="out").add("join", "merge").connect("in", "choose")
STOCKED = STOCKED.connect("m0", "join", "out").connect("m1", "join")

DECLINED = [
    (blocked(RANKED, "work"), "does not work in order of arrival"),
    (blocked(PATIENT, "work"), "can block"),
    (blocked(SHORTEST, "m0"), "can block"),
    (blocked(FIRST_FREE, "m0"), "can block"),
    (RANKED.update("lane", capacity=3, when_full="lose"), "does not work in order of arrival"),
    (RANKED.update("work", changeover=1), "mix of order types"),
    (QUEUE.update("work", discipline="lifo", changeover=1), "has changeovers"),
    (inserted(RANKED, "work", "out", "station", service=3, changeover=1), "mix of order types"),
    (RANKED.add("crew", "team", count=1).update("work", team="crew"), "does not work in order of arrival"),
    (PATIENT.add("crew", "team", count=1).update("work", team="crew"), "not a station that works by itself"),
    (PATIENT.update("work", discipline="lifo"), "not a station that works by itself"),
    (PATIENT.update("lane", capacity=3), "blocks when it is full"),
    (PATIENT.add("cards", "kanban_loop", cards=3, first="lane", last="work"), "card"),
    (inserted(PATIENT, "lane", "work", "buffer"), "not a station that works by itself"),
    (inserted(SHORTEST, "choose", "m0", "buffer", capacity=2), "has a limit"),
    (inserted(SHORTEST, "choose", "m0", "buffer", patience=20), "loses units"),
    (SHORTEST.update("m0", discipline="processor_sharing"), "not a station that works by itself"),
    (parallel("shortest_queue", exponential(10), [2, 100, 300]), "far faster"),
    (STOCKED, "what reaches an inventory"),
]


@pytest.mark.parametrize(("model", "words"), DECLINED)
def test_the_decomposition_declines_a_rule_that_it_would_have_to_ignore(model, words):
    result = sojourn.solve(model, "decomposition")
    (problem,) = (problem for problem in result.problems if problem.severity == "error")
    assert problem.code.startswith("not_covered")
    assert words in problem.message
    assert result.figure("system.throughput") is None
