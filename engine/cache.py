"""Remembers intermediate results from one solve to the next, so that an edit recomputes only what it affects."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class remembered(Generic[T]):
    """`functools.cached_property` without the lock that makes it slow before Python 3.12."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, owner: object, _: type | None = None) -> T:
        value = owner.__dict__[self._name] = self._compute(owner)
        return value


class Cancelled(Exception):
    """The answer is no longer wanted."""


class Cache:
    """Streams and distributions compare by identity. An unchanged block hands on the very same objects, so all that
    depends only on them is found again. Not safe to share between threads.
    """

    def __init__(self) -> None:
        self._current: dict[Hashable, Any] = {}
        self._previous: dict[Hashable, Any] = {}
        self.cancelled: Callable[[], bool] = lambda: False
        self.misses = 0

    def call(self, function: Callable[..., T], *arguments: Hashable) -> T:
        key = (function, *arguments)
        if key not in self._current:
            if key in self._previous:
                self._current[key] = self._previous[key]
            elif self.cancelled():
                raise Cancelled
            else:
                self.misses += 1
                self._current[key] = function(*arguments)
        result: T = self._current[key]
        return result

    def finish_round(self) -> None:
        """Forgets what the solve that just ended did not use."""
        self._previous, self._current = self._current, {}
