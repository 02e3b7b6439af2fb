"""Reads the line that fills an inventory off the drawing, with its costs, and prices it as it is drawn."""

from __future__ import annotations

from collections.abc import Mapping

import networkx as nx

from sojourn.engine.messages import Message
from sojourn.engine.network.checks.scope import find_scope
from sojourn.engine.network.features import ORDERING_STOCKS, Support, names
from sojourn.engine.network.flattening import flatten
from sojourn.engine.network.graph import Network
from sojourn.engine.network.measurements import Measurements
from sojourn.engine.network.primitives import Arrivals, RationedDemand, Server, Store, Supply
from sojourn.engine.network.standalone_part import StandaloneError
from sojourn.engine.results import NotCoveredError
from sojourn.engine.standalone.optimal_control.optimum import ControlledDemand, ControlledStation, ControlProblem

OPTIMAL_CONTROL = Support(
    ORDERING_STOCKS
    | names(
        """
        supply supply.mix on_order on_order.mix arrivals.mix routing_by_type store input_queues server
        junction junction.rule junction.order junction.runs junction.loses cards rationed_demand
        """
    )
)
"""What the best policy models, and what only belongs to the drawn policy that it replaces."""

_MOST_STATIONS = 3
_NO_LINE = Message(
    "best_policy_needs_line",
    "{element} needs a line of 1 to {most} stations in a row that fills its inventory from an unlimited supply or a "
    "base stock.",
    most=_MOST_STATIONS,
)
_HAS_THRESHOLDS = Message(
    "best_policy_with_thresholds", "{element} has no best policy for a line whose capacity is switched by thresholds."
)
_OVERLOADED = Message(
    "best_policy_overloaded", "{element} has no best policy, because the demand is more than the stations can make."
)


