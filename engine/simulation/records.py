"""The records and arrays that the compiled event loop works on.

Records refer to one another by their index in an array, with `NONE` for no reference. A field called `first_...` tells
where a list begins in `NetArrays.integers`, unless its comment names another array. A random time is an index into
`NetArrays.times`. A line of units is a linked list from a `head` to a `tail`, through each unit's `next`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sojourn.engine.simulation.source_version import VERSION_FIELD

NONE = -1
UNLIMITED = 1 << 60
MOST_UNITS = 2_000_000
"""Unit records in one replication."""
NEVER = -1.0
"""In a field for a time: there has been none yet."""
ROUNDING = 1e-14
"""By this share, sums of constant times that should be equal may differ."""

# The kinds of place, in three groups. The loop tells a place's group by comparing its kind with the two bounds below.
# Plain places: an event finishes a unit or brings arrivals, and the line at `head` moves up when a unit leaves.
STORE = 0
SERVER = 1
ARRIVALS = 2
SUPPLY = 3
JOIN_INPUT = 4  # collects units for a fork-join, whose outputs are stores
EXIT = 5
# Places with events of their own
ORDERS = 6
SHARED_SERVER = 7  # any server whose speed can change during a service
# Devices, which also have rules of their own for taking units
POLLING_SERVER = 8
BATCH_SERVER = 9
TRAIN = 10
PACKER = 11
UNPACKER = 12
BELT = 13
SORTER = 14
LAST_PLAIN = EXIT
FIRST_DEVICE = POLLING_SERVER

# The rules by which a junction decides among its inputs.
FIFO = 0
ARRIVAL = 1
ROUND_ROBIN = 2
PRIORITY = 3

# The phases of a batch server or a train.
CLOSED = 0
OPEN = 1  # it is taking units
WAITING = 2  # a train is back, and waits for its next start

# Why the loop has returned.
PAUSED = 0
NEEDS_UNITS = 1
NO_EVENTS = 2

WHOLE = 2.0
"""Stands for the last of a row of cumulative shares, so that no random number passes it through rounding."""

PLACE_EVENT = -1
"""An event is about a unit, and has its id, or about a place, and has the id `PLACE_EVENT - place`."""

FRACTION_BITS = 6
"""A histogram has 2**6 bins for each doubling."""
BIN_SHIFT = 52 - FRACTION_BITS
"""Shifting a float's bits by this leaves its exponent and the leading bits of its fraction, which number its bin."""

_INT = np.int64
_SMALL_INT = np.int32
"""Keeps the records of units small. Such fields come in pairs, so that the others stay aligned."""
_FLOAT = np.float64


def _record(**fields: type) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()))


def blank_records(count: int, record: np.dtype[np.void], *references: str) -> Any:
    """Records that are all zero, but for `NONE` in the fields named."""
    array = np.zeros(count, record)
    for name in references:
        array[name] = NONE
    return array


