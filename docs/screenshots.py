"""Takes the pictures of the editor."""

import tempfile
import time
from pathlib import Path

DOCS = Path(__file__).parent


def tutorial(window):
    from PySide6.QtCore import QPointF
    from PySide6.QtTest import QTest

    from sojourn import Model

    window.study_window.close()
    window.resize(1290, 720)
    window.document.replace(Model(), None)
    window.canvas.add_at(QPointF(), "source")
    for type in ("buffer", "station", "sink"):
        window.canvas.add_next(type)
    window.canvas.fit()
    for number, (id, values) in enumerate(
        (("station1", {"service": {"dist": "gamma", "mean": 50, "scv": 0.5}}), ("sink1", {"promised_time": "10 min"})),
        1,
    ):
        window.document.apply("Edit", window.document.model.update(id, **values), [id])
        window.fresh_solution()
        QTest.qWait(300)
        window.grab().save(str(DOCS / f"tutorial-{number}.png"))


def back_up(window):
    from PySide6.QtTest import QTest

    from sojourn.gui.solving.overlays import BACK_UP

    overlays = window.overlay_bar.figure
    open_example(window, "warehouse-with-real-lengths")
    overlays.setCurrentIndex(overlays.findData(BACK_UP))
    window.document.select(["main"])
    window.fresh_solution()
    window.canvas.zoom_by(0.66 / window.canvas.zoom)
    window.canvas.centerOn(1090, 250)
    window.menus.actions["Minimap"].trigger()
    QTest.qWait(300)
    window.grab().save(str(DOCS / "back-up.png"))
    window.menus.actions["Minimap"].trigger()
    overlays.setCurrentIndex(0)


def open_example(window, name):
    from sojourn.resources import examples

    window.files.open_example(next(path for path in examples() if path.stem == name))


def take_screenshots():
    from PySide6.QtCore import QSettings
    from PySide6.QtTest import QTest
    from PySide6.QtWidgets import QApplication

    from sojourn.gui.window import Window

    QApplication([]).setStyle("Fusion")
    with tempfile.TemporaryDirectory() as folder:
        window = Window(QSettings(f"{folder}/settings.ini", QSettings.Format.IniFormat))
        window.show()
        for example, selected, compares in (
            ("warehouse", "pick_b", False),
            ("pallet-loop", "pallets", True),
            ("kanban-line", "loop2", False),
            ("dwell-limit", "open_time", False),
            ("agv-fleet", "agvs", False),
            ("shared-operators", "operators", False),
        ):
            open_example(window, example)
            window.document.select([selected])
            window.fresh_solution()
            if compares:
                window.solver.compare()
                window.fresh_solution()
            QTest.qWait(300)
            window.grab().save(str(DOCS / f"{example}.png"))
        back_up(window)
        open_example(window, "warehouse")
        window.fresh_solution()
        window.study_window.present()
        window.study_window.list.setCurrentRow(3)
        window.studies.run(window.study_window.study, checks=True)
        while window.studies.running:
            QTest.qWait(20)
            time.sleep(0.05)
        QTest.qWait(300)
        window.study_window.grab().save(str(DOCS / "studies.png"))
        tutorial(window)
        window.document.history.setClean()
        window.close()


if __name__ == "__main__":
    take_screenshots()
