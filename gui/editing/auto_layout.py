"""Automatic layout: flow from left to right, in columns, with few crossings (Sugiyama's scheme)."""

from __future__ import annotations

import statistics
from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import pairwise

import networkx as nx

from sojourn.components import is_area
from sojourn.engine.model.drawing import Connection, Model, notes_of
from sojourn.gui.editing.areas import collapse, expand, with_frames
from sojourn.gui.editing.edits import Ends, graph_of, move, positions
from sojourn.gui.editing.geometry import PITCH, Point, snapped
from sojourn.gui.editing.sharing import shared_elements, uses_of
from sojourn.gui.editing.spans import arcs, with_arcs
from sojourn.gui.editing.view import View, homes, is_collapsed


def laid_out(model: Model, inside: str | None = None) -> Model:
    """Places every element in the area anew. Each area within is laid out by itself, and then as one block."""
    areas = [id for id in _members(model, inside) if is_area(model[id])]
    opened = [id for id in areas if not is_collapsed(model[id])]
    for id in areas:
        model = collapse(laid_out(model, id), id)
    model = _one_level(model, inside)
    for id in opened:
        model = expand(model, id)
    return with_frames(with_arcs(model))


def _members(model: Model, area: str | None) -> list[str]:
    parents = homes(model)
    return [element.id for element in model.elements if parents.get(element.id) == area]


def _one_level(model: Model, inside: str | None) -> Model:
    """Notes that would be covered go below."""
    view = View(model, inside)
    links = dict.fromkeys(link for link in view.connections.values() if view.drawn.issuperset(link))
    elements = tuple(element for element in model.elements if element.id in view.drawn)
    level = Model(elements=elements, connections=tuple(Connection(*link) for link in links))
    placed = _arrange(level, view.drawn, _ties(view))
    bottom = max((y for _, y in placed.values()), default=0.0)
    covered = [
        note.id
        for note in notes_of(model)
        if note.id in view.drawn
        and any(
            -PITCH / 2 < x - note.position[0] < 3 * PITCH and -PITCH / 2 < y - note.position[1] < 1.5 * PITCH
            for x, y in placed.values()
        )
    ]
    return move(model, placed | {id: (3.0 * PITCH * n - 60, bottom + PITCH) for n, id in enumerate(covered)})


def with_positions(model: Model) -> Model:
    """Places the elements that have no position, below those that have."""
    missing = [element.id for element in model.elements if element.position is None]
    areas = {element.id for element in model.elements if is_area(element)}
    if areas and len(missing) == len(model.elements):
        return laid_out(move(model, dict.fromkeys(missing, (0.0, 0.0))))
    if not missing:
        return with_frames(with_arcs(model))
    top = max((y + PITCH for _, y in positions(model).values()), default=0.0)
    placed = {id: snapped((x, y + top)) for id, (x, y) in _arrange(model, missing, _ties(View(model))).items()}
    return with_frames(with_arcs(move(model, placed)))


def _ties(view: View) -> list[Ends]:
    """Each team or fleet, with an element that it serves or the area that hides that."""
    return [(use.shared, view.stand_ins.get(use.user, use.user)) for use in uses_of(view.model)]


def _arrange(model: Model, ids: Collection[str], ties: Sequence[Ends]) -> dict[str, Point]:
    graph = graph_of(model)
    level = dict.fromkeys(graph, (0.0, 0.0))
    attached = {id for id, arc in arcs(model, level).items() if all(arc.is_attached)}
    waiting: dict[str, set[str]] = {
        e.id: set() for e in shared_elements(model) if e.id in ids and not graph.degree(e.id)
    }
    for shared, user in ties:
        if shared in waiting and user in ids:
            waiting[shared].add(user)
    graph.remove_nodes_from((set(graph) - set(ids)) | attached | set(waiting))
    placed: dict[str, Point] = {}
    top = 0.0
    for members in nx.weakly_connected_components(graph):
        layers, links = _layers(_without_cycles(graph, [id for id in graph if id in members]))
        _reduce_crossings(layers, links)
        rows = _rows(layers, links)
        first = min(rows.values())
        grid: dict[str, Point] = {}
        for column, layer in enumerate(layers):
            grid |= {id: (column * PITCH, (rows[id] - first) * PITCH) for id in layer if isinstance(id, str)}
        # Loops need room above a row, unless it is the first.
        lanes = [arc.middle[1] for arc in arcs(model, grid).values() if all(arc.is_attached)]
        top += snapped((0, max(-min(lanes), 0)))[1] if lanes and placed else 0
        placed |= {id: (x, y + top) for id, (x, y) in grid.items()}
        top += (max(rows.values()) - first + 1) * PITCH
        due = {id: waiting.pop(id) for id, users in list(waiting.items()) if users and users <= placed.keys()}
        placed |= _shared_row(due, placed, top)
        top += PITCH if due else 0
    return placed | _shared_row(waiting, placed, top)


