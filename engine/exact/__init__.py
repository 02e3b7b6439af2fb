"""The exact solver: one Markov chain of the whole model.

With all times made of exponential phases, or of whole time steps, the numbers of units in each place and phase of the
flat net form a Markov chain. Two words are kept apart throughout the package:

- A *transition* belongs to the flat net. It takes one unit from a place to the next, in no time.
- A *jump* belongs to the chain and leads from one state to another. It is the end of a phase or of a time step,
  together with all the transitions that units then take at that instant.

The steps, which `solver` runs:

1. Limit each unlimited place, so that there are finitely many states (`cutoffs`).
2. Estimate their number, and decline too large a chain before building it (`size`, or `pooled_size` where there are
   cards or stock).
3. Write a state as a column of small integers (`layout`).
4. Find all states by a breadth-first search (`explore`). The jumps out of a whole frontier are the columns of one NumPy
   array (`jumps`), so nothing has to be compiled. First a time ends (`dynamics`, with `speeds`), and then units move
   as long as any can (`settling`, with `moves`).
5. Solve the balance equations π Q = 0 (`steady`, with `markov.stationary`). If a limit of step 1 dropped too many
   units, widen it and go back to step 2.
6. Read flows and contents off π, and mean times by Little's law (`means`).
7. Compute the distributions of times as first passages (`times`, with `markov.passage`): times between departures in
   the chain itself, and waits, sojourn times and laps in a larger chain that also follows one unit (`tagged`).

A net with teams, fleets, order types or rules needs more than counts in a state, and goes to the package `rules`.

`support` lists the features that the method handles. Its figures are exact up to the limits of step 1 and the
tolerances of steps 5 and 7, unless a time had to be fitted with phases (`network.phases`).

Generating the chain from the model and taking times as first passages in it is the approach of [OutputTimes2015]_ for
closed lines. The layout of a state, the search by frontiers, the limits and the estimates of size are Sojourn's own.

References
----------
.. [OutputTimes2015] Paper on the exact inter-departure, inter-start and cycle time distributions of closed queueing
   networks with blocking (2015). Proceedings of SMMSO 2015.
"""
