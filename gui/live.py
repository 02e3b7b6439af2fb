"""Solves after each edit, on another thread, and drops answers that an edit has overtaken."""

from __future__ import annotations

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from PySide6.QtCore import QObject, Qt, Signal, Slot

from sojourn._api import solution_of
from sojourn.engine.cache import Cache, Cancelled
from sojourn.engine.model import Model
from sojourn.engine.solution import Problem, Solution
from sojourn.gui.document import Document


@dataclass(frozen=True)
class Answer:
    """A solution, with the model that it belongs to."""

    model: Model
    solution: Solution


NO_ANSWER = Answer(Model(), Solution("", {}, frozenset(), ()))


def _substance(model: Model) -> object:
    """All that a solution depends on. Names count, because messages use them; positions and notes do not."""
    elements = [(e.id, e.type, e.label, e.parameters) for e in model.elements]
    return model.time_unit, model.time_step, elements, model.connections


class LiveSolver(QObject):
    changed = Signal()
    """`answer` or `is_stale` changed."""
    _finished = Signal(int, object)

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.answer = NO_ANSWER
        self.is_stale = False
        self._document = document
        self._asked = _substance(NO_ANSWER.model)
        self._ticket = 0
        self._cache = Cache()
        self._worker = ThreadPoolExecutor(max_workers=1, thread_name_prefix="solver")
        self._finished.connect(self._accept, Qt.ConnectionType.QueuedConnection)
        document.emptied.connect(self._forget)
        document.changed.connect(self._ask)

    def stop(self) -> None:
        self._ticket += 1
        self._worker.shutdown(cancel_futures=True)

    def _forget(self) -> None:
        self.answer, self._asked = NO_ANSWER, None

    def _ask(self) -> None:
        substance = _substance(self._document.model)
        if substance != self._asked:
            self._asked, self.is_stale = substance, True
            self._ticket += 1
            self._worker.submit(self._solve, self._ticket, self._document.model)
            self.changed.emit()

    def _solve(self, ticket: int, model: Model) -> None:
        self._cache.cancelled = lambda: ticket != self._ticket
        try:
            solution = solution_of(model, self._cache)
        except Cancelled:
            return
        except Exception as error:
            # Otherwise the executor would swallow it, and old figures would stay on the diagram for good.
            logging.getLogger(__name__).exception("Solving failed")
            problem = Problem(None, "error", f"The model could not be solved because of a fault in Sojourn: {error!r}.")
            solution = Solution("", {}, frozenset(), (problem,))
        self._finished.emit(ticket, Answer(model, solution))

    @Slot(int, object)
    def _accept(self, ticket: int, answer: Answer) -> None:
        if ticket == self._ticket:
            self.answer, self.is_stale = answer, False
            self.changed.emit()
