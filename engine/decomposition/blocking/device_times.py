"""The time for which a server or a device is taken by a unit while its queues do not run empty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sojourn.engine.distributions.build import ZERO, constant
from sojourn.engine.distributions.coarse import coarse, either, plus
from sojourn.engine.distributions.core import Array, Distribution
from sojourn.engine.markov.dense import solve_stationary
from sojourn.engine.network.devices import PollingServer, Program
from sojourn.engine.network.flat_net import FlatNet, MergeChoice


def flows_by_input_and_output(net: FlatNet, place: int, flows: Sequence[float]) -> Array:
    """Through the polling server at that place. `flows` are by transition."""
    server = net.places[place].kind
    assert isinstance(server, PollingServer)
    by_input = np.zeros(len(server.times))
    for number in net.entering[place]:
        by_input[net.transitions[number].choices[0].rank] += flows[number]
    if by_input.size > 1:
        return np.asarray(by_input[:, None] * np.array(server.routing))
    # The shares of a single input may come from order types, a pattern or a program.
    shares = np.zeros(len(server.times[0]))
    for number in net.leaving[place]:
        shares[net.transitions[number].output] += net.transitions[number].share
    return np.outer(by_input, shares)


def share_of_output(net: FlatNet, number: int) -> float:
    """Of the units that leave a polling server by the same output, those that take this transition."""
    transition = net.transitions[number]
    siblings = [net.transitions[other] for other in net.leaving[transition.origin]]
    return transition.share / sum(other.share for other in siblings if other.output == transition.output)


def polling_time(net: FlatNet, place: int, flows: Sequence[float], rule: str | None = None) -> Distribution:
    """The transfer with its switching, of the polling server at that place. `flows` are by transition.

    A `rule` takes the place of the server's own.
    """
    server = net.places[place].kind
    assert isinstance(server, PollingServer)
    if server.program:
        return _program_time(server.program)
    if server.window:
        return window_time(server, 0)
    choices = [MergeChoice("", "arrival", rank, 1) for rank in range(len(server.times))]
    for number in net.entering[place]:
        choice = net.transitions[number].choices[0]
        choices[choice.rank] = choice
    choices[0] = replace(choices[0], rule=rule or choice.rule)
    return _transfer_time(server, flows_by_input_and_output(net, place, flows), choices)


def _transfer_time(server: PollingServer, flows: Array, choices: Sequence[MergeChoice]) -> Distribution:
    """`flows` are by input and output, and `choices` by input."""
    shares = flows / flows.sum()
    transfer = either(
        (share, coarse(server.times[input][output].distribution)) for (input, output), share in np.ndenumerate(shares)
    )
    if server.switch:
        switching = _switching_share(server, shares, choices)
        transfer = plus(transfer, either([(switching, coarse(server.switch.distribution)), (1 - switching, ZERO)]))
    return transfer


def window_time(server: PollingServer, input: int) -> Distribution:
    """The time per unit of one input under time windows: the round, over the units that start in one window."""
    transfer = sum(
        share * time.distribution.mean for share, time in zip(server.routing[input], server.times[input], strict=True)
    )
    switch = server.switch.distribution.mean if server.switch else 0.0
    later_units = int(max(server.window - server.guard - switch + 1e-9 * server.window, -transfer / 2) // transfer)
    return constant(server.window * len(server.times) / (1 + max(later_units, 0)))


def _switching_share(server: PollingServer, shares: Array, choices: Sequence[MergeChoice]) -> float:
    """The share of units before which the server must switch. A unit's output is independent of all others."""
    if server.pattern:
        return float(np.mean(np.array(server.pattern) != np.roll(server.pattern, 1)))
    input_shares = shares.sum(axis=1)
    routing = shares / np.maximum(input_shares, 1e-300)[:, None]
    stands = np.array(server.stands)
    needs = np.array(server.needs)
    switching = 0.0
    for (before, after), share in np.ndenumerate(_successions(input_shares, choices)):
        must_switch = stands[before][:, None] != needs[after]
        switching += share * float(routing[before] @ must_switch @ routing[after])
    return switching


def _successions(shares: Array, choices: Sequence[MergeChoice]) -> Array:
    """Entry (i, j) is the chance that a unit of input i is followed by one of input j, near the server's capacity.

    In the order of arrival, inputs follow one another at random. In a round robin each input has a turn after every
    run, unless it is the only one with units left. Under priority, a unit that finds the server at a lower input gets
    the next turn, and those that come meanwhile follow it. These counts are Sojourn's own.
    """
    rule = choices[0].rule if choices else "arrival"
    if rule == "arrival" or np.count_nonzero(shares) < 2:
        return np.outer(shares, shares)
    if rule == "priority":
        turns = shares * (1 - shares)
    else:
        turns = shares / [choice.run for choice in choices]
        # Only the busiest input always has a full run waiting.
        lighter = turns < turns.max() * (1 - 1e-9)
        turns[lighter] = np.minimum(shares * (1 - shares), turns.max())[lighter].clip(turns[lighter])
    busiest = int(turns.argmax()) if rule != "priority" else int(np.flatnonzero(shares)[-1])
    turns[busiest] = min(turns[busiest] if rule != "priority" else shares[busiest], turns.sum() - turns[busiest])
    changes = np.outer(turns, turns)
    np.fill_diagonal(changes, 0.0)
    changes *= (turns / np.maximum(changes.sum(axis=1), 1e-300))[:, None]
    return np.asarray(changes + np.diag(shares - turns))


def _program_time(program: Program) -> Distribution:
    """That of a unit picked at random."""
    moves = np.zeros((len(program), len(program)))
    for state, steps in enumerate(program):
        for step in steps:
            moves[state, step.state] += step.chance
    states = solve_stationary(moves, in_steps=True, restart=1e-13)
    by_time: dict[Distribution, float] = {}
    for share, steps in zip(states, program, strict=True):
        for step in steps:
            by_time[step.time.distribution] = by_time.get(step.time.distribution, 0.0) + share * step.chance
    return either((share, coarse(time)) for time, share in by_time.items())
