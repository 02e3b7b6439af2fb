"""Forklifts or automated guided vehicles that transports share."""

from __future__ import annotations

import math
from functools import partial
from itertools import product
from typing import Annotated

from pydantic import Field, PrivateAttr

from sojourn.components._base import Component, DecisionVariable, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.components._captions import count_caption
from sojourn.components._distances import Hall
from sojourn.components._geometry import Metric
from sojourn.components._shared import report_use, usual_load
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import Distances, between, choice
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.model.units import SECONDS
from sojourn.engine.network import shared
from sojourn.engine.network.expansion import Expansion


class Carrying(Component):
    """An element whose units a fleet moves."""

    def route(self, id: str, around: Surroundings) -> tuple[str, str, str] | None:
        """Its fleet, its pickup and its drop-off as the planner has named them, if it has all three."""
        raise NotImplementedError


class Fleet(Component):
    declaration = Declaration(
        type="fleet",
        title="Fleet",
        summary="Forklifts or AGVs that serve transports, one unit a trip. A vehicle drives empty to the pickup, "
        "and waits where it has unloaded.",
        order=210,
        keywords="forklift agv amr vehicles trucks robots tugger pallet jack",
        symbol='<rect x="6" y="2" width="52" height="36" rx="18" fill="tint"/>'
        '<path d="M18 26v-8h5l2-8h8l3 10v6z" stroke="accent" stroke-width="2.2"/>'
        '<path d="M40 8v20h9" stroke-width="2"/>'
        '<circle cx="22" cy="28.5" r="2.6" fill="ink"/><circle cx="33" cy="28.5" r="2.6" fill="ink"/>',
        inputs=Ports("none"),
        outputs=Ports("none"),
        figures=("utilization", "waiting_time", "load", "loaded_share", "empty_share", "charging_share", "idle_share"),
        example={"vehicles": 2, "speed": 1.5, "handling_time": "15 s"},
        roles=("fleet",),
        decision_variable=DecisionVariable(
            "vehicles", "vehicles", "Find the vehicles needed", shortage=usual_load, serves_promises=True
        ),
    )

    vehicles: Annotated[int, Kind.WHOLE, between(1, 500, whole=True), Mark.CAPACITY] = Field(
        title="Vehicles", description="All are alike, and do not hinder one another."
    )
    speed: Annotated[Metric, Mark.CAPACITY] = Field(
        title="Speed in m/s", description="The mean over a drive, loaded or empty."
    )
    handling_time: Annotated[RandomTime, "none"] | None = Field(
        default=None, title="Handling time", description="To load a unit, and the same again to unload it."
    )
    dispatch: Annotated[str, *choice(fifo="First come", nearest="Nearest")] = Field(
        default="fifo",
        title="Dispatch",
        description="With `fifo`, the oldest request gets the vehicle that has been idle longest. With `nearest`, a "
        "new request gets the nearest idle vehicle, and a freed vehicle the request with the nearest pickup.",
    )
    distances: Annotated[Distances, "from the floor plan"] | None = Field(
        default=None,
        title="Distances in m",
        description='From location to location, such as `{"A": {"B": 40}}`. Each holds both ways unless both are '
        "given. Between elements, one that is left out is measured on the floor plan.",
    )
    charging_share: Annotated[float, Kind.SHARE, between(0, 0.95), Mark.ADVANCED] = Field(
        default=0,
        title="Charging",
        description="The share of its time that a vehicle in full use charges. It does so after each trip, where it "
        "stands, in proportion to the trip's time.",
    )
    paths: Annotated[str, *choice(rectangular="Along aisles", straight="Straight"), Mark.ADVANCED] = Field(
        default="rectangular",
        title="Paths on the plan",
        description="How a distance is measured on the floor plan: `rectangular` adds the way across to the way down.",
    )
    _hall: Hall | None = PrivateAttr(default=None)

    def hall(self, around: Surroundings) -> Hall:
        if self._hall is None:
            self._hall = Hall(around.drawing.model, self.distances or {}, self.paths)
        return self._hall

    def drive_time(self, start: str, end: str, around: Surroundings) -> float | None:
        """`None` if the distance is not known."""
        metres = self.hall(around).metres(start, end)
        return None if metres is None else metres / self.speed / SECONDS[around.clock.unit]

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        if around.setting.named_in:
            return ()
        return (Message("fleet_unused", "{element} has nothing to do; choose it as the fleet of a transport."),)

    def routes(self, around: Surroundings) -> dict[str, tuple[str, str]]:
        """By transport, its two locations."""
        hall = self.hall(around)
        routes = {}
        for id, component in around.drawing.components.items():
            route = component.route(id, around) if isinstance(component, Carrying) else None
            if route and route[0] == around.id:
                routes[id] = (hall.location(route[1]), hall.location(route[2]))
        return routes

    def expand(self, around: Surroundings) -> Expansion:
        if around.clock.step:
            raise NotSolvableError(
                Message(
                    "fleet_with_time_step",
                    "{element} drives for times that follow from distances, which cannot be combined with a time step.",
                )
            )
        routes = self.routes(around)
        pickups = dict.fromkeys(pickup for pickup, _ in routes.values())
        dropoffs = dict.fromkeys(dropoff for _, dropoff in routes.values())
        times = {}
        for start, end in dict.fromkeys([*routes.values(), *product(dropoffs, pickups)]):
            time = self.drive_time(start, end, around)
            if time is None:
                raise NotSolvableError(self._missing_distance(start, end, routes, around))
            times[start, end] = time
        locations = tuple(pickups | dropoffs)
        rows = tuple(tuple(times.get((start, end), math.inf) for end in locations) for start in locations)
        charging = self.charging_share / (1 - self.charging_share)
        fleet = shared.Fleet(self.vehicles, locations, rows, self.dispatch, charging)
        return Expansion((fleet,), partial(report_use, fleet))

    def _missing_distance(
        self, start: str, end: str, routes: dict[str, tuple[str, str]], around: Surroundings
    ) -> Message:
        hall = self.hall(around)
        if hall.is_drawn(start) and hall.is_drawn(end):
            remedy = Message(
                "add_distance_or_scale", "Add it to the distances, or place both on a floor plan that has a scale."
            )
        else:
            remedy = Message("add_distance", "Add it to the distances.")
        transport = next((id for id, route in routes.items() if route == (start, end)), None)
        if transport is None:
            return Message(
                "empty_distance_missing",
                '{element} has no distance from "{start}" to "{end}", which its vehicles drive empty. {remedy}',
                start=hall.title(start),
                end=hall.title(end),
                remedy=remedy,
            )
        return Message(
            "distance_missing",
            '{element} has no distance from "{start}" to "{end}", which the transport "{transport}" needs. {remedy}',
            start=hall.title(start),
            end=hall.title(end),
            transport=around.drawing.model[transport].name,
            remedy=remedy,
        )

    def caption(self) -> str:
        return count_caption(self.vehicles, "vehicle", "vehicles")
