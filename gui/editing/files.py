"""New, open, save and export, with the questions and messages that go with them."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject, QSettings, Qt, Signal
from PySide6.QtWidgets import QApplication, QFileDialog, QInputDialog, QMessageBox, QWidget

from sojourn._files.limits import PROJECT_BYTES, read_limited
from sojourn._files.project import SUFFIX, load, save
from sojourn._imports.opening import JMT, convert_file
from sojourn.engine.model.drawing import Model, ModelError
from sojourn.engine.model.units import SECONDS
from sojourn.gui.editing.document import Document
from sojourn.resources import examples

PROJECTS = {SUFFIX: "Sojourn project"}
TABLES = "Tables (*.csv *.tsv *.txt *.xlsx)"
_MAX_RECENT = 10
_Button = QMessageBox.StandardButton


def example_title(path: Path) -> str:
    return path.stem.replace("-", " ").capitalize().replace("Conwip", "CONWIP").replace("Agv", "AGV")


def listed_examples() -> list[Path]:
    """The simplest, and then the others by name."""
    first, *others = examples()
    return [first, *sorted(others)]


def finish_typing() -> None:
    """A field commits when it loses the focus, so what is half typed counts before the model is used."""
    if widget := QApplication.focusWidget():
        widget.clearFocus()
        if widget.isVisible():
            widget.setFocus()


class Files(QObject):
    done = Signal(str)
    """A sentence about something that worked."""

    def __init__(self, window: QWidget, document: Document, settings: QSettings) -> None:
        super().__init__(window)
        self._window, self._document, self._settings = window, document, settings
        self._on_disk: bytes | None = None
        """A digest of the project's file as it was last read or written here."""
        document.emptied.connect(self._forget_file)

    def _forget_file(self) -> None:
        self._on_disk = None

    def warn(self, text: str) -> None:
        self._ask(QMessageBox.Icon.Warning, text, _Button.Ok)

    @property
    def recent(self) -> list[Path]:
        stored = self._settings.value("recent_files") or []
        return [Path(name) for name in ([stored] if isinstance(stored, str) else list(stored))]

    def may_discard(self) -> bool:
        """Asks about unsaved work. False if the planner cancels, or wants to save and that fails."""
        finish_typing()
        if not self._document.is_modified:
            return True
        question = f'Save the changes to "{self._document.name}"?'
        answer = self._ask(QMessageBox.Icon.Question, question, _Button.Save | _Button.Discard | _Button.Cancel)
        return self.save() if answer == _Button.Save else answer == _Button.Discard

    def new(self) -> None:
        if self.may_discard():
            self._document.replace(Model(), None)

    def choose(self, title: str, filters: str) -> Path | None:
        name, _ = QFileDialog.getOpenFileName(self._window, title, str(self._folder()), f"{filters};;All files (*)")
        return Path(name) if name else None

    def choose_and_open(self) -> None:
        if path := self.choose("Open", f"Projects and JMT models (*{SUFFIX} *{' *'.join(JMT)})"):
            self.open(path)

    def choose_matrix(self) -> None:
        if path := self.choose("Import a flow matrix", TABLES):
            units = [f"per {unit}" for unit in SECONDS]
            per, is_given = QInputDialog.getItem(self._window, "Flow matrix", "Its flows are units", units, 2, False)
            if is_given:
                self._convert(path, per.removeprefix("per "))

    def _convert(self, path: Path, per: str = "h") -> None:
        try:
            found = convert_file(path, per)
        except ModelError as error:
            self.warn(str(error))
            return
        if self.may_discard():
            self._document.replace(found.model, None, is_modified=True)
            if listed := found.differences:
                lines = ["These could not be represented, and are marked on the diagram:", *listed[:10]]
                if len(listed) > 10:
                    lines.append(f"And {len(listed) - 10} more, which the problems list has.")
                self.warn("\n\n".join(lines))

    def choose_and_load(self, title: str) -> tuple[Path, Model] | None:
        try:
            return (path, load(path)) if (path := self.choose(title, _filters(PROJECTS))) else None
        except ModelError as error:
            self.warn(str(error))
            return None

    def open(self, path: Path, *, as_copy: bool = False) -> None:
        """With `as_copy`, saving asks for a new name, so that an example stays as it is."""
        if path.suffix.lower() in JMT:
            self._convert(path)
            return
        try:
            on_disk, model, was_modified = _digest(path), load(path), self._document.is_modified
            if not self.may_discard():
                return
            if was_modified:
                # The planner may just have saved to this very file.
                on_disk, model = _digest(path), load(path)
        except ModelError as error:
            self.warn(str(error))
            return
        self._document.replace(model, None if as_copy else path.absolute())
        if not as_copy:
            self._on_disk = on_disk
            self._remember(path)

    def open_example(self, path: Path) -> None:
        self.open(path, as_copy=True)

    def save(self) -> bool:
        path = self._document.path
        if path and _digest(path) not in (None, self._on_disk):
            text = f'"{path.name}" may have been changed by another program. Replace it? No saves under another name.'
            answer = self._ask(QMessageBox.Icon.Warning, text, _Button.Yes | _Button.No | _Button.Cancel)
            if answer != _Button.Yes:
                return answer == _Button.No and self.save_as()
        return self._save_to(path) if path else self.save_as()

    def save_as(self) -> bool:
        path = self._choose_target("Save as", PROJECTS)
        return path is not None and self._save_to(path)

    def export(self, title: str, formats: dict[str, str], write: Callable[[Path], None], stem: str = "") -> None:
        if (path := self._choose_target(title, formats, stem)) and self._write(path, write):
            self.done.emit(f"Exported {path.name}.")

    def _save_to(self, path: Path) -> bool:
        if not self._write(path, lambda target: save(self._document.model, target)):
            return False
        self._on_disk = _digest(path)
        self._document.mark_saved(path.absolute())
        self._remember(path)
        self.done.emit(f"Saved {path.name}.")
        return True

    def _write(self, path: Path, write: Callable[[Path], None]) -> bool:
        finish_typing()
        try:
            write(path)
        except (OSError, ValueError) as error:
            text = f'"{path}" cannot be written: {error.strerror}.' if isinstance(error, OSError) else str(error)
            self.warn(text)
            return False
        return True

    def _choose_target(self, title: str, formats: dict[str, str], stem: str = "") -> Path | None:
        stem = stem or (self._document.path.stem if self._document.path else self._document.name)
        stem = "".join(letter for letter in stem if letter not in '<>:"/\\|?*')
        # Without an ending, the chosen filter decides it.
        start = self._folder() / (stem + (SUFFIX if formats is PROJECTS else ""))
        name, chosen = QFileDialog.getSaveFileName(self._window, title, str(start), _filters(formats))
        if not name or Path(name).suffix.lower() in formats:
            return Path(name) if name else None
        path = Path(name + next((suffix for suffix in formats if suffix in chosen), next(iter(formats))))
        question = f'"{path.name}" already exists. Replace it?'
        if path.exists() and self._ask(QMessageBox.Icon.Question, question, _Button.Yes | _Button.No) != _Button.Yes:
            return None
        return path

    def _folder(self) -> Path:
        known = [self._document.path] if self._document.path else self.recent
        return known[0].parent if known else Path.home()

    def _remember(self, path: Path) -> None:
        paths = dict.fromkeys([path.absolute(), *self.recent])
        self._settings.setValue("recent_files", [str(one) for one in paths][:_MAX_RECENT])

    def _ask(self, icon: QMessageBox.Icon, text: str, buttons: QMessageBox.StandardButton) -> int:
        box = QMessageBox(icon, "Sojourn", text, buttons, self._window)
        box.setTextFormat(Qt.TextFormat.PlainText)
        answer = box.exec()
        box.deleteLater()
        return answer


def _digest(path: Path) -> bytes | None:
    try:
        return hashlib.sha256(read_limited(path, PROJECT_BYTES)).digest()
    except ModelError:
        return b"unreadable" if path.exists() else None


def _filters(formats: dict[str, str]) -> str:
    return ";;".join(f"{title} (*{suffix})" for suffix, title in formats.items())
