"""CONWIP lines into one assembly, by the aggregation method. It is Sojourn's own.

All loops get a card back at the same instant, so each unit that leaves orders a part from every line. The lines are
therefore a fork and join: the orders that are not yet assembled are the most that any line lacks, after the parts that
its extra cards let it make in advance. That is one subnetwork, in a row with what follows the assembly, and the two
hold the cards of the smallest loop.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

from sojourn.engine.decomposition.aggregation.pairing import Coupling
from sojourn.engine.decomposition.aggregation.solving import Solved, solve_closed, solve_open
from sojourn.engine.decomposition.aggregation.subnets import Joined, Pair, Returning, Subnet, in_one_cell
from sojourn.engine.decomposition.pull.aggregated import check_against_bound, server_contents, synchronise
from sojourn.engine.decomposition.pull.assembly_system import AssemblySystem
from sojourn.engine.decomposition.pull.card_system import ExternalArrivals
from sojourn.engine.decomposition.pull.merging import merge_stations
from sojourn.engine.decomposition.pull.methods import CardSystemSolver
from sojourn.engine.decomposition.pull.state import CardState
from sojourn.engine.distributions.counts import moment
from sojourn.engine.messages import Message
from sojourn.engine.results import NotCoveredError

_OUTSIDE = "outside"
_NO_SHARE = 1e-9
_TOO_LARGE = Message(
    "card_lines_too_large", "{element} joins lines with too many cards, or with a way that takes no time."
)


class AssemblySolver(CardSystemSolver):
    _system: AssemblySystem

    def _merged(self, throughput: float) -> Subnet:
        system = self._system
        fewest = system.first_stage.cards
        joined, *others = (merge_stations(system, line, [line], throughput) for line in system.lines.values())
        for number, (stage, line) in enumerate(zip(system.stages[1:], others, strict=True), 1):
            halves = in_one_cell(joined, throughput), in_one_cell(line, throughput)
            joined = Joined(*halves, (system.stages[:number], [stage]), stage.cards - fewest, fewest)
        if not any(system.net.servers[place].mean_time for place in system.common.servers):
            return joined
        common = merge_stations(system, system.common, [system.common], throughput)
        return Pair(in_one_cell(joined, throughput), in_one_cell(common, throughput), Coupling(), fewest)

    def _state_of(self, solved: Solved, throughput: float, saturated_scv: float) -> CardState:
        kits = {stage: solved.contents[stage].over_time[: stage.cards + 1] for stage in self._system.stages}
        return CardState(throughput, server_contents(solved.contents), {}, None, saturated_scv, kits=kits)

    def _aggregate_saturated(self, guess: float) -> CardState:
        """A part's time is that in which all cards of its loop come back once."""
        system = self._system
        solved, completions = solve_closed(self._merged(guess), system.first_stage.cards)
        state = self._state_of(solved, check_against_bound(system, solved.throughput), completions.long_run_scv)
        return replace(state, lap_variances={stage: completions.variance_of(stage.cards) for stage in system.stages})

    def _aggregate_open(self, arrivals: ExternalArrivals, *, are_parts: bool) -> CardState:
        """For a demand. A part with d more cards in its loop goes into the unit that is ordered d later."""
        system, saturated = self._system, self._saturated
        assert system.stock_point is not None
        cards = system.first_stage.cards
        delivered_share = system.visits_to(system.stock_point.exit)
        flow = min(arrivals.rate, saturated.throughput * delivered_share)
        subnet = self._merged(flow / delivered_share)
        if delivered_share < 1 - _NO_SHARE:
            subnet = Returning(subnet, 1 - delivered_share)
        solved = solve_open(_OUTSIDE, subnet, arrivals.interarrival, arrivals.room, flow)
        stock = synchronise(solved.contents[_OUTSIDE], cards, saturated.saturated_scv, arrivals.room)
        throughput = min(solved.throughput, arrivals.rate) / delivered_share

        held_chance = 1 - float(stock.awaited[0])
        mean, variance = solved.time_moments(cards)
        lap, lap_variance = cards / saturated.throughput, saturated.lap_variances[system.first_stage]
        variance += held_chance * (lap_variance - variance + (1 - held_chance) * (lap - mean) ** 2)
        short_chance = float(solved.contents[_OUTSIDE].on_arrival[cards:].sum())
        interval_scv = arrivals.interarrival.scv + short_chance * (saturated.saturated_scv - arrivals.interarrival.scv)
        # Orders in quick succession make the last one wait, so the intervals that it queues behind cancel in part.
        queueing = max(cards - moment(stock.tokens) - throughput * system.work_in(system.first_stage), 0.0)
        variances = {}
        for stage in system.stages:
            extra = stage.cards - cards
            intervals = extra - 2 * extra * queueing / (extra + queueing or 1.0)
            variances[stage] = max(variance + intervals * interval_scv / throughput**2, 0.0)
        state = self._state_of(solved, throughput, saturated.saturated_scv)
        return replace(state, stock=stock, lap_variances=variances)

    def _placed_saturated_state(self) -> CardState:
        state, steady, system = super()._placed_saturated_state(), self._steady, self._system
        if steady is None:
            return state
        waits = dict(state.mean_waits or {})
        for stage, slot in system.slots.items():
            waits[slot] = steady.stays[slot] + steady.stays.get(system.store_before(stage) or -1, 0.0)
        variances = {stage: steady.loop_variances[stage.loop.pool] for stage in system.stages}
        return replace(state, mean_waits=waits, lap_variances=variances)

    def _solve_roughly(self, parts: ExternalArrivals | None, demand: ExternalArrivals | None, load: float) -> NoReturn:
        net = self._system.net
        raise NotCoveredError(net.places[self._system.slots[self._system.first_stage]].element, _TOO_LARGE)
