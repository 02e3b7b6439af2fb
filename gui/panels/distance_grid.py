"""A fleet's distances as a from-to table that tells where each comes from, and which are missing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor, QFont

from sojourn.engine.model.drawing import Model
from sojourn.engine.model.units import format_number, parse_number
from sojourn.gui.editing.locations import FleetMap, Origin, Table, Way, set_distance
from sojourn.gui.look.theme import Theme

_Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()
_Role = Qt.ItemDataRole
_BLANKS = ("", "-", "–", "—", "x", "X", "/", "?")
_ORIGINS = {
    Origin.GIVEN: "Given.",
    Origin.MIRRORED: "The same as the way back.",
    Origin.MEASURED: "Measured on the floor plan.",
    Origin.MISSING: "Not known.",
    Origin.SAME_PLACE: "The same place.",
}
_USES = {True: "Vehicles drive it loaded.", False: "Vehicles drive it empty.", None: "No vehicle drives it."}


def read_metres(text: str) -> float | None:
    """Raises `ValueError`."""
    if text.strip() in _BLANKS:
        return None
    metres = parse_number(text.strip().removesuffix("m"))
    if metres < 0:
        raise ValueError("a distance cannot be negative")
    return metres


def needed_counts(fleet: FleetMap) -> Counter[Origin]:
    """There and back count as one, and as given if either is."""
    ways = {frozenset(way): way for way in fleet.needed}
    return Counter(Origin.GIVEN if fleet.is_given(way) else fleet.origin(way) for way in ways.values())


def needed_text(fleet: FleetMap) -> str:
    counts = needed_counts(fleet)
    if not counts:
        return "No distances are needed yet."
    words = {Origin.GIVEN: "given", Origin.MEASURED: "from the floor plan", Origin.MISSING: "missing"}
    if len(counts) == 1:
        return f"{counts.total()} needed{', all' if counts.total() > 1 else ','} {words[next(iter(counts))]}."
    parts = [f"{counts[origin]} {word}" for origin, word in words.items() if counts[origin]]
    return f"{counts.total()} needed: {', '.join(parts)}."


def cell_colour(origin: Origin | None, theme: Theme) -> QColor:
    """The background of a distance that is needed or, for `None`, of one that is not."""
    tints = {Origin.MISSING: theme.error, Origin.MEASURED: theme.shared[0]}
    if origin not in tints:
        return QColor(theme.window if origin is None else theme.panel)
    colour = QColor(tints[origin])
    colour.setAlpha(38)
    return colour


class DistanceGrid(QAbstractTableModel):
    """Edits a copy of the table, in `fleet.table`."""

    edited = Signal(str)
    """With a clause on what was refused, or empty."""

    def __init__(self, model: Model, fleet: str, theme: Theme) -> None:
        super().__init__()
        self._theme = theme
        self.fleet = FleetMap(model, fleet)
        self.locations = list(self.fleet.locations)

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.locations)

    def columnCount(self, parent: _Index = _ROOT) -> int:
        return self.rowCount(parent)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        return self.fleet.hall.title(self.locations[section]) if role == _Role.DisplayRole else None

    def flags(self, index: _Index) -> Qt.ItemFlag:
        return super().flags(index) | Qt.ItemFlag.ItemIsEditable

    def way(self, index: _Index) -> Way:
        return self.locations[index.row()], self.locations[index.column()]

    @property
    def has_missing(self) -> bool:
        return bool(needed_counts(self.fleet)[Origin.MISSING])

    def first_missing(self, start: QModelIndex = _ROOT) -> QModelIndex:
        """Row by row from that cell on, and then from the top."""
        missing = (way for way in self.fleet.needed if self.fleet.origin(way) is Origin.MISSING)
        places = {location: place for place, location in enumerate(self.locations)}
        cells = sorted((places[way[0]], places[way[1]]) for way in missing) or [(0, 1)]
        return self.index(*next((cell for cell in cells if cell >= (start.row(), start.column())), cells[0]))

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        way = self.way(index)
        origin, is_needed = self.fleet.origin(way), way in self.fleet.needed
        if role in (_Role.DisplayRole, _Role.EditRole):
            return self._text(way, origin, for_typing=role == _Role.EditRole)
        if role == _Role.BackgroundRole:
            return cell_colour(origin if is_needed else None, self._theme)
        if role == _Role.ForegroundRole:
            colours = {Origin.GIVEN: self._theme.text, Origin.MISSING: self._theme.error}
            return QColor(colours.get(origin, self._theme.muted))
        if role == _Role.FontRole:
            font = QFont()
            font.setBold(origin in (Origin.GIVEN, Origin.MISSING))
            font.setItalic(origin is Origin.MEASURED)
            return font
        if role == _Role.ToolTipRole:
            return f"{_ORIGINS[origin]} {_USES[self.fleet.needed.get(way)]}"
        return Qt.AlignmentFlag.AlignCenter if role == _Role.TextAlignmentRole else None

    def _text(self, way: Way, origin: Origin, *, for_typing: bool) -> str:
        metres = self.fleet.hall.metres(*way)
        if origin is Origin.GIVEN:
            return f"{metres:.10g}"
        if for_typing or origin is Origin.SAME_PLACE:
            return ""
        if metres is None:
            return "?" if way in self.fleet.needed else ""
        return format_number(metres) if origin is Origin.MEASURED else f"{metres:.10g}"

    def setData(self, index: _Index, value: Any, role: int = _Role.EditRole) -> bool:
        self.write_block(index.row(), index.column(), [[str(value)]])
        return True

    def write_block(self, top: int, left: int, rows: Sequence[Sequence[str]]) -> None:
        """Takes all of it or nothing."""
        if top + len(rows) > len(self.locations) or left + max(map(len, rows)) > len(self.locations):
            self.edited.emit("these numbers do not fit from this cell on; copy them with the names of their locations")
            return
        try:
            cells = {
                (self.locations[row], self.locations[column]): read_metres(text)
                for row, texts in enumerate(rows, top)
                for column, text in enumerate(texts, left)
            }
        except ValueError as error:
            self.edited.emit(str(error))
            return
        self._write(cells)

    def clear(self, indexes: Iterable[QModelIndex]) -> None:
        self._write(dict.fromkeys(map(self.way, indexes)))

    def merge(self, table: Table) -> None:
        """Its distances replace those that are there, also for the way back. Names match in any case."""
        hall = self.fleet.hall
        titles = {e.name.casefold(): hall.location(e.id) for e in reversed(self.fleet.model.elements)}
        titles |= {hall.title(location).casefold(): location for location in self.locations}

        def known(name: str) -> str:
            return name if name in self.locations else titles.get(name.casefold(), hall.location(name))

        cells = {(known(start), known(end)): metres for start, row in table.items() for end, metres in row.items()}
        self.beginResetModel()
        self.locations = list(dict.fromkeys([*self.locations, *(name for way in cells for name in way)]))
        self.endResetModel()
        self._write({**dict.fromkeys((end, start) for start, end in cells), **cells})

    def _write(self, cells: Mapping[Way, float | None]) -> None:
        table = {start: dict(row) for start, row in self.fleet.table.items()}
        for (start, end), metres in cells.items():
            set_distance(table, (start, end), None if start == end and not metres else metres)
        self.fleet = FleetMap(self.fleet.model, self.fleet.fleet, table)
        last = len(self.locations) - 1
        self.dataChanged.emit(self.index(0, 0), self.index(last, last))
        self.edited.emit("")
