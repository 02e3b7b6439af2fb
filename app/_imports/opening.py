"""Picks the reader for a file of another kind."""

from __future__ import annotations

from pathlib import Path

from sojourn._files.limits import PROJECT_BYTES, read_limited
from sojourn._imports.drawing import Converted
from sojourn._imports.from_to import naming_file
from sojourn._imports.jmt import convert_jmt
from sojourn._imports.matrix import convert_matrix
from sojourn._imports.sheet import Sheet

JMT = (".jsimg", ".jsimw", ".jsim")


def convert_file(
    path: Path,
    per: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Converted:
    content = read_limited(path, PROJECT_BYTES)
    with naming_file(path, "cannot be converted"):
        if path.suffix.lower() in JMT or content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
            return convert_jmt(content, path.stem)
        return convert_matrix(Sheet(content, encoding, sheet, decimal), per, path.stem)
