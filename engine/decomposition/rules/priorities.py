"""The waits of units that are served by rank, and first come within a rank.

A unit finds some work ahead of it: that of its own and higher ranks, as in a first-come queue of those alone, and
without interruptions the rest of a lower unit's service. It starts once that is cleared, along with all of higher rank
that comes meanwhile. With Poisson arrivals, this standard argument is exact for one server, and for several with one
exponential time. Its means are Cobham's formulas. The extensions to other arrivals and servers are Sojourn's own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sojourn.engine.decomposition.queues.analysis import analyse_queue
from sojourn.engine.decomposition.queues.usual_wait import single_server_wait, usual_wait
from sojourn.engine.decomposition.rules.busy_period import clearing_time
from sojourn.engine.decomposition.rules.equivalents import completion_time, dispersion_over, erlang_delay, queue_memory
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.algebra import above, add, as_whole, mix, or_zero, residual
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import TINY, Distribution

_LEAST_BURSTINESS = 0.05
_MOST_CONSERVING_FACTOR = 3.0
_DOUBT_OF_HIGHER = 0.05
_SAME_MEAN = 1e-3
"""A wait is not rescaled by less."""


@dataclass(frozen=True, eq=False)
class Rank:
    """The units of one rank. Lists of them begin with the highest."""

    rate: float
    service: Distribution
    with_higher: Stream
    """The arrivals of this and all higher ranks together."""
    is_apart: bool = False
    """Whether those are independent of the arrivals of the lower ranks, and so see them as at a random instant."""


@dataclass(frozen=True, eq=False)
class Interruptions:
    """What lengthens a service: it lasts as long as if Poisson arrivals at `rate` each put `work` before it."""

    rate: float = 0.0
    work: Distribution = ZERO

    @property
    def slowing(self) -> float:
        """The mean time that is added to a service, over its own."""
        load = self.rate * self.work.mean
        return load / (1 - load)

    def scaled(self, factor: float) -> Interruptions:
        """So much more often that the `slowing` grows by the factor."""
        if not self.rate or abs(factor - 1) < _SAME_MEAN:
            return self
        return replace(self, rate=factor * self.slowing / (1 + factor * self.slowing) / self.work.mean)

    def time_for(self, service: Distribution) -> Distribution:
        return clearing_time(service, self.rate, self.work)


def mean_service(ranks: Sequence[Rank]) -> Distribution:
    """The service of a random unit among these."""
    return mix((rank.rate, rank.service) for rank in ranks)


def load_of(ranks: Sequence[Rank], servers: int) -> float:
    return sum(rank.rate * rank.service.mean for rank in ranks) / servers


def waits_without_interruptions(ranks: Sequence[Rank], servers: int, in_order: Distribution) -> list[Distribution]:
    """By rank. `in_order` is the wait if all were served first come."""
    found = [*_work_found(ranks, servers, in_order), in_order]
    waits = [_overtaken(work, ranks[:number], servers) for number, work in enumerate(found)]
    factors = _conserving_factors(ranks, [wait.mean for wait in waits], found)
    return [_scaled(wait, factor) for wait, factor in zip(waits, factors, strict=True)]


def waits_above_overload(ranks: Sequence[Rank], overloaded: Rank, servers: int) -> list[Distribution]:
    """Without interruptions, for the ranks that keep up while the next one takes all the time that they leave."""
    left = (1 - load_of(ranks, servers)) * servers / overloaded.service.mean
    served = [*ranks, replace(overloaded, rate=left)]
    found = _work_found(served, servers, in_order=None)
    return [_overtaken(work, ranks[:number], servers) for number, work in enumerate(found)]


def waits_with_interruptions(
    ranks: Sequence[Rank], servers: int, in_order: Distribution | None = None
) -> list[tuple[Distribution, Interruptions]]:
    """By rank, the wait until a unit first starts, and what then holds it up. Lower ranks make no difference.

    `in_order` is the first-come wait of all the ranks together, if that is known.
    """
    found = []
    for count in range(1, len(ranks) + 1):
        if count == len(ranks) and in_order is not None:
            found.append(in_order)
        else:
            service = mean_service(ranks[:count])
            found.append(_first_come_wait(ranks[count - 1].with_higher, service, servers))
    waits = [_overtaken(work, ranks[:number], servers) for number, work in enumerate(found)]
    stops = [_interruptions(ranks[: number + 1], servers, work) for number, work in enumerate(found)]
    # A unit that is displaced holds only the rest of its work.
    delays = [
        wait.mean + stop.slowing * rank.service.mean * (1 + rank.service.scv) / 2
        for rank, wait, stop in zip(ranks, waits, stops, strict=True)
    ]
    factors = _conserving_factors(ranks, delays, found)
    return [
        (_scaled(wait, factor), stop.scaled(factor)) for wait, stop, factor in zip(waits, stops, factors, strict=True)
    ]


def _conserving_factors(ranks: Sequence[Rank], delays: Sequence[float], found: Sequence[Distribution]) -> list[float]:
    """For the mean delay of each rank. They are 1 where those are exact.

    The work of the ranks up to k does not depend on their order, so Σ load_j · delay_j is their load times the work
    `found` by one of them, the standard conservation law. A rank that holds little of that work follows it less,
    because it is then a small difference of two approximations.
    """
    factors = []
    of_higher = 0.0
    for count, (rank, delay, work) in enumerate(zip(ranks, delays, found, strict=True), start=1):
        own = load_of([rank], 1) * delay
        missing = load_of(ranks[:count], 1) * work.mean - of_higher - own
        factor = 1 + missing / (own + _DOUBT_OF_HIGHER * of_higher) if own else 1.0
        # Only where hardly any unit finds work can a delay all but vanish.
        least = min(float(work.survival(0.0)), 1 / _MOST_CONSERVING_FACTOR)
        factors.append(min(max(factor, least), _MOST_CONSERVING_FACTOR))
        of_higher += own * factors[-1]
    return factors


def _scaled(wait: Distribution, factor: float) -> Distribution:
    return wait if abs(factor - 1) < _SAME_MEAN else wait.affine(factor)


def _first_come_wait(stream: Stream, service: Distribution, servers: int) -> Distribution:
    if not service.mean:
        return ZERO
    if stream.surges:
        return analyse_queue(stream, service, servers).waiting_time
    if servers == 1 and stream.unspaced is None:
        return single_server_wait(stream, service)
    return usual_wait(stream, service, service, servers).time


def _work_found(ranks: Sequence[Rank], servers: int, in_order: Distribution | None) -> list[Distribution]:
    """For all ranks but the last, the time to clear what a unit finds if no service is interrupted.

    `in_order` is the first-come wait of all ranks, or `None` if the servers are never idle. Several servers are one
    fast server while all are busy, which is as often as under first come. Its waits are scaled by what it gets wrong
    under first come, the more the larger the ranks' share of the load.
    """
    waiting_probability = 1.0 if in_order is None else float(in_order.survival(0.0))
    counts = range(1, len(ranks))
    found = [_at_fast_server(ranks[:count], ranks[count:], servers, waiting_probability) for count in counts]
    if servers == 1:
        return found
    factor = 1.0
    if in_order and in_order.mean and (of_all := _at_fast_server(ranks, [], servers, 1.0)).mean:
        factor = in_order.mean / waiting_probability / as_whole(above(of_all, 0.0)).mean
    shares = [load_of(ranks[:count], 1) / (load_of(ranks, 1) or 1.0) for count in counts]
    positive = [above(work, 0.0).affine(factor ** math.sqrt(share)) for work, share in zip(found, shares, strict=True)]
    return [or_zero(part.weighted(waiting_probability / part.total)) if part.total else ZERO for part in positive]


def _at_fast_server(
    ahead: Sequence[Rank], lower: Sequence[Rank], servers: int, waiting_probability: float
) -> Distribution:
    """A lower service acts as a vacation of the server, which adds its rest to the first-come wait of those `ahead`."""
    load, service = load_of(ahead, servers), mean_service(ahead)
    memory = queue_memory(mean_service([*ahead, *lower]).mean / servers, load)
    in_order = ZERO
    if service.mean:
        in_order = _first_come_wait(ahead[-1].with_higher, completion_time(service, servers, memory), 1)
    lower_load = load_of(lower, servers)
    if servers == 1 and not ahead[-1].is_apart:
        own_probability = float(in_order.survival(0.0))
        meets_lower = (waiting_probability - own_probability) / max(1 - own_probability, TINY)
    else:
        meets_lower = lower_load / (1 - load)
    if not lower_load or meets_lower <= 0:
        return in_order
    rest = residual(completion_time(mean_service(lower), servers, memory))
    return add(in_order, or_zero(rest.weighted(min(meets_lower, 1.0))))


def _overtaken(work: Distribution, higher: Sequence[Rank], servers: int) -> Distribution:
    """The time to clear `work` while the `higher` ranks go first.

    Arrivals with the dispersion I bring the same variance of work as Poisson arrivals of k = (I + c²) / (1 + c²)
    services at once.
    """
    load = load_of(higher, servers)
    if not load or not work.mean:
        return work
    stream, service = higher[-1].with_higher, mean_service(higher)
    waiting_probability = float(work.survival(0.0))
    duration = work.mean / waiting_probability / (1 - load)
    between = completion_time(service, servers, max(duration, queue_memory(service.mean / servers, load)))
    if stream.is_poisson:
        return clearing_time(work, stream.rate, between)
    dispersion = dispersion_over(stream, 2 * duration)
    burstiness = max((dispersion + between.scv) / (1 + between.scv), _LEAST_BURSTINESS)
    return clearing_time(work, stream.rate / burstiness, between.affine(burstiness))


def _interruptions(ranks: Sequence[Rank], servers: int, in_order: Distribution) -> Interruptions:
    """Of the last of the ranks.

    A higher arrival displaces one of its units if all servers are busy with these ranks, but not with higher ones
    alone. The unit is then away for a busy period of the higher ranks.
    """
    *higher, own = ranks
    higher_load = load_of(higher, servers)
    if not higher_load or not own.service.mean:
        return Interruptions()
    stream, service = higher[-1].with_higher, mean_service(higher)
    if servers == 1:
        return Interruptions(stream.rate, service)
    all_busy = erlang_delay(servers, load_of(ranks, servers))
    displacing = stream.rate * (all_busy - erlang_delay(servers, higher_load))
    displacing *= float(in_order.survival(0.0)) / max(all_busy, TINY)
    between = 1 / (1 / service.mean + (servers - 1) / mean_service(ranks).mean)
    rate = displacing / (own.rate * own.service.mean)
    away = between / (1 - higher_load)
    # A busy period of this work at that rate lasts `away` on average.
    work = completion_time(service, servers, away)
    return Interruptions(rate, work.affine(away / (1 + rate * away) / work.mean))