PLACE = _record(
    kind=_INT,  # one of the kinds above
    capacity=_INT,  # no unit enters while it holds so many
    drop_limit=_INT,  # an unlimited store drops the units beyond this, to bound the memory
    first_transition=_INT,  # those that leave it follow one another in `transitions`
    transition_count=_INT,  # how many they are
    first_entering=_INT,  # the transitions that lead here
    entering_count=_INT,  # how many they are
    # Its state
    count=_INT,  # the units present
    finished=_INT,  # those of them that have lined up on a transition
    head=_INT,  # the line of the others; a plain server has none, as its units are in the event queue
    tail=_INT,  # the last in that line
    is_due=_INT,  # whether it is on a stack of woken places
    next_due=_INT,  # the place below it there
    is_late=_INT,  # whether it takes units only when no plain place can: a device, or a place that the rules fill
    is_ruled=_INT,  # whether the rules hear of each unit that enters or leaves
    # What it counts
    changed_at=_FLOAT,  # the time up to which the next two are added up
    unit_time=_FLOAT,  # the integral of `count` over time
    blocked_time=_FLOAT,  # the integral of `finished` over time
    emptied=_INT,  # how often `count` has fallen to 0
    dropped=_INT,  # the units that came beyond `drop_limit`
    stay_histogram=_INT,  # of the times that units wait here
    content_histogram=_INT,  # of the number that wait here, weighted by time
    sink=_INT,  # for an exit: its row in `sojourn_histograms`
    # Sources
    time=_INT,  # the random interarrival time, lead time of orders, or service time
    batch_size=_INT,  # the random number of units in one arrival
    first_class=_INT,  # the classes of unit that it makes, in `classes`
    class_count=_INT,  # how many they are
    is_demand=_INT,  # whether its units are demands, which do not count as made
    ordering=_INT,  # for a place of orders: its rule in `orderings`
    # Servers
    first_type_time=_INT,  # the random service time of each order type, if they differ
    time_to_failure=_INT,  # random, in working time
    time_to_repair=_INT,  # random
    first_lifetime=_INT,  # its stack in `lifetimes`
    idle_servers=_INT,  # the height of that stack
    first_changeover=_INT,  # a row for each order type, see `CHANGEOVER_WIDTH`
    last_type=_INT,  # the order type that it is set up for
    # Shared servers; the first three also serve devices
    timer=_INT,  # the unit that stands for its next event; the event of any earlier timer is void
    progress=_FLOAT,  # the work done on a unit that was always there, or how long a belt has moved
    progress_at=_FLOAT,  # the time up to which that is added up
    servers=_INT,  # how many its units share
    speed=_FLOAT,  # the present factor on the rate of work
    helped_speed=_FLOAT,  # that factor while it gets help
    partner=_INT,  # the place that helps it while idle
    helps=_INT,  # the place whose partner it is
    signal_rate=_FLOAT,  # of the signals that end a service
    signal_transition=_INT,  # stands in for `first_transition` after a signal
    review_rate=_FLOAT,  # of its looks at the stock, under threshold control
    stock_pool=_INT,  # the stock on hand that it looks at
    acting_pool=_INT,  # counts the thresholds that act
    first_threshold=_INT,  # in `floats`: the levels, then the delays, then the speeds
    threshold_count=_INT,  # how many thresholds it has
    # Others
    fork_join=_INT,  # the one whose input or output it is
    device=_INT,  # its further record, in `devices`
    watcher=_INT,  # the batch server or the station with rules to wake when a unit joins this store
    rule=_INT,  # its further record, in `RuleArrays.queues` for a store and else in `RuleArrays.stations`
)
"""A pool of tokens has the same record, so that the same code counts for both. There `count` is the tokens, the
entering transitions are those that take them, and `ordering` is the place that turns them into orders."""

TRANSITION = _record(
    origin=_INT,  # the place that it leaves
    target=_INT,  # the place that it leads to
    waiting=_INT,  # the finished units that have picked it; always 1 from a supply
    head=_INT,  # their line
    tail=_INT,  # the last in that line
    passed=_INT,  # how many units have moved along it
    lost=_INT,  # how many were lost on it
    first_pool=_INT,  # four lists of pools in a row, whose lengths are the next four fields
    takes=_INT,  # a move takes a token from each of these
    gives=_INT,  # and gives one to each of these
    takes_when_lost=_INT,  # a loss takes a token from each of these
    gives_when_lost=_INT,  # and gives one to each of these
    keeps=_INT,  # so many tokens must remain in each pool that a move takes from
    first_choice=_INT,  # the junctions where it meets other transitions, in `choices`, from the target backwards
    choice_count=_INT,  # how many they are
    first_departure=_INT,  # the histograms of interdeparture times of the elements that a unit leaves on the way
    departures=_INT,  # how many they are
    departures_when_lost=_INT,  # how many of them come before the loss
    lap_histogram=_INT,  # of the cycle times of the carriers whose lap ends here
    is_closed=_INT,  # whether a split's rule keeps its units back, see `rules.ways`
    gives_up=_INT,  # whether it is for units that give up
)

UNIT = _record(
    next=_INT,  # the unit behind it in its line, or in the list of free records
    part=_INT,  # the next of the parts that it carries, each of which has a unit's record
    unit_class=_INT,  # in `classes`; `NONE` for an empty carrier
    place=_INT,  # where it is; negative for a timer of the rules, see `rules.records`
    type=_INT,  # its order type
    pack_depth=_SMALL_INT,  # how deeply it is packed, see `packing`
    starts_finished=_SMALL_INT,  # whether it is a carrier that stands in a shared server at the start
    batch=_SMALL_INT,  # in a batch server: the record of its batch, see `batches`
    destination=_SMALL_INT,  # on a sorter: the transition by which it will leave
    earlier=_SMALL_INT,  # in a queue with rules: the unit that came before it
    later=_SMALL_INT,  # and the one after
    timer=_SMALL_INT,  # and the timer of its patience
    holder=_SMALL_INT,  # in a place with rules: its slot, its machine or its vehicle
    units_left=_INT,  # for an order, those to deliver; for a batch, those in its machine
    born_at=_FLOAT,  # when its source made it
    entered_at=_FLOAT,  # when it entered its place
    finished_at=_FLOAT,  # when it lined up on its transition
    lap_began_at=_FLOAT,  # for a carrier; `NEVER` before its first lap
    server_lifetime=_FLOAT,  # the working time that its server has left until a failure
    due_progress=_FLOAT,  # in a shared server or on a belt: the place's `progress` at which it is finished
    # An interrupted unit keeps the work that is left there.
)
"""Timers, batches and orders under way borrow this record, to have an id for their events."""

