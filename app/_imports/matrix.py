"""A from-to matrix of flows, or a list of them, as a network."""

from __future__ import annotations

from dataclasses import replace

import networkx as nx

from sojourn._imports.drawing import Converted, ModelDraft
from sojourn._imports.flows import flows_in
from sojourn._imports.from_to import read_table
from sojourn._imports.sheet import Sheet


def convert_matrix(sheet: Sheet, per: str | None, title: str) -> Converted:
    """Flows count per that unit of time. What a place sends beyond what it gets starts there, and the reverse ends."""
    table = read_table(sheet, "flow")
    flows = flows_in(table, per)
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_edges_from((*route, {"flow": rate}) for route, rate in flows.rates.items())
    remarks = [*table.remarks, *flows.remarks]
    choice_by_remark = {}
    if remark := table.encoding_remark:
        remarks.append(remark)
        choice_by_remark[remark] = "encoding"
    return replace(_network(graph, flows.per, title, remarks), choice_by_remark=choice_by_remark)


def _network(graph: nx.DiGraph[str], per: str, title: str, remarks: list[str]) -> Converted:
    drawing = ModelDraft(title, "s")
    for name in graph:
        gets, sends = (
            sum(graph.edges[link]["flow"] for link in links) for links in (graph.in_edges(name), graph.out_edges(name))
        )
        surplus = 0 if abs(sends - gets) < 1e-9 * sends else sends - gets
        arrivals = {"dist": "exponential", "mean": f"{surplus:.10g}/{per}"}
        if not sends:
            drawing.node(name, [("sink", {})])
            continue
        drawing.node(name, [("station", {"service": 0})] if gets else [("source", {"interarrival": arrivals})])
        for target, link in graph.succ[name].items():
            drawing.link(name, target, share=float(f"{link['flow'] / max(gets, sends):.10g}"))
        if gets and surplus > 0:
            drawing.node((name, "in"), [("source", {"interarrival": arrivals})], f"Into {name}")
            drawing.link((name, "in"), name)
        elif surplus < 0:
            drawing.node((name, "out"), [("sink", {})], f"Out of {name}")
            drawing.link(name, (name, "out"), share=float(f"{-surplus / gets:.10g}"))
    if not any(steps[0][0] == "source" for steps in drawing.steps.values()):
        remarks.append("Every place sends as much as it gets, so no units enter. Add a source and a sink, or carriers.")
    remarks.append(
        f"Flows were taken per {per}, with purely random arrivals. All stations take no time yet: enter their times."
    )
    return drawing.finish(remarks)
