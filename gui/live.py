"""Solves after each edit, on another thread, and drops answers that an edit has overtaken."""

from __future__ import annotations

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QObject, Qt, Signal, Slot

from sojourn._api import solution_of
from sojourn.components import area_problems, is_area
from sojourn.engine.cache import Cache, Cancelled
from sojourn.engine.methods import Job
from sojourn.engine.model import Model
from sojourn.engine.solution import Problem, Solution
from sojourn.gui.document import Document
from sojourn.gui.remote import RemoteSimulator


@dataclass(frozen=True)
class Answer:
    """A solution, with the model that it belongs to."""

    model: Model
    solution: Solution


NO_ANSWER = Answer(Model(), Solution("", {}, frozenset(), ()))


def substance_of(model: Model) -> object:
    """All that a solution depends on. Names count, because messages use them; positions and notes do not."""
    elements = [(e.id, e.type, e.label, e.parameters) for e in model.elements if not is_area(e)]
    return model.time_unit, model.time_step, elements, model.connections, list(area_problems(model))


class Worker(QObject):
    """Solves one model at a time in the background. A new request or `cancel` ends the one before."""

    answered = Signal(object)
    progressed = Signal(float)
    """Only simulations tell their progress."""
    _reported = Signal(int, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._ticket = 0
        self._cache, self._remote = Cache(), RemoteSimulator()
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="solver")
        self._reported.connect(self._pass_on, Qt.ConnectionType.QueuedConnection)

    def request(self, model: Model, method: str) -> None:
        self.cancel()
        self._thread.submit(self._solve, self._ticket, model, method)

    def cancel(self) -> None:
        self._ticket += 1

    def stop(self) -> None:
        self.cancel()
        self._thread.shutdown(cancel_futures=True)
        self._remote.close()

    def _solve(self, ticket: int, model: Model, method: str) -> None:
        self._cache.cancelled = lambda: ticket != self._ticket
        simulator = partial(self._remote.simulate, model, self._cache.cancelled, partial(self._reported.emit, ticket))
        try:
            solution = solution_of(model, Job(method, cache=self._cache, simulator=simulator))
        except Cancelled:
            return
        except Exception as error:
            # Otherwise the executor would swallow it, and old figures would stay on the diagram for good.
            logging.getLogger(__name__).exception("Solving failed")
            problem = Problem(None, "error", f"The model could not be solved because of a fault in Sojourn: {error!r}.")
            solution = Solution("", {}, frozenset(), (problem,))
        self._reported.emit(ticket, Answer(model, solution))

    @Slot(int, object)
    def _pass_on(self, ticket: int, news: Answer | float) -> None:
        if ticket == self._ticket:
            (self.answered if isinstance(news, Answer) else self.progressed).emit(news)


class LiveSolver(QObject):
    changed = Signal()
    """`answer`, `is_stale`, `check` or `is_checking` changed."""
    progressed = Signal(float)
    checked = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.method = "auto"
        self.answer, self.is_stale = NO_ANSWER, False
        self.check: Solution | None = None
        """A simulation of the same model, to compare the answer with."""
        self.is_checking = False
        self._document = document
        self._asked = substance_of(NO_ANSWER.model)
        self._solver, self._checker = Worker(self), Worker(self)
        self._solver.answered.connect(self._accept)
        self._checker.answered.connect(self._accept_check)
        for worker in (self._solver, self._checker):
            worker.progressed.connect(self.progressed)
        document.emptied.connect(self._forget)
        document.changed.connect(self._follow_edit)

    @property
    def can_check(self) -> bool:
        return bool(self.answer.model.elements) and self.answer.solution.units is None and not self.is_checking

    def use(self, method: str) -> None:
        self.method = method
        self._solve()

    def start_check(self) -> None:
        self.check, self.is_checking = None, True
        self._checker.request(self._document.model, "simulation")
        self.changed.emit()

    def cancel(self) -> None:
        """Ends a check, or else the solving itself, which leaves the model without figures."""
        if self.is_checking:
            self._checker.cancel()
            self.is_checking = False
            self.changed.emit()
        elif self.is_stale:
            self._solver.cancel()
            problem = Problem(None, "warning", "Solving was cancelled. Edit the model or choose a method to solve it.")
            self._accept(Answer(self._document.model, Solution("", {}, frozenset(), (problem,))))

    def stop(self) -> None:
        self._solver.stop()
        self._checker.stop()

    def _forget(self) -> None:
        self.answer, self._asked = NO_ANSWER, None

    def _follow_edit(self) -> None:
        if (substance := substance_of(self._document.model)) != self._asked:
            self._checker.cancel()
            self._asked, self.check, self.is_checking = substance, None, False
            self._solve()

    def _solve(self) -> None:
        self.is_stale = True
        self._solver.request(self._document.model, self.method)
        self.changed.emit()

    def _accept(self, answer: Answer) -> None:
        self.answer, self.is_stale = answer, False
        self.changed.emit()

    def _accept_check(self, answer: Answer) -> None:
        self.check, self.is_checking = answer.solution, False
        self.changed.emit()
        self.checked.emit()
