"""What servers side by side add to the variance of a lap in a closed loop. The rule is Sojourn's own."""

from __future__ import annotations


def own_variance(service_variance: float, servers: int, variance_per_completion: float) -> float:
    """The part of a service's variance that is its unit's alone, beyond that of the time in which all units pass once.

    A service at one of c servers lasts for c completions, whose variance that time already has. For exponential times
    this is the share 1 / c of the service's. It is far less for rare long times, during which the other servers go on.
    """
    if servers == 1:
        return 0.0
    return service_variance - min(service_variance / servers, servers * variance_per_completion)
