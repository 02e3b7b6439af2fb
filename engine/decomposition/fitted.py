"""The constants of the decomposition that were fitted to simulations of random rows of queues and layouts.

`benchmarks/fit.py` refits them. It changes the entries while it runs, so read each where it is used, and keep no copy.
"""

FITTED = {
    # A queue's wait, from the dispersion of its arrivals (queues/robust_queueing.py).
    "reading_scale": 1.1,  # For an interval of the length t, the curve is read around this over t.
    "reading_breadth": 1.29,  # The logarithm of how far to both sides of that it is read.
    "lengthening_power": 0.23,  # At no load, by how much the power of a correction that lengthens the wait exceeds 1.
    "shortening_power": 2.7,  # The same for a correction that shortens it.
    "shortening_power_of_several": 1.5,  # That at several servers.
    # The wait of units that were spaced out upstream (queues/spacing.py).
    "idling_loss": 0.58,  # How much less is absorbed if the server can idle meanwhile.
    "service_burst_share": 0.49,  # Of the units held up by slow services, those that queue again.
    "doubt_of_idling": 0.61,  # The likely error from that idling.
    "doubt_of_spare": 1.47,  # The likely error where the server upstream is the busier one.
    "doubt_of_interarrivals": 0.3,  # The likely error of the correction for dependent arrivals.
    "doubt_of_batches": 0.08,  # The same, where they stem from batches.
    # The queue behind a server that has been repaired (queues/surges.py).
    "surge_fluctuation": 0.2,  # How much the usual fluctuations raise its peak.
    "surge_refilling": 0.11,  # How much of it only refills the usual queue.
    # The dispersion of a queue's departures (queues/departures.py).
    "memory_per_wait": 0.6,  # Of the time beyond which they vary as the arrivals do.
    "memory_per_service": 1.29,
    "memory_power_of_scv": 1.6,  # How much longer that time is behind service times with an scv above 1.
    "busy_regularity": 0.56,  # How regular several busy servers are together.
    # Units that return to a queue (feedback.py).
    "visit_memory": 0.5,  # For how long the wait of one visit still shows in the next.
    # The covariance between branches and between waits (covariance.py).
    "gain_power": 0.48,  # How much of a fluctuation passes a queue.
    "lag_decay": 0.47,  # How fast branches lose step when one takes longer.
    "positive_covariance_weight": 1.07,  # Of a covariance between waits that is positive.
    "negative_covariance_weight": 0.89,  # Of one that is negative.
    "fading_power": 0.66,  # How that covariance fades at the queues between.
    "variability_floor": 0.48,  # Keeps it small where hardly anything varies.
}
