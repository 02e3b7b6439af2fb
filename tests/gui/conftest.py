import pytest
from planner import Planner
from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QApplication, QFileDialog, QMessageBox

from sojourn.gui.solving.collector import Collector
from sojourn.gui.window import Window


class Dialogs:
    """Stands in for the modal dialogs: records their texts and gives prepared answers."""

    def __init__(self):
        self.messages, self.answer, self.file = [], QMessageBox.StandardButton.Discard, ""


@pytest.fixture(autouse=True)
def collector(qapp):
    """As in the application."""
    collector = Collector()
    yield
    collector.stop()


@pytest.fixture
def dialogs(monkeypatch):
    found = Dialogs()
    monkeypatch.setattr(QMessageBox, "exec", lambda box: found.messages.append(box.text()) or found.answer)
    for name in ("getOpenFileName", "getSaveFileName"):
        monkeypatch.setattr(QFileDialog, name, lambda *_: (str(found.file), ""))
    return found


@pytest.fixture
def planner(qtbot, tmp_path, dialogs):
    QApplication.setStyle("Fusion")
    settings = QSettings(str(tmp_path / "settings.ini"), QSettings.Format.IniFormat)
    # A check would start a process for each test. Those of the check switch it on.
    settings.setValue("check", False)
    window = Window(settings)
    window.resize(1440, 900)
    with qtbot.waitActive(window):
        window.show()
        window.activateWindow()
    yield Planner(window, qtbot)
    dialogs.answer = QMessageBox.StandardButton.Discard
    assert window.close()
    window.deleteLater()


@pytest.fixture
def no_simulation(planner):
    """For tests of editing, whose half-drawn models would each start the simulator's process."""
    planner.window.solver.use("decomposition")
