"""A service level on a wait, for the elements at which units queue."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from sojourn.engine.distributions.core import Distribution
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import Time, between
from sojourn.engine.model.parameters import Kind, Mark
from sojourn.engine.model.units import format_share, format_time
from sojourn.engine.network.expansion import Expansion, Target
from sojourn.engine.results import Figure, Path

PromisedWait = Annotated[
    Annotated[Time, "none", Mark.TARGET, Mark.ADVANCED] | None,
    Field(
        title="Promised wait",
        description="The service level is the share of units that wait no longer. At a buffer, those that give up or "
        "are lost count as late.",
    ),
]
WaitTarget = Annotated[
    float,
    Kind.SHARE,
    between(0, 1),
    Mark.ADVANCED,
    Field(title="Promised share", description="The share of units that must keep that wait. Fewer give a warning."),
]


def idle_wait_target(values: Mapping[str, Any]) -> dict[str, Message]:
    if values.get("promised_wait") is not None:
        return {}
    return {"service_target": Message("no_effect_without_promised_wait", "No wait is promised.")}


def wait_names(names: Sequence[str], promised: float | None) -> tuple[str, ...]:
    """The names of an element's figures, with a service level only if a wait is promised."""
    return tuple(name for name in names if name != "service_level" or promised is not None)


def with_promised_wait(expansion: Expansion, promised: float | None, target: float, unit: str) -> Expansion:
    if promised is None:
        return expansion

    def derive(figures: Mapping[Path, Figure]) -> Mapping[Path, Figure]:
        others = expansion.derive(figures) if expansion.derive else {}
        return {**others, ("service_level",): _service_level(figures, promised)}

    def describe_miss(share: float, _: Mapping[Path, Figure]) -> Message:
        return Message(
            "promised_wait_broken",
            "{element} breaks its promise: {share} of the units wait at most {time}, and {target} should.",
            share=format_share(share),
            time=format_time(promised, unit),
            target=format_share(target),
        )

    kept = Target(("service_level",), target, describe_miss, is_minimum=True)
    return replace(expansion, derive=derive, targets=(*expansion.targets, kept))


def _service_level(figures: Mapping[Path, Figure], promised: float) -> float | None:
    wait = figures.get(("waiting_time",))
    if not isinstance(wait, Distribution):
        return None
    shares = [figures.get((name,)) for name in ("loss_probability", "abandon_probability", "balk_probability")]
    served = 1 - sum(share for share in shares if isinstance(share, float))
    return max(served, 0.0) * wait.cdf(promised)
