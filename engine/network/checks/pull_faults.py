"""Loops and stocks that cannot work as they are drawn."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations

import networkx as nx

from sojourn.engine.messages import Message
from sojourn.engine.network.devices import Packer, Unpacker
from sojourn.engine.network.echelons import mix_of_orders, served_mix
from sojourn.engine.network.graph import Network
from sojourn.engine.network.order_types import reach_of, share_of
from sojourn.engine.network.primitives import Arrivals, Cards, ForkJoin, Mix, OnOrder, Span, Stock, Supply
from sojourn.engine.results import Problem


def pull_faults(network: Network) -> Iterator[Problem]:
    spans = {id: cards.span for id, cards in network.all_stages(Cards).items()}
    for id, span in spans.items():
        if message := _loop_fault(network, span):
            yield network.error(id, message)
    yield from _crossing_loops(network, spans)
    loop_ends = {span.last for span in spans.values()}
    for id, stock in network.all_stages(Stock).items():
        if message := _stock_fault(network, id, stock, ends_loop=id in loop_ends):
            yield network.error(id, message)


def _crossing_loops(network: Network, spans: Mapping[str, Span]) -> Iterator[Problem]:
    for first, second in combinations(spans, 2):
        shared = spans[first].members & spans[second].members
        is_nested = shared in (spans[first].members, spans[second].members)
        # Such loops meet at an assembly, or else one of them is entered without a card.
        come_from_two_sides = shared.isdisjoint((spans[first].first, spans[second].first))
        if shared and not is_nested and not come_from_two_sides:
            message = Message(
                "loops_cross",
                "{element} crosses {other}: both cover {names}; loops may follow or contain one another, or meet at "
                "an assembly, so move an end of one.",
                other=network.nodes[first].name,
                names=network.listed(id for id in network.nodes if id in shared),
            )
            yield network.error(second, message)


def _loop_fault(network: Network, span: Span) -> Message | None:
    sound_members = [id for id, node in network.nodes.items() if id in span.members and node.expansion]
    for id in sound_members:
        if message := _member_fault(network, span, id):
            return message
    if not span.entering:
        return Message(
            "loop_without_entry", "{element} has no way in at {first}.", first=network.nodes[span.first].name
        )
    if len(sound_members) == len(span.members) and _is_infinitely_fast(network, span):
        return Message(
            "loop_without_time",
            "{element} has an unlimited supply before it and takes no time; let it cover a station or a delay.",
        )
    return None


def _member_fault(network: Network, span: Span, id: str) -> Message | None:
    """Each unit in a loop must have exactly one card, all the way to its end."""
    name = network.nodes[id].name
    fork_join = network.stage(id, ForkJoin)
    incoming = network.incoming(id)
    before_last = span.members - {span.last}
    with_card = [link for link in incoming if link.index in span.entering or link.source in before_last]
    if fork_join and id == span.first and len(incoming) > 1:
        return Message(
            "loop_begins_at_join",
            "{element} begins at {member}, where several parts would each take a card; begin before or after it.",
            member=name,
        )
    keeps_one_card = not network.stage(id, Packer) and not network.stage(id, Unpacker)
    if fork_join and keeps_one_card:
        cards_joined = sum(fork_join.inputs[link.entry] for link in with_card)
        keeps_one_card = cards_joined == 1 and sum(fork_join.outputs) == 1
    if not keeps_one_card:
        return Message(
            "loop_joins_or_divides_cards",
            "{element} covers {member}, where units with cards would be joined or divided; end it before or begin it "
            "after.",
            member=name,
        )
    if not fork_join and len(with_card) < len(incoming):
        return Message(
            "loop_entered_without_card",
            "{element} can be entered at {member} without a card; let it begin where all flows have joined.",
            member=name,
        )
    if network.stage(id, Stock) and id != span.last:
        return Message(
            "loop_through_stock",
            "{element} runs through {member}, where units are used up; let it end there.",
            member=name,
        )
    return None


def _is_infinitely_fast(network: Network, span: Span) -> bool:
    """Whether a loop has an unlimited supply before it, and neither a time nor a demand to pace it."""
    if network.stage(span.last, Stock) or any(network.takes_time(id) for id in span.members):
        return False
    upstream = set()
    for index in span.entering:
        feeder = network.links[index].source
        upstream |= {feeder} | nx.ancestors(network.graph, feeder)
    return any(network.stage(id, Supply) for id in upstream)


def _stock_fault(network: Network, id: str, stock: Stock, *, ends_loop: bool) -> Message | None:
    part = next(part for part in network.parts if id in part)
    is_part_sound = all(network.nodes[member].expansion for member in part)
    if id in network.unreached or not is_part_sound:
        return None
    if message := _output_fault(network, id, stock):
        return message
    if stock.lead_time:
        return None
    if stock.supplier:
        return _replenishment_fault(network, id, stock.supplier, mix_of_orders(network, id))
    suppliers = [other for other, source in network.all_stages(OnOrder).items() if source.stock == id]
    if not suppliers:
        return _unordered_supply_fault(network, id, stock, ends_loop=ends_loop)
    if len(suppliers) > 1:
        return Message(
            "stock_with_several_suppliers",
            "{element} orders from {names}, but can order from one source only.",
            names=network.listed(suppliers),
        )
    return _replenishment_fault(network, id, suppliers[0])


def _output_fault(network: Network, id: str, stock: Stock) -> Message | None:
    """Its own demand and each customer's orders leave a stock by one output at most, and no output is left over."""
    links = [link for link in network.links if link.source == id]
    types = [type for type, _ in served_mix(network, id)]
    if any(sum(share_of(network, link, type) for link in links) > 1 for type in types):
        return Message(
            "stock_outputs_need_split",
            "{element} takes only one outgoing connection for its own demand, and one towards each inventory that it "
            "supplies; divide the flow with a split.",
        )
    for link in links:
        if not link.share:
            return Message(
                "stock_output_without_units",
                '{element} sends nothing to {target}; give it a "demand" of its own, or lead that way to an inventory.',
                target=network.nodes[link.target].name,
            )
    return None


