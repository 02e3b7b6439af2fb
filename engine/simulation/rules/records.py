"""The records of the rules. The conventions are those of `simulation.records`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

AGAIN = -2
"""In place of a transition: no unit moves yet, but something has changed that the loop must see to first."""

# A timer of the rules has one of these as its `place`, and what it is about as its `holder`.
PATIENCE_TIMER = -1  # a unit in a queue, or `NONE` once that has left
MACHINE_TIMER = -2
VEHICLE_TIMER = -3
ASSIGNMENT_TIMER = -4
START_TIMER = -5  # no timer, but a carrier that is to join the queue of this place at the start

# The orders of work.
FIRST_COME = 0
BY_PRIORITY = 1
LAST_COME = 2
AT_RANDOM = 3

# The rules of teams and fleets.
OLDEST_REQUEST = 0
LONGEST_QUEUE = 1
DOWNSTREAM_FIRST = 2
UPSTREAM_FIRST = 3
WEIGHTED = 4
NEAREST = 5

# The roles in which a machine needs a person.
OPERATOR = 0
SETTER = 1
REPAIRER = 2
ROLES = 3

# The activities of a machine. To the first two, add the role of the person that it waits for.
ASKING = 0
AWAITING_WALK = ASKING + ROLES
EMPTY = AWAITING_WALK + ROLES
IN_SETUP = EMPTY + 1
IN_LOADING = EMPTY + 2
IN_WORK = EMPTY + 3
IN_REPAIR = EMPTY + 4
FINISHED = EMPTY + 5

# The activities of a person or a vehicle.
FREE = 0
TRAVELLING = 1
WORKING = 2
CHARGING = 3

_INT = np.int64
_FLOAT = np.float64


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()))


QUEUE = _record(
    place=_INT,  # the store
    order=_INT,  # of work, at the server behind it
    limit=_INT,  # stands in for the place's `drop_limit`
    first=_INT,  # its units in their order of arrival, linked through `earlier` and `later`
    last=_INT,  # the newest of them
    length=_INT,  # how many they are
    front=_INT,  # the one of them that has also lined up on a transition
    front_transition=_INT,  # that transition
    first_rank=_INT,  # by priority: the rank of each order type
    rank_count=_INT,  # how many ranks there are
    first_slot=_INT,  # in `slots`: by priority the oldest unit of each rank, and in random order all units
    patience=_INT,  # random
    first_balking=_INT,  # in `floats`: the share that balks at each length
    balking_count=_INT,  # how many shares there are
    first_transition=_INT,  # of those for the units that give up
    transition_count=_INT,  # how many they are
    stay_histogram=_INT,  # stands in for that of the place
    first_type_histogram=_INT,  # the same for each order type, or `NONE`
    balked=_INT,  # how many units have
)

STATION = _record(
    place=_INT,  # a server with an order of work, people or vehicles
    queue=_INT,  # in `queues`, if its units wait in a store that leads nowhere else
    position=_INT,  # how far downstream it lies
    taker=_INT,  # the machine or the vehicle that the next unit enters
    # With people or interruptions
    first_machine=_INT,  # in `machines`
    machine_count=_INT,  # 0 if it needs none of those records
    asking=_INT,  # how many of them ask for an operator
    first_team=(_INT, ROLES),  # by role: the teams that it accepts, the preferred first
    team_count=(_INT, ROLES),  # how many they are
    loading_time=_INT,  # random
    time_to_failure=_INT,  # stands in for that of the place
    displaced=_INT,  # the line of interrupted units, in the order in which they resume
    displaced_count=_INT,  # how many they are; the place's capacity is raised by as many
    displaced_time=_FLOAT,  # the integral of that over time
    displaced_at=_FLOAT,  # up to this time
    # Transports
    fleet=_INT,  # in `resources`
    pickup=_INT,  # a location of the fleet
    dropoff=_INT,  # the same
    first_part=_INT,  # the random times that add up to a loaded trip
    part_count=_INT,  # how many they are
    coming=_INT,  # the vehicles given that have not loaded; they are for the first so many waiting units
    arrived=_INT,  # the stack of those that are at the pickup
    asking_unit=_INT,  # the first unit in its queue for which none is coming
    asked_at=_FLOAT,  # when that unit came; infinite if there is none
    given_at=_FLOAT,  # when it last got a vehicle, which is when a supply asks for the next
    lot=_FLOAT,  # a random number that orders the requests of one instant
    is_listed=_INT,  # whether it is in its fleet's list of transports that may be asking
    next_listed=_INT,  # the next in that list
)

MACHINE = _record(
    station=_INT,  # in `stations`
    activity=_INT,  # one of those above
    since=_FLOAT,  # the time up to which `time_in` is added up
    time_in=(_FLOAT, FINISHED + 1),  # by activity
    unit=_INT,  # the one in it
    people=(_INT, ROLES),  # by role: the member who is there or on the way
    timer=_INT,  # for the end of its activity; any other is void
    ends_at=_FLOAT,  # when that is
    asked_at=_FLOAT,  # when it last asked for a person
    lot=_FLOAT,  # a random number that orders the requests of one instant
    walk=_FLOAT,  # the time that the person last given needs to get there
    setup_left=_FLOAT,  # beyond the present activity
    work_left=_FLOAT,  # the same
    lifetime=_FLOAT,  # the working time until it fails, beyond the present activity; `NEVER` if not yet drawn
    attended_at=_FLOAT,  # when it last had a person assigned
)

RESOURCE = _record(
    rule=_INT,  # one of those above
    first_member=_INT,  # in `members`
    member_count=_INT,  # how many they are
    free=_INT,  # how many of them are
    tasks=_INT,  # how often one was given
    # Teams
    first_station=_INT,  # those that accept it in any role
    station_count=_INT,  # how many they are
    requests=_INT,  # the open ones that it could take
    walking_time=_INT,  # random
    # Fleets
    first_drive=_INT,  # in `floats`: the drive times, with a row for each location of the start
    location_count=_INT,  # the length of a row
    charging=_FLOAT,  # per time of a trip
    listed=_INT,  # the first in the list of its transports that may be asking
)
"""A team or a fleet."""

MEMBER = _record(
    resource=_INT,  # in `resources`
    activity=_INT,  # one of those above
    since=_FLOAT,  # the time up to which `time_in` is added up
    time_in=(_FLOAT, CHARGING + 1),  # by activity
    station=_INT,  # that of the present or the last task
    machine=_INT,  # that a person is assigned to
    location=_INT,  # where a vehicle stands
    freed_at=_FLOAT,  # when a vehicle last became free
    unit=_INT,  # the one that a vehicle was sent for
    trip_time=_FLOAT,  # of a vehicle's present trip so far
    next_arrived=_INT,  # the vehicle below it in a transport's stack
)
"""A person or a vehicle."""

ASSIGNMENT = _record(
    first_member=_INT,  # the people who are assigned together
    member_count=_INT,  # how many they are
    first_machine=_INT,  # the machines that any of them can run
    machine_count=_INT,  # how many they are
    interval=_FLOAT,  # this and the weights are those of `shared.Assignment`
    assigned_weight=_FLOAT,
    queue_weight=_FLOAT,
    unmoved_weight=_FLOAT,
    idle_weight=_FLOAT,
    made=_INT,  # since the start
    is_due=_INT,  # whether the next is to be made in this instant
)

COLUMN = _record(
    row=_INT,  # the one that it is assigned to
    price=_FLOAT,  # its dual variable
    distance=_FLOAT,  # of the shortest path to it that is known
    previous=_INT,  # the column before it on that path
    is_settled=_INT,  # whether no path can be shorter
)
"""Of an assignment problem, while it is solved."""

DECISION = _record(
    gate=_INT,  # the first of its transitions, on which all its units line up
    is_first_free=_INT,  # or else it takes the shortest queue
    first_way=_INT,  # a row for each way, see `WAY_WIDTH`
    way_count=_INT,  # how many they are
    first_mean_time=_INT,  # in `floats`: that of each way's station
    opened=_INT,  # the transition that the first unit may take now
    losing=_INT,  # or the one on which it is lost if nothing else can happen
)

WAY_TRANSITION = 0
WAY_LOSES = 1  # whether a unit that finds no room is lost
WAY_FIRST_PLACE = 2  # the places whose units count
WAY_PLACE_COUNT = 3
WAY_WIDTH = 4


class RuleArrays(NamedTuple):
    """All that the rules change in one replication. They are empty in a model without any."""

    queues: Any
    """`QUEUE` records."""
    slots: Any
    """Ids of units, for the queues that need them."""
    stations: Any
    """`STATION` records."""
    machines: Any
    """`MACHINE` records."""
    resources: Any
    """`RESOURCE` records: the teams in the model's order, and then the fleets."""
    members: Any
    """`MEMBER` records."""
    assignments: Any
    """`ASSIGNMENT` records."""
    gains: Any
    """Room for the table of an assignment problem."""
    columns: Any
    """`COLUMN` records for it."""
    decisions: Any
    """`DECISION` records."""
    watched: Any
    """The stations without a queue whose waiting units may vanish unannounced, as by a loss."""
    interrupting: Any
    """The stations that interrupt work."""
