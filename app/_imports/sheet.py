"""CSV, TSV, text and XLSX as rows of texts, however they were saved."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from sojourn._files.limits import COLUMNS, DATA_BYTES, ROWS, check_count
from sojourn._imports.ambiguity import AmbiguityError
from sojourn.engine.model.drawing import ModelError

Row = tuple[int, list[str]]
"""Its line number and its cells."""
_HEAD = 300


@dataclass(frozen=True)
class Sheet:
    """Rows are read anew each time, so that only the wanted column is ever held."""

    content: bytes
    encoding: str | None = None
    name: str | None = None
    """Of a workbook's sheet."""
    decimal: str | None = None

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith(b"PK\x03\x04")

    def rows(self) -> Iterator[Row]:
        """Without empty ones."""
        for line, cells in self._workbook_rows() if self.is_workbook else self._text_rows():
            if line > ROWS or len(cells) > COLUMNS:
                check_count(line, ROWS, "rows")
                check_count(len(cells), COLUMNS, "columns")
            if (cells and cells[0].strip()) or "".join(cells).strip():
                yield line, cells

    @cached_property
    def head(self) -> list[Row]:
        found = [(line, [cell.strip() for cell in cells]) for line, cells in islice(self.rows(), _HEAD)]
        if not found:
            raise ModelError("It is empty.")
        return found

    @cached_property
    def used_encoding(self) -> str:
        if not self.encoding:
            return _detect_encoding(self.content)
        try:
            b"a".decode(self.encoding, "ignore")
        except LookupError:
            raise ModelError(f'The encoding "{self.encoding}" is unknown; try cp1252 or utf-8.') from None
        return self.encoding

    @property
    def is_guessed(self) -> bool:
        return not self.is_workbook and not self.encoding and self.used_encoding == "cp1252"

    def _lines(self) -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(self.content), self.used_encoding, "replace", newline=None)

    @cached_property
    def separator(self) -> str:
        """Empty for a single column."""
        lines = [line.strip("\n\ufeff") for line in islice(self._lines(), _HEAD) if line.strip()]
        if lines and re.fullmatch(r'"?sep=."?', lines[0]):
            return lines[0].strip('"')[-1]
        bare = [re.sub(r'"[^"]*"', "", line) for line in lines if not line.startswith("#")]
        body = [line for line in bare if re.search(r"\d", line)] or bare
        for mark in "\t;|":
            if sum(mark in line for line in body) > len(body) / 2:
                return mark
        numbers = [line.strip() for line in body if re.fullmatch(r"\s*-?[\d.]+(,\d+)?\s*[a-z]*\s*", line)]
        if len(numbers) > len(body) / 2 and any("," in line for line in numbers):
            return self._comma_or_none(
                numbers, bare[: next(n for n, line in enumerate(bare) if line.strip() == numbers[0])]
            )
        if sum("," in line for line in body) > len(body) / 2 and not all(
            re.fullmatch(r"[^,]*:\d\d,\d+", line) for line in body
        ):
            return ","
        return " " * (sum(bool(re.fullmatch(r"\s*[-\d.,e]+( +[-\d.,e]+)+\s*", line)) for line in body) > len(body) / 2)

    def _comma_or_none(self, numbers: list[str], above: list[str]) -> str:
        """A line such as 12,5 is one number or two."""
        if self.decimal or any("." in line for line in numbers):
            return "," * (
                self.decimal != "," and not any(re.search(r"\.\d{3},", line) for line in numbers if not self.decimal)
            )
        if not all("," in line for line in numbers) or above:
            return "," * bool(above and "," in above[-1] and all("," in line for line in numbers))
        raise AmbiguityError(
            f'"{numbers[0]}" could be one number with a decimal comma or two columns; choose the decimal mark.',
            "decimal",
        )

    def _text_rows(self) -> Iterator[Row]:
        separator, lines = self.separator, self._lines()
        if separator == " ":
            yield from ((number, line.split()) for number, line in enumerate(lines, 1))
            return
        reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=separator != "\t", strict=True)
        try:
            for cells in reader:
                if reader.line_num > 1 or not (cells and cells[0].startswith("sep=")):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise ModelError(f"Line {reader.line_num} is not sound CSV ({error}); look for a stray quote.") from None

    @cached_property
    def _book(self) -> Any:
        from openpyxl import load_workbook

        try:
            size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(self.content)).infolist())
            check_count(size // 1_000_000, DATA_BYTES // 1_000_000, "MB when unpacked")
            with warnings.catch_warnings(action="ignore"):
                return load_workbook(io.BytesIO(self.content), read_only=True, data_only=True, keep_links=False)
        except ModelError:
            raise
        except Exception as error:
            raise _damaged(error) from None

    @cached_property
    def names(self) -> list[str]:
        """Of a workbook's sheets that hold anything."""
        try:
            sheets = self._book.worksheets if self.is_workbook else []
            return [own.title for own in sheets if any(map(any, islice(own.iter_rows(values_only=True), 100)))]
        except ModelError:
            raise
        except Exception as error:
            raise _damaged(error) from None

    def check_formulas(self) -> None:
        """Refuses a sheet with a formula whose value was not saved, which would count as an empty cell."""
        if not self.is_workbook or not self.names:
            return
        from openpyxl import load_workbook

        values = dict(self._workbook_rows())
        try:
            with warnings.catch_warnings(action="ignore"):
                book = load_workbook(io.BytesIO(self.content), read_only=True, keep_links=False)
            name = self.name or self.names[0]
            book[name].reset_dimensions()
            formulas = [
                (line, column)
                for line, cells in enumerate(book[name].iter_rows(), 1)
                for column, cell in enumerate(cells)
                if cell.data_type == "f"
            ]
        except Exception as error:
            raise _damaged(error) from None
        # Once a spreadsheet program has saved the values, an empty one is a formula's own result.
        if formulas and not any(values[line][column] for line, column in formulas):
            raise ModelError(
                f"{cell_name(*formulas[0])} holds a formula without its value. Open the "
                "workbook in a spreadsheet program, and save it."
            )

    def _workbook_rows(self) -> Iterator[Row]:
        if self.name is not None and self.name not in self.names:
            raise ModelError(f'It has no sheet "{self.name}"; its sheets are {", ".join(self.names)}.')
        names = [self.name] if self.name else self.names[:1]
        try:
            for name in names:
                self._book[name].reset_dimensions()
                for line, cells in enumerate(self._book[name].iter_rows(values_only=True), 1):
                    yield line, list(map(_as_text, cells))
        except Exception as error:
            raise _damaged(error) from None


def _detect_encoding(content: bytes) -> str:
    for mark, name in (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    ):
        if content.startswith(mark):
            return name
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError("It is an old or encrypted Excel file; save it as XLSX or CSV, without a password.")
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if content[start:400:2].count(0) > 0.4 * len(content[:400]):
            return name
    if b"\0" in content[:10_000]:
        raise ModelError("It is neither text nor an XLSX workbook.")
    try:
        for _ in codecs.iterdecode((content[at : at + 2**20] for at in range(0, len(content), 2**20)), "utf-8"):
            pass
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _damaged(error: Exception) -> ModelError:
    return ModelError(f"It is a damaged workbook, or none at all ({type(error).__name__}).")


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    # With four places, nobody could take the point for a thousands mark.
    return (
        "" if value is None else f"{value:.4f}" if isinstance(value, float) and round(value, 3) == value else str(value)
    )


def cell_name(line: int, column: int) -> str:
    """With the letters that a spreadsheet gives the column, which is counted from 0."""
    letters = ""
    while column >= 0:
        letters = chr(ord("A") + column % 26) + letters
        column = column // 26 - 1
    return f"Line {line}, column {letters}"


def usual_width(rows: list[Row]) -> int:
    return Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
