"""Where the method for teams knows that it is less accurate than usual."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sojourn.engine.decomposition.teams.claims import Claim
from sojourn.engine.decomposition.teams.conservation import QueueTarget
from sojourn.engine.messages import Message
from sojourn.engine.network.shared import Team


def doubt_about(
    team: Team, claims: Sequence[Claim], targets: Mapping[str, QueueTarget], *, has_settled: bool
) -> Message | None:
    if not has_settled:
        return Message("uncertain_unsettled_team", "The waits for {element} had not settled, so they are rough.")
    return None
