import re
import subprocess
import sys
from pathlib import Path

import jmt_files as jmt
import pytest
from layouts import exponential, line, one_station
from planner import LEFT, PLAIN
from PySide6.QtCore import QLocale, QPoint, QSettings
from PySide6.QtGui import QColor, QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QInputDialog, QMessageBox, QPushButton, QWidget

import sojourn
from sojourn.engine.model.drawing import floor_plan_of
from sojourn.gui.editing import edits
from sojourn.gui.editing.floor_plan import image_of, with_picture
from sojourn.gui.panels.fit_dialog import FitDialog
from sojourn.gui.window import Window
from sojourn.resources import examples

MM1 = one_station(exponential(10), exponential(5))
Button = QMessageBox.StandardButton


def test_pasted_times_become_the_service_time(planner, monkeypatch):
    def answer(dialog):
        dialog.paste()
        assert "several columns" in dialog.message.text()
        planner.choose(dialog.boxes["column"], "Dauer (min)")
        assert "mean of 6 s" in dialog.message.text()
        return 1

    monkeypatch.setattr(FitDialog, "exec", answer)
    QApplication.clipboard().setText("Gewicht\tDauer (min)\tHöhe\n7\t0,05\t3\n9\t0,15\t8\n")
    planner.load(MM1)
    planner.click("work")
    box = planner.field("service.dist")
    box.setCurrentIndex(box.count() - 1)
    box.activated.emit(box.count() - 1)
    assert (planner.reading("work").text, box.currentText()) == ("60 %", "Table")


def test_a_jmt_model_opens_and_waits_for_what_differs_to_be_accepted(planner, dialogs, tmp_path):
    nodes = {"in": jmt.source(jmt.rate(1)), "q": jmt.queue(jmt.rate(2), order="SJFStrategy"), "out": jmt.SINK}
    (path := tmp_path / "a.jsimg").write_text(jmt.model(nodes, ["in q out"]))
    planner.window.files.open(path)
    assert ("SJFStrategy" in dialogs.messages[-1], planner.reading("q").text, planner.document.path) == (
        True,
        "",
        None,
    )
    planner.click("q")
    next(b for b in planner.window.inspector.findChildren(QPushButton) if b.text() == "Accept it as drawn").click()
    assert planner.reading("q").text == "50 %"


def test_a_matrix_is_imported(planner, dialogs, tmp_path, monkeypatch):
    monkeypatch.setattr(QInputDialog, "getItem", lambda *_: ("per min", True))
    (path := tmp_path / "a.csv").write_text(";B;C\nA;2;\nB;;2\n")
    dialogs.file = path
    planner.window.menus.actions["Import a flow matrix"].trigger()
    assert (sojourn.solve(planner.model).figure("c.throughput"), planner.document.is_modified) == (
        pytest.approx(2 / 60),
        True,
    )


def picture(path, colour="red"):
    image = QImage(200, 100, QImage.Format.Format_RGB32)
    image.fill(QColor(colour))
    assert image.save(str(path))
    return path


@pytest.mark.parametrize("ending", ["png", "jpg"])
def test_a_conveyor_takes_its_length_from_a_scaled_floor_plan(planner, dialogs, tmp_path, monkeypatch, ending):
    monkeypatch.setattr(QInputDialog, "getText", lambda *_: ("50,0 m", True))
    model = line(10, ("conveyor", {"length": 5, "speed": 1, "unit_length": 1}))
    planner.load(edits.move(model, {"in": (0, 0), "e1": (200, 0), "out": (400, 200)}))
    dialogs.file = picture(tmp_path / f"hall.{ending}")
    planner.window.menus.actions["Choose a picture"].trigger()
    planner.click((0, 0))
    planner.click((1000, 0))
    planner.window.menus.actions["Take lengths from the drawing"].trigger()
    assert planner.model["e1"].parameters["length"] == pytest.approx(600 / 1000 * 50, rel=0.01)
    sojourn.save(planner.model, tmp_path / "a.sojourn")
    assert sojourn.load(tmp_path / "a.sojourn") == planner.model


def test_an_svg_plan_cannot_bring_in_another_file(qapp, tmp_path):
    other = f'<image href="{picture(tmp_path / "other.png")}" width="10" height="10"/>'
    svg = (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 20 10"><rect width="20" height="10" '
        f'fill="blue"/>{other}</svg>'
    )
    (tmp_path / "a.svg").write_text(svg)
    assert image_of(floor_plan_of(with_picture(MM1, tmp_path / "a.svg")).image).pixelColor(500, 500) == QColor("blue")
    (tmp_path / "a.svg").write_text('<!DOCTYPE svg [<!ENTITY a "b">]>' + svg)
    with pytest.raises(sojourn.ModelError, match="entities"):
        with_picture(MM1, tmp_path / "a.svg")


KILLED = """
import os, sys
from PySide6.QtCore import QSettings
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication
from sojourn.gui.window import Window
application, window = QApplication([]), Window(QSettings(sys.argv[1], QSettings.Format.IniFormat))
window.canvas.add_next("station")
QTest.qWait(1600)
os.kill(os.getpid(), 9)
"""


