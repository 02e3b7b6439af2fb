"""The exact chain of a net with rules: teams, fleets, order types, orders of work, routing rules and giving up.

Counts of units do not describe such a net, because it matters who is where in which line. So a state lists the units
one by one (`state`), and each jump is played out in plain Python. The words *transition* and *jump* mean what they do
in the package above. The steps, which `solver` runs:

1. Look up once what each place does (`plan`, with `timers`, `routes` and `kinds`).
2. Estimate the number of states, and decline too large a chain before building it (`size`). Lines that are alike can
   be lumped (`symmetry`).
3. Find the jumps out of a state (`events`). A phase ends, and then the `instant` is played out: units move (`moves`,
   with `ways` and `service`), and people and vehicles go to those who ask (`requests`, `people`, `vehicles`).
4. Add the likeliest states until the chain all but never leaves them, and solve it (`search`).
5. Read flows, contents and means off the probabilities (`means`).
6. Follow one unit along the jumps that were found (`tagged`), for the distributions of times (`times`).

The design is Sojourn's own.
"""
