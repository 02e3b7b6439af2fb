"""The rows of the inspector, each bound to a value of the model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from PySide6.QtCore import QRect, Qt
from PySide6.QtWidgets import QFormLayout, QPushButton, QToolButton, QWidget

from sojourn.engine.model.drawing import Model, ModelError
from sojourn.engine.model.parameters import Clock
from sojourn.gui.editing.document import Document
from sojourn.gui.editing.sharing import with_new
from sojourn.gui.look.widgets import label, row_title
from sojourn.gui.panels.fields import Field


class _Rows(QFormLayout):
    def setGeometry(self, rect: QRect) -> None:
        """Qt may keep the heights of wrapped texts that it found for another width. Asking for a third drops them."""
        self.heightForWidth(rect.width() + 1)
        super().setGeometry(rect)


class Form(QWidget):
    """Each field is bound to a way to read its value from a model and a way to write it."""

    def __init__(self, document: Document, heading: str, summary: str = "") -> None:
        super().__init__()
        self.document = document
        self.clock = Clock(document.model.time_unit, document.model.time_step)
        self.parameter_fields: list[Field] = []
        self.is_current = True
        self.more: QToolButton | None = None
        """Opens the rows that show on request."""
        self._bound: list[tuple[Field, Callable[[Model], Any]]] = []
        self.rows = _Rows(self)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setVerticalSpacing(7)
        self.rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        title = label(heading, "heading")
        title.setStyleSheet("font-size: 12pt")
        self.rows.addRow(title)
        if summary:
            self.rows.addRow(label(summary, "muted", wrap=True))

    def refresh(self) -> None:
        for field, read in self._bound:
            field.show_value(read(self.document.model))

    def section(self, title: str, help: str = "") -> None:
        heading = label(title, "heading")
        heading.setContentsMargins(0, 8, 0, 0)
        heading.setToolTip(help)
        self.rows.addRow(heading)

    def bind(
        self,
        title: str,
        field: Field,
        read: Callable[[Model], Any],
        write: Callable[[Model, Any], Model],
        help: str = "",
        *,
        step: str = "",
    ) -> None:
        """`step` names the undo step, if the title does not."""
        if field.title_place == "above":
            self.section(title, help)
            self.rows.addRow(field)
        elif field.title_place == "within":
            self.rows.addRow(field)
        else:
            name = row_title(title)
            name.setToolTip(help)
            self.rows.addRow(name, field)
        field.setToolTip(help)
        field.committed.connect(partial(self._apply, step or f"Change {title.lower()}", field, write))
        self._bound.append((field, read))

    def _apply(self, text: str, field: Field, write: Callable[[Model, Any], Model], value: Any) -> None:
        if not self.is_current:
            return
        try:
            model, added = with_new(self.document.view, write(self.document.model, value))
            self.document.apply(text, model)
        except ModelError as error:
            field.complain(str(error).rstrip("."))
            return
        if added:
            self.document.name_wanted.emit(added)

    @contextmanager
    def folded(self, is_open: bool) -> Iterator[None]:
        """The rows that are added meanwhile show on request."""
        first = self.rows.rowCount()
        yield
        if self.rows.rowCount() == first:
            return
        switch = self.more = QToolButton(self, autoRaise=True)
        switch.setText("More")
        switch.setCheckable(True)
        switch.setObjectName("more")
        switch.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.rows.insertRow(first, switch)
        rows = range(first + 1, self.rows.rowCount())

        def show(is_shown: bool) -> None:
            switch.setArrowType(Qt.ArrowType.DownArrow if is_shown else Qt.ArrowType.RightArrow)
            for row in rows:
                self.rows.setRowVisible(row, is_shown)

        switch.setChecked(is_open)
        show(is_open)
        switch.toggled.connect(show)

    def button(self, text: str, edit: Callable[[Model], Model]) -> None:
        button = QPushButton(text.replace("&", "&&"))
        button.clicked.connect(lambda: self.document.apply(text, edit(self.document.model)))
        self.rows.addRow(button)
