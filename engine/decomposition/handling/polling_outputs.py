"""The streams at the outputs of a crossing. The blends are Sojourn's own.

Over long times an output gets its share p of each input, whose index of dispersion I becomes p I + 1 − p. Over short
times it gets a random share of the departures, as far as the queues mix the units. Where they seldom do, an output that
mostly gets the units of one input also gets their rhythm and their batches.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion, passed_on
from sojourn.engine.decomposition.handling.queue_figures import CRITICAL_LOAD, TINY
from sojourn.engine.decomposition.handling.renewal import relaxation_time
from sojourn.engine.decomposition.queues.analysis import analyse_queue
from sojourn.engine.decomposition.streams import Stream, make_stream, superpose, thin
from sojourn.engine.distributions.algebra import mix
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.counts import ONE, moment

_SIMILAR_SHARES = 0.1
_NOTABLE_BATCH = 1.5
_NEARLY_POISSON = 0.25
"""Inputs whose scv is so close to 1 have no rhythm to pass on."""


def divide_departures(
    departures: Stream, streams: Sequence[Stream], flows: Array, service: Distribution, load: float
) -> dict[int, Stream]:
    """`flows` are by input and output."""
    if flows.shape[1] == 1:
        return {0: departures}
    horizon = relaxation_time(service.mean, load)
    has_rhythm = any(abs(stream.interarrival.scv - 1) > _NEARLY_POISSON for stream in streams)
    has_batches = any(moment((stream.unspaced or stream).batch) >= _NOTABLE_BATCH for stream in streams)
    outputs = {}
    for output, inflows in enumerate(flows.T):
        if not inflows.any():
            continue
        shares = inflows / flows.sum(axis=1).clip(TINY)
        # The unspaced stream can only be split at random.
        is_random = np.ptp(shares) < _SIMILAR_SHARES
        whole = departures if is_random else replace(departures, unspaced=None, spacings=())
        thinned = thin(whole, float(inflows.sum() / flows.sum()))
        outputs[output] = _with_long_run(thinned, streams, inflows, shares, horizon)
        if (has_rhythm or has_batches) and not is_random and 0 < load < CRITICAL_LOAD:
            own = [thin(stream, flow / stream.rate) for stream, flow in zip(streams, inflows, strict=True) if flow]
            alone = analyse_queue(superpose(own), service, 1).output
            # A queue mixes two units only if both have to wait.
            outputs[output] = _blended(alone, outputs[output], load**2)
    return outputs


def _with_long_run(thinned: Stream, streams: Sequence[Stream], inflows: Array, shares: Array, horizon: float) -> Stream:
    def dispersion(scales: Array) -> Array:
        long_run = np.zeros_like(scales)
        for flow, share, stream in zip(inflows, shares, streams, strict=True):
            long_run = long_run + flow * (share * stream.dispersion.at(scales) + 1 - share)
        weight = passed_on(scales, horizon)
        return np.asarray(weight * long_run / inflows.sum() + (1 - weight) * thinned.dispersion.at(scales))

    return replace(thinned, dispersion=Dispersion.sampled(thinned.rate, dispersion), renewal=False)


def _blended(alone: Stream, mixed: Stream, mixed_share: float) -> Stream:
    """`alone` is what would leave if the output's units had the crossing to themselves."""

    def dispersion(scales: Array) -> Array:
        return (1 - mixed_share) * alone.dispersion.at(scales) + mixed_share * mixed.dispersion.at(scales)

    interarrival = mix([(1 - mixed_share, alone.unit_interarrival), (mixed_share, mixed.unit_interarrival)])
    stream = make_stream(mixed.rate, interarrival, ONE, mixed.step, Dispersion.sampled(mixed.rate, dispersion))
    return replace(stream, unspaced=alone.unspaced, spacings=alone.spacings, surges=alone.surges)
