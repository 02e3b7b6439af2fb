"""What back-up adds to the switching of a merge or a crossing, and to the waits there.

The node solver's share s of units that need a switch holds with unlimited room. Two things raise it:

- In a round robin, a server that was held up finds all inputs waiting, and switches as it does at its capacity.
- In the order of arrival, a burst passes in one run only if it fits into its lane. The share o of units that find
  their lane full come at random among the others. If those find theirs full too, they take turns, which about every
  second such pair does. So s rises by o (r + (t − r) o / 2 − s), where r holds at random and t in turns.

The latter lengthens waits as in heavy traffic, in proportion to load / (1 − load). For that load, each unit counts in o
as long as it waits. The model is Sojourn's own.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sojourn.engine.decomposition.backup.episodes import episode_length, rare_delay
from sojourn.engine.decomposition.backup.layout import Machine
from sojourn.engine.decomposition.backup.merging import is_first_come
from sojourn.engine.decomposition.backup.spillback import Spillback
from sojourn.engine.decomposition.backup.unlimited import Passage
from sojourn.engine.decomposition.blocking.device_times import polling_time
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.network.devices import PollingServer

_MOST_IDLE_TIME_TAKEN = 0.5
"""Near its capacity, the server switches as the aggregation assumes anyway."""


class AddedSwitching:
    """By machine, `loads` has the share of time that further switches take, and `waits` the time that units lose."""

    def __init__(self, spillback: Spillback, passages: Sequence[Passage]) -> None:
        self._spillback = spillback
        self._layout = spillback.aggregation.layout
        self.loads: dict[Machine, float] = {}
        self.waits: dict[Machine, Distribution] = {}
        for machine in self._layout.machines:
            server = self._layout.net.places[machine.place].kind
            if isinstance(server, PollingServer) and server.switch and len(machine.inputs) > 1:
                self._solve(machine, passages[machine.inputs[0].last].load)

    def _solve(self, machine: Machine, usual_load: float) -> None:
        choice = machine.inputs[0].choice
        if choice and choice.rule == "round_robin":
            held_up = float(self._spillback.holdings[machine].delay.survival(0.0))
            self.loads[machine] = held_up * max(machine.load - usual_load, 0.0)
        elif is_first_come(machine):
            self._solve_first_come(machine, usual_load)

    def _solve_first_come(self, machine: Machine, usual_load: float) -> None:
        layout = self._layout
        at_random, in_turns = (
            machine.flow * polling_time(layout.net, machine.place, layout.flows, rule).mean
            for rule in ("arrival", "round_robin")
        )

        def added_load(full: float) -> float:
            added = full * (at_random + (in_turns - at_random) * full / 2 - usual_load)
            return min(max(added, 0.0), _MOST_IDLE_TIME_TAKEN * (1 - usual_load))

        wait = self._spillback.traffic.wait(machine)
        if not wait.mean:
            return
        share_of_units, share_of_waiting = self._shares_without_room(machine)
        self.loads[machine] = added_load(share_of_units)
        while_waiting = added_load(share_of_waiting)
        factor = (1 + while_waiting / usual_load) * (1 - usual_load) / (1 - usual_load - while_waiting)
        added_wait = (factor - 1) * wait.mean + self.loads[machine] / machine.flow
        if added_wait > 0:
            self.waits[machine] = rare_delay(added_wait, episode_length(wait) * factor)

    def _shares_without_room(self, machine: Machine) -> tuple[float, float]:
        """Of the units, and of all their waiting: the share of those that find their lane full."""
        units = waiting = all_waiting = 0.0
        for lane in machine.inputs:
            queue = self._spillback.queues[lane]
            # Without places, the first unit waits in the feeder, and only those behind it count.
            chance = float(queue.overflow.survival(0.0 if lane.places else machine.time.mean))
            among_longest = np.minimum(queue.wait.weights[::-1].cumsum(), chance)
            units += lane.flow * chance
            waiting += lane.flow * float(np.diff(among_longest, prepend=0.0) @ queue.wait.atoms[::-1])
            all_waiting += lane.flow * queue.wait.mean
        return units / machine.flow, waiting / all_waiting
