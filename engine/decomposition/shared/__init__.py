"""Teams and fleets in the decomposition.

They tie together elements that no link joins, so they are solved in rounds (`rounds`). The streams are first passed
through the network as if nobody ever had to be waited for (`stand_ins`). Each team and fleet is then solved from the
streams that reach its users, which gives every user a new solver, and the streams are passed through again.
"""
