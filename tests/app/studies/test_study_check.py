import json
from dataclasses import replace

import pytest
from cases import FOLDER
from layouts import exponential, gamma, line
from pull_layouts import misleading_conwip
from pytest import approx

import sojourn
from sojourn._cli import main
from sojourn.engine.decomposition import solver
from sojourn.engine.model.drawing import frozen

BACK_UP = sojourn.load(FOLDER / "faults" / "backup-through-merge.sojourn")
CONWIP = misleading_conwip()
LARGEST_LOAD = {"id": "s", "kind": "max_load", "subject_to": [{"figure": "sink1.sojourn_time.mean", "max": "90 s"}]}


@pytest.fixture
def too_hopeful(monkeypatch):
    """The decomposition then gives half of each sojourn time."""
    right = solver.with_dependence

    def halved(*arguments):
        way = right(*arguments)
        return replace(way, time=way.time and way.time.affine(0.5))

    monkeypatch.setattr(solver, "with_dependence", halved)


def fewest_cards(limit):
    vary = [{"parameter": "k.cards", "min": 1, "max": 12}]
    return {"kind": "optimize", "vary": vary, "minimize": "k.cards", "subject_to": [limit]}


def test_a_largest_load_that_misses_its_limit_is_lowered_until_it_keeps_it(too_hopeful):
    # The station is all but an M/G/1 queue, and the way through takes 55 s without a wait (Pollaczek-Khinchine).
    wait, second_moment = 90 - 55, 27**2 * 1.5
    rate = 2 * wait / (second_moment + 2 * wait * 27)
    unchecked, checked = (sojourn.study(BACK_UP, LARGEST_LOAD, check=check).to_dict() for check in (False, True))
    assert unchecked["best"]["values"]["system"]["load"] > 1.04 * 30 * rate
    assert checked["best"]["values"]["system"]["load"] == approx(30 * rate, rel=0.03)
    assert (unchecked["check"], checked["check"], checked["best"]["basis"]) == ("off", "corrected", "simulated")
    assert checked["best"]["figures"]["sink1.sojourn_time.mean"] <= 90


def test_cards_that_the_approximation_wastes_are_saved():
    # Constant times of 13.5 s in all: two cards give 0.148 a second, and three the bottleneck's 0.2.
    found = sojourn.study(CONWIP, fewest_cards({"figure": "system.throughput", "min": 0.18}), check=True)
    assert found.best_model["k"].parameters["cards"] == 3


def test_a_study_says_so_if_no_setting_keeps_the_limit_in_simulation(too_hopeful):
    study = {
        "kind": "optimize",
        "vary": [{"parameter": "station1.servers", "min": 1, "max": 1}],
        "minimize": "station1.servers",
        "subject_to": [{"figure": "sink1.sojourn_time.p95", "max": "6 min"}],
    }
    assert sojourn.study(BACK_UP, study).best_model is not None
    found = sojourn.study(BACK_UP, study, check=True)
    assert found.best_model is None
    assert "found no setting" in found.problems[0].message
    study["vary"][0]["max"] = 4
    assert sojourn.study(BACK_UP, study, check=True).best_model["station1"].parameters["servers"] == 2


def test_a_good_best_setting_stays_and_is_confirmed():
    model = line(gamma(10, 0.7), ("station", {"service": gamma(16, 0.7)}), ("station", {"service": exponential(5)}))
    study = {"kind": "optimize", "vary": [{"parameter": "e1.servers", "min": 1, "max": 6}], "minimize": "e1.servers"}
    study["subject_to"] = [{"figure": "out.sojourn_time.p98", "max": 90}]
    unchecked, checked = (sojourn.study(model, study, check=check).to_dict() for check in (False, True))
    assert (checked["check"], checked["best"]) == ("agrees", unchecked["best"])
    assert checked["confirmation"]["margins"]["out.sojourn_time.p98"] > 0


def test_the_command_checks_by_default_and_tells_what_it_rejected(tmp_path, capsys):
    study = {"id": "s", **fewest_cards({"figure": "system.throughput", "min": 0.18})}
    sojourn.save(replace(CONWIP, _studies=frozen([study])), file := tmp_path / "a.sojourn")
    assert main(["study", str(file)]) == 0
    assert "The approximation had led to" in capsys.readouterr().out
    assert main(["study", str(file), "--json", "--no-check"]) == 0
    assert json.loads(capsys.readouterr().out)["check"] == "off"
