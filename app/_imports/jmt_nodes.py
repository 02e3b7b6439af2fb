"""What each node of a JMT model becomes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from sojourn._imports.drawing import Step
from sojourn._imports.jmt_model import JmtModel
from sojourn._imports.jmt_rules import check_rules_together, impatience, order_of_work
from sojourn._imports.jmt_servers import ServerType, server_types
from sojourn._imports.jmt_times import DISABLED, kind, text, time_of

_MOST_SERVERS = 500
_TIMES_THAT_ARE_READ = ("ServiceStrategy", "ServerStrategy", "Impatience")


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
    return [] if core is None else _queue_and_servers(jmt, name, core, limit)


def _queue_and_servers(jmt: JmtModel, name: str, core: Element, limit: int | None) -> list[Step]:
    sections = jmt.nodes[name]
    types = server_types(jmt, name, core)
    if "Delay" in sections and "type_service" not in (station := _station(types[0])):
        return [("delay", {"time": station["service"]})]
    _check_queue(jmt, name, core)
    servers = -1 if "Delay" in sections else sum(own.servers for own in types)
    if servers < 0:
        jmt.remarks.append(f'"{name}" has {_MOST_SERVERS} servers instead of unlimited ones.')
        types = [types[0]._replace(servers=_MOST_SERVERS)]
    order = order_of_work(jmt, name, types[0].times) if servers >= 0 else {}
    if "PSServer" in sections:
        order = {"discipline": "processor_sharing"}
    buffer = _buffer(jmt, name, servers, limit)
    has_no_queue = servers < 0 or (buffer.get("capacity"), buffer.get("when_full")) == (0, "lose")
    buffer |= {} if has_no_queue else impatience(jmt, name)
    check_rules_together(jmt, name, buffer, order)
    queue: list[Step] = [("buffer", buffer)] if buffer else []
    if len(types) == 1:
        return [*queue, ("station", _station(types[0]) | order)]
    if order:
        jmt.differs(name, "its servers of several types take jobs one at a time in their order of arrival")
    _draw_server_types(jmt, name, types)
    return [*queue, ("split", {"rule": "first_free"})]


def _station(servers: ServerType) -> dict[str, Any]:
    usual = next(iter(servers.times.values()), None)
    others = {own: time for own, time in servers.times.items() if time != usual and time is not None}
    station = {"service": usual} | ({"servers": servers.servers} if servers.servers != 1 else {})
    return station | ({"type_service": others} if others else {})


def _draw_server_types(jmt: JmtModel, name: str, types: Sequence[ServerType]) -> None:
    """Their stations lie between the node's own elements and a further node, from which its routes start."""
    end = jmt.ends[name] = (name, len(types))
    jmt.drawing.node(end, [], f"After {name}")
    for number, servers in enumerate(types):
        jmt.drawing.node((name, number), [("station", _station(servers))], servers.name)
        jmt.drawing.link(name, (name, number))
        jmt.drawing.link((name, number), end)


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
    """Lists all that no other function reads."""
    queue = jmt.nodes[name].get("Queue")
    for part in [*([] if queue is None else queue.iter()), *core.iter()]:
        is_rule = any(f"{own}Strategies." in part.get("classPath", "") for own in ("QueueGet", "PS"))
        if is_rule and kind(part) not in ("FCFSstrategy", "EPSStrategy"):
            jmt.differs(name, f"its rule {kind(part)} is left out")
    for parameter in [*([] if queue is None else queue), *core]:
        title = parameter.get("name", "")
        has_time = any(kind(part).endswith("Par") for part in parameter.iter())
        jmt.differs(name, f"its {title} is left out" * (has_time and title not in _TIMES_THAT_ARE_READ))
        many = [own for own in parameter.iter("value") if title == "classParallelism" and own.text != "1"]
        jmt.differs(name, "a job takes one server instead of several" * bool(many))


def _buffer(jmt: JmtModel, name: str, servers: int, limit: int | None) -> dict[str, Any]:
    """JMT's size counts the jobs in service too."""
    queue = jmt.nodes[name].get("Queue")
    size = jmt.size(name)
    rules = {text(rule) for own, rule in jmt.each(queue, "dropStrategies").items() if own in jmt.visiting(name)}
    if limit is not None and not 0 <= size < limit:
        size, rules = limit, {"drop"}
    if size < 0 or servers < 0:
        return {}
    actions = {"drop": "lose", "BAS blocking": "block", "waiting queue": "report"}
    rule = min(rules, default="drop")
    jmt.differs(name, f'all classes get the rule "{rule}" when it is full' * (len(rules) > 1))
    jmt.differs(name, f'its rule "{rule}" became blocking' * (rule not in actions))
    jmt.differs(
        name,
        "its size is left out" * ("PSServer" in jmt.nodes[name]) or "its size is below its servers" * (size < servers),
    )
    return {"capacity": max(size - servers, 0), "when_full": actions.get(rule, "block")}
