"""The simulation of a network of primitives: which experiments it takes, and the reading of their figures."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from sojourn.engine.messages import Message
from sojourn.engine.network.checks.scope import Scope
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.flattening import flatten
from sojourn.engine.network.flows import offered_flows
from sojourn.engine.network.graph import Network
from sojourn.engine.network.measurements import FigureReader
from sojourn.engine.network.saturation import deliverable_rates, is_saturated, loop_flows, saturate
from sojourn.engine.results import Solution, empty_solution
from sojourn.engine.simulation.driver import Experiment
from sojourn.engine.simulation.experiment import NetExperiment
from sojourn.engine.simulation.margins import REPLICATIONS, grouped, margins_of
from sojourn.engine.simulation.measuring import measure
from sojourn.engine.simulation.overloads import known_overloads
from sojourn.engine.simulation.support import SIMULATION

_ALL_REPLICATIONS = range(REPLICATIONS)
_FORGOTTEN_UNITS = Message(
    "units_never_served",
    "{element} always finds a unit that its order of work prefers, so some wait for ever. The times shown are those of "
    "the others.",
)


class FlowSimulation:
    """All of a model that is made of primitives. A second experiment finds the capacity of its loops of cards."""

    def __init__(self, network: Network, scope: Scope, seed: int) -> None:
        SIMULATION.require(network, scope.elements)
        self._network = network
        self._scope = scope
        self._net = net = flatten(network, scope.elements)

        self._saturated = _saturated_experiment(net, seed)
        unmet_backlogs: Callable[[], set[int]] = set
        if self._saturated:
            unmet_backlogs = partial(_unmet_backlogs, net, offered_flows(net), self._saturated)
        are_loads_known = not net.devices and not any(map(network.couples, scope.elements))
        are_loads_known &= not any(stock_point.stock.loses for stock_point in net.stock_points)
        overloaded = known_overloads(net) if are_loads_known else set()
        self._main = NetExperiment(net, overloaded, seed, unmet_backlogs)
        # In this order, the capacities are known whenever the main experiment asks for them.
        self.experiments: list[Experiment] = [self._saturated, self._main] if self._saturated else [self._main]

    def estimate(self, groups: int) -> Solution:
        """The figures so far, with margins from so many groups of replications."""
        network, net, scope, main = self._network, self._net, self._scope, self._main
        if main.has_ended() and main.standstill:
            problems = (main.standstill.problem(network, net), *scope.problems)
            return empty_solution("simulation", network.nodes, problems)
        overloaded = main.overloaded() | main.growing_stores()
        growing_stocks = main.growing_stocks()
        at_capacity = main if is_saturated(net) else self._saturated

        def reader_of(replications: Sequence[int]) -> FigureReader:
            measurements = measure(main.layout, [main.runs[number] for number in replications], overloaded)
            for pool in growing_stocks:
                measurements.tokens[pool] = None
            if at_capacity and not at_capacity.has_ended():
                measurements.capacities = loop_flows(at_capacity.net, at_capacity.flows(replications))
            return FigureReader(network, net, measurements)

        reader = reader_of(_ALL_REPLICATIONS)
        figures = reader.figures(scope)
        margins = margins_of(figures, (reader_of(group).figures(scope) for group in grouped(groups)))
        forgotten = sorted(main.stores_with_forgotten_units() - overloaded)
        warnings = [network.warning(net.served_by(store), _FORGOTTEN_UNITS) for store in forgotten]
        problems = (*reader.problems(), *warnings, *scope.problems)
        return Solution(
            "simulation", figures, frozenset(), problems, reader.link_flows, margins=margins, units=main.units
        )


def _saturated_experiment(net: FlatNet, seed: int) -> NetExperiment | None:
    """The net's loops of cards alone, never lacking parts or demand. `None` if it has none, or they never lack any."""
    loops_alone = None if is_saturated(net) else saturate(net)
    if not loops_alone:
        return None
    experiment = NetExperiment(loops_alone, set(), seed)
    experiment.is_auxiliary = True
    return experiment


def _unmet_backlogs(net: FlatNet, demands: Sequence[float], loops_alone: NetExperiment) -> set[int]:
    """Those whose demand is at least what their loops can deliver."""
    if loops_alone.has_ended():
        return set()
    capacities = deliverable_rates(net, loops_alone.net, loops_alone.flows(_ALL_REPLICATIONS))
    return {backlog for backlog, capacity in capacities.items() if demands[backlog] >= capacity}
