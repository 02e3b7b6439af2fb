"""Simulates in another process. Loading and compiling the simulator would otherwise make the editor stutter."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable
from multiprocessing.pool import Pool
from typing import Any

from sojourn._api import solution_of
from sojourn.engine.cache import Cache, Cancelled
from sojourn.engine.methods import Job
from sojourn.engine.model import Model
from sojourn.engine.solution import Solution

_WANTED, _SHARE = 0, 1
_shared: Any = None


def _remember(shared: Any) -> None:
    global _shared
    _shared = shared


def _simulate(ticket: int, model: Model) -> Solution:
    def report(share: float) -> None:
        if _shared[_WANTED] == ticket:
            _shared[_SHARE] = share

    cache = Cache()
    cache.cancelled = lambda: bool(_shared[_WANTED] != ticket)
    return solution_of(model, Job("simulation", cache=cache, progress=report))


class RemoteSimulator:
    """The process starts on first use and is kept. For one calling thread."""

    def __init__(self) -> None:
        self._pool: Pool | None = None
        self._shared: Any = None
        self._ticket = 0

    def simulate(self, model: Model, cancelled: Callable[[], bool], progress: Callable[[float], None]) -> Solution:
        """Waits for the answer. The progress stays 0 while the simulator is being prepared."""
        if self._pool is None:
            context = multiprocessing.get_context("spawn")
            self._shared = context.RawArray("d", 2)
            self._pool = context.Pool(1, _remember, (self._shared,))
        self._ticket += 1
        self._shared[_WANTED], self._shared[_SHARE] = self._ticket, 0.0
        pending = self._pool.apply_async(_simulate, (self._ticket, model))
        while not pending.ready():
            if cancelled():
                # A compilation that is under way goes on, so that the next run can use it.
                self._shared[_WANTED] = 0
                raise Cancelled
            progress(self._shared[_SHARE])
            pending.wait(0.05)
        return pending.get()

    def close(self) -> None:
        if self._pool:
            self._pool.terminate()
            self._pool = None
