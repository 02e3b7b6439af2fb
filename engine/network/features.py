"""What the elements of a network ask of a solver, and the one place where a solver declines what it does not list.

A feature is the name of a primitive, such as "server", or of one of its optional fields that is in use, such as
"server.failures". The names follow from the dataclasses. So a new primitive, or a new field with a default, is
declined by every solver until that solver's `Support` lists it; no solver can ignore it and call the result exact.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import MISSING, Field, dataclass, fields, is_dataclass
from functools import cache
from typing import Any

from sojourn.engine.messages import Message
from sojourn.engine.network.graph import Network
from sojourn.engine.network.primitives import Arrivals, ForkJoin, Stock
from sojourn.engine.results import NotCoveredError

_PRIMITIVE_MODULES = tuple(f"sojourn.engine.network.{name}" for name in ("primitives", "devices", "shared"))
_SENTENCES = {
    "arrivals.batch": Message("uses_batches", "{element} gets or makes several units at once."),
    "discipline.interrupts": Message("uses_interrupts", "{element} interrupts work for urgent units."),
    "failures.teams": Message("uses_repair_team", "{element} needs a person for its repairs."),
    "fleet": Message("uses_fleet", "{element} has vehicles that transports share."),
    "fleet.charging": Message("uses_charging", "{element} charges its vehicles."),
    "fleet.dispatch": Message("uses_nearest_dispatch", "{element} sends the nearest vehicle."),
    "fork_join": Message("uses_fork_join", "{element} joins or divides units."),
    "fork_join.fork": Message("uses_fork", "{element} turns one unit into several."),
    "junction.carriers": Message("uses_carriers", "{element} holds the carriers of a ring."),
    "junction.routing": Message("uses_routing_rule", "{element} routes units by the state of its ways."),
    "routing_by_type": Message("uses_routing_by_type", "{element} routes units by their order type."),
    "server.changeovers": Message("uses_changeovers", "{element} changes over between order types."),
    "server.discipline": Message("uses_order_of_work", "{element} does not work in order of arrival."),
    "server.help": Message("uses_help", "{element} gets help from another station."),
    "server.shared": Message("uses_sharing", "{element} shares its servers."),
    "server.signals": Message("uses_signals", "{element} gets signals that end its work."),
    "server.staffing": Message("uses_team", "{element} shares people with other stations."),
    "server.trip": Message("uses_vehicles", "{element} needs a vehicle for each unit."),
    "server.type_times": Message("uses_times_by_type", "{element} has times by order type."),
    "sorter": Message("uses_sorter", "{element} is a loop on which units can go round again."),
    "staffing.loading": Message("uses_loading", "{element} needs a person for loading only."),
    "staffing.setters": Message("uses_changeover_team", "{element} needs a person for its changeovers."),
    "stock": Message("uses_stock", "{element} is an inventory."),
    "stock.customers": Message("uses_customers", "{element} supplies other inventories."),
    "stock.supplier": Message("uses_supplier", "{element} orders from another inventory."),
    "stock.whole_orders": Message("uses_whole_orders", "{element} orders several units at once, or only at reviews."),
    "stock.lead_time": Message("uses_outside_supplier", "{element} orders from an outside supplier."),
    "stock.several_askers": Message(
        "uses_several_askers", "{element} supplies several inventories, or one beside its own demand."
    ),
    "store.balking": Message("uses_balking", "{element} has units that turn away from a long queue."),
    "store.patience": Message("uses_patience", "{element} has units that give up waiting."),
    "store.side_exit": Message("uses_side_exit", "{element} has a side exit for units that give up."),
    "team": Message("uses_people", "{element} has people that stations share."),
    "team.assignment": Message("uses_weighted_assignment", "{element} assigns its people anew at intervals."),
    "team.rule": Message("uses_team_rule", "{element} does not serve its stations in the order in which they ask."),
    "team.walking": Message("uses_walking", "{element} has a walking time."),
    "time_step": Message("uses_time_step", "{element} belongs to a model with a time step."),
    **dict.fromkeys(
        ("rationed_demand", "threshold"), Message("uses_stock_level", "{element} acts on the level of a stock.")
    ),
    **dict.fromkeys(
        ("input_queues", "polling_server", "batch_server", "train", "packer", "unpacker", "belt"),
        Message("uses_device", "{element} has rules of its own."),
    ),
}


def names(text: str) -> frozenset[str]:
    """Features, written with spaces between them."""
    return frozenset(text.split())


PLAIN_FLOW = names(
    """
    arrivals arrivals.mix supply supply.mix on_order on_order.mix exit store
    server server.failures server.is_queue
    junction junction.rule junction.order junction.runs junction.loses
    """
)
"""What every general solver supports."""
DEVICES = names(
    """
    input_queues batch_server batch_server.machines batch_server.return_time train packer unpacker belt
    polling_server polling_server.switch polling_server.needs polling_server.stands polling_server.window
    polling_server.type_routing polling_server.pattern polling_server.overflow polling_server.numbers
    polling_server.program program_step.tally
    """
)
CHANGEOVERS = names("server.changeovers changeovers.first changeovers.mix")
TEAMS = names(
    """
    team team.rule team.walking server.staffing staffing.teams staffing.loading staffing.setters failures.teams
    """
)
"""Without the weighted assignment."""
FLEETS = names("fleet fleet.dispatch fleet.charging server.trip")
ORDER_OF_WORK = names("server.discipline discipline.priorities discipline.interrupts")
GIVING_UP = names("store.patience store.balking store.side_exit")
BASE_STOCKS = names("stock stock.ordering ordering.pack")
"""Inventories that a loop of cards or a base stock fills."""
ORDERING_STOCKS = BASE_STOCKS | names("stock.whole_orders stock.lead_time ordering.reviews ordering.first_review")
ECHELONS = names("stock.supplier stock.customers stock.several_askers")


@dataclass(frozen=True)
class Support:
    """The features that one solver handles. Limits of its structure or size are its own to tell."""

    features: frozenset[str]
    setting: Message | None = None
    """For a solver of regions, a sentence on why the element has come to it."""

    def missing(self, network: Network, id: str) -> list[str]:
        return [feature for feature in features_of(network, id) if feature not in self.features]

    def require(self, network: Network, elements: Iterable[str]) -> None:
        """Raises `NotCoveredError` for the first of the elements, in the model's order, that needs anything else."""
        wanted = set(elements)
        for id in [id for id in network.nodes if id in wanted]:
            for feature in self.missing(network, id):
                reason = sentence_on(feature)
                if self.setting:
                    reason = Message("uses_in_region", "{reason} {setting}", reason=reason, setting=self.setting)
                raise NotCoveredError(id, reason)


