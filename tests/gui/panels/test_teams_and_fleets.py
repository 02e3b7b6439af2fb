"""Teams, fleets and transports, with mouse and keys alone."""

import pytest
from drawn_sharing import cell, hall, line_of_two
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QDialog, QLabel

import sojourn
from sojourn._studies import starts
from sojourn.gui.editing.floor_plan import with_plan
from sojourn.gui.look.element_list import matching
from sojourn.gui.panels.distances_dialog import DistancesDialog
from sojourn.gui.panels.transports_dialog import TransportsDialog
from sojourn.gui.report.content import Text, blocks_of

pytestmark = pytest.mark.usefixtures("no_simulation")


def teams(planner):
    return [planner.model[id].parameters.get("team") for id in ("saw", "mill")]


def badges(planner, id):
    return [badge.text for badge in planner.canvas.diagram.elements[id].appearance.badges.served]


def pick(box, text):
    box.setCurrentIndex(box.findText(text))
    box.activated.emit(box.currentIndex())


def answer_with(monkeypatch, dialog_type, use):
    """`use` gets the dialog while it is shown, and closes it."""

    def run(dialog):
        dialog.show()
        QApplication.processEvents()
        use(dialog)
        assert not dialog.isVisible()
        return dialog.result()

    monkeypatch.setattr(dialog_type, "exec", run)


@pytest.mark.parametrize(
    ("word", "type"), [("worker", "team"), ("operator", "team"), ("Forklift", "fleet"), ("AGV", "fleet")]
)
def test_the_search_knows_the_planners_words(word, type):
    assert matching(word)[0].type == type


def test_one_choice_gives_all_selected_stations_a_new_team(planner):
    planner.load(line_of_two())
    planner.press("Ctrl+A")
    pick(planner.field("team"), "New team…")
    QApplication.processEvents()
    planner.type("Crew\n")
    assert badges(planner, "saw") == badges(planner, "mill") == ["Work: Crew"]
    planner.press("Ctrl+Z")
    planner.press("Ctrl+Z")
    assert planner.model == line_of_two()


def test_a_team_serves_what_it_is_dropped_on_or_the_selection(planner):
    planner.load(line_of_two())
    planner.drag_from_palette("Team", "saw")
    assert teams(planner) == ["team1", None]
    home = planner.model["team1"].position
    planner.drag(planner.at("team1"), planner.at("mill"))
    assert (teams(planner), planner.model["team1"].position) == (["team1", "team1"], home)

    planner.click("mill")
    planner.drag_from_palette("Team", (420, 180))
    assert teams(planner) == ["team1", "team1"]
    planner.document.select(["saw", "mill"])
    planner.drag_from_palette("Team", (0, -120))
    assert teams(planner) == ["team3", "team3"]


def test_a_station_accepts_several_teams_and_has_another_for_repairs(planner):
    planner.load(cell())
    planner.click("mill")
    pick(planner.field("team"), "Fitters")
    assert badges(planner, "mill") == ["Work: Fitters or Operators", "Repairs: Fitters"]
    pick(planner.field("team.2"), "none")
    pick(planner.field("failures.team"), "New team…")
    assert badges(planner, "mill") == ["Work: Fitters", "Repairs: Team 1"]
    menu = planner.field("team.another").menu()
    menu.aboutToShow.emit()
    menu.actions()[0].trigger()
    assert planner.model["mill"].parameters["team"] == ("fitters", "operators")


def test_a_teams_inspector_changes_whom_it_serves_and_lines_show_only_on_request(planner):
    planner.load(cell())
    ties = planner.canvas.diagram.shared_ties
    assert ties.lines == []
    planner.click("operators")
    assert (len(ties.lines), planner.field("serves.saw.failures.team")) == (2, None)
    planner.field("serves.mill.failures.team").click()
    planner.field("serves.saw.team").click()
    assert badges(planner, "saw") == []
    assert badges(planner, "mill")[1] == "Repairs: Fitters or Operators"
    planner.document.select([])
    planner.point_at("fitters")
    assert [end for _, end, _ in ties.lines] == [planner.canvas.diagram.elements["mill"].pos()]