def test_work_that_was_never_saved_is_recovered_after_a_kill(planner, dialogs, tmp_path):
    subprocess.run([sys.executable, "-c", KILLED, tmp_path / "settings.ini"])
    dialogs.answer = Button.Cancel
    assert not planner.window.recovery.offer()
    dialogs.answer = Button.Open
    assert planner.window.recovery.offer()
    assert ("station1" in planner.model, planner.document.is_modified) == (True, True)
    other = Window(QSettings(str(tmp_path / "settings.ini"), QSettings.Format.IniFormat))
    assert not other.recovery.offer(), "the work of a window that is still open must not be offered"
    other.close()


def test_a_file_that_another_program_changed_is_not_overwritten_unasked(planner, dialogs, tmp_path):
    sojourn.save(MM1, path := tmp_path / "a.sojourn")
    planner.window.files.open(path)
    assert (planner.window.files.save(), dialogs.messages) == (True, [])
    sojourn.save(theirs := MM1.update("work", servers=3), path)
    dialogs.answer = Button.Cancel
    assert (planner.window.files.save(), sojourn.load(path)) == (False, theirs)
    dialogs.answer = Button.Yes
    assert (planner.window.files.save(), sojourn.load(path)) == (True, planner.model)


def test_an_unexpected_fault_keeps_the_model_and_gives_details(planner, tmp_path):
    planner.canvas.add_next("station")
    planner.window.recovery.tell_of(KeyError, KeyError("boom"), None)
    box = planner.window.findChild(QMessageBox)
    next(button for button in box.buttons() if button.text() == "Copy details").click()
    assert "KeyError: 'boom'" in QApplication.clipboard().text()
    assert [sojourn.load(path) for path in (tmp_path / "recovery").glob("*.sojourn")] == [planner.model]


def test_find_minimap_and_help(planner):
    planner.load(sojourn.load(next(path for path in examples() if path.stem == "warehouse")))
    assert not planner.canvas.minimap.isVisible()
    planner.press("Ctrl+F")
    planner.type("restack\n")
    assert (planner.document.selection, planner.document.view.inside) == ({"restack"}, "receiving")
    planner.canvas.pan_by(QPoint(9000, 0))
    QTest.mouseClick(planner.canvas.minimap, LEFT, PLAIN)
    assert planner.surface.rect().contains(planner.at("restack"))
    planner.press("F1")
    assert "Equal workers or machines" in planner.window.menus.help.page.toPlainText()
    planner.window.menus.actions["Shortcuts"].trigger()
    assert re.search(r"Find\s+Ctrl\+F", planner.window.menus.help.page.toPlainText())


def test_the_layout_of_the_window_is_remembered(planner, tmp_path):
    planner.window.resize(790, 700)
    planner.window._splitters["left"].setSizes([300, 330])
    sizes = planner.window._splitters["left"].sizes()
    planner.window.close()
    again = Window(QSettings(str(tmp_path / "settings.ini"), QSettings.Format.IniFormat))
    again.show()
    assert (again.height(), again._splitters["left"].sizes()) == (planner.window.height(), pytest.approx(sizes, abs=4))
    again.close()


@pytest.fixture
def german():
    before = QLocale()
    QLocale.setDefault(QLocale("de_DE"))
    yield
    QLocale.setDefault(before)


def test_the_tutorial_on_a_small_screen_in_a_german_locale(german, planner, dialogs, tmp_path):
    said = (Path(__file__).parents[3] / "docs" / "tutorial.md").read_text(encoding="utf-8")

    def run(title, limit=None):
        planner.window.menus.study_menu.aboutToShow.emit()
        next(action for action in planner.window.menus.study_menu.actions() if action.text() == f"{title}…").trigger()
        studies = planner.window.study_window
        if limit:
            (entry := studies.findChild(QWidget, "limit0.max")).selectAll()
            QTest.keyClicks(entry, limit)
            entry.editingFinished.emit()
        studies.buttons["Run"].click()
        planner.qtbot.waitUntil(lambda: studies.view.table is not None, timeout=60_000)
        return studies

    planner.window.resize(1366, 700)
    assert planner.window.minimumSizeHint().width() <= 1366
    planner.point_at((0, 0))
    for name in ("source", "buffer", "station", "sink"):
        planner.type(f"{name}\n")
    planner.click("station1")
    planner.fill("service.mean", "50")
    shown = [planner.reading(id).text for id in ("station1", "buffer1")]
    planner.click("sink1")
    planner.fill("promised_time", "10 min")
    shown += [planner.reading("sink1").text, re.search(r"[\d.]+ %", run("Largest load", "10 min").view.text)[0]]
    studies = run("What helps most")
    shown.append(studies.view.table.item(0, 0).text().partition(": ")[2])
    assert [text for text in shown if f"`{text}`" not in said] == []
    studies.view.table.selectRow(0)
    studies.buttons["Apply"].click()
    dialogs.file = tmp_path / "packing.pdf"
    planner.window.menus.actions["Export report"].trigger()
    assert (planner.model["station1"].parameters["servers"], dialogs.file.read_bytes()[:4]) == (2, b"%PDF")
