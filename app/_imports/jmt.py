"""Models of the Java Modelling Tools' simulator. docs/own-files.md lists what becomes of each part."""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from itertools import combinations
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import networkx as nx
from defusedxml import DefusedXmlException, ElementTree

from sojourn._imports.drawing import Converted, Drawing, Step
from sojourn._imports.jmt_times import DISABLED, by_class, kind, named, text, time_of
from sojourn._limits import CONNECTIONS, ELEMENTS, JSON_ITEMS, check_count
from sojourn.engine.model import ModelError

_CORES = ("RandomSource", "JobSink", "Server", "PSServer", "Delay", "Fork", "Join")
_PLAIN = ("Queue", "Router", "ServiceTunnel", "LogTunnel")


def parse_xml(content: bytes) -> Element:
    """Refuses entities, and so reads nothing but the content."""
    check_count(content.count(b"<"), JSON_ITEMS // 2, "tags")
    try:
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            # An editor that saves as UTF-16 leaves the declared encoding as it was.
            return ElementTree.fromstring(content.decode("utf-16").lstrip())
        return ElementTree.fromstring(content.lstrip(b" \t\r\n"))
    except DefusedXmlException:
        raise ModelError("It declares XML entities, which Sojourn does not expand.") from None
    except (ParseError, ValueError, LookupError) as error:
        raise ModelError(f"The XML is broken: {error}.") from None


def convert_jmt(content: bytes, title: str) -> Converted:
    root = parse_xml(content)
    if (sim := root if root.tag == "sim" else root.find("sim")) is None:
        raise ModelError("It is not a model of JMT's simulator, which would have a <sim> element.")
    try:
        return _Reader(root, sim, title).converted()
    except ModelError:
        raise
    except (ValueError, OverflowError) as error:
        raise ModelError(f"It has a value that is no number ({error}).") from None


class _Reader:
    def __init__(self, root: Element, sim: Element, title: str) -> None:
        self._root, self._sim, self._drawing, self._remarks = root, sim, Drawing(title, "s"), list[str]()
        self._classes = {own.get("name", ""): own for own in sim.findall("userClass")}
        self._nodes = {
            n.get("name", ""): {s.get("className", ""): s for s in n.findall("section")} for n in sim.findall("node")
        }
        check_count(len(self._nodes), ELEMENTS // 5, "nodes")
        check_count(len(sim.findall("connection")), CONNECTIONS // 2, "connections")
        check_count(len(self._classes), 200, "classes")
        if len(self._nodes) < len(sim.findall("node")) or not self._nodes:
            raise ModelError("It has no nodes, or two with the same name.")
        self._graph: nx.DiGraph[str] = nx.DiGraph()
        self._graph.add_nodes_from(self._nodes)
        for link in sim.findall("connection"):
            for end in [end for end in ("source", "target") if link.get(end) not in self._nodes]:
                raise ModelError(f'A connection names "{link.get(end)}", which is not a node.')
            self._graph.add_edge(link.get("source", ""), link.get("target", ""))
        self._through = self._without_loggers()
        forked = [
            name for name, own in self._classes.items() if "Fork" in self._nodes.get(own.get("referenceSource", ""), ())
        ]
        self._pieces = [name for name in forked if self._classes[name].get("type") != "closed"]
        self._own = [name for name in self._classes if name not in self._pieces]
        self._closed = [name for name in self._own if self._classes[name].get("type") == "closed"]

    def _without_loggers(self) -> dict[str, str]:
        """Where each logger leads."""
        graph, through = self._graph, dict[str, str]()
        for name in [name for name, sections in self._nodes.items() if "LogTunnel" in sections]:
            if len(after := list(graph.succ[name])) == 1 and after != [name]:
                graph.add_edges_from((before, after[0]) for before in list(graph.pred[name]))
                graph.remove_node(name)
                through = {key: after[0] if own == name else own for key, own in through.items()} | {name: after[0]}
        self._remarks += [f"Loggers were left out: {', '.join(through)}."] * bool(through)
        return through

    def _differs(self, name: str, what: str) -> None:
        if what and what not in self._drawing.differences[name]:
            self._drawing.differences[name].append(what)

    def _each(self, section: Element | None, parameter: str) -> dict[str, Element]:
        return by_class(named(section, parameter), list(self._classes))

    def converted(self) -> Converted:
        drawing, graph = self._drawing, self._graph
        self._ways = {name: self._routing(name) for name in graph}
        self._visitors = {own: self._reached(own) for own in self._own}
        limits = dict(self._regions())
        for name in graph:
            drawing.node(name, self._steps(name, limits.get(name)))
            for section in [own for own in self._nodes[name] if own not in _CORES + _PLAIN]:
                self._differs(name, f"it has the part {section}")
        for name in graph:
            self._link(name)
        self._close_rings()
        self._place()
        if self._sim.find("parametric") is not None or self._root.find(".//parametric") is not None:
            self._remarks.append("The what-if analysis was left out; a sweep does the same.")
        return drawing.finish([*self._remarks, "JMT has no time unit; its times are shown as seconds."])

    def _routing(self, name: str) -> dict[str, dict[str, float]]:
        """By class, the share of each next node."""
        strategies, after, found = (
            self._each(self._nodes[name].get("Router"), "RoutingStrategy"),
            list(self._graph.succ[name]),
            {},
        )
        for own in self._own:
            open_to = [n for n in after if own not in self._closed or "JobSink" not in self._nodes[n]]
            shares = dict.fromkeys(open_to, 1.0)
            if kind(strategy := strategies.get(own)) == "EmpiricalStrategy" and strategy is not None:
                entries = [
                    (text(named(e, "stationName")), text(named(e, "probability")))
                    for e in strategy.iter()
                    if named(e, "stationName") is not None
                ]
                given = {
                    self._through.get(n, n): float(p)
                    for n, p in entries
                    if self._through.get(n, n) in after and float(p) > 0
                }
                shares = given or shares
            found[own] = {n: share / sum(shares.values()) for n, share in shares.items()}
        return found

    def _reached(self, own: str) -> set[str]:
        graph: nx.DiGraph[str] = nx.DiGraph((name, after) for name, ways in self._ways.items() for after in ways[own])
        start = self._classes[own].get("referenceSource", "")
        if start not in self._graph:
            raise ModelError(f'The class "{own}" starts at "{start}", which is not a node.')
        return {start} | (nx.descendants(graph, start) if start in graph else set())

    def _visiting(self, name: str) -> list[str]:
        return [own for own in self._own if name in self._visitors[own]] or self._own[:1]

    def _regions(self) -> Iterator[tuple[str, int]]:
        """The limit of each region that drops and holds a single queue."""
        for region in self._sim.findall("blockingRegion"):
            names = [n.get("nodeName", "") for n in region.findall("regionNode") if n.get("nodeName") in self._graph]
            whole = [int(c.get("maxJobs", -1)) for c in region.findall("globalConstraint")]
            single = [int(c.get("maxJobsPerClass", -1)) for c in region.findall("classConstraint")]
            memory = [float(c.get(key, -1)) for c in region for key in ("maxMemory", "maxMemoryPerClass")]
            drops = {rule.get("dropThisClass") == "true" for rule in region.findall("dropRules")}
            limits = [limit for limit in whole + single if limit >= 0]
            is_simple = (
                len(names) == 1 and "Server" in self._nodes[names[0]] and max(memory, default=-1) < 0 and len(drops) < 2
            )
            is_simple = is_simple and (len(self._own) == 1 or max(single, default=-1) < 0)
            if is_simple and limits and True in drops and min(limits) >= self._servers(names[0]):
                yield names[0], min(limits)
            elif is_simple and limits and min(limits) >= self._servers(names[0]) and self._size(names[0]) < 0:
                self._remarks.append(
                    f'What waits before the region "{region.get("name")}" is in the queue of "{names[0]}".'
                )
            elif names and (limits or max(memory, default=-1) >= 0):
                self._differs(names[0], f'the limit of the region "{region.get("name")}" is left out')

    def _size(self, name: str) -> int:
        return int(text(named(self._nodes[name].get("Queue"), "size"), "-1"))

    def _servers(self, name: str) -> int:
        sections = self._nodes[name]
        return int(text(named(sections.get("Server", sections.get("PSServer")), "maxJobs"), "1"))

    def _times(self, name: str, section: Element) -> dict[str, Any]:
        time: Any
        strategies, found = self._each(section, "ServiceStrategy"), {}
        for own in self._visiting(name):
            enabled = [
                time for other in (own, *self._pieces) if (time := time_of(strategies.get(other)))[0] != DISABLED
            ]
            time, difference = (
                enabled[0] if enabled else (0, f'it has no service for the class "{own}", and takes no time')
            )
            self._differs(name, difference + " and is missing" * (time is None))
            if len(enabled) > 1 and any(other != enabled[0] for other in enabled) and self._pieces:
                self._differs(name, "the classes that a fork makes all get the time of the first")
            found[own] = time
        return found

    def _steps(self, name: str, limit: int | None) -> list[Step]:
        sections = self._nodes[name]
        if "JobSink" in sections:
            return [("sink", {})]
        if "RandomSource" in sections:
            return self._sources(name, sections["RandomSource"])
        if "Join" in sections:
            return [("assembly", {})]
        if "Fork" in sections:
            return [("disassembly", {})]
        core = next((sections[own] for own in ("Server", "PSServer", "Delay") if own in sections), None)
        if core is None:
            return []
        times = self._times(name, core)
        usual = next(iter(times.values()), None)
        others = {own: time for own, time in times.items() if time != usual and time is not None}
        if "Delay" in sections and not others:
            return [("delay", {"time": usual})]
        servers = -1 if "Delay" in sections else self._servers(name)
        if servers < 0:
            self._remarks.append(f'"{name}" has 500 servers instead of unlimited ones.')
        station = {"service": usual} | ({"servers": 500 if servers < 0 else servers} if servers != 1 else {})
        station |= {"type_service": others} if others else {}
        station |= {"discipline": "processor_sharing"} if "PSServer" in sections else {}
        self._check_queue(name, core)
        return [*self._buffer(name, servers, limit), ("station", station)]

    def _sources(self, name: str, section: Element) -> list[Step]:
        times = {
            own: time_of(strategy)
            for own, strategy in self._each(section, "ServiceStrategy").items()
            if own in self._own
        }
        steps = {}
        for own, (time, difference) in times.items():
            if time != DISABLED and self._classes[own].get("referenceSource") == name:
                steps[own] = ("source", {"interarrival": time} | ({"types": [own]} if self._own[1:] else {}))
                self._differs(name, difference + " and is missing" * (time is None))
        for own, step in steps.items() if len(steps) > 1 else ():
            self._drawing.node((name, own), [step], f"{name}: {own}")
            self._drawing.link((name, own), name)
        return list(steps.values()) if len(steps) == 1 else []

    def _check_queue(self, name: str, core: Element) -> None:
        queue, visiting = self._nodes[name].get("Queue"), self._visiting(name)
        ranked = len({self._classes[own].get("priority") for own in visiting}) > 1
        parts = [*([] if queue is None else queue.iter()), *core.iter()]
        usual = ("TailStrategy", "FCFSstrategy", "EPSStrategy", *("TailStrategyPriority",) * (not ranked))
        for part in [
            kind(p)
            for p in parts
            if any(
                f"{own}Strategies." in p.get("classPath", "") for own in ("QueuePut", "QueueGet", "PS", "Impatience")
            )
        ]:
            self._differs(name, f"its rule {part} is left out" * (part not in usual))
        for parameter in [*([] if queue is None else queue), *core]:
            title = parameter.get("name", "")
            has_time = any(kind(part).endswith("Par") for part in parameter.iter())
            self._differs(name, f"its {title} is left out" * (has_time and title != "ServiceStrategy"))
            many = [own for own in parameter.iter("value") if title == "classParallelism" and own.text != "1"]
            self._differs(name, "a job takes one server instead of several" * bool(many))
            self._differs(
                name, "its servers of several types are all alike" * (title == "serverNames" and len(parameter) > 1)
            )

    def _buffer(self, name: str, servers: int, limit: int | None) -> list[Step]:
        """JMT's size counts the jobs in service too."""
        queue = self._nodes[name].get("Queue")
        size = self._size(name)
        rules = {text(rule) for own, rule in self._each(queue, "dropStrategies").items() if own in self._visiting(name)}
        if limit is not None and not 0 <= size < limit:
            size, rules = limit, {"drop"}
        if size < 0 or servers < 0:
            return []
        actions = {"drop": "lose", "BAS blocking": "block", "waiting queue": "report"}
        rule = min(rules, default="drop")
        self._differs(name, f'all classes get the rule "{rule}" when it is full' * (len(rules) > 1))
        self._differs(name, f'its rule "{rule}" became blocking' * (rule not in actions))
        self._differs(
            name,
            "its size is left out" * ("PSServer" in self._nodes[name])
            or "its size is below its servers" * (size < servers),
        )
        return [("buffer", {"capacity": max(size - servers, 0), "when_full": actions.get(rule, "block")})]

    def _link(self, name: str) -> None:
        drawing, after, visiting = self._drawing, list(self._graph.succ[name]), self._visiting(name)
        rules = {
            kind(own)
            for key, own in self._each(self._nodes[name].get("Router"), "RoutingStrategy").items()
            if key in visiting
        }
        rows = {own: self._ways[name][own] for own in visiting}
        is_in_turn = rules == {"RoundRobinStrategy"} and len(visiting) == 1 and len(after) > 1
        for rule in rules - {"RandomStrategy", "EmpiricalStrategy"} if after[1:] and not is_in_turn else ():
            self._differs(name, f"its routing {rule.removesuffix('Strategy')} became random")
        if is_in_turn:
            drawing.forks[name] = ("divert", {"transfer_time": 0, "pattern": list(range(1, len(after) + 1))})
        is_by_class = any(row != rows[visiting[0]] for row in rows.values())
        for target in after:
            shares = {own: float(f"{row[target]:.10g}") for own, row in rows.items() if target in row}
            way: dict[str, Any] = (
                {"types": shares}
                if is_by_class and shares
                else {"share": 0 if is_by_class else next(iter(shares.values()), 0)}
            )
            way = (
                {"pieces": self._pieces_to(name, target)} if "Fork" in self._nodes[name] else {} if is_in_turn else way
            )
            if "Join" not in self._nodes[target]:
                drawing.link(name, target, **way)
                continue
            drawing.node((name, target), [("buffer", {})], f"From {name}")
            drawing.link(name, (name, target), **way)
            drawing.link((name, target), target, parts=self._parts_from(name, target))
        if is_by_class and all(
            "types" in own or own.get("share") == 0 for key, own in drawing.links.items() if key[0] == name
        ):
            for key in [key for key, own in drawing.links.items() if key[0] == name and "types" not in own]:
                drawing.links[key] = {"types": {visiting[0]: 0}}

    def _pieces_to(self, fork: str, target: str) -> int:
        section = self._nodes[fork]["Fork"]
        count = int(text(named(section, "jobsPerLink"), "1"))
        self._differs(
            fork, "its limit on jobs in progress is left out" * (int(text(named(section, "block"), "-1")) >= 0)
        )
        if text(named(section, "isSimplifiedFork"), "true") == "true":
            return count
        counts = set()
        for strategy in [
            own for key, own in self._each(section, "ForkStrategy").items() if key in self._visiting(fork)
        ]:
            entries = [e for e in strategy.iter() if self._through.get(n := text(named(e, "stationName")), n) == target]
            numbers = [
                int(value.text or 0)
                for e in entries
                for part in e
                if part.get("name") == "Numbers"
                for value in part.iter("value")
            ]
            counts.add(sum(numbers) if kind(strategy) == "MultiBranchClassSwitchFork" else 0)
        self._differs(
            fork, "it sends one piece each way instead of following its rule" * (len(counts) != 1 or 0 in counts)
        )
        return max(counts, default=1) or 1

    def _parts_from(self, name: str, join: str) -> int:
        """Walks back to the fork. JMT joins the pieces of one job, and Sojourn those that come first."""
        before, seen = join, set()
        while "Fork" not in self._nodes[name] and len(self._graph.pred[name]) == 1 and name not in seen:
            sections = self._nodes[name]
            overtakes = (
                "Delay" in sections
                or "PSServer" in sections
                or self._servers(name) != 1
                or len(self._graph.succ[name]) > 1
            )
            self._differs(join, "it joins pieces in their order of arrival, though they can overtake" * overtakes)
            seen.add(name)
            before, name = name, next(iter(self._graph.pred[name]))
        if "Fork" not in self._nodes[name]:
            self._differs(join, "it takes one piece from each input, whatever its forks made")
            return 1
        total = sum(self._pieces_to(name, target) for target in self._graph.succ[name])
        for rule in [
            own
            for key, own in self._each(self._nodes[join]["Join"], "JoinStrategy").items()
            if key in self._visiting(join)
        ]:
            is_whole = kind(rule) == "NormalJoin" or (
                kind(rule) == "PartialJoin" and int(text(named(rule, "numRequired"), "-1")) in (-1, total)
            )
            self._differs(join, f"it waits for all pieces instead of following {kind(rule)}" * (not is_whole))
        return self._pieces_to(name, before)

    def _close_rings(self) -> None:
        for own in self._closed:
            start, count = self._classes[own].get("referenceSource", ""), int(self._classes[own].get("customers", 0))
            if any(other != own and self._visitors[own] & self._visitors[other] for other in self._own):
                self._differs(start, f'the closed class "{own}" shares stations with another class and is left out')
            elif count:
                self._drawing.steps[start].insert(0, ("carriers", {"count": count}))

    def _place(self) -> None:
        """Spread out until the symbols have room. If that takes too much, or a node has no place, none is kept."""
        given = {
            own.get("name", ""): (float(at.get("x", 0)), float(at.get("y", 0)))
            for own in self._root.findall("jmodel/station")
            if (at := own.find("position")) is not None
        }
        drawing, graph = self._drawing, self._graph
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
                    + ("Join" in self._nodes[name])
                    - 1
                )
                for name in graph
            }
            spans = {
                name: (x - before[name], x + 140 * (len(graph.succ[name]) > 1), y) for name, (x, y) in places.items()
            }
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
