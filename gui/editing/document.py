"""The open project: its model, its undo history, its file and what is selected."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QUndoCommand, QUndoStack

from sojourn.engine.model.drawing import Model
from sojourn.gui.editing.areas import adopt, with_frames
from sojourn.gui.editing.auto_layout import with_positions
from sojourn.gui.editing.edits import Key
from sojourn.gui.editing.spans import with_arcs
from sojourn.gui.editing.view import View


class Document(QObject):
    """The only place where the model changes. An undo step is the model before and after."""

    changed = Signal()
    emptied = Signal()
    """The project is being replaced; results of the old one must go."""
    replaced = Signal()
    """Another project took this one's place. Sent after `changed`."""
    selection_changed = Signal()
    file_changed = Signal()
    entered = Signal()
    """The view is now from within another area."""
    name_wanted = Signal(str)
    """A panel has added the element with this id, which the planner may want to name."""

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.model = Model()
        self.view = View(self.model)
        self.selection: frozenset[Key] = frozenset()
        self.path: Path | None = None
        self.history = QUndoStack(self)

    @property
    def is_modified(self) -> bool:
        return not self.history.isClean()

    @property
    def name(self) -> str:
        return self.path.name if self.path else self.model.title or "Untitled"

    def apply(self, text: str, model: Model, select: Iterable[Key] | None = None) -> None:
        """Makes `model` the current one, as one undo step called `text`."""
        model = with_frames(with_arcs(adopt(self.view, model)))
        if model != self.model:
            self.history.push(_Step(self, text, model, self.selection if select is None else frozenset(select)))

    def select(self, selection: Iterable[Key]) -> None:
        chosen = frozenset(selection)
        if chosen != self.selection:
            self.selection = chosen
            self.selection_changed.emit()

    def enter(self, area: str | None) -> None:
        """`None` is the whole model."""
        if area != self.view.inside:
            self.view = View(self.model, area)
            self.select(self.selection & {*self.view.drawn, *self.view.connections})
            self.entered.emit()

    def replace(self, model: Model, path: Path | None, *, is_modified: bool = False) -> None:
        self.model, self.selection, self.path = with_positions(model), frozenset(), path
        self.view = View(self.model)
        self.history.clear()
        if is_modified:
            self.history.resetClean()
        for signal in (self.emptied, self.changed, self.selection_changed, self.replaced, self.file_changed):
            signal.emit()

    def mark_saved(self, path: Path) -> None:
        self.path = path
        self.history.setClean()
        self.file_changed.emit()

    def _show(self, model: Model, selection: frozenset[Key], inside: str | None) -> None:
        before, was_inside = self.selection, self.view.inside
        self.view = View(model, inside if inside in model else None)
        self.model, self.selection = model, selection & {*self.view.drawn, *self.view.connections}
        self.changed.emit()
        if self.view.inside != was_inside:
            self.entered.emit()
        if self.selection != before:
            self.selection_changed.emit()


class _Step(QUndoCommand):
    def __init__(self, document: Document, text: str, model: Model, selection: frozenset[Key]) -> None:
        super().__init__(text)
        self._document = document
        self._before, self._after = (document.model, document.selection), (model, selection)
        self._inside = document.view.inside

    def redo(self) -> None:
        self._document._show(*self._after, self._inside)

    def undo(self) -> None:
        self._document._show(*self._before, self._inside)
