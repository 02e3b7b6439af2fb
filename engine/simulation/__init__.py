"""The discrete-event simulator of a flat net, and the driver that all of Sojourn's simulators share.

To follow the event loop, read `records`, then `kernel`, then `moves`. Importing any of the compiled modules loads
numba, so nothing does that before a simulation starts.

Records
-------
A flat net is places that hold units, transitions that lead from place to place, and pools of tokens (cards, stock on
hand) that a transition may need. `layout` turns it into NumPy arrays of the records in `records`, which refer to one
another by index. What never changes (`NetArrays`) is shared. Each `Replication` has its own `StateArrays` and its own
random numbers, and `initial_state` gives it its first units and events.

A unit enters a place, spends its time there, and is then *finished*: it picks one of the place's transitions at random
and lines up on it. It keeps its room in the place until it *moves*, which it can when the target has room and the
pools have the tokens. That is blocking after service. In a store only the first unit is finished.

The phases of an instant
------------------------
`kernel.run` jumps from one instant to the next, by a heap of events (`event_queue`). At each instant:

1. Events. All times that end now end: units arrive, services finish, orders are delivered. Each finished unit *wakes*
   the target of its transition, which puts that place on a stack.
2. Moves. The place on top of the stack takes a unit, if it can; `merging` decides among several. The move wakes the
   places that it may have unblocked, so room passes up a whole line within the instant. Whenever the stack is empty,
   events that were set for this same instant come next.
3. Devices. Polling servers, batch servers, trains, packers, belts and sorters have a stack of their own, and take a
   unit only when no other place can, so that they choose among all the units of the instant. Then 1 and 2 follow again.
4. Rules. Only then do splits route by the state of their ways, servers with an order of work choose, people and
   vehicles get their tasks, and units give up. The package `rules` has all that. After each step, 1 to 3 follow again.
5. Losses. Only if nothing else can happen is a unit lost that waits on a transition which loses. That may free room,
   so all of the above follows again.

The loop returns to its caller between instants: after so many moves, or at a given time. It also pauses in the middle
of an instant when it runs short of unit records, since it allocates nothing. `Replication` then adds some and calls it
again, so no one else sees such a state. `moves` has what any move does. What is particular to a kind of place is in
`service`, `sharing`, `fork_joins`, `pools`, `devices` and `rules`.

Counting
--------
Transitions count their units, places add up units times time, and whole distributions go into histograms of a fixed
size (`counting`, `histograms`), so memory does not grow with the length of a run. `measuring` reads all that as
`Measurements`, from which the network layer makes the figures, just as it does for the exact chain.

The driver
----------
`driver` advances 16 independent replications in rounds, on all cores, and asks between them whether to cancel. The
length of a round is a number of "events", so the figures depend on the seed and not on the cores. That is the driver's
word for a measure of work: for a flat net it counts moves, and not the entries of the event queue.

The driver knows a replication only as a `Run` and a simulated system as an `Experiment`. `solver` has that of a flat
net, and `standalone.solving` that of the three standalone models. `Driver` estimates a steady state, and
`advance_runs_to` goes to a given time.

Warm-up
-------
For a steady state, all that was counted is forgotten once the start no longer shows. For a flat net, `warm_up` tells
that from the number of units present, by the marginal standard error rule. The driver grants it 30 % of the time.

Overload and deadlock
---------------------
A queue grows without end if its load says so (`overloads`), or if it is long and never runs empty (`experiment`).
Between rounds, `standstill` looks for units that will wait for ever. If it finds any, there are no figures.

Margins
-------
A figure comes from all replications together, and its 95 % margin from its spread between them (`margins`). The
simulation ends when the margins of its main figures are within the precision after two rounds in a row, or when the
time is up.
"""
