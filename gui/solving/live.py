"""Solves after each edit, checks the answer by simulation when editing pauses, and drops what an edit has overtaken."""

from __future__ import annotations

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from PySide6.QtCore import QObject, Qt, QTimer, Signal, Slot

from sojourn.components import area_problems, build_network, is_area
from sojourn.engine.cache import Cache, Cancelled
from sojourn.engine.messages import Message
from sojourn.engine.model.drawing import Model
from sojourn.engine.results import Problem, Solution
from sojourn.engine.solve.check import Check, needs_check, with_check
from sojourn.engine.solve.methods import Job, NeedsSimulationError, analyse
from sojourn.gui.editing.document import Document
from sojourn.gui.editing.locations import plan_geometry
from sojourn.gui.solving.remote import RemoteSimulator
from sojourn.gui.solving.simulator_process import CheckTask, Estimate, Failure, News, Progress, SimulationTask

_PAUSE = 400
"""Milliseconds without an edit before the check begins."""


@dataclass(frozen=True)
class Answer:
    """A solution, with the model that it belongs to."""

    model: Model
    solution: Solution


NO_ANSWER = Answer(Model(), Solution("", {}, frozenset(), ()))


def substance_of(model: Model) -> object:
    """All that a solution depends on. Names count, because messages use them; notes do not.

    Positions count only where distances are measured between them.
    """
    elements = [(e.id, e.type, e.label, e.parameters) for e in model.elements if not is_area(e)]
    return (
        model.time_unit,
        model.time_step,
        elements,
        model.connections,
        list(area_problems(model)),
        plan_geometry(model),
    )


def _without_figures(problem: Problem) -> Solution:
    return Solution("", {}, frozenset(), (problem,))


class _Analyst(QObject):
    """Solves one model at a time on another thread. A new request or `cancel` ends the one before."""

    answered = Signal(object, bool)
    """The answer, and whether it needs a check."""
    declined = Signal(object)
    """The task that has to simulate the model."""
    _finished = Signal(int, object, bool)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._ticket = 0
        self._cache = Cache()
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="solver")
        self._finished.connect(self._pass_on, Qt.ConnectionType.QueuedConnection)

    def request(self, model: Model, method: str) -> None:
        self.cancel()
        self._thread.submit(self._solve, self._ticket, model, method)

    def cancel(self) -> None:
        self._ticket += 1

    def stop(self) -> None:
        self.cancel()
        self._thread.shutdown(cancel_futures=True)

    def _solve(self, ticket: int, model: Model, method: str) -> None:
        self._cache.cancelled = lambda: ticket != self._ticket
        try:
            network = build_network(model)
            solution = analyse(network, Job(method, cache=self._cache))
            self._finished.emit(ticket, Answer(model, solution), needs_check(network, solution))
        except NeedsSimulationError as need:
            self._finished.emit(ticket, SimulationTask(model, need.notes), False)
        except Cancelled:
            pass
        except Exception as error:
            # Otherwise the executor would swallow it, and old figures would stay on the diagram for good.
            logging.getLogger(__name__).exception("Solving failed")
            message = Message(
                "solver_fault",
                "The model could not be solved because of a fault in Sojourn: {fault}.",
                fault=repr(error),
            )
            problem = Problem.from_message(message, "error")
            self._finished.emit(ticket, Answer(model, _without_figures(problem)), False)

    @Slot(int, object, bool)
    def _pass_on(self, ticket: int, result: Answer | SimulationTask, wants_check: bool) -> None:
        if ticket != self._ticket:
            return
        if isinstance(result, Answer):
            self.answered.emit(result, wants_check)
        else:
            self.declined.emit(result)


