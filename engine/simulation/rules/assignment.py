"""The weighted assignment of people to machines, which `shared.Assignment` defines.

Its score is a sum over the pairs of a person and a machine, so the best is that of a linear assignment problem. SciPy's
solver cannot be called from the compiled loop, and leaving the loop for each assignment takes longer than solving it.
"""

from __future__ import annotations

from typing import Any

from sojourn.engine.simulation.compiling import compiled, inlined, uint
from sojourn.engine.simulation.records import NONE
from sojourn.engine.simulation.rules.records import OPERATOR
from sojourn.engine.simulation.rules.steps import accepts, waiting_units

_TIE_BREAKER = 1e-10
"""Gains are raised at random by up to this share. Ties are common, and a fixed order would favour some machines."""


@inlined
def assign_people(net: Any, state: Any, rules: Any, assignment: Any, rng: Any) -> None:
    """A person who gets a machine without the skill for it, or a column beyond the machines, has none."""
    people = assignment.member_count
    _fill_gains(net, state, rules, assignment)
    for row in range(people):
        for column in range(assignment.machine_count):
            rules.gains[row, column] *= 1 + _TIE_BREAKER * rng.random()
    solve_assignment(rules.gains, people, max(people, assignment.machine_count), rules.columns)
    for row in range(people):
        rules.members[net.integers[assignment.first_member + row]].machine = NONE
    for column in range(assignment.machine_count):
        row = rules.columns[column].row
        if row != NONE:
            member = rules.members[net.integers[assignment.first_member + row]]
            number = net.integers[assignment.first_machine + column]
            if accepts(net.integers, rules.stations[rules.machines[number].station], OPERATOR, member.resource):
                member.machine = number


@inlined
def _fill_gains(net: Any, state: Any, rules: Any, assignment: Any) -> None:
    """What each pair adds to the score. An unlimited supply counts as one waiting unit for each machine."""
    now = state.clocks[0].now
    people = assignment.member_count
    for row in range(people):
        member = rules.members[net.integers[assignment.first_member + row]]
        if member.machine != NONE:
            rules.machines[uint(member.machine)].attended_at = now
        for column in range(assignment.machine_count, people):
            rules.gains[row, column] = 0.0

    all_waiting = 0.0
    all_idle_time = 0.0
    for column in range(assignment.machine_count):
        machine = rules.machines[net.integers[assignment.first_machine + column]]
        all_waiting += _waiting_at(net, state, rules.queues, rules.stations[machine.station])
        all_idle_time += now - machine.attended_at

    for column in range(assignment.machine_count):
        number = net.integers[assignment.first_machine + column]
        machine = rules.machines[number]
        station = rules.stations[machine.station]
        gain = assignment.assigned_weight / people
        if all_waiting:
            gain += assignment.queue_weight * _waiting_at(net, state, rules.queues, station) / all_waiting
        if all_idle_time:
            gain += assignment.idle_weight * (now - machine.attended_at) / all_idle_time
        for row in range(people):
            member = rules.members[net.integers[assignment.first_member + row]]
            for_staying = assignment.unmoved_weight / people if member.machine == number else 0.0
            can_run = accepts(net.integers, station, OPERATOR, member.resource)
            rules.gains[row, column] = gain + for_staying if can_run else 0.0


@inlined
def _waiting_at(net: Any, state: Any, queues: Any, station: Any) -> float:
    """At each of the station's machines."""
    waiting = waiting_units(net, state, queues, station, station.machine_count) + station.displaced_count
    return float(waiting / station.machine_count)


@compiled
def solve_assignment(gains: Any, row_count: int, column_count: int, columns: Any) -> None:
    """Gives each row a column of its own so that the sum of their gains is largest. There are no fewer columns.

    This is the standard Hungarian method in the form of shortest augmenting paths. Each column has a price, and each
    assigned row holds a column with the largest gain less price. For a new row, Dijkstra's search finds the cheapest
    chain of rows that each move on to another column and that ends at a free one. The prices then rise so that all rows
    are content again. That takes a time of the order rows² · columns.
    """
    for number in range(column_count):
        columns[number].row = NONE
        columns[number].price = 0.0
    for row in range(row_count):
        number = _nearest_free_column(gains, row, column_count, columns)
        length = columns[number].distance
        for other in range(column_count):
            if columns[other].is_settled:
                columns[other].price += length - columns[other].distance
        while columns[number].previous != NONE:
            columns[number].row = columns[columns[number].previous].row
            number = columns[number].previous
        columns[number].row = row


@inlined
def _nearest_free_column(gains: Any, row: int, column_count: int, columns: Any) -> int:
    nearest = NONE
    loss_so_far = 0.0
    while row != NONE:
        previous = nearest
        nearest = NONE
        for number in range(column_count):
            column = columns[number]
            if previous == NONE:
                column.is_settled = 0
            if column.is_settled:
                continue
            distance = loss_so_far + column.price - gains[row, number]
            if previous == NONE or distance < column.distance:
                column.distance = distance
                column.previous = previous
            if nearest == NONE or column.distance < columns[nearest].distance:
                nearest = number
        columns[nearest].is_settled = 1
        row = columns[nearest].row
        if row != NONE:
            loss_so_far = columns[nearest].distance - columns[nearest].price + gains[row, nearest]
    return nearest