def _shared_row(users_by_id: Mapping[str, set[str]], placed: Mapping[str, Point], y: float) -> dict[str, Point]:
    """Teams and fleets, each below the middle of what it serves. Each takes two columns."""
    wanted = {
        id: statistics.median_low([placed[user][0] for user in users if user in placed] or [0.0])
        for id, users in users_by_id.items()
    }
    row, free = {}, 0.0
    for id in sorted(wanted, key=wanted.__getitem__):
        row[id] = (max(wanted[id], free), y)
        free = row[id][0] + 2 * PITCH
    return row


def _without_cycles(graph: nx.DiGraph[str], members: list[str]) -> nx.DiGraph[str]:
    """Leaves out the connections that lead back, as seen from the sources."""
    search: nx.DiGraph[str] = nx.DiGraph()
    search.add_nodes_from(sorted(members, key=lambda id: graph.in_degree(id) > 0))
    search.add_edges_from(graph.edges(members))
    finished = {id: number for number, id in enumerate(nx.dfs_postorder_nodes(search))}
    search.remove_edges_from([(a, b) for a, b in search.edges if finished[a] <= finished[b]])
    return search


def _layers(graph: nx.DiGraph[str]) -> tuple[list[list[Hashable]], nx.DiGraph[Hashable]]:
    """Columns, with a placeholder wherever a connection passes through one."""
    order = list(nx.topological_sort(graph))
    column: dict[str, int] = {}
    for id in order:
        column[id] = max((column[before] + 1 for before in graph.pred[id]), default=0)
    # Side branches move up to where they join.
    for id in reversed(order):
        if graph.succ[id] and all(len(graph.succ[other]) == 1 for other in graph.pred[id]):
            column[id] = min(column[after] for after in graph.succ[id]) - 1
    links: nx.DiGraph[Hashable] = nx.DiGraph()
    links.add_nodes_from((id, {"column": column[id]}) for id in graph)
    for a, b in graph.edges:
        passing = [(a, b, number) for number in range(column[a] + 1, column[b])]
        links.add_nodes_from((node, {"column": node[2]}) for node in passing)
        links.add_edges_from(pairwise([a, *passing, b]))
    layers: list[list[Hashable]] = [[] for _ in range(max(column.values()) + 1)]
    for node in nx.dfs_preorder_nodes(links):
        layers[links.nodes[node]["column"]].append(node)
    return layers, links


def _reduce_crossings(layers: list[list[Hashable]], links: nx.DiGraph[Hashable]) -> None:
    place = {node: float(number) for layer in layers for number, node in enumerate(layer)}
    for sweep, neighbours in ((layers, links.pred), (layers[::-1], links.succ)) * 3:
        for layer in sweep:
            wanted = {n: statistics.fmean(place[m] for m in neighbours[n]) for n in layer if neighbours[n]}
            # Nodes without a neighbour on this side keep their places.
            movable = iter(sorted(wanted, key=wanted.__getitem__))
            layer[:] = [next(movable) if node in wanted else node for node in layer]
            place |= {node: float(number) for number, node in enumerate(layer)}


def _rows(layers: list[list[Hashable]], links: nx.DiGraph[Hashable]) -> dict[Hashable, int]:
    """Each node as level with its neighbours as the order in its column allows."""
    rows = {node: number for layer in layers for number, node in enumerate(layer)}
    for sweep, neighbours in ((layers, links.pred), (layers[::-1], links.succ), (layers, links.pred)):
        for layer in sweep:
            # Nodes that want the same rows form a group, which settles around what its members want.
            groups: list[list[int]] = []
            for number, node in enumerate(layer):
                groups.append([statistics.median_low([rows[n] for n in neighbours[node]] or [rows[node]]) - number])
                while len(groups) > 1 and statistics.median_high(groups[-2]) > statistics.median_high(groups[-1]):
                    groups[-2:] = [groups[-2] + groups[-1]]
            offsets = [statistics.median_high(group) for group in groups for _ in group]
            rows |= {node: offsets[number] + number for number, node in enumerate(layer)}
    for layer in layers[-2::-1]:
        for node in layer:
            # An element that only feeds the next one lines up with it, if its row is free.
            after = list(links.succ[node])
            is_feeder = len(after) == 1 and len(links.pred[after[0]]) == 1 and not links.pred[node]
            if is_feeder and all(rows[other] != rows[after[0]] for other in layer):
                rows[node] = rows[after[0]]
    return rows
