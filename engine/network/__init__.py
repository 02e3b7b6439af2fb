"""What all solvers work on: primitives, the graph of nodes, and the flat net.

A model reaches the solvers in three forms, none of which knows an element type.

**Primitives** (`primitives`, `devices`) are the few building blocks of behaviour. Each element expands into a row of
them, its stages: a source into `Arrivals`, a buffer into a `Store`, a station into a `Server`, a merge into a
`Junction`. Its `expansion.Expansion` also tells how to read its figures from what a solver has measured.

**The graph** (`graph.Network`) has a `Node` with that expansion for each element, and a `Link` for each connection.
The checks (`checks.scope.find_scope`) decide on it which elements can be solved, and the decomposition walks along it.

**The flat net** (`flat_net.FlatNet`, made by `flattening.flatten`) drops the borders between elements. The exact chain,
the simulator and the methods for blocking and kanban all work on it. It resembles a Petri net, and has:

- *places*, where units start, stay or end: one for each stage that is a source, store, server, device or exit;
- *transitions*, each a whole way from one place to the next. They take no time, so junctions become part of them;
- *pools of tokens*, which count what is not a unit: free cards, stock on hand, demand that is not yet ordered. A
  transition can fire only if its target has room and each pool that it takes from has a token.

For example, a source feeds a buffer of 3 and a station, after which a split sends 90 % to one sink and 10 % to another.
A kanban loop of 2 cards covers the buffer and the station. That becomes::

    place              transition   share   tokens (pool 0 starts with 2)
    0  Arrivals        0 -> 6       1
    6  Store(None)     6 -> 1       1       takes from pool 0
    1  Store(3)        1 -> 2       1
    2  Server          2 -> 3       0.9     gives to pool 0
    3  Exit            2 -> 4       0.1     gives to pool 0
    4  Exit

The split has no place. Place 6 is added so that arrivals can wait for a card, and place 5, not shown, is the exit that
every net has for units that leave it elsewhere than at a sink.

A solver of the flat net fills in `measurements.Measurements`, by place, transition and pool, and a `FigureReader` turns
those into the figures of elements. `features` is where a solver declines the primitives that it does not support.
"""
