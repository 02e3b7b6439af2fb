"""Reading and writing `.sojourn` files. docs/file-format.md describes them."""

from __future__ import annotations

import errno
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from sojourn._files.atomic import write_atomically
from sojourn._files.limits import CONNECTIONS, ELEMENTS, JSON_ITEMS, NESTING, PROJECT_BYTES, check_count, read_limited
from sojourn._version import VERSION
from sojourn.components import has_newer_pull_system
from sojourn.engine.model.drawing import (
    Connection,
    Element,
    FloorPlan,
    Model,
    ModelError,
    Note,
    floor_plan_of,
    frozen,
    notes_of,
    studies_of,
    thawed,
)
from sojourn.engine.model.parameters import hint, shown
from sojourn.engine.model.units import SECONDS, parse_time

FORMAT_VERSION = 5
"""Each version only adds keys. A project is written in the lowest that holds it, for older releases."""
_FLOOR_PLAN_VERSION = 2
_PARAMETER_VERSIONS = {("sink", "service_target"): 3, ("batch_station", "machines"): 4}
_PARAMETER_VERSIONS |= {
    (type, name): 5
    for type, names in (
        ("station", "team loading_time changeover_team priorities interrupts promised_wait service_target"),
        ("buffer", "patience balking promised_wait service_target"),
        ("split", "rule"),
    )
    for name in names.split()
}
_TYPE_VERSIONS = {"lift": 4, "sorter": 4, "team": 5, "fleet": 5, "transport": 5}
SUFFIX = ".sojourn"
_KEYS = (
    "format",
    "version",
    "title",
    "time_unit",
    "time_step",
    "elements",
    "connections",
    "notes",
    "studies",
    "floor_plan",
)


def load(path: str | os.PathLike[str]) -> Model:
    """Reads a project. Raises `ModelError` if the file cannot be read or is not a project that this version knows."""
    content = read_limited(path, PROJECT_BYTES)
    try:
        return from_text(_decode(content))
    except ModelError as error:
        raise ModelError(f'"{Path(path).name}" cannot be opened. {error}') from None


def save(model: Model, path: str | os.PathLike[str]) -> None:
    """Writes a project, also a half-drawn one. After an `OSError`, an older file at `path` is still whole."""
    content = to_text(model).encode("utf-8", errors="backslashreplace")
    if len(content) > PROJECT_BYTES or len(model.elements) > ELEMENTS or len(model.connections) > CONNECTIONS:
        raise OSError(errno.EFBIG, "The project is past the limits of a file, and could not be opened again", str(path))
    write_atomically(Path(path), content)


def _decode(content: bytes) -> str:
    """UTF-8, or UTF-16 or UTF-32 as Windows editors write them. A code page is not guessed: names would change."""
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ModelError(f"Line {line} is not UTF-8 text; save the file again with the encoding UTF-8.") from None


