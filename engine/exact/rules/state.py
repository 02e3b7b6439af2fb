"""What a state consists of, and the steps that lead from one to the next."""

from __future__ import annotations

from typing import NamedTuple

NONE = -1

# The stages of a unit. They are plain numbers, because an enumeration would slow the search down.
FINISHED = 0
"""It has picked its route, and waits to take it."""
QUEUED = 1
"""In a store."""
WALKING = 2
"""It has entered its machine, and the person is on the way."""
AWAITING_SETTER = 3
SETTER_WALKING = 4
SETTING_UP = 5
LOADING = 6
WORKING = 7
BROKEN = 8
"""Its machine has failed, and has asked for a person."""
REPAIRER_WALKING = 9
REPAIRING = 10
DISPLACED = 11
"""Its work has been interrupted for a more urgent unit."""

# What a person or a vehicle is asked for.
FOR_WORK, FOR_SETUP, FOR_REPAIR = range(3)

# Where a unit stands with the changeover for it.
NO_SETUP, BEFORE_SETUP_ENDS, AFTER_SETUP = range(3)


class Unit(NamedTuple):
    stage: int
    kind: int
    """What is known of its order type; see `kinds`."""
    phase: int = NONE
    """That of its changeover, its work or its patience."""
    side_phase: int = NONE
    """That of a walk, a loading or a repair."""
    route: int = NONE
    """Its position among those of the place."""
    operator: int = NONE
    """The team of the person who is with it for the work."""
    setter: int = NONE
    repairer: int = NONE
    """The teams of those who have come for a changeover and for a repair."""
    setup: int = NO_SETUP
    fetched_from: int = NONE
    """Where its vehicle started, if the time for charging depends on that."""

    @property
    def walker(self) -> int:
        """The team of a person who is on the way to it."""
        return {WALKING: self.operator, SETTER_WALKING: self.setter, REPAIRER_WALKING: self.repairer}.get(
            self.stage, NONE
        )


class Request(NamedTuple):
    """For a person or a vehicle."""

    server: int
    task: int = FOR_WORK


class Errand(NamedTuple):
    """A vehicle that drives empty to a transport, or charges after a trip for it."""

    server: int
    unit: int
    """The position in the queue of the unit that it is for, or `NONE` while it charges."""
    start: int
    """The location at which the empty drive began."""
    phase: int


class State(NamedTuple):
    units: tuple[tuple[Unit, ...], ...]
    """By place."""
    clocks: tuple[int, ...]
    """By place, the phase of a source's interarrival time, or the order type that a server is set up for."""
    tokens: tuple[int, ...]
    """By pool."""
    turns: tuple[int, ...]
    """By round-robin junction, the input whose turn is next."""
    blocked: tuple[tuple[int, int], ...]
    """The place and route of each unit that waits at a first-come merge, the oldest first."""
    requests: tuple[Request, ...]
    """The oldest first."""
    free: tuple[tuple[int, ...], ...]
    """By team or fleet, where its free members stand. Vehicles are in the order in which they became free."""
    errands: tuple[Errand, ...]


class Step(NamedTuple):
    """Within a jump, one unit is taken from a position in a place and put at another.

    A new unit has no origin, and one that is lost no target. A step with neither only counts its event.
    """

    origin: int
    first: int
    among: int
    """The unit is any one of so many alike from the position `first` on, each with the same chance."""
    target: int
    position: int
    event: int
    """See `plan.Events`."""
    kind_before: int
    kind_after: int
    """They differ if the step has revealed something about its order type."""
