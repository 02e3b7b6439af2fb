"""A station that a neighbour helps whenever that has no work of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from sojourn.components._base import Declaration, NotSolvableError, Ports, Surroundings
from sojourn.components._captions import join_captions, time_caption
from sojourn.components._serving import server_expansion
from sojourn.components._side_exit import WithSideExit, two_outputs
from sojourn.engine.distributions.written import RandomTime
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import CostRate, PositiveTime, between, reference
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import PartnerHelp, Server, Signals


class HelpedStation(WithSideExit):
    declaration = Declaration(
        type="helped_station",
        title="Helped station",
        summary="One server that works faster while another station is idle or blocked. Two that name each other help "
        "each other. Signals can call its unit away to the side exit: to a sink, or on to the other's queue.",
        order=530,
        keywords="coupled processors cross-trained worksharing assist negative customers signal",
        symbol='<rect x="1" y="2" width="62" height="36" rx="6" fill="tint"/>'
        '<circle cx="26" cy="13.5" r="4" stroke="accent" stroke-width="2.4"/>'
        '<path d="M17.5 31a8.5 8.5 0 0 1 17 0M44 14v12M38 20h12" stroke="accent" stroke-width="2.4"/>',
        inputs=Ports("one"),
        outputs=two_outputs("signalled"),
        figures=("utilization", "waiting_time", "queue_length", "load", "working", "starved", "blocked", "down"),
        example={"service": {"dist": "exponential", "mean": "45 s"}},
        may_couple=True,
        roles=("flow", "station"),
    )

    service: RandomTime = Field(title="Service time", description="For one unit, without help.")
    helper: Annotated[str, *reference("station")] | None = Field(
        default=None, title="Helped by", description="The station that helps while it has no unit in work."
    )
    helped_speed: Annotated[float, Kind.NUMBER, between(0.01, 100), Mark.CAPACITY] = Field(
        default=1.5, title="Speed with help", description="As a factor: 2 halves the time that is left."
    )
    signal_gap: Annotated[PositiveTime, "no signals"] | None = Field(
        default=None,
        title="Time between signals",
        description="The mean. They come purely at random, and each sends the unit in work to the side exit.",
    )
    holding_cost: CostRate = Field(
        default=0, title="Holding cost", description="Per unit that waits or is in work, per time."
    )

    def takes_offers(self) -> bool:
        return True

    def cost(self) -> float:
        return self.holding_cost

    def shares(self, exits: Sequence[tuple[str, Any]]) -> list[float]:
        """Only a first guess: exact for an exponential service without help."""
        side = self.side_exit([exit for _, exit in exits])
        mean = self.service.distribution.mean
        share = mean / (mean + self.signal_gap) if self.signal_gap else 0.0
        return [share if number == side else 1 - share for number in range(len(exits))]

    def expand(self, around: Surroundings) -> Expansion:
        side = self.side_exit(around.exits)
        if self.helper == around.id:
            raise NotSolvableError(Message("station_helps_itself", '{element} names itself as its "helper".'))
        if not self.service.distribution.mean or self.service.clock.step:
            raise NotSolvableError(
                Message(
                    "helped_station_needs_continuous_time",
                    "{element} needs a service time above 0, and a model without a time step.",
                )
            )
        if self.signal_gap and side is None:
            raise NotSolvableError(
                Message(
                    "signals_without_side_exit",
                    '{element} gets signals, so it needs a second output with "side_exit" for those units.',
                )
            )
        signals = Signals(1 / self.signal_gap, side) if self.signal_gap and side is not None else None
        partner = PartnerHelp(self.helper, self.helped_speed) if self.helper else None
        server = Server(1, self.service, help=partner, signals=signals)
        return replace(server_expansion(server, around), couples=True)

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        remarks = []
        if self.helper is None:
            remarks.append(Message("helper_missing", '{element} has no "helper", so it always works alone.'))
        elif self.helped_speed == 1:
            remarks.append(
                Message(
                    "no_effect_help_at_same_speed", '{element} works no faster with help, so "Helped by" has no effect.'
                )
            )
        if self.signal_gap is None and self.side_exit(around.exits) is not None:
            remarks.append(
                Message("side_exit_without_signals", "{element} gets no signals, so no unit takes its side exit.")
            )
        return tuple(remarks)

    def caption(self) -> str:
        return join_captions(time_caption(self.service), f"helped × {self.helped_speed:g}" if self.helper else "")
