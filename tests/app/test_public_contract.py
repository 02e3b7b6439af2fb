"""What a release promised keeps working. The files in `formats` were written by that release, and never change."""

import json
from pathlib import Path

import pytest
from contract import contract, figure_paths
from layouts import exponential, one_station

import sojourn

FORMATS = Path(__file__).parent / "formats"
RELEASED = json.loads((FORMATS / "contract-0.1.0.json").read_text(encoding="utf-8"))
SAMPLES = sorted((FORMATS / "all-elements").glob("*.sojourn"))


def lost_entries(released, present):
    """A parameter that was required may have got a default."""
    released = {name: [entry for entry in entries if entry != "required"] for name, entries in released.items()}
    return {
        name: [entry for entry in entries if entry not in present[name]] if name in present else "gone"
        for name, entries in released.items()
        if name not in present or not set(entries) <= set(present[name])
    }


@pytest.mark.parametrize("part", ["python", "command line", "elements", "distributions", "figures"])
def test_nothing_that_was_released_is_gone_or_changed(part):
    assert lost_entries(RELEASED[part], contract()[part]) == {}


def test_released_calls_need_no_new_argument_and_keep_their_order():
    present = contract()["python"]
    for name, released in RELEASED["python"].items():
        by_position = [entry for entry in released if "POSITIONAL" in entry]
        assert present[name][: len(by_position)] == by_position, name
        assert [entry for entry in present[name] if entry.endswith("required") and entry not in released] == [], name


def test_json_keeps_its_keys():
    model = one_station(exponential(10), exponential(5))
    present = {
        "solve": sojourn.solve(model).to_dict(),
        "simulation": sojourn.solve(model, "simulation", time_limit=0.01).to_dict(),
        "study": sojourn.study(model, {"kind": "rank", "figures": ["system.wip"]}).to_dict(),
    }
    assert lost_entries(RELEASED["json"], present) == {}


def test_the_samples_hold_every_released_element_type():
    held = {element.type for path in SAMPLES for element in sojourn.load(path).elements}
    assert held == {name for name in RELEASED["elements"] if "." not in name}


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_a_released_project_opens_whole_and_keeps_its_figure_paths(path, tmp_path):
    model = sojourn.load(path)
    sojourn.save(model, tmp_path / path.name)
    assert (tmp_path / path.name).read_bytes() == path.read_bytes()
    result = sojourn.solve(model, time_limit=0.05)
    assert [problem for problem in result.problems if problem.severity == "error"] == []
    assert set(RELEASED["figure paths"][path.stem]) <= set(figure_paths(result.to_dict()["figures"]))
