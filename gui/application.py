"""Starts the editor."""

from __future__ import annotations

import gc
import signal
import sys
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QApplication

from sojourn.gui.solving.collector import Collector
from sojourn.gui.window import Window


def start(file: Path | None) -> Window:
    """Shows the window, and then opens the file in it."""
    if QApplication.instance() is None:
        QApplication(["sojourn"])
    QApplication.setApplicationName("Sojourn")
    QApplication.setStyle("Fusion")
    window = Window(QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "Sojourn", "Sojourn"))
    window.show()
    QApplication.processEvents()
    # Otherwise each full collection goes through all that the libraries have loaded, which stalls an edit.
    gc.freeze()
    if not window.recovery.offer() and file is not None:
        window.files.open(file)
    elif file is not None and file.absolute() != window.document.path:
        window.canvas.notice.say(f'The recovered work is open instead of "{file.name}".')
    window.solver.simulator.prepare()
    return window


def run(file: Path | None) -> int:
    # Qt's event loop would keep Python from ever seeing Ctrl+C in the terminal.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    window = start(file)
    Collector(window)
    sys.excepthook = window.recovery.tell_of
    status = QApplication.exec()
    window.solver.stop()
    return status
