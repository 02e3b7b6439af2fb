"""Which of several teams serves a request."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sojourn.engine.decomposition.teams.claims import Claim
from sojourn.engine.decomposition.teams.pool import Pool

_LEAST_SPARE = 0.02
"""Of a team's people. It keeps a team that is fully taken up from dropping out of the iteration for good."""


def preferred_sets(claim: Claim) -> list[frozenset[str]]:
    """Its first team, its first two, and so on up to all."""
    teams = list(claim.portions)
    return [frozenset(teams[: count + 1]) for count in range(len(teams))]


def portions_of(claim: Claim, pools: Mapping[frozenset[str], Pool], claims: Sequence[Claim]) -> dict[str, float]:
    """A request goes to the first team with a free member.

    So the k-th team gets at once those that find the first k − 1 busy, less those that find the first k busy. Requests
    that find all busy go to the teams in proportion to the people whom no others have a sole claim on. The
    approximation is Sojourn's own.
    """
    all_busy = [1.0]
    for teams in preferred_sets(claim):
        all_busy.append(min(pools[teams].waits[claim.station].chance, all_busy[-1]))
    spare = {}
    for team in claim.portions:
        people = claim.station.teams[team].count
        taken = sum(other.rate * other.task.mean for other in claims if list(other.portions) == [team])
        spare[team] = max(people - taken, _LEAST_SPARE * people)
    return {
        team: all_busy[rank] - all_busy[rank + 1] + all_busy[-1] * spare[team] / sum(spare.values())
        for rank, team in enumerate(claim.portions)
    }
