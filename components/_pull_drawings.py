"""The pull systems that releases before format version 5 refuse, or read in another way."""

from __future__ import annotations

from itertools import combinations

import networkx as nx

from sojourn.components._references import echelons_of, references
from sojourn.engine.model.drawing import Model
from sojourn.engine.network.spans import members_of


def has_newer_pull_system(model: Model) -> bool:
    """A periodic review with a maximum, an inventory that orders from another, or loops that meet at an assembly."""
    for element in model.elements:
        values = element.parameters
        if element.type == "inventory" and values.get("policy") == "periodic" and values.get("maximum") is not None:
            return True
    return bool(echelons_of(model).suppliers) or _has_loops_that_meet(model)


def _has_loops_that_meet(model: Model) -> bool:
    loops = [references(element) for element in model.elements if element.type == "kanban_loop"]
    if len(loops) < 2 or all(element.type != "assembly" for element in model.elements):
        return False
    graph: nx.DiGraph[str] = nx.DiGraph((connection.source, connection.target) for connection in model.connections)
    ends = [(loop.get("first", ""), loop.get("last", "")) for loop in loops]
    spans = [members_of(graph, first, last) for first, last in ends if first in graph and last in graph]
    return any(one & other and not (one <= other or other <= one) for one, other in combinations(spans, 2))
