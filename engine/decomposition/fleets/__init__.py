"""Fleets of vehicles in the decomposition. `solver` is the entry.

A fleet is one queue before its vehicles, whose service is an empty and a loaded trip (`common_queue`). The dispatch
rule decides how long the empty trips are, and who waits how long: see `first_come` and `nearest`. `pairing` adds what
batches and trips in a row do to the empty trips, `waits` makes each transport's distribution, and `transport_solver`
its queue and departures.
"""
