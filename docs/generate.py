"""Writes the page of elements, the table of elements by methods and the bibliography, all from the code."""

import ast
import re
import sys
from collections import defaultdict
from pathlib import Path

from sojourn.components import FIGURES, build_network, library
from sojourn.engine.decomposition.support import DECOMPOSITION, WITH_BACK_UP, WITH_BLOCKING, WITH_CARDS
from sojourn.engine.distributions.families import FAMILIES
from sojourn.engine.exact.support import EXACT
from sojourn.engine.network.features import DEVICES, FLEETS, GIVING_UP, ORDER_OF_WORK, TEAMS, Support, features_of
from sojourn.engine.simulation.support import SIMULATION

DOCS = Path(__file__).parent
PORTS = {"none": "no {}", "one": "one {}", "many": "any number of {}s"}


def table(header, rows):
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows])


def parameter_rows(declared, prefix="", where=""):
    for parameter in declared.parameters():
        default = "required" if parameter.required else parameter.blank or "none"
        default = default if parameter.default is None else f"`{parameter.default}`"
        kind = ", ".join(f"`{key}`" for key in parameter.choices) or parameter.kind.name.lower().replace("_", " ")
        yield [f"`{prefix}{parameter.name}`{where}", kind, default, parameter.help]
        if parameter.group:
            yield from parameter_rows(parameter.group.declared, f"{prefix}{parameter.name}.")


def element_section(component):
    declared = component.declaration
    rows = [
        *parameter_rows(component),
        *parameter_rows(declared.inputs.connection, where=" on a connection in"),
        *parameter_rows(declared.outputs.connection, where=" on a connection out"),
    ]
    sides = ((declared.inputs, "input"), (declared.outputs, "output"))
    ports = " and ".join(
        f"up to {side.most} {word}s" if side.most else PORTS[side.count].format("optional " * side.is_optional + word)
        for side, word in sides
    )
    figures = f" Figures: {', '.join(f'`{name}`' for name in declared.figures)}." if declared.figures else ""
    parts = [f"## {declared.title}", declared.summary, f"Type `{declared.type}`, with {ports}.{figures}"]
    return "\n\n".join(parts + [table(["Parameter", "Kind", "Default", "Meaning"], rows)] * bool(rows))


def elements_page():
    families = [
        [f"`{key}`", ", ".join(f"`{name}`" for name in f.model_fields), f.summary] for key, f in FAMILIES.items()
    ]
    figures = [
        [f"`{name}`", "distribution" if f.is_distribution else "number", f.meaning] for name, f in FIGURES.items()
    ]
    parts = [
        "# Elements, distributions and figures",
        "Generated from the declarations by `docs/generate.py`. [How units move](behaviour.md) has the common rules.",
        *map(element_section, library().values()),
        "## Distributions",
        "`scv` is variance over squared mean, at most 50. A random count is `constant`, `uniform` (each whole number "
        "from `min` to `max`), `geometric` or `table`, from 1 to 5000.",
        table(["`dist`", "Parameters", "Meaning"], families),
        "## Figures",
        "Every element but the best policy has `throughput`, and each that units pass has `interdeparture_time`. A "
        "sink or inventory also "
        "has `sojourn_time` and `throughput` under `sources.ID` for each source that feeds it, and under `types.NAME` "
        "for each order type. `system` has `throughput` (of all sinks, inventories without an output, demand classes "
        "and local "
        "warehouses or, without any, of the carriers), `wip` and `cost`.",
        table(["Figure", "Kind", "Meaning"], figures),
    ]
    return "\n\n".join(parts) + "\n"


