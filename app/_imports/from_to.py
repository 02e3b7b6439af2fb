"""Finds the cells of a from-to table, which is a matrix or a list. Flows and distances both come in this form."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from sojourn._files.limits import CONNECTIONS, check_count
from sojourn._imports.ambiguity import AmbiguityError
from sojourn._imports.cells import Column, kind_of_cell
from sojourn._imports.measured import TOTALS, usual_mark
from sojourn._imports.sheet import Row, Sheet, cell_name
from sojourn.engine.model.drawing import ModelError

_NOTHING = ("", "-", "--", "–", "—", "x", "X", "/")
_FROM = r"(?:from|origins?|sources?|start|pick-?up|von|quelle)"
_TO = r"(?:to|destinations?|targets?|end|sinks?|drop-?off|nach|ziel|senke)"
_OF_PLACE = r"(?:[ _-]?(?:location|place|station|point|node|area|name|id|ort))?"
_ORIGIN_HEADING = re.compile(rf"\W*{_FROM}{_OF_PLACE}\W*", re.I)
_DESTINATION_HEADING = re.compile(rf"\W*{_TO}{_OF_PLACE}\W*", re.I)
_ROWS_ARE_DESTINATIONS = re.compile(rf"\W*{_TO}\W+{_FROM}\b.*", re.I)
_FLOW_TOTALS = re.compile(r"\W*(total\W+)?(in|out)-?flows?\W*|\W*(Σ|∑|(row|column) (totals?|sums?))\W*", re.I)
_COUNTER = re.compile(r"(id|no|nr|number|index|pos|#|column 1)\.?", re.I)
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[][^)\]]*[)\]]$")
_MOST_TITLE_ROWS = 30
_ROWS_LOOKED_AT = 50
"""Below a possible header, to find the column in which the table begins."""


@dataclass(frozen=True)
class Cell:
    origin: str
    destination: str
    text: str
    line: int
    column: int
    """Counted from 0."""

    @property
    def name(self) -> str:
        return cell_name(self.line, self.column)


@dataclass
class FromToTable:
    sheet: Sheet
    columns: dict[str, list[Cell]]
    """The cells that hold anything, by their heading. A matrix has one entry, whose heading is its corner."""
    titles: list[str]
    """The texts above the header."""
    remarks: list[str] = field(default_factory=list)

    def numbers(self, cells: Sequence[Cell], what: str) -> list[float]:
        """`what` is "flow" or "distance"."""
        column = _CellColumn(cells)
        for at, cell in enumerate(cells):
            if kind_of_cell(cell.text) != "number":
                raise column.fault(at, "is not a number; correct or empty that cell")
            if cell.text.rstrip(".")[-1].isalpha() or cell.text.endswith("%"):
                raise column.fault(at, f"is not a {what}")
        is_unmarked = not self.sheet.is_workbook and self.sheet.separator not in (",", ";")
        values, _ = column.numbers(self.sheet.decimal, None if is_unmarked else usual_mark(self.sheet))
        return list(values.tolist())

    @property
    def numeric_headings(self) -> list[str]:
        """Those above any number, but for a column that counts the rows."""
        return [
            heading
            for heading, cells in self.columns.items()
            if any(cell.text.lstrip("-+.")[:1].isdigit() for cell in cells) and not _COUNTER.fullmatch(heading)
        ]

    @property
    def encoding_remark(self) -> str | None:
        names = "".join(cell.origin + cell.destination for cells in self.columns.values() for cell in cells)
        if self.sheet.is_guessed and not names.isascii():
            return "The names were read as Western European Windows text. If they look wrong, choose the encoding."
        return None


class _CellColumn(Column):
    def __init__(self, cells: Sequence[Cell]) -> None:
        super().__init__([cell.text for cell in cells], [cell.line for cell in cells])
        self._cells = cells

    def fault(self, at: int, what: str, choice: str | None = None) -> ModelError:
        text = f'{self._cells[at].name}: "{self.texts[at][:40]}" {what}.'
        return AmbiguityError(text, choice) if choice else ModelError(text)


@contextmanager
def naming_file(path: Path, failure: str) -> Iterator[None]:
    """Begins the text of any refusal with the file's name and `failure`."""
    try:
        yield
    except AmbiguityError as error:
        raise AmbiguityError(f'"{path.name}" {failure}. {error}', error.choice) from None
    except ModelError as error:
        raise ModelError(f'"{path.name}" {failure}. {error}') from None


