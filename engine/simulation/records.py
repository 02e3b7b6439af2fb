"""The flat arrays that the compiled kernel works on."""

from __future__ import annotations

import zlib
from pathlib import Path

import numpy as np

STORE, SERVER, ARRIVALS, SUPPLY, SLOT, EXIT = range(6)
"""Kinds of place. A slot collects for a kit."""
FIFO, ROUND_ROBIN, PRIORITY = range(3)
PAUSED, NEEDS_UNITS, NO_EVENTS = range(3)
"""Why the kernel returned."""
FRACTION_BITS = 6
"""A histogram has 2**6 bins for each doubling."""
NONE = -1


def _record(integers: str, floats: str = "") -> np.dtype[np.void]:
    return np.dtype([(name, np.int64) for name in integers.split()] + [(name, np.float64) for name in floats.split()])


PLACE = _record(
    "kind capacity limit kit first_route routes first_entry entries time batch failure repair wear spare_wear "
    "stay_histogram content_histogram pairs count finished head tail is_due dropped emptied",
    "changed_at inside blocked",
)
"""`count` is the units present, `finished` those of them on a route, and `head` to `tail` the rest of a store."""
ROUTE = _record(
    "origin target lap_histogram first_gap gaps gaps_when_lost first_choice choices waiting head tail passed lost",
    "threshold",
)
UNIT = _record("next part source place", "born entered finished lap wear")
"""`part` links to the further parts that a unit carries."""
CHOICE = _record("junction rule rank ranks")
KIT = _record("first_input inputs first_output outputs pending")
TIME = _record("family first size", "a b c")
# Numba renews a cached function only when its own file or its argument types change. This field makes the kernel's
# types change with the other files that are compiled into it.
_COMPILED_IN = b"".join(Path(__file__).with_name(name).read_bytes() for name in ("records.py", "sampling.py"))
CLOCK = _record(f"events free spare due made v{zlib.crc32(_COMPILED_IN)}", "now step smallest")
