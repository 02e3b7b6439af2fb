"""The echelon method: stocks that order from one another, each from one supplier.

What a stock orders depends only on what it is asked for, as long as no demand is lost. So there are two passes.

1. Upwards, `askers` describes the orders of each stock by the units that they come to in any window of time.
2. Downwards, `supplier` finds how long each customer's units wait at a stock. With the way between the two (`ways`),
   that is the customer's lead time (`supply`), which gives its levels and the waits of its own customers.

A unit is served in time exactly if the supplier's position a lead time ago covered all that has been asked for since,
up to and including that unit. What follows an order does not depend on how long it takes, so a customer's net stock is
its position less the demand during a random lead time. Both are standard arguments of inventory theory. Later units of
an order wait longer, but are also needed later, so the lead time is kept by a unit's place in its order.

For Poisson demand and constant times this is exact with base stocks, and with two echelons of whole packs but for the
grids. The rest is approximate, and Sojourn's own: random times are replaced by ones that keep the order of units,
other demand is counted as if its intervals had a gamma distribution, and lost sales are found by iteration
(`lost_sales`). `nodes` gives the results to the decomposition, and `coverage` tells what is declined or doubtful.
"""
