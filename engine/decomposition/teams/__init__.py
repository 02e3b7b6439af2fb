"""Stations that share people, in the decomposition.

To a station, the wait for a person is a part of its service: the machine can do nothing else meanwhile. So the method
finds that wait, lengthens the station's times by it, and leaves the rest to the station's usual solver.

1. `claims` lists what each station asks of people: how often, and for how long.
2. A machine asks for one person at a time, so the requests come from a finite source. `finite_source` gives how many
   others a request finds, and `person_wait` the wait that follows. With several teams for a task, `skills` divides the
   requests among them, and `walking` tells how many need a walk. `analysis` iterates all this to a fixed point.
3. Waits for a person are not independent, as the station's solver takes them to be: when one is long, so are the next.
   `conservation` therefore sets the total of the queues to what the work demands, and shares it out by the team's rule.
4. `station_solver` gives each station its distributions.

Machines that wait for people instead of for units, such as those with an unlimited supply, slow down when people are
scarce. `interference` has that case. `solver` ties it all together, and `coverage` tells what is left to simulation.
"""
