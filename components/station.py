"""A workplace or machine with a queue in front of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from sojourn.components._base import (
    Component,
    DecisionVariable,
    Declaration,
    NotSolvableError,
    Ports,
    Setting,
    Surroundings,
    unknown_types,
)
from sojourn.components._captions import join_captions, time_caption
from sojourn.components._promised_wait import PromisedWait, WaitTarget, idle_wait_target, wait_names, with_promised_wait
from sojourn.components._serving import server_expansion
from sojourn.engine.decomposition.node_solver import NodeSolver
from sojourn.engine.decomposition.queues.server_solver import ServerSolver
from sojourn.engine.decomposition.rules.order_solver import OrderSolver
from sojourn.engine.distributions.written import RandomTime, TypeTimes, fixed
from sojourn.engine.messages import Message
from sojourn.engine.model.fields import CostRate, Switch, TypeOrder, alternatives, between, choice, group
from sojourn.engine.model.parameters import Declared, Kind, Mark
from sojourn.engine.model.units import format_share
from sojourn.engine.network.expansion import Expansion
from sojourn.engine.network.primitives import Changeovers, Discipline, Failures, Server, Staffing
from sojourn.engine.results import Figure, Path

_MOST_SHARING = 2000
"""Beyond so many units in work, further ones queue. That only happens at loads above 99 %."""
_MOST_FAILURES_PER_SERVICE = 1000
_CLEARLY_MORE = 1.02
"""A rate of changeovers must exceed another by this factor to be called higher."""


class _Breakdowns(Declared):
    time_to_failure: Annotated[RandomTime, Mark.CAPACITY] = Field(
        title="Working time to failure", description="From a repair to the next failure."
    )
    time_to_repair: RandomTime = Field(title="Repair time", description="From a failure until work resumes.")
    team: Annotated[tuple[str, ...], *alternatives("team"), "none"] | None = Field(
        default=None,
        title="Repaired by",
        description="Each repair needs one member, and the wait for one counts as down. A person who is at the machine "
        "and is of this team repairs it, and any other waits there.",
    )


_EXAMPLE_BREAKDOWNS = {
    "time_to_failure": {"dist": "exponential", "mean": "2 h"},
    "time_to_repair": {"dist": "exponential", "mean": "10 min"},
}


class Station(Component):
    declaration = Declaration(
        type="station",
        title="Station",
        summary="A workplace or machine with one or more servers. The queue is the buffer before it, or unlimited.",
        order=20,
        keywords="machine workplace operator server picking packing process priority",
        symbol='<rect x="1" y="2" width="62" height="36" rx="6" fill="tint"/>'
        '<circle cx="32" cy="20" r="6.5" stroke="accent" stroke-width="3"/>'
        '<path d="M32 9v4M32 27v4M21 20h4M39 20h4M24.2 12.2l2.8 2.8M37 25l2.8 2.8M24.2 27.8l2.8-2.8M37 15l2.8-2.8" '
        'stroke="accent" stroke-width="3.4" stroke-linecap="butt"/>',
        inputs=Ports("one"),
        outputs=Ports("one"),
        figures=(
            "utilization",
            "service_level",
            "waiting_time",
            "queue_length",
            "load",
            "working",
            "starved",
            "blocked",
            "down",
            "without_person",
        ),
        example={"service": {"dist": "gamma", "mean": "45 s", "scv": 0.5}},
        roles=("flow", "station"),
        decision_variable=DecisionVariable("servers", "servers", "Find the servers needed"),
    )

    service: RandomTime = Field(title="Service time", description="How long one server works on one unit.")
    servers: Annotated[int, Kind.WHOLE, between(1, 500, whole=True), Mark.CAPACITY] = Field(
        default=1, title="Servers", description="Equal workers or machines that share the queue."
    )
    team: Annotated[tuple[str, ...], *alternatives("team"), "none"] | None = Field(
        default=None,
        title="Team",
        description="Each service needs one member, who is free again when the work ends. With a list of teams, any "
        "will do and the first is preferred. A unit stays in its queue until a person comes.",
    )
    loading_time: Annotated[RandomTime, "none"] | None = Field(
        default=None,
        title="Loading time",
        description="The person is needed only for this time, and the machine then works alone for the service time.",
    )
    holding_cost: CostRate = Field(
        default=0, title="Holding cost", description="Per unit that waits or is in work, per time."
    )
    failures: Annotated[_Breakdowns, *group(_Breakdowns, _EXAMPLE_BREAKDOWNS)] | None = Field(
        default=None, title="Breakdowns", description="Each server fails only while it works, and then resumes."
    )
    discipline: Annotated[
        str,
        *choice(
            fifo="First come",
            priority="By priority",
            lifo="Last come",
            random="Random",
            processor_sharing="Shared by all",
        ),
        Mark.ADVANCED,
    ] = Field(
        default="fifo",
        title="Order of work",
        description="Which waiting unit is next. With `processor_sharing`, all units are in work at once and share "
        "the servers equally. Nothing waits, and the figure `in_work` tells how many there are.",
    )
    priorities: Annotated[TypeOrder, Mark.ADVANCED] | None = Field(
        default=None,
        title="Priorities",
        description='Order types, the highest first, such as `["express", "normal"]`. All others come last.',
    )
    interrupts: Annotated[Switch, Mark.ADVANCED] = Field(
        default=False,
        title="Interrupts",
        description="Whether a unit displaces one of a lower priority, which later resumes where it stopped.",
    )
    type_service: Annotated[TypeTimes, Mark.ADVANCED] | None = Field(
        default=None,
        title="Service time by order type",
        description='For the types that take another time than `service`, such as `{"bulky": "2 min"}`.',
    )
    changeover: Annotated[RandomTime, Mark.ADVANCED, "none"] | None = Field(
        default=None,
        title="Changeover time",
        description="Before a unit of another order type than the last. It counts as work, and needs a single server.",
    )
    type_changeover: Annotated[TypeTimes, Mark.ADVANCED] | None = Field(
        default=None, title="Changeover by order type", description="For the types that take longer or less to set up."
    )
    first_service: Annotated[RandomTime, Mark.ADVANCED, "none"] | None = Field(
        default=None,
        title="First unit's service time",
        description="After a changeover, if it differs from the others.",
    )
    changeover_team: Annotated[tuple[str, ...], *alternatives("team"), Mark.ADVANCED, "none"] | None = Field(
        default=None,
        title="Changed over by",
        description="Each changeover needs one member. Without any, the station's own team does it, if it has one.",
    )
    promised_wait: PromisedWait = None
    service_target: WaitTarget = 0.95

    @classmethod
    def without_effect(cls, values: Mapping[str, Any], setting: Setting) -> Mapping[str, Message]:
        idle = idle_wait_target(values)
        if not values.get("team"):
            idle["loading_time"] = Message("no_effect_without_team", "The station has no team.")
        if values.get("discipline") != "priority":
            reason = Message("no_effect_without_priority", "The order of work is not by priority.")
            idle |= dict.fromkeys(("priorities", "interrupts"), reason)
        if values.get("changeover") is None and values.get("type_changeover") is None:
            idle["changeover_team"] = Message("no_effect_without_changeovers", "The station has no changeovers.")
        if all(values.get(name) is None for name in ("changeover", "type_changeover", "first_service")):
            reason = Message("no_effect_without_changeovers", "The station has no changeovers.")
            idle |= dict.fromkeys(("type_changeover", "first_service"), reason)
        if values.get("discipline") == "processor_sharing" and not values.get("failures"):
            idle["failures"] = Message("no_effect_shared_servers", "The servers are shared.")
        return idle

    @classmethod
    def findings(cls, figures: Mapping[Path, Figure]) -> tuple[str, ...]:
        shares = _by_order_type(figures, "changeover_share")
        rates = _by_order_type(figures, "changeover_rate")
        if not shares or not rates:
            return ()
        costliest = max(shares, key=lambda type: shares[type])
        commonest = max(rates, key=lambda type: rates[type])
        findings = [
            Message(
                "finding_costliest_changeover",
                'Changing over to "{type}" costs most: {share} of the time.',
                type=costliest,
                share=format_share(shares[costliest]),
            )
        ]
        if rates[commonest] > _CLEARLY_MORE * rates[costliest]:
            findings.append(
                Message(
                    "finding_commonest_changeover",
                    'A shorter changeover gains most for "{type}", which is set up most often.',
                    type=commonest,
                )
            )
        return tuple(finding.text() for finding in findings)

    def figure_names(self) -> tuple[str, ...]:
        names = wait_names(self.declaration.all_figures, self.promised_wait)
        return tuple(name for name in names if name != "without_person" or self._staffing)

    def remarks(self, around: Surroundings) -> tuple[Message, ...]:
        named = [*dict(self.type_service or ()), *dict(self.type_changeover or ())]
        named += self._discipline.priorities if self._discipline else ()
        remarks = list(unknown_types(named, around))
        if self._discipline and around.is_supplied:
            remarks.append(
                Message(
                    "no_effect_order_without_queue",
                    "{element} has an unlimited supply and so no queue; its order of work has no effect.",
                )
            )
        if self._changeovers and not any(around.types):
            remarks.append(
                Message(
                    "no_effect_changeovers_without_types",
                    "{element} never changes over, because no source makes order types.",
                )
            )
        return tuple(remarks)

    @property
    def _changeovers(self) -> Changeovers | None:
        if not (self.changeover or self.type_changeover or self.first_service):
            return None
        setups = (("", self.changeover or fixed(0.0, self.service.clock)), *(self.type_changeover or ()))
        return Changeovers(setups, (("", self.service), *(self.type_service or ())), self.first_service)

    @property
    def _staffing(self) -> Staffing | None:
        setters = self.changeover_team if self.changeover or self.type_changeover else None
        if not (self.team or setters):
            return None
        return Staffing(self.team or (), self.loading_time if self.team else None, setters or ())

    @property
    def _discipline(self) -> Discipline | None:
        if self.discipline == "priority":
            return Discipline("priority", self.priorities or (), self.interrupts)
        return Discipline(self.discipline) if self.discipline in ("lifo", "random") else None

    @property
    def _server(self) -> Server:
        if self.discipline == "processor_sharing":
            return Server(_MOST_SHARING, self.service, None, self.type_service or (), shared=self.servers)
        failures = None
        if self.failures:
            failures = Failures(self.failures.time_to_failure, self.failures.time_to_repair, self.failures.team or ())
        server = Server(self.servers, self.service, failures, discipline=self._discipline, staffing=self._staffing)
        if self._changeovers:
            return replace(server, changeovers=self._changeovers)
        return replace(server, type_times=self.type_service or ())

    def takes_offers(self) -> bool:
        return True

    def cost(self) -> float:
        return self.holding_cost

    def node_solver(self, around: Surroundings) -> NodeSolver:
        return (OrderSolver if self._discipline else ServerSolver)(self._server, self.servers)

    def expand(self, around: Surroundings) -> Expansion:
        shortest_uptime = self.service.distribution.mean / _MOST_FAILURES_PER_SERVICE
        if self.failures and self.failures.time_to_failure.distribution.mean < shortest_uptime:
            raise NotSolvableError(
                Message(
                    "fails_too_often",
                    "{element} would fail more than {most} times during one service; check its time to failure.",
                    most=_MOST_FAILURES_PER_SERVICE,
                )
            )
        times = [self.service, *(time for _, time in self.type_service or ())]
        if around.is_supplied and not all(time.distribution.mean for time in times):
            raise NotSolvableError(
                Message(
                    "supply_with_zero_service_time",
                    "{element} has an unlimited supply, so it needs a service time above 0.",
                )
            )
        if () in (self.team, self.changeover_team, self.failures and self.failures.team):
            raise NotSolvableError(
                Message(
                    "no_team_accepted", "Nobody can staff {element}: its list of teams is empty; name one, or clear it."
                )
            )
        server = self._server
        if server.shared and (conflict := self._sharing_conflict(around)):
            raise NotSolvableError(conflict)
        if self._changeovers and (self.servers > 1 or server.shared):
            raise NotSolvableError(
                Message(
                    "changeovers_need_single_server",
                    "{element} has changeovers, so it needs a single server that works on one unit at a time.",
                )
            )
        if conflict := self._priority_conflict():
            raise NotSolvableError(conflict)
        expansion = server_expansion(server, around)
        return with_promised_wait(expansion, self.promised_wait, self.service_target, around.clock.unit)

    def _priority_conflict(self) -> Message | None:
        if self.discipline != "priority":
            return None
        if not self.priorities:
            return Message(
                "priorities_missing",
                '{element} works by priority, so it needs "priorities": order types, the highest first.',
            )
        if self.interrupts and (self.failures or self._changeovers or (self.team and self.loading_time)):
            return Message(
                "interrupts_with_other_stops",
                "{element} interrupts work for urgent units, which cannot be combined with breakdowns, changeovers or "
                "a loading time.",
            )
        return None

    def _sharing_conflict(self, around: Surroundings) -> Message | None:
        if self.team:
            return Message(
                "sharing_with_team",
                "{element} shares its servers among all units, which cannot be combined with a team.",
            )
        if self.failures:
            return Message(
                "sharing_with_breakdowns",
                "{element} shares its servers among all units, which cannot be combined with breakdowns.",
            )
        if around.is_supplied:
            return Message(
                "sharing_with_unlimited_supply",
                "{element} shares its servers among all units, which cannot be combined with an unlimited supply.",
            )
        if self.service.clock.step:
            return Message(
                "sharing_with_time_step",
                "{element} shares its servers among all units, which cannot be combined with a time step.",
            )
        return None

    def caption(self) -> str:
        captions = ["by type" if self.type_service else time_caption(self.service)]
        if self.servers > 1:
            captions.append(f"{self.servers} servers")
        elif self.discipline == "processor_sharing":
            captions.append("shared")
        if self._changeovers:
            captions.append("changeovers")
        elif self._discipline:
            captions.append({"priority": "priority", "lifo": "last come", "random": "random order"}[self.discipline])
        return join_captions(*captions)


def _by_order_type(figures: Mapping[Path, Figure], name: str) -> dict[str, float]:
    """The numbers at the paths ("types", order type, `name`)."""
    return {path[1]: value for path, value in figures.items() if path[2:] == (name,) and isinstance(value, float)}
