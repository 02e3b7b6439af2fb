"""What the order of work and the impatience at a JMT queue become.

The meanings are those of JMT's engine: the classes in `QueuePutStrategies` and `ImpatienceStrategies`, and `Queue`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element

import networkx as nx

from sojourn._imports.jmt_model import JmtModel
from sojourn._imports.jmt_times import DISABLED, kind, mean_of, named, text, time_of

_PLAIN_ORDERS: dict[str, dict[str, Any]] = {
    "TailStrategy": {},
    "FCFSPRStrategy": {},
    "HeadStrategy": {"discipline": "lifo"},
    "RandStrategy": {"discipline": "random"},
}
"""First come never interrupts. To join at a random position has the same effect as to be picked at random."""
_SIGN_OF_MEAN = {"SEPTStrategy": -1, "LEPTStrategy": 1}
"""The rules that rank classes by their mean service time."""
_LONGEST_BALKING = 1000


def order_of_work(jmt: JmtModel, name: str, times: Mapping[str, Any]) -> dict[str, Any]:
    """A station's parameters. `times` are its service times by class."""
    visiting = jmt.visiting(name)
    strategies = jmt.each(jmt.nodes[name].get("Queue"), "QueuePutStrategy")
    rules = sorted({kind(strategy) for own, strategy in strategies.items() if own in visiting}) or ["TailStrategy"]
    if len(rules) > 1:
        jmt.differs(name, f"its rules {' and '.join(rules)} became first come for all classes")
        return {}
    rule = rules[0].removesuffix("Priority")
    # In JMT, the higher number goes first.
    priorities = {own: float(jmt.classes[own].get("priority", 0)) for own in visiting}
    if rule != rules[0] and len(set(priorities.values())) > 1:
        if rule not in ("TailStrategy", "FCFSPRStrategy"):
            jmt.differs(name, f"within a priority, its rule {rules[0]} became first come")
        return _by_rank(jmt, name, priorities) | ({"interrupts": True} if "PRStrategy" in rule else {})
    if rule in _SIGN_OF_MEAN and None not in times.values():
        return _by_rank(jmt, name, {own: _SIGN_OF_MEAN[rule] * mean_of(time) for own, time in times.items()})
    if rule not in _PLAIN_ORDERS:
        jmt.differs(name, f"its rule {rules[0]} is left out")
    return dict(_PLAIN_ORDERS.get(rule, {}))


def _by_rank(jmt: JmtModel, name: str, ranks: Mapping[str, float]) -> dict[str, Any]:
    """The highest goes first. In Sojourn only the types that are not listed share a rank, and that is the lowest."""
    lowest = [own for own, rank in ranks.items() if rank == min(ranks.values())]
    higher = sorted((own for own in ranks if own not in lowest), key=lambda own: -ranks[own])
    if not higher:
        return {}
    if len({ranks[own] for own in higher}) < len(higher):
        jmt.differs(name, "classes of the same priority are served one before the other")
    return {"discipline": "priority", "priorities": higher + lowest if len(lowest) == 1 else higher}


def impatience(jmt: JmtModel, name: str) -> dict[str, Any]:
    """A buffer's parameters."""
    strategies = jmt.each(jmt.nodes[name].get("Queue"), "Impatience")
    by_class = [_impatience_of(jmt, name, strategies.get(own)) for own in jmt.visiting(name)]
    first = next((parameters for parameters in by_class if parameters), {})
    if not first:
        return {}
    if "PSServer" in jmt.nodes[name]:
        jmt.differs(name, "its impatience is left out")
        return {}
    if any(parameters != first for parameters in by_class):
        jmt.differs(name, "all classes are as impatient as the first that is")
    is_forked = any("Fork" in jmt.nodes[before] for before in nx.ancestors(jmt.graph, name))
    if is_forked or any(own in jmt.closed for own in jmt.visiting(name)):
        jmt.differs(name, "its impatience is left out, because pieces of a job or closed classes would vanish")
        return {}
    return first


def _impatience_of(jmt: JmtModel, name: str, strategy: Element | None) -> dict[str, Any]:
    if strategy is None or text(strategy) == "null":
        return {}
    if kind(strategy) == "Balking":
        return _balking(jmt, name, strategy)
    time, difference = time_of(strategy) if kind(strategy) == "Reneging" else (None, "")
    if time is None or time == DISABLED:
        jmt.differs(name, f"its rule {kind(strategy)} is left out")
        return {}
    jmt.differs(name, difference.replace(" time", " patience"))
    return {"patience": time}


def _balking(jmt: JmtModel, name: str, strategy: Element) -> dict[str, Any]:
    """Each range gives the chance from some number of waiting jobs on. Nobody balks at an empty queue."""
    ranges = [part for part in strategy.iter() if named(part, "from") is not None]
    try:
        chances = {int(text(named(part, "from"))): float(text(named(part, "function"))) for part in ranges}
    except ValueError:
        chances = {}
    if not chances or max(chances) > _LONGEST_BALKING or not all(0 <= chance <= 1 for chance in chances.values()):
        jmt.differs(name, f"its balking is left out; it needs a chance for each range, up to {_LONGEST_BALKING} jobs")
        return {}
    is_ranked = len({jmt.classes[own].get("priority") for own in jmt.visiting(name)}) > 1
    if is_ranked and text(named(strategy, "priorityActivated")) == "true":
        jmt.differs(name, "jobs balk at the whole queue, and not only at those with their priority or a higher one")
    shares = [0.0]
    for waiting in range(1, max(*chances, 1) + 1):
        shares.append(chances.get(waiting, shares[-1] if waiting > 1 else chances.get(0, 0.0)))
    return {"balking": shares} if any(shares) else {}


def check_rules_together(jmt: JmtModel, name: str, buffer: Mapping[str, Any], station: Mapping[str, Any]) -> None:
    """JMT keeps interrupted jobs in the queue, and has those that find it full wait outside in their order."""
    is_impatient = "patience" in buffer or "balking" in buffer
    when_full = buffer.get("when_full")
    is_out_of_turn = station.get("discipline") in ("priority", "lifo", "random")
    if name in jmt.in_regions and when_full != "lose" and (is_impatient or is_out_of_turn):
        jmt.differs(name, "its rules also hold for the jobs that wait before its region")
    if station.get("interrupts"):
        jmt.remarks.append(f'At "{name}", the time for which a job is interrupted does not count as waiting.')
        if is_impatient or when_full:
            jmt.differs(name, "interrupted jobs take no place in its queue, and never give up")
    if when_full == "report" and is_out_of_turn:
        jmt.differs(name, "its order of work also holds for the jobs that find it full")
    if when_full == "block" and is_impatient:
        jmt.differs(name, "the jobs that it blocks are not impatient")
    if when_full == "lose" and "balking" in buffer:
        jmt.remarks.append(f'A job that finds "{name}" full counts as lost, even if it would have balked.')
