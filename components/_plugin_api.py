"""The public face of a plug-in. It names nothing of the engine, so that the engine stays free to change."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal


@dataclass(frozen=True)
class Parameter:
    """One value that the planner sets. The limits hold for numbers."""

    title: str
    kind: Literal["number", "whole", "time", "random_time"]
    default: Any
    """As in a project file. A time needs its unit, as in "4 s"."""
    _: KW_ONLY
    help: str = ""
    minimum: float = 0.0
    maximum: float = 1e12


@dataclass(frozen=True)
class Work:
    """So many units are served at once, first come, first served, and the others queue."""

    time: Any
    """Seconds, a distribution as in a project file, or the value of a "random_time" parameter."""
    servers: int = 1


@dataclass(frozen=True)
class Wait:
    """Holds any number of units at once."""

    time: Any


class ElementType:
    """An element with one input and one output, which units pass in steps."""

    title: ClassVar[str]
    summary: ClassVar[str] = ""
    symbol: ClassVar[str] = (
        '<rect x="1" y="2" width="62" height="36" rx="6" fill="tint"/>'
        '<path d="M27 9v6M37 9v6M23 15h18v4a9 9 0 0 1-18 0zM32 28v4" stroke="accent" stroke-width="2.4"/>'
    )
    """SVG elements in a box of 64 by 40. The colours "ink", "tint" and "accent" follow the theme."""
    parameters: ClassVar[Mapping[str, Parameter]] = {}

    def steps(self, values: Mapping[str, Any]) -> Sequence[Work | Wait]:
        """Times among the values are in seconds. The text of a `ValueError` is shown on the element."""
        raise NotImplementedError
