"""Pull systems: the kanban method for loops of cards, and the methods for stocks that order.

The kanban method
-----------------
A unit needs a card to enter a loop and returns it on leaving, so the number of cards in a loop is fixed. Seen from the
cards, each loop is therefore a closed queueing network. Its stations are the servers, and the *synchronisation
stations* at which free cards wait for parts, or finished units for the next loop's cards or for demands.

`kanban.solve_card_system` takes these steps:

1. `card_system` reads the region's flat net as a tree of stages, one for each loop. CONWIP is a single loop, echelon
   kanban has loops within loops, and conventional kanban has them in a row.
2. The *saturated* system, which lacks neither parts nor demand, is solved for the capacity. That shows whether the
   system is overloaded. If both parts and demand can be lacking, it is solved once more for this, with the side whose
   room is limited.
3. The system is solved with its real parts and demand, but without a side that overloads it.
4. `reading` turns that `state` into flows, stocks and waits. `conservation` makes the contents add up to the cards,
   `spread` gives a unit's time its variance, and `departures` gives the streams that leave.

`blocking.node_results` then divides the solution among the elements. All results count as approximate.

For steps 2 and 3, `methods` chooses among three, and warns where the one chosen is weak:

- The aggregation method (see its package) comes first. `merging` builds its tree, and `aggregated` reads its solution.
- With steady times, the recursion of `event_graph` gives a better capacity.
- Marie's method, after [Koukoumialos2005]_, is rougher, and takes what that declines: very many cards, a system that
  can lack both parts and demand, loops with a common entrance, stages that branch or that return units to earlier ones,
  and a way through a stage that takes no time. `marie` iterates over a product form, `isolation` solves its stations,
  and `product_form` reads the result.

They need all of the following, and `card_system` declines a region that lacks any:

- Units wait for a loop's cards in one buffer or source, and all for the same cards.
- The outermost loops form one sequence, and no loop lies around loops in a row.
- Every place in a loop has room for all its cards, so that nothing blocks.
- Outside the loops there is only the first entrance with one source of single units, exits, and one stock at the end.
- Parts and demand do not both wait without limit.

Lines that meet at an assembly take the same steps with the aggregation method alone: `assembly_system` reads them,
`assembly` solves them, and `assembly_reading` gives the figures. No other assembly is covered.

Stocks outside loops
--------------------
`stocks` picks the method: `reordering`, `periodic` and `lost_sales` for an outside supplier, `base_stock` for orders to
a network of the model, or a single queue for units that come unasked. `levels` has what they share: the stock and the
backorders, from the inventory position and the demand in a lead time. Stocks that supply one another have the package
`echelons`.

References
----------
.. [Koukoumialos2005] S. Koukoumialos and G. Liberopoulos (2005). An analytical method for the performance evaluation
   of echelon kanban control systems.
"""
