import pytest
from layouts import exponential
from team_layouts import breakdowns, cell

import sojourn

WORK = {"service": exponential(6)}
TWO = cell([(20, WORK), (20, WORK)], 1)
OTHERS = TWO.add("others", "team", count=1)
CROSSED = OTHERS.update("m0", failures=breakdowns(900, 30, "others")).update(
    "m1", team="others", failures=breakdowns(900, 30, "crew")
)
MOVE = (
    sojourn.Model()
    .add("in", "source", interarrival=exponential(100))
    .add("trucks", "fleet", vehicles=1, speed=2, handling_time=5, distances={"A": {"B": 60}})
    .add("move", "transport", fleet="trucks", pickup="A", dropoff="B")
    .add("out", "sink")
    .connect("in", "move", "out")
)
SECOND = MOVE.add("in2", "source", interarrival=900).add("back", "transport", fleet="trucks", pickup="C", dropoff="B")

FAULTS = [
    (TWO.update("m0", service=18), "crew", "overloaded at a load of 120 %"),
    (
        OTHERS.update("m0", service=19, team=["crew", "others"]).update(
            "m1", service=25, servers=2, team=["others", "crew"]
        ),
        "crew",
        'together with Team "others", at a load of 110 %',
    ),
    (OTHERS.update("m0", service=24, servers=2).update("m1", team=["crew", "others"]), "crew", "load of 120 %"),
    (
        OTHERS.update("m0", team=None, failures=breakdowns(6, 12, "others")).update(
            "m1", team=None, failures=breakdowns(6, 12, "others")
        ),
        "others",
        "load of 120 %",
    ),
    (TWO.update("crew", count=0).update("m1", team=None), "m0", 'Nobody can staff Station "m0"'),
    (TWO.update("m0", team=[]), "m0", "Nobody can staff"),
    (OTHERS.update("others", count=0).update("m0", failures=breakdowns(900, 30, "others")), "m0", "Nobody can repair"),
    (TWO.update("m0", team="crow"), "m0", 'you mean "crew"'),
    (TWO.update("m0", team=["crew", "out"]), "m0", "needs a team"),
    (TWO.update("m0", failures=breakdowns(900, 30, "nobody")), "m0", '"failures.team"'),
    (TWO.update("m0", discipline="processor_sharing"), "m0", "cannot be combined with a team"),
    (TWO.connect("crew", "out"), "crew", "has no connections"),
    (TWO.update("crew", rule="weighted"), "crew", '"interval"'),
    (
        OTHERS.update("crew", rule="weighted", interval=60).update("m0", team=["crew", "others"]),
        "m0",
        "assigned together",
    ),
    (CROSSED, "crew", 'Deadlock among Team "crew", Team "others"'),
    # 10 s of handling, and 30 s each way.
    (MOVE.update("in", interarrival=exponential(50)), "trucks", "overloaded at a load of 140 %"),
    (MOVE.update("in", interarrival=50), "trucks", "at least 140 %"),
    (MOVE.update("move", dropoff="C"), "trucks", 'no distance from "A" to "C", which the transport "move" needs'),
    (SECOND.connect("in2", "back", "out").update("back", dropoff="C"), "trucks", "which its vehicles drive empty"),
    (MOVE.update("move", fleet=None), "move", 'needs a "fleet"'),
    (MOVE.update("trucks", distances={"A": {"B": -1}}), "trucks", "must not be negative"),
]


@pytest.mark.parametrize("method", ["auto", "exact", "simulation"])
@pytest.mark.parametrize(("model", "element", "words"), FAULTS)
def test_each_method_names_the_fault(model, element, words, method):
    result = sojourn.solve(model, method, time_limit=0.01)
    errors = [problem for problem in result.problems if problem.severity == "error"]
    assert any(error.element == element and words in error.message for error in errors), errors
    assert result.to_dict()["figures"]["out"]["sojourn_time"] is None


@pytest.mark.parametrize("method", ["auto", "exact", "simulation"])
def test_an_overloaded_team_has_its_load_as_a_figure(method):
    figures = sojourn.solve(TWO.update("m0", service=18), method).to_dict()["figures"]
    assert figures["crew"]["load"] == pytest.approx(1.2)


@pytest.mark.parametrize(
    "model",
    [
        CROSSED.update("crew", count=2),
        CROSSED.update("m0", loading_time=1),
        CROSSED.update("m0", failures=breakdowns(900, 30, ["others", "crew"])),
        TWO.update("m0", failures=breakdowns(900, 30, "crew")).update("m1", failures=breakdowns(900, 30, "crew")),
    ],
)
def test_people_who_cannot_all_be_held_are_no_deadlock(model):
    assert not [problem for problem in sojourn.solve(model, "decomposition").problems if "deadlock" in problem.code]


def test_vehicles_that_can_block_their_own_pickup_get_a_warning():
    line = (
        MOVE.remove("out")
        .add("lane", "buffer", capacity=3)
        .add("back", "transport", fleet="trucks", pickup="B", dropoff="A")
        .add("out", "sink")
        .connect("move", "lane", "back", "out")
        .update("in", interarrival=exponential(300))
    )

    def codes(model):
        return {problem.code for problem in sojourn.solve(model, "decomposition").problems}

    assert "vehicles_can_deadlock" in codes(line)
    assert "vehicles_can_deadlock" not in codes(line.update("lane", capacity=None))