class DrawnLine:
    """Raises `StandaloneError`, about the element `id`, for a line whose best policy cannot be found.

    `network` is without that element.
    """

    def __init__(self, id: str, network: Network, stock_id: str) -> None:
        self._id = id
        self.network = network
        scope = find_scope(network)
        if len(scope.elements) < len(network.nodes):
            raise StandaloneError(id)
        self.net = flatten(network, scope.elements)
        self._stock_point = next(point for point in self.net.stock_points if point.element == stock_id)
        self._places = self._places_in_a_row()
        if self._stock_point.stock.customers:
            raise StandaloneError(id, _NO_LINE)
        self.problem = self._control_problem()
        self._check_features()

    def _places_in_a_row(self) -> list[int]:
        """Those between the supply and the stock."""
        net = self.net
        if net.threshold_controls:
            raise StandaloneError(self._id, _HAS_THRESHOLDS)
        row = [self._stock_point.exit]
        while len(net.entering[row[0]]) == 1:
            transition = net.transitions[net.entering[row[0]][0]]
            if transition.loses_at:
                break
            row.insert(0, transition.origin)
        between = row[1:-1]
        is_supplied = isinstance(net.places[row[0]].kind, Supply)
        holds_and_serves = all(isinstance(net.places[place].kind, Store | Server) for place in between)
        has_branches = any(len(net.leaving[place]) != 1 for place in between)
        with_goods = {number for number, place in enumerate(net.places) if not place.is_demand and net.leaving[number]}
        if not is_supplied or not holds_and_serves or has_branches or with_goods - set(row) or net.fork_joins:
            raise StandaloneError(self._id, _NO_LINE)
        return between

    def _control_problem(self) -> ControlProblem:
        net = self.net
        stock = self._stock_point.stock
        servers = {net.places[place].element: net.servers[place] for place in self._places if place in net.servers}
        if not 0 < len(servers) <= _MOST_STATIONS:
            raise StandaloneError(self._id, _NO_LINE)
        rationed = self.network.all_stages(RationedDemand)
        class_demands = {id: demand_class.demand for id, demand_class in rationed.items()}
        self._check_memoryless({**servers, self._stock_point.element: stock.only_demand, **class_demands})
        holding_costs = {id: self.network.nodes[id].holding_cost for id in servers}
        self._check_costs({**holding_costs, self._stock_point.element: stock.holding_cost})

        stations = [
            ControlledStation(1 / server.mean_time, server.capacity or 1, holding_costs[id])
            for id, server in servers.items()
        ]
        if not stock.loses and stock.only_demand.rate >= min(station.rate * station.servers for station in stations):
            raise StandaloneError(self._id, _OVERLOADED)
        demands = [ControlledDemand(stock.only_demand.rate, stock.shortage_cost, waits=not stock.loses)]
        for demand_class in rationed.values():
            demands.append(ControlledDemand(demand_class.demand.rate, demand_class.shortage_cost))
        return ControlProblem(stations, stock.holding_cost, demands)

    def _check_memoryless(self, primitives: Mapping[str, Server | Arrivals]) -> None:
        for id, primitive in primitives.items():
            if not _is_memoryless(primitive):
                message = Message(
                    "best_policy_needs_exponential",
                    "{element} needs plain exponential times and single units, which {other} lacks.",
                    other=self.network.nodes[id].name,
                )
                raise StandaloneError(self._id, message)

    def _check_costs(self, holding_costs: Mapping[str, float]) -> None:
        """They are in the order of the line. The first station needs none, as it has no queue."""
        for id in list(holding_costs)[1:]:
            if not holding_costs[id]:
                message = Message(
                    "best_policy_needs_holding_cost",
                    "{element} needs a holding cost at {other}, or the best policy hoards there.",
                    other=self.network.nodes[id].name,
                )
                raise StandaloneError(self._id, message)
        if not self._stock_point.stock.shortage_cost:
            message = Message(
                "best_policy_needs_shortage_cost",
                "{element} needs a cost of backorders or lost sales at {other}.",
                other=self.network.nodes[self._stock_point.element].name,
            )
            raise StandaloneError(self._id, message)

    def _check_features(self) -> None:
        """Where served demands go afterwards is no matter for the best policy."""
        behind_stock = nx.descendants(self.network.graph, self._stock_point.element)
        try:
            OPTIMAL_CONTROL.require(self.network, set(self.network.nodes) - behind_stock)
        except NotCoveredError as error:
            message = Message(
                "best_policy_unsupported", "{element} cannot find the best policy. {reason}", reason=self.explain(error)
            )
            raise StandaloneError(self._id, message) from None

    def explain(self, error: NotCoveredError) -> str:
        """The sentence on why an element of the line is not covered, with that element's name."""
        return self.network.error(error.element, error.reason).message

    def cost(self, measured: Measurements) -> float:
        """Per time, priced as the best policy is: a unit that one station has finished costs what the next charges."""
        return self._holding_cost(measured) + self._shortage_cost(measured)

    def _holding_cost(self, measured: Measurements) -> float:
        prices = [*(station.holding_cost for station in self.problem.stations), self.problem.holding_cost]
        on_hand = measured.tokens[self._stock_point.on_hand]
        cost = self.problem.holding_cost * on_hand.mean if on_hand else 0.0
        stations_passed = 0
        for place in self._places:
            if place in self.net.servers:
                finished = measured.blocked[place]
                in_work = measured.inside[place] - finished
                cost += prices[stations_passed] * in_work + prices[stations_passed + 1] * finished
                stations_passed += 1
            elif stations_passed:
                cost += prices[stations_passed] * measured.inside[place]
        return cost

    def _shortage_cost(self, measured: Measurements) -> float:
        point = self._stock_point
        assert point.demand is not None
        demand_places = [point.demand, *dict(point.rationed_demands)]
        cost = 0.0
        for place, demand in zip(demand_places, self.problem.demands, strict=True):
            if demand.waits and point.backlog:
                cost += demand.cost * measured.inside[point.backlog]
            else:
                cost += demand.cost * sum(measured.lost[transition] for transition in self.net.leaving[place])
        return cost


def _is_memoryless(primitive: Server | Arrivals) -> bool:
    if isinstance(primitive, Arrivals):
        return primitive.interarrival.distribution.is_exponential and primitive.batch.distribution.high == 1
    is_plain = primitive == Server(primitive.capacity, primitive.time)
    return primitive.capacity is not None and is_plain and primitive.time.distribution.is_exponential
