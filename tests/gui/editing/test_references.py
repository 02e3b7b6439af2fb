"""What names a team, a fleet or a location follows each edit."""

from dataclasses import replace

import pytest
from drawn_sharing import cell, hall

from sojourn.components import build_network
from sojourn.engine.model.drawing import floor_plan_of
from sojourn.gui.canvas.shared_view import tags_of
from sojourn.gui.editing import areas, edits
from sojourn.gui.editing.auto_layout import laid_out
from sojourn.gui.editing.floor_plan import with_plan
from sojourn.gui.editing.locations import FleetMap, Origin
from sojourn.gui.solving.live import substance_of


def errors(model):
    return [problem.code for problem in build_network(model).problems if problem.severity == "error"]


def copied(model, ids, into=None):
    return edits.paste(model if into is None else into, edits.extract(model, ids), (0, 500))


def test_deleting_a_team_takes_it_out_of_lists_and_groups():
    left = edits.delete(cell(), ["fitters"])
    assert left["mill"].parameters["team"] == "operators"
    assert set(left["mill"].parameters["failures"]) == {"time_to_failure", "time_to_repair"}
    assert errors(left) == []


def test_a_copy_keeps_its_teams_or_takes_their_copies():
    model, (mill,) = copied(cell(), ["mill"])
    assert model[mill].parameters == cell()["mill"].parameters
    model, (mill, fitters) = copied(cell(), ["mill", "fitters"])
    assert model[mill].parameters["team"] == ("operators", fitters)
    assert model[mill].parameters["failures"]["team"] == fitters != "fitters"


def test_a_copy_loses_the_teams_that_another_project_lacks():
    other = hall().add("fitters", "sink", position=(0, 900))
    model, (mill,) = copied(cell(), ["mill"], into=other)
    assert "team" not in {*model[mill].parameters, *model[mill].parameters["failures"]}


def test_a_saved_area_takes_its_teams_along():
    model, area = areas.group(cell(), ["in", "saw", "mill", "out"])
    saved = areas.as_project(model, area)
    assert set(saved[area].parameters["members"]) == {"in", "saw", "mill", "out", "operators", "fitters"}
    assert errors(saved) == []


@pytest.mark.parametrize("names", [("in", "press"), ("Dock", "Press")], ids=["ids", "labels"])
def test_distances_follow_a_copy_and_a_new_name(names):
    model = with_plan(hall(), None).update("agvs", distances={names[0]: {names[1]: 40}}).update("feed", pickup=names[0])
    pasted, ids = copied(model, [element.id for element in model.elements])
    original, copy = FleetMap(pasted, "agvs"), FleetMap(pasted, ids[-1])
    assert copy.hall.element(copy.routes["feed1"][0]).id == "in1"
    assert copy.hall.metres(*copy.routes["feed1"]) == original.hall.metres(*original.routes["feed"]) == 40

    renamed = FleetMap(edits.rename(edits.rename(model, "in", "Gate"), "press", "Lathe"), "agvs")
    assert renamed.hall.metres(*renamed.routes["feed"]) == 40


def test_the_distances_of_a_deleted_element_do_not_pass_to_the_next_with_its_id():
    model = hall().update("agvs", distances={"in": {"press": 40, "out": 70}})
    assert edits.delete(model, ["press"])["agvs"].parameters["distances"] == {"in": {"out": 70}}
    named = edits.delete(model.update("feed", dropoff="press"), ["press"])
    assert (named["feed"].parameters["dropoff"], named["agvs"].parameters["distances"]["in"]["Press"]) == ("Press", 40)
    assert "dropoff" not in edits.delete(hall().update("feed", dropoff="press"), ["press"])["feed"].parameters


def test_inserting_an_element_changes_no_other_distance():
    model, buffer = edits.add_element(hall().update("agvs", distances={"in": {"press": 40}}), "buffer", (220, 0))
    inserted = edits.insert(model, buffer, ("feed", "press"))
    assert edits.positions(inserted) == edits.positions(model)
    assert FleetMap(inserted, "agvs").routes == FleetMap(model, "agvs").routes


def test_the_needed_distances_are_the_loaded_and_the_empty_ways():
    found = FleetMap(hall().update("agvs", distances={"in": {"press": 40}}), "agvs")
    assert {way: (is_loaded, found.origin(way)) for way, is_loaded in found.needed.items()} == {
        ("in", "press"): (True, Origin.GIVEN),
        ("press", "out"): (True, Origin.MEASURED),
        ("press", "in"): (False, Origin.MIRRORED),
        ("out", "in"): (False, Origin.MEASURED),
        ("out", "press"): (False, Origin.MEASURED),
    }


def test_only_what_is_measured_makes_a_move_count():
    def counts(model, id):
        return substance_of(edits.shift(model, [id], (20, 0))) != substance_of(model)

    assert [id for id in ("in", "feed", "press", "out", "agvs") if counts(hall(), id)] == ["in", "press", "out"]
    assert substance_of(with_plan(hall(), replace(floor_plan_of(hall()), metres=50))) != substance_of(hall())
    assert not counts(hall().update("agvs", distances={"press": {"in": 1, "out": 2}, "in": {"out": 3}}), "press")


def test_automatic_layout_puts_teams_in_a_row_below_their_stations():
    at = edits.positions(laid_out(cell()))
    assert at["operators"] == (at["saw"][0], at["saw"][1] + 140)
    assert at["fitters"] == (at["operators"][0] + 280, at["operators"][1])
    model, area = areas.group(cell(), ["saw", "mill"])
    at = edits.positions(laid_out(areas.collapse(model, area)))
    assert at["operators"] == (at[area][0], at[area][1] + 140)


def test_no_two_teams_have_the_same_letters():
    model = hall()
    for number, name in enumerate(["Team 12", "Fitters", "Finishers", "Night shift", "AGV pool", "…"]):
        model = model.add(f"t{number}", "team", label=name)
    assert [tag.letters for tag in tags_of(model).values()] == ["AGV", "T12", "Fi", "F2", "NS", "AP", "?"]
