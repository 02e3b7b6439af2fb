"""The node solver of a station with an order of work. It starts from the same station working first come."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver, Occupancy, TypeEffect
from sojourn.engine.decomposition.queues.analysis import is_overloaded, saturated_output
from sojourn.engine.decomposition.queues.server_solver import ServerSolver
from sojourn.engine.decomposition.rules import priorities
from sojourn.engine.decomposition.rules.lengths import with_mean_length
from sojourn.engine.decomposition.rules.priorities import Interruptions, Rank
from sojourn.engine.decomposition.rules.reordering import last_come_wait, overtaking_share, random_order_wait
from sojourn.engine.decomposition.streams import Stream, arriving_stream, superpose, thin
from sojourn.engine.distributions import algebra
from sojourn.engine.distributions.algebra import add
from sojourn.engine.distributions.core import TINY, Distribution
from sojourn.engine.messages import Message
from sojourn.engine.network.echelons import is_planners_type
from sojourn.engine.network.order_types import for_mix
from sojourn.engine.network.primitives import UNTYPED, Arrivals, Discipline, Mix, Server
from sojourn.engine.network.repairs import time_with_repairs
from sojourn.engine.results import Figure, overload_message

_LEAST_SPREAD = 0.01
_Delays = Sequence[tuple[Distribution, Interruptions]]
"""By rank, the wait and what then lengthens the service."""

_UNLIKE_STREAMS = Message(
    "uncertain_ranks_from_unlike_streams",
    "{element} gets its order types in streams that vary differently, so the wait of each type is less certain than "
    "usual.",
)


def type_services(server: Server) -> dict[str, Distribution]:
    """The service time, with repairs, of each order type that has its own."""
    plain = replace(server, type_times=())
    return {type: time_with_repairs(replace(plain, time=time)) for type, time in server.type_times}


@dataclass(frozen=True, eq=False)
class _Reordered(NodeResult):
    first_come: NodeResult = field(kw_only=True)


@dataclass(frozen=True)
class OrderSolver(NodeSolver):
    """Equal servers with one unlimited queue and a `Discipline`. A unit's type is independent of the others'."""

    server: Server
    servers: int
    mix: Mix = UNTYPED
    sources: tuple[Arrivals, ...] = ()
    """If units come straight from sources with different mixes: those, so that each rank gets its own stream."""
    has_unlike_streams: bool = False
    """Whether any such sources, near or far, are not Poisson."""

    @property
    def _discipline(self) -> Discipline:
        assert self.server.discipline is not None
        return self.server.discipline

    @property
    def _first_come(self) -> ServerSolver:
        return ServerSolver(replace(self.server, discipline=None), self.servers)

    @property
    def capacity(self) -> float:
        return self._first_come.capacity

    @property
    def at_rest(self) -> Mapping[str, Figure]:
        return self._first_come.at_rest

    def for_mix(self, mix: Mix) -> NodeSolver:
        return replace(self, server=for_mix(self.server, mix), mix=mix)

    @property
    def _types_by_rank(self) -> list[dict[str, float]]:
        """With their shares of all units. Ranks without units are left out."""
        ranks: dict[int, dict[str, float]] = {}
        for type, share in self.mix:
            ranks.setdefault(self._discipline.rank(type), {})[type] = share
        return [ranks[rank] for rank in sorted(ranks)]

    def _service_of(self, type: str) -> Distribution:
        return type_services(self._first_come.server).get(type) or time_with_repairs(self._first_come.server)

    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        (stream,) = inputs
        first_come = self._first_come.solve(inputs)
        if self._discipline.rule != "priority":
            result = self._reorder(stream, first_come)
        elif len(self._types_by_rank) == 1:
            waits = dict.fromkeys(dict(self.mix), first_come.figures["waiting_time"])
            result = _with_type_waits(first_come, waits, is_exact=first_come.exact_stay)
        elif first_come.stay is None:
            result = self._rank_overloaded(stream, first_come)
        else:
            result = self._rank(stream, first_come)
        return _Reordered(**{one.name: getattr(result, one.name) for one in fields(result)}, first_come=first_come)

    def _reorder(self, stream: Stream, first_come: NodeResult) -> NodeResult:
        wait, length = first_come.figures["waiting_time"], first_come.figures["queue_length"]
        if not isinstance(wait, Distribution) or not isinstance(length, Distribution) or not wait.mean:
            return first_come
        service = time_with_repairs(self._first_come.server)
        load = stream.rate / self.capacity
        is_last_come = self._discipline.rule == "lifo"
        shuffled = last_come_wait(wait, service, self.servers, load) if is_last_come else random_order_wait(wait, load)
        share = overtaking_share(stream, wait)
        wait = algebra.mix([(share, shuffled), (1 - share, wait)])
        is_exact = first_come.exact_stay and is_last_come and self._has_exact_busy_periods(stream)
        return replace(
            first_come,
            stay=add(wait, service),
            figures={**first_come.figures, "waiting_time": wait},
            approximate=first_come.approximate if is_exact else first_come.approximate | {"waiting_time"},
            exact_stay=is_exact,
            type_stays={type: add(wait, time) for type, time in type_services(self._first_come.server).items()},
            queues_at={0: (length, wait)},
        )

    def _has_exact_busy_periods(self, stream: Stream) -> bool:
        is_one_exponential = not self.server.type_times and time_with_repairs(self._first_come.server).is_exponential
        return stream.is_poisson and (self.servers == 1 or is_one_exponential)

    def _ranks(self, stream: Stream) -> list[Rank]:
        ranks = []
        so_far: dict[str, float] = {}
        for types in self._types_by_rank:
            so_far |= types
            service = algebra.mix((share, self._service_of(type)) for type, share in types.items())
            is_apart = bool(self.sources) and all(
                len({type in so_far for type, _ in one.mix}) == 1 for one in self.sources
            )
            ranks.append(Rank(stream.rate * sum(types.values()), service, self._stream_of(stream, so_far), is_apart))
        return ranks

    def _stream_of(self, stream: Stream, types: Mapping[str, float]) -> Stream:
        if len(types) == len(self.mix):
            return stream
        if not self.sources:
            return thin(stream, sum(types.values()))
        parts = [(source, _share_of(source, types)) for source in self.sources]
        return superpose([thin(arriving_stream(source), share) for source, share in parts if share])

    def _rank(self, stream: Stream, first_come: NodeResult) -> NodeResult:
        in_order, length = first_come.figures["waiting_time"], first_come.figures["queue_length"]
        assert isinstance(in_order, Distribution)
        assert isinstance(length, Distribution)
        ranks = self._ranks(stream)
        delays: _Delays
        if self._discipline.interrupts:
            delays = priorities.waits_with_interruptions(ranks, self.servers, in_order)
        else:
            waits = priorities.waits_without_interruptions(ranks, self.servers, in_order)
            delays = [(wait, Interruptions()) for wait in waits]
        result = self._with_delays(first_come, stream, delays)

        wait = algebra.mix((rank.rate, wait) for rank, (wait, _) in zip(ranks, delays, strict=True))
        stay = algebra.mix((share, result.type_stays[type]) for type, share in self.mix)
        approximate = result.approximate if result.exact_stay else result.approximate | {"waiting_time"}
        if self.server.type_times or self._discipline.interrupts or self.sources:
            length = with_mean_length(length, stream.rate * wait.mean)
            approximate |= {"queue_length"}
        # Later queues do not tell the ranks apart, and so must not widen the highest by the waits of the others.
        spread = max(delays[0][0].std, _LEAST_SPREAD * in_order.std, TINY)
        effects: dict[str, TypeEffect] = {}
        for types, (own, _) in zip(self._types_by_rank, delays, strict=True):
            # On a cycle, most of the covariance is that between the waits of two visits.
            factor = own.variance / max(wait.variance, TINY) if stream.feedback else min(own.std, in_order.std) / spread
            effects |= dict.fromkeys(types, TypeEffect(covariance_factor=factor))
        return replace(
            result,
            # Even where the times between departures are independent, their types are not.
            output=replace(result.output, renewal=False),
            stay=stay,
            figures={**result.figures, "waiting_time": wait, "queue_length": length},
            approximate=approximate,
            queues_at={0: (length, wait)},
            queues=result.queues or self._discipline.interrupts,
            type_effects=effects,
            congestion=result.congestion and replace(result.congestion, wait_std=spread),
        )

    def _rank_overloaded(self, stream: Stream, first_come: NodeResult) -> NodeResult:
        """The ranks that keep up pass in full, the next one gets the time that is left, and lower ones get none."""
        ranks = self._ranks(stream)
        kept = 0
        while not is_overloaded(ranks[kept].with_higher, priorities.mean_service(ranks[: kept + 1]), self.servers):
            kept += 1
            if kept == len(ranks) - 1:
                break
        delays: _Delays
        if self._discipline.interrupts:
            delays = priorities.waits_with_interruptions(ranks[:kept], self.servers)
        else:
            waits = priorities.waits_above_overload(ranks[:kept], ranks[kept], self.servers)
            delays = [(wait, Interruptions()) for wait in waits]
        left = (1 - priorities.load_of(ranks[:kept], self.servers)) / priorities.load_of([ranks[kept]], self.servers)
        passed = [1.0] * kept + [min(left, 1.0)] + [0.0] * (len(ranks) - kept - 1)
        served = [replace(rank, rate=rank.rate * share) for rank, share in zip(ranks, passed, strict=True)]
        output = replace(saturated_output(priorities.mean_service(served), self.servers, None), renewal=False)
        result = _with_type_waits(first_come, dict.fromkeys(dict(self.mix)), is_exact=True)
        return replace(
            self._with_delays(result, stream, delays),
            output=output,
            passed=output.rate / stream.rate,
            errors=(overload_message(stream.rate, output.rate, self.server.time.clock.unit),),
            type_effects={
                type: TypeEffect(passed=share)
                for types, share in zip(self._types_by_rank, passed, strict=True)
                for type in types
            },
        )

    def _with_delays(self, result: NodeResult, stream: Stream, delays: _Delays) -> NodeResult:
        """For as many ranks as there are delays."""
        waits: dict[str, Figure] = {}
        stays = {}
        for types, (wait, interruptions) in zip(self._types_by_rank, delays, strict=False):
            for type in types:
                waits[type] = wait
                stays[type] = add(wait, interruptions.time_for(self._service_of(type)))
        is_exact = result.exact_stay and self._has_exact_busy_periods(stream)
        is_exact &= self.servers == 1 or not self._discipline.interrupts
        warnings = (*result.warnings, _UNLIKE_STREAMS) if self.has_unlike_streams else result.warnings
        result = _with_type_waits(result, waits, is_exact=is_exact)
        return replace(result, type_stays=stays, exact_stay=is_exact, warnings=warnings)

    def occupancy(self, result: NodeResult, mix: Mix, regularity: float) -> Occupancy | None:
        """Last come and random order leave the number present as it is. A rank keeps its order at one server."""
        assert isinstance(result, _Reordered)
        in_order = self._first_come.occupancy(result.first_come, mix, regularity)
        is_ranked = self._discipline.rule == "priority"
        if in_order is None or (is_ranked and len(self._types_by_rank) == 1):
            return in_order
        if not is_ranked:
            return replace(in_order, keeps_order=False)
        visits = {type: share for type, share in mix if share and type in result.type_stays} or dict(self.mix)
        ranks = {self._discipline.rank(type) for type in visits}
        stay = algebra.mix((share, result.type_stays[type]) for type, share in visits.items())
        if self.servers > 1:
            # Services overtake one another as much as under first come.
            assert result.first_come.stay is not None
            too_wide = max(result.first_come.stay.variance - in_order.in_order.variance, 0.0)
            stay = algebra.narrowed(stay, max(1 - too_wide / max(stay.variance, TINY), 0.0) ** 0.5)
        return Occupancy(stay, keeps_order=in_order.keeps_order and len(ranks) == 1)


def _share_of(source: Arrivals, types: Collection[str]) -> float:
    return sum(share for type, share in source.mix if type in types)


def _with_type_waits(result: NodeResult, waits: Mapping[str, Figure], *, is_exact: bool) -> NodeResult:
    figures = {f"types.{type}.waiting_time": wait for type, wait in waits.items() if is_planners_type(type)}
    approximate = result.approximate if is_exact else result.approximate.union(figures)
    return replace(result, figures={**result.figures, **figures}, approximate=approximate)
