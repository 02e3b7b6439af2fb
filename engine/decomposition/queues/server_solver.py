"""The node solver of anything that serves one queue."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sojourn.engine.decomposition.node_solver import Congestion, NodeResult, NodeSolver, Occupancy
from sojourn.engine.decomposition.queues.analysis import QueueAnalysis, analyse_queue, is_overloaded, saturated_output
from sojourn.engine.decomposition.queues.changeovers import changeover_figures, changeover_moves
from sojourn.engine.decomposition.queues.modulated import correct_for_modulation
from sojourn.engine.decomposition.queues.sharing import analyse_sharing, poisson_counts
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions import algebra, counts
from sojourn.engine.distributions.algebra import add, narrowed
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.messages import Message
from sojourn.engine.network.order_types import for_mix
from sojourn.engine.network.primitives import Mix, Server
from sojourn.engine.network.repairs import is_memoryless, time_with_repairs
from sojourn.engine.results import Figure, overload_message

_NEGLIGIBLE_TIME_SHARE = 1e-9
_NEGLIGIBLE_WAIT = 1e-6
"""Relative to the mean service time. A queue with a shorter wait has no bearing on waits elsewhere."""

# Where the random layouts of the benchmark show much larger errors than elsewhere.
_MIN_WAIT_TO_WARN = 0.5
"""Relative to the mean service time."""
_MAX_RELIABLE_CORRECTION = 0.5
"""The logarithm of the factor by which dependent interarrival times change the wait, times its share of the stay."""
_MAX_RELIABLE_FEEDBACK = 0.35
"""The share of units that may return to a queue whose waits are as rare as `_MAX_RELIABLE_RARITY`."""
_MAX_RELIABLE_RARITY = 3.0

_COARSE_GRID = Message(
    "uncertain_coarse_grid",
    "{element} has times too far apart in size for one grid, so its waiting time is only a rough estimate.",
)
DEPENDENT_ARRIVALS = Message(
    "uncertain_dependent_arrivals",
    "{element} gets units whose interarrival times depend strongly on one another, so its waiting time is less "
    "certain than usual.",
)
_REWORK_WITH_REPAIRS = Message(
    "uncertain_rework",
    "{element} gets many of its units back for rework and has rare long queues, so high quantiles of the sojourn time "
    "are less certain than usual.",
)


def time_shares(
    server: Server, occupied: float, blocked: float, without_person: float = 0.0, awaiting_repair: float = 0.0
) -> dict[str, Figure]:
    """`occupied` is the share of time being loaded, in work or under repair. The others are further shares."""
    downtime_per_work = server.failures.downtime_per_work if server.failures else 0
    if server.loading_time:
        downtime_per_work *= server.time.distribution.mean / (server.time.distribution.mean + server.loading_time)
    working = occupied / (1 + downtime_per_work)
    starved = 1 - occupied - blocked - without_person - awaiting_repair
    return {
        "utilization": working,
        "working": working,
        "starved": starved if starved > _NEGLIGIBLE_TIME_SHARE else 0.0,
        "blocked": blocked,
        "down": occupied - working + awaiting_repair,
    }


@dataclass(frozen=True)
class ServerSolver(NodeSolver):
    """Equal servers with one unlimited queue, which they serve in order or by sharing. Repairs lengthen a service."""

    server: Server
    servers: int
    time_figure: str = ""
    """Under this name it reports its own time."""

    @property
    def capacity(self) -> float:
        return self.servers / self.server.mean_time if self.server.mean_time else math.inf

    @property
    def at_rest(self) -> Mapping[str, Figure]:
        return {**time_shares(self.server, 0.0, 0.0), "load": 0.0, "queue_length": ZERO}

    def for_mix(self, mix: Mix) -> NodeSolver:
        return replace(self, server=for_mix(self.server, mix))

    @property
    def _type_services(self) -> dict[str, Distribution]:
        """The service time, with repairs, of each order type that has its own."""
        without_types = replace(self.server, type_times=())
        return {
            order_type: time_with_repairs(replace(without_types, time=time))
            for order_type, time in self.server.type_times
        }

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        (stream,) = inputs
        service = time_with_repairs(self.server)
        load = stream.rate / self.capacity
        figures = {**time_shares(self.server, min(load, 1.0), 0.0), "load": load}
        if self.time_figure:
            figures[self.time_figure] = self.server.time.distribution
        if self.server.changeovers:
            throughput = min(stream.rate, self.capacity)
            figures |= changeover_figures(self.server.changeovers.tallies(throughput))

        if is_overloaded(stream, service, self.servers):
            return self._solve_overloaded(stream, service, load, figures)
        if self.server.shared and service.mean:
            return self._solve_shared(stream, service, figures)
        return self._solve_in_order(stream, service, load, figures)

    def _solve_overloaded(
        self, stream: Stream, service: Distribution, load: float, figures: Mapping[str, Figure]
    ) -> NodeResult:
        return NodeResult(
            saturated_output(service, self.servers, stream.step),
            stay=None,
            figures={**figures, "waiting_time": None, "queue_length": None},
            queues=True,
            passed=min(1 / load, 1.0),
            queues_at={0: (None, None)},
            errors=(overload_message(stream.rate, self.capacity, self.server.time.clock.unit),),
        )

    def _solve_in_order(
        self, stream: Stream, service: Distribution, load: float, figures: Mapping[str, Figure]
    ) -> NodeResult:
        queue = analyse_queue(stream, service, self.servers, self.server)
        changeovers = self.server.changeovers
        if changeovers and len(changeovers.mix) > 1 and service.high:
            queue, label_stays = correct_for_modulation(queue, stream, changeover_moves(self.server, changeovers))
            type_stays = {str(order_type): stay for order_type, stay in label_stays.items()}
        else:
            type_stays = {order_type: add(queue.waiting_time, time) for order_type, time in self._type_services.items()}

        warnings: list[Message] = []
        if not queue.resolved:
            warnings.append(_COARSE_GRID)
        if doubt := doubt_about_arrivals(stream, service, load, queue):
            warnings.append(doubt)

        is_exact = queue.exact and queue.resolved and is_memoryless(self.server)
        return NodeResult(
            queue.output,
            queue.stay or add(queue.waiting_time, service),
            {**figures, "waiting_time": queue.waiting_time, "queue_length": queue.queue_length},
            approximate=frozenset() if is_exact else frozenset({"waiting_time", "queue_length"}),
            exact_stay=is_exact,
            congestion=congestion_of(stream, service, load, queue.waiting_time),
            correction=queue.correction,
            queues_at={0: (queue.queue_length, queue.waiting_time)},
            type_stays=type_stays,
            queues=queue.waiting_time.high > 0,
            warnings=tuple(warnings),
        )

    def _solve_shared(self, stream: Stream, service: Distribution, figures: Mapping[str, Figure]) -> NodeResult:
        sharing = analyse_sharing(stream, service, self.servers)
        type_stays = {order_type: sharing.stay(time) for order_type, time in self._type_services.items()}
        in_work = stream.rate * service.mean * sharing.slowdown
        return NodeResult(
            sharing.output,
            sharing.stay(service),
            {**figures, "waiting_time": ZERO, "queue_length": ZERO, "in_work": in_work},
            approximate=frozenset() if stream.is_poisson else frozenset({"in_work"}),
            exact_stay=False,
            type_stays=type_stays,
            queues=True,
        )

    def occupancy(self, result: NodeResult, mix: Mix, regularity: float) -> Occupancy | None:
        """Where units overtake, their number varies less than their stays suggest.

        The stay is then narrowed until the number varies as it would with exponential times. This approximation is
        Sojourn's own.
        """
        service = time_with_repairs(self.server)
        wait = result.figures["waiting_time"]
        if not service.mean or result.stay is None or not isinstance(wait, Distribution):
            return super().occupancy(result, mix, regularity)

        type_services = self._type_services
        services_in_mix = [(share, type_services.get(order_type, service)) for order_type, share in mix if share]
        if not services_in_mix:
            services_in_mix = [(1.0, service)]
        mix_service = algebra.mix(services_in_mix)
        work = result.output.rate * service.mean
        poisson_law = None
        if self._has_product_form(service, [time for _, time in services_in_mix]):
            poisson_law = (self.servers, work, mix_service.mean)

        if self.server.shared:
            stay = result.stay.affine(mix_service.mean / service.mean)
            wanted_scv = _scv_of_stay_in_order(poisson_counts(self.servers, work))
            in_order = narrowed(stay, min(math.sqrt(wanted_scv / stay.scv), 1.0))
            return Occupancy(in_order, poisson_law, keeps_order=False)
        if self.servers == 1 or service.is_constant:
            return Occupancy(add(wait, mix_service), poisson_law)
        narrowing = self._narrowing_by_overtaking(service, result.output.rate, regularity)
        return Occupancy(add(wait, narrowed(mix_service, narrowing)), poisson_law, keeps_order=False)

    def _has_product_form(self, service: Distribution, type_services: Sequence[Distribution]) -> bool:
        """The BCMP conditions: processor sharing, or the same exponential time for all types."""
        if self.server.shared:
            return True
        is_same_for_all = all(time.mean == service.mean for time in type_services)
        return service.is_exponential and is_same_for_all and not self.server.failures

    def _narrowing_by_overtaking(self, service: Distribution, rate: float, regularity: float) -> float:
        """The factor for the spread of the service. In M/M/c, it gives the stay in order the right variance."""
        work = rate * service.mean
        present = poisson_counts(self.servers, work)
        stay_variance = _scv_of_stay_in_order(present) * (counts.moment(present) / rate) ** 2
        waiting_probability = float(present[self.servers :].sum())
        mean_positive_wait = service.mean / (self.servers - work)
        wait_variance = waiting_probability * (2 - waiting_probability) * mean_positive_wait**2
        service_scv = max((stay_variance - wait_variance) / service.mean**2, 0.0)
        return math.sqrt(min(service_scv + regularity / service.mean / 2, 1.0))


def _scv_of_stay_in_order(present: Array) -> float:
    """Of the stay T that gives these numbers N to Poisson arrivals that keep their order: E N(N − 1) = λ² E T²."""
    mean = counts.moment(present)
    return max(counts.moment(present, 2) - mean**2 - mean, 0.0) / mean**2


def doubt_about_arrivals(stream: Stream, service: Distribution, load: float, queue: QueueAnalysis) -> Message | None:
    if stream.renewal or queue.waiting_time.mean <= _MIN_WAIT_TO_WARN * service.mean:
        return None
    # In M/M/1 this product is 2. It is far larger where a few long repairs cause most of the waiting.
    rarity = load * (1 + queue.waiting_time.scv)
    if (
        stream.feedback
        and stream.feedback.returning.long_run > _MAX_RELIABLE_FEEDBACK
        and rarity > _MAX_RELIABLE_RARITY
    ):
        return _REWORK_WITH_REPAIRS
    waiting_share = queue.waiting_time.mean / (queue.waiting_time.mean + service.mean)
    if abs(math.log(queue.correction)) * waiting_share > _MAX_RELIABLE_CORRECTION:
        return DEPENDENT_ARRIVALS
    return None


def congestion_of(stream: Stream, service: Distribution, load: float, wait: Distribution) -> Congestion | None:
    """The memory is the heavy-traffic relaxation time, written in terms of the mean wait."""
    if wait.mean <= _NEGLIGIBLE_WAIT * service.mean or load >= 1:
        return None
    memory = 2 * wait.mean / (load * (1 - load))
    dispersion = float(stream.dispersion.at(1 / memory))
    return Congestion(memory, dispersion, service.scv, wait.std, float(wait.survival(0.0)), wait.mean, load)
