"""A region as machines and the lanes between them.

A *machine* is a server or a device, or the first place of a store that leads to a split or merge. A *lane* is all the
waiting room at one input of a machine, and may have no places.

- An accumulating conveyor is a machine that takes the headway, and then a lane with a travel time.
- A rigid conveyor is one machine that takes the headway. It bars its start whenever a unit waits at its end, just as a
  single place would, and the gaps between its units obey the same recursion.
- Several servers, or a batch, count as one server that is as many times faster and as variable in the long run.
- Under time windows no input can use the time of another, so each is a machine of its own.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import networkx as nx

from sojourn.engine.decomposition.backup.batches import batch_rooms
from sojourn.engine.decomposition.blocking.belts import as_waiting_room
from sojourn.engine.decomposition.blocking.device_times import polling_time, window_time
from sojourn.engine.decomposition.blocking.network import BlockingNetwork, InputBuffer
from sojourn.engine.distributions.algebra import narrowed
from sojourn.engine.distributions.build import ZERO, constant
from sojourn.engine.distributions.coarse import coarse, plus
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.devices import BatchServer, Belt, PollingServer
from sojourn.engine.network.flat_net import FlatNet, MergeChoice
from sojourn.engine.network.primitives import Server
from sojourn.engine.network.repairs import time_with_repairs


@dataclass(eq=False)
class Machine:
    place: int
    flow: float
    time: Distribution = ZERO
    """Per unit while it is neither starved nor blocked, with all its servers taken as one."""
    servers: int = 1
    batch: int = 1
    """How many units a server takes at once."""
    routes_at_random: bool = True
    wait_when_idle: float = 0.0
    """The mean wait that is no backlog: for a unit's window, or for the rest of its batch."""
    unloading_time: float = 0.0
    """Of a full batch, where the lane behind is too short for it. It is part of `time`."""
    inputs: list[Lane] = field(default_factory=list)
    outputs: list[Exit] = field(default_factory=list)
    """Only those into a limited lane."""

    @property
    def load(self) -> float:
        return self.flow * self.time.mean


@dataclass(eq=False)
class Lane:
    buffer: InputBuffer
    machine: Machine
    last: int
    """The transition by which its units reach the machine; or the busiest, if there are several."""
    flow: float
    travel_time: float
    choice: MergeChoice | None
    """How the machine chooses among its inputs."""
    places_in_order: float
    """Those from which on "first come" counts. Units that wait at a source for a limited buffer have not come yet."""
    feeders: list[Exit] = field(default_factory=list)
    """Empty if the lane is unlimited, or if a supply keeps it full."""

    @property
    def places(self) -> float:
        return self.buffer.places


@dataclass(eq=False)
class Exit:
    """The way from a machine into a limited lane."""

    machine: Machine
    lane: Lane
    choice: MergeChoice | None
    """How the lane chooses among its feeders."""
    flow: float = 0.0
    transitions: list[int] = field(default_factory=list)


