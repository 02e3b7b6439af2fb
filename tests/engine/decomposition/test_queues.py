"""Single stations against formulas, a plain Markov chain, Lindley's recursion and simulation."""

import math

import numpy as np
import pytest
from layouts import exponential, gamma, line, one_station, table
from pytest import approx
from scipy import optimize
from simulation import simulate

import sojourn


def solve(*arguments, **settings):
    result = sojourn.solve(one_station(*arguments, **settings), "decomposition")
    assert not result.problems
    return result


@pytest.mark.parametrize("load", [0.001, 0.3, 0.9, 0.995, 0.9999])
def test_mm1(load):
    result = solve(exponential(1 / load), exponential(1))
    assert result.figure("work.waiting_time.mean") == approx(load / (1 - load), rel=1e-3)
    assert result.figure("out.sojourn_time.p99") == approx(math.log(100) / (1 - load), rel=2e-3)
    assert result.figure("work.queue_length.mean") == approx(load**2 / (1 - load), rel=3e-3)
    assert result.distribution("work.waiting_time").cdf(0) == approx(1 - load, abs=3e-4)
    assert 1 - result.distribution("work.queue_length").cdf(3) == approx(load**5, rel=5e-3, abs=1e-9)
    assert result.to_dict()["approximate"] == []


@pytest.mark.parametrize("load", [0.01, 0.6, 0.99])
@pytest.mark.parametrize(
    ("service", "scv"),
    [
        (1, 0),
        (gamma(1, 10), 10),
        ({"dist": "lognormal", "mean": 1, "scv": 4}, 4),
        ({"dist": "weibull", "mean": 1, "scv": 5}, 5),
        (table([0.01, 99.01], [99, 1]), 97.0299),
        (table([0, 2]), 1),
    ],
)
def test_pollaczek_khinchine(service, scv, load):
    wait = solve(exponential(1 / load), service).figure("work.waiting_time.mean")
    assert wait == approx(load * (1 + scv) / 2 / (1 - load), rel=6e-3)


def test_md1_follows_erlangs_formula():
    wait = solve(exponential(1 / 0.7), 1).distribution("work.waiting_time")
    for time in (0.4, 1.5, 3.2):
        terms = [(0.7 * (k - time)) ** k / math.factorial(k) * math.exp(0.7 * (time - k)) for k in range(int(time) + 1)]
        assert wait.cdf(time) == approx(0.3 * sum(terms), abs=3e-4)


def test_dm1():
    root = optimize.brentq(lambda x: x - math.exp(-1.25 * (1 - x)), 0.01, 0.99)
    result = solve(1.25, exponential(1))
    assert result.figure("work.waiting_time.mean") == approx(root / (1 - root), rel=1e-3)
    assert 1 - result.distribution("work.queue_length").cdf(2) == approx(0.8 * root**3, rel=3e-3)


@pytest.mark.parametrize(("service", "servers"), [(9.999, 1), (10, 1), (30, 3)])
def test_clockwork_never_waits_even_at_full_load(service, servers):
    result = solve(10, service, servers)
    assert result.figure("work.waiting_time.p100") == 0
    assert result.figure("out.sojourn_time.p99") == approx(service)


@pytest.mark.parametrize("time_step", [None, 0.5])
def test_tables_match_lindleys_recursion(time_step):
    interarrivals = {2: 0.3, 9: 0.5, 14: 0.2}
    services = {3: 0.5, 8: 0.3, 13: 0.2}
    wait = np.eye(1, 600)[0]
    for _ in range(1500):
        after = np.zeros(600)
        for interarrival, p in interarrivals.items():
            for service, q in services.items():
                np.add.at(after, np.clip(np.arange(600) + service - interarrival, 0, 599), p * q * wait)
        wait = after
    halved = [table([value / 2 for value in time], list(time.values())) for time in (interarrivals, services)]
    computed = solve(*halved, time_step=time_step).distribution("work.waiting_time")
    assert [computed.cdf(steps / 2) for steps in range(60)] == approx(np.cumsum(wait)[:60], abs=1e-8)


def number_present(sizes, rate, servers, states=900):
    """The stationary distribution of M^X/M/c with service rate 1, from its cut equations."""
    at_least = np.cumsum(sizes[::-1])[::-1]
    weights = [1.0]
    for n in range(1, states):
        flow_up = rate * sum(weights[n - k] * at_least[k] for k in range(1, min(n + 1, len(sizes))))
        weights.append(flow_up / min(n, servers))
    return np.array(weights) / sum(weights)


@pytest.mark.parametrize("servers", [1, 2, 7, 40])
@pytest.mark.parametrize("sizes", [[0, 1], [0, 0, 0, 1], [0, 0.5, 0, 0, 0, 0, 0.5]])
def test_exponential_servers_with_batches(sizes, servers):
    mean_size = np.arange(len(sizes)) @ sizes
    rate = 0.8 * servers / mean_size
    present = number_present(np.array(sizes, dtype=float), rate, servers)
    waiting = np.maximum(np.arange(present.size) - servers, 0)
    result = solve(exponential(1 / rate), exponential(1), servers, table(list(range(1, len(sizes))), sizes[1:]))
    assert result.figure("work.waiting_time.mean") == approx(waiting @ present / (rate * mean_size), rel=3e-3)
    assert result.figure("work.queue_length.mean") == approx(waiting @ present, rel=3e-3)
    is_exact = servers == 1 or len(sizes) == 2
    for places in (0, 4, 12):
        at_most = result.distribution("work.queue_length").cdf(places)
        assert at_most == approx(present[waiting <= places].sum(), abs=1e-3 if is_exact else 0.03)


def test_regular_batches_wait_only_for_their_own_units():
    result = solve(100, 10, batch_size=4)
    assert result.figure("work.waiting_time.mean") == approx(15)
    assert [result.distribution("work.queue_length").cdf(n) for n in range(4)] == approx([0.7, 0.8, 0.9, 1])
    assert result.distribution("work.interdeparture_time").cdf(10) == approx(0.75)


@pytest.mark.parametrize(
    ("interarrival", "service", "servers", "batch"),
    [
        (gamma(1, 0.5), 3.2, 4, 1),
        (gamma(1, 2), gamma(2.2, 0.3), 3, 1),
        (exponential(1), {"dist": "lognormal", "mean": 3.7, "scv": 1}, 5, 1),
        (gamma(4, 0.5), gamma(2.2, 0.5), 3, 4),
    ],
)
def test_several_servers_agree_with_simulation(interarrival, service, servers, batch):
    observed = simulate(one_station(interarrival, service, servers, batch), 200_000)
    result = solve(interarrival, service, servers, batch)
    assert result.figure("work.waiting_time.mean") == approx(np.mean(observed.waits["work"]), rel=0.08)
    assert result.figure("work.waiting_time.p95") == approx(np.quantile(observed.waits["work"], 0.95), rel=0.1)
    assert result.figure("work.queue_length.p95") == approx(
        np.quantile(observed.queue_lengths("work"), 0.95), rel=0.12, abs=1
    )


def test_the_stay_of_equal_units_that_share_a_server_has_otts_variance():
    """M/D/1 under processor sharing, with the service time 1."""
    load = 0.7
    model = line(exponential(1 / load), ("station", {"service": 1, "discipline": "processor_sharing"}))
    variance = 1 / (1 - load) ** 2 - 2 * (math.exp(load) - 1 - load) / (load**2 * (1 - load))
    assert sojourn.solve(model, "decomposition").figure("out.sojourn_time.std") == approx(variance**0.5, rel=0.02)
