"""The three solvers share no mathematics, so each checks the others. All must also keep the conservation laws."""

from functools import cache

import pytest
from blocking_layouts import breakdowns, open_line, ring, saturated_line
from layouts import exponential, gamma, line, one_station, table
from pytest import approx
from scipy import stats
from small_models import CLOSED, OPEN, small_model
from small_rule_models import small_rule_model

import sojourn
from sojourn import Model

METHODS = ("decomposition", "exact", "simulation")
CASES = [(kind, seed, step) for kind in OPEN + CLOSED for seed, step in ((0, None), (1, None), (2, None), (3, 1))]
NOT_DECOMPOSED = ("disassembly", "fork_and_join", "pallets")


@cache
def solved(model, method):
    return sojourn.solve(model, method, time_limit=120)


def sound(model, method):
    result = solved(model, method)
    assert [problem for problem in result.problems if problem.severity == "error"] == []
    return result


def numbers(tree, prefix=""):
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from numbers(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key


@pytest.mark.parametrize("case", CASES, ids=str)
def test_every_exact_mean_and_deviation_is_in_the_simulations_interval(case):
    assert_agreement(*(sound(small_model(*case), method) for method in ("exact", "simulation")))


@pytest.mark.parametrize("seed", [200, 203, 208, 244, 249, 276, 326])
def test_so_it_is_with_teams_fleets_order_types_and_rules(seed):
    model = small_rule_model(seed)
    assert_agreement(sound(model, "exact"), sojourn.solve(model, "simulation", time_limit=0.1))


def assert_agreement(exact, simulated):
    assert exact.to_dict()["approximate"] == []
    paths = [path for path in numbers(simulated.to_dict()["figures"]) if not path.split(".")[-1].startswith("p")]
    assert len(paths) > 20
    for path in paths:
        # Thousands of figures are compared, so each gets three times its margin.
        margin = simulated.interval(path)[1] - simulated.figure(path)
        assert exact.figure(path) == approx(simulated.figure(path), abs=3 * margin + 1e-3, rel=3e-3), path


@pytest.mark.parametrize("case", [case for case in CASES if case[0] not in NOT_DECOMPOSED], ids=str)
def test_decomposition_is_near_the_exact_answer(case):
    model = small_model(*case)
    exact, estimate = (sound(model, method) for method in ("exact", "decomposition"))
    end = next(e for e in reversed(model.elements) if e.type in ("sink", "carriers"))
    time = f"{end.id}.{'sojourn_time' if end.type == 'sink' else 'cycle_time'}"
    assert estimate.figure("system.throughput") == approx(exact.figure("system.throughput"), rel=0.08)
    assert estimate.figure(f"{time}.mean") == approx(exact.figure(f"{time}.mean"), rel=0.15)
    assert estimate.figure(f"{time}.p95") == approx(exact.figure(f"{time}.p95"), rel=0.2)
    assert estimate.basis(time) == "approximate"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", [case for case in CASES if case[0] in ("line", "split", "merge", "ring")], ids=str)
def test_littles_law_and_conservation_of_units(case, method):
    model = small_model(*case)
    result, tolerance = sound(model, method), 1e-5 if method == "exact" else 5e-3

    def flow(id):
        return result.figure(f"{id}.throughput")

    for element in model.elements:
        id = element.id
        feeders = [c for c in model.connections if c.target == id]
        arriving = sum(flow(c.source) * c.parameters.get("share", 1) for c in feeders)
        lost = result.figure(f"{id}.loss_probability") or 0 if element.type == "buffer" else 0
        assert not feeders or flow(id) == approx(
            arriving * (1 - lost),
            rel=0.02 if model[feeders[0].source].type == "split" and method == "simulation" else tolerance,
        ), id
        if element.type == "station":
            waiting = flow(id) * result.figure(f"{id}.waiting_time.mean")
            assert result.figure(f"{id}.queue_length.mean") == approx(waiting, rel=tolerance, abs=1e-7)
            assert sum(result.figure(f"{id}.{state}") for state in ("working", "starved", "blocked", "down")) == approx(
                1
            )
    times = {"sink": "sojourn_time", "carriers": "cycle_time"}
    inside = sum(flow(e.id) * result.figure(f"{e.id}.{times[e.type]}.mean") for e in model.elements if e.type in times)
    assert result.figure("system.wip") == approx(inside, rel=tolerance)


@pytest.mark.parametrize("method", METHODS)
class TestFormulas:
    @staticmethod
    def close(value, method):
        return approx(value, rel={"exact": 1e-5, "decomposition": 0.015, "simulation": 0.02}[method])

    @pytest.mark.parametrize(("places", "servers"), [(0, 1), (3, 1), (0, 3), (2, 2)])
    def test_mmck_loss(self, method, places, servers):
        weights = [1.0]
        for present in range(1, servers + places + 1):
            weights.append(weights[-1] * 0.9 * servers / min(present, servers))
        model = open_line(
            exponential(10), [{"service": exponential(9 * servers), "servers": servers}], [places], "lose"
        )
        assert sound(model, method).figure("b1.loss_probability") == self.close(weights[-1] / sum(weights), method)

    @pytest.mark.parametrize("places", [0, 1, 5])
    def test_two_exponential_stations(self, method, places):
        result = sound(saturated_line([exponential(1), exponential(0.8)], [places]), method)
        starved = 0.2 / (1 - 0.8 ** (places + 3))
        assert result.figure("system.throughput") == self.close((1 - starved) / 0.8, method)
        assert result.figure("m2.starved") == self.close(starved, method)

    def test_a_source_that_is_blocked_keeps_its_units(self, method):
        result = sound(open_line(exponential(10), [exponential(7)], [2]), method)
        assert result.figure("out.sojourn_time.mean") == self.close(70 / 3, method)
        assert result.figure("b1.full_probability") == self.close(0.7**3, method)

    def test_breakdowns_lengthen_the_service(self, method):
        result = sound(one_station(exponential(10), exponential(5)).update("work", failures=breakdowns(40, 8)), method)
        second_moment = 2 * 6**2 + 5 / 40 * 2 * 8**2
        assert result.figure("work.waiting_time.mean") == self.close(0.1 * second_moment / 2 / 0.4, method)
        assert result.figure("work.down") == self.close(0.1, method)
        assert result.figure("work.working") == self.close(0.5, method)

    def test_a_ring_of_equal_exponential_stations(self, method):
        result = sound(ring(4, [exponential(2)] * 3), method)
        assert result.figure("fleet.cycle_time.mean") == self.close(12, method)
        assert result.figure("fleet.cycle_time.p95") == approx(
            stats.gamma(6, scale=2).ppf(0.95), rel=0.02 if method != "exact" else 1e-3
        )

    def test_assembly_waits_for_the_slower_part(self, method):
        model = Model().add("join", "assembly").add("out", "sink").connect("join", "out")
        for id in "ab":
            model = (
                model.add(f"raw_{id}", "source", supply="unlimited")
                .add(id, "station", service=exponential(1))
                .connect(f"raw_{id}", id, "join")
            )
        # The lead of one side is a random walk on -2 ... 2, which stands still for a fifth of the time at each end.
        assert sound(model, method).figure("system.throughput") == approx(
            0.8, rel=0.06 if method == "decomposition" else 0.01
        )


@pytest.mark.parametrize(
    ("method", "time_step", "time"),
    [
        ("simulation", None, 0.1),
        ("simulation", 1, 7),
        ("decomposition", None, 0.1),
        ("decomposition", 1, 7),
        ("exact", 1, 7),
        ("auto", None, 0.1),
    ],
)
@pytest.mark.parametrize("servers", [1, 3])
def test_constant_arrivals_into_an_equally_fast_station_without_places_lose_nothing(method, time_step, time, servers):
    model = open_line(
        time, [{"service": round(servers * time, 9), "servers": servers}], [0], "lose", time_step=time_step
    )
    assert sound(model, method).figure("b1.loss_probability") == 0


@pytest.mark.parametrize("method", METHODS)
def test_priority_favours_the_lowest_input_and_other_rules_are_fair(method):
    def shares(rule):
        model = (
            Model()
            .add("join", "merge", rule=rule)
            .add("b", "buffer", capacity=0)
            .add("c", "station", service=exponential(1))
        )
        model = model.add("out", "sink").connect("join", "b", "c", "out")
        for id, number in (("x", 3), ("y", 1), ("z", 2)):
            model = model.add(f"raw_{id}", "source", supply="unlimited").add(id, "station", service=exponential(1))
            model = model.connect(f"raw_{id}", id).connect(id, "join", input=number)
        return [sound(model, method).figure(f"{id}.throughput") for id in "yzx"]

    first, second, third = shares("priority")
    assert first > 1.1 * second > 1.2 * third
    for rule in ("fifo", "round_robin"):
        assert shares(rule) == approx([(first + second + third) / 3] * 3, rel=0.02)


@pytest.mark.parametrize("method", METHODS)
class TestFaults:
    @staticmethod
    def error(model, method):
        result = sojourn.solve(model, method)
        (problem,) = [problem for problem in result.problems if problem.severity == "error"]
        return result, problem

    @pytest.mark.parametrize("carriers", [5, 9])
    def test_too_many_carriers(self, method, carriers):
        result, problem = self.error(ring(carriers, [exponential(1), exponential(1)], [1, 2]), method)
        assert problem.element == "fleet"
        assert all(word in problem.message for word in ("Deadlock", '"b1"', '"m1"', '"b2"', '"m2"', "5 places"))
        assert result.figure("m1.throughput") is None

    def test_a_blocking_cycle(self, method):
        model = line(
            exponential(10), ("merge", {}), ("buffer", {"capacity": 4}), ("station", {"service": exponential(2)})
        )
        model = model.remove("out").add("check", "split").add("out", "sink").connect("e3", "check")
        result, problem = self.error(model.connect("check", "out", share=0.9).connect("check", "e1", share=0.1), method)
        assert all(word in problem.message for word in ("Deadlock", '"e1"', '"e2"', '"e3"', '"check"'))
        assert result.figure("out.sojourn_time.mean") is None

    def test_carriers_on_an_open_line(self, method):
        _, problem = self.error(line(10, ("carriers", {"count": 3}), ("station", {"service": 1})), method)
        assert "closed ring" in problem.message

    def test_unlimited_supply_into_a_delay(self, method):
        _, problem = self.error(line(10, ("delay", {"time": 3})).update("in", supply="unlimited"), method)
        assert "must lead into a station" in problem.message

    def test_assembly_of_two_independent_streams(self, method):
        model = Model().add("join", "assembly").add("out", "sink").connect("join", "out")
        for id in "ab":
            model = model.add(id, "source", interarrival=exponential(5)).connect(id, "join")
        result, problem = self.error(model, method)
        assert problem.element == "join"
        assert "grows without end" in problem.message
        assert result.figure("out.sojourn_time.mean") is None

    def test_overload_by_blocking(self, method):
        result, problem = self.error(open_line(exponential(1.1), [exponential(1), exponential(1)], [None, 0]), method)
        assert problem.element == "m1"
        assert "overloaded at a load of 136 %" in problem.message
        assert result.figure("out.sojourn_time.mean") is None

    def test_a_half_drawn_model_is_solved_as_far_as_it_goes(self, method):
        result, problem = self.error(saturated_line([exponential(1), exponential(1)], [1]).remove("out"), method)
        assert "loose end" in problem.message
        assert result.figure("m2.utilization") == approx(0.75, rel=0.01)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_a_deadlock_by_chance_is_found(method):
    model = (
        Model()
        .add("in", "source", supply="unlimited")
        .add("make", "station", service=exponential(1))
        .add("fork", "split")
    )
    model = model.add("join", "assembly").add("out", "sink").connect("in", "make", "fork").connect("join", "out")
    for id in ("left", "right"):
        model = model.add(id, "buffer", capacity=3).connect("fork", id, "join", share=0.5)
    result = sojourn.solve(model, method)
    assert result.problems[0].element == "join"
    assert all(word in result.problems[0].message for word in ("Deadlock", '"make"'))
    assert result.figure("system.throughput") is None


def test_a_method_that_does_not_cover_a_model_names_the_element_and_another_method():
    model = small_model("disassembly", 0)
    (problem,) = sojourn.solve(model, "decomposition").problems
    assert model[problem.element].type == "disassembly"
    assert problem.message.endswith("use simulation.")


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (one_station(exponential(10), 8), "decomposition"),
        (saturated_line([exponential(1), gamma(1, 0.5), exponential(1)], [2, 2]), "exact"),
        (saturated_line([exponential(1), table([1, 2]), exponential(1)], [2, 2]), "decomposition"),
        (saturated_line([exponential(1)] * 12, [3] * 11), "decomposition"),
        (small_model("fork_and_join", 0), "exact"),
        (
            line(10, ("disassembly", {}), ("disassembly", {}))
            .remove("out")
            .add("a", "sink")
            .add("b", "sink")
            .connect("e2", "a")
            .connect("e2", "b"),
            "simulation",
        ),
    ],
)
def test_auto_picks_the_method_and_says_when_it_simulates(model, method):
    result = sojourn.solve(model)
    assert result.method == method
    assert any("was simulated" in problem.message for problem in result.problems) == (method == "simulation")
