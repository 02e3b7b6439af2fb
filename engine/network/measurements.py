"""What a solver finds on a flat net, and how that becomes the figures of elements."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product

import networkx as nx

from sojourn.engine.distributions.core import Distribution
from sojourn.engine.messages import Message
from sojourn.engine.network.checks.scope import Scope
from sojourn.engine.network.devices import PollingServer, Sorter, Train
from sojourn.engine.network.echelons import is_planners_type
from sojourn.engine.network.expansion import Absences, ResourceUse
from sojourn.engine.network.flat_net import FlatNet
from sojourn.engine.network.gauges import ElementGauges
from sojourn.engine.network.graph import Network
from sojourn.engine.network.overall_figures import derived_figures, system_figures
from sojourn.engine.network.primitives import Control, Exit, Inlet, Store, Tallies
from sojourn.engine.network.saturation import loop_flows
from sojourn.engine.network.shared import Resource
from sojourn.engine.network.shared_figures import resource_overload_message
from sojourn.engine.network.shared_overload import overloaded_resources
from sojourn.engine.results import (
    Figure,
    Path,
    Problem,
    gridlock_message,
    is_gridlock,
    overload_message,
    path_of,
    shortfall_message,
    starved_message,
)

OVERFLOWING = Message(
    "stock_grows_without_end", "{element} gets more units than its demand takes, so its stock grows without end."
)


@dataclass
class Measurements:
    """The long-run behaviour of a flat net. A solver leaves out what it cannot tell."""

    flows: list[float]
    """By transition, the units per time that get to its target."""
    lost: list[float]
    """By transition, the units per time that are lost on it."""
    inside: list[float]
    """By place, the mean number of units in it."""
    blocked: list[float]
    """By place, the mean number of those that are finished and wait to leave."""
    stays: dict[int, Figure] = field(default_factory=dict)
    """By queue, the time that a unit waits in it. Units that give up do not count."""
    contents: dict[int, Figure] = field(default_factory=dict)
    """By queue, the number of waiting units over time."""
    gaps: dict[str, Figure] = field(default_factory=dict)
    """By element, the time between departures."""
    laps: dict[str, Figure] = field(default_factory=dict)
    """By element with carriers, the time that one takes to go round."""
    sojourns: dict[tuple[str | None, str], Figure] = field(default_factory=dict)
    """By source and sink; the source `None` stands for all."""
    delivered: dict[tuple[str, str], float] = field(default_factory=dict)
    """Parts per time, by source and sink."""
    overloaded: dict[int, float] = field(default_factory=dict)
    """The stores that grow without end, and the flow into each."""
    tokens: dict[int, Distribution | None] = field(default_factory=dict)
    """By pool; `None` if they grow without end."""
    orders: dict[str, float] = field(default_factory=dict)
    """Per time, by stock, unless it orders once for each demand."""
    type_sojourns: dict[tuple[str, str], tuple[float, Figure]] = field(default_factory=dict)
    """The flow and the time, by order type and sink."""
    unserved: dict[str, float] = field(default_factory=dict)
    """By stock, where a solver knows that without the wait."""
    sizes: dict[int, Figure] = field(default_factory=dict)
    """By device, how many units it takes at once."""
    rounds: dict[int, Figure] = field(default_factory=dict)
    """By sorter, how often a unit goes round again."""
    capacities: dict[str, float] = field(default_factory=dict)
    """By loop, its throughput if it never lacked parts or demand."""
    tallies: dict[int, Tallies] = field(default_factory=dict)
    """By place, where a solver has counted them."""
    absences: dict[int, Absences] = field(default_factory=dict)
    """By server that needs people."""
    displaced: dict[int, float] = field(default_factory=dict)
    """By server, the mean number of interrupted units. They are part of `inside`."""
    uses: dict[str, ResourceUse] = field(default_factory=dict)
    """By team or fleet. The reader adds the wait and the load."""
    balked: dict[int, float] = field(default_factory=dict)
    """By store, the units per time that give up as they enter. They are part of the flow that gives up."""
    type_stays: dict[tuple[int, str], Figure] = field(default_factory=dict)
    """The same as `stays`, by order type too, for the queues of servers with priorities."""


class FigureReader:
    """Reads one set of measurements element by element.

    `places`, `throughputs`, `losses`, `loops` and `stock_points` are by element, and `link_flows` by link.
    `overloaded_stores` gives for each element that cannot keep up the store that grows without end before it, and
    `resource_loads` the load of each team or fleet that is to blame for that.
    """

    def __init__(self, network: Network, net: FlatNet, measurements: Measurements) -> None:
        self.network = network
        self.net = net
        self.measurements = measurements
        self.places: dict[str, list[int]] = defaultdict(list)
        for number, place in enumerate(net.places):
            self.places[place.element].append(number)
        self._queue_elements = {queue for id in self.places if id for queue in network.nodes[id].queues}
        """Those in which units wait for a later element."""
        # A base stock may count as a loop in the net, but its figures are those of a stock.
        self.loops = {loop.element: loop for loop in net.loops if loop.stock != loop.element}
        self.stock_points = {stock_point.element: stock_point for stock_point in net.stock_points}
        self.overloaded_stores = {net.served_by(store): store for store in measurements.overloaded}
        self.throughputs: dict[str, float] = defaultdict(float)
        self.losses: dict[str, float] = defaultdict(float)
        self.link_flows: dict[int, float] = defaultdict(float)
        self._add_up_flows()
        self._add_control_throughputs()
        self.resource_loads, self._held_up_by_resources = overloaded_resources(self)

    def _add_up_flows(self) -> None:
        """A unit that is lost on a transition still counts at the elements and links before the loss."""
        measured = self.measurements
        for transition, flow, lost in zip(self.net.transitions, measured.flows, measured.lost, strict=True):
            for position, id in enumerate(transition.leaves):
                self.throughputs[id] += flow + lost if position < transition.left_when_lost else flow
            for position, link in enumerate(transition.links):
                self.link_flows[link] += flow + lost if position < transition.left_when_lost else flow
            origin = self.net.places[transition.origin].kind
            if isinstance(origin, Inlet):
                self.link_flows[origin.link] += flow + lost
            if transition.loses_at:
                self.losses[transition.loses_at] += lost

    def _add_control_throughputs(self) -> None:
        """No unit passes a control. A loop reports the flow of its cards, and a threshold that of its server."""
        card_flows = loop_flows(self.net, self.measurements.flows)
        for id in self.loops:
            self.throughputs[id] = card_flows[id]
        for control in self.net.threshold_controls:
            station = self.net.places[control.place].element
            self.throughputs |= dict.fromkeys(control.elements, self.throughputs[station])
        self.throughputs |= {id: use.tasks for id, use in self.measurements.uses.items()}

    def passing(self, store: int) -> float:
        """The units per time that leave a place, the lost ones too."""
        measured = self.measurements
        return sum(measured.flows[transition] + measured.lost[transition] for transition in self.net.leaving[store])

    def holds_queue(self, id: str) -> bool:
        """Whether units wait in an element for a later one."""
        return id in self._queue_elements

    def last_queue(self, id: str) -> int | None:
        """The place of an element in which units wait for the next one."""
        for place in reversed(self.places[id]):
            if self.net.places[place].is_queue:
                return place
        return None

    def inside(self, id: str) -> float | None:
        """The mean number of units at an element.

        Units that wait for an element count as that one's, wherever they stand, as they do in a node solver.
        """
        units = ElementGauges(self, id).inside
        if units is None:
            return None
        if id in self._queue_elements:
            units -= self._waiting_in(id)
        queues = [queue for queue in self.network.nodes[id].queues if queue in self.places]
        return units + sum(self._waiting_in(queue) for queue in queues)

    def _waiting_in(self, id: str) -> float:
        """All the units in a store wait, but on a conveyor only those that have finished their way."""
        place = self.last_queue(id)
        if place is None:
            return 0.0
        if isinstance(self.net.places[place].kind, Store):
            return self.measurements.inside[place]
        return self.measurements.blocked[place]

    def element_figures(self, id: str) -> dict[str, Figure]:
        """Those that the element reports, and those that all elements have."""
        expansion = self.network.nodes[id].expansion
        assert expansion is not None
        figures = {**expansion.report(ElementGauges(self, id)), "throughput": self.throughputs[id]}
        if not expansion.find(Control):
            figures["interdeparture_time"] = self.measurements.gaps.get(id)
        return figures

    def overload_message(self, id: str, *, is_estimate: bool = False) -> Message:
        """For one of the `overloaded_stores`."""
        store = self.overloaded_stores[id]
        passing = self.passing(store)
        unit = self.network.unit
        if self.net.places[store].is_demand:
            demand = self.stock_points[id].demand_rate
            return shortfall_message(demand, passing, unit, is_estimate=is_estimate)
        arriving = self.measurements.overloaded[store]
        if gridlock := self._gridlock_message(id):
            return gridlock
        input_number = self._input_number(store)
        if input_number is None:
            return overload_message(arriving, passing, unit)
        return starved_message(input_number, arriving, passing, unit)

    def _gridlock_message(self, id: str) -> Message | None:
        """For a sorter whose trays are taken by units that go round again. It blames the fullest place behind it."""
        net, measured = self.net, self.measurements
        sorter = next((place for place in self.places[id] if place in measured.rounds), None)
        if sorter is None:
            return None
        queues = [queue for queue in measured.overloaded if net.served_by(queue) == id]
        passing = self.throughputs[id]
        arriving = passing + sum(measured.overloaded[queue] - self.passing(queue) for queue in queues)
        rounds = measured.rounds[sorter]
        if isinstance(rounds, Distribution) and not is_gridlock(arriving, passing, rounds.mean):
            return None
        targets = [net.transitions[transition].target for transition in net.leaving[sorter]]
        fullest = max(targets, key=lambda place: measured.inside[place] / (net.places[place].capacity or math.inf))
        chute = self.network.nodes[net.places[fullest].element or id].name
        return gridlock_message(chute, arriving, passing, self.network.unit)

    def _input_number(self, store: int) -> int | None:
        """What the planner calls the input that a store leads to, if that is one of a device with numbered inputs."""
        if not self.net.leaving[store]:
            return None
        transition = self.net.transitions[self.net.leaving[store][0]]
        device = self.net.places[transition.target].kind
        if isinstance(device, PollingServer | Sorter | Train) and device.numbers:
            return device.numbers[transition.choices[0].rank]
        return None

    def problems(self) -> list[Problem]:
        """An error for each element at which a queue or a stock grows without end."""
        own_faults = [id for id in self.overloaded_stores if id not in self._held_up_by_resources]
        messages = {id: self.overload_message(id) for id in own_faults}
        resources = self.network.all_stages(Resource)
        messages |= {id: resource_overload_message(resources[id], load) for id, load in self.resource_loads.items()}
        for id, stock_point in self.stock_points.items():
            if self.measurements.tokens[stock_point.on_hand] is None:
                messages[id] = OVERFLOWING
        return [self.network.error(id, message) for id, message in messages.items()]

    def figures(self, scope: Scope) -> dict[Path, Figure]:
        """All those of a solution."""
        solved = [id for id in self.network.nodes if id in scope.elements]
        figures = scope.blank_figures(self.network)
        for id in solved:
            figures |= {path_of(id, name): figure for name, figure in self.element_figures(id).items()}
        figures |= self._sojourn_figures()
        throughputs = {id: self.throughputs[id] for id in solved}
        present = {id: self.inside(id) for id in solved}
        figures |= derived_figures(self.network, figures)
        return figures | system_figures(self.network, throughputs, self.link_flows, present, figures)

    def _sojourn_figures(self) -> dict[Path, Figure]:
        """The times up to each sink: of all units, by source and by order type, the last two with their flows."""
        measured = self.measurements
        endless = self._endless_journeys()
        figures: dict[Path, Figure] = {}
        for (source, sink), time in measured.sojourns.items():
            path: Path = (sink, "sojourn_time")
            if source is not None:
                figures[sink, "sources", source, "throughput"] = measured.delivered[source, sink]
                path = (sink, "sources", source, "sojourn_time")
            figures[path] = None if (source, sink) in endless else time
        for (type, sink), (flow, time) in measured.type_sojourns.items():
            if not is_planners_type(type):
                continue
            figures[sink, "types", type, "throughput"] = flow
            figures[sink, "types", type, "sojourn_time"] = None if (None, sink) in endless else time
        return figures

    def _endless_journeys(self) -> set[tuple[str | None, str]]:
        """The sources and sinks with a store between them that grows without end. The source `None` stands for all."""
        places = self.net.places
        journeys: set[tuple[str | None, str]] = set()
        for store in self.measurements.overloaded:
            upstream = [places[number] for number in nx.ancestors(self.net.graph, store)]
            downstream = [places[number] for number in nx.descendants(self.net.graph, store)]
            sources = [None, *(place.element for place in upstream)]
            sinks = [place.element for place in downstream if isinstance(place.kind, Exit)]
            journeys.update(product(sources, sinks))
        return journeys
