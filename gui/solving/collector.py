"""Collects garbage on the window's thread alone.

Python collects on whichever thread happens to allocate, and a Qt object that ends on a solver's thread can take the
process with it.
"""

from __future__ import annotations

import gc

from PySide6.QtCore import QObject, QTimer

_INTERVAL = 200
"""In milliseconds."""


class Collector(QObject):
    """Takes over from Python's own schedule until `stop`, with the same thresholds."""

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        gc.disable()
        self._timer = QTimer(self, interval=_INTERVAL)
        self._timer.timeout.connect(self._collect)
        self._timer.start()

    def _collect(self) -> None:
        counts, thresholds = gc.get_count(), gc.get_threshold()
        due = [generation for generation, count in enumerate(counts) if count > thresholds[generation]]
        if due:
            gc.collect(max(due))

    def stop(self) -> None:
        self._timer.stop()
        gc.enable()
