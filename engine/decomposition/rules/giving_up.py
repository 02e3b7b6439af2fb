"""All figures of one first-come queue in which units give up or are turned away, and the streams that leave it.

Patience is a matter of time and balking one of numbers. So a queue that most units leave for lack of patience is
solved for its `offered_wait`, and any other by `counting`. Poisson arrivals and exponential service need only
`birth_death`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sojourn.engine.decomposition.queues.queue_length import queue_length
from sojourn.engine.decomposition.rules.birth_death import (
    BirthDeath,
    Impatience,
    WaitGivenLength,
    lengths_given_wait,
    mean_time_waited,
    waiting_at,
)
from sojourn.engine.decomposition.rules.counting import MOST_ENTRIES, Counts, count_with_phases
from sojourn.engine.decomposition.rules.equivalents import completion_time, dispersion_over, independent_interarrival
from sojourn.engine.decomposition.rules.lengths import wait_behind, with_mean_length
from sojourn.engine.decomposition.rules.offered_wait import FastServer, diffusion_wait, head_start, offered_wait
from sojourn.engine.decomposition.rules.parting_streams import NEGLIGIBLE_SHARE, bursty_stream, served_stream
from sojourn.engine.decomposition.rules.pool import Pool
from sojourn.engine.decomposition.streams import Stream, thin
from sojourn.engine.distributions import counts
from sojourn.engine.distributions.algebra import as_whole, mix, or_zero
from sojourn.engine.distributions.build import ZERO, assemble, exponential
from sojourn.engine.distributions.core import ROUNDING, TINY, Array, Distribution
from sojourn.engine.messages import Message

_MOST_ADDED_VARIABILITY = 0.2
"""The share by which fitted phases may raise the variability before the result counts as rough."""
_NOTABLE_WAITING = 0.02
_NOTABLE_CAUSE = 0.2
"""Of the units that are not served."""
_BURSTY = 6.0
"""A variability, which is 2 in M/M/1."""
_MEMORY_FACTOR = 2.0
"""The dispersion of arrivals is read over so many times the queue's memory."""

_ROUGH = Message(
    "uncertain_giving_up",
    "{element} has times that are too regular or too bursty for the way in which its units give up, so its figures are "
    "only a rough estimate.",
)


@dataclass(frozen=True, eq=False)
class Fates:
    """What becomes of the units that arrive. Shares are of all of them."""

    wait: Distribution
    """Of those that are served."""
    length: Distribution
    abandoned: float = 0.0
    balked: float = 0.0
    lost: float = 0.0
    time_to_abandon: Distribution = ZERO
    is_exact: bool = False
    warnings: tuple[Message, ...] = ()

    @property
    def served(self) -> float:
        return 1 - self.abandoned - self.balked - self.lost


@dataclass(frozen=True, eq=False)
class GivingUp:
    fates: Fates
    served: Stream
    """The arrivals of the units that are served."""
    leaving: Stream
    """Those that abandon or balk, as they do so. It is never empty, so that what lies behind is solved."""


def analyse_giving_up(stream: Stream, pool: Pool, impatience: Impatience) -> GivingUp:
    """The queue must not grow without end, which it cannot if there is a patience."""
    chain = BirthDeath(stream.rate, pool, impatience, exponential(1 / pool.capacity))
    is_markovian = stream.is_poisson and pool.service.is_exponential
    memory = _MEMORY_FACTOR * chain.memory
    between = completion_time(pool.service, pool.servers, chain.memory)
    if impatience.patience is not None and not impatience.turns_away:
        fates = _with_patience_alone(
            stream, _fast_server(stream, pool, impatience.patience, between, memory), is_markovian=is_markovian
        )
    elif is_markovian:
        found = Counts(chain.probabilities, chain.probabilities, chain.leaving)
        fates = _from_counts(found, stream.rate, pool, impatience, between)
    else:
        fates = _with_general_times(stream, pool, impatience, between, chain)
        if impatience.patience and not impatience.patience.is_exponential:
            fates = _for_main_cause(fates, _fast_server(stream, pool, impatience.patience, between, memory), impatience)
    fates = replace(_within_capacity(fates, pool.capacity / stream.rate), is_exact=is_markovian)

    of_served, of_others = chain.dispersions(stream.dispersion.long_run, pool.service.scv)
    giving_up = fates.abandoned + fates.balked
    leaving = bursty_stream(NEGLIGIBLE_SHARE * stream.rate, 0.0, 1.0)
    if giving_up > NEGLIGIBLE_SHARE:
        peak_rate = chain.peak_unserved_rate * max((dispersion_over(stream, memory) + between.scv) / 2, 1.0)
        unserved = bursty_stream(stream.rate * (1 - fates.served), peak_rate, of_others)
        leaving = thin(unserved, giving_up / (1 - fates.served)) if fates.lost else unserved
    return GivingUp(fates, served_stream(stream, fates.served, of_served, chain.memory), leaving)


