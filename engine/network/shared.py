"""The primitives of people and vehicles that several elements share, and what solvers find about them.

Teams
-----
A server with `Staffing.teams` *asks* for a person whenever one of its machines is free and a unit waits for it, once
for each such pair. The unit stays in its queue until a person is given. It then enters the machine, and these steps
follow: the person's walk, a changeover, the loading, the service. With a loading time the person is free when the
loading ends, and else when the service does, even if the unit is then blocked.

A changeover with `Staffing.setters`, and a repair with `Failures.teams`, asks for a person of its own when it is due.
A person who is at the machine and belongs to one of those teams does it, and any other waits there.

People are given when nothing else can move in an instant. Each team with a free member names the request that its rule
prefers. The request of the first such team, in the model's order, goes to whichever of the teams that name it the
server lists first. That is repeated until no team names one. Requests of one instant are in random order.

A person walks unless their last task was at the same element. Of several free members, one who need not walk goes,
and otherwise any at random.

Fleets
------
Each unit in the queue of a server with a `Trip` asks for a vehicle when it comes. A vehicle that is given drives empty
from where it stands to the pickup. Only then does the unit leave its queue and enter the server, whose time is loading,
driving and unloading. The vehicle is free when the unit has left the server, and after charging. It waits there.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from sojourn.engine.distributions.written import RandomVariable
from sojourn.engine.network.primitives import Control


class Resource(Control):
    """What other elements name, to share its members. It has an effect if units reach any of those."""

    @property
    def anchors(self) -> tuple[str, ...]:
        return ()

    @property
    def size(self) -> int:
        """Its people or vehicles."""
        raise NotImplementedError


@dataclass(frozen=True)
class Assignment:
    """At every interval, people are assigned to machines so that this score is largest.

        assigned · (share of the people assigned) + queue · (share of all waiting units at machines with a person)
        + unmoved · (share of the people who keep their machine) + idle · (share of all idle time at such machines)

    A machine's idle time is that since it last had a person assigned. An element's waiting units are divided equally
    among its machines. Between assignments a person works only at that machine, and finishes a unit before moving.
    Teams that share an element are assigned together. Ties go at random.
    """

    interval: float
    assigned: float
    queue: float
    unmoved: float
    idle: float


@dataclass(frozen=True)
class Team(Resource):
    count: int
    rule: str = "fifo"
    """Which request a free member takes: "fifo", "longest_queue", "downstream_first", "upstream_first" or "weighted".

    Of equally long queues the one further downstream goes first. All other ties go to the oldest request.
    """
    walking: RandomVariable | None = None
    assignment: Assignment | None = None
    """For the rule "weighted"."""

    @property
    def size(self) -> int:
        return self.count


@dataclass(frozen=True)
class Fleet(Resource):
    vehicles: int
    locations: tuple[str, ...]
    drive_times: tuple[tuple[float, ...], ...]
    """By location of the start and of the end. Infinite between locations where no vehicle ever drives."""
    dispatch: str = "fifo"
    """With "fifo", the oldest request gets the vehicle that has been idle longest. With "nearest", a new request gets
    the nearest idle vehicle, and a freed vehicle the request with the nearest pickup; ties go as with "fifo"."""
    charging: float = 0.0
    """After each trip, a vehicle charges where it stands for so many times the trip's time, the empty drive included.

    Time for which it was blocked does not count.
    """

    @property
    def size(self) -> int:
        return self.vehicles

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Of the locations."""
        return {location: number for number, location in enumerate(self.locations)}