SOLVERS = {
    "Decomposition": Support(DECOMPOSITION.features | TEAMS | FLEETS),
    "With back-up": WITH_BACK_UP,
    "With supplies, losses or assemblies": WITH_BLOCKING,
    "With cards": WITH_CARDS,
    "Exact": EXACT,
    "Simulation": SIMULATION,
}
OPTIONS = {
    "arrivals.batch": "batches",
    "belt": "rigid and blocking",
    "fork_join.fork": "several pieces",
    "junction.loses": "losses",
    "polling_server.overflow": "overflow",
    "routing_by_type": "routing by type",
    "server.changeovers": "changeovers",
    "server.shared": "sharing",
    "server.type_times": "times by type",
    **dict.fromkeys(("supply", "supply.mix", "on_order", "on_order.mix"), "a supply or orders"),
    "stock.whole_orders": "whole orders",
    "stock.lead_time": "an outside supplier",
    "stock.several_askers": "several customers",
    **dict.fromkeys(("stock.supplier", "stock.customers"), "echelons"),
    **dict.fromkeys(("polling_server", "input_queues"), "a transfer time"),
    **dict.fromkeys(TEAMS - {"staffing.setters"}, "people"),
    **dict.fromkeys(ORDER_OF_WORK, "an order of work"),
    **dict.fromkeys(GIVING_UP, "giving up"),
    "team.assignment": "the weighted assignment",
    "junction.routing": "a routing rule",
}
"""The words for each feature that only some elements of a type use. Their details need none."""
DETAILS = DEVICES | {
    "staffing.setters",
    "changeovers.first",
    "changeovers.mix",
    "ordering.reviews",
    "ordering.first_review",
}


def features_by_type():
    """The sets of features that the elements of each type use, in the random models, which hold every option."""
    sys.path.insert(0, str(DOCS.parent / "benchmarks"))
    from random_models import random_model

    found = defaultdict(list)
    for seed in range(200):
        model = random_model(seed)
        network = build_network(model)
        for id, node in network.nodes.items():
            if not node.expansion.standalone:
                found[model[id].type].append(set(features_of(network, id)) - {"time_step"})
    return found


def coverage(uses, support):
    lacking = [features - support.features for features in uses]
    if all(lacking):
        return "no"
    options = {OPTIONS[name] for names in lacking for name in names if name in OPTIONS or name not in DETAILS}
    return f"not with {', '.join(sorted(options))}" if options else "yes"


def methods_table():
    uses, titles_by_cells = features_by_type(), defaultdict(list)
    for type, component in library().items():
        if type in uses:
            cells = tuple(coverage(uses[type], support) for support in SOLVERS.values())
            titles_by_cells[cells].append(component.declaration.title)
    titles_by_cells[tuple(coverage([{"time_step"}], support) for support in SOLVERS.values())].append("A time step")
    rows = [[", ".join(titles), *cells] for cells, titles in titles_by_cells.items()]
    others = [component.declaration.title for type, component in library().items() if type not in (*uses, "area")]
    return table(["Element", *SOLVERS], rows) + f"\n\nThese have methods of their own: {', '.join(others)}."


def methods_page():
    text = (DOCS / "methods.md").read_text(encoding="utf-8")
    before, _, after = re.split(r"(?<=features\. -->\n)(.*)(?=<!-- End)", text, flags=re.DOTALL)
    return f"{before}{methods_table()}\n{after}"


def citations():
    """Each entry of a docstring's section "References", with the files that cite it."""
    files_by_entry = defaultdict(set)
    for path in sorted(
        path for folder in ("app", "components", "engine") for path in (DOCS.parent / folder).rglob("*.py")
    ):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                for key, entry in re.findall(r"\.\. \[(\S+)\] (.+(?:\n +\S.*)*)", ast.get_docstring(node) or ""):
                    files_by_entry[key, " ".join(entry.split())].add(path.relative_to(DOCS.parent).as_posix())
    return files_by_entry


def bibliography_page():
    rows = []
    for (key, entry), files in sorted(citations().items()):
        links = [f"[{'/'.join(file.removesuffix('.py').split('/')[-2:])}](../{file})" for file in sorted(files)]
        rows.append([key, entry, ", ".join(links)])
    parts = [
        "# Bibliography",
        "Generated from the docstrings by `docs/generate.py`. A method that cites nothing says in its docstring that "
        "it is a standard result or Sojourn's own.",
        table(["Key", "Source", "Used in"], rows),
    ]
    return "\n\n".join(parts) + "\n"


PAGES = {"elements.md": elements_page, "methods.md": methods_page, "bibliography.md": bibliography_page}

if __name__ == "__main__":
    for name, write in PAGES.items():
        (DOCS / name).write_text(write(), encoding="utf-8")
