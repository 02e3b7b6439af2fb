import json
import math
import re
from dataclasses import replace

import pytest
from cases import FOLDER
from layouts import exponential, gamma, line, one_station
from pull_layouts import misleading_conwip
from pytest import approx

import sojourn
from sojourn._api import solution_of
from sojourn._cli import main
from sojourn.components import build_network
from sojourn.engine.simulation import driver
from sojourn.engine.simulation.settings import Settings
from sojourn.engine.solve.check import run_check, with_check
from sojourn.engine.solve.methods import Job, simulate

MM1 = one_station(exponential(10), exponential(6))
TANDEM = line(gamma(10, 0.7), ("station", {"service": gamma(6, 0.7)}), ("station", {"service": gamma(7, 1.3)}))
TIME = ("out", "sojourn_time")


def fault(name):
    return FOLDER / "faults" / f"{name}.sojourn"


def checked_claim(model, change, **settings):
    """Checks the model's right figures, after `change` has spoilt some."""
    right = solution_of(model)
    claim = replace(right, figures={**right.figures, **change(right.figures)}, approximate=frozenset([TIME]))
    return with_check(claim, run_check(build_network(model), claim, Settings(**settings), lambda: False))


# Priority: Cobham. Losses: the exact chain. Back-up: an independent simulation.
RIGHT = {
    "backup-through-merge": {"sink1.sojourn_time.p95": 11.1 * 60, "conveyor1.length_needed": 13.6},
    "lost-against-full": {"q1.loss_probability": 0.00291, "q1.full_probability": 0.00291},
    "priority-merge": {"out.sources.r.sojourn_time.mean": 3.124, "out.sources.n.sojourn_time.mean": 9.219},
}


@pytest.mark.parametrize("name", RIGHT)
def test_models_that_mislead_the_decomposition_come_out_right(name):
    result = sojourn.solve(sojourn.load(fault(name)), check=True)
    assert {path: result.figure(path) for path in RIGHT[name]} == approx(RIGHT[name], rel=0.05)


def test_a_correction_says_that_the_approximation_is_off():
    result = sojourn.solve(sojourn.load(fault("backup-through-merge")), check=True)
    assert result.check == "corrected"
    assert result.method == "simulation"
    assert any("approximation is off" in problem.message for problem in result.problems)


@pytest.mark.parametrize(("factor", "verdict"), [(1, "agrees"), (0.8, "corrected")])
def test_the_utilization_of_a_team_is_checked(factor, verdict):
    model = MM1.add("crew", "team", count=1).update("work", team="crew")
    checked = checked_claim(model, lambda figures: {("crew", "utilization"): factor * 0.6})
    assert checked.confirmation.verdict == verdict
    assert checked.number("crew", "utilization") == approx(0.6, rel=0.03)


def test_a_good_approximation_is_kept_as_it_is():
    plain, checked = (sojourn.solve(TANDEM, check=check).to_dict() for check in (False, True))
    assert (plain["check"], checked["check"], checked["method"]) == ("off", "agrees", "decomposition")
    assert (checked["figures"], checked["problems"]) == (plain["figures"], [])