def read_table(sheet: Sheet, what: str) -> FromToTable:
    """`what` is "flow" or "distance"."""
    rows = []
    for count, (line, cells) in enumerate(sheet.rows()):
        check_count(count, CONNECTIONS, "rows")
        if not cells[0].startswith("# "):
            rows.append((line, [" ".join(unicodedata.normalize("NFC", cell).split()) for cell in cells]))
    sheet.check_formulas()
    table = _find_headed_list(sheet, rows) or _find_by_shape(sheet, rows, what)
    if sheet.name is None and len(sheet.names) > 1:
        table.remarks.append(f'The {what}s were read from the first sheet, "{sheet.names[0]}".')
    spellings: dict[str, str] = {}
    for heading, filled in table.columns.items():
        table.columns[heading] = [
            replace(
                cell,
                origin=spellings.setdefault(place_key(cell.origin), cell.origin),
                destination=spellings.setdefault(place_key(cell.destination), cell.destination),
            )
            for cell in filled
        ]
    table.remarks = list(dict.fromkeys(table.remarks))
    return table


def place_key(name: str) -> str:
    """Names that differ only in case, in the width of letters or in a closing mark are one place."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".:")


def _text(cells: Sequence[str], column: int) -> str:
    return cells[column] if 0 <= column < len(cells) else ""


def _is_total(name: str) -> bool:
    return bool(TOTALS.fullmatch(name) or _FLOW_TOTALS.fullmatch(name))


def _titles(rows: Sequence[Row]) -> list[str]:
    return [" ".join(filter(None, cells)) for _, cells in rows]


def _find_headed_list(sheet: Sheet, rows: list[Row]) -> FromToTable | None:
    """A list whose header has the words for from and to, in any columns."""
    for at, (_, header) in enumerate(rows[:_MOST_TITLE_ROWS]):
        origins = [n for n, cell in enumerate(header) if _ORIGIN_HEADING.fullmatch(cell)]
        destinations = [n for n, cell in enumerate(header) if _DESTINATION_HEADING.fullmatch(cell)]
        # "Source" and "Sink" may be places in a matrix, and "From" and "To" may stand above one.
        if len(origins) == len(destinations) == 1 and sum(map(bool, header)) > 2:
            places = {cell.casefold() for _, cells in rows[at + 1 :] for cell in cells[: origins[0] + 1]}
            is_corner_first = destinations[0] > origins[0] + 1 and header[origins[0] + 1].casefold() in places
            if not is_corner_first and _holds_names(rows[at + 1 :], origins[0], destinations[0]):
                return _read_list(sheet, rows[:at], header, rows[at + 1 :], origins[0], destinations[0])
    return None


def _holds_names(body: list[Row], origin: int, destination: int) -> bool:
    """Whether both columns hold names, or both hold numbers, which then stand for places."""
    kinds = [
        {bool(kind_of_cell(name)) for _, cells in body if (name := _text(cells, column)) not in _NOTHING}
        for column in (origin, destination)
    ]
    return bool(kinds[0] & kinds[1])


def _read_list(
    sheet: Sheet, above: list[Row], header: list[str], body: list[Row], origin: int, destination: int
) -> FromToTable:
    table = FromToTable(sheet, {}, _titles(above))
    units = body[0][1] if body else []
    if _text(units, origin) in _NOTHING and not any(map(kind_of_cell, units)):
        header = [f"{name} ({_text(units, n).strip('()[]')})".removesuffix(" ()") for n, name in enumerate(header)]
        body = body[1:]
    start = ""
    for line, cells in body:
        values = {n: text for n, text in enumerate(cells) if n not in (origin, destination) and text not in _NOTHING}
        end = _text(cells, destination)
        if any(map(_is_total, cells[: max(origin, destination) + 1])):
            table.remarks.append("The totals were left out.")
            continue
        if cells == header or not (end or any(map(kind_of_cell, values.values()))):
            continue
        if not _text(cells, origin):
            table.remarks.append("Where the origin is empty, that of the row above was taken.")
        start = _text(cells, origin) or start
        if not (start and end):
            place, column = ("destination", destination) if start else ("origin", origin)
            raise ModelError(f"{cell_name(line, column)}: the row has no {place}.")
        for n, text in values.items():
            heading = _text(header, n) if header.count(_text(header, n)) == 1 else ""
            table.columns.setdefault(heading or f"column {n + 1}", []).append(Cell(start, end, text, line, n))
    return table


def _find_by_shape(sheet: Sheet, rows: list[Row], what: str) -> FromToTable:
    """The header is the first row whose names come again as the starts of rows, or that lies right above numbers."""
    for at, (line, header) in enumerate(rows[:_MOST_TITLE_ROWS]):
        body = rows[at + 1 :]
        left = _first_column(body)
        below = [cells[left:] for _, cells in body]
        if not below or not any(header[left + 1 :]):
            continue
        if _is_list(below):
            if re.fullmatch(r"[\d.,]+ ?[a-z]*", _text(header, left + 2)):
                return _read_list(sheet, rows[:at], [], rows[at:], left, left + 1)
            if _text(header, left + 2):
                return _read_list(sheet, rows[:at], header, body, left, left + 1)
        elif _is_matrix(header[left + 1 :], below):
            if kind_of_cell(_text(header, left)):
                raise ModelError(
                    f"{cell_name(line, left)} holds a number where a heading belongs. Name the places in the first "
                    'row and column, or head a list with "From" and "To".'
                )
            return _read_matrix(sheet, rows[:at], header, body, left)
    raise ModelError(
        f"It has no row of destinations above rows of origins with their {what}s, and no list of from, to and {what}."
    )


def _first_column(body: list[Row]) -> int:
    """A word such as "From" may stand to the left of the table."""
    starts = (
        next((n for n, cell in enumerate(cells) if cell and not _is_side_heading(cells, n)), len(cells))
        for _, cells in body[:_ROWS_LOOKED_AT]
    )
    return min(starts, default=0)


def _is_side_heading(cells: list[str], column: int) -> bool:
    is_before_name = _text(cells, column + 1) not in _NOTHING and not kind_of_cell(cells[column + 1])
    return is_before_name and cells[column].casefold() in ("from", "to", "von", "nach", "origin", "destination")


def _is_list(below: list[list[str]]) -> bool:
    rows = [cells for cells in below if cells and not _is_total(cells[0])]
    has_two_names = all(len(cells) >= 3 and cells[1] not in _NOTHING and not kind_of_cell(cells[1]) for cells in rows)
    return has_two_names and any(cells[2][:1].isdigit() for cells in rows)


def _is_matrix(names: list[str], below: list[list[str]]) -> bool:
    names = [name for name in names if name]
    origins = {cells[0].casefold() for cells in below if cells}
    first_name, *first_values = below[0] or [""]
    comes_again = 2 * sum(name.casefold() in origins for name in names) >= len(names)
    is_above_numbers = bool(first_name and first_values) and all(
        cell in _NOTHING or cell[0].isdigit() or kind_of_cell(cell) for cell in first_values
    )
    is_wide = len(names) >= min(sum(map(bool, first_values)), 2)
    is_spoilt_row = any(map(kind_of_cell, names)) and not all(map(kind_of_cell, names))
    return is_wide and (comes_again or (is_above_numbers and not is_spoilt_row))


def _read_matrix(sheet: Sheet, above: list[Row], header: list[str], body: list[Row], left: int) -> FromToTable:
    corner = _text(header, left)
    names = {n: name for n, name in enumerate(header) if n > left and name}
    units = {unit[0] if (unit := _UNIT_IN_BRACKETS.search(name)) else "" for name in names.values()}
    origins = {_text(cells, left).casefold() for _, cells in body}
    if len(units) == 1 and origins.isdisjoint(name.casefold() for name in names.values()):
        (shared_unit,) = units
        corner += shared_unit
        names = {n: name.removesuffix(shared_unit) for n, name in names.items()}

    if all(map(kind_of_cell, origins)) and not any(map(kind_of_cell, names.values())):
        raise ModelError(f"{cell_name(body[0][0], left)} holds a number where the name of an origin belongs.")

    table = FromToTable(sheet, {corner: []}, _titles(above))
    skipped = _columns_of_notes(names, body, left, table.remarks)
    is_turned = bool(_ROWS_ARE_DESTINATIONS.fullmatch(corner)) or any(
        _DESTINATION_HEADING.fullmatch(_text(cells, left - 1)) for _, cells in body
    )
    if is_turned:
        table.remarks.append("As the headings say, the columns were taken as origins and the rows as destinations.")
    for line, cells in body:
        start = _text(cells, left)
        for n, text in enumerate(cells):
            end = names.get(n, "")
            if n <= left or n in skipped or text in _NOTHING or cells == header:
                continue
            if _is_total(start) or _is_total(end):
                table.remarks.append("The totals were left out.")
            elif start and end:
                table.columns[corner].append(Cell(*((end, start) if is_turned else (start, end)), text, line, n))
            else:
                raise ModelError(f'{cell_name(line, n)}: "{text[:20]}" has no {"destination" if start else "origin"}.')
    return table


def _columns_of_notes(names: dict[int, str], body: list[Row], left: int, remarks: list[str]) -> set[int]:
    """Those with a heading and only words, and all beyond an empty column to the right of the matrix."""
    origins = {_text(cells, left).casefold() for _, cells in body}
    width = max(len(cells) for _, cells in body)
    filled = {n: [text for _, cells in body if (text := _text(cells, n)) not in _NOTHING] for n in range(width)}
    notes = set()
    for n, name in names.items():
        texts = filled.get(n, [])
        if len(texts) > 1 and name.casefold() not in origins and not any(text[0].isdigit() for text in texts):
            notes.add(n)
            remarks.append(f'The column "{name}" holds no numbers, and was left out.')
    beyond = [n for n in range(max(names) + 1, width) if filled[n]]
    if beyond and not any(map(kind_of_cell, filled[beyond[0]])):
        notes.update(beyond)
        remarks.append("The notes to the right of the matrix were left out.")
    return notes
