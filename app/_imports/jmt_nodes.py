"""What each node of a JMT model becomes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from sojourn._imports.drawing import Step
from sojourn._imports.jmt_model import JmtModel
from sojourn._imports.jmt_times import DISABLED, kind, text, time_of


def steps_of(jmt: JmtModel, name: str, limit: int | None) -> list[Step]:
    sections = jmt.nodes[name]
    if "JobSink" in sections:
        return [("sink", {})]
    if "RandomSource" in sections:
        return _sources(jmt, name, sections["RandomSource"])
    if "Join" in sections:
        return [("assembly", {})]
    if "Fork" in sections:
        return [("disassembly", {})]
    core = next((sections[own] for own in ("Server", "PSServer", "Delay") if own in sections), None)
    if core is None:
        return []
    times = _times(jmt, name, core)
    usual = next(iter(times.values()), None)
    others = {own: time for own, time in times.items() if time != usual and time is not None}
    if "Delay" in sections and not others:
        return [("delay", {"time": usual})]
    servers = -1 if "Delay" in sections else jmt.servers(name)
    if servers < 0:
        jmt.remarks.append(f'"{name}" has 500 servers instead of unlimited ones.')
    station = {"service": usual} | ({"servers": 500 if servers < 0 else servers} if servers != 1 else {})
    station |= {"type_service": others} if others else {}
    station |= {"discipline": "processor_sharing"} if "PSServer" in sections else {}
    _check_queue(jmt, name, core)
    return [*_buffer(jmt, name, servers, limit), ("station", station)]


def region_limits(jmt: JmtModel) -> Iterator[tuple[str, int]]:
    """The limit of each region that drops and holds a single queue."""
    for region in jmt.sim.findall("blockingRegion"):
        names = [n.get("nodeName", "") for n in region.findall("regionNode") if n.get("nodeName") in jmt.graph]
        whole = [int(c.get("maxJobs", -1)) for c in region.findall("globalConstraint")]
        single = [int(c.get("maxJobsPerClass", -1)) for c in region.findall("classConstraint")]
        memory = [float(c.get(key, -1)) for c in region for key in ("maxMemory", "maxMemoryPerClass")]
        drops = {rule.get("dropThisClass") == "true" for rule in region.findall("dropRules")}
        limits = [limit for limit in whole + single if limit >= 0]
        is_simple = (
            len(names) == 1 and "Server" in jmt.nodes[names[0]] and max(memory, default=-1) < 0 and len(drops) < 2
        )
        is_simple = is_simple and (len(jmt.own) == 1 or max(single, default=-1) < 0)
        if is_simple and limits and True in drops and min(limits) >= jmt.servers(names[0]):
            yield names[0], min(limits)
        elif is_simple and limits and min(limits) >= jmt.servers(names[0]) and jmt.size(names[0]) < 0:
            jmt.remarks.append(f'What waits before the region "{region.get("name")}" is in the queue of "{names[0]}".')
        elif names and (limits or max(memory, default=-1) >= 0):
            jmt.differs(names[0], f'the limit of the region "{region.get("name")}" is left out')


def _times(jmt: JmtModel, name: str, section: Element) -> dict[str, Any]:
    time: Any
    strategies, found = jmt.each(section, "ServiceStrategy"), {}
    for own in jmt.visiting(name):
        enabled = [time for other in (own, *jmt.pieces) if (time := time_of(strategies.get(other)))[0] != DISABLED]
        time, difference = enabled[0] if enabled else (0, f'it has no service for the class "{own}", and takes no time')
        jmt.differs(name, difference + " and is missing" * (time is None))
        if len(enabled) > 1 and any(other != enabled[0] for other in enabled) and jmt.pieces:
            jmt.differs(name, "the classes that a fork makes all get the time of the first")
        found[own] = time
    return found


def _sources(jmt: JmtModel, name: str, section: Element) -> list[Step]:
    times = {own: time_of(strategy) for own, strategy in jmt.each(section, "ServiceStrategy").items() if own in jmt.own}
    steps = {}
    for own, (time, difference) in times.items():
        if time != DISABLED and jmt.classes[own].get("referenceSource") == name:
            steps[own] = ("source", {"interarrival": time} | ({"types": [own]} if jmt.own[1:] else {}))
            jmt.differs(name, difference + " and is missing" * (time is None))
    for own, step in steps.items() if len(steps) > 1 else ():
        jmt.drawing.node((name, own), [step], f"{name}: {own}")
        jmt.drawing.link((name, own), name)
    return list(steps.values()) if len(steps) == 1 else []


def _check_queue(jmt: JmtModel, name: str, core: Element) -> None:
    queue, visiting = jmt.nodes[name].get("Queue"), jmt.visiting(name)
    ranked = len({jmt.classes[own].get("priority") for own in visiting}) > 1
    parts = [*([] if queue is None else queue.iter()), *core.iter()]
    usual = ("TailStrategy", "FCFSstrategy", "EPSStrategy", *("TailStrategyPriority",) * (not ranked))
    for part in [
        kind(p)
        for p in parts
        if any(f"{own}Strategies." in p.get("classPath", "") for own in ("QueuePut", "QueueGet", "PS", "Impatience"))
    ]:
        jmt.differs(name, f"its rule {part} is left out" * (part not in usual))
    for parameter in [*([] if queue is None else queue), *core]:
        title = parameter.get("name", "")
        has_time = any(kind(part).endswith("Par") for part in parameter.iter())
        jmt.differs(name, f"its {title} is left out" * (has_time and title != "ServiceStrategy"))
        many = [own for own in parameter.iter("value") if title == "classParallelism" and own.text != "1"]
        jmt.differs(name, "a job takes one server instead of several" * bool(many))
        jmt.differs(
            name, "its servers of several types are all alike" * (title == "serverNames" and len(parameter) > 1)
        )


def _buffer(jmt: JmtModel, name: str, servers: int, limit: int | None) -> list[Step]:
    """JMT's size counts the jobs in service too."""
    queue = jmt.nodes[name].get("Queue")
    size = jmt.size(name)
    rules = {text(rule) for own, rule in jmt.each(queue, "dropStrategies").items() if own in jmt.visiting(name)}
    if limit is not None and not 0 <= size < limit:
        size, rules = limit, {"drop"}
    if size < 0 or servers < 0:
        return []
    actions = {"drop": "lose", "BAS blocking": "block", "waiting queue": "report"}
    rule = min(rules, default="drop")
    jmt.differs(name, f'all classes get the rule "{rule}" when it is full' * (len(rules) > 1))
    jmt.differs(name, f'its rule "{rule}" became blocking' * (rule not in actions))
    jmt.differs(
        name,
        "its size is left out" * ("PSServer" in jmt.nodes[name]) or "its size is below its servers" * (size < servers),
    )
    return [("buffer", {"capacity": max(size - servers, 0), "when_full": actions.get(rule, "block")})]
