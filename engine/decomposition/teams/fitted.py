"""The constants of the method for teams, chosen against simulations of random cells with seeds below 1000."""

TEAM_SHARE_POWER = 4.0
"""A team decides a station's queue as far as its people are all busy whenever one is, to this power."""
PACING_POWER = 4.0
"""A station paces the next as far as it is active for as much of the time, to this power."""
OWN_QUEUE_PACED = 0.2
"""Pacing removes this share of the queue that a station would have alone."""
ADDED_QUEUE_PACED = 0.7
"""And this share of the queue that the waits for people add."""
BOUNDS_NORM = 2.8
"""Two lower bounds on the waiting are combined by the norm of this order."""
SHARE_OF_PERSON_WAITS = 0.35
"""Longer waits for people make up this share, in log odds, of what is lacking to the conservation law."""
EVENING = 0.5
"""Serving the longest queue takes at most this off the power to which queues differ."""
HALF_EVENED_QUEUE = 0.3
"""The mean queue at which half of that is reached."""
COVARIANCE = 3.0
"""Of the parts of two waits that one team causes, relative to the product of their means."""
