"""The panel that edits whatever is selected, and lists its figures."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QApplication, QFormLayout, QHBoxLayout, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from sojourn._output.tables_and_charts import MARKS
from sojourn._output.text import capacity_limit, findings, repeats, title_of
from sojourn.components import is_area, kind_of, referring_parameters
from sojourn.engine.model.units import format_share
from sojourn.engine.results import SYSTEM, Path
from sojourn.gui.editing.document import Document
from sojourn.gui.editing.edits import Key, ends, unused_on_exits
from sojourn.gui.look.widgets import PLACE, LinkedSentence, label
from sojourn.gui.panels.distribution_field import DistributionField
from sojourn.gui.panels.form import Form
from sojourn.gui.panels.forms import (
    connection_form,
    element_form,
    has_idle_exits,
    idle_keys,
    model_form,
    note_form,
    offered_types,
    selection_form,
    unknown_keys,
    unused_keys,
)
from sojourn.gui.panels.shared_rows import selection_outline, shared_outline
from sojourn.gui.solving.back_up import cause_sentence, causes_of
from sojourn.gui.solving.figures import basis_of, text_of, value_at
from sojourn.gui.solving.live import LiveSolver


class Inspector(QScrollArea):
    """Set `quantile`, then call `list_figures`."""

    element_chosen = Signal(str)

    def __init__(self, document: Document, solver: LiveSolver) -> None:
        super().__init__()
        self._document, self._solver = document, solver
        self.quantile = 0.95
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumWidth(270)
        page = QWidget()
        page.setObjectName("panel")
        page.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.form = model_form(document)
        self._figures = QWidget()
        self._column = QVBoxLayout(page)
        self._column.setContentsMargins(14, 12, 14, 12)
        self._column.addWidget(self.form)
        self._column.addWidget(self._figures)
        self._column.addStretch()
        self.setWidget(page)
        self._shown: list[object] = []
        document.changed.connect(self._refresh)
        document.selection_changed.connect(self._refresh)
        solver.changed.connect(self.list_figures)
        self._refresh()

    def focus_first_parameter(self) -> None:
        for field in self.form.parameter_fields[:1]:
            if isinstance(field, DistributionField):
                field.focus_first()
            else:
                field.setFocus(Qt.FocusReason.TabFocusReason)

    def _subject(self) -> Key | None:
        return next(iter(self._document.selection)) if len(self._document.selection) == 1 else None

    def _outline(self) -> list[object]:
        """All that decides which fields there are. While it stays the same, so do the widgets and the focus."""
        model, subject = self._document.model, self._subject()
        outline: list[object] = [subject, len(self._document.selection), model.time_unit, subject and model.time_step]
        if isinstance(subject, str) and subject in model:
            outline += [
                model[subject].type,
                unknown_keys(model[subject]),
                unused_keys(model, subject),
                idle_keys(model, subject),
                offered_types(model, subject),
                unused_on_exits(model, subject),
                has_idle_exits(model, subject),
                shared_outline(model, subject),
            ]
            if is_area(model[subject]):
                outline.append(model)
            if referring_parameters(model[subject].type):
                outline += [(element.id, element.name) for element in model.elements]
            links = [link for link in map(ends, model.connections) if subject in link]
            outline += [(id, model[id].name) for link in links for id in link if id != subject]
        elif isinstance(subject, tuple):
            outline.append(unused_on_exits(model, subject[0]))
        elif len(self._document.selection) > 1:
            outline.append(selection_outline(model, self._document.selection))
        return outline

    def _refresh(self) -> None:
        if (outline := self._outline()) != self._shown:
            is_same_subject, self._shown = self._shown[:1] == outline[:1], outline
            focus = QApplication.focusWidget()
            if is_same_subject and focus and self.form.isAncestorOf(focus) and focus.objectName():
                # The field that was just clicked is about to be replaced by its like.
                QTimer.singleShot(0, self, partial(self._focus, focus.objectName()))
            # Losing the focus makes a field commit, which a form for something that is gone must not.
            self.form.is_current = False
            form = self._new_form()
            form.refresh()
            if is_same_subject and form.more and self.form.more and self.form.more.isChecked():
                form.more.setChecked(True)
            scroll = self.verticalScrollBar()
            QTimer.singleShot(0, self, partial(scroll.setValue, scroll.value() if is_same_subject else 0))
            self._swap(self.form, form)
            self.form = form
            self.list_figures()
        self.form.refresh()

    def _focus(self, name: str) -> None:
        if field := self.form.findChild(QWidget, name):
            field.setFocus(Qt.FocusReason.TabFocusReason)

    def _new_form(self) -> Form:
        document, subject = self._document, self._subject()
        if len(document.selection) > 1:
            return selection_form(document)
        if subject is None:
            return model_form(document)
        if isinstance(subject, tuple):
            return connection_form(document, subject)
        return element_form(document, subject) if subject in document.model else note_form(document, subject)

    def _swap(self, old: QWidget, new: QWidget) -> None:
        self._column.replaceWidget(old, new)
        old.hide()
        old.setParent(None)
        old.deleteLater()
        # Left to itself it would show a moment later, and a panel that is scrolled to its end would jump meanwhile.
        new.show()

    def list_figures(self) -> None:
        answer, subject = self._solver.answer, self._subject() if self._document.selection else SYSTEM
        figures = QWidget()
        figures.setEnabled(not self._solver.is_stale)
        rows = QFormLayout(figures)
        rows.setContentsMargins(0, 10, 0, 0)
        rows.setVerticalSpacing(5)
        rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for problem in answer.solution.problems:
            if subject is not None and problem.element == subject:
                rows.addRow(label(problem.message, "error" if problem.severity == "error" else "muted", wrap=True))
        if isinstance(subject, str) and (causes := causes_of(answer.solution.trails, subject)):
            self._add_links(rows, cause_sentence(answer, subject, [PLACE] * len(causes)), causes)
        self._add_figures(rows, subject)
        if subject == SYSTEM and answer.solution.limit:
            self._add_links(rows, capacity_limit(answer.model, answer.solution, PLACE), [answer.solution.limit.element])
        if isinstance(subject, str):
            for text in findings(answer.model, answer.solution).get(subject, ()):
                rows.addRow(label(text.replace(" %", "\N{NO-BREAK SPACE}%"), wrap=True))
        self._swap(self._figures, figures)
        self._figures = figures

    def _add_figures(self, rows: QFormLayout, subject: Key | None) -> None:
        answer = self._solver.answer
        paths = [path for path in answer.solution.figures if path[0] == subject and not repeats(answer.solution, path)]
        values = {
            path: value
            for path in paths
            if path[1] != "sources" and (value := value_at(answer.solution, path, None)) is not None
        }
        if values:
            bases = sorted({answer.solution.basis(path) for path in values}, reverse=True)
            key = label(", ".join(MARKS[basis] + basis for basis in bases), "muted")
            key.setAlignment(Qt.AlignmentFlag.AlignRight)
            heading = QHBoxLayout()
            heading.addWidget(label("Results", "heading"))
            heading.addWidget(key)
            rows.addRow(heading)
        for path, value in values.items():
            kind = kind_of(path)
            name, number = (
                label(title_of(answer.model, path), "muted"),
                label(("ø " if kind.is_distribution else "") + text_of(answer, path, value)),
            )
            name.setToolTip(kind.meaning)
            number.setToolTip(basis_of(answer, path))
            number.setAlignment(Qt.AlignmentFlag.AlignRight)
            rows.addRow(name, number)
            if path[1] == "queue_reach":
                self._add_quantile(rows, path)

    def _add_quantile(self, rows: QFormLayout, path: Path) -> None:
        answer = self._solver.answer
        if (value := value_at(answer.solution, path, self.quantile)) is not None:
            number = label(text_of(answer, path, value))
            number.setAlignment(Qt.AlignmentFlag.AlignRight)
            rows.addRow(label(f"{kind_of(path).title}, {format_share(self.quantile)}", "muted"), number)

    def _add_links(self, rows: QFormLayout, sentence: str, ids: Sequence[str]) -> None:
        names = {id: self._solver.answer.model[id].name for id in ids}
        link = LinkedSentence(sentence.replace(" %", "\N{NO-BREAK SPACE}%"), names)
        # Choosing the element replaces the label, which must not happen while it handles the click.
        link.chosen.connect(self.element_chosen, Qt.ConnectionType.QueuedConnection)
        rows.addRow(link)
