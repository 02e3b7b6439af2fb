"""Solving a model and reading the result."""

from __future__ import annotations

import importlib
import re
import time
from dataclasses import asdict, replace
from typing import Any, Protocol

from sojourn.components import build_network
from sojourn.engine.cache import Cache
from sojourn.engine.decomposition import decompose
from sojourn.engine.distributions import core
from sojourn.engine.model import Model
from sojourn.engine.parameters import hint
from sojourn.engine.solution import Path, Problem, Solution

METHODS = ("auto", "decomposition")
_SUMMARY = ("mean", "std", "p50", "p90", "p95", "p99")


class Distribution(Protocol):
    """A whole distribution of a time (in the model's unit) or a count."""

    @property
    def mean(self) -> float: ...

    @property
    def std(self) -> float: ...

    def quantile(self, probability: float) -> float:
        """The smallest value whose cumulative probability reaches `probability`."""

    def cdf(self, value: float) -> float:
        """The probability of `value` or less."""


class Result:
    """The figures and problems of a solved model. Made by `solve`."""

    def __init__(self, _solution: Solution) -> None:
        self._solution = _solution
        self._paths: dict[str, Path] = {".".join(path): path for path in _solution.figures}

    @property
    def method(self) -> str:
        """The method that was used."""
        return self._solution.method

    @property
    def seconds(self) -> float:
        return self._solution.seconds

    @property
    def problems(self) -> tuple[Problem, ...]:
        """Errors first, then warnings."""
        return self._solution.problems

    def figure(self, path: str) -> float | None:
        """The number at a path such as `pack.utilization` or `out.sojourn_time.p95`; any `pN` works.

        `None` if the figure does not exist, as the wait at an overloaded station. `KeyError` for an unknown path.
        """
        if path in self._paths:
            figure = self._solution.figures[self._paths[path]]
            if isinstance(figure, core.Distribution):
                raise KeyError(f'"{path}" is a distribution; ask for "{path}.mean" or "{path}.p95"')
            return figure
        match = re.fullmatch(r"(.+)\.(mean|std|p(?:100|\d\d?(?:\.\d+)?))", path)
        if not match:
            raise self._unknown(path)
        distribution = self.distribution(match[1])
        return None if distribution is None else _statistic(distribution, match[2])

    def distribution(self, path: str) -> Distribution | None:
        """The whole distribution at a path such as `out.sojourn_time`, or `None` if it does not exist."""
        if path not in self._paths:
            raise self._unknown(path)
        figure = self._solution.figures[self._paths[path]]
        if isinstance(figure, int | float):
            raise KeyError(f'"{path}" is a single number, not a distribution')
        return figure

    def to_dict(self) -> dict[str, Any]:
        """What `sojourn solve --json` prints, without the file name."""
        figures: dict[str, Any] = {}
        for (*parents, name), figure in self._solution.figures.items():
            node = figures
            for parent in parents:
                node = node.setdefault(parent, {})
            if isinstance(figure, core.Distribution):
                node[name] = {key: _statistic(figure, key) for key in _SUMMARY}
            else:
                node[name] = figure
        return {
            "method": self.method,
            "seconds": self.seconds,
            "figures": figures,
            "approximate": [text for text, path in self._paths.items() if path in self._solution.approximate],
            "problems": [asdict(problem) for problem in self.problems],
        }

    def _unknown(self, path: str) -> KeyError:
        related = [known for known in self._paths if known.startswith(path.split(".")[0] + ".")]
        return KeyError(f'There is no figure "{path}"{hint(path, related or list(self._paths)[:8])}')


def _statistic(distribution: Distribution, name: str) -> float:
    if name in ("mean", "std"):
        return distribution.mean if name == "mean" else distribution.std
    # Twelve digits keep 0.1 + 0.2 on a time grid from printing as 0.30000000000000004.
    return float(f"{distribution.quantile(float(name[1:]) / 100):.12g}")


def solve(model: Model, method: str = "auto") -> Result:
    """Solves all that can be solved. Faults in the model do not raise: they are the result's `problems`."""
    if method not in METHODS:
        raise ValueError(f'The method "{method}" is not available; use one of {", ".join(METHODS)}.')
    return Result(solution_of(model))


def solution_of(model: Model, cache: Cache | None = None) -> Solution:
    # The distributions import this when first needed. Loading a library is not solving, so it stays off the clock.
    importlib.import_module("scipy.special")
    started = time.perf_counter()
    cache = cache or Cache()
    solution = decompose(build_network(model), cache)
    cache.finish_round()
    return replace(solution, seconds=time.perf_counter() - started)