def test_the_first_transport_brings_a_fleet_and_asks_for_its_distance(planner):
    planner.load(line_of_two())
    planner.drag_from_palette("Transport", (70, 0))
    assert 'no distance from "in" to "Saw"' in planner.reading("fleet1").problems[0].message
    planner.fill("distance", "45")
    # There and back at 1.5 m/s, and twice 15 s of handling, every 100 s for two vehicles.
    assert planner.reading("fleet1").text.endswith("45 %")
    assert dict(planner.reading("fleet1").states) == pytest.approx({"loaded": 0.3, "empty": 0.15, "idle": 0.55})

    planner.fill("pickup", "Gate")
    assert planner.canvas.diagram.elements["transport1"].appearance.caption == "from Gate"
    planner.fill("pickup", "mill")
    assert planner.model["transport1"].parameters["pickup"] == "mill"
    planner.canvas.fit()
    planner.drag_from_palette("Transport", (planner.model["out"].position[0] - 70, 0))
    planner.drag_from_palette("Fleet", (planner.model["mill"].position[0] - 70, 0))
    assert [planner.model[f"transport{n}"].parameters["fleet"] for n in (1, 2, 3)] == ["fleet1", "fleet1", "fleet2"]


def test_dragging_a_station_on_the_plan_changes_the_trips(planner):
    planner.load(hall())
    assert planner.canvas.diagram.elements["feed"].appearance.caption == "28 m"
    planner.drag(planner.at("press"), planner.at((280, 120)))
    planner.wait()
    assert planner.window.solver.answer.solution.distribution("feed", "trip_time").mean == pytest.approx(40)


def test_distances_are_typed_pasted_and_read_from_a_file(planner, monkeypatch, dialogs, tmp_path):
    dialogs.file = tmp_path / "ways.csv"
    dialogs.file.write_text("From;To;Distance (m)\nstore;Dock;70\n")

    def use(dialog):
        assert dialog.status.text() == "3 needed, all missing."
        planner.type("12\n")
        QApplication.processEvents()
        assert dialog.grid.way(dialog.cells.currentIndex()) == ("press", "out")
        for text, complaint in (("-4", "negative"), ("1\t2\t3", "do not fit"), ("\tStore\nPress\t30,5\n", "")):
            QApplication.clipboard().setText(text)
            planner.press("Ctrl+V")
            assert complaint in dialog.message.text()
        assert dialog.status.text() == "3 needed: 2 given, 1 missing."
        next(button for button in dialog.findChildren(type(opener)) if "file" in button.text()).click()
        QTest.keyClick(dialog.cells, Qt.Key.Key_Return)

    answer_with(monkeypatch, DistancesDialog, use)
    planner.load(with_plan(hall(), None))
    planner.click("agvs")
    (opener := planner.field("distances")).click()
    assert planner.model["agvs"].parameters["distances"] == {
        "in": {"press": 12},
        "press": {"out": 30.5},
        "out": {"in": 70},
    }
    assert "3 needed, all given." in [label.text() for label in planner.window.inspector.findChildren(QLabel)]


def test_a_flow_matrix_is_imported_as_transports(planner, monkeypatch, dialogs, tmp_path):
    dialogs.file = tmp_path / "flows.csv"
    dialogs.file.write_text(";B\nA;36\n")
    (tmp_path / "ways.csv").write_text(";B\nA;50\n")

    def use(dialog):
        dialogs.file = tmp_path / "ways.csv"
        dialog.file.click()
        for speed in ("0", "2"):
            assert dialog.result() == QDialog.DialogCode.Rejected
            dialog.speed.setText(speed)
            QTest.keyClick(dialog.speed, Qt.Key.Key_Return)
            assert "speed must be above 0" in dialog.message.text()

    answer_with(monkeypatch, TransportsDialog, use)
    planner.window.menus.actions["Import a flow matrix as transports"].trigger()
    # One trip in 100 s, of 25 s loaded and 25 s empty.
    assert planner.reading("fleet").text.endswith("50 %")


def test_the_study_menu_and_the_report_know_the_fleet(planner):
    planner.load(hall())
    menu = planner.window.menus.study_menu
    for selection in ([], ["agvs"]):
        planner.document.select(selection)
        menu.aboutToShow.emit()
        assert [action.text() for action in menu.actions()].count("Find the vehicles needed") == 1
    blocks = list(blocks_of(planner.model, planner.window.fresh_solution(), []))
    assert any(block.text.startswith("AGVs: the vehicles are busy") for block in blocks if isinstance(block, Text))
    rows = [[cell.text for cell in row] for block in blocks for row in getattr(block, "rows", ())]
    assert ["Store", "Dock", "empty", "floor plan", "56 m"] in rows


def test_a_study_measures_on_the_floor_plan_too():
    model = hall().update("out", promised_time="1 h")
    study = starts.for_selection(model, sojourn.solve(model)._solution, ["agvs"])["Find the vehicles needed"]
    # Two trips of 28 s loaded and at most 56 s empty in 200 s are within one vehicle's reach.
    assert sojourn.study(model, study).best_model == model.update("agvs", vehicles=1)
