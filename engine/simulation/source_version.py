"""Renews a compiled loop on disk when another file that is compiled into it changes.

Numba renews a cached function only when its own file or the types of its arguments change. So each loop that calls
code from this package has an argument with an unused field, whose name changes with that code.
"""

from __future__ import annotations

import zlib
from pathlib import Path


def source_checksum(folder: Path) -> int:
    """Of the files that have compiled code, and of those that such code rests on."""
    checksum = 0
    for path in sorted(folder.rglob("*.py")):
        source = path.read_bytes()
        is_compiled = b"\nfrom sojourn.engine.simulation.compiling import" in source
        if is_compiled or path.name in ("records.py", "compiling.py"):
            checksum = zlib.crc32(source, checksum)
    return checksum


VERSION_FIELD = f"version_{source_checksum(Path(__file__).parent)}"