def _fast_server(
    stream: Stream, pool: Pool, patience: Distribution, between: Distribution, memory: float
) -> FastServer:
    queue = FastServer(independent_interarrival(stream, memory), stream.batch, between, patience)
    if stream.is_poisson and pool.service.is_exponential:
        return replace(queue, head_start=head_start(pool, stream.rate, 2.0, 1.0))
    return replace(queue, head_start=head_start(pool, stream.rate, queue.variability, pool.peakedness(stream)))


def _for_main_cause(counted: Fates, queue: FastServer, impatience: Impatience) -> Fates:
    """Neither method is good at the other's cause, least of all where waits and numbers do not go together."""
    turned_away = counted.balked + counted.lost
    fates = (_with_patience_mainly(queue, impatience) if counted.abandoned > turned_away else None) or counted
    is_mixed = min(counted.abandoned, turned_away) > _NOTABLE_CAUSE * (1 - counted.served)
    return replace(fates, warnings=(_ROUGH,)) if is_mixed and queue.variability > _BURSTY else fates


def _with_patience_mainly(queue: FastServer, impatience: Impatience) -> Fates | None:
    """Units that find an offered wait are turned away as often as they would be with exponential times."""

    def accepting(offered: Array) -> Array:
        lengths = lengths_given_wait(impatience, queue.rate, offered)
        return lengths @ impatience.joining(np.arange(lengths.shape[1]))

    offered = offered_wait(queue, accepting)
    if offered is None:
        return None
    values, weights = offered.points
    found = weights @ lengths_given_wait(impatience, queue.rate, values)
    balked, lost = (float(found @ shares(np.arange(found.size))) for shares in (impatience.balked, impatience.lost))
    joining = weights * accepting(values)
    joined = Distribution(offered.atoms, joining[: offered.atoms.size], offered.edges, joining[offered.atoms.size :])
    served, abandoning = _race(as_whole(joined), queue.patience)
    abandoned = max(1 - served.total, 0.0) * joined.total
    return Fates(as_whole(served), counts.as_distribution(counts.trimmed(found)), abandoned, balked, lost, abandoning)


def _with_patience_alone(stream: Stream, queue: FastServer, *, is_markovian: bool) -> Fates:
    patience = queue.patience
    if is_markovian:
        offered = diffusion_wait(queue, 2.0)
    else:
        # A wait that is too long for the nodes is close to its diffusion.
        offered = offered_wait(queue) or diffusion_wait(queue, queue.variability)
    served, abandoning = _race(offered, patience)
    length = _length_from_offered_wait(stream, offered, patience, served.total)
    return Fates(as_whole(served), length, max(1 - served.total, 0.0), time_to_abandon=abandoning)


def _race(offered: Distribution, patience: Distribution) -> tuple[Distribution, Distribution]:
    """The part of the offered waits that units sit out, and the time until the others give up."""
    served = _part_before(offered, patience, wins_ties=True)
    abandoning = _part_before(patience, offered, wins_ties=False)
    return served, as_whole(abandoning) if abandoning.total > ROUNDING else ZERO


def _part_before(time: Distribution, other: Distribution, *, wins_ties: bool) -> Distribution:
    """The part of `time` that ends before the independent `other`."""
    weights = time.weights * other.survival(time.atoms - (ROUNDING**0.5 * other.mean if wins_ties else 0.0))
    atoms = Distribution(time.atoms[weights > 0], weights[weights > 0])
    if time.is_discrete:
        return atoms
    edges = np.unique(np.clip(np.concatenate([time.edges, other.edges, other.atoms]), time.edges[0], time.edges[-1]))
    return assemble(atoms, edges, -np.diff(time.cell_survival(edges)) * other.survival((edges[1:] + edges[:-1]) / 2))


