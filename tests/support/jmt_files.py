"""Writes small JMT models."""

EXPONENTIAL = "Exponential"


def _part(kind, name, inner, tag="subParameter"):
    return f'<{tag} classPath="{kind}" name="{name}">{inner}</{tag}>'


def value(name, own, tag="subParameter"):
    return _part("java.lang." + ("String" if isinstance(own, str) else "Double"), name, f"<value>{own}</value>", tag)


def time(family=EXPONENTIAL, **parameters):
    given = "".join(value(name.rstrip("_"), own) for name, own in parameters.items())
    inner = _part(f"jmt.engine.random.{family}", family, "") + _part(
        f"jmt.engine.random.{family}Par", "distrPar", given
    )
    return _part("jmt.engine.NetStrategies.ServiceStrategies.ServiceTimeStrategy", "time", inner)


def rate(own):
    return time(lambda_=own)


def _each(name, parts):
    parts = parts if isinstance(parts, dict) else {"A": parts}
    return _part("", name, "".join(f"<refClass>{own}</refClass>{part}" for own, part in parts.items()), "parameter")


def _section(kind, *inner):
    return f'<section className="{kind}">{"".join(inner)}</section>'


def shares(given):
    entries = (
        _part("EmpiricalEntry", "entry", value("stationName", to) + value("probability", p)) for to, p in given.items()
    )
    return _part("RoutingStrategies.EmpiricalStrategy", "routing", "".join(entries))


def rule(name):
    return _part(f"jmt.engine.NetStrategies.RoutingStrategies.{name}Strategy", name, "")


def _router(routing):
    return _section("Router", _each("RoutingStrategy", routing or rule("Random")))


def source(times, routing=None):
    return _section("RandomSource", _each("ServiceStrategy", times)) + _router(routing)


def reneging(patience):
    return patience.replace("ServiceStrategies.ServiceTimeStrategy", "ImpatienceStrategies.Reneging")


def balking(chances, by_priority="false"):
    """`chances` hold from each number of waiting jobs on."""
    ranges = "".join(_part("LDParameter", "range", value("from", n) + value("function", p)) for n, p in chances.items())
    strategy = _part("LoadDependentStrategy", "LoadDependentStrategy", _part("LDParameter", "LDParameter", ranges))
    kind = "jmt.engine.NetStrategies.ImpatienceStrategies.Balking"
    return _part(kind, "Balking", strategy + value("priorityActivated", by_priority))


def queue(times, servers=1, size=-1, when_full="drop", routing=None, order="TailStrategy", impatience=None, types=None):
    """With `types`, a policy and the count of each type of servers, `times` is a list with the time of each."""
    classes = times if isinstance(times, dict) else "A"
    put = _part(f"jmt.engine.NetStrategies.QueuePutStrategies.{order}", order, "")
    line = [value("size", size, "parameter"), _each("dropStrategies", dict.fromkeys(classes, value("drop", when_full)))]
    line.append(_each("QueuePutStrategy", dict.fromkeys(classes, put)))
    if impatience:
        line.append(_each("Impatience", impatience))
    server = [value("maxJobs", servers, "parameter")]
    if types:
        policy, counts = types
        server.append(_part("", "ServiceStrategy", "".join(times), "parameter"))
        server.append(_part("", "serverNames", "".join(value("name", name) for name in counts), "parameter"))
        server.append(_part("", "serversPerServerType", "".join(value("n", n) for n in counts.values()), "parameter"))
        server.append(value("schedulingPolicy", policy, "parameter"))
    else:
        server.append(_each("ServiceStrategy", times))
    return _section("Queue", *line) + _section("Server", *server) + _router(routing)


def delay(times):
    return _section("Delay", _each("ServiceStrategy", times)) + _router(None)


SINK, LOGGER = _section("JobSink"), _section("LogTunnel") + _router(None)
FORK = _section("Fork", value("jobsPerLink", 1, "parameter"))
JOIN = _section("Join", _each("JoinStrategy", _part("JoinStrategies.NormalJoin", "join", ""))) + _router(None)


def model(nodes, links, classes=("A",), closed=0, more="", places=None):
    """`links` are rows of names, such as "in q out". Classes start at the first node, and may map to priorities."""
    kind = f'type="closed" customers="{closed}"' if closed else 'type="open"'
    priorities = classes if isinstance(classes, dict) else dict.fromkeys(classes, 0)
    start = f'referenceSource="{next(iter(nodes))}"'
    parts = [f'<userClass name="{own}" {kind} priority="{rank}" {start}/>' for own, rank in priorities.items()]
    parts += [f'<node name="{name}">{sections}</node>' for name, sections in nodes.items()]
    for names in (row.split() for row in links):
        parts += [f'<connection source="{names[n]}" target="{names[n + 1]}"/>' for n in range(len(names) - 1)]
    at = "".join(
        f'<station name="{name}"><position x="{x}" y="{y}"/></station>' for name, (x, y) in (places or {}).items()
    )
    return f'<?xml version="1.0"?><archive><sim>{"".join(parts)}{more}</sim><jmodel>{at}</jmodel></archive>'
