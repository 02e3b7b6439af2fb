"""The stages of a unit in a server. Each function gets the unit in hand, and returns it as it is to be put back."""

from __future__ import annotations

from sojourn.engine.exact.rules.instant import Instant
from sojourn.engine.exact.rules.requests import ask, release_person
from sojourn.engine.exact.rules.routes import Picking
from sojourn.engine.exact.rules.state import (
    AFTER_SETUP,
    AWAITING_SETTER,
    BEFORE_SETUP_ENDS,
    BROKEN,
    FINISHED,
    FOR_REPAIR,
    FOR_SETUP,
    LOADING,
    NONE,
    REPAIRING,
    SETTING_UP,
    WORKING,
    Request,
    Unit,
)


def begin(instant: Instant, server: int, unit: Unit) -> Unit:
    """The unit is in its machine, and its person, if it needs one, is there."""
    plan = instant.plan.places[server]
    assert plan.server is not None
    assert plan.timers is not None
    if unit.phase != NONE:
        # It was interrupted, and has had to wait for a person.
        return unit._replace(stage=WORKING, side_phase=NONE)
    if not plan.server.changeovers:
        return _begin_loading(instant, server, unit)
    kind = instant.reveal(unit.kind, plan.timers.work_labels)
    last_type, type = instant.clocks[server], instant.plan.kinds.examples[kind]
    instant.clocks[server] = type
    if last_type in (type, NONE):
        return _begin_loading(instant, server, unit._replace(kind=kind))
    instant.count(instant.plan.events.changeover(server, type))
    unit = Unit(AWAITING_SETTER, kind, operator=unit.operator, setup=BEFORE_SETUP_ENDS)
    if plan.timers.setups[type] and plan.setters and unit.operator not in plan.setters:
        ask(instant, Request(server, FOR_SETUP))
        return unit
    return begin_setup(instant, server, unit)


def begin_setup(instant: Instant, server: int, unit: Unit) -> Unit:
    timers = instant.plan.places[server].timers
    assert timers is not None
    if timer := timers.setups[instant.plan.kinds.examples[unit.kind]]:
        return unit._replace(stage=SETTING_UP, phase=instant.start(timer), side_phase=NONE)
    return end_setup(instant, server, unit)


def end_setup(instant: Instant, server: int, unit: Unit) -> Unit:
    if unit.setter != NONE:
        release_person(instant, unit.setter, server)
    return _begin_loading(instant, server, unit._replace(phase=NONE, setter=NONE, setup=AFTER_SETUP))


def _begin_loading(instant: Instant, server: int, unit: Unit) -> Unit:
    plan = instant.plan.places[server]
    assert plan.server is not None
    assert plan.timers is not None
    if plan.timers.loading:
        return unit._replace(stage=LOADING, side_phase=instant.start(plan.timers.loading))
    if plan.server.staffing and plan.server.staffing.loading:
        return end_loading(instant, server, unit)
    return _begin_work(instant, server, unit)


def end_loading(instant: Instant, server: int, unit: Unit) -> Unit:
    release_person(instant, unit.operator, server)
    return _begin_work(instant, server, unit._replace(operator=NONE))


def _begin_work(instant: Instant, server: int, unit: Unit) -> Unit:
    timers = instant.plan.places[server].timers
    assert timers is not None
    kind = instant.reveal(unit.kind, timers.work_labels)
    timer = timers.main_timer(unit.setup, instant.plan.kinds.examples[kind])
    phase = instant.start(timer) if timer else NONE
    working = Unit(WORKING, kind, phase, operator=unit.operator, setup=unit.setup, fetched_from=unit.fetched_from)
    return working if timer else end_work(instant, server, working)


def end_work(instant: Instant, server: int, unit: Unit) -> Unit:
    if unit.operator != NONE:
        release_person(instant, unit.operator, server)
    kind, route = line_up(instant, server, unit.kind)
    return Unit(FINISHED, kind, route=route, fetched_from=unit.fetched_from)


def line_up(instant: Instant, place: int, kind: int) -> tuple[int, int]:
    """The unit in hand picks its way on, and begins to wait for it. Returns its new kind and the route."""
    plan = instant.plan.places[place]
    kind, route = pick_route(instant, plan.onward, kind)
    if route in plan.timed_routes:
        instant.blocked.append((place, route))
    instant.woken.add(place)
    instant.woken.update(instant.plan.askers[place])
    return kind, route


def pick_route(instant: Instant, picking: Picking, kind: int) -> tuple[int, int]:
    kind = instant.reveal(kind, picking.labels)
    type = instant.plan.kinds.examples[kind]
    return kind, picking.routes[type][instant.choose(picking.chances[type])]


def break_down(instant: Instant, server: int, unit: Unit) -> Unit:
    teams = instant.plan.places[server].repair_teams
    if not teams or unit.operator in teams or unit.setter in teams:
        return begin_repair(instant, server, unit)
    ask(instant, Request(server, FOR_REPAIR))
    return unit._replace(stage=BROKEN)


def begin_repair(instant: Instant, server: int, unit: Unit) -> Unit:
    timers = instant.plan.places[server].timers
    assert timers is not None
    if timers.repair is None:
        return end_repair(instant, server, unit)
    return unit._replace(stage=REPAIRING, side_phase=instant.start(timers.repair))


def end_repair(instant: Instant, server: int, unit: Unit) -> Unit:
    if unit.repairer != NONE:
        release_person(instant, unit.repairer, server)
    stage = SETTING_UP if unit.setup == BEFORE_SETUP_ENDS else WORKING
    return unit._replace(stage=stage, side_phase=NONE, repairer=NONE)
