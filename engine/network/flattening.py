"""Flattens the primitives of a network into places and transitions. `tokens.py` then adds the pools."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from sojourn.engine.messages import Message
from sojourn.engine.network.decisions import find_decisions
from sojourn.engine.network.devices import InputQueues, Train
from sojourn.engine.network.echelons import demand_rate, mix_of_orders
from sojourn.engine.network.flat_net import FlatNet, MergeChoice, Orders, Place, StockPoint, Transition
from sojourn.engine.network.graph import Link, Network
from sojourn.engine.network.positions import flow_positions
from sojourn.engine.network.primitives import (
    UNTYPED,
    Arrivals,
    Control,
    Exit,
    ForkJoin,
    Inlet,
    Junction,
    OnOrder,
    RationedDemand,
    Stage,
    Stock,
    Store,
    Supply,
)
from sojourn.engine.network.shared import Fleet, Team
from sojourn.engine.network.tokens import Pools
from sojourn.engine.results import NotCoveredError

_MOST_TRANSITIONS = 2000
"""Out of one place. Their number multiplies along splits and merges that follow one another directly."""
_NO_TARGET_YET = -1

_TOO_MANY_TRANSITIONS = Message(
    "too_many_ways", "{element} is followed by more than {most} ways through splits and merges.", most=_MOST_TRANSITIONS
)
_SUPPLY_BEFORE_SPLIT = Message("supply_before_split", "{element} would have to pick a way for a unit before making it.")
_CYCLE_WITHOUT_TIME = Message("cycle_without_time", "{element} lies on a cycle that takes no time.")


def flatten(network: Network, elements: Collection[str], fed_by: Collection[str] = ()) -> FlatNet:
    """The flat net of these elements. What leads to any other leaves it, and links from `fed_by` become inlets."""
    members = set(elements)
    incoming = [link for id in elements for link in network.incoming(id)]
    inlets = [link for link in incoming if link.source in fed_by and link.source not in members]
    return _NetBuilder(network, members).build(inlets)


class _NetBuilder:
    """First gives each stage its places. Then it follows every way out of each place until that meets another.

    A transition is built up along its way, and is copied wherever the way branches.
    """

    def __init__(self, network: Network, elements: Collection[str]) -> None:
        self._network = network
        self._stages = {id: node.stages for id, node in network.nodes.items() if id in elements and node.expansion}
        self._pools = Pools(network, self._stages)
        self._places: list[Place] = []
        self._transitions: list[Transition] = []
        self._stage_places: dict[tuple[str, int], int] = {}
        """By element and position of the stage."""
        self._fork_joins: dict[str, tuple[tuple[int, ...], tuple[int, ...]]] = {}
        self._input_queues: dict[Link, int] = {}
        self._suppliers: dict[str, int] = {}
        """By stock, the place that makes units on its order."""
        self._stocks: dict[str, Stock] = {}
        for id, stages in self._stages.items():
            for position, stage in enumerate(stages):
                self._add_stage(id, position, stage)
        self._outside = self._add_place(Place("", Exit()))
        for id, stock in self._stocks.items():
            if stock.supplier in self._stocks:
                orders = self._source_on_order(OnOrder(id, mix_of_orders(network, id)))
                self._suppliers[id] = self._add_place(Place(stock.supplier, orders, is_demand=True))

    def build(self, inlets: list[Link]) -> FlatNet:
        for link in inlets:
            inlet = self._add_place(Place("", Inlet(link.index)))
            self._transitions += self._follow_stages(_start_at(inlet), link.target, 0, link)
        for (id, position), place in self._stage_places.items():
            if not isinstance(self._places[place].kind, Exit):
                self._connect_stage(id, position, place)
        for link, queue in self._input_queues.items():
            # The input queues are an element's first stage.
            self._transitions += self._follow_stages(_start_at(queue), link.target, 1, link)
        for id, (_, outputs) in self._fork_joins.items():
            for place, way_out in zip(outputs, self._ways_out(id), strict=True):
                self._transitions += self._follow_link(_start_at(place, leaves=(id,)), way_out)
        stock_points = tuple(self._add_stock_point(id, stock) for id, stock in self._stocks.items())
        without_pools = FlatNet(
            places=tuple(self._places),
            transitions=tuple(sorted(self._transitions, key=lambda transition: transition.origin)),
            fork_joins=tuple(self._fork_joins.values()),
            carriers=self._count_carriers(),
            step=self._network.step,
            stock_points=stock_points,
            types=self._network.types,
        )
        return self._pools.add_to(self._with_rules(without_pools))

    def _with_rules(self, net: FlatNet) -> FlatNet:
        """Adds the teams, the fleets and the decisions of splits."""
        network = self._network
        teams = tuple((id, team) for id, team in network.all_stages(Team).items() if id in self._stages)
        fleets = tuple((id, fleet) for id, fleet in network.all_stages(Fleet).items() if id in self._stages)
        positions: tuple[int, ...] = ()
        if teams:
            by_element = flow_positions(network)
            positions = tuple(by_element.get(place.element, 0) for place in net.places)
        return replace(net, teams=teams, fleets=fleets, positions=positions, decisions=find_decisions(network, net))

    def _count_carriers(self) -> dict[str, int]:
        carriers = {}
        for id, stages in self._stages.items():
            for stage in stages:
                if isinstance(stage, Junction) and stage.carriers:
                    carriers[id] = stage.carriers
        return carriers

    # Places

    def _add_place(self, place: Place) -> int:
        self._places.append(place)
        return len(self._places) - 1

    def _add_stage(self, id: str, position: int, stage: Stage) -> None:
        """Junctions and controls have no place, and a rationed demand gets its place along with its stock."""
        if isinstance(stage, ForkJoin):
            self._add_fork_join(id, stage)
        elif isinstance(stage, InputQueues):
            for link in self._network.incoming(id):
                if stage.has_store[link.entry]:
                    self._input_queues[link] = self._add_place(Place(id, Store(None), entry=link.entry))
        elif isinstance(stage, OnOrder):
            supplier = self._add_place(Place(id, self._source_on_order(stage)))
            self._stage_places[id, position] = supplier
            self._suppliers[stage.stock] = supplier
        elif isinstance(stage, Stock):
            self._stage_places[id, position] = self._add_place(Place(id, Exit()))
            self._stocks[id] = stage
        elif not isinstance(stage, Junction | Control | RationedDemand):
            self._stage_places[id, position] = self._add_place(Place(id, stage))

    def _add_fork_join(self, id: str, fork_join: ForkJoin) -> None:
        number = len(self._fork_joins)
        inputs = tuple(self._add_place(Place(id, Store(count), number)) for count in fork_join.inputs)
        outputs = tuple(self._add_place(Place(id, Store(count), number)) for count in fork_join.outputs)
        self._fork_joins[id] = (inputs, outputs)

    def _source_on_order(self, source: OnOrder) -> Arrivals | Supply | Orders:
        stock = self._network.stage(source.stock, Stock)
        assert stock is not None
        assert stock.ordering is not None
        if source.stock not in self._stages:
            # Seen from a part of the network without the stock, its orders just arrive.
            return replace(stock.demand, mix=source.mix) if stock.demand else Supply(source.mix)
        if stock.ordering.is_base_stock:
            return Supply(source.mix)
        return Orders(stock.ordering, None, self._pools.ordered[source.stock], source.mix)

    # Stocks

    def _add_stock_point(self, id: str, stock: Stock) -> StockPoint:
        """Adds a stock's outside supplier, and the places and transitions of its demands."""
        exit = self._stage_places[id, 0]
        supplier = self._suppliers.get(id)
        if stock.ordering and stock.lead_time:
            orders = Orders(stock.ordering, stock.lead_time, self._pools.ordered[id], UNTYPED)
            supplier = self._add_place(Place(id, orders))
            self._transitions.append(Transition(supplier, exit, 1.0))
        demand = self._add_place(Place(id, stock.demand, is_demand=True)) if stock.demand else None
        backlog = self._add_place(Place(id, Store(None), is_demand=True)) if stock.has_backlog else None
        self._connect_demands(id, stock, demand, backlog)
        rate = demand_rate(self._network, id)
        rationed_demands = self._add_rationed_demands(id)
        return StockPoint(id, stock, self._pools.on_hand[id], exit, demand, backlog, supplier, rate, rationed_demands)

    def _connect_demands(self, id: str, stock: Stock, demand: int | None, backlog: int | None) -> None:
        """Its customers' orders join the backlog, and so does its own demand unless that can be lost."""
        ways = self._ways_of_served(id, stock)
        waiting = [self._suppliers[customer] for customer in stock.customers if customer in self._suppliers]
        if demand is not None and stock.loses:
            own_way = next(way for way in ways if not way.type_shares or way.type_shares[0])
            self._transitions.append(Transition(demand, own_way.target, 1.0, own_way.leaves, loses_at=id))
        elif demand is not None:
            waiting.append(demand)
        if backlog is not None:
            self._transitions += [Transition(place, backlog, 1.0) for place in waiting]
            self._transitions += [replace(way, origin=backlog) for way in ways]

    def _ways_of_served(self, id: str, stock: Stock) -> list[Transition]:
        """A demand that has been served enters a store from which it goes on as a unit, or else it leaves the net.

        These transitions have no origin yet.
        """
        ways = []
        for link in self._network.outgoing(id):
            served = self._add_place(Place(id, Store(None)))
            self._transitions += self._follow_link(_start_at(served, leaves=(id,)), link)
            ways.append(Transition(_NO_TARGET_YET, served, link.share, type_shares=link.type_shares))
        if not ways:
            return [Transition(_NO_TARGET_YET, self._outside, 1.0, (id,))]
        if stock.demand and all(way.type_shares and not way.type_shares[0] for way in ways):
            untyped_only = tuple(float(not type) for type in self._network.types)
            share = 1 - sum(way.share for way in ways)
            ways.append(Transition(_NO_TARGET_YET, self._outside, share, (id,), type_shares=untyped_only))
        return ways

    def _add_rationed_demands(self, stock: str) -> tuple[tuple[int, int], ...]:
        """Returns the place and the reserve of each."""
        added = []
        for id, rationed in self._network.all_stages(RationedDemand).items():
            if rationed.stock != stock or id not in self._stages:
                continue
            place = self._add_place(Place(id, rationed.demand, is_demand=True))
            self._transitions.append(Transition(place, self._outside, 1.0, (id,), loses_at=id, keeps=rationed.reserve))
            added.append((place, rationed.reserve))
        return tuple(added)

    # Transitions

    def _connect_stage(self, id: str, position: int, place: int) -> None:
        """Adds the transitions out of a stage's place, by way of a store if its finished units need one."""
        transitions = list(self._follow_stages(_start_at(place), id, position + 1, None))
        store = self._places[place].kind
        if isinstance(store, Store) and store.lets_units_give_up:
            transitions = self._with_giving_up(place, store, transitions)
        if len(transitions) > _MOST_TRANSITIONS:
            raise NotCoveredError(id, _TOO_MANY_TRANSITIONS)
        if self._is_unlimited_supply(place) and len(transitions) > 1:
            raise NotCoveredError(id, _SUPPLY_BEFORE_SPLIT)
        if self._needs_output_store(place, transitions):
            output = self._add_place(Place(id, Store(None)))
            self._transitions.append(Transition(place, output, 1.0))
            transitions = [replace(transition, origin=output) for transition in transitions]
        self._transitions += transitions

    def _with_giving_up(self, place: int, store: Store, transitions: Sequence[Transition]) -> list[Transition]:
        """The transitions of the units that go on, and then those of the units that give up."""
        links = self._network.links
        aside = [one for one in transitions if one.links and links[one.links[0]].exit == store.side_exit]
        onward = [one for one in transitions if one not in aside]
        aside = aside or [Transition(place, self._outside, 0.0)]
        return onward + [replace(one, gives_up=True) for one in aside]

    def _is_unlimited_supply(self, place: int) -> bool:
        """The supplier of a base stock is a `Supply` too, but it needs an order for each unit."""
        return isinstance(self._places[place].kind, Supply) and place not in self._suppliers.values()

    def _needs_output_store(self, number: int, transitions: Sequence[Transition]) -> bool:
        """Where a source, a delay or a train can be blocked, its finished units line up in a store of their own."""
        place = self._places[number]
        if isinstance(place.kind, Store) or self._is_unlimited_supply(number):
            return False
        if place.capacity is not None and not isinstance(place.kind, Train):
            return False
        if isinstance(place.kind, Supply) and len(transitions) > 1:
            # An ordered unit must exist before it can pick its way.
            return True
        return any(self._can_block(transition) for transition in transitions)

    def _can_block(self, transition: Transition) -> bool:
        needs_room = self._places[transition.target].capacity is not None and not transition.loses_at
        return needs_room or self._pools.needs_card(transition)

    def _ways_out(self, id: str) -> Sequence[Link | None]:
        """`None` is the way out of an element without outgoing links."""
        links = self._network.outgoing(id)
        if not links:
            return [None]
        return links

    def _follow_stages(
        self, transition: Transition, id: str, position: int, came_by: Link | None
    ) -> Iterator[Transition]:
        """Completes a transition in all possible ways, from an element's stage at that position onwards."""
        if position == len(self._stages[id]):
            yield from self._leave_element(transition, id)
            return
        stage = self._stages[id][position]
        entry = came_by.entry if came_by else 0
        if isinstance(stage, ForkJoin):
            inputs, _ = self._fork_joins[id]
            yield replace(transition, target=inputs[entry])
        elif isinstance(stage, InputQueues):
            if came_by is not None and came_by in self._input_queues:
                yield replace(transition, target=self._input_queues[came_by])
            else:
                yield from self._follow_stages(transition, id, position + 1, came_by)
        elif isinstance(stage, Junction):
            yield from self._follow_stages(_pass_junction(transition, id, stage, entry), id, position + 1, came_by)
        elif isinstance(stage, Exit):
            yield replace(transition, target=self._stage_places[id, position], leaves=(*transition.leaves, id))
        else:
            yield replace(transition, target=self._stage_places[id, position])

    def _leave_element(self, transition: Transition, id: str) -> Iterator[Transition]:
        if id in transition.leaves:
            raise NotCoveredError(id, _CYCLE_WITHOUT_TIME)
        origin_picks_link = not transition.leaves and self._places[transition.origin].picks_output
        for link in self._ways_out(id):
            branch = replace(transition, leaves=(*transition.leaves, id))
            if link is not None:
                branch = _apply_shares(branch, link)
                if origin_picks_link:
                    branch = replace(branch, output=link.exit)
            yield from self._follow_link(branch, link)

    def _follow_link(self, transition: Transition, link: Link | None) -> Iterator[Transition]:
        if link is not None:
            transition = replace(transition, links=(*transition.links, link.index))
        if link is None or link.target not in self._stages:
            yield replace(transition, target=self._outside)
        else:
            yield from self._follow_stages(transition, link.target, 0, link)


def _start_at(place: int, leaves: tuple[str, ...] = ()) -> Transition:
    return Transition(place, _NO_TARGET_YET, 1.0, leaves)


def _pass_junction(transition: Transition, id: str, junction: Junction, entry: int) -> Transition:
    """Notes on a transition the junction's merge rule, its loss and its carriers."""
    if junction.order:
        rank = junction.order[entry]
        run = junction.runs[rank] if junction.runs else 1
        choice = MergeChoice(id, junction.rule, rank, max(junction.order) + 1, run)
        transition = replace(transition, choices=(choice, *transition.choices))
    if junction.loses and not transition.loses_at:
        transition = replace(transition, loses_at=id, left_when_lost=len(transition.leaves))
    if junction.carriers:
        transition = replace(transition, lap=id)
    return transition


def _apply_shares(transition: Transition, link: Link) -> Transition:
    """Multiplies a transition's shares by those of a link. It has shares by type if either of them has."""
    types = len(transition.type_shares or link.type_shares)
    so_far = transition.type_shares or (transition.share,) * types
    of_link = link.type_shares or (link.share,) * types
    type_shares = tuple(share * factor for share, factor in zip(so_far, of_link, strict=True))
    return replace(transition, share=transition.share * link.share, type_shares=type_shares)
