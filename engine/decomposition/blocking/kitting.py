"""A join whose pace one input sets, while a supplied feeder keeps a limited stock of parts at the other.

The iteration takes successive waits for parts as independent, but shortages come in runs. Here the feeder is a queue
instead, as in a base-stock system: each unit of the main flow orders the k parts that replace its own. Let H be the
wait of that order, A the feeder's time for a part, G the time between main units, and P the parts that the feeder, the
buffer and the join hold. The order completes the set of the m-th unit after it, with its j-th part:

    m = ⌊P / k⌋,   j = (m + 1) k − P,   shortage = max(H + A_1 + … + A_j − G_1 − … − G_m, 0).

That is exact if the times between main units are independent, their queue is unlimited and the join is never blocked.
The derivation is Sojourn's own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from sojourn.engine.decomposition.blocking.departures import RegionStreams, independent_interarrival
from sojourn.engine.decomposition.blocking.fixed_point import BlockingIteration
from sojourn.engine.decomposition.blocking.network import InputBuffer, Machine
from sojourn.engine.decomposition.covariance import Stocking
from sojourn.engine.decomposition.queues.analysis import analyse_queue, is_overloaded
from sojourn.engine.decomposition.streams import Stream
from sojourn.engine.distributions.coarse import coarse, either, longer, plus, smoothed, surplus, times
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.flat_net import FlatNet

_MOST_BLOCKED_SHARE = 0.1
"""The main flow sets the pace while blocking takes less than this share of the cycle, before and behind the join."""


@dataclass(frozen=True)
class Kitting:
    main: InputBuffer
    parts: InputBuffer
    feeder: Machine
    shortage: Distribution
    """From the arrival of a main unit until its parts are there."""
    wait_for_slot: Distribution
    """The part of that during which the unit before still waits."""
    part_time: Distribution
    """From the start of a part at the feeder until its set is joined."""
    time_in_slot: float
    """The mean part of that in the join."""
    units_ahead: int
    """m."""
    gap_variance: float
    """Of G, as far as it shows in a part's time: not where the part is late."""
    output: list[tuple[float, Stream]]
    """The main flow and the feeder's, whose weight is the share of an order's spread that the shortage shows."""

    def stocking(self, net: FlatNet) -> Stocking:
        (last,) = net.entering[self.parts.end]
        join = net.places[self.parts.end].element
        return Stocking(join, net.transitions[last].leaves[-1], self.units_ahead, self.gap_variance)


def solve_kitting(iteration: BlockingIteration, streams: RegionStreams, join: Machine) -> Kitting | None:
    """`None` for a machine that is not such a join."""
    if len(join.buffers) != 2 or iteration.network.net.carriers:
        return None
    main = streams.pacing_input(join)
    (parts,) = (buffer for buffer in join.buffers if buffer is not main)
    feeder = _supplied_feeder(iteration, parts)
    if feeder is None or not _sets_the_pace(iteration, main):
        return None
    orders = streams.into(main)
    for_a_set = smoothed(iteration.upstream_times[parts], orders.step)
    if is_overloaded(orders, for_a_set, 1):
        return None

    queue = analyse_queue(orders, for_a_set, 1)
    order_wait, service = coarse(queue.waiting_time), iteration.service[feeder]
    units_ahead, left_over = divmod(int(parts.places) + parts.parts + 1, parts.parts)
    completing = parts.parts - left_over
    gap = independent_interarrival(orders, units_ahead)
    shortage = surplus(plus(order_wait, times(service, completing)), times(gap, units_ahead))

    # An order's first parts complete a set, and the others begin the next. Of each kind, the middle one is followed.
    kinds = [(completing, units_ahead, (completing - 1) / 2, (completing + 1) / 2)]
    if left_over:
        middle = (left_over - 1) / 2
        kinds.append((left_over, units_ahead + 1, completing + middle, parts.parts - middle))
    part_times, time_in_slot = [], 0.0
    for count, units, made_before, still_to_make in kinds:
        start = plus(order_wait, times(service, made_before))
        until_slot_is_free = times(gap, units - 1)
        time = longer(surplus(plus(until_slot_is_free, gap), start), times(service, still_to_make))
        before_slot = longer(surplus(until_slot_is_free, start), service)
        part_times.append((count, time))
        time_in_slot += count / parts.parts * (time.mean - before_slot.mean)

    weight = min(shortage.std / (math.hypot(order_wait.std, for_a_set.std) or 1), 1.0)
    output = [(1 - weight, orders), (weight, queue.output)]
    for_slot, part_time = surplus(shortage, gap), either(part_times)
    variance = gap.variance * min(part_time.variance / (units_ahead * gap.variance or 1), 1.0) ** 0.5
    return Kitting(main, parts, feeder, shortage, for_slot, part_time, time_in_slot, units_ahead, variance, output)


def _supplied_feeder(iteration: BlockingIteration, buffer: InputBuffer) -> Machine | None:
    """The single server that never starves and works for this limited buffer alone, if there is one."""
    network = iteration.network
    if buffer.loses or buffer in iteration.overloaded or len(buffer.transitions) != 1:
        return None
    feeder = network.machines.get(network.net.transitions[buffer.transitions[0]].origin)
    if feeder is None or feeder.server is None or feeder.servers != 1 or not feeder.buffers[0].is_supplied:
        return None
    has_no_other_way = network.net.leaving[feeder.place] == buffer.transitions
    return feeder if has_no_other_way and network.can_be_held_up(feeder) else None


def _sets_the_pace(iteration: BlockingIteration, main: InputBuffer) -> bool:
    if main in iteration.saturated or main in iteration.overloaded or main.loses or main.parts > 1:
        return False
    blocked = max(iteration.lines[main].blocking.mean, iteration.blocking(main.machine).mean)
    return blocked < _MOST_BLOCKED_SHARE * iteration.mean_cycle(main.machine)
