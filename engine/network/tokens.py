"""Cards, stock and orders as pools of tokens, which transitions take from and give to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import TypeVar

import networkx as nx

from sojourn.engine.network.flat_net import FlatNet, Loop, StockPoint, ThresholdControl, Transition
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Cards, Exit, Span, Stage, Stock, Supply, Threshold

_Stage = TypeVar("_Stage", bound=Stage)


class Pools:
    """Numbers the pools of a flat net, and notes on each transition what it takes and gives.

    `free` gives by loop the pool of its free cards. `on_hand` gives by stock that of its units, and `ordered` that of
    the units that were demanded and have not been reordered yet. A further pool for each server with thresholds
    counts how many of them act.
    """

    def __init__(self, network: Network, stages: Mapping[str, Sequence[Stage]]) -> None:
        self._network = network
        self._initial_tokens: list[int] = []
        cards = _stages_of_class(stages, Cards)
        outermost_first = sorted(cards, key=lambda id: (-len(cards[id].span.members), -cards[id].count))
        self._cards = {id: cards[id] for id in outermost_first}
        self.free = {id: self._add_pool(cards[id].count) for id in outermost_first}
        stocks = _stages_of_class(stages, Stock)
        self.on_hand = {id: self._add_pool(_initial_stock(stock)) for id, stock in stocks.items()}
        self.ordered = {id: self._add_pool(_initial_orders(stock)) for id, stock in stocks.items() if stock.ordering}
        self._thresholds_by_station: dict[str, dict[str, Threshold]] = {}
        for id, threshold in _stages_of_class(stages, Threshold).items():
            self._thresholds_by_station.setdefault(threshold.station, {})[id] = threshold
        self._acting = {station: self._add_pool(0) for station in self._thresholds_by_station}

    def _add_pool(self, tokens: int) -> int:
        self._initial_tokens.append(tokens)
        return len(self._initial_tokens) - 1

    def needs_card(self, transition: Transition) -> bool:
        """Whether a unit may have to wait for a card before it can go this way or be lost on it."""
        links = _links_before_loss(transition)
        return any(not cards.span.entering.isdisjoint(links) for cards in self._cards.values())

    def add_to(self, net: FlatNet) -> FlatNet:
        """The same net with its pools, loops and threshold controls."""
        if not self._initial_tokens:
            return net
        loops = [self._card_loop(net, id, cards) for id, cards in self._cards.items()]
        transitions = [self._with_cards(net, transition) for transition in net.transitions]
        for stock_point in net.stock_points:
            transitions = [self._with_stock(net, transition, stock_point, loops) for transition in transitions]
            if loop := self._base_stock_loop(net, stock_point):
                loops.insert(0, loop)
        controls = [
            _threshold_control(net, thresholds, self._acting[station])
            for station, thresholds in self._thresholds_by_station.items()
        ]
        return replace(
            net,
            transitions=tuple(transitions),
            pools=tuple(self._initial_tokens),
            loops=tuple(loops),
            threshold_controls=tuple(controls),
        )

    def _card_loop(self, net: FlatNet, id: str, cards: Cards) -> Loop:
        places = frozenset(place for place in range(len(net.places)) if self._holds_cards(net, place, cards.span))
        stock = cards.span.last if cards.span.last in self.on_hand else None
        return Loop(id, self.free[id], cards.count, places, stock)

    def _holds_cards(self, net: FlatNet, number: int, span: Span) -> bool:
        place = net.places[number]
        if place.element not in span.members or place.element in self.on_hand or place.is_source:
            return False
        if net.is_join_input(number):
            # Of the parts that are joined, only the one that comes from within the loop has a card.
            feeding = net.transitions[net.entering[number][0]]
            return self._network.links[feeding.links[-1]].source in span.members
        return not isinstance(place.kind, Exit)

    def _base_stock_loop(self, net: FlatNet, stock_point: StockPoint) -> Loop | None:
        """A base stock that loses demand is a loop whose cards are its units, if its supplier alone feeds it."""
        stock = stock_point.stock
        if stock.has_backlog or stock.supplier or stock_point.supplier is None or net.fork_joins:
            return None
        if not isinstance(net.places[stock_point.supplier].kind, Supply):
            return None
        sources = [place for place in nx.ancestors(net.graph, stock_point.exit) if net.places[place].is_source]
        if len(sources) != 1:
            return None
        id = stock_point.element
        pool = self.ordered[id]
        return Loop(id, pool, self._initial_tokens[pool], frozenset(net.replenishing(stock_point)), id)

    def _with_cards(self, net: FlatNet, transition: Transition) -> Transition:
        """A unit takes a card where it enters a span, and gives it back where it leaves, ends or is lost."""
        takes = []
        gives = []
        takes_when_lost = []
        gives_when_lost = []
        target = net.places[transition.target]
        # A sink or a loose end within the loop frees the card. A stock does so only when it serves a demand.
        ends_journey = isinstance(target.kind, Exit) and target.element not in self.on_hand
        for id, pool in self.free.items():
            span = self._span_seen_by(net, transition, self._cards[id].span)
            entered = [link for link in transition.links if link in span.entering]
            left = [link for link in transition.links if link in span.leaving]
            if self._starts_with_card(net, transition, span):
                cards_at_target = 1 + len(entered) - len(left)
                gives_when_lost.append(pool)
            elif entered:
                cards_at_target = len(entered) - len(left)
                takes.append(pool)
                if entered[0] in _links_before_loss(transition):
                    takes_when_lost.append(pool)
                    gives_when_lost.append(pool)
            else:
                continue
            if ends_journey or cards_at_target <= 0:
                gives.append(pool)
        return replace(
            transition,
            takes=tuple(takes),
            gives=tuple(gives),
            takes_when_lost=tuple(takes_when_lost),
            gives_when_lost=tuple(gives_when_lost),
        )

    def _span_seen_by(self, net: FlatNet, transition: Transition, span: Span) -> Span:
        """What leaves a stock is a demand, which has no card to return on its first link."""
        if net.places[transition.origin].element in self.on_hand:
            return replace(span, leaving=span.leaving.difference(transition.links[:1]))
        return span

    def _starts_with_card(self, net: FlatNet, transition: Transition, span: Span) -> bool:
        """The first border of the span that the transition crosses tells. Without one, where it starts does."""
        for link in transition.links:
            if link in span.leaving:
                return True
            if link in span.entering:
                return False
        start = net.places[transition.origin].element
        if transition.links:
            # An inlet belongs to no element, but its link knows where the units come from.
            start = self._network.links[transition.links[0]].source
        return start in span.members and start not in self.on_hand

    def _with_stock(
        self, net: FlatNet, transition: Transition, stock_point: StockPoint, loops: Sequence[Loop]
    ) -> Transition:
        """Adds the tokens for a delivery to a stock, a demand on it, the serving of one, and a base stock's order."""
        id = stock_point.element
        origin = transition.origin
        order_pools = [self.ordered[id]] if id in self.ordered else []
        joins_backlog = transition.target == stock_point.backlog
        is_new_demand = joins_backlog or origin == stock_point.demand or origin in dict(stock_point.rationed_demands)
        is_served = origin == stock_point.backlog or (is_new_demand and not joins_backlog)
        takes = []
        gives = []
        if transition.target == stock_point.exit:
            gives.append(stock_point.on_hand)
        if is_new_demand:
            gives += order_pools
        if is_served:
            takes.append(stock_point.on_hand)
            gives += [loop.pool for loop in loops if loop.stock == id]
        if origin == stock_point.supplier and isinstance(net.places[origin].kind, Supply):
            takes += order_pools
        transition = replace(transition, takes=(*transition.takes, *takes), gives=(*transition.gives, *gives))
        if is_new_demand:
            # It never waits for a token: it is lost, or it becomes a backorder.
            return transition
        return replace(transition, takes_when_lost=(*transition.takes_when_lost, *takes))