def from_text(text: str) -> Model:
    if not text.strip():
        raise ModelError("The file is empty.")
    check_count(sum(map(text.count, ",[{")), JSON_ITEMS, "values")
    try:
        return _from_data(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        reason = error.msg[0].lower() + error.msg[1:].removesuffix(" at").removesuffix(" starting")
        raise ModelError(f"The JSON is broken in line {error.lineno}, column {error.colno}: {reason}.") from None
    except RecursionError:
        raise ModelError("The JSON is nested too deeply.") from None
    except ModelError:
        raise
    except ValueError:
        raise ModelError("The JSON holds a number with too many digits.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            where = next((f' in "{value}"' for key, value in pairs if key == "id"), "")
            raise ModelError(f'The key "{key}" is given twice{where}.')
        found[key] = value
    return found


def _from_data(data: Any) -> Model:
    if not isinstance(data, dict) or data.get("format") != "sojourn":
        raise ModelError('It is not a Sojourn project, which would have "format": "sojourn".')
    version = data.get("version")
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1 or version % 1:
        raise ModelError(f'"version" must be a whole number such as 1, but is {shown(version)}.')
    if version > FORMAT_VERSION:
        raise ModelError(
            f"It has format version {version}, and Sojourn {VERSION} reads up to version {FORMAT_VERSION}; "
            "update Sojourn."
        )
    _check_keys(data, _KEYS, "at the top of the file")
    check_count(_depth(data), NESTING, "levels of nesting")
    for key, most in (("elements", ELEMENTS), ("connections", CONNECTIONS), ("notes", ELEMENTS)):
        check_count(len(_objects(data, key)), most, key)
    _check_areas(_objects(data, "elements"))
    unit, step = data.get("time_unit", "s"), data.get("time_step")
    try:
        if isinstance(step, str) and isinstance(unit, str) and unit in SECONDS:
            step = parse_time(step, unit)
        studies = frozen(_objects(data, "studies"))
    except ValueError as error:
        raise ModelError(f'In "time_step" or "studies", {str(error).rstrip(".")}.') from None
    return Model(
        time_unit=unit,
        time_step=step,
        title="" if data.get("title") is None else data["title"],
        elements=tuple(_element(number, item) for number, item in enumerate(_objects(data, "elements"), 1)),
        connections=tuple(_connection(number, item) for number, item in enumerate(_objects(data, "connections"), 1)),
        _notes=tuple(_note(number, item) for number, item in enumerate(_objects(data, "notes"), 1)),
        _studies=studies,
        _floor_plan=_floor_plan(data.get("floor_plan")),
    )


def _depth(data: Any) -> int:
    containers = [data]
    depth = 0
    while containers and depth <= NESTING:
        contents = (container.values() if isinstance(container, dict) else container for container in containers)
        containers = [item for items in contents for item in items if isinstance(item, dict | list)]
        depth += 1
    return depth


def _check_areas(elements: list[dict[str, Any]]) -> None:
    """Follows all lists of members at once. A cycle is a problem on its area, and no fault of the file."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    for item in [item for item in elements if isinstance(item.get("members"), list)]:
        graph.add_edges_from((str(item.get("id")), id) for id in item["members"] if isinstance(id, str))
    rings = nx.condensation(graph)
    sizes = [len(rings.nodes[node]["members"]) for node in rings]
    check_count(nx.dag_longest_path_length(rings) + max(sizes, default=1) - 1, NESTING, "levels of areas")


def _floor_plan(item: Any) -> FloorPlan | None:
    if item is None:
        return None
    if not isinstance(item, dict):
        raise ModelError('"floor_plan" must be an object.')
    _check_keys(item, ("image", "position", "width", "metres"), "in the floor plan")
    return FloorPlan(item.get("image", 0), item.get("position", (0, 0)), item.get("width", 0), item.get("metres"))


def _check_keys(item: dict[str, Any], known: tuple[str, ...], where: str) -> None:
    for key in item:
        if key not in known:
            raise ModelError(f'The key "{key}" {where} is unknown{hint(key, known)}.')


def _objects(data: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = data.get(key, [])
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ModelError(f'"{key}" must be a list of objects, such as [{{...}}, {{...}}].')
    return items


def _element(number: int, item: dict[str, Any]) -> Element:
    if "id" not in item:
        raise ModelError(f'Element number {number} has no "id".')
    id, type, label, position = (item.pop(key, None) for key in ("id", "type", "label", "position"))
    return Element(id, type, item, label, position)


def _connection(number: int, item: dict[str, Any]) -> Connection:
    for key in ("from", "to"):
        if key not in item:
            raise ModelError(f'Connection number {number}, {shown(item)}, has no "{key}".')
    return Connection(item.pop("from"), item.pop("to"), item)


def _note(number: int, item: dict[str, Any]) -> Note:
    _check_keys(item, ("id", "text", "position"), f"in note number {number}")
    return Note(item.get("id", f"note{number}"), item.get("text", ""), item.get("position", (0, 0)))


def to_text(model: Model) -> str:
    """One element, connection or note on each line, so that a diff shows what changed."""
    plan = floor_plan_of(model)
    head: dict[str, Any] = {"format": "sojourn", "version": _lowest_version(model), "title": model.title or None}
    head |= {"time_unit": model.time_unit, "time_step": model.time_step}
    lists = {
        "elements": [_element_data(element) for element in model.elements],
        "connections": [{"from": c.source, "to": c.target, **thawed(c.parameters)} for c in model.connections],
        "notes": [{"id": n.id, "text": n.text, "position": _position(n.position)} for n in notes_of(model)],
        "studies": thawed(studies_of(model)),
    }
    lines = [f'  "{key}": {_json(value)}' for key, value in head.items() if value is not None]
    for key, items in lists.items():
        if items:
            lines.append(f'  "{key}": [\n' + ",\n".join(f"    {_json(item)}" for item in items) + "\n  ]")
        elif key in ("elements", "connections"):
            lines.append(f'  "{key}": []')
    if plan:
        written = {
            "position": _position(plan.position),
            "width": plan.width,
            "metres": plan.metres,
            "image": plan.image,
        }
        lines.append(f'  "floor_plan": {_json(written)}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _lowest_version(model: Model) -> int:
    versions = [_PARAMETER_VERSIONS.get((e.type, name), 1) for e in model.elements for name in e.parameters]
    versions += [_TYPE_VERSIONS.get(element.type, 1) for element in model.elements]
    if _has_values_of_version_5(model) or has_newer_pull_system(model):
        versions.append(5)
    return max([_FLOOR_PLAN_VERSION if floor_plan_of(model) else 1, *versions])


def _has_values_of_version_5(model: Model) -> bool:
    """Those under keys that older versions have too."""
    for element in model.elements:
        failures = element.parameters.get("failures")
        has_repair_team = isinstance(failures, Mapping) and "team" in failures
        has_new_order = element.parameters.get("discipline") in ("priority", "lifo", "random")
        if element.type == "station" and (has_repair_team or has_new_order):
            return True
    return any("side_exit" in link.parameters and model[link.source].type == "buffer" for link in model.connections)


def _element_data(element: Element) -> dict[str, Any]:
    data: dict[str, Any] = {"id": element.id, "type": element.type}
    if element.label is not None:
        data["label"] = element.label
    data |= thawed(element.parameters)
    if element.position is not None:
        data["position"] = _position(element.position)
    return data


def _position(position: tuple[float, float]) -> list[float]:
    return [int(value) if value.is_integer() else value for value in position]


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)
