"""Runs one study at a time in the background, and remembers what each has found."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from PySide6.QtCore import QObject, Qt, Signal

from sojourn._studies.quantities import StudyError
from sojourn._studies.running import Findings, confirmed, failed, run_study
from sojourn.engine.cache import Cancelled
from sojourn.engine.model import studies_of
from sojourn.gui.document import Document
from sojourn.gui.live import substance_of


class StudyRuns(QObject):
    changed = Signal()
    progressed = Signal(int, int)
    """The points that are finished, and all of them or else 0."""
    _ended = Signal(str, object, object)

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document = document
        self.running: str | None = None
        self._found: dict[str, tuple[object, Findings]] = {}
        self._is_cancelled = self._is_wanted = False
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="study")
        self._ended.connect(self._accept, Qt.ConnectionType.QueuedConnection)
        document.emptied.connect(self._forget)

    def _basis(self, study: Mapping[str, Any]) -> object:
        return substance_of(self._document.model), study

    def findings(self, study: Mapping[str, Any]) -> tuple[Findings | None, bool]:
        """The latest, and whether neither the model nor the study has changed since."""
        basis, found = self._found.get(str(study.get("id")), (None, None))
        return found, basis == self._basis(study)

    def current(self) -> list[Findings]:
        return [
            found for found, is_current in map(self.findings, studies_of(self._document.model)) if found and is_current
        ]

    def run(self, study: Mapping[str, Any]) -> None:
        model = self._document.model

        def report(done: int, total: int | None) -> None:
            self.progressed.emit(done, total or 0)

        self._start(
            study, self._basis(study), lambda: run_study(model, study, None, report, lambda: self._is_cancelled)
        )

    def confirm(self, study: Mapping[str, Any]) -> None:
        basis, found = self._found[str(study.get("id"))]
        self._start(study, basis, lambda: confirmed(found, lambda: self._is_cancelled))

    def _start(self, study: Mapping[str, Any], basis: object, work: Callable[[], Findings]) -> None:
        def guarded() -> None:
            found = None
            try:
                found = work()
            except Cancelled:
                pass
            except Exception as error:
                logging.getLogger(__name__).exception("A study failed")
                found = failed(study, StudyError(f"could not be run because of a fault in Sojourn: {error!r}"))
            self._ended.emit(str(study.get("id")), basis, found)

        if self.running is None:
            self.running, self._is_cancelled, self._is_wanted = str(study.get("id")), False, True
            self._thread.submit(guarded)
            self.changed.emit()
            self.progressed.emit(0, 0)

    def _accept(self, id: str, basis: object, found: Findings | None) -> None:
        self._found |= {id: (basis, found)} if found and self._is_wanted else {}
        self.running = None
        self.changed.emit()

    def cancel(self) -> None:
        self._is_cancelled = True

    def _forget(self) -> None:
        self._found, self._is_cancelled, self._is_wanted = {}, True, False

    def stop(self) -> None:
        self.cancel()
        self._thread.shutdown()
