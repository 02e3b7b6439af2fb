"""A tugger train that collects units along a fixed route."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from sojourn.components import _polling as polling
from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.components._captions import count_caption, number_label
from sojourn.engine.decomposition.handling.train_solver import TrainSolver, full_tour
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import Time, between
from sojourn.engine.model.parameters import Declared, Kind, Mark
from sojourn.engine.network.devices import Train
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Junction
from sojourn.engine.results import Figure


class _MilkRunStop(Declared):
    input: Annotated[int, Kind.WHOLE, between(1, whole=True)] | None = Field(
        default=None, title="Stop number", description="The train calls in this order. Stops without one come last."
    )
    travel_time: Time = Field(
        default=0, title="Travel time", description="To this stop from the one before, or from the depot."
    )


class MilkRun(Component):
    declaration = Declaration(
        type="milk_run",
        title="Milk run",
        summary="A train calls at each input in turn, loads what waits there while it has room, and brings it all to "
        "its output.",
        order=180,
        keywords="tugger train route tour bins polling",
        symbol='<path d="M0 20h3M60 20h4M19 25h4M39 25h3"/><path d="M3 12h16v17H3zM23 12h16v17H23z" fill="tint"/>'
        '<path d="M42 29V7h10l3 10h5v12z" fill="tint"/><path d="M7.5 17h7v7h-7zM27.5 17h7v7h-7z" fill="accent" '
        'stroke="accent" stroke-width="0.5"/><path d="M11 33h.1M31 33h.1M47 33h.1M56 33h.1" stroke-width="6"/>',
        inputs=Ports("many", _MilkRunStop, number_label("input", "stop"), number="input"),
        outputs=Ports("one"),
        figures=("utilization", "waiting_time", "cycle_time", "batch_size", "load", "blocked"),
        example={"capacity": 12, "loading_time": "10 s", "return_time": "5 min"},
    )

    capacity: Annotated[int, Kind.WHOLE, between(1, 200, whole=True), Mark.CAPACITY] = Field(
        title="Places", description="The most units on one tour. The utilization is the share of them that is filled."
    )
    loading_time: Time = Field(
        default=0, title="Loading time", description="For each unit. Its wait ends when that starts."
    )
    interval: Time = Field(
        default=0, title="Timetable", description="The least time between two starts; with 0, it goes at once."
    )
    return_time: RandomTime = Field(
        title="Return time", description="From the last stop until all is unloaded at the depot."
    )

    def takes_offers(self) -> bool:
        return True

    def _train(self, around: Surroundings) -> Train:
        travel_times = dict(zip(_stop_numbers(around), (entry.travel_time for entry in around.entries), strict=True))
        stops = tuple(sorted(travel_times))
        # With a loose end, the train still needs a stop.
        legs = tuple(travel_times[stop] for stop in stops) or (0.0,)
        return Train(self.capacity, legs, self.loading_time, self.return_time, self.interval, stops)

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return TrainSolver(self._train(around), polling.ranks(_stop_numbers(around)))

    def expand(self, around: Surroundings) -> Expansion:
        train = self._train(around)
        numbers = _stop_numbers(around)
        if not (sum(train.legs) or train.interval or train.home.distribution.mean):
            raise NotSolvableError(
                Message(
                    "tour_takes_no_time",
                    "{element} has a tour that takes no time; give it travel times or a return time.",
                )
            )

        def report(gauges: Gauges) -> Mapping[str, Figure]:
            return {
                "utilization": gauges.sizes.mean / self.capacity if isinstance(gauges.sizes, Distribution) else None,
                "load": gauges.overload * gauges.throughput * full_tour(train) / self.capacity,
                "blocked": gauges.waits_to_leave,
                "cycle_time": gauges.lap,
                "batch_size": gauges.sizes,
                **polling.input_figures(gauges, around, numbers),
            }

        return Expansion((polling.input_queues(around), Junction("arrival", polling.ranks(numbers)), train), report)

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        shortest_tour = sum(entry.travel_time for entry in around.entries) + self.return_time.distribution.low
        if 0 < self.interval < shortest_tour:
            return (
                Message(
                    "no_effect_timetable_too_tight",
                    '{element} takes longer for every tour than its "Timetable" allows, so that has no effect.',
                ),
            )
        return ()

    def caption(self) -> str:
        return count_caption(self.capacity, "place", "places")


def _stop_numbers(around: Surroundings) -> list[int]:
    return polling.complete_numbers([entry.input for entry in around.entries], "input")
