"""What the routes, forks, joins and closed classes of a JMT model become."""

from __future__ import annotations

from typing import Any

import networkx as nx

from sojourn._imports.drawing import Step
from sojourn._imports.jmt_model import JmtModel
from sojourn._imports.jmt_times import kind, named, text


def link_from(jmt: JmtModel, name: str) -> None:
    drawing, after, visiting = jmt.drawing, list(jmt.graph.succ[name]), jmt.visiting(name)
    rules = {
        kind(own) for key, own in jmt.each(jmt.nodes[name].get("Router"), "RoutingStrategy").items() if key in visiting
    }
    rows = {own: jmt.ways[name][own] for own in visiting}
    start = jmt.ends.get(name, name)
    by_rule = _routing_rule(jmt, name, rules) if len(after) > 1 else None
    if by_rule:
        drawing.forks[start] = by_rule
    is_by_class = any(row != rows[visiting[0]] for row in rows.values())
    for target in after:
        shares = {own: float(f"{row[target]:.10g}") for own, row in rows.items() if target in row}
        way: dict[str, Any] = (
            {"types": shares}
            if is_by_class and shares
            else {"share": 0 if is_by_class else next(iter(shares.values()), 0)}
        )
        way = {"pieces": _pieces_to(jmt, name, target)} if "Fork" in jmt.nodes[name] else {} if by_rule else way
        if "Join" not in jmt.nodes[target]:
            drawing.link(start, target, **way)
            continue
        drawing.node((name, target), [("buffer", {})], f"From {name}")
        drawing.link(start, (name, target), **way)
        drawing.link((name, target), target, parts=_parts_from(jmt, name, target))
    if is_by_class and all(
        "types" in own or own.get("share") == 0 for key, own in drawing.links.items() if key[0] == start
    ):
        for key in [key for key, own in drawing.links.items() if key[0] == start and "types" not in own]:
            drawing.links[key] = {"types": {visiting[0]: 0}}


def _routing_rule(jmt: JmtModel, name: str, rules: set[str]) -> Step | None:
    """What divides the flow, unless it goes by shares."""
    after = list(jmt.graph.succ[name])
    if rules == {"RoundRobinStrategy"} and len(jmt.visiting(name)) == 1:
        return "divert", {"transfer_time": 0, "pattern": list(range(1, len(after) + 1))}
    # JMT looks at the very next nodes, and Sojourn up to the first station.
    are_stations = all({"Server", "PSServer"} & set(jmt.nodes[target]) and target not in jmt.ends for target in after)
    if rules == {"ShortestQueueLengthRoutingStrategy"} and are_stations and name not in (*after, *jmt.logged):
        _check_shortest_queue(jmt, name, after)
        return "split", {"rule": "shortest_queue"}
    for rule in sorted(rules - {"RandomStrategy", "EmpiricalStrategy"}):
        jmt.differs(name, f"its routing {rule.removesuffix('Strategy')} became random")
    return None


def _check_shortest_queue(jmt: JmtModel, name: str, targets: list[str]) -> None:
    """JMT counts neither blocked jobs nor those outside a full queue, and picks among equals even one that is full."""
    sizes = {jmt.size(target) for target in targets}
    when_full = {_when_full(jmt, target) for target in targets}
    if len(sizes) > 1 or not when_full <= {None, "lose"} or jmt.in_regions.intersection(targets):
        jmt.differs(name, "it counts the jobs that wait for room too, and of equally short queues takes one with room")
    behind = set(targets).union(*(nx.descendants(jmt.graph, target) for target in targets))
    if any(_when_full(jmt, node) == "block" for node in behind):
        jmt.differs(name, "it counts blocked jobs as part of a queue")


def _when_full(jmt: JmtModel, name: str) -> str | None:
    """That of a node's buffer."""
    return next((parameters.get("when_full") for type, parameters in jmt.drawing.steps[name] if type == "buffer"), None)


def close_rings(jmt: JmtModel) -> None:
    for own in jmt.closed:
        start, count = jmt.classes[own].get("referenceSource", ""), int(jmt.classes[own].get("customers", 0))
        if any(other != own and jmt.visitors[own] & jmt.visitors[other] for other in jmt.own):
            jmt.differs(start, f'the closed class "{own}" shares stations with another class and is left out')
        elif count:
            jmt.drawing.steps[start].insert(0, ("carriers", {"count": count}))


def _pieces_to(jmt: JmtModel, fork: str, target: str) -> int:
    section = jmt.nodes[fork]["Fork"]
    count = int(text(named(section, "jobsPerLink"), "1"))
    jmt.differs(fork, "its limit on jobs in progress is left out" * (int(text(named(section, "block"), "-1")) >= 0))
    if text(named(section, "isSimplifiedFork"), "true") == "true":
        return count
    counts = set()
    for strategy in [own for key, own in jmt.each(section, "ForkStrategy").items() if key in jmt.visiting(fork)]:
        entries = [e for e in strategy.iter() if jmt.through.get(n := text(named(e, "stationName")), n) == target]
        numbers = [
            int(value.text or 0)
            for e in entries
            for part in e
            if part.get("name") == "Numbers"
            for value in part.iter("value")
        ]
        counts.add(sum(numbers) if kind(strategy) == "MultiBranchClassSwitchFork" else 0)
    jmt.differs(fork, "it sends one piece each way instead of following its rule" * (len(counts) != 1 or 0 in counts))
    return max(counts, default=1) or 1


def _parts_from(jmt: JmtModel, name: str, join: str) -> int:
    """Walks back to the fork. JMT joins the pieces of one job, and Sojourn those that come first."""
    before, seen = join, set()
    while "Fork" not in jmt.nodes[name] and len(jmt.graph.pred[name]) == 1 and name not in seen:
        sections = jmt.nodes[name]
        is_out_of_turn = any("discipline" in parameters for _, parameters in jmt.drawing.steps[name])
        overtakes = (
            "Delay" in sections
            or jmt.servers(name) != 1
            or len(jmt.graph.succ[name]) > 1
            or name in jmt.ends
            or is_out_of_turn
        )
        jmt.differs(join, "it joins pieces in their order of arrival, though they can overtake" * overtakes)
        seen.add(name)
        before, name = name, next(iter(jmt.graph.pred[name]))
    if "Fork" not in jmt.nodes[name]:
        jmt.differs(join, "it takes one piece from each input, whatever its forks made")
        return 1
    total = sum(_pieces_to(jmt, name, target) for target in jmt.graph.succ[name])
    for rule in [
        own for key, own in jmt.each(jmt.nodes[join]["Join"], "JoinStrategy").items() if key in jmt.visiting(join)
    ]:
        is_whole = kind(rule) == "NormalJoin" or (
            kind(rule) == "PartialJoin" and int(text(named(rule, "numRequired"), "-1")) in (-1, total)
        )
        jmt.differs(join, f"it waits for all pieces instead of following {kind(rule)}" * (not is_whole))
    return _pieces_to(jmt, name, before)
