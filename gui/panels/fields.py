"""Editors for single values. A field offers a value only when it is valid, and otherwise says what is wrong."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, Literal

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QFocusEvent, QKeyEvent, QKeySequence, QMouseEvent
from PySide6.QtWidgets import QLineEdit, QPlainTextEdit, QVBoxLayout, QWidget

from sojourn.engine.messages import Message
from sojourn.engine.model.errors import InvalidValueError
from sojourn.engine.model.parameters import Clock, Kind, Parameter
from sojourn.gui.look.widgets import Choice, label, mark_invalid, sentence
from sojourn.gui.panels.value_text import from_text, to_text

Check = Callable[[Any], object]
"""Raises `ValueError` for a value that is not allowed."""

_UNSET = object()


def _in_percent(reason: Message) -> Message:
    """A field for a share shows percent, so the limits in its complaint must too."""
    if reason.code not in ("number_below_minimum", "number_out_of_range"):
        return reason
    return reason.with_arguments({name: f"{100 * float(str(value)):g} %" for name, value in reason.arguments})


class Entry(QLineEdit):
    """A line whose text is selected on arrival, so that typing replaces it."""

    abandoned = Signal()

    def __init__(self, name: str = "", title: str = "") -> None:
        super().__init__()
        self.setObjectName(name)
        self.setAccessibleName(title)
        self._just_clicked = False

    def focusInEvent(self, event: QFocusEvent) -> None:
        super().focusInEvent(event)
        self._just_clicked = event.reason() == Qt.FocusReason.MouseFocusReason

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        super().mouseReleaseEvent(event)
        if self._just_clicked and not self.hasSelectedText():
            self.selectAll()
        self._just_clicked = False

    def event(self, event: Any) -> bool:
        """With nothing typed since the last commit, undo and redo are the model's."""
        is_history = isinstance(event, QKeyEvent) and any(
            event.matches(key) for key in (QKeySequence.StandardKey.Undo, QKeySequence.StandardKey.Redo)
        )
        if is_history and event.type() == event.Type.ShortcutOverride and not self.isModified():
            event.ignore()
            return False
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.abandoned.emit()
        super().keyPressEvent(event)
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.selectAll()


class Field(QWidget):
    committed = Signal(object)
    title_place: ClassVar[Literal["beside", "above", "within"]] = "beside"
    """Where a form puts its title. With "within", the field shows that itself."""

    def __init__(self) -> None:
        super().__init__()
        self.stored: Any = _UNSET
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.setSpacing(5)
        self.message = label(role="error", wrap=True)
        self.column.addWidget(self.message)
        self.message.hide()

    def add(self, widget: QWidget) -> None:
        self.column.insertWidget(self.column.count() - 1, widget)

    def show_value(self, value: Any) -> None:
        """Leaves what is being typed alone, unless the model's value has changed."""
        if value != self.stored:
            self.stored = value
            self.display()

    def display(self) -> None:
        raise NotImplementedError

    def complain(self, clause: str) -> None:
        self.message.setText(sentence(clause))
        self.message.setVisible(bool(clause))


class TextField(Field):
    """Free text, such as a name."""

    def __init__(self, name: str, title: str) -> None:
        super().__init__()
        self.entry = Entry(name, title)
        self.add(self.entry)
        self.setFocusProxy(self.entry)
        self.entry.editingFinished.connect(self._commit)
        self.entry.abandoned.connect(self.display)

    def display(self) -> None:
        self.entry.setText(self.stored)
        self.entry.setCursorPosition(0)

    def _commit(self) -> None:
        if self.entry.isModified():
            self.committed.emit(self.entry.text())
            self.display()


class ValueField(TextField):
    def __init__(self, parameter: Parameter, clock: Clock, check: Check) -> None:
        super().__init__(parameter.name, parameter.title)
        self._parameter, self._clock, self._check = parameter, clock, check
        self.entry.setPlaceholderText(to_text(parameter.default, parameter.kind, clock) or parameter.blank)

    def display(self) -> None:
        value = self._parameter.default if self.stored is None else self.stored
        self.entry.setText(to_text(value, self._parameter.kind, self._clock))
        self._accepts(lambda: self.stored)

    def _accepts(self, read: Callable[[], Any]) -> bool:
        clause = ""
        try:
            self._check(read())
        except ValueError as error:
            clause = str(error).rstrip(".")
            if self._parameter.kind is Kind.SHARE and isinstance(error, InvalidValueError):
                clause = _in_percent(error.reason).text().rstrip(".")
        self.complain(clause)
        mark_invalid(self.entry, bool(clause))
        return not clause

    def _typed(self) -> Any:
        return from_text(self.entry.text(), self._parameter.kind, self._clock)

    def _commit(self) -> None:
        if self.entry.isModified() and self._accepts(self._typed):
            self.committed.emit(self._typed())
            self.display()


class ChoiceField(Field):
    def __init__(self, parameter: Parameter) -> None:
        super().__init__()
        self._default = parameter.default
        self.box = Choice()
        self.box.setObjectName(parameter.name)
        self.box.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.box.setAccessibleName(parameter.title)
        for key, title in parameter.choices.items():
            self.box.addItem(title, key or None)
        self.add(self.box)
        self.setFocusProxy(self.box)
        self.box.activated.connect(self._commit)

    def display(self) -> None:
        value = self._default if self.stored is None else self.stored
        self.box.setCurrentIndex(0 if value is None else self.box.findData(str(value)))

    def _commit(self) -> None:
        self.committed.emit(self.box.currentData())


class NoteField(Field):
    title_place = "above"

    def __init__(self) -> None:
        super().__init__()
        self._text = _NoteText(self)
        self.add(self._text)
        self.setFocusProxy(self._text)

    def display(self) -> None:
        self._text.setPlainText(self.stored)


class _NoteText(QPlainTextEdit):
    def __init__(self, field: Field) -> None:
        super().__init__()
        self._field = field
        self.setTabChangesFocus(True)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        super().focusOutEvent(event)
        if event.reason() != Qt.FocusReason.PopupFocusReason and self.document().isModified():
            self._field.committed.emit(self.toPlainText())