def _stages_of_class(stages: Mapping[str, Sequence[Stage]], stage_class: type[_Stage]) -> dict[str, _Stage]:
    return {id: stage for id, row in stages.items() for stage in row if isinstance(stage, stage_class)}


def _initial_stock(stock: Stock) -> int:
    """A stock that another supplies starts full, so that its first order is no larger than any other."""
    return stock.ordering.top if stock.ordering and stock.supplier else 0


def _initial_orders(stock: Stock) -> int:
    """A base stock that a source replenishes starts empty, with all its units on order."""
    if stock.ordering and stock.ordering.is_base_stock and not stock.lead_time and not stock.supplier:
        return stock.ordering.top
    return 0


def _links_before_loss(transition: Transition) -> tuple[int, ...]:
    """Those that every unit on the transition passes, lost or not."""
    if transition.loses_at:
        return transition.links[: transition.left_when_lost]
    return transition.links


def _threshold_control(net: FlatNet, thresholds: Mapping[str, Threshold], pool: int) -> ThresholdControl:
    """All the thresholds are those of one server and one stock."""
    ids = tuple(sorted(thresholds, key=lambda id: -thresholds[id].level))
    highest_first = [thresholds[id] for id in ids]
    station = highest_first[0].station
    stock = highest_first[0].stock
    return ThresholdControl(
        place=next(place for place in net.servers if net.places[place].element == station),
        pool=pool,
        on_hand=next(stock_point.on_hand for stock_point in net.stock_points if stock_point.element == stock),
        elements=ids,
        levels=tuple(threshold.level for threshold in highest_first),
        speeds=tuple(accumulate((threshold.extra for threshold in highest_first), initial=1.0)),
        delays=tuple(threshold.delay for threshold in highest_first),
    )
