"""Which inventories order from one another, and how an ordered unit finds the one that asked for it.

It goes by the drawing and by parameters as they are written, so it also works on a model with faults.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx

from sojourn.components._registry import library
from sojourn.engine.model.drawing import Element, Model
from sojourn.engine.network.echelons import type_of_orders


class Echelons:
    """An inventory orders from the nearest one before it, unless a source or a loop of cards is there to fill it.

    One that loses demand can also live on the units that another's own demand takes out. It does so until it is given
    a policy.
    """

    def __init__(self, model: Model, named_in: Mapping[str, set[str]]) -> None:
        """`named_in` has for each element the parameters by which others refer to it."""
        self._model = model
        self._stocks = [element.id for element in model.elements if _is_stock(element)]
        self.candidates: dict[str, tuple[str, ...]] = {}
        """By inventory, those that it orders from, or would if it had a policy. More than one is a fault."""
        self.suppliers: dict[str, str] = {}
        if len(self._stocks) < 2:
            return
        links = [(connection.source, connection.target) for connection in model.connections]
        self._graph: nx.DiGraph[str] = nx.DiGraph(links)
        self._graph.add_nodes_from(self._stocks)
        self._ways: nx.DiGraph[str] = nx.DiGraph(link for link in links if link[0] not in self._stocks)
        """The connections along which a unit goes on. It ends at an inventory."""
        self._ways.add_nodes_from(self._graph)
        for id in self._stocks:
            if named_in.get(id, set()).isdisjoint(("ordered_by", "last")):
                self._find_supplier(id)

    def _find_supplier(self, id: str) -> None:
        upstream = nx.ancestors(self._ways, id) | {id}
        before = [stock for stock in self._stocks if not upstream.isdisjoint(self._graph.succ[stock])]
        if not before or not nx.descendants(self._graph, id).isdisjoint(before) or id in before:
            return
        values = self._model[id].parameters
        can_take_unasked = values.get("shortage") == "lost" and all(self.has_demand(stock) for stock in before)
        has_other_supply = len(before) > 1 or any(not self._graph.pred[other] for other in upstream)
        if can_take_unasked and has_other_supply:
            return
        self.candidates[id] = tuple(before)
        if len(before) == 1 and (_has_policy(values) or not can_take_unasked):
            self.suppliers[id] = before[0]

    def has_demand(self, id: str) -> bool:
        return self._model[id].parameters.get("demand") is not None

    def customers(self, id: str) -> tuple[str, ...]:
        return tuple(customer for customer, supplier in self.suppliers.items() if supplier == id)

    def _told_apart(self) -> list[str]:
        """The inventories whose supplier also serves others."""
        return [
            customer
            for customer, supplier in self.suppliers.items()
            if self.has_demand(supplier) or len(self.customers(supplier)) > 1
        ]

    def order_types(self) -> list[str]:
        return [type_of_orders(customer) for customer in self._told_apart()]

    def reached_from(self, id: str) -> list[str]:
        """The inventories that order from another, and at which a unit can end once it has entered this element."""
        if not self.suppliers:
            return []
        reached = nx.descendants(self._ways, id) | {id}
        return [customer for customer in self.suppliers if customer in reached]

    def supplier_shares(self, id: str, targets: Sequence[str]) -> dict[str, list[float]]:
        """By order type, the share of each output of an inventory that supplies others. Its own demand is untyped."""
        reached = [self.reached_from(target) for target in targets]
        own = self.customers(id)
        shares = {"": [float(set(own).isdisjoint(customers)) for customers in reached]}
        for customer in own:
            shares[type_of_orders(customer)] = [float(customer in customers) for customers in reached]
        return shares if set(own) <= set(self._told_apart()) else {}

    def with_order_routes(self, id: str, exits: Sequence[Any], targets: Sequence[str]) -> tuple[Any, ...]:
        """The checked parameters of an element's outgoing connections, with the types of the orders that part there."""
        if len(exits) < 2 or not self.suppliers or not hasattr(exits[0], "types"):
            return tuple(exits)
        reached = [self.reached_from(target) for target in targets]
        routed = list(exits)
        for customer in self._told_apart():
            leads_there = [customer in customers for customers in reached]
            leads_to_others = [bool(customers) and customer not in customers for customers in reached]
            if not any(leads_there) or not any(leads_to_others) or customer not in self.reached_from(id):
                continue
            for number, share in enumerate(_order_shares(exits, leads_there, leads_to_others)):
                if share:
                    types = (*(routed[number].types or ()), (type_of_orders(customer), share))
                    routed[number] = routed[number].model_copy(update={"types": types})
        return tuple(_with_default_way(exits, routed))


def _order_shares(exits: Sequence[Any], leads_there: Sequence[bool], leads_to_others: Sequence[bool]) -> list[float]:
    """The drawn shares, without the ways to other inventories. A way to neither keeps its share, and is a fault."""
    weights = [0.0 if is_wrong else exit.share or 0.0 for exit, is_wrong in zip(exits, leads_to_others, strict=True)]
    if not any(weight for weight, is_right in zip(weights, leads_there, strict=True) if is_right):
        weights = [float(is_right) for is_right in leads_there]
    return [weight / sum(weights) for weight in weights]


def _with_default_way(drawn: Sequence[Any], routed: list[Any]) -> list[Any]:
    """The one output without a share or a type takes all other units, also when it has got the type of some orders."""
    blank = [number for number, exit in enumerate(drawn) if exit.share is None and not exit.types]
    if len(blank) == 1 and all(exit.share is None for exit in drawn):
        routed[blank[0]] = routed[blank[0]].model_copy(update={"share": 1.0})
    return routed


def _is_stock(element: Element) -> bool:
    return element.type in library() and "stock" in library()[element.type].declaration.roles


def _has_policy(values: Mapping[str, Any]) -> bool:
    return bool(values.get("base_stock")) or values.get("policy") not in (None, "base_stock")
