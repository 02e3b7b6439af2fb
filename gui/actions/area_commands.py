"""What the Area menu does."""

from __future__ import annotations

from functools import partial

from sojourn._files.project import save
from sojourn.components import is_area
from sojourn.gui.actions.commands import Commands
from sojourn.gui.canvas.canvas import Canvas
from sojourn.gui.editing import areas, edits
from sojourn.gui.editing.auto_layout import with_positions
from sojourn.gui.editing.files import PROJECTS, Files
from sojourn.gui.editing.view import is_collapsed


class AreaCommands:
    def __init__(self, canvas: Canvas, files: Files) -> None:
        self._canvas, self._document, self._files, self._commands = canvas, canvas.document, files, Commands(canvas)

    @property
    def chosen(self) -> list[str]:
        model = self._document.model
        return [id for id in areas.outermost(model, self._commands.items) if id in model and is_area(model[id])]

    @property
    def can_take_out(self) -> bool:
        return any(id in self._document.view.parents for id in self._commands.items)

    def group(self) -> None:
        if self._commands.items:
            model, area = areas.group(self._document.model, self._commands.items)
            self._document.apply("Group", model, [area])
            self._canvas.inline_text.open(area)

    def ungroup(self) -> None:
        model, freed = self._document.model, []
        for area in self.chosen:
            model, members = areas.ungroup(model, area)
            freed += members
        self._document.apply("Ungroup", model, freed)

    def take_out(self) -> None:
        self._document.apply("Take out of area", areas.take_out(self._document.model, self._commands.items))

    def toggle(self) -> None:
        model = self._document.model
        opens = all(is_collapsed(model[area]) for area in self.chosen)
        for area in self.chosen:
            model = (areas.expand if opens else areas.collapse)(model, area)
        self._document.apply("Expand" if opens else "Collapse", model)

    def enter(self) -> None:
        for area in self.chosen[:1]:
            self._document.enter(area)

    def leave(self) -> None:
        if inside := self._document.view.inside:
            self._canvas.go_to(inside)

    def save(self) -> None:
        """As a project of its own, which can also be opened and worked on."""
        for area in self.chosen[:1]:
            part = areas.as_project(self._document.model, area)
            self._files.export("Save area", PROJECTS, partial(save, part), part.title)

    def insert(self) -> None:
        if found := self._files.choose_and_load("Insert as area"):
            path, part = found
            part = with_positions(part)
            top = areas.outermost(part, edits.positions(part))
            if top and not (len(top) == 1 and top[0] in part and is_area(part[top[0]])):
                part = areas.collapse(*areas.group(part, top, part.title or path.stem))
            self._commands.insert("Insert area", part, f'"{path.name}"')