UNIT_CLASS = _record(
    type=_INT,  # the order type
    cumulative_share=_FLOAT,  # of this class and the earlier ones of the same source
)
"""The units of one order type from one source."""

EVENT = _record(
    id=_INT,  # see `PLACE_EVENT`
    time=_FLOAT,  # when it happens
)

CHOICE = _record(
    junction=_INT,  # in `turns`
    rule=_INT,  # one of the rules above
    rank=_INT,  # that of the input by which the transition comes
    ranks=_INT,  # how many inputs the junction has
    run=_INT,  # how many units in a row that input may send, under round robin
)
"""A junction, as one of the transitions through it sees it."""

TURN = _record(
    next_rank=_INT,  # one more than the rank that was served last
    sent=_INT,  # how many units that one has sent in a row
)
"""The state of a junction."""

FORK_JOIN = _record(
    first_input=_INT,  # the places that collect; their capacities are the numbers needed
    input_count=_INT,  # how many they are
    first_output=_INT,  # the places that hand out; their capacities are the numbers made
    output_count=_INT,  # how many they are
    pending=_INT,  # the units made that have not left; the inputs are closed while there are any
)

ORDERING = _record(
    pool=_INT,  # has a token for each unit that is demanded and not yet ordered
    least=_INT,  # it orders once the pool has so many
    pack=_INT,  # an order is a multiple of this
    first_interval=_INT,  # in `floats`: the times from review to review, which repeat
    interval_count=_INT,  # 0 if it reviews after each demand
    next_interval=_INT,  # which of them comes next
    is_due=_INT,  # whether a review is in the event queue
    placed=_INT,  # how many orders it has placed
    backlog=_INT,  # the place that its customers' orders enter
    lateness=_FLOAT,  # how far into its instant a periodic review is put off, below 1, to follow the customers' reviews
    is_put_off=_INT,  # whether the review in the event queue has been
)

DEVICE = _record(
    phase=_INT,  # of a batch server or a train; all others stay `CLOSED`
    held=_INT,  # the units that a train or a packer has taken and not released, or a batch server is taking
    size_histogram=_INT,  # of that number at each release
    time_histogram=_INT,  # of a train's laps, of the waits in a packer, or of how long batches are held up
    # Polling servers
    input_count=_INT,  # its incoming links
    output_count=_INT,  # its outgoing links
    first_transfer=_INT,  # a row for each input and output, see `TRANSFER_WIDTH`
    first_output=_INT,  # a row for each output, see `OUTPUT_WIDTH`
    first_share=_INT,  # in `floats`: cumulative shares by input, order type and output, or those of a program's steps
    first_pattern=_INT,  # the outputs that units take in turn
    pattern_length=_INT,  # 0 if units draw their output
    pattern_index=_INT,  # how far it has come in the pattern
    switch_time=_INT,  # random
    position=_INT,  # where it stands, which decides whether it must switch
    output=_INT,  # that of the unit in it
    window=_FLOAT,  # if above 0, each input in turn has the server for so long
    guard=_FLOAT,  # a transfer starts only if so much of the window is left
    windows_begun=_INT,  # since the start
    first_step=_INT,  # a row for each step of its program, see `STEP_WIDTH`
    program_state=_INT,  # the number of the first step that is possible now
    # Batch servers
    least_batch=_INT,  # it starts only when so many units wait
    most_batch=_INT,  # a machine takes no more
    free_machines=_INT,  # those that are empty, and have returned
    service_time=_INT,  # random
    # Trains
    stop=_INT,  # the one that it is at or on its way to; `stop_count` on the way home
    stop_count=_INT,  # where it loads
    first_leg=_INT,  # in `floats`: the time to each stop from the one before
    return_time=_INT,  # random, from the last stop home; also that of a batch server's machine, if it has one
    loading_time=_FLOAT,  # of one unit
    interval=_FLOAT,  # the least time from start to start
    started_at=_FLOAT,  # when its present lap began
    # Packers
    pack_size=_INT,  # 0 if only the timeout ends a pack
    timeout=_FLOAT,  # from the first unit on; 0 for none
    # Belts
    travel_time=_FLOAT,  # from end to end, without standing
    headway=_FLOAT,  # how long it must move between two units; also the time between a sorter's trays
    last_entry=_FLOAT,  # the place's `progress` when the last unit entered
    # Sorters
    tray_count=_INT,  # on its loop
    first_tray=_INT,  # in `trays`
    first_infeed=_INT,  # the position of each input
    first_chute=_INT,  # a row for each transition that leaves it, see `CHUTE_WIDTH`
    rounds_histogram=_INT,  # of how often a unit has gone round again
)

