"""The back-up method: open regions whose limited lanes fill up and block what is before them.

A queue that backs up does not vanish; mostly it only stands somewhere else. So the node solvers first solve every
element as if no room were limited, and this method corrects their results. The limits do three things:

- They *move* waiting upstream. That changes where units wait and who is blocked, but no sojourn time.
- They hold up *other* units: a divert that is blocked by one branch passes nothing to the rest.
- They *lose* time: a machine that was blocked has no stock to offer when it is slow, so the next one starves.

`solver.solve_back_up` takes these steps:

1. `layout` reads the region as machines and lanes, and `unlimited` the node solvers' results.
2. `aggregation` joins the machines, two groups at a time, into equivalent machines. Each join is one `saturated_line`.
   That gives the region's capacity. A branch that is `yielding` to the flow that it was split from has less room.
3. `lost_time` finds what each join adds to the sojourn time at the actual load.
4. `spillback` goes upstream, and moves the part of each wait that does not fit into its lane to the machine before.
   `merging` shares it among the inputs of a merge, and `catching_up` corrects how often a busy machine is held.
5. `bunching` goes downstream, and finds the waits that held-up units cause when they are released in a rush, and
   `switching` those from further switches at merges. Steps 3 and 4 are repeated once with those.
6. `measuring` reads the figures of every place, and `node_results` puts them into the elements' results.

`coverage` says which regions qualify. One with an unlimited supply, or with more load than it can carry, has no results
for unlimited room. `saturated` solves it by the blocking method, held to the capacity of step 2.

The method is Sojourn's own, and all its results count as approximate. The limits of the warnings and some constants
are fitted, and say so. They and the variants of a formula were chosen on random layouts with seeds below 7000, which
the benchmark does not use; the reference cases were watched along with those.
"""
