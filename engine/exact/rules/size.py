"""Estimates how many states the search will need, without building any.

Each queue is taken as an independent birth-death process. A length has the *rarity* −ln(p / p_max), and the search
keeps about those combinations of lengths whose rarities add up to at most −ln `RARE`. A convolution counts them. That
number is multiplied by the states of the servers, in which no more machines have a person than there are people, and
in which those that wait for one can do so in any order. The estimate is Sojourn's own, and mostly between a third
and five times the truth.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sojourn.engine.distributions.core import Array
from sojourn.engine.exact.cutoffs import RARE
from sojourn.engine.exact.rules.kinds import FORGOTTEN
from sojourn.engine.exact.rules.loads import Loads
from sojourn.engine.exact.rules.plan import PlacePlan, Plan
from sojourn.engine.exact.rules.state import NONE
from sojourn.engine.exact.rules.timers import Timer
from sojourn.engine.exact.size import SizeEstimate, multiset_counts

_MOST_RARITY = -math.log(RARE)
_BINS = 64
_LONGEST = 20_000
"""No queue is counted further."""
_HUGE = 1e30
"""Counts are capped here, so that their products do not overflow."""
_HIGHEST_GUESSED_LOAD = 0.98
_LOAD_IF_UNKNOWN = 0.8
"""For an unlimited queue that seems overloaded. Either the guess is wrong, or the search will soon tell."""
_BLOCKED_LOAD = 0.3
"""The least for a queue whose server can be blocked."""
_SPREAD_RATIO = 0.35
"""Of the probabilities that one of the shortest queues is ahead by n + 1 and by n."""
_MOST_ORDERED = 25


def estimate_size(plan: Plan, loads: Loads) -> SizeEstimate:
    kinds = _kinds_by_place(plan)
    counts_by_place = {}
    by_rarity = np.ones(1)
    units = 0.0
    for place in range(len(plan.places)):
        for ratios, variants in _queues_in(plan, loads, place, kinds[place]):
            counts, longest = _counts_by_rarity(plan, place, ratios, variants)
            by_rarity = np.minimum(np.convolve(by_rarity, counts)[: _BINS + 1], _HUGE)
            counts_by_place[place] = float(counts.sum())
            units += longest
    machines = {
        number: _machine_states(plan, place, kinds[number])
        for number, place in enumerate(plan.places)
        if place.server and place.server.capacity
    }
    clocks = math.prod(_phases(place.interarrival) or 1 for place in plan.places)
    states = float(by_rarity.sum()) * clocks * _server_states(plan, loads, machines)
    counts_by_place |= {place: float(table.sum()) for place, table in machines.items()}
    largest = max(counts_by_place, key=lambda place: counts_by_place[place], default=0)
    return SizeEstimate(min(states, _HUGE), units / 2 + len(machines), plan.net.places[largest].element)


def _kinds_by_place(plan: Plan) -> dict[int, set[int]]:
    """Those that the units in each place can be of."""
    kinds: dict[int, set[int]] = defaultdict(set)
    arriving = [*plan.new_kinds.items(), *((min(ring), FORGOTTEN) for ring in plan.net.rings.values())]
    while arriving:
        number, kind = arriving.pop()
        place = plan.places[number]
        labels = place.timers.work_labels if place.timers else place.ranks
        inside = plan.kinds.reveal(kind if number in plan.needs_types else FORGOTTEN, labels).kinds
        new = set(inside) - kinds[number]
        kinds[number] |= new
        for picking in (place.onward, place.aside):
            for leaving in [part for one in new for part in plan.kinds.reveal(one, picking.labels).kinds]:
                routes = [place.routes[route] for route in picking.routes[plan.kinds.examples[leaving]]]
                arriving += [(plan.net.transitions[way].target, leaving) for one in routes for way in one.transitions]
    return kinds


def _phases(timer: Timer | None) -> int:
    return len(timer.exits) if timer else 0


# Queues


def _queues_in(plan: Plan, loads: Loads, number: int, kinds: set[int]) -> Iterator[tuple[Array, Array]]:
    """For each: the ratios p(n + 1) / p(n), and the number of states with n units. Each priority is one queue."""
    place = plan.places[number]
    most = int(min(place.capacity, plan.net.population(number) or _LONGEST, _LONGEST))
    lengths = np.arange(most + 1)
    if place.server and place.server.capacity is None:
        ratios = loads.flows[number] * place.server.mean_time / lengths[1:]
        yield ratios, multiset_counts(_work_phases(plan, place, kinds) or 1, most)
    if not place.store or not kinds:
        return
    ratios = _birth_death_ratios(plan, loads, number, most)
    rivals = [other for other in plan.places if other.fleet != NONE and other.fleet == _fleet_after(plan, number)]
    by_rank: dict[int, int] = defaultdict(int)
    for kind in kinds:
        by_rank[place.ranks[plan.kinds.examples[kind]]] += _phases(place.patience) or 1
    for position, rank in enumerate(sorted(by_rank)):
        if place.keeps_order:
            # The requests for vehicles are one more line, in which those of all transports mix.
            variants = math.log(by_rank[rank]) + math.log(len(rivals) or 1) / 2
            counts = np.exp(np.minimum(lengths * variants, math.log(_HUGE)))
        else:
            counts = multiset_counts(by_rank[rank], most)
        yield ratios * (position + 1) / len(by_rank), counts


def _fleet_after(plan: Plan, store: int) -> int:
    return max((plan.places[server].fleet for server in plan.askers[store]), default=NONE)


def _birth_death_ratios(plan: Plan, loads: Loads, store: int, most: int) -> Array:
    place = plan.places[store]
    assert place.store is not None
    flow, capacity = loads.flows[store], loads.capacity(store)
    for decision in plan.net.decisions:
        queues = [way[-2] for way in decision.ways if len(way) > 1]
        if decision.rule == "shortest_queue" and store in queues[1:]:
            return np.full(most, _SPREAD_RATIO)
        if decision.rule == "shortest_queue" and store in queues:
            flow, capacity = sum(loads.flows[queue] for queue in queues), sum(map(loads.capacity, queues))
    load = max(flow / capacity, loads.shared_load(store))
    if any(plan.net.can_block(plan.net.transitions[number]) for number in plan.net.leaving[store]):
        load = max(load, _BLOCKED_LOAD if math.isinf(capacity) else 0.0)
    if not load or not flow or place.has_no_patience:
        return np.zeros(most)
    balking = np.array(place.store.balking or (0.0,))
    joining = flow * (1 - balking[np.minimum(np.arange(most), balking.size - 1)])
    giving_up = np.arange(1, most + 1) / place.store.patience.distribution.mean if place.store.patience else 0.0
    ratios = joining / (flow / load + giving_up)
    if most == _LONGEST and ratios[-1] > _HIGHEST_GUESSED_LOAD:
        ratios = np.minimum(ratios, _LOAD_IF_UNKNOWN)
    return np.asarray(ratios)


def _counts_by_rarity(plan: Plan, place: int, ratios: Array, variants: Array) -> tuple[Array, int]:
    """The numbers of a queue's states in `_BINS` steps of rarity, and its longest length among them."""
    logs = np.append(0.0, np.cumsum(np.log(np.maximum(ratios, 1 / _HUGE))))
    rarities = logs.max() - logs
    if population := plan.net.population(place):
        # This lets all places of a loop together hold no more than its cards.
        rarities = np.arange(logs.size) * _MOST_RARITY / population
    bins = np.rint(rarities / _MOST_RARITY * _BINS)
    kept = np.flatnonzero(bins <= _BINS)
    return np.bincount(bins[kept].astype(np.intp), variants[kept]).astype(float), int(kept[-1])


