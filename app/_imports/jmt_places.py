"""Where the elements of a JMT model stand."""

from __future__ import annotations

from itertools import combinations

from sojourn._imports.jmt_model import JmtModel


def place_all(jmt: JmtModel) -> None:
    """Spread out until the symbols have room. If that takes too much, or a node has no place, none is kept."""
    given = {
        own.get("name", ""): (float(at.get("x", 0)), float(at.get("y", 0)))
        for own in jmt.root.findall("jmodel/station")
        if (at := own.find("position")) is not None
    }
    drawing, graph = jmt.drawing, jmt.graph
    if jmt.ends:
        # The stations for the types of servers need room of their own.
        return
    if not all(name in given and max(map(abs, given[name])) < 1e5 for name in graph) or len(graph) > 300:
        return
    for scale in (1.5, 2, 3, 4, 5, 7):
        places = {
            name: (20.0 * round(given[name][0] * scale / 20), 20.0 * round(given[name][1] * min(scale, 3) / 20))
            for name in graph
        }
        before = {
            name: 140
            * (
                len(drawing.steps[name])
                + (len(graph.pred[name]) > 1)
                + (len(drawing.steps[name]) == 0)
                + ("Join" in jmt.nodes[name])
                - 1
            )
            for name in graph
        }
        spans = {name: (x - before[name], x + 140 * (len(graph.succ[name]) > 1), y) for name, (x, y) in places.items()}
        if all(
            abs(a[2] - b[2]) >= 120 or a[0] - b[1] >= 140 or b[0] - a[1] >= 140
            for a, b in combinations(spans.values(), 2)
        ):
            drawing.places.update(places.items())
            break
    for key in [key for key in drawing.steps if isinstance(key, tuple) and drawing.places]:
        is_buffer, siblings = (
            key[1] in graph and drawing.steps[key][0][0] == "buffer",
            [k for k in drawing.steps if isinstance(k, tuple) and k[0] == key[0]],
        )
        (x, y), level = drawing.places[key[1] if is_buffer else key[0]], drawing.places[key[0]][1]
        drawing.places[key] = (
            (x - 140, level)
            if is_buffer
            else (x - 140 * (1 + (len(graph.succ[key[0]]) > 1)), y + 140 * siblings.index(key))
        )
