"""The choice of method, the check by simulation, and the state of solving."""

from __future__ import annotations

from PySide6.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QWidget

from sojourn._report import how_solved
from sojourn.engine.methods import METHODS
from sojourn.gui.live import LiveSolver
from sojourn.gui.widgets import Choice, label

_HELP = (
    "Auto: exact where that is quick, else decomposition.\n"
    "Decomposition: instant at any size, and approximate for most layouts.\n"
    "Exact: one Markov chain, for small models.\n"
    "Simulation: any model, in up to ten seconds."
)


def _row(owner: QWidget, *widgets: QWidget) -> None:
    row = QHBoxLayout(owner)
    row.setContentsMargins(0, 0, 0, 0)
    row.setSpacing(4)
    for widget in widgets:
        row.addWidget(widget)
    row.addStretch()


class MethodBar(QWidget):
    def __init__(self, solver: LiveSolver) -> None:
        super().__init__()
        self._solver = solver
        self.method = Choice()
        self.method.setAccessibleName("Method")
        self.method.setToolTip(_HELP)
        self.method.addItems([name.capitalize() for name in METHODS])
        self.method.activated.connect(self._choose)
        self.check = QPushButton("Check by simulation")
        self.check.setToolTip("Simulates the model and shows how far the figures are off (F5)")
        self.check.clicked.connect(solver.start_check)
        _row(self, label("Method"), self.method, self.check)
        solver.changed.connect(self._enable)
        self._enable()

    def _choose(self, index: int) -> None:
        self._solver.use(METHODS[index])

    def _enable(self) -> None:
        self.check.setEnabled(self._solver.can_check)


class SolvingStatus(QWidget):
    def __init__(self, solver: LiveSolver) -> None:
        super().__init__()
        self._solver = solver
        self.text, self.bar, self.cancel = label(), QProgressBar(), QPushButton("Cancel")
        self.bar.setTextVisible(False)
        self.bar.setFixedSize(160, 6)
        self.cancel.clicked.connect(solver.cancel)
        _row(self, self.text, self.bar, self.cancel)
        solver.changed.connect(self._refresh)
        solver.progressed.connect(self._show_progress)
        self._refresh()

    def _refresh(self) -> None:
        solver = self._solver
        self.bar.hide()
        self.cancel.hide()
        if solver.is_checking:
            self._show_progress(0.0)
        elif solver.is_stale or not solver.answer.model.elements or not solver.answer.solution.method:
            self.text.setText("Solving…" * solver.is_stale)
        else:
            checked = (
                f"; checked against {solver.check.units:,} simulated units"
                if solver.check and solver.check.units
                else ""
            )
            self.text.setText(how_solved(solver.answer.solution) + checked)

    def _show_progress(self, share: float) -> None:
        self.text.setText("Simulating…" if share else "Preparing the simulator, which takes longer the first time…")
        self.bar.setRange(0, 1000 if share else 0)
        self.bar.setValue(max(int(1000 * share), self.bar.value() if share else 0))
        self.bar.show()
        self.cancel.show()
