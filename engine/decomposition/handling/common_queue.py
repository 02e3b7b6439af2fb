"""Corrects the waits of several queues at one server by comparing with one common queue.

The chains of `two_queues` know each input only as a renewal process. That makes batches geometric in size, and knows
nothing of spacing and surges. A single queue can be solved with all that. The total work is the same under every rule,
so the ratio of its waits with the true inputs and with their stand-ins carries over. The method is Sojourn's own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.engine.decomposition.dispersion import Dispersion, passed_on
from sojourn.engine.decomposition.handling.renewal import relaxation_time, renewal_interarrival
from sojourn.engine.decomposition.queues.analysis import analyse_queue
from sojourn.engine.decomposition.queues.single_server import waiting_time
from sojourn.engine.decomposition.queues.usual_wait import single_server_wait
from sojourn.engine.decomposition.streams import NOTABLE_HOLDING, Stream, make_stream, superpose, without_bursts
from sojourn.engine.distributions.algebra import stretched
from sojourn.engine.distributions.build import constant
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.distributions.counts import ONE
from sojourn.engine.distributions.lattice import snap

_WEIGHT_OF_COMMON_MEAN = 0.4
"""With bursty inputs, against the corrected chain. Chosen on random conveyor networks."""
_NEWTON_STEPS = 8
_LEAST_RATIO = 0.4
"""A wait at a time window keeps at least this share of its mean and its standard deviation."""


def correct_by_common_queue(
    waits: Sequence[Distribution],
    streams: Sequence[Stream],
    service: Distribution,
    common: Distribution,
    switches: bool,
    takes_turns: bool,
) -> Sequence[Distribution]:
    """`common` is the wait of all `streams` in one queue, with the `service` time of an average unit.

    Without switching, the mean wait over all units is that of the common queue: the conservation law, a standard
    result. That is better than what pooled chains give, and is a second opinion for bursty inputs. It says little
    where queues take turns and switch, because how often they do then depends on their lengths.
    """
    rates = np.array([stream.rate for stream in streams])
    mean_wait = float(rates @ [wait.mean for wait in waits] / rates.sum())
    if not (mean_wait and common.mean):
        return waits
    mean_ratio = spread_ratio = 1.0
    weight_of_common = 0.0
    if any(_is_bursty(stream) for stream in streams):
        of_stand_ins = _wait_of_stand_ins(streams, service)
        if of_stand_ins.mean:
            mean_ratio = common.mean / of_stand_ins.mean
            spread_ratio = math.sqrt(common.scv / of_stand_ins.scv)
        if not (switches and takes_turns):
            weight_of_common = _WEIGHT_OF_COMMON_MEAN
    if len(streams) > 2 and not switches:
        weight_of_common = 1.0
    mean_ratio = mean_ratio ** (1 - weight_of_common) * (common.mean / mean_wait) ** weight_of_common
    if mean_ratio == spread_ratio == 1:
        return waits
    return [snap(wait, streams[0].step) for wait in _rescaled(waits, rates, mean_ratio, spread_ratio)]


def correct_by_steady_server(
    wait: Distribution, stream: Stream, stand_in: Distribution, capacity: float, window: float, cycle: float
) -> tuple[Distribution, Stream]:
    """For a queue with a time window, whose `wait` was found for the interarrival time `stand_in`.

    A long queue moves as at a steady server of the same capacity, so the true stream changes the mean and the variance
    of the wait by as much as there. A short one passes faster, within one window, and feels only that share of it.

    Also returns the stream as the window meters it: over many cycles, it varies as that behind the steady server.
    """
    service = snap(constant(1 / capacity), stream.step)
    queue = analyse_queue(stream, service, 1)

    def dispersion(scales: Array) -> Array:
        weight = passed_on(scales, cycle)
        return weight * queue.output.dispersion.at(scales) + (1 - weight) * stream.dispersion.at(scales)

    curve = Dispersion.sampled(stream.rate, dispersion)
    metered = replace(without_bursts(stream), dispersion=curve, renewal=False, surges=queue.output.surges)
    if not _is_bursty(stream) or not wait.variance:
        return wait, metered
    of_stand_in = waiting_time(stand_in, service).time
    felt = 1 - (1 - window / cycle) * (1 - stream.rate / capacity)
    mean_ratio = max(1 + felt * (queue.waiting_time.mean - of_stand_in.mean) / wait.mean, _LEAST_RATIO)
    variance_ratio = 1 + felt * (queue.waiting_time.variance - of_stand_in.variance) / wait.variance
    corrected = stretched(wait, math.sqrt(max(variance_ratio, _LEAST_RATIO**2)) / mean_ratio).affine(mean_ratio)
    return snap(corrected, stream.step), metered


def _wait_of_stand_ins(streams: Sequence[Stream], service: Distribution) -> Distribution:
    horizon = relaxation_time(service.mean, sum(stream.rate for stream in streams) * service.mean)
    stand_ins = [
        make_stream(stream.rate, renewal_interarrival(stream, horizon), ONE, stream.step) for stream in streams
    ]
    return single_server_wait(superpose(stand_ins), service)


def _is_bursty(stream: Stream) -> bool:
    """Whether a renewal process of single units is a poor stand-in."""
    held = sum(spacing.held for spacing in stream.spacings)
    return (stream.unspaced or stream).has_batches or bool(stream.surges or stream.feedback) or held > NOTABLE_HOLDING


def _rescaled(
    waits: Sequence[Distribution], rates: Array, mean_ratio: float, spread_ratio: float
) -> list[Distribution]:
    """The waits with their mean over all units multiplied by `mean_ratio`, and their coefficients of variation too.

    A long queue falls mostly on the inputs that wait longest anyway. So the logarithms of an input's factors are in
    proportion to its mean wait.
    """
    means = np.array([wait.mean for wait in waits])
    shares = rates * means / (rates @ means)
    exposures = means / (shares @ means)
    wanted = math.log(mean_ratio)
    exponent = 0.0
    for _ in range(_NEWTON_STEPS):
        terms = shares * np.exp(exponent * exposures)
        exponent -= (np.log(terms.sum()) - wanted) * terms.sum() / (terms @ exposures)
    return [
        stretched(wait, spread_ratio ** min(exposure, 1.0)).affine(math.exp(exponent * exposure))
        for wait, exposure in zip(waits, exposures, strict=True)
    ]
