"""The event loop. It is one function without reference counting, which would cost a quarter of its time.

At each instant, all times that end there end first. Then units move as long as any can. Only then is a unit lost.
"""

from __future__ import annotations

from typing import Any

import numpy as np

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
from sojourn.engine.simulation.sampling import EXPONENTIAL, compiled, draw

_u = np.uint64
"""An unsigned index spares the test for counting from the end."""


@compiled
def run(wiring: Any, state: Any, rng: Any, moves: int, reserve: int) -> int:
    """Goes on for about `moves` moves, or until fewer than `reserve` spare units are left."""
    times, tables, entries, choices, gap_lists, kit_places, pairs, losing, bases = wiring
    clocks, places, routes, kits, units, event_times, event_ids, due, turns, wear, left_at, cells, candidates = state
    clock, bins = clocks[0], cells.size // 3 // bases.size
    # Sums of constants that should be equal differ by rounding, so an instant lasts until `latest`.
    now, latest = clock.now, clock.now * (1 + 1e-14) + clock.smallest

    events, pending, step = clock.events, clock.due, clock.step

    def note(histogram: int, value: float, weight: float) -> None:
        index = (np.float64(value).view(np.int64) >> (52 - FRACTION_BITS)) - bases[_u(histogram)]
        index = min(max(index, 0), bins - 1)
        cell = _u(3 * (histogram * bins + index))
        cells[cell] += weight
        cells[cell + _u(1)] += weight * value
        cells[cell + _u(2)] += weight * value * value

    def account(place: Any) -> None:
        passed = now - place.changed_at
        if passed > 0:
            place.changed_at = now
            place.inside += passed * place.count
            place.blocked += passed * place.finished
            if place.content_histogram != NONE:
                note(place.content_histogram, place.count, passed)

    def schedule(time: float, id: int) -> None:
        nonlocal events
        at = events
        events += 1
        while at > 0 and event_times[_u((at - 1) // 2)] > time:
            event_times[_u(at)], event_ids[_u(at)] = event_times[_u((at - 1) // 2)], event_ids[_u((at - 1) // 2)]
            at = (at - 1) // 2
        event_times[_u(at)], event_ids[_u(at)] = time, id

    def next_event() -> int:
        nonlocal events
        id = event_ids[0]
        events -= 1
        size, at = events, 0
        time = event_times[_u(size)]
        while 2 * at + 1 < size:
            child = 2 * at + 1
            child += child + 1 < size and event_times[_u(child + 1)] < event_times[_u(child)]
            if event_times[_u(child)] >= time:
                break
            event_times[_u(at)], event_ids[_u(at)] = event_times[_u(child)], event_ids[_u(child)]
            at = child
        event_times[_u(at)], event_ids[_u(at)] = time, event_ids[_u(size)]
        return int(id)

    def wake(number: int) -> None:
        nonlocal pending
        if not places[_u(number)].is_due:
            places[_u(number)].is_due = 1
            due[_u(pending)] = number
            pending += 1

    def new_unit(source: int) -> int:
        id = clock.free
        unit = units[_u(id)]
        clock.free = unit.next
        clock.spare -= 1
        unit.part, unit.source, unit.born, unit.entered, unit.lap = NONE, source, now, now, -1.0
        return int(id)

    def discard(id: int) -> None:
        while id != NONE:
            units[_u(id)].next, clock.free = clock.free, id
            clock.spare += 1
            id = units[_u(id)].part

    def append(line: Any, id: int) -> None:
        units[_u(id)].next = NONE
        if line.head == NONE:
            line.head = id
        else:
            units[_u(line.tail)].next = id
        line.tail = id

    def finish(place: Any, id: int) -> None:
        """The unit picks its route and lines up on it."""
        number = place.first_route
        if place.routes > 1:
            level = rng.random()
            while routes[_u(number)].threshold <= level:
                number += 1
        route = routes[_u(number)]
        append(route, id)
        route.waiting += 1
        place.finished += 1
        units[_u(id)].finished = now
        if places[_u(route.target)].count < places[_u(route.target)].capacity:
            wake(route.target)

    def choose(place: Any) -> int:
        """The route whose unit enters next, by the rules of the junctions from the place backwards."""
        count = 0
        for entry in range(place.first_entry, place.first_entry + place.entries):
            if routes[_u(entries[entry])].waiting:
                candidates[count] = entries[_u(entry)]
                count += 1
        depth = 0
        while count > 1:
            best, best_key, ties = NONE, np.inf, 0
            for index in range(count):
                route = routes[_u(candidates[index])]
                key = units[_u(route.head)].finished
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
            if depth >= routes[_u(best)].choices:
                return int(best)
            rank, kept = choices[routes[_u(best)].first_choice + depth].rank, 0
            for index in range(count):
                if choices[routes[_u(candidates[index])].first_choice + depth].rank == rank:
                    candidates[kept] = candidates[index]
                    kept += 1
            count, depth = kept, depth + 1
        return int(candidates[0]) if count else NONE

    while True:
        if pending == 0 and events and event_times[0] <= latest:
            while events and event_times[0] <= latest and clock.spare >= reserve:
                id = next_event()
                place = places[_u(units[id].place if id >= 0 else -1 - id)]
                account(place)
                size = 1 if id >= 0 else int(draw(times[_u(place.batch)], tables, 0.0, rng))
                for _ in range(size):
                    finish(place, id if id >= 0 else new_unit(-1 - id))
                if id < 0:
                    place.count += size
                    clock.made += size
                    schedule(now + draw(times[_u(place.time)], tables, step, rng), id)
        if clock.spare < reserve:
            clock.events, clock.due = events, pending
            return NEEDS_UNITS

        is_lost, taken = False, NONE
        if pending:
            number = due[_u(pending - 1)]
            place = places[_u(number)]
            if place.count < place.capacity and not (place.kind == SLOT and kits[place.kit].pending):
                if place.entries == 1:
                    taken = entries[_u(place.first_entry)] if routes[_u(entries[place.first_entry])].waiting else NONE
                else:
                    taken = choose(place)
            if taken == NONE:
                pending -= 1
                place.is_due = 0
                continue
            if (
                place.entries == 1
                and routes[_u(taken)].waiting == 1
                and places[_u(routes[taken].origin)].kind != SUPPLY
            ):
                # Whatever lines up next wakes the place again.
                pending -= 1
                place.is_due = 0
        elif events and event_times[0] <= latest:
            continue
        else:
            for number in losing:
                if routes[_u(number)].waiting:
                    is_lost, taken = True, number
            if taken == NONE:
                if events == 0 or moves <= 0:
                    for place in places:
                        account(place)
                    clock.events, clock.due = events, pending
                    return PAUSED if events else NO_EVENTS
                clock.now = now = event_times[0]
                latest = now * (1 + 1e-14) + clock.smallest
                continue

        # The first unit on the route leaves its place.
        moves -= 1
        route = routes[_u(taken)]
        origin = places[_u(route.origin)]
        if origin.kind == SUPPLY:
            id = new_unit(route.origin)
            clock.made += 1
        else:
            id = route.head
            route.head = units[_u(id)].next
            route.waiting -= 1
            account(origin)
            origin.count -= 1
            origin.finished -= 1
            origin.emptied += origin.count == 0
            if origin.stay_histogram != NONE:
                note(origin.stay_histogram, now - units[_u(id)].entered, 1.0)
            if origin.head != NONE:
                following = origin.head
                origin.head = units[_u(following)].next
                finish(origin, following)
            if origin.failure != NONE:
                wear[origin.wear + origin.spare_wear] = units[_u(id)].wear
                origin.spare_wear += 1
            if origin.kit != NONE:
                kit = kits[origin.kit]
                kit.pending -= 1
                for index in range(kit.first_input, kit.first_input + kit.inputs):
                    wake(kit_places[index])
            elif origin.count + 1 == origin.capacity:
                wake(route.origin)
        for index in range(route.first_gap, route.first_gap + (route.gaps_when_lost if is_lost else route.gaps)):
            histogram = gap_lists[_u(index)]
            if left_at[_u(histogram)] >= 0:
                note(histogram, now - left_at[_u(histogram)], 1.0)
            left_at[_u(histogram)] = now
        if is_lost:
            route.lost += 1
            discard(id)
            continue
        route.passed += 1
        for index in range(route.first_choice, route.first_choice + route.choices):
            turns[choices[index].junction] = choices[index].rank + 1
        unit = units[_u(id)]
        if route.lap_histogram != NONE:
            if unit.lap >= 0:
                note(route.lap_histogram, now - unit.lap, 1.0)
            discard(unit.part)
            unit.lap, unit.part, unit.source = now, NONE, NONE

        # It enters the next.
        place = places[_u(route.target)]
        if place.kind == EXIT or place.count >= place.limit:
            part = id if place.kind == EXIT else NONE
            while part != NONE:
                if units[_u(part)].source != NONE and place.pairs != NONE:
                    note(pairs[place.pairs, places[_u(units[part].source)].pairs], now - units[_u(part)].born, 1.0)
                part = units[_u(part)].part
            place.dropped += place.kind != EXIT
            discard(id)
            continue
        account(place)
        place.count += 1
        unit.entered, unit.place = now, route.target
        if place.kind == SERVER:
            time = times[_u(place.time)]
            is_plain = time.family == EXPONENTIAL and step == 0
            duration = time.a * rng.standard_exponential() if is_plain else draw(time, tables, step, rng)
            if place.failure != NONE:
                place.spare_wear -= 1
                work, lasts = duration, wear[place.wear + place.spare_wear]
                while lasts < 0 or work > lasts + clock.smallest:
                    if lasts >= 0:
                        work -= lasts
                        duration += draw(times[_u(place.repair)], tables, step, rng)
                    lasts = draw(times[_u(place.failure)], tables, step, rng)
                unit.wear = max(lasts - work, 0.0)
            schedule(now + duration, id)
        elif place.kind == STORE and place.finished == 0:
            finish(place, id)
        else:
            append(place, id)
        if place.kind != SLOT:
            continue

        kit, complete = kits[place.kit], True
        for index in range(kit.first_input, kit.first_input + kit.inputs):
            complete &= places[_u(kit_places[index])].count == places[_u(kit_places[index])].capacity
        if not complete:
            continue
        parts, lap = NONE, -1.0
        for index in range(kit.first_input, kit.first_input + kit.inputs):
            slot = places[_u(kit_places[index])]
            account(slot)
            while slot.head != NONE:
                first = last = slot.head
                slot.head, lap = units[_u(first)].next, max(lap, units[_u(first)].lap)
                while units[_u(last)].part != NONE:
                    last = units[_u(last)].part
                units[_u(last)].part, parts = parts, first
            slot.count = 0
        for index in range(kit.first_output, kit.first_output + kit.outputs):
            output = places[_u(kit_places[index])]
            account(output)
            for _ in range(output.capacity):
                id, part = NONE, parts
                while part != NONE and clock.spare > 0:
                    copy = new_unit(units[_u(part)].source)
                    units[_u(copy)].born, units[_u(copy)].part, units[_u(copy)].lap = units[_u(part)].born, id, lap
                    id, part = copy, units[_u(part)].part
                if part != NONE:
                    raise MemoryError("a unit carries too many parts")
                output.count += 1
                kit.pending += 1
                if output.finished:
                    append(output, id)
                else:
                    finish(output, id)
        discard(parts)
