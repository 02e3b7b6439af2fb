"""A closed ring: the pace is the one at which its machines and stores together hold just its carriers."""

from __future__ import annotations

import numpy as np

from sojourn.engine.blocking.balance import Balance
from sojourn.engine.blocking.coarse import coarse, plus, resized, smoothed, times
from sojourn.engine.blocking.machines import Intake, Machine
from sojourn.engine.blocking.stores import limited_wait
from sojourn.engine.distributions.algebra import add, narrowed
from sojourn.engine.distributions.build import ZERO
from sojourn.engine.distributions.core import Distribution
from sojourn.engine.distributions.lattice import snap
from sojourn.engine.queues.repairs import time_with_repairs


def _mean_time(machine: Machine) -> float:
    return machine.server.mean_time if machine.server else 0.0


def _visits(balance: Balance) -> dict[Machine, float]:
    plant = balance.plant
    machines = list(plant.machines.values())
    routing = np.zeros((len(machines), len(machines)))
    for number, intake in plant.intake_of.items():
        route = plant.circuit.routes[number]
        routing[machines.index(intake.machine), machines.index(plant.machines[route.origin])] += route.share
    equations = routing - np.eye(len(machines))
    equations[0] = 1.0
    return dict(zip(machines, np.linalg.solve(equations, np.eye(len(machines))[0]).tolist(), strict=True))


def settle_ring(balance: Balance, carriers: int) -> dict[Intake, Distribution]:
    """Returns the waits, as point masses."""
    from scipy.optimize import brentq

    visits = _visits(balance)
    slowest = max(visits, key=lambda machine: visits[machine] * balance.service[machine].mean)
    alone = sum(share * _mean_time(machine) for machine, share in visits.items()) / visits[slowest]

    def held() -> tuple[float, dict[Intake, Distribution]]:
        """The carriers in machines, and the waits."""
        busy = sum((_mean_time(m) + (m.servers or 0) * balance.blocked(m).mean) / balance.pace(m) for m in visits)
        return busy, {intake: limited_wait(balance, intake) for intake in balance.plant.intakes}

    def queued(waits: dict[Intake, Distribution]) -> float:
        return sum(wait.mean / balance.pace(intake.machine) for intake, wait in waits.items())

    def too_many(root: float) -> float:
        balance.set_starving[slowest] = root**2
        balance.settle(1e-3, 25)
        busy, waits = held()
        return float(np.log((busy + queued(waits)) / carriers))

    least, most = (1e-5 * alone / carriers) ** 0.5, (1.01 * alone) ** 0.5
    if too_many(most) < 0 < too_many(least):
        too_many(brentq(too_many, least, most, xtol=1e-3 * (alone / carriers) ** 0.5))
    busy, waits = held()
    # What is left over stands before the slowest machine, and what is too much is taken from all queues.
    missing, queue = carriers - busy - queued(waits), slowest.intakes[0]
    if missing <= 0:
        factor = max(1 + missing / (queued(waits) or 1), 0.0)
        return {intake: resized(wait, wait.mean * factor) for intake, wait in waits.items()}
    ahead = balance.plant.intakes.index(queue)
    for intake in [*balance.plant.intakes[ahead::-1], *balance.plant.intakes[:ahead:-1]]:
        pace = balance.pace(intake.machine)
        more = min(missing, max(intake.places - waits[intake].mean / pace, 0.0)) if intake.machine.servers else 0.0
        waits[intake], missing = waits[intake].affine(shift=more * pace), missing - more
    return waits


def lap_time(balance: Balance, id: str, waits: dict[Intake, Distribution], mean: float) -> Distribution:
    """A lap is a carrier's own times, and as many more of other carriers' as fill its waits.

    Adding up independent waits would overstate the spread: a carrier that is slow here finds the way clear there.
    """
    plant, carriers = balance.plant, balance.plant.circuit.carriers[id]
    laps = carriers / mean
    own, others = ZERO, ZERO
    for machine in plant.machines.values():
        if machine.server and machine.server.mean_time:
            own = plus(own, times(coarse(time_with_repairs(machine.server)), round(1 / balance.pace(machine) / laps, 6)))
    for intake, wait in waits.items():
        machine = intake.machine
        lost = (wait.mean + (machine.servers or 0) * balance.blocked(machine).mean) / balance.pace(machine) / laps
        culprit = balance.service[machine] if balance.service[machine].mean else balance.occupation(intake)
        if lost > 0 and culprit.mean > 0:
            count = max(int(np.ceil(lost / culprit.mean)), 1)
            part = lost / culprit.mean / count
            spread = times(culprit, count)
            # Keeps the variance per time, as far as the times stay positive.
            others = plus(others, narrowed(spread.affine(part), min(part**-0.5, spread.mean / max(spread.mean - spread.low, 1e-300))))
    lap = add(smoothed(own, None), smoothed(others, None))
    return snap(lap.affine(mean / lap.mean), plant.circuit.step)
