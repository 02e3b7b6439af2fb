"""Tells whoever waits for a simulation that the simulator is being compiled. Importing this does not load numba."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[str], object]] = []


@contextmanager
def told_of_compiling(listener: Callable[[str], object]) -> Iterator[None]:
    """Within it, `listener` gets a sentence each time that a compilation begins."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce(is_kept: bool) -> None:
    if is_kept:
        text = (
            "Compiling the simulator, once after installing, and once more for the first model with people, vehicles "
            "or rules. That takes up to a minute."
        )
    else:
        text = (
            "Compiling the simulator, which takes up to a minute. No folder is writable to keep it in; "
            "set NUMBA_CACHE_DIR to one that is."
        )
    for listener in _listeners:
        listener(text)
