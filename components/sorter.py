"""A closed loop of trays that carries units from infeeds to chutes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import Field

from sojourn.components import _polling as polling
from sojourn.components._base import Declaration, NotSolvableError, Ports, Surroundings
from sojourn.components._captions import number_label
from sojourn.components._geometry import Metric, fixed_seconds
from sojourn.components._routing import RoutedExit, Routing, share_label
from sojourn.engine.decomposition.handling.sorter_solver import SorterSolver, recirculation_figures
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import between
from sojourn.engine.model.parameters import Declared, Kind, Mark
from sojourn.engine.model.units import format_number
from sojourn.engine.network import devices
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Junction
from sojourn.engine.results import Figure

_MOST_TRAYS = 100_000
_ROUNDING = 1e-9

_Distance = Annotated[
    Annotated[float, Kind.NUMBER, between(0, 1e6), Mark.ADVANCED, "evenly spaced"] | None,
    Field(
        title="Position in m",
        description="Along the loop, from a fixed point. Else the infeeds and then the chutes are evenly spaced.",
    ),
]


class _Infeed(Declared):
    input: Annotated[int, Kind.WHOLE, between(1, whole=True)] | None = Field(
        default=None,
        title="Infeed number",
        description="Trays pass the infeeds in this order, unless they have positions.",
    )
    at: _Distance = None


class _Chute(RoutedExit):
    at: _Distance = None


class Sorter(Routing):
    declaration = Declaration(
        type="sorter",
        title="Sorter loop",
        summary="Trays circulate past infeeds and chutes. A unit whose chute is full goes round again. Draw each "
        "chute as a buffer that blocks.",
        order=125,
        keywords="recirculation ring tilt tray cross belt carousel chute parcel",
        symbol='<path d="M0 20h5M59 20h5"/><rect x="5" y="3" width="54" height="34" rx="17" fill="tint"/>'
        '<rect x="17" y="15" width="30" height="10" rx="5" stroke-width="1.2"/>'
        '<path d="M20.5 6.5h5v5h-5zM29.5 6.5h5v5h-5zM38.5 28.5h5v5h-5zM29.5 28.5h5v5h-5z" fill="accent" '
        'stroke="accent" stroke-width="0.5"/><path d="M40 6l3 3-3 3M24 28l-3 3 3 3" stroke="accent" stroke-width="2"/>',
        inputs=Ports("many", _Infeed, number_label("input", "infeed"), number="input"),
        outputs=Ports("many", _Chute, share_label),
        figures=("utilization", "recirculated_share", "extra_rounds", "waiting_time", "load"),
        example={"length": 60, "speed": 1, "pitch": 1},
    )

    length: Metric = Field(title="Loop length in m", description="Once round.")
    speed: Annotated[Metric, Mark.CAPACITY] = Field(title="Speed in m/s", description="The loop never stops.")
    pitch: Metric = Field(
        title="Pitch in m",
        description="From one tray to the next. Each takes one unit, and the utilization is the share that do.",
    )

    @property
    def _trays(self) -> int:
        return math.floor(self.length / self.pitch + _ROUNDING)

    def takes_offers(self) -> bool:
        return True

    def _sorter(self, around: Surroundings) -> devices.Sorter:
        numbers = _infeed_numbers(around)
        infeeds = sorted(zip(numbers, (entry.at for entry in around.entries), strict=True))
        # With a loose end, the sorter still needs an infeed and a chute.
        at_infeeds = [at for _, at in infeeds] or [None]
        at_chutes = [exit.at for exit in around.exits] or [None]
        positions = self._positions([*at_infeeds, *at_chutes])
        headway = fixed_seconds(self.pitch / self.speed, around.clock).distribution.mean
        first_chute = len(at_infeeds)
        return devices.Sorter(
            self._trays, headway, positions[:first_chute], positions[first_chute:], tuple(sorted(numbers))
        )

    def _positions(self, distances: Sequence[float | None]) -> tuple[int, ...]:
        """In trays along the loop."""
        positions = []
        for index, distance in enumerate(distances):
            share = index / len(distances) if distance is None else distance / self.length
            positions.append(math.floor(share * self._trays + 0.5) % max(self._trays, 1))
        return tuple(positions)

    def node_solver(self, around: Surroundings) -> NodeSolver:
        shares = tuple(self.shares(around.named_exits)) or (1.0,)
        return SorterSolver(self._sorter(around), polling.ranks(_infeed_numbers(around)), shares, around.clock)

    def expand(self, around: Surroundings) -> Expansion:
        self._check(around)
        sorter = self._sorter(around)
        numbers = _infeed_numbers(around)
        ranks = polling.ranks(numbers)

        def report(gauges: Gauges) -> Mapping[str, Figure]:
            inflows = {rank: gauges.inflow(entry) for entry, rank in enumerate(ranks)}
            outflows = {exit: gauges.outflow(exit) for exit in range(len(around.exits))}
            occupancy = gauges.in_service / sorter.trays
            return {
                "utilization": occupancy,
                "load": gauges.overload if gauges.overload > 1 else sorter.peak_occupancy(inflows, outflows, occupancy),
                **recirculation_figures(gauges.rounds),
                **polling.input_figures(gauges, around, numbers),
            }

        return Expansion((polling.input_queues(around), Junction("arrival", ranks), sorter), report)

    def _check(self, around: Surroundings) -> None:
        if not 2 <= self._trays <= _MOST_TRAYS:
            raise NotSolvableError(
                Message(
                    "sorter_tray_count",
                    "{element} needs 2 to {most} trays, but its length over its pitch is {trays}.",
                    most=_MOST_TRAYS,
                    trays=format_number(self.length / self.pitch),
                )
            )
        farthest = max((connection.at or 0 for connection in (*around.entries, *around.exits)), default=0)
        if farthest > self.length:
            raise NotSolvableError(
                Message(
                    "position_beyond_loop",
                    "{element} has an infeed or a chute at {position} m, but its loop is only {length} m long.",
                    position=f"{farthest:g}",
                    length=f"{self.length:g}",
                )
            )
        if fixed_seconds(self.pitch / self.speed, around.clock).is_off_steps:
            raise NotSolvableError(
                Message(
                    "trays_between_steps",
                    "{element} has trays that do not come at whole time steps; change its pitch, speed or the step.",
                )
            )

    def caption(self) -> str:
        return f"{format_number(self.length)} m, {format_number(self.speed)} m/s"


def _infeed_numbers(around: Surroundings) -> list[int]:
    return polling.complete_numbers([entry.input for entry in around.entries], "input")
