"""The nodes, classes and routes of a JMT model, with the drawing that is being made of it."""

from __future__ import annotations

from collections.abc import Hashable
from xml.etree.ElementTree import Element

import networkx as nx

from sojourn._files.limits import CONNECTIONS, ELEMENTS, check_count
from sojourn._imports.drawing import ModelDraft
from sojourn._imports.jmt_times import by_class, kind, named, text
from sojourn.engine.model.drawing import ModelError


class JmtModel:
    def __init__(self, root: Element, sim: Element, title: str) -> None:
        self.root, self.sim, self.drawing, self.remarks = root, sim, ModelDraft(title, "s"), list[str]()
        self.classes = {own.get("name", ""): own for own in sim.findall("userClass")}
        self.nodes = {
            n.get("name", ""): {s.get("className", ""): s for s in n.findall("section")} for n in sim.findall("node")
        }
        check_count(len(self.nodes), ELEMENTS // 5, "nodes")
        check_count(len(sim.findall("connection")), CONNECTIONS // 2, "connections")
        check_count(len(self.classes), 200, "classes")
        if len(self.nodes) < len(sim.findall("node")) or not self.nodes:
            raise ModelError("It has no nodes, or two with the same name.")
        self.graph: nx.DiGraph[str] = nx.DiGraph()
        self.graph.add_nodes_from(self.nodes)
        for link in sim.findall("connection"):
            for end in [end for end in ("source", "target") if link.get(end) not in self.nodes]:
                raise ModelError(f'A connection names "{link.get(end)}", which is not a node.')
            self.graph.add_edge(link.get("source", ""), link.get("target", ""))
        self.ends: dict[str, Hashable] = {}
        """The drawing's node from which the routes of a JMT node start, if that is another."""
        self.logged = {name for name in self.graph if any("LogTunnel" in self.nodes[n] for n in self.graph.succ[name])}
        """The nodes that lead straight to a logger."""
        self.in_regions = {node.get("nodeName") for node in sim.iter("regionNode")}
        self.through = self._without_loggers()
        forked = [
            name for name, own in self.classes.items() if "Fork" in self.nodes.get(own.get("referenceSource", ""), ())
        ]
        self.pieces = [name for name in forked if self.classes[name].get("type") != "closed"]
        self.own = [name for name in self.classes if name not in self.pieces]
        self.closed = [name for name in self.own if self.classes[name].get("type") == "closed"]
        self.ways = {name: self._routing(name) for name in self.graph}
        self.visitors = {own: self._reached(own) for own in self.own}

    def differs(self, name: str, what: str) -> None:
        if what and what not in self.drawing.differences[name]:
            self.drawing.differences[name].append(what)

    def each(self, section: Element | None, parameter: str) -> dict[str, Element]:
        return by_class(named(section, parameter), list(self.classes))

    def visiting(self, name: str) -> list[str]:
        return [own for own in self.own if name in self.visitors[own]] or self.own[:1]

    def size(self, name: str) -> int:
        return int(text(named(self.nodes[name].get("Queue"), "size"), "-1"))

    def servers(self, name: str) -> int:
        sections = self.nodes[name]
        return int(text(named(sections.get("Server", sections.get("PSServer")), "maxJobs"), "1"))

    def _without_loggers(self) -> dict[str, str]:
        """Where each logger leads."""
        graph, through = self.graph, dict[str, str]()
        for name in [name for name, sections in self.nodes.items() if "LogTunnel" in sections]:
            if len(after := list(graph.succ[name])) == 1 and after != [name]:
                graph.add_edges_from((before, after[0]) for before in list(graph.pred[name]))
                graph.remove_node(name)
                through = {key: after[0] if own == name else own for key, own in through.items()} | {name: after[0]}
        self.remarks += [f"Loggers were left out: {', '.join(through)}."] * bool(through)
        return through

    def _routing(self, name: str) -> dict[str, dict[str, float]]:
        """By class, the share of each next node."""
        strategies, after, found = (
            self.each(self.nodes[name].get("Router"), "RoutingStrategy"),
            list(self.graph.succ[name]),
            {},
        )
        for own in self.own:
            open_to = [n for n in after if own not in self.closed or "JobSink" not in self.nodes[n]]
            shares = dict.fromkeys(open_to, 1.0)
            if kind(strategy := strategies.get(own)) == "EmpiricalStrategy" and strategy is not None:
                entries = [
                    (text(named(e, "stationName")), text(named(e, "probability")))
                    for e in strategy.iter()
                    if named(e, "stationName") is not None
                ]
                given = {
                    self.through.get(n, n): float(p)
                    for n, p in entries
                    if self.through.get(n, n) in after and float(p) > 0
                }
                shares = given or shares
            found[own] = {n: share / sum(shares.values()) for n, share in shares.items()}
        return found

    def _reached(self, own: str) -> set[str]:
        graph: nx.DiGraph[str] = nx.DiGraph((name, after) for name, ways in self.ways.items() for after in ways[own])
        start = self.classes[own].get("referenceSource", "")
        if start not in self.graph:
            raise ModelError(f'The class "{own}" starts at "{start}", which is not a node.')
        return {start} | (nx.descendants(graph, start) if start in graph else set())
