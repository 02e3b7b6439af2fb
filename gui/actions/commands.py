"""What the Edit and Arrange menus do to the selection."""

from __future__ import annotations

from itertools import pairwise

from PySide6.QtWidgets import QApplication

from sojourn._files.project import from_text, to_text
from sojourn.components import in_unit, lane_settings, with_all_lanes
from sojourn.engine.model.drawing import Model, ModelError
from sojourn.gui.canvas.canvas import Canvas
from sojourn.gui.editing import areas, edits, sharing
from sojourn.gui.editing.auto_layout import laid_out, with_positions
from sojourn.gui.editing.geometry import PITCH, Point, collide, snapped
from sojourn.gui.editing.locations import plan_geometry
from sojourn.gui.editing.references import shared_role
from sojourn.gui.editing.view import View


class Commands:
    def __init__(self, canvas: Canvas) -> None:
        self._canvas, self._document = canvas, canvas.document

    @property
    def items(self) -> list[str]:
        """The selected elements and notes."""
        return [id for id in edits.positions(self._document.model) if id in self._document.selection]

    def select_all(self) -> None:
        self._document.select(self._document.view.drawn)

    def select_next(self, step: int) -> None:
        """Walks through the elements from left to right, for work without a mouse."""
        model = self._document.model
        order = [id for id, _ in sorted(self._document.view.positions.items(), key=lambda pair: pair[1]) if id in model]
        current = next((number for number, id in enumerate(order) if id in self._document.selection), None)
        if order:
            id = order[min(step, 0) if current is None else (current + step) % len(order)]
            self._document.select([id])
            self._canvas.reveal(id)

    def copy(self) -> None:
        """The clipboard gets a project file's text, so it can go to another window or a text editor."""
        if self.items:
            QApplication.clipboard().setText(to_text(edits.extract(self._document.model, self.items)))

    def cut(self) -> None:
        self.copy()
        self._document.apply("Cut", edits.delete(self._document.model, self._document.selection))

    def paste(self) -> None:
        try:
            part = from_text(QApplication.clipboard().text())
        except ModelError:
            part = Model()
        self.insert("Paste", part, "The clipboard")

    def insert(self, text: str, part: Model, origin: str) -> None:
        """At the cursor."""
        part = in_unit(with_positions(part), self._document.model.time_unit)
        if not (places := View(part).positions.values()):
            self._canvas.notice.say(f"{origin} holds no elements.")
            return
        cursor = self._canvas.mapToScene(self._canvas.cursor_at)
        self._add(text, part, snapped((cursor.x() - min(x for x, _ in places), cursor.y() - min(y for _, y in places))))

    def duplicate(self) -> None:
        if self.items:
            part = edits.extract(self._document.model, self.items)
            self._add("Duplicate", part, (0, 0 if part.elements else PITCH))

    def _add(self, text: str, part: Model, by: Point) -> None:
        """Goes further down until it covers nothing."""
        taken, wanted = self._document.view.symbols, View(part).symbols
        while any(collide((x + by[0], y + by[1]), other) for x, y in wanted for other in taken):
            by = (by[0], by[1] + PITCH)
        is_unserved = bool(edits.left_behind(self._document.model, part))
        model, ids = edits.paste(self._document.model, part, by)
        ids = areas.outermost(model, ids)
        self._document.apply(text, model, ids)
        self._canvas.reveal(ids[0])
        if is_unserved:
            self._canvas.notice.say("A team or fleet was not copied along, so these are without it.")

    def delete(self) -> None:
        model, selection = self._document.model, self._document.selection
        if not selection:
            return
        first = next(iter(selection))
        if len(selection) > 1:
            deleted = f"{len(selection)} items"
        elif isinstance(first, tuple):
            deleted = "the connection"
        elif first in model:
            deleted = f'"{model[first].name}"'
        else:
            deleted = "the note"
        self._document.apply("Delete", edits.delete(model, selection))
        self._canvas.notice.say(f"Deleted {deleted}.", undoable=True)

    def rename(self) -> None:
        for id in self.items[:1]:
            self._canvas.inline_text.open(id)

    def connect(self) -> None:
        """Connects the selected elements in a row, from left to right. A team or fleet among them serves them."""
        model = self._document.model
        for element in sharing.shared_elements(model):
            users = sharing.servable(model, self.items, str(shared_role(element.type)))
            if element.id in self.items and users:
                self._canvas.let_serve(element.id, users)
                return
        row = sorted(
            (id for id in self.items if id in model and id not in self._document.view.members),
            key=edits.positions(model).__getitem__,
        )
        try:
            for pair in pairwise(row):
                if pair not in self._document.view.connections.values():
                    model = edits.connect(model, *areas.real_ends(model, *pair))
        except ModelError as error:
            self._canvas.notice.say(str(error))
        else:
            self._document.apply("Connect", model)

    @property
    def stations(self) -> list[str]:
        """The selected elements that can have a team."""
        return sharing.servable(self._document.model, self._document.selection, "team")

    def add_team(self) -> None:
        wanting = sharing.served_by(self._document.model, self.stations, "team", [sharing.NEW])
        model, id = sharing.with_new(self._document.view, wanting)
        if id is not None:
            self._document.apply("Add team", model, [id])
            self._document.name_wanted.emit(id)

    def set_all_lanes(self, setting: str) -> None:
        """`setting` is "block" or "report"."""
        model = self._document.model
        settings = lane_settings(model)
        if set(settings.values()) <= {setting}:
            return
        self._document.apply(f"Let all lanes {setting}", with_all_lanes(model, setting))
        effect = "blocks upstream when it is full" if setting == "block" else "reports its overflow, and never blocks"
        self._canvas.notice.say(f"Every lane now {effect}.", undoable=True)

    def align(self, axis: int) -> None:
        self._document.apply("Align", edits.align(self._document.model, self.items, axis))

    def distribute(self, axis: int) -> None:
        self._document.apply("Distribute", edits.distribute(self._document.model, self.items, axis))

    def lay_out(self) -> None:
        measured = plan_geometry(self._document.model)
        self._document.apply("Automatic layout", laid_out(self._document.model, self._document.view.inside))
        self._canvas.fit()
        if plan_geometry(self._document.model) != measured:
            self._canvas.notice.say(
                "This has changed the distances that are measured on the floor plan.", undoable=True
            )
