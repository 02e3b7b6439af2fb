"""What elements share that have a main output and one for the units that they sort out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import Field

from sojourn.components._base import Component, NotSolvableError, Ports
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import Switch
from sojourn.engine.model.parameters import Declared


class _SortingExit(Declared):
    side_exit: Switch = Field(
        default=False, title="Side exit", description="Whether this is the way for the units that are sorted out."
    )


def two_outputs(word: str) -> Ports:
    """`word` labels the side exit."""
    return Ports("many", _SortingExit, lambda parameters: word if _is_side_exit(parameters) else "", most=2)


def output_with_side_exit(word: str, has_side_exit: Callable[[Mapping[str, Any]], bool]) -> Ports:
    """For an element that has a second output only with some parameters."""
    return replace(two_outputs(word), count="one", most=None, has_side_exit=has_side_exit)


def _is_side_exit(parameters: Mapping[str, Any]) -> bool:
    return parameters.get("side_exit") is True


class WithSideExit(Component):
    @staticmethod
    def side_exit(exits: Sequence[Any]) -> int | None:
        """Its place among the outgoing connections."""
        marked = [index for index, exit in enumerate(exits) if exit.side_exit]
        main_outputs = len(exits) - len(marked)
        if exits and main_outputs != 1:
            raise NotSolvableError(
                Message(
                    "main_output_needed", '{element} needs one main output, and may have one more with "side_exit".'
                )
            )
        return marked[0] if marked else None

    @classmethod
    def rebalanced(cls, exits: Sequence[Mapping[str, Any]], edited: int | None, name: str) -> list[Mapping[str, Any]]:
        """The second one that is drawn is the side exit, and each follows a change to the other."""
        marked = [_is_side_exit(exit) for exit in exits]
        if len(exits) != 2 or marked.count(True) == 1:
            return list(exits)
        if edited is None:
            side = 1
        elif marked[edited]:
            side = edited
        else:
            side = 1 - edited
        changed = [{key: value for key, value in exit.items() if key != "side_exit"} for exit in exits]
        changed[side]["side_exit"] = True
        return list(changed)
