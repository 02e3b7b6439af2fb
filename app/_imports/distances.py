"""A table of distances between locations: a square or triangular matrix, or a list of from, to and distance."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

from sojourn._files.limits import CONNECTIONS, PROJECT_BYTES, check_count, read_limited
from sojourn._imports.ambiguity import AmbiguityError
from sojourn._imports.from_to import Cell, FromToTable, naming_file, read_table
from sojourn._imports.sheet import Sheet
from sojourn.engine.model.drawing import ModelError
from sojourn.engine.model.units import seconds_in

LENGTH_UNITS = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "yd": 0.9144}
"""In metres."""
_SPELLINGS = {
    "m": r"m|met(?:re|er)[sn]?",
    "km": r"km|kilomet(?:re|er)[sn]?",
    "cm": r"cm|[cz]entimet(?:re|er)[sn]?",
    "mm": r"mm|millimet(?:re|er)[sn]?",
    "ft": r"ft|feet|foot",
    "yd": r"yds?|yards?",
}
_UNIT = "|".join(f"(?P<{unit}>{spellings})" for unit, spellings in _SPELLINGS.items())
_UNIT_IN_HEADING = re.compile(rf"(?<![^\W_])(?<!\d )(?:{_UNIT})(?![^\W_]|\s*/)", re.I)
"""Not that of a number or a speed, as in a title with "1.5 m/s"."""
_UNIT_AFTER_NUMBER = re.compile(rf"(?<=\d) ?(?:{_UNIT})\.?$", re.I)
_BRACKETS = re.compile(r"[(\[](?:in )?([^)\]]+)[)\]]")
_DISTANCE_WORD = re.compile(r"dist|length|entfernung|strecke|länge|\bweg", re.I)


@dataclass(frozen=True)
class DistanceTable:
    metres: dict[str, dict[str, float]]
    """By start and end. As in a fleet, each holds both ways unless both are given."""
    remarks: tuple[str, ...]
    """What was assumed or left out."""


def read_distances(
    path: Path,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    unit: str | None = None,
) -> dict[str, dict[str, float]]:
    """The metres of `read_distance_table`."""
    return read_distance_table(path, encoding, sheet, decimal, unit).metres


def read_distance_table(
    path: Path,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    unit: str | None = None,
) -> DistanceTable:
    """From CSV or XLSX. `unit` is one of `LENGTH_UNITS`, and counts before the headings. Raises `ModelError`."""
    path = Path(path)
    content = read_limited(path, PROJECT_BYTES)
    with naming_file(path, "cannot be read as distances"):
        return distances_on(Sheet(content, encoding, sheet, decimal), unit)


def distances_on(sheet: Sheet, unit: str | None = None) -> DistanceTable:
    """The same for what has no file, such as the clipboard."""
    table = read_table(sheet, "distance")
    found = distances_in(table, _only_distance_heading(table), unit)
    remarks = [*table.remarks, *found.remarks, table.encoding_remark]
    return replace(found, remarks=tuple(filter(None, remarks)))


def distance_headings(table: FromToTable) -> list[str]:
    """Those that speak of a distance or name a unit of length."""
    return [name for name in table.columns if _DISTANCE_WORD.search(name) or _UNIT_IN_HEADING.search(name)]


def _only_distance_heading(table: FromToTable) -> str:
    headings = distance_headings(table) or table.numeric_headings or list(table.columns)
    if len(headings) > 1:
        listed = " and ".join(f'"{heading}"' for heading in headings)
        raise ModelError(f'The columns {listed} could each hold the distances; head only one with "Distance (m)".')
    if not headings or not table.columns[headings[0]]:
        raise ModelError("It holds no distances.")
    return headings[0]


def distances_in(table: FromToTable, heading: str, unit: str | None = None) -> DistanceTable:
    """From one column of a list, or from a matrix."""
    cells = table.columns[heading]
    check_count(len(cells), CONNECTIONS * 5, "distances")
    remarks: list[str] = []
    suffixes = [_UNIT_AFTER_NUMBER.search(cell.text) for cell in cells]
    bare = [
        replace(cell, text=cell.text[: end.start()]) if end else cell for cell, end in zip(cells, suffixes, strict=True)
    ]
    numbers = table.numbers(bare, "distance")
    has_bare_numbers = any(number and not suffix for number, suffix in zip(numbers, suffixes, strict=True))
    unit = unit or _stated_unit(heading, table.titles)
    if unit is None and has_bare_numbers:
        remarks.append("The table names no unit, so its distances were taken as metres.")

    given: dict[tuple[str, str], tuple[float, Cell]] = {}
    for cell, number, suffix in zip(cells, numbers, suffixes, strict=True):
        metres = float(f"{number * LENGTH_UNITS[(suffix.lastgroup if suffix else unit) or 'm']:.12g}")
        earlier_metres, earlier = given.setdefault((cell.origin, cell.destination), (metres, cell))
        if earlier_metres != metres:
            raise ModelError(
                f'{cell.name} gives a second distance from "{cell.origin}" to "{cell.destination}": {cell.text}, '
                f"where line {earlier.line} has {earlier.text}."
            )
        if cell.origin == cell.destination and metres:
            raise ModelError(
                f'{cell.name}: the distance from "{cell.origin}" to itself is {cell.text}, and not 0. Check that '
                "each number stands below its destination."
            )
    return DistanceTable(_both_ways_once(_without_filling(given, remarks)), tuple(remarks))


def _stated_unit(heading: str, titles: list[str]) -> str | None:
    """That of the heading, or else of the titles above it."""
    for text in (heading, " ".join(titles)):
        units = {match.lastgroup for match in _UNIT_IN_HEADING.finditer(text) if match[0] != "M" or text == heading}
        if len(units) > 1:
            raise AmbiguityError(f'"{text[:60]}" names several units of length; choose one.', "distance-unit")
        if units:
            return units.pop()
        for word in _BRACKETS.findall(text):
            if seconds_in(word):
                raise ModelError(f'"{text[:60]}" is in {word}, which is a time; a fleet needs lengths.')
            if text == heading and _DISTANCE_WORD.search(text):
                known = ", ".join(LENGTH_UNITS)
                raise AmbiguityError(f'The unit "{word}" in "{text[:60]}" is not one of {known}.', "distance-unit")
    return None


def _without_filling(
    given: dict[tuple[str, str], tuple[float, Cell]], remarks: list[str]
) -> dict[tuple[str, str], float]:
    """Zeros may fill the unused half of a matrix. Any other distance that is 0 one way only is a fault."""
    metres = {pair: length for pair, (length, _) in given.items() if pair[0] != pair[1]}
    if not any(metres.values()):
        raise ModelError("It holds no distances.")
    zeros = [(start, end) for (start, end), length in metres.items() if not length and metres.get((end, start))]
    if zeros and any(length and metres.get((end, start)) for (start, end), length in metres.items()):
        start, end = zeros[0]
        raise ModelError(
            f'{given[start, end][1].name}: the distance from "{start}" to "{end}" is 0, but the way back is '
            f"{given[end, start][1].text}. Empty the cell if the distance holds both ways."
        )
    if zeros:
        remarks.append("Half of the table is filled with zeros, so each distance was taken to hold both ways.")
    for pair in zeros:
        del metres[pair]
    return metres


def _both_ways_once(metres: dict[tuple[str, str], float]) -> dict[str, dict[str, float]]:
    table: dict[str, dict[str, float]] = {}
    for (start, end), length in metres.items():
        if table.get(end, {}).get(start) != length:
            table.setdefault(start, {})[end] = length
    return table
