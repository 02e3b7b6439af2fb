"""Routing at random, by order type, or by the state of the ways."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from sojourn.components._base import Declaration, NotSolvableError, Ports, Surroundings
from sojourn.components._routing import RoutedExit, Routing, share_label
from sojourn.engine.decomposition.node_solver import NodeResult, NodeSolver
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import choice
from sojourn.engine.network.expansion import Expansion, Gauges
from sojourn.engine.network.primitives import Junction, Store
from sojourn.engine.results import Figure

_QUEUE_FIGURES = ("waiting_time", "queue_length")
_EVEN = 1e-5
"""Shares that differ by less are those that the editor gives to new connections."""


def _unused_on_exits(values: Mapping[str, Any]) -> tuple[str, ...]:
    return () if values.get("rule") in (None, "share") else tuple(RoutedExit.model_fields)


class Split(Routing):
    declaration = Declaration(
        type="split",
        title="Split",
        summary="Sends each unit one of several ways: by share or order type, to the shortest queue, or from one "
        "queue to the first free station. Takes no time.",
        order=50,
        keywords="divert branch router rework decision shortest queue first free parallel machines",
        symbol='<path d="M0 20h13M51 20h13"/><path d="M32 1l19 19-19 19-19-19z" fill="tint"/>'
        '<path d="M22 20h7l8-7M29 20l8 7" stroke="accent" stroke-width="2.6"/>',
        inputs=Ports("one"),
        outputs=Ports("many", RoutedExit, share_label, unused=_unused_on_exits),
        figures=_QUEUE_FIGURES,
    )

    rule: Annotated[
        str, *choice(share="By share", shortest_queue="Shortest queue", first_free="First free station")
    ] = Field(
        default="share",
        title="Rule",
        description="With `shortest_queue`, a unit takes the way with the fewest units up to and including its first "
        "station. With `first_free`, each way leads straight to a station; units wait in one queue before the split, "
        "and take the fastest station that is free. Ties go at random.",
    )

    def figure_names(self) -> tuple[str, ...]:
        has_queue = self.rule == "first_free"
        return tuple(name for name in self.declaration.all_figures if has_queue or name not in _QUEUE_FIGURES)

    def takes_offers(self) -> bool:
        return self.rule == "first_free"

    def offer(self) -> Literal["turn", "nothing"]:
        return "turn" if self.rule == "first_free" else "nothing"

    def shares(self, exits: Sequence[tuple[str, Any]]) -> list[float]:
        """Under a rule, equal shares are a first guess."""
        if self.rule == "share":
            return super().shares(exits)
        return [1 / len(exits) for _ in exits]

    def type_shares(self, exits: Sequence[tuple[str, Any]]) -> Mapping[str, Sequence[float]]:
        if self.rule != "share" and any(exit.types for _, exit in exits):
            raise NotSolvableError(
                Message(
                    "rule_with_order_types",
                    "{element} routes by the state of its ways, so its connections cannot name order types; sort the "
                    "types with another split before it.",
                )
            )
        return super().type_shares(exits)

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        shares = [exit.share for exit in around.exits if exit.share is not None]
        if self.rule != "share" and shares and max(shares) - min(shares) > _EVEN:
            return (
                Message("no_effect_shares_with_rule", "{element} routes by its rule, so its shares have no effect."),
            )
        return super().remarks(around)

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return _SplitSolver()

    def expand(self, around: Surroundings) -> Expansion:
        junction = Junction(routing="" if self.rule == "share" else self.rule)
        if self.rule != "first_free":
            # A unit picks its output only once it has its card.
            return Expansion((Store(None), junction) if around.begins_loop else (junction,))

        def report(gauges: Gauges) -> Mapping[str, Figure]:
            return {"waiting_time": gauges.wait(around.queue), "queue_length": gauges.content(around.queue)}

        if around.is_supplied:
            # A supply cannot pick a way, so one unit stands ready.
            return Expansion((Store(1), junction), report)
        return Expansion((Store(None), junction) if around.needs_queue else (junction,), report)

    def caption(self) -> str:
        return {"shortest_queue": "shortest queue", "first_free": "first free"}.get(self.rule, "")


@dataclass(frozen=True)
class _SplitSolver(NodeSolver):
    def solve(self, inputs: Sequence[Stream]) -> NodeResult:
        return NodeResult(inputs[0])
