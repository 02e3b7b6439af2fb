"""A move from one location to another, by a vehicle of a fleet."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from sojourn.components._base import Declaration, NotSolvableError, Ports, Setting, Surroundings
from sojourn.components._promised_wait import PromisedWait, WaitTarget, idle_wait_target, wait_names, with_promised_wait
from sojourn.components.fleet import Carrying, Fleet
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.decomposition.queues.row_solver import DelaySolver
from sojourn.engine.distributions.written import RandomVariable, Sum, fixed
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import Location, reference
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Server, Store, Trip
from sojourn.engine.results import Figure


class Transport(Carrying):
    declaration = Declaration(
        type="transport",
        title="Transport",
        summary="Units wait here for a vehicle of a fleet, which takes each from the pickup to the drop-off.",
        order=220,
        keywords="forklift agv trip move haul route vehicle",
        symbol='<rect x="1" y="6" width="62" height="28" rx="6" fill="tint"/>'
        '<path d="M13 23h20v-4H13zM18 19v-7h10v7" stroke="accent" stroke-width="2"/>'
        '<circle cx="17.5" cy="27" r="2" fill="ink"/><circle cx="28.5" cy="27" r="2" fill="ink"/>'
        '<path d="M40 20h13M48.5 15.5L53 20l-4.5 4.5" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=("service_level", "waiting_time", "queue_length", "trip_time"),
    )

    fleet: Annotated[str, *reference("fleet")] | None = Field(
        default=None, title="Fleet", description="Whose vehicles move the units."
    )
    pickup: Annotated[Location, "the element before"] | None = Field(
        default=None,
        title="Pickup",
        description="A location in the fleet's distances, or an element on the floor plan.",
    )
    dropoff: Annotated[Location, "the element after"] | None = Field(
        default=None, title="Drop-off", description="The same for where the vehicle unloads, and then waits."
    )
    promised_wait: PromisedWait = None
    service_target: WaitTarget = 0.95

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        return idle_wait_target(values)

    def figure_names(self) -> tuple[str, ...]:
        return wait_names(self.declaration.all_figures, self.promised_wait)

    def takes_offers(self) -> bool:
        return True

    def route(self, id: str, around: Surroundings) -> tuple[str, str, str] | None:
        pickup = self.pickup or next((link.source for link in around.drawing.incoming[id]), None)
        dropoff = self.dropoff or next((link.target for link in around.drawing.outgoing[id]), None)
        return (self.fleet, pickup, dropoff) if self.fleet and pickup and dropoff else None

    def _server(self, around: Surroundings) -> Server:
        """With a loose end or a faulty fleet, which have messages of their own, it is never solved."""
        if self.fleet is None:
            raise NotSolvableError(
                Message(
                    "transport_without_fleet", '{element} needs a "fleet"; add one if there is none, and choose it.'
                )
            )
        fleet, route = around.drawing.components.get(self.fleet), self.route(around.id, around)
        if route is None:
            raise NotSolvableError(
                Message(
                    "transport_without_locations",
                    '{element} does not know where it begins and ends; connect both sides, or name its "pickup" and '
                    '"dropoff".',
                )
            )
        if not isinstance(fleet, Fleet):
            return Server(1, fixed(0.0, around.clock), trip=Trip(*route))
        pickup, dropoff = (fleet.hall(around).location(name) for name in route[1:])
        drive = fleet.drive_time(pickup, dropoff, around)
        time = _loaded_time(drive or 0.0, fleet.handling_time, around)
        if drive is not None and not time.distribution.mean:
            raise NotSolvableError(
                Message(
                    "transport_without_time",
                    "{element} takes no time: its distance is 0, and its fleet has no handling time.",
                )
            )
        return Server(fleet.vehicles, time, trip=Trip(self.fleet, pickup, dropoff))

    def node_solver(self, around: Surroundings) -> NodeSolver:
        """As if a vehicle were always there. The decomposition replaces it once it knows the fleet's flows."""
        return DelaySolver(self._server(around).time)

    def expand(self, around: Surroundings) -> Expansion:
        server = self._server(around)

        def report(gauges: Gauges) -> Mapping[str, Figure]:
            return {
                "waiting_time": gauges.wait(around.queue),
                "queue_length": gauges.content(around.queue),
                "trip_time": server.time.distribution,
            }

        expansion = Expansion((Store(None), server) if around.needs_queue else (server,), report)
        return with_promised_wait(expansion, self.promised_wait, self.service_target, around.clock.unit)

    def caption(self) -> str:
        return f"{self.pickup} → {self.dropoff}" if self.pickup and self.dropoff else ""


def _loaded_time(drive: float, handling: RandomVariable | None, around: Surroundings) -> RandomVariable:
    clock = around.clock
    if handling is None:
        return fixed(drive, clock)
    if handling.distribution.is_constant:
        return fixed(drive + 2 * handling.distribution.mean, clock)
    both_handlings = RandomVariable(Sum(parts=(handling, handling)), clock)
    return RandomVariable(Sum(parts=(both_handlings, fixed(drive, clock))), clock) if drive else both_handlings
