"""The window in which a project's studies are set up, run and applied."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import QSize, Qt, QTimer
from PySide6.QtWidgets import (
    QApplication,
    QHBoxLayout,
    QListWidget,
    QMenu,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from sojourn._studies import starts
from sojourn._studies.plan import title_of_study
from sojourn._studies.points import Point
from sojourn._studies.quantities import StudyError
from sojourn._studies.reading import read_plan
from sojourn._studies.running import Findings, failed
from sojourn._studies.showing import changes_text, listed
from sojourn.components import library
from sojourn.engine.model.drawing import Model, ModelError, frozen, studies_of
from sojourn.engine.results import Solution
from sojourn.gui.editing.files import finish_typing
from sojourn.gui.editing.sharing import shared_elements
from sojourn.gui.look.widgets import label
from sojourn.gui.solving.live import substance_of
from sojourn.gui.studies.findings_view import FindingsView
from sojourn.gui.studies.form import StudyForm

if TYPE_CHECKING:
    from sojourn.gui.window import Window

_LONGEST_NOTICE = 140
_EMPTY = (
    "A study answers a design question: how many places, cards or servers? What if volume grows? Choose one under "
    "New, or right-click an element on the diagram."
)


def offer_studies(menu: QMenu, window: Window, *, general: bool) -> None:
    """Those for the selection run at once. The general ones first show their form."""
    model = window.document.model
    solution = window.solver.answer.solution
    if window.solver.is_stale and not solution.figures:
        return
    for_selection = starts.for_selection(model, solution, window.document.selection)
    if general and model.elements:
        _offer_group(menu, window, starts.general(model, solution), runs=False)
        sizing = _sizing_studies(model, solution)
        _offer_group(menu, window, sizing, runs=True)
        for_selection = {title: study for title, study in for_selection.items() if study not in sizing.values()}
    _offer_group(menu, window, for_selection, runs=True)


def _sizing_studies(model: Model, solution: Solution) -> dict[str, starts.Study]:
    """One for each team and fleet. Of several, each has its name in the title."""
    shared, studies = shared_elements(model), {}
    for element in shared:
        variable = library()[element.type].declaration.decision_variable
        if variable and (study := starts.for_selection(model, solution, [element.id]).get(variable.sizing)):
            is_alone = sum(other.type == element.type for other in shared) == 1
            studies[variable.sizing if is_alone else f"{variable.sizing}: {element.name}"] = study
    return studies


def _offer_group(menu: QMenu, window: Window, studies: Mapping[str, starts.Study], *, runs: bool) -> None:
    menu.addSeparator()
    for title, study in studies.items():
        action = menu.addAction((title if runs else f"{title}…").replace("&", "&&"))
        action.triggered.connect(partial(_start, window, {"title": title} | study, runs))


def _free_id(title: str, taken: Sequence[object]) -> str:
    stem = re.sub(r"\W+", "-", title.lower()).strip("-")
    numbered = (f"{stem}-{number}" for number in itertools.count(2))
    return next(id for id in itertools.chain([stem], numbered) if id not in taken)


def _remark(study: Mapping[str, Any] | None, findings: Findings | None, is_current: bool) -> str:
    if not study:
        return _EMPTY
    if not findings:
        return "Not run yet."
    return "" if is_current else "These results are from before the last edit."


def _start(window: Window, study: Mapping[str, Any], runs: bool, *_: object) -> None:
    window.study_window.add(study, runs=runs)


class StudyWindow(QWidget):
    def __init__(self, window: Window) -> None:
        super().__init__(window, Qt.WindowType.Window)
        self._window = window
        self._document = window.document
        self._runs = window.studies
        self.setWindowTitle("Studies – Sojourn")
        self.setObjectName("panel")
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.addActions([window.menus.actions[name] for name in ("Undo", "Redo", "Save")])
        self.list = QListWidget()
        self._scroll = QScrollArea()
        self.view = FindingsView(None, window.canvas.diagram.theme)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._scroll.setWidgetResizable(True)
        self._scroll.setMinimumWidth(370)
        self._scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._form_basis: object = None
        self._view_basis: object = None
        """What the form and the view were built from. They are built anew only when that changes."""
        self._is_due = False
        names = ("New", "Delete", "Run", "Cancel", "Confirm by simulation", "Apply")
        self.buttons = {name: QPushButton(name) for name in names}
        self.buttons["Run"].setObjectName("primary")
        self._bar = QProgressBar(textVisible=False)
        self._count = label(role="muted")
        self._bar.setFixedSize(110, 6)
        self._arrange()
        self._connect_signals()

    def _arrange(self) -> None:
        studies = QWidget()
        left = QVBoxLayout(studies)
        edit = QHBoxLayout()
        left.addLayout(edit)
        left.addWidget(self.list)
        edit.addWidget(self.buttons["New"])
        edit.addWidget(self.buttons["Delete"])
        results = QWidget()
        right = QVBoxLayout(results)
        run = QHBoxLayout()
        right.addLayout(run)
        right.addWidget(self.view, 1)
        for part in (self.buttons["Run"], self.buttons["Cancel"], self._bar, self._count):
            run.addWidget(part)
        run.addStretch()
        run.addWidget(self.buttons["Confirm by simulation"])
        run.addWidget(self.buttons["Apply"])
        self._right = right
        parts = QSplitter(handleWidth=1, childrenCollapsible=False)
        for column in (studies, self._scroll, results):
            parts.addWidget(column)
        parts.setStretchFactor(2, 1)
        parts.setSizes([200, 460, 620])
        whole = QVBoxLayout(self)
        whole.setContentsMargins(0, 0, 0, 0)
        whole.addWidget(parts)
        self.resize((self.screen().availableSize() - QSize(40, 60)).boundedTo(QSize(1280, 720)))

    def _connect_signals(self) -> None:
        self._menu = QMenu(self)
        self._menu.aboutToShow.connect(self._offer)
        self.buttons["New"].setMenu(self._menu)
        acts = {
            "Delete": self._delete,
            "Run": self._run,
            "Cancel": self._runs.cancel,
            "Apply": self._apply,
            "Confirm by simulation": self._confirm,
        }
        for name, act in acts.items():
            self.buttons[name].clicked.connect(act)
        self.buttons["Apply"].setToolTip("Sets the model to the selected row, or else to the best, as one undo step.")
        for signal in (
            self.list.currentRowChanged,
            self._document.changed,
            self._runs.changed,
            self._window.solver.changed,
        ):
            signal.connect(self._refresh_soon)
        self._runs.progressed.connect(self._show_progress)
        self._runs.noted.connect(self._show_note)

    @property
    def _studies(self) -> Sequence[Mapping[str, Any]]:
        return studies_of(self._document.model)

    @property
    def study(self) -> Mapping[str, Any] | None:
        """The selected one. An empty one gets a key, so that it is not taken for none."""
        row = self.list.currentRow()
        if not 0 <= row < len(self._studies):
            return None
        return self._studies[row] or {"kind": None}

    @property
    def _findings(self) -> Findings | None:
        return self._runs.findings(self.study)[0] if self.study else None

    def present(self) -> None:
        self.show()
        self.raise_()
        self.activateWindow()
        self.refresh()

    def _offer(self) -> None:
        self._menu.clear()
        offer_studies(self._menu, self._window, general=True)

    def _store(self, text: str, studies: Sequence[Mapping[str, Any]]) -> None:
        self._document.apply(text, replace(self._document.model, _studies=frozen(list(studies))))

    def add(self, study: Mapping[str, Any], *, runs: bool) -> None:
        id = _free_id(study["title"], [stored.get("id") for stored in self._studies])
        self._store("Add study", [*self._studies, {"id": id, **study}])
        self.present()
        self.list.setCurrentRow(len(self._studies) - 1)
        self.refresh()
        if runs:
            self._run()

    def _edit(self, row: int, before: Mapping[str, Any], study: Mapping[str, Any]) -> None:
        if row < len(self._studies) and self._studies[row].get("id") == before.get("id"):
            self._store("Change study", [*self._studies[:row], study, *self._studies[row + 1 :]])

    def _delete(self) -> None:
        self._store("Delete study", [study for row, study in enumerate(self._studies) if row != self.list.currentRow()])

    def _run(self) -> None:
        finish_typing()
        if self.study:
            self._runs.run(self.study, checks=self._window.solver.checks_by_itself)

    def _confirm(self) -> None:
        if self.study:
            self._runs.confirm(self.study)

    def _chosen(self) -> Point | None:
        """That of the selected row, or else the best."""
        findings = self._findings
        if findings is None:
            return None
        selected = self.view.table.selectionModel().selectedRows() if self.view.table else []
        if not selected:
            return findings.best if findings.is_feasible else None
        points = listed(findings)
        row = selected[0].row()
        return points[row] if row < len(points) else None

    def _apply(self) -> None:
        findings = self._findings
        point = self._chosen()
        if not (self.study and findings and findings.plan and point):
            return
        notice = self._window.canvas.notice
        try:
            self._runs.apply(self.study, point)
            notice.say(f"Applied. {changes_text(findings.plan, point)[:_LONGEST_NOTICE]}", undoable=True)
        except ModelError as error:
            notice.say(str(error))

    def _show_progress(self, done: int, total: int) -> None:
        self._bar.setRange(0, total)
        self._bar.setValue(done)
        if total:
            self._count.setText(f"{done} of {total}")
        else:
            self._count.setText(f"{done} point{'s' * (done != 1)}" if done else "")

    def _show_note(self, text: str) -> None:
        self._bar.setRange(0, 0)
        self._count.setText(text)

    def _refresh_soon(self, *_: object) -> None:
        """The widget that caused a change must outlive its own event."""
        if not self._is_due:
            self._is_due = True
            QTimer.singleShot(0, self, self.refresh)

    def refresh(self) -> None:
        self._is_due = False
        if not self.isVisible():
            return
        titles = [title_of_study(study) for study in self._studies]
        row = self.list.currentRow()
        if titles != [self.list.item(n).text() for n in range(self.list.count())]:
            self.list.clear()
            self.list.addItems(titles)
            self.list.setCurrentRow(min(max(row, 0), len(titles) - 1))
        self._show_form()
        self._show_findings()
        self._enable()

    def _show_form(self) -> None:
        study = self.study
        model = self._document.model
        solution = self._window.solver.answer.solution
        basis = (study, self.list.currentRow(), substance_of(model), set(solution.figures))
        if basis == self._form_basis:
            return
        self._form_basis = basis
        position = self._scroll.verticalScrollBar().value()
        focus = QApplication.focusWidget()
        name = focus.objectName() if focus and self._scroll.isAncestorOf(focus) else ""
        if old := self._scroll.widget():
            # Losing the focus makes a field commit, which an outdated form must not.
            old.blockSignals(True)
            self._scroll.takeWidget()
            old.deleteLater()
        form = StudyForm(model, solution, study) if study else QWidget()
        form.setObjectName("panel")
        if study and isinstance(form, StudyForm):
            form.edited.connect(partial(self._edit, self.list.currentRow(), study))
        self._scroll.setWidget(form)
        self._scroll.verticalScrollBar().setValue(position)
        if name and (same := form.findChild(QWidget, name)):
            same.setFocus(Qt.FocusReason.TabFocusReason)

    def _show_findings(self) -> None:
        study = self.study
        theme = self._window.canvas.diagram.theme
        findings, is_current = self._runs.findings(study) if study else (None, True)
        remark = _remark(study, findings, is_current)
        if study and not is_current:
            try:
                read_plan(self._document.model, study)
            except StudyError as error:
                findings = failed(study, error.message)
                remark = ""
        # A fault is found anew at each refresh, so it is compared by value. Results are large, and go by identity.
        identity = id(findings) if findings and findings.plan else findings
        if (identity, remark, theme) != self._view_basis:
            self._view_basis = (identity, remark, theme)
            self._replace_view(FindingsView(findings, theme, remark))

    def _replace_view(self, view: FindingsView) -> None:
        old, self.view = self.view, view
        self._right.replaceWidget(old, view)
        old.hide()
        old.deleteLater()
        if view.table:
            view.table.itemSelectionChanged.connect(self._enable)

    def _enable(self) -> None:
        is_busy = self._runs.running is not None
        findings = self._findings
        for part in (self.buttons["Cancel"], self._bar, self._count):
            part.setVisible(is_busy)
        self.buttons["Run"].setEnabled(bool(self.study) and not is_busy)
        self.buttons["Delete"].setEnabled(bool(self.study))
        self.buttons["Confirm by simulation"].setEnabled(bool(findings and findings.best) and not is_busy)
        self.buttons["Apply"].setEnabled(self._chosen() is not None)
