"""CONWIP lines into one assembly, against formulas and the exact chain."""

import pytest
from layouts import exponential
from pull_layouts import conwip_assembly

import sojourn

ERLANG = {"dist": "erlang", "mean": 0.9, "phases": 2}
PLAIN = conwip_assembly([[exponential(1), exponential(0.8)], [ERLANG]], [4, 3], [exponential(0.7)])
REWORK = PLAIN.remove("a2").add("back", "merge").add("a2", "station", service=exponential(0.6)).add("check", "split")
MODELS = {
    "saturated": PLAIN,
    "three lines": conwip_assembly([[exponential(1)], [ERLANG], [exponential(0.7)]], [2, 4, 3]),
    "rework": REWORK.connect("a1", "back", "a2", "check")
    .connect("check", "back", share=0.3)
    .connect("check", "kit_a", share=0.7),
    "backorders": conwip_assembly([[exponential(1)], [exponential(0.9)]], [4, 3], [exponential(0.7)], exponential(1.8)),
    "lost sales": conwip_assembly([[exponential(1)], [ERLANG]], [2, 4], [], exponential(1.3), shortage="lost"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_decomposition_agrees_with_the_chain(name):
    decomposed, exact = (sojourn.solve(MODELS[name], method) for method in ("decomposition", "exact"))
    tolerances = {"system.throughput": 0.01, "system.wip": 0.01, "out.sources.raw_b.sojourn_time.mean": 0.02}
    tolerances |= {"out.sojourn_time.p95": 0.08, "join.wip": 0.06, "loop_b.work_in_process": 0.02}
    if MODELS[name]["out"].type == "inventory":
        tolerances["out.stockout_probability"] = 0.03
    for path, tolerance in tolerances.items():
        assert decomposed.figure(path) == pytest.approx(exact.figure(path), rel=tolerance), path


def test_one_card_each_waits_for_the_slower_line():
    model = conwip_assembly([[exponential(1)], [exponential(2)]], [1, 1])
    assert sojourn.solve(model, "decomposition").figure("system.throughput") == pytest.approx(1 / (1 + 2 - 2 / 3))


@pytest.mark.parametrize(("cards", "cycle"), [((2, 3), 13.5 / 2), ((3, 1), 7.5), ((3, 2), 5)])
def test_constant_times_run_at_the_pace_of_the_tightest_loop_or_the_bottleneck(cards, cycle):
    result = sojourn.solve(conwip_assembly([[4, 5], [3]], cards, [4.5]), "decomposition")
    assert result.figure("system.throughput") == pytest.approx(1 / cycle)
    assert result.figure("out.sources.raw_a.sojourn_time.p95") == pytest.approx(cards[0] * cycle, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (PLAIN.update("loop_a", last="join"), "whose loops end together"),
        (PLAIN.update("kit_a", capacity=1), "and so blocks"),
        (PLAIN.update("loop_a", cards=200), "too many cards"),
    ],
)
def test_other_drawings_are_declined(model, words):
    (problem,) = sojourn.solve(model, "decomposition").problems
    assert words in problem.message
