"""Random routing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from sojourn.components._base import Component, Declaration, NotSolvableError, Ports, Surroundings
from sojourn.engine.circuit.primitives import Expansion, Junction
from sojourn.engine.network import Block, Outcome
from sojourn.engine.parameters import Declared, Kind, between
from sojourn.engine.streams import Stream
from sojourn.engine.units import format_share


class _Exit(Declared):
    share: Annotated[float, Kind.SHARE, between(0, 1)] | None = Field(
        default=None, title="Share", description="The probability that a unit goes this way. Shares add up to 1."
    )


def _share_label(parameters: Mapping[str, Any]) -> str:
    share = parameters.get("share")
    return format_share(share) if isinstance(share, int | float) and 0 <= share < 1 else ""


class Split(Component):
    declaration = Declaration(
        type="split",
        title="Split",
        summary="Sends each unit one of several ways at random, by share. Takes no time.",
        order=50,
        keywords="divert branch router rework decision",
        symbol='<path d="M0 20h13M51 20h13"/><path d="M32 1l19 19-19 19-19-19z" fill="tint"/>'
        '<path d="M22 20h7l8-7M29 20l8 7" stroke="accent" stroke-width="2.6"/>',
        inputs=Ports("one"),
        outputs=Ports("many", _Exit, _share_label),
    )

    def block(self) -> Block:
        return _SplitBlock()

    def expand(self, around: Surroundings) -> Expansion:
        return Expansion((Junction(),))

    def shares(self, exits: Sequence[tuple[str, Any]]) -> list[float]:
        if len(exits) <= 1 and all(exit.share is None for _, exit in exits):
            return [1.0] * len(exits)
        for name, exit in exits:
            if exit.share is None:
                raise NotSolvableError(f'has no "share" on its connection to "{name}"')
        shares: list[float] = [exit.share for _, exit in exits]
        if not _add_up(shares):
            total = sum(shares)
            raise NotSolvableError(f"has shares that add up to {total:.6g} ({100 * total:.6g} %) instead of 1")
        return [share / sum(shares) for share in shares]

    @classmethod
    def rebalanced(cls, exits: Sequence[Mapping[str, Any]], edited: int | None) -> list[Mapping[str, Any]]:
        """A new way gets an even share, and the others keep their proportions. Of two ways, one follows the other."""
        given = [exit.get("share") for exit in exits]
        known = [share for share in given if share is not None]
        if not all(isinstance(share, int | float) and share >= 0 for share in known):
            return list(exits)
        if edited is not None:
            if len(exits) != 2 or (share := given[edited]) is None or share > 1:
                return list(exits)
            return [exit if n == edited else {**exit, "share": round(1 - share, 12)} for n, exit in enumerate(exits)]
        even = 1 / max(len(exits), 1)
        shares = [
            even if share is None or not sum(known) else share / sum(known) * even * len(known) for share in given
        ]
        return [{**exit, "share": round(share, 6)} for exit, share in zip(exits, shares, strict=True)]


def _add_up(shares: list[float]) -> bool:
    """True if rounding explains the difference from 1, as in 0.33 + 0.33 + 0.33."""
    places = next((n for n in range(2, 7) if all(abs(round(share, n) - share) < 1e-12 for share in shares)), 6)
    return abs(sum(shares) - 1) < min(max(len(shares) * 0.5 * 10.0**-places, 0.00101), 0.025) - 1e-12


@dataclass(frozen=True)
class _SplitBlock(Block):
    def solve(self, inputs: Sequence[Stream]) -> Outcome:
        return Outcome(inputs[0])
