"""Independent gaps that stand in for a stream."""

from __future__ import annotations

import math

import numpy as np

from sojourn.engine.dispersion import renewal_dispersion
from sojourn.engine.distributions.algebra import mix, narrowed
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.counts import ONE
from sojourn.engine.streams import Stream


def as_renewal(stream: Stream, memory: float) -> Distribution:
    """As variable as the stream is over the time `memory`, for which a queue remembers."""
    gap = stream.unit_gap
    if stream.renewal and not stream.has_batches:
        return gap
    scale = np.array([1 / max(memory, 0.5 * gap.mean)])
    scv = max(
        gap.scv + float(stream.dispersion.at(scale)[0] - renewal_dispersion(gap, ONE, stream.step, scale)[0]), 0.0
    )
    if abs(scv - gap.scv) < 0.005:
        return gap
    if scv < gap.scv:
        return narrowed(gap, math.sqrt(scv / gap.scv))
    together = 1 - (1 + gap.scv) / (1 + scv)
    return mix([(together, ZERO), (1 - together, gap.affine(1 / (1 - together)))])


def memory_of(time: float, load: float) -> float:
    """Of a queue whose server takes this mean time."""
    return time / max(1 - load, 0.01) ** 2