class Layout:
    """`machines` has each before those that can block it. `flows` are by transition."""

    def __init__(self, net: FlatNet, flows: Sequence[float]) -> None:
        self.net = net
        self.flows = flows
        self.plain_net, self.travel_times = as_waiting_room(net)
        self.batch_rooms = batch_rooms(net)
        self.machines_at: dict[int, list[Machine]] = defaultdict(list)
        for place, plain in BlockingNetwork(self.plain_net).machines.items():
            buffers = [buffer for buffer in plain.buffers if self._flow_into(buffer)]
            if plain.servers is not None and buffers:
                self.machines_at[place] = self._read_machines(place, buffers)

        self.graph: nx.DiGraph[Machine] = nx.DiGraph()
        """Has an edge from each machine to those that can block it."""
        machines = [machine for machines in self.machines_at.values() for machine in machines]
        self.graph.add_nodes_from(machines)
        for lane in (lane for machine in machines for lane in machine.inputs):
            if lane.places < math.inf and not lane.buffer.is_supplied:
                self._connect(lane)
        self.machines = list(nx.topological_sort(self.graph))
        self.lanes = [lane for machine in self.machines for lane in machine.inputs]
        self.downstream: dict[Machine, frozenset[Machine]] = {}
        """Each machine, with all that can hold it up directly or by way of others."""
        for machine in reversed(self.machines):
            behind = [self.downstream[exit.lane.machine] for exit in machine.outputs]
            self.downstream[machine] = frozenset([machine]).union(*behind)

    def _flow_into(self, buffer: InputBuffer) -> float:
        return sum(self.flows[transition] for transition in buffer.transitions)

    def _read_machines(self, place: int, buffers: list[InputBuffer]) -> list[Machine]:
        kind = self.plain_net.places[place].kind
        if isinstance(kind, PollingServer) and kind.window:
            machines = [self._with_lanes(place, [buffer]) for buffer in buffers]
            for machine in machines:
                choice = machine.inputs[0].choice
                machine.time = window_time(kind, choice.rank if choice else 0)
                machine.wait_when_idle = kind.window * len(kind.times) / 2
            return machines

        machine = self._with_lanes(place, buffers)
        if isinstance(kind, Server):
            machine.servers = kind.capacity or 1
            machine.time = coarse(time_with_repairs(kind)).affine(1 / machine.servers)
        elif isinstance(kind, BatchServer):
            machine.servers = kind.machines
            room = self.batch_rooms[place]
            machine.batch = room.most
            machine.wait_when_idle = (kind.least - 1) / 2 / machine.flow
            machine.unloading_time = room.unloading_time(constant(room.most))
            cycle = coarse(kind.time.distribution).affine(shift=machine.unloading_time)
            if kind.return_time:
                cycle = plus(cycle, coarse(kind.return_time.distribution))
            machine.time = narrowed(cycle.affine(1 / machine.batch / machine.servers), math.sqrt(machine.batch))
        elif isinstance(kind, Belt):
            machine.time = constant(kind.headway)
        elif isinstance(kind, PollingServer):
            # Where only one unit of each input can wait, the order of arrival is a round robin.
            takes_turns = all(
                lane.places <= 1 and lane.choice and lane.choice.rule == "arrival" for lane in machine.inputs
            )
            machine.time = polling_time(self.net, place, self.flows, "round_robin" if takes_turns else None)
            machine.routes_at_random = not kind.pattern
        return [machine]

    def _with_lanes(self, place: int, buffers: list[InputBuffer]) -> Machine:
        machine = Machine(place, sum(map(self._flow_into, buffers)))
        for buffer in buffers:
            if buffer.stores and buffer.stores[0] != buffer.end:
                (last,) = self.net.leaving[buffer.stores[0]]
            else:
                last = max(buffer.transitions, key=self.flows.__getitem__)
            travel_time = sum(self.travel_times.get(store, 0.0) for store in buffer.stores)
            choice = self._choice_on(last)
            nearest = self.plain_net.places[buffer.stores[0]].capacity if buffer.stores else None
            in_order = nearest if buffer.places == math.inf and nearest is not None else buffer.places
            machine.inputs.append(Lane(buffer, machine, last, self._flow_into(buffer), travel_time, choice, in_order))
        return machine

    def _choice_on(self, transition: int) -> MergeChoice | None:
        return next(iter(self.net.transitions[transition].choices), None)

    def _connect(self, lane: Lane) -> None:
        exits: dict[Machine, Exit] = {}
        for transition in lane.buffer.transitions:
            if not self.flows[transition]:
                continue
            feeders = self.machines_at[self.net.transitions[transition].origin]
            for feeder in feeders:
                exit = exits.setdefault(feeder, Exit(feeder, lane, self._choice_on(transition)))
                exit.flow += self.flows[transition] * feeder.flow / sum(other.flow for other in feeders)
                exit.transitions.append(transition)
        lane.feeders = list(exits.values())
        for exit in lane.feeders:
            exit.machine.outputs.append(exit)
            self.graph.add_edge(exit.machine, lane.machine)
