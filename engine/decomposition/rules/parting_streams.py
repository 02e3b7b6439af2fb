"""The streams into which a queue parts its arrivals: the units that are served, and those that give up."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion, passed_on
from sojourn.engine.decomposition.streams import Stream, make_stream, thin, without_bursts
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import mix
from sojourn.engine.distributions.build import exponential
from sojourn.engine.distributions.families import gamma

NEGLIGIBLE_SHARE = 1e-9
_HARDLY_BURSTY = 1.02
_LEAST_PEAK = 1.5
"""Relative to the mean rate."""


def served_stream(stream: Stream, share: float, long_run: float, memory: float) -> Stream:
    """Over short times they are a random share of the arrivals. Over long ones, the queue has cut off the peaks."""
    if share > 1 - NEGLIGIBLE_SHARE:
        return stream
    thinned = thin(without_bursts(stream), share)
    scales, values = thinned.dispersion.scales, thinned.dispersion.values
    values = values + (long_run - thinned.dispersion.long_run) * passed_on(scales, memory)
    return replace(thinned, dispersion=Dispersion(scales, np.maximum(values, 0.0)), renewal=False)


def bursty_stream(rate: float, peak_rate: float, long_run: float) -> Stream:
    """A Poisson stream at the peak rate that is switched on and off, the standard model of an overflow.

    It switches at the total rate ω = 2 (peak − rate) / (I − 1), which gives it the long-run dispersion I. Its
    interarrival time is one of two exponential times, whose rates are the roots of x² − (peak + ω) x + rate · ω.
    """
    if long_run < _HARDLY_BURSTY:
        interarrival = gamma(1 / rate, long_run)
    else:
        peak_rate = max(peak_rate, _LEAST_PEAK * rate)
        switching = 2 * (peak_rate - rate) / (long_run - 1)
        half_sum = (peak_rate + switching) / 2
        fast = half_sum + math.sqrt(half_sum**2 - rate * switching)
        slow = rate * switching / fast
        interarrival = mix([(peak_rate - slow, exponential(1 / fast)), (fast - peak_rate, exponential(1 / slow))])
    return replace(make_stream(rate, interarrival, counts.ONE, None), renewal=False)