# Servers


def _work_phases(plan: Plan, place: PlacePlan, kinds: set[int]) -> int:
    assert place.timers is not None
    types = [plan.kinds.examples[kind] for kind in kinds]
    by_step = (place.timers.setups, place.timers.first_work, place.timers.work)
    return sum(_phases(timers[type]) for timers in by_step for type in types)


def _machine_states(plan: Plan, place: PlacePlan, kinds: set[int]) -> Array:
    """The states of a server. Row k is for k machines with a person or vehicle, and column 1 for one that asks.

    A server without a team counts as full, because its emptier states continue those of its queue.
    """
    assert place.timers is not None
    timers = place.timers
    work = _work_phases(plan, place, kinds)
    repair = work * _phases(timers.repair)
    blocked = any(plan.net.can_block(plan.net.transitions[way]) for one in place.routes for way in one.transitions)
    walk = max((_phases(plan.walks[team]) for team in place.all_teams), default=0)
    if place.fleet != NONE:
        errands = sum(map(_phases, [*timers.drives.values(), *timers.charges.values()]))
        alone, attended = 1, work * (len(timers.charges) or 1) + errands + blocked
    elif place.teams and timers.loading:
        alone, attended = work + blocked, _phases(timers.loading) + walk
        alone, attended = (alone, attended + repair) if place.repair_teams else (alone + repair, attended)
    elif place.teams:
        alone, attended = 1 + blocked, (work + repair + walk) * len(place.teams)
    elif place.all_teams:
        alone, attended = work + blocked, ((repair or 1) + work * walk) * len(place.all_teams)
    else:
        alone, attended = (work + repair + blocked) or 1, 0
    machines = int(place.capacity)
    without = multiset_counts(alone, machines)[::-1]
    table = np.zeros((machines + 1, 2))
    table[:, 0] = multiset_counts(attended, machines) * without
    if place.repair_teams or place.setters:
        table[:-1, 1] = table[:-1, 0] / without[:-1] * work * np.cumsum(without[::-1])[::-1][1:]
    if place.interrupts:
        # At most one displaced unit for each machine and rank but the first.
        table *= multiset_counts(1 + work * (len(kinds) - 1) // max(len(kinds), 1), machines)[-1] ** 0.5
    return np.minimum(table, _HUGE)


def _server_states(plan: Plan, loads: Loads, machines: dict[int, Array]) -> float:
    states = math.prod(float(table.sum()) for place, table in machines.items() if place not in plan.request_keys)
    for group, members in loads.members.items():
        servers = [place for place, (own_group, _) in plan.request_keys.items() if own_group == group]
        joint = np.ones((1, 1))
        for server in servers:
            joint = _combined(joint, machines[server])[: members + 1, :_MOST_ORDERED]
        keys = [plan.request_keys[server] for server in servers]
        tied = max(map(keys.count, keys))
        orders = [math.factorial(min(asking, tied)) for asking in range(joint.shape[1])]
        in_group = joint[:-1, 0].sum() + float(joint[-1] @ np.array(orders, dtype=float))
        # The stations whose queues wait for a person can do so in any order.
        queues = sum(bool(plan.places[server].teams) for server in servers)
        in_group *= math.factorial(min(max(queues - members, 0), tied, _MOST_ORDERED))
        states = min(states * max(in_group, 1.0), _HUGE)
    return states


def _combined(first: Array, second: Array) -> Array:
    """The convolution of two tables."""
    rows, columns = first.shape
    both = np.zeros((rows + second.shape[0] - 1, columns + second.shape[1] - 1))
    for (row, column), count in np.ndenumerate(second):
        both[row : row + rows, column : column + columns] += count * first
    return np.minimum(both, _HUGE)