def _unordered_supply_fault(network: Network, id: str, stock: Stock, *, ends_loop: bool) -> Message | None:
    """Backorders need a supply that follows the demand. Without orders, only a loop can see to that."""
    if not stock.has_backlog:
        return None
    if not ends_loop:
        return Message(
            "backorders_without_pull",
            "{element} has backorders but nothing that makes its supply follow its demand; end a kanban loop at it, "
            "let a source make units on its order, or supply it from another inventory.",
        )
    if any(network.stage(other, Supply) or network.loses_units(other) for other in nx.ancestors(network.graph, id)):
        return None
    return Message(
        "backorders_with_independent_supply",
        "{element} has backorders and a supply that does not follow its demand, so one of them piles up; give its "
        "source an unlimited supply, or let demand be lost.",
    )


def _replenishment_fault(network: Network, id: str, supplier: str, mix: Mix = ()) -> Message | None:
    """A stock must get all the units that it orders, and no others. `mix` tells them from the supplier's others."""
    supplier_name = network.nodes[supplier].name
    reached = reach_of(network, supplier, mix)
    if id not in reached:
        return Message(
            "stock_not_reached_by_supplier",
            "{element} orders from {supplier}, but no unit from there reaches it.",
            supplier=supplier_name,
        )
    if any(network.stage(other, ForkJoin) or network.stage(other, Packer) for other in reached):
        # Units are joined or divided on the way, so they cannot be followed one by one.
        return None
    for other in reached:
        ends_units = network.nodes[other].is_exit or not network.outgoing(other) or network.loses_units(other)
        if other != id and ends_units:
            return Message(
                "ordered_units_end_elsewhere",
                "{element} never gets all that it orders, because units from {supplier} also end at {end}.",
                supplier=supplier_name,
                end=network.nodes[other].name,
            )
    for other, node in network.nodes.items():
        is_source = any(isinstance(stage, Arrivals | Supply | OnOrder | Stock) for stage in node.stages)
        if is_source and other not in (id, supplier) and id in reach_of(network, other):
            return Message(
                "stock_gets_unordered_units",
                "{element} also gets units from {source}, which it has not ordered; give each product an order type, "
                "and route by type.",
                source=node.name,
            )
    return None
