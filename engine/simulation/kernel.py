"""The event loop. It is one function because numba counts references at every call that passes an array.

At each instant, all times that end there end first. Then units move as long as any can. Only then is a unit lost.

Numba renews its cache only when this file changes, so touch it after changing `records` or `sampling`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

from sojourn.engine.simulation.records import (
    EXIT,
    FIFO,
    FRACTION_BITS,
    NEEDS_UNITS,
    NO_EVENTS,
    NONE,
    PAUSED,
    PRIORITY,
    SERVER,
    SLOT,
    STORE,
    SUPPLY,
)
from sojourn.engine.simulation.sampling import draw


@njit(cache=True, nogil=True, error_model="numpy")
def run(wiring: Any, state: Any, rng: Any, moves: int, reserve: int) -> int:
    """Goes on for about `moves` moves, or until fewer than `reserve` spare units are left."""
    times, tables, entries, choices, gap_lists, kit_places, pairs, losing, bases = wiring
    clocks, places, routes, kits, units, event_times, event_ids, due, turns, wear, left_at, histograms, candidates = (
        state
    )
    clock, bins = clocks[0], histograms.shape[1]

    def note(histogram: int, value: float, weight: float) -> None:
        index = (np.float64(value).view(np.int64) >> (52 - FRACTION_BITS)) - bases[histogram]
        index = min(max(index, 0), bins - 1)
        histograms[histogram, index, 0] += weight
        histograms[histogram, index, 1] += weight * value
        histograms[histogram, index, 2] += weight * value * value

    def account(place: Any) -> None:
        passed = clock.now - place.changed_at
        if passed > 0:
            place.changed_at = clock.now
            place.inside += passed * place.count
            place.blocked += passed * place.finished
            if place.content_histogram != NONE:
                note(place.content_histogram, place.count, passed)

    def schedule(time: float, id: int) -> None:
        at = clock.events
        clock.events += 1
        while at > 0 and event_times[(at - 1) // 2] > time:
            event_times[at], event_ids[at] = event_times[(at - 1) // 2], event_ids[(at - 1) // 2]
            at = (at - 1) // 2
        event_times[at], event_ids[at] = time, id

    def next_event() -> int:
        id = event_ids[0]
        clock.events -= 1
        size, at = clock.events, 0
        time = event_times[size]
        while 2 * at + 1 < size:
            child = 2 * at + 1
            child += child + 1 < size and event_times[child + 1] < event_times[child]
            if event_times[child] >= time:
                break
            event_times[at], event_ids[at] = event_times[child], event_ids[child]
            at = child
        event_times[at], event_ids[at] = time, event_ids[size]
        return int(id)

    def wake(number: int) -> None:
        if not places[number].is_due:
            places[number].is_due = 1
            due[clock.due] = number
            clock.due += 1

    def new_unit(source: int) -> int:
        id = clock.free
        unit = units[id]
        clock.free = unit.next
        clock.spare -= 1
        unit.part, unit.source, unit.born, unit.entered, unit.lap = NONE, source, clock.now, clock.now, -1.0
        return int(id)

    def discard(id: int) -> None:
        while id != NONE:
            units[id].next, clock.free = clock.free, id
            clock.spare += 1
            id = units[id].part

    def append(line: Any, id: int) -> None:
        units[id].next = NONE
        if line.head == NONE:
            line.head = id
        else:
            units[line.tail].next = id
        line.tail = id

    def finish(place: Any, id: int) -> None:
        """The unit picks its route and lines up on it."""
        number = place.first_route
        if place.routes > 1:
            level = rng.random()
            while routes[number].threshold <= level:
                number += 1
        route = routes[number]
        append(route, id)
        route.waiting += 1
        place.finished += 1
        units[id].finished = clock.now
        wake(route.target)

    def choose(place: Any) -> int:
        """The route whose unit enters next, by the rules of the junctions from the place backwards."""
        count = 0
        for entry in range(place.first_entry, place.first_entry + place.entries):
            if routes[entries[entry]].waiting:
                candidates[count] = entries[entry]
                count += 1
        depth = 0
        while count > 1:
            best, best_key, ties = NONE, np.inf, 0
            for index in range(count):
                route = routes[candidates[index]]
                key = units[route.head].finished
                if depth < route.choices and choices[route.first_choice + depth].rule != FIFO:
                    choice = choices[route.first_choice + depth]
                    key = (
                        choice.rank
                        if choice.rule == PRIORITY
                        else (choice.rank - turns[choice.junction]) % choice.ranks
                    )
                ties = ties + 1 if key == best_key else 1 if key < best_key else ties
                if key < best_key or (key == best_key and rng.random() * ties < 1):
                    best, best_key = candidates[index], key
            if depth >= routes[best].choices:
                return int(best)
            rank, kept = choices[routes[best].first_choice + depth].rank, 0
            for index in range(count):
                if choices[routes[candidates[index]].first_choice + depth].rank == rank:
                    candidates[kept] = candidates[index]
                    kept += 1
            count, depth = kept, depth + 1
        return int(candidates[0]) if count else NONE

    while True:
        if clock.due == 0 and clock.events and event_times[0] <= clock.now * (1 + 1e-14) + clock.smallest:
            # Sums of constants that should be equal differ by rounding, hence the tolerance.
            while (
                clock.events and event_times[0] <= clock.now * (1 + 1e-14) + clock.smallest and clock.spare >= reserve
            ):
                id = next_event()
                place = places[units[id].place if id >= 0 else -1 - id]
                account(place)
                size = 1 if id >= 0 else int(draw(times[place.batch], tables, 0.0, rng))
                for _ in range(size):
                    finish(place, id if id >= 0 else new_unit(-1 - id))
                if id < 0:
                    place.count += size
                    clock.made += size
                    schedule(clock.now + draw(times[place.time], tables, clock.step, rng), id)
        if clock.spare < reserve:
            return NEEDS_UNITS

        is_lost, taken = False, NONE
        if clock.due:
            number = due[clock.due - 1]
            place = places[number]
            if place.count < place.capacity and not (place.kind == SLOT and kits[place.kit].pending):
                if place.entries == 1:
                    taken = entries[place.first_entry] if routes[entries[place.first_entry]].waiting else NONE
                else:
                    taken = choose(place)
            if taken == NONE:
                clock.due -= 1
                place.is_due = 0
                continue
        elif clock.events and event_times[0] <= clock.now * (1 + 1e-14) + clock.smallest:
            continue
        else:
            for number in losing:
                if routes[number].waiting:
                    is_lost, taken = True, number
            if taken == NONE:
                if clock.events == 0 or moves <= 0:
                    for place in places:
                        account(place)
                    return PAUSED if clock.events else NO_EVENTS
                clock.now = event_times[0]
                continue

        # The first unit on the route leaves its place.
        moves -= 1
        route = routes[taken]
        origin = places[route.origin]
        if origin.kind == SUPPLY:
            id = new_unit(route.origin)
            clock.made += 1
        else:
            id = route.head
            route.head = units[id].next
            route.waiting -= 1
            account(origin)
            origin.count -= 1
            origin.finished -= 1
            origin.emptied += origin.count == 0
            if origin.stay_histogram != NONE:
                note(origin.stay_histogram, clock.now - units[id].entered, 1.0)
            if origin.head != NONE:
                following = origin.head
                origin.head = units[following].next
                finish(origin, following)
            if origin.failure != NONE:
                wear[origin.wear + origin.spare_wear] = units[id].wear
                origin.spare_wear += 1
            if origin.kit != NONE:
                kit = kits[origin.kit]
                kit.pending -= 1
                for index in range(kit.first_input, kit.first_input + kit.inputs):
                    wake(kit_places[index])
            elif origin.count + 1 == origin.capacity:
                wake(route.origin)
        for index in range(route.first_gap, route.first_gap + (route.gaps_when_lost if is_lost else route.gaps)):
            histogram = gap_lists[index]
            if left_at[histogram] >= 0:
                note(histogram, clock.now - left_at[histogram], 1.0)
            left_at[histogram] = clock.now
        if is_lost:
            route.lost += 1
            discard(id)
            continue
        route.passed += 1
        for index in range(route.first_choice, route.first_choice + route.choices):
            turns[choices[index].junction] = choices[index].rank + 1
        unit = units[id]
        if route.lap_histogram != NONE:
            if unit.lap >= 0:
                note(route.lap_histogram, clock.now - unit.lap, 1.0)
            discard(unit.part)
            unit.lap, unit.part, unit.source = clock.now, NONE, NONE

        # It enters the next.
        place = places[route.target]
        if place.kind == EXIT or place.count >= place.limit:
            part = id if place.kind == EXIT else NONE
            while part != NONE:
                if units[part].source != NONE and place.pairs != NONE:
                    note(pairs[place.pairs, places[units[part].source].pairs], clock.now - units[part].born, 1.0)
                part = units[part].part
            place.dropped += place.kind != EXIT
            discard(id)
            continue
        account(place)
        place.count += 1
        unit.entered, unit.place = clock.now, route.target
        if place.kind == SERVER:
            duration = draw(times[place.time], tables, clock.step, rng)
            if place.failure != NONE:
                place.spare_wear -= 1
                work, lasts = duration, wear[place.wear + place.spare_wear]
                while lasts < 0 or work > lasts + clock.smallest:
                    if lasts >= 0:
                        work -= lasts
                        duration += draw(times[place.repair], tables, clock.step, rng)
                    lasts = draw(times[place.failure], tables, clock.step, rng)
                unit.wear = max(lasts - work, 0.0)
            schedule(clock.now + duration, id)
        elif place.kind == STORE and place.finished == 0:
            finish(place, id)
        else:
            append(place, id)
        if place.kind != SLOT:
            continue

        kit, complete = kits[place.kit], True
        for index in range(kit.first_input, kit.first_input + kit.inputs):
            complete &= places[kit_places[index]].count == places[kit_places[index]].capacity
        if not complete:
            continue
        parts, lap = NONE, -1.0
        for index in range(kit.first_input, kit.first_input + kit.inputs):
            slot = places[kit_places[index]]
            account(slot)
            while slot.head != NONE:
                first = last = slot.head
                slot.head, lap = units[first].next, max(lap, units[first].lap)
                while units[last].part != NONE:
                    last = units[last].part
                units[last].part, parts = parts, first
            slot.count = 0
        for index in range(kit.first_output, kit.first_output + kit.outputs):
            output = places[kit_places[index]]
            account(output)
            for _ in range(output.capacity):
                id, part = NONE, parts
                while part != NONE and clock.spare > 0:
                    copy = new_unit(units[part].source)
                    units[copy].born, units[copy].part, units[copy].lap = units[part].born, id, lap
                    id, part = copy, units[part].part
                if part != NONE:
                    raise MemoryError("a unit carries too many parts")
                output.count += 1
                kit.pending += 1
                if output.finished:
                    append(output, id)
                else:
                    finish(output, id)
        discard(parts)
