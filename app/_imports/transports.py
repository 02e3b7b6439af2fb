"""A from-to chart of loaded trips as transports that one fleet serves.

Each flow is a job of its own, from a source through a transport to a sink. So the flows need not balance: vehicles
make up the difference by driving empty.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby, product
from pathlib import Path
from typing import Any

import networkx as nx

from sojourn._files.limits import ELEMENTS, PROJECT_BYTES, check_count, read_limited
from sojourn._imports.distances import distance_headings, distances_in
from sojourn._imports.drawing import Converted, free_id
from sojourn._imports.flows import Flows, flows_in
from sojourn._imports.from_to import FromToTable, naming_file, place_key, read_table
from sojourn._imports.sheet import Sheet
from sojourn.engine.model.drawing import Connection, Element, Model, ModelError, Note
from sojourn.engine.model.errors import InvalidValueError
from sojourn.engine.model.parameters import hint
from sojourn.engine.model.units import SECONDS, format_number, format_share, parse_time

Distances = Mapping[str, Mapping[str, float]]
_Route = tuple[str, str]

USUAL_SPEED = 1.5
"""In m/s."""
_PLANNED_LOAD = 0.85
_MOST_VEHICLES = 500
# The measures of the diagram.
_PITCH = 140
_COLUMN_WIDTH = 4 * _PITCH
_LINE_HEIGHT = 40
_WIDTH_TO_HEIGHT = 1.6
_LONGEST_COLUMN = 1.5
"""Relative to the usual one."""


@dataclass(frozen=True)
class FleetChoices:
    """What the planner has decided about the fleet."""

    vehicles: int | None = None
    """`None` for as many as keep its load moderate."""
    speed: float = USUAL_SPEED
    handling_time: str | None = None
    """Such as "20 s"."""
    dispatch: str = "fifo"

    def __post_init__(self) -> None:
        if self.vehicles is not None and not 1 <= self.vehicles <= _MOST_VEHICLES:
            raise ModelError(f"A fleet has 1 to {_MOST_VEHICLES} vehicles, and not {self.vehicles}.")
        if not 0 < self.speed < math.inf:
            raise ModelError(f"The speed must be above 0, but is {self.speed:g}.")
        if self.handling_seconds < 0:
            raise ModelError(f"The handling time cannot be negative, but is {self.handling_time}.")

    @property
    def handling_seconds(self) -> float:
        try:
            return parse_time(self.handling_time, "s") if self.handling_time else 0.0
        except InvalidValueError as error:
            raise ModelError(f"The handling time cannot be read. {error}") from None


def transports_from_matrix(
    path: Path,
    distances: Distances | None = None,
    fleet: FleetChoices | None = None,
    per: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    distance_unit: str | None = None,
) -> Converted:
    """A model with positions, from a matrix or list of trips `per` unit of time. Raises `ModelError`.

    Without `distances` in metres, those in a column of the list are taken. If there are none, the fleet asks for them.
    """
    path = Path(path)
    content = read_limited(path, PROJECT_BYTES)
    with naming_file(path, "cannot be converted"):
        table = read_table(Sheet(content, encoding, sheet, decimal), "flow")
        flows = flows_in(table, per)
        remarks = [*table.remarks, *flows.remarks]
        routes = _routes(flows, remarks)
        if distances is None:
            distances = _from_column(table, distance_unit, remarks)
        metres = _completed(_spelt_like(routes, distances), routes, remarks) if distances else {}
        parameters = _fleet_parameters(fleet or FleetChoices(), routes, flows.per, metres, remarks)
    remarks.append(f"Flows were taken as loaded trips per {flows.per}, which are called at purely random times.")
    choice_by_remark = {}
    if remark := table.encoding_remark:
        remarks.append(remark)
        choice_by_remark[remark] = "encoding"
    return Converted(_draw(path.stem, routes, flows.per, parameters, remarks), tuple(remarks), (), choice_by_remark)


def _routes(flows: Flows, remarks: list[str]) -> dict[_Route, float]:
    """Those of one origin stand together."""
    ranks: dict[str, int] = {}
    for origin, destination in flows.rates:
        ranks.setdefault(origin, len(ranks))
        if origin == destination:
            remarks.append(f'The flow from "{origin}" to itself needs no vehicle, and was left out.')
    routes = sorted((route for route in flows.rates if route[0] != route[1]), key=lambda route: ranks[route[0]])
    if not routes:
        raise ModelError("It holds no flows from one place to another.")
    check_count(len(routes), ELEMENTS // 4, "transports")
    return {route: flows.rates[route] for route in routes}


def _from_column(table: FromToTable, unit: str | None, remarks: list[str]) -> Distances:
    headings = distance_headings(table)
    if len(table.columns) < 2 or not headings:
        remarks.append("The fleet has no distances yet: enter them, or read them from a file.")
        return {}
    found = distances_in(table, headings[0], unit)
    remarks += [f'The distances were read from the column "{headings[0]}".', *found.remarks]
    return found.metres


def _spelt_like(routes: Mapping[_Route, float], distances: Distances) -> dict[str, dict[str, float]]:
    """The distances, with the flows' own spelling of each place."""
    places = {place_key(place): place for route in routes for place in route}
    table: dict[str, dict[str, float]] = {}
    for start, row in distances.items():
        spelt_row = table.setdefault(places.get(place_key(start), start), {})
        spelt_row |= {places.get(place_key(end), end): metres for end, metres in row.items()}
    known = dict.fromkeys([*table, *(end for row in table.values() for end in row)])
    for place in places.values():
        if place not in known:
            raise ModelError(f'The distances do not have the place "{place}"{hint(place, known)}.')
    return table