class LiveSolver(QObject):
    changed = Signal()
    """The answer changed, or what is being done about it."""
    progressed = Signal(float)
    compared = Signal()
    """A check that the planner asked for has ended."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.method = "auto"
        self.checks_by_itself = True
        self.answer = NO_ANSWER
        """The best so far."""
        self.is_stale = False
        """Whether the answer is still that of the model before an edit."""
        self.analysed: Answer | None = None
        """What the analytical method found, even after a correction. `None` for a model that is only simulated."""
        self.simulated: Solution | None = None
        """What the check has found so far."""
        self.simulator = RemoteSimulator(self)
        self._task: SimulationTask | CheckTask | None = None
        self._is_check_due = self._is_comparison_wanted = False
        self._document = document
        self._asked = substance_of(NO_ANSWER.model)
        self._analyst = _Analyst(self)
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE)
        self._pause.timeout.connect(self.check_if_due)
        self._analyst.answered.connect(self._accept_analysis)
        self._analyst.declined.connect(self._start)
        self.simulator.reported.connect(self._accept_news)
        document.emptied.connect(self._forget)
        document.changed.connect(self._follow_edit)

    @property
    def is_checking(self) -> bool:
        return isinstance(self._task, CheckTask)

    @property
    def is_simulating(self) -> bool:
        """For the answer or for its check."""
        return self._task is not None

    @property
    def is_done(self) -> bool:
        """Whether the answer will stay as it is until the next edit."""
        return not (self.is_stale or self.is_simulating or self._pause.isActive())

    @property
    def can_compare(self) -> bool:
        return self.analysed is not None and bool(self.analysed.model.elements)

    @property
    def check(self) -> Solution | None:
        """The simulation to draw beside the answer, unless it has become the answer."""
        return self.simulated if self.answer.solution.units is None else None

    def use(self, method: str) -> None:
        self.method = method
        self._solve()

    def check_by_itself(self, is_on: bool) -> None:
        self.checks_by_itself = is_on
        if is_on:
            self.check_if_due()
            return
        self._pause.stop()
        if self.is_checking and not self._is_comparison_wanted:
            self.cancel()
            self._is_check_due = True

    def check_if_due(self) -> None:
        """Without waiting for a pause."""
        self._pause.stop()
        if self._is_check_due and self.checks_by_itself:
            self._start_check()

    def compare(self) -> None:
        """Checks the answer, even an exact one, unless that has been done. Sends `compared` at the end."""
        if self.analysed is None:
            return
        if self.answer.solution.confirmation.verdict != "off" and self.simulated and not self.is_checking:
            self.compared.emit()
            return
        self._is_comparison_wanted = True
        if not self.is_checking:
            self._start_check()

    def cancel(self) -> None:
        """Ends all work on the answer, and keeps the figures that there are."""
        if self.is_stale:
            message = Message(
                "solving_cancelled", "Solving was cancelled. Edit the model or choose a method to solve it."
            )
            self._stop_work()
            self._show(Answer(self._document.model, _without_figures(Problem.from_message(message, "warning"))))
        elif self.is_simulating and self.answer.solution.units is not None:
            self._end_with(
                Message("simulation_stopped_by_planner", "The simulation was stopped early, so its margins are wide.")
            )
        else:
            self._stop_work()
            self.changed.emit()

    def stop(self) -> None:
        self._stop_work()
        self._analyst.stop()
        self.simulator.close()

    def _stop_work(self) -> None:
        self._task, self._is_check_due, self._is_comparison_wanted = None, False, False
        self._pause.stop()
        self._analyst.cancel()
        self.simulator.cancel()

    def _forget(self) -> None:
        self.answer, self._asked = NO_ANSWER, None

    def _follow_edit(self) -> None:
        if (substance := substance_of(self._document.model)) != self._asked:
            self._asked = substance
            self._solve()

    def _solve(self) -> None:
        self._stop_work()
        self.is_stale, self.analysed, self.simulated = True, None, None
        self._analyst.request(self._document.model, self.method)
        self.changed.emit()

    def _show(self, answer: Answer) -> None:
        self.answer, self.is_stale = answer, False
        self.changed.emit()

    def _accept_analysis(self, answer: Answer, wants_check: bool) -> None:
        self.analysed, self._is_check_due = answer, wants_check
        if wants_check and self.checks_by_itself:
            self._pause.start()
        self._show(answer)

    def _start_check(self) -> None:
        assert self.analysed is not None
        self._pause.stop()
        self._is_check_due = False
        self._start(CheckTask(self.analysed.model, self.analysed.solution, may_correct=self.method == "auto"))

    def _start(self, task: SimulationTask | CheckTask) -> None:
        self._task = task
        self.changed.emit()
        self.simulator.start(task)

    def _accept_news(self, news: News) -> None:
        task = self._task
        if task is None:
            return
        if isinstance(news, Estimate):
            self._task = None if news.is_final else task
            self._show(Answer(task.model, news.solution))
        elif isinstance(news, Check):
            self._accept_check(news)
        elif isinstance(news, Failure) and self.is_stale:
            self._task = None
            self._show(Answer(task.model, _without_figures(Problem.from_message(news.reason, "error"))))
        elif isinstance(news, Failure):
            self._end_with(news.reason)
        else:
            self.progressed.emit(news.share if isinstance(news, Progress) else 0.0)

    def _accept_check(self, check: Check) -> None:
        assert self.analysed is not None
        self.simulated = check.simulated
        if check.is_final:
            self._task = None
        if check.is_final or check.confirmation.verdict == "corrected":
            self._show(Answer(self.analysed.model, with_check(self.analysed.solution, check)))
        else:
            self._show(self.analysed)
        if check.is_final and self._is_comparison_wanted:
            self._is_comparison_wanted = False
            self.compared.emit()

    def _end_with(self, warning: Message) -> None:
        self._stop_work()
        problem = Problem.from_message(warning, "warning")
        solution = self.answer.solution
        self._show(Answer(self.answer.model, replace(solution, problems=(*solution.problems, problem))))
