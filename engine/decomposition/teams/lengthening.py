"""A station as a plain server, whose times include its waits for people."""

from __future__ import annotations

from dataclasses import replace

from sojourn.engine.decomposition.teams.claims import Claim, Station
from sojourn.engine.distributions.algebra import add, mix
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.written import Known, RandomVariable, Sum
from sojourn.engine.network.order_types import for_mix
from sojourn.engine.network.primitives import Server


def without_people(server: Server) -> Server:
    """As it would be if a person were always there."""
    loading = server.staffing.loading if server.staffing else None
    return _with_lead(_unstaffed(server), loading.distribution if loading else ZERO)


def once_attended(station: Station) -> Server:
    """From the moment when a unit gets its person: with the walk, and the waits for setters and repairers."""
    server = _unstaffed(station.server)
    if server.failures and "repair" in station.claims:
        repair = _after(_delay(station.claims["repair"]), server.failures.time_to_repair)
        server = replace(server, failures=replace(server.failures, time_to_repair=repair))
    if server.changeovers and "changeover" in station.claims:
        delay = _delay(station.claims["changeover"])
        setups = server.changeovers.setups
        setups = tuple((type, _after(delay, time) if time.distribution.mean else time) for type, time in setups)
        changeovers = replace(server.changeovers, setups=setups)
        server = for_mix(replace(server, changeovers=changeovers), changeovers.mix)
    staffing = station.server.staffing
    lead = _walk(station.work) if station.work else ZERO
    return _with_lead(server, add(lead, staffing.loading.distribution) if staffing and staffing.loading else lead)


def with_wait(attended: Server, wait: Distribution) -> Server:
    return _with_lead(attended, wait)


def _unstaffed(server: Server) -> Server:
    return replace(server, staffing=None, failures=server.failures and replace(server.failures, teams=()))


def _walk(claim: Claim) -> Distribution:
    teams = claim.station.teams
    walks = [(claim.walks * share, time) for id, share in claim.portions.items() if (time := teams[id].walking)]
    staying = 1 - sum(share for share, _ in walks)
    return mix([*((share, time.distribution) for share, time in walks), (staying, ZERO)])


def _delay(claim: Claim) -> Distribution:
    called = claim.called_share
    return mix([(called, add(claim.wait.distribution(), _walk(claim))), (1 - called, ZERO)])


def _after(lead: Distribution, time: RandomVariable) -> RandomVariable:
    if not lead.mean:
        return time
    return RandomVariable(Sum(parts=(RandomVariable(Known(time=lead), time.clock), time)), time.clock)


def _with_lead(server: Server, lead: Distribution) -> Server:
    """Each service begins with this time. The time to failure grows with it, so that a unit meets as many failures."""
    if not lead.mean:
        return server
    failures, changeovers = server.failures, server.changeovers
    work = server.time.distribution.mean
    if failures and work:
        uptime = failures.time_to_failure
        longer = RandomVariable(Known(time=uptime.distribution.affine(1 + lead.mean / work)), uptime.clock)
        failures = replace(failures, time_to_failure=longer)
    if changeovers:
        services = tuple((type, _after(lead, time)) for type, time in changeovers.services)
        changeovers = replace(
            changeovers, services=services, first=changeovers.first and _after(lead, changeovers.first)
        )
    return replace(
        server,
        time=_after(lead, server.time),
        type_times=tuple((type, _after(lead, time)) for type, time in server.type_times),
        failures=failures if work else None,
        changeovers=changeovers,
    )