def _between(distances: Distances, start: str, end: str) -> float | None:
    if start == end:
        return 0.0
    return distances.get(start, {}).get(end, distances.get(end, {}).get(start))


def _completed(
    distances: dict[str, dict[str, float]], routes: Mapping[_Route, float], remarks: list[str]
) -> dict[str, dict[str, float]]:
    """Adds each distance that vehicles drive and that is not given, as the shortest way over those that are."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    links = [(start, end, metres) for start, row in distances.items() for end, metres in row.items()]
    graph.add_weighted_edges_from((end, start, metres) for start, end, metres in links)
    graph.add_weighted_edges_from(links)
    pickups = dict.fromkeys(pickup for pickup, _ in routes)
    dropoffs = dict.fromkeys(dropoff for _, dropoff in routes)
    needed = dict.fromkeys([*routes, *product(dropoffs, pickups)])
    missing = sorted(route for route in needed if _between(distances, *route) is None)
    added = []
    for start, group in groupby(missing, key=lambda route: route[0]):
        lengths = nx.single_source_dijkstra_path_length(graph, start)
        for _, end in group:
            if end not in lengths:
                raise ModelError(
                    f'The distances have no way from "{start}" to "{end}", which vehicles drive. Add that distance.'
                )
            distances.setdefault(start, {})[end] = float(f"{lengths[end]:.12g}")
            added.append((start, end))
    if added:
        start, end = added[0]
        remarks.append(
            f"Where a distance is not given, the shortest way over the given ones was taken, such as "
            f'{format_number(distances[start][end])} m from "{start}" to "{end}" ({len(added)} in all). Correct those '
            "that have a shorter way."
        )
    return distances


def _fleet_parameters(
    fleet: FleetChoices, routes: Mapping[_Route, float], per: str, distances: Distances, remarks: list[str]
) -> dict[str, Any]:
    vehicles = fleet.vehicles or 1
    if fleet.vehicles is None and distances:
        trip_time = _mean_trip_metres(routes, distances) / fleet.speed + 2 * fleet.handling_seconds
        busy = sum(routes.values()) / SECONDS[per] * trip_time
        vehicles = min(max(math.ceil(busy / _PLANNED_LOAD), 1), _MOST_VEHICLES)
        remarks.append(
            f"The fleet has the fewest vehicles that keep its load below {format_share(_PLANNED_LOAD)} at "
            f"{format_number(fleet.speed)} m/s, first come, first served."
        )
    parameters: dict[str, Any] = {"vehicles": vehicles, "speed": fleet.speed, "dispatch": fleet.dispatch}
    if fleet.handling_time:
        parameters["handling_time"] = fleet.handling_time
    else:
        remarks.append("Loading and unloading take no time yet: enter the fleet's handling time.")
    return parameters | ({"distances": distances} if distances else {})


def _mean_trip_metres(routes: Mapping[_Route, float], distances: Distances) -> float:
    """Loaded and empty, if the next pickup does not depend on where the vehicle stands."""
    total = sum(routes.values())
    pickups: dict[str, float] = {}
    dropoffs: dict[str, float] = {}
    for (pickup, dropoff), rate in routes.items():
        pickups[pickup] = pickups.get(pickup, 0.0) + rate / total
        dropoffs[dropoff] = dropoffs.get(dropoff, 0.0) + rate / total
    drives = [(rate / total, route) for route, rate in routes.items()]
    drives += [(dropoffs[start] * pickups[end], (start, end)) for start, end in product(dropoffs, pickups)]
    return sum(share * (_between(distances, *route) or 0.0) for share, route in drives)


def _draw(title: str, routes: Mapping[_Route, float], per: str, fleet: dict[str, Any], remarks: list[str]) -> Model:
    """The fleet stands on top, and below it a row of source, transport and sink for each flow."""
    taken = {"system", "note1", "fleet"}
    elements = [Element("fleet", "fleet", fleet, "Fleet", (_PITCH, -_PITCH))]
    connections = []
    for (origin, destination), (column, row) in _rows_in_columns(routes).items():
        arrivals = {"dist": "exponential", "mean": f"{routes[origin, destination]:.10g}/{per}"}
        label = f"{origin} to {destination}"
        steps: list[tuple[str, dict[str, Any], str]] = [
            ("source", {"interarrival": arrivals}, f"{origin} for {destination}"),
            ("transport", {"fleet": "fleet", "pickup": origin, "dropoff": destination}, label),
            ("sink", {}, f"{destination} from {origin}"),
        ]
        for number, (type, parameters, name) in enumerate(steps):
            position = (column * _COLUMN_WIDTH + number * _PITCH, row * _PITCH)
            elements.append(Element(free_id(name, type, taken), type, parameters, name, position))
        source, transport, sink = (element.id for element in elements[-3:])
        connections += [Connection(source, transport), Connection(transport, sink)]
    note = Note("note1", "\n".join(remarks), (-60, -_PITCH - 100 - _LINE_HEIGHT * len(remarks)))
    return Model(time_unit="s", title=title, elements=tuple(elements), connections=tuple(connections), _notes=(note,))


def _rows_in_columns(routes: Mapping[_Route, float]) -> dict[_Route, tuple[int, int]]:
    """Each route's column and row, in about the shape of a screen. An origin's rows stay together if they fit."""
    height = math.ceil(math.sqrt(len(routes) * _COLUMN_WIDTH / _PITCH / _WIDTH_TO_HEIGHT))
    places = {}
    column = row = 0
    for _, group in groupby(routes, key=lambda route: route[0]):
        of_origin = list(group)
        if row and row + len(of_origin) / 2 > height:
            column, row = column + 1, 0
        for route in of_origin:
            if row >= _LONGEST_COLUMN * height:
                column, row = column + 1, 0
            places[route] = (column, row)
            row += 1
    return places
