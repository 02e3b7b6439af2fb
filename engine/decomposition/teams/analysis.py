"""Iterates the waits for people, the walks and the choice among teams to a fixed point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sojourn.engine.decomposition.teams.claims import Claim, Station, claims_of
from sojourn.engine.decomposition.teams.pool import Pool
from sojourn.engine.decomposition.teams.skills import portions_of, preferred_sets
from sojourn.engine.decomposition.teams.walking import walking_share

_MOST_STEPS = 150
_SETTLED = 2e-4
"""The largest change in one step: of a share, or of a wait relative to itself and its task."""
_DAMPING = 0.5
_PORTION_DAMPING = 0.3

Pools = Mapping[frozenset[str], Pool]


def make_pools(stations: Sequence[Station], kind: type[Pool]) -> Pools:
    claims = claims_of(stations)
    teams = stations[0].teams
    sets = dict.fromkeys(teams for claim in claims for teams in preferred_sets(claim))
    return {ids: kind(ids, sum(teams[id].count for id in ids), claims) for ids in sets}


def pool_of(claim: Claim, pools: Pools) -> Pool:
    return pools[frozenset(claim.portions)]


def settle(
    stations: Sequence[Station],
    pools: Pools,
    handed: Mapping[Station, float],
    pauses: Mapping[Station, float] | None = None,
) -> bool:
    """Leaves the answer in the stations' claims, and tells whether it has settled.

    With `pauses`, each station's flow follows from its cycle: so long starved or blocked, and the rest taken by a unit.
    """
    claims = claims_of(stations)
    for step in range(_MOST_STEPS):
        for pool in pools.values():
            pool.step(handed)
        change = max(_update(claim, pools, claims) for claim in claims)
        for station, pause in (pauses or {}).items():
            station.flow = station.machines / (pause + station.delay_of("work").mean + station.machine_time.mean)
        if step and change < _SETTLED:
            return True
    return False


def _update(claim: Claim, pools: Pools, claims: Sequence[Claim]) -> float:
    """Returns the size of the change."""
    pool = pool_of(claim, pools)
    wait = pool.waits[claim.station]
    changes = [abs(wait.mean - claim.wait.mean) / (wait.mean + claim.duty.time or np.inf)]
    claim.wait = wait
    if any(claim.station.teams[id].walking for id in claim.portions):
        changes.append(walking_share(claim, pool) - claim.walks)
        claim.walks += _DAMPING * changes[-1]
    if len(claim.portions) > 1:
        for team, portion in portions_of(claim, pools, claims).items():
            changes.append(portion - claim.portions[team])
            claim.portions[team] += _PORTION_DAMPING * changes[-1]
    return max(map(abs, changes))