def _length_from_offered_wait(
    stream: Stream, offered: Distribution, patience: Distribution, served: float
) -> Distribution:
    """As many units wait as have come within an offered wait V and still have patience.

    With Poisson arrivals and exponential service, that is as many as arrive within H(V), the mean of the patience or
    V, whichever is less. Without patience it is Little's law for distributions. Using it for all is Sojourn's own.
    """
    if offered.high == 0:
        return ZERO
    edges = np.union1d(offered.edges, np.clip(patience.atoms, offered.edges[0], offered.edges[-1]))
    masses = -np.diff(offered.cell_survival(edges))
    waited = np.maximum.accumulate(mean_time_waited(patience, edges))
    is_flat = np.diff(waited) <= ROUNDING**0.5 * waited[1:]
    at_most = Distribution(waited[-1:], np.array([masses[is_flat].sum()]))
    rising = Distribution(at_most.atoms, at_most.weights, np.append(waited[0], waited[1:][~is_flat]), masses[~is_flat])
    time = or_zero(rising if rising.masses.size else at_most)
    length = queue_length(exponential(1 / stream.rate), time)
    if not stream.is_poisson:
        # Units that give up at random make the count more like a Poisson one.
        length = mix([(served, queue_length(stream.unit_interarrival, time)), (1 - served, length)])
    return with_mean_length(length, stream.rate * time.mean)


def _with_general_times(
    stream: Stream, pool: Pool, impatience: Impatience, between: Distribution, chain: BirthDeath
) -> Fates:
    memory = _MEMORY_FACTOR * chain.memory
    dispersion = dispersion_over(stream, memory)
    variability = dispersion + between.scv
    length = math.ceil((chain.relevant_levels - pool.servers) * max(variability / 2, 1.0)) + stream.batch.size
    if impatience.longest_queue is not None:
        length = min(length, impatience.longest_queue)
    levels = pool.servers + length + 1
    if levels * (stream.batch.size - 1) > MOST_ENTRIES:
        found = Counts(chain.probabilities, chain.probabilities, chain.leaving)
        return replace(_from_counts(found, stream.rate, pool, impatience, between), warnings=(_ROUGH,))

    # The number of busy servers varies as it should if their completions have the scv 2 · peakedness − dispersion.
    wanted_scv = 2 * pool.peakedness(stream) - dispersion_over(stream, 4 * pool.service.mean)
    randomness = (wanted_scv - between.scv) / (1 - between.scv) if between.scv != 1 else 1.0
    interarrival = independent_interarrival(stream, memory)
    found = count_with_phases(
        interarrival, stream.batch, between, pool, impatience, levels, min(max(randomness, 0.0), 1.0)
    )
    fates = _from_counts(found, stream.rate, pool, impatience, between)
    is_rough = found.added_variability > _MOST_ADDED_VARIABILITY * variability and fates.length.mean > _NOTABLE_WAITING
    return replace(fates, warnings=(_ROUGH,) if is_rough else ())


def _from_counts(found: Counts, rate: float, pool: Pool, impatience: Impatience, between: Distribution) -> Fates:
    waiting = waiting_at(found.over_time.size, pool)
    length = counts.as_distribution(counts.trimmed(np.bincount(waiting, found.over_time).astype(float)))
    joining = found.at_arrivals * impatience.joining(waiting)
    fates = Fates(
        ZERO,
        length,
        abandoned=float(found.over_time @ found.leaving) / rate,
        balked=float(found.at_arrivals @ impatience.balked(waiting)),
        lost=float(found.at_arrivals @ impatience.lost(waiting)),
    )
    queueing = joining[pool.servers :]
    waiting_probability = float(queueing.sum() / joining.sum())
    if waiting_probability < NEGLIGIBLE_SHARE or not length.mean:
        return fates
    ahead = counts.trimmed(queueing)
    if impatience.patience is None:
        wait = wait_behind(counts.as_distribution(ahead), between).weighted(waiting_probability)
        # Little's law gives the mean.
        return replace(fates, wait=or_zero(wait.affine(length.mean / (rate * joining.sum()) / wait.mean)))
    offered = WaitGivenLength(impatience.patience, between, ahead.size).mixed(ahead)
    served, abandoning = _race(or_zero(offered.weighted(waiting_probability)), impatience.patience)
    return replace(fates, wait=as_whole(served), time_to_abandon=abandoning)


def _within_capacity(fates: Fates, most_served: float) -> Fates:
    """Rounding must not let more through than the servers can take."""
    if fates.served <= most_served:
        return fates
    factor = (1 - most_served) / max(1 - fates.served, TINY)
    return replace(fates, abandoned=factor * fates.abandoned, balked=factor * fates.balked, lost=factor * fates.lost)
