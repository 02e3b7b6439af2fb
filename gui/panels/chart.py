"""The panel that shows one whole distribution: of the selected element, or of the route between two."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QComboBox, QFrame, QHBoxLayout, QSizePolicy, QStackedLayout, QVBoxLayout

from sojourn._output.tables_and_charts import MARKS
from sojourn._output.text import is_absent, title_of
from sojourn.components import Measure, kind_of
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.model.units import format_share, parse_number, parse_time
from sojourn.engine.results import Path
from sojourn.gui.editing.document import Document
from sojourn.gui.editing.sharing import uses_of
from sojourn.gui.look.theme import LIGHT
from sojourn.gui.look.widgets import Choice, label, mark_invalid
from sojourn.gui.panels.fields import Entry
from sojourn.gui.solving.figures import basis_of, margin_text, text_of
from sojourn.gui.solving.live import LiveSolver

if TYPE_CHECKING:
    from sojourn.gui.panels.plot import Plot


_OF_THE_WHOLE = ("sojourn_time", "cycle_time", "on_hand")


class ChartPanel(QFrame):
    """Set `theme` and `quantile`, then call `refresh`."""

    route_changed = Signal()

    def __init__(self, document: Document, solver: LiveSolver) -> None:
        super().__init__()
        self.setObjectName("panel")
        self._document, self._solver = document, solver
        self.theme, self.quantile = LIGHT, 0.95
        self.path: Path | None = None
        self.plot: Plot | None = None
        self._paths: list[Path] = []
        self._picked: Path | None = None
        self._drawn: tuple[object, ...] = ()

        self.box = Choice()
        self.box.setAccessibleName("Distribution shown")
        self.box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.box.activated.connect(self._pick)
        self.summary, self.verdict = label(), label(role="heading")
        self.summary.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.limit = Entry("limit", "Limit")
        self.limit.setFixedWidth(76)
        self.limit.setToolTip("Type a limit to see the share that keeps it.")
        self.limit.textChanged.connect(self._judge_limit)
        self._empty = label(role="muted", wrap=True)
        self._empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._within = label("Within", "muted")
        row = QHBoxLayout()
        row.addWidget(self.box, 1)
        for widget in (self._within, self.limit, self.verdict):
            row.addWidget(widget)
        self._stack = QStackedLayout()
        self._stack.addWidget(self._empty)
        column = QVBoxLayout(self)
        column.setContentsMargins(10, 6, 10, 4)
        column.setSpacing(4)
        column.addLayout(row)
        column.addWidget(self.summary)
        column.addLayout(self._stack, 1)
        document.selection_changed.connect(self._on_selection)
        solver.changed.connect(self.refresh)
        self.refresh()

    @property
    def route(self) -> tuple[str, str] | None:
        """The source and the sink, while the distribution shown is that of a pair."""
        return (self.path[2], self.path[0]) if self.path and self.path[1] == "sources" else None

    def _on_selection(self) -> None:
        # Clicking from station to station keeps the same figure in view.
        chosen = [key for key in self._document.selection if isinstance(key, str)]
        keeps = self._picked and len(self._picked) == 2 and len(chosen) == 1
        self._picked = (chosen[0], self._picked[1]) if keeps and self._picked else None
        self.refresh()

    def _pick(self, index: int) -> None:
        self._picked = self._paths[index]
        self.refresh()

    def _offered(self) -> list[Path]:
        solution, chosen = self._solver.answer.solution, self._document.selection
        paths = [path for path in solution.figures if len(chosen) not in (1, 2) or not chosen.isdisjoint(path)]
        paths = [path for path in paths if kind_of(path).is_distribution and not is_absent(solution, path)]
        if len(chosen) == 2:
            return [path for path in paths if path[1] == "sources" and {path[0], path[2]} == chosen]
        if len(chosen) == 1:
            related = [path for path in paths if path[0] in chosen or (path[1] == "sources" and path[2] in chosen)]
            related = related or self._waits_of_served()
            return sorted(related, key=lambda path: (path[0] not in chosen, path[-1] == "interdeparture_time"))
        ends = [path for path in paths if path[-1] in _OF_THE_WHOLE and solution.figures[path] is not None]
        return sorted(
            ends, key=lambda path: (len(path), path[-1] != "on_hand", -(solution.number(path[0], "throughput") or 0))
        )

    def _waits_of_served(self) -> list[Path]:
        """A team has no distribution of its own."""
        answer = self._solver.answer
        users = dict.fromkeys(use.user for use in uses_of(answer.model) if use.shared in self._document.selection)
        return [(id, "waiting_time") for id in users if answer.solution.distribution(id, "waiting_time")]

    def _title(self, path: Path) -> str:
        model = self._solver.answer.model
        word = {"sources": "to", "inputs": "of"}.get(path[1], "at")
        return f"{title_of(model, path)} {word} {model[path[0]].name}"

    def refresh(self) -> None:
        before, self._paths = self.route, self._offered()
        self.path = self._picked if self._picked in self._paths else next(iter(self._paths), None)
        titles = [self._title(path) for path in self._paths]
        if titles != [self.box.itemText(index) for index in range(self.box.count())]:
            self.box.clear()
            self.box.addItems(titles)
        self.box.setCurrentIndex(self._paths.index(self.path) if self.path else -1)
        distribution = self._distribution()
        self.box.setVisible(bool(titles))
        for widget in (self._within, self.limit, self.verdict, self.summary):
            widget.setVisible(distribution is not None)
            widget.setEnabled(widget is self.limit or not self._solver.is_stale)
        if self.path and distribution:
            self._draw(self.path, distribution)
        else:
            self._empty.setText(self._excuse())
            self._stack.setCurrentWidget(self._empty)
        if self.route != before:
            self.route_changed.emit()

    def _distribution(self) -> Distribution | None:
        return self._solver.answer.solution.distribution(*self.path) if self.path else None

    def _excuse(self) -> str:
        if self.path:
            return "This distribution does not exist. The problems list says why."
        if len(self._document.selection) == 2:
            return "To see a route, select a source and a sink that units reach from it."
        if len(self._document.selection) == 1 and self._solver.answer.solution.figures:
            return "This has no distributions. The inspector lists its figures, if it has any."
        return "Click an element to see its distributions."

    def _draw(self, path: Path, distribution: Distribution) -> None:
        if self.plot is None:
            # Importing pyqtgraph takes a while, so the first window does not wait for it.
            from sojourn.gui.panels.plot import Plot

            self.plot = Plot()
            self._stack.addWidget(self.plot)
        answer, measure = self._solver.answer, kind_of(path).measure
        simulated = self._solver.check.distribution(*path) if self._solver.check else None
        drawn = (distribution, measure, answer.model.time_unit, self.quantile, self.theme, simulated)
        if drawn != self._drawn:
            self._drawn = drawn
            self.plot.show_distribution(*drawn)
        self.plot.getPlotItem().setOpacity(0.4 if self._solver.is_stale else 1.0)
        self._stack.setCurrentWidget(self.plot)
        mean, mean_margin = text_of(answer, path, distribution.mean), margin_text(answer, path)
        within = text_of(answer, path, distribution.quantile(self.quantile))
        within_margin = margin_text(answer, path, f"p{100 * self.quantile:g}")
        parts = [
            f"Mean {mean} {mean_margin}".strip(),
            f"{format_share(self.quantile)} within {within} {within_margin}".strip(),
        ]
        if simulated:
            parts.append(f"simulated {measure.format(simulated.quantile(self.quantile), answer.model.time_unit)}")
        elif distribution.cdf(0.0) > 0.0005:
            parts.append(f"zero in {format_share(distribution.cdf(0.0))}")
        parts += [] if simulated or mean_margin else [answer.solution.basis(path)]
        self.summary.setText("  ·  ".join(parts))
        self.summary.setToolTip(f"The mean is {basis_of(answer, path)}.")
        self.limit.setPlaceholderText({Measure.TIME: "time", Measure.LENGTH: "metres"}.get(measure, "units"))
        self._judge_limit()

    def _judge_limit(self) -> None:
        distribution, text, answer = self._distribution(), self.limit.text(), self._solver.answer
        verdict = ""
        if self.path and distribution and text.strip():
            measure = kind_of(self.path).measure
            is_time = measure is Measure.TIME
            if measure is Measure.LENGTH:
                text = text.strip().removesuffix("m")
            with contextlib.suppress(ValueError):
                limit = parse_time(text, answer.model.time_unit) if is_time else parse_number(text)
                verdict = MARKS[answer.solution.basis(self.path)] + format_share(distribution.cdf(limit))
        self.verdict.setText(verdict)
        mark_invalid(self.limit, bool(text.strip()) and not verdict)
