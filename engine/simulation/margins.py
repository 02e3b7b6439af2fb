"""Confidence intervals from independent replications."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sojourn.engine.distributions.core import Distribution
from sojourn.engine.solution import STATISTICS, Figure, Path, statistic

REPLICATIONS = 16


def margin_of(values: Sequence[float]) -> float:
    """Half the width of the 95 % interval of their mean."""
    from scipy.special import stdtrit

    margin = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values)))
    return margin if margin > 1e-12 * abs(float(np.mean(values))) else 0.0


def margins_of(figures: Mapping[Path, Figure], replications: Iterator[Mapping[Path, Figure]]) -> dict[Path, float]:
    seen: dict[Path, list[float]] = defaultdict(list)
    for one in replications:
        for path, figure in one.items():
            if isinstance(figure, Distribution):
                for name in STATISTICS:
                    seen[*path, name].append(statistic(figure, name) or 0.0)
            elif isinstance(figure, int | float):
                seen[path].append(figure)
    exists = {path for path, figure in figures.items() if figure is not None}
    return {path: margin_of(values) for path, values in seen.items() if len(values) > 1 and {path, path[:-1]} & exists}
