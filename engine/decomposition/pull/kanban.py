"""Solves one region with loops of cards. The package's docstring describes the steps."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from sojourn.engine.decomposition.blocking.solver import RegionSolution
from sojourn.engine.decomposition.pull.assembly import AssemblySolver
from sojourn.engine.decomposition.pull.assembly_reading import AssemblyReader
from sojourn.engine.decomposition.pull.assembly_system import card_system_of
from sojourn.engine.decomposition.pull.card_system import CardSystem, ExternalArrivals
from sojourn.engine.decomposition.pull.methods import CardSystemSolver
from sojourn.engine.decomposition.pull.reading import CardSystemReader
from sojourn.engine.decomposition.streams import Stream, arriving_stream
from sojourn.engine.distributions.algebra import stretched
from sojourn.engine.messages import Message
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.phases import fit_phases, phases_of
from sojourn.engine.network.primitives import Arrivals, Inlet, Store, Supply
from sojourn.engine.results import NotCoveredError

_FULL_LOAD = 1 - 1e-6
_ARRIVALS_PER_CARD = 10
"""The variability of parts that are no renewal stream is taken over so many arrivals for each card."""


def solve_card_system(
    net: FlatNet, inlets: Mapping[int, Stream], capacities: Mapping[str, float], cancelled: Callable[[], bool]
) -> RegionSolution:
    """`inlets` are the streams on the links that lead in, and `capacities` those of loops that are known exactly."""
    system = card_system_of(net)
    solver_class, reader_class = (
        (AssemblySolver, AssemblyReader) if net.fork_joins else (CardSystemSolver, CardSystemReader)
    )
    part_stream, parts = _parts(system, inlets)
    demand = _demand(system)
    backlogged = _side_with_unlimited_queue(system, parts, demand)
    solver = solver_class(system, capacities.get(system.first_stage.loop.element), cancelled)

    load = _load(system, solver, parts, demand, backlogged) if backlogged else 0.0
    overloaded = backlogged if load >= _FULL_LOAD else None
    state = solver.solve(None if parts is overloaded else parts, None if demand is overloaded else demand, load)

    solution = reader_class(system, state, parts, demand, overloaded).read(part_stream)
    for stage in system.stages:
        solution.found.capacities[stage.loop.element] = solver.capacity * system.entries_of(stage)
    concerned = system.stock_point.element if system.stock_point else system.first_stage.loop.element
    doubt = None if overloaded else solver.doubt(state, backlogged, load)
    return replace(solution, warnings={concerned: doubt}) if doubt else solution


def _load(
    system: CardSystem,
    solver: CardSystemSolver,
    parts: ExternalArrivals | None,
    demand: ExternalArrivals | None,
    backlogged: ExternalArrivals,
) -> float:
    """The rate of the side that waits without limit, over what the system passes if that queue never runs empty."""
    most = solver.capacity
    if parts and demand:
        most = (solver.solve(parts, None) if backlogged is demand else solver.solve(None, demand)).throughput
    if system.stock_point and backlogged is demand:
        most *= system.visits_to(system.stock_point.exit)
    return backlogged.rate / most


def _side_with_unlimited_queue(
    system: CardSystem, parts: ExternalArrivals | None, demand: ExternalArrivals | None
) -> ExternalArrivals | None:
    unlimited = [side for side in (parts, demand) if side and math.isinf(side.room)]
    if len(unlimited) > 1:
        reason = Message("parts_and_demand_both_wait", "{element} has both parts and demand that wait without limit.")
        raise NotCoveredError(system.first_stage.loop.element, reason)
    return unlimited[0] if unlimited else None


def _demand(system: CardSystem) -> ExternalArrivals | None:
    if system.stock_point is None:
        return None
    stock = system.stock_point.stock
    room = 0 if stock.loses else math.inf
    return ExternalArrivals(
        stock.only_demand.interarrival.distribution, phases_of(stock.only_demand), stock.only_demand.rate, room
    )


def _parts(system: CardSystem, inlets: Mapping[int, Stream]) -> tuple[Stream | None, ExternalArrivals | None]:
    """The stream of parts, and the renewal stream that stands for it. An unlimited supply has neither."""
    net = system.net
    stage = system.first_stage
    entrance = net.places[stage.entrance]
    if isinstance(entrance.kind, Supply):
        return None, None
    source = entrance
    room = 0.0
    if isinstance(entrance.kind, Store):
        source = net.places[net.transitions[net.entering[stage.entrance][0]].origin]
        room = entrance.capacity or math.inf
    assert isinstance(source.kind, Arrivals | Inlet)
    stream = arriving_stream(source.kind) if isinstance(source.kind, Arrivals) else inlets[source.kind.link]
    if stream.has_batches:
        raise NotCoveredError(stage.loop.element, Message("loop_gets_batches", "{element} gets several units at once."))

    interarrival = stream.interarrival
    if not stream.renewal and interarrival.scv > 1e-6:
        # What counts is how variable the stream is over the time that it takes to use up the cards.
        dispersion = stream.dispersion.at(stream.rate / (_ARRIVALS_PER_CARD * stage.cards))
        interarrival = stretched(interarrival, math.sqrt(dispersion / interarrival.scv))
    phases = phases_of(source.kind) if isinstance(source.kind, Arrivals) else fit_phases(interarrival)
    return stream, ExternalArrivals(interarrival, phases, stream.rate, room)
