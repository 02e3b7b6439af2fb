"""Outside suppliers in the chain. If each order is for one unit, its lead time is a stay in a server without limit."""

from __future__ import annotations

from dataclasses import replace

from sojourn.engine.messages import Message
from sojourn.engine.network.flat_net import FlatNet, Orders, Place, Transition
from sojourn.engine.network.primitives import Arrivals, Server, Supply
from sojourn.engine.results import NotCoveredError

_SEVERAL_AT_ONCE = Message("orders_of_several_units", "{element} can order several units at once from its supplier.")


def with_suppliers_as_servers(net: FlatNet) -> FlatNet:
    """The stocks must be base stocks. They start empty, with all their units on order."""
    places, transitions, pools = list(net.places), list(net.transitions), list(net.pools)
    demands = [place.kind for place in places if place.is_demand and isinstance(place.kind, Arrivals)]
    for number, place in enumerate(net.places):
        orders = place.kind
        if not isinstance(orders, Orders) or orders.lead_time is None:
            continue
        if net.step or any(demand.batch.distribution.high > 1 for demand in demands):
            raise NotCoveredError(place.element, _SEVERAL_AT_ONCE)
        under_way = len(places)
        places[number] = replace(place, kind=Supply())
        places.append(Place(place.element, Server(None, orders.lead_time), is_demand=True))
        (delivery,) = net.leaving[number]
        transitions.append(replace(transitions[delivery], origin=under_way))
        transitions[delivery] = Transition(number, under_way, 1.0, takes=(orders.pool,), takes_when_lost=(orders.pool,))
        pools[orders.pool] = orders.ordering.top
    if len(places) == len(net.places):
        return net
    return replace(net, places=tuple(places), transitions=tuple(transitions), pools=tuple(pools))