# The columns of the tables that lie row by row in `NetArrays.integers`.
CHANGEOVER_SETUP = 0  # the random setup time
CHANGEOVER_FIRST_SERVICE = 1  # the random service time after a setup
CHANGEOVER_SERVICE = 2  # and without one
CHANGEOVER_HISTOGRAM = 3  # of the setup times
CHANGEOVER_WIDTH = 4

TRANSFER_TIME = 0  # random
TRANSFER_START = 1  # the position that the server needs to begin
TRANSFER_END = 2  # its position afterwards
TRANSFER_WIDTH = 3

OUTPUT_TRANSITION = 0  # the first of those that begin with this output
OUTPUT_OVERFLOW = 1  # the output to try if this one cannot take the unit
OUTPUT_WIDTH = 2

CHUTE_POSITION = 0
CHUTE_LOSES = 1  # whether a unit that finds no room leaves all the same, to be lost
CHUTE_WIDTH = 2

STEP_TIME = 0  # random
STEP_OUTPUT = 1
STEP_NEXT_STATE = 2
STEP_HISTOGRAM = 3  # of the times of this kind of step
STEP_WIDTH = 4

RANDOM_TIME = _record(
    family=_INT,  # see `sampling`, also for what the parameters mean in each
    first_atom=_INT,  # in `atoms`, if it is drawn from a table
    atom_count=_INT,  # the rows of that table
    a=_FLOAT,  # the family's first parameter
    b=_FLOAT,  # its second
    c=_FLOAT,  # its third
)


CLOCK = _record(
    now=_FLOAT,  # the simulated time
    step=_FLOAT,  # the model's time step, or 0
    resolution=_FLOAT,  # times that differ by less are the same instant
    event_count=_INT,  # the size of the heap in `events`
    due=_INT,  # the top of the stack of woken places
    due_device=_INT,  # the top of the stack of woken places that are late
    due_ruled=_INT,  # the top of the stack of those that the rules are to look at
    expired=_INT,  # the top of the stack of timers of units whose patience ends in this instant
    free=_INT,  # the first unit record that is not in use
    free_count=_INT,  # how many such records there are
    made=_INT,  # the units that sources have made
    bins=_INT,  # of each histogram
    **{VERSION_FIELD: _INT},
)
"""The single values of a replication."""


class NetArrays(NamedTuple):
    """What all replications share, and none changes."""

    times: Any
    """`RANDOM_TIME` records."""
    atoms: Any
    """For times that are drawn from a table: rows of a value and its cumulative probability."""
    integers: Any
    """All lists of whole numbers, one after the other. The records say where theirs begin."""
    floats: Any
    """The same for times, levels and shares."""
    choices: Any
    """`CHOICE` records."""
    routing: Any
    """By transition and order type: the share that takes this transition or an earlier one from the same place."""
    classes: Any
    """`UNIT_CLASS` records."""
    sojourn_histograms: Any
    """By sink and class of unit."""
    losing: Any
    """The transitions on which a unit that cannot move is lost."""
    first_bins: Any
    """By histogram: the leading bits of the values in its first bin."""


class StateArrays(NamedTuple):
    """All that changes in one replication."""

    clocks: Any
    """One `CLOCK` record."""
    places: Any
    """`PLACE` records."""
    transitions: Any
    """`TRANSITION` records."""
    fork_joins: Any
    """`FORK_JOIN` records."""
    pools: Any
    """`PLACE` records."""
    orderings: Any
    """`ORDERING` records."""
    devices: Any
    """`DEVICE` records."""
    units: Any
    """`UNIT` records."""
    events: Any
    """`EVENT` records, as a binary heap with the earliest first."""
    turns: Any
    """`TURN` records."""
    lifetimes: Any
    """For each idle server that can fail: the working time until it does, or `NEVER` if that is not yet drawn."""
    trays: Any
    """For each tray of a sorter, whether it holds a unit."""
    departed_at: Any
    """By histogram of interdeparture times: when the last unit left."""
    histograms: Any
    """Flat, by histogram and bin: the weight, the weighted sum of the values, and that of their squares."""
    candidates: Any
    """Room for `merging` to list transitions in."""