@pytest.mark.parametrize(
    ("factor", "verdict"), [(1, "agrees"), (1.02, "agrees"), (1.09, "corrected"), (0.91, "corrected")]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_verdict_follows_the_size_of_the_error(factor, verdict, seed):
    found = checked_claim(MM1, lambda figures: {TIME: figures[TIME].affine(factor)}, seed=seed)
    assert found.confirmation.verdict == verdict
    assert found.distribution(*TIME).mean == approx(15, rel=0.03)


def test_a_wrong_service_level_is_corrected_although_it_is_within_five_percent():
    model = MM1.update("out", promised_time=45)
    found = checked_claim(model, lambda figures: {("out", "service_level"): 0.98})
    assert found.number("out", "service_level") == approx(1 - math.exp(-3), abs=0.004)


@pytest.mark.parametrize(("places", "verdict"), [(11, "agrees"), (9, "corrected"), (14, "corrected")])
def test_the_places_needed_are_checked(places, verdict):
    # More than k wait for the share 0.7 ** (k + 2) of the time, which is 0.97 % at 11.
    model = line(exponential(10), ("buffer", {}), ("station", {"service": exponential(7)}))
    assert checked_claim(model, lambda _: {("e1", "places_needed"): places}).confirmation.verdict == verdict


def test_places_for_an_overflow_that_no_simulation_sees_are_not_corrected():
    model = line(exponential(10), ("buffer", {"overflow_target": 1e-6}), ("station", {"service": exponential(7)}))
    assert checked_claim(model, lambda _: {}).number("e1", "places_needed") == 37
    simulated = sojourn.solve(model, "simulation", precision=0.02)
    assert any("too rare" in problem.message for problem in simulated.problems)


def test_breakdowns_that_the_simulation_has_not_met_correct_nothing():
    failures = {"time_to_failure": exponential(3e8), "time_to_repair": exponential(3e4)}
    found = checked_claim(MM1.update("work", failures=failures), lambda _: {}, seconds=1)
    assert found.confirmation.verdict == "undecided"


def test_an_overload_that_the_approximation_missed_is_found():
    claim = replace(solution_of(MM1), approximate=frozenset([TIME]))
    blocked = line(exponential(10), ("buffer", {"capacity": 0}), ("station", {"service": exponential(10.5)}))
    found = with_check(claim, run_check(build_network(blocked), claim, Settings(seconds=1), lambda: False))
    assert (found.confirmation.verdict, found.figures[TIME], found.problems[0].severity) == ("corrected", None, "error")


def test_an_overload_that_the_approximation_made_up_is_taken_back():
    found = checked_claim(MM1, lambda _: {TIME: None})
    assert found.distribution(*TIME).mean == approx(15, rel=0.03)


def test_too_noisy_a_simulation_leaves_the_approximation_and_says_so():
    model = TANDEM.update("e2", service=gamma(9.95, 1.3))
    result = sojourn.solve(model, check=True, time_limit=0.2)
    assert (result.check, result.method) == ("undecided", "decomposition")
    assert any("could not confirm" in problem.message for problem in result.problems)


@pytest.fixture
def misleading(tmp_path):
    sojourn.save(misleading_conwip(), tmp_path / "conwip.sojourn")
    return str(tmp_path / "conwip.sojourn")


@pytest.mark.parametrize(
    ("words", "method", "check"),
    [
        ([], "simulation", "corrected"),
        (["--no-check"], "decomposition", "off"),
        (["--method", "decomposition"], "decomposition", "off"),
        (["--method", "simulation"], "simulation", "not needed"),
    ],
)
def test_the_command_checks_unless_told_otherwise(words, method, check, misleading, capsys):
    assert main(["solve", misleading, "--json", *words]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["method"], answer["check"]) == (method, check)


def test_exact_figures_need_no_check():
    assert sojourn.solve(MM1, check=True).check == "not needed"


@pytest.mark.parametrize("ending", ["html", "csv"])
def test_exports_hold_the_corrected_figures_and_say_how_they_were_confirmed(ending, misleading, tmp_path, qapp):
    out = tmp_path / f"out.{ending}"
    assert main(["export", misleading, str(out)]) == 0
    text = out.read_text(encoding="utf-8")
    assert "found the approximation to be off" in text
    assert re.search("12/h" if ending == "html" else r"out.throughput,per min,simulated,value,,0\.(2|1999)", text)
    assert main(["export", misleading, str(out), "--no-check"]) == 0
    assert "have not been checked" in out.read_text(encoding="utf-8")


def test_a_simulation_shows_figures_on_the_way_that_sharpen_and_change_nothing():
    previews, network = [], build_network(one_station(exponential(10), exponential(7)))
    final = simulate(network, Job(), preview=previews.append)
    margins = [solution.margins[*TIME, "mean"] for solution in (*previews, final)]
    assert len(margins) > 2
    assert margins[0] > 3 * margins[-1]
    assert previews[0].distribution(*TIME).mean == approx(1 / (1 / 7 - 1 / 10), abs=2 * margins[0])
    assert final.margins == simulate(network, Job()).margins


def test_the_time_limit_goes_by_the_clock_unless_the_environment_counts_events(monkeypatch):
    readings = []

    def fast_clock():
        readings.append(len(readings) * 1000.0)
        return readings[-1]

    def units():
        return sojourn.solve(MM1, "simulation", precision=1e-6, time_limit=0.5).to_dict()["units"]

    usual = units()
    monkeypatch.setattr(driver, "time", type("Clock", (), {"perf_counter": fast_clock}))
    assert units() == usual
    monkeypatch.delenv(driver.EVENTS_PER_SECOND)
    assert units() < usual / 10


def test_a_quantile_between_two_groups_of_times_is_not_passed_off_as_precise():
    # Exactly one unit in twenty takes the long way, and only the simulator covers the disassembly.
    model = line(exponential(10), ("disassembly", {}), ("delay", {"time": exponential(1)}), ("split", {}))
    model = model.remove("out").add("long", "delay", time=100).add("out", "sink")
    model = model.connect("e3", "out", share=0.95).connect("e3", "long", share=0.05).connect("long", "out")
    model = model.add("waste", "sink").connect("e1", "waste")
    result = sojourn.solve(model.update("e2", time=gamma(1, 0.7)), precision=0.01, time_limit=2)
    assert result.method == "simulation"
    assert "quantile_imprecise" in [problem.code for problem in result.problems]
