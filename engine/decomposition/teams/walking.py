"""How often a person has to walk to the station that asks."""

from __future__ import annotations

from sojourn.engine.decomposition.teams.claims import Claim
from sojourn.engine.decomposition.teams.pool import Pool

_TINY = 1e-12


def walking_share(claim: Claim, pool: Pool) -> float:
    """The share of the requests that get a person who was last elsewhere.

    A request that waits gets whoever is freed, who is at the same station only if that has other machines. One that
    need not wait keeps the person who is there, if it follows straight on the last task. Otherwise the last one is
    still there, unless a request from elsewhere came first; those come at the rate of all walks over the number of
    free people. The approximation is Sojourn's own.
    """
    station = claim.station
    number = pool.stations.index(station)
    own_rate, work = float(pool.rates[number]), pool.work
    at_other_machines = own_rate * (1 - 1 / station.machines)
    freed_here = at_other_machines / max(float(pool.rates.sum()) - own_rate + at_other_machines, _TINY * own_rate)

    waits = claim.wait.chance
    follows = 0.0
    if claim is station.work and not station.is_loaded_only:
        follows = min((work[number] + own_rate * claim.wait.mean) / station.machines, 1.0) ** station.machines
    walks_elsewhere = sum(one.rate * pool.portion(one) * one.walks for one in pool.claims if one.station is not station)
    free = max((pool.people - float(work.sum())) / max(1 - pool.is_full_share, _TINY), 1.0)
    still_here = own_rate / (own_rate + walks_elsewhere / free)
    return float(1 - waits * freed_here - (1 - waits) * (follows + (1 - follows) * still_here))
