"""What the decomposition carries along the connections, against theory and the simulator."""

import numpy as np
import pytest
from layouts import exponential, gamma, line, sorter
from pytest import approx

import sojourn


def stations(*times):
    return [("station", {"service": time}) for time in times]


def test_waits_in_a_product_form_line_stay_independent():
    model = line(exponential(1), *stations(*[exponential(0.8)] * 4))
    time = sojourn.solve(model, "decomposition").distribution("out.sojourn_time")
    assert (time.mean, time.std) == approx((16, 8), rel=2e-3)


@pytest.mark.parametrize(("arrival_scv", "service_scv"), [(3, 0.2), (0.05, 1.5)])
def test_the_spread_of_a_sojourn_time_follows_the_dependence_of_its_waits(arrival_scv, service_scv):
    means = (0.7, 0.75, 0.8)
    model = line(gamma(1, arrival_scv), *stations(*(gamma(mean, service_scv) for mean in means)))
    result = sojourn.solve(model, "decomposition")
    simulated = sojourn.solve(model, "simulation", precision=0.01)
    variance_if_independent = sum(
        result.figure(f"e{n}.waiting_time.std") ** 2 + service_scv * mean**2 for n, mean in enumerate(means, 1)
    )
    assert (result.figure("out.sojourn_time.std") ** 2 > variance_if_independent) == (arrival_scv > service_scv)
    assert result.figure("out.sojourn_time.p95") == approx(simulated.figure("out.sojourn_time.p95"), rel=0.12)


@pytest.mark.parametrize("scv", [0.2, 3])
def test_a_stream_that_is_split_and_merged_at_once_gives_nearly_its_own_wait(scv):
    plain = line(gamma(1, scv), *stations(gamma(0.85, 0.3)))
    model = (
        plain.remove("in")
        .add("in", "source", interarrival=gamma(1, scv))
        .add("s", "split")
        .add("m", "merge")
        .connect("in", "s")
    )
    for id in "ab":
        model = model.add(id, "delay", time=1).connect("s", id, "m", share=0.5)
    after_merge = sojourn.solve(model.connect("m", "e1"), "decomposition").figure("e1.waiting_time.mean")
    without_split = sojourn.solve(plain, "decomposition").figure("e1.waiting_time.mean")
    assert after_merge == approx(without_split, rel=0.25)


def test_a_station_says_where_the_method_is_unreliable():
    shuffled_clock = line(1, ("delay", {"time": exponential(10)}), *stations(0.95))
    (problem,) = sojourn.solve(shuffled_clock, "decomposition").problems
    assert (problem.element, problem.severity, problem.code) == ("e2", "warning", "uncertain_dependent_arrivals")


def test_the_same_model_gives_the_same_digits():
    first, second = (sojourn.solve(sorter(2), "decomposition").to_dict()["figures"] for _ in range(2))
    assert first == second


def test_a_unit_that_took_long_at_the_first_station_waits_less_at_the_second():
    """The first never starves, so its time A is the interarrival time of an M/M/1 queue: Cov(A, W) = −load² Var A."""
    model = line(1, *stations(exponential(1), exponential(0.6))).update("in", supply="unlimited")
    variance = 1 + (0.6 / 0.4) ** 2 - 2 * 0.6**2
    assert sojourn.solve(model, "decomposition").figure("out.sojourn_time.std") == approx(variance**0.5, rel=0.01)


def test_parts_that_lay_long_in_stock_wait_less_behind_the_assembly():
    """With an instant feeder, a part lies there for the last two interarrival times A₁ and A₂ of an M/M/1 queue."""
    model = line(exponential(1), ("assembly", {}), *stations(exponential(0.6)))
    model = model.add("parts", "source", supply="unlimited").add("feeder", "station", service=1e-3)
    model = model.add("stock", "buffer", capacity=0).connect("parts", "feeder", "stock", "e1")
    rng, wait, times = np.random.default_rng(0), 0.0, []
    gaps, services = rng.exponential(1, 100_000), rng.exponential(0.6, 100_000)
    for n in range(1, gaps.size):
        wait = max(wait + services[n - 1] - gaps[n], 0.0)
        times.append(gaps[n - 1] + gaps[n] + wait + services[n])
    time = sojourn.solve(model, "decomposition").distribution("out.sources.parts.sojourn_time")
    assert (time.mean, time.std) == approx((np.mean(times), np.std(times)), rel=0.07)


def test_a_wait_before_collecting_adds_no_spread_to_the_wait_of_a_whole_batch():
    """The queue before knows units, and the one behind batches of four."""
    steps = [*stations(0.6), ("collect", {"size": 4}), *stations(exponential(2))]
    result = sojourn.solve(line(exponential(1), *steps), "decomposition")
    variances = [result.figure(f"e{n}.waiting_time.std") ** 2 for n in (1, 2, 3)]
    # The stays could add up to no more even if the two queues' waits had a correlation of 0.3.
    most = sum(variances) + 2**2 + 2 * 0.3 * (variances[0] * variances[2]) ** 0.5
    assert result.figure("out.sojourn_time.std") ** 2 < most