def sentence_on(feature: str) -> Message:
    return _SENTENCES.get(feature) or Message("uses_feature", '{element} uses the feature "{name}".', name=feature)


def features_of(network: Network, id: str) -> list[str]:
    """Those of one element, each primitive before its fields."""
    expansion, features = network.nodes[id].expansion, []
    for stage in expansion.stages if expansion else ():
        features.append(_name_of(type(stage).__name__))
        features.extend(_options_of(stage))
    if network.types[1:] and any(link.type_shares for link in network.outgoing(id)):
        features.append("routing_by_type")
    if network.step:
        features.append("time_step")
    return list(dict.fromkeys(features))


def _options_of(primitive: Any) -> Iterator[str]:
    """Also those of the records within it, such as a stock's demand."""
    if isinstance(primitive, Arrivals) and primitive.batch.distribution.high > 1:
        yield "arrivals.batch"
    if isinstance(primitive, ForkJoin) and primitive.outputs != (1,):
        yield "fork_join.fork"
    if isinstance(primitive, Stock):
        yield from _options_of_stock(primitive)
    for field in _behavioural_fields(primitive.__class__):
        value = getattr(primitive, field.name)
        if field.default is not MISSING and value != field.default:
            yield f"{_name_of(type(primitive).__name__)}.{field.name}"
        for record in _records_in(value):
            yield from _options_of(record)


def _options_of_stock(stock: Stock) -> Iterator[str]:
    if stock.ordering and not stock.ordering.is_base_stock:
        yield "stock.whole_orders"
    if len(stock.customers) + bool(stock.demand) > 1:
        yield "stock.several_askers"


def _records_in(value: object) -> Iterator[object]:
    if isinstance(value, tuple):
        for item in value:
            yield from _records_in(item)
    elif type(value).__module__ in _PRIMITIVE_MODULES:
        yield value


@cache
def _behavioural_fields(primitive: type) -> list[Field[Any]]:
    """A field that takes no part in comparisons, such as a cost, does not change how units move."""
    return [field for field in fields(primitive) if field.compare] if is_dataclass(primitive) else []


@cache
def _name_of(class_name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", class_name).lower()
